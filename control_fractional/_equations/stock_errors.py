"""Tell users what to call when a function of python-control cannot take a fractional system.

Most of those functions fail on an attribute that only their own classes have,
or in making an array. The call stack tells which of them the user called.
"""

from inspect import currentframe

import numpy as np
from numpy.typing import DTypeLike

from .._operator.operator import Term
from .._support.arrays import Array

_FINITE = "a finite model, sys.truncate(v) or sys.approximate()"
_INSTEAD = {
    **{f"{kind}_response": f"control_fractional.{kind}_response" for kind in ("step", "impulse", "initial", "forced")},
    **{f"{kind}_plot": f"sys.{kind}_plot()" for kind in ("bode", "nyquist", "nichols", "singular_values")},
    **dict.fromkeys(("margin", "stability_margins", "phase_crossover_frequencies"), "control_fractional.margin"),
    **dict.fromkeys(("gangof4_response", "gangof4_plot"), "control_fractional.feedback for each of the four"),
    **dict.fromkeys(("lqe", "dlqe"), f"control_fractional.KalmanFilter, or {_FINITE}"),
    "step_info": "control_fractional.step_info",
    "feedback": "control_fractional.feedback",
    "__truediv__": "other * (1 / sys)",
    "append": "the fractional system as its first argument",
    "interconnect": "control_fractional.feedback and the operators + - *, or forced_response(controller=...)",
}
# These ask only for the timebase before they refuse.
DESIGN_FUNCTIONS = frozenset({"lqr", "dlqr", "lqe", "dlqe"})


class _StockCodeError(TypeError, AttributeError):
    """Raised from an attribute that stock code reads; as an AttributeError it leaves `hasattr` working."""


def stock_caller() -> str | None:
    """Return the function of python-control that the user called, if that is what is calling us."""
    frame, name = currentframe(), None
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("control_fractional.", "numpy.")):
        frame = frame.f_back
    while frame is not None and frame.f_globals.get("__package__") == "control":
        name = frame.f_code.co_name
        frame = frame.f_back
    return name


def advice(function: str) -> str:
    """Return the message that names the replacement for a function of python-control."""
    name = "TransferFunction's division" if function == "__truediv__" else function
    return f"control.{name} cannot take a FractionalStateSpace. Use {_INSTEAD.get(function, _FINITE)}"


def missing_attribute(system: object, name: str) -> Exception:
    """Return the error for an attribute that a fractional system does not have."""
    function = stock_caller()
    # NumPy and the margin functions would pass over an AttributeError.
    if function and (name == "__array__" or (name == "__iter__" and "margin" in function)):
        return TypeError(advice(function))
    if function and not name.startswith("__"):
        return _StockCodeError(advice(function))
    return AttributeError(f"{type(system).__name__!r} object has no attribute {name!r}", name=name, obj=system)


class TermList(list[Term]):
    """A list of terms, which tells python-control that it is no matrix."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if function := stock_caller():
            raise TypeError(f"control.{function} needs a matrix, not a list of terms; use those of {_FINITE}")
        return np.array(list(self), dtype)

    def __reduce__(self) -> tuple[type[list[Term]], tuple[list[Term]]]:
        return list, (list(self),)
