"""Where a continuous plant resonates: roughly, from its pole count, and exactly, as the poles of its fast modes."""

from dataclasses import dataclass

import numpy as np

from .._operator.inversion.bands import Unresolved
from .._operator.operator import Operator
from .._operator.winding.census import Census, diagonal_blocks
from .._operator.winding.half_plane import HalfPlane
from .._operator.winding.paths import Path, TooHard, trace
from .._operator.winding.roots import locate
from .._support.arrays import TINY, Array

FAST = 2.0  # radians per step: from here on a mode is near the Nyquist frequency or above it
LASTING = 0.7  # a mode that decays by less than this per step outlasts a sample

_ON_THE_AXIS = 0.011  # the path of a pole count leaves the imaginary axis by this angle at most
_TURN_OF_DELAY = 0.1  # a dead time alone turns the determinant, but not within so few of its radians
_SECTOR = 0.9  # radians on either side of the axis: a fast and lasting mode lies well within this angle
_STRETCHES = (1.0, 1.07, 0.91)  # of the sector, to be tried in turn in case a pole lies on its edge


@dataclass(frozen=True)
class Resonances:
    """Frequencies along the imaginary axis, and how far each is from a pole. That `width` is 0 if it is undamped."""

    frequency: Array
    width: Array

    @classmethod
    def of(cls, blocks: list[Census]) -> "Resonances":
        """Read them from the path of a pole count, along which log det A changes by about 1 per width."""
        frequencies, widths = [np.zeros(0)], [np.zeros(0)]
        for block in blocks:
            if block.boundary is None:
                continue
            points = block.boundary.points
            on_axis = np.minimum(points.imag[1:], points.imag[:-1]) > np.pi / 2 - _ON_THE_AXIS
            frequency = np.exp(points.real[1:][on_axis])
            share = np.abs(np.diff(points))[on_axis] / np.maximum(np.abs(block.boundary.changes[on_axis]), 1e-3)
            tilt = np.pi / 2 - points.imag.max()
            width = np.where(share < 2 * tilt, 0.0, share * frequency)
            is_pole = (width * block.determinant.operator.delay.max() < _TURN_OF_DELAY) & (width < frequency / 3)
            frequencies.append(frequency[is_pole])
            widths.append(width[is_pole])
        return cls(np.concatenate(frequencies), np.concatenate(widths))

    def where(self, chosen: Array) -> "Resonances":
        """Keep those where a mask is true."""
        return Resonances(self.frequency[chosen], self.width[chosen])

    def fast_and_lasting(self, dt: float) -> "Resonances":
        """Keep those that ring on for several samples, near the Nyquist frequency or above it."""
        return self.where((self.frequency * dt > FAST) & (self.width * dt < LASTING))

    @property
    def damping(self) -> Array:
        """The damping ratios, roughly."""
        return self.width / self.frequency

    @property
    def highest(self) -> float:
        """The highest frequency, or 0 if there is none."""
        return float(self.frequency.max(initial=0.0))

    @property
    def sharpest(self) -> float:
        """The frequency with the least damping."""
        return float(self.frequency[np.argmin(self.damping)])


def poles_near_axis(A: Operator, lowest: float, highest: float) -> tuple[Array, float]:
    """Return the zeros of det A between two frequencies near the upper axis, and the angle of the sector searched."""
    # To the left of the axis a dead time grows exponentially, and has endless chains of poles.
    angle = min(_SECTOR, 1 / (highest * A.delay.max(initial=0.0) + TINY))
    poles = [np.zeros(0, dtype=complex)]
    for _, block in diagonal_blocks(A):
        if not block.is_static:
            poles.append(_in_sector(HalfPlane(block), np.log(lowest), np.log(highest), angle))
    return np.concatenate(poles), angle * min(_STRETCHES)


@np.errstate(all="ignore")
def _in_sector(determinant: HalfPlane, low: float, high: float, angle: float) -> Array:
    for stretch in _STRETCHES:
        along = np.linspace(low + np.log(stretch), high + np.log(stretch), 9)
        right, left = along + 1j * (np.pi / 2 - angle * stretch), along[::-1] + 1j * (np.pi / 2 + angle * stretch)
        try:
            boundary: Path | None = trace(determinant, np.concatenate([right, left, right[:1]]), strict=False)
        except TooHard:
            break
        if boundary is not None:
            poles = locate(determinant, boundary)
            return poles[poles.imag > 0]
    raise Unresolved(f"its modes below {np.exp(high):.3g} rad per time unit could not be located")
