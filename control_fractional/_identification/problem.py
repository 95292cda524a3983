"""The output error of transfer functions, one for each input, and its local minimisation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from .._support.arrays import TINY, Array
from .coordinates import Coordinates
from .data import Data, Records
from .poles import has_growing_mode
from .structure import Structure, Values

_DIVERGED = 1e140  # the squares of larger responses overflow
_DIFFERENCE = 1e-6  # the step for a derivative, well above the rounding of a response
_ALIKE = 1e-6  # responses that are nearer to dependent differ only by the simulation's error
_REMEMBERED = 16
EXACT_FIT = 1e-5  # of the output's spread


class Projection(NamedTuple):
    """All parameters, the residual, and the responses whose coefficients were free to fit it."""

    values: list[Values]
    residual: Array
    adjustable: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Structures on data. A trial model explains nothing if a mode of it grows faster than `growth`."""

    structures: tuple[Structure, ...]
    data: Data
    growth: float
    _known: dict[tuple[object, ...], Array] = field(default_factory=dict, init=False)

    @cached_property
    def coordinates(self) -> list[Coordinates]:
        """The unknowns of the search, by input."""
        data = self.data
        return [Coordinates(own, data.dt, data.span, data.level(index)) for index, own in enumerate(self.structures)]

    @cached_property
    def limits(self) -> Array:
        """The lower and the upper limit of each coordinate."""
        return np.hstack([part.limits for part in self.coordinates])

    @property
    def unknowns(self) -> int:
        """The number of parameters that are fitted, without offsets."""
        return sum(len(structure.free) for structure in self.structures)

    @cached_property
    def rough(self) -> Problem:
        """The problem on data that are quicker to search on, or else itself."""
        data = self.data.rough(any("delay" in structure.searched for structure in self.structures))
        return self if data is self.data else replace(self, data=data)

    def split(self, point: Array) -> list[Array]:
        """Return each input's part of a point."""
        return np.split(point, self._ends) if self._ends.size else [point]

    @cached_property
    def _ends(self) -> Array:
        return np.cumsum([len(structure.searched) for structure in self.structures])[:-1]

    def point(self, values: list[Values]) -> Array:
        """Return the admissible point nearest to the given parameters."""
        return np.concatenate([part.point(own) for part, own in zip(self.coordinates, values, strict=True)])

    def responses(self, index: int, values: Values) -> Array:
        """Return the response of each numerator term of one input's model."""
        key = index, *(value for name, value in values.items() if name.rstrip("0123456789") != "b")
        if key not in self._known:
            if len(self._known) > _REMEMBERED:
                del self._known[next(iter(self._known))]
            self._known[key] = self._simulated(index, values)
        return self._known[key]

    @np.errstate(all="ignore")
    def _simulated(self, index: int, values: Values) -> Array:
        structure = self.structures[index]
        coefficients, orders, above = structure.numbers(values)
        untied = above[:-1] if structure.biproper else above
        admissible = all(order < max(orders) + structure.excess for order in untied)
        if admissible and (self.growth == np.inf or not has_growing_mode(coefficients, orders, self.growth)):
            try:
                if np.abs(columns := self.data.responses(index, structure, values)).max() < _DIVERGED:
                    return columns
            except np.linalg.LinAlgError:
                pass
        return np.zeros((self.data.outputs.size, len(above)))

    def outputs(self, values: list[Values]) -> Array:
        """Return the model's output, without offsets."""
        gains = [
            [own[name] for name in structure.linear] for structure, own in zip(self.structures, values, strict=True)
        ]
        return np.hstack([self.responses(index, own) for index, own in enumerate(values)]) @ np.concatenate(gains)

    @cached_property
    def target(self) -> Array:
        """The numbers to fit, cleaned."""
        return self.data.cleaned(self.data.outputs)

    @cached_property
    def _numerators(self) -> tuple[Array, Array, Array]:
        """Which numerator coefficients are free, the values of the others, and the limits of the first."""
        pairs = [(structure, name) for structure in self.structures for name in structure.linear]
        free = np.array([name not in structure.fixed for structure, name in pairs])
        limits = np.array([structure.bounds.get(name, (-np.inf, np.inf)) for structure, name in pairs])
        return free, np.array([structure.fixed.get(name, 0.0) for structure, name in pairs]), limits[free].T

    def project(self, point: Array) -> Projection:
        """Return the model with the best numerators for this point."""
        values = [part.values(own) for part, own in zip(self.coordinates, self.split(point), strict=True)]
        columns = self.data.cleaned(np.hstack([self.responses(index, own) for index, own in enumerate(values)]))
        free, gains, limits = self._numerators
        scaled = columns[:, :0]
        if free.any():
            gains, units = gains.copy(), np.linalg.norm(columns[:, free], axis=0)
            units[units == 0] = 1.0
            scaled, rest = columns[:, free] / units, self.target - columns @ gains
            if np.isinf(limits).all():
                gains[free] = np.linalg.lstsq(scaled, rest, _ALIKE)[0] / units
            else:
                bounded = lsq_linear(scaled, rest, limits * units, method="bvls")
                gains[free], scaled = bounded.x / units, scaled[:, bounded.active_mask == 0]
        found = iter(gains.tolist())
        values = [
            own | {name: next(found) for name in part.linear} for part, own in zip(self.structures, values, strict=True)
        ]
        return Projection(values, self.target - columns @ gains, scaled)

    @np.errstate(all="ignore")
    def jacobian(self, point: Array, projection: Projection) -> Array:
        """Return the residual's derivatives, less what the numerators can follow, as in variable projection."""
        steps = np.where(point + _DIFFERENCE < self.limits[1], _DIFFERENCE, -_DIFFERENCE)
        blocks = []
        for index, (own, own_steps) in enumerate(zip(self.split(point), self.split(steps), strict=True)):
            values = projection.values[index]
            if own.size and self.responses(index, values).any():
                moved = [values | self.coordinates[index].values(own + step) for step in np.diag(own_steps)]
                blocks.append(self.data.changes(index, self.structures[index], values, moved))
            else:
                blocks.append(np.zeros((self.data.outputs.size, own.size)))
        changes = self.data.cleaned(np.hstack(blocks)) / steps
        if not np.abs(changes).max() < _DIVERGED:
            return np.zeros(changes.shape)
        return projection.adjustable @ np.linalg.lstsq(projection.adjustable, changes, _ALIKE)[0] - changes

    def refine(self, point: Array, tolerance: float = 1e-10, evaluations: int = 150) -> Fit:
        """Descend from a point to the nearest minimum."""
        size, converged = np.linalg.norm(self.target) + TINY, True

        @lru_cache(2)
        def projected(*trial: float) -> Projection:
            return self.project(np.array(trial))

        def residual(trial: Array) -> Array:
            return np.clip(projected(*trial).residual / size, -1e3, 1e3)

        def jacobian(trial: Array) -> Array:
            return self.jacobian(trial, projected(*trial)) / size

        if point.size:
            limits = {"ftol": tolerance, "xtol": tolerance, "gtol": 1e-14, "max_nfev": evaluations}
            found = least_squares(residual, point, jacobian, self.limits, **limits)
            point, converged = found.x, found.status > 0
        values, errors, _ = projected(*point)
        return Fit(self, point, values, errors, converged)


