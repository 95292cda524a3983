"""Check measured records, and put their input on an even grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._support import checks
from .._support.arrays import Array

_LONGEST_GRID = 10**7
_ON_THE_GRID = 1e-4  # time stamps this near whole steps differ from them only by their decimals


@dataclass(frozen=True)
class Record:
    """One input and one output at their own time stamps."""

    time: Array
    input: Array
    output: Array

    def head(self, count: int) -> Record:
        """Return the first samples."""
        return Record(self.time[:count], self.input[:count], self.output[:count])


@dataclass(frozen=True)
class Sampled:
    """A record with its input as the model sees it.

    `held` is the input's average over each step of the grid, and `places`
    are the time stamps counted in steps, or None if they are the grid.
    """

    record: Record
    held: Array
    places: Array | None

    @classmethod
    def of(cls, record: Record, dt: float) -> Sampled:
        """Resample if the time stamps are not `dt` apart."""
        places = (record.time - record.time[0]) / dt
        if np.abs(places - np.arange(places.size)).max() < _ON_THE_GRID:
            return cls(record, record.input, None)
        if places[-1] > _LONGEST_GRID:
            raise ValueError(
                f"T spans {places[-1]:.3g} steps of dt = {dt:g}, above the limit of {_LONGEST_GRID:.0e}; "
                "pass a larger dt"
            )
        steps = np.arange(np.ceil(places[-1]) + 2)
        edges = np.append(places, steps[-1])
        area = np.concatenate([[0.0], np.cumsum(record.input * np.diff(edges))])
        return cls(record, np.diff(np.interp(steps, edges, area)), places)

    def at_stamps(self, signal: Array) -> Array:
        """Read a signal on the grid at the time stamps."""
        return signal if self.places is None else np.interp(self.places, np.arange(signal.size), signal)

    def thinned(self, factor: int, dt: float) -> Sampled:
        """Return a coarser copy for a rough search."""
        coarse, record = Sampled.of(self.record, factor * dt), self.record
        keep = slice(None, None, max(1, record.time.size // coarse.held.size))
        thin = Record(record.time[keep], record.input[keep], record.output[keep])
        return replace(coarse, record=thin, places=(thin.time - thin.time[0]) / (factor * dt))


def read_times(name: str, value: object) -> Array:
    """Return time stamps that increase."""
    time = _column(name, value)
    if (stuck := np.flatnonzero(np.diff(time) <= 0)).size:
        index = stuck[0] + 1
        fault = "repeats" if time[index] == time[index - 1] else "runs backwards to"
        raise ValueError(f"{name} must increase, but {fault} {time[index]:g} at index {index}")
    return time


def _column(name: str, value: object) -> Array:
    array = checks.real_array(name, value)
    if array.ndim == 0 or array.size != max(array.shape):
        raise ValueError(f"{name} must be one signal, or a list of records, got shape {array.shape}")
    return array.flatten()


def read_records(T: object, U: object, Y: object, prefix: str = "") -> list[Record]:
    """Return one record, or several if T is a list of time vectors."""
    if not (isinstance(T, list | tuple) and T and np.ndim(T[0]) > 0):
        return [_read_record(T, U, Y, prefix, "")]
    if not (isinstance(U, list | tuple) and isinstance(Y, list | tuple) and len(U) == len(Y) == len(T)):
        raise ValueError(f"{prefix}T lists {len(T)} records, so {prefix}U and {prefix}Y must be lists of as many")
    return [_read_record(*parts, prefix, f"[{index}]") for index, parts in enumerate(zip(T, U, Y, strict=True))]


def _read_record(T: object, U: object, Y: object, prefix: str, suffix: str) -> Record:
    names = [f"{prefix}{letter}{suffix}" for letter in "TUY"]
    time = read_times(names[0], T)
    inputs = np.full(time.size, checks.number(names[1], U)) if np.isscalar(U) else _column(names[1], U)
    outputs = _column(names[2], Y)
    if not time.size == inputs.size == outputs.size:
        raise ValueError(
            f"{', '.join(names)} must have equal lengths, got {time.size}, {inputs.size} and {outputs.size}"
        )
    if time.size < 3:
        raise ValueError(f"{names[0]} has too few samples: {time.size}")
    return Record(time, inputs, outputs)


def natural_step(records: list[Record]) -> float:
    """Return the mean spacing of the fastest rate that the records use for a fair share of their samples."""
    gaps = np.concatenate([np.diff(record.time) for record in records])
    step = float(gaps[gaps < 1.9 * np.quantile(gaps, 0.2)].mean())
    # Time stamps are written in decimals, so a nearly round spacing is that round number.
    rounded = float(f"{step:.6g}")
    return rounded if abs(rounded - step) * gaps.size < 1e-5 * step else step
