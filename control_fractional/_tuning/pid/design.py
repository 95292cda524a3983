"""From the user's terms to a checked design, or to the specifications that are in conflict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import report
from .costs import Cost, Steps
from .curves import FINE, Curves
from .parameters import KI, NAMES, Freedom, with_unit_orders
from .plants import Plants
from .search import Problem, Trial, descend, scan, search
from .specifications import DEFAULTS, Figures, Specification, with_defaults
from .tuning import Tuning
from .verification import verify

_HORIZON, _DEAD_TIMES = 20.0, 4.0  # the default horizon, in radians of the crossover and in dead times
_FOCUSED = 4.0  # a grid serves crossovers within this factor of its own
_CORRECTIONS, _HARMLESS = 5, 1e-4
_SETTLED = 0.05  # of the largest error
_UNSETTLED = "the error has not settled by the horizon"
_NO_GAIN = 0.005  # a share of the cost that is not worth fractional orders
_UNSEEN = 0.01  # an overshoot in per cent that counts as none


@dataclass(frozen=True)
class Task:
    """The user's arguments."""

    plants: Plants
    cost: Cost
    horizon: float | None
    given: list[Specification]
    freedom: Freedom

    @property
    def _unfiltered(self) -> bool:
        return self.freedom.fixed.get("Tf") == 0 and self.freedom.fixed.get("kd") != 0

    @property
    def freedoms(self) -> tuple[Freedom, Freedom]:
        """What is searched: with free, and with integer orders."""
        free, ordinary = (
            own.no_steeper_than(self.plants.steepness) for own in (self.freedom, self.freedom.with_integer_orders())
        )
        return free, ordinary

    def problem(self, level: int, omega: float | None = None) -> tuple[Problem, float] | None:
        """Return the problem at a level of the defaults, near a crossover, and its horizon, if any loop is stable."""
        limits = with_defaults(self.given, level, self.plants.speed, "Tf" not in self.freedom.fixed)
        if not (found := (omega, []) if omega else scan(self.plants, limits, self.freedoms[0], self._unfiltered)):
            return None
        omega, hints = found
        horizon = self.horizon or float(f"{_HORIZON / omega + _DEAD_TIMES * self.plants.dead_time:.2g}")
        return replace(self.posed(limits, omega, horizon), hints=hints), horizon

    def posed(self, limits: Sequence[Specification], omega: float, horizon: float, coarseness: float = 1.0) -> Problem:
        """Return the problem on a grid around a crossover."""
        curves = Curves(self.plants, (min(omega, _HORIZON / horizon), omega), self._unfiltered, coarseness)
        return Problem(curves, limits, omega, Steps(curves, self.cost, horizon, omega))

    def nearest(self, level: int) -> Trial | None:
        """Return any controller that meets the limits, or else the nearest stable one."""
        return (posed := self.problem(level)) and search(posed[0], self.freedoms[0], optimise=False)


def design(task: Task) -> Tuning:
    """Return the best design at the first level of the defaults that allows one."""
    results: list[Tuning] = []
    for level in range(len(DEFAULTS)):
        report("searching" if not level else "searching with looser defaults")
        if (result := _design(task, level)) is not None:
            relaxed = "the usual default limits allow no good design, so they were loosened"
            results.append(replace(result, notes=(relaxed,) * (level > 0) + result.notes))
            # An unstable plant may meet a limit on the sensitivity only with hardly any integral action.
            if not (any(note.startswith(_UNSETTLED) for note in result.notes) and task.plants.has_unstable):
                return results[-1]
        if results and (results[1:] or task.horizon or not results[0].parameters["ki"]):
            break
    if not results:
        raise ValueError(_conflict(task))
    return results[0]


def _design(task: Task, level: int, omega: float | None = None) -> Tuning | None:
    if not (posed := task.problem(level, omega)):
        return None
    (problem, horizon), (freedom, ordinary) = posed, task.freedoms
    best = rival = search(problem, ordinary)
    if freedom != ordinary and (best := search(problem, freedom, [np.array(rival.values)] if rival else [])):
        rounded = descend(problem, ordinary, ordinary.admitted(with_unit_orders(np.array(best.values), problem.omega)))
        rival = min(filter(None, (rival, rounded)), default=None)
        if rival and rival < best:
            best = min(best, descend(problem, freedom, freedom.admitted(np.array(rival.values))) or best)
    if best is None or not best.feasible:
        return None
    reached = float(problem.curves.evaluate(np.array([best.values]))[0]["crossover"].max())
    far = not 1 / _FOCUSED < reached / problem.omega < _FOCUSED and reached > problem.curves.omega[1]
    if far and omega is None and (again := _design(task, level, reached)) is not None:
        return again
    report("checking the design")
    integer = _checked(task, problem, horizon, ordinary, rival)
    allowed = integer is not None and freedom.admits(integer.parameters)
    needless = allowed and rival is not None and rival.objective < best.objective + _NO_GAIN
    result = None if needless else _checked(task, problem, horizon, freedom, best)
    if integer and allowed and (result is None or integer.cost < result.cost):
        notes = ("fractional orders gain nothing here",) * (freedom != ordinary)
        return replace(integer, integer=integer, notes=integer.notes + notes)
    notes = ("no integer PID was found that meets these specifications",) * (integer is None)
    return result and replace(result, integer=integer, notes=result.notes + notes)


