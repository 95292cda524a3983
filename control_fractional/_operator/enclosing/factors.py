"""Taylor series of the factors q^d (1 − q)^a and e^(−s d) s^a.

The coordinate is ν = log s, with q = e^(−s) in discrete time. It spreads the
slow dynamics evenly, and continues the fractional powers past the boundary of
stability up to their cut Im ν = π.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import factorial, zeta

from ..._support.arrays import EPS, Array

# φ(s) = log((1 − e^−s)/s) is analytic for |s| < 2π. Up to `_FAR` its slope is below `_SLOPE`.
_FAR, _SLOPE = 5.0, 1.4
_EVEN = np.arange(2, 162, 2)  # the terms of φ that matter up to |s| = 4
_OF_PHI = np.append(-0.5, 2 * zeta(_EVEN) * -((-1.0) ** (_EVEN // 2)) / (_EVEN * (2 * np.pi) ** _EVEN))
_POWERS = np.append(1, _EVEN)
_CIRCLES = np.array([2.0, 4.0, 8.0, 24.0, 200.0])[:, None, None]  # radii, in patches, for Cauchy's estimate


@dataclass(frozen=True)
class Patches:
    """The points ν = centre + radius · t with |t| ≤ 1, as far as Re s ≥ −depth."""

    centres: Array
    radii: Array
    depths: Array

    def __len__(self) -> int:
        return self.centres.size

    def __getitem__(self, index: Array | slice) -> "Patches":
        return Patches(self.centres[index], self.radii[index], self.depths[index])


@dataclass(frozen=True)
class Factors:
    """Each kind of term is Σ_k series[:, k] t^k within `rest`, as (patches, powers, kinds) and (patches, kinds)."""

    series: Array
    rest: Array


@np.errstate(all="ignore")
def expand(order: Array, delay: Array, continuous: bool, patches: Patches, degree: int) -> Factors:
    """Return the series on each patch. A factor that turns too fast there is only bounded, by a disc about zero."""
    log_s, s, radius = patches.centres[:, None], np.exp(patches.centres)[:, None], patches.radii[:, None]
    steps = radius ** np.arange(degree + 1) / factorial(np.arange(degree + 1))
    of_difference = np.where(np.arange(degree + 1) == 0, log_s, radius * (np.arange(degree + 1) == 1))
    if not continuous:
        of_difference += _log_ratio(s, degree) * steps
    exponent = of_difference[:, :, None] * order - (s * steps)[:, :, None] * delay
    series = _exponential(exponent)
    rest = EPS * (4 + np.abs(log_s) * order + np.abs(s) * delay * (1 + np.abs(log_s))) * np.abs(series).sum(axis=1)
    if not radius.any():
        return Factors(series, rest)
    # On a wider circle the exponent moves by at most `moved`.
    wider, growth = _CIRCLES * radius, delay + (0 if continuous else order)
    reach = np.exp(log_s.real + wider)
    moved = order * wider + (delay + (0 if continuous else _SLOPE * order)) * reach * -np.expm1(-wider)
    peak = np.exp(exponent[:, 0].real + moved) * -np.expm1(-moved)
    estimates = np.where(continuous | (reach <= _FAR), peak / (_CIRCLES**degree * (_CIRCLES - 1)), np.inf)
    rest += np.where(order + delay > 0, np.nan_to_num(estimates, nan=np.inf, posinf=np.inf).min(axis=0), 0.0)
    largest = np.exp(order * (log_s.real + radius) + growth * patches.depths[:, None])
    turning = ~(rest < largest)
    return Factors(np.where(turning[:, None], 0.0, series), np.where(turning, largest, rest))


def _log_ratio(s: Array, degree: int) -> Array:
    """Return φ(s) and its derivatives with respect to ν."""
    if not degree:
        return np.log(np.where(np.abs(s) > EPS, -np.expm1(-s) / s, 1.0))
    return (s**_POWERS * _OF_PHI) @ _POWERS[:, None] ** np.arange(degree + 1.0)


def _exponential(exponent: Array) -> Array:
    series = np.empty_like(exponent)
    series[:, 0] = np.exp(exponent[:, 0])
    slopes = exponent * np.arange(exponent.shape[1])[:, None]
    for power in range(1, exponent.shape[1]):
        series[:, power] = np.einsum("pjk,pjk->pk", slopes[:, power:0:-1], series[:, :power]) / power
    return series


@np.errstate(over="ignore")
def near_zero(order: Array, delay: Array, continuous: bool, edges: Array) -> Factors:
    """Return the factors for all |s| ≤ e^edge, as their values at s = 0 and a distance from these."""
    edge = edges[:, None]
    turn = (delay + (0 if continuous else order)) * np.exp(edge)
    series = np.broadcast_to((order == 0) + 0j, (edges.size, 1, order.size))
    return Factors(series, np.where(order > 0, np.exp(order * edge + turn), np.expm1(turn)))
