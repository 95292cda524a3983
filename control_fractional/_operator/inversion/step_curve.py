"""The step response of a stable system with one input and output, as a function that is cheap to read at any time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import report
from ..operator import System
from ..winding.census import reach_of, take_census
from .bands import KEPT, SAMPLES, Pulse, Ringing, Unresolved, interpolate, pulses
from .jumps import Jumps
from .paths import onsets
from .ringing import Mode, modes_near

_DAMPING = 5.0  # σ times the end, as in any response
_SHORT_PULSE, _LONG_PULSE = 2**13, 2**20  # in samples: a mode is looked for beyond the first, and the second is a limit
_MOST_MODES = 24
_CIRCLE = 32  # in frequency samples of a pulse; a pole that lengthens it is within ten of the axis
_MOST_SAMPLES = 2**22  # of all pulses together, which take a hundred bytes each
_NEGLIGIBLE, _VISIBLE = 1e-13, 1e-9  # shares of the response: a pulse that is dropped, and ringing that is sampled
_PER_E_FOLD = 12
_DELAY_DIGITS = 1e14  # a higher frequency times a dead time is lost in the rounding of time
_LOOP_DIGITS = 1e10  # a dead time inside a loop has many echoes, and each pays for every band
_IMPROPER_GROWTH = 1e5  # an improper gain is followed until it has grown so much, as its rounding grows with it
_ABOVE_RESONANCES = 8.0  # a band with a cutoff this far above all resonances has none of them


@dataclass(frozen=True)
class StepCurve:
    """A step response up to `end`: the `modes`, and a smooth part that is the sum of the `bands`.

    The bands are cut off, so within `clearance` of the `arrivals` of dead times the values are read at that distance.
    """

    bands: list[Pulse]
    modes: list[Mode]
    end: float
    size: float
    first_onset: float
    arrivals: Array
    clearance: float
    reach: float
    jumps: Jumps

    @classmethod
    def of(cls, system: System, end: float, size: float, highest: float) -> Self:
        """Return the response, of about this `size`, with frequencies up to `highest`."""
        jumps, reach = Jumps.of(system, end), reach_of(take_census(system[0], continuous=True))
        first_onset, delays = float(onsets(system, np.ones(1))[1][0]), np.concatenate([part.delay for part in system])
        if (degree := jumps.degrees[0, 0]) > 0:
            features = max(reach, 1 / delays[delays > 0].min(initial=end))
            highest = min(highest, features * _IMPROPER_GROWTH ** (1 / max(degree, 0.5)))
        if delays.any():
            highest = min(highest, (_LOOP_DIGITS if system[0].delay.any() else _DELAY_DIGITS) / delays.max())
        modes: list[Mode] = []
        longest = _SHORT_PULSE
        while True:
            try:
                bands = _bands(system, end, size, (reach, highest), longest)
                break
            except Ringing as ringing:
                if longest == _LONG_PULSE:
                    raise
                found = modes_near(system, ringing.frequency, _CIRCLE * ringing.resolution, end)
            if not found or len(modes) + len(found) > _MOST_MODES:
                longest = _LONG_PULSE
                continue
            for mode in found:
                system = mode.taken_from(system)
            modes += found
        top = max((pulse.cutoff for pulse in bands), default=0.0)
        clearance = np.pi * SAMPLES * KEPT / top if top > highest else 0.0
        arrivals = np.unique([0.0, *(pulse.delay for pulse in bands), *(mode.delay for mode in modes)])
        arrivals = arrivals[arrivals <= end]
        return cls(bands, modes, end, size, first_onset, arrivals, clearance, reach, jumps)

    def parts(self, times: Array) -> tuple[Array, Array]:
        """Return the smooth part and the whole response at increasing times. The first stays as it is at the end."""
        nearest = self.arrivals[np.searchsorted((self.arrivals[:-1] + self.arrivals[1:]) / 2, times)]
        cleared = nearest + np.where(times < nearest, -self.clearance, self.clearance)
        times = np.where(np.abs(times - nearest) < self.clearance, cleared, times)
        read = np.minimum(times, self.end + self.clearance)
        smooth, spans = np.zeros(times.size), np.searchsorted(np.maximum.accumulate(read), self._spans)
        for index in np.flatnonzero(spans[:, 1] > spans[:, 0]):
            pulse, span = self.bands[index], slice(*spans[index])
            places = (read[span] - pulse.delay) / pulse.spacing + len(pulse.step) // 2
            smooth[span] += interpolate(pulse.step[:, 0, 0], places)
        smooth *= np.exp(_DAMPING / self.end * read) * (times >= self.first_onset)
        return smooth, smooth + sum(mode.phasor(times).real for mode in self.modes)

    def resolving_times(self) -> Array:
        """Return times from 0 to the end, between which the smooth part is close to a parabola."""
        finest = self.finest
        parts = [self.arrivals, self.arrivals[1:] - max(self.clearance, finest / 100), np.array([self.end])]
        for arrival, length in zip(self.arrivals, np.diff(self.arrivals, append=self.end), strict=True):
            if length > finest:
                parts.append(
                    arrival + np.geomspace(finest, length, int(_PER_E_FOLD * np.log(length / finest)) + 2)[:-1]
                )
        for pulse in self.bands:
            if pulse.cutoff < _ABOVE_RESONANCES * self.reach or pulse.s.size > SAMPLES:
                lags = np.arange(0, int(KEPT * len(pulse.step)), 2)
                visible = np.abs(pulse.step[len(pulse.step) // 2 + lags, 0, 0]) > _VISIBLE * self.size
                parts.append(pulse.delay + pulse.spacing * lags[visible])
        times = np.unique(np.concatenate(parts))
        return times[(times >= 0) & (times <= self.end)]

    @cached_property
    def finest(self) -> float:
        """The shortest time in which the smooth part changes."""
        return self.clearance or 1 / max((pulse.cutoff for pulse in self.bands), default=1 / self.end)

    @cached_property
    def _spans(self) -> Array:
        """The first and the last time of each pulse."""
        return np.reshape([pulse.delay + KEPT * pulse.period * np.array([-1, 1]) for pulse in self.bands], (-1, 2))


def _bands(system: System, end: float, size: float, ends: tuple[float, float], longest: int) -> list[Pulse]:
    bands, samples = [], 0
    for pulse in pulses(system, _DAMPING / end, np.pi * SAMPLES / (5 * end), ends, end, size=size, longest=longest):
        report("adding up the bands of frequency")
        if np.abs(pulse.step).max() > _NEGLIGIBLE * size:
            bands.append(pulse)
            if (samples := samples + pulse.s.size) > _MOST_SAMPLES:
                raise Unresolved("it rings, or its dead times echo, for too long")
    return bands
