"""Find the times at which a continuous step response has its figures, by branch and bound.

Between two samples the response is bounded by the curvature of its smooth part and
the envelope of its modes. An interval is split while those bounds leave room for a
higher peak, an earlier rise or a later exit from the band than the samples show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._operator.inversion.ringing import envelopes
from .._operator.inversion.step_curve import StepCurve
from .._support.arrays import TINY, Array
from .._support.progress import report

NOISE = 1e-9  # a share of the final value that is the error of the response, not an overshoot or an undershoot

_SECTIONS = 8
_AT_ONCE = 128  # intervals for each figure in one round; the best candidates go first and rule out most others
_MOST_ROUNDS = 300
_TIME_PRECISION, _PEAK_PRECISION = 1e-12, 1e-8  # shares of the time; a peak is too flat to be placed any better
_EQUAL_PEAKS = 2 * NOISE
_LEVEL, _SHORTEST_LEVEL = 0.9, 1e-4  # shares of the top of a peak, and of its time
_RESOLVED = 0.1  # radians of a mode between samples
_FLAT = 1e-13  # an interval over which the response changes by less has only rounding left to show
_DECAYED = 25.0  # in time constants of a mode
_PER_E_FOLD = 12


@dataclass(frozen=True)
class Levels:
    """What the figures of one response refer to: its final value, and shares of that."""

    final: float
    band: float
    rise: Array


@dataclass(frozen=True)
class Samples:
    """A response at increasing times. `doubt` says why its figures are not assured, if they are not.

    A response that is known to leave its band after the last sample has `settles` false.
    """

    times: Array
    values: Array
    doubt: str = ""
    settles: bool = True


@np.errstate(under="ignore")
def search(curve: StepCurve, levels: Levels, to_the_end: bool) -> Samples:
    """Return samples that show every figure. Unless they stop at the curve's end, they go on while its modes last."""
    times = curve.resolving_times()
    decays = [mode.delay - _DECAYED / mode.pole.real for mode in curve.modes if mode.pole.real]
    if not to_the_end and (last := max(decays, default=0.0)) > curve.end:
        times = np.union1d(times, np.geomspace(curve.end, last, int(_PER_E_FOLD * np.log(last / curve.end)) + 2))
    smooth, values = curve.parts(times)
    # Undamped modes that leave the band do so for ever, and no last exit is to be found.
    lasting = sum(size[0] for pole, size in envelopes(curve.modes, times[-1:]).items() if not pole.real)
    never_settles = not to_the_end and lasting > levels.band * abs(levels.final) > 0
    doubt = "it has so many peaks of nearly one height that not all were examined"
    for _ in range(_MOST_ROUNDS):
        report("closing in on the figures")
        low, high = _bounds(curve, times, smooth, values)
        split = _undecided(times, values, low, high, levels, curve, not never_settles)
        if not split.size:
            doubt = ""
            break
        new = (times[split, None] + np.diff(times)[split, None] * np.arange(1, _SECTIONS) / _SECTIONS).ravel()
        places, (more_smooth, more_values) = np.repeat(split + 1, _SECTIONS - 1), curve.parts(new)
        times = np.insert(times, places, new)
        smooth, values = np.insert(smooth, places, more_smooth), np.insert(values, places, more_values)
    return Samples(times, values, doubt, settles=not never_settles)


def first_peak(times: Array, values: Array) -> int:
    """Return where the modulus is largest: at the first of equal peaks, or at the start of a level stretch."""
    below = 1 - np.abs(values) / (np.abs(values).max() + TINY)
    first = int(np.argmax(~(below > _EQUAL_PEAKS)))
    top = slice(first, first + max(int(np.argmax(np.append(below[first:] > _EQUAL_PEAKS, True))), 1))
    level = times[top][below[top] <= below[top].min() + _EQUAL_PEAKS / 20]
    # At a twentieth of the depth a parabola has a quarter of the width, and a level stretch has nearly all of it.
    if not level.size or np.ptp(level) >= _LEVEL * np.ptp(times[top]) > _SHORTEST_LEVEL * times[first]:
        return first
    return first + int(np.argmin(below[top]))


