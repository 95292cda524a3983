"""Everything that drives one simulation, checked and sampled at every plant step."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from .._equations.controllers import Measurement
from .._equations.named import FractionalSystem
from .._equations.window import is_model_state, lagged
from .._operator.asymptotics import highest_orders
from .._operator.solving.memory import Past
from .._operator.solving.solve import apply
from .._support import checks
from .._support.arrays import Array
from .history import SAME_TIME, LoopPast, Start, loop_past, read_start, response_signals
from .request import Request
from .timegrid import TimeGrid


@dataclass(frozen=True)
class Reference:
    """What the loop should follow, as (time, channels). A set-point has states only if y is x."""

    outputs: Array
    states: Array | None
    inputs: Array
    past_states: Past
    past_inputs: Past
    is_setpoint: bool = False

    def as_measured(self, measurement: Measurement) -> Array:
        """Return what the controller would read if the plant were on the reference."""
        if measurement.outputs is not None:
            return self.outputs[:, measurement.outputs]
        if self.states is None:
            raise ValueError(
                "reference is a set-point for y, but the controller reads states; "
                "pass a response with states, such as mpc_reference returns"
            )
        return _measure(measurement, self.states, self.inputs, self.past_states, self.past_inputs)


def _measure(measurement: Measurement, x: Array, u: Array, past_x: Past, past_u: Past) -> Array:
    from_state = apply(measurement.on_state, x[:, :, None], past_x)
    return (from_state + apply(measurement.on_input, u[:, :, None], past_u))[:, :, 0]


@dataclass(frozen=True)
class Scenario:
    """The signals of one simulation. `inputs` is (time, channels, runs), and all runs share the rest."""

    request: Request
    grid: TimeGrid
    inputs: Array
    start: Start
    disturbances: Array | None
    reference: Reference | None
    derivatives: list[Array]
    _noise_by_width: dict[int, Array] = field(default_factory=dict)

    @property
    def feedforward(self) -> Array:
        """U + u_ref, the input that is applied on top of the controller's."""
        return self.inputs if self.reference is None else self.inputs + self.reference.inputs[:, :, None]

    def offset(self, measurement: Measurement) -> Array | None:
        """Return noise − reference, which is added to what the controller reads."""
        offset = None if self.reference is None else -self.reference.as_measured(measurement)
        if self.request.noise is None:
            return offset
        if measurement.outputs is not None:
            noise = self.sensor_noise(measurement.size)
        else:
            on_states = self.sensor_noise(measurement.on_state.ncolumns)[:, :, None]
            noise = apply(measurement.on_state, on_states, self.start.loop.noise)[:, :, 0]
        return noise if offset is None else offset + noise

    def offset_parts(self, measurement: Measurement) -> dict[str, tuple[Array, Array]]:
        """Return the reference and the noise of a continuous loop, each after the matrix that takes it to `offset`."""
        rows, parts = measurement.outputs, {}
        if self.reference is not None:
            # This refuses a set-point for y under a controller that reads other states.
            self.reference.as_measured(measurement)
            setpoint = self.reference.outputs
            matrix = measurement.on_state.leading() if rows is None else np.eye(setpoint.shape[1])[rows]
            parts["reference"] = -matrix, setpoint
        if self.request.noise is not None:
            matrix = measurement.on_state.leading() if rows is None else np.eye(measurement.size)
            parts["noise"] = matrix, self.sensor_noise(matrix.shape[1])
        return parts

    def sensor_noise(self, channels: int) -> Array:
        """Return the measurement noise on `channels` sensors."""
        if channels not in self._noise_by_width:
            given = 0.0 if self.request.noise is None else self.request.noise
            self._noise_by_width[channels] = self.grid.read("noise", given, channels, self.request.transpose)
        return self._noise_by_width[channels]

    def controller_past(self, width: int, linear: bool) -> Any:
        """Return the memory, of `width` signals, that `controller_state` carries over from an earlier run."""
        if isinstance(self.request.controller_state, ct.TimeResponseData):
            past = loop_past(self.request.controller_state).controller
            kept = past.level if isinstance(past, Past) else past
            if (0 if kept is None else kept.size) != width or (width and isinstance(past, Past) != linear):
                raise ValueError("controller_state is a response that was not simulated under a controller like this")
            return past
        if width and self.request.controller_state is None and self.start.loop.controller is not None:
            checks.warn(
                "history continues the plant, but the controller starts again at rest; pass the same response as "
                "controller_state to continue it too, or controller_state=0 to restart it"
            )
        return None

    def controller_start(self, size: int) -> Array:
        """Return the initial state of a controller with `size` states."""
        given = self.request.controller_state
        if given is None or isinstance(given, ct.TimeResponseData):
            return np.zeros(size)
        if not size and checks.real_array("controller_state", given).any():
            raise ValueError("controller_state is given, but the controller has no state")
        return checks.vector("controller_state", given, size)

    def loop_after(self, result: "Trajectory") -> LoopPast:
        """Return what the controller knows at the end of the run."""
        before, reference, n = self.start.loop, self.reference, result.states.shape[1]
        setpoint = noise = None
        if reference is not None and reference.is_setpoint and reference.states is not None:
            setpoint = reference.past_states.then(reference.states)
        if self.request.noise is not None and n in self._noise_by_width:
            noise = (before.noise or Past.zero(n)).then(self._noise_by_width[n])
        return LoopPast(result.controller, setpoint, noise)


