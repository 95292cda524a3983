"""The DC gain: the limit of the transfer function at z = 1, or at s = 0.

Where A is singular there, the point is approached along the real axis and the values are extrapolated.
Where terms cancel on the way, the limit is read from the leading terms of two determinants instead.
"""

import numpy as np

from .._operator.leading import limit_of_ratio
from .._support.arrays import Array, solve_each
from .equations import Equations
from .transfer import (
    AT_ONE,
    HUGE,
    NOISE,
    amplification,
    at_points,
    integrates,
    log_radius_of_series,
    matrices_at,
    transfer,
)

_HALF_THE_DIGITS = 1e8  # an amplification of rounding that leaves so much
_LOG_RANGE = 600  # the highest power of s falls by no more than e^600, which floating point can hold
_LOG_NEAR = -5  # log(1 − q) is always taken this far, as any limit needs some approach
_VANISHING = 0.1  # an extrapolation that removes all but this share of the last value is heading for zero


@np.errstate(all="ignore")
def dc_gain(equations: Equations) -> Array:
    """Return the limit at z = 1, with ±inf for the entries that integrate."""
    if not integrates(equations):
        return transfer(equations, *AT_ONE)[0].real
    start = min(log_radius_of_series(equations), 0.0)
    depths = np.geomspace(2, _LOG_RANGE / max(1.0, equations.highest_order), 200)
    # A delay that is evaluated as it stands rounds to 1 long before the limit is reached.
    near = equations.near_origin if equations.total_delay or equations.removable else equations
    at = -np.expm1(start - depths + 0j), start - depths + 0j
    sizes = np.abs(transfer(near, *at))
    growth = np.fmax(amplification(near, *at)[:, None, None], at_points(near, _sum_of_moduli, *at) / sizes)
    accurate = (growth < _HALF_THE_DIGITS) | (-depths > _LOG_NEAR)[:, None, None]
    in_range = np.logical_and.accumulate(~(sizes > HUGE).any(axis=(1, 2), keepdims=True))
    lasts = np.maximum(np.logical_and.accumulate(accurate & in_range).sum(axis=0) - 1, 0)
    limits = np.zeros(equations.shape)
    for last in np.unique(lasts):
        limits[lasts == last] = _extrapolated(near, start, float(depths[last]), growth[last])[lasts == last]
    # Where terms cancel, as they do round a hidden integrator, rounding ends the approach too early to be trusted.
    for row, column in np.argwhere(lasts < in_range.sum() - 1):
        entry = equations.scaled(np.eye(len(limits))[[row]], np.eye(limits.shape[1])[:, [column]])
        if (exact := limit_of_ratio(entry.joint(), entry.A, equations.continuous)) is not None:
            limits[row, column] = exact
    return limits


def _sum_of_moduli(equations: Equations, q: Array, log_difference: Array) -> Array:
    """Return by how much the transfer function changes, at most, per relative error in each term."""
    A, B, _, _ = matrices_at(equations, q, log_difference)
    in_A, in_B, in_C, in_D = (
        part.absolute().combine(np.abs(equations.values(part, q, log_difference))) for part in equations.system
    )
    inverses = solve_each(A, np.eye(equations.nstates))
    return in_C @ np.abs(inverses) @ (in_A @ np.abs(inverses @ B) + in_B) + in_D


def _extrapolated(equations: Equations, start: float, depth: float, growth: Array) -> Array:
    """Return the limit by Aitken's method, from three points of which the last has log(1 − q) = start − depth."""
    logs = start - depth * np.array([0.8, 0.9, 1.0]) + 0j
    first, second, third = transfer(equations, -np.expm1(logs), logs).real
    earlier, later = second - first, third - second
    settled = np.abs(later) <= NOISE * growth * np.abs(third)
    limit = third - later * (later / (later - earlier))
    limit = np.where(np.abs(limit) < _VANISHING * np.abs(third), 0.0, limit)
    return np.where(settled, third, np.where(np.abs(later) > np.abs(earlier), np.inf * later, limit))
