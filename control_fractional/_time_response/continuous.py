"""Simulate a continuous plant, alone or under a continuous linear controller."""

from dataclasses import replace

import numpy as np

from .._equations.controllers import LinearLaw
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._equations.named import FractionalSystem
from .._operator.asymptotics import SAME_ORDER, Irregular
from .._operator.inversion.bands import Unresolved
from .._operator.inversion.response import respond
from .._operator.operator import Operator
from .._operator.solving.memory import Past
from .._support import checks
from .._support.arrays import TOLERATED_ERROR, Array
from .scenario import Scenario, Trajectory


def simulate_continuous(plant: Equations, law: LinearLaw | None, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop, from Caputo's initial state."""
    loop, (p, m), n, given = close_loop(plant, law), plant.shape, plant.nstates, scenario.inputs
    size, shown = loop.operator.nrows, n + m * (law is not None)
    # Below the loop's equations come the readings: x, u if the loop makes it, and y.
    parts = [(0, 0, Operator.identity(shown)), (shown, 0, plant.C)] + [(shown, n, plant.D)] * (law is not None)
    whole = Operator.block([[-loop.operator], [Operator.assemble((shown + p, size), parts)]])
    columns = _columns(plant, law, loop, scenario, whole)
    runs, drive = given.shape[2], Operator.block([[operator for operator, _ in columns]])
    signals = np.hstack([np.broadcast_to(signal, (*signal.shape[:2], runs)) for _, signal in columns])
    active = np.flatnonzero(signals.any(axis=(0, 2)))
    drive, times = drive.columns(active), scenario.grid.times
    system = loop.operator, drive.rows(slice(size)), whole.rows(slice(size, None)), drive.rows(slice(size, None))
    values = np.zeros((times.size, shown + p, runs))
    if active.size:
        try:
            found = respond(system, times - times[0], signals[:, active])
        except (Irregular, Unresolved) as cause:
            raise ValueError(f"the system cannot be simulated: {cause}") from None
        values = found.outputs
        if (error := found.errors.max(initial=0.0)) > TOLERATED_ERROR:
            checks.warn(
                f"rounding may reach {min(error, 1):.0e} of the response: the system has an unstable pole that "
                "hardly shows in it; cancel that pole, or simulate for less long",
                RuntimeWarning,
            )
        if not found.decided:
            checks.warn("the poles could not be counted, so the response is right only if none of them grows fast")
    inputs = values[:, n:shown] if law is not None else given * (scenario.request.kind != "impulse")
    # An impulse or a fractional derivative of a step is infinite at its start, which is no overflow.
    finite = bool(np.isfinite(values[-1]).all())
    return Trajectory(values[:, :n], inputs, values[:, shown:], (None, None), None, 0.0, 0.0, finite)


def _columns(
    plant: Equations, law: LinearLaw | None, loop: Loop, scenario: Scenario, whole: Operator
) -> list[tuple[Operator, Array]]:
    """Return each known signal, with the operator that takes it to the equations and the readings."""
    (p, m), size = plant.shape, whole.nrows
    if law is None:
        on_input = plant.B.into_rows(0, size) + plant.D.into_rows(size - p, size)
    else:
        on_input = Operator.identity(m).into_rows(loop.u.start, size)
    if scenario.request.kind == "impulse":
        on_input = on_input @ Operator.term(np.eye(m), 1.0)
    columns = [(on_input, scenario.inputs)]
    if scenario.disturbances is not None:
        columns.append((plant.G.into_rows(0, size), scenario.disturbances[:, :, None]))
    if law is not None and (offset := scenario.offset(law.measurement)) is not None:
        row, sign = loop.offset_entry(law)
        columns.append((Operator.term(sign * np.eye(offset.shape[1])).into_rows(row, size), offset[:, :, None]))
    start = np.zeros((1 + len(scenario.derivatives), whole.ncolumns))
    start[0, loop.x] = 0.0 if scenario.start.state is None else scenario.start.state
    start[0, loop.c] = scenario.controller_start(loop.c.stop - loop.c.start)
    start[1:, loop.x] = np.reshape(scenario.derivatives, (len(start) - 1, plant.nstates))
    columns.append((_caputo_start(whole, start), np.full((len(scenario.inputs), 1, 1), float(start.any()))))
    return columns


def _caputo_start(operator: Operator, start: Array) -> Operator:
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
    push = _caputo_start(-equations.A, np.vstack([np.zeros(plant.nstates), *scenario.derivatives]))
    pushed = plant._of(replace(equations, G=Operator.block([[equations.G, push]])), 0, {})._held(dt)
    given = np.zeros((steps, plant.ndisturbances)) if scenario.disturbances is None else scenario.disturbances
    start = replace(start, w=Past.join(start.w, Past.zero(1)))
    return pushed, replace(scenario, start=start, disturbances=np.column_stack([given, np.ones(steps)]))
