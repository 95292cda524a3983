"""What the search minimises: a cost and limits, evaluated for many controllers at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import breathe
from .costs import Steps
from .curves import LOST, Curves
from .specifications import Figures, Specification

FEASIBLE = 1e-4  # a shortfall that counts as none
NEARLY = 0.05  # a shortfall that is easily mended
TERRIBLE = 50.0  # stands in for the logarithm of a cost, or a shortfall, that has no value
_SPARE = 3e-4  # kept from every limit, for the error of the grid
_HOPELESS = 100.0  # a controller with a higher peak sensitivity is not worth a verdict
# From some multiple of the crossover on, |L| must fall with this slope to this floor: if it is given, and by default.
_BEYOND, _ROLL_OFF = 1.5, {False: (0.05, 0.95), True: (0.5, 0.5)}


class Scores(NamedTuple):
    """For each controller: the objective, the slacks of inequalities and equalities, and its kinds of loop."""

    objective: Array
    slacks: Array
    misses: Array
    kinds: Array

    @property
    def shortfalls(self) -> Array:
        """By how much each limit is missed."""
        return np.hstack([np.minimum(self.slacks, 0), self.misses])

    @property
    def worst_shortfall(self) -> Array:
        """The most by which each controller misses a limit."""
        return np.abs(self.shortfalls).max(axis=1)


class Trial(NamedTuple):
    """A stable controller. Trials sort from the best."""

    shortfall: float
    objective: float
    parameters: tuple[float, ...]

    @property
    def feasible(self) -> bool:
        """Whether it meets all specifications."""
        return not self.shortfall

    @property
    def values(self) -> Array:
        """Its parameters as an array."""
        return np.array(self.parameters)


@dataclass(frozen=True, eq=False)
class Problem:
    """Specifications on some curves around the frequency `omega`, and a cost unless only they matter.

    `spare` keeps further from limits, by name.
    """

    curves: Curves
    specifications: Sequence[Specification]
    omega: float
    steps: Steps | None = None
    spare: dict[str, float] = field(default_factory=dict)

    def scores(self, values: Array) -> Scores:
        """Evaluate controllers. The objective is infinite for those that are out of the question."""
        breathe()
        (figures, kinds, sensitivities), none = self.curves.evaluate(values), np.zeros((len(values), 0))
        if self.steps and any(own.name == "overshoot" for own in self.specifications):
            figures["overshoot"] = self.steps.overshoots(sensitivities)
        slacks, misses = [none], [none]
        for own in (own for own in self.specifications if own.name in figures):
            if own.relation == "=":
                misses.append(own.slack(figures[own.name]))
            else:
                spare = self.spare.get(own.name, 0.0) + (0.0 if own.name == "overshoot" else _SPARE)
                slacks.append(own.slack(figures[own.name]) - spare)
        slacks.append(self.roll_off(sensitivities))
        objective = self.steps.objective(sensitivities) if self.steps else np.zeros(len(values))
        wild = ~(figures["peak_sensitivity"].max(axis=1) < _HOPELESS) | np.isnan(objective)
        wild |= (figures["crossover"].max(axis=1) > 3 * self.curves.plants.reach) | kinds[:, :, LOST].any(axis=1)
        return Scores(np.where(wild, np.inf, objective), _finite(slacks), _finite(misses), kinds)

    def figures(self, values: Array) -> Figures:
        """Return one controller's figures on the grid."""
        return self.curves.evaluate(values[None])[0]

    @cached_property
    def crossover(self) -> Specification:
        """The specification of the crossover, which is always there."""
        return next(own for own in self.specifications if own.name == "crossover")

    @cached_property
    def _ceiling(self) -> tuple[int, Array]:
        """Where the frequencies beyond the crossover's limit begin, and the most for |L|² there."""
        limit, omega = self.crossover, self.curves.omega
        first, (slope, floor) = int(np.searchsorted(omega, _BEYOND * limit.wanted)), _ROLL_OFF[limit.default]
        return first, np.maximum((limit.wanted / omega[first:]) ** slope, floor) ** 2

    def roll_off(self, sensitivities: Array) -> Array:
        """Return the slack of the gain beyond the crossover. A hump that just stays below 1 would evade that limit."""
        first, ceiling = self._ceiling
        loops = 1 / sensitivities[:, :, first:] - 1
        shares = ((loops.real**2 + loops.imag**2) / ceiling).max(axis=2, initial=1e-9)
        return -np.log(shares[:, :1] if self.crossover.relation == "=" else shares) / 2

    def stable(self, values: Array, scores: Scores, index: int) -> bool:
        """Tell whether one of the controllers that were scored keeps every loop stable."""
        return bool(scores.objective[index] < np.inf) and self.curves.is_stable(values[index], scores.kinds[index])


def _finite(parts: list[Array]) -> Array:
    """Join slacks. One that has no value counts as a bad miss."""
    return np.fmin(np.fmax(np.hstack(parts), -TERRIBLE), TERRIBLE)
