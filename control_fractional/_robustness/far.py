"""Uncertain terms beyond a radius in the right half-plane, scaled so that none of them grows.

Each equation is divided by the power of s in its leading term. Variable j is then
taken to grow like s^v_j, with the least v_j that lets no term outgrow its equation.
"""

from collections import defaultdict
from fractions import Fraction

import numpy as np

from .._operator.asymptotics import SAME_ORDER, Irregular, matching
from .._support.arrays import Array
from .affine import Affine
from .box import ONE, Box, Term, combined, fixed, operator_at, value_of
from .table import Factors

_NEAR_TIE, _WIDEST_TIE = 0.1, 1.9  # differences of order: terms closer than the first are taken together


def relative_terms(box: Box, terms: list[Term], size: int) -> tuple[list[Term], Array]:
    """Divide each equation by the power of s in its leading term. Also return the variable that it is solved for."""
    point = box.inside()
    solved_for = np.argsort(matching(operator_at(terms, (size, size), point, continuous=True)))
    own = [term for term in terms if term.column == solved_for[term.row] and not term.delay]

    def rank(term: Term) -> tuple[bool, Fraction]:
        """A term that vanishes for some member cannot lead."""
        return box.keeps_clear_of_zero(term.powers), value_of(term.order, point)

    leads = {term.row: term.order for term in sorted(own, key=rank)}
    return [term._replace(order=combined(term.order, leads[term.row], -1)) for term in terms], solved_for


def scaled_terms(box: Box, terms: list[Term], start: Array) -> tuple[list[Term], Array]:
    """Return the scaled terms for `beyond`, and v, which is at least `start`.

    A scaled term is a constant, or if it has a delay, anything up to |s|^−order in modulus.
    """
    size, by_row = start.size, defaultdict(list)
    terms, solved_for = relative_terms(box, terms, size)
    for term in terms:
        by_row[term.row].append(term)
    relative = [term for row in range(size) for term in _untied(box, by_row[row], solved_for[row])]
    excess = np.array([box.range_of(term.order)[1] for term in relative])
    targets, sources = solved_for[[term.row for term in relative]], [term.column for term in relative]
    growth = start.astype(float)
    for _ in range(size + 1):
        np.maximum.at(growth, targets, growth[sources] + excess)
    gaps = growth[targets] - growth[sources] - excess
    if (gaps < -SAME_ORDER).any():
        raise Irregular("the term that leads at high frequency is not the same for all members")
    scaled = []
    for term, gap in zip(relative, gaps, strict=True):
        exact = gap < SAME_ORDER and not term.delay and all(index < 0 for index, _ in term.order)
        scaled.append(term._replace(order=fixed(round(gap, 9) if gap > SAME_ORDER else 0), delay=() if exact else ONE))
    return scaled, growth


def _untied(box: Box, terms: list[Term], column: int) -> list[Term]:
    """Remove from a row the terms of its leading term's sign and of nearly its order.

    They also have nearly its phase, so they only add to it, and the row can be divided by their sum.
    """
    own = [term for term in terms if term.column == column and not term.delay]
    sign = box.sign_of(next(term for term in own if not term.order))
    alike = [term for term in own if box.sign_of(term) * sign > 0]
    tied = [term for term in alike if term.order and box.range_of(term.order)[1] > -_NEAR_TIE]
    orders = [(), *(term.order for term in tied)]
    spread = max(box.range_of(combined(first, second, -1))[1] for first in orders for second in orders)
    if not tied or spread > _WIDEST_TIE:
        return terms
    leading = [term for term in alike if not term.order]
    others = (term for term in terms if term not in tied and term not in leading)
    return [*leading, *(term._replace(gain=term.gain / np.cos(spread * np.pi / 4), delay=ONE) for term in others)]


def beyond(log_radius: Array, unknown: int) -> Factors:
    """Return the factors of scaled terms for |s| ≥ e^log_radius ≥ 1, with their remainder booked on one unknown."""

    def factors(order: Affine, delay: Affine) -> Affine:
        found = Affine.constant((delay.centre == 0) + 0j, len(order.slopes))
        found.rests[unknown] = (delay.centre != 0) * np.exp(-order.centre * log_radius[:, None])
        return found

    return factors
