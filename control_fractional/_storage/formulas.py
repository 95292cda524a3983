"""Open the formulas of version 2, which were kept as nested tuples and not as expression trees.

A formula was a tuple of products. A product was its numbers, each with an exponent, its power of s, its
dead time, and its brackets, each a formula with an exponent. Factors of 1 were left out.
"""

from fractions import Fraction
from typing import TypeAlias

from .._notation.expression import Exponential, Expression, Number, Power, Product, Quotient, Sum, Terms, Variable

_Product: TypeAlias = tuple[
    tuple[tuple[Fraction, Fraction], ...], Fraction, Fraction, tuple[tuple["_Formula", int], ...]
]
_Formula: TypeAlias = tuple[_Product, ...]


def with_expression(
    numerator: Terms, denominator: Terms, continuous: bool, factors: tuple[Terms, ...], written: _Formula | None
) -> tuple[object, ...]:
    """Return the present fields of a ratio."""
    return numerator, denominator, continuous, factors, _expression(written) if written else None


def _expression(formula: _Formula) -> Expression:
    return Sum.of(*map(_product, formula))


def _product(product: _Product) -> Expression:
    numbers, order, delay, brackets = product
    factors: list[tuple[Expression, Fraction]] = [(Number(value), exponent) for value, exponent in numbers]
    factors += [(_expression(bracket), Fraction(exponent)) for bracket, exponent in brackets]
    factors.append((Variable(), order))
    above: list[Expression] = [Exponential.of_delay(Number(delay))]
    below: list[Expression] = []
    for base, exponent in factors:
        side = above if exponent >= 0 else below
        side.append(base if abs(exponent) == 1 else Power(base, Number(abs(exponent))))
    return Quotient(Product.of(*above), Product.of(*below) if below else Number(Fraction(1)))
