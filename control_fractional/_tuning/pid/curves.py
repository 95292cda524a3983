"""The loops of many controllers at once, on fixed frequencies at which the plants are evaluated only once."""

import numpy as np

from ..._support.arrays import TINY, Array
from .parameters import KD, KP, TF, response
from .plants import FOLLOWED, Plants
from .specifications import Figures

_DENSE, _SPARSE = 0.05, 0.15  # steps in log ω: near the crossover, and far from it
_NEAR, _BELOW, _ABOVE = 20.0, 1e-6, 1e4  # multiples of the crossover
_TURN = 0.3  # radians of a dead time in one step
_MOST_EVEN = 4000
FINE = 0.3  # the coarseness of a grid that is right to about 1e-4
_APART = 1e-8
_STRETCHES = 16
HIGH, UNFILTERED = 10.0, 100.0  # high frequencies begin, and without a filter end, at these multiples of the crossover
_STEP = 1e-3  # in log ω, for the slope of the phase


def _logarithmic(low: float, high: float, step: float) -> Array:
    return np.geomspace(low, high, 2 + int(np.log(high / low) / step))[:-1] if low < high else np.zeros(0)


def _grid(plants: Plants, low: float, high: float, coarseness: float) -> Array:
    """Return frequencies for crossovers from `low` to `high`."""
    top = min(_ABOVE * max(high, min(plants.speed, _ABOVE * high)), plants.nyquist)
    edges = np.minimum([_BELOW * low, low / _NEAR, high * _NEAR, top], top)
    steps = coarseness * np.array([_SPARSE, _DENSE, _SPARSE])
    parts = [*map(_logarithmic, edges[:-1], edges[1:], steps), np.array([top]), plants.details(edges[0], top)]
    if delay := plants.dead_time:
        last = FOLLOWED * delay / plants.delays[plants.delays > 0].min()
        even = np.arange(_TURN / _SPARSE, last, _TURN * min(coarseness, 1))[:_MOST_EVEN]
        parts.append(even[even < top * delay] / delay)
    omega = np.unique(np.concatenate(parts))
    return omega[np.append(np.diff(np.log(omega)) > _APART, True)]


