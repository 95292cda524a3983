"""Least-distance problems that are solved many times with new bounds.

DAQP takes bounds closer than its `zero_tol` for an equality, which old releases never
undo, and a pivot below `sing_tol` for a proof of infeasibility. So no bounds
reach it that close, each answer is checked, and only a linear program may call a problem infeasible.
"""

from collections.abc import Callable

import daqp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .._support import checks
from .._support.arrays import EPS, TINY, Array
from .._support.progress import report

_TOLERANCE, _ACCEPTED = 1e-10, 1e-8  # asked of DAQP, and of its answer
_LEAST_GAP = 4e-11  # above DAQP's zero_tol, and below the tolerance
_PIVOTS = 1e-13, 1e-16, 1e-10  # values of sing_tol, in the order in which they are tried
_FAR = 1e20
_SLOW_SIZE = 1250  # more unknowns take several seconds
_BROKEN = 1e-7  # a bound that no input moves may be passed by this share, as the last step was solved to less
_LEAST_SCALE = 1e-4  # of the values, so that the scaled tolerance stays above their rounding
_SOFT = 8  # DAQP's mark of a constraint that is only penalised
_SOFTNESS = 1e-12, 1e-10, 1e-14  # the inverse of that penalty, in the order in which the values are tried
_INFEASIBLE = 2  # the status of `milp`


class Unsolved(Exception):
    """The problem has no solution, or the solver found none."""


def is_feasible(rows: Array, lower: Array, upper: Array) -> bool:
    """Tell whether any z has lower ≤ rows z ≤ upper. In doubt, it has."""
    sizes = np.abs(rows).max(axis=1, initial=0.0) + TINY
    lower, upper = lower / sizes, upper / sizes
    scale = np.maximum(lower, -upper).max(initial=0.0)
    if not (0 < scale < np.inf and np.isfinite(rows).all()):
        return True
    limits = LinearConstraint(rows / sizes[:, None], lower / scale, upper / scale)
    return bool(milp(np.zeros(rows.shape[1]), constraints=limits, bounds=Bounds()).status != _INFEASIBLE)


def misses(reached: Array, multipliers: Array, lower: Array, upper: Array) -> Array:
    """Return how far each row is outside its bounds, or away from the one that it presses."""
    least, most = np.where(multipliers > 0, upper, lower), np.where(multipliers < 0, lower, upper)
    return np.asarray(np.maximum(least - reached, reached - most))


def _settings(size: int, pivot: float) -> dict[str, float]:
    return {"primal_tol": _TOLERANCE, "sing_tol": pivot, "iter_limit": 1000 + 50 * size}


