"""Lightly damped modes, read from the peaks of a frequency response."""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array

_LIGHT = 0.2  # a mode with a higher damping ratio dies out within a few swings


class Resonance(NamedTuple):
    """A mode's frequency, its damping ratio, and the gain at its peak."""

    omega: float
    damping: float
    gain: float


def resonances(omega: Array, gains: Array) -> list[Resonance]:
    """Return the lightly damped modes from the slowest up, each with the damping of its half-power bandwidth."""
    found = []
    for top in 1 + np.flatnonzero((gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:])):
        half_power = gains[top] / np.sqrt(2)
        outside = np.flatnonzero(gains < half_power)
        below, above = outside[outside < top], outside[outside > top]
        if not (below.size and above.size) or gains[below[-1] : above[0]].max() > gains[top]:
            continue
        rising, falling = [below[-1], below[-1] + 1], [above[0], above[0] - 1]
        low, high = (np.interp(half_power, gains[flank], omega[flank]) for flank in (rising, falling))
        if (damping := (high - low) / (2 * omega[top])) < _LIGHT:
            found.append(Resonance(float(omega[top]), float(damping), float(gains[top])))
    return found
