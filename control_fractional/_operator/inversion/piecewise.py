"""An input that is a polynomial on each of some panels, and how it drives one band of frequency.

A panel that is slow beside the band is integrated by parts. All that is left of it
are the jumps of its value and derivatives at its two ends, each of which drives a
repeated integral of the band's pulse. Any other panel is integrated by Gauss's rule.

Where two panels of one smooth function meet, the jumps are only the error of the
fit. An improper system would amplify them without limit, so the high bands leave them out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial, gamma, roots_legendre

from ..._support.arrays import EPS, TINY, Array

TERMS = 24  # the Chebyshev coefficients of a panel
_SLOW = 20.0  # a cutoff this many times a panel's rate is above that rate wherever the band's window is open
_PHASE_PER_CUTOFF = 0.85  # the window closes at 1.7 cutoffs, and Gauss's rule sees half a panel each way
_SPARE_DEGREES = 12  # Gauss's rule is exact to this many degrees more than the integrand needs
_ERROR_MARGIN = 4.0  # a jump must be this many times the errors of both fits to count as real
_SAMPLE_ROUNDING = 8 * EPS  # a sample has been through a few operations
_VISIBLE = 1e-10  # of the signal: well above the rounding that blurs the time of a kink
_NARROW = 1e-4  # of the shortest step: panels that are narrower close in on one corner
_SMOOTHER = 3  # the continuation keeps so many derivatives more than the system takes


@dataclass(frozen=True)
class Corners:
    """At each of the `times` the input gains a term size · t^power / Γ(power + 1). A jump has the power 0."""

    times: Array
    powers: Array
    sizes: Array


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A signal that is zero outside its `edges`, and a Chebyshev series between each two.

    `coefficients` is (panels, TERMS), and `errors` is how far each series may be
    from the true signal. `last` is the value at the last edge, where it may jump.
    """

    edges: Array
    coefficients: Array
    errors: Array
    last: float

    @classmethod
    def line(cls, end: float, first: float, last: float) -> Piecewise:
        """Return the straight line from time 0 to `end`."""
        coefficients = np.zeros((1, TERMS))
        coefficients[0, :2] = (last + first) / 2, (last - first) / 2
        return cls(np.array([0.0, end]), coefficients, np.array([EPS * max(abs(first), abs(last))]), last)

    @cached_property
    def halves(self) -> Array:
        """Half the width of each panel."""
        return np.diff(self.edges) / 2

    @cached_property
    def sizes(self) -> Array:
        """A bound on the modulus in each panel."""
        return np.abs(self.coefficients).sum(axis=1)

    def derivative(self, times: Array, order: int = 0) -> Array:
        """Return a derivative of the polynomials, from the left at an edge."""
        panel = np.searchsorted(self.edges, times) - 1
        inside = (panel >= 0) & (panel < self.halves.size)
        panel, result = panel[inside], np.zeros(times.size)
        places = (times[inside] - self.edges[panel]) / self.halves[panel] - 1
        series = chebyshev.chebder(self.coefficients, order, axis=1)
        result[inside] = series_at(series, panel, places) / self.halves[panel] ** order
        return result

    def continued(self, degree: float) -> Piecewise:
        """Add a panel that carries the signal on smoothly, for a system that grows like s^degree.

        A band's pulse begins before its time, so the last time must not see the signal end.
        """
        orders = np.arange(min(int(np.ceil(degree)) + _SMOOTHER + 1, TERMS))
        taylor = self._at_ends[1][-1, orders] / factorial(orders)
        # The new panel is as long as it can be without outgrowing the signal. Its width is counted in `halves[-1]`.
        growth = (np.abs(taylor[1:]) / (self.sizes.max() + TINY)) ** (1 / orders[1:])
        width = 1 / max(growth.max(), self.halves[-1] / self.edges[-1])
        if abs(self.last - taylor[0]) > TERMS * _ERROR_MARGIN * self.errors[-1]:
            taylor[0] = self.last
        powers = np.polynomial.Polynomial(taylor * width**orders)
        series = powers.convert(domain=[0, 1], kind=np.polynomial.Chebyshev).coef
        return Piecewise(
            np.append(self.edges, self.edges[-1] + width * self.halves[-1]),
            np.vstack([self.coefficients, np.pad(series, (0, TERMS - series.size))]),
            np.append(self.errors, EPS * np.abs(series).sum()),
            0.0,
        )

    def slow_panels(self, cutoff: float) -> Array:
        """Tell which panels a band integrates by parts."""
        return _SLOW * self._rates <= cutoff

    def impulses(self, panels: Array, cutoff: float, sigma: float) -> tuple[Array, Array]:
        """Return the times and the areas of impulses that act on a band as the chosen panels do."""
        chosen = np.flatnonzero(panels & (self.sizes > 0))
        phases = (2 * _PHASE_PER_CUTOFF * cutoff + sigma) * self.halves[chosen]
        # e^(iφx) is a polynomial of the degree φ + 8 φ^(1/3), to rounding. Few different rules are cheaper than many.
        counts = 8 * np.ceil((TERMS + phases + 8 * np.cbrt(phases) + _SPARE_DEGREES) / 16).astype(int)
        times, areas = [np.zeros(0)], [np.zeros(0)]
        for count in np.unique(counts).tolist():
            group = chosen[counts == count]
            nodes, weighted_terms = _gauss_rule(count)
            times.append((self.edges[group, None] + self.halves[group, None] * (nodes + 1)).ravel())
            areas.append((self.halves[group, None] * (self.coefficients[group] @ weighted_terms)).ravel())
        rank = np.argsort(np.concatenate(times))
        return np.concatenate(times)[rank], np.concatenate(areas)[rank]

    def jumps(self, panels: Array, frequency: float, degree: float) -> Array:
        """Return the jump of the chosen panels' k-th derivative over frequency^k, as (edges, k).

        Jumps that cannot show in a system that grows like s^degree are zero.
        """
        jumps = self._scaled_jumps(panels, frequency)
        within = np.pad(panels, 1, constant_values=True)
        from_the_fit = (self._edge_jumps[0] == 0) & (within[:-1] & within[1:])[:, None]
        amplification = max(frequency * self.edges[-1], 1.0) ** degree
        shown = np.abs(jumps) * np.where(from_the_fit, 1.0, amplification)
        errors = np.pad(self.errors, 1)
        return np.where(shown > _ERROR_MARGIN * (errors[:-1] + errors[1:])[:, None], jumps, 0.0)

    @np.errstate(all="ignore")
    def kink_times(self, run: Array) -> Array:
        """Return where the slope jumps but the signal does not, between the first and the last time of a run."""
        corners = self.corners(run)
        found = np.setdiff1d(corners.times[corners.powers == 1], corners.times[corners.powers < 1])
        return found[(found > run[0]) & (found < run[-1])]

    def corners(self, run: Array) -> Corners:
        """Return where the signal is not smooth. Panels far narrower than a run's steps close in on a power like √t."""
        narrow = _NARROW * np.diff(run).min()
        edge, order = np.nonzero(self._edge_jumps[0] * (np.arange(TERMS) >= self._corner_orders[:, None]))
        sizes = self._scaled_jumps(np.ones(self.halves.size, dtype=bool), 1.0)[edge, order]
        is_narrow = np.pad(2 * self.halves < narrow, 1)
        before, after = is_narrow[:-1], is_narrow[1:]
        plain = ~(before | after)[edge]
        # A run of narrow panels has one corner, at its narrowest panel. Its power shows in the rise that follows.
        runs = zip(np.flatnonzero(after & ~before), np.flatnonzero(before & ~after), strict=True)
        times = self.edges[[first + np.argmin(self.halves[first:last]) for first, last in runs]]
        near, far = (self.derivative(times + k * narrow) - self.derivative(times) for k in (1, 2))
        powers = np.log2(far / near)
        found = np.isfinite(powers)
        return Corners(
            np.append(self.edges[edge][plain], times[found]),
            np.append(order[plain], powers[found]),
            np.append(sizes[plain], (near * gamma(powers + 1) / narrow**powers)[found]),
        )

    def misplacements(self) -> Array:
        """Return how far after each edge its two polynomials touch, which is where a kink truly is."""
        (jumps, units), orders = self._edge_jumps, self._corner_orders
        own, lower = (jumps[np.arange(units.size), k] for k in (orders, orders - 1))
        return np.divide(-lower * units, own, out=np.zeros(units.size), where=(orders > 0) & (own != 0))

    @cached_property
    def _at_ends(self) -> tuple[Array, Array]:
        """All derivatives at the left and the right end of each panel, with half its width as the unit of time."""
        table, signs = _derivatives_at_one(TERMS), (-1.0) ** np.arange(TERMS)
        return (self.coefficients * signs) @ table * signs, self.coefficients @ table

    @cached_property
    def _rates(self) -> Array:
        """For each panel, the least ν such that its k-th derivative is at most ν^k times its size."""
        relative = np.abs(self._at_ends).max(axis=0)[:, 1:] / (self.sizes[:, None] + TINY)
        return (relative ** (1 / np.arange(1, TERMS))).max(axis=1) / self.halves

    def _scaled_jumps(self, panels: Array, frequency: float) -> Array:
        scales = (frequency * self.halves[:, None]) ** -np.arange(TERMS, dtype=float)
        left, right = (np.where(panels[:, None] & (ends != 0), ends * scales, 0.0) for ends in self._at_ends)
        return np.pad(left, ((0, 1), (0, 0))) - np.pad(right, ((1, 0), (0, 0)))

    @cached_property
    def _edge_jumps(self) -> tuple[Array, Array]:
        """The jumps as (edges, k), with zeros for those that the errors of the two fits could cause, and their units.

        The narrower of an edge's two panels sets its unit of time, so that no power overflows.
        """
        halves, errors = np.pad(self.halves, 1, mode="edge"), np.pad(self.errors, 1)[:, None]
        units = np.minimum(halves[:-1], halves[1:])
        before, after = ((units / side)[:, None] ** np.arange(TERMS) for side in (halves[:-1], halves[1:]))
        left, right = self._at_ends
        jumps = np.pad(left, ((0, 1), (0, 0))) * after - np.pad(right, ((1, 0), (0, 0))) * before
        # By Markov's inequality no polynomial of the same size has larger derivatives than Chebyshev's.
        noise = (errors[:-1] * before + errors[1:] * after) * _derivatives_at_one(TERMS + 1)[-1, :TERMS]
        return np.where(np.abs(jumps) > _ERROR_MARGIN * noise, jumps, 0.0), units

    @cached_property
    @np.errstate(all="ignore")
    def _corner_orders(self) -> Array:
        """For each edge, the derivative whose jump is the first to show in the signal.

        Those of lower derivatives are too faint to count. They come from an edge that is slightly misplaced.
        """
        terms = np.abs(self._edge_jumps[0]) / factorial(np.arange(TERMS)) / (_VISIBLE * self.sizes.max())
        rates = terms[:, 1:] ** (1 / np.arange(1, TERMS))
        return np.where(terms[:, 0] > 1, 0, 1 + rates.argmax(axis=1))


