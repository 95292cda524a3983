"""Count the zeros of det P in the closed unit disc, or in the right half-plane, by the argument principle."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._support.arrays import TINY, Array
from ..operator import Operator
from ..series import log_radius, without_removable_zeros
from .half_plane import HalfPlane
from .paths import Path, TooHard, trace
from .roots import locate
from .strip import Determinant

_EDGES = np.concatenate([2 * 1.25 ** np.arange(16), 100 * 3.0 ** np.arange(30)])
_TILTS = (0.0, 1e-10, 1e-6, 1e-4, 1e-2)
_CLEAR_OF_ROUNDING = 0.05  # an end is cut off where rounding alone moves log det P by less
_TURNS = (30.0, 1e3, 1e4)  # radians of the longest delay within which an endless chain of zeros is looked for


@dataclass(frozen=True)
class Census:
    """The zeros of one diagonal block of P.

    `boundary` encloses all of the region but a rim of width about `doubt`. That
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

    def poles(self) -> Array:
        """Return the counted zeros as poles, z or s, with their multiplicities."""
        return locate(self.determinant, self.boundary) if self.boundary and self.count else np.zeros(0, dtype=complex)


def take_census(
    operator: Operator, continuous: bool = False, doubt: Array | None = None, removable: Array | None = None
) -> list[Census]:
    """Count the zeros of each irreducible diagonal block of a square operator, with a relative doubt in its columns.

    Row i may vanish like s^removable[i] at s = 0, or likewise at z = 1, without that being a pole.
    A block with such a row is counted in two parts: near that point in a series, and beyond as it stands.
    """
    kind, found = HalfPlane if continuous else Determinant, []
    for members, block in diagonal_blocks(operator):
        if block.is_static:
            continue
        own_doubt, series = None if doubt is None else doubt[members], None
        if removable is not None and removable[members].any():
            series = without_removable_zeros(block, continuous, removable[members])
        if series is None:
            found.append(_census(kind(block, own_doubt)))
        elif not block.delay.any():
            found += take_census(series, continuous, own_doubt)
        else:
            # In discrete time |1 − q| is about twice e^λ.
            border = log_radius(block.delay.max()) - (0 if continuous else np.log(4))
            found.append(_census(kind(series, own_doubt), fast_end=border))
            found.append(_census(kind(block, own_doubt), slow_end=border))
    return found


def reach_of(blocks: list[Census]) -> float:
    """Return a frequency above every resonance of the continuous operator whose census this is."""
    return 4 * float(np.exp(max((block.boundary.points.real.max() for block in blocks if block.boundary), default=0.0)))


def diagonal_blocks(operator: Operator) -> Iterator[tuple[Array, Operator]]:
    """Yield the columns and the operator of each irreducible block. Their determinants multiply to the whole one."""
    count, labels = connected_components(operator.collect(np.abs(operator.gains)) > 0, connection="strong")
    for label in range(count):
        members = np.flatnonzero(labels == label)
        part = operator.channels(labels[operator.source] == label).rows(members)
        yield members, Operator(part.gains, np.searchsorted(members, part.source), part.order, part.delay, members.size)


@np.errstate(all="ignore")
def _census(determinant: Determinant, slow_end: float | None = None, fast_end: float | None = None) -> Census:
    """Count the zeros in the whole strip, or in the part of it between two values of Re λ."""
    found = Census(determinant, None, np.inf, ())
    with suppress(TooHard):
        slow, slow_doubt = _edge(determinant, -_EDGES) if slow_end is None else (slow_end, 0.0)
        for right, fast_doubt in _far_edges(determinant) if fast_end is None else [(fast_end, 0.0)]:
            if slow_end is not None:
                right = max(right, slow_end + 1)
            left = min(slow, right - 1)
            contact = tuple(end for end, doubt in zip(determinant.ends, (slow_doubt, fast_doubt), strict=True) if doubt)
            inner = np.concatenate([-_EDGES[::-1], [-1.0, 0.0, 1.0], _EDGES])
            along = np.concatenate([[right], inner[(left < inner) & (inner < right)][::-1], [left]])
            for tilt in _TILTS:
                upper = trace(determinant, np.concatenate([[right], along + 1j * (np.pi / 2 - tilt), [left]]))
                if upper is not None:
                    boundary = upper + Path(upper.points.conj(), upper.logs.conj())[-2::-1]
                    doubt = max(slow_doubt, fast_doubt, tilt)
                    found = Census(determinant, boundary, doubt, contact + ("a complex pair",) * (tilt > 0))
                    break
            if found.count:
                break
    return found


def _far_edges(determinant: Determinant) -> list[tuple[float, float]]:
    """Return where to cut off the fast end. If no cut leaves it free of zeros, some may still be found before one."""
    candidates = np.append(_EDGES[determinant.reach > _EDGES], determinant.reach)
    if not isinstance(determinant, HalfPlane):
        return [_edge(determinant, candidates[:-1])]
    # The unit of time is free, so the cut may be needed at any size of s, and a delay makes a needless decade dear.
    candidates = np.union1d(np.arange(-_EDGES[10], _EDGES[10]), candidates)
    if (clear := determinant.on_far_caps(candidates)[0]).any():
        return [(float(candidates[np.argmax(clear)]), 0.0)]
    longest = determinant.operator.delay.max()
    return [(float(np.log(turn / longest)), np.inf) for turn in _TURNS] if longest else [(determinant.reach, np.inf)]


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
