"""The types of the public arguments that can be several things."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias, TypedDict

import control as ct
from numpy.typing import ArrayLike

from .._support.arrays import Array

Timebase: TypeAlias = float | Literal[True]
Method: TypeAlias = Literal["zoh", "backward_diff", "gl"]
Sign: TypeAlias = Literal[-1, 1]
Labels: TypeAlias = str | Sequence[str] | int | None
# One matrix, or a list of (matrix, order) and (matrix, order, delay).
Terms: TypeAlias = ArrayLike | Sequence[tuple[ArrayLike, ...]]
# Text, a number, or a list of (coefficient, order).
Polynomial: TypeAlias = str | float | Sequence[Sequence[float]] | Array
# Samples as (channels, time), a constant, or a function of time.
Signal: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
# 'rest', an earlier response, or a record X, (X, U) or (X, U, W).
History: TypeAlias = Literal["rest"] | ct.TimeResponseData | ArrayLike | tuple[ArrayLike | None, ...]
Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None] | Sequence[ArrayLike | None] | Array
VaryingBounds: TypeAlias = tuple[Signal | None, Signal | None] | Sequence[Signal | None] | Array
# A matrix or a scalar, or a fractional or an ordinary linear system.
Linear: TypeAlias = ct.LTI | ArrayLike
# A gain, a linear or a nonlinear system, an MPC, or a function f(y) or f(t, y).
Controller: TypeAlias = (
    Linear | ct.NonlinearIOSystem | Callable[[Array], ArrayLike] | Callable[[float, Array], ArrayLike]
)


class Signals(TypedDict, total=False):
    """The keywords that name a system's signals."""

    inputs: Labels
    outputs: Labels
    states: Labels
    disturbances: Labels


class Names(Signals, total=False):
    """The keywords that name a system and its signals."""

    name: str | None
