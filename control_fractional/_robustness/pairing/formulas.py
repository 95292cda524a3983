"""Pair the numbers of two formulas.

Formulas that come from one template are alike, and their numbers pair up one by one. Those that were
written by hand may leave out a factor 1 or a dead time of 0, so their factors are matched by kind.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from math import prod
from typing import TypeVar

from ..._notation import expression as tree
from ..._notation.expression import Expression, Number
from ..._notation.ratio import ONE, ZERO
from .factors import BRACKETS, Factors, Side, delay_of, depends_on_s, holds_a_bracket, value_of
from .parameters import Different, Kind, NotWritten, Parameters, partners_by_rank

_Factor = TypeVar("_Factor", bound=Expression)
_MOST_NUMBERS = 12  # in a product whose numbers may pair up in any way; that is about a thousand ways


class FormulaPairing:
    """Turns two formulas into one, whose `parameters` stand for the numbers that differ."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters

    def __call__(self, low: Expression, high: Expression, kind: Kind = "coefficient") -> Expression:
        """Return the template. A number that is a plain factor of the whole is of this `kind`."""
        if not _are_alike(low, high):
            return self._products(Factors(low), Factors(high), kind)
        match low, high:
            case Number(), Number():
                sign = _sign_to_show(low.value, high.value, kind)
                return _signed(sign, self._parameters.shared(low, high, kind, sign))
            case tree.Negative(), tree.Negative():
                return tree.Negative(self(low.operand, high.operand, kind))
            case tree.Sum(), tree.Sum():
                return self._sums(low.terms, high.terms)
            case tree.Product(), tree.Product():
                return tree.Product(tuple(self(*pair, kind) for pair in zip(low.factors, high.factors, strict=True)))
            case tree.Quotient(), tree.Quotient():
                return tree.Quotient(self(low.numerator, high.numerator, kind), self(low.denominator, high.denominator))
            case tree.Power(), tree.Power():
                return self._powers(low, high)
            case tree.Exponential(), tree.Exponential():
                return self._exponentials(low, high)
            case tree.ClosedLoop(), tree.ClosedLoop():
                return replace(low, forward=self(low.forward, high.forward), back=self(low.back, high.back))
            case tree.MultipliedOut(), tree.MultipliedOut():
                if (low.numerator, low.denominator) != (high.numerator, high.denominator):
                    raise NotWritten("formulas that were computed from states, or that are too long to be followed")
        return low

    def _numbers(self, low: Expression, high: Expression, kind: Kind) -> Expression:
        """Pair two expressions that do not depend on s. Unless they are alike, only their values count."""
        if _are_alike(low, high):
            return self(low, high, kind)
        return self._values(value_of(low), value_of(high), kind)

    def _values(self, low: Fraction, high: Fraction, kind: Kind) -> Expression:
        sign = _sign_to_show(low, high, kind)
        return _signed(sign, self._parameters.between(sign * low, sign * high, kind))

    def _powers(self, low: tree.Power, high: tree.Power) -> Expression:
        return tree.Power(self(low.base, high.base), self._numbers(low.exponent, high.exponent, "order"))

    def _sums(self, low: Sequence[Expression], high: Sequence[Expression]) -> Expression:
        if len(low) != len(high):
            raise Different(
                f"a sum has {len(low)} term(s) in low and {len(high)} in high; "
                "write a missing term with the coefficient 0"
            )
        mine, theirs = ([Factors(term) for term in terms] for terms in (low, high))
        ranks = [[term.rank for term in terms] for terms in (mine, theirs)]

        def mismatches(partners: Sequence[int]) -> int:
            return sum(term.outline != theirs[at].outline for term, at in zip(mine, partners, strict=True))

        # A constant that faces a power of s, or a bracket, shows that the terms were written in another order.
        partners = partners_by_rank(*ranks)
        if mismatches(partners) >= mismatches(range(len(low))):
            partners = self._parameters.partners(*ranks)
        return tree.Sum(tuple(self(term, high[at]) for term, at in zip(low, partners, strict=True)))

    def _products(self, low: Factors, high: Factors, kind: Kind) -> Expression:
        """Pair two products that are not alike, factor by factor of each kind."""
        if low.bracket_powers != high.bracket_powers:
            raise Different(
                f"a product has sums to the powers {low.bracket_powers} in low, "
                f"and to the powers {high.bracket_powers} in high; write a zero as 0/(s + 1), with its brackets"
            )
        if low.sign != high.sign:
            low.move_sign_into_a_number()
            high.move_sign_into_a_number()
        above = self._sides(low.above, high.above, kind)
        below = self._sides(low.below, high.below, "coefficient")
        return _signed(low.sign, tree.Quotient(above, below))

    def _sides(self, low: Side, high: Side, kind: Kind) -> Expression:
        factors = [
            *self._coefficients(low.numbers, high.numbers, kind),
            *self._powers_of_s(low.powers, high.powers),
            *self._dead_times(low.dead_times, high.dead_times),
        ]
        for (mine, count), (theirs, _) in zip(low.brackets, high.brackets, strict=True):
            if isinstance(mine, BRACKETS) and isinstance(theirs, BRACKETS) and not _are_alike(mine, theirs):
                raise Different("a factor is a sum or a loop in one of them, and something else in the other")
            factors.append(tree.Power(self(mine, theirs), Number(Fraction(count))))
        return tree.Product.of(Number(ONE), *factors)

    def _coefficients(self, low: list[Expression], high: list[Expression], kind: Kind) -> list[Expression]:
        pairs, low, high = _matched(low, high, is_neutral=lambda number: value_of(number) == 1)
        found = [self._numbers(*pair, kind) for pair in pairs]
        mine, theirs = ([value_of(number) for number in numbers] for numbers in (low, high))
        if mine and theirs:
            # Any of the numbers may be one that was left out as a 1, so the range holds the product for every choice.
            ends = _ends_of_products(*sorted([mine, theirs], key=len))
            return [*found, self._parameters.between(prod(mine, start=ONE), prod(theirs, start=ONE), kind, also=ends)]
        found += [self._values(value, ONE, kind) for value in mine]
        return found + [self._values(ONE, value, kind) for value in theirs]

    def _powers_of_s(self, low: list[tree.Power], high: list[tree.Power]) -> list[Expression]:
        pairs, low, high = _matched(low, high, is_neutral=lambda power: value_of(power.exponent) == 0)
        _require_one_empty(low, high, "powers of s")
        pairs += [(power, replace(power, exponent=Number(ZERO))) for power in low]
        pairs += [(replace(power, exponent=Number(ZERO)), power) for power in high]
        return [self._powers(*pair) for pair in pairs]

    def _dead_times(self, low: list[tree.Exponential], high: list[tree.Exponential]) -> list[Expression]:
        pairs, low, high = _matched(low, high, is_neutral=lambda factor: delay_of(factor) == 0)
        _require_one_empty(low, high, "dead times")
        none = tree.Exponential.of_delay(Number(ZERO))
        pairs += [(factor, none) for factor in low] + [(none, factor) for factor in high]
        return [self(*pair) for pair in pairs]

    def _exponentials(self, low: tree.Exponential, high: tree.Exponential) -> Expression:
        mine, theirs = delay_of(low), delay_of(high)
        if _are_alike(low.argument, high.argument) or (mine and theirs):
            return tree.Exponential(self(low.argument, high.argument, "dead time"))
        # A dead time that is left out has no numbers to pair.
        return tree.Exponential.of_delay(self._parameters.between(mine, theirs, "dead time"))


