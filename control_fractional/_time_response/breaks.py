"""Locate the jumps and kinks of a function of time, by zooming in on its largest sixth difference.

When the step is halved, that difference stays as it is at a jump, and it shrinks
by 2^k at a jump of the k-th derivative. For a smooth function it shrinks by 64.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from .._support.arrays import EPS, Array

Sampler: TypeAlias = Callable[[Array], Array]

_ORDER = 6
_SMOOTH = 1200.0  # in two halvings a smooth function's difference shrinks by 4096, and a break's by 1024 at most
_NOISE = 40 * EPS  # what rounding leaves in a sixth difference
_FEWEST_HALVINGS = 3  # fewer do not tell a break from a smooth function
_AT_AN_END = 7  # a zoom that still touches an end of its panel after so many halvings has found that end
_NEAR = 1.5  # in steps: how far a break can be from the middle of the largest difference
_FINEST_STEP = 4  # in units of the last place of time
_SPARE_DIGITS = 2  # a round number is taken for a break's time only if it has so many digits fewer than were found


@dataclass(frozen=True)
class Breaks:
    """Increasing times at which a function is not smooth, each known to within its margin.

    Floating point resolves times near zero without end, so those below `shortest` count as that large.
    """

    times: Array
    margins: Array
    shortest: float

    @classmethod
    def at_ends(cls, times: Array, knots: Array) -> Self:
        """Return the two ends of a run, and those of some known knots that lie between them."""
        ends = np.unique(np.clip(np.append(times[[0, -1]], knots), times[0], times[-1]))
        shortest = float(np.diff(times).min())
        return cls(ends, 2 * _FINEST_STEP * np.spacing(np.maximum(np.abs(ends), shortest)), shortest)

    def resolution(self, times: Array) -> Array:
        """Return the unit of the last place of these times."""
        return np.spacing(np.maximum(np.abs(times), self.shortest))

    def margin_at(self, times: Array) -> Array:
        """Return the margins of the times that are breaks, and zero for the others."""
        index = np.searchsorted(self.times, times)
        return np.where(self.times[index] == times, self.margins[index], 0.0)

    def shifted(self, shifts: Array) -> Self:
        """Move the inner breaks whose shifts are within their margins, and return the same object if none is."""
        room = np.pad(np.minimum(np.diff(self.times)[:-1], np.diff(self.times)[1:]) / 2, 1)
        allowed = (np.abs(shifts) > self.resolution(self.times)) & (np.abs(shifts) < np.minimum(self.margins, room))
        return replace(self, times=self.times + shifts * allowed) if allowed.any() else self

    def joined(self, times: Array, margins: Array) -> Self:
        """Return these breaks and some more."""
        times, margins = np.append(self.times, times), np.append(self.margins, margins)
        rank = np.argsort(times)
        return replace(self, times=times[rank], margins=margins[rank])


def locate_breaks(
    sample: Sampler, starts: Array, ends: Array, scale: float, known: Breaks, likely: Array
) -> tuple[Array, Array]:
    """Return the time and the margin of one break in each panel, or NaN. `likely` has the times to prefer."""
    places, steps = np.full((2, starts.size), np.nan)
    is_jump, active = np.zeros(starts.size, dtype=bool), np.flatnonzero(starts < ends)
    times = np.linspace(starts[active], ends[active], 2 * _ORDER + 1, axis=1)
    values, earlier, halvings = sample(times), np.zeros((2, active.size)), 0
    while active.size:
        step = (times[:, -1] - times[:, 0]) / (2 * _ORDER)
        differences = np.abs(np.diff(values, _ORDER, axis=1))
        largest = differences.max(axis=1)
        drift = np.median(np.abs(np.diff(values, axis=1)), axis=1) * np.abs(times[:, _ORDER]) / step
        window = differences.argmax(axis=1)[:, None] + np.arange(_ORDER + 1)
        times, values = np.take_along_axis(times, window, axis=1), np.take_along_axis(values, window, axis=1)

        faded = largest <= _NOISE * (scale + drift)
        if halvings >= _FEWEST_HALVINGS:
            places[active[~faded]], steps[active[~faded]] = times[~faded, _ORDER // 2], step[~faded]
        at_an_end = (halvings >= _AT_AN_END) & ((times[:, 0] == starts[active]) | (times[:, -1] == ends[active]))
        no_break = at_an_end | (earlier[0] > _SMOOTH * np.maximum(largest, _NOISE * (scale + drift)))
        places[active[no_break]] = np.nan
        jump = ~(faded | no_break) & (step <= _FINEST_STEP * known.resolution(times[:, 0]))
        if jump.any():
            places[active[jump]], is_jump[active[jump]] = _after_the_jump(sample, times[jump], values[jump]), True
            steps[active[jump]] = _FINEST_STEP * known.resolution(times[jump, 0])

        going = ~(faded | no_break | jump)
        active, times, values = active[going], times[going], values[going]
        earlier, halvings = np.array([earlier[1], largest])[:, going], halvings + 1
        middles, between = (times[:, :-1] + times[:, 1:]) / 2, np.arange(1, _ORDER + 1)
        times, values = np.insert(times, between, middles, axis=1), np.insert(values, between, sample(middles), axis=1)
    blurred = ~is_jump & ~np.isnan(places)
    places[blurred] = _likeliest(places[blurred], _NEAR * steps[blurred], likely)
    return places, 2 * _NEAR * steps


def _after_the_jump(sample: Sampler, times: Array, values: Array) -> Array:
    """Return the first time that has the new value, by bisection of the largest rise in each row."""
    rows, first = np.arange(len(times)), np.abs(np.diff(values, axis=1)).argmax(axis=1)
    before, after = times[rows, first], times[rows, first + 1]
    old, new = values[rows, first], values[rows, first + 1]
    for _ in range(_FINEST_STEP):
        middle = (before + after) / 2
        found = sample(middle)
        has_jumped = np.abs(found - new) <= np.abs(found - old)
        before, after = np.where(has_jumped, before, middle), np.where(has_jumped, middle, after)
    return after


def _likeliest(places: Array, margins: Array, likely: Array) -> Array:
    """Move each place, within its margin, to one of the `likely` times or else to a round number.

    Rounding blurs a kink, and most are at such a time, where a derivative must be read from the proper side.
    """
    per_unit = 10.0 ** (np.floor(-np.log10(margins)) - _SPARE_DIGITS)
    rounded = np.round(places * per_unit) / per_unit
    nearest = likely[np.searchsorted((likely[:-1] + likely[1:]) / 2, places)]
    choices = [nearest, rounded]
    return np.select([np.abs(choice - places) <= margins for choice in choices], choices, places)
