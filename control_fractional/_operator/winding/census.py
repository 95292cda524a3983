"""Count the zeros of det P in the closed unit disc by the argument principle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._support.arrays import EPS, TINY, Array
from ..._support.progress import report
from ..operator import Operator
from .strip import Determinant

# Any two points of a proved segment then differ in phase by less than π.
_LARGEST_CHANGE = 1.5
_WORK_LIMIT = 4e8
_EDGES = np.concatenate([2 * 1.25 ** np.arange(16), 100 * 3.0 ** np.arange(30)])
_TILTS = (0.0, 1e-10, 1e-6, 1e-4, 1e-2)
_CALM = 0.2  # samples that differ by less than this are held back by the bound, not by a zero
_CLEAR_OF_ROUNDING = 0.05  # an end is cut off where rounding alone moves log det P by less


@dataclass(frozen=True)
class Path:
    """Points of the strip with log det P, so close that the phase between neighbours is unambiguous."""

    points: Array
    logs: Array

    @property
    def changes(self) -> Array:
        """The continuous change of log det P from each point to the next."""
        return _wrapped(np.diff(self.logs))

    @property
    def turns(self) -> int:
        """How many zeros a closed, anticlockwise path encloses."""
        return round(self.changes.imag.sum() / (2 * np.pi))

    def __getitem__(self, index: slice | Array) -> Path:
        return Path(self.points[index], self.logs[index])

    def __add__(self, other: Path) -> Path:
        return Path(np.concatenate([self.points, other.points]), np.concatenate([self.logs, other.logs]))


def _wrapped(change: Array) -> Array:
    return change - 2j * np.pi * np.round(change.imag / (2 * np.pi))


class TooHard(Exception):
    """A path needs more samples than the limit on work allows."""


@np.errstate(all="ignore")
def trace(determinant: Determinant, corners: Array, *, strict: bool = True) -> Path | None:
    """Halve the segments between `corners` until each is proved. Return None if P is singular on the way.

    Near repeated poles the simple bound fails although the samples hardly
    differ. Such segments get the sharp bound or, unless `strict`, are believed.
    """
    size = determinant.operator.gains.size
    path, todo = Path(corners, determinant.log(corners)), np.arange(corners.size - 1)
    work = 0.0
    while todo.size:
        report("following the determinant round the unit circle")
        starts, ends = path.points[todo], path.points[todo + 1]
        centres, halves = (starts + ends) / 2, (ends - starts) / 2
        logs, bounds, singular = determinant.on_segments(centres, halves)
        if singular.any() or ((np.abs(halves) < 4 * EPS * np.abs(centres)) & ~(bounds < _LARGEST_CHANGE)).any():
            return None
        seen = np.abs(_wrapped(path.logs[todo] - logs)) + np.abs(_wrapped(path.logs[todo + 1] - logs))
        stubborn = np.flatnonzero(~(bounds < _LARGEST_CHANGE) & (seen < _CALM))
        if not strict:
            bounds[stubborn[np.abs(halves[stubborn]) * determinant.operator.delay.max() < _CALM]] = 0.0
        stubborn = stubborn if strict and todo.size > 64 else stubborn[:0]
        work += todo.size * (size + 100) + stubborn.size * (10 * size + 2e4)
        if work > _WORK_LIMIT:
            raise TooHard
        for index in stubborn:
            bounds[index] = determinant.sharp_bound(centres[index], halves[index])
        path = Path(np.insert(path.points, todo + 1, centres), np.insert(path.logs, todo + 1, logs))
        failed = (todo + np.arange(todo.size))[~(bounds < _LARGEST_CHANGE)]
        todo = np.column_stack([failed, failed + 1]).ravel()
    return path


@dataclass(frozen=True)
class Census:
    """The zeros of one diagonal block of P.

    `boundary` encloses all of the disc but a rim of width about `doubt`. That
    is 0 unless P is numerically singular on the circle, at the places named in
    `contact`. There is no boundary if no count could be proved.
    """

    determinant: Determinant
    boundary: Path | None
    doubt: float
    contact: tuple[str, ...]

    @property
    def count(self) -> int:
        """How many zeros are proved to lie inside the disc."""
        return 0 if self.boundary is None else self.boundary.turns


def take_census(operator: Operator) -> list[Census]:
    """Count the zeros of each irreducible diagonal block of a square operator."""
    return [_census(Determinant(block)) for block in diagonal_blocks(operator) if not block.is_static]


def diagonal_blocks(operator: Operator) -> Iterator[Operator]:
    """Yield the irreducible diagonal blocks, whose determinants multiply to the whole one."""
    count, labels = connected_components(operator.collect(np.abs(operator.gains)) > 0, connection="strong")
    for label in range(count):
        members = np.flatnonzero(labels == label)
        part = operator.channels(labels[operator.source] == label).rows(members)
        yield Operator(part.gains, np.searchsorted(members, part.source), part.order, part.delay, members.size)


@np.errstate(all="ignore")
def _census(determinant: Determinant) -> Census:
    try:
        (left, slow_doubt), (right, fast_doubt) = _edge(determinant, -_EDGES), _edge(determinant, _EDGES[:12])
        contact = ("z = 1",) * (slow_doubt > 0) + ("z = -1",) * (fast_doubt > 0)
        inner = np.concatenate([-_EDGES[::-1], [-1.0, 0.0, 1.0], _EDGES])
        along = np.concatenate([[right], inner[(left < inner) & (inner < right)][::-1], [left]])
        for tilt in _TILTS:
            upper = trace(determinant, np.concatenate([[right], along + 1j * (np.pi / 2 - tilt), [left]]))
            if upper is not None:
                boundary = upper + Path(upper.points.conj(), upper.logs.conj())[-2::-1]
                contact += ("a complex pair",) * (tilt > 0)
                return Census(determinant, boundary, max(slow_doubt, fast_doubt, tilt), contact)
    except TooHard:
        pass
    return Census(determinant, None, np.inf, ())


def _edge(determinant: Determinant, candidates: Array) -> tuple[float, float]:
    """Return where to cut off one end of the strip, and the radius around q = ±1 that stays unexplored."""
    clear, singular = determinant.on_caps(candidates)
    if clear.any():
        return float(candidates[np.argmax(clear)]), 0.0
    if singular.any():
        usable = (
            determinant.on_segments(candidates + 0j, np.zeros(candidates.size, dtype=complex))[1] < _CLEAR_OF_ROUNDING
        )
        for edge in candidates[usable][::-1]:
            if trace(determinant, edge + np.array([0, 0.5j * np.pi])) is not None:
                return float(edge), max(2 * float(np.exp(-abs(edge))), TINY)
    raise TooHard
