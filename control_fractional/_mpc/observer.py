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
from .units import Units

_STEADY = 1e-9  # an angle that stands for zero frequency
_INDEPENDENT = 1e-6  # a load that differs from the others by less is not told from them
_BIAS_BELOW = 3.0  # without QN, the bias is followed this much more slowly than the state
_PREFERENCE = 1e-6  # of loads that are equally distinct the first is taken, rather than one that rounding favours
_NEGLIGIBLE = 1e-3  # of a natural unit: sensors with less noise than this are equally good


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

    def __init__(
        self, plant: Equations, outputs: int, sensors: Sensors, offset_free: bool, units: Units | None
    ) -> None:
        """Y is the first `outputs` of the plant's. The sensors may read later ones.

        Without natural `units`, signals are compared as they are given, as release 0.2.0 did.
        """
        self.has_natural_units = units is not None
        self.units = units or Units.as_given(plant)
        self._load_units = np.concatenate([self.units.inputs, self.units.states])
        self.sensor_units = self.units.states if sensors.rows is None else self.units.outputs[sensors.rows]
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
        effects = self._responses(_STEADY)[0][rows] * self._load_units / self.sensor_units[:, None]
        effects *= equilibrate(effects)[0][:, None]
        effects /= np.linalg.norm(effects, axis=0) + TINY
        effects[:, self.plant.shape[1] :] *= np.sqrt(_INDEPENDENT)
        if self.has_natural_units:
            effects *= 1 - _PREFERENCE * np.arange(effects.shape[1])
        _, triangle, order = qr(effects, mode="economic", pivoting=True)
        return np.eye(len(order))[:, np.sort(order[: (np.abs(triangle.diagonal()) > _INDEPENDENT).sum()])]

    def gain(self, rate: float) -> Array:
        """Return the correction per unit of surprise, for a bias that is followed at this rate per step."""
        model, rows = self.model, self.sensors.rows
        if rows is None:
            return np.vstack([model.jolt, rate * self.on_states.T])
        (of_loads, of_w), m = (part[rows] for part in self._responses(rate)), self.plant.shape[1]
        noise = self._assumed_noise()
        if self.sensors.QN is None:
            loads, rate = self._distinct_loads(rows), rate / _BIAS_BELOW
            white = np.hstack([model.B[:, :m], model.jolt]) @ loads @ self._as_strong_as(noise, loads, of_loads)
            spectrum = noise
        else:
            white, spectrum = model.B[:, m:] @ root(self.sensors.QN).T, noise + of_w @ self.sensors.QN @ of_w.conj().T
        drive = block_diag(white, rate * self._as_strong_as(spectrum, self.loads, of_loads))
        whitening = inverse(np.linalg.cholesky(noise))
        seen = whitening @ self.reading
        spread = np.vstack([drive.T, np.zeros(seen.shape)]), np.eye(drive.shape[1] + rows.size)[:, drive.shape[1] :]
        jolts, size = np.pad((model.jolt * self.units.states).T, ((0, 0), (0, self.count))), None
        if self.has_natural_units:
            size = float((np.sqrt(np.abs(spectrum.diagonal())) / self.sensor_units).max())
        covariance = riccati(self.F.T, seen.T, *spread, jolts, size)
        return covariance @ seen.T @ inverse(np.eye(rows.size) + seen @ covariance @ seen.T) @ whitening

    def _assumed_noise(self) -> Array:
        """Return the noise that the filter is designed for. Without QN, only the sensors' shares in it matter."""
        equal, RN = np.diag(self.sensor_units**2), self.sensors.RN
        if RN is None:
            return equal
        if self.sensors.QN is None and self.has_natural_units:
            return RN + _NEGLIGIBLE**2 * equal
        return RN

    def _as_strong_as(self, spectrum: Array, loads: Array, responses: Array) -> Array:
        """Return a root of the covariance of some loads that are as strong as a spectrum at the sensors."""
        units, sensors = self._load_units @ loads, self.sensor_units[:, None]
        return units[:, None] * _as_load(responses @ loads * units / sensors, spectrum / sensors / sensors.T)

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