def _bounds(curve: StepCurve, times: Array, smooth: Array, values: Array) -> tuple[Array, Array]:
    """Return the least and the largest value that the response can have in each interval."""
    widths, slack = np.diff(times), _off_chord(curve, times, smooth)
    envelope, off_chord, fastest = np.zeros(widths.size), slack.copy(), np.zeros(widths.size)
    for pole, size in envelopes(curve.modes, times[:-1]).items():
        envelope += size
        off_chord += size * np.minimum((abs(pole) * widths) ** 2 / 8, 2.0)
        fastest = np.maximum(fastest, abs(pole) * (size > 0))
    if curve.modes:
        # Where the samples resolve the modes, these may be seen to cancel the smooth part's curvature.
        resolved = fastest * maximum_filter1d(widths, 3) < _RESOLVED
        off_chord[resolved] = np.minimum(off_chord, _off_chord(curve, times, values))[resolved]

    def highest(sign: int) -> Array:
        by_envelope = np.maximum(sign * smooth[:-1], sign * smooth[1:]) + slack + envelope
        return np.minimum(by_envelope, np.maximum(sign * values[:-1], sign * values[1:]) + off_chord)

    return -highest(-1), highest(1)


def _off_chord(curve: StepCurve, times: Array, values: Array) -> Array:
    """Return twice the distance by which the parabolas through the samples leave each chord."""
    widths = np.diff(times)
    bends = np.pad(np.abs(np.diff(np.diff(values) / widths)) / (widths[:-1] + widths[1:]), 1)
    # At a dead time the response may jump or have a corner, which says nothing of its curvature on either side.
    arrivals = np.searchsorted(times, curve.arrivals)
    bends[arrivals] = 0.0
    if curve.clearance:
        bends[arrivals - 1] = 0.0
    return np.maximum(bends[:-1], bends[1:]) * widths**2 / 2


def _undecided(
    times: Array, values: Array, low: Array, high: Array, levels: Levels, curve: StepCurve, settles: bool
) -> Array:
    """Return the intervals that could still change a figure."""
    scale, finest = levels.final or curve.size, curve.finest
    values, low, high = values / scale, np.minimum(low / scale, high / scale), np.maximum(low / scale, high / scale)
    widths, index = np.diff(times), np.arange(times.size - 1)
    wide = widths > _TIME_PRECISION * np.maximum(times[1:], finest)

    def most_promising(excess: Array) -> Array:
        found = np.flatnonzero(wide & (excess > NOISE))
        return found[np.argsort(-excess[found], kind="stable")[:_AT_ONCE]]

    chosen = [most_promising(high - values.max()), most_promising(values.min() - low)]
    # PeakTime is that of the first of equal peaks.
    peak, as_high = first_peak(times, values), np.maximum(high, -low) >= np.abs(values).max() * (1 - NOISE)
    earlier = as_high & (index < np.argmax(np.abs(values) >= np.abs(values).max() * (1 - _EQUAL_PEAKS)) - 1)
    coarse = wide & (widths > _PEAK_PRECISION * times[1:])
    chosen.append(np.flatnonzero(coarse & (earlier | (index == peak - 1) | (index == peak)))[:_AT_ONCE])
    if levels.final:
        wide &= high - low > _FLAT
        # Within its noise of 0 or of its final value, a response counts as being there.
        for level in levels.rise - NOISE * np.isin(levels.rise, (0, 1)):
            reached = np.argmax(np.append(values >= level, True))
            chosen.append(np.flatnonzero(wide & (high >= level) & (index < reached))[:_AT_ONCE])
        # SettlingMin is the least value after the rise.
        chosen.append(most_promising((values[reached:].min(initial=1.0) - low) * (index >= reached)))
        if settles:
            last_exit = np.flatnonzero(np.abs(values - 1) >= levels.band).max(initial=0)
            leaves = np.maximum(high - 1, 1 - low) >= levels.band
            chosen.append(np.flatnonzero(wide & leaves & (index >= last_exit))[-_AT_ONCE:])
    return np.unique(np.concatenate(chosen))
