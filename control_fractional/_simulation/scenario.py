"""Everything that drives one simulation, checked and sampled at every plant step."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._core.memory import Past
from .._core.solve import apply
from .._model.controllers import Measurement
from .._model.system import FractionalSystem
from .._model.truncation import is_model_state, lagged
from .history import Start, response_signals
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

    grid: TimeGrid
    inputs: Array
    start: Start
    disturbances: Array | None = None
    reference: Reference | None = None
    noise: Any = None
    controller_state: Any = None
    params: dict[str, Any] | None = None
    transpose: bool = False

    @property
    def feedforward(self) -> Array:
        """U + u_ref, the input that is applied on top of the controller's."""
        return self.inputs if self.reference is None else self.inputs + self.reference.inputs[:, :, None]

    def offset(self, measurement: Measurement) -> Array | None:
        """Return noise − reference, which is added to what the controller reads."""
        offset = None if self.reference is None else -self.reference.as_measured(measurement)
        if self.noise is None:
            return offset
        if measurement.outputs is not None:
            noise = self.sensor_noise(measurement.size)
        else:
            noise = apply(measurement.on_state, self.sensor_noise(measurement.on_state.ncolumns)[:, :, None])[:, :, 0]
        return noise if offset is None else offset + noise

    def sensor_noise(self, channels: int) -> Array:
        """Return the measurement noise on `channels` sensors."""
        return self.grid.read("noise", 0.0 if self.noise is None else self.noise, channels, self.transpose)

    def controller_start(self, size: int) -> Array:
        """Return the initial state of a controller with `size` states."""
        if self.controller_state is not None and not size:
            raise ValueError("controller_state is given, but the controller has no state")
        return checks.vector("controller_state", 0.0 if self.controller_state is None else self.controller_state, size)


@dataclass(frozen=True)
class Trajectory:
    """The result of a simulation, as (time, channels, runs)."""

    states: Array
    inputs: Array
    outputs: Array


def read_reference(plant: FractionalSystem, reference: Any, grid: TimeGrid, transpose: bool) -> Reference:
    """Interpret a set-point, or a response of the plant or of a finite model of it."""
    n, m = plant.nstates, plant.ninputs
    if not isinstance(reference, ct.TimeResponseData):
        outputs = grid.read("reference", reference, plant.noutputs, transpose)
        at_rest = np.zeros((grid.steps, m)), Past.zero(n), Past.zero(m)
        return Reference(outputs, outputs if plant._equations.outputs_state else None, *at_rest, is_setpoint=True)
    states, inputs = response_signals("reference", plant, reference)
    steps, times = grid.steps, grid.times
    slack = 1e-3 * (times[1] - times[0] if steps > 1 else plant.dt)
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
    if start := getattr(reference, "_start", None):
        past_x, past_u = start.x, start.u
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
