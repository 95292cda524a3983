"""The loops of many controllers at once, on fixed frequencies at which the plants are evaluated only once."""

from collections import Counter

import numpy as np

from ..._support.arrays import TINY, Array
from .parameters import KD, KI, KP, TF, response
from .plants import FOLLOWED, Plants
from .specifications import Figures

_DENSE, _SPARSE = 0.05, 0.15  # steps in log ω: near the crossover, and far from it
_NEAR, BELOW, _ABOVE = 20.0, 1e-6, 1e4  # multiples of the crossover
_TURN = 0.3  # radians of a dead time in one step
_MOST_EVEN = 4000
FINE = 0.3  # the coarseness of a grid that is right to about 1e-4
_APART = 1e-8
_STRETCHES = 16
HIGH, UNFILTERED = 10.0, 100.0  # high frequencies begin, and without a filter end, at these multiples of the crossover
_NOTCH = 4.0  # the cotangent of a step in the controller's phase, 14 degrees, that only a notch makes
_SHARP_NOTCH = 2.5  # such a step in radians that is too near a half turn to have a direction
LOST = 2  # the place in a loop's kind that says whether the grid loses its curve
_CHANCES = 2  # verdicts before a kind is given up, as the first may be on a freak
_STEP = 1e-3  # in log ω, for the slope of the phase


def _logarithmic(low: float, high: float, step: float) -> Array:
    return np.geomspace(low, high, 2 + int(np.log(high / low) / step))[:-1] if low < high else np.zeros(0)


def _grid(plants: Plants, low: float, high: float, coarseness: float) -> Array:
    """Return frequencies for crossovers from `low` to `high`."""
    top = min(_ABOVE * max(high, min(plants.speed, _ABOVE * high)), plants.nyquist)
    edges = np.minimum([BELOW * low, low / _NEAR, high * _NEAR, top], top)
    steps = coarseness * np.array([_SPARSE, _DENSE, _SPARSE])
    parts = [*map(_logarithmic, edges[:-1], edges[1:], steps), np.array([top]), plants.details(edges[0], top)]
    if delay := plants.dead_time:
        last = FOLLOWED * delay / plants.delays[plants.delays > 0].min()
        even = np.arange(_TURN / _SPARSE, last, _TURN * min(coarseness, 1))[:_MOST_EVEN]
        parts.append(even[even < top * delay] / delay)
    omega = np.unique(np.concatenate(parts))
    return omega[np.append(np.diff(np.log(omega)) > _APART, True)]


