"""The four time responses, with python-control's arguments."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._core.progress import long_job
from .._model.system import FractionalSystem, require_plant
from .result import FractionalResponse
from .run import read_scenario, simulate, single_response
from .standard import standard_response
from .timegrid import even_grid, read_grid

_ALIASES = {
    "timepts": ("T",),
    "inputs": ("U",),
    "initial_state": ("X0", "x0"),
    "return_states": ("return_x",),
    "input_indices": ("input",),
    "output_indices": ("output",),
    "timepts_num": ("T_num",),
}


def _resolve(keywords: dict[str, Any], **given: Any) -> dict[str, Any]:
    """Take python-control's short names out of `keywords`, and return `given` completed by them."""
    for name in given.keys() & _ALIASES.keys():
        for alias in keywords.keys() & set(_ALIASES[name]):
            if given[name] is not None:
                raise TypeError(f"give {name} or its alias {alias}, not both")
            given[name] = keywords.pop(alias)
    return given


def _for_each(sysdata: Any, controller: Any, respond: Callable[[FractionalSystem], FractionalResponse]) -> Any:
    if isinstance(sysdata, list | tuple):
        return ct.TimeResponseList([respond(require_plant("sysdata", system, controller)) for system in sysdata])
    return respond(require_plant("sysdata", sysdata, controller))


