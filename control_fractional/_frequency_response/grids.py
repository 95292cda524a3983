"""Frequencies so close together that nothing hides between them."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from .._equations.equations import Equations
from .._equations.transfer import log_radius_of_series
from .._operator.operator import Operator
from .._operator.winding.census import diagonal_blocks
from .._operator.winding.half_plane import HalfPlane
from .._operator.winding.strip import Determinant
from .._support.arrays import EPS, Array

# No determinant's logarithm moves further than this from the middle of a step to its ends.
_LARGEST_CHANGE = 0.6
_LARGEST_SEEN = 0.1
# A step that is no longer than this, in log frequency, holds a pole or a zero on the circle.
_SHORTEST_STEP = 1e-13
_WORK_LIMIT = 3e7


def without_dead_time(equations: Equations) -> tuple[Equations, float]:
    """Split a SISO system into a dead time, the least on any path from u to y, and the rest.

    Each variable is moved earlier by the least delay with which u reaches it.
    """
    n, joint = equations.nstates, equations.joint()
    rows, channels = np.nonzero(joint.gains)
    sources, delays = joint.source[channels], joint.delay[channels]
    # The nodes are the states, u and y. An edge leads to the variable that its row is solved for.
    targets, lengths = np.where(rows == n, n + 1, rows), np.full((n + 2, n + 2), np.inf)
    np.minimum.at(lengths, (sources, targets), delays)
    reach = dijkstra(csgraph_from_dense(lengths, null_value=np.inf), indices=n)
    if np.isinf(reach[-1]):
        return equations, 0
    reach = np.minimum(reach, reach[-1]).astype(float if equations.continuous else int)
    gains = np.zeros((n + 1, rows.size))
    gains[rows, np.arange(rows.size)] = joint.gains[rows, channels]
    delays = delays + reach[sources] - reach[targets]
    moved = Operator.of(gains, sources, joint.order[channels], delays * (delays > 8 * EPS * reach[-1]), n + 1)
    A, B, C, D = (moved.rows(part).columns(side) for part in (np.s_[:n], np.s_[n:]) for side in (np.s_[:n], np.s_[n:]))
    return replace(equations, A=A, B=-B, C=C, D=D), float(reach[-1])


@np.errstate(all="ignore")
def fine_grid(equations: Equations, angles: Array) -> tuple[Array, float]:
    """Refine angles until a SISO response changes little between neighbours.

    The response is det [[A, −B], [C, D]] / det A. Each determinant is followed
    on its own, with the winding count's bound, so a pole cannot hide behind a
    zero. Also return the lowest angle at which the limit on work stopped that,
    or infinity.
    """
    if equations.removable:
        # Near a removable singularity only the series keeps its digits.
        border = np.searchsorted(np.log(angles), log_radius_of_series(equations))
        slow, slow_stop = fine_grid(equations.near_origin, angles[:border])
        fast, fast_stop = fine_grid(replace(equations, removable=()), angles[max(border - 1, 0) :])
        return np.union1d(slow, fast), min(slow_stop, fast_stop)
    continuous, kind = equations.continuous, HalfPlane if equations.continuous else Determinant
    logs, unproved = np.log(angles if continuous else np.tan(angles / 2)), np.zeros(0)
    found = [logs]
    for block in (*(block for _, block in diagonal_blocks(equations.A)), equations.joint()):
        if block.source.size and not block.is_static:
            added, left = _halved(kind(block), logs)
            found, unproved = [*found, *added], np.append(unproved, left[:1])
    sizes = (np.unique(np.exp(part)) for part in (np.concatenate(found), unproved))
    angles, stops = (size if continuous else 2 * np.arctan(size) for size in sizes)
    return angles, float(stops.min(initial=np.inf))


def _halved(determinant: Determinant, logs: Array) -> tuple[list[Array], Array]:
    """Return the middles of the steps that were tried, and of those that were left."""
    centres, halves = (logs[1:] + logs[:-1]) / 2, np.diff(logs) / 2
    operator, added, work = determinant.operator, [], 0.0
    while centres.size and (work := work + centres.size * (operator.gains.size + 50)) < _WORK_LIMIT:
        added.append(centres)
        values, bounds, singular = determinant.on_segments(centres + 0.5j * np.pi, halves + 0j)
        coarse = ~(bounds < _LARGEST_CHANGE) & (halves > _SHORTEST_STEP * (1 + np.abs(centres)))
        centres, halves, values, hidden = (part[coarse] for part in (centres, halves, values, singular))
        # Where terms cancel the bound is far too large. But a zero that is near shows in three samples,
        # once they follow every delay; and where rounding hides all three, no finer step would show it.
        smooth = determinant.turning(centres + 0.5j * np.pi, halves + 0j) < _LARGEST_CHANGE
        for ends in (centres + side * halves + 0.5j * np.pi for side in (-1, 1)):
            if smooth.any():
                smooth[smooth] = np.abs(np.expm1(determinant.log(ends[smooth]) - values[smooth])) < _LARGEST_SEEN
            if hidden.any():
                hidden[hidden] = determinant.on_segments(ends[hidden], 0 * ends[hidden])[2]
        halves = np.repeat(halves[~(smooth | hidden)] / 2, 2)
        centres = np.repeat(centres[~(smooth | hidden)], 2) + halves * np.resize([-1, 1], halves.size)
    return added, centres