def _checked(task: Task, problem: Problem, horizon: float, freedom: Freedom, trial: Trial | None) -> Tuning | None:
    """Check a controller exactly. Where the grid has flattered it, refine that, then keep further from the limit."""
    plants = task.plants
    for attempt in range(_CORRECTIONS):
        if trial is None or not trial.feasible:
            break
        both = freedom.tidy(np.array(trial.values), problem.omega)
        plain, whole = np.abs(problem.scores(both).shortfalls).max(axis=1)
        values = both[int(plain > whole + _HARMLESS)]
        if any(plants.verdict(index, values)[0] != "stable" for index in range(len(plants.systems))):
            break
        cost, figures = verify(plants, values, task.cost, horizon, problem.omega)
        figures["overshoot"] *= figures["overshoot"] > _UNSEEN
        missed = {own.name: own.shortfall(figures[own.name]) for own in problem.specifications}
        if not any(missed.values()):
            return _result(task, problem, horizon, values, cost, figures)
        if attempt:
            spare = {name: problem.spare.get(name, 0.0) + 1.2 * gap + _HARMLESS for name, gap in missed.items() if gap}
            problem = replace(problem, spare=problem.spare | spare)
        else:
            problem = task.posed(problem.specifications, problem.omega, horizon, FINE)
        trial = descend(problem, freedom, values)
    return None


def _result(task: Task, problem: Problem, horizon: float, values: Array, cost: float, figures: Figures) -> Tuning:
    steps = problem.steps or Steps(problem.curves, task.cost, horizon, problem.omega)
    errors = np.abs(steps.errors(problem.curves.evaluate(values[None])[2]))[0]
    tail, first = float(errors[:, steps.late].max()), ("crossover", "flat_phase")
    reached = {
        name: float(own[0] if name in first else own.min() if name.endswith("margin") else own.max())
        for name, own in figures.items()
    }
    wanted = {
        own.name: f"{own.relation} {own.wanted:.4g}" + " (default)" * own.default for own in problem.specifications
    }
    if "high_frequency_rise" not in wanted:
        del reached["high_frequency_rise"]
    findings = [
        (tail > _SETTLED * errors.max(), f"{_UNSETTLED}: it reaches {tail:.2g} after it"),
        (not values[KI], "there is no integral action, so a constant load leaves an offset"),
        (task.plants.read_first, "with feedthrough, the design is for y(k) read before or after u(k) acts"),
    ]
    title = f"{task.cost.name.upper()} of a step in the {'load' if task.cost.load else 'set-point'}"
    parameters, notes = (
        dict(zip(NAMES, values.tolist(), strict=True)),
        tuple(text for applies, text in findings if applies),
    )
    controller = task.plants.controller(values)
    return Tuning(controller, parameters, cost, horizon, tail, wanted, reached, None, notes, title, task.plants.systems)


def _conflict(task: Task) -> str:
    """Name specifications that cannot be met together, of which none can be spared."""
    loosest, needed = len(DEFAULTS) - 1, list(task.given)
    terms = " within fixed and bounds" * bool(task.freedom.fixed or task.freedom.bounds)
    if (trial := task.nearest(loosest)) and trial.feasible:
        verdicts = (task.plants.verdict(index, np.array(trial.values)) for index in range(len(task.plants.systems)))
        reason = next((f"; one is {verdict}: {why}" for verdict, why in verdicts if verdict != "stable"), "")
        return f"no controller that was found{terms} passes the exact check of stability and specifications{reason}"
    for own in task.given:
        report(f"looking for a conflict with {own.name}")
        rest = [other for other in needed if other is not own]
        if not ((trial := replace(task, given=rest).nearest(loosest)) and trial.feasible):
            needed = rest
    if not needed:
        plants = "all plants" if len(task.plants.systems) - task.plants.read_first > 1 else "this plant"
        return f"no controller was found{terms} whose loop with {plants} is stable with any margin"
    return f"no stable controller was found{terms} that meets {' and '.join(map(str, needed))}" + " together" * (
        len(needed) > 1
    )