class Curves:
    """Margins, peaks and stability. Where a dead time spins the phase too fast to follow, it counts as the worst."""

    def __init__(self, plants: Plants, band: tuple[float, float], unfiltered: bool, coarseness: float = 1.0) -> None:
        self.plants, self.omega = plants, _grid(plants, *band, coarseness)
        self._unfiltered = unfiltered and not plants.dt
        self._logs, self._log_s = np.log(self.omega), plants.log_s(self.omega)
        self.responses = plants.response(self.omega)
        self._spun = [np.searchsorted(self.omega * delay, FOLLOWED) for delay in plants.delays]
        self._wobble = -np.exp(1e-6j * (-1) ** np.arange(self.omega.size))
        ends = self.omega * np.exp(_STEP * np.array([[-1], [1]]))
        self._slopes = np.angle(np.divide(*(plants.response(end)[0] for end in ends[::-1])))
        near = np.searchsorted(self.omega, np.geomspace(band[0] / 4, band[1] * _NEAR, _STRETCHES))
        self._stretches = np.unique(np.append(0, near[near < self.omega.size]))
        self._known: dict[tuple[int, ...], bool] = {}

    def evaluate(self, values: Array) -> tuple[Figures, Array, Array]:
        """Return the figures; each loop's kind as (controllers, plants, 4); and S as (controllers, plants, ω)."""
        controllers = response(values, self._log_s)
        loops = controllers[:, None] * self.responses
        sensitivities = 1 / (1 + loops)
        for own, first in zip(loops.swapaxes(0, 1), self._spun, strict=True):
            own[:, first:] = np.abs(own[:, first:]) * self._wobble[first:]
        flat, shape = loops.reshape(-1, self.omega.size), loops.shape[:2]
        (margins, crossovers), (gain_margins, turns) = self._gain_crossings(flat), self._phase_crossings(flat)
        nearest = np.minimum.reduceat((1 + flat.real) ** 2 + flat.imag**2, self._stretches, axis=1)
        figures = {
            "phase_margin": margins.reshape(shape),
            "gain_margin": gain_margins.reshape(len(values), -1),
            "crossover": crossovers.reshape(shape),
            "peak_sensitivity": (nearest + TINY).reshape(len(values), -1) ** -0.5,
        }
        figures |= self._of_controller(values, controllers, figures["crossover"][:, :1])
        sign = np.where(values[:, :3].sum(axis=1, keepdims=True) < 0, -1, 1)
        start = np.angle(sign * controllers[:, :1]) + np.angle(sign * self.responses[:, 0])
        strong = np.abs(loops[:, :, 0]) > 1
        laps = np.round((start - np.angle(loops[:, :, 0])) / (2 * np.pi)) * strong
        ends = (np.abs(loops[:, :, -1]) > 1) * np.sign(loops[:, :, -1].real)
        kinds = np.stack([sign + 0 * laps, strong + 2 * (values[:, 1:2] != 0), ends, laps + turns.reshape(shape)], 2)
        return figures, np.nan_to_num(kinds, nan=99).astype(int), sensitivities

    def _gain_crossings(self, loops: Array) -> tuple[Array, Array]:
        """Return each loop's least phase margin, and its highest crossover."""
        above = loops.real**2 + loops.imag**2 > 1
        rows, at = np.nonzero(above[:, 1:] != above[:, :-1])
        before, change = loops[rows, at], np.log(loops[rows, at + 1] / loops[rows, at])
        share = -np.log(np.abs(before)) / change.real
        margins, logs = np.full(len(loops), 180.0), np.where(above[:, -1], self._logs[-1], self._logs[0])
        np.minimum.at(margins, rows, np.abs(np.angle(-before * np.exp(share * change), deg=True)))
        np.maximum.at(logs, rows, self._logs[at] + share * (self._logs[at + 1] - self._logs[at]))
        return margins, np.exp(logs)

    def _phase_crossings(self, loops: Array) -> tuple[Array, Array]:
        """Return the factors by which each loop's gain may rise and fall, and its turns about −1."""
        upper = loops.imag > 0
        rows, at = np.nonzero(upper[:, 1:] != upper[:, :-1])
        before, change = np.log(-loops[rows, at]), np.log(loops[rows, at + 1] / loops[rows, at])
        left = np.abs(before.imag) < np.pi / 2
        rows, gains = rows[left], (before.real - before.imag * change.real / change.imag)[left]
        least = np.full((len(loops), 2), 30.0)
        for end in (0, -1):
            real = loops[:, end].real < -10 * np.abs(loops[:, end].imag)
            own = np.log(np.abs(loops[real, end]))
            np.minimum.at(least, (np.flatnonzero(real), (own > 0).astype(int)), np.abs(own))
        np.minimum.at(least, (rows, (gains > 0).astype(int)), np.abs(gains))
        return np.exp(least), np.bincount(rows, (gains > 0) * np.sign(change.imag[left]), len(loops))

    def _of_controller(self, values: Array, controllers: Array, crossovers: Array) -> Figures:
        """Return the slope of the phase at the crossover, and the controller's gains far above it."""
        multiples = [np.exp(-_STEP), np.exp(_STEP), HIGH, UNFILTERED]
        own = response(values, self.plants.log_s(np.minimum(crossovers * multiples, self.plants.nyquist)))
        turned = np.angle(own[:, 1:2] / own[:, :1]) + np.interp(np.log(crossovers), self._logs, self._slopes)
        gains = [np.abs(own[:, 2:])]
        if not self._unfiltered:
            gains.append((np.abs(controllers) * (self.omega > HIGH * crossovers)).max(axis=1, keepdims=True))
        if not (self._unfiltered or self.plants.dt):
            gains.append(np.abs(values[:, KP] + values[:, KD] / (values[:, TF] + TINY))[:, None])
        return {
            "flat_phase": np.degrees(turned) * np.log(10) / (2 * _STEP),
            "high_frequency_gain": np.hstack(gains),
            "high_frequency_rise": np.hstack(gains) / np.sqrt(np.abs(own[:, :1] * own[:, 1:2])),
        }

    def is_stable(self, values: Array, kinds: Array) -> bool:
        """Tell whether one controller's loops are stable. One exact verdict serves all loops of a kind."""
        for index, kind in enumerate(kinds.tolist()):
            if (key := (index, *kind)) not in self._known:
                # Loops that differ from a stable one only in their turns about −1 are unstable.
                beaten = any(stable and other[:-1] == key[:-1] for other, stable in self._known.items())
                self._known[key] = not beaten and self.plants.verdict(index, values)[0] == "stable"
            if not self._known[key]:
                return False
        return True
