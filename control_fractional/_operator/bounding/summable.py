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
from scipy import fft

from ..._support.arrays import EPS, Array, inverse, spectral_radius
from ..._support.progress import report
from ..operator import Operator
from ..solving.solve import apply, solve
from ..weights import first_weights, tail, weights

_VALUES_AT_ONCE = 2**22
_OCTAVES = 200
_SLOW_HORIZON = 2**21
_SAFETY = 1 + 1e-9
# More than a sum of squares can lose to underflow, and more than a bound can.
_TINY_SQUARE = 1e-300
_TINY = float(np.finfo(float).tiny)
_LARGEST_CONTRACTION = 0.999  # below 1 by far more than the error of an eigenvalue
_ROUNDINGS, _FFT_ROUNDINGS = 100, 16  # per term, and per stage of an FFT: several times what analysis gives
_STRETCHES = 2000  # each is under 1 % longer than the last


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
    size = fft.next_fast_len(3 * horizon, real=True)
    spectra = [(row, source, fft.rfft(series, size)) for row, source, series in _series(operator, 2 * horizon)]
    for start in range(0, forcing.ncolumns, width):
        report(f"bounding a response over {horizon} steps", start / forcing.ncolumns, horizon > _SLOW_HORIZON)
        part = forcing.columns(slice(start, start + width))
        whole, given = part.channels(~part.fractional), np.zeros((2 * horizon, *part.shape))
        length = int((whole.delay + whole.order).max(initial=0)) + 1
        given[:length] = whole.coefficients(length)
        for row, source, series in _series(part, 2 * horizon):
            given[:, row, source] += series
        given[:skip] = 0.0
        beyond = part.absolute().combine(np.abs(tail(part.order, 2 * horizon - part.delay)))
        beyond += EPS * (_ROUNDINGS + part.source.size) * part.magnitude()
        solution = solve(operator, given[:horizon])
        signals = {source: fft.rfft(solution[:, source].T, size) for source in {source for _, source, _ in spectra}}
        for row in {row for row, _, _ in spectra}:
            total = sum(spectrum * signals[source] for own, source, spectrum in spectra if own == row)
            given[:, row] -= fft.irfft(total, size)[:, : 2 * horizon].T
        yield _check(operator, solution, given, beyond)


def _series(operator: Operator, count: int) -> Iterator[tuple[int, int, Array]]:
    """Yield the first coefficients of the fractional terms of each entry (row, column) that has any."""
    endless = operator.channels(operator.fractional)
    for source in np.unique(endless.source):
        own = endless.channels(endless.source == source)
        table = np.zeros((own.source.size, count))
        for series, order, delay in zip(table, own.order, own.delay, strict=True):
            series[delay:] = first_weights(order, count - delay)
        yield from ((int(row), int(source), own.gains[row] @ table) for row in np.flatnonzero(own.gains.any(axis=1)))


def fractional_entries(operator: Operator) -> int:
    """Count the entries that have fractional terms, each of which costs a convolution."""
    return int(np.count_nonzero(operator.absolute().combine(operator.fractional)))


def _check(operator: Operator, solution: Array, rest: Array, beyond: Array) -> _Trial:
    """Bound the residual, of which `rest` is all but the whole orders: for its length, and then in closed form."""
    horizon, length = len(solution), len(rest)
    endless, magnitudes = operator.channels(operator.fractional), np.abs(solution)
    residual = rest - apply(operator.channels(~operator.fractional), np.pad(solution, ((0, horizon), (0, 0), (0, 0))))
    # Below the normal range a rounding is absolute, and no longer relative.
    size = magnitudes.sum(axis=0)
    size += length * _TINY * size.any(axis=0)
    rounding = EPS * (_ROUNDINGS + operator.source.size) * (operator.magnitude() @ size + length * _TINY)
    far, far_rows = np.zeros(size.shape), np.zeros(operator.nrows)
    if endless.source.size:
        gains, sources = np.abs(endless.gains), endless.source
        rounding += endless.magnitude() @ (
            _FFT_ROUNDINGS * EPS * np.log2(length) * np.sqrt(length) * _column_norms(solution)
        )
        # Σ_j c_(k−j) X_j = c_k Σ_j X_j + Σ_j (c_(k−j) − c_k) X_j. Far weights fall monotonically, so
        # the last j of a stretch bounds the second sum for all of it.
        starts = np.unique(np.append(np.geomspace(1, horizon, _STRETCHES).astype(int)[:-1], 0))
        lasts = np.append(starts[1:], horizon)[:, None] - 1
        first, tails = (np.abs(tail(endless.order, length - endless.delay - lag)) for lag in (0, lasts))
        total, excess = solution.sum(axis=0)[sources], tails - first
        masses, norms = (np.add.reduceat(part, starts)[:, sources] for part in (magnitudes, _row_norms(solution)))
        far = gains @ (first[:, None] * np.abs(total) + np.einsum("jc,jcr->cr", excess, masses))
        far_rows = gains @ (first * _row_norms(total[None])[0] + (excess * norms).sum(axis=0))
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
    allowance: float = 0.0  # the share by which the bounds are raised for an error in P itself

    def widened(self, allowance: float) -> Proof:
        """Return the proof with all its bounds raised by a share."""
        envelope = Envelope(self.envelope.head * (1 + allowance), self.envelope.stairs * (1 + allowance))
        return replace(self, envelope=envelope, allowance=allowance)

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
        return _SAFETY * computed * unit, _SAFETY * (rest + self.allowance * (computed + rest)) * unit + _TINY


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