def _are_alike(low: Expression, high: Expression) -> bool:
    """Tell whether two expressions have the same factors in the same places. Sums are compared later, term by term."""
    match low, high:
        case tree.Negative(), tree.Negative():
            return _are_alike(low.operand, high.operand)
        case tree.Product(), tree.Product():
            return len(low.factors) == len(high.factors) and all(map(_are_alike, low.factors, high.factors))
        case tree.Quotient(), tree.Quotient():
            return _are_alike(low.numerator, high.numerator) and _are_alike(low.denominator, high.denominator)
        case tree.Power(), tree.Power() if holds_a_bracket(low.base) or holds_a_bracket(high.base):
            both = holds_a_bracket(low.base) and holds_a_bracket(high.base)
            return both and value_of(low.exponent) == value_of(high.exponent)
        case tree.ClosedLoop(), tree.ClosedLoop():
            return low.sign == high.sign
    return type(low) is type(high) and depends_on_s(low) == depends_on_s(high)


def _sign_to_show(low: Fraction, high: Fraction, kind: Kind) -> int:
    """Return −1 for the number in exp(−0.5s), so that the parameter is the dead time and not its negative."""
    return -1 if kind == "dead time" and min(low, high) < 0 and max(low, high) <= 0 else 1


def _signed(sign: int, expression: Expression) -> Expression:
    return expression if sign > 0 else tree.Negative(expression)


def _matched(
    low: list[_Factor], high: list[_Factor], is_neutral: Callable[[_Factor], bool]
) -> tuple[list[tuple[_Factor, _Factor]], list[_Factor], list[_Factor]]:
    """Return the factors that pair up, and those of each product that are left.

    If there are not as many in both, a factor that is the very same object pairs with itself,
    and the longer product loses factors that change nothing.
    """
    pairs, low, high = [], list(low), list(high)
    if len(low) != len(high):
        for factor in list(low):
            if factor in high:
                pairs.append((factor, factor))
                low.remove(factor)
                high.remove(factor)
        longer = max(low, high, key=len)
        for factor in [factor for factor in longer[::-1] if is_neutral(factor)][: abs(len(low) - len(high))]:
            longer.remove(factor)
    if len(low) == len(high):
        return pairs + list(zip(low, high, strict=True)), [], []
    return pairs, low, high


def _require_one_empty(low: Sequence[Expression], high: Sequence[Expression], what: str) -> None:
    if low and high:
        raise Different(
            f"a product has {len(low)} {what} in low and {len(high)} in high, which pair up in several ways"
        )


def _ends_of_products(fewer: list[Fraction], more: list[Fraction]) -> list[Fraction]:
    """Return the ends of the range of a product, for each way of filling the shorter list of its numbers with 1s."""
    if len(more) > _MOST_NUMBERS:
        raise Different(f"a product has {len(fewer)} numbers in one of them and {len(more)} in the other")
    found = []
    for places in combinations(range(len(more)), len(fewer)):
        partners, ends = dict(zip(places, fewer, strict=True)), [ONE]
        for place, number in enumerate(more):
            products = [end * value for end in ends for value in (number, partners.get(place, ONE))]
            ends = [min(products), max(products)]
        found += ends
    return found
