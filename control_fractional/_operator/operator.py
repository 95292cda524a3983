"""Matrix operators in the one-step delay q, and their algebra."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from .._support.arrays import Array, two_sum
from .weights import tail, weights

Term = tuple[Array, float, float]

# A term may lose this share to rounding when it is added to a larger one.
_MOST_LOST = 1e-12
# Fewer factors are computed sooner than the distinct ones are found.
_FEW_FACTORS = 500


@dataclass(frozen=True, eq=False)
class Operator:
    """P(q) = Σ M_i q^d_i (1 − q)^a_i, stored one column of one term at a time.

    Channel c takes the signal `source[c]`, delays it by `delay[c]`, takes its
    difference of order `order[c]` and adds it to the rows with the weights
    `gains[:, c]`. So n states with n different orders need n² numbers, not n³.
    Channels are sorted by source and not zero: build with `of`.

    In continuous time the same numbers stand for P(s) = Σ M_i e^(−s d_i) s^a_i.
    """

    gains: Array
    source: Array
    order: Array
    delay: Array
    ncolumns: int

    @classmethod
    def of(cls, gains: Array, source: Array, order: Array, delay: Array, ncolumns: int) -> Operator:
        """Build an operator from channels in any order, adding up equal ones."""
        rank = np.lexsort((order, delay, source))
        gains, source, order, delay = gains[:, rank], source[rank], order[rank], delay[rank]
        first = _run_starts(source, order, delay)
        if first.size < source.size:
            gains, first = _added_up(gains, first)
        used = gains.any(axis=0)
        keep = first[used]
        return cls(gains[:, used], source[keep], order[keep], delay[keep], ncolumns)

    @classmethod
    def term(cls, matrix: Array, order: float | Array = 0.0, delay: float = 0) -> Operator:
        """Return q^delay matrix (1 − q)^order, with one order or one per column."""
        count = matrix.shape[1]
        used = np.flatnonzero(matrix.any(axis=0))
        orders = np.full(count, order, dtype=float)[used]
        return cls(matrix[:, used].astype(float), used, orders, np.full(used.size, delay), count)

    @classmethod
    def zero(cls, nrows: int, ncolumns: int) -> Operator:
        """Return the operator without terms."""
        none = np.zeros(0, dtype=int)
        return cls(np.zeros((nrows, 0)), none, np.zeros(0), none, ncolumns)

    @classmethod
    def identity(cls, size: int) -> Operator:
        """Return the operator that changes nothing."""
        return cls.term(np.eye(size))

    @classmethod
    def assemble(cls, shape: tuple[int, int], parts: Iterable[tuple[int, int, Operator]]) -> Operator:
        """Add up operators, each with its top left corner at a (row, column)."""
        placed = [place for place in parts if place[2].source.size]
        if len(placed) < 2 and (not placed or placed[0][2].shape == shape):
            return placed[0][2] if placed else cls.zero(*shape)
        gains = np.zeros((shape[0], sum(part.source.size for _, _, part in placed)))
        start = 0
        for row, _, part in placed:
            gains[row : row + part.nrows, start : start + part.source.size] = part.gains
            start += part.source.size
        return cls.of(
            gains,
            np.concatenate([part.source + column for _, column, part in placed]),
            np.concatenate([part.order for _, _, part in placed]),
            np.concatenate([part.delay for _, _, part in placed]),
            shape[1],
        )

    @classmethod
    def block(cls, grid: Sequence[Sequence[Operator | None]]) -> Operator:
        """Join a grid of operators as `numpy.block` does; None is a zero block."""
        heights = [next(p.nrows for p in row if p is not None) for row in grid]
        widths = [next(p.ncolumns for p in col if p is not None) for col in zip(*grid, strict=True)]
        tops, lefts = [0, *accumulate(heights)], [0, *accumulate(widths)]
        parts = [
            (tops[i], lefts[j], part) for i, row in enumerate(grid) for j, part in enumerate(row) if part is not None
        ]
        return cls.assemble((tops[-1], lefts[-1]), parts)

    @property
    def nrows(self) -> int:
        """The number of equations."""
        return int(self.gains.shape[0])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.nrows, self.ncolumns

    @cached_property
    def fractional(self) -> Array:
        """Which channels have infinite memory."""
        return self.order % 1 != 0

    @property
    def is_static(self) -> bool:
        """Whether the operator is a constant matrix."""
        return not (self.order.any() or self.delay.any())

    def terms(self) -> list[Term]:
        """Return the terms (matrix, order, delay), one per order and delay."""
        kinds = sorted(set(zip(self.order.tolist(), self.delay.tolist(), strict=True)), key=_by_kind)
        return [(self.combine((self.order == a) & (self.delay == d)), a, d) for a, d in kinds]

    def channels(self, which: Array) -> Operator:
        """Keep the channels where the mask `which` is true."""
        return Operator(self.gains[:, which], self.source[which], self.order[which], self.delay[which], self.ncolumns)

    def rows(self, index: Array | slice) -> Operator:
        """Select rows."""
        return self._with_gains(self.gains[index])

    def columns(self, index: Array | slice) -> Operator:
        """Select columns."""
        return self @ Operator.term(np.eye(self.ncolumns)[:, index])

    def delayed(self, steps: float) -> Operator:
        """Multiply by q^steps."""
        return Operator(self.gains, self.source, self.order, self.delay + steps, self.ncolumns)

    def into_rows(self, row: int, nrows: int) -> Operator:
        """Return a taller operator, which has this one from `row` on and is zero elsewhere."""
        return Operator.assemble((nrows, self.ncolumns), [(row, 0, self)])

    def left(self, matrix: Array) -> Operator:
        """Multiply by a constant matrix from the left."""
        return self._with_gains(matrix @ self.gains)

    def absolute(self) -> Operator:
        """Replace every gain by its modulus."""
        return self._with_gains(np.abs(self.gains))

    def _with_gains(self, gains: Array) -> Operator:
        changed = Operator(gains, self.source, self.order, self.delay, self.ncolumns)
        return changed.channels(np.asarray(gains.any(axis=0)))

    def __neg__(self) -> Operator:
        return Operator(-self.gains, self.source, self.order, self.delay, self.ncolumns)

    def __add__(self, other: Operator) -> Operator:
        return Operator.assemble(self.shape, [(0, 0, self), (0, 0, other)])

    def __sub__(self, other: Operator) -> Operator:
        return self + -other

    def __matmul__(self, other: Operator) -> Operator:
        """Compose two operators: orders add and delays add."""
        if not self.source.size:
            return Operator.zero(self.nrows, other.ncolumns)
        parts = []
        for order, delay in sorted(set(zip(self.order.tolist(), self.delay.tolist(), strict=True))):
            mine = (self.order == order) & (self.delay == delay)
            gains = self.gains[:, mine] @ other.gains[self.source[mine]]
            part = Operator(gains, other.source, other.order + order, other.delay, other.ncolumns)
            parts.append((0, 0, part.channels(gains.any(axis=0)).delayed(delay)))
        return Operator.assemble((self.nrows, other.ncolumns), parts)

    def combine(self, factors: Array) -> Array:
        """Return the matrices got by scaling each channel: (..., channels) to (..., rows, columns)."""
        return self.collect(self.gains * factors[..., None, :])

    def collect(self, values: Array) -> Array:
        """Add up, along the last axis, the channels that share a source."""
        first = self._source_starts
        sums = np.add.reduceat(values, first, axis=-1)
        if first.size == self.ncolumns:
            return sums
        result = np.zeros((*values.shape[:-1], self.ncolumns), dtype=values.dtype)
        result[..., self.source[first]] = sums
        return result

    @cached_property
    def _source_starts(self) -> Array:
        return _run_starts(self.source)

    def coefficients(self, count: int) -> Array:
        """Return the first `count` matrices P_j of P(q) = Σ P_j q^j."""
        chunk = max(1, 2**22 // max(self.gains.size, 1))
        result = np.empty((count, *self.shape))
        for start in range(0, count, chunk):
            lags = np.arange(start, min(start + chunk, count))[:, None]
            result[start : start + chunk] = self.combine(weights(self.order, lags - self.delay))
        return result

    def leading(self) -> Array:
        """Return P(0), which multiplies the present sample."""
        return self.combine(self.delay == 0)

    def magnitude(self) -> Array:
        """Return a bound on Σ_j |P_j|, in which no terms cancel."""
        return self.collect(np.abs(self.gains) * 2 ** np.ceil(self.order))

    def remainder(self, level: Array, lags: Array) -> Array:
        """Return Σ_{j ≥ lag} P_j level for each lag, with shape (lags, rows)."""
        active = self.channels(level[self.source] != 0)
        return tail(active.order, lags[:, None] - active.delay) @ (active.gains * level[active.source]).T

    def factors(self, q: Array, log_difference: Array) -> Array:
        """Return q^d (1 − q)^a for every point and channel.

        log(1 − q) is passed beside q because near q = 1, where a small
        sampling time puts all the dynamics, q alone has lost its digits.
        """
        if q.size * self.order.size < _FEW_FACTORS:
            return np.exp(log_difference[..., None] * self.order) * q[..., None] ** self.delay
        orders, which_order = np.unique(self.order, return_inverse=True)
        delays, which_delay = np.unique(self.delay, return_inverse=True)
        differences = np.exp(log_difference[..., None] * orders)
        return differences[..., which_order] * (q[..., None] ** delays)[..., which_delay]

    def factors_in_s(self, log_s: Array) -> Array:
        """Return e^(−s d) s^a for every point and channel."""
        exponents = log_s[..., None] * self.order
        return np.exp(exponents - np.exp(log_s)[..., None] * self.delay if self.delay.any() else exponents)

    def evaluate(self, q: Array, log_difference: Array) -> Array:
        """Return P(q) at each point; see `factors`."""
        return self.combine(self.factors(q, log_difference))


# A, B, C and D of H = C A⁻¹ B + D.
System: TypeAlias = tuple[Operator, Operator, Operator, Operator]


@np.errstate(invalid="ignore")
def _added_up(gains: Array, first: Array) -> tuple[Array, Array]:
    """Add up the runs of columns that begin at `first`; return the sums, and where each one's run begins.

    The gain round a finely sampled companion form is tiny beside the entries
    that it is added to. A sum that would round much of a term away is
    followed by a second column with what it lost.
    """
    total = np.add.reduceat(gains, first, axis=1)
    if np.count_nonzero(total) == np.count_nonzero(gains):
        return total, first
    counts = np.diff(first, append=gains.shape[1])
    total, lost = gains[:, first], np.zeros((len(gains), first.size))
    for place in range(1, counts.max()):
        runs = np.flatnonzero(counts > place)
        old, new = total[:, runs], gains[:, first[runs] + place]
        total[:, runs], error = two_sum(old, new)
        lost[:, runs] += np.where(np.abs(error) > _MOST_LOST * np.minimum(np.abs(old), np.abs(new)), error, 0.0)
    return np.stack([total, lost], axis=2).reshape(len(gains), 2 * first.size), np.repeat(first, 2)


def _by_kind(kind: tuple[float, float]) -> tuple[float, float]:
    return kind[1], -kind[0]


def _run_starts(*keys: Array) -> Array:
    """Return the positions at which any of the sorted keys changes."""
    changed = np.zeros(keys[0].size, dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed.nonzero()[0]
