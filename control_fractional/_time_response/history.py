"""What happened before the first time point."""

from dataclasses import dataclass

import control as ct
import numpy as np

from .._equations.equations import Equations
from .._equations.named import FractionalSystem
from .._operator.solving.memory import Past
from .._sampling.hold import outputs_with_memory
from .._support import checks
from .._support.arrays import TOLERATED_ERROR, Array

# Differences that disagree with their record by more than this share belong to a record that was edited since.
_STALE = 1e-9
SAME_TIME = 1e-3  # times that differ by less than this share of a step are one sample


@dataclass(frozen=True)
class LoopPast:
    """What a controller knows beyond the plant's past.

    `controller` is a linear controller's readings and states, or a nonlinear
    one's next state. The others are the set-point and the noise on the
    states, which a gain on a window reads at earlier steps too.
    """

    controller: Past | Array | None = None
    setpoint: Past | None = None
    noise: Past | None = None


@dataclass(frozen=True)
class Start:
    """The past of x, u, w and the loop, and x(0) unless that is to follow from them."""

    x: Past
    u: Past
    w: Past
    state: Array | None
    loop: LoopPast = LoopPast()


def read_start(plant: FractionalSystem, initial_state: object, history: object, transpose: bool = False) -> Start:
    """Interpret `initial_state` and `history` as `forced_response` documents them."""
    sizes = plant.nstates, plant.ninputs, plant.ndisturbances
    state = None if initial_state is None else _read_state(plant, initial_state)
    x, u, w = (Past.zero(size) for size in sizes)
    if isinstance(history, str) and history != "rest":
        raise ValueError(f"history must be 'rest', a record or a response, got {history!r}")
    if history is None or isinstance(history, str):
        if state is None or not (history or plant.sampling_error):
            return Start(x, u, w, state)
        return Start(Past(x.record, state), u, _holding(plant, state) if plant.sampling_error else w, state)
    if plant.dt == 0:
        raise ValueError("history can only be 'rest' for a continuous plant; simulate in one run, or use .sample(dt)")
    if isinstance(history, ct.TimeResponseData):
        return Start(*_pasts_of_response(plant, at_the_samples(history)), state, loop_past(history))
    records = history if isinstance(history, tuple) else (history,)
    if not 1 <= len(records) <= 3:
        raise ValueError("history must be past states X, or a tuple (X, U) or (X, U, W)")
    pasts = [x, u, w]
    for index, record in enumerate(records):
        name = f"history ({('states', 'inputs', 'disturbances')[index]})"
        length = len(pasts[0].record) if index else None
        if record is not None:
            samples = checks.signal(name, record, sizes[index], length, transpose=transpose)
            pasts[index] = pasts[index].then(samples)
    return Start(pasts[0], pasts[1], pasts[2], state)


def continuous_plant(plant: FractionalSystem) -> Equations:
    """Return the continuous equations of a plant that is behind a hold. Any other plant has only its own."""
    is_held = plant._origin is not None and plant._origin[1] == "zoh"
    return plant._origin[0]._equations if plant._origin and is_held else plant._equations


def has_mode_states(plant: FractionalSystem) -> bool:
    """Tell whether sampling has given the plant's fast modes states of their own."""
    continuous = continuous_plant(plant)
    return bool(plant.nstates > continuous.nstates + outputs_with_memory(continuous).size)


def _read_state(plant: FractionalSystem, given: object) -> Array:
    """Return x(0). The states that sampling has added may be left out, and then follow from the plant's rest."""
    name, continuous = "initial_state (X0)", continuous_plant(plant)
    if continuous.nstates == plant.nstates or checks.real_array(name, given).size == plant.nstates:
        return checks.vector(name, given, plant.nstates)
    state, C = checks.vector(name, given, continuous.nstates), continuous.C
    state = np.append(state, C.combine(C.order == 0)[outputs_with_memory(continuous)] @ state)
    return np.pad(state, (0, plant.nstates - state.size))


