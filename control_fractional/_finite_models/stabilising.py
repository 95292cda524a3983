"""Take out of a compact model the unstable poles that the true system lacks.

A fractional integrator is a branch point at z = 1. A fit on a band knows nothing of what lies below that band, so it
puts a pole near z = 1 on either side of the circle. One that falls outside is moved just inside, by the Schur method
of pole placement, which leaves every other pole where it is.
"""

import numpy as np
from scipy.linalg import matrix_balance, orth, schur
from scipy.signal import place_poles
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._support.arrays import Array

_ON_THE_CIRCLE = 1e-14  # rounding alone puts a true integrator this far outside
# A pole ends inside by this share of how far it was outside. The further it moves, the more the fit suffers.
_INSIDE = 0.05
_CLEARLY_INSIDE = 1e-12  # but at least this far, so that rounding does not put it back


def outside_the_circle(A: Array) -> Array:
    """Return |z| − 1 for each unstable pole, largest first."""
    poles = np.concatenate(
        [A.diagonal()[_is_alone(A)], *(np.linalg.eigvals(A[np.ix_(own, own)]) for own in _blocks(A))]
    )
    growth = np.sort(np.abs(poles) - 1)[::-1]
    return growth[growth > _ON_THE_CIRCLE]


def stabilised(A: Array, rows: int, allowed: int) -> Array:
    """Return A with only its `allowed` most unstable poles left outside. Only its first `rows` rows change."""
    growth = outside_the_circle(A)
    if growth.size <= allowed:
        return A
    limit = np.sqrt(growth[allowed - 1] * growth[allowed]) if allowed else np.inf
    result = A.copy()
    for members in (*_blocks(A), *np.flatnonzero(_is_alone(A)[:rows])[:, None]):
        block = np.ix_(members, members)
        result[block] += _correction(A[block], members < rows, limit)
    return result


def _labels(A: Array) -> Array:
    return np.asarray(connected_components(csr_array(A), connection="strong")[1])


def _is_alone(A: Array) -> Array:
    labels = _labels(A)
    return np.bincount(labels)[labels] == 1


def _blocks(A: Array) -> list[Array]:
    """Return the groups of states that feed each other. Taken apart, a long line of delays costs nothing."""
    labels = _labels(A)
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _correction(A: Array, free: Array, limit: float) -> Array:
    """Return the change of the `free` rows that moves inside all poles with |z| − 1 between 0 and `limit`."""
    change, (units, _) = matrix_balance(A - np.eye(len(A)), permute=False, separate=True)

    def is_spurious(real: float, imaginary: float) -> bool:
        return bool(_ON_THE_CIRCLE / 2 < np.hypot(1 + real, imaginary) - 1 < limit)

    # The leading Schur vectors of the transpose span the left invariant subspace of those poles.
    triangle, basis, count = schur(change.T, sort=is_spurious)
    correction = np.zeros(A.shape)
    if not count or not free.any():
        return correction
    modes, block = basis[:, :count].T, triangle[:count, :count].T
    poles = 1 + np.linalg.eigvals(block)
    margins = np.maximum(_INSIDE * (np.abs(poles) - 1), _CLEARLY_INSIDE)
    wanted = poles / np.abs(poles) * (1 - margins) - 1
    drive, scale = orth(modes[:, free]), np.abs(wanted).max()
    try:
        gain = place_poles(block / scale, drive, wanted / scale, rtol=1.0).gain_matrix * scale
    except ValueError:
        return correction
    correction[free] = -np.linalg.pinv(modes[:, free]) @ drive @ gain @ modes
    return units[:, None] * correction / units
