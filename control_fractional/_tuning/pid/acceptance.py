"""The check that a controller must pass on its finished loop, apart from the search, and its report."""

from dataclasses import replace

from ..._statespace.statespace import feedback
from ..._support.arrays import Array
from .curves import FINE
from .descent import descend
from .notes import notes_on
from .parameters import NAMES, Freedom
from .problem import Problem, Trial
from .search import search
from .specifications import Figures
from .task import Task
from .tuning import Tuning
from .verification import verify

_CORRECTIONS = 5
_HARMLESS = 1e-4  # a shortfall within what the search keeps spare
_UNNOTICED = 1e-3  # a share of the cost that is not worth another term
_UNSEEN = 0.01  # an overshoot in per cent that counts as none
_NO_OFFSET = 1e-6  # well above the error of a sampled plant


def faults(task: Task, values: Array) -> list[str]:
    """Return why a controller is of no use, whatever the specifications: it is not stable, or does not follow."""
    plants, found = task.plants, []
    for index, loop in enumerate(plants.loops(values)):
        verdict, reason = plants.verdict(index, values)
        if verdict != "stable":
            found.append(f"one is {verdict}: {reason}")
        elif not plants.blocks_constants:
            final = float(feedback(loop).dcgain())
            if not final > 0 or (task.removes_offsets and abs(final - 1) > _NO_OFFSET):
                found.append(f"with one, the output settles at {final:.6g} for a set-point of 1")
    return found


def accepted(task: Task, problem: Problem, horizon: float, freedom: Freedom, trial: Trial | None) -> Tuning | None:
    """Check a controller exactly. Where the grid has flattered it, refine that, then keep further from the limit."""
    for attempt in range(_CORRECTIONS):
        if trial is None or not trial.feasible:
            break
        values = _simplest(problem, freedom, trial)
        if faults(task, values):
            break
        cost, figures = verify(task.plants, values, task.cost, horizon, problem.omega)
        figures["overshoot"][figures["overshoot"] <= _UNSEEN] = 0.0
        missed = {own.name: own.shortfall(figures[own.name]) for own in problem.specifications}
        if not any(missed.values()):
            return _result(task, problem, horizon, values, cost, figures)
        if attempt:
            spare = {name: problem.spare.get(name, 0.0) + 1.2 * gap + _HARMLESS for name, gap in missed.items() if gap}
            problem = replace(problem, spare=problem.spare | spare)
        else:
            problem = task.posed(problem.specifications, problem.omega, horizon, FINE)
        trial = descend(problem, freedom, values)
        if not attempt and not (trial and trial.feasible):
            # That minimum was an artefact of the coarse grid.
            trial = search(problem, freedom)
    return None


def _simplest(problem: Problem, freedom: Freedom, trial: Trial) -> Array:
    """Return a controller rounded, and without its negligible terms unless the limits or the cost need them."""
    plain, whole = both = freedom.tidy(trial.values, problem.omega)
    scores = problem.scores(both)
    keeps_limits = scores.worst_shortfall[0] <= scores.worst_shortfall[1] + _HARMLESS
    keeps_cost = scores.objective[0] <= scores.objective[1] + _UNNOTICED
    return plain if keeps_limits and keeps_cost and problem.stable(both, scores, 0) else whole


def _reported(problem: Problem, name: str, figure: Array) -> float:
    """Return the figure that a limit acts on: the worst plant's, or for a given crossover the first plant's."""
    if name == "crossover" and not problem.crossover.default:
        return float(figure[0])
    return float(figure.min() if name.endswith("margin") else figure.max())


def _result(task: Task, problem: Problem, horizon: float, values: Array, cost: float, figures: Figures) -> Tuning:
    assert problem.steps is not None
    tail = problem.steps.tail_and_peak(values)[0]
    wanted = {
        own.name: f"{own.relation} {own.wanted:.4g}" + (" (default)" if own.default else "")
        for own in problem.specifications
    }
    unwanted = {"high_frequency_rise", "low_frequency_drop"} - wanted.keys()
    reached = {name: _reported(problem, name, own) for name, own in figures.items() if name not in unwanted}
    notes = notes_on(task, problem, horizon, values, reached)
    title = f"{task.cost.name.upper()} of a step in the {'load' if task.cost.load else 'set-point'}"
    parameters, controller = dict(zip(NAMES, values.tolist(), strict=True)), task.plants.controller(values)
    return Tuning(controller, parameters, cost, horizon, tail, wanted, reached, None, notes, title, task.plants.systems)
