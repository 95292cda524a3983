"""From one start to the nearest minimum within the limits."""

from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares, minimize

from ..._support.arrays import Array
from .parameters import KD, KI, KP, LAM, MU, NAMES, TF, Freedom, response
from .problem import FEASIBLE, NEARLY, TERRIBLE, Problem, Scores, Trial

# The iterations of SLSQP, and the share of the cost at which it stops: to compare starts, and to finish.
_BRIEF, _THOROUGH = {"maxiter": 15, "ftol": 1e-4}, {"maxiter": 100, "ftol": 1e-5}
_DIFFERENCE = 1e-6  # the step for derivatives, in coordinates of size 1

# Sizes at the crossover: of the three terms as shares of the controller, and of the filter as Tf ω^μ.
_KNEES = np.array([0.3, 0.03, 0.3])  # a term's coordinate is linear below this size and logarithmic above it
_LARGEST_TERM = 1e3
LEAST_INTEGRAL = 1e-6  # an integral that is needed stays above rounding
_FILTERS = np.exp([-10.0, 3.0])  # from no filter to speak of, to one that leaves nothing of the derivative


class Coordinates:
    """Unknowns of size about 1: the orders, and the sizes at the crossover of the terms and of the filter.

    They are the same in any units. A size does not move with its order, so a bound on ki, kd or Tf
    is no bound on one coordinate, and `slacks` has it instead.
    """

    def __init__(self, problem: Problem, freedom: Freedom, start: Array) -> None:
        self._omega, self._start = problem.omega, start
        self._free = np.array([name not in freedom.fixed for name in NAMES])
        self._gain = float(np.abs(response(start[None], problem.curves.plants.log_s(np.array([self._omega])))).item())
        bounds = np.transpose([freedom.interval(name) for name in NAMES])
        # A bound of zero or of infinity is the same at every order.
        self._moving = (bounds != 0) & np.isfinite(bounds) & self._free
        self._moving[:, [KP, LAM, MU]] = False
        self._bounds = bounds
        self.limits = self._box(freedom)[:, self._free]
        self.point = np.clip(self._coordinates(start / self._units(start))[self._free], *self.limits)

    def _box(self, freedom: Freedom) -> Array:
        """Return the least and the greatest of all six coordinates."""
        units = self._units(self._start)
        outer = np.array([[-np.inf], [np.inf]])
        sizes = np.where(self._moving, np.where(self._bounds * outer < 0, 0.0, outer), self._bounds / units)
        widest = np.transpose([*[(-_LARGEST_TERM, _LARGEST_TERM)] * 3, (0.0, 2.0), (0.0, 2.0), _FILTERS])
        # The user's bounds may force a start that is further out than any search would go.
        start = self._start / units
        widest = np.array([np.minimum(widest[0], 2 * start), np.maximum(widest[1], 2 * start)])
        widest[0, TF] = min(_FILTERS[0], self._bounds[1, TF] / units[TF] / 2) or _FILTERS[0]
        sizes = np.clip(sizes, *widest)
        if freedom.needs_integral:
            # No stable loop lies on the other side of ki = 0.
            side = int(freedom.sign < 0)
            sizes[side, KI] = freedom.sign * min(LEAST_INTEGRAL, np.abs(self._bounds[1 - side, KI] / units[KI]) / 2)
        return self._coordinates(sizes)

    def _units(self, values: Array) -> Array:
        """Return the parameters that have the size 1 at these orders."""
        units = np.ones(values.shape)
        units[..., [KI, KD, TF]] = self._omega ** (values[..., [LAM, MU, MU]] * [1, -1, -1])
        units[..., :LAM] *= self._gain
        return units

    @staticmethod
    def _coordinates(sizes: Array) -> Array:
        coordinates = sizes.copy()
        coordinates[..., :LAM] = np.arcsinh(sizes[..., :LAM] / _KNEES)
        coordinates[..., TF] = np.log(sizes[..., TF])
        return coordinates

    def values(self, points: Array) -> Array:
        """Return the controllers at some points."""
        sizes = np.tile(self._start, (len(points), 1))
        sizes[:, self._free] = points
        sizes[:, :LAM] = _KNEES * np.sinh(sizes[:, :LAM])
        sizes[:, TF] = np.exp(sizes[:, TF])
        return np.where(self._free, sizes * self._units(sizes), self._start)

    def slacks(self, values: Array) -> Array:
        """Return how far controllers are within their bounds on ki, kd and Tf, in coordinates."""
        if not self._moving.any():
            return np.zeros((len(values), 0))
        units = self._units(values)
        own, lower, upper = (self._coordinates(part / units) for part in (values, *self._bounds))
        return np.hstack([(own - lower)[:, self._moving[0]], (upper - own)[:, self._moving[1]]])


