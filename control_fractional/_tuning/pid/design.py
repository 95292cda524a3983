"""From the user's terms to a checked design, or to the specifications that are in conflict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._support.arrays import Array
from ..._support.progress import report
from .acceptance import accepted, faults
from .descent import descend
from .notes import SETTLED
from .parameters import GAINS, Freedom
from .problem import Problem, Trial
from .search import polished, search
from .specifications import DEFAULTS
from .task import Task
from .tuning import Tuning

_FOCUSED = 4.0  # a grid serves crossovers within this factor of its own
_NO_GAIN = 0.005  # a share of the cost that is not worth fractional orders
_CHEAPER = 0.95  # an integer PID below this share of the cost needs explaining
_MUCH_LONGER = 2.0  # a default horizon is not lengthened by less than this factor
_MUCH_SMALLER = 0.5  # looser defaults must leave at most this share of a slow error, to be worth their risk


class _Optimum(NamedTuple):
    """The best controller, the best of integer orders, and the problem in which they were found."""

    problem: Problem
    horizon: float
    best: Trial
    rival: Trial | None


def design(task: Task) -> Tuning:
    """Return the best design at the first level of the defaults that allows a good one."""
    task.require_room_for_integral()
    kept: tuple[Tuning, float] | None = None
    first = _first_level(task)
    for level in range(first, len(DEFAULTS)):
        if level > first and task.limits(level) == task.limits(level - 1):
            break
        report("searching with looser defaults" if level else "searching")
        if (natural := task.default_horizon(level)) is None:
            continue
        task.require_sensible_horizon(level)
        if (optimum := _on_its_horizon(task, level, natural)) is None:
            # If the last resort fails too, so do the steps between. Only unstable plants are too hard to be sure.
            if level == first and not task.plants.has_unstable and not _any_that_meets(task):
                break
            continue
        left = _slow_error(task, optimum, natural)
        if kept and left > _MUCH_SMALLER * kept[1]:
            break
        if (result := _chosen(task, optimum)) is None:
            continue
        if level:
            loosened = "the usual default limits allow no good design, so they were loosened"
            result = replace(result, notes=(loosened, *result.notes))
        kept = result, left
        # An unstable plant may meet a limit on the sensitivity only with hardly any integral action.
        if left <= SETTLED or not task.removes_offsets or not task.plants.has_unstable:
            break
    if kept is None:
        raise ValueError(_conflict(task))
    return kept[0]


def _first_level(task: Task) -> int:
    """Return the first level of the defaults to try.

    An unstable plant that needs looser defaults gets them beside the user's peak sensitivity too.
    Otherwise a looser peak sensitivity could bring back tighter defaults, and so a higher cost.
    """
    if not (any(own.name == "peak_sensitivity" for own in task.given) and task.plants.has_unstable):
        return 0
    alone = replace(task, given=[], terms=Freedom({}, {}, task.terms.sign))
    return 0 if task.limits(0) == task.limits(1) or _any_that_meets(alone, 0) else 1


def _slow_error(task: Task, optimum: _Optimum, horizon: float) -> float:
    """Return the largest error after a horizon, as a share of the largest of all."""
    problem = optimum.problem
    if horizon != optimum.horizon:
        problem = task.posed(problem.specifications, problem.omega, horizon)
    assert problem.steps is not None
    tail, peak = problem.steps.tail_and_peak(optimum.best.values)
    return tail / peak


def _on_its_horizon(task: Task, level: int, natural: float) -> _Optimum | None:
    """Find the optimum. The default horizon is lengthened if even the best loop is too slow to settle within it."""
    optimum = _optimum(task, level, task.horizon or natural)
    if optimum is None or task.horizon is not None or _slow_error(task, optimum, natural) <= SETTLED:
        return optimum
    bandwidth = float(optimum.problem.figures(optimum.best.values)["bandwidth"].min())
    crosses_over = bandwidth > optimum.problem.curves.omega[1]
    if crosses_over and (longer := task.horizon_for(bandwidth)) > _MUCH_LONGER * natural:
        return _optimum(task, level, longer, [optimum.best.values]) or optimum
    return optimum


def _optimum(task: Task, level: int, horizon: float, hints: Sequence[Array] = ()) -> _Optimum | None:
    """Search without the user's numbers first, so that those which do not bind cannot change the result."""
    freedom, form = task.freedom, task.freedom.form_only()
    free = _searched(task, level, horizon, form, hints)
    if freedom == form:
        return free
    if free is None:
        return _searched(task, level, horizon, freedom, hints)
    ordinary = freedom.with_integer_orders()
    if _still_best(free.problem, free.best, freedom, form):
        if free.rival is None or _still_best(free.problem, free.rival, ordinary, form.with_integer_orders()):
            return free
        rival = search(free.problem, task.searched(ordinary), [free.rival.values])
        return free._replace(rival=rival)
    found = [trial.values for trial in (free.best, free.rival) if trial]
    return _searched(task, level, horizon, freedom, [*found, *hints], free.problem)


def _still_best(problem: Problem, trial: Trial, narrow: Freedom, wide: Freedom) -> bool:
    """Tell whether the best of a wide freedom is for that reason the best of a narrow one."""
    return narrow.lies_within(wide) and narrow.admits(wide.tidy(trial.values, problem.omega)[0])


