"""What the past of a signal still contributes to an operator's output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import EPS, Array, rounding_of
from ..operator import Operator
from ..weights import weights
from .modes import memory_modes

FULL_ACCURACY = 1e-15


@dataclass(frozen=True)
class Past:
    """A signal before time 0: `record` (time, channels), and `level` for ever before it.

    A run that carried differences of the signal leaves them in `slopes`, as
    (time, channels, count) with NaN for those that it did not.
    """

    record: Array
    level: Array
    slopes: Array | None = None

    @classmethod
    def zero(cls, channels: int) -> Past:
        """Return the past of a signal that starts at time 0."""
        return cls(np.zeros((0, channels)), np.zeros(channels))

    @classmethod
    def join(cls, *parts: Past) -> Past:
        """Put signals side by side, extending the shorter records by their level."""
        length = max(len(part.record) for part in parts)
        records = [part.last(length) for part in parts]
        joined = np.hstack(records), np.concatenate([part.level for part in parts])
        if not (depth := max(0 if part.slopes is None else part.slopes.shape[2] for part in parts)):
            return cls(*joined)
        slopes = [np.pad(part.differences(depth), ((length - len(part.record), 0), (0, 0), (0, 0))) for part in parts]
        return cls(*joined, np.hstack(slopes))

    def differences(self, depth: int) -> Array:
        """Return `slopes` with `depth` differences of each channel."""
        result = np.full((*self.record.shape, depth), np.nan)
        if self.slopes is not None:
            result[: len(self.slopes), :, : self.slopes.shape[2]] = self.slopes[:, :, :depth]
        return result

    def last(self, count: int) -> Array:
        """Return the `count` most recent samples, oldest first."""
        result = np.empty((count, self.level.size))
        known = min(count, len(self.record))
        result[: count - known] = self.level
        result[count - known :] = self.record[len(self.record) - known :]
        return result

    def then(self, samples: Array, slopes: Array | None = None) -> Past:
        """Return the past as it is after `samples`, which came with these `slopes`."""
        if slopes is not None:
            slopes = np.vstack([self.differences(slopes.shape[2]), slopes])
        return Past(np.vstack([self.record, samples]), self.level, self.slopes if slopes is None else slopes)

    def rounding(self) -> Past:
        """Return a sample of the errors with which this past is stored."""
        slopes = None if self.slopes is None else rounding_of(self.slopes)
        return Past(rounding_of(self.record), rounding_of(self.level), slopes)

    def zigzag(self) -> Past:
        """Return the errors that move its differences most: as large as rounding leaves, and alternating."""
        errors = _alternating(np.vstack([self.level, self.record]))
        return Past(errors[1:], errors[0], None if self.slopes is None else _alternating(self.slopes))

    def level_echo(self, operator: Operator, count: int) -> Array:
        """Return what the constant part adds to the output at the first `count` times."""
        return operator.remainder(self.level, len(self.record) + 1 + np.arange(count))[:, :, None]


# A random sample of errors can miss by chance, and the zigzags of several channels can cancel, so both are tried.
PROBES = Past.rounding, Past.zigzag
ROUNDINGS = 5  # a computed record is off by several


def _alternating(samples: Array) -> Array:
    """Return errors whose sign flips with every new value. Equal neighbours have equal errors."""
    flips = np.logical_xor.accumulate(np.diff(samples, axis=0, prepend=samples[:1]) != 0, axis=0)
    return np.where(flips, -EPS, EPS) / 2 * np.abs(samples)


class Kernel:
    """The tables with which a `Memory` looks `reach` steps ahead and takes `block` samples.

    Recent samples are weighted exactly. Once a sample is older than a
    fractional channel's delay plus `depth`, it lives on in modes: a bank for
    each delayed signal or, if `by_row` allows it and they are fewer, for each row.
    """

    def __init__(
        self,
        operator: Operator,
        block: int,
        reach: int,
        horizon: float,
        tolerance: float = FULL_ACCURACY,
        by_row: bool = False,
    ) -> None:
        self.block, self.reach = block, reach
        self.nrows, self.width = operator.shape
        endless = operator.channels(operator.fractional)
        depth = int(endless.order.max(initial=-1.0) + 1)
        self.span = int((operator.delay + np.where(operator.fractional, depth, operator.order)).max(initial=0))
        self.taps, self.near = self._near_past(operator, depth)
        entries, self.bank = np.unique(self._place(endless.delay + depth, endless.source), return_inverse=True)
        self.nbanks = entries.size
        self.feed = entries + self.width * np.arange(block)[:, None]
        rates, amplitudes = np.zeros(0), np.zeros((0, 0))
        if self.nbanks:
            rates, amplitudes = memory_modes(endless.order, depth + 1, horizon + reach, tolerance)
        self.nmodes = rates.size
        self.amplitudes = amplitudes[:, :, None]
        self.mix = endless.gains
        self.rows, self.to_rows = np.flatnonzero(endless.gains.any(axis=1)), None
        if by_row and self.rows.size < self.nbanks:
            self.to_rows = (amplitudes[:, None] * endless.gains[self.rows]) @ np.eye(self.nbanks)[self.bank]
            self.nbanks = self.rows.size
        powers = _decay(rates, max(block + 1, reach))
        self.ahead = powers[:reach]
        self.absorb = np.ascontiguousarray(powers[block - 1 :: -1].T)
        self.fade = powers[block][:, None]

    @property
    def nstates(self) -> int:
        """How many numbers a memory holds per run."""
        return self.span * self.width + self.nmodes * self.nbanks

    def _place(self, age: Array, source: Array) -> Array:
        """Locate samples in the flattened window, whose last row has age 1."""
        return (self.span - age) * self.width + source

    def _near_past(self, operator: Operator, depth: int) -> tuple[Array, Array]:
        """Return the places of the window that matter, and their weights in the echo."""
        found = [_explicit_weights(operator, self.reach, depth, kind) for kind in (False, True)]
        step, channel, age, weight = (np.concatenate(part) for part in zip(*found, strict=True))
        taps, tap = np.unique(self._place(age, operator.source[channel]), return_inverse=True)
        near = np.zeros((self.reach, taps.size, self.nrows))
        np.add.at(near, (step, tap), operator.gains.T[channel] * weight[:, None])
        return taps, near.transpose(0, 2, 1).reshape(self.reach * self.nrows, taps.size)


def _explicit_weights(operator: Operator, reach: int, depth: int, fractional: bool) -> tuple[Array, ...]:
    """List (step ahead, channel, age, weight) for the past samples outside the modes."""
    channels = np.flatnonzero(operator.fractional == fractional)
    order, delay = operator.order[channels], operator.delay[channels]
    step = np.arange(reach)[:, None, None]
    if fractional:
        lag = step + np.arange(1 - min(delay.max(initial=0), reach), depth + 1)[:, None]
    else:
        lag = 0 * step + np.arange(int(order.max(initial=0)) + 1)[:, None]
    weight, age = weights(order, lag), delay + lag - step
    used = np.nonzero((weight != 0) & (age > 0))
    return used[0], channels[used[2]], age[used], weight[used]


def _decay(rates: Array, count: int) -> Array:
    """Return e^(−s l) for l < count, with subnormal numbers, which are slow, set to zero."""
    exponent = np.arange(count)[:, None] * rates
    return np.exp(-np.minimum(exponent, 200.0)) * (exponent < 200.0)


class Memory:
    """The past of a signal in constant space: a window of samples and banks of modes."""

    def __init__(self, kernel: Kernel, runs: int = 1, record: Array | None = None) -> None:
        self.kernel, self.runs = kernel, runs
        self._held = kernel.span * kernel.width
        self._stride = kernel.block * kernel.width
        self._buffer = np.zeros((2 * self._held + self._stride, runs))
        self._start = 0
        self._modes = np.zeros((kernel.nmodes, kernel.nbanks * runs))
        if record is not None and len(record):
            padded = np.vstack([np.zeros((-len(record) % kernel.block, kernel.width)), record])
            for block in padded.reshape(-1, self._stride, 1):
                self.push(block)

    @classmethod
    def from_state(cls, kernel: Kernel, state: Array) -> Memory:
        """Return the memory whose `state` is given, one column per run."""
        memory = cls(kernel, state.shape[1])
        memory._buffer[: memory._held] = state[: memory._held]
        memory._modes[:] = state[memory._held :].reshape(memory._modes.shape)
        return memory

    @property
    def state(self) -> Array:
        """Everything that is remembered, with shape (kernel.nstates, runs)."""
        window = self._buffer[self._start : self._start + self._held]
        return np.vstack([window, self._modes.reshape(-1, self.runs)])

    def echo(self) -> Array:
        """Return the output of the next steps if no more samples came: (reach × rows, runs)."""
        kernel = self.kernel
        result = kernel.near @ self._buffer[self._start :].take(kernel.taps, axis=0)
        if kernel.to_rows is not None:
            far = (kernel.ahead @ self._modes).reshape(kernel.reach, -1, self.runs)
            result.reshape(kernel.reach, -1, self.runs)[:, kernel.rows] += far
        elif kernel.nbanks:
            modes = self._modes.reshape(kernel.nmodes, -1, self.runs).take(kernel.bank, axis=1)
            modes *= kernel.amplitudes
            channels = kernel.ahead @ modes.reshape(kernel.nmodes, -1)
            if self.runs == 1:
                result += np.dot(channels, kernel.mix.T).reshape(-1, 1)
            else:
                result += (kernel.mix @ channels.reshape(kernel.reach, -1, self.runs)).reshape(result.shape)
        return result

    def push(self, samples: Array) -> None:
        """Take the next block of samples, with shape (block × width, runs)."""
        kernel, held = self.kernel, self._held
        if self._start > held:
            self._buffer[:held] = self._buffer[self._start : self._start + held]
            self._start = 0
        window = self._buffer[self._start :]
        window[held : held + self._stride] = samples
        self._start += self._stride
        if kernel.nbanks:
            self._modes *= kernel.fade
            absorbed = kernel.absorb @ window.take(kernel.feed, axis=0).reshape(kernel.block, -1)
            if kernel.to_rows is not None:
                absorbed = kernel.to_rows @ absorbed.reshape(kernel.nmodes, -1, self.runs)
            self._modes += absorbed.reshape(self._modes.shape)
