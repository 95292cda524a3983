"""Simulate a plant under a controller that has to be called at every step."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from math import isfinite
from typing import Any

import control as ct
import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._core.operator import Operator
from .._core.progress import report
from .._model.controllers import Measurement, system_measurement
from .._model.system import FractionalSystem
from .march import March
from .scenario import Scenario, Trajectory

# A law takes the step k, the time t, what the controller reads and the feedforward, and returns u(k).
Law = Callable[[int, float, Array, Array], Array]

_OVERFLOWING = 1e150


class Policy(ABC):
    """A controller that reads x, deals with the reference itself, and decides u itself."""

    @abstractmethod
    def __call__(self, state: Any) -> Array:
        """Return the input for the measured state."""

    @abstractmethod
    def _law(self, plant: FractionalSystem, scenario: Scenario) -> Law:
        """Return a fresh run of this controller."""


def simulate_nonlinear(plant: FractionalSystem, controller: Any, sign: Any, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop, one run after the other."""
    sign = checks.feedback_sign(sign)
    feedforward, runs = scenario.feedforward, []
    for run in range(feedforward.shape[2]):
        measurement, offset, law = _prepare(plant, controller, sign, scenario)
        runs.append(_run(plant, measurement, offset, law, feedforward[:, :, run], scenario))
    if len(runs) == 1:
        return runs[0]
    parts = zip(*((run.states, run.inputs, run.outputs) for run in runs), strict=True)
    states, inputs, outputs = (np.concatenate(part, axis=2) for part in parts)
    return replace(runs[0], states=states, inputs=inputs, outputs=outputs)


def _prepare(
    plant: FractionalSystem, controller: Any, sign: int, scenario: Scenario
) -> tuple[Measurement, Array | None, Law]:
    n, m = plant.nstates, plant.ninputs
    if isinstance(controller, ct.NonlinearIOSystem):
        measurement = system_measurement(plant, controller, "controller")
        law = _SystemLaw(controller, sign, m, measurement.on_input.leading(), scenario)
        return measurement, scenario.offset(measurement), law
    scenario.controller_start(0)
    if isinstance(controller, Policy):
        measurement = Measurement(Operator.identity(n), Operator.zero(n, m))
        return measurement, scenario.sensor_noise(n), controller._law(plant, scenario)
    measurement = Measurement.of_outputs(plant)
    if measurement.on_input.leading().any():
        raise ValueError(
            "algebraic loop: the plant has direct feedthrough, so controller cannot be a function of y(k); "
            "use a linear controller, or a ct.nlsys without feedthrough"
        )
    return measurement, scenario.offset(measurement), _function_law(controller, sign, m)


def _function_law(function: Callable[..., Any], sign: int, ninputs: int) -> Law:
    timed = _takes_time(function)

    def law(k: int, t: float, reading: Array, feedforward: Array) -> Array:
        return feedforward + sign * _action(function(t, reading) if timed else function(reading), ninputs, t)

    return law


def _takes_time(function: Callable[..., Any]) -> bool:
    """Tell f(t, y) from f(y) by the arguments that have no default."""
    if isinstance(function, np.ufunc):
        return bool(function.nin == 2)
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return True
    needed = sum(p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters)
    if needed > 2 or not parameters:
        raise TypeError(f"controller must take (t, y) or (y), but needs {needed} arguments")
    return needed != 1


class _SystemLaw:
    """Runs a nonlinear system of python-control, and keeps its `state`."""

    def __init__(self, system: Any, sign: int, ninputs: int, feedthrough: Array, scenario: Scenario) -> None:
        size = system.nstates or 0
        carried = scenario.controller_past(size, linear=False)
        self.state = scenario.controller_start(size) if carried is None else carried.copy()
        self._system, self._sign, self._ninputs, self._params = system, sign, ninputs, scenario.params
        self._feedthrough = feedthrough if feedthrough.any() else None

    def __call__(self, k: int, t: float, reading: Array, feedforward: Array) -> Array:
        system, state, params = self._system, self.state, self._params
        action = _action(system.output(t, state, reading, params), self._ninputs, t)
        u = feedforward + self._sign * action
        if self._feedthrough is not None:
            reading = reading + self._feedthrough @ u
            if not np.array_equal(_action(system.output(t, state, reading, params), self._ninputs, t), action, True):
                raise ValueError(f"algebraic loop at t = {t:g}: both the plant and controller have feedthrough")
        if state.size:
            self.state = system.dynamics(t, state, reading, params)
        return u


def _action(value: Any, ninputs: int, t: float) -> Array:
    action = np.asarray(value)
    if action.size != ninputs or action.dtype.kind not in "fiub":
        raise ValueError(f"controller must return {ninputs} real value(s), got {checks.describe(value)} at t = {t:g}")
    return action if action.ndim == 1 else action.reshape(ninputs)


def _run(
    plant: FractionalSystem, read: Measurement, offset: Array | None, law: Law, feedforward: Array, scenario: Scenario
) -> Trajectory:
    equations, n, m, p = plant._equations, plant.nstates, plant.ninputs, plant.noutputs
    both = Measurement(
        Operator.block([[equations.C], [read.on_state]]), Operator.block([[equations.D], [read.on_input]])
    )
    march, disturbances = March(equations, both, scenario.start), scenario.disturbances
    first_output = march.layout.width
    record = np.full((len(feedforward), first_output + p), np.nan)
    for k, t in enumerate(scenario.grid.times.tolist()):
        if not k % 16:
            report("stepping the controller", k / len(record))
        now = march.now
        if not isfinite(sum(now.tolist())):
            break
        reading = now[first_output + p :]
        u = law(k, t, reading if offset is None else reading + offset[k], feedforward[k])
        if not isfinite(sum(u.tolist())):
            if np.abs(march.state).max() > _OVERFLOWING:
                break
            raise ValueError(f"controller returned a value that is not finite at t = {t:g}")
        march.advance(u, None if disturbances is None else disturbances[k])
        record[k] = now[: first_output + p]
    inputs = record[:, n : n + m]
    outputs = record[:, first_output:] + inputs @ march.layout.feedthrough[:p].T
    error, error_from_past = march.forecast(equations, scenario.start, len(record)).at(len(record))
    return Trajectory(
        record[:, :n, None],
        inputs[:, :, None],
        outputs[:, :, None],
        (march.slopes(record), None),
        law.state if isinstance(law, _SystemLaw) and law.state.size else None,
        error,
        error_from_past,
    )
