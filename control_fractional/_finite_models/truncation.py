"""The paper's v-approximation."""

import control as ct
import numpy as np

from .._equations.equations import Equations
from .._equations.named import FractionalSystem, require_discrete
from .._equations.window import kept_lags, lagged, polynomial, side_by_side
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import Array, inverse


def read_v(plant: FractionalSystem, v: object, per_step: int | None = None) -> int:
    """Return a memory length whose model fits in memory."""
    v = checks.integer("v", v)
    states = v * (per_step or plant.nstates + plant.ninputs)
    if states > checks.MAX_MODEL_STATES:
        raise ValueError(
            f"v = {v} gives a dense model with {states} states, above the limit of {checks.MAX_MODEL_STATES}; "
            "approximate() reaches long memory with few states"
        )
    checks.check_memory(f"v = {v}", 2 * states**2)
    return v


def _memory_for_delays(equations: Equations) -> dict[str, int]:
    operators = zip("ABGCD", equations.operators, kept_lags(0), strict=True)
    return {key: int(operator.delay.max(initial=0)) + 1 - kept for key, operator, kept in operators}


def shortest_memory(equations: Equations) -> int:
    """Return the smallest v whose window reaches every delayed term in x and u."""
    return max(needed for key, needed in _memory_for_delays(equations).items() if key != "G")


def truncated_equations(equations: Equations, v: int) -> Equations:
    """Return the v-approximation as equations in x."""
    pairs = zip(equations.operators, kept_lags(v), strict=True)
    A, B, G, C, D = (polynomial(operator.coefficients(count)) for operator, count in pairs)
    return Equations(A, B, G, C, D)


def _remembers(drive: Operator) -> bool:
    return bool(drive.order.any() or (drive.delay > 1).any())


def truncate(
    plant: FractionalSystem, v: int, disturbances: bool = False, window: bool = False, input_history: bool = True
) -> ct.StateSpace:
    """Build the v-approximation; `FractionalStateSpace.truncate` describes the options."""
    equations, n, m = require_discrete("sys", plant)._equations, plant.nstates, plant.ninputs
    keep_inputs = input_history or _remembers(equations.B) or not equations.D.is_static
    keep_disturbances = disturbances and _remembers(equations.G)
    widths = [n, m * keep_inputs, plant.ndisturbances * keep_disturbances]
    v = read_v(plant, v, sum(widths))
    _warn_of_losses(plant, v, disturbances, v * n if not keep_inputs and m else 0)

    A, B, G, C, D = (op.coefficients(count) for op, count in zip(equations.operators, kept_lags(v), strict=True))
    lead = inverse(A[0])
    starts = np.cumsum([0, *widths]) * v
    size, inputs = starts[-1], plant.input_labels + plant.disturbance_labels * disturbances
    transition, drive = np.zeros((size, size)), np.zeros((size, len(inputs)))
    for start, width, past in zip(starts, widths, (-A[1:], B[2:], G[2:]), strict=False):
        transition[:n, start : start + v * width] = lead @ side_by_side(past[:, :, :width])
        older = np.arange(start + width, start + v * width)
        transition[older, older - width] = 1.0
    drive[:n] = lead @ np.hstack([B[1], G[1]])[:, : len(inputs)]
    for start, width, column in zip(starts[1:3], widths[1:], (0, m), strict=True):
        drive[start : start + width, column : column + width] = np.eye(width)

    states = lagged(plant.state_labels, range(v))
    states += lagged(plant.input_labels[: widths[1]], range(1, v + 1))
    states += lagged(plant.disturbance_labels[: widths[2]], range(1, v + 1))
    output = np.eye(size) if window else np.zeros((plant.noutputs, size))
    feedthrough = np.zeros((len(output), len(inputs)))
    if not window:
        output[:, : starts[2]] = np.hstack([side_by_side(C), side_by_side(D[1:, :, : widths[1]])])
        feedthrough[:, :m] = D[0]
    outputs = states if window else plant.output_labels
    return finite_model(plant, f"v{v}", (transition, drive, output, feedthrough), states, inputs, outputs)


def finite_model(
    plant: FractionalSystem,
    tag: str,
    matrices: tuple[Array, ...],
    states: list[str],
    inputs: list[str],
    outputs: list[str],
) -> ct.StateSpace:
    """Return a `StateSpace` that is named after the plant and keeps every state."""
    if len(set(states)) < len(states) or len(set(inputs)) < len(inputs):
        raise ValueError("the plant's states, inputs and disturbances need distinct names to label a finite model")
    if not inputs and 1 in (len(states), len(outputs)):
        raise ValueError("a StateSpace with one state or output needs an input; pass disturbances=True")
    return ct.StateSpace(
        *matrices,
        plant.dt,
        name=f"{plant.name}${tag}",
        states=states,
        inputs=inputs,
        outputs=outputs,
        remove_useless_states=False,
    )


def _warn_of_losses(plant: FractionalSystem, v: int, disturbances: bool, short_width: int) -> None:
    for key, needed in _memory_for_delays(plant._equations).items():
        if needed > v and (key != "G" or disturbances):
            checks.warn(f"v = {v} drops a delayed term of {key} altogether; v = {needed} or more keeps it")
    full = plant.nstates + plant.ninputs
    if short_width > plant.nstates and short_width % full == 0:
        checks.warn(
            f"a gain for this model has width {short_width}, which controller= reads as a full window with "
            f"v = {short_width // full}; pass state_feedback(plant, K, model=model) instead"
        )
