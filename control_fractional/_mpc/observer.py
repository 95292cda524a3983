"""Follow the model's state and a constant bias, from x or from noisy outputs, and look past the dead time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, qr

from .._equations.equations import Equations
from .._equations.transfer import on_circle
from .._support import checks
from .._support.arrays import TINY, Array, equilibrate, inverse
from .horizon import root
from .model import realise
from .riccati import riccati

_STEADY = 1e-9  # an angle that stands for zero frequency
_INDEPENDENT = 1e-6  # a load that differs from the others by less is not told from them
_BIAS_BELOW = 3.0  # without QN, the bias is followed this much more slowly than the state


@dataclass(frozen=True, eq=False)
class Sensors:
    """The outputs that are measured, or None for x; and the covariances of w and of the noise, if they are known."""

    rows: Array | None
    QN: Array | None = None
    RN: Array | None = None


class Biased:
    """The model with constant loads b: s = (ξ, b), s⁺ = F s + B u(k − delay) and y = C s + D u(k − delay).

    Each load is `on_inputs` b, added to u, plus `on_states` b, added to x(k+1).
    """

    def __init__(self, plant: Equations, outputs: int, sensors: Sensors, offset_free: bool) -> None:
        """Y is the first `outputs` of the plant's. The sensors may read later ones."""
        self.model = model = realise(plant, sensors.QN is not None)
        self.plant, self.sensors, self.delay = plant, sensors, model.delay
        self.controlled = plant.scaled(outputs=np.eye(outputs, plant.shape[0]))
        n, m = plant.nstates, plant.shape[1]
        loads = np.eye(m + n)[:, m:] if sensors.rows is None else self._distinct_loads(sensors.rows)
        self.loads = loads if offset_free else loads[:, :0]
        self.on_inputs, self.on_states = np.split(self.loads, [m])
        self.F = block_diag(model.F, np.eye(self.count))
        self.F[: model.size, model.size :] = model.B[:, :m] @ self.on_inputs + model.jolt @ self.on_states
        self.B, self.D = np.pad(model.B[:, :m], ((0, self.count), (0, 0))), model.D[:, :m]
        self.C = np.hstack([model.C, self.D @ self.on_inputs])
        if sensors.rows is None:
            self.reading, self.direct = np.eye(len(self.F))[model.states], np.zeros((n, m))
        else:
            self.reading, self.direct = self.C[sensors.rows], self.D[sensors.rows]
        self.C, self.D = self.C[:outputs], self.D[:outputs]

    @property
    def count(self) -> int:
        """The number of loads."""
        return int(self.loads.shape[1])

    def _responses(self, angle: float) -> tuple[Array, Array]:
        """Return the response of y to the loads on u and x, and to w, without the dead time."""
        plant, at = self.plant, on_circle(np.array([angle * (1 - 1j)]))
        A, B, G, C, D = (
            part.evaluate(*at)[0]
            for part in (plant.A, plant.B.delayed(-self.delay), plant.G, plant.C, plant.D.delayed(-self.delay))
        )
        through = C @ inverse(A) if len(A) else C
        return np.hstack([through @ B + D, through @ plant.A.leading()]), through @ G

    def _distinct_loads(self, rows: Array) -> Array:
        """Pick as many loads as the sensors can tell apart, on the inputs if possible."""
        effects = self._responses(_STEADY)[0][rows]
        effects *= equilibrate(effects)[0][:, None]
        effects /= np.linalg.norm(effects, axis=0) + TINY
        effects[:, self.plant.shape[1] :] *= np.sqrt(_INDEPENDENT)
        _, triangle, order = qr(effects, mode="economic", pivoting=True)
        return np.eye(len(order))[:, np.sort(order[: (np.abs(triangle.diagonal()) > _INDEPENDENT).sum()])]

    def gain(self, rate: float) -> Array:
        """Return the correction per unit of surprise, for a bias that is followed at this rate per step."""
        model, rows = self.model, self.sensors.rows
        if rows is None:
            return np.vstack([model.jolt, rate * self.on_states.T])
        (of_loads, of_w), m = (part[rows] for part in self._responses(rate)), self.plant.shape[1]
        noise = np.eye(rows.size) if self.sensors.RN is None else self.sensors.RN
        if self.sensors.QN is None:
            loads, rate = self._distinct_loads(rows), rate / _BIAS_BELOW
            white = np.hstack([model.B[:, :m], model.jolt]) @ loads @ _as_load(of_loads @ loads, noise)
            spectrum = noise
        else:
            white, spectrum = model.B[:, m:] @ root(self.sensors.QN).T, noise + of_w @ self.sensors.QN @ of_w.conj().T
        drive = block_diag(white, rate * _as_load(of_loads @ self.loads, spectrum))
        whitening = inverse(np.linalg.cholesky(noise))
        seen = whitening @ self.reading
        spread = np.vstack([drive.T, np.zeros(seen.shape)]), np.eye(drive.shape[1] + rows.size)[:, drive.shape[1] :]
        covariance = riccati(self.F.T, seen.T, *spread, np.pad(model.jolt.T, ((0, 0), (0, self.count))))
        return covariance @ seen.T @ inverse(np.eye(rows.size) + seen @ covariance @ seen.T) @ whitening

    @cached_property
    def leap(self) -> Array:
        """F^delay."""
        return np.linalg.matrix_power(self.F, self.delay)

    @cached_property
    def pending(self) -> Array:
        """What the inputs u(k − delay) … u(k − 1), in a row, add to s(k + delay)."""
        checks.check_memory(f"a dead time of {self.delay} steps", 3 * self.delay * self.B.size)
        columns, power = self.B, self.F
        while columns.shape[1] < self.delay * self.B.shape[1]:
            columns, power = np.hstack([power @ columns, columns]), power @ power
        return np.ascontiguousarray(columns[:, columns.shape[1] - self.delay * self.B.shape[1] :])


def _as_load(effects: Array, spectrum: Array) -> Array:
    """Return a root of the covariance of loads that, with these effects, are as strong as a spectrum at the sensors."""
    if not effects.size:
        return np.zeros((effects.shape[1],) * 2)
    rows, columns = equilibrate(effects)
    back = columns[:, None] * np.linalg.pinv(effects * rows[:, None] * columns) * rows
    values, vectors = np.linalg.eigh((back @ spectrum @ back.conj().T).real)
    return vectors * np.sqrt(np.maximum(values, 0))
