"""The uncertain numbers of a model, and terms that depend on them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._notation.ratio import decimal
from .._operator.operator import Operator
from .._support.arrays import Array

Kind: TypeAlias = Literal["coefficient", "order", "dead time"]
# A linear function of the uncertain numbers, as (index, weight) pairs. The index −1 is the number 1.
Form: TypeAlias = tuple[tuple[int, Fraction], ...]
# A product of uncertain numbers, as (index, exponent) pairs.
Powers: TypeAlias = tuple[tuple[int, Form], ...]

ONE: Form = ((-1, Fraction(1)),)


def fixed(value: Fraction | float) -> Form:
    """Return a constant."""
    return ((-1, value if isinstance(value, Fraction) else decimal(value)),) if value else ()


def combined(first: Form, second: Form, factor: int = 1) -> Form:
    """Return first + factor · second."""
    total = dict(first)
    for index, weight in second:
        total[index] = total.get(index, 0) + factor * weight
    return tuple(sorted((index, weight) for index, weight in total.items() if weight))


def multiplied(first: Powers, second: Powers, exponent: int = 1) -> Powers:
    """Return first · second^exponent."""
    total = dict(first)
    for index, own in second:
        total[index] = combined(total.get(index, ()), own, exponent)
    return tuple(sorted((index, own) for index, own in total.items() if own))


def value_of(form: Form, point: Array) -> Fraction:
    """Return a form's value, exactly."""
    return sum((weight * (1 if index < 0 else decimal(point[index])) for index, weight in form), Fraction(0))


def product_of(powers: Powers, point: Array) -> Fraction:
    """Return a product's value, exactly unless a power is fractional."""
    total = Fraction(1)
    for index, exponent in powers:
        total *= Fraction(decimal(point[index]) ** value_of(exponent, point))
    return total


class Term(NamedTuple):
    """gain · powers · s^order · exp(−delay s), or the same in q, in one entry of a matrix."""

    row: int
    column: int
    gain: float
    powers: Powers
    order: Form
    delay: Form


def terms_of(operator: Operator) -> list[Term]:
    """Return the terms of an operator that is known exactly."""
    return [
        Term(
            int(row),
            int(operator.source[at]),
            operator.gains[row, at],
            (),
            fixed(operator.order[at]),
            fixed(operator.delay[at]),
        )
        for row, at in zip(*np.nonzero(operator.gains), strict=True)
    ]


def placed(terms: Iterable[Term], row: int, column: int, sign: int = 1) -> list[Term]:
    """Return the terms with their top left corner moved."""
    return [term._replace(row=term.row + row, column=term.column + column, gain=sign * term.gain) for term in terms]


def operator_at(terms: list[Term], shape: tuple[int, int], point: Array, continuous: bool) -> Operator:
    """Return the operator for one choice of the numbers."""
    gains = np.zeros((shape[0], len(terms)))
    for at, term in enumerate(terms):
        gains[term.row, at] = term.gain * float(product_of(term.powers, point))
    order, delay = (np.array([float(value_of(term[part], point)) for term in terms]) for part in (4, 5))  # type: ignore[arg-type]
    sources = np.array([term.column for term in terms], dtype=int)
    return Operator.of(gains, sources, order, delay if continuous else delay.round().astype(int), shape[1])


@dataclass
class Box:
    """Each uncertain number's kind, and its values in `low` and in `high`, which may be in either order."""

    kinds: list[Kind] = field(default_factory=list)
    values: list[tuple[float, float]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.kinds)

    @property
    def corners(self) -> Array:
        """The numbers of `low` and of `high`, as two rows."""
        return np.reshape(self.values, (-1, 2)).T

    @property
    def ends(self) -> Array:
        """The least and the largest values, as two rows."""
        return np.sort(self.corners, axis=0)

    def inside(self, ends: Array | None = None) -> Array:
        """Return a point near the middle, at which no two numbers are equal by chance."""
        least, most = self.ends if ends is None else ends
        return least + (most - least) * (0.45 + 0.1 * (np.arange(1, len(self) + 1) * (5**0.5 - 1) / 2 % 1))

    def add(self, kind: Kind, low: Fraction | float, high: Fraction | float) -> int:
        """Return the index of a number. Orders, or dead times, that have the same two values are one number."""
        pair = float(low), float(high)
        for index, known in enumerate(zip(self.kinds, self.values, strict=True)):
            if kind != "coefficient" and known == (kind, pair):
                return index
        self.kinds.append(kind)
        self.values.append(pair)
        return len(self) - 1

    def form(self, kind: Kind, low: Fraction | float, high: Fraction | float) -> Form:
        """Return an order or a dead time."""
        sign = -1 if low + high < 0 else 1
        return fixed(low) if low == high else ((self.add(kind, sign * low, sign * high), Fraction(sign)),)

    def range_of(self, form: Form) -> tuple[float, float]:
        """Return the least and the largest value of a form."""
        parts = [
            sorted(float(weight) * value for value in ((1, 1) if index < 0 else self.values[index]))
            for index, weight in form
        ]
        return sum(part[0] for part in parts), sum(part[1] for part in parts)

    def sign_of(self, term: Term) -> float:
        """Return a term's sign, or 0 if it has both."""
        signs = [np.sign(sum(self.values[index])) * (np.prod(self.values[index]) >= 0) for index, _ in term.powers]
        return float(
            np.sign(term.gain)
            * np.prod(
                [
                    sign if sign >= 0 else sign ** self.range_of(own)[0]
                    for sign, (_, own) in zip(signs, term.powers, strict=True)
                ]
            )
        )
