"""Ratios of sums of terms c s^a exp(−τ s), in exact arithmetic."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from math import factorial
from typing import TypeAlias

from .._support.checks import MAX_ORDER
from . import expression as tree

Sum: TypeAlias = tree.Terms

_MOST_TERMS = 100
_MOST_BITS = 8000
_HIGHEST_POWER = 400
_ROUNDING = Fraction(1, 10**15)  # what is left of a sum such as 1/3 − 1/3 where Python has rounded one part
ZERO, ONE = Fraction(0), Fraction(1)


class TooComplex(ValueError):
    """An operation whose result is not a ratio of the kind that a system can be made of."""


def decimal(value: float) -> Fraction:
    """Return the shortest decimal that reads back as the same float, which keeps 1.6 − 0.9 equal to 0.7."""
    return Fraction(repr(float(value)))


def _one() -> Sum:
    return {(ZERO, ZERO): ONE}


def collect(terms: Iterable[tuple[tuple[Fraction, Fraction], Fraction]]) -> Sum:
    """Add up ((order, delay), coefficient) pairs."""
    total: Sum = {}
    for kind, coefficient in terms:
        total[kind] = total.get(kind, ZERO) + coefficient
    total = {kind: coefficient for kind, coefficient in total.items() if coefficient}
    if len(total) > _MOST_TERMS:
        raise TooComplex(f"this gives more than {_MOST_TERMS} terms")
    if any(abs(order) > 5 * MAX_ORDER for order, _ in total):
        raise TooComplex(f"this gives an order above the limit of {MAX_ORDER:g}")
    numbers = (number for kind, coefficient in total.items() for number in (*kind, coefficient))
    if any(max(abs(number.numerator), number.denominator).bit_length() > _MOST_BITS for number in numbers):
        raise TooComplex("this gives a number outside the range of floating point")
    return total


def times(first: Sum, second: Sum) -> Sum:
    """Return the product of two sums."""
    return collect(((a + b, s + t), c * d) for (a, s), c in first.items() for (b, t), d in second.items())


def plus(first: Sum, second: Sum, factor: Fraction | int = 1) -> Sum:
    """Return first + factor · second."""
    return collect([*first.items(), *((kind, factor * coefficient) for kind, coefficient in second.items())])


def order_at_zero(terms: Sum) -> Fraction:
    """Return the power of s that a sum, which is not empty, behaves like near s = 0.

    Terms with different dead times can cancel there, so the Taylor series is followed to its first term that is left.
    """
    pending = [(order, delay, coefficient, 0) for (order, delay), coefficient in terms.items()]
    while True:
        lowest = min(order for order, *_ in pending)
        leading = [term for term in pending if term[0] == lowest]
        coefficients = [coefficient for _, _, coefficient, _ in leading]
        size = sum((abs(coefficient) for coefficient in coefficients), ZERO)
        if abs(sum(coefficients, ZERO)) > _ROUNDING * size:
            return lowest
        pending = [term for term in pending if term[0] != lowest]
        pending += [(order + 1, delay, -delay * c / (j + 1), j + 1) for order, delay, c, j in leading if delay]


def cancellation_at_zero(terms: Sum) -> Fraction:
    """Return by what factor the parts of a sum's first Taylor term at s = 0 are larger than that term."""
    lowest = order_at_zero(terms)
    parts = [
        coefficient * (-delay) ** int(lowest - order) / factorial(int(lowest - order))
        for (order, delay), coefficient in terms.items()
        if order <= lowest and (lowest - order).denominator == 1
    ]
    return sum((abs(part) for part in parts), ZERO) / abs(sum(parts, ZERO))


def _quotient(whole: Sum, factor: Sum) -> Sum | None:
    """Return whole / factor if that leaves no remainder."""
    rest, top, found = whole, max(factor), collect([])
    while rest and len(found) < _MOST_TERMS:
        (order, delay), coefficient = max(rest.items())
        kind = order - top[0], delay - top[1]
        if kind[0] < min(whole)[0] - min(factor)[0] or kind[1] < 0:
            return None
        found[kind] = coefficient / factor[top]
        rest = plus(rest, times(factor, {kind: found[kind]}), -1)
    return None if rest else found


