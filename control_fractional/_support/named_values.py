"""The arguments `fixed` and `bounds`, which give values and limits by a parameter's name."""

from collections.abc import Mapping, Sequence

import numpy as np

from . import checks


class UnknownName(ValueError):
    """A parameter that a model does not have."""


def read_named(argument: str, given: object, names: Sequence[str]) -> dict[str, object]:
    """Return a dict by parameter name."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{argument} must be a dict by parameter name, got {checks.describe(given)}")
    if unknown := sorted(map(str, set(given or {}) - set(names))):
        raise UnknownName(f"{argument} names {unknown}, but the parameters are {list(names)}")
    return dict(given or {})


def read_interval(name: str, value: object, widest: tuple[float, float] = (-np.inf, np.inf)) -> tuple[float, float]:
    """Return the bounds of a parameter, in which None stands for the `widest`."""
    label = f"bounds[{name!r}]"
    if not isinstance(value, Sequence | np.ndarray) or np.shape(value) != (2,):
        raise ValueError(f"{label} must be a pair (lower, upper), got {checks.describe(value)}")
    sides = [free if side is None else side for side, free in zip(value, widest, strict=True)]
    low, high = checks.real_array(label, sides, allow_inf=True).tolist()
    if not low < high:
        raise ValueError(f"{label} must have lower < upper, got {value}")
    return low, high


def require_apart(fixed: Mapping[str, object], bounds: Mapping[str, object]) -> None:
    """Refuse a parameter that is both fixed and bounded."""
    if both := sorted(fixed.keys() & bounds.keys()):
        raise ValueError(f"{both} cannot be both in fixed and in bounds")
