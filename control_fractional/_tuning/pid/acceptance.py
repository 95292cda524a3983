"""The check that a controller must pass on its finished loop, apart from the search, and its report."""

from dataclasses import replace

from ..._statespace.statespace import feedback
from ..._support.arrays import Array
from .curves import FINE
from .descent import descend
from .parameters import KI, LAM, NAMES, Freedom
from .problem import Problem, Trial
from .search import search
from .specifications import Figures
from .task import Task
from .tuning import Tuning
from .verification import verify

SETTLED = 0.05  # of the largest error
_CORRECTIONS = 5
_HARMLESS = 1e-4  # a shortfall within what the search keeps spare
_UNNOTICED = 1e-3  # a share of the cost that is not worth another term
_UNSEEN = 0.01  # an overshoot in per cent that counts as none
_LOW_ORDER = 0.5  # below it, a hundred times as long takes less than a factor 10 off a load's error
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


def _on_the_worst_plant(name: str, figure: Array) -> float:
    if name in ("crossover", "flat_phase"):
        return float(figure[0])
    return float(figure.min() if name.endswith("margin") else figure.max())


def _result(task: Task, problem: Problem, horizon: float, values: Array, cost: float, figures: Figures) -> Tuning:
    assert problem.steps is not None
    tail, peak = problem.steps.tail_and_peak(values)
    wanted = {
        own.name: f"{own.relation} {own.wanted:.4g}" + (" (default)" if own.default else "")
        for own in problem.specifications
    }
    unwanted = {"high_frequency_rise", "low_frequency_drop"} - wanted.keys()
    reached = {name: _on_the_worst_plant(name, own) for name, own in figures.items() if name not in unwanted}
    findings = [
        (tail > SETTLED * peak, f"the error has not settled by the horizon: it reaches {tail:.2g} after it"),
        (task.plants.blocks_constants, "the plant's DC gain is zero, so the output follows no constant set-point"),
        (
            not values[KI] and not task.plants.blocks_constants,
            "there is no integral action, so a constant load leaves an offset",
        ),
        (values[KI] and values[LAM] < _LOW_ORDER, "the integral's order is low, so a load's offset fades slowly"),
        (task.plants.read_first, "with feedthrough, the design is for y(k) read before or after u(k) acts"),
    ]
    notes = tuple(text for applies, text in findings if applies)
    title = f"{task.cost.name.upper()} of a step in the {'load' if task.cost.load else 'set-point'}"
    parameters, controller = dict(zip(NAMES, values.tolist(), strict=True)), task.plants.controller(values)
    return Tuning(controller, parameters, cost, horizon, tail, wanted, reached, None, notes, title, task.plants.systems)
