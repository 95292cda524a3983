"""Bounds on u, on its rate and on y, which may vary in time; and the blocks of a horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._support import checks
from .._support.arrays import Array

# Samples as (time, channels), of which the last is held, or a function of time.
Side: TypeAlias = Array | Callable[[float], ArrayLike]

MOST_UNKNOWNS, _LONGEST_HORIZON = 6000, 10**6
_TIME_DIGITS = 12  # so that 30 steps of 0.1 are the time 3


def held(samples: Array, start: int, count: int) -> Array:
    """Return `count` samples from `start`, repeating the last one when they run out."""
    return samples.take(np.arange(start, start + count), axis=0, mode="clip")


def read_preview(name: str, value: ArrayLike, channels: int, allow_inf: bool = False) -> Array:
    """Return a constant as one sample, or a signal as (time, channels)."""
    array = checks.real_array(name, value, allow_inf=allow_inf)
    constant = array.ndim == 0 or array.shape == (channels,)
    samples = checks.signal(name, array if allow_inf else value, channels, 1 if constant else None, allow_inf=allow_inf)
    if not len(samples):
        raise ValueError(f"{name} is empty")
    return samples


class Schedule:
    """The lower and the upper bound on one signal."""

    def __init__(self, name: str, value: object, channels: int, dt: float) -> None:
        value = (None, None) if value is None else value
        if not isinstance(value, tuple | list | np.ndarray) or not np.iterable(value) or len(value) != 2:
            raise ValueError(f"{name} must be a pair (lower, upper), got {checks.describe(value)}")
        self._name, self._channels, self._dt = name, channels, dt
        self.sides = [
            self._read(free if side is None else side) for side, free in zip(value, (-np.inf, np.inf), strict=True)
        ]
        self._known: tuple[float, int, Array] = 0.0, 0, np.zeros((2, 0, channels))
        self.window(0, max(1 if callable(side) else len(side) for side in self.sides), 0.0)

    def _read(self, side: Side | ArrayLike) -> Side:
        if callable(side):
            return side
        array = checks.real_array(self._name, side, allow_inf=True)
        constant = array.size == self._channels == max(array.shape, default=1)
        return np.array(read_preview(self._name, array.ravel() if constant else array, self._channels, allow_inf=True))

    @property
    def given(self) -> tuple[Side, ...]:
        """The sides as a user gives them."""
        return tuple(side if callable(side) else side.T for side in self.sides)

    @property
    def is_constant(self) -> bool:
        """Whether neither side varies."""
        return not any(callable(side) or len(side) > 1 for side in self.sides)

    @cached_property
    def bounded(self) -> Array:
        """Which channels may ever have a bound."""
        return np.any(
            [np.full(self._channels, True) if callable(side) else np.isfinite(side).any(axis=0) for side in self.sides],
            axis=0,
        )

    @property
    def span(self) -> Array:
        """The distance from each channel's lowest bound to its highest; infinite if a side is a function."""
        lower, upper = self.sides
        if callable(lower) or callable(upper):
            return np.full(self._channels, np.inf)
        return np.asarray(upper.max(axis=0) - lower.min(axis=0))

    def window(self, step: int, count: int, start: float) -> Array:
        """Return the bounds as (2, count, channels), from a step of a run that began at the time `start`."""
        origin, first, known = self._known
        known = known[:, step - first :] if origin == start and first <= step else known[:, :0]
        if (missing := count - known.shape[1]) > 0:
            known = np.hstack([known, self._checked(step + known.shape[1], missing, start)])
        self._known = start, step, known
        return known[:, :count]

    def _checked(self, step: int, count: int, start: float) -> Array:
        def at(index: int) -> float:
            return float(f"{start + (step + index) * self._dt:.{_TIME_DIGITS}g}")

        def samples(side: Side) -> Array:
            if not callable(side):
                return held(side, step, count)
            return np.array(
                [checks.vector(self._name, side(at(index)), self._channels, allow_inf=True) for index in range(count)]
            )

        lower, upper = bounds = np.array([samples(side) for side in self.sides])
        faults = {"have lower <= upper": (lower > upper) | np.isposinf(lower) | np.isneginf(upper)}
        if self._name == "du_bounds":
            faults["allow the input to stay where it is"] = (lower > 0) | (upper < 0)
        for wanted, wrong in faults.items():
            if wrong.any():
                index = int(np.argmax(wrong.any(axis=1)))
                when = "" if self.is_constant else f" at t = {at(index):g}"
                raise ValueError(
                    f"{self._name} must {wanted}, got {lower[index].tolist()} and {upper[index].tolist()}{when}"
                )
        return bounds


@dataclass(frozen=True)
class Limits:
    """All bounds. `penalty` softens those on the outputs."""

    inputs: Schedule
    moves: Schedule
    outputs: Schedule
    penalty: Array | None

    @classmethod
    def read(
        cls,
        shape: tuple[int, int],
        dt: float,
        u_bounds: object,
        du_bounds: object,
        y_bounds: object,
        y_penalty: ArrayLike | None,
    ) -> "Limits":
        """Check the user's arguments for a system with `shape` (outputs, inputs)."""
        p, m = shape
        penalty = None if y_penalty is None else checks.vector("y_penalty", y_penalty, p)
        if penalty is not None and (y_bounds is None or (penalty <= 0).any()):
            raise ValueError("y_penalty must be positive, and needs y_bounds to soften")
        return cls(
            Schedule("u_bounds", u_bounds, m, dt),
            Schedule("du_bounds", du_bounds, m, dt),
            Schedule("y_bounds", y_bounds, p, dt),
            penalty,
        )

    @property
    def exist(self) -> bool:
        """Whether there is any bound."""
        return any(schedule.bounded.any() for schedule in (self.inputs, self.moves, self.outputs))

    @property
    def are_constant(self) -> bool:
        """Whether no bound varies."""
        return self.inputs.is_constant and self.moves.is_constant and self.outputs.is_constant


def read_blocks(horizon: object, moves: object, signals: int) -> Array:
    """Return the lengths of the blocks over which the input is held."""
    steps, most = checks.integer("horizon", horizon, most=_LONGEST_HORIZON - 1), MOST_UNKNOWNS // signals
    if moves is None:
        if steps > most:
            raise ValueError(
                f"horizon is {steps}, above the limit of {most} free inputs; hold them in blocks, as with moves=20"
            )
        return np.ones(steps, dtype=int)
    if isinstance(moves, list | tuple | np.ndarray) and np.iterable(moves):
        blocks = np.array([checks.integer("each length in moves", length) for length in moves], dtype=int)
        if blocks.sum() != steps or blocks.size > most:
            raise ValueError(
                f"moves must be at most {most} lengths that add up to horizon = {steps}, "
                f"got {blocks.size} that add up to {blocks.sum()}"
            )
        return blocks
    count = min(checks.integer("moves", moves, most=most), steps)
    if count in (1, steps):
        return np.full(count, steps // count)
    # The first block is one step, and each is longer than the last by one factor.
    factor = brentq(lambda factor: (factor ** np.arange(count)).sum() - steps, 1, steps ** (1 / (count - 1)))
    extra = np.round(np.cumsum(factor ** np.arange(count) - 1)).astype(int)
    return np.sort(1 + np.diff(extra, prepend=0))