def _distances(controllers: Array, loops: Array) -> tuple[Array, Array]:
    """Return the squared distance of each loop from −1, and whether the grid loses track of the loop.

    At a notch of the controller, the loop runs straight past the origin, and may graze −1 between two samples.
    At a very sharp one, the grid cannot tell on which side it passes.
    """
    distances, lost = (1 + loops.real) ** 2 + loops.imag**2, np.zeros(loops.shape[:2], dtype=bool)
    steps = controllers[:, 1:] * controllers[:, :-1].conj()
    rows, at = np.nonzero(steps.real < _NOTCH * np.abs(steps.imag))
    if rows.size:
        before, after = loops[rows, :, at], loops[rows, :, at + 1]
        share = np.clip(((1 + before) / (before - after)).real, 0, 1)
        distances[rows, :, at] = np.fmin(distances[rows, :, at], np.abs(1 + before + share * (after - before)) ** 2)
        sharp = np.abs(np.angle(steps[rows, at, None])) > _SHARP_NOTCH
        np.logical_or.at(lost, rows, sharp & (np.maximum(np.abs(before), np.abs(after)) > 1))
    return distances, lost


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
        self._stable: set[tuple[int, ...]] = set()
        self._failures: Counter[tuple[int, ...]] = Counter()

    def evaluate(self, values: Array) -> tuple[Figures, Array, Array]:
        """Return the figures; the loops' kinds, as `_kinds` has them; and S as (controllers, plants, ω)."""
        controllers = response(values, self._log_s)
        loops = controllers[:, None] * self.responses
        sensitivities = 1 / (1 + loops)
        for own, first in zip(loops.swapaxes(0, 1), self._spun, strict=True):
            own[:, first:] = np.abs(own[:, first:]) * self._wobble[first:]
        flat, shape = loops.reshape(-1, self.omega.size), loops.shape[:2]
        margins, bandwidths, crossovers = self._gain_crossings(flat)
        gain_margins, turns = self._phase_crossings(flat)
        distances, lost = _distances(controllers, loops)
        nearest = np.minimum.reduceat(distances, self._stretches, axis=2)
        figures = {
            "phase_margin": margins.reshape(shape),
            "gain_margin": gain_margins.reshape(len(values), -1),
            "bandwidth": bandwidths.reshape(shape),
            "crossover": crossovers.reshape(shape),
            "peak_sensitivity": (nearest + TINY).reshape(len(values), -1) ** -0.5,
        }
        figures |= self._of_controller(values, controllers, figures["crossover"])
        return figures, self._kinds(values, controllers, loops, turns.reshape(shape), lost), sensitivities

    def _kinds(self, values: Array, controllers: Array, loops: Array, turns: Array, lost: Array) -> Array:
        """Return what decides stability by the Nyquist criterion, as (controllers, plants, 4).

        The four are the sign at low frequencies, how the curve starts, whether the grid loses it, and its turns.
        """
        lowest_term = np.where(values[:, KI] != 0, KI, np.where(values[:, KP] != 0, KP, KD))[:, None]
        sign = np.sign(np.take_along_axis(values, lowest_term, axis=1))
        starts_large = np.abs(loops[:, :, 0]) > 1
        phase = np.angle(sign * controllers[:, :1]) + np.angle(sign * self.responses[:, 0])
        laps = np.where(starts_large, np.round((phase - np.angle(loops[:, :, 0])) / (2 * np.pi)), 0)
        lost = lost | (np.abs(loops[:, :, -1]) > 1) | np.isnan(laps + turns)
        kinds = np.empty((*lost.shape, 4), dtype=int)
        for index, part in enumerate((sign, 2 * lowest_term + starts_large, lost, np.where(lost, 0, laps + turns))):
            kinds[:, :, index] = part
        return kinds

    def _gain_crossings(self, loops: Array) -> tuple[Array, Array, Array]:
        """Return each loop's least phase margin, where its gain first falls through 1, and its highest crossover."""
        above = loops.real**2 + loops.imag**2 > 1
        rows, at = np.nonzero(above[:, 1:] != above[:, :-1])
        before, change = loops[rows, at], np.log(loops[rows, at + 1] / loops[rows, at])
        share = -np.log(np.abs(before)) / change.real
        margins, logs = np.full(len(loops), 180.0), np.where(above[:, -1], self._logs[-1], self._logs[0])
        np.minimum.at(margins, rows, np.abs(np.angle(-before * np.exp(share * change), deg=True)))
        crossings = self._logs[at] + share * (self._logs[at + 1] - self._logs[at])
        np.maximum.at(logs, rows, crossings)
        lowest, falling = logs.copy(), above[rows, at]
        np.minimum.at(lowest, rows[falling], crossings[falling])
        return margins, np.exp(lowest), np.exp(logs)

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
        """Return the phase's slope at the first plant's crossover, and the controller's gains about the highest."""
        first, highest = crossovers[:, :1], crossovers.max(axis=1, keepdims=True)
        points = np.hstack([first * np.exp([-_STEP, _STEP]), highest * [1.0, HIGH, UNFILTERED]])
        own = response(values, self.plants.log_s(np.minimum(points, self.plants.nyquist)))
        turned = np.angle(own[:, 1:2] / own[:, :1]) + np.interp(np.log(first), self._logs, self._slopes)
        gains = [np.abs(own[:, 3:])]
        if not self._unfiltered:
            gains.append((np.abs(controllers) * (self.omega > HIGH * highest)).max(axis=1, keepdims=True))
        if not (self._unfiltered or self.plants.dt):
            gains.append(np.abs(values[:, KP] + values[:, KD] / (values[:, TF] + TINY))[:, None])
        figures = {
            "flat_phase": np.degrees(turned) * np.log(10) / (2 * _STEP),
            "high_frequency_gain": np.hstack(gains),
            "high_frequency_rise": np.hstack(gains) / np.abs(own[:, 2:3]),
        }
        if self.plants.integrates.any():
            edges = np.minimum(highest, self.plants.corner)
            at_edge = np.abs(response(values, self.plants.log_s(edges)))
            least = np.where(self.omega < edges, np.abs(controllers), np.inf).min(axis=1, keepdims=True)
            figures["low_frequency_drop"] = at_edge / np.minimum(least, at_edge)
        return figures

    def is_stable(self, values: Array, kinds: Array) -> bool:
        """Tell whether one controller's loops are stable. One exact verdict serves all loops of a kind."""
        for index, kind in enumerate(kinds.tolist()):
            if (key := (index, *kind)) in self._stable:
                continue
            # Loops that differ from a stable one only in their turns about −1 are unstable.
            if self._failures[key] >= _CHANCES or any(other[:-1] == key[:-1] for other in self._stable):
                return False
            if self.plants.verdict(index, values)[0] != "stable":
                self._failures[key] += 1
                return False
            self._stable.add(key)
        return True
