"""Keep the loop at a target that falls short of its reference.

The terminal cost knows no bounds, so it promises that the reference can be reached after the horizon. A plan that
starts at the target would prepare for that, and the loop would settle elsewhere. That drift is taken out of every
plan. The rest of the reference's pull presses against the target's active bounds, and stays. So an input that is
needed in full remains on its bound while y is still on the way.
"""

from copy import copy

import numpy as np

from .._support.arrays import Array
from .qp import LeastDistance, Unsolved
from .target import Aim

_SAME_DIRECTION = 1e-12  # pulls that differ by less, once they have length 1, share their drift


class Drift:
    """The corrections that a plan would make if it started at the target.

    `directions` take corrections to the inputs and the bounded outputs along the horizon, and `signals` says which
    of them each row is. `pull` takes the target's shortfall to the corrections that it causes without bounds.
    """

    def __init__(self, directions: Array, signals: Array, pull: Array) -> None:
        self._directions, self._signals, self._pull = directions, signals, pull
        self._solver = LeastDistance(directions, np.zeros(len(directions)), lambda lower, upper: True)
        self._last: tuple[bytes, Array, Array] | None = None

    def __copy__(self) -> "Drift":
        other = object.__new__(Drift)
        vars(other).update(vars(self), _solver=copy(self._solver))
        return other

    def of(self, aim: Aim) -> Array:
        """Return the part of the pull that no active bound of the target stops."""
        pull = self._pull @ aim.shortfall
        length = np.sqrt(pull @ pull)
        if not (length and aim.sides.any()):
            return np.zeros(pull.size)
        pull, key, last = pull / length, aim.sides.tobytes(), self._last
        if last is None or last[0] != key or np.abs(last[1] - pull).max() > _SAME_DIRECTION:
            self._last = last = key, pull, self._unstopped(pull, aim.sides[self._signals])
        return length * last[2]

    def _unstopped(self, pull: Array, sides: Array) -> Array:
        """Return the nearest corrections to `pull` that cross no active bound."""
        lower, upper = np.where(sides < 0, 0.0, -np.inf), np.where(sides > 0, 0.0, np.inf)
        try:
            found = self._solver.solve(self._directions @ pull, lower, upper, rescue=False)
        except Unsolved:
            # Without any pull, the plan follows the target itself, which is a point of rest too.
            return pull
        return pull if found is None else pull + found[0]
