"""Read the matrices and lists of terms with which users write a system."""

from typing import TypeGuard

import numpy as np

from .._operator.operator import Operator, Term
from .._support import checks
from .._support.arrays import EPS, Array, frozen, is_singular
from .equations import Equations

_CANCELLED = 1e3 * EPS  # what is left of terms that cancel after a few products


def is_term_list(value: object) -> TypeGuard[list[object]]:
    """Tell a list of terms from a matrix."""
    return isinstance(value, list) and any(isinstance(item, tuple) for item in value)


def read_terms(name: str, value: object, rows: int | None, columns: int | None, earliest: int | None = 0) -> list[Term]:
    """Return checked terms of one shape; anything but a list of tuples is one matrix of order 0.

    Delays are whole steps from `earliest` on, or times if that is None.
    """
    if not is_term_list(value):
        if isinstance(value, tuple | list) and any(np.ndim(item) == 2 for item in value[:1]):
            raise ValueError(f"{name} must be a matrix or a list of tuples, as in [(matrix, order)]")
        return [(frozen(checks.matrix(name, value, rows, columns)), 0.0, 0)]
    terms = []
    for index, term in enumerate(value):
        label = f"{name}[{index}]"
        if not isinstance(term, tuple) or len(term) not in (2, 3):
            raise ValueError(f"{label} must be a tuple (matrix, order) or (matrix, order, delay)")
        matrix = frozen(checks.matrix(f"the matrix of {label}", term[0], rows, columns))
        rows, columns = matrix.shape
        order = float(checks.orders(f"the order of {label}", term[1])[0])
        late, given = f"the delay of {label}", term[2] if term[2:] else 0
        delay = (
            checks.number(late, given, least=0)
            if earliest is None
            else checks.integer(late, given, earliest, checks.MAX_DELAY)
        )
        terms.append((matrix, order, delay))
    return terms


def add_up(terms: list[Term]) -> Operator:
    """Return the operator that is the sum of `terms`."""
    return Operator.assemble(terms[0][0].shape, [(0, 0, Operator.term(*term)) for term in terms])


def read_state_terms(A: object, continuous: bool) -> list[Term]:
    """Return the terms of the left-hand side, which must determine x(k+1)."""
    if not is_term_list(A):
        raise ValueError(
            "A must be a list of terms [(matrix, order), ...]; "
            "for the textbook form with one matrix, use fss(A, B, alpha=...)"
        )
    terms = read_terms("A", A, None, None, None if continuous else 0)
    size = len(checks.square_matrix("the matrix of A[0]", terms[0][0]))
    # In continuous time the terms may cancel at single points, so they are added at one that is nothing special.
    s = np.pi**continuous
    present = [np.zeros((size, size)), *(matrix * s**order for matrix, order, delay in terms if delay == 0)]
    if is_singular(np.sum(present, axis=0), np.abs(present).sum(axis=0)):
        if continuous:
            raise ValueError("A: the undelayed terms are singular for every s, so they do not determine x")
        raise ValueError(
            "A: the sum of the matrices of the undelayed terms is singular; it must be invertible to give x(k+1)"
        )
    return terms


def read_alpha(alpha: object, nstates: int) -> Array:
    """Return the order of each state in the textbook form."""
    if alpha is None:
        raise TypeError("alpha is needed: one order, or one per state")
    return checks.orders("alpha", alpha, nstates)


def read_drive(name: str, value: object, nstates: int, continuous: bool) -> list[Term]:
    """Return the terms of B or G.

    Controllers and closed loops have terms with delay −1 that cancel at the
    present step. They are read back, and nothing else may look ahead.
    """
    terms = read_terms(name, value, nstates, None, None if continuous else -1)
    early = [matrix for matrix, _, delay in terms if delay < 0]
    if early and np.abs(sum(early)).max() > _CANCELLED * max(np.abs(matrix).max() for matrix, _, _ in terms):
        raise ValueError(f"the delays in {name} must not be negative: x(k+1) cannot depend on a later input")
    return terms


def read_equations(
    A: Operator, B: object, C: object, D: object, G: object, continuous: bool = False
) -> tuple[Equations, dict[str, list[Term]]]:
    """Complete a left-hand side with what the user gave, or the defaults; also return the terms read."""
    size, earliest, hold = A.nrows, None if continuous else 0, int(not continuous)
    terms = {
        "B": read_drive("B", np.zeros((size, 0)) if B is None else B, size, continuous),
        "G": read_drive("G", np.eye(size) if G is None else G, size, continuous),
        "C": read_terms("C", np.eye(size) if C is None else C, None, size, earliest),
    }
    shape = len(terms["C"][0][0]), terms["B"][0][0].shape[1]
    no_feedthrough = D is None or (np.isscalar(D) and D == 0)
    terms["D"] = read_terms("D", np.zeros(shape) if no_feedthrough else D, *shape, earliest)
    B, G, C, D = (add_up(terms[key]) for key in "BGCD")
    return Equations(A, B.delayed(hold), G.delayed(hold), C, D, continuous), terms
