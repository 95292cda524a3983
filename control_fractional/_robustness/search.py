"""Halve cells until the determinant is proved not to vanish on any, and propose members where it seems to."""

from collections.abc import Iterator

import numpy as np

from .._support.arrays import EPS, Array
from .._support.progress import report
from .affine import Affine, clearance
from .loops import UncertainLoop
from .table import ALIAS, ENDLESS, FREQUENCY, NUMBERS, Cells
from .timing import Stuck

_WORK_LIMIT, _WORK_AT_ONCE = 4e8, 1e6  # in entries times unknowns; the limit is about half a minute
_OVERHEAD = 3e4  # of one batch
_FIRST_EDGES = np.array([-16.0, -8, -4, -2, -1, 0])
_FINEST_ALIASES = 1024
_LOG_RANGE = -1e7, 200.0
_WEAK = 1e-3  # a number that moves the determinant by less than this share of the others is left where it is
_SURELY = 1e6  # zero lies this many remainders inside the first-order part only if it is reached
_FLAT = 1e-3
_ROUNDED_ROOM = 16 * EPS  # a clearance below this share of the polygon's size is rounding
_PATIENCE = 1.6  # members are proposed each time the work has grown by this factor


def first_cells(boxes: list[Array], continuous: bool) -> Cells:
    """Return cells that cover all frequencies, and the far right half-plane, for each box."""
    edges = np.concatenate([[-ENDLESS], _FIRST_EDGES, [ENDLESS if continuous else np.log(np.pi)]])
    low, high = (
        np.array([[edge, 1, *box[side]] for box in boxes for edge in ends])
        for side, ends in enumerate([edges[:-1], edges[1:]])
    )
    return Cells(low, high)


def search(loop: UncertainLoop, cells: Cells, ends: Array) -> Iterator[Array]:
    """Yield members that may be unstable. End when the box is proved free of zeros, or raise `Stuck`."""
    work, due = 0.0, 0.0
    while len(cells):
        groups = loop.groups(cells)
        chosen = np.flatnonzero(groups == groups[0])
        cost = loop.cost(cells[:1])
        chosen = chosen[: max(1, int(_WORK_AT_ONCE / cost))]
        batch, waiting = cells[chosen], cells[np.delete(np.arange(len(cells)), chosen)]
        found, work = loop(batch), work + cost * len(batch) + _OVERHEAD
        report(f"covering the box, with {len(cells)} cells to go", min(work / _WORK_LIMIT, 1))
        with np.errstate(all="ignore"):
            sound, room, rest = ~found.blame.any(axis=0), clearance(found.value), found.value.rests.sum(axis=0)
            failed = ~(sound & (room > rest))
            # A determinant that is real, as at zero frequency, has no room but also no depth.
            inside = _FLAT * np.abs(found.value.slopes).sum(axis=0) - room
            depth = np.where(sound & (room <= rest / 10), np.nan_to_num(-inside / rest), np.inf)
        blame = np.nan_to_num(np.where(sound, found.value.rests, found.blame))[:, failed]
        children, cause = _halved(batch[failed], blame.argmax(axis=0))
        # A wide range can leave a room that is tiny beside it, and yet real.
        has_no_room = room <= _ROUNDED_ROOM * np.abs(found.value.slopes).sum(axis=0)
        if not cause and (has_no_room & (depth < -_SURELY)).any():
            cause = "the determinant vanishes for some member, to working precision"
        cause = cause or "the limit on work was reached" * (work > _WORK_LIMIT)
        if failed.any() and (cause or (work > due and depth.min() < 0)):
            due, deepest = _PATIENCE * work, int(np.argmin(np.where(failed, np.minimum(depth, ENDLESS), np.inf)))
            yield from _suspects(batch[deepest : deepest + 1], found.value[(deepest,)], ends)
        cells = Cells(np.vstack([waiting.low, children.low]), np.vstack([waiting.high, children.high]))
        if cause and len(cells):
            raise Stuck(cause)


def _halved(cells: Cells, unknown: Array) -> tuple[Cells, str]:
    """Halve each cell's range of one unknown, or make its aliases finer. Also say why that is of no use, if so."""
    index = np.arange(len(cells))
    low, high = cells.low[index, unknown], cells.high[index, unknown]
    middle = np.where(low <= -ENDLESS, 2 * high, np.where(high >= ENDLESS, 1.3 * low + 1, (low + high) / 2))
    first, second, finer = cells.high.copy(), cells.low.copy(), unknown == ALIAS
    first[index, unknown] = second[index, unknown] = np.where(finer, 2 * low, middle)
    children = Cells(np.vstack([cells.low[~finer], second]), np.vstack([first[~finer], np.maximum(cells.high, second)]))
    causes = {
        "no term outweighs the others at high frequency": (high >= ENDLESS) & (middle > _LOG_RANGE[1]),
        "a member seems to have a pole at zero frequency": (low <= -ENDLESS) & (middle < _LOG_RANGE[0]),
        "the aliases of the hold add up too slowly for a member this near its limit": finer & (low >= _FINEST_ALIASES),
        "a member is within rounding of its limit": ~finer
        & (high - low <= 1e3 * EPS * (np.abs(middle) + (unknown == FREQUENCY))),
    }
    return children, next((cause for cause, found in causes.items() if found.any()), "")


def _suspects(cell: Cells, value: Affine, ends: Array) -> Iterator[Array]:
    """Yield the corners, of the box and of a cell, that move the determinant furthest across its own path."""
    slopes, low, high = np.nan_to_num(value.slopes), cell.low[0, NUMBERS:], cell.high[0, NUMBERS:]
    endless = max(-cell.low[0, FREQUENCY], cell.high[0, FREQUENCY]) >= ENDLESS
    across = slopes[np.abs(slopes).argmax()] if endless or not slopes[FREQUENCY] else 1j * slopes[FREQUENCY]
    effects = (slopes[NUMBERS:] * np.exp(-1j * np.angle(across))).real
    signs = np.sign(effects) * (np.abs(effects) > _WEAK * np.abs(effects).max(initial=0.0))
    for least, most in (ends, (low, high)):
        for side in (signs, -signs):
            yield np.where(side > 0, most, np.where(side < 0, least, (low + high) / 2))
