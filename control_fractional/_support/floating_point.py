"""Keep the package working whatever a user has set with `numpy.seterr` or `numpy.errstate`."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def tolerating_underflow(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run a function with underflow ignored, as it is by default. Most methods here let fast modes decay to zero."""

    @wraps(function)
    def tolerant(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(under="ignore"):
            return function(*args, **kwargs)

    return tolerant
