"""The transfer function C A⁻¹ B + D: its values, and where it has features.

Frequencies here are angles θ = ω dt in radians per step, and ω itself in continuous time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._operator.series import log_radius
from .._support.arrays import EPS, SINGULAR, Array, solve_each
from .equations import Equations

_SLOWEST = 1e-13
_VISIBLE_BEND, _FULL_BEND = 0.03, 0.7  # changes of slope: the least that a Bode plot shows, and about that of a lag
_DECADES = 24.0  # either way from 1 rad per time unit, which covers any unit of time
_DELAY_BAND = 0.03, 10.0  # in radians of a dead time: from where it shows to where it only spins the phase
_FINEST_GRID = 200_000
AT_ONE = np.ones(1, dtype=complex), np.full(1, -1e300, dtype=complex)
_SIX_DIGITS_LEFT = 1e10  # an amplification of rounding that leaves so much
HUGE = 1e250  # values are followed only as far as floating point reaches
NOISE = 1e3 * EPS  # a change below this share of the amplified value is rounding
_SMOOTH = 0.3  # a change of the logarithm between neighbours that a plot still shows as a curve

# A function of some equations, q and log(1 − q), with one result for each point.
_Evaluation: TypeAlias = Callable[[Equations, Array, Array], Array]


def on_circle(angles: Array) -> tuple[Array, Array]:
    """Return q and log(1 − q) at z = e^(iθ), for θ ≠ 0. A complex θ leaves the circle."""
    return np.exp(-1j * angles), np.log(-np.expm1(-1j * angles))


def on_boundary(equations: Equations, angles: Array) -> tuple[Array, Array]:
    """Return the points at these frequencies, on the unit circle or on the imaginary axis."""
    return (0 * angles, np.log(1j * angles)) if equations.continuous else on_circle(angles)


def response_at(equations: Equations, angles: Array) -> Array:
    """Return the frequency response."""
    return transfer(equations, *on_boundary(equations, angles))


def frequency_range(equations: Equations) -> tuple[float, float]:
    """Return the frequencies between which every feature is looked for."""
    if not equations.continuous:
        return _SLOWEST, np.pi
    decades = min(_DECADES, np.log10(HUGE) / 2 / max(equations.highest_order, 1.0))
    return 10**-decades, 10**decades


def transfer(equations: Equations, q: Array, log_difference: Array) -> Array:
    """Return the values with shape (points, outputs, inputs). They are NaN at a pole."""

    def values(own: Equations, *at: Array) -> Array:
        A, B, C, D = matrices_at(own, *at)
        return C @ solve_each(A, B) + D

    return at_points(equations, values, q, log_difference)


def matrices_at(equations: Equations, q: Array, log_difference: Array) -> list[Array]:
    """Return A, B, C and D at the points."""
    return [operator.combine(equations.values(operator, q, log_difference)) for operator in equations.system]


def at_points(equations: Equations, function: _Evaluation, q: Array, log_difference: Array) -> Array:
    """Evaluate a function of the equations. Near a removable singularity their series stands in for them."""
    if not equations.removable:
        return _in_batches(equations, function, q, log_difference)
    near = log_difference.real < log_radius_of_series(equations)
    inner = _in_batches(equations.near_origin, function, q[near], log_difference[near])
    outer = _in_batches(equations, function, q[~near], log_difference[~near])
    values = np.empty((q.size, *inner.shape[1:]), dtype=np.result_type(inner, outer))
    values[near], values[~near] = inner, outer
    return values


def log_radius_of_series(equations: Equations) -> float:
    """Return the log |s|, or log |1 − q|, up to which `near_origin` stands for the equations."""
    return log_radius(equations.total_delay) if equations.total_delay else np.inf


def _in_batches(equations: Equations, function: _Evaluation, q: Array, log_difference: Array) -> Array:
    batch = max(1, 2**21 // max(1, *(operator.gains.size for operator in equations.operators)))
    starts = range(0, max(q.size, 1), batch)
    return np.concatenate([function(equations, q[i : i + batch], log_difference[i : i + batch]) for i in starts])


def amplification(equations: Equations, q: Array, log_difference: Array, errors: Array | float = 1.0) -> Array:
    """Return by how much rounding in A, or each column's relative error, grows in its inverse, in any units."""

    def growth(own: Equations, *at: Array) -> Array:
        A = own.A
        factors = own.values(A, *at)
        inverses = solve_each(A.combine(factors), np.eye(A.nrows))
        return np.einsum("kij,kji->k", np.abs(inverses), A.absolute().combine(np.abs(factors)) * errors)

    return np.nan_to_num(at_points(equations, growth, q, log_difference), nan=np.inf, posinf=np.inf)


