"""The choice between the ways of sampling."""

from dataclasses import replace
from typing import cast, get_args

import numpy as np

from .._equations.arguments import Method
from .._equations.dc_gain import dc_gain
from .._equations.equations import Equations
from .._equations.named import numbered
from .._notation.ratio import Ratio
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import TOLERATED_ERROR
from .differences import by_differences
from .hold import behind_hold, outputs_with_memory
from .ratios import has_one_dead_time, is_held, sampled_ratio


def read_method(method: object) -> Method:
    """Return the name of a method."""
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {list(get_args(Method))}, got {checks.describe(method)}")
    return cast(Method, method)


def sample(equations: Equations, ratio: Ratio | None, dt: float, method: Method) -> Equations:
    """Return the discrete equations of a continuous system, which may be a formula."""
    return replace(_sampled(equations, ratio, dt, method), hides_integrator=equations.hides_integrator)


def _sampled(equations: Equations, ratio: Ratio | None, dt: float, method: Method) -> Equations:
    if method == "zoh":
        return behind_hold(equations, dt)
    if ratio is None or not has_one_dead_time(ratio):
        sampled = by_differences(equations, dt, held=method == "gl")
        if equations.removable:
            _warn_if_limit_moves(equations, sampled, method)
        return sampled
    sampled = sampled_ratio(ratio, dt, held=method == "gl" and is_held(ratio))
    # A controller has no disturbance of its own.
    keeps = method == "gl" and equations.G.ncolumns
    return sampled if keeps else replace(sampled, G=Operator.zero(sampled.nstates, 0))


def added_states(plant: Equations, sampled: Equations) -> list[str]:
    """Name the states that sampling has put after the plant's: outputs with memory, and then fast modes."""
    added = sampled.nstates - plant.nstates
    outputs = added if sampled.error is None else outputs_with_memory(plant).size
    return numbered("output", outputs) + numbered("mode", added - outputs)


def _warn_if_limit_moves(continuous: Equations, sampled: Equations, method: Method) -> None:
    """Warn if differences have changed the DC gain, as they can where it is the limit of a removable singularity."""
    if not np.allclose(dc_gain(sampled), dc_gain(continuous), rtol=TOLERATED_ERROR, atol=0):
        checks.warn(
            f"method={method!r} changes the DC gain of this system, which is the limit of a removable singularity; "
            "use method='zoh', or a dt far below its dead times"
        )
