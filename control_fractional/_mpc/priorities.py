"""Least squares with strict priorities and bounds on the unknowns.

Each level is met as well as the levels before it allow. The method is the active-set method of bounded least squares,
with one multiplier for each level, of which the first that is not zero decides.
"""

from dataclasses import dataclass

import numpy as np

from .._support.arrays import Array

_RANK_TOLERANCE = 1e-12  # a smaller singular value of balanced equations is rounding
_ROUNDING = 1e-11  # a smaller share of the largest unknown is no residual, and breaks no bound
_GAP = 1e4  # rows that weigh this much less are as good as a later level, and would lose their digits in this one
_MOST_KEPT = 256  # solved active sets; a loop visits only a few


@dataclass(frozen=True, eq=False)
class Level:
    """The aim that `rows` z equals `aims` d, for the unknowns z and the data d. The largest rows have a size near 1."""

    rows: Array
    aims: Array


def levels_by_weight(rows: Array, aims: Array, weights: Array) -> list[Level]:
    """Return the levels for rows of a size near 1 that are each multiplied by a weight."""
    order = np.argsort(-weights, kind="stable")
    gaps = np.flatnonzero(weights[order][:-1] > _GAP * weights[order][1:]) + 1
    levels = []
    for group in np.split(order, gaps):
        if group.size:
            shares = (weights[group] / weights[group[0]])[:, None]
            levels.append(Level(shares * rows[group], shares * aims[group]))
    return levels


@dataclass(frozen=True, eq=False)
class _Face:
    """The solution while some unknowns are held on their bounds.

    It is z = `from_data` d + `from_held` h, where h has the held values. `slopes` is what h does to all residuals.
    """

    from_data: Array
    from_held: Array
    slopes: Array


class Priorities:
    """The problem, for any data and bounds.

    An active set has a side for each unknown: 1 on its upper bound, −1 on its lower one, and 0 if it is free.
    Data, bounds and solutions have a row for each case.
    """

    def __init__(self, levels: list[Level]) -> None:
        self._levels = levels
        self._rows = np.vstack([level.rows for level in levels])
        self._aims = np.vstack([level.aims for level in levels])
        self._row_sizes = np.abs(self._rows).max(axis=1, initial=0.0)
        level_of_row = np.repeat(np.arange(len(levels)), [len(level.rows) for level in levels])
        self._members = level_of_row == np.arange(len(levels))[:, None]
        self._faces: dict[bytes, _Face] = {}
        self.size = self._rows.shape[1]

    @property
    def unbounded(self) -> Array:
        """The map from the data to the solution without bounds."""
        return self._face(np.zeros(self.size, dtype=bool)).from_data

    def _face(self, held: Array) -> _Face:
        if (known := self._faces.get(held.tobytes())) is not None:
            return known
        count = self._aims.shape[1]
        solution = np.hstack([np.zeros((self.size, count)), np.diag(held)])
        free = np.eye(self.size)[:, ~held]
        for level in self._levels:
            if not (free.size and len(level.rows)):
                continue
            left, sizes, right = np.linalg.svd(level.rows @ free)
            rank = int((sizes > _RANK_TOLERANCE).sum())
            missing = np.pad(level.aims, ((0, 0), (0, self.size))) - level.rows @ solution
            solution += free @ right[:rank].T @ (left[:, :rank].T @ missing / sizes[:rank, None])
            free = free @ right[rank:].T
        from_data, from_held = np.split(solution, [count], axis=1)
        slopes = self._rows @ from_held
        slopes[
            np.abs(slopes) < _RANK_TOLERANCE * np.outer(self._row_sizes, np.abs(from_held).max(axis=0, initial=0.0))
        ] = 0.0
        if len(self._faces) >= _MOST_KEPT:
            self._faces = {}
        self._faces[held.tobytes()] = face = _Face(from_data, from_held, slopes)
        return face

    def _on_face(self, data: Array, lower: Array, upper: Array, sides: Array) -> tuple[Array, Array, Array]:
        """Return the solutions for an active set, which unknowns break a bound, and which would leave theirs."""
        face = self._face(sides != 0)
        held = np.where(sides > 0, upper, np.where(sides < 0, lower, 0.0))
        solutions = data @ face.from_data.T + face.from_held @ held
        rounding = _ROUNDING * np.abs(solutions).max(axis=1, keepdims=True)
        broken = (solutions > upper + rounding) | (solutions < lower - rounding)
        residuals = solutions @ self._rows.T - data @ self._aims.T
        residuals[np.abs(residuals) <= rounding * self._row_sizes] = 0.0
        by_level = residuals[:, None] * self._members
        gradients = by_level @ face.slopes
        signs = np.sign(gradients) * (np.abs(gradients) > _ROUNDING * (np.abs(by_level) @ np.abs(face.slopes)))
        # With weights that halve from level to level, the first sign that is not zero outweighs all later ones.
        deciding = 0.5 ** np.arange(len(self._levels)) @ signs
        return solutions, broken, (deciding * sides > 0) & (lower < upper)

    def _search(self, data: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the solution of one case and its active set. Every point on the way is within the bounds."""
        free = self.unbounded @ data
        point = np.clip(free, lower, upper)
        sides = np.sign(free - point)
        # Rounding could make the search go round in a circle, among points that are equally good.
        for _ in range(10 * self.size):
            best, broken, leaving = (part[0] for part in self._on_face(data[None], lower, upper, sides))
            if broken.any():
                reached = np.clip(best, lower, upper)
                shares = np.full(self.size, np.inf)
                shares[broken] = (reached - point)[broken] / (best - point)[broken]
                first = np.argmin(shares)
                point = np.clip(point + shares[first] * (best - point), lower, upper)
                sides[first] = np.sign(best[first] - reached[first])
                continue
            point = np.clip(best, lower, upper)
            if not leaving.any():
                break
            sides[np.argmax(leaving)] = 0
        return point, sides

    def solve(self, data: Array, lower: Array, upper: Array, guess: Array) -> tuple[Array, Array]:
        """Return the solutions, and the active set of the last case. The active set `guess` is tried first."""
        solutions, pending = np.empty((len(data), self.size)), np.arange(len(data))
        sides = last = np.where(np.isfinite(np.where(guess > 0, upper, lower)), guess, 0.0)
        while pending.size:
            solutions[pending], broken, leaving = self._on_face(data[pending], lower, upper, sides)
            if pending[-1] == len(data) - 1:
                last = sides
            pending = pending[(broken | leaving).any(axis=1)]
            if pending.size:
                case, pending = pending[-1], pending[:-1]
                solutions[case], sides = self._search(data[case], lower, upper)
                if case == len(data) - 1:
                    last = sides
        return solutions, last
