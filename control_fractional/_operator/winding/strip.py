"""det P on the unit disc, in a coordinate that resolves its two real ends.

λ = log((1 − q)/(1 + q)) maps the closed disc onto the strip |Im λ| ≤ π/2. It
sends q = 1 to −∞, so the slow dynamics that crowd there are spread out evenly.

All tests rest on one fact. If |P(λ₀)⁻¹ (P(λ) − P(λ₀))| ≤ N entry by entry and
the spectral radius of N is below 1, then P(λ) is invertible and log det P
moves by at most −log det(I − N). The units of rows and columns drop out.
"""

import numpy as np
from scipy.linalg import qz, solve_triangular
from scipy.special import binom

from ..._support.arrays import EPS, Array, equilibrate
from ..operator import Operator
from ..weights import weights

TAYLOR_TERMS = 8
UNDERFLOW = 1e-280
_LOG_PRECISION = 24.0  # q is then within 1e-10 of −1
_VALUES_AT_ONCE = 2**19
# A coefficient of a loop has been through a few products, so a zero that hides a pole misses it by about this share.
_COEFFICIENT_ERROR = 4 * EPS


def to_disc(points: Array) -> tuple[Array, Array]:
    """Return q and log(1 − q)."""
    left = points.real < 0
    log_difference = np.log(2) + np.where(left, points, 0) - np.log1p(np.exp(np.where(left, points, -points)))
    return -np.tanh(points / 2), log_difference


_SMALLEST = 1e-300  # below this a step loses digits, and a division by it overflows


