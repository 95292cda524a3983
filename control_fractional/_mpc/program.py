"""A least-squares problem with equalities and bounds, which is solved many times with new right-hand sides."""

from copy import copy

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._support.arrays import Array, equilibrate
from .._support.progress import report
from .qp import LeastDistance, Unsolved, is_feasible

_SLOW_SIZE = 2500  # dense factors of more unknowns take several seconds
_UNIT_STEP = 1024.0  # units are powers of this: they then add no rounding, and ordinary signals keep their own
_ROUNDING = 1e-13  # a share that orthogonal factors of a few thousand rows cannot tell from zero


class NullSpace:
    """All solutions of E z = b, as z = particular b + basis θ.

    Eliminating the states by recursion makes an unstable plant's horizon
    exponentially ill-conditioned. An orthogonal basis does not. `sizes` are the unknowns' natural units.
    """

    def __init__(self, equalities: Array, sizes: Array | float = 1.0) -> None:
        self.equalities, (count, size) = equalities, equalities.shape
        report(f"factoring the equations of a horizon with {size} unknowns", at_once=size > _SLOW_SIZE)
        sizes = _UNIT_STEP ** np.round(np.log(sizes) / np.log(_UNIT_STEP))
        rows, columns = equilibrate(equalities * sizes)
        self.units = columns * sizes
        orthogonal, triangle = qr((equalities * rows[:, None] * self.units).T)
        orthogonal *= self.units[:, None]
        self.particular = solve_triangular(triangle[:count], orthogonal[:, :count].T).T * rows
        self.basis = orthogonal[:, count:]

    def moves(self, rows: Array) -> Array:
        """Tell which of the rows in z differ between solutions by more than rounding."""
        return np.linalg.norm(rows @ self.basis, axis=1) > _ROUNDING * np.linalg.norm(rows * self.units, axis=1)


class Program:
    """Minimises ‖cost z + offset‖² subject to E z = b and lower ≤ limits z ≤ upper.

    In whitened coordinates the answer is the unconstrained optimum plus the shortest step into the bounds.
    """

    def __init__(self, space: NullSpace, cost: Array, limits: Array, stages: Array) -> None:
        report("factoring the cost")
        orthogonal, triangle = qr(cost @ space.basis, mode="economic")
        pivots = np.abs(triangle.diagonal())
        if not pivots.min() > _ROUNDING / 10 * pivots.max():
            raise ValueError("the cost does not determine the inputs; raise R, or shorten the horizon")
        self._steps = solve_triangular(triangle, space.basis.T, trans="T").T
        report("preparing the constraints")
        self._from_offset = -self._steps @ orthogonal.T
        self._from_equalities = space.particular + self._from_offset @ (cost @ space.particular)
        self._limits, self._space = limits, space
        self._solver = LeastDistance(limits @ self._steps * space.moves(limits)[:, None], stages, self._is_feasible)

    def _is_feasible(self, lower: Array, upper: Array) -> bool:
        equalities = self._space.equalities
        sides = (np.pad(side, (0, len(equalities))) for side in (lower, upper))
        return is_feasible(np.vstack([self._limits, equalities]) * self._space.units, *sides)

    def copied(self) -> "Program":
        """Return the same problem with a solver of its own."""
        other = copy(self)
        other._solver = copy(self._solver)
        return other

    def solve(self, equalities: Array, offset: Array, lower: Array, upper: Array) -> Array:
        """Return the optimal z."""
        best = self._from_equalities @ equalities + self._from_offset @ offset
        if not np.isfinite(best).all():
            raise Unsolved("the prediction has overflowed")
        found = self._solver.solve(self._limits @ best, lower, upper)
        return best if found is None else best + self._steps @ found[0]
