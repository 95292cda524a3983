"""Ratios of sums of powers of s, with a dead time, in exact arithmetic."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from math import log

import numpy as np

from .._support.arrays import Array
from .._support.checks import MAX_ORDER

# From order to coefficient; no coefficient is zero.
Powers = dict[Fraction, Fraction]

_MOST_TERMS = 100
_MOST_BITS = 8000


class TooComplex(ValueError):
    """An operation whose result is not a ratio of the kind that a system can be made of."""


def collect(terms: Iterable[tuple[Fraction, Fraction]]) -> Powers:
    """Add up (order, coefficient) pairs."""
    total: Powers = {}
    for order, coefficient in terms:
        total[order] = total.get(order, Fraction(0)) + coefficient
    total = {order: coefficient for order, coefficient in total.items() if coefficient}
    if len(total) > _MOST_TERMS:
        raise TooComplex(f"this gives more than {_MOST_TERMS} terms")
    if any(abs(order) > 5 * MAX_ORDER for order in total):
        raise TooComplex(f"this gives an order above the limit of {MAX_ORDER:g}")
    if any(max(abs(c.numerator), c.denominator).bit_length() > _MOST_BITS for pair in total.items() for c in pair):
        raise TooComplex("this gives a number outside the range of floating point")
    return total


def _times(first: Powers, second: Powers) -> Powers:
    return collect((a + b, c * d) for a, c in first.items() for b, d in second.items())


def _one() -> Powers:
    return {Fraction(0): Fraction(1)}


@dataclass(frozen=True)
class Ratio:
    """numerator(s) / denominator(s) · exp(−delay s)."""

    numerator: Powers
    denominator: Powers
    delay: Fraction = Fraction(0)

    @classmethod
    def of(cls, terms: Iterable[tuple[Fraction, Fraction]]) -> Ratio:
        """Return the sum of (order, coefficient) pairs."""
        return cls(collect(terms), _one())

    @classmethod
    def constant(cls, value: Fraction | int) -> Ratio:
        """Return a number."""
        return cls.of([(Fraction(0), Fraction(value))])

    @classmethod
    def power(cls, order: Fraction) -> Ratio:
        """Return s^order."""
        return cls.of([(order, Fraction(1))])

    def _single_term(self) -> tuple[Fraction, Fraction] | None:
        if self.delay or len(self.numerator) > 1 or len(self.denominator) > 1:
            return None
        ((order, coefficient),) = self.numerator.items() or [(Fraction(0), Fraction(0))]
        ((below, divisor),) = self.denominator.items()
        return (order - below, coefficient / divisor) if coefficient else (Fraction(0), coefficient)

    def as_constant(self) -> Fraction | None:
        """Return the value if it does not depend on s."""
        term = self._single_term()
        return term[1] if term is not None and term[0] == 0 else None

    def exponential(self) -> Ratio:
        """Return exp of this, which must be a dead time."""
        term = self._single_term()
        if term is None or (term[1] and (term[0] != 1 or term[1] > 0)):
            raise TooComplex("only a dead time, as in exp(-2s), can be an exponential")
        return Ratio(_one(), _one(), -term[1])

    def __add__(self, other: Ratio) -> Ratio:
        if self.delay != other.delay:
            raise TooComplex("terms with different dead times cannot be added here; add the systems instead")
        if self.denominator == other.denominator:
            return Ratio(collect([*self.numerator.items(), *other.numerator.items()]), self.denominator, self.delay)
        crossed = [
            *_times(self.numerator, other.denominator).items(),
            *_times(other.numerator, self.denominator).items(),
        ]
        return Ratio(collect(crossed), _times(self.denominator, other.denominator), self.delay)

    def __mul__(self, other: Ratio) -> Ratio:
        below = _times(self.denominator, other.denominator)
        return Ratio(_times(self.numerator, other.numerator), below, self.delay + other.delay)

    def __truediv__(self, other: Ratio) -> Ratio:
        if not other.numerator:
            raise TooComplex("division by zero")
        return self * Ratio(other.denominator, other.numerator, -other.delay)

    def __pow__(self, exponent: Fraction) -> Ratio:
        term = self._single_term()
        if term is not None and term[1] == 1:
            return Ratio.power(term[0] * exponent)
        if exponent.denominator != 1:
            raise TooComplex("only s itself can have a fractional power")
        if abs(exponent) > 400:
            raise TooComplex("this power is too high")
        result = Ratio.constant(1)
        for _ in range(abs(exponent.numerator)):
            result = result * self if exponent > 0 else result / self
        return result

    def reduced(self) -> tuple[Powers, Powers]:
        """Return the numerator and the denominator, with no negative order and no common power of s."""
        lowest = min([*self.numerator, *self.denominator])
        above, below = ({order - lowest: c for order, c in part.items()} for part in (self.numerator, self.denominator))
        return above, below

    def divided_out(self) -> tuple[Powers, Powers]:
        """Return the quotient and the remainder of the reduced ratio."""
        rest, below = self.reduced()
        top, quotient = max(below), collect([])
        while rest and max(rest) >= top:
            order, share = max(rest) - top, rest[max(rest)] / below[top]
            quotient = collect([*quotient.items(), (order, share)])
            rest = collect([*rest.items(), *_times(below, {order: -share}).items()])
        return quotient, rest

    def parts_cancel(self) -> bool:
        """Tell whether the feedthrough and the strictly proper part work against each other.

        They do if their signs differ at some real s > 0, or if at some
        frequency the whole is less than half of the strictly proper part.
        """
        try:
            quotient, rest = self.divided_out()
        except TooComplex:
            # Only a quotient whose signs alternate goes on for so long.
            return True
        if not quotient or not rest:
            return False
        above, below = self.reduced()
        logs = np.union1d(np.linspace(-50, 50, 2001), np.linspace(-700, 700, 1401))
        signs = np.exp(1j * sum(_log_value(part, logs + 0j).imag for part in (quotient, rest, below))).real
        axis = np.union1d(logs, _corners(above)) + 0.5j * np.pi
        return bool((signs < 0).any() or ((_log_value(rest, axis) - _log_value(above, axis)).real > np.log(2)).any())

    def __str__(self) -> str:
        above, below = (
            [(float(part[order]), float(order)) for order in sorted(part, reverse=True)] for part in self.reduced()
        )
        return write_ratio(above, below, float(self.delay), digits=12)


def write_ratio(above: list[tuple[float, float]], below: list[tuple[float, float]], delay: float, digits: int) -> str:
    """Write (coefficient, order) pairs and a dead time as text that the parser reads."""

    def written(terms: list[tuple[float, float]]) -> list[str]:
        return [
            ("" if c == 1 and a else "-" if c == -1 and a else f"{c:.{digits}g}")
            + ("" if a == 0 else "s" if a == 1 else f"s^{a:.{digits}g}")
            for c, a in terms
            if c
        ] or ["0"]

    top, bottom = (" + ".join(written(terms)).replace("+ -", "- ") for terms in (above, below))
    rest = (f" exp(-{delay:.{digits}g}s)" if delay else "") + (f"/({bottom})" if bottom != "1" else "")
    return f"({top}){rest}" if rest and len(written(above)) > 1 else top + rest


def _log_terms(powers: Powers) -> tuple[Array, Array]:
    logs = [log(abs(c.numerator)) - log(c.denominator) + 1j * np.pi * (c < 0) for c in powers.values()]
    return np.array(logs), np.array([float(order) for order in powers])


@np.errstate(divide="ignore")
def _log_value(powers: Powers, log_s: Array) -> Array:
    """Return the logarithm of the sum, which no size of s or of a coefficient overflows."""
    logs, orders = _log_terms(powers)
    terms = logs + log_s[:, None] * orders
    largest = terms.real.max(axis=1)
    return largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))


def _corners(powers: Powers) -> Array:
    """Return log ω wherever two terms are equally large, as they are in a narrow notch."""
    logs, orders = _log_terms(powers)
    first, second = np.nonzero(orders[:, None] > orders)
    return (logs[second] - logs[first]).real / (orders[first] - orders[second])
