"""What the aliases add to the response of an uncertain plant behind a hold.

It is (1 − q) Σ H(s_n)/(s_n dt) over s_n = i(θ + 2πn)/dt, for all n but 0. The first
terms are taken one by one, later ones in ever longer runs, and the rest is bounded by a power law.
"""

from functools import cache, partial

import numpy as np

from .._operator.asymptotics import SAME_ORDER, Irregular
from .._operator.operator import Operator
from .._support.arrays import Array
from .affine import Affine
from .box import Box, Term, placed, terms_of
from .elimination import Reduced, eliminate
from .far import beyond, relative_terms, scaled_terms
from .frequencies import Frequencies
from .table import ALIAS, Cells, Table

_UNREACHED = -1e3  # the growth of a variable that no input drives
_LONGEST_RUN = 0.5  # as a share of its first index
_LAST_ALIAS = 1e14


@cache
def _runs(fineness: int, roll_off: float, step: float) -> Array:
    """Return the first index of each run, and the end. Its length keeps each run's error alike."""
    edges, end = list(range(1, fineness + 2)), max(min(4 * fineness ** (1 + 2 / roll_off), _LAST_ALIAS), step)
    while edges[-1] < end:
        share = min((edges[-1] / fineness) ** (roll_off / 3) / fineness, _LONGEST_RUN)
        edges.append(edges[-1] + max(1, int(share * edges[-1])))
    return np.array(edges, dtype=float)


class Aliases:
    """The sum for H = C A⁻¹ B, with n states, p outputs and m inputs."""

    def __init__(self, box: Box, A: list[Term], B: list[Term], C: list[Term], sizes: tuple[int, int, int]) -> None:
        n, p, m = self._sizes = sizes
        terms = [*A, *placed(B, 0, n), *placed(C, n, 0, -1)]
        # With an equation for each input and a variable for each output, the system is square.
        own = placed(terms_of(Operator.identity(m)), n + p, n) + placed(terms_of(Operator.identity(p)), n, n + m)
        scaled, growth = scaled_terms(box, terms + own, np.repeat([_UNREACHED, 0.0, _UNREACHED], (n, m, p)))
        self._table, self._far = (
            Table([term for term in part if term.row < n + p and term.column < n + m], (n + p, n + m), len(box))
            for part in (relative_terms(box, terms + own, n + p + m)[0], scaled)
        )
        self._roll_offs = -growth[n + m :, None]
        if (self._roll_offs < SAME_ORDER).any():
            raise Irregular("what the controller reads may jump with the input, other than by a feedthrough")

    def _edges(self, cells: Cells, step: float) -> Array:
        return _runs(int(cells.low[0, ALIAS]), float(np.clip(self._roll_offs.min(), 0.1, 3)), step)

    def cost(self, cells: Cells, step: float) -> float:
        """Return about the number of entries that each of these cells takes to compute."""
        n, p, m = self._sizes
        return 2 * self._edges(cells, step).size * (self._table.cost + 20 + n * (n + p) * (n + m))

    def __call__(self, at: Frequencies) -> Reduced:
        """Return the sum, as (cells, outputs, inputs), for cells of one fineness."""
        cells, edges, n = at.cells, self._edges(at.cells, at.step), self._sizes[0]
        counts, middles = np.tile(np.diff(edges), 2), np.outer([1, -1], edges[1:] + edges[:-1] - 1).ravel() / 2
        each = Frequencies(cells[np.repeat(np.arange(len(cells)), counts.size)], at.step)
        index = Affine.constant(np.tile(middles, len(cells))[:, None], cells.low.shape[1])
        index.slopes[ALIAS, :, 0] = np.tile(counts - 1, len(cells)) / 2
        found = eliminate(self._table(each.cells, partial(each.at_aliases, index)), n, n)
        terms = found.value * ((each.angle + index * (2 * np.pi)) * 1j).inverse()[(None,)]
        total = terms.each(
            lambda part: np.moveaxis(part.reshape(*part.shape[:-3], len(cells), -1, *part.shape[-2:]), -3, -1) @ counts
        )
        # Within a run the index lies evenly about its middle.
        total.slopes[ALIAS] = 0.0
        log_radius = np.log(2 * np.pi * (edges[-1] - 1.5) / at.step)
        far = eliminate(self._far(cells, beyond(np.full(len(cells), max(log_radius, 0.0)), ALIAS)), n, n)
        largest = np.abs(far.value.centre) + far.value.radius
        total.rests[ALIAS] += largest * np.exp(-self._roll_offs * log_radius) / (np.pi * self._roll_offs)
        blame = found.blame.reshape(len(found.blame), len(cells), -1)
        first = np.take_along_axis(blame, blame.any(axis=0).argmax(axis=1)[None, :, None], axis=2)[:, :, 0]
        return Reduced(total * (at.one_step * -1 + 1)[(None,)], np.where(first.any(axis=0), first, far.blame))
