"""Simulate a continuous plant, alone or under a continuous linear controller."""

from dataclasses import dataclass, replace
from itertools import cycle
from typing import TypeVar

import numpy as np

from .._equations.controllers import LinearLaw
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._equations.named import FractionalSystem
from .._operator.asymptotics import SAME_ORDER, Irregular
from .._operator.inversion.bands import Unresolved
from .._operator.inversion.piecewise import Piecewise
from .._operator.inversion.response import Response, respond
from .._operator.operator import Operator
from .._operator.solving.memory import Past
from .._support import checks
from .._support.arrays import TOLERATED_ERROR, Array
from .free_times import FreeTimes
from .improper import compare_runs, judge_kinks, judge_ripples, judge_samples
from .scenario import Scenario, Trajectory

_T = TypeVar("_T")

_OTHER_BANDS = 1.07  # a run this much longer shares no frequency, and so no rounding, with the first


@dataclass(frozen=True)
class _Signal:
    """A known signal as (time, channels, runs), named as its argument, and its way into the equations and readings."""

    name: str
    entry: Operator
    samples: Array


def simulate_continuous(plant: Equations, law: LinearLaw | None, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop, from Caputo's initial state."""
    loop, (p, m), n, given = close_loop(plant, law), plant.shape, plant.nstates, scenario.inputs
    shown = n + m * (law is not None)
    # Below the loop's equations come the readings: x, u if the loop makes it, and y.
    parts = [(0, 0, Operator.identity(shown)), (shown, 0, plant.C)] + [(shown, n, plant.D)] * (law is not None)
    whole = Operator.block([[-loop.operator], [Operator.assemble((shown + p, loop.operator.nrows), parts)]])
    readings = ["x"] * n + ["u"] * (shown - n) + ["y"] * p
    try:
        values, finite = _read(loop.operator, whole, _signals(plant, law, loop, scenario, whole), scenario, readings)
    except (Irregular, Unresolved) as cause:
        raise ValueError(f"the system cannot be simulated: {cause}") from None
    inputs = values[:, n:shown] if law is not None else given * (scenario.request.kind != "impulse")
    return Trajectory(values[:, :n], inputs, values[:, shown:], (None, None), None, 0.0, 0.0, finite)


def _read(
    operator: Operator, whole: Operator, signals: list[_Signal], scenario: Scenario, readings: list[str]
) -> tuple[Array, bool]:
    """Return the readings as (time, readings, runs), and whether none overflows. Warn of what spoils them."""
    grid, size, runs = scenario.grid, operator.nrows, scenario.inputs.shape[2]
    functions = grid.functions if isinstance(grid, FreeTimes) else {}
    names = np.array([signal.name for signal in signals for _ in range(signal.entry.ncolumns)])
    samples = np.hstack([np.broadcast_to(signal.samples, (*signal.samples.shape[:2], runs)) for signal in signals])
    samples[:, np.isin(names, list(functions))] = 0.0
    curves = _nonzero(_by_column(names, {name: function.fit() for name, function in functions.items()}))
    active = np.flatnonzero(samples.any(axis=(0, 2)) | np.isin(np.arange(names.size), list(curves)))
    if not active.size:
        return np.zeros((grid.steps, len(readings), runs)), True
    drive = Operator.block([[signal.entry for signal in signals]]).columns(active)
    system = operator, drive.rows(slice(size)), whole.rows(slice(size, None)), drive.rows(slice(size, None))

    def placed(by_column: dict[int, _T]) -> dict[int, _T]:
        return {place: by_column[column] for place, column in enumerate(active.tolist()) if column in by_column}

    def run(curves: dict[int, Piecewise], stretch: float) -> Response:
        return respond(system, grid.times - grid.times[0], samples[:, active], placed(curves), stretch)

    found = run(curves, 1.0)
    if not found.decided:
        checks.warn("the poles could not be counted, so the response is right only if none of them grows fast")
    ripples = _by_column(names, {name: function.ripples for name, function in functions.items()})
    has_ripple = judge_ripples(system, found, placed(ripples), names[active], readings)
    if (error := found.errors.max(initial=0.0)) > TOLERATED_ERROR:
        checks.warn(
            f"rounding may reach {min(error, 1):.0e} of the response: the system has an unstable pole that "
            "hardly shows in it; cancel that pole, or simulate for less long",
            RuntimeWarning,
        )
    elif (degrees := found.degrees.max(axis=0, initial=0.0)).any():
        warned = judge_samples(grid.times, samples[:, active], names[active], found.degrees, readings)
        judge_kinks(grid.times, placed(curves), names[active], found.degrees, readings)
        if not (warned or has_ripple) and ((degrees >= 2).any() or degrees[np.isin(active, list(curves))].any()):
            others = _by_column(names, {name: function.fit_again() for name, function in functions.items()})
            compare_runs(grid.times, found, run(_nonzero(others), _OTHER_BANDS), readings)
    return found.outputs, not found.overflows


def _by_column(names: Array, by_name: dict[str, list[_T]]) -> dict[int, _T]:
    """Give each column of a signal its own entry. That of a scalar function stands for all its channels."""
    by_column: dict[int, _T] = {}
    for name, entries in by_name.items():
        by_column.update(zip(np.flatnonzero(names == name).tolist(), cycle(entries)))
    return by_column


def _nonzero(curves: dict[int, Piecewise]) -> dict[int, Piecewise]:
    return {column: curve for column, curve in curves.items() if curve.sizes.any() or curve.last}


def _signals(plant: Equations, law: LinearLaw | None, loop: Loop, scenario: Scenario, whole: Operator) -> list[_Signal]:
    """Return all that drives the loop, the initial state included."""
    (p, m), size = plant.shape, whole.nrows
    if law is None:
        on_input = plant.B.into_rows(0, size) + plant.D.into_rows(size - p, size)
    else:
        on_input = Operator.identity(m).into_rows(loop.u.start, size)
    if scenario.request.kind == "impulse":
        on_input = on_input @ Operator.term(np.eye(m), 1.0)
    signals = [_Signal("inputs", on_input, scenario.inputs)]
    if scenario.disturbances is not None:
        signals.append(_Signal("disturbance", plant.G.into_rows(0, size), scenario.disturbances[:, :, None]))
    if law is not None:
        row, sign = loop.offset_entry(law)
        for name, (matrix, samples) in scenario.offset_parts(law.measurement).items():
            signals.append(_Signal(name, Operator.term(sign * matrix).into_rows(row, size), samples[:, :, None]))
    start = np.zeros((1 + len(scenario.derivatives), whole.ncolumns))
    start[0, loop.x] = 0.0 if scenario.start.state is None else scenario.start.state
    start[0, loop.c] = scenario.controller_start(loop.c.stop - loop.c.start)
    start[1:, loop.x] = np.reshape(scenario.derivatives, (len(start) - 1, plant.nstates))
    step = np.full((len(scenario.inputs), 1, 1), float(start.any()))
    return [*signals, _Signal("initial_state", caputo_start(whole, start), step)]


def caputo_start(operator: Operator, start: Array) -> Operator:
    """Return F such that P ξ = P δ + F · (a unit step), where δ is ξ less its constant past start[0].

    Row k of `start` is the k-th derivative at time 0, which enters every term of order above k.
    """
    parts = []
    for k, values in enumerate(start):
        terms = operator.channels(operator.order > k + SAME_ORDER if k else operator.order == 0)
        gains, none = terms.gains * values[terms.source] * (-1 if k else 1), np.zeros(terms.source.size, dtype=int)
        parts.append((0, 0, Operator.of(gains, none, terms.order - k, terms.delay * bool(k), 1)))
    return Operator.assemble((operator.nrows, 1), parts)


def with_derivatives(plant: FractionalSystem, dt: float, scenario: Scenario) -> tuple[FractionalSystem, Scenario]:
    """Return a continuous plant behind a hold, with its initial derivatives as one more disturbance: a unit step."""
    equations, start, steps = plant._equations, scenario.start, scenario.grid.steps
    if start.x.record.size or not equations.C.is_static:
        raise ValueError("under a digital controller, derivatives needs a start from rest and a constant matrix C")
    push = caputo_start(-equations.A, np.vstack([np.zeros(plant.nstates), *scenario.derivatives]))
    pushed = plant._of(replace(equations, G=Operator.block([[equations.G, push]])), 0, {})._held(dt)
    given = np.zeros((steps, plant.ndisturbances)) if scenario.disturbances is None else scenario.disturbances
    start = replace(start, w=Past.join(start.w, Past.zero(1)))
    return pushed, replace(scenario, start=start, disturbances=np.column_stack([given, np.ones(steps)]))
