"""Sums of terms c · powers · s^order · exp(−delay s) in uncertain numbers, and ratios of them, in exact arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from .._notation.ratio import TooComplex
from .box import Form, Powers, combined, multiplied

# From (powers, order, delay) to a factor that is not zero.
Polynomial: TypeAlias = dict[tuple[Powers, Form, Form], Fraction]

UNIT: Polynomial = {((), (), ()): Fraction(1)}
_MOST_TERMS = 2000  # the search could not finish with more


def monomial(factor: Fraction = Fraction(1), powers: Powers = (), order: Form = (), delay: Form = ()) -> Polynomial:
    """Return a single term."""
    return {(powers, order, delay): factor} if factor else {}


def plus(first: Polynomial, second: Polynomial, sign: int = 1) -> Polynomial:
    """Return first + sign · second."""
    total = {key: first.get(key, 0) + sign * second.get(key, 0) for key in first | second}
    return {key: Fraction(factor) for key, factor in total.items() if factor}


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    """Return the product."""
    if len(first) * len(second) > _MOST_TERMS:
        raise TooComplex(f"multiplied out, it has more than {_MOST_TERMS} terms")
    total: Polynomial = {}
    for (p, a, s), c in first.items():
        for (r, b, t), d in second.items():
            key = multiplied(p, r), combined(a, b), combined(s, t)
            total[key] = total.get(key, 0) + c * d
    return {key: factor for key, factor in total.items() if factor}


def reciprocal(term: Polynomial) -> Polynomial:
    """Return 1 over a single term."""
    (((powers, order, delay), factor),) = term.items()
    return monomial(1 / factor, multiplied((), powers, -1), combined((), order, -1), combined((), delay, -1))


@dataclass(frozen=True)
class Rational:
    """A numerator over the product of some divisors, each of which has several terms.

    Sums and quotients take a divisor that both operands share only once, as those of `Ratio` do. They never cancel
    more, so every pole that a member of the box has as a system is a zero of these divisors.
    """

    numerator: Polynomial
    divisors: tuple[Polynomial, ...] = ()

    @property
    def denominator(self) -> Polynomial:
        """The product of the divisors."""
        return reduce(times, self.divisors, UNIT)

    def _unshared(self, other: Rational) -> tuple[list[Polynomial], list[Polynomial]]:
        """Return the divisors of each that the other does not have."""
        mine, theirs = [], list(other.divisors)
        for divisor in self.divisors:
            if divisor in theirs:
                theirs.remove(divisor)
            else:
                mine.append(divisor)
        return mine, theirs

    def _over(self, divisor: Polynomial) -> Rational:
        if len(divisor) == 1:
            return Rational(times(self.numerator, reciprocal(divisor)), self.divisors)
        return Rational(self.numerator, (*self.divisors, divisor))

    def __neg__(self) -> Rational:
        return Rational(plus({}, self.numerator, -1), self.divisors)

    def __add__(self, other: Rational) -> Rational:
        mine, theirs = self._unshared(other)
        numerator = plus(reduce(times, theirs, self.numerator), reduce(times, mine, other.numerator))
        return Rational(numerator, (*self.divisors, *theirs))

    def __mul__(self, other: Rational) -> Rational:
        return Rational(times(self.numerator, other.numerator), self.divisors + other.divisors)

    def __truediv__(self, other: Rational) -> Rational:
        mine, theirs = self._unshared(other)
        return Rational(reduce(times, theirs, self.numerator), tuple(mine))._over(other.numerator)

    def loop_denominator(self, back: Rational, sign: int) -> Polynomial:
        """Return the characteristic function of the loop with `back` in its return path."""
        return plus(times(self.denominator, back.denominator), times(self.numerator, back.numerator), -sign)