def _holding(plant: FractionalSystem, state: Array) -> Past:
    """Return the constant w that has held a sampled plant at `state`. Its release at time 0 is Caputo's start."""
    A, G = (part.combine(part.order == 0) for part in (plant._equations.A, plant._equations.G))
    continuous = continuous_plant(plant)
    n, modes = continuous.nstates, continuous.nstates + outputs_with_memory(continuous).size
    # Only the plant's own states need holding, not those of its fast modes.
    state = np.where(np.arange(state.size) < modes, state, 0.0)
    level = plant._equations.holding(state)
    # A mode that the hold folds onto z = 1 lets an equation rest under any w, so there the continuous one decides.
    at_rest = continuous.A.combine(continuous.A.order == 0)
    if (at_rest.any(axis=1) & ~A[:n].any(axis=1)).any():
        level = continuous.holding(state[:n])
    remembers = (plant._equations.A.order + plant._equations.A.delay > 1).any() or plant._equations.A.fractional.any()
    if remembers and (np.abs(G @ level - A @ state) > TOLERATED_ERROR * np.abs(A) @ np.abs(state)).any():
        checks.warn(
            "no constant disturbance holds this plant at initial_state, so its start is right only to first order in "
            "dt; give the continuous plant a disturbance for each state, as the default G does"
        )
    return Past(np.zeros((0, level.size)), level)


def _pasts_of_response(plant: FractionalSystem, response: ct.TimeResponseData) -> tuple[Past, Past, Past]:
    """Return the past that an earlier run leaves behind, including that run's own past."""
    states, inputs = response_signals("history", plant, response)
    if states.shape[1] != plant.nstates:
        raise ValueError(f"history has {states.shape[1]} states, but the plant has {plant.nstates}")
    before = getattr(response, "_start", None) or read_start(plant, None, None)
    w = getattr(response, "_disturbances", None)
    w = np.zeros((len(states), before.w.level.size)) if w is None else w
    if w.shape[1] != plant.ndisturbances:
        raise ValueError(f"history has {w.shape[1]} disturbances, but the plant has {plant.ndisturbances}")
    x_slopes, u_slopes = getattr(response, "_slopes", (None, None))
    return _extended(before.x, states, x_slopes), _extended(before.u, inputs, u_slopes), before.w.then(w)


def _extended(past: Past, samples: Array, slopes: Array | None) -> Past:
    if slopes is not None and len(slopes) == len(samples):
        misfit = np.abs(np.diff(samples, axis=0) - slopes[1:, :, 0]) > _STALE * np.abs(samples).max(axis=0)
        return past.then(samples, None if misfit.any() else slopes)
    return past.then(samples)


def at_the_samples(response: ct.TimeResponseData) -> ct.TimeResponseData:
    """Return the run of the held plant from which a response at other times was made, or else the response itself."""
    sampled = getattr(response, "_sampled", None)
    return response if sampled is None else sampled


def loop_past(response: ct.TimeResponseData) -> LoopPast:
    """Return what the controller of an earlier run knew at its end."""
    return getattr(at_the_samples(response), "_loop", LoopPast())


def response_signals(name: str, plant: FractionalSystem, response: ct.TimeResponseData) -> tuple[Array, Array]:
    """Return the states and inputs, as (time, channels), of a response with one sample per plant step."""
    if response.x is None or response.ntraces > 1:
        raise ValueError(f"{name} must be a response with states and a single trace")
    count = len(response.t)
    skips = plant.dt is not True and count > 1 and abs((response.t[1] - response.t[0]) / plant.dt - 1) > SAME_TIME
    if skips:
        raise ValueError(f"{name} must have one sample per dt = {plant.dt:g}; simulate it with interpolate=True")
    applied = getattr(response, "_applied", None) if response.u is None else response.u
    inputs = np.zeros((plant.ninputs, count)) if applied is None else checks.real_array(name, applied)
    if inputs.size != plant.ninputs * count:
        raise ValueError(f"{name} has {inputs.size // count} input(s), but the plant has {plant.ninputs}")
    states = checks.real_array(name, response.x)
    return states.reshape(-1, count).T, inputs.reshape(plant.ninputs, count).T
