"""Locate the zeros that a path encloses, by halving boxes and Newton's method."""

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import report
from .paths import Path, TooHard, trace
from .strip import Determinant

# Where to cut a box, as a share of its side. No cut may fall on the real axis, where zeros gather.
_CUTS = (0.4871, 0.5619, 0.3733)
_SMALLEST_BOX = 1e-10
_EXACT, _STAGNANT = 1e-14, 1e-9  # Newton's steps end at the first share, or at the second if they stop shrinking


@np.errstate(all="ignore")
def locate(determinant: Determinant, boundary: Path) -> Array:
    """Return the zeros within a boundary as poles, z or s, with their multiplicities."""
    found: list[complex] = []
    boxes = [boundary]
    while boxes:
        report("locating the unstable poles", len(found) / max(boundary.turns, 1))
        box = boxes.pop()
        count = box.turns
        if count < 1 or box.points.imag.max() < 0:
            continue
        low, high = _corners(box)
        centre = complex(((box.points[1:] + box.points[:-1]) / 2) @ box.changes / (2j * np.pi * count))
        root = _newton(determinant, centre, low, high) if count == 1 else None
        halves = [] if root is not None else _halve(determinant, box, low, high)
        boxes += halves
        if not halves:
            blur = abs(high - low) if root is None else _STAGNANT * min(abs(root), 1.0)
            found += _with_mirror_image(centre if root is None else root, count, blur)
    return determinant.poles(np.array(found, dtype=complex))


def _corners(box: Path) -> tuple[complex, complex]:
    x, y = box.points.real, box.points.imag
    return complex(x.min(), y.min()), complex(x.max(), y.max())


def _with_mirror_image(root: complex, count: int, blur: float) -> list[complex]:
    """Return each zero once: those below the real axis come from their conjugates."""
    if abs(root.imag) <= blur:
        return [complex(root.real)] * count
    return [root, root.conjugate()] * count if root.imag > 0 else []


def _newton(determinant: Determinant, start: complex, low: complex, high: complex) -> complex | None:
    point, previous = start, np.inf
    for _ in range(30):
        try:
            slope = determinant.log_derivative(point)
        except np.linalg.LinAlgError:
            slope = np.inf
        step = 1 / slope if np.isfinite(slope) and slope else 0.0
        point -= step
        if not (slope and low.real <= point.real <= high.real and low.imag <= point.imag <= high.imag):
            return None
        if abs(step) <= _EXACT * abs(point) or previous <= abs(step) <= _STAGNANT * abs(point):
            return point
        previous = abs(step)
    return None


def _halve(determinant: Determinant, box: Path, low: complex, high: complex) -> list[Path]:
    """Cut a box across its longer side. A box as small as rounding allows is not cut."""
    span = high - low
    if abs(span) <= _SMALLEST_BOX * abs(low):
        return []
    wide = span.real > span.imag
    across = box.points.real if wide else box.points.imag
    for share in _CUTS:
        level = across.min() + share * np.ptp(across)
        first, second = np.flatnonzero(np.diff(across > level))
        ends = box.points[[first, second]]
        ends = level + 1j * ends.imag if wide else ends.real + 1j * level
        try:
            cut = trace(determinant, np.linspace(ends[0], ends[1], 5), strict=False)
        except TooHard:
            break
        if cut is not None:
            return [box[: first + 1] + cut + box[second + 1 :], cut[:1] + box[first + 1 : second + 1] + cut[::-1]]
    return []
