"""Work out what a controller reads and, if it is linear, its equations."""

import re
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._core.operator import Operator
from .equations import Equations
from .system import FractionalSystem, equations_of, shared_timebase
from .truncation import polynomial, window_labels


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


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """u = U + sign · dynamics(measurement). A gain is folded into the measurement and has no dynamics."""

    measurement: Measurement
    dynamics: Equations | None
    sign: int
    v: int | None = None

    @property
    def has_memory(self) -> bool:
        """Whether it remembers anything that is not in the plant's own past."""
        return self.dynamics is not None and bool(self.dynamics.nstates or not self.dynamics.D.is_static)


def is_linear(controller: Any) -> bool:
    """Tell gains and linear systems from what has to be called at every step."""
    return isinstance(controller, ct.LTI) or not callable(controller)


def linear_law(
    plant: FractionalSystem, controller: Any, sign: Any, name: str = "controller", stock_states: bool = False
) -> LinearLaw:
    """Interpret a gain or a linear system. With `stock_states`, its states are those of `control.ss`."""
    sign = checks.feedback_sign(sign)
    if not is_linear(controller):
        raise TypeError(f"{name} must be a gain or a linear system, got {type(controller).__name__}")
    if isinstance(controller, ct.LTI):
        return LinearLaw(
            system_measurement(plant, controller, name), equations_of(name, controller, stock_states), sign
        )
    gain, v = read_gain(plant, controller, name)
    return LinearLaw(_window_measurement(plant, gain, v), None, sign, v)


def read_gain(plant: FractionalSystem, gain: Any, name: str) -> tuple[Array, int]:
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


def system_measurement(plant: FractionalSystem, controller: Any, name: str) -> Measurement:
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
    lags = [int(lag) for label in labels for lag in re.findall(r"_lag(\d{1,4})", label)]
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
