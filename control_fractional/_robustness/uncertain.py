"""The equations of a whole box of models: A, B, C and D, whose terms depend on the uncertain numbers."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._equations import recipe as recipes
from .._equations.equations import Equations
from .._notation.ratio import TooComplex
from .._operator.asymptotics import SAME_ORDER
from .._operator.operator import Operator
from .._support.arrays import Array
from .box import ONE, Box, Form, Powers, Term, combined, multiplied, operator_at, placed, terms_of, value_of
from .expansion import Expansion
from .polynomials import UNIT, Polynomial, Rational, monomial, plus, reciprocal, times

_MOST_TERMS = 100_000  # of a product of two matrices; the search could not finish with more


@dataclass(frozen=True)
class UncertainEquations:
    """A x = B u and y = C x + D u, as `Equations` are.

    If it `keeps_states`, x is for every member the very state that the package gives that member.
    """

    A: list[Term]
    B: list[Term]
    C: list[Term]
    D: list[Term]
    nstates: int
    shape: tuple[int, int]
    keeps_states: bool = True

    @property
    def system(self) -> tuple[list[Term], ...]:
        """A, B, C and D."""
        return self.A, self.B, self.C, self.D

    @property
    def outputs_state(self) -> bool:
        """Whether y is x for every member."""
        return not self.D and set(self.C) == set(_constant(np.eye(self.nstates)))

    def at(self, point: Array, continuous: bool) -> Equations:
        """Return the equations for one choice of the numbers, without disturbances."""
        n, (p, m) = self.nstates, self.shape
        shapes = (n, n), (n, m), (p, n), (p, m)
        A, B, C, D = (operator_at(*pair, point, continuous) for pair in zip(self.system, shapes, strict=True))
        return Equations(A, B, Operator.zero(n, 0), C, D, continuous)

    def scaled(self, outputs: Array, inputs: Array) -> UncertainEquations:
        """Multiply by constant matrices after the outputs and before the inputs."""
        after, before = _constant(outputs), _constant(inputs)
        B, C, D = _product(self.B, before), _product(after, self.C), _product(after, _product(self.D, before))
        return replace(self, B=B, C=C, D=D, shape=(len(outputs), inputs.shape[1]))

    def beside(self, other: UncertainEquations) -> UncertainEquations:
        """Return both systems, unconnected: all signals are stacked."""
        n, (p, m) = self.nstates, self.shape
        return UncertainEquations(
            self.A + placed(other.A, n, n),
            self.B + placed(other.B, n, m),
            self.C + placed(other.C, p, n),
            self.D + placed(other.D, p, m),
            n + other.nstates,
            (p + other.shape[0], m + other.shape[1]),
            self.keeps_states and other.keeps_states,
        )

    def plus(self, other: UncertainEquations) -> UncertainEquations:
        """Return the parallel connection."""
        p, m = self.shape
        return self.beside(other).scaled(np.tile(np.eye(p), 2), np.tile(np.eye(m), 2).T)

    def then(self, other: UncertainEquations) -> UncertainEquations:
        """Return the series connection in which `other` reads this system's output."""
        n = self.nstates
        return UncertainEquations(
            self.A + placed(_product(other.B, self.C), n, 0, -1) + placed(other.A, n, n),
            self.B + placed(_product(other.B, self.D), n, 0),
            _product(other.D, self.C) + placed(other.C, 0, n),
            _product(other.D, self.D),
            n + other.nstates,
            (other.shape[0], self.shape[1]),
            self.keeps_states and other.keeps_states,
        )

    def feedback(self, other: UncertainEquations, sign: int) -> UncertainEquations:
        """Return the loop u = r + sign · other(y), from r to y. With a direct path round it, u joins the states."""
        identity = np.eye(self.shape[1])
        around = self.then(other).scaled(sign * identity, identity)
        if not around.D:
            A = _merged(around.A + placed(_product(around.B, around.C), 0, 0, -1))
            return replace(around, A=A, C=self.C + _product(self.D, around.C), D=self.D, shape=self.shape)
        n, unit = around.nstates, _constant(identity)
        of_states = around.A + placed(around.B, 0, n, -1)
        of_inputs = placed(around.C, n, 0, -1) + _merged(placed(unit, n, n) + placed(around.D, n, n, -1))
        B, C = placed(unit, n, 0), self.C + placed(self.D, 0, n)
        return UncertainEquations(of_states + of_inputs, B, C, [], n + len(identity), self.shape, keeps_states=False)