@dataclass(frozen=True)
class Fit:
    """A local minimum."""

    problem: Problem
    point: Array
    values: list[Values]
    residual: Array
    converged: bool

    @cached_property
    def cost(self) -> float:
        """The sum of the squared errors."""
        return float(self.residual @ self.residual)

    @property
    def shape(self) -> tuple[int, int, bool]:
        """The numbers of poles and zeros, and whether a dead time is fitted, for the first input."""
        structure = self.problem.structures[0]
        return structure.poles, structure.zeros, "delay" in structure.searched

    @property
    def is_improper(self) -> bool:
        """Whether the gain from an input grows without bound with the frequency."""
        pairs = zip(self.problem.structures, self.values, strict=True)
        return any(structure.relative_order(values) < 0 for structure, values in pairs)

    @property
    def is_admissible(self) -> bool:
        """Whether the search has found a model at all."""
        return all(self.problem.responses(index, own).any() for index, own in enumerate(self.values))

    @property
    def is_exact(self) -> bool:
        """Whether the residual is only the simulation's own error."""
        return bool(self.cost <= EXACT_FIT**2 * self.problem.target @ self.problem.target)

    def require_stable(self) -> None:
        """Refuse a fit for which the search has found no model at all."""
        if not self.is_admissible:
            raise ValueError("fixed and bounds leave no model that is proper, and as stable as was asked")

    @property
    def schwarz(self) -> float:
        """The cost with Schwarz's charge for each parameter, which it must earn."""
        count = self.problem.target.size
        return float(self.cost * count ** (self.problem.unknowns / count))


def records_of(fit: Fit) -> Records:
    """Return the data of a fit to records."""
    if not isinstance(data := fit.problem.data, Records):
        raise TypeError("the fit is not to records")
    return data
