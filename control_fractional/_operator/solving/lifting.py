"""Trade high-order differences for chains of first-order ones.

When a signal changes little per step, Δ^a x is tiny beside the samples that
form it, and rounding grows by (time constant)^a: all digits are gone at order
3.5 and dt = 1e-4. Carrying Δx, Δ²x, … as variables of their own removes the
cancellation. It costs relative accuracy far out in a decaying tail, so only
the variables that need it are lifted.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log10

import numpy as np

from ..._support.arrays import Array
from ..operator import Operator
from .memory import Past

# Rounding then stays below about 1e-12 without lifting.
_TOLERATED_GROWTH = 2e3
# A run may be continued, so even a short one is lifted as for this many steps.
LONG_RUN = 1e6


def probe_rates(steps: float) -> Array:
    """Return s dt for signals whose time scales are the powers of ten from 1 until they reach `steps`."""
    return (1 + 1j) / 10.0 ** np.arange(1 + ceil(log10(max(steps, 2.0))))


def probe_points(rates: Array) -> tuple[Array, Array]:
    """Return q and log(1 − q) at these values of s dt."""
    return np.exp(-rates), np.log(-np.expm1(-rates))


def probe_inverses(operator: Operator, rates: Array) -> Array:
    """Return P⁻¹ at these values of s dt, or infinity if P is singular at one of them."""
    try:
        return np.linalg.inv(operator.evaluate(*probe_points(rates)))
    except np.linalg.LinAlgError:
        return np.full((rates.size, *operator.shape), np.inf)


@np.errstate(invalid="ignore")
def lifting_depths(
    operator: Operator, steps: float, readout: Operator | None = None, inverses: Array | None = None
) -> Array:
    """Return how many differences of each variable to carry in a run of `steps`; `inverses` are P⁻¹ on its scales."""
    depths = np.zeros(operator.ncolumns, dtype=int)
    if not (operator.order > 1).any():
        return depths
    high = operator.channels(operator.order > 1)
    rates = probe_rates(steps)
    inverses = probe_inverses(operator, rates) if inverses is None else inverses
    own = np.abs(np.einsum("kcr,rc->kc", inverses[:, high.source], high.gains)) * 2**high.order
    most, halved = np.ceil(high.order).astype(int) - 1, np.abs(np.expm1(-rates))[:, None] / 2
    # Each difference that is carried is smaller than the last on slow signals, and so is its rounding.
    for depth in range(most.max()):
        growth = high.collect((own * halved**depth).max(axis=0) * (most > depth))
        if not (deeper := ~(growth <= _TOLERATED_GROWTH) & (depths == depth)).any():
            break
        depths += deeper
    if readout is not None and depths.any():
        np.maximum.at(depths, readout.source, (np.ceil(readout.order).astype(int) - 1) * (depths[readout.source] > 0))
    return depths


@dataclass(frozen=True)
class Lifting:
    """Adds the variables Δξ_i … Δ^depth ξ_i after the columns, and their definitions after the rows."""

    depths: Array

    @cached_property
    def extra(self) -> int:
        """The number of variables added."""
        return int(self.depths.sum())

    @property
    def _first(self) -> Array:
        return self.depths.size + np.cumsum(self.depths) - self.depths

    def lowered(self, operator: Operator) -> Operator:
        """Return the same rows, reading the added variables in place of high differences."""
        if not self.extra:
            return operator
        taken = np.clip(np.ceil(operator.order).astype(int) - 1, 0, self.depths[operator.source])
        source = np.where(taken > 0, self._first[operator.source] + taken - 1, operator.source)
        width = operator.ncolumns + self.extra
        return Operator.of(operator.gains, source, operator.order - taken, operator.delay, width)

    def operator(self, operator: Operator) -> Operator:
        """Return the same equations with the lifted variables' orders at most 1."""
        if not self.extra:
            return operator
        ncolumns, width = operator.ncolumns, operator.ncolumns + self.extra
        parents = np.arange(ncolumns, width) - 1
        parents[self._first[self.depths > 0] - ncolumns] = np.flatnonzero(self.depths)
        definitions = Operator.term(np.eye(width)[parents], 1.0) - Operator.term(np.eye(width)[ncolumns:])
        return Operator.block([[self.lowered(operator)], [definitions]])

    def past(self, past: Past) -> Past:
        """Return the past of the old and the added variables.

        Differencing a rounded record loses the digits that lifting is there to
        keep, so the differences that came with it are used where there are any.
        """
        if not self.extra:
            return Past(past.record, past.level)
        columns, known = [], past.differences(int(self.depths.max()))
        for index in np.flatnonzero(self.depths):
            signal, level = past.record[:, index], past.level[index]
            for kept in known[:, index, : self.depths[index]].T:
                signal, level = np.where(np.isnan(kept), np.diff(signal, prepend=level), kept), 0.0
                columns.append(signal)
        return Past(np.column_stack([past.record, *columns]), np.pad(past.level, (0, self.extra)))

    def record(self, samples: Array, which: slice) -> Array | None:
        """Return the differences of some variables, as `Past` keeps them, from (time, variables) samples."""
        depths = self.depths[which]
        if not self.extra or not depths.any():
            return None
        result = np.full((len(samples), depths.size, depths.max()), np.nan)
        for index, (first, depth) in enumerate(zip(self._first[which], depths, strict=True)):
            result[:, index, :depth] = samples[:, first : first + depth]
        return result

    def forcing(self, forcing: Array) -> Array:
        """Pad a right-hand side for the added equations."""
        return np.pad(forcing, ((0, 0), (0, self.extra), (0, 0))) if self.extra else forcing
