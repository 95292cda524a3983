"""Enclose H = C A⁻¹ B + D from the series of its factors.

The polynomial Y that inverts A up to its degree is only a proposal. If
|I − Y A| ≤ N on the patch, entry by entry, and N has a spectral radius below 1,
then A is invertible there and |A⁻¹| ≤ (I − N)⁻¹ |Y|. Terms that cancel, and
repeated poles, cancel in the products and cost nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..._support.arrays import EPS, TINY, Array, equilibrate, solve_each
from ..._support.progress import breathe
from ..asymptotics import matching
from ..operator import Operator, System
from ..winding.paths import TooHard
from .factors import Factors, Patches, expand, near_zero

DEGREE = 6
_LEAST_PIVOT = 0.2  # a patch on which (I − N)⁻¹ is larger is better halved
_ROUNDINGS = 16  # per product of series, beside one for each term of its sums
_VALUES_AT_ONCE = 2**18
_WORK_LIMIT = 4e9  # in multiplications, roughly: about twenty seconds
_OVERHEAD = 60  # what a small matrix product costs beyond its multiplications


@dataclass(frozen=True)
class Enclosure:
    """H is Σ_k series[:, k] t^k within `rest`, which is infinite unless A is proved invertible on the patch."""

    series: Array
    rest: Array

    @property
    def proved(self) -> Array:
        """On which patches A is invertible."""
        return np.asarray(np.isfinite(self.rest).all(axis=(1, 2)))

    @property
    def largest(self) -> Array:
        """A bound on |H|, as (patches, outputs, inputs)."""
        return np.abs(self.series).sum(axis=1) + self.rest

    def __getitem__(self, index: Array | slice | int) -> "Enclosure":
        return Enclosure(self.series[index], self.rest[index])

    def at(self, places: Array) -> Array:
        """Return the polynomials at values of t, shared or by patch, as (patches, places, outputs, inputs)."""
        count, length, *shape = self.series.shape
        powers = places[..., None] ** np.arange(length)
        return (powers @ self.series.reshape(count, length, np.prod(shape))).reshape(count, places.shape[-1], *shape)


def joined(parts: list[Enclosure]) -> Enclosure:
    """Return the enclosures of several sets of patches as one."""
    return Enclosure(np.concatenate([part.series for part in parts]), np.concatenate([part.rest for part in parts]))


@dataclass(frozen=True)
class _Series:
    """A matrix polynomial as (patches, rows, powers, columns), and the distance from it of what it stands for."""

    terms: Array
    rest: Array

    @property
    def size(self) -> Array:
        return np.abs(self.terms).sum(axis=2)


class Transfer:
    """H = C A⁻¹ B + D, ready to be enclosed. Values come divided by `units`, which keeps them near 1."""

    def __init__(self, system: System, continuous: bool = False) -> None:
        self.continuous, self.shape, self._work = continuous, system[3].shape, 0.0
        self.reached = _reached(system)
        system, self.units = _scaled(system)
        kinds = np.concatenate([np.column_stack([part.order, part.delay]) for part in system] + [np.zeros((1, 2))])
        kinds, which = np.unique(kinds, axis=0, return_inverse=True)
        self.order, self.delay = kinds.T
        self.total_delay = float(sum(part.delay.max(initial=0) for part in system))
        self._tables, start = [], 0
        for part in system:
            own, start = which.ravel()[start : start + part.source.size], start + part.source.size
            used, own = np.unique(own, return_inverse=True)
            table = np.zeros((used.size, part.ncolumns, 2, part.nrows))
            np.add.at(table, (own, part.source), np.stack([part.gains.T, np.abs(part.gains.T)], axis=1))
            self._tables.append((used, table.transpose(2, 0, 3, 1).copy()))
        self._size = system[0].nrows
        self._rounding = EPS * (_ROUNDINGS + self._size + self.order.size)

    def enclose(self, patches: Patches, degree: int = DEGREE) -> Enclosure:
        """Enclose H on each patch. Raise `TooHard` once this object has done too much work."""
        width, terms = self._size + max(self.shape), sum(table[0].size for _, table in self._tables)
        products = (degree + 1) ** 2 * (
            self._size * width**2 / (8 + self._size / 2) + _OVERHEAD * (1 + self.order.size / 8)
        )
        self._work += len(patches) * (products + (degree + 1) * terms / 8) * 4
        if self._work > _WORK_LIMIT:
            raise TooHard
        batch = max(1, _VALUES_AT_ONCE // ((degree + 1) * (width**2 + self.order.size)))
        parts = (patches[start : start + batch] for start in range(0, max(len(patches), 1), batch))
        return joined([self._of(expand(self.order, self.delay, self.continuous, part, degree)) for part in parts])

    def near_zero(self, edges: Array) -> Enclosure:
        """Enclose H for all |s| ≤ e^edge."""
        return self._of(near_zero(self.order, self.delay, self.continuous, edges))

    def _matrices(self, factors: Factors) -> list[_Series]:
        doubt, parts = factors.rest + self._rounding * np.abs(factors.series).sum(axis=1), []
        for used, (table, sizes) in self._tables:
            terms = np.tensordot(factors.series[:, :, used], table, 1).transpose(0, 2, 1, 3)
            parts.append(_Series(np.ascontiguousarray(terms), np.tensordot(doubt[:, used], sizes, 1)))
        return parts

    @np.errstate(all="ignore")
    def _of(self, factors: Factors) -> Enclosure:
        breathe()
        (A, B, C, D), length = self._matrices(factors), factors.series.shape[1]
        inverse = _inverse_series(A.terms)
        size, defect = np.abs(inverse).sum(axis=2), _product(inverse, A.terms)
        defect[:, :, 0] -= np.eye(self._size)
        states = _product(inverse, B.terms)[:, :, :length]
        residual, extent = _product(A.terms, states), np.abs(states).sum(axis=2)
        residual[:, :, :length] -= B.terms
        error = size @ (np.abs(residual).sum(axis=2) + B.rest + A.rest @ extent)
        error, proved = _summed_powers(np.abs(defect).sum(axis=2) + size @ A.rest, error)
        values = _product(C.terms, states)
        values[:, :, :length] += D.terms
        rest = np.abs(values[:, :, length:]).sum(axis=2) + (C.size + C.rest) @ error + C.rest @ extent + D.rest
        series = values[:, :, :length].transpose(0, 2, 1, 3) * self.reached
        proved &= np.isfinite(rest).all(axis=(1, 2)) & np.isfinite(series).all(axis=(1, 2, 3))
        series[~proved] = 0.0
        return Enclosure(series, np.where(proved[:, None, None], (rest + TINY) * self.reached, np.inf))


def _product(first: Array, second: Array) -> Array:
    count, inner, length, columns = second.shape
    rows, flat = first.shape[1], second.reshape(count, inner, length * columns)
    total = np.zeros((count, rows, first.shape[2] + length - 1, columns), dtype=complex)
    for power in range(first.shape[2]):
        part = first[:, :, power] * flat if inner == 1 else np.ascontiguousarray(first[:, :, power]) @ flat
        total[:, :, power : power + length] += part.reshape(count, rows, length, columns)
    return total


def _inverse_series(matrix: Array) -> Array:
    count, size, length, _ = matrix.shape
    terms = [solve_each(matrix[:, :, 0], np.eye(size))]
    for power in range(1, length):
        later = matrix[:, :, 1 : power + 1].reshape(count, size, power * size)
        terms.append(-terms[0] @ (later @ np.concatenate(terms[::-1], axis=1)))
    return np.stack(terms, axis=2)


def _summed_powers(bounds: Array, sides: Array) -> tuple[Array, Array]:
    """Return (I − N)⁻¹ sides, and where the powers of N ≥ 0 do add up. Without pivoting nothing cancels."""
    size = bounds.shape[1]
    table, proved = np.concatenate([bounds, sides], axis=2), np.ones(len(bounds), dtype=bool)
    for index in range(size):
        pivots = 1 - table[:, index, index]
        proved &= pivots > _LEAST_PIVOT
        row = table[:, index, index + 1 :] / pivots[:, None]
        table[:, :, index + 1 :] += table[:, :, index, None] * row[:, None]
    return table[:, :, size:], proved


def _scaled(system: System) -> tuple[System, Array]:
    """Scale equations, variables, inputs and outputs by powers of two; also return what that divides H by."""
    A, B, C, D = system
    rows, columns = equilibrate(A.magnitude())
    inputs, outputs = equilibrate(B.magnitude().T * rows)[0], equilibrate(C.magnitude() * columns)[0]

    def scaled(operator: Operator, left: Array, right: Array) -> Operator:
        return replace(operator, gains=operator.gains * left[:, None] * right[operator.source])

    parts = scaled(A, rows, columns), scaled(B, rows, inputs), scaled(C, outputs, columns), scaled(D, outputs, inputs)
    return parts, 1 / outputs[:, None] / inputs


def _reached(system: System) -> Array:
    """Tell which entries of H have any path. The others are exactly zero."""
    A, B, C, D = (part.magnitude() > 0 for part in system)
    if not A.size:
        return D
    matched = matching(system[0])
    paths = np.isfinite(shortest_path(A[matched].astype(float), method="D", unweighted=True))
    return (C.astype(float) @ paths @ B[matched] > 0) | D
