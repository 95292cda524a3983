"""Work out what a controller reads and, if it is linear, its equations."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._operator.operator import Operator
from .._operator.solving.memory import Past
from .._support import checks
from .._support.arrays import Array
from .equations import Equations
from .formulas import warn_of_hidden_integrator
from .named import FractionalSystem, equations_of, require_system, shared_timebase
from .window import polynomial, window_labels


@dataclass(frozen=True, eq=False)
class Measurement:
    """What a controller reads: on_state(q) x + on_input(q) u. If these are outputs, `outputs` lists them."""

    on_state: Operator
    on_input: Operator
    outputs: Array | None = None

    @classmethod
    def of_outputs(cls, plant: FractionalSystem, rows: Array | None = None) -> "Measurement":
        """Return the measurement y, or some rows of it."""
        rows = np.arange(plant.noutputs) if rows is None else rows
        return cls(plant._equations.C.rows(rows), plant._equations.D.rows(rows), rows)

    @property
    def size(self) -> int:
        """The number of values read."""
        return self.on_state.nrows

    def read_first(self) -> "Measurement":
        """Return the measurement as it is before u(k) is set, when the feedthrough still passes u(k − 1)."""
        direct = Operator.term(self.on_input.leading())
        return replace(self, on_input=self.on_input - direct + direct.delayed(1))


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """u = U + sign · dynamics(measurement). A gain is folded into the measurement and has no dynamics."""

    measurement: Measurement
    dynamics: Equations | None
    sign: int
    v: int | None = None
    predictive: bool = False  # it is what an MPC does while no bound is active

    @property
    def has_memory(self) -> bool:
        """Whether it remembers anything that is not in the plant's own past."""
        return self.dynamics is not None and bool(self.dynamics.nstates or not self.dynamics.D.is_static)


class Policy(ABC):
    """A controller that deals with the reference itself, and decides u itself."""

    _plant: FractionalSystem

    @abstractmethod
    def _reads(self, plant: FractionalSystem) -> Measurement:
        """Return what it measures of a plant, which must fit it."""

    @abstractmethod
    def _law(self, plant: FractionalSystem) -> LinearLaw:
        """Return what it does to a plant while no bound is active."""

    @abstractmethod
    def _run(self, x: Past, u: Past, wanted: Array, start: float) -> Callable[[int, float, Array], Array]:
        """Return a fresh run from this past and time, towards `wanted` outputs: a function of k, t and the reading."""


@dataclass(frozen=True, eq=False)
class SteppedLaw:
    """A controller that has to be called at every step. Exactly one of the last three is given."""

    measurement: Measurement
    sign: int
    system: ct.NonlinearIOSystem | None = None
    policy: Policy | None = None
    function: Callable[[float, Array], object] | None = None


Law: TypeAlias = LinearLaw | SteppedLaw


def read_loop(
    name: str, plant: object, controller: Any, sign: object, role: str = "controller", stock_states: bool = False
) -> tuple[FractionalSystem, Law | None]:
    """Read a plant and its controller. With `stock_states`, the controller's states are those of `control.ss`."""
    system = _read_plant(name, plant, controller)
    if controller is None:
        return system, None
    warn_of_hidden_integrator(system._equations)
    if system.dt == 0:
        system = _as_controlled(name, system, controller, role)
    sign = checks.feedback_sign(sign)
    if isinstance(controller, ct.LTI):
        measurement = _system_measurement(system, controller, role)
        dynamics = equations_of(role, controller, system.dt, stock_states)
        warn_of_hidden_integrator(dynamics)
        return system, LinearLaw(measurement, dynamics, sign)
    if isinstance(controller, ct.NonlinearIOSystem):
        return system, SteppedLaw(_system_measurement(system, controller, role), sign, system=controller)
    if isinstance(controller, Policy):
        return system, SteppedLaw(controller._reads(system), sign, policy=controller)
    if callable(controller):
        function = controller if _takes_time(controller) else lambda t, y: controller(y)
        return system, SteppedLaw(Measurement.of_outputs(system), sign, function=function)
    gain, v = read_gain(system, controller, role)
    if np.ndim(controller) == 0 and not system._equations.outputs_state:
        warn_that_x_is_not_y(role, gain[0, 0])
    return system, LinearLaw(_window_measurement(system, gain, v), None, sign, v)


def warn_that_x_is_not_y(role: str, gain: float) -> None:
    """Warn of a bare number as the controller of a plant whose state is not its output."""
    checks.warn(
        f"{role} is a number, so it feeds back the state x, but this plant's x is not y. For a gain on y pass "
        f"ct.tf({gain:g}, 1); for one on x, without this warning, pass [[{gain:g}]]"
    )


def read_linear_loop(
    name: str, plant: object, controller: object, sign: object, role: str = "controller"
) -> tuple[FractionalSystem, LinearLaw | None]:
    """Read a plant and a controller that must be a gain or a linear system, or have a linear law."""
    system, law = read_loop(name, plant, controller, sign, role)
    if isinstance(law, SteppedLaw) and law.policy is not None:
        return system, law.policy._law(system)
    if isinstance(law, SteppedLaw):
        raise TypeError(f"{role} must be a gain or a linear system, or an MPC, got {type(controller).__name__}")
    return system, law