def descend(problem: Problem, freedom: Freedom, start: Array, briefly: bool = False) -> Trial | None:
    """Meet the limits by least squares, then lower the cost within them. Return the best on the way."""
    path = _Path(problem, Coordinates(problem, freedom, start))
    path.at(point := path.coordinates.point)
    if path.best is None or not point.size:
        return path.best
    point = path.restored(point)
    if path.best.shortfall < NEARLY:
        path.restored(path.lowered(point, _BRIEF if briefly else _THOROUGH))
    return path.best


class _Path:
    """The points of one descent, of which it keeps the best."""

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self._problem, self.coordinates = problem, coordinates
        self.best: Trial | None = None
        self._at, self._slopes = lru_cache(4)(self._judged), lru_cache(1)(self._differences)

    def _key(self, point: Array) -> tuple[float, ...]:
        return tuple(np.clip(point, *self.coordinates.limits).tolist())

    def at(self, point: Array) -> Scores:
        """Return the scores of one point. Those of an unstable loop are made very bad."""
        return self._at(self._key(point))

    def slopes(self, point: Array) -> list[Array]:
        """Return the derivatives of the objective, the slacks, the misses and the shortfalls."""
        return self._slopes(self._key(point))

    def _scores(self, values: Array) -> Scores:
        scores = self._problem.scores(values)
        return scores._replace(slacks=np.hstack([scores.slacks, self.coordinates.slacks(values)]))

    def _judged(self, point: tuple[float, ...]) -> Scores:
        scores = self._scores(values := self.coordinates.values(np.array([point])))
        if not self._problem.stable(values, scores, 0):
            worst = (self.best.objective if self.best else 0.0) + TERRIBLE
            return Scores(np.array([worst]), np.full_like(scores.slacks, -TERRIBLE), scores.misses, scores.kinds)
        shortfall = float(scores.worst_shortfall[0])
        trial = Trial(shortfall if shortfall > FEASIBLE else 0.0, float(scores.objective[0]), tuple(values[0].tolist()))
        self.best = min(self.best or trial, trial)
        return scores

    def _differences(self, point: tuple[float, ...]) -> list[Array]:
        scores = self._scores(self.coordinates.values(point + _DIFFERENCE * np.eye(len(point) + 1, len(point), -1)))
        slopes = ((part[1:] - part[0]).T / _DIFFERENCE for part in (*scores[:3], scores.shortfalls))
        return [np.ascontiguousarray(np.where(np.isfinite(own), own, 0.0)) for own in slopes]

    def restored(self, point: Array) -> Array:
        """Return a point near this one that meets the limits, or comes nearest."""
        if self.at(point).worst_shortfall[0] <= FEASIBLE:
            return point
        limits = {"ftol": 1e-3, "xtol": 1e-8, "gtol": 1e-7, "max_nfev": 40}
        arguments = point, lambda x: self.slopes(x)[3], self.coordinates.limits
        return least_squares(lambda x: self.at(x).shortfalls[0], *arguments, **limits).x

    def lowered(self, point: Array, options: dict[str, float]) -> Array:
        """Return the point at which SLSQP ends."""
        constraints = [
            {"type": kind, "fun": lambda x, k=part: self.at(x)[k][0], "jac": lambda x, k=part: self.slopes(x)[k]}
            for kind, part in (("ineq", 1), ("eq", 2))
            if self.at(point)[part].size
        ]
        # The box goes in as inequalities: older SLSQP steps over its own `bounds` by a rounding, and warns of that.
        (lower, upper), sides = self.coordinates.limits, np.vstack([np.eye(point.size), -np.eye(point.size)])
        constraints.append({"type": "ineq", "fun": lambda x: np.append(x - lower, upper - x), "jac": lambda x: sides})
        found = minimize(
            lambda x: self.at(x).objective[0],
            point,
            jac=lambda x: self.slopes(x)[0],
            method="SLSQP",
            constraints=constraints,
            options=options,
        )
        return np.clip(found.x, lower, upper) if np.isfinite(found.x).all() else point