class LeastDistance:
    """Finds the shortest v with lower ≤ values + directions v ≤ upper.

    `stages` tells how far ahead each row lies. `feasible` decides, from the
    bounds on the changes of the rows, whether the hard ones can be met. The rows are compared in `units`.
    """

    def __init__(
        self, directions: Array, stages: Array, feasible: Callable[[Array, Array], bool], units: Array | float = 1.0
    ) -> None:
        self._units = units
        lengths = np.linalg.norm(directions, axis=1)
        self._movable, self._feasible = lengths > 0, feasible
        self._lengths, self._stages = lengths[self._movable], stages[self._movable]
        self._directions = np.ascontiguousarray(directions[self._movable] / self._lengths[:, None])
        self._solver: daqp.Model = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_solver": None}

    def solve(
        self, values: Array, lower: Array, upper: Array, rescue: bool = True, allowance: Array | None = None
    ) -> tuple[Array, Array] | None:
        """Return v and the multipliers, which are positive on upper bounds and negative on lower; None if v = 0.

        Without `rescue`, a failure raises `Unsolved` at once, and its cause is not looked for.
        With an `allowance` for each row, the bounds are passed as little as possible, and by no more than that.
        """
        room, movable = np.array([lower - values, upper - values]), self._movable
        excess = np.maximum(room[0], -room[1])
        if not (excess > 0).any():
            return None
        if not movable.all():
            tolerated = _BROKEN * np.abs(values / self._units).max() * self._units
            if (excess > tolerated + (0.0 if allowance is None else allowance))[~movable].any():
                raise Unsolved("the constraints are infeasible: an output breaks its bound before any input can act")
        if not (scale := (excess[movable] / self._lengths).max(initial=0.0)):
            return None
        scale = max(scale, _LEAST_SCALE * (np.abs(values[movable]) / self._lengths).max())
        low, high = np.minimum(np.maximum(room[:, movable] / (self._lengths * scale), -_FAR), _FAR)
        high = np.maximum(high, low + _LEAST_GAP + 4 * EPS * np.abs(low))
        if allowance is None:
            found = self._warm(low, high) or self._cold(low, high)
        else:
            extra = allowance[movable] / (self._lengths * scale)
            found = self._yielding(low, high, extra)
            low, high = low - extra, high + extra
            found = found or self._cold(low, high)
        if not (found or rescue):
            raise Unsolved("the QP solver DAQP failed")
        step, multipliers = found or self._rescued(low, high, room)
        pressed = np.zeros(values.size)
        pressed[movable] = multipliers
        return scale * step, pressed

    def _fits(
        self, step: Array, multipliers: Array, lower: Array, upper: Array, allowance: Array | None = None
    ) -> bool:
        missed = misses(self._directions @ step, multipliers, lower, upper)
        if allowance is not None:
            missed -= allowance
        return bool(missed.max() <= _ACCEPTED + 1e3 * EPS * np.abs(step).max())

    def _checked(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        """Solve, and accept only a point within the bounds that lies on those which it presses."""
        step, _, flag, info = self._solver.solve()
        if flag == 1 and self._fits(step, info["lam"], lower, upper):
            return np.asarray(step), np.asarray(info["lam"])
        self._solver = None
        return None

    def _warm(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        ready = self._solver is not None and self._solver.update(bupper=upper, blower=lower) >= 0
        return self._checked(lower, upper) if ready else None

    def _cold(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        size = self._directions.shape[1]
        report(f"finding the active ones among {len(upper)} constraints", at_once=size > _SLOW_SIZE)
        for pivot in _PIVOTS:
            self._solver = solver = daqp.Model()
            if solver.setup(np.eye(size), np.zeros(size), self._directions, upper, lower)[0] >= 0:
                solver.settings = _settings(size, pivot)
                if found := self._checked(lower, upper):
                    return found
        self._solver = None
        return None

    def _yielding(self, lower: Array, upper: Array, allowance: Array) -> tuple[Array, Array] | None:
        """Solve with a steep penalty in place of the bounds that have an allowance.

        Wider bounds would not do: each plan would use them up, and the next would need wider ones still.
        """
        size, kinds = self._directions.shape[1], np.where(allowance > 0, _SOFT, 0).astype(np.intc)
        for softness in _SOFTNESS:
            solver = daqp.Model()
            if solver.setup(np.eye(size), np.zeros(size), self._directions, upper, lower, kinds.copy())[0] < 0:
                continue
            solver.settings = _settings(size, softness / 100) | {"rho_soft": softness}
            step, _, flag, info = solver.solve()
            if flag > 0 and self._fits(step, info["lam"], lower, upper, allowance):
                return np.array(step), np.array(info["lam"])
        return None

    def _rescued(self, lower: Array, upper: Array, room: Array) -> tuple[Array, Array]:
        """A feasible problem that cannot be solved has a diverging prediction, whose far bounds are then left out."""
        if not self._feasible(*room):
            raise Unsolved("the constraints are infeasible")
        last = int(self._stages.max())
        while last:
            last //= 2
            near = self._stages <= last
            if found := self._cold(np.where(near, lower, -_FAR), np.where(near, upper, _FAR)):
                checks.warn(
                    "the bounds can be met only along a diverging or ill-conditioned prediction, so those near the "
                    "end of the horizon were left out",
                    RuntimeWarning,
                )
                return found
        raise Unsolved("the QP solver DAQP failed, although the constraints may be feasible")
