"""A rational model of a continuous system, by vector fitting (Gustavsen and Semlyen) with its unstable poles fixed."""

import numpy as np
from scipy.linalg import block_diag

from .._support.arrays import TINY, Array

_RELOCATIONS = 12


def _sections(poles: Array) -> tuple[Array, Array]:
    """Return real (A, b) with these poles, of which each complex one stands for its pair."""
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    drive = [[abs(p) or 1.0, 0.0][: len(block)] for p, block in zip(poles, blocks, strict=True)]
    return (block_diag(*blocks), np.concatenate(drive)) if blocks else (np.zeros((0, 0)), np.zeros(0))


def _basis(s: Array, poles: Array) -> Array:
    """Return (s − A)⁻¹ b for `_sections`."""
    columns = []
    for p in poles:
        gain = (abs(p) or 1.0) / ((s - p) * (s - p.conjugate()) if p.imag else s - p.real)
        columns += [(s - p.real) * gain, -p.imag * gain] if p.imag else [gain]
    return np.reshape(columns, (len(columns), s.size)).T


def _solved(matrix: Array, side: Array) -> Array:
    units = np.linalg.norm(matrix, axis=0) + TINY
    return np.linalg.lstsq(matrix / units, side, rcond=1e-14)[0] / units


def _real(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])


def fit(
    omega: Array, values: Array, weights: Array, free: Array, fixed: Array, direct: bool
) -> tuple[Array, tuple[Array, ...], Array]:
    """Fit (omega, outputs, inputs) from the stable poles `free`; return them as moved, (A, B, C, D), and its values."""
    s, entries = 1j * omega, values.reshape(omega.size, -1).T

    def terms(poles: Array) -> Array:
        return np.hstack([_basis(s, np.concatenate([fixed, poles])), np.ones((s.size, int(direct)))]) * weights[:, None]

    for _ in range(_RELOCATIONS if free.size else 0):
        # The zeros of a divisor σ with σ H ≈ terms are the better poles.
        known, divisor = terms(free), _basis(s, free) * weights[:, None]
        tables = [_real(np.column_stack([known, -entry[:, None] * divisor, entry * weights])) for entry in entries]
        rest = np.vstack(
            [np.asarray(np.linalg.qr(table, mode="r"))[known.shape[1] :, known.shape[1] :] for table in tables]
        )
        A, b = _sections(free)
        moved = np.linalg.eigvals(A - np.outer(b, _solved(rest[:, :-1], rest[:, -1]))).astype(complex)
        free = (np.minimum(-np.abs(moved.real), -1e-12 * np.abs(moved)) + 1j * moved.imag)[moved.imag >= 0]
    table = terms(free)
    residues = np.array([_solved(_real(table), _real(entry * weights)) for entry in entries])
    (A, b), (_, p, m) = _sections(np.concatenate([fixed, free])), values.shape
    C, D = residues[:, : len(A)].reshape(p, m, len(A)), residues[:, len(A) :].sum(axis=1).reshape(p, m)
    fitted = (table @ residues.T / weights[:, None]).reshape(values.shape)
    if p < m:
        return free, (np.kron(np.eye(p), A.T), C.transpose(0, 2, 1).reshape(-1, m), np.kron(np.eye(p), b), D), fitted
    return free, (np.kron(np.eye(m), A), np.kron(np.eye(m), b[:, None]), C.reshape(p, -1), D), fitted