def _constant(matrix: Array) -> list[Term]:
    return terms_of(Operator.term(matrix))


def _merged(terms: list[Term]) -> list[Term]:
    """Add up the terms that differ only in their gain."""
    gains: dict[Term, float] = defaultdict(float)
    for term in terms:
        gains[term._replace(gain=0.0)] += term.gain
    return [term._replace(gain=gain) for term, gain in gains.items() if gain]


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    """Multiply two matrices: gains and powers multiply, and orders and delays add."""
    by_row, products = defaultdict(list), []
    for term in right:
        by_row[term.row].append(term)
    for a in left:
        for b in by_row[a.column]:
            order, delay = combined(a.order, b.order), combined(a.delay, b.delay)
            products.append(Term(a.row, b.column, a.gain * b.gain, multiplied(a.powers, b.powers), order, delay))
        if len(products) > _MOST_TERMS:
            raise TooComplex(f"multiplied out, it has more than {_MOST_TERMS} terms")
    return _merged(products)


def uncertain_equations(
    template: recipes.Recipe, box: Box, continuous: bool, needs_feedthrough: bool
) -> UncertainEquations:
    """Follow a recipe with the parameters of a box left open.

    If the loop `needs_feedthrough` apart from the states, a leading coefficient that is a sum becomes one number.
    """
    expand = Expansion(box)

    def follow(recipe: recipes.Recipe) -> UncertainEquations:
        match recipe:
            case recipes.TransferFunctions(entries, (p, m)):
                parts = (
                    _realised(expand(entry), expand, needs_feedthrough).scaled(np.eye(p)[:, [row]], np.eye(m)[[column]])
                    for entry, (row, column) in zip(entries, np.ndindex(p, m), strict=True)
                )
                return reduce(UncertainEquations.plus, parts)
            case recipes.StateEquations():
                A, B, C, D = (
                    [found for term in terms for found in _matrix_terms(term, expand)]
                    for terms in recipe.letters.values()
                )
                # In discrete time u(k) drives x(k+1).
                B = B if continuous else [term._replace(delay=combined(term.delay, ONE)) for term in B]
                return UncertainEquations(A, B, C, D, len(recipe.A[0].matrix), recipe.D[0].matrix.shape)
            case recipes.Finished(_, equations):
                A, B, C, D = map(terms_of, equations.system)
                return UncertainEquations(A, B, C, D, equations.nstates, equations.shape)
            case recipes.Scaled(part, outputs, inputs):
                return follow(part).scaled(outputs, inputs)
            case recipes.Connection(first, second):
                return recipe.joined(follow(first), follow(second))
        raise TypeError(recipe)

    return follow(template)


def _matrix_terms(term: recipes.MatrixTerm, expand: Expansion) -> list[Term]:
    orders, delay = [expand.form(order) for order in term.orders], expand.form(term.delay)
    if len(orders) == 1:
        orders *= term.matrix.shape[1]
    numbers: dict[tuple[int, int], tuple[float, Powers]] = {
        (int(row), int(column)): (term.matrix[row, column], ()) for row, column in np.argwhere(term.matrix)
    }
    for entry in term.entries:
        numbers.pop((entry.row, entry.column), None)
        for (powers, _, _), factor in expand(entry.number).numerator.items():
            numbers[entry.row, entry.column] = float(factor), powers
    return [
        Term(row, column, term.sign * gain, powers, orders[column], delay)
        for (row, column), (gain, powers) in numbers.items()
    ]