@long_job
def forced_response(
    sysdata: Any,
    timepts: Any = None,
    inputs: Any = None,
    initial_state: Any = None,
    transpose: bool = False,
    *,
    controller: Any = None,
    disturbance: Any = None,
    reference: Any = None,
    history: Any = None,
    noise: Any = None,
    sign: int = -1,
    controller_state: Any = None,
    params: dict[str, Any] | None = None,
    interpolate: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Simulate the true, infinite-memory plant, in open or closed loop.

    The input that is applied is ::

        u = U + u_ref + sign * controller(measurement + noise - reference)

    Signals have shape (channels, time). A scalar or one value per channel is
    held constant, and a function of time is sampled.

    Parameters
    ----------
    sysdata : FractionalStateSpace or list of them
        The plant.
    timepts (or T) : array_like, optional
        Evenly spaced times, one or several `dt` apart. Signals are interpolated
        linearly between them. By default, one step per sample of the signals.
    inputs (or U) : array_like, optional
        The input, added to the controller's. Default 0.
    initial_state (or X0) : array_like, optional
        x(0). By default it follows from `history`, so it is 0 without one.
    transpose : bool
        Whether signals, given and returned, are (time, channels).
    controller : array_like, LTI system, NonlinearIOSystem, MPC or callable, optional
        A gain reads the window of `FractionalStateSpace.truncate`, or x if its
        width is the number of states. A system reads y, or those states or
        window samples whose names its inputs carry. A callable is ``f(t, y)``
        or ``f(y)``.
    disturbance : array_like, optional
        The disturbance w.
    reference : array_like or TimeResponseData, optional
        A set-point for y; or a response of the plant or of a finite model of
        it, whose input is then fed forward as u_ref.
    history : 'rest', array_like, tuple or TimeResponseData, optional
        The past. By default all signals are zero before the first time.
        'rest' holds x at `initial_state` for ever before it (the Caputo start).
        A record X, (X, U) or (X, U, W), or an earlier response, ends one step
        before the first time.
    noise : array_like, optional
        Measurement noise on the outputs or states that the controller reads.
        The outputs returned are free of it.
    sign : -1 or +1
        +1 for a controller whose output is u itself.
    controller_state : array_like, optional
        The initial state of a controller system. Default 0.
    params : dict, optional
        Parameters for a nonlinear controller system.
    interpolate : bool
        Whether to return every plant step when `timepts` skips some.
    return_states (or return_x) : bool, optional
        Whether unpacking the result gives the states too.
    squeeze : bool, optional
        As in `control.forced_response`.

    Returns
    -------
    FractionalResponse
        `states` is x, `outputs` is y and `inputs` is the u that was applied.

    Warns
    -----
    RuntimeWarning
        If the response overflows. Earlier samples are unaffected.

    Examples
    --------
    >>> plant = cf.paper.example_plant()
    >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
    >>> response = cf.forced_response(plant, range(1001), X0=[1, 1], controller=K)
    >>> print("{:.4e} {:.4e}".format(*response.states[:, 1000]))
    -7.6799e-08 2.1666e-08
    """
    given = _resolve(kwargs, timepts=timepts, inputs=inputs, initial_state=initial_state, return_states=return_states)
    checks.reject_unknown(kwargs)
    loop = {
        "controller": controller,
        "disturbance": disturbance,
        "reference": reference,
        "history": history,
        "noise": noise,
        "controller_state": controller_state,
        "params": params,
    }
    return_x = (
        ct.config.defaults["forced_response.return_x"] if given["return_states"] is None else given["return_states"]
    )

    def respond(plant: FractionalSystem) -> FractionalResponse:
        times, U = given["timepts"], 0.0 if given["inputs"] is None else given["inputs"]
        if times is None and isinstance(reference, ct.TimeResponseData):
            times = reference.t
        grid = (
            even_grid(plant, _length(transpose, U, disturbance, reference, noise))
            if times is None
            else read_grid(plant, times)
        )
        signal: Array = grid.read("inputs (U)", U, plant.ninputs, transpose)[:, :, None]
        scenario = read_scenario(plant, grid, signal, given["initial_state"], transpose, loop)
        result = simulate(plant, scenario, controller, sign)
        return single_response(plant, scenario, result, "forced", interpolate, return_x=return_x, squeeze=squeeze)

    return _for_each(sysdata, controller, respond)


def _length(transpose: bool, *signals: Any) -> int:
    for signal in signals:
        if shape := np.shape(signal):
            return int(shape[0 if transpose or hasattr(signal, "columns") else -1])
    raise ValueError("timepts (T) is needed when no signal tells the length of the simulation")


def _standard(kind: str, sysdata: Any, keywords: dict[str, Any], **given: Any) -> Any:
    options = _resolve(keywords, **given)
    return _for_each(
        sysdata, keywords.get("controller"), lambda plant: standard_response(kind, plant, keywords, **options)
    )


@long_job
def step_response(
    sysdata: Any,
    timepts: Any = None,
    initial_state: Any = None,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Return the true plant's response to a unit step on each input.

    Parameters
    ----------
    sysdata : FractionalStateSpace or list of them
        The plant.
    timepts (or T) : array_like or float, optional
        The times, or the final time. By default the run is lengthened until
        the response has nearly settled, up to 131,072 steps.
    initial_state (or X0) : array_like, optional
        x(0).
    input_indices, output_indices (or input, output) : int or str, optional
        The one input to step and the one output to return.
    timepts_num (or T_num) : int, optional
        The number of steps, if `timepts` is not given.
    transpose, return_states, squeeze
        As in `control.step_response`.
    **kwargs
        `controller`, `history`, `disturbance` and the other keywords with
        which `forced_response` describes a loop.

    Returns
    -------
    FractionalResponse
        With one trace per input.

    Examples
    --------
    >>> t, y = cf.step_response(cf.fss(-0.2, 1, alpha=0.5), 3)
    >>> print(y)
    [0.    1.    1.3   1.515]
    """
    return _standard(
        "step",
        sysdata,
        kwargs,
        timepts=timepts,
        initial_state=initial_state,
        input_indices=input_indices,
        output_indices=output_indices,
        timepts_num=timepts_num,
        transpose=transpose,
        return_states=return_states,
        squeeze=squeeze,
    )


@long_job
def impulse_response(
    sysdata: Any,
    timepts: Any = None,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Return the true plant's response to a pulse of height 1/dt on each input.

    The arguments are those of `step_response`, without an initial state.

    Examples
    --------
    >>> t, y = cf.impulse_response(cf.fss(-0.2, 1, alpha=0.5), 3)
    >>> print(y)
    [0.    1.    0.3   0.215]
    """
    return _standard(
        "impulse",
        sysdata,
        kwargs,
        timepts=timepts,
        input_indices=input_indices,
        output_indices=output_indices,
        timepts_num=timepts_num,
        transpose=transpose,
        return_states=return_states,
        squeeze=squeeze,
    )


@long_job
def initial_response(
    sysdata: Any,
    timepts: Any = None,
    initial_state: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    *,
    transpose: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    **kwargs: Any,
) -> Any:
    """Return the true plant's response to an initial state.

    The arguments are those of `step_response`. The state is zero before the
    first time; pass ``history='rest'`` for a plant that has been resting at
    `initial_state`, as the Caputo derivative assumes.

    Examples
    --------
    >>> plant = cf.fss(-0.2, 1, alpha=0.5)
    >>> print(cf.initial_response(plant, 2, 1.0).outputs)
    [1.    0.3   0.215]
    >>> print(cf.initial_response(plant, 2, 1.0, history="rest").outputs)
    [1.   0.8  0.74]
    """
    return _standard(
        "initial",
        sysdata,
        kwargs,
        timepts=timepts,
        initial_state=initial_state,
        output_indices=output_indices,
        timepts_num=timepts_num,
        transpose=transpose,
        return_states=return_states,
        squeeze=squeeze,
    )
