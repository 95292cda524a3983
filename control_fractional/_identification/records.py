"""Check measured records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._support import checks
from .._support.arrays import Array

_MOST_CHANGES = 1500  # a thinned record keeps up to this many changes of its input at their own times


@dataclass(frozen=True)
class Record:
    """Inputs, as (time, inputs), and one output at their own time stamps.

    The first inputs have acted since `start`, if that is given. A thinned record has `edges` for its inputs.
    `repeats` counts the rows that were left out because the next had the same time.
    """

    time: Array
    input: Array
    output: Array
    start: float | None = None
    edges: Array | None = None
    repeats: int = 0

    @property
    def begin(self) -> float:
        """When the inputs began."""
        return float(self.time[0]) if self.start is None else self.start

    @property
    def span(self) -> float:
        """The time from then to the last stamp."""
        return float(self.time[-1]) - self.begin

    def knots(self, index: int) -> tuple[Array, Array]:
        """Return the times, counted from the beginning, at which an input has each of its values; and those."""
        edges, levels = (self.time if self.edges is None else self.edges) - self.begin, self.input[:, index]
        return (np.append(0.0, edges), np.append(levels[0], levels)) if edges[0] > 0 else (edges, levels)

    def thinned(self, stride: int, linear: bool, exact: bool) -> Record:
        """Return every few samples. Unless it must be `exact`, an input that changes often is averaged."""
        time, output = self.time[::stride], self.output[::stride]
        changed = np.count_nonzero(np.diff(self.input, axis=0, prepend=np.nan), axis=1) > 0
        if linear:
            changed[:-1] |= changed[1:]
        if exact or changed.sum() <= _MOST_CHANGES:
            return Record(time, self.input[changed], output, self.begin, self.time[changed])
        widths = np.diff(self.time, append=2 * self.time[-1] - self.time[-2])[:, None]
        firsts = np.arange(0, self.time.size, stride)
        if linear:
            firsts = np.maximum(firsts - stride // 2, 0)
        means = np.add.reduceat(self.input * widths, firsts) / np.add.reduceat(widths, firsts)
        return Record(time, means, output, self.begin)


def read_times(name: str, value: object, may_repeat: bool = False) -> Array:
    """Return time stamps that increase."""
    time = _column(name, value)
    if (stuck := np.flatnonzero(np.diff(time) < 0 if may_repeat else np.diff(time) <= 0)).size:
        index = stuck[0] + 1
        fault = "repeats" if time[index] == time[index - 1] else "runs backwards to"
        raise ValueError(f"{name} must increase, but {fault} {time[index]:g} at index {index}")
    return time


def _column(name: str, value: object) -> Array:
    array = checks.real_array(name, value)
    if array.ndim == 0 or array.size != max(array.shape):
        raise ValueError(f"{name} must be one signal, or a list of records, got shape {array.shape}")
    return array.flatten()


def read_records(T: object, U: object, Y: object, start: object = None, prefix: str = "") -> tuple[Record, ...]:
    """Return one record, or several if T is a list of time vectors. `start` is one time, or one for each."""
    several = isinstance(T, list | tuple) and T and np.ndim(T[0]) > 0
    if not (isinstance(T, list | tuple) and several):
        T, U, Y = [T], [U], [Y]
    if not (isinstance(U, list | tuple) and isinstance(Y, list | tuple) and len(U) == len(Y) == len(T)):
        raise ValueError(f"{prefix}T lists {len(T)} records, so {prefix}U and {prefix}Y must be lists of as many")
    starts = [None] * len(T) if start is None else checks.vector("step_time", start, len(T)).tolist()
    parts = enumerate(zip(T, U, Y, starts, strict=True))
    records = tuple(_read_record(*own, prefix, f"[{index}]" * bool(several)) for index, own in parts)
    if len(counts := {record.input.shape[1] for record in records}) > 1:
        raise ValueError(f"{prefix}U must have as many inputs in every record, got {sorted(counts)}")
    return records


def _inputs(name: str, value: object, count: int) -> Array:
    """Return a constant, one signal, or several as (inputs, time) or a data frame, as (time, inputs)."""
    array = checks.real_array(name, value)
    if array.ndim == 0:
        return np.full((count, 1), array)
    if array.size == max(array.shape):
        return array.reshape(-1, 1).copy()
    signals = array if hasattr(value, "columns") else array.T
    if array.ndim != 2 or signals.shape[1] > len(signals):
        raise ValueError(f"{name} must be one signal, (inputs, time) or a list of records, got shape {array.shape}")
    return signals.copy()


def _read_record(T: object, U: object, Y: object, start: float | None, prefix: str, suffix: str) -> Record:
    names = [f"{prefix}{letter}{suffix}" for letter in "TUY"]
    time = read_times(names[0], T, may_repeat=True)
    inputs, outputs = _inputs(names[1], U, time.size), _column(names[2], Y)
    if not time.size == len(inputs) == outputs.size:
        raise ValueError(
            f"{', '.join(names)} must have equal lengths, got {time.size}, {len(inputs)} and {outputs.size}"
        )
    last = np.diff(time, append=np.inf) > 0
    if last.sum() < 3:
        raise ValueError(f"{names[0]} has too few samples at different times: {last.sum()}")
    if start is not None and start > time[0]:
        raise ValueError(
            f"step_time must not be after the first time, {time[0]:g}, got {start:g}; write a later step into U"
        )
    return Record(time[last], inputs[last], outputs[last], start, repeats=int(np.sum(~last)))


def natural_step(records: tuple[Record, ...]) -> float:
    """Return the mean spacing of the fastest rate that the records use for a fair share of their samples."""
    gaps = np.concatenate([np.diff(record.time) for record in records])
    step = float(gaps[gaps < 1.9 * np.quantile(gaps, 0.2)].mean())
    # Time stamps are written in decimals, so a nearly round spacing is that round number.
    rounded = float(f"{step:.6g}")
    return rounded if abs(rounded - step) * gaps.size < 1e-5 * step else step
