"""A plant and a linear controller as one square operator."""

from dataclasses import dataclass

import numpy as np

from .._operator.operator import Operator
from .._operator.winding.census import Census, take_census
from .._support.arrays import Array
from .controllers import LinearLaw
from .equations import Equations, check_well_posed


@dataclass(frozen=True, eq=False)
class Loop:
    """P ξ = f for ξ = (x, u, e, c): state, input, what the controller reads, and its state.

    Each variable's equations are the rows of the same slice. Without a
    controller ξ is x alone, and a gain needs only x and u.
    """

    operator: Operator
    x: slice
    u: slice
    e: slice
    c: slice

    def offset_entry(self, law: LinearLaw) -> tuple[int, int]:
        """Return the first row, and the sign, with which a signal that is added to the measurement enters."""
        return (self.u.start, law.sign) if law.dynamics is None else (self.e.start, 1)

    def doubt(self, plant: Equations, law: LinearLaw | None) -> Array | None:
        """Return the relative error in each column's terms, from the fits of systems behind a hold."""
        of_law = (law.dynamics.error if law and law.dynamics else None) or 0.0
        if not (plant.error or of_law):
            return None
        return np.where(np.arange(self.c.stop) < self.u.stop, max(plant.error or 0.0, of_law), of_law)


def close_loop(plant: Equations, law: LinearLaw | None) -> Loop:
    """Return the loop of `plant` under `law`, or the plant alone."""
    n, m = plant.nstates, plant.shape[1]
    if law is None:
        return _loop(plant.A, n, 0, 0, 0)
    read, signed = law.measurement, -law.sign * np.eye(m)
    if law.dynamics is None:
        own = Operator.identity(m) + read.on_input.left(signed)
        return _loop(Operator.block([[plant.A, -plant.B], [read.on_state.left(signed), own]]), n, m, 0, 0)
    controller = law.dynamics
    if not plant.continuous or (read.on_input.is_static and controller.D.is_static):
        check_well_posed(read.on_input.leading(), law.sign * controller.D.leading())
    grid = [
        [plant.A, -plant.B, None, None],
        [None, Operator.identity(m), controller.D.left(signed), controller.C.left(signed)],
        [-read.on_state, -read.on_input, Operator.identity(read.size), None],
        [None, None, -controller.B, controller.A],
    ]
    return _loop(Operator.block(grid), n, m, read.size, controller.nstates)


def census_of_loop(plant: Equations, law: LinearLaw | None) -> list[Census]:
    """Count the unstable poles of a loop."""
    loop = close_loop(plant, law)
    removable = np.zeros(loop.operator.nrows)
    removable[loop.x] = plant.removable_powers
    if law is not None and law.dynamics is not None:
        removable[loop.c] = law.dynamics.removable_powers
    return take_census(loop.operator, plant.continuous, loop.doubt(plant, law), removable)


def _loop(operator: Operator, *sizes: int) -> Loop:
    ends = np.cumsum(sizes).tolist()
    return Loop(operator, *(slice(end - size, end) for end, size in zip(ends, sizes, strict=True)))
