"""Keep the bounds when one input is dearer than another by many orders of magnitude.

That happens when the weights do not follow the units. The bounds that only the dear input can meet then look parallel
to those of the cheap one, and the solver fails or breaks them. Such a step is solved again with the dear input made
cheaper. It still costs a million times more at first, so it is still used only as far as the bounds need it.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from .._support.arrays import EPS, Array
from .qp import LeastDistance, Unsolved, misses

_RATIOS = 1e3, 30.0, 1.0  # the most by which the reach of two corrections may differ, in the order of the attempts
_ACCURATE = 1e-9  # the share of the largest signal by which an accepted answer may miss a bound


class Graded:
    """Solves as `LeastDistance` does, with each set of factors on the corrections until one gives a sound answer."""

    def __init__(self, directions: Array, units: Array, attempts: list[tuple[Array, LeastDistance]]) -> None:
        self._directions, self._units, self._attempts = directions, units, attempts
        self._movable = directions.any(axis=1)

    def __copy__(self) -> "Graded":
        return Graded(self._directions, self._units, [(factors, copy(solver)) for factors, solver in self._attempts])

    def solve(
        self, values: Array, lower: Array, upper: Array, rescue: bool = True, allowance: Array | None = None
    ) -> tuple[Array, Array] | None:
        """Return v and the multipliers, or None if v = 0."""
        for factors, solver in self._attempts[:-1]:
            with suppress(Unsolved):
                found = solver.solve(values, lower, upper, False, allowance)
                if found is None:
                    return None
                if self._is_sound(values, factors * found[0], found[1], lower, upper, allowance):
                    return factors * found[0], found[1]
        factors, solver = self._attempts[-1]
        found = solver.solve(values, lower, upper, rescue, allowance)
        return None if found is None else (factors * found[0], found[1])

    def _is_sound(
        self, values: Array, step: Array, multipliers: Array, lower: Array, upper: Array, allowance: Array | None
    ) -> bool:
        """Tell whether, in natural units, the answer is within the bounds and on those which it presses."""
        reached = values + self._directions @ step
        missed = (misses(reached, multipliers, lower, upper) - (0.0 if allowance is None else allowance)) / self._units
        allowed = _ACCURATE * np.abs(reached / self._units).max() + 1e3 * EPS * np.abs(values / self._units)
        return bool((missed <= allowed)[self._movable].all())


def solver_for(
    directions: Array, stages: Array, feasible: Callable[[Array, Array], bool], units: Array, reach: Array
) -> LeastDistance | Graded:
    """Return a solver for rows in these `units`. `reach` is how far each of the first corrections moves the inputs."""
    exact = LeastDistance(directions, stages, feasible, units)
    if reach.max() <= _RATIOS[0] * reach.min():
        return exact
    attempts = [(np.ones(directions.shape[1]), exact)]
    for ratio in _RATIOS:
        factors = np.ones(directions.shape[1])
        factors[: reach.size] = np.maximum(reach.max() / (ratio * reach), 1)
        attempts.append((factors, LeastDistance(directions * factors, stages, feasible, units)))
    return Graded(directions, units, attempts)
