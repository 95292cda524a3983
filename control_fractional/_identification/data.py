"""What a transfer function is fitted to: the interface of the search, and records in time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias, cast

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag
from scipy.signal import correlate

from .._support.arrays import TINY, Array
from .records import Record
from .simulators import ByDifferences, Exact, Simulator
from .structure import Structure, Values

Method: TypeAlias = Literal["zoh", "foh", "gl"]

_SEARCH_SAMPLES = {True: 1200, False: 8000}  # of the rough search: exactly, and by differences
_SPARE_STEPS = 2000  # the grid of an exact fit has at most this many steps beyond four for each sample
_CORRELATED_STEPS = 8000


class Data(ABC):
    """Numbers that a model should give. `dt` and `span` are the shortest and the longest time that they show."""

    dt: float

    @property
    @abstractmethod
    def span(self) -> float:
        """The longest time."""

    @property
    @abstractmethod
    def outputs(self) -> Array:
        """All the numbers."""

    @abstractmethod
    def responses(self, index: int, structure: Structure, values: Values) -> Array:
        """Return what each numerator term of the model of one input gives, as (numbers, terms)."""

    @property
    @abstractmethod
    def lowest(self) -> float:
        """The lowest frequency that the data show."""

    @property
    @abstractmethod
    def excess(self) -> float:
        """How far the order of a numerator may exceed that of its denominator, and still show in the data."""

    def changes(self, index: int, structure: Structure, values: Values, moved: list[Values]) -> Array:
        """Return how the output changes towards each of some nearby models, as (numbers, models)."""
        gains = [values[name] for name in structure.linear]
        here = self.responses(index, structure, values) @ gains
        return np.transpose([self.responses(index, structure, own) @ gains - here for own in moved])

    def cleaned(self, columns: Array) -> Array:
        """Return the numbers that are fitted, without what unknown offsets and trends can explain."""
        return columns

    @property
    def nuisances(self) -> int:
        """The number of offsets and of the trends' coefficients."""
        return 0

    def level(self, index: int) -> float:
        """Return the size of an input."""
        return 1.0

    def rough(self, delayed: bool) -> Data:
        """Return a copy that is quicker to search on, for models whose dead time is searched or not."""
        return self

    def resonances(self) -> list[float]:
        """Return frequencies at which the plant may ring."""
        return []

    def likely_delay(self, response: Array, low: float, high: float) -> float | None:
        """Return the dead time at which an undelayed response best matches the data, if that can be told."""
        return None


