"""Trade high-order differences for chains of first-order ones.

When a signal changes little per step, Δ^a x is tiny beside the samples that
form it, and rounding grows by (time constant)^a: all digits are gone at order
3.5 and dt = 1e-4. Carrying Δx, Δ²x, … as variables of their own removes the
cancellation. It costs relative accuracy far out in a decaying tail, so only
the variables that need it are lifted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .memory import Past
from .operator import Operator

_TOLERATED_GROWTH = 2e3


def probe_points(steps: float) -> tuple[Array, Array]:
    """Return q and log(1 − q) for signals whose time scales run from 1 to `steps`."""
    rates = (1 + 1j) / max(steps, 2.0) ** np.linspace(0, 1, 2 + int(np.log10(max(steps, 1.0))))
    return np.exp(-rates), np.log(-np.expm1(-rates))


def lifting_depths(operator: Operator, steps: float) -> Array:
    """Return how many differences of each variable to carry in a run of `steps`."""
    depths = np.zeros(operator.ncolumns, dtype=int)
    high = operator.channels(operator.order > 1)
    if not high.source.size:
        return depths
    try:
        inverses = np.linalg.inv(operator.evaluate(*probe_points(steps)))
        own = np.abs(np.einsum("kcr,rc->kc", inverses[:, high.source], high.gains)).max(axis=0)
    except np.linalg.LinAlgError:
        own = np.full(high.source.size, np.inf)
    np.maximum.at(depths, high.source, np.ceil(high.order).astype(int) - 1)
    return np.where(high.collect(own * 2**high.order) <= _TOLERATED_GROWTH, 0, depths)


@dataclass(frozen=True)
class Lifting:
    """Adds the variables Δξ_i … Δ^depth ξ_i after the columns, and their definitions after the rows."""

    depths: Array

    @property
    def extra(self) -> int:
        """The number of variables added."""
        return int(self.depths.sum())

    def operator(self, operator: Operator) -> Operator:
        """Return the same equations with the lifted variables' orders at most 1."""
        if not self.extra:
            return operator
        nrows, ncolumns = operator.shape
        first = ncolumns + np.cumsum(self.depths) - self.depths
        taken = np.clip(np.ceil(operator.order).astype(int) - 1, 0, self.depths[operator.source])
        source = np.where(taken > 0, first[operator.source] + taken - 1, operator.source)
        width = ncolumns + self.extra
        lowered = Operator(operator.gains, source, operator.order - taken, operator.delay, width)
        parents = np.arange(ncolumns, width) - 1
        parents[first[self.depths > 0] - ncolumns] = np.flatnonzero(self.depths)
        differences = Operator.term(np.eye(width)[parents], 1.0)
        parts = [(0, 0, lowered), (nrows, 0, differences), (nrows, ncolumns, -Operator.identity(self.extra))]
        return Operator.assemble((nrows + self.extra, width), parts)

    def past(self, past: Past) -> Past:
        """Return the past of the old and the added variables."""
        if not self.extra:
            return past
        samples = past.last(len(past.record) + int(self.depths.max()))
        differences = [
            np.diff(samples[:, index], count)[len(samples) - count - len(past.record) :]
            for index, depth in enumerate(self.depths)
            for count in range(1, depth + 1)
        ]
        return Past.join(past, Past(np.column_stack(differences), np.zeros(self.extra)))

    def forcing(self, forcing: Array) -> Array:
        """Pad a right-hand side for the added equations."""
        return np.pad(forcing, ((0, 0), (0, self.extra), (0, 0))) if self.extra else forcing
