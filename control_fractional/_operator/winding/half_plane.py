"""det P(s) on the right half-plane, which λ = log s maps onto the same strip as the disc."""

from contextlib import suppress

import numpy as np
from scipy.special import factorial

from ..._support.arrays import EPS, Array, inverse, is_singular
from ..asymptotics import SAME_ORDER, Irregular, growth, matching
from ..operator import Operator
from ..weights import weights
from .strip import TAYLOR_TERMS, UNDERFLOW, Determinant, log_change

# Beyond this the highest power of s nears the end of floating point.
_LOG_RANGE = 600
_NEAR_TIE = 0.2  # a term of so much higher order wins within a few decades


class HalfPlane(Determinant):
    """Evaluates log det P(s) for P(s) = Σ M_i e^(−s τ_i) s^a_i, and bounds how far it can move."""

    ends = "s = 0", "infinity"

    @property
    def reach(self) -> float:
        """The largest Re λ that can be evaluated."""
        return _LOG_RANGE / float(self.operator.order.max(initial=1.0))

    def poles(self, points: Array) -> Array:
        """Return s."""
        return np.exp(points)

    def turning(self, centres: Array, halves: Array) -> Array:
        """Bound the angle by which the longest delay turns over ±halves."""
        return self.operator.delay.max() * np.exp(centres.real) * np.expm1(np.abs(halves))

    def _factors(self, points: Array) -> tuple[Array, Array]:
        operator, column = self.operator, points[:, None]
        factors = operator.factors_in_s(points)
        exponent = np.abs(column) * operator.order + np.exp(column.real) * operator.delay * (1 + np.abs(column))
        return factors, (EPS * (4 + exponent) + self._doubt) * np.abs(factors) + UNDERFLOW

    def _slopes(self, point: complex) -> Array:
        return (self.operator.order - self.operator.delay * np.exp(point)) * self._factors(np.array([point]))[0][0]

    def _change(self, centres: Array, halves: Array) -> Array:
        order, delay, s = self.operator.order, self.operator.delay, np.exp(centres)[:, None]
        turn = delay * np.abs(s) * np.expm1(np.abs(halves))[:, None]
        largest = np.exp(np.minimum(turn - delay * s.real, 0))
        size, spread = centres.real[:, None] * order, np.abs(halves)[:, None] * order
        return largest * (np.exp(size + spread) * -np.expm1(-spread) + np.exp(size) * np.minimum(turn, 2))

    def _series(self, centre: complex, half: complex) -> tuple[Array, Array, Array, float] | None:
        order, delay, s = self.operator.order, self.operator.delay, np.exp(centre)
        step, radius = abs(s) * np.expm1(abs(half)), min(abs(s), 4 / max(delay.max(), UNDERFLOW))
        if not step < radius / 2:
            return None
        powers = np.arange(TAYLOR_TERMS + 1)[:, None]
        of_power = np.exp(centre * order) * weights(order, powers) * (step / s) ** powers
        of_delay = np.exp(-delay * s) * (delay * step) ** powers / factorial(powers)
        peak = np.exp(delay * (radius - s.real)) * (abs(s) + radius) ** order
        endless = self.operator.fractional | (order > TAYLOR_TERMS) | (delay > 0)
        return of_power, of_delay, endless * peak, step / radius

    def on_far_caps(self, edges: Array) -> tuple[Array, Array]:
        """Beyond a radius the leading terms outweigh all others, if any radius is so large."""
        clear = np.zeros(edges.size, dtype=bool)
        with suppress(Irregular):
            clear |= _outweighs(self.operator, edges, None)
            untied = _without_near_ties(self.operator)
            if np.count_nonzero(untied.gains) < np.count_nonzero(self.operator.gains):
                clear |= _outweighs(untied, edges, matching(self.operator))
        return clear, np.zeros(edges.size, dtype=bool)


def _outweighs(operator: Operator, edges: Array, matched: Array | None) -> Array:
    """Tell beyond which radii the leading terms, or those of them in the `matched` entries, outweigh the others."""
    gaps = growth(operator).gaps(operator)
    leads = (gaps < SAME_ORDER) & (operator.delay == 0)
    if matched is not None:
        leads &= matched[operator.source] == np.arange(operator.nrows)[:, None]
    top = operator.collect(operator.gains * leads)
    if is_singular(top, np.abs(top)):
        raise Irregular
    shrinking = np.exp(np.minimum(-edges[:, None, None] * np.clip(gaps, 0, _LOG_RANGE), _LOG_RANGE))
    return np.isfinite(log_change(np.abs(inverse(top)) @ operator.collect(np.abs(operator.gains) * ~leads * shrinking)))


def _without_near_ties(operator: Operator) -> Operator:
    """Replace the highest terms of each matched entry by the lowest of them, if they are close and of one sign.

    One of two such terms outweighs the other only at an absurd radius. But
    their phases are close too, so their sum is nearly as large as either.
    """
    gains = operator.gains.copy()
    for column, row in enumerate(matching(operator)):
        own = np.flatnonzero((operator.source == column) & (operator.delay == 0) & (gains[row] != 0))[::-1]
        close = (operator.order[own] > operator.order[own[0]] - _NEAR_TIE) & (gains[row, own] * gains[row, own[0]] > 0)
        tied = own[np.logical_and.accumulate(close)]
        gains[row, tied[:-1]] = 0.0
        gains[row, tied[-1]] *= np.cos(_NEAR_TIE * np.pi / 4)
    return Operator.of(gains, operator.source, operator.order, operator.delay, operator.ncolumns)