@dataclass(frozen=True)
class Ratio:
    """numerator(s) / denominator(s), with the `expression` that it was written as.

    A `continuous` ratio may mix dead times, and knows `factors` of its
    denominator. Sums and quotients take a factor that both operands share only
    once, so that G/(1 + G H) has the poles of the loop and not those of G.
    It `hides_integrator` if a power of s has cancelled one in a product.
    """

    numerator: Sum
    denominator: Sum
    continuous: bool = False
    factors: tuple[Sum, ...] = ()
    expression: tree.Expression | None = field(default=None, compare=False)
    hides_integrator: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, terms: Iterable[tuple[Fraction, Fraction]], continuous: bool = False) -> Ratio:
        """Return the sum of (order, coefficient) pairs."""
        pairs = list(terms)
        products = (tree.Product((tree.Number(c), tree.Power(tree.Variable(), tree.Number(a)))) for a, c in pairs)
        return cls(collect(((a, ZERO), c) for a, c in pairs), _one(), continuous, (), tree.Sum.of(*products))

    @classmethod
    def constant(cls, value: Fraction | int, continuous: bool = False, name: str | None = None) -> Ratio:
        """Return a number, or a parameter with this value."""
        value = Fraction(value)
        return cls(collect([((ZERO, ZERO), value)]), _one(), continuous, (), tree.Number(value, name))

    @classmethod
    def variable(cls, continuous: bool) -> Ratio:
        """Return s."""
        return cls({(ONE, ZERO): ONE}, _one(), continuous, (), tree.Variable())

    @classmethod
    def dead_time(cls, delay: Fraction) -> Ratio:
        """Return exp(−delay s)."""
        return cls({(ZERO, delay): ONE}, _one(), expression=tree.Exponential.of_delay(tree.Number(delay)))

    @property
    def written(self) -> tree.Expression:
        """The formula as it was written, or else multiplied out."""
        return self.expression or tree.MultipliedOut((), self.numerator, self.denominator)

    def written_as(self, expression: tree.Expression) -> Ratio:
        """Return this ratio with another expression, unless that is too large to be kept."""
        if expression.is_too_large:
            expression = tree.MultipliedOut(tree.named_numbers(expression), self.numerator, self.denominator)
        return replace(self, expression=expression)

    def single_term(self) -> tuple[Fraction, Fraction] | None:
        """Return (order, coefficient) if this is one power of s."""
        if len(self.numerator) > 1 or len(self.denominator) > 1:
            return None
        (((below, later), divisor),) = self.denominator.items()
        (((order, delay), coefficient),) = self.numerator.items() or [((below, later), ZERO)]
        return (order - below, coefficient / divisor) if delay == later else None

    def as_constant(self) -> Fraction | None:
        """Return the value if it does not depend on s."""
        single = self.single_term()
        return single[1] if single is not None and single[0] == 0 else None

    def exponential(self) -> Ratio:
        """Return exp of this, which must be a dead time."""
        single = self.single_term()
        if single is None or (single[1] and (single[0] != 1 or single[1] > 0)):
            raise TooComplex("only a dead time, as in exp(-2s), can be an exponential")
        return Ratio({(ZERO, -single[1]): ONE}, _one(), self.continuous).written_as(tree.Exponential(self.written))

    def _unshared(self, other: Ratio) -> tuple[Sum, Sum]:
        """Return both denominators without the known factors that they share."""
        mine, theirs = self.denominator, other.denominator
        for factor in self.factors + other.factors:
            if (first := _quotient(mine, factor)) and (second := _quotient(theirs, factor)):
                mine, theirs = first, second
        return mine, theirs

    def _joined(self, other: Ratio, written: tree.Expression, above: Sum, below: Sum, *new: Sum) -> Ratio:
        continuous = self.continuous or other.continuous
        factors = [factor for factor in (*self.factors, *other.factors, *new) if continuous and len(factor) > 1]
        hides = self.hides_integrator or other.hides_integrator
        return Ratio(above, below, continuous, tuple(factors[: int(MAX_ORDER) * 2]), None, hides).written_as(written)

    def __add__(self, other: Ratio) -> Ratio:
        if not (self.continuous or other.continuous) and len({*self.delays(), *other.delays()}) > 1:
            raise TooComplex("terms with different dead times cannot be added with dt; add the systems instead")
        written = tree.Sum.of(self.written, other.written)
        if self.denominator == other.denominator:
            return self._joined(other, written, plus(self.numerator, other.numerator), self.denominator)
        mine, theirs = self._unshared(other)
        above = plus(times(self.numerator, theirs), times(other.numerator, mine))
        return self._joined(other, written, above, times(self.denominator, theirs))

    def __mul__(self, other: Ratio) -> Ratio:
        above, below = times(self.numerator, other.numerator), times(self.denominator, other.denominator)
        return self._joined(other, tree.Product.of(self.written, other.written), above, below)

    def __neg__(self) -> Ratio:
        return replace(self, numerator=plus({}, self.numerator, -1)).written_as(tree.Negative(self.written))

    def __truediv__(self, other: Ratio) -> Ratio:
        if not other.numerator:
            raise TooComplex("division by zero")
        mine, theirs = self._unshared(other)
        above, below = times(self.numerator, theirs), times(mine, other.numerator)
        return self._joined(other, tree.Quotient(self.written, other.written), above, below, other.numerator)

    def __pow__(self, exponent: Ratio | Fraction) -> Ratio:
        exponent = exponent if isinstance(exponent, Ratio) else Ratio.constant(exponent)
        if (value := exponent.as_constant()) is None:
            raise TooComplex("an exponent must be a number")
        return self._power(value).written_as(tree.Power(self.written, exponent.written))

    def _power(self, exponent: Fraction) -> Ratio:
        single = self.single_term()
        if single is not None and (single[1] == 1 or (single[1] > 0 and exponent.denominator != 1)):
            try:
                scale = decimal(float(single[1]) ** float(exponent)) if single[1] != 1 else single[1]
                return Ratio.of([(single[0] * exponent, 1 / (1 / scale))], self.continuous)
            except ArithmeticError:
                raise TooComplex("this gives a number outside the range of floating point") from None
        if exponent.denominator != 1:
            raise TooComplex(
                "only s or a positive multiple of it can have a fractional power; a bracket such as (1 + Ts)^0.5 "
                "is not a ratio of powers of s"
            )
        if abs(exponent) > _HIGHEST_POWER:
            raise TooComplex("this power is too high")
        result = Ratio.constant(1)
        for _ in range(abs(exponent.numerator)):
            result = result * self if exponent > 0 else result / self
        return result

    def feedback(self, other: Ratio, sign: int) -> Ratio:
        """Return the loop with `other` in its return path. Nothing cancels, so its hidden poles stay."""
        below = plus(times(self.denominator, other.denominator), times(self.numerator, other.numerator), -sign)
        if not below:
            raise ValueError("singular algebraic loop: the gain around the loop is 1 at every frequency")
        loop = Ratio(times(self.numerator, other.denominator), below, True, (below,))
        return loop.written_as(tree.ClosedLoop(self.written, other.written, sign))

    def order_at_zero(self) -> Fraction:
        """Return the power of s that this behaves like near s = 0. It is negative for a pole there."""
        return order_at_zero(self.numerator) - order_at_zero(self.denominator) if self.numerator else ZERO

    def removable_power(self) -> Fraction:
        """Return the power of s with which both the numerator and the denominator vanish at s = 0."""
        return min(order_at_zero(self.numerator), order_at_zero(self.denominator)) if self.numerator else ZERO

    def delays(self) -> set[Fraction]:
        """Return the dead times of the numerator's terms, counted from the denominator's first."""
        first = min(delay for _, delay in self.denominator)
        return {delay - first for _, delay in self.numerator}

    def reduced(self) -> Ratio:
        """Return the same with no negative order, no common power of s, and an undelayed term in the denominator."""
        lowest = min(order for order, _ in [*self.numerator, *self.denominator])
        shift = {(-lowest, -min(delay for _, delay in self.denominator)): Fraction(1)}
        return replace(self, numerator=times(self.numerator, shift), denominator=times(self.denominator, shift))

    def __str__(self) -> str:
        reduced = self.reduced()
        above, below = (
            [(float(part[kind]), *map(float, kind)) for kind in sorted(part, key=lambda kind: (kind[1], -kind[0]))]
            for part in (reduced.numerator, reduced.denominator)
        )
        return write_ratio(above, below, digits=12)


