"""Run a scenario with the right engine, and wrap the result."""

from typing import Any

import control as ct
import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._model.controllers import is_linear, linear_law
from .._model.system import FractionalSystem
from .history import read_start
from .linear import simulate_linear
from .march import report_rounding
from .nonlinear import simulate_nonlinear
from .result import FractionalResponse
from .scenario import Scenario, Trajectory, read_reference
from .timegrid import TimeGrid

LOOP_KEYWORDS = ("controller", "sign", "disturbance", "reference", "noise", "history", "controller_state", "params")


def read_scenario(
    plant: FractionalSystem, grid: TimeGrid, inputs: Any, initial_state: Any, transpose: bool, loop: dict[str, Any]
) -> Scenario:
    """Check the signals among the `LOOP_KEYWORDS`."""
    disturbance, reference = loop.get("disturbance"), loop.get("reference")
    for name in ("noise", "controller_state"):
        if loop.get(name) is not None and loop.get("controller") is None:
            raise ValueError(f"{name} acts through the controller, but none is given")
    if disturbance is not None:
        if not plant.ndisturbances:
            raise ValueError("disturbance is given, but the system has no disturbance channel G")
        disturbance = grid.read("disturbance", disturbance, plant.ndisturbances, transpose)
    start = read_start(plant, initial_state, loop.get("history"), transpose)
    if reference is not None:
        reference = read_reference(plant, reference, grid, start, transpose)
        if reference.is_setpoint and loop.get("controller") is None:
            raise ValueError("reference is a set-point, which needs a controller to act on it")
    noise, state, params = loop.get("noise"), loop.get("controller_state"), loop.get("params")
    return Scenario(grid, inputs, start, disturbance, reference, noise, state, params, transpose)


def simulate(plant: FractionalSystem, scenario: Scenario, controller: Any, sign: Any) -> Trajectory:
    """Return the trajectory of the true plant. Overflow is left for `finish` to report."""
    with np.errstate(over="ignore", invalid="ignore"):
        if controller is not None and not is_linear(controller):
            return simulate_nonlinear(plant, controller, sign, scenario)
        given = not isinstance(scenario.controller_state, ct.TimeResponseData) and np.any(scenario.controller_state)
        law = None if controller is None else linear_law(plant, controller, sign, stock_states=bool(given))
        return simulate_linear(plant._equations, law, scenario)


def _report_overflow(response: FractionalResponse) -> None:
    """Warn of an overflow, and leave nothing but NaN from there on in that trace."""
    if np.isfinite(response.x).all() and np.isfinite(response.y).all():
        return
    lost = np.logical_or.accumulate(~(np.isfinite(response.x).all(0) & np.isfinite(response.y).all(0)), axis=-1)
    response.x[:, lost] = response.y[:, lost] = np.nan
    response.success = False
    when = response.t[np.argwhere(lost)[:, -1].min()]
    response.message = f"the response diverges and overflows at t = {when:g}; it is NaN from there on"
    checks.warn(response.message, RuntimeWarning)


def single_response(
    plant: FractionalSystem, scenario: Scenario, result: Trajectory, kind: str, every_step: bool = False, **options: Any
) -> FractionalResponse:
    """Wrap a trajectory with one run. `options` override what goes to `TimeResponseData`."""
    grid = scenario.grid
    kept = slice(None, None, 1 if every_step else grid.stride)
    rows = options.pop("rows", slice(None))
    settings = {
        "inputs": result.inputs[kept, :, 0].T if plant.ninputs else None,
        "input_labels": plant.input_labels or None,
        "output_labels": plant.output_labels[rows],
        "issiso": plant.noutputs == 1 and plant.ninputs <= 1,
    } | options
    response = FractionalResponse(
        grid.times if every_step else grid.points,
        result.outputs[kept, rows, 0].T,
        result.states[kept, :, 0].T,
        state_labels=plant.state_labels,
        sysname=plant.name,
        title=f"{kind.capitalize()} response for {plant.name}",
        trace_types=[kind],
        transpose=scenario.transpose,
        params=scenario.params,
        **settings,
    )
    if response.u is None:
        response._applied = result.inputs[kept, :, 0].T.copy()
    finish(response, scenario, result, kept, rows)
    return response


def finish(response: FractionalResponse, scenario: Scenario, result: Trajectory, kept: slice, rows: slice) -> None:
    """Give a response the past and the reference it was simulated with, and report rounding and overflow."""
    reference = scenario.reference

    def like(signal: Array) -> Array:
        return np.array(signal.T[:, None] if response.ntraces else signal.T)

    response._start, response._slopes, response._loop = scenario.start, result.slopes, scenario.loop_after(result)
    if scenario.disturbances is not None:
        response._disturbances = np.array(scenario.disturbances[kept])
    if reference is not None:
        response._reference_outputs = like(reference.outputs[kept, rows])
        response._reference_states = None if reference.states is None else like(reference.states[kept])
    report_rounding(result.error, result.error_from_past)
    if not result.surely_finite:
        _report_overflow(response)