class Determinant:
    """Evaluates log det P, and bounds how far it can move.

    The bounds allow for rounding, and for a relative `doubt` in the terms of each column.
    """

    ends = "z = 1", "z = -1"

    def __init__(self, operator: Operator, doubt: Array | None = None) -> None:
        self.operator = _balanced(operator)
        self._absolute = self.operator.absolute()
        self._doubt = 0.0 if doubt is None else doubt[operator.source]

    @property
    def reach(self) -> float:
        """The largest Re λ that can be told from the end of the strip."""
        return _LOG_PRECISION

    def poles(self, points: Array) -> Array:
        """Return z."""
        return -1 / np.tanh(points / 2)

    def turning(self, centres: Array, halves: Array) -> Array:
        """Bound the angle by which the longest delay turns over ±halves."""
        return self.operator.delay.max() * _movement(centres, halves)[0]

    def _factors(self, points: Array) -> tuple[Array, Array]:
        """Return each channel's factor at the points, and a bound on its error."""
        return self._rounded(*to_disc(points))

    def _rounded(self, q: Array, log_difference: Array) -> tuple[Array, Array]:
        factors, exponent = (
            self.operator.factors(q, log_difference),
            np.abs(log_difference)[:, None] * self.operator.order,
        )
        return factors, (EPS * (4 + exponent + self.operator.delay) + self._doubt) * np.abs(factors) + UNDERFLOW

    def _slopes(self, point: complex) -> Array:
        order, delay = self.operator.order, self.operator.delay
        q, log_difference = to_disc(np.array([point]))
        delayed = delay * q ** np.maximum(delay - 1, 0) * np.exp(log_difference * (order + 1))
        return (order * self.operator.factors(q, log_difference)[0] - delayed) * (1 + q) / 2

    def _change(self, centres: Array, halves: Array) -> Array:
        return self._channel_change(*to_disc(centres), *_movement(centres, halves))

    def log(self, points: Array) -> Array:
        """Return log det P, up to a real constant and multiples of 2πi."""
        return _log_determinant(self.operator.combine(self._factors(points)[0]))

    def log_derivative(self, point: complex) -> complex:
        """Return the derivative of log det P with respect to λ."""
        value, slope = map(self.operator.combine, (self._factors(np.array([point]))[0][0], self._slopes(point)))
        return complex(np.trace(np.linalg.solve(value, slope)))

    def on_segments(self, centres: Array, halves: Array) -> tuple[Array, Array, Array]:
        """Return log det P at the centres, a bound on its change over ±halves, and where P is numerically singular."""
        if centres.size > (batch := max(1, _VALUES_AT_ONCE // self.operator.gains.size)):
            starts = range(0, centres.size, batch)
            parts = zip(*(self.on_segments(centres[i : i + batch], halves[i : i + batch]) for i in starts), strict=True)
            logs, bounds, singular = map(np.concatenate, parts)
            return logs, bounds, singular
        return self._bound(*self._factors(centres), self._change(centres, halves))

    def on_caps(self, edges: Array) -> tuple[Array, Array]:
        """Tell whether P is invertible all the way beyond Re λ = edge, and whether it is singular at that end."""
        if edges[0] > 0:
            return self.on_far_caps(edges)
        order, delay, log_radius = self.operator.order, self.operator.delay, np.log(2) + edges[:, None]
        factors = np.tile(order == 0, (edges.size, 1)).astype(float)
        change = np.where(order > 0, np.exp(log_radius * order), np.exp(log_radius) * delay)
        _, bound, singular = self._bound(factors, (EPS * (4 + delay) + self._doubt) * factors + UNDERFLOW, change)
        return bound < 1, singular

    def on_far_caps(self, edges: Array) -> tuple[Array, Array]:
        """Do as `on_caps` for the fast end."""
        radius, end = 2 * np.exp(-edges), (np.full(edges.size, -1.0), np.full(edges.size, np.log(2)))
        _, bound, singular = self._bound(*self._rounded(*end), self._channel_change(*end, radius, radius))
        return bound < 1, singular

    def _channel_change(self, q: Array, log_difference: Array, moved_q: Array, moved_log: Array) -> Array:
        """Bound the change of q^d (1 − q)^a from bounds on the changes of q and of log(1 − q)."""
        order, delay = self.operator.order, self.operator.delay
        largest = np.minimum(np.abs(q) + moved_q, 1.0)[:, None]
        size, spread = log_difference.real[:, None] * order, moved_log[:, None] * order
        of_difference = np.exp(np.minimum(size + spread, 600)) * -np.expm1(-spread) * largest**delay
        of_delay = np.minimum(delay * moved_q[:, None], 2 * largest) * largest ** np.maximum(delay - 1, 0)
        return of_difference + np.exp(size) * of_delay

    def _bound(self, factors: Array, rounding: Array, change: Array) -> tuple[Array, Array, Array]:
        operator = self.operator
        scales = 1 / (np.abs(factors) @ self._absolute.gains.T + UNDERFLOW)[:, :, None]
        values = operator.combine(factors) * scales
        logs = _log_determinant(values)
        singular = ~np.isfinite(logs)
        values[singular] = np.eye(operator.nrows)
        inverses = np.linalg.inv(values)
        effect = np.abs(inverses @ (operator.gains * scales))
        own = effect[:, operator.source, np.arange(operator.source.size)]
        # A factor's error is common to all the rows of its channel, but each coefficient is rounded on its own.
        of_coefficients = np.abs(inverses) @ (_COEFFICIENT_ERROR * self._absolute.combine(np.abs(factors)) * scales)
        singular |= ~((own * rounding).sum(axis=1) + np.trace(of_coefficients, axis1=1, axis2=2) < 0.5)
        bound = log_change(operator.collect(effect * (change + rounding)[:, None, :]) + of_coefficients)
        return logs - np.log(scales).sum(axis=(1, 2)), np.where(singular, np.inf, bound), singular

    def _series(self, centre: complex, half: complex) -> tuple[Array, Array, Array, float] | None:
        """Return the Taylor terms of the difference and of the delay, and their product's peak on a larger circle.

        The last value is the ratio of the two radii. None means that the segment is too long, or underflows.
        """
        order, delay, centres = self.operator.order, self.operator.delay, np.array([centre])
        q, log_difference = to_disc(centres)
        step, difference = _movement(centres, np.array([half]))[0][0], np.exp(log_difference[0])
        radius = min(abs(difference), 4 / max(delay.max(), 1))
        if not _SMALLEST < step < radius / 2:
            return None
        powers = np.arange(TAYLOR_TERMS + 1)[:, None]
        of_difference = np.exp(log_difference * order) * weights(order, powers) * (step / difference) ** powers
        of_delay = binom(delay, powers) * q ** np.maximum(delay - powers, 0) * step**powers
        peak = (abs(q) + radius) ** delay * (abs(difference) + radius) ** order
        return (
            of_difference,
            of_delay,
            (self.operator.fractional | (order + delay > TAYLOR_TERMS)) * peak,
            step / radius,
        )

    def sharp_bound(self, centre: complex, half: complex) -> float:
        """Bound the change on one segment so that cancellation counts, as it must near repeated poles.

        P is expanded in a Taylor series with a Cauchy remainder, in the basis
        where its value and its slope are both triangular.
        """
        operator, parts = self.operator, self._series(centre, half)
        if parts is None:
            return np.inf
        of_difference, of_delay, peak, ratio = parts
        series = np.array([(of_difference[: k + 1] * of_delay[k::-1]).sum(axis=0) for k in range(TAYLOR_TERMS + 1)])
        rest = 2 * peak * ratio ** len(series) + self._factors(np.array([centre]))[1][0]
        rows, columns = equilibrate(self._absolute.combine(np.abs(series[0])))
        scales = rows[:, None] * columns
        matrices = operator.combine(series) * scales
        if not np.isfinite(matrices).all():
            return np.inf
        triangle, _, left, right = qz(matrices[0], matrices[1], output="complex")
        if not triangle.diagonal().all():
            return np.inf
        left = left.conj().T
        change = np.abs(left @ matrices[1:] @ right).sum(axis=0) + np.abs(left @ matrices[0] @ right - triangle)
        change += np.abs(left) @ (self._absolute.combine(rest) * scales) @ np.abs(right)
        return float(log_change((np.abs(solve_triangular(triangle, np.eye(len(left)))) @ change)[None])[0])


def _movement(centres: Array, halves: Array) -> tuple[Array, Array]:
    """Bound the changes of q and of log(1 − q) on segments of the strip."""
    length, sideways = np.abs(halves), np.abs(halves.real)
    decay = np.exp(-np.maximum(np.abs(centres.real) - sideways, 0))
    return length * 2 * decay / (1 + decay**2), length * np.exp(-np.maximum(centres.real - sideways, 0))


def _log_determinant(values: Array) -> Array:
    sign, size = np.linalg.slogdet(values)
    return size + 1j * np.angle(sign)


def log_change(bounds: Array) -> Array:
    """Return −log det(I − N), or infinity unless the spectral radius of N is below 1.

    For N ≥ 0 that holds exactly when elimination without pivoting meets only positive pivots.
    """
    total = np.full(len(bounds), np.inf)
    alive = np.flatnonzero(np.trace(bounds, axis1=1, axis2=2) < 3)
    rest, sums = bounds[alive], np.zeros(alive.size)
    while rest.shape[1] and alive.size:
        pivots = 1 - rest[:, 0, 0]
        if not (fine := pivots > 0).all():
            alive, rest, sums, pivots = alive[fine], rest[fine], sums[fine], pivots[fine]
        sums -= np.log(pivots)
        rest = rest[:, 1:, 1:] + rest[:, 1:, :1] * (rest[:, :1, 1:] / pivots[:, None, None])
    total[alive] = sums
    return total


def _balanced(operator: Operator) -> Operator:
    """Scale rows and columns by powers of two so that no choice of units hampers pivoting."""
    size = operator.collect(np.abs(operator.gains))
    rows = columns = np.ones(len(size))
    for _ in range(100 if len(size) > 1 else 1):
        rows = 1 / (size @ columns)
        columns = 1 / (rows @ size)
    gains = operator.gains * 2 ** np.round(np.log2(rows[:, None])) * 2 ** np.round(np.log2(columns[operator.source]))
    return Operator(gains, operator.source, operator.order, operator.delay, operator.ncolumns)