@dataclass(frozen=True)
class Trajectory:
    """The result of a simulation, as (time, channels, runs), and its relative errors from rounding.

    `slopes` and `controller` are what the first run leaves for a later one: the
    differences of x and u that it carried, and the controller's memory.
    """

    states: Array
    inputs: Array
    outputs: Array
    slopes: tuple[Array | None, Array | None]
    controller: Past | Array | None
    error: float
    error_from_past: float
    surely_finite: bool = False


def read_scenario(plant: FractionalSystem, request: Request, grid: TimeGrid, inputs: Array) -> Scenario:
    """Check the signals of a request, and sample them on a grid."""
    start, disturbances, reference = (
        read_start(plant, request.initial_state, request.history, request.transpose),
        None,
        None,
    )
    if request.disturbance is not None:
        if not plant.ndisturbances:
            raise ValueError("disturbance is given, but the system has no disturbance channel G")
        disturbances = grid.read("disturbance", request.disturbance, plant.ndisturbances, request.transpose)
    if request.reference is not None:
        reference = _read_reference(plant, request.reference, grid, start, request.transpose)
        if reference.is_setpoint and request.controller is None:
            raise ValueError("reference is a set-point, which needs a controller to act on it")
    return Scenario(
        request, grid, inputs, start, disturbances, reference, _read_derivatives(request.sysdata, request.derivatives)
    )


def _read_derivatives(plant: ct.LTI, derivatives: object) -> list[Array]:
    """Return x'(0), x''(0), … as far as the plant's orders give them a meaning."""
    if derivatives is None:
        return []
    if not isinstance(plant, FractionalSystem) or plant.dt != 0:
        raise ValueError("derivatives belongs to a continuous FractionalStateSpace; give a discrete one a history")
    if not isinstance(derivatives, list | tuple | np.ndarray) or not np.iterable(derivatives):
        raise TypeError(f"derivatives must be a list [x'(0), x''(0), ...], got {checks.describe(derivatives)}")
    values = [checks.vector(f"derivatives[{k}]", value, plant.nstates) for k, value in enumerate(derivatives)]
    orders = highest_orders(plant._equations.A).max(axis=0, initial=0.0)
    for k, value in enumerate(values):
        if (idle := (value != 0) & (orders <= k + 1)).any():
            name = plant.state_labels[np.argmax(idle)]
            raise ValueError(
                f"derivatives[{k}] is not zero for {name}, whose order {orders[idle][0]:g} is not above {k + 1}"
            )
    return values


def _read_reference(
    plant: FractionalSystem, reference: object, grid: TimeGrid, start: Start, transpose: bool
) -> Reference:
    """Interpret a set-point, or a response of the plant or of a finite model of it."""
    n, m = plant.nstates, plant.ninputs
    if not isinstance(reference, ct.TimeResponseData):
        outputs = grid.read("reference", reference, plant.noutputs, transpose)
        at_rest = np.zeros((grid.steps, m)), start.loop.setpoint or Past.zero(n), Past.zero(m)
        return Reference(outputs, outputs if plant._equations.outputs_state else None, *at_rest, is_setpoint=True)
    if plant.dt == 0:
        raise ValueError("reference must be a signal for a continuous plant; pass a response's outputs")
    states, inputs = response_signals("reference", plant, reference)
    steps, times = grid.steps, grid.times
    slack = SAME_TIME * (times[1] - times[0] if steps > 1 else plant.dt)
    if len(states) < steps or np.abs(reference.t[:steps] - times).max() > slack:
        raise ValueError(
            f"reference runs from t = {reference.t[0]:g} to {reference.t[-1]:g} in {len(states)} samples, but must "
            f"have every step from {times[0]:g} to {times[-1]:g}"
        )
    labels = list(reference.state_labels or [])
    if states.shape[1] != n and not is_model_state(plant, labels):
        raise ValueError(
            f"reference has {states.shape[1]} states that are not the plant's followed by its memory; "
            "it must be a response of the plant, or of its truncate(v) or approximate()"
        )
    if own := getattr(reference, "_start", None):
        past_x, past_u = own.x, own.u
    else:
        window = dict(zip(labels, states[0], strict=False))
        past_x, past_u = (_past_in_window(window, names) for names in (plant.state_labels, plant.input_labels))
    states, inputs = states[:steps, :n], inputs[:steps]
    if reference.noutputs == plant.noutputs and list(reference.output_labels or []) == plant.output_labels:
        outputs = reference.y.reshape(plant.noutputs, -1).T[:steps]
    else:
        outputs = _measure(Measurement.of_outputs(plant), states, inputs, past_x, past_u)
    return Reference(outputs, states, inputs, past_x, past_u)


def _past_in_window(window: dict[str, float], names: list[str]) -> Past:
    """Read a signal's earlier samples out of a v-approximation's first state."""
    samples: list[list[float]] = []
    while names and (labels := lagged(names, range(len(samples) + 1, len(samples) + 2)))[0] in window:
        samples.append([window[label] for label in labels])
    return Past.zero(len(names)).then(np.reshape(samples[::-1], (len(samples), len(names))))
