"""The determinant of a loop round an uncertain plant, on cells.

The variables are the plant's state, what the controller sees of it, the input, and the controller's own.
"""

from dataclasses import replace

import numpy as np

from .._equations.controllers import LinearLaw, Measurement
from .._equations.equations import Equations
from .._equations.loop import close_loop
from .._operator.operator import Operator
from .._support.arrays import Array
from .aliases import Aliases
from .box import Term, placed, terms_of
from .elimination import Reduced, determinant
from .family import Family
from .far import beyond, scaled_terms
from .frequencies import Frequencies
from .table import ALIAS, ENDLESS, FREQUENCY, Cells, Table
from .timing import Timing


class UncertainLoop:
    """Evaluates the determinant for cells of one group."""

    def __init__(self, family: Family, law: LinearLaw | None, timing: Timing, step: float) -> None:
        self.timing, self._step, box = timing, step, family.box
        (A, B, C, D), n = family.equations.system, family.equations.nstates
        known: list[Term] = []
        seen = inputs = 0
        if law is None:
            B = C = D = []
            size = n
        else:
            inputs, rows = family.equations.shape[1], law.measurement.outputs
            C, D = (terms_of(Operator.identity(n)), []) if rows is None else (_rows(C, rows), _rows(D, rows))
            seen, controller = n if rows is None else rows.size, _controller(law, inputs, timing == "continuous")
            known, size = placed(terms_of(controller), n, n), n + controller.nrows
        self._size, self._corner = size, (n, size - n - seen, n + seen, size - n - seen - inputs)
        parts = [*A, *placed(C, n, 0, -1)], placed(B, 0, n + seen, -1), placed(D, n, n + seen, -1), known
        whole = [term for part in parts for term in part]
        groups = [whole] if timing in ("continuous", "discrete") else parts
        self._tables = [Table(terms, (size, size), len(box)) for terms in groups]
        if timing == "continuous":
            self._far = Table(scaled_terms(box, whole, np.zeros(size))[0], (size, size), len(box))
        # Only the states have aliases. A feedthrough passes the held input as it is.
        self._aliases = Aliases(box, A, B, C, (n, seen, inputs)) if timing == "hold" and n else None

    @staticmethod
    def groups(cells: Cells) -> Array:
        """Return a number for each cell. Only cells with the same one can be evaluated together."""
        return cells.low[:, ALIAS] * (cells.high[:, FREQUENCY] < ENDLESS)

    def cost(self, cells: Cells) -> float:
        """Return about the number of operations for each cell of a group."""
        entries = sum(table.cost for table in self._tables) + self._size**3 / 3 + 4 * self._size**2
        return (entries + (self._aliases.cost(cells, self._step) if self._aliases else 0)) * cells.low.shape[1]

    @np.errstate(all="ignore")
    def __call__(self, cells: Cells) -> Reduced:
        """Return the determinant, up to factors that do not vanish."""
        at, tables, spread = Frequencies(cells, self._step), self._tables, (None,)
        if cells.high[0, FREQUENCY] >= ENDLESS:
            return determinant(self._far(cells, beyond(cells.low[:, FREQUENCY], FREQUENCY)))
        if len(tables) == 1:
            return determinant(tables[0](cells, at.on_axis if self.timing == "continuous" else at.on_circle))
        known = tables[3](cells, at.on_circle)
        if self.timing != "hold":
            own, drive, direct = (table(cells, at.by_differences) for table in tables[:3])
            return determinant(
                known + own + direct + (drive if self.timing == "differences" else drive * at.one_step[spread])
            )
        direct = tables[2](cells, at.at_next_sample)
        if self._aliases is None:
            return determinant(known + direct)
        aliases, (above, below, before, after) = self._aliases(at), self._corner
        padded = aliases.value.each(
            lambda part: np.pad(part, [(0, 0)] * (part.ndim - 2) + [(above, below), (before, after)])
        )
        plant = tables[0](cells, at.on_axis) + tables[1](cells, at.on_axis) * at.hold[spread]
        found = determinant(known + plant + direct - padded)
        return replace(found, blame=np.where(aliases.blame.any(axis=0), aliases.blame, found.blame))


def _rows(terms: list[Term], rows: Array) -> list[Term]:
    return [term._replace(row=new) for new, old in enumerate(rows) for term in terms if term.row == old]


def _controller(law: LinearLaw, inputs: int, continuous: bool) -> Operator:
    """Return the loop round a plant whose state is what the controller sees, and which nothing drives."""
    size, zero = law.measurement.on_state.ncolumns, Operator.zero
    if law.measurement.outputs is not None:
        size = law.measurement.size
        law = replace(law, measurement=Measurement(Operator.identity(size), zero(size, inputs)))
    plant = Equations(
        Operator.identity(size), zero(size, inputs), zero(size, 0), zero(0, size), zero(0, inputs), continuous
    )
    return close_loop(plant, law).operator
