"""Simulate a plant, alone or under a linear controller, with one call of the block solver."""

import numpy as np

from .._equations.controllers import LinearLaw
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._operator.operator import Operator
from .._operator.solving.checked import Problem, Source, solve_checked
from .._operator.solving.memory import Past
from .._support.arrays import Array
from .scenario import Scenario, Trajectory


def simulate_linear(plant: Equations, law: LinearLaw | None, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop."""
    loop, start, inputs = close_loop(plant, law), scenario.start, scenario.feedforward
    own = slice(loop.e.start, loop.c.stop)
    impulse, before = _controller_start(law, loop, scenario)
    past = start.x if law is None else Past.join(start.x, start.u, before)
    readout, feedthrough = loop_readout(plant, loop), []
    if not plant.outputs_state and law is None:
        feedthrough = [Source(0, plant.D, inputs, start.u)]
    sources = loop_sources(plant, law, loop, scenario, inputs)
    problem = Problem(loop.operator, sources, impulse, readout, feedthrough, past, len(inputs), inputs.shape[2])
    solution = solve_checked(problem, start.state)
    values, states = solution.values, solution.values[:, loop.x]
    x_slopes, u_slopes, own_slopes = (solution.lifting.record(values[:, :, 0], part) for part in (loop.x, loop.u, own))
    remembers = law is not None and law.has_memory
    return Trajectory(
        states,
        inputs if law is None else values[:, loop.u],
        states if plant.outputs_state else solution.outputs,
        (x_slopes, u_slopes),
        before.then(values[:, own, 0], own_slopes) if remembers else None,
        solution.error,
        solution.error_from_past,
        solution.surely_finite,
    )


def loop_readout(plant: Equations, loop: Loop) -> Operator:
    """Return the operator from the loop's unknowns to y. It has no rows if y is x."""
    size = loop.operator.nrows
    if plant.outputs_state:
        return Operator.zero(0, size)
    if loop.u.start == loop.u.stop:
        return plant.C
    return Operator.assemble((plant.shape[0], size), [(0, 0, plant.C), (0, loop.u.start, plant.D)])


def loop_sources(
    plant: Equations, law: LinearLaw | None, loop: Loop, scenario: Scenario, inputs: Array
) -> list[Source]:
    """Return the known signals that drive the loop: disturbances, reference, noise and feedforward."""
    start, sources = scenario.start, []
    if scenario.disturbances is not None:
        sources.append(Source(0, plant.G, scenario.disturbances[:, :, None], start.w))
    elif start.w.record.any() or start.w.level.any():
        sources.append(Source(0, plant.G, np.zeros((len(inputs), plant.G.ncolumns, 1)), start.w))
    if law is None:
        return [*sources, Source(0, plant.B, inputs, start.u)]

    def added(row: int, signal: Array, sign: int = 1) -> Source:
        return Source(row, Operator.term(sign * np.eye(signal.shape[1])), signal, Past.zero(signal.shape[1]))

    if (offset := scenario.offset(law.measurement)) is not None:
        row, sign = loop.offset_entry(law)
        sources.append(added(row, offset[:, :, None], sign))
    return [*sources, added(loop.u.start, inputs)] if inputs.any() else sources


def _controller_start(law: LinearLaw | None, loop: Loop, scenario: Scenario) -> tuple[Array, Past]:
    """Return the impulse that gives a controller its first state, and the past of what it read and of its state."""
    impulse, width = np.zeros(loop.operator.nrows), loop.c.stop - loop.e.start
    remembers = law is not None and law.has_memory
    if (past := scenario.controller_past(width * remembers, linear=True)) is not None:
        return impulse, past
    state = scenario.controller_start(loop.c.stop - loop.c.start)
    if law is not None and law.dynamics is not None:
        impulse[loop.c] = law.dynamics.A.leading() @ state
    return impulse, Past.zero(width)
