"""Pole placement that leaves the memory's own poles where they are."""

from collections.abc import Callable

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur
from scipy.optimize import linear_sum_assignment

from .._support import checks
from .._support.arrays import Array

_LARGEST_MISS = 1e-4  # a placement that is further off is ill-conditioned, and so is its gain


def place_slow(model: ct.StateSpace, poles: ArrayLike | Callable[[Array], ArrayLike], *, radius: float = 0.9) -> Array:
    """Move only the slow poles of a finite model, with `control.place`.

    Most poles of a truncation stand for its memory. Moving them takes huge
    gains, which `control.place` computes inaccurately and the true plant does
    not tolerate. This splits off the poles with ``abs(z) > radius`` by an
    ordered Schur form, places those, and lifts the gain to the full state.

    Parameters
    ----------
    model : StateSpace
        A discrete-time model, such as ``plant.truncate(v)``.
    poles : array_like or callable
        The new places of the slow poles, or a function from the old places to
        the new. A function suits a search over v, which changes their number.
    radius : float
        Poles of larger modulus are moved.

    Returns
    -------
    ndarray
        K for u = −K x̃. Check it on the true plant with `stability`.

    Raises
    ------
    ValueError
        If the number of poles is wrong, or they could not be placed accurately.

    Examples
    --------
    >>> plant = cf.paper.example_plant()
    >>> K = cf.place_slow(plant.truncate(20), lambda slow: np.linspace(0.3, 0.6, len(slow)))
    >>> cf.stability(plant, K).stable
    True
    """
    if not isinstance(model, ct.StateSpace) or not model.isdtime():
        raise TypeError("model must be a discrete-time StateSpace, such as plant.truncate(v)")
    limit = checks.number("radius", radius, least=0)
    form, basis, count = schur(model.A.T, sort=lambda real, imag: np.hypot(real, imag) > limit)
    A, basis = form[:count, :count].T, basis[:, :count]
    B, slow = basis.T @ model.B, np.linalg.eigvals(A)
    wanted = np.ravel(poles(slow) if callable(poles) else poles)
    if wanted.dtype.kind not in "iufc" or not np.isfinite(wanted).all():
        raise ValueError(f"poles must be finite numbers, got {checks.describe(poles)}")
    if wanted.size != count:
        raise ValueError(
            f"poles has {wanted.size} entries, but the model has {count} poles outside radius {limit:g}: "
            f"{np.round(slow, 4).tolist()}"
        )
    if not count:
        return np.zeros((model.ninputs, model.nstates))
    try:
        gain = np.asarray(ct.place(A, B, wanted))
    except ValueError as error:
        raise ValueError(f"poles cannot be placed: {error}") from None
    distance = np.abs(np.linalg.eigvals(A - B @ gain)[:, None] - wanted)
    miss = distance[linear_sum_assignment(distance)].max()
    if not miss <= _LARGEST_MISS:
        raise ValueError(f"poles were missed by {miss:.2g}; move fewer with a larger radius, or move them less far")
    return gain @ basis.T