def evaluate(expression: tree.Expression) -> Ratio:
    """Return the continuous ratio that an expression stands for."""
    match expression:
        case tree.Number(value):
            found = Ratio.constant(value, continuous=True)
        case tree.Variable():
            found = Ratio.variable(continuous=True)
        case tree.Negative(operand):
            found = -evaluate(operand)
        case tree.Sum(terms):
            found = reduce(Ratio.__add__, map(evaluate, terms), Ratio.constant(0))
        case tree.Product(factors):
            found = reduce(Ratio.__mul__, map(evaluate, factors), Ratio.constant(1))
        case tree.Quotient(numerator, denominator):
            found = evaluate(numerator) / evaluate(denominator)
        case tree.Power(base, exponent):
            found = evaluate(base) ** evaluate(exponent)
        case tree.Exponential(argument):
            found = evaluate(argument).exponential()
        case tree.ClosedLoop(forward, back, sign):
            found = evaluate(forward).feedback(evaluate(back), sign)
        case tree.MultipliedOut(_, above, below):
            found = Ratio(above, below, factors=(below,) if len(below) > 1 else ())
        case _:
            raise TypeError(expression)
    return replace(found, continuous=True, expression=expression)


def write_ratio(above: list[tuple[float, ...]], below: list[tuple[float, ...]], digits: int) -> str:
    """Write terms (coefficient, order, delay) as text that the parser reads."""

    def late(delay: float) -> str:
        return f" exp(-{delay:.{digits}g}s)".replace("(-1s)", "(-s)") if delay else ""

    def written(terms: list[tuple[float, ...]], common: float) -> list[str]:
        return [
            ("" if c == 1 and a else "-" if c == -1 and a else f"{c:.{digits}g}")
            + ("" if a == 0 else "s" if a == 1 else f"s^{a:.{digits}g}")
            + late(delay - common)
            for c, a, delay in terms
            if c
        ] or ["0"]

    common = min((delay for _, _, delay in above), default=0.0)
    top, bottom = (" + ".join(parts).replace("+ -", "- ") for parts in (written(above, common), written(below, 0)))
    rest = late(common) + (f"/({bottom})" if bottom != "1" else "")
    if top == "1" and common:
        return rest.lstrip()
    return f"({top}){rest}" if rest and len(written(above, common)) > 1 else top + rest
