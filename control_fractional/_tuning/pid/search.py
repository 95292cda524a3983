"""Search for the best controller: find the speed that can be had, then descend from a spread of starts."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from ..._support.arrays import Array
from ..._support.progress import breathe
from .costs import Steps
from .curves import Curves
from .parameters import LAM, MU, TF, Coordinates, Freedom
from .plants import Plants
from .specifications import Specification

_FEASIBLE = 1e-4
_SPARE = 3e-4  # kept from every limit, for the error of the grid
_DIFFERENCE = 1e-6
_UNSTABLE = 50.0  # added to the logarithm of the cost, and to each shortfall
_PENALTY = 4.0  # what a shortfall counts in ranking starts
_HOPELESS = 100.0  # a start with a higher peak sensitivity is not worth a verdict
_NEARLY, _SLOWEST, _SLOWER = 0.05, 1e-4, 1.6  # a shortfall that is easily mended; the scan's range and step
_STARTS, _BRIEF, _THOROUGH = 4, 15, 100
# From some multiple of the crossover on, |L| must fall with this slope to this floor: if it is given, and by default.
_BEYOND, _ROLL_OFF = 1.5, {False: (0.05, 0.95), True: (0.5, 0.5)}
_RESTARTS, _STALLED = 5, 2e-3
_AROUND = 0.6, 1.0, 1.4
_SMOOTH = 1.0  # a filter this strong at the crossover makes the derivative a lead, which has minima of its own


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


class Trial(NamedTuple):
    """A stable controller. Trials sort from the best."""

    shortfall: float
    objective: float
    values: tuple[float, ...]

    @property
    def feasible(self) -> bool:
        """Whether it meets all specifications."""
        return not self.shortfall


@dataclass(frozen=True, eq=False)
class Problem:
    """Specifications on some curves around the frequency `omega`, and a cost unless only they matter.

    The `hints` are tried if no other start meets the limits. `spare` keeps further from limits, by name.
    """

    curves: Curves
    specifications: Sequence[Specification]
    omega: float
    steps: Steps | None = None
    hints: Sequence[Array] = ()
    spare: dict[str, float] = field(default_factory=dict)

    @np.errstate(all="ignore")
    def scores(self, values: Array) -> Scores:
        """Evaluate controllers."""
        breathe()
        (figures, kinds, sensitivities), none = self.curves.evaluate(values), np.zeros((len(values), 0))
        if self.steps and any(own.name == "overshoot" for own in self.specifications):
            figures["overshoot"] = self.steps.overshoots(sensitivities)
        slacks, misses = [none], [none]
        for own in (own for own in self.specifications if own.name in figures):
            slack = np.nan_to_num(own.slack(figures[own.name]), nan=-_UNSTABLE).clip(-_UNSTABLE, _UNSTABLE)
            if own.relation == "=":
                misses.append(slack)
            else:
                slacks.append(slack - self.spare.get(own.name, 0.0) - _SPARE * (own.name != "overshoot"))
        slacks.append(np.nan_to_num(self._roll_off(sensitivities), nan=-_UNSTABLE))
        objective = self.steps.objective(sensitivities) if self.steps else np.zeros(len(values))
        wild = ~(figures["peak_sensitivity"].max(axis=1) < _HOPELESS)
        wild |= (figures["crossover"].max(axis=1) > 3 * self.curves.plants.reach) | kinds[:, :, 2].any(axis=1)
        return Scores(np.where(wild, np.inf, objective), np.hstack(slacks), np.hstack(misses), kinds)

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

    def _roll_off(self, sensitivities: Array) -> Array:
        """Return the slack of the gain beyond the crossover. A hump that just stays below 1 would evade that limit."""
        first, ceiling = self._ceiling
        loops = 1 / sensitivities[:, :, first:] - 1
        shares = ((loops.real**2 + loops.imag**2) / ceiling).max(axis=2, initial=1e-9)
        return -np.log(shares[:, :1] if self.crossover.relation == "=" else shares) / 2

    def stable(self, values: Array, scores: Scores, index: int) -> bool:
        """Tell whether one of the controllers that were scored keeps every loop stable."""
        return bool(scores.objective[index] < np.inf) and self.curves.is_stable(values[index], scores.kinds[index])

    def starts(self, freedom: Freedom, omega: float) -> Array:
        """Return a spread of controllers that cross over at a frequency."""
        plants, at = self.curves.plants, np.array([min(omega, self.curves.plants.nyquist)])
        return freedom.starts(omega, plants.log_s(at), float(1 / np.abs(plants.response(at)).max()))


def scan(
    plants: Plants, specifications: Sequence[Specification], freedom: Freedom, unfiltered: bool
) -> tuple[float, list[Array]] | None:
    """Go down in frequency. Return the crossover of the first start that nearly meets the limits, and one that does."""
    asked = next(own for own in specifications if own.name == "crossover")
    if asked.relation == "=":
        return asked.wanted, []
    high = min(asked.wanted, plants.reach)
    low, limits = _SLOWEST * min(high, plants.speed), [own for own in specifications if own.relation != "="]
    problem = Problem(Curves(plants, (low, high), unfiltered, 3.0), limits, high)
    found: list[tuple[float, Array]] = []
    for omega in (high / 1.01 / _SLOWER ** np.arange(np.log(high / low) / np.log(_SLOWER))).tolist():
        scores = problem.scores(values := problem.starts(freedom, omega))
        shortfalls = np.abs(scores.shortfalls).max(axis=1)
        # Verdicts take time, so only a start that would be an advance gets one.
        order = np.argsort(shortfalls)[: np.sum(shortfalls < (found[-1][0] if found else np.inf))]
        best = next((index for index in order if problem.stable(values, scores, index)), None)
        if best is not None:
            found.append((shortfalls[best], values[best]))
            if shortfalls[best] <= _FEASIBLE:
                break
    if not found:
        return None
    first = next((values for shortfall, values in found if shortfall < _NEARLY), found[-1][1])
    return float(np.clip(problem.curves.evaluate(first[None])[0]["crossover"].max(), low, high)), [found[-1][1]]


def search(problem: Problem, freedom: Freedom, hints: Sequence[Array] = (), optimise: bool = True) -> Trial | None:
    """Return the best stable controller, or else the nearest. Without `optimise`, any that meets the limits will do."""
    shares = (1.0,) if problem.crossover.relation == "=" else _AROUND
    values = np.vstack([problem.starts(freedom, problem.omega * share) for share in shares])
    scores, starts = problem.scores(values), [freedom.admitted(hint) for hint in hints]
    taken: set[tuple[float, ...]] = set()
    for index in np.argsort(scores.objective + _PENALTY * np.abs(scores.shortfalls).max(axis=1)):
        # Starts of one shape lead to the same minimum.
        smooth = values[index, TF] * problem.omega ** values[index, MU] > _SMOOTH
        shape = (*values[index, LAM:TF], *np.sign(values[index, :LAM]), smooth)
        if len(taken) < _STARTS and shape not in taken and problem.stable(values, scores, index):
            taken.add(shape)
            starts.append(values[index])
    trials: list[Trial] = []
    for index, start in enumerate([*starts, *map(freedom.admitted, problem.hints)]):
        if index >= len(starts) and any(trial.feasible for trial in trials):
            break
        if trial := descend(problem, freedom, start, _BRIEF * optimise):
            trials.append(trial)
            if trial.feasible and not optimise:
                return trial
    if not trials or not (best := min(trials)).feasible:
        return min(trials, default=None)
    # A descent often stalls at a corner of the cost, and gets on when it starts afresh there.
    for _ in range(_RESTARTS):
        before, best = best, min(best, descend(problem, freedom, np.array(best.values)) or best)
        if before.objective - best.objective < _STALLED:
            break
    return best


def descend(problem: Problem, freedom: Freedom, start: Array, iterations: int = _THOROUGH) -> Trial | None:
    """Meet the limits by least squares, then lower the cost within them. Return the best on the way."""
    path = _Path(problem, Coordinates(freedom, start, problem.omega))
    path.at(point := path.coordinates.point)
    if path.best is None or not point.size:
        return path.best
    point = path.restored(point)
    if iterations and path.best.shortfall < _NEARLY:
        constraints = [
            {"type": kind, "fun": lambda x, k=part: path.at(x)[k][0], "jac": lambda x, k=part: path.slopes(x)[k]}
            for kind, part in (("ineq", 1), ("eq", 2))
            if path.at(point)[part].size
        ]
        with warnings.catch_warnings():
            # Older SLSQP steps over a bound by a rounding, mends that, and says so.
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                lambda x: path.at(x).objective[0],
                point,
                jac=lambda x: path.slopes(x)[0],
                method="SLSQP",
                bounds=path.coordinates.limits.T,
                constraints=constraints,
                options={"maxiter": iterations, "ftol": 1e-5},
            )
        path.restored(np.clip(found.x, *path.coordinates.limits))
    return path.best


class _Path:
    """The points of one descent, of which it keeps the best."""

    def __init__(self, problem: Problem, coordinates: Coordinates) -> None:
        self._problem, self.coordinates = problem, coordinates
        self.best: Trial | None = None
        self._at, self._slopes = lru_cache(4)(self._scores), lru_cache(1)(self._differences)

    def at(self, point: Array) -> Scores:
        """Return the scores of one point. Those of an unstable loop are made very bad."""
        return self._at(tuple(point.tolist()))

    def slopes(self, point: Array) -> list[Array]:
        """Return the derivatives of the objective, the slacks, the misses and the shortfalls."""
        return self._slopes(tuple(point.tolist()))

    def _scores(self, point: tuple[float, ...]) -> Scores:
        scores = self._problem.scores(values := self.coordinates.values(np.array([point])))
        if not self._problem.stable(values, scores, 0):
            worst = (self.best.objective if self.best else 0.0) + _UNSTABLE
            return Scores(np.array([worst]), 0 * scores.slacks - _UNSTABLE, scores.misses, scores.kinds)
        shortfall = float(np.abs(scores.shortfalls).max())
        trial = Trial(shortfall * (shortfall > _FEASIBLE), float(scores.objective[0]), tuple(values[0].tolist()))
        self.best = min(self.best or trial, trial)
        return scores

    @np.errstate(invalid="ignore")
    def _differences(self, point: tuple[float, ...]) -> list[Array]:
        scores = self._problem.scores(
            self.coordinates.values(point + _DIFFERENCE * np.eye(len(point) + 1, len(point), -1))
        )
        parts = (*scores[:3], scores.shortfalls)
        return [np.nan_to_num((part[1:] - part[0]).T / _DIFFERENCE, posinf=0.0, neginf=0.0).copy() for part in parts]

    def restored(self, point: Array) -> Array:
        """Return a point near this one that meets the limits, or comes nearest."""
        if np.abs(self.at(point).shortfalls).max() <= _FEASIBLE:
            return point
        limits = {"ftol": 1e-3, "xtol": 1e-8, "gtol": 1e-7, "max_nfev": 40}
        arguments = point, lambda x: self.slopes(x)[3], self.coordinates.limits
        return least_squares(lambda x: self.at(x).shortfalls[0], *arguments, **limits).x
