"""Follow a function of time with piecewise polynomials.

A panel is interpolated at Chebyshev points, and split until its series has
converged to rounding and agrees with every probe. Jumps and kinks are located
first, so that they become edges and the panels between them can be wide. That
matters to a system that differentiates its input, since a narrow panel's
derivatives are mostly rounding.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline, PPoly

from .._operator.inversion.piecewise import TERMS, Piecewise, kinks, series_at
from .._support import checks
from .._support.arrays import EPS, Array
from .._support.progress import report
from .breaks import Breaks, Sampler, locate_breaks
from .panels import Series, find_ripples, interpolate

_PROBES = 2**14  # a pulse is seen if it is wider than the run over this number
_MOST_CALLS = 2**22  # a few seconds of a simple function
_MANY_KINKS = 500  # a table with more kinks is too slow to follow, so it counts as samples even if it has some noise
_STRAIGHT = 1e-3  # of its second differences: how far a broken line may leave its chords

_ROUNDING = 4 * EPS  # of a series, as a share of the values
_NOISY = 2e-7  # a function may have noise of its own up to this share, as one in single precision has
_ABOVE_ROUNDING = 4.0  # a tail must be so many times the rounding for a closer look to tell a ripple from it
_FAINT = 1e-12  # where a function is below this share of its peak, its relative accuracy is given up
_FLAT = 0.25  # a series whose tail shrinks by less than this has reached its noise
_MISFIT = 50.0  # noise at one point can be this many times a coefficient of its series
_NARROWEST = 64  # in units of the last place of time: a narrower panel has too few different times in it

# The nodes of a panel, and where it is split. Users put jumps at the middle of a run, so the split avoids it.
_FIRST_WAY, _SECOND_WAY = (32, 0.5 - 1 / (10 * np.pi)), (35, 0.5 + 1 / (7 * np.pi))


class _TooManyCalls(ValueError):
    """A function needs more of its values than are allowed."""


class FollowedFunction:
    """A function of time over a run, with one piecewise polynomial for each of its values.

    After `fit`, `ripples` has for each value the heights of the ripples that were left out, by their frequencies.
    """

    def __init__(self, name: str, function: Callable[[float], object], times: Array) -> None:
        self._name, self._function, self._times, self._calls = name, function, times, 0
        self._width = checks.real_array(f"{name}({times[0]:g})", function(float(times[0]))).size
        split = _FIRST_WAY[1]
        even = times[0] + (times[-1] - times[0]) * (np.arange(_PROBES) + split) / _PROBES
        self._probes = np.unique(np.concatenate([times, times[:-1] + split * np.diff(times), even]))
        self._values = self._evaluate(self._probes)
        self._scales = np.abs(self._values).max(axis=0)
        self._require_repeatable()
        # The knots of a spline can be too slight to be told from noise, and yet they shape its derivatives.
        knots = function.x if isinstance(function, PPoly) else function.t if isinstance(function, BSpline) else []
        self._breaks = [Breaks.at_ends(times, np.asarray(knots, dtype=float))] * self._width
        self._follows_ripples, self._has_followed_ripples = True, False
        self.ripples: list[dict[float, float]] = [{} for _ in range(self._width)]

    def is_broken_line(self) -> bool:
        """Tell whether it only interpolates a table at the run's times, which has at least one kink."""
        table = self._values[np.searchsorted(self._probes, self._times)]
        count = kinks(self._times, table).any(axis=1).sum()
        for samples, values, kinked in zip(table.T, self._values.T, kinks(self._times, table).T, strict=True):
            # A smooth function leaves its chords by an eighth of its second differences, however close the times are.
            bends = np.abs(np.diff(np.diff(samples) / np.diff(self._times)) * np.diff(self._times)[1:])[kinked]
            allowed = _STRAIGHT * np.median(bends) if bends.size and count > _MANY_KINKS else 0.0
            allowed = min(allowed, _NOISY * np.abs(samples).max()) + _ROUNDING * np.abs(samples).max()
            if np.abs(np.interp(self._probes, self._times, samples) - values).max() > allowed:
                return False
        return bool(count)

    def fit(self) -> list[Piecewise]:
        """Return the polynomials, with time counted from the start of the run."""
        breaks = list(self._breaks)
        try:
            return self._fit()
        except _TooManyCalls:
            if not self._has_followed_ripples:
                raise
        self._breaks, self._follows_ripples = breaks, False
        return self._fit()

    def _fit(self) -> list[Piecewise]:
        curves = []
        for channel in range(self._width):
            self._calls = 0
            curve, found = self._subdivide(channel, *_FIRST_WAY, search=True)
            if found.times.size > self._breaks[channel].times.size:
                self._breaks[channel], self._calls = found, 0
                curve = self._subdivide(channel, *_FIRST_WAY, search=False)[0]
                # The polynomials on its two sides place a kink far better than differences do.
                shifts = curve.misplacements()[np.searchsorted(curve.edges, found.times - self._times[0])]
                if (moved := found.shifted(shifts)) is not found:
                    self._breaks[channel], self._calls = moved, 0
                    curve = self._subdivide(channel, *_FIRST_WAY, search=False)[0]
            curves.append(curve)
        return curves

    def fit_again(self) -> list[Piecewise]:
        """Return polynomials through other points, which have other errors than those of `fit`."""
        curves = []
        for channel in range(self._width):
            self._calls = 0
            curves.append(self._subdivide(channel, *_SECOND_WAY, search=False)[0])
        return curves

    def _evaluate(self, times: Array) -> Array:
        """Return the values as (times, channels)."""
        function, listed = self._function, times.tolist()
        self._calls += times.size
        if isinstance(function, PPoly | BSpline):
            at_once = np.moveaxis(function(times), function.axis, 0)
            return checks.real_array(self._name, at_once).reshape(times.size, self._width)
        # A function may hand out the same array every time, so each one is copied.
        values = [value if isinstance(value := function(t), float) else np.array(value) for t in listed]
        try:
            return checks.real_array(self._name, values).reshape(times.size, self._width)
        except (TypeError, ValueError):
            # One by one, a bad value is named with its time, and a scalar stands for all channels.
            return np.array([checks.vector(f"{self._name}({t:g})", function(t), self._width) for t in listed])

    def _require_repeatable(self) -> None:
        some = slice(None, None, _PROBES // 16)
        if (np.abs(self._evaluate(self._probes[some]) - self._values[some]) > _NOISY * self._scales).any():
            raise ValueError(
                f"{self._name} gives different values for the same time, as a random function does, "
                "so it cannot be followed; pass its samples instead"
            )

    def _sampler(self, channel: int) -> Sampler:
        def sample(times: Array) -> Array:
            report(f"following {self._name} as a function of time")
            if self._calls + times.size > _MOST_CALLS:
                raise _TooManyCalls(
                    f"{self._name} has too many jumps, kinks or periods to be followed with {_MOST_CALLS:,} "
                    "of its values; pass its samples instead"
                )
            return self._evaluate(times.ravel())[:, channel].reshape(times.shape)

        return sample

    @np.errstate(under="ignore")
    def _subdivide(self, channel: int, nodes: int, split: float, search: bool) -> tuple[Piecewise, Breaks]:
        """Split the stretches between the known breaks until all fit, and `search` them for more breaks."""
        sample, breaks = self._sampler(channel), self._breaks[channel]
        starts, ends, parents = breaks.times[:-1], breaks.times[1:], np.full(breaks.times.size - 1, np.inf)
        done, self.ripples[channel] = [], {}
        while True:
            series = interpolate(sample, starts, ends, nodes)
            self._scales[channel] = scale = max(self._scales[channel], series.peaks.max())
            errors, fits, noisy = _converged(series, parents, scale)
            if noisy.any():
                fits[noisy] = self._may_leave_out(channel, starts[noisy], ends[noisy], series.tails[noisy], nodes)
            coefficients = _chopped(series.coefficients, errors)
            inner = starts + breaks.margin_at(starts), ends - breaks.margin_at(ends)
            fits &= self._agrees(channel, starts, ends, inner, coefficients, np.where(fits, errors, np.nan))
            narrowest = ~fits & (ends - starts <= _NARROWEST * breaks.resolution(ends))
            coefficients[narrowest, 1:], errors[narrowest] = 0.0, _ROUNDING * series.peaks[narrowest]
            fits |= narrowest
            done.append((starts[fits], coefficients[fits], errors[fits]))
            if fits.all():
                break
            starts, ends, parents = starts[~fits], ends[~fits], np.tile(series.tails[~fits], 2)
            cuts = starts + split * (ends - starts)
            if search:
                places, margins = locate_breaks(sample, inner[0][~fits], inner[1][~fits], scale, breaks, self._times)
                found = (starts < places) & (places < ends)
                cuts[found], breaks = places[found], breaks.joined(places[found], margins[found])
            starts, ends = np.append(starts, cuts), np.append(cuts, ends)
        starts, coefficients, errors = (np.concatenate(part) for part in zip(*done, strict=True))
        rank = np.argsort(starts)
        edges = np.append(starts[rank], self._times[-1]) - self._times[0]
        # Counted from the start of the run, the narrowest panels may have lost their width.
        wide = np.diff(edges) > 0
        last = float(self._values[-1, channel])
        return Piecewise(np.unique(edges), coefficients[rank[wide]], errors[rank[wide]], last), breaks

    def _may_leave_out(self, channel: int, starts: Array, ends: Array, tails: Array, nodes: int) -> Array:
        """Tell which panels are done although their tails do not shrink, and note the ripples among those tails."""
        # A panel that is narrow beside the step from one of the times to the next acts only by its area.
        # So a function may be very noisy for a moment, as (1 − cos t)/t² is near 0.
        steps = np.diff(self._times)[np.searchsorted(self._times, starts, side="right") - 1]
        weights = np.minimum((ends - starts) / steps, 1.0)
        scale, duration = self._scales[channel], self._times[-1] - self._times[0]
        is_done = weights * tails <= _NOISY * scale
        small = np.flatnonzero(is_done)
        ripples = find_ripples(self._sampler(channel), starts[small], ends[small], tails[small], nodes, duration, scale)
        if self._follows_ripples and ripples.can_be_followed.any():
            is_done[small[ripples.can_be_followed]], self._has_followed_ripples = False, True
        left, noted = is_done[small] & (ripples.frequencies > 0), self.ripples[channel]
        # A narrow panel's ripple may go on in its neighbours, so only a high one is weighed by its area.
        heights = np.minimum(ripples.heights, np.maximum(ripples.heights * weights[small], _NOISY * scale))
        for frequency, height in zip(ripples.frequencies[left].tolist(), heights[left].tolist(), strict=True):
            noted[frequency] = max(height, noted.get(frequency, 0.0))
        return is_done

    def _agrees(
        self, channel: int, starts: Array, ends: Array, inner: tuple[Array, Array], coefficients: Array, errors: Array
    ) -> Array:
        """Tell which series meet the function at the `inner` ends of their panels, and at the probes between those.

        Panels whose `errors` are NaN have failed already.
        """
        tested = np.flatnonzero(~np.isnan(errors) & (inner[0] < inner[1]))
        first, last = np.searchsorted(self._probes, inner[0][tested]), np.searchsorted(self._probes, inner[1][tested])
        counts = last - first
        probes = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
        limits = np.append(inner[0][tested], inner[1][tested])
        panels = np.concatenate([tested, tested, np.repeat(tested, counts)])
        times = np.append(limits, self._probes[probes])
        values = np.append(self._sampler(channel)(limits), self._values[probes, channel])
        places = 2 * (times - starts[panels]) / (ends - starts)[panels] - 1
        missed = np.abs(series_at(coefficients, panels, places) - values) > _MISFIT * errors[panels]
        return np.bincount(panels[missed], minlength=starts.size) == 0


def _converged(series: Series, parents: Array, scale: float) -> tuple[Array, Array, Array]:
    """Return each series' error, whether that is down to rounding, and whether it looks like noise above that.

    `parents` has the tails of the panels that were split into these: first all left halves, then all right ones.
    """
    tails = series.tails
    rounding = _ROUNDING * np.maximum(series.peaks, _FAINT * scale) + 2 * series.drifts
    # Where terms cancel, as in 1 − cos t, a small value has the rounding of a large one.
    flat = tails > _FLAT * np.abs(series.coefficients[:, TERMS * 2 // 3 : TERMS]).max(axis=1)
    cancelled = flat & (tails <= _ROUNDING * scale)
    # Noise is as large in both halves as in the whole, whereas a jump is in only one of them.
    noisy = flat & (np.minimum(tails, np.roll(tails, tails.size // 2)) > _FLAT * parents)
    errors = np.where(tails <= rounding / 2, rounding, 2 * tails)
    is_rounding = (tails <= rounding) | cancelled | (noisy & (tails <= _ABOVE_ROUNDING * rounding))
    return errors, is_rounding, noisy & ~is_rounding


def _chopped(coefficients: Array, errors: Array) -> Array:
    """Drop the last coefficients as far as they are noise, which derivatives would amplify."""
    significant = np.abs(coefficients[:, :TERMS]) > errors[:, None] / 2
    return coefficients[:, :TERMS] * np.logical_or.accumulate(significant[:, ::-1], axis=1)[:, ::-1]