@np.errstate(all="ignore")
def integrates(equations: Equations) -> bool:
    """Tell whether A(1) is singular."""
    return not amplification(equations, *AT_ONE)[0] < SINGULAR


@np.errstate(all="ignore")
def lowest_angle(equations: Equations) -> float:
    """Return how close to z = 1 the transfer function can be evaluated with some digits to spare."""
    low, high = frequency_range(equations)
    angles = np.geomspace(low, high, 50) if equations.continuous else np.geomspace(low, 1e-2, 12)
    usable = amplification(equations, *on_boundary(equations, angles[:-1])) < _SIX_DIGITS_LEFT
    return float(angles[np.argmax(np.append(usable, True))])


@np.errstate(all="ignore")
def _features(equations: Equations, bend: float) -> tuple[float | None, float]:
    """Return where the response leaves its power law by `bend`, coming from the lowest and the highest frequency."""
    top = np.log(frequency_range(equations)[1]) if equations.continuous else _SMOOTH
    angles = np.exp(np.arange(np.log(lowest_angle(equations)), top, _SMOOTH))
    values = response_at(equations, angles)
    slopes = np.log(values[1:] / values[:-1]) / _SMOOTH
    slow, fast = (np.flatnonzero((np.abs(slopes - slopes[end]) > bend).any(axis=(1, 2))) for end in (0, -1))
    return float(angles[slow[0]]) if slow.size else None, float(angles[fast[-1] + 1]) if fast.size else float(
        angles[-1]
    )


def slowest_feature(equations: Equations, bend: float = 0.01) -> float:
    """Return the lowest angle at which the response has left its low-frequency power law by `bend`."""
    slow, fast = _features(equations, bend)
    return slow or (1.0 if equations.continuous else fast)


def default_band(equations: Equations) -> tuple[float, float]:
    """Return the angles from a whole decade below the slow tail up to the Nyquist frequency or past the last corner."""
    if not equations.continuous:
        return min(10 ** np.floor(np.log10(slowest_feature(equations))), 1e-2), np.pi
    A, B, G, C, D = (replace(operator, delay=0 * operator.delay) for operator in equations.operators)
    prompt, delay = Equations(A, B, G, C, D, continuous=True), equations.total_delay
    slow, fast = _features(prompt, _VISIBLE_BEND)
    marks = ([slow, fast] if slow else []) + [turn / delay for turn in _DELAY_BAND if delay]
    low, high = 10 ** np.floor(np.log10(min(marks, default=0.1))), 10 ** np.ceil(np.log10(max(marks, default=10.0)))
    if delay:
        # Beyond its band a dead time only spins the phase, so nothing less than a full corner is worth showing there.
        sharp, last = _features(prompt, _FULL_BEND)
        high = max(_DELAY_BAND[1] / delay, 3 * last * bool(sharp))
    return low, high


def _phase_of_determinant(equations: Equations, q: Array, log_difference: Array) -> Array:
    A = equations.A
    return np.linalg.slogdet(A.combine(equations.values(A, q, log_difference)))[0]


@np.errstate(all="ignore")
def resolving_grid(equations: Equations, low: float, high: float, count: int) -> Array:
    """Return a logarithmic grid, with more points where delays turn the phase or the response changes fast."""
    delay = equations.total_delay
    # No grid follows a dead time for ever, so in continuous time it stops where the limit on points is reached.
    followed = min(high, _FINEST_GRID / 40 / delay) if equations.continuous and delay else high
    even = np.linspace(0, followed, min(int(4 * delay * followed), _FINEST_GRID))
    angles = np.geomspace(low, high, count)
    sparse = angles[:-1][np.diff(angles) * delay > 0.25]
    angles = np.union1d(angles, even[even > sparse.min(initial=high)])

    def watched(points: Array) -> Array:
        # The determinant shows resonances that a nearby zero hides from the samples of the response.
        at = on_boundary(equations, points)
        phase = _in_batches(equations, _phase_of_determinant, *at)
        entries = transfer(equations, *at).reshape(points.size, -1)
        # An entry that is zero comes out as rounding, which no grid resolves.
        entries[np.abs(entries) < NOISE * np.abs(entries).max(axis=1, keepdims=True, initial=0.0)] = np.nan
        return np.column_stack([entries, phase])

    values = watched(angles)
    for _ in range(25):
        coarse = np.flatnonzero((np.abs(np.log(values[1:] / values[:-1])) > _SMOOTH).any(axis=1))
        coarse = coarse[angles[coarse] < followed]
        if not coarse.size or (angles.size + coarse.size) > min(_FINEST_GRID, 2**23 // values.shape[1]):
            break
        middles = np.sqrt(angles[coarse] * angles[coarse + 1])
        angles, values = np.insert(angles, coarse + 1, middles), np.insert(values, coarse + 1, watched(middles), axis=0)
    return angles
