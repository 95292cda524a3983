"""Simulate a loop whose controller is bounded, with the anti-windup of `_equations/windup.py`.

This module writes the loop as one operator, with the places at which a bound corrects it. `saturation` solves it.
"""

from dataclasses import dataclass, replace

import control as ct
import numpy as np

from .._equations.controllers import LinearLaw, Measurement
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._equations.ordinary import state_space
from .._equations.windup import integrals_of, read_bounds, with_anti_windup
from .._operator.operator import Operator
from .._operator.solving.checked import Problem, Source, lifted_problem, solve_checked
from .._operator.solving.lifting import LONG_RUN, Lifting, lifting_depths
from .._operator.solving.memory import Past
from .._support.arrays import Array
from .corrections import Saturation
from .history import loop_past
from .linear import loop_readout, loop_sources
from .march import March
from .saturation import solve_saturated
from .scenario import Scenario, Trajectory


@dataclass(frozen=True)
class _Controller:
    """A controller with its anti-windup, in terms of what it reads and of its output before the sign.

    A correction is the excess of each input, and then for each of the `pairs` (input, error) that error if it is
    withheld from that input. It is added to the equations of the states by `to_state`, and to the output by
    `to_output`. The states were at `level` before the first run.
    """

    dynamics: Equations | None
    pairs: Array
    to_state: Array
    to_output: Array
    direction: Array
    level: Array


