"""Between a transfer function in s and the equations of a continuous system."""

from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce

import numpy as np

from .._notation.ratio import ZERO, Ratio, Sum, TooComplex, cancellation_at_zero, decimal, plus, times
from .._operator.inversion.paths import between
from .._operator.operator import Operator
from .._operator.series import CANCELLED
from .._support import checks
from .._support.arrays import EPS, TOLERATED_ERROR, Array
from .equations import Equations

_MOST_STATES = 8  # a determinant of exact sums takes 2^n products


def polynomial_ratio(numerator: Array, denominator: Array) -> Ratio:
    """Return the ratio of two ordinary polynomials, each given from its highest power down."""
    above, below = (
        Ratio.of(((Fraction(order), decimal(c)) for order, c in enumerate(part[::-1])), continuous=True)
        for part in (numerator, denominator)
    )
    # python-control multiplies without cancelling, so such a common factor s is a hidden integrator.
    return replace(above / below, hides_integrator=bool(numerator.any() and numerator[-1] == denominator[-1] == 0))


def realised(ratio: Ratio) -> Equations:
    """Return den x = (num − d den) u + w and y = x + d u, where d is the gain at infinite frequency if there is one.

    If num and den both vanish at s = 0, w enters as u does. Otherwise it would excite a pole that the formula lacks.
    """
    return replace(_realised(ratio.reduced()), hides_integrator=ratio.hides_integrator)


def _realised(ratio: Ratio) -> Equations:
    above, below, top = ratio.numerator, ratio.denominator, max(ratio.denominator)
    if min(ratio.delays(), default=ZERO) < 0:
        raise ValueError("the transfer function has a negative dead time, so it would answer before its input")
    if list(below) == [(ZERO, ZERO)]:
        return Equations.stateless(_operator(plus({}, above, 1 / below[top])), continuous=True)
    direct: Sum = {}
    if not top[1] and above and max(above)[0] == top[0]:
        direct = {(ZERO, delay): c / below[top] for (order, delay), c in above.items() if order == top[0]}
    one, rest = Operator.identity(1), plus(above, times(below, direct), -1)
    A, B, D = _operator(below), _operator(rest), _operator(direct)
    if power := ratio.removable_power():
        _warn_of_cancellation(ratio)
        return Equations(A, B, B, one, D, continuous=True, removable=((0, float(power)),))
    return Equations(A, B, one, one, D, continuous=True)


def _warn_of_cancellation(ratio: Ratio) -> None:
    """Warn if dead times that lie close together, far from 0, leave too few digits of a removable singularity."""
    loss = max(cancellation_at_zero(part) for part in (ratio.numerator, ratio.denominator))
    if loss > TOLERATED_ERROR / EPS:
        checks.warn(
            "the dead times of this formula are so close together, beside their length, that their terms cancel to "
            "rounding near s = 0. Its DC gain and its responses may be wrong; replace the short factor by its mean "
            "dead time, as exp(-Ts/2) for (1 - exp(-Ts))/(Ts)",
            RuntimeWarning,
        )


def _operator(terms: Sum) -> Operator:
    try:
        table = np.array([[float(c), *map(float, kind)] for kind, c in terms.items()]).reshape(-1, 3)
    except OverflowError:
        table = np.zeros((1, 3))
    if not table[:, 0].all():
        raise ValueError("a coefficient of the transfer function is outside the range of floating point")
    checks.orders("an order of the transfer function", table[:, 1], len(table))
    return Operator.of(table[None, :, 0], np.zeros(len(table), dtype=int), table[:, 1], table[:, 2], 1)


def transfer_matrix(entries: dict[tuple[int, ...], Equations], shape: tuple[int, int]) -> Equations:
    """Return the transfer matrix with these entries by (row, column). Each keeps its own states."""
    rows, columns = np.eye(shape[0]), np.eye(shape[1])
    return reduce(Equations.plus, (entry.scaled(rows[:, [i]], columns[[j]]) for (i, j), entry in entries.items()))


def ratio_of(equations: Equations) -> Ratio:
    """Return the transfer function of a SISO system, det [[A, −B], [C, D]] / det A on the states from u to y."""
    removable = equations.removable_powers.sum()
    A, B, C, D = between(equations.system, np.ones(1), 0)
    equations = Equations(A, B, Operator.zero(A.nrows, 0), C, D, continuous=True)
    if equations.nstates > _MOST_STATES:
        raise TooComplex(f"it has more than {_MOST_STATES} states")
    below = _determinant(equations.A)
    ratio = Ratio(_determinant(equations.joint()), below, True, (below,) if len(below) > 1 else ())
    return replace(ratio, hides_integrator=bool(below) and ratio.removable_power() > removable)


def warn_of_hidden_integrator(*parts: Ratio | Equations) -> None:
    """Warn if a loop is closed round a system in which a product has cancelled an integrator."""
    if any(part.hides_integrator for part in parts):
        checks.warn(
            "a zero at s = 0 has cancelled an integrator in a product, so this loop lacks that pole. If the factors "
            "are separate blocks, the true loop is marginal: pass the plant and the controller apart. If they are "
            "one formula, write it as text, or use minreal on a TransferFunction"
        )


def _determinant(operator: Operator) -> Sum:
    """Return the determinant, without the terms that only the rounding of the entries keeps from cancelling."""
    sizes = _by_minors(operator.absolute(), sign=1)
    return {kind: c for kind, c in _by_minors(operator, sign=-1).items() if abs(c) > Fraction(CANCELLED) * sizes[kind]}


def _by_minors(operator: Operator, sign: int) -> Sum:
    """Expand along the rows, with alternating signs for the determinant, or with none for the permanent."""
    entries: dict[tuple[int, int], Sum] = {}
    for row, channel in zip(*np.nonzero(operator.gains), strict=True):
        place, kind = (
            (row, operator.source[channel]),
            (decimal(operator.order[channel]), decimal(operator.delay[channel])),
        )
        entries[place] = plus(entries.get(place, {}), {kind: decimal(operator.gains[row, channel])})

    @cache
    def minor(columns: tuple[int, ...]) -> Sum:
        total, row = {} if columns else {(ZERO, ZERO): Fraction(1)}, operator.nrows - len(columns)
        for index, column in enumerate(columns):
            if (row, column) in entries:
                rest = minor(columns[:index] + columns[index + 1 :])
                total = plus(total, times(entries[row, column], rest), sign**index)
        return total

    return minor(tuple(range(operator.ncolumns)))
