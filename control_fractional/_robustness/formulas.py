"""Pair the numbers of two formulas as they were written, and multiply the formula out in terms of them."""

from fractions import Fraction
from itertools import combinations
from math import prod
from typing import TypeAlias

from .._notation.ratio import Ratio, TooComplex, collect, decimal
from .._notation.written import Numbers, Product, Written
from .._support.arrays import Array
from .box import Box, Form, Powers, Term, combined, multiplied, product_of, value_of

# From (powers, order, delay) to a factor that is not zero.
Polynomial: TypeAlias = dict[tuple[Powers, Form, Form], Fraction]
Quotient: TypeAlias = tuple[Polynomial, Polynomial]

_UNIT: Polynomial = {((), (), ()): Fraction(1)}
_MOST_TERMS = 2000


class Different(ValueError):
    """Two models that do not differ in their numbers alone."""


def _plus(first: Polynomial, second: Polynomial, sign: int = 1) -> Polynomial:
    total = {key: first.get(key, 0) + sign * second.get(key, 0) for key in first | second}
    return {key: Fraction(factor) for key, factor in total.items() if factor}


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    if len(first) * len(second) > _MOST_TERMS:
        raise TooComplex(f"multiplied out, it has more than {_MOST_TERMS} terms")
    total: Polynomial = {}
    for (p, a, s), c in first.items():
        for (r, b, t), d in second.items():
            key = multiplied(p, r), combined(a, b), combined(s, t)
            total[key] = total.get(key, 0) + c * d
    return {key: factor for key, factor in total.items() if factor}


def paired(box: Box, low: Written, high: Written) -> Quotient:
    """Return the numerator and the denominator, without a common power of s, and the latter undelayed."""
    above, below = _sum(box, low, high)
    point = box.inside()
    order = min((key[1] for key in above | below), key=lambda form: value_of(form, point))
    delay = min((key[2] for key in below), key=lambda form: value_of(form, point))
    shift: Polynomial = {((), combined((), order, -1), combined((), delay, -1)): Fraction(1)}
    return _times(above, shift), _times(below, shift)


def _sum(box: Box, low: Written, high: Written) -> Quotient:
    if len(low) != len(high):
        raise Different(
            f"a sum has {len(low)} term(s) in low and {len(high)} in high; write a missing term with the coefficient 0"
        )
    # Terms pair up as they are written, unless they agree better in the order of their powers.
    ranked = [
        tuple(sorted(part, key=lambda product: (len(product[3]), product[2], product[1]))) for part in (low, high)
    ]
    above, below = _plus({}, {}), _UNIT
    for pair in zip(*min([low, high], ranked, key=lambda both: sum(map(_mismatch, *both))), strict=True):
        numerator, denominator = _product(box, *pair)
        if denominator == below:
            above = _plus(above, numerator)
        else:
            above, below = _plus(_times(above, denominator), _times(numerator, below)), _times(below, denominator)
    return above, below


def _mismatch(low: Product, high: Product) -> int:
    """Count the numbers that differ. A constant that becomes a power of s, or a bracket, counts for many."""
    unlike = (low[1] == 0) != (high[1] == 0) or len(low[3]) != len(high[3])
    return sum(mine != theirs for mine, theirs in zip(low, high, strict=True)) + 10 * unlike


def _product(box: Box, low: Product, high: Product) -> Quotient:
    order, delay = box.form("order", low[1], high[1]), box.form("dead time", low[2], high[2])
    factor, powers = Fraction(1), multiplied((), ())
    for (mine, own), (theirs, other) in _aligned(low, high):
        if mine == theirs and own == other:
            factor *= _raised(mine, own)
            continue
        if min(own, other) < 0 and mine * theirs <= 0:
            raise ValueError(
                f"low and high divide by a number between {float(mine):g} and {float(theirs):g}, which may be 0"
            )
        powers = multiplied(powers, ((box.add("coefficient", mine, theirs), box.form("order", own, other)),))
    parts = [{(powers, order, delay): factor} if factor else {}, _UNIT]
    return _with_brackets(box, parts, *(sorted(part[3], key=lambda bracket: bracket[1]) for part in (low, high)))


def _with_brackets(
    box: Box, parts: list[Polynomial], low: list[tuple[Written, int]], high: list[tuple[Written, int]]
) -> Quotient:
    if (mine := [count for _, count in low]) != (theirs := [count for _, count in high]):
        raise Different(f"a product has sums to the powers {mine} in low, and to the powers {theirs} in high")
    for (first, count), (second, _) in zip(low, high, strict=True):
        bracket = _sum(box, first, second)[:: 1 if count > 0 else -1]
        for _ in range(abs(count)):
            parts = [_times(*pair) for pair in zip(parts, bracket, strict=True)]
    return parts[0], parts[1]


def _raised(value: Fraction, exponent: Fraction) -> Fraction:
    return value ** int(exponent) if exponent.denominator == 1 else decimal(float(value) ** float(exponent))


def _aligned(low: Product, high: Product) -> list[tuple[tuple[Fraction, Fraction], tuple[Fraction, Fraction]]]:
    """Pair the numbers of two products, where a 1 is not written. If they do not pair up, each product has just one."""
    if len(low[0]) < len(high[0]):
        return [(mine, theirs) for theirs, mine in _aligned(high, low)]
    options = []
    for places in combinations(range(len(low[0])), len(high[0])):
        given = dict(zip(places, high[0], strict=True))
        # An exponent that differs is the order, as in (T s)^a.
        ones = [(Fraction(1), high[1] if own == low[1] != 1 else own) for _, own in low[0]]
        pairs = [(mine, given.get(index, ones[index])) for index, mine in enumerate(low[0])]
        if all(a == b or ((a, b) == (low[1], high[1]) and min(x, y) > 0) for (x, a), (y, b) in pairs):
            options.append(pairs)
    folded = [((_folded(low[0]), Fraction(1)), (_folded(high[0]), Fraction(1)))]
    return min(options, key=lambda pairs: sum(mine[0] != theirs[0] for mine, theirs in pairs), default=folded)


def _folded(numbers: Numbers) -> Fraction:
    return prod((_raised(*number) for number in numbers), start=Fraction(1))


def ratio_at(quotient: Quotient, point: Array) -> Ratio:
    """Return the formula for one choice of the numbers."""
    above, below = (
        collect(((value_of(a, point), value_of(d, point)), c * product_of(p, point)) for (p, a, d), c in part.items())
        for part in quotient
    )
    if not below:
        raise TooComplex("its denominator is zero")
    return Ratio(above, below, continuous=True).reduced()


def realised_terms(box: Box, quotient: Quotient) -> tuple[list[Term], ...]:
    """Return A, B, C and D of den x = (num − d den) u and y = x + d u, as `realised` does."""
    (above, below), point = quotient, box.inside()
    top = max(((order, delay) for _, order, delay in below), key=lambda kind: [value_of(form, point) for form in kind])
    leading, direct = [(key[0], factor) for key, factor in below.items() if key[1:] == top], _plus({}, {})
    proper = all(value_of(key[1], point) <= value_of(top[0], point) for key in above)
    if (
        len(leading) == 1
        and not top[1]
        and proper
        and all(box.corners[:, index].prod() > 0 for index, _ in leading[0][0])
    ):
        ((powers, factor),) = leading
        direct = {(multiplied(p, powers, -1), (), d): c / factor for (p, a, d), c in above.items() if a == top[0]}
    parts = below, _plus(above, _times(below, direct), -1), _UNIT, direct
    return tuple([Term(0, 0, float(factor), *key) for key, factor in part.items()] for part in parts)
