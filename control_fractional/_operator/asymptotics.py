"""What is left of a continuous operator as s grows without bound.

Each equation is matched to a variable so that the orders on the diagonal add
up to the most. The terms that then keep pace with the diagonal are the leading ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._support.arrays import Array, is_singular
from .operator import Operator

SAME_ORDER = 1e-9  # sums of orders that differ by less are equal but for rounding


class Irregular(ValueError):
    """Equations whose highest terms do not determine the variables."""


@dataclass(frozen=True)
class Growth:
    """Variable j grows like s^variables[j], and the terms of equation i like s^rows[i] at most."""

    variables: Array
    rows: Array

    def gaps(self, operator: Operator, columns: Array | None = None) -> Array:
        """Return by how many orders each (row, channel) falls short of its row; infinity if it is absent."""
        growth = (self.variables if columns is None else columns)[operator.source] + operator.order
        with np.errstate(invalid="ignore"):
            return np.where((operator.gains != 0) & np.isfinite(growth), self.rows[:, None] - growth, np.inf)

    def leading(self, operator: Operator, columns: Array | None = None) -> Operator:
        """Return the terms that keep pace with their rows, as constants with their delays."""
        gains = operator.gains * (self.gaps(operator, columns) < SAME_ORDER)
        return Operator.of(gains, operator.source, 0 * operator.order, operator.delay, operator.ncolumns)


def highest_orders(operator: Operator) -> Array:
    """Return the highest order in each entry, and −inf where there is none."""
    orders = np.full(operator.shape, -np.inf)
    rows, channels = np.nonzero(operator.gains)
    np.maximum.at(orders, (rows, operator.source[channels]), operator.order[channels])
    return orders


def matching(operator: Operator) -> Array:
    """Return the equation that is solved for each variable."""
    try:
        return linear_sum_assignment(-highest_orders(operator.channels(operator.delay == 0)).T)[1]
    except ValueError:
        raise Irregular("its undelayed terms do not determine every state") from None


def growth(operator: Operator, drive: Array | None = None) -> Growth:
    """Return how the variables grow when the rows are driven with the orders `drive`, or else any consistent growth."""
    orders, matched = highest_orders(operator), matching(operator)
    own = highest_orders(operator.channels(operator.delay == 0))[matched, np.arange(operator.ncolumns)]
    variables = np.zeros(own.size) if drive is None else drive[matched] - own
    for _ in range(own.size + 1):
        before, variables = variables, (orders[matched] + variables).max(axis=1, initial=-np.inf) - own
        if not (variables > before + SAME_ORDER).any():
            break
    else:
        raise Irregular("a delayed term has a higher order than the undelayed ones, so it has no causal response")
    rows = np.empty(own.size)
    rows[matched] = own + variables
    found = Growth(variables, rows)
    top = found.leading(operator).leading()[np.ix_(np.isfinite(rows), np.isfinite(variables))]
    if is_singular(top, np.abs(top)):
        raise Irregular("its highest terms cancel, as they do in a loop whose gain at infinite frequency is -1")
    return found
