"""Prove that P⁻¹ is absolutely summable, and bound its response.

Take any finite sequence H and let E = I − P H. If the matrix Ē of the ℓ1 norms
of E's entries has spectral radius below 1, then P⁻¹ = H (I − E)⁻¹. The solver
only proposes H. The proof checks it independently, with the exact weights, a
closed-form tail and an allowance for rounding.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve

from ..._support.arrays import EPS, Array, add_product, inverse, spectral_radius
from ..._support.progress import report
from ..operator import Operator
from ..solving.solve import apply, solve
from ..weights import tail, weights

_VALUES_AT_ONCE = 2**22
_OCTAVES = 200
_SLOW_HORIZON = 2**21
_SAFETY = 1 + 1e-9
# More than a sum of squares can lose to underflow, and more than a bound can.
_TINY_SQUARE = 1e-300
_TINY = float(np.finfo(float).tiny)
_LARGEST_CONTRACTION = 0.999  # below 1 by far more than the error of an eigenvalue


@dataclass(frozen=True)
class _Trial:
    """A proposed solution X of P X = F, with bounds on the residual R = F − P X."""

    solution: Array
    mass: Array  # Σ_k |R_k|, entry by entry
    row_mass: Array  # Σ_k of the Euclidean norm of each row of R_k
    peak: Array  # max |R_k| over k < 2 len(X), entry by entry


def _trials(operator: Operator, forcing: Operator, skip: int, horizon: int) -> Iterator[_Trial]:
    """Solve P X = F for a few columns at a time, where F lacks its first `skip` coefficients."""
    width = max(1, _VALUES_AT_ONCE // (horizon * operator.nrows))
    for start in range(0, forcing.ncolumns, width):
        report(f"bounding a response over {horizon} steps", start / forcing.ncolumns, horizon > _SLOW_HORIZON)
        part = forcing.columns(slice(start, start + width))
        length = 2 * horizon if part.fractional.any() else int((part.delay + part.order).max(initial=0)) + 1
        given = np.zeros((2 * horizon, *part.shape))
        given[skip:length] = part.coefficients(length)[skip:]
        beyond = part.absolute().combine(np.abs(tail(part.order, 2 * horizon - part.delay)))
        beyond += 64 * EPS * np.abs(given[:length]).sum(axis=0)
        yield _check(operator, solve(operator, given[:horizon]), given, beyond)


def _check(operator: Operator, solution: Array, forcing: Array, beyond: Array) -> _Trial:
    """Bound the residual: computed for twice the solution's length, and in closed form after that."""
    horizon, length = len(solution), len(forcing)
    endless = operator.channels(operator.fractional)
    residual = forcing - apply(
        operator.channels(~operator.fractional), np.pad(solution, ((0, horizon), (0, 0), (0, 0)))
    )
    size, signals = np.abs(solution).sum(axis=0), solution[:, endless.source]
    # Below the normal range a rounding is absolute, and no longer relative.
    size += length * _TINY * size.any(axis=0)
    rounding = EPS * (64 + operator.source.size) * (operator.magnitude() @ size + length * _TINY)
    far, far_rows = np.zeros(size.shape), np.zeros(operator.nrows)
    if endless.source.size:
        lags, gains = np.arange(length)[:, None] - endless.delay, np.abs(endless.gains)
        differences = fftconvolve(signals, weights(endless.order, lags)[:, :, None], axes=0)[:length]
        add_product(residual, -endless.gains, differences)
        spread = 16 * EPS * np.log2(length) * np.sqrt(length) * _column_norms(signals)
        rounding += (gains * 2 ** np.ceil(endless.order)) @ spread
        # Σ_j c_(k−j) X_j = c_k Σ_j X_j + Σ_j (c_(k−j) − c_k) X_j, and far weights fall monotonically.
        tails, total = (
            np.abs(tail(endless.order, length - endless.delay - np.arange(horizon)[:, None])),
            signals.sum(axis=0),
        )
        excess = tails - tails[0]
        far = gains @ (tails[0][:, None] * np.abs(total) + np.einsum("jc,jcr->cr", excess, np.abs(signals)))
        far_rows = gains @ (tails[0] * _row_norms(total[None])[0] + (excess * _row_norms(signals)).sum(axis=0))
    magnitude, extra = np.abs(residual), rounding + beyond
    row_mass = _row_norms(residual).sum(axis=0) + far_rows + extra.sum(axis=1)
    return _Trial(solution, magnitude.sum(axis=0) + far + extra, row_mass, magnitude.max(axis=0) + extra)


def _row_norms(sequence: Array) -> Array:
    units = _units(sequence.transpose(1, 0, 2))
    scaled = sequence / units[:, None]
    return np.sqrt(np.einsum("kij,kij->ki", scaled, scaled) + _TINY_SQUARE) * units * sequence.any(axis=(0, 2))


def _column_norms(signals: Array) -> Array:
    """Return the Euclidean norm over time of each entry."""
    return _row_norms(signals.reshape(len(signals), -1).T[None]).reshape(signals.shape[1:])


def _units(parts: Array) -> Array:
    """Return a power of two near the largest entry of each part, by which to divide it before it is squared."""
    sizes = np.array([np.abs(part).max(initial=0.0) for part in parts])
    return np.ldexp(1.0, np.frexp(sizes)[1] - 1)


