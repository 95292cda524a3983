"""The plants that a controller is tuned for, and the frequencies that matter in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import control as ct
import numpy as np

from ..._equations.controllers import LinearLaw, Measurement, read_loop
from ..._equations.equations import Equations
from ..._equations.named import FractionalSystem
from ..._equations.transfer import frequency_range, on_circle, resolving_grid, response_at, slowest_feature
from ..._frequency_response.grids import without_dead_time
from ..._guarantees.feedthrough import as_read_first
from ..._guarantees.stability import Verdict, judge
from ..._statespace.factories import pid
from ..._statespace.statespace import FractionalStateSpace
from ..._support import checks
from ..._support.arrays import TINY, Array

_BESIDE = 1 - 1e-6j  # the curve passes this far to the right of poles on the boundary
_DEPARTURE, _CORNER = 10.0, 0.3  # from the low-frequency power law: in gain, and in slope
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

    @property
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
    @np.errstate(all="ignore")
    def speed(self) -> float:
        """Where the first plant's gain is tenfold off its low-frequency power law, or else past its first corner."""
        equations, step = self.systems[0]._equations, self.dt or 1.0
        low = slowest_feature(equations) / step / 10
        omega = np.geomspace(low, min(1e20 * low, self.nyquist), 600)
        gains, logs = np.log(np.abs(self.response(omega)[0])), np.log(omega / low)
        near = np.abs(gains - gains[0] - logs * (gains[1] - gains[0]) / logs[1]) < np.log(_DEPARTURE)
        if near[-1] or not near.any():
            return min(_DEPARTURE * slowest_feature(equations, _CORNER) / step, self.reach)
        return min(float(omega[near][-1]), self.reach)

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

    def verdict(self, index: int, values: Array) -> tuple[Verdict, str]:
        """Judge one plant's loop exactly."""
        plant = self.systems[index]
        try:
            return judge(
                plant._equations, LinearLaw(Measurement.of_outputs(plant), self.controller(values)._equations, -1)
            )
        except ValueError as error:
            return "undecided", str(error)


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
    probe = pid(1, dt=step or None)
    held = [read_loop(name, own, probe, -1)[0] for name, own in zip(names, systems, strict=True)]
    late = [own for own in map(as_read_first, held) if own is not None]
    plants = Plants((*held, *late), step, len(late))
    for name, values in zip(names, plants.response(np.geomspace(1e-3, 1, 3) / (step or 1.0)), strict=False):
        if not values.any():
            raise ValueError(f"{name} has the gain zero, so no controller acts on its output")
    return plants