@dataclass(frozen=True, eq=False)
class Records(Data):
    """Records in time. Each has an unknown trend of this `degree` added, and an unknown constant if `offset`.

    Only the samples that are `kept` are fitted. An exact fit splits time into `fineness` parts of a step.
    """

    records: tuple[Record, ...]
    dt: float
    method: Method
    growing: bool
    offset: bool
    degree: int
    kept: Array | None = None
    fineness: int = 1
    _simulators: dict[tuple[int, int, int, bool, Method], Simulator] = field(default_factory=dict)
    _thinned: dict[tuple[Method, bool], Records] = field(default_factory=dict)

    @property
    def exact(self) -> bool:
        """Whether the continuous plant is simulated, and not its differences."""
        return self.method != "gl"

    @property
    def excess(self) -> float:
        """The order at which the response to a jump, or else to a kink, becomes an impulse that no sample sees."""
        return {"zoh": 1.0, "foh": 2.0, "gl": 0.0}[self.method]

    @property
    def lowest(self) -> float:
        """The frequency of one cycle in the longest record."""
        return 2 * np.pi / self.span

    @cached_property
    def span(self) -> float:
        """The length of the longest record."""
        return max(record.span for record in self.records) + self.dt

    @cached_property
    def outputs(self) -> Array:
        """The outputs of all records, joined."""
        return np.concatenate([record.output for record in self.records])

    def level(self, index: int) -> float:
        """Return the size of an input."""
        return max(float(np.abs(record.input[:, index]).max()) for record in self.records) or 1.0

    @property
    def nuisances(self) -> int:
        """The number of offsets and of the trends' coefficients."""
        return self._trends.shape[1]

    @property
    def moves(self) -> bool:
        """Whether every input has more than one value, without which an operating point cannot be told from a gain."""
        return bool(np.ptp(np.vstack([record.input for record in self.records]), axis=0).all())

    def by_record(self, joined: Array) -> list[Array]:
        """Split joined samples."""
        return np.split(joined, np.cumsum([record.time.size for record in self.records])[:-1])

    def _simulator(self, number: int, index: int, unit: bool) -> Simulator:
        """Return the simulator of one input of one record, or of a unit step at its start."""
        if (key := (number, index * (not unit), self.fineness, unit, self.method)) not in self._simulators:
            record = self.records[number]
            edges, levels = record.knots(index)
            given = record.time - record.begin, edges, np.ones(edges.size) if unit else levels
            step = max(self.dt, record.span / (4 * record.time.size + _SPARE_STEPS)) / self.fineness
            if self.exact:
                self._simulators[key] = Exact(*given, step, self.growing, self.method == "foh")
            else:
                self._simulators[key] = ByDifferences(*given, self.dt)
        return self._simulators[key]

    @property
    def resampled(self) -> bool:
        """Whether an input has been moved onto an even grid."""
        return any(self._simulator(number, 0, False).resampled for number in range(len(self.records)))

    def responses(self, index: int, structure: Structure, values: Values, unit: bool = False) -> Array:
        """Return each numerator term's response to the input less its operating point, or to a `unit` step."""
        parts = [self._simulator(number, index, unit)(structure, values) for number in range(len(self.records))]
        level = 0.0 if unit else values.get("u0", 0.0)
        return np.concatenate(parts) - (level * self.responses(index, structure, values, True) if level else 0.0)

    def changes(self, index: int, structure: Structure, values: Values, moved: list[Values]) -> Array:
        """Return how the output changes towards each of some nearby models, as (samples, models)."""
        if not self.exact:
            return super().changes(index, structure, values, moved)

        def driven(unit: bool) -> Array:
            simulators = [cast(Exact, self._simulator(number, index, unit)) for number in range(len(self.records))]
            return np.concatenate([simulator.changes(structure, values, moved) for simulator in simulators])

        if not structure.level:
            return driven(unit=False)
        step = self.responses(index, structure, values, unit=True) @ [values[name] for name in structure.linear]
        by_level = np.outer(step, [own["u0"] - values["u0"] for own in moved])
        return driven(unit=False) - values["u0"] * driven(unit=True) - by_level

    @cached_property
    def _trends(self) -> Array:
        """A constant if there is an offset, and polynomials that start at zero, for each record."""
        blocks = []
        for record in self.records:
            place = (record.time - record.time[0]) / np.ptp(record.time)
            polynomials = legvander(2 * place - 1, self.degree)
            polynomials[:, 1:] -= polynomials[0, 1:]
            blocks.append(polynomials if self.offset else polynomials[:, 1:])
        return block_diag(*blocks)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns for the offsets and trends, on the samples that are kept."""
        return np.linalg.qr(self._trends if self.kept is None else self._trends[self.kept])[0]

    def cleaned(self, columns: Array) -> Array:
        """Return the samples that are kept, without what offsets and trends can explain."""
        own = columns if self.kept is None else columns[self.kept]
        return own - self.basis @ (self.basis.T @ own)

    def trend(self, residual: Array) -> Array:
        """Return at all samples the offsets and trends that fit a residual on those that are kept."""
        kept = slice(None) if self.kept is None else self.kept
        return self._trends @ np.linalg.lstsq(self._trends[kept], residual[kept])[0]

    def rough(self, delayed: bool) -> Records:
        """Return a copy with fewer samples, if there are many.

        It keeps every change of the input, unless the dead time is searched: each new one costs a pass over them.
        """
        longest = max(record.time.size if self.exact else record.span / self.dt for record in self.records)
        if (factor := int(np.ceil(longest / _SEARCH_SAMPLES[self.exact]))) < 2:
            return self
        strides = [max(1, min(factor, record.time.size * factor // int(longest))) for record in self.records]
        key = self.method, self.exact and not delayed
        if key not in self._thinned:
            pairs = zip(self.records, strides, strict=True)
            records = tuple(record.thinned(stride, self.method == "foh", key[1]) for record, stride in pairs)
            self._thinned[key] = replace(self, records=records, dt=self.dt * factor, _simulators={}, _thinned={})
        masks = self.by_record(np.ones(self.outputs.size, bool) if self.kept is None else self.kept)
        kept = np.concatenate([mask[::stride] for mask, stride in zip(masks, strides, strict=True)])
        return replace(self._thinned[key], degree=self.degree, kept=None if kept.all() else kept, fineness=1)

    def likely_delay(self, response: Array, low: float, high: float) -> float:
        """Return the dead time at which an undelayed response correlates best with the outputs."""
        step, offset, score = max(self.dt, self.span / _CORRELATED_STEPS), self.offset, 0.0
        lags = np.arange(int(low / step), int(high / step) + 1)
        for record, own in zip(self.records, self.by_record(response), strict=True):
            grid, places = np.arange(int(record.span / step) + 2), (record.time - record.begin) / step
            model, target = (np.interp(grid, places, signal) for signal in (own, record.output))
            kept = np.maximum(grid[-1] - lags, 0)
            energy = np.cumsum(model**2)[kept] - offset * np.cumsum(model)[kept] ** 2 / grid.size
            overlap = correlate(target - offset * target.mean(), model)[np.minimum(grid[-1] + lags, 2 * grid[-1])]
            score = score + overlap**2 / (energy + 1e-9 * energy.max() + TINY)
        return float(np.clip((lags[np.argmax(score)] + 0.3) * step, low, high))

    def resonances(self) -> list[float]:
        """Return the frequency at which the longest record's output changes most."""
        record = max(self.records, key=lambda record: record.span)
        times = np.linspace(record.time[0], record.time[-1], min(record.time.size, _CORRELATED_STEPS))
        changes = np.diff(np.interp(times, record.time, record.output))
        omega = 2 * np.pi * np.fft.rfftfreq(8 * changes.size, times[1] - times[0])[1:]
        sizes = np.abs(np.fft.rfft(changes - changes.mean(), 8 * changes.size)[1:])
        return [float(omega[np.argmax(sizes / omega**0.5)])]
