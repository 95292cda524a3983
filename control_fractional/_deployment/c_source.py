"""Write a compact controller as C."""

import re
from typing import Literal

import control as ct
import numpy as np

from .._equations.arguments import Bounds
from .._equations.model_based import tracking_of
from .._equations.ordinary import state_space
from .._equations.slow_modes import Realisation
from .._equations.windup import Remedy, read_bounds, with_anti_windup
from .._support import checks
from .._support.progress import long_job
from .bumpless import bumpless_start
from .c_writer import Writer
from .forms import TOLERATED_CHANGE, best_form

_MOST_STATES = 200
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,24}")  # with a suffix, the 31 characters that C99 tells apart
_KEYWORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|inline|int|long|register"
    "|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile|while"
)


@long_job
def to_c(
    controller: ct.StateSpace | ct.TransferFunction,
    name: str = "controller",
    *,
    precision: Literal["float", "double"] = "double",
    u_bounds: Bounds | None = None,
    header: bool = False,
) -> str:
    """Return C99 source for a digital controller, with no dependencies, no heap and no globals.

    The source defines the struct ``name_state``, ``name_reset(&state)``, and ``name_step``,
    which is called once in each sampling time. That takes the error, which is the reference
    less the measurement, and gives u: as ``u = name_step(&state, error)``, or with several
    inputs or outputs as ``name_step(&state, errors, u)``. An error that is not finite
    repeats the last u and leaves the state as it was.

    ``name_bumpless(&state, error, u)`` stands in for the reset where the controller takes over
    a running plant: the next step with this error gives this u. It returns 0 if it cannot.

    Parameters
    ----------
    controller : StateSpace or TransferFunction
        In discrete time, as `FractionalStateSpace.approximate`, `state_feedback` and `output_feedback` give.
    name : str
        The prefix of the names in C.
    precision : {'double', 'float'}
        The type of every number.
    u_bounds : (lower, upper), optional
        Limits on u, with the anti-windup that `forced_response` simulates under this argument.
    header : bool
        Return the header, for C and C++, of the source that the same other arguments give.

    Returns
    -------
    str

    Raises
    ------
    ValueError
        If rounding may change the controller's frequency response by more than 1 %.

    Examples
    --------
    >>> compact = cf.pid(2, 1, lam=0.8, dt=0.01).approximate(6, band=(0.1, 300))
    >>> source = cf.to_c(compact, "heater", precision="float", u_bounds=(0, 10))
    >>> "float heater_step(heater_state *state, float error)" in source
    True
    """
    system = _read_controller(controller)
    if not isinstance(name, str) or not _IDENTIFIER.fullmatch(name) or _KEYWORDS.fullmatch(name):
        raise ValueError(
            "name must be a C identifier that is no keyword: a letter, then up to 24 letters, digits or "
            f"underscores; got {checks.describe(name)}"
        )
    if not isinstance(precision, str) or precision not in ("float", "double"):
        raise ValueError(f"precision must be 'float' or 'double', got {checks.describe(precision)}")
    number: np.dtype[np.floating] = np.dtype(np.float32) if precision == "float" else np.dtype(np.float64)
    bounds = read_bounds("u_bounds", (None, None) if u_bounds is None else u_bounds, system.noutputs)
    if (np.abs(bounds[np.isfinite(bounds)]) > np.finfo(number).max).any():
        raise ValueError(f"u_bounds is beyond the range of {precision}; give None for an open side")
    if not isinstance(header, bool | np.bool_):
        raise TypeError(f"header must be True or False, got {checks.describe(header)}")
    if np.isfinite(bounds).any():
        realisation, remedy, _ = with_anti_windup(system)
    else:
        realisation = Realisation.of(system)
        remedy = Remedy.idle(realisation)
    form, error, angle = best_form(realisation, remedy, np.finfo(number))
    if not error <= TOLERATED_CHANGE:
        raise ValueError(
            f"precision is too low for this controller: rounding may reach {min(error, 1):.0%} of its gain at "
            f"{angle / (system.dt or 1):.3g} rad per time unit. {_advice(realisation, remedy, precision)}"
        )
    start = bumpless_start(realisation, tracking_of(system, warn=False), form, number)
    writer = Writer(name, precision, number, form, bounds, start)
    lines = writer.header(system, error) if header else writer.source(system, error)
    return "\n".join(lines) + "\n"


def _read_controller(controller: object) -> ct.StateSpace:
    if not isinstance(controller, ct.StateSpace | ct.TransferFunction) or not controller.isdtime():
        raise TypeError(
            "controller must be a discrete-time StateSpace or TransferFunction; call approximate() on a fractional "
            f"one, and before that .sample(dt, 'backward_diff') on a continuous one. Got {type(controller).__name__}"
        )
    if isinstance(controller, ct.TransferFunction):
        for coefficients in (*controller.num_array.flat, *controller.den_array.flat):
            checks.real_array("the coefficients of controller", coefficients)
    system = state_space("controller", controller)
    if system.nstates > _MOST_STATES or not (system.ninputs and system.noutputs):
        raise ValueError(f"controller must have inputs, outputs and at most {_MOST_STATES} states")
    checks.real_array("controller", np.block([[system.A, system.B], [system.C, system.D]]))
    return system


def _advice(controller: Realisation, remedy: Remedy, precision: str) -> str:
    """Return what to do about a controller that rounding spoils."""
    if precision == "float" and best_form(controller, remedy, np.finfo(np.float64))[1] <= TOLERATED_CHANGE:
        return "Use precision='double'; or for 'float', a larger dt, fewer states or a filter on the derivative"
    return (
        "If it was sampled as a TransferFunction, sample it as a StateSpace: ct.ss(continuous).sample(dt, method). "
        "Otherwise use a larger dt, fewer states or a filter on the derivative"
    )
