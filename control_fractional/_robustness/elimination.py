"""Gaussian elimination on matrices that are known to first order, with its own pivots for each."""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import TINY, Array
from .affine import Affine

_BALANCINGS = 6
_EXACT = 1e-3  # a pivot that moves by less than this share is as good as a constant
_SAFE = 0.9  # one that may move by more is not divided by


@dataclass(frozen=True)
class Reduced:
    """What is left of each matrix. Where a pivot may vanish, `blame` has how far each unknown moves it; else 0."""

    value: Affine
    blame: Array


def eliminate(matrix: Affine, count: int, within: int) -> Reduced:
    """Eliminate `count` variables of (cells, rows, columns), with pivots among the first `within` rows and columns.

    A pivot that is nearly constant keeps the rest nearly polynomial, so it is preferred to a large one.
    """
    cells, blame = np.arange(len(matrix.centre))[:, None, None], np.zeros(matrix.rests.shape[:2])
    rows, columns = _scales((np.abs(matrix.centre) + matrix.radius)[:, :within, :within])
    for left in range(within, within - count, -1):
        size = np.abs(matrix.centre[:, :left, :left])
        looseness = matrix.radius[:, :left, :left] / (size + TINY)
        merit = np.sqrt(size * rows[:, :, None] * columns[:, None]) / (looseness + _EXACT)
        merit = np.nan_to_num(np.where(looseness < _SAFE, merit, -1 / (merit + TINY)), nan=-np.inf)
        row, column = np.divmod(merit.reshape(len(merit), -1).argmax(axis=1), left)
        down, across = (_first(at, length) for at, length in zip((row, column), matrix.centre.shape[1:], strict=True))
        matrix = matrix[cells, down[:, :, None], across[:, None]]
        rows, columns = rows[cells[:, 0], down[:, 1:left]], columns[cells[:, 0], across[:, 1:left]]
        pivot = matrix[:1, :1]
        unsafe = ~(pivot.radius < _SAFE * np.abs(pivot.centre))[:, 0, 0] & ~blame.any(axis=0)
        blame[:, unsafe] = np.nan_to_num(pivot.moves[:, unsafe, 0, 0]) + TINY
        matrix = matrix[1:, 1:] - (matrix[1:, :1] * pivot.inverse()) * matrix[:1, 1:]
    return Reduced(matrix, blame)


def determinant(matrix: Affine) -> Reduced:
    """Return, as (cells,), the determinant divided by pivots that do not vanish."""
    size = matrix.centre.shape[1]
    rows, columns = _scales(np.abs(matrix.centre) + matrix.radius)
    reduced = eliminate(matrix * (rows[:, :, None] * columns[:, None]), max(size - 2, 0), size)
    rest = reduced.value
    return Reduced(rest[0, 0] * rest[1, 1] - rest[0, 1] * rest[1, 0] if size > 1 else rest[0, 0], reduced.blame)


def _first(index: Array, count: int) -> Array:
    """Return for each cell the order that puts one index first, and keeps the others in theirs."""
    others = np.arange(count - 1)
    return np.column_stack([index, others + (others >= index[:, None])])


def _scales(sizes: Array) -> tuple[Array, Array]:
    columns = rows = np.ones(sizes.shape[:2])
    for _ in range(_BALANCINGS):
        rows = 1 / (np.einsum("cij,cj->ci", sizes, columns) + TINY**0.5)
        columns = 1 / (np.einsum("cij,ci->cj", sizes, rows) + TINY**0.5)
    return rows, columns