def simulate_bounded(plant: Equations, law: LinearLaw, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop under `u_bounds`."""
    bounds = read_bounds("u_bounds", scenario.request.u_bounds, plant.shape[1])
    earlier = _earlier_run(law, scenario)
    controller = _read_controller(law, scenario, earlier)
    own_law = replace(law, dynamics=controller.dynamics)
    around = _feedthrough_round_the_loop(law)
    loop, start, steps = close_loop(plant, own_law), scenario.start, len(scenario.inputs)
    readout = loop_readout(plant, loop)
    # At a bound the loop is open, so the plant carries the differences that it needs alone as well.
    alone = March(plant, Measurement(plant.C, plant.D), start)
    depths = lifting_depths(loop.operator, max(steps, LONG_RUN), readout)
    depths[loop.x] = np.maximum(depths[loop.x], alone.layout.lifting.depths[loop.x])
    lifting = Lifting(depths)
    past = Past.join(start.x, start.u, _controller_past(controller, law, earlier.record))
    saturation = _saturation(controller, law.sign, loop, lifting, bounds, around)
    runs = []
    # The bounds are on the controller's output with u_ref, and U comes on top as a load.
    for run in range(scenario.inputs.shape[2]):
        sources = loop_sources(plant, own_law, loop, scenario, scenario.feedforward[:, :, [run]])
        problem = Problem(loop.operator, sources, np.zeros(loop.operator.nrows), readout, [], past, steps, 1)
        problem = lifted_problem(problem, lifting, start.state)
        values, excess = solve_saturated(problem, saturation, scenario.inputs[:, :, run])
        if start.state is not None:
            values[0, loop.x, 0] = start.state
        outputs = values[:, loop.x] if plant.outputs_state else problem.outputs(values)
        runs.append((values, outputs, excess))
    values, outputs, excess = (np.concatenate(part, axis=2) for part in zip(*runs, strict=True))
    first = values[:, :, 0]
    asked = first[:, loop.u] - scenario.feedforward[:, :, 0] + excess[:, :, 0]
    errors = asked if law.dynamics is None else law.sign * first[:, loop.e]
    memory = earlier.then(np.hstack([errors, excess[:, :, 0]]))
    error, error_from_past = alone.forecast(plant, start, steps).at(steps)
    slopes = lifting.record(first, loop.x), lifting.record(first, loop.u)
    kept = memory if memory.level.any() else memory.record
    return Trajectory(values[:, loop.x], values[:, loop.u], outputs, slopes, kept, error, error_from_past)


def _earlier_run(law: LinearLaw, scenario: Scenario) -> Past:
    """Return what a later run goes on from: a row of errors and excesses for each step, after the first state."""
    request = scenario.request
    width = law.measurement.size + scenario.inputs.shape[1]
    if not isinstance(request.controller_state, ct.TimeResponseData):
        scenario.controller_past(law.has_memory, linear=False)
        return Past(np.zeros((0, width)), _first_state(law, scenario))
    kept = loop_past(request.controller_state).controller
    if isinstance(kept, np.ndarray) and kept.shape[1:] == (width,):
        return Past(kept, np.zeros(0))
    # The past of a run without bounds has a level for each column of its record, and that level is zero.
    if isinstance(kept, Past) and kept.level.any() and kept.record.shape[1] == width:
        return kept
    raise ValueError("controller_state is a response that was not simulated under a controller like this")


def _first_state(law: LinearLaw, scenario: Scenario) -> Array:
    state = scenario.controller_start(0 if law.dynamics is None else law.dynamics.nstates)
    if state.any() and not isinstance(scenario.request.controller, ct.StateSpace | ct.TransferFunction):
        raise ValueError("controller_state must be 0 or a response, for a fractional controller under u_bounds")
    return state


def _read_controller(law: LinearLaw, scenario: Scenario, earlier: Past) -> _Controller:
    given, inputs = scenario.request.controller, scenario.inputs.shape[1]
    if law.dynamics is None:
        no_pairs, no_direction = np.zeros((0, 2), dtype=int), np.zeros((inputs, 0))
        return _Controller(None, no_pairs, np.zeros((0, inputs)), np.zeros((inputs, inputs)), no_direction, np.zeros(0))
    if isinstance(given, ct.StateSpace | ct.TransferFunction):
        return _ordinary(state_space("controller", given, bool(earlier.level.any())), law.sign, earlier.level)
    return _fractional(law.dynamics)


def _ordinary(system: ct.StateSpace, sign: int, first_state: Array) -> _Controller:
    """Return a controller whose unknown at step k is its state at k + 1, which a correction at k moves at once."""
    own, remedy, to_own_state = with_anti_windup(system)
    size, outputs = len(own.B), len(own.D)
    if first_state.any() and first_state.size != system.nstates:
        raise ValueError("controller_state is a response that was not simulated under a controller like this")
    update = Operator.identity(size) - Operator.term(np.eye(size) + own.change, delay=1)
    dynamics = Equations(
        update, Operator.term(own.B), Operator.zero(size, 0), Operator.term(own.C, delay=1), Operator.term(own.D)
    )
    pairs = np.argwhere(remedy.withheld.any(axis=1))
    to_state = np.hstack([sign * remedy.tracking, -remedy.withheld[pairs[:, 0], :, pairs[:, 1]].T])
    level = to_own_state @ first_state if first_state.any() else np.zeros(size)
    return _Controller(dynamics, pairs, to_state, np.zeros((outputs, to_state.shape[1])), remedy.direction, level)


def _fractional(controller: Equations) -> _Controller:
    """Return the controller with its whole memory, less the integrals of the errors that were withheld."""
    integrals, (outputs, errors) = integrals_of(controller), controller.shape
    pairs = np.argwhere(integrals.gains)
    count, at = len(pairs), tuple(pairs.T)
    gains = np.eye(outputs)[:, pairs[:, 0]] * integrals.gains[at]
    withheld = Equations(
        Operator.term(np.eye(count), integrals.orders[at]),
        Operator.zero(count, errors),
        Operator.zero(count, 0),
        Operator.term(-gains),
        Operator.zero(outputs, errors),
    )
    dynamics = controller.plus(withheld)
    to_state = np.pad(np.eye(count), ((controller.nstates, 0), (outputs, 0)))
    # An error is withheld from the next step on, so its share in the present output is given back.
    to_output = np.pad(gains, ((0, 0), (outputs, 0)))
    return _Controller(dynamics, pairs, to_state, to_output, integrals.direction, np.zeros(dynamics.nstates))


def _controller_past(controller: _Controller, law: LinearLaw, rows: Array) -> Past:
    """Return the past of what the controller read and of its states, by running it over the earlier rows."""
    dynamics, size = controller.dynamics, controller.level.size
    if dynamics is None:
        return Past.zero(0)
    errors, excess = np.split(rows, [law.measurement.size], axis=1)
    read = Past.zero(errors.shape[1]).then(law.sign * errors)
    states = Past.zero(size).then(controller.level[None]) if controller.level.any() else Past.zero(size)
    if not (len(rows) and size):
        return Past.join(read, states)
    winding = excess * (errors @ controller.direction.T) > 0
    withheld = winding[:, controller.pairs[:, 0]] * read.record[:, controller.pairs[:, 1]]
    drives = (dynamics.B, read.record), (Operator.term(controller.to_state), np.hstack([excess, withheld]))
    sources = [Source(0, drive, signal[:, :, None], Past.zero(drive.ncolumns)) for drive, signal in drives]
    run = solve_checked(Problem(dynamics.A, sources, np.zeros(size), Operator.zero(0, size), [], states, len(rows), 1))
    values = run.values[:, :, 0]
    return Past.join(read, states.then(values[:, :size], run.lifting.record(values, slice(size))))


def _feedthrough_round_the_loop(law: LinearLaw) -> Array:
    """Return the gain with which each input acts on what the controller asks of it in the same step."""
    around = law.sign * law.measurement.on_input.leading()
    if law.dynamics is not None:
        around = law.dynamics.D.leading() @ around
    own = around.diagonal()
    if (around != np.diag(own)).any() or (own >= 1).any():
        raise ValueError("algebraic loop: under u_bounds, feedthrough round the loop must be diagonal and below 1")
    return own


def _saturation(
    controller: _Controller, sign: int, loop: Loop, lifting: Lifting, bounds: Array, around: Array
) -> Saturation:
    """Return where the bounds read the loop's unknowns, and where they correct its equations."""
    entries = np.zeros((loop.operator.nrows + lifting.extra, controller.to_state.shape[1]))
    entries[loop.u] = sign * controller.to_output - np.eye(*controller.to_output.shape)
    entries[loop.c] = controller.to_state
    return Saturation(bounds, loop.u, loop.e, entries, controller.pairs, sign * controller.direction, 1 - around)
