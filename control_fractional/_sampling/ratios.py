"""Sample a transfer function by differences, with its strictly proper part one step late unless that misleads."""

from dataclasses import replace
from fractions import Fraction
from math import log

import numpy as np

from .._equations.equations import Equations
from .._notation.ratio import ZERO, Ratio, Sum, TooComplex, plus, times
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import Array
from .differences import check_solvable, dead_time, powers_of_s

_HIGHEST_INPUT_ORDER = 2  # a numerator of higher order rounds less after the denominator than before it
# log s: finely where plants have their corners, and coarsely out to the ends of floating point.
_LOGS = np.union1d(np.linspace(-50, 50, 2001), np.linspace(-700, 700, 1401))


def has_one_dead_time(ratio: Ratio) -> bool:
    """Tell whether any dead time is a factor of the whole ratio."""
    return len(ratio.delays()) <= 1 and len({delay for _, delay in ratio.denominator}) == 1


def _undelayed(ratio: Ratio) -> tuple[Sum, Sum, Fraction]:
    reduced, delay = ratio.reduced(), max(ratio.delays(), default=ZERO)
    return times(reduced.numerator, {(ZERO, -delay): Fraction(1)}), reduced.denominator, delay


def _divided_out(above: Sum, below: Sum) -> tuple[Sum, Sum]:
    """Return the quotient and the remainder."""
    top, quotient = max(below), plus({}, {})
    while above and max(above) >= top:
        term = {(max(above)[0] - top[0], ZERO): above[max(above)] / below[top]}
        quotient, above = plus(quotient, term), plus(above, times(below, term), -1)
    return quotient, above


def is_held(ratio: Ratio) -> bool:
    """Tell whether a ratio has a strictly proper part that does not work against its feedthrough.

    It works against it if their signs differ at some real s > 0, or if at some
    frequency the whole is less than half of the strictly proper part.
    """
    above, below, _ = _undelayed(ratio)
    try:
        quotient, rest = _divided_out(above, below)
    except TooComplex:
        # Only a quotient whose signs alternate goes on for so long.
        return False
    if not quotient or not rest:
        return bool(rest)
    signs = np.cos(sum(_log_value(part, _LOGS + 0j).imag for part in (quotient, rest, below)))
    axis = np.union1d(_LOGS, _corners(above)) + 0.5j * np.pi
    return not ((signs < 0).any() or ((_log_value(rest, axis) - _log_value(above, axis)).real > np.log(2)).any())


def _log_terms(terms: Sum) -> tuple[Array, Array]:
    logs = [log(abs(c.numerator)) - log(c.denominator) + 1j * np.pi * (c < 0) for c in terms.values()]
    return np.array(logs), np.array([float(order) for order, _ in terms])


@np.errstate(divide="ignore")
def _log_value(terms: Sum, log_s: Array) -> Array:
    """Return the logarithm of the sum, which no size of s or of a coefficient overflows."""
    logs, orders = _log_terms(terms)
    values = logs + log_s[:, None] * orders
    largest = values.real.max(axis=1)
    return largest + np.log(np.exp(values - largest[:, None]).sum(axis=1))


def _corners(terms: Sum) -> Array:
    """Return log ω wherever two terms are equally large, as they are in a narrow notch."""
    logs, orders = _log_terms(terms)
    first, second = np.nonzero(orders[:, None] > orders)
    return (logs[second] - logs[first]).real / (orders[first] - orders[second])


def sampled_ratio(ratio: Ratio, dt: float, held: bool) -> Equations:
    """Discretise a ratio. If `held`, its strictly proper part answers one step later than its feedthrough."""
    above, below, delay = _undelayed(ratio)
    try:
        split = held or not _has_remainder(above, below)
        quotient, remainder = _divided_out(above, below) if split else ({}, above)
        direct, numerator, denominator = (_operator(part, dt) for part in (quotient, remainder, below))
        late, one = dead_time(float(delay), dt), Operator.identity(1)
    except (TooComplex, OverflowError) as error:
        raise ValueError(f"num and den cannot be sampled: {error}") from None
    if not numerator.source.size:
        return Equations.stateless(direct @ late)
    check_solvable(denominator, dt)
    if held:
        before, after = (one, numerator) if numerator.order.max() > _HIGHEST_INPUT_ORDER else (numerator, one)
        equations = Equations(denominator, before.delayed(1), one.delayed(1), after, direct)
    else:
        equations = Equations(denominator, numerator, one.delayed(1), one, direct).without_direct_drive()
    return replace(equations, B=equations.B @ late, D=equations.D @ late)


def _has_remainder(above: Sum, below: Sum) -> bool:
    try:
        return bool(_divided_out(above, below)[1])
    except TooComplex:
        return True


def _operator(terms: Sum, dt: float) -> Operator:
    orders = checks.orders("an order of num or den", [float(order) for order, _ in terms], len(terms))
    operator = powers_of_s([float(coefficient) for coefficient in terms.values()], orders, dt)
    if not np.isfinite(operator.gains).all() or operator.source.size < len(set(orders)):
        raise OverflowError(f"at dt = {dt:g} a coefficient is outside the range of floating point")
    return operator
