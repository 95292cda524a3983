"""The four time responses, with python-control's arguments."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, Unpack, cast, overload

import control as ct
from numpy.typing import ArrayLike

from .._equations.arguments import Bounds, Controller, History, Sign, Signal
from .._equations.named import FractionalSystem
from .._support.arrays import Array
from .._support.progress import long_job
from .request import Aliases, Request
from .result import FractionalResponse
from .run import respond

_P = ParamSpec("_P")


class _Response(Protocol[_P]):
    """A function of one system or of a list of them, and a method of a system."""

    @overload
    def __call__(self, sysdata: FractionalSystem, *args: _P.args, **kwargs: _P.kwargs) -> FractionalResponse: ...
    @overload
    def __call__(self, sysdata: Sequence[ct.LTI], *args: _P.args, **kwargs: _P.kwargs) -> ct.TimeResponseList: ...
    @overload
    def __call__(self, sysdata: ct.LTI, *args: _P.args, **kwargs: _P.kwargs) -> FractionalResponse: ...
    def __get__(self, system: object, owner: type) -> Callable[_P, FractionalResponse]: ...


def _for_each(function: Callable[Concatenate[ct.LTI, _P], FractionalResponse]) -> _Response[_P]:
    @wraps(function)
    def for_each(sysdata: Any, *args: _P.args, **kwargs: _P.kwargs) -> object:
        if isinstance(sysdata, list | tuple):
            return ct.TimeResponseList([function(system, *args, **kwargs) for system in sysdata])
        return function(sysdata, *args, **kwargs)

    return cast(_Response[_P], long_job(for_each))


@_for_each
def forced_response(
    sysdata: ct.LTI,
    timepts: ArrayLike | None = None,
    inputs: Signal | None = None,
    initial_state: ArrayLike | None = None,
    transpose: bool = False,
    *,
    derivatives: Sequence[ArrayLike] | Array | None = None,
    controller: Controller | None = None,
    disturbance: Signal | None = None,
    reference: Signal | ct.TimeResponseData | None = None,
    history: History | None = None,
    noise: Signal | None = None,
    u_bounds: Bounds | None = None,
    sign: Sign = -1,
    controller_state: ArrayLike | ct.TimeResponseData | None = None,
    params: Mapping[str, object] | None = None,
    interpolate: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    **aliases: Unpack[Aliases],
) -> FractionalResponse:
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
        Any increasing times for a continuous plant, also under a digital
        controller; else even ones, one or several `dt` apart. Signals are
        interpolated linearly between them. By default, one step per sample of the signals.
    inputs (or U) : array_like, optional
        The input, added to the controller's. Default 0.
    initial_state (or X0) : array_like, optional
        x(0). By default it follows from `history`, so it is 0 without one. A
        continuous or exactly sampled plant has rested there, as Caputo assumes.
    transpose : bool
        Whether signals, given and returned, are (time, channels).
    derivatives : list of array_like, optional
        x'(0), x''(0), … of a continuous plant whose orders are above 1.
    controller : array_like, LTI system, NonlinearIOSystem, MPC or callable, optional
        A gain reads the window of `FractionalStateSpace.truncate`, or x if its
        width is the number of states. A system reads y, or those states or
        window samples whose names its inputs carry. A callable is ``f(t, y)``
        or ``f(y)``. A digital controller drives a continuous plant through a
        hold, which holds `inputs` and `disturbance` over each step too.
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
    u_bounds : (lower, upper), optional
        Limits on the output of a digital linear controller, which then runs with
        anti-windup. They include u_ref, but U is added after them, as a load is.
    sign : -1 or +1
        +1 for a controller whose output is u itself.
    controller_state : array_like or TimeResponseData, optional
        The initial state of a controller system, or an earlier response whose
        controller is to go on with all its memory. Default 0.
    params : dict, optional
        Parameters for a nonlinear controller system.
    interpolate : bool
        Whether to return every plant step too, when `timepts` skips some.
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
        If the response overflows, or rounding may reach 1e-6 of it.

    Examples
    --------
    >>> plant = cf.paper.example_plant()
    >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
    >>> response = cf.forced_response(plant, range(1001), X0=[1, 1], controller=K)
    >>> print("{:.4e} {:.4e}".format(*response.states[:, 1000]))
    -7.6799e-08 2.1666e-08
    """
    return respond(Request.of("forced", **locals()))


