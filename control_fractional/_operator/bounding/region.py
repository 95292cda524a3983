"""Find how far inside the unit circle a stable H has no pole, apart from its cut along 0 < z ≤ 1.

With z = e^s, cells of log s cover the region between Re s = 0 and a contour. A
cell is halved until A is proved invertible on it. One that stays in doubt though it is
small beside its distance from the circle lies next to a pole, and the contour is drawn back.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import EPS, Array
from ..._support.progress import report
from ..enclosing.cover import steps_down
from ..enclosing.factors import Patches
from ..enclosing.transfer import DEGREE, Enclosure, Transfer
from ..winding.paths import TooHard

_DEEPEST = 0.12  # what lies deeper has died out within the shortest horizon
_DELAY_GROWTH = 2.0  # the logarithm of the most by which the delays may grow on the contour
_SHALLOWEST = 1e-12
_NEAR_A_POLE = 0.08
_CAP_EDGES = np.log(_SHALLOWEST) * 2.0 ** np.arange(30)
_RATES_PER_OCTAVE = 2


@dataclass(frozen=True)
class _Contour:
    """Re s = −slope |s|, kept between two depths: slow poles hold it back only at their own frequencies."""

    depth: float
    slope: float
    deepest: float

    def at(self, log_size: Array) -> Array:
        return np.clip(self.slope * np.exp(log_size), self.depth, self.deepest)

    def angle(self, log_size: Array) -> Array:
        """Return the largest angle that a point of the region has at this log|s|."""
        return np.pi / 2 + np.arcsin(np.exp(np.minimum(np.log(self.at(log_size)) - log_size, 0)))

    def clear_of(self, cells: Array) -> "_Contour":
        """Return a contour that passes in front of these cells."""
        low, high, near, _ = cells
        depths = -(1 - _NEAR_A_POLE) * np.exp(low) * np.cos(near)
        slope = min(self.slope, (depths / np.exp(high) / 2).min(initial=np.inf))
        return _Contour(min(self.depth, depths.min(initial=np.inf)), slope, self.deepest)

    def length_to(self, log_size: Array) -> Array:
        """Return the length of the contour from the real axis to this log|s|."""
        size, bends = np.exp(log_size), np.array([self.depth, self.deepest]) / self.slope
        first = np.sqrt(np.clip(size, self.depth, bends[0]) ** 2 - self.depth**2)
        return first + np.clip(size, *bends) + np.sqrt(np.maximum(size, bends[1]) ** 2 - self.deepest**2)


@dataclass(frozen=True)
class Region:
    """The contour leaves the cut at s = −depth, and adds at most Σ_j masses[j] e^(−k rates[j]) to |h_k| for k > 0.

    `cap` encloses H for |s| ≤ e^edge.
    """

    depth: float
    rates: Array
    masses: Array
    typical: Array  # about the peak of |H| on the circle
    edge: float
    cap: Enclosure


def pole_free(transfer: Transfer) -> Region:
    """Return the region, or raise `TooHard`."""
    caps = transfer.near_zero(_CAP_EDGES)
    if not caps.proved.any():
        raise TooHard
    first, deepest = int(np.argmax(caps.proved)), min(_DEEPEST, _DELAY_GROWTH / max(transfer.total_delay, 1))
    contour, edge = _Contour(deepest, 0.5, deepest), float(_CAP_EDGES[first])
    edges = np.union1d(steps_down(np.log(np.hypot(np.pi, deepest)), edge), np.linspace(-8, 1, 19))
    cells = np.array([edges[:-1], edges[1:], np.full(edges.size - 1, np.pi / 2), np.full(edges.size - 1, np.pi)])
    proved, largest, typical = [], [], np.abs(caps.series[first, 0])
    # A constant adds nothing after k = 0, and H is nearly H(0) along the slowest part of the contour.
    at_zero = caps.series[first].real * (np.arange(DEGREE + 1) == 0)[:, None, None]
    while (cells := _clipped(cells, contour)).size:
        report("keeping clear of the poles")
        near, patches = cells[2], _patches(cells, contour)
        values = transfer.enclose(patches)
        good = values.proved
        proved.append(cells[:, good])
        largest.append(Enclosure(values.series - at_zero, values.rest).largest[good])
        typical = np.maximum(typical, np.abs(values.series[near == np.pi / 2, 0]).max(axis=0, initial=0.0))
        contour = contour.clear_of(cells[:, ~good & (patches.radii < -_NEAR_A_POLE * np.cos(near))])
        if contour.depth < _SHALLOWEST or (patches.radii[~good] < 64 * EPS).any():
            raise TooHard
        cells = _halved(_clipped(cells[:, ~good], contour))
    rates, masses = _integrals(np.hstack(proved), np.concatenate(largest), contour)
    return Region(contour.depth, rates, masses, typical, edge, caps[first])


def _clipped(cells: Array, contour: _Contour) -> Array:
    low, high, near, far = cells
    far = np.minimum(far, contour.angle(low))
    return np.array([low, high, near, far])[:, near < far]


def _patches(cells: Array, contour: _Contour) -> Patches:
    low, high, near, far = cells
    depths = np.clip(-np.exp(high) * np.cos(far), 0, contour.at(high))
    return Patches((low + high + 1j * (near + far)) / 2, np.hypot(high - low, far - near) / 2, depths)


def _halved(cells: Array) -> Array:
    """Cut each cell across its longer side."""
    side, index = np.where(cells[1] - cells[0] > cells[3] - cells[2], 0, 2), np.arange(cells.shape[1])
    first, second = cells.copy(), cells.copy()
    first[side + 1, index] = second[side, index] = (cells[side, index] + cells[side + 1, index]) / 2
    return np.hstack([first, second])


def _integrals(cells: Array, largest: Array, contour: _Contour) -> tuple[Array, Array]:
    """Bound ∫|H − H(0)| |ds|/π over the parts of the contour, by their least depths."""
    low, high, near, far = cells
    # Along the wedge the angle is constant, and the same but for rounding as that of the cells which it has clipped.
    crosses = (contour.angle(high) <= far + 16 * EPS) & (near <= contour.angle(low) + 16 * EPS)
    lengths = crosses * (contour.length_to(high) - contour.length_to(low))
    steps, which = np.unique(
        np.floor(_RATES_PER_OCTAVE * np.log2(contour.at(low) / contour.depth)), return_inverse=True
    )
    masses = np.zeros((steps.size, *largest.shape[1:]))
    np.add.at(masses, which, lengths[:, None, None] * largest / np.pi)
    return contour.depth * 2 ** (steps / _RATES_PER_OCTAVE), masses
