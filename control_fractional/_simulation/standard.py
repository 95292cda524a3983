"""Step, impulse and initial responses: their inputs, default length and traces."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._model.system import FractionalSystem
from .._model.transfer import integrates, slowest_feature
from .result import FractionalResponse
from .run import LOOP_KEYWORDS, finish, read_scenario, simulate, single_response
from .scenario import Scenario, Trajectory
from .timegrid import TimeGrid, even_grid, grid_until, read_grid, signal_count

_LONGEST_DEFAULT = 2**17


def standard_response(
    kind: str,
    plant: FractionalSystem,
    loop: dict[str, Any],
    *,
    timepts: Any,
    timepts_num: Any,
    output_indices: Any,
    transpose: bool,
    return_states: bool | None,
    squeeze: bool | None,
    initial_state: Any = None,
    input_indices: Any = None,
) -> FractionalResponse:
    """Return the 'step', 'impulse' or 'initial' response."""
    checks.reject_unknown({key: None for key in loop if key not in LOOP_KEYWORDS})
    if kind != "initial" and not plant.ninputs:
        raise ValueError(f"sysdata has no inputs, so it has no {kind} response")
    rows = _select("output_indices", output_indices, plant.output_labels)
    columns = _select("input_indices", input_indices, plant.input_labels)

    def run(grid: TimeGrid) -> tuple[Scenario, Trajectory]:
        inputs = _test_input(kind, plant, grid.steps, columns)
        scenario = read_scenario(plant, grid, inputs, initial_state, transpose, loop)
        return scenario, simulate(plant, scenario, loop.get("controller"), loop.get("sign", -1))

    open_loop = loop.get("controller") is None
    scenario, result = run(_grid(plant, timepts, timepts_num, open_loop, lambda grid: run(grid)[1].outputs))
    options: dict[str, Any] = {"return_x": bool(return_states), "squeeze": squeeze}
    if kind == "initial":
        if open_loop:
            options |= {"inputs": None, "input_labels": None}
        if output_indices is not None and (open_loop or plant.ninputs == 1):
            options["issiso"] = True
        return single_response(plant, scenario, result, kind, rows=rows, **options)
    # Under feedback every input moves, so all are reported.
    shown = columns if open_loop else slice(None)
    signals = result.outputs[:, rows], result.states, result.inputs[:, shown]
    response = FractionalResponse(
        scenario.grid.points,
        *(signal[:: scenario.grid.stride].transpose(1, 2, 0) for signal in signals),
        issiso=len(plant.output_labels[rows]) == len(plant.input_labels[shown]) == 1,
        output_labels=plant.output_labels[rows],
        input_labels=plant.input_labels[shown],
        state_labels=plant.state_labels,
        trace_labels=[f"From {label}" for label in plant.input_labels[columns]],
        trace_types=[kind] * result.inputs.shape[2],
        title=f"{kind.capitalize()} response for {plant.name}",
        sysname=plant.name,
        plot_inputs=False,
        transpose=transpose,
        params=scenario.params,
        **options,
    )
    finish(response, scenario, result, slice(None, None, scenario.grid.stride), rows)
    return response


def _select(name: str, index: Any, labels: list[str]) -> slice:
    """Return the slice of one signal, given by position or name, or of all."""
    if index is None:
        return slice(None)
    if isinstance(index, list | tuple) and len(index) == 1:
        index = index[0]
    if isinstance(index, str) and index not in labels:
        raise ValueError(f"{name} must be one of {labels}, got {index!r}")
    position = labels.index(index) if isinstance(index, str) else checks.integer(name, index, 0, len(labels) - 1)
    return slice(position, position + 1)


def _test_input(kind: str, plant: FractionalSystem, steps: int, columns: slice) -> Array:
    if kind == "initial":
        return np.zeros((steps, plant.ninputs, 1))
    directions = np.eye(plant.ninputs)[:, columns]
    checks.check_size("timepts (T)", steps, signal_count(plant) * directions.shape[1])
    inputs = np.zeros((steps, *directions.shape))
    if kind == "step":
        inputs[:] = directions
    else:
        inputs[0] = directions / plant.dt
    return inputs


def _grid(
    plant: FractionalSystem, timepts: Any, count: Any, open_loop: bool, outputs_on: Callable[[TimeGrid], Array]
) -> TimeGrid:
    if timepts is not None:
        is_final = not isinstance(timepts, range) and np.size(timepts) == 1
        return grid_until(plant, timepts) if is_final else read_grid(plant, timepts)
    if count is not None:
        return even_grid(plant, checks.integer("timepts_num", count))
    steps, longest = 32 + 4 * plant._equations.total_delay, _LONGEST_DEFAULT
    if open_loop and integrates(plant._equations):
        longest = min(longest, int(1 / slowest_feature(plant._equations, bend=0.1)))
    while steps < longest and not _has_shown_its_shape(outputs_on(even_grid(plant, steps + 1))):
        steps = min(2 * steps, longest)
    return even_grid(plant, steps + 1)


def _has_shown_its_shape(outputs: Array) -> bool:
    """Tell whether a response has nearly settled, or is plainly growing exponentially."""
    half = len(outputs) // 2
    with np.errstate(all="ignore"):
        if not np.abs(outputs).max() <= 1e3 * np.abs(outputs[:half]).max():
            return bool(outputs[:half].any())
        return bool((np.ptp(outputs[half:], axis=0) <= 0.03 * np.ptp(outputs, axis=0)).all())
