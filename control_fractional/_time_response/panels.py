"""Interpolate a function of time on panels, and tell whether what a series leaves out is noise or a ripple.

On a wide panel a small, fast ripple looks like the function's own rounding. On a panel
that is narrower than its period it is smooth, whereas rounding is as rough as before.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._operator.inversion.piecewise import TERMS
from .._support.arrays import EPS, Array
from .breaks import Sampler

_ZOOM, _ZOOMS = 16.0, 6  # each closer look is so much narrower, and the last spans 2e-10 of the run
_AFFORDABLE = 2**12  # a ripple can be followed if it is smooth on this many panels to the run
_SMOOTHED = 1 / 16  # a tail that shrinks to this share on a closer look was no noise
_OFF_CENTRE = 0.382  # where a panel is looked at, since functions are often special at the middle
_FEWEST_TIMES = 2**10  # a closer look must span so many units of the last place of time
_LAST_DIGITS = 1e-10  # stairs below this share of a function come from cancellation, as in 1 − cos t
_PEAK_OVER_TAIL = 4.0  # a ripple spreads over all coefficients of a series, so it is higher than any of them


@dataclass(frozen=True)
class Series:
    """The Chebyshev series of some panels. `drifts` is how much the rounding of time alone changes their values."""

    coefficients: Array
    peaks: Array
    drifts: Array
    is_constant: Array

    @property
    def tails(self) -> Array:
        """The largest coefficient of those that are not kept."""
        return np.abs(self.coefficients[:, TERMS:]).max(axis=1)


def interpolate(sample: Sampler, starts: Array, ends: Array, nodes: int) -> Series:
    """Return the series through the Chebyshev points of each panel."""
    shares = (1 + np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)) / 2
    values = sample(starts[:, None] + (ends - starts)[:, None] * shares)
    coefficients = fft.dct(values, axis=1) / nodes
    coefficients[:, 0] /= 2
    # The median is the slope beside a jump, not across it.
    rises = np.median(np.abs(np.diff(values, axis=1) / np.diff(shares)), axis=1)
    drifts = EPS * rises * (np.maximum(np.abs(starts), np.abs(ends)) / (ends - starts))
    return Series(coefficients, np.abs(values).max(axis=1), drifts, np.ptp(values, axis=1) == 0)


@dataclass(frozen=True)
class Ripples:
    """What the series of some panels leave out: its height, and a frequency that is no lower than its own.

    The frequency is 0 for rounding. `can_be_followed` tells where narrower panels would take the ripple in.
    """

    heights: Array
    frequencies: Array
    can_be_followed: Array


def find_ripples(
    sample: Sampler, starts: Array, ends: Array, tails: Array, nodes: int, duration: float, scale: float
) -> Ripples:
    """Look ever closer at panels whose `tails` seem to be noise, in a run of this `duration`."""
    places = starts + _OFF_CENTRE * (ends - starts)
    widths = np.minimum((ends - starts) / _ZOOM, duration / _AFFORDABLE)
    frequencies, can_be_followed = np.zeros(starts.size), np.zeros(starts.size, dtype=bool)
    rough = np.arange(starts.size)
    for zoom in range(_ZOOMS):
        rough = rough[widths[rough] > _FEWEST_TIMES * np.spacing(np.abs(places[rough]))]
        if not rough.size:
            break
        closer = interpolate(sample, places[rough], places[rough] + widths[rough], nodes)
        is_smooth = closer.tails < _SMOOTHED * tails[rough]
        is_rounding = closer.is_constant & (tails[rough] < _LAST_DIGITS * scale)
        found = rough[is_smooth & ~is_rounding]
        # A series follows a sine over about twice as many radians as it has terms.
        frequencies[found] = 2 * TERMS / widths[found]
        if zoom == 0:
            can_be_followed[rough] = is_smooth & ~closer.is_constant
        rough, widths = rough[~is_smooth], widths / _ZOOM
    return Ripples(_PEAK_OVER_TAIL * tails, frequencies, can_be_followed)