def spectral_norms(sequence: Array) -> Array:
    """Bound the largest singular value of each matrix."""
    unit = _units(sequence[None])[0]
    scaled = (sequence.transpose(0, 2, 1) if sequence.shape[1] > sequence.shape[2] else sequence) / unit
    if scaled.shape[1] > 2:
        largest = np.linalg.eigvalsh(scaled @ scaled.transpose(0, 2, 1))[:, -1]
    elif scaled.shape[1] == 2:
        first, second, cross = (np.einsum("kj,kj->k", scaled[:, i], scaled[:, j]) for i, j in ((0, 0), (1, 1), (0, 1)))
        largest = (first + second) / 2 + np.hypot((first - second) / 2, cross)
    else:
        largest = np.einsum("kij,kij->k", scaled, scaled)
    return np.sqrt(largest + _TINY_SQUARE) * unit


@dataclass(frozen=True)
class Envelope:
    """A bound that never rises: `head[k]` at first, then `stairs[i]` from 2^i steps after the head's last."""

    head: Array
    stairs: Array

    def __call__(self, steps: Array) -> Array:
        """Return the bound at each step."""
        late = np.maximum(steps - (len(self.head) - 1), 1)
        octave = np.minimum(np.frexp(late)[1] - 1, len(self.stairs) - 1)
        return np.where(
            steps < len(self.head), self.head[np.minimum(steps, len(self.head) - 1).astype(int)], self.stairs[octave]
        )


@dataclass(frozen=True, eq=False)
class Proof:
    """P⁻¹ is summable. Bounds concern its first `observed` variables."""

    operator: Operator
    observed: int
    horizon: int
    contraction: float
    sensitivity: Array  # bounds Σ_k ‖column of P⁻¹‖ on the observed variables
    envelope: Envelope  # bounds ‖observed variables at k‖ after the impulse that `prove` was given

    def gain(self, forcing: Operator, skip: int = 0) -> tuple[float, float]:
        """Return (a, b) with Σ_k ‖(P⁻¹F)_k‖₂ ≤ a + b: the computed part, and a bound on all the rest."""
        if not forcing.source.size:
            return 0.0, 0.0
        # A forcing of size 1 keeps the response far from underflow. Scaling by a power of two is exact.
        heads, rest, unit = [], 0.0, float(_units(forcing.gains[None])[0])
        forcing = replace(forcing, gains=forcing.gains / unit)
        for trial in _trials(self.operator, forcing, skip, max(self.horizon, 4 * skip)):
            heads.append(trial.solution[:, : self.observed].copy())
            rest += float(self.sensitivity @ trial.row_mass)
        computed = float(spectral_norms(np.concatenate(heads, axis=2)).sum())
        return _SAFETY * computed * unit, _SAFETY * rest * unit + _TINY


@np.errstate(over="ignore", invalid="ignore")
def prove(operator: Operator, impulse: Array, horizon: int) -> Proof | float:
    """Try the impulse response cut at `horizon` as H. On failure return the spectral radius of Ē.

    The square matrix `impulse` forces the first equations at time 0. Its size
    is the number of variables observed. `horizon` must exceed every term's
    delay plus its order, here and in the forcings of `Proof.gain`.
    """
    observed, identity = len(impulse), Operator.identity(operator.nrows)
    masses, peaks, sizes, columns, heads, done = [], [], [], [], [], 0
    for trial in _trials(operator, identity, 0, horizon):
        seen = trial.solution[:, :observed]
        heads.append(seen[:, :, : max(observed - done, 0)].copy())
        done += seen.shape[2]
        columns.append(_row_norms(seen.transpose(0, 2, 1)).sum(axis=0))
        sizes.append(np.abs(trial.solution).sum(axis=0))
        masses.append(trial.mass)
        peaks.append(trial.peak)
    mass, column_sums = _SAFETY * np.hstack(masses), np.concatenate(columns)
    contraction = spectral_radius(mass) if np.isfinite(mass).all() else np.inf
    if not contraction < _LARGEST_CONTRACTION:
        return contraction
    series = np.abs(inverse(np.eye(len(mass)) - mass))
    start = np.pad(_row_norms(impulse[None])[0], (0, len(mass) - observed))
    stairs = (
        _correction_envelope(operator, horizon, mass, series @ start, np.hstack(peaks), np.hstack(sizes)) @ column_sums
    )
    head = spectral_norms(np.concatenate(heads, axis=2) @ impulse) + stairs[0]
    envelope = Envelope(_SAFETY * np.maximum.accumulate(head[::-1])[::-1] + _TINY, _SAFETY * stairs + _TINY)
    return Proof(operator, observed, horizon, contraction, column_sums @ series, envelope)


def _correction_envelope(
    operator: Operator, horizon: int, mass: Array, total: Array, peak: Array, size: Array
) -> Array:
    """Bound sup_{j ≥ 2^i} |Z_j| for Z = E (F + Z), where `total` bounds Σ |F + Z|.

    Splitting the convolution in the middle gives
    sup_{j ≥ k} |Z_j| ≤ Ē sup_{j ≥ k/2} |Z_j| + sup_{j ≥ k/2} |E_j| total,  which tends to zero.
    """
    endless = operator.channels(operator.fractional)
    middles = 2.0 ** np.arange(-1, _OCTAVES - 1)[:, None]
    lags = np.maximum(middles, 2 * horizon) - horizon - endless.delay
    far = (np.abs(weights(endless.order, lags)) * (size @ total)[endless.source]) @ np.abs(endless.gains).T
    sources = np.where(middles < 2 * horizon, np.maximum(far, peak @ total), far)
    stairs = sources.copy()
    for octave in range(1, _OCTAVES):
        stairs[octave] = np.minimum(stairs[octave - 1], mass @ stairs[octave - 1] + sources[octave])
    return stairs
