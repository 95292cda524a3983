"""Which inputs reach which variables, and when."""

import numpy as np

from ..._support.arrays import Array
from ..asymptotics import matching
from ..operator import Operator, System


def _through(operator: Operator, arrivals: Array) -> Array:
    return np.where(operator.gains != 0, operator.delay + arrivals[operator.source], np.inf).min(axis=1, initial=np.inf)


def onsets(system: System, driven: Array) -> tuple[Array, Array]:
    """Return when the `driven` inputs first reach each state and each output, which is exactly zero until then."""
    (A, B, C, D), now = system, np.where(driven, 0.0, np.inf)
    matched, states = matching(A), np.full(A.ncolumns, np.inf)
    for _ in range(A.nrows):
        before, states = states, np.minimum(_through(B, now), _through(A, states))[matched]
        if np.array_equal(before, states):
            break
    return states, np.minimum(_through(C, states), _through(D, now))


def between(system: System, driven: Array, output: int) -> System:
    """Return one output, with only the states that lie on a path to it from the `driven` inputs."""
    (A, B, C, D), row = system, np.array([output])
    matched, uses = matching(A), A.magnitude() > 0
    needed = C.magnitude()[output] > 0
    for _ in range(A.nrows):
        needed |= uses[matched[needed]].any(axis=0)
    kept = np.flatnonzero(needed & np.isfinite(onsets(system, driven)[0]))
    return A.rows(matched[kept]).columns(kept), B.rows(matched[kept]), C.rows(row).columns(kept), D.rows(row)
