"""A formula as it was written: a sum of products, in which no bracket is multiplied out.

It tells which numbers the user chose. Everything is a plain tuple, so that it can be stored.
"""

from fractions import Fraction
from typing import TypeAlias

Numbers: TypeAlias = tuple[tuple[Fraction, Fraction], ...]  # (number, its exponent)
# Numbers, the power of s, the dead time, and (bracket, its whole exponent).
Product: TypeAlias = tuple[Numbers, Fraction, Fraction, tuple[tuple["Written", int], ...]]
Written: TypeAlias = tuple[Product, ...]

_ZERO, _ONE = Fraction(0), Fraction(1)


def term(coefficient: Fraction, order: Fraction = _ZERO, delay: Fraction = _ZERO) -> Product:
    """Return c s^a exp(−τ s)."""
    return _tidied(((coefficient, _ONE),)), order, delay, ()


def _tidied(numbers: Numbers) -> Numbers:
    """Drop the factors 1, and give the sign of the factors −1 to the first number that can carry it."""
    kept = [(value, exponent) for value, exponent in numbers if abs(value) != 1]
    if sum(exponent for value, exponent in numbers if value == -1) % 2:
        index = next((index for index, (_, exponent) in enumerate(kept) if exponent == 1), None)
        if index is None:
            return ((-_ONE, _ONE), *kept)
        kept[index] = -kept[index][0], _ONE
    return tuple(kept)


def _as_product(formula: Written) -> Product:
    return formula[0] if len(formula) == 1 else ((), _ZERO, _ZERO, ((formula, 1),))


def product(first: Written, second: Written) -> Written:
    """Return the product of two formulas. A bracket that is only multiplied by 1 is no bracket."""
    mine, theirs = _as_product(first), _as_product(second)
    numbers, order, delay = _tidied(mine[0] + theirs[0]), mine[1] + theirs[1], mine[2] + theirs[2]
    brackets = mine[3] + theirs[3]
    if not (numbers or order or delay) and len(brackets) == 1 and brackets[0][1] == 1:
        return brackets[0][0]
    return ((numbers, order, delay, brackets),)


def power(formula: Written, exponent: Fraction | int) -> Written | None:
    """Return a power, or None if it is a fractional one of a bracket or of a negative number."""
    numbers, order, delay, brackets = _as_product(formula)
    if exponent % 1 and (brackets or any(value < 0 for value, _ in numbers)):
        return None
    raised = tuple((bracket, int(count * exponent)) for bracket, count in brackets)
    numbers = _tidied(tuple((value, own * exponent) for value, own in numbers))
    return ((numbers, order * exponent, delay * exponent, raised),)


def quotient(first: Written, second: Written) -> Written:
    """Return the quotient of two formulas."""
    return product(first, power(second, -1) or ())