def _searched(
    task: Task, level: int, horizon: float, freedom: Freedom, hints: Sequence[Array], known: Problem | None = None
) -> _Optimum | None:
    """Search on a grid around the crossover, and again if the best loop crosses over far from there."""
    pace = task.pace(level, freedom)
    if known is not None and (pace is None or _is_focused(known, pace.crossover)):
        problem = known
    elif pace is not None:
        problem = task.posed(task.limits(level), pace.crossover, horizon)
    else:
        return None
    optimum = _both_orders(task, problem, horizon, freedom, hints, pace.hints if pace else [])
    if optimum is None:
        return None
    reached = float(problem.figures(optimum.best.values)["crossover"].max())
    if _is_focused(problem, reached) or reached <= problem.curves.omega[1]:
        return optimum
    found = [trial.values for trial in (optimum.best, optimum.rival) if trial]
    return _both_orders(task, task.posed(problem.specifications, reached, horizon), horizon, freedom, found) or optimum


def _is_focused(problem: Problem, crossover: float) -> bool:
    return 1 / _FOCUSED < crossover / problem.omega < _FOCUSED


def _both_orders(
    task: Task, problem: Problem, horizon: float, terms: Freedom, hints: Sequence[Array], reserves: Sequence[Array] = ()
) -> _Optimum | None:
    """Search with integer and with free orders. Each search starts from the other's result too."""
    freedom, ordinary = task.searched(terms), task.searched(terms.with_integer_orders())
    best = rival = search(problem, ordinary, hints, reserves)
    if freedom != ordinary:
        best = search(problem, freedom, [*hints, rival.values] if rival else hints, reserves)
        if best and (rounded := descend(problem, ordinary, ordinary.nearest(best.values, problem.omega))):
            rival = min(rival or rounded, rounded)
        if best and rival and rival < best and freedom.admits(rival.values):
            best = polished(problem, freedom, rival)
    return _Optimum(problem, horizon, best, rival) if best and best.feasible else None


def _chosen(task: Task, optimum: _Optimum) -> Tuning | None:
    """Check both controllers exactly, and return the fractional one if it is worth its orders."""
    report("checking the design")
    problem, horizon, best, rival = optimum
    freedom, ordinary = task.searched(task.freedom), task.searched(task.freedom.with_integer_orders())
    integer = accepted(task, problem, horizon, ordinary, rival)
    allowed = integer is not None and freedom.with_integer_orders().lies_within(freedom)
    needless = allowed and rival is not None and rival.objective < best.objective + _NO_GAIN
    result = None if needless else accepted(task, problem, horizon, freedom, best)
    if integer and allowed and (result is None or integer.cost < result.cost):
        notes = () if freedom == ordinary else ("fractional orders gain nothing here",)
        return replace(integer, integer=integer, notes=integer.notes + notes)
    if result is None:
        return None
    if integer is None:
        return replace(result, notes=(*result.notes, "no integer PID was found that meets these specifications"))
    if integer.cost < _CHEAPER * result.cost:
        unbound = "the integer PID costs less, but it is not held to the orders in fixed and bounds"
        result = replace(result, notes=(*result.notes, unbound))
    return replace(result, integer=integer)


def _any_that_meets(task: Task, level: int = len(DEFAULTS) - 1) -> Trial | None:
    """Return a controller that meets the user's limits and the defaults on the grid, whatever its cost."""
    if (pace := task.pace(level, task.freedom)) is None:
        return None
    problem = task.posed(task.limits(level), pace.crossover, task.horizon or task.horizon_for(pace.bandwidth))
    trial = search(problem, task.searched(task.freedom), reserves=pace.hints, optimise=False)
    return trial if trial and trial.feasible else None


def _left_out(task: Task) -> str:
    """Say which controllers the search has not tried, of those that might be stable."""
    text, terms = "", task.terms
    if unbounded := [name for name in GAINS if name not in terms.fixed and name not in terms.bounds]:
        side = "positive" if terms.sign > 0 else "negative"
        text += f"; by default the search keeps {', '.join(unbounded)} {side} or zero, and bounds can allow other signs"
    if task.plants.steepness <= 0:
        text += "; it never takes a loop whose gain stays above 1 at high frequency, as any delay makes that unstable"
    return text


def _conflict(task: Task) -> str:
    """Name specifications that cannot be met together, of which none can be spared."""
    terms = " within fixed and bounds" if task.terms.fixed or task.terms.bounds else ""
    if trial := _any_that_meets(task):
        reason = "".join(f"; {fault}" for fault in faults(task, trial.values)[:1])
        return f"no controller that was found{terms} passes the exact check of stability and specifications{reason}"
    needed = list(task.given)
    for own in task.given:
        report(f"looking for a conflict with {own.name}")
        rest = [other for other in needed if other is not own]
        if not _any_that_meets(replace(task, given=rest)):
            needed = rest
    if not needed:
        plants = "all plants" if len(task.plants.systems) - task.plants.read_first > 1 else "this plant"
        return f"no controller was found{terms} whose loop with {plants} is stable with any margin{_left_out(task)}"
    together = " together" if len(needed) > 1 else ""
    return f"no stable controller was found{terms} that meets {' and '.join(map(str, needed))}{together}"