def _as_controlled(name: str, plant: FractionalSystem, controller: Any, role: str) -> FractionalSystem:
    """Return a continuous plant as it is under a continuous controller, or behind the hold of a digital one."""
    dt = getattr(controller._plant if isinstance(controller, Policy) else controller, "dt", None)
    if dt is True:
        raise ValueError(f"{name} is continuous-time, so {role} needs a sampling time, not dt = True")
    if dt:
        return plant._held(dt)
    if callable(controller) and not isinstance(controller, ct.LTI):
        raise ValueError(f"{name} is continuous-time, but a nonlinear {role} runs in steps; pass {name}.sample(dt)")
    return plant


def _read_plant(name: str, value: object, controller: object) -> FractionalSystem:
    """Return the plant of a loop. Under a fractional controller it may be an ordinary system, and then G = I.

    Otherwise an ordinary system is refused: it is likely a truncation, passed in place of the true plant.
    """
    if not (isinstance(controller, FractionalSystem) and isinstance(value, ct.StateSpace | ct.TransferFunction)):
        return require_system(name, value)
    dt = 0 if value.isctime(strict=True) else shared_timebase(name, controller.dt, value)
    equations = equations_of(name, value, dt)
    states = [label.replace(".", "_") for label in value.state_labels] or None
    return controller._of(
        replace(equations, G=Operator.identity(equations.nstates).delayed(int(dt != 0))),
        dt,
        {"name": value.name, "inputs": value.input_labels, "outputs": value.output_labels, "states": states},
    )


def _takes_time(function: Callable[..., object]) -> bool:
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


def read_gain(plant: FractionalSystem, gain: object, name: str) -> tuple[Array, int]:
    """Return a gain on the full window x̃, and the window's length v."""
    n, m = plant.nstates, plant.ninputs
    if not m:
        raise ValueError(f"{name} has nothing to drive: the plant has no inputs")
    if isinstance(gain, tuple) and len(gain) == 3 and np.ndim(gain[0]) == 2:
        raise ValueError(f"{name} must be the gain alone; unpack it, as in K, _, _ = ct.dlqr(...)")
    matrix = checks.matrix(name, gain, m)
    width = matrix.shape[1]
    if width == n:
        return np.hstack([matrix, np.zeros((m, m))]), 1
    if plant.dt == 0:
        raise ValueError(
            f"{name} has width {width}, but a gain on a continuous plant reads its {n} state(s); for a gain "
            "designed on plant.sample(dt).truncate(v), pass plant.sample(dt) as the plant"
        )
    if width == 0 or width % (n + m):
        raise ValueError(
            f"{name} has width {width}; a gain must have width {n} (the state) or a multiple of {n + m} "
            "(the window of truncate(v)). For a gain designed on another model, "
            "pass state_feedback(plant, K, model=model); for a gain on y, pass ct.ss([], [], [], K)"
        )
    return matrix, width // (n + m)


def _window_measurement(plant: FractionalSystem, matrix: Array, v: int) -> Measurement:
    """Return the measurement matrix · x̃."""
    rows, n, m = len(matrix), plant.nstates, plant.ninputs
    on_state = matrix[:, : v * n].reshape(rows, v, n).transpose(1, 0, 2)
    on_input = matrix[:, v * n :].reshape(rows, v, m).transpose(1, 0, 2)
    return Measurement(polynomial(on_state), polynomial(on_input, first_lag=1))


def _system_measurement(plant: FractionalSystem, controller: ct.InputOutputSystem, name: str) -> Measurement:
    """Check that a controller system fits the plant, and find what its inputs read.

    Inputs that all carry names from the window x̃ read those samples. Others
    read y: by name if they are the outputs' names, else by position.
    """
    shared_timebase(name, plant.dt, controller)
    if controller.noutputs not in (None, plant.ninputs):
        raise ValueError(f"{name} has {controller.noutputs} output(s), but the plant has {plant.ninputs} input(s)")
    labels = controller.input_labels
    if labels and set(labels) <= set(plant.output_labels):
        outputs = Measurement.of_outputs(plant, np.array([plant.output_index[label] for label in labels]))
        if set(labels) <= set(plant.state_labels):
            states = Operator.identity(plant.nstates).rows(np.array([plant.state_index[label] for label in labels]))
            if (outputs.on_state - states).source.size or outputs.on_input.source.size:
                raise ValueError(f"{name} reads {labels}, which name both states and other outputs; rename one set")
        return outputs
    lags = [int(lag) for label in labels * (plant.dt != 0) for lag in re.findall(r"_lag(\d{1,4})", label)]
    v = max(lags, default=0) + 1
    window = {label: index for index, label in enumerate(window_labels(plant, v))}
    if labels and all(label in window for label in labels):
        selection = np.zeros((len(labels), v * (plant.nstates + plant.ninputs)))
        selection[np.arange(len(labels)), [window[label] for label in labels]] = 1.0
        return _window_measurement(plant, selection, v)
    if controller.ninputs not in (None, plant.noutputs):
        raise ValueError(
            f"{name} has {controller.ninputs} input(s), but the plant has {plant.noutputs} output(s); "
            f"to read states instead, give its inputs their names {plant.state_labels}"
        )
    return Measurement.of_outputs(plant)
