"""Run a controller whose output is bounded, with the anti-windup of `_equations/windup.py`."""

from dataclasses import replace

import control as ct
import numpy as np

from .._equations.controllers import LinearLaw, Measurement
from .._equations.equations import Equations
from .._equations.windup import integral_of, remedy_for
from .._operator.operator import Operator
from .._operator.solving.memory import Past
from .._support.arrays import Array
from .history import Start, loop_past
from .march import March
from .scenario import Scenario


class _Gain:
    """A gain, which is already in the measurement."""

    def __init__(self, size: int) -> None:
        self.direct, self.free = np.eye(size), np.zeros(size)

    def advance(self, error: Array, excess: Array) -> None:
        """Take one step. The next output is `free` + `direct` · e."""


class _Ordinary(_Gain):
    def __init__(self, controller: ct.StateSpace, state: Array) -> None:
        self._system, self._remedy, self._state = controller, remedy_for(controller), state
        self.direct, self.free = controller.D, controller.C @ state

    def advance(self, error: Array, excess: Array) -> None:
        system, remedy = self._system, self._remedy
        drive = system.B - remedy.withheld if excess @ remedy.direction @ error > 0 else system.B
        self._state = system.A @ self._state + drive @ error + remedy.tracking @ excess
        self.free = system.C @ self._state


class _Fractional(_Gain):
    """The controller with its whole memory, less the integral of the errors that were withheld."""

    def __init__(self, controller: Equations) -> None:
        if controller.shape != (1, 1):
            raise ValueError("u_bounds takes a fractional controller with one input and one output; approximate others")
        self._gain, order = integral_of(controller)
        one, none = Operator.identity(1), Operator.zero(1, 0)
        integral = Equations(
            Operator.term(np.eye(1), order), one, none, one, Operator.zero(1, 1)
        ).without_direct_drive()
        both = controller.beside(integral).scaled(outputs=np.array([[1.0, -self._gain]]))
        both = replace(both, G=Operator.zero(both.nstates, 0))
        rest = Start(Past.zero(both.nstates), Past.zero(2), Past.zero(0), None)
        self._march = March(both, Measurement(both.C, both.D), rest)
        self.direct, self.free = self._march.layout.feedthrough[:, :1], np.zeros(1)

    def advance(self, error: Array, excess: Array) -> None:
        self._march.advance(error * [1.0, excess[0] * self._gain * error[0] > 0], None)
        self.free = self._march.reading


class BoundedLaw:
    """Decides u at each step. Its `state` is every error and excess so far, from which a later run can go on."""

    def __init__(self, law: LinearLaw, bounds: Array, scenario: Scenario) -> None:
        given, self._sign, self._bounds, self._scenario = scenario.request.controller, law.sign, bounds, scenario
        if law.dynamics is None:
            self._core = _Gain(bounds.shape[1])
        elif isinstance(given, ct.StateSpace | ct.TransferFunction):
            system = given if isinstance(given, ct.StateSpace) else ct.ss(given)
            self._core = _Ordinary(system, law.sign * scenario.controller_start(system.nstates))
        elif scenario.controller_start(law.dynamics.nstates).any():
            raise ValueError("controller_state must be 0 or a response, for a fractional controller under u_bounds")
        else:
            self._core = _Fractional(law.dynamics)
        self._feedthrough = law.sign * law.measurement.on_input.leading()
        self._around = self._core.direct @ self._feedthrough
        if self._around.any() and not (self._around.size == 1 and self._around.item() < 1):
            raise ValueError("algebraic loop: under u_bounds, feedthrough round the loop must be scalar and below 1")
        self._rows = list(self._earlier(law))
        for row in self._rows:
            self._core.advance(*np.split(row, [law.measurement.size]))

    def _earlier(self, law: LinearLaw) -> Array:
        width, earlier = law.measurement.size + self._bounds.shape[1], self._scenario.request.controller_state
        if not isinstance(earlier, ct.TimeResponseData):
            self._scenario.controller_past(law.has_memory, linear=False)
            return np.zeros((0, width))
        if not isinstance(rows := loop_past(earlier).controller, np.ndarray) or rows.shape[1:] != (width,):
            raise ValueError("controller_state is a response that was not simulated under a controller like this")
        return rows

    @property
    def state(self) -> Array:
        """A row for each step."""
        return np.array(self._rows)

    def __call__(self, k: int, t: float, reading: Array, feedforward: Array) -> Array:
        """Return u(k). The bounds are on the controller's output with u_ref, and U comes on top."""
        core, reference = self._core, self._scenario.reference
        planned = 0.0 if reference is None else reference.inputs[k]
        load, error = feedforward - planned, self._sign * reading
        asked = planned + core.free + core.direct @ error
        if self._feedthrough.any():
            unbounded = (asked + self._around @ load) / (1 - self._around.diagonal())
            through = self._feedthrough @ (load + np.clip(unbounded, *self._bounds))
            error, asked = error + through, asked + core.direct @ through
        applied = np.minimum(np.maximum(asked, self._bounds[0]), self._bounds[1])
        core.advance(error, excess := asked - applied)
        self._rows.append(np.concatenate([error, excess]))
        return load + applied
