"""Search for the best controller: find the speed that can be had, then descend from a spread of starts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from .curves import Curves
from .descent import descend
from .parameters import LAM, MU, TF, Freedom
from .plants import Plants
from .problem import FEASIBLE, NEARLY, Problem, Scores, Trial
from .specifications import Specification
from .starts import classical, notched, revived, shapes, synthesised

_SLOWEST, _SLOWER = 1e-4, 1.6  # the scan's range below the plant's own speed, and its step
_SCANNED = 3.0  # the coarseness of the scan's grid
_BLURRED = 1.25  # on that grid, shortfalls within this factor cannot be told apart
_AROUND = np.array([0.2, 0.35, 0.6, 1.0, 1.4])  # crossovers of the starts, as multiples of the scan's
_PENALTY = 4.0  # what a shortfall counts in ranking starts
_NOTCH_PENALTY = 40.0  # around a resonance a shortfall is seldom mended, so it counts for more
_SHAPES, _NOTCHES = 4, 2  # how many shapes, and how many controllers with a notch, get a first descent
_WEAK_GAINS = 0.1, 1e-3  # shares of their gain at which shapes are tried without a crossover, down to next to none
_REVIVALS = 2  # forms of a weak term that get a descent
_RESTARTS, _STALLED = 5, 2e-3  # fresh descents from the best, until one gains less than this share
_SMOOTH = 1.0  # a filter this strong at the crossover makes the derivative a lead, which has minima of its own


class Pace(NamedTuple):
    """How fast a loop can be: its highest and its lowest crossover, and controllers that show it."""

    crossover: float
    bandwidth: float
    hints: list[Array]


def scan(plants: Plants, specifications: Sequence[Specification], freedom: Freedom) -> Pace | None:
    """Go down in frequency, to the fastest stable start that comes about as near to the limits as any."""
    asked = next(own for own in specifications if own.name == "crossover")
    if asked.relation == "=":
        return Pace(asked.wanted, asked.wanted, [])
    high = min(asked.wanted, plants.reach)
    low, limits = _SLOWEST * min(high, plants.speed), [own for own in specifications if own.relation != "="]
    problem = Problem(Curves(plants, (low, high), freedom.is_unfiltered, _SCANNED), limits, high)
    found: list[tuple[float, Pace]] = []
    least, fastest = np.inf, 0.0
    for omega in (high / 1.01 / _SLOWER ** np.arange(np.log(high / low) / np.log(_SLOWER))).tolist():
        if least <= FEASIBLE and omega < fastest * _SLOWER:
            break
        values = np.vstack([shapes(plants, freedom, omega), synthesised(plants, freedom, omega, [(1.0, 1.0)])])
        scores = problem.scores(values)
        shortfalls = scores.worst_shortfall
        # Verdicts take time, so only a controller that would be an advance gets one.
        nearer = np.argsort(shortfalls)[: np.sum(shortfalls < least)]
        if (index := _first_stable(problem, values, scores, nearer)) is not None:
            least = float(shortfalls[index])
            found.append((least, _pace(problem, values[index], low)))
        if (near := np.flatnonzero(shortfalls < NEARLY)).size:
            bandwidths = problem.curves.evaluate(values[near])[0]["bandwidth"].min(axis=1)
            faster = near[np.argsort(-bandwidths)[: np.sum(bandwidths > fastest)]]
            if (index := _first_stable(problem, values, scores, faster)) is not None:
                found.append((float(shortfalls[index]), _pace(problem, values[index], low)))
                fastest = found[-1][1].bandwidth
    if not found:
        return None
    as_near = _BLURRED * least + NEARLY
    best = max((pace for shortfall, pace in found if shortfall < as_near), key=lambda pace: pace.bandwidth)
    safest = min(found, key=lambda pair: pair[0])[1]
    return best._replace(hints=best.hints + safest.hints)


def _first_stable(problem: Problem, values: Array, scores: Scores, order: Array) -> int | None:
    return next((index for index in order.tolist() if problem.stable(values, scores, index)), None)


def _pace(problem: Problem, values: Array, low: float) -> Pace:
    figures = problem.figures(values)
    crossover, bandwidth = np.clip([figures["crossover"].max(), figures["bandwidth"].min()], low, problem.omega)
    return Pace(float(crossover), float(bandwidth), [values])


def _starts(problem: Problem, freedom: Freedom) -> list[Array]:
    """Return the best of the classical controllers, of the shapes, and of those that no descent from these reaches."""
    plants = problem.curves.plants
    crossovers = problem.omega * (np.ones(1) if problem.crossover.relation == "=" else _AROUND)
    spread = np.vstack([shapes(plants, freedom, omega) for omega in crossovers.tolist()])
    starts = _promising(problem, classical(problem.curves, freedom, crossovers), 1)
    starts += _promising(problem, spread, _SHAPES)
    starts += _promising(problem, notched(problem.curves, freedom), _NOTCHES, _NOTCH_PENALTY)
    if not freedom.needs_integral and not plants.integrates.any():
        # Such a loop need not cross over at all, and a descent stalls where the crossover vanishes.
        weak = np.vstack([np.hstack([share * spread[:, :LAM], spread[:, LAM:]]) for share in _WEAK_GAINS])
        starts += _promising(problem, freedom.admitted(weak), 1)
    return starts


def _promising(problem: Problem, values: Array, count: int, penalty: float = _PENALTY) -> list[Array]:
    """Return the best stable controllers of different shapes, as those of one shape lead to the same minimum."""
    if not len(values):
        return []
    scores = problem.scores(values)
    taken: dict[tuple[float, ...], Array] = {}
    for index in np.argsort(scores.objective + penalty * scores.worst_shortfall).tolist():
        smooth = values[index, TF] * problem.omega ** values[index, MU] > _SMOOTH
        shape = (*values[index, LAM:TF], *np.sign(values[index, :LAM]), smooth)
        if shape not in taken and problem.stable(values, scores, index):
            taken[shape] = values[index]
            if len(taken) == count:
                break
    return list(taken.values())


def search(
    problem: Problem,
    freedom: Freedom,
    hints: Sequence[Array] = (),
    reserves: Sequence[Array] = (),
    optimise: bool = True,
) -> Trial | None:
    """Return the best stable controller, or else the nearest. Without `optimise`, any that meets the limits will do.

    The `hints` are always started from, and the `reserves` only if no other start meets the limits.
    """
    starts = [freedom.nearest(hint, problem.omega) for hint in hints] + _starts(problem, freedom)
    trials: list[Trial] = []
    for index, start in enumerate(starts + [freedom.nearest(own, problem.omega) for own in reserves]):
        if index >= len(starts) and any(trial.feasible for trial in trials):
            break
        if trial := descend(problem, freedom, start, briefly=True):
            trials.append(trial)
            if trial.feasible and not optimise:
                return trial
    if not trials or not (best := min(trials)).feasible:
        return min(trials, default=None)
    best = polished(problem, freedom, best)
    for group in revived(best.values, freedom, problem.omega):
        for start in _promising(problem, group, _REVIVALS):
            if (trial := descend(problem, freedom, start, briefly=True)) and trial < best:
                best = polished(problem, freedom, trial)
    return best


def polished(problem: Problem, freedom: Freedom, best: Trial) -> Trial:
    """Descend to the end. A descent often stalls at a corner of the cost, and gets on when it starts afresh there."""
    for _ in range(_RESTARTS):
        before, best = best, min(best, descend(problem, freedom, best.values) or best)
        if before.objective - best.objective < _STALLED:
            break
    return best
