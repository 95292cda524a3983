"""The infinite-horizon regulator of a model whose time scales span a dozen decades.

The Schur methods of `control.dare` cannot tell poles at 1 − 1e-9 from the unit
circle. Doubling the horizon has no such step, and does not depend on the units.
"""

from contextlib import suppress

import numpy as np

from .._support.arrays import Array, inverse, spectral_radius
from .._support.progress import report

DISCOUNT = 1 - 1e-11  # per step; it lets a store that only fills, and that costs nothing, be left alone
GROWING = 1 + 1e-7
_DOUBLINGS, _SETTLED, _FAINT = 42, 1e-13, 1e-5
_GONE = 1e-100  # powers of A are cut off before they become subnormal, and slow


class Unstabilisable(ValueError):
    """A cost that grows without bound, whatever the input."""


def riccati(A: Array, B: Array, C: Array, D: Array, fallback: Array, size: float | None = None) -> Array:
    """Return P such that the least Σ‖C s + D u‖² over s⁺ = A s + B u is sᵀ P s.

    If that leaves a mode unstable, the rows `fallback` in s get a faint weight, so that it counts.
    That is faint beside `size`, which by default is the largest entry of C.
    """
    for weight in (0.0, _FAINT * (size or np.abs(C).max(initial=0.0) or 1.0)):
        rows = np.vstack([C, weight * fallback]), np.pad(D, ((0, len(fallback)), (0, 0)))
        with suppress(Unstabilisable):
            P = _doubled(A, B, *rows)
            if spectral_radius(A - B @ gain_of(P, A, B, C, D)[0]) <= GROWING:
                return P
    raise Unstabilisable


@np.errstate(all="ignore")
def _doubled(A: Array, B: Array, C: Array, D: Array) -> Array:
    weight = inverse(D.T @ D)
    cross = weight @ D.T @ C
    A, B, C = np.sqrt(DISCOUNT) * (A - B @ cross), np.sqrt(DISCOUNT) * B, C - D @ cross
    reach, cost = B @ weight @ B.T, C.T @ C
    for doubling in range(_DOUBLINGS):
        report("solving the infinite-horizon problem", doubling / _DOUBLINGS)
        try:
            damping = inverse(np.eye(len(A)) + reach @ cost)
        except np.linalg.LinAlgError:
            raise Unstabilisable from None
        ahead = damping @ A
        added = A.T @ cost @ ahead
        A, reach, cost = A @ ahead, reach + A @ damping @ reach @ A.T, cost + (added + added.T) / 2
        A[np.abs(A) < _GONE], reach = 0.0, (reach + reach.T) / 2
        if not np.isfinite(cost).all():
            raise Unstabilisable
        if doubling > np.log2(len(A)) and (np.abs(added.diagonal()) <= _SETTLED * np.abs(cost.diagonal())).all():
            break
    return cost


def gain_of(P: Array, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Return the gain K of the step before the cost P, and the curvature in u."""
    curvature = D.T @ D + B.T @ P @ B
    sizes = np.sqrt(np.abs(curvature.diagonal()))[:, None]
    gain = np.linalg.solve(curvature / sizes / sizes.T, (D.T @ C + B.T @ P @ A) / sizes) / sizes
    return gain, curvature
