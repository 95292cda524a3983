"""A constrained least-squares problem that is solved many times with new right-hand sides."""

import daqp
import numpy as np
from scipy.linalg import qr, solve_triangular

from .._support.arrays import Array, equilibrate
from .._support.progress import report

_TOLERANCE = 1e-10
_FAR = 1e20
# Dense factors of more unknowns take several seconds.
_SLOW_SIZE = 2500
_ROUNDING = 1e-13  # a share that orthogonal factors of a few thousand rows cannot tell from zero
_BROKEN = 1e-8  # a bound that no input moves may be passed by this share, as the last step was solved to less
_LEAST_SCALE = 1e-4  # of the values, so that the scaled tolerance stays above their rounding


class Unsolved(Exception):
    """The problem has no solution, or the solver found none."""


class NullSpace:
    """All solutions of E z = b, as z = particular b + basis θ.

    Eliminating the states by recursion makes an unstable plant's horizon
    exponentially ill-conditioned. An orthogonal basis does not.
    """

    def __init__(self, equalities: Array) -> None:
        count, size = equalities.shape
        report(f"factoring the equations of a horizon with {size} unknowns", at_once=size > _SLOW_SIZE)
        rows, self._units = equilibrate(equalities)
        orthogonal, triangle = qr((equalities * rows[:, None] * self._units).T)
        orthogonal *= self._units[:, None]
        self.particular = solve_triangular(triangle[:count], orthogonal[:, :count].T).T * rows
        self.basis = orthogonal[:, count:]

    def moves(self, rows: Array) -> Array:
        """Tell which of the rows in z differ between solutions by more than rounding."""
        return np.linalg.norm(rows @ self.basis, axis=1) > _ROUNDING * np.linalg.norm(rows * self._units, axis=1)


class Program:
    """Minimises ‖cost z + offset‖² subject to E z = b and lower ≤ limits z ≤ upper.

    In whitened coordinates the answer is the unconstrained optimum plus the
    shortest step into the bounds. Only that step needs DAQP, which is set up
    once and starts from its last active set.
    """

    def __init__(self, space: NullSpace, cost: Array, limits: Array) -> None:
        report("factoring the cost")
        orthogonal, triangle = qr(cost @ space.basis, mode="economic")
        pivots = np.abs(triangle.diagonal())
        if not pivots.min() > _ROUNDING / 10 * pivots.max():
            raise Unsolved("the cost does not determine the inputs; raise R, or shorten the horizon")
        self._steps = solve_triangular(triangle, space.basis.T, trans="T").T
        report("preparing the constraints")
        self._from_offset = -self._steps @ orthogonal.T
        self._from_equalities = space.particular + self._from_offset @ (cost @ space.particular)
        self._limits = limits
        self._movable = space.moves(limits)
        directions = limits[self._movable] @ self._steps
        self._lengths = np.linalg.norm(directions, axis=1)
        self._directions = directions / self._lengths[:, None]
        self._solver: daqp.Model = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_solver": None}

    def solve(self, equalities: Array, offset: Array, lower: Array, upper: Array) -> Array:
        """Return the optimal z."""
        best = self._from_equalities @ equalities + self._from_offset @ offset
        if not np.isfinite(best).all():
            raise Unsolved("the prediction has overflowed")
        values = self._limits @ best
        lower, upper = lower - values, upper - values
        excess = np.maximum(lower, -upper)
        if not (excess > 0).any():
            return best
        if (excess > _BROKEN * np.abs(values).max())[~self._movable].any():
            raise Unsolved("the constraints are infeasible: an output breaks its bound before any input can act")
        scale = (excess[self._movable] / self._lengths).max(initial=0.0)
        if not scale:
            return best
        scale = max(scale, _LEAST_SCALE * (np.abs(values[self._movable]) / self._lengths).max())
        lower, upper = (np.clip(side[self._movable] / (self._lengths * scale), -_FAR, _FAR) for side in (lower, upper))
        return best + self._steps @ (scale * self._shortest_step(lower, upper))

    def _shortest_step(self, lower: Array, upper: Array) -> Array:
        if self._solver is not None:
            self._solver.update(bupper=upper, blower=lower)
            step, _, flag, _ = self._solver.solve()
            if flag > 0:
                return np.asarray(step)
        size = self._directions.shape[1]
        report(f"finding the active ones among {len(upper)} constraints", at_once=2 * size > _SLOW_SIZE)
        self._solver = daqp.Model()
        self._solver.setup(np.eye(size), np.zeros(size), np.ascontiguousarray(self._directions), upper, lower)
        self._solver.settings = {"primal_tol": _TOLERANCE, "iter_limit": 100 * (size + len(upper))}
        step, _, flag, _ = self._solver.solve()
        if flag > 0:
            return np.asarray(step)
        self._solver = None
        raise Unsolved(
            "the constraints are infeasible, or hold only along a diverging prediction"
            if flag == -1
            else f"the QP solver DAQP failed with exit flag {flag}"
        )
