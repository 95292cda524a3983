"""The plants that a controller is tuned for, and the frequencies that matter in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import control as ct
import numpy as np

from ..._equations.controllers import LinearLaw, Measurement, read_loop
from ..._equations.dc_gain import dc_gain
from ..._equations.equations import Equations
from ..._equations.named import FractionalSystem
from ..._equations.transfer import (
    default_band,
    frequency_range,
    lowest_angle,
    on_circle,
    resolving_grid,
    response_at,
    slowest_feature,
    transfer,
)
from ..._frequency_response.grids import without_dead_time
from ..._guarantees.feedthrough import as_read_first
from ..._guarantees.stability import Verdict, judge
from ..._statespace.factories import pid
from ..._statespace.statespace import FractionalStateSpace
from ..._support import checks
from ..._support.arrays import TINY, Array
from .parameters import EXTREME

_BESIDE = 1 - 1e-6j  # the curve passes this far to the right of poles on the boundary
_DEPARTURE, _CORNER = 10.0, 0.3  # from the low-frequency power law: in gain, and in slope
_FAR_BELOW = 1e3  # this factor below its slowest feature, a plant's power law can be read off
_VANISHED = 1e-6  # a DC gain below this share of the gain at the slowest feature is rounding
_WIDEST_STEP = 1e10  # the greatest ratio, either way, of a sampling time to a plant's own times
FOLLOWED = 75.0  # radians of a dead time
_LONGEST_LAG = 3.0  # no loop crosses over beyond this many radians of its dead time


@dataclass(frozen=True, eq=False)
class Plants:
    """SISO plants with one sampling time, which is 0 if they are continuous.

    The last `read_first` of them repeat those with a feedthrough behind a hold, as a processor finds them.
    """

    systems: tuple[FractionalSystem, ...]
    dt: float
    read_first: int = 0
    _built: dict[tuple[float, ...], FractionalStateSpace] = field(default_factory=dict)
    _loops: dict[tuple[float, ...], list[FractionalStateSpace]] = field(default_factory=dict)

    @cached_property
    def _split(self) -> list[tuple[Equations, float]]:
        return [without_dead_time(system._equations) for system in self.systems]

    @cached_property
    def delays(self) -> Array:
        """Each plant's dead time in series."""
        return np.array([delay for _, delay in self._split]) * (self.dt or 1.0)

    @property
    def dead_time(self) -> float:
        """The longest of those."""
        return float(self.delays.max())

    @cached_property
    def has_unstable(self) -> bool:
        """Whether a plant is unstable without control."""
        return any(judge(system._equations)[0] == "unstable" for system in self.systems)

    @property
    def nyquist(self) -> float:
        """The highest frequency."""
        return np.pi / self.dt if self.dt else np.inf

    @property
    def reach(self) -> float:
        """The highest crossover that is worth trying."""
        return min(0.9 * self.nyquist, _LONGEST_LAG / self.dead_time if self.dead_time else np.inf)

    def log_s(self, omega: Array) -> Array:
        """Return log s as the controller has it."""
        return on_circle(omega * self.dt)[1] - np.log(self.dt) if self.dt else np.log(omega) + 0.5j * np.pi

    def response(self, omega: Array) -> Array:
        """Return G as (plants, frequencies)."""
        angles = omega * (self.dt or 1.0) * _BESIDE
        return np.array([response_at(system._equations, angles)[:, 0, 0] for system in self.systems])

    def details(self, low: float, high: float) -> Array:
        """Return frequencies that resolve the resonances in a band."""
        step, found = self.dt or 1.0, []
        for rest, _ in self._split:
            # The ripple of a dead time inside the plant is followed only for some turns.
            band = low * step, max(min(high * step, FOLLOWED / (rest.total_delay + TINY)), 2 * low * step)
            count = int(6 * np.log(band[1] / band[0]))
            found.append(np.setdiff1d(resolving_grid(rest, *band, count), np.geomspace(*band, count)))
        return np.concatenate(found) / step

    @cached_property
    def _slowest(self) -> Array:
        """For each plant, an angle at which it still follows its low-frequency power law closely."""
        rests = [rest for rest, _ in self._split]
        wholes = [system._equations for system in self.systems]
        return np.array(
            [
                max(slowest_feature(whole) / _FAR_BELOW, lowest_angle(rest))
                for whole, rest in zip(wholes, rests, strict=True)
            ]
        )

    @cached_property
    def _departures(self) -> list[tuple[Array, Array]]:
        """For each plant: frequencies, and the logarithm of its response over its low-frequency power law."""
        step, found = self.dt or 1.0, []
        for (rest, _), slowest, delay in zip(self._split, self._slowest, self.delays, strict=True):
            omega = np.geomspace(slowest / step, min(1e24 * slowest / step, self.nyquist), 1000)
            values = response_at(rest, omega * step * _BESIDE)[:, 0, 0]
            logs = np.log(np.abs(values)) + 1j * (np.unwrap(np.angle(values)) - omega * delay)
            found.append((omega, logs - logs[0] - np.arange(omega.size) * (logs[1] - logs[0]).real))
        return found

    @cached_property
    def corner(self) -> float:
        """The lowest frequency at which the slope of a plant's gain leaves that of its low-frequency power law."""
        return min(_first_bend(omega, logs.real) for omega, logs in self._departures)

    @cached_property
    def speed(self) -> float:
        """The speed of the fastest plant, as far as a loop can reach it."""
        return min(max(self._speed_of(omega, logs) for omega, logs in self._departures), self.reach)

    def _speed_of(self, omega: Array, logs: Array) -> float:
        """Return where a plant's gain is tenfold off its low-frequency power law, or else past its first corner."""
        distances = np.abs(logs.real)
        last = np.flatnonzero(distances < np.log(_DEPARTURE))[-1]
        if last < omega.size - 1:
            return _passing(omega, distances, np.log(_DEPARTURE), last)
        # A pure power of s has no time scale of its own, so it is given that of the unit of time.
        bend = _first_bend(omega, logs)
        return _DEPARTURE * (bend if self.dt or bend < np.inf else 1.0)

    def strongest_first(self) -> Plants:
        """Return the plants by falling gain at their speed, so that the order of the user's list has no effect."""
        count = len(self.systems) - self.read_first
        if count == 1:
            return self
        values = self.response(np.array([self.speed]))[:, 0]
        is_repeat = np.arange(len(self.systems)) >= count
        order = np.lexsort((self.delays, np.angle(values), -np.abs(values), is_repeat))
        return Plants(tuple(self.systems[index] for index in order), self.dt, self.read_first)

    @cached_property
    def _dc_gains(self) -> Array:
        return np.array([dc_gain(system._equations).item() for system in self.systems])

    @cached_property
    def integrates(self) -> Array:
        """Whether each plant's DC gain is infinite."""
        return np.isinf(self._dc_gains)

    @cached_property
    def blocks_constants(self) -> bool:
        """Whether a plant's DC gain is zero, to rounding."""
        slow = np.abs(self.response(self._slowest * _FAR_BELOW / (self.dt or 1.0))).diagonal()
        return bool((np.abs(self._dc_gains) <= _VANISHED * slow).any())

    @cached_property
    def signs(self) -> Array:
        """The sign of the gains with which each plant follows a set-point.

        It is that of its gain at low frequency, reversed by each real unstable pole. Along the
        positive real axis, those are the points at which the determinant of the plant changes sign.
        """
        signs = []
        for (rest, _), slow in zip(self._split, self._slowest.tolist(), strict=True):
            ends = np.array([slow, 1.0 if self.dt else frequency_range(rest)[1]], dtype=complex)
            points = 1 - ends, np.log(ends)
            determinants = np.linalg.slogdet(rest.A.combine(rest.values(rest.A, *points)))[0]
            signs.append(np.sign(transfer(rest, *points)[0, 0, 0].real * determinants.prod().real))
        return np.array(signs)

    @cached_property
    def steepness(self) -> float:
        """The least order with which a continuous plant's gain falls in the end."""
        if self.dt:
            return np.inf
        rests = [rest for rest, _ in self._split]
        gains = np.abs([response_at(rest, frequency_range(rest)[1] * np.array([0.1, 1]))[:, 0, 0] for rest in rests])
        return round(float(np.log10(gains[:, 0] / gains[:, 1]).min()), 3)

    def controller(self, values: Array) -> FractionalStateSpace:
        """Return the controller with these parameters."""
        if (key := tuple(values.tolist())) not in self._built:
            kp, ki, kd, lam, mu, Tf = key
            self._built[key] = pid(kp, ki, kd, lam, mu, self.dt or None, Tf=Tf)
        return self._built[key]

    def loops(self, values: Array) -> list[FractionalStateSpace]:
        """Return the open loop of the controller with each plant."""
        if (key := tuple(values.tolist())) not in self._loops:
            self._loops[key] = [self.controller(values) * plant for plant in self.systems]
        return self._loops[key]

    def verdict(self, index: int, values: Array) -> tuple[Verdict, str]:
        """Judge one plant's loop exactly."""
        plant = self.systems[index]
        try:
            return judge(
                plant._equations, LinearLaw(Measurement.of_outputs(plant), self.controller(values)._equations, -1)
            )
        except ValueError as error:
            return "undecided", str(error)


