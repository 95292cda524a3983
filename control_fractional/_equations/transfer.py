"""The transfer function C A⁻¹ B + D: its values, its limit at z = 1, and where it has features.

Frequencies here are angles θ = ω dt in radians per step.
"""

from collections.abc import Callable

import numpy as np

from .._support.arrays import EPS, SINGULAR, TINY, Array
from .equations import Equations

_SLOWEST = 1e-13
_FINEST_GRID = 200_000
_AT_ONE = np.ones(1, dtype=complex), np.full(1, -1e300, dtype=complex)
_HALF_THE_DIGITS, _SIX_DIGITS_LEFT = 1e8, 1e10  # amplifications of rounding that leave so much
_LOG_RANGE, _HUGE = 600, 1e250  # a limit is approached only as far as floating point reaches
_LOG_NEAR = -5  # log(1 − q) is always taken this far, as any limit needs some approach
_NOISE = 1e3 * EPS  # a change below this share of the amplified value is rounding
_VANISHING = 0.1  # an extrapolation that removes all but this share of the last value is heading for zero
_SMOOTH = 0.3  # a change of the logarithm between neighbours that a plot still shows as a curve


def on_circle(angles: Array) -> tuple[Array, Array]:
    """Return q and log(1 − q) at z = e^(iθ), for θ ≠ 0. A complex θ leaves the circle."""
    return np.exp(-1j * angles), np.log(-np.expm1(-1j * angles))


def transfer(equations: Equations, q: Array, log_difference: Array) -> Array:
    """Return the values with shape (points, outputs, inputs). They are NaN at a pole."""

    def values(*at: Array) -> Array:
        A, B, C, D = (operator.evaluate(*at) for operator in (equations.A, equations.B, equations.C, equations.D))
        return C @ solve_each(A, B) + D

    return _in_batches(equations, values, q, log_difference)


def _in_batches(equations: Equations, function: Callable[..., Array], q: Array, log_difference: Array) -> Array:
    batch = max(1, 2**21 // max(1, *(operator.gains.size for operator in equations.operators)))
    starts = range(0, max(q.size, 1), batch)
    return np.concatenate([function(q[i : i + batch], log_difference[i : i + batch]) for i in starts])


def solve_each(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems, with NaN for those that are singular."""
    scales = 1 / np.maximum(np.abs(matrices).max(axis=2, keepdims=True, initial=0), TINY)
    matrices, sides = matrices * scales, sides * scales
    singular = np.linalg.slogdet(matrices)[0] == 0
    matrices[singular] = np.eye(matrices.shape[1])
    return np.where(singular[:, None, None], np.nan, np.linalg.solve(matrices, sides))


def amplification(equations: Equations, q: Array, log_difference: Array) -> Array:
    """Return by how much rounding in A grows in its inverse, whatever the units."""
    A = equations.A

    def growth(*at: Array) -> Array:
        factors = A.factors(*at)
        inverses = solve_each(A.combine(factors), np.eye(A.nrows))
        return np.einsum("kij,kji->k", np.abs(inverses), A.absolute().combine(np.abs(factors)))

    return np.nan_to_num(_in_batches(equations, growth, q, log_difference), nan=np.inf, posinf=np.inf)


@np.errstate(all="ignore")
def dc_gain(equations: Equations) -> Array:
    """Return the limit at z = 1, with ±inf for the entries that integrate."""
    if not integrates(equations):
        return transfer(equations, *_AT_ONE)[0].real
    highest = max(1.0, equations.highest_order)
    logs = -np.geomspace(2, _LOG_RANGE / highest, 200) + 0j
    growth = amplification(equations, -np.expm1(logs), logs)
    usable = np.logical_and.accumulate((growth < _HALF_THE_DIGITS) | (logs.real > _LOG_NEAR))
    usable &= np.logical_and.accumulate(np.abs(transfer(equations, -np.expm1(logs), logs)).max(axis=(1, 2)) < _HUGE)
    last = max(usable.sum() - 1, 0)
    logs = logs[last] * np.array([0.8, 0.9, 1.0])
    first, second, third = transfer(equations, -np.expm1(logs), logs).real
    earlier, later = second - first, third - second
    settled = np.abs(later) <= _NOISE * growth[last] * np.abs(third)
    limit = third - later * (later / (later - earlier))
    limit = np.where(np.abs(limit) < _VANISHING * np.abs(third), 0.0, limit)
    return np.where(settled, third, np.where(np.abs(later) > np.abs(earlier), np.inf * later, limit))


@np.errstate(all="ignore")
def integrates(equations: Equations) -> bool:
    """Tell whether A(1) is singular."""
    return not amplification(equations, *_AT_ONE)[0] < SINGULAR


@np.errstate(all="ignore")
def lowest_angle(equations: Equations) -> float:
    """Return how close to z = 1 the transfer function can be evaluated with some digits to spare."""
    angles = np.geomspace(_SLOWEST, 1e-2, 12)
    return float(
        angles[np.argmax(np.append(amplification(equations, *on_circle(angles[:-1])) < _SIX_DIGITS_LEFT, True))]
    )


@np.errstate(all="ignore")
def slowest_feature(equations: Equations, bend: float = 0.01) -> float:
    """Return the lowest angle at which the response has left its low-frequency power law by `bend`."""
    angles = np.exp(np.arange(np.log(lowest_angle(equations)), 0.3, 0.3))
    values = transfer(equations, *on_circle(angles))
    slopes = np.log(values[1:] / values[:-1]) / 0.3
    return float(angles[np.argmax(np.append((np.abs(slopes - slopes[0]) > bend).any(axis=(1, 2)), True))])


def default_band(equations: Equations) -> tuple[float, float]:
    """Return the angles from a whole decade below the slow tail up to the Nyquist frequency."""
    return min(10 ** np.floor(np.log10(slowest_feature(equations))), 1e-2), np.pi


@np.errstate(all="ignore")
def resolving_grid(equations: Equations, low: float, high: float, count: int) -> Array:
    """Return a logarithmic grid, with more points where delays turn the phase or the response changes fast."""
    delay = equations.total_delay
    even = np.linspace(0, high, min(int(4 * delay * high), _FINEST_GRID))
    angles = np.geomspace(low, high, count)
    sparse = angles[:-1][np.diff(angles) * delay > 0.25]
    angles = np.union1d(angles, even[even > sparse.min(initial=high)])

    def watched(points: Array) -> Array:
        # The determinant shows resonances that a nearby zero hides from the samples of the response.
        phase = _in_batches(equations, lambda *at: np.linalg.slogdet(equations.A.evaluate(*at))[0], *on_circle(points))
        return np.column_stack([transfer(equations, *on_circle(points)).reshape(points.size, -1), phase])

    values = watched(angles)
    for _ in range(25):
        coarse = np.flatnonzero((np.abs(np.log(values[1:] / values[:-1])) > _SMOOTH).any(axis=1))
        if not coarse.size or (angles.size + coarse.size) > min(_FINEST_GRID, 2**23 // values.shape[1]):
            break
        middles = np.sqrt(angles[coarse] * angles[coarse + 1])
        angles, values = np.insert(angles, coarse + 1, middles), np.insert(values, coarse + 1, watched(middles), axis=0)
    return angles
