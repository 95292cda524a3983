"""The uncertain numbers of a model, and terms that depend on them."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import least_squares

from .._notation.ratio import decimal
from .._operator.operator import Operator
from .._support.arrays import TINY, Array

# A linear function of the uncertain numbers, as (index, weight) pairs. The index −1 is the number 1.
Form: TypeAlias = tuple[tuple[int, Fraction], ...]
# A product of uncertain numbers, as (index, exponent) pairs.
Powers: TypeAlias = tuple[tuple[int, Form], ...]

ONE: Form = ((-1, Fraction(1)),)
_GOLDEN_SECTION = (5**0.5 - 1) / 2  # its multiples modulo 1 never repeat, and spread evenly


def fixed(value: Fraction | float) -> Form:
    """Return a constant."""
    return ((-1, value if isinstance(value, Fraction) else decimal(value)),) if value else ()


def combined(first: Form, second: Form, factor: Fraction | int = 1) -> Form:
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


def constant_of(form: Form) -> Fraction | None:
    """Return a form's value if it depends on no uncertain number."""
    return dict(form).get(-1, Fraction(0)) if all(index < 0 for index, _ in form) else None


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


class Box:
    """The uncertain numbers: first the named parameters, and then any that are derived from them.

    The terms of a model are products of powers of these numbers, with orders and dead times that are linear in them.
    Anything else, such as the dead time length/speed, becomes a derived number. The proof lets that take any value in
    its own range, whatever the parameters do. This can only add models to the box.
    """

    def __init__(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        self.names = list(ranges)
        self.values = list(ranges.values())  # the least and the largest value of each number
        self._formulas: list[Callable[[Array], float]] = []

    def __len__(self) -> int:
        return len(self.values)

    @property
    def ends(self) -> Array:
        """The least and the largest values, as two rows."""
        return np.reshape(self.values, (-1, 2)).T

    def derive(self, formula: Callable[[Array], float], least: float, most: float) -> int:
        """Add a number that is a function of those before it, and return its index."""
        self._formulas.append(formula)
        self.values.append((least, most))
        return len(self) - 1

    def inside(self, ends: Array | None = None) -> Array:
        """Return a point near the middle, at which no two numbers are equal by chance."""
        least, most = self.ends if ends is None else ends
        scattered = np.arange(1, len(self) + 1) * _GOLDEN_SECTION % 1
        return least + (most - least) * (0.45 + 0.1 * scattered)

    def point_of(self, parameters: Array) -> Array:
        """Return all the numbers for these values of the parameters."""
        point = np.array(parameters, dtype=float)
        for formula in self._formulas:
            point = np.append(point, formula(point))
        return point

    def parameters_near(self, point: Array) -> Array:
        """Return values of the parameters that give about this point, whose derived numbers may not fit the others."""
        count, (least, most) = len(self.names), self.ends
        start = np.clip(point, least, most)[:count]
        if not self._formulas:
            return start

        def misfit(parameters: Array) -> Array:
            return ((self.point_of(parameters) - point) / (most - least + TINY))[count:]

        scale = (most - least)[:count]
        return least_squares(misfit, start, bounds=(least[:count], most[:count]), x_scale=scale, method="dogbox").x

    def range_of(self, form: Form) -> tuple[float, float]:
        """Return the least and the largest value of a form."""
        parts = [
            sorted(float(weight) * value for value in ((1, 1) if index < 0 else self.values[index]))
            for index, weight in form
        ]
        return sum(part[0] for part in parts), sum(part[1] for part in parts)

    def range_of_product(self, powers: Powers) -> tuple[float, float]:
        """Return bounds on a product of powers, by interval arithmetic."""
        total = np.ones(1)
        for index, exponent in powers:
            least, most = self.values[index]
            bases = [least, most, 0.0] if least < 0 < most else [least, most]
            factors = np.power.outer(np.array(bases), self.range_of(exponent))
            products = np.multiply.outer(total, factors)
            total = np.array([products.min(), products.max()])
        return float(total.min()), float(total.max())

    def keeps_clear_of_zero(self, powers: Powers) -> bool:
        """Tell whether no factor of a product can vanish."""
        return all(self.values[index][0] > 0 or self.values[index][1] < 0 for index, _ in powers)

    def sign_of(self, term: Term) -> float:
        """Return a term's sign, or 0 if it has both."""
        least, most = self.range_of_product(term.powers)
        return 0.0 if least < 0 < most else float(np.sign(term.gain) * np.sign(least + most))
