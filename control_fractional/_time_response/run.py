"""Carry out a request: choose the times and the inputs, run the right engine, and wrap the result."""

from dataclasses import replace

import control as ct
import numpy as np

from .._equations.controllers import Law, LinearLaw, read_loop
from .._equations.named import FractionalSystem
from .._guarantees.feedthrough import warn_if_it_cannot_run
from .._support import checks
from .._support.arrays import Array
from .bounded import simulate_bounded
from .continuous import simulate_continuous, with_derivatives
from .free_times import choose_times
from .history import continuous_plant, has_mode_states
from .intersample import AnyTimes, any_times, at_points, with_sampled_responses
from .linear import simulate_linear
from .nonlinear import simulate_nonlinear
from .request import Request
from .result import FractionalResponse, wrap
from .scenario import Scenario, Trajectory, read_scenario
from .timegrid import TimeGrid, choose_grid, signal_count


def respond(request: Request) -> FractionalResponse:
    """Return the response of the true plant."""
    own_state = not isinstance(request.controller_state, ct.TimeResponseData) and np.any(request.controller_state)
    plant, law = read_loop("sysdata", request.sysdata, request.controller, request.sign, stock_states=bool(own_state))
    if request.kind in ("step", "impulse") and not plant.ninputs:
        raise ValueError(f"sysdata has no inputs, so it has no {request.kind} response")
    if request.u_bounds is not None and not isinstance(law, LinearLaw):
        raise ValueError("u_bounds is for a linear controller; give an MPC its own, and clip in a nonlinear one")
    if request.u_bounds is not None and not plant.dt:
        raise ValueError("u_bounds runs in steps, so controller must be digital: pass pid(..., dt=dt) or sample it")
    rows = _select("output_indices", request.output_indices, plant.output_labels)
    columns = _select("input_indices", request.input_indices, plant.input_labels)
    warn_if_it_cannot_run(plant, law)
    request = with_sampled_responses(request, plant.dt) if plant.dt else request

    def run(grid: TimeGrid) -> tuple[Scenario, Trajectory]:
        scenario = read_scenario(plant, request, grid, _inputs(plant, request, grid, columns))
        if plant.dt and np.any(scenario.derivatives):
            pushed, scenario = with_derivatives(request.sysdata, plant.dt, scenario)
            return scenario, _simulate(pushed, law, scenario)
        return scenario, _simulate(plant, law, scenario)

    choose = choose_grid if plant.dt else choose_times
    grid = any_times(plant, request) or choose(plant, request, lambda grid: run(grid)[1].outputs)
    scenario, result = run(grid)
    if isinstance(grid, AnyTimes):
        response = wrap(plant, *at_points(plant, scenario, result, grid), rows, columns)
    elif request.sysdata.dt == 0 and has_mode_states(plant):
        own = result.states[:, : continuous_plant(plant).nstates]
        response = wrap(plant, scenario, replace(result, states=own), rows, columns)
    else:
        return wrap(plant, scenario, result, rows, columns)
    # A later run goes on from every sample of every state. Rounding and overflow have been reported once.
    reported = replace(result, error=0.0, error_from_past=0.0, surely_finite=True)
    response._sampled = wrap(plant, replace(scenario, grid=TimeGrid(grid.times)), reported, rows, columns)
    return response


@np.errstate(over="ignore", invalid="ignore")
def _simulate(plant: FractionalSystem, law: Law | None, scenario: Scenario) -> Trajectory:
    if law is None or (isinstance(law, LinearLaw) and scenario.request.u_bounds is None):
        return (simulate_linear if plant.dt else simulate_continuous)(plant._equations, law, scenario)
    if isinstance(law, LinearLaw):
        return simulate_bounded(plant._equations, law, scenario)
    return simulate_nonlinear(plant, law, scenario)


def _select(name: str, index: object, labels: list[str]) -> slice:
    """Return the slice of one signal, given by position or name, or of all."""
    if index is None:
        return slice(None)
    if isinstance(index, list | tuple) and len(index) == 1:
        index = index[0]
    if isinstance(index, str) and index not in labels:
        raise ValueError(f"{name} must be one of {labels}, got {index!r}")
    position = labels.index(index) if isinstance(index, str) else checks.integer(name, index, 0, len(labels) - 1)
    return slice(position, position + 1)


def _inputs(plant: FractionalSystem, request: Request, grid: TimeGrid, columns: slice) -> Array:
    """Return U as (time, channels, runs). A step or an impulse has a run for each input."""
    if request.kind in ("forced", "initial"):
        given = 0.0 if request.inputs is None else request.inputs
        return grid.read("inputs (U)", given, plant.ninputs, request.transpose)[:, :, None]
    directions = np.eye(plant.ninputs)[:, columns]
    checks.check_size("timepts (T)", grid.steps, signal_count(plant) * directions.shape[1])
    inputs = np.zeros((grid.steps, *directions.shape))
    # A continuous impulse is the derivative of a step, which the engine takes.
    if request.kind == "step" or plant.dt == 0:
        inputs[:] = directions
    else:
        inputs[0] = directions / plant.dt
    return inputs
