"""Simulate a plant under a controller that has to be called at every step."""

from collections.abc import Callable
from dataclasses import replace
from math import isfinite

import control as ct
import numpy as np

from .._equations.controllers import Measurement, SteppedLaw
from .._equations.named import FractionalSystem
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import Array
from .._support.progress import report
from .march import March
from .scenario import Scenario, Trajectory

# Takes the step k, the time t, what the controller reads and the feedforward, and returns u(k).
_Decide = Callable[[int, float, Array, Array], Array]

_OVERFLOWING = 1e150  # a controller may overflow on states beyond this, without being at fault


def simulate_nonlinear(plant: FractionalSystem, law: SteppedLaw, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop, one run after the other."""
    read, feedforward = law.measurement, scenario.feedforward
    predictive = law.policy is not None
    offset = scenario.sensor_noise(read.size) if predictive else scenario.offset(read)
    runs = [
        _run(plant, read, offset, _fresh(plant, law, scenario), feedforward[:, :, run], scenario)
        for run in range(feedforward.shape[2])
    ]
    parts = zip(*((run.states, run.inputs, run.outputs) for run in runs), strict=True)
    states, inputs, outputs = (np.concatenate(part, axis=2) for part in parts)
    return replace(runs[0], states=states, inputs=inputs, outputs=outputs)


def _fresh(plant: FractionalSystem, law: SteppedLaw, scenario: Scenario) -> _Decide:
    sign, feedthrough, reference = law.sign, law.measurement.on_input.leading(), scenario.reference
    if law.system is not None:
        return _SystemLaw(law.system, sign, plant.ninputs, feedthrough, scenario)
    scenario.controller_start(0)
    if law.policy is not None:
        wanted = np.zeros((1, plant.noutputs)) if reference is None else reference.outputs
        decide = law.policy._run(scenario.start.x, scenario.start.u, wanted, float(scenario.grid.times[0]))
        return lambda k, t, x, given: (given if reference is None else given - reference.inputs[k]) + decide(k, t, x)
    if (function := law.function) is None or feedthrough.any():
        raise ValueError(
            "algebraic loop: the plant has direct feedthrough, so controller cannot be a function of y(k); "
            "use a linear controller, or a ct.nlsys without feedthrough"
        )
    return lambda k, t, y, given: given + sign * _action(function(t, y), plant.ninputs, t)


class _SystemLaw:
    """Runs a nonlinear system of python-control, and keeps its `state`."""

    def __init__(
        self, system: ct.NonlinearIOSystem, sign: int, ninputs: int, feedthrough: Array, scenario: Scenario
    ) -> None:
        size = system.nstates or 0
        carried = scenario.controller_past(size, linear=False)
        self.state = scenario.controller_start(size) if carried is None else carried.copy()
        self._system, self._sign, self._ninputs, self._params = system, sign, ninputs, scenario.request.params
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


def _action(value: object, ninputs: int, t: float) -> Array:
    action = np.asarray(value)
    if action.size != ninputs or action.dtype.kind not in "fiub":
        raise ValueError(f"controller must return {ninputs} real value(s), got {checks.describe(value)} at t = {t:g}")
    return action if action.ndim == 1 else action.reshape(ninputs)


def _run(
    plant: FractionalSystem,
    read: Measurement,
    offset: Array | None,
    law: _Decide,
    feedforward: Array,
    scenario: Scenario,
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
        (march.layout.lifting.record(record, march.layout.x), None),
        law.state if isinstance(law, _SystemLaw) and law.state.size else None,
        error,
        error_from_past,
    )
