"""Follow log det P along a path, in steps so short that no turn of its phase goes unseen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import EPS, Array
from ..._support.progress import report
from .strip import Determinant

# Any two points of a proved segment then differ in phase by less than π.
_LARGEST_CHANGE = 1.5
_WORK_LIMIT = 4e8
_CALM = 0.2  # samples that differ by less than this are held back by the bound, not by a zero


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
        report("following the determinant")
        starts, ends = path.points[todo], path.points[todo + 1]
        centres, halves = (starts + ends) / 2, (ends - starts) / 2
        logs, bounds, singular = determinant.on_segments(centres, halves)
        if singular.any() or ((np.abs(halves) < 4 * EPS * np.abs(centres)) & ~(bounds < _LARGEST_CHANGE)).any():
            return None
        seen = np.abs(_wrapped(path.logs[todo] - logs)) + np.abs(_wrapped(path.logs[todo + 1] - logs))
        stubborn = np.flatnonzero(~(bounds < _LARGEST_CHANGE) & (seen < _CALM))
        if not strict:
            bounds[stubborn[determinant.turning(centres[stubborn], halves[stubborn]) < _CALM]] = 0.0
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