def _first_bend(omega: Array, logs: Array) -> float:
    """Return the frequency at which the logarithm of a response first has a marked slope."""
    slopes = np.abs(np.gradient(logs, np.log(omega)))
    bent = np.flatnonzero(slopes[1:] > _CORNER)
    return _passing(omega, slopes, _CORNER, bent[0]) if bent.size else np.inf


def _passing(omega: Array, curve: Array, level: float, index: int) -> float:
    """Return the frequency at which a curve passes a level, between a sample and the next."""
    share = np.clip(np.nan_to_num((level - curve[index]) / (curve[index + 1] - curve[index])), 0, 1)
    return float(omega[index] * (omega[index + 1] / omega[index]) ** share)


def _require_sensible_step(name: str, plant: ct.LTI, step: float) -> None:
    """Refuse a sampling time at which rounding would hide a continuous plant's dynamics."""
    low, high = default_band(read_loop(name, plant, pid(1), -1)[0]._equations)
    if step * high < 1 / _WIDEST_STEP or step * low > _WIDEST_STEP:
        raise ValueError(
            f"dt is {step:g}, out of all proportion to {name}, whose times run from {1 / high:.1g} to {1 / low:.1g}"
        )


def read_plants(plant: object, dt: object) -> Plants:
    """Return one plant or several, behind a hold if they are continuous and dt is given."""
    several = isinstance(plant, list | tuple)
    given = list(plant) if isinstance(plant, Sequence) and several else [plant]
    names = [f"plant[{index}]" if several else "plant" for index in range(len(given))]
    systems = []
    for name, own in zip(names, given, strict=True):
        if not isinstance(own, FractionalSystem | ct.StateSpace | ct.TransferFunction):
            raise TypeError(f"{name} must be a fractional or an ordinary linear system, got {checks.describe(own)}")
        if not own.issiso():
            raise ValueError(f"{name} must have one input and one output, but has (outputs, inputs) {own.shape}")
        systems.append(own)
    if not systems:
        raise ValueError("plant is an empty list")
    steps = {float(own.dt) for own in systems if own.dt} | ({checks.step_length(dt)} if dt is not None else set())
    if len(steps) > 1:
        raise ValueError(f"the plants and dt must share one sampling time, got {sorted(steps)}")
    step = max(steps, default=0.0)
    for name, own in zip(names, systems, strict=True):
        if step and not own.dt:
            _require_sensible_step(name, own, step)
    probe = pid(1, dt=step or None)
    held = [read_loop(name, own, probe, -1)[0] for name, own in zip(names, systems, strict=True)]
    late = [own for own in map(as_read_first, held) if own is not None]
    plants = Plants((*held, *late), step, len(late))
    for name, values in zip(names, plants.response(np.geomspace(1e-3, 1, 3) / (step or 1.0)), strict=False):
        if not values.any():
            raise ValueError(f"{name} has the gain zero, so no controller acts on its output")
        if not 1 / EXTREME < np.fmax.reduce(np.abs(values)) < EXTREME:
            raise ValueError(f"{name} must have a gain between {1 / EXTREME:g} and {EXTREME:g}; choose other units")
    if len(set(plants.signs.tolist())) > 1:
        raise ValueError(
            "the plants call for gains of opposite signs, so no one controller makes all follow a set-point"
        )
    return plants
