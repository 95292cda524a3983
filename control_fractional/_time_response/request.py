"""The arguments of a time response, with python-control's short names resolved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypedDict

import control as ct
from numpy.typing import ArrayLike

from .._equations.arguments import Bounds, Controller, History, Sign, Signal
from .._support import checks
from .._support.arrays import Array

Kind = Literal["forced", "step", "impulse", "initial"]

_ALIASES = {
    "timepts": ("T",),
    "inputs": ("U",),
    "initial_state": ("X0", "x0"),
    "return_states": ("return_x",),
    "input_indices": ("input",),
    "output_indices": ("output",),
    "timepts_num": ("T_num",),
}


class Aliases(TypedDict, total=False):
    """The short names that python-control takes too."""

    T: ArrayLike | None
    U: Signal | None
    X0: ArrayLike | None
    x0: ArrayLike | None
    return_x: bool | None
    input: int | str | None
    output: int | str | None
    T_num: int | None


@dataclass(frozen=True)
class Request:
    """What `forced_response` and `step_response` document."""

    kind: Kind
    sysdata: ct.LTI
    timepts: ArrayLike | None
    transpose: bool
    return_states: bool | None
    squeeze: bool | None
    controller: Controller | None
    disturbance: Signal | None
    reference: Signal | ct.TimeResponseData | None
    history: History | None
    noise: Signal | None
    sign: Sign
    controller_state: ArrayLike | ct.TimeResponseData | None
    params: Mapping[str, object] | None
    derivatives: Sequence[ArrayLike] | Array | None = None
    inputs: Signal | None = None
    initial_state: ArrayLike | None = None
    input_indices: int | str | None = None
    output_indices: int | str | None = None
    timepts_num: int | None = None
    interpolate: bool = False
    u_bounds: Bounds | None = None

    @classmethod
    def of(cls, kind: Kind, aliases: dict[str, Any], **given: Any) -> Self:
        """Return the request that a response function's `locals()` make."""
        for name in given.keys() & _ALIASES.keys():
            for alias in aliases.keys() & set(_ALIASES[name]):
                if given[name] is not None:
                    raise TypeError(f"give {name} or its alias {alias}, not both")
                given[name] = aliases.pop(alias)
        checks.reject_unknown(aliases)
        for name in ("noise", "controller_state", "u_bounds"):
            if given.get(name) is not None and given["controller"] is None:
                raise ValueError(f"{name} acts through the controller, but none is given")
        return cls(kind, **given)
