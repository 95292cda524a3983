"""What the reader of a design should know, and cannot see in its figures."""

import numpy as np

from ..._support.arrays import Array
from .costs import Cost, Steps
from .parameters import KI, LAM
from .problem import Problem
from .resonances import resonances
from .task import Task

SETTLED = 0.05  # of the largest error
_LOW_ORDER = 0.5  # below it, a hundred times as long takes less than a factor 10 off a load's error
_BINDS = 0.02  # a limit with less slack than this shapes the design
_NO_HELP = 0.01  # a share of the cost that is not worth a controller


def notes_on(task: Task, problem: Problem, horizon: float, values: Array, reached: dict[str, float]) -> tuple[str, ...]:
    """Return the notes on one controller."""
    assert problem.steps is not None
    plants, (tail, peak) = task.plants, problem.steps.tail_and_peak(values)
    figures, _, sensitivities = problem.curves.evaluate(values[None])
    notes = []
    if tail > SETTLED * peak:
        notes.append(f"the error has not settled by the horizon: it reaches {tail:.2g} after it")
    if plants.blocks_constants:
        notes.append("the plant's DC gain is zero, so the output follows no constant set-point")
    elif not values[KI]:
        notes.append("there is no integral action, so a constant load leaves an offset")
    if values[KI] and values[LAM] < _LOW_ORDER:
        notes.append("the integral's order is low, so a load's offset fades slowly")
    if plants.read_first:
        notes.append("with feedthrough, the design is for y(k) read before or after u(k) acts")
    if not task.cost.load:
        settling_time = min(horizon, task.horizon_for(float(figures["bandwidth"].min())))
        notes += _ringing(problem, settling_time, values, sensitivities)
    elif _is_no_help(task, problem.steps, sensitivities):
        notes.append("feedback does not lower this cost: the plant does as well without a controller")
    if _only_the_default_crossover_binds(problem, sensitivities, reached):
        notes.append("only the default limit on the crossover holds the speed back; for more, give a higher crossover")
    return tuple(notes)


def _ringing(problem: Problem, settling_time: float, values: Array, sensitivities: Array) -> list[str]:
    """Return a note if a load excites a mode that outlasts the loop's transient, as a cancelled one does."""
    curves = problem.curves
    modes = [mode for gains in np.abs(sensitivities[0] * curves.responses) for mode in resonances(curves.omega, gains)]
    if not modes:
        return []
    loads = Steps(curves, Cost("iae", load=True), settling_time, problem.omega, without_offset=False)
    largest_error = loads.tail_and_peak(values)[1]
    lasting = []
    for mode in modes:
        # After a step, a mode swings with this amplitude, which decays at the rate ζω.
        amplitude = min(2 * mode.damping * mode.gain / largest_error, 1.0)
        lasting.append((np.log(amplitude / SETTLED) / (mode.damping * mode.omega), mode.omega))
    duration, omega = max(lasting)
    if duration <= settling_time:
        return []
    return [
        f"the loop leaves a mode at {omega:.3g} rad per time unit lightly damped, so a load rings "
        f"for about {float(f'{duration:.1g}'):g} time units; tune with load=True to damp it"
    ]


def _is_no_help(task: Task, steps: Steps, sensitivities: Array) -> bool:
    """Tell whether plants that settle by themselves reject a load as well without the controller."""
    if task.plants.has_unstable or task.plants.integrates.any():
        return False
    return bool(steps.objective(sensitivities) > steps.objective(np.ones_like(sensitivities)) - _NO_HELP)


def _only_the_default_crossover_binds(problem: Problem, sensitivities: Array, reached: dict[str, float]) -> bool:
    """Tell whether the loop is as fast as the default allows, with room in its robustness and in the user's limits."""
    if not problem.crossover.default:
        return False
    slacks = {limit: float(limit.slack(np.array([reached[limit.name]])).min()) for limit in problem.specifications}
    others = [
        slack
        for limit, slack in slacks.items()
        if limit.name == "peak_sensitivity" or (not limit.default and limit.relation != "=")
    ]
    return min(slacks[problem.crossover], problem.roll_off(sensitivities).min()) < _BINDS < min(others)
