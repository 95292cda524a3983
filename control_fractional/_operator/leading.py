"""The limit of a transfer function at s = 0 or z = 1, from the leading terms of two determinants.

An entry of C A⁻¹ B + D is det [[A, −B], [C, D]] / det A. Both are expanded by minors, as series in σ = s or 1 − q.
Beside each coefficient goes the sum of the moduli of its parts, which tells an exact zero from a small number.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array
from .asymptotics import SAME_ORDER
from .operator import Operator
from .series import CANCELLED, ORDER_DIGITS, taylor_terms

_MOST_ROWS = 9  # the expansion has 2^rows minors
_MOST_TERMS = 500  # of one series; products of longer ones are slow
_DEPTHS = (1.0, 2.0, 4.0, 8.0)  # orders up to which the series are tried in turn


class _TooLong(Exception):
    """A series with too many terms."""


class _Series(NamedTuple):
    orders: Array
    coefficients: Array
    sizes: Array


def _collected(parts: list[_Series], depth: float) -> _Series:
    """Add up series, as far as the order `depth`."""
    orders, coefficients, sizes = (np.concatenate([np.zeros(0), *(part[at] for part in parts)]) for at in range(3))
    kept = (orders <= depth + SAME_ORDER) & (sizes > 0)
    distinct, position = np.unique(np.round(orders[kept], ORDER_DIGITS), return_inverse=True)
    if distinct.size > _MOST_TERMS:
        raise _TooLong
    return _Series(distinct, np.bincount(position, coefficients[kept]), np.bincount(position, sizes[kept]))


def _product(first: _Series, second: _Series, sign: int) -> _Series:
    return _Series(
        np.add.outer(first.orders, second.orders).ravel(),
        sign * np.outer(first.coefficients, second.coefficients).ravel(),
        np.outer(first.sizes, second.sizes).ravel(),
    )


def _leading_term(operator: Operator, continuous: bool, depth: float) -> tuple[float, float] | None:
    """Return the order and the coefficient of the determinant's first term, unless that lies beyond `depth`."""
    orders, taylor = taylor_terms(operator, continuous, int(depth) + 1)

    @cache
    def entry(row: int, column: int) -> _Series:
        own = operator.source == column
        coefficients = (taylor[:, own] * operator.gains[row, own]).ravel()
        return _collected([_Series(orders[:, own].ravel(), coefficients, np.abs(coefficients))], depth)

    @cache
    def minor(columns: tuple[int, ...]) -> _Series:
        """Return the determinant of the last rows in these columns."""
        if not columns:
            return _Series(np.zeros(1), np.ones(1), np.ones(1))
        row = operator.nrows - len(columns)
        products = [
            _product(entry(row, column), minor(columns[:index] + columns[index + 1 :]), (-1) ** index)
            for index, column in enumerate(columns)
            if entry(row, column).orders.size
        ]
        return _collected(products, depth)

    series = minor(tuple(range(operator.ncolumns)))
    left = np.flatnonzero(np.abs(series.coefficients) > CANCELLED * series.sizes)
    return (float(series.orders[left[0]]), float(series.coefficients[left[0]])) if left.size else None


def limit_of_ratio(numerator: Operator, denominator: Operator, continuous: bool) -> float | None:
    """Return the limit of det numerator / det denominator, which may be infinite, or None if that is too much work."""
    for depth in _DEPTHS if numerator.nrows <= _MOST_ROWS else ():
        try:
            if (below := _leading_term(denominator, continuous, depth)) is None:
                continue
            above = _leading_term(numerator, continuous, depth)
        except _TooLong:
            return None
        if above is None or above[0] > below[0] + SAME_ORDER:
            return 0.0
        ratio = above[1] / below[1]
        return ratio if above[0] > below[0] - SAME_ORDER else float(np.copysign(np.inf, ratio))
    return None
