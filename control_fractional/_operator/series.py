"""An operator near s = 0, or z = 1, with each delay replaced by its Taylor series.

Delayed terms can cancel there, as they do in (1 − exp(−Ts))/s. Evaluated as they stand, they leave only rounding.
In the series they cancel exactly, and a power that a whole row shares can be divided out.

With σ for s or for the difference 1 − q, the series are exp(−τσ) = Σ (−τσ)^j/j! and q^d = (1 − σ)^d.
"""

import numpy as np
from scipy.special import factorial

from .._support.arrays import EPS, Array
from .asymptotics import SAME_ORDER
from .operator import Operator
from .weights import weights

# Up to |σ| = _REACH / delay, the terms after the first _TERMS add less than 1e-17.
_REACH, _TERMS = 0.25, 13
CANCELLED = 1e3 * EPS  # a sum below this share of its terms is what a few products leave of an exact zero
ORDER_DIGITS = 12  # 0.8 + 1 and 1.8 agree to this many decimals


def log_radius(longest_delay: float) -> float:
    """Return the log |σ| up to which the series is right to rounding."""
    return float(np.log(_REACH / longest_delay))


def taylor_terms(operator: Operator, continuous: bool, count: int) -> tuple[Array, Array]:
    """Return the orders and the coefficients of the first terms of each channel's factor, as (terms, channels)."""
    powers, delays = np.arange(count)[:, None], operator.delay.astype(float)
    coefficients = (-delays) ** powers / factorial(powers) if continuous else weights(delays, powers)
    return np.round(operator.order + powers, ORDER_DIGITS), coefficients


def delays_as_series(operator: Operator, continuous: bool, extra_terms: int = 0) -> Operator:
    """Return an operator without delays that equals this one near σ = 0. Extra terms replace those that cancel."""
    orders, taylor = taylor_terms(operator, continuous, _TERMS + extra_terms)
    sources = np.broadcast_to(operator.source, orders.shape)
    channels, position = np.unique(np.column_stack([sources.ravel(), orders.ravel()]), axis=0, return_inverse=True)

    terms = (taylor[:, :, None] * operator.gains.T).reshape(orders.size, operator.nrows)
    sums, sizes = np.zeros((2, len(channels), operator.nrows))
    np.add.at(sums, position.ravel(), terms)
    np.add.at(sizes, position.ravel(), np.abs(terms))
    sums[np.abs(sums) <= CANCELLED * sizes] = 0.0

    no_delay = np.zeros(len(channels), dtype=int)
    return Operator.of(sums.T, channels[:, 0].astype(int), channels[:, 1], no_delay, operator.ncolumns)


def _with_rows_divided(series: Operator, powers: Array) -> Operator | None:
    """Divide row i of a series by σ^powers[i]. Return None if some row does not vanish to that power."""
    parts = []
    for power in np.unique(powers):
        rows = series.left(np.diag(powers == power).astype(float))
        if (rows.order < power - SAME_ORDER).any():
            return None
        lowered = np.round(rows.order - power, ORDER_DIGITS).clip(min=0)
        parts.append((0, 0, Operator(rows.gains, rows.source, lowered, rows.delay, rows.ncolumns)))
    return Operator.assemble(series.shape, parts)


def without_removable_zeros(operator: Operator, continuous: bool, powers: Array) -> Operator | None:
    """Return the series of an operator with row i divided by σ^powers[i], or None if that leaves a remainder."""
    series = delays_as_series(operator, continuous, int(np.ceil(powers.max(initial=0))))
    return _with_rows_divided(series, powers)