def _realised(ratio: Rational, expand: Expansion, needs_feedthrough: bool) -> UncertainEquations:
    """Return den x = (num − d den) u and y = x + d u, as `realised` does for a single formula."""
    box = expand.box
    above, below = _reduced(ratio, box)
    if needs_feedthrough:
        below = _with_one_leading_term(above, below, expand)
    if below == UNIT:
        return UncertainEquations([], [], [], _entry(above), 0, (1, 1))
    direct, is_exact = _feedthrough(above, below, box)
    rest = plus(above, times(below, direct), -1)
    return UncertainEquations(_entry(below), _entry(rest), _entry(UNIT), _entry(direct), 1, (1, 1), is_exact)


def _entry(polynomial: Polynomial) -> list[Term]:
    return [Term(0, 0, float(factor), *key) for key, factor in polynomial.items()]


def _reduced(ratio: Rational, box: Box) -> tuple[Polynomial, Polynomial]:
    """Return the numerator and the denominator without a common power of s, and the latter undelayed."""
    above, below, point = ratio.numerator, ratio.denominator, box.inside()
    order = min((key[1] for key in above | below), key=lambda form: value_of(form, point))
    delay = min((key[2] for key in below), key=lambda form: value_of(form, point))
    shift = reciprocal(monomial(order=order, delay=delay))
    return times(above, shift), times(below, shift)


def _top_order(polynomial: Polynomial, box: Box) -> Form:
    point = box.inside()
    return max((order for _, order, _ in polynomial), key=lambda form: value_of(form, point))


def _with_one_leading_term(above: Polynomial, below: Polynomial, expand: Expansion) -> Polynomial:
    """Return the denominator of a formula with feedthrough, with a derived number for a leading sum of several."""
    top = _top_order(below, expand.box)
    leading = {key: factor for key, factor in below.items() if key[1:] == (top, ())}
    if len(leading) < 2 or all(order != top for _, order, _ in above):
        return below
    coefficient = times(leading, reciprocal(monomial(order=top)))
    return plus(plus(below, leading, -1), times(expand.as_one_number(coefficient), monomial(order=top)))


def _feedthrough(above: Polynomial, below: Polynomial, box: Box) -> tuple[Polynomial, bool]:
    """Return the gain at infinite frequency, or else 0, and whether it is that gain for every member."""

    def is_always_lower(order: Form, top: Form) -> bool:
        return box.range_of(combined(order, top, -1))[1] < -SAME_ORDER

    def sure_coefficient(order: Form) -> Polynomial:
        """Return the denominator's undelayed term of this order, if it is a single one that never vanishes."""
        terms = {key: factor for key, factor in below.items() if key[1] == order}
        (powers, _, delay), *others = terms
        return terms if not others and not delay and box.keeps_clear_of_zero(powers) else {}

    point, top = box.inside(), _top_order(below, box)
    leading = sure_coefficient(top)
    highest = {key: factor for key, factor in above.items() if key[1] == top}
    is_proper = all(value_of(order, point) <= value_of(top, point) for _, order, _ in above)
    if leading and highest and is_proper:
        is_exact = all(is_always_lower(order, top) for _, order, _ in above | below if order != top)
        return times(highest, reciprocal(leading)), is_exact
    sure_orders = (order for _, order, _ in below if _never_vanishes(below, order, box))
    return {}, any(all(is_always_lower(own, order) for _, own, _ in above) for order in sure_orders)


def _never_vanishes(polynomial: Polynomial, order: Form, box: Box) -> bool:
    """Tell whether the undelayed terms of one order add up to a coefficient that is not zero for any member."""
    terms = [term for term in _entry(polynomial) if term.order == order and not term.delay]
    has_one_sign = {box.sign_of(term) for term in terms} in ({1}, {-1})
    return has_one_sign and any(box.keeps_clear_of_zero(term.powers) for term in terms)
