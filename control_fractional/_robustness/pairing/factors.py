"""The factors of a product, sorted by their kind, so that products which are written differently can be compared."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction

from ..._notation import expression as tree
from ..._notation.expression import Expression, Number
from ..._notation.ratio import ONE, ZERO, evaluate
from .parameters import Rank

# The factors that are not multiplied out into their product.
BRACKETS = tree.Sum, tree.ClosedLoop, tree.MultipliedOut


def depends_on_s(expression: Expression) -> bool:
    """Tell whether s stands anywhere in an expression."""
    return expression.has(tree.Variable, tree.MultipliedOut)


def holds_a_bracket(expression: Expression) -> bool:
    """Tell whether an expression has a sum in s, or a loop."""
    return any(isinstance(node, BRACKETS) and depends_on_s(node) for node in expression.walk())


def value_of(constant: Expression) -> Fraction:
    """Return the value of an expression that does not depend on s."""
    return evaluate(constant).as_constant() or ZERO


def delay_of(exponential: tree.Exponential) -> Fraction:
    """Return the dead time of a factor exp(−τ s)."""
    return max(evaluate(exponential).delays())


@dataclass
class Side:
    """The factors above the line of a quotient, or below it."""

    numbers: list[Expression] = field(default_factory=list)
    powers: list[tree.Power] = field(default_factory=list)  # of s, or of a multiple of it
    dead_times: list[tree.Exponential] = field(default_factory=list)
    brackets: list[tuple[Expression, int]] = field(default_factory=list)  # each with its positive exponent


class Factors:
    """sign · above / below, for any expression."""

    def __init__(self, expression: Expression) -> None:
        self.sign, self.above, self.below = 1, Side(), Side()
        self._add(expression, self.above, self.below)
        for side in (self.above, self.below):
            side.brackets.sort(key=lambda bracket: bracket[1])

    def _add(self, expression: Expression, side: Side, other_side: Side) -> None:
        match expression:
            case tree.Negative(operand):
                self.sign = -self.sign
                self._add(operand, side, other_side)
            case tree.Product(factors):
                for factor in factors:
                    self._add(factor, side, other_side)
            case tree.Quotient(numerator, denominator):
                self._add(numerator, side, other_side)
                self._add(denominator, other_side, side)
            case _ if not depends_on_s(expression):
                side.numbers.append(expression)
            case tree.Variable():
                side.powers.append(tree.Power(expression, Number(ONE)))
            case tree.Exponential():
                side.dead_times.append(expression)
            case tree.Power(base, exponent):
                count = value_of(exponent)
                if holds_a_bracket(base) and count.denominator == 1:
                    (side if count >= 0 else other_side).brackets.append((base, abs(count.numerator)))
                else:
                    side.powers.append(expression)
            case _:
                side.brackets.append((expression, 1))

    def move_sign_into_a_number(self) -> None:
        """Make a minus sign part of the first plain number, or else a factor −1."""
        if self.sign > 0:
            return
        self.sign, numbers = 1, self.above.numbers
        for index, number in enumerate(numbers):
            if isinstance(number, Number):
                numbers[index] = Number(-number.value)
                return
        numbers.insert(0, Number(-ONE))

    @property
    def bracket_powers(self) -> list[int]:
        """The exponents of the brackets, negative for those below the line."""
        return [-count for _, count in self.below.brackets[::-1]] + [count for _, count in self.above.brackets]

    @property
    def outline(self) -> tuple[bool, list[int]]:
        """What no choice of the numbers changes: whether a power of s is written, and the brackets."""
        return bool(self.above.powers or self.below.powers), self.bracket_powers

    @property
    def rank(self) -> Rank:
        """What the terms of a sum are sorted by: the number of brackets, the dead time and the order."""
        delay = order = ZERO
        for sign, side in ((1, self.above), (-1, self.below)):
            delay += sign * sum(map(delay_of, side.dead_times))
            order += sign * sum(evaluate(power).order_at_zero() for power in side.powers)
        return len(self.bracket_powers), delay, order