def kinks(times: Array, samples: Array) -> Array:
    """Tell which of the inner (time, channels) samples leave the line through their neighbours, beyond rounding."""
    gaps = np.diff(times)[:, None]
    slopes = np.diff(samples, axis=0) / gaps
    rounding = _SAMPLE_ROUNDING * (np.abs(samples).max(axis=0) + np.abs(slopes) * np.abs(times).max()) / gaps
    return np.abs(np.diff(slopes, axis=0)) > rounding[:-1] + rounding[1:]


def series_at(coefficients: Array, panels: Array, places: Array) -> Array:
    """Return the Chebyshev series of `panels` at `places` in [−1, 1], by Clenshaw's rule.

    NumPy's `chebval` would need a copy of all the coefficients for each place.
    """
    later, latest = np.zeros((2, places.size))
    for column in coefficients.T[:0:-1]:
        later, latest = column[panels] + 2 * places * later - latest, later
    return coefficients[panels, 0] + places * later - latest


@cache
def _derivatives_at_one(count: int) -> Array:
    """Return the k-th derivative of the n-th Chebyshev polynomial at 1, as (n, k)."""
    n, k = np.arange(count)[:, None], np.arange(count - 1)
    return np.column_stack([np.ones(count), np.cumprod((n**2 - k**2) / (2 * k + 1), axis=1)])


@cache
def _gauss_rule(count: int) -> tuple[Array, Array]:
    """Return Gauss's nodes, and each Chebyshev polynomial there times the weights."""
    nodes, weights = roots_legendre(count)
    return nodes, chebyshev.chebvander(nodes, TERMS - 1).T * weights
