"""Simulate a plant, alone or under a linear controller, with one call of the block solver."""

import numpy as np

from .. import _checks as checks
from .._core.arrays import EPS, Array
from .._core.lifting import probe_points
from .._core.memory import Past
from .._core.operator import Operator
from .._core.solve import apply, first_sample, solve, with_readout
from .._model.controllers import LinearLaw
from .._model.equations import Equations
from .._model.loop import Loop, close_loop
from .history import Start
from .scenario import Scenario, Trajectory


def simulate_linear(plant: Equations, law: LinearLaw | None, scenario: Scenario) -> Trajectory:
    """Return the trajectory of the loop."""
    loop, start = close_loop(plant, law), scenario.start
    operator, forcing = loop.operator, _forcing(plant, law, loop, scenario)
    size = operator.nrows
    pasts = [start.x] if law is None else [start.x, start.u, Past.zero(size - loop.u.stop)]
    solve_outputs = bool((plant.C.order > 1).any())
    if solve_outputs:
        outputs = plant.shape[0]
        operator = with_readout(operator, plant.C)
        forcing = np.pad(forcing, ((0, 0), (0, outputs), (0, 0)))
        pasts.append(Past.zero(outputs))
    solution = _solve_from(operator, forcing, Past.join(*pasts), start)
    states = solution[:, loop.x]
    inputs = scenario.feedforward if law is None else solution[:, loop.u]
    if plant.outputs_state:
        return Trajectory(states, inputs, states)
    from_states = solution[:, size:] if solve_outputs else apply(plant.C, states, start.x)
    return Trajectory(states, inputs, apply(plant.D, inputs, start.u, onto=from_states))


def _forcing(plant: Equations, law: LinearLaw | None, loop: Loop, scenario: Scenario) -> Array:
    inputs, start = scenario.feedforward, scenario.start
    forcing = np.zeros((len(inputs), loop.operator.nrows, inputs.shape[2]))
    if scenario.disturbances is not None:
        apply(plant.G, scenario.disturbances[:, :, None], start.w, onto=forcing[:, loop.x, :1])
    elif start.w.record.any():
        apply(plant.G, np.zeros((len(inputs), plant.G.ncolumns, 1)), start.w, onto=forcing[:, loop.x, :1])
    forcing[:, loop.x, 1:] = forcing[:, loop.x, :1]
    if law is None:
        return apply(plant.B, inputs, start.u, onto=forcing)
    forcing[:, loop.u] = inputs
    offset = scenario.offset(law.measurement)
    if offset is not None and law.dynamics is None:
        forcing[:, loop.u] += law.sign * offset[:, :, None]
    elif offset is not None:
        forcing[:, loop.e] = offset[:, :, None]
    state = scenario.controller_start(loop.c.stop - loop.c.start)
    if law.dynamics is not None:
        forcing[:1, loop.c] = (law.dynamics.A.leading() @ state)[:, None]
    return forcing


def _solve_from(operator: Operator, forcing: Array, past: Past, start: Start) -> Array:
    """Solve, with x(0) prescribed if the start gives it. Without a past, an impulse does that."""
    if start.state is None:
        return solve(operator, forcing, past)
    if not (past.record.any() or past.level.any()):
        n = start.state.size
        forcing[0, :n] = (operator.leading()[:n, :n] @ start.state)[:, None]
        solution = solve(operator, forcing)
        solution[0, :n] = start.state[:, None]
        return solution
    runs = []
    for run in range(forcing.shape[2]):
        first = first_sample(operator, forcing[0, :, run], past, start.state)[None]
        runs.append(
            np.concatenate([first[:, :, None], solve(operator, forcing[1:, :, run : run + 1], past.then(first))])
        )
    return np.concatenate(runs, axis=2)


def warn_of_cancellation(plant: Equations, steps: int) -> None:
    """Warn if high-order differences of the input lose most digits, which lifting cannot prevent."""
    high = plant.B.channels(plant.B.order > 2)
    if not high.source.size:
        return
    points = probe_points(steps)
    inverses = np.linalg.pinv(plant.A.evaluate(*points))
    rounding = (np.abs(inverses) @ high.absolute().combine(2**high.order)).max()
    error = EPS * rounding / np.abs(inverses @ plant.B.evaluate(*points)).max()
    if error > 1e-6:
        checks.warn(
            f"rounding may reach {error:.0e} of the response: a difference of order {high.order.max():g} of the "
            "input cancels at this sampling time; use a larger dt, or move that term from B to C",
            RuntimeWarning,
        )