@_for_each
def step_response(
    sysdata: ct.LTI,
    timepts: ArrayLike | None = None,
    initial_state: ArrayLike | None = None,
    input_indices: int | str | None = None,
    output_indices: int | str | None = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    *,
    derivatives: Sequence[ArrayLike] | Array | None = None,
    controller: Controller | None = None,
    disturbance: Signal | None = None,
    reference: Signal | ct.TimeResponseData | None = None,
    history: History | None = None,
    noise: Signal | None = None,
    sign: Sign = -1,
    controller_state: ArrayLike | ct.TimeResponseData | None = None,
    params: Mapping[str, object] | None = None,
    **aliases: Unpack[Aliases],
) -> FractionalResponse:
    """Return the true plant's response to a unit step on each input.

    Parameters
    ----------
    sysdata : FractionalStateSpace or list of them
        The plant.
    timepts (or T) : array_like or float, optional
        The times, or the final time. By default the run is lengthened until
        the response has nearly settled, up to 131,072 steps. A continuous
        plant starts at time 0 even if the times start later, unless they are
        consecutive samples of a digital controller.
    initial_state (or X0) : array_like, optional
        x(0).
    input_indices, output_indices (or input, output) : int or str, optional
        The one input to step and the one output to return.
    timepts_num (or T_num) : int, optional
        The number of steps, if `timepts` is not given.
    transpose, return_states, squeeze
        As in `control.step_response`.
    derivatives, controller, disturbance, reference, history, noise, sign, controller_state, params
        The loop, as in `forced_response`.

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
    return respond(Request.of("step", **locals()))


@_for_each
def impulse_response(
    sysdata: ct.LTI,
    timepts: ArrayLike | None = None,
    input_indices: int | str | None = None,
    output_indices: int | str | None = None,
    timepts_num: int | None = None,
    transpose: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    *,
    controller: Controller | None = None,
    disturbance: Signal | None = None,
    reference: Signal | ct.TimeResponseData | None = None,
    history: History | None = None,
    noise: Signal | None = None,
    sign: Sign = -1,
    controller_state: ArrayLike | ct.TimeResponseData | None = None,
    params: Mapping[str, object] | None = None,
    **aliases: Unpack[Aliases],
) -> FractionalResponse:
    """Return the true plant's response to a unit impulse, or a pulse of height 1/dt, on each input.

    The arguments are those of `step_response`, without an initial state.

    Examples
    --------
    >>> t, y = cf.impulse_response(cf.fss(-0.2, 1, alpha=0.5), 3)
    >>> print(y)
    [0.    1.    0.3   0.215]
    """
    return respond(Request.of("impulse", **locals()))


@_for_each
def initial_response(
    sysdata: ct.LTI,
    timepts: ArrayLike | None = None,
    initial_state: ArrayLike | None = None,
    output_indices: int | str | None = None,
    timepts_num: int | None = None,
    *,
    transpose: bool = False,
    return_states: bool | None = None,
    squeeze: bool | None = None,
    derivatives: Sequence[ArrayLike] | Array | None = None,
    controller: Controller | None = None,
    disturbance: Signal | None = None,
    reference: Signal | ct.TimeResponseData | None = None,
    history: History | None = None,
    noise: Signal | None = None,
    sign: Sign = -1,
    controller_state: ArrayLike | ct.TimeResponseData | None = None,
    params: Mapping[str, object] | None = None,
    **aliases: Unpack[Aliases],
) -> FractionalResponse:
    """Return the true plant's response to an initial state.

    The arguments are those of `step_response`. A continuous or exactly sampled
    plant has been resting at `initial_state`, as the Caputo derivative assumes.
    Any other discrete one has been at zero, unless ``history='rest'``.

    Examples
    --------
    >>> plant = cf.fss(-0.2, 1, alpha=0.5)
    >>> print(cf.initial_response(plant, 2, 1.0).outputs)
    [1.    0.3   0.215]
    >>> print(cf.initial_response(plant, 2, 1.0, history="rest").outputs)
    [1.   0.8  0.74]
    """
    return respond(Request.of("initial", **locals()))
