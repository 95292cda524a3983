"""Search for the best model of a structure, from a fixed spread of plausible ones."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.stats import qmc

from .._support.arrays import Array
from .data import Records
from .problem import Fit, Problem
from .structure import Values

Reporter = Callable[[float], object]

# For each unknown: how many models are tried, and from how many of them the search descends; and its tolerance.
Effort = tuple[int, float, float]
THOROUGH: Effort = 24, 2.0, 1e-10
MODERATE: Effort = 10, 0.75, 1e-5
BRIEF: Effort = 4, 0.4, 1e-5
GLANCE: Effort = 2, 0.2, 1e-4
_DESCENT = 1e-4  # the tolerance of a descent from a start
_FINALISTS = 2
_CLOSE = 1.2  # a runner-up that costs more than this factor is not polished


def _completed(problem: Problem, point: Array) -> Array:
    """Move a guess to the likeliest dead times, and to the operating points that fit best."""
    data = problem.data
    values = [part.values(own) for part, own in zip(problem.coordinates, problem.split(point), strict=True)]
    for index, (part, own) in enumerate(zip(problem.coordinates, values, strict=True)):
        searched = part.structure.searched
        if "delay" in searched:
            response = problem.responses(index, own | {"delay": 0.0})[:, 0]
            likely = data.likely_delay(response, *(part.limits[:, searched.index("delay")] * data.dt))
            own["delay"] = own["delay"] if likely is None else likely
        if "u0" in searched:
            own["u0"] = likely_level(problem, index, own)
    return problem.point(values)


@np.errstate(all="ignore")
def likely_level(problem: Problem, index: int, values: Values) -> float:
    """Return the operating point that suits one input's model best, if its gain and that are both free."""
    data, structure = problem.data, problem.structures[index]
    if not isinstance(data, Records) or not (driven := problem.responses(index, values | {"u0": 0.0})).any():
        return 0.0
    columns = data.cleaned(np.hstack([driven, data.responses(index, structure, values, unit=True)]))
    by_input, by_unit = np.split(columns, 2, axis=1)
    gains, unit_gains = np.split(np.linalg.lstsq(columns, problem.target)[0], 2)
    matched = by_unit @ np.linalg.lstsq(by_input, by_input @ gains)[0]
    return float(np.nan_to_num(-matched @ (by_unit @ unit_gains) / (matched @ matched)))


@cache
def _spread(dimensions: int, count: int) -> Array:
    """Return points that fill the unit cube evenly."""
    return qmc.Halton(dimensions, scramble=False).random(count + 1)[1:]


def search(
    problem: Problem,
    hints: Sequence[list[Values]] = (),
    report: Reporter = lambda share: None,
    effort: Effort = THOROUGH,
) -> Fit:
    """Try the spread, descend from the best and from `hints`, and polish the winner."""
    rough = problem.rough
    hints = [[own.widened(values) for own, values in zip(problem.structures, hint, strict=True)] for hint in hints]
    if not (count := problem.limits.shape[1]):
        return problem.refine(np.zeros(0))
    spread = [
        [part.guess(own) for part, own in zip(rough.coordinates, rough.split(shares), strict=True)]
        for shares in _spread(count, effort[0] * count)
    ]
    for omega in rough.data.resonances():
        spread.append([part.ringing(own, omega) for part, own in zip(rough.coordinates, spread[0], strict=True)])
    guesses = [_completed(rough, np.concatenate(parts)) for parts in spread]
    guesses.sort(key=lambda guess: float(np.linalg.norm(rough.project(guess).residual)))
    starts, fits = guesses[: int(np.ceil(effort[1] * count))] + [rough.point(hint) for hint in hints], []
    for index, start in enumerate(starts):
        report((index + 1) / (len(starts) + 2))
        fits.append(rough.refine(start, _DESCENT, 25))
    fits.sort(key=lambda fit: fit.cost)
    distinct = [fit for fit in fits[1:] if np.abs(fit.point - fits[0].point).max() > 0.05]
    others = [fit for fit in distinct if rough is not problem or fit.cost < _CLOSE * fits[0].cost]
    if rough is problem and effort[2] >= _DESCENT:
        return fits[0]
    finalists = [fit.values for fit in [fits[0], *others][:_FINALISTS]]
    if rough is not problem and effort == THOROUGH:
        finalists += hints
    return min((problem.refine(problem.point(values), effort[2]) for values in finalists), key=lambda fit: fit.cost)
