"""The frequency response from held inputs to outputs that are read part of the way through each step.

This is the modified z-transform. It is the sum of `aliasing`, with each alias advanced by that part of a step.
"""

import numpy as np

from .._equations.equations import Equations
from .._equations.transfer import response_at
from .._operator.inversion.bands import KEPT, SAMPLES, interpolate, lowpass
from .._operator.inversion.jumps import Jumps
from .._operator.winding.census import reach_of, take_census
from .._support.arrays import Array
from .aliasing import aliases_for, high_bands
from .resonances import Resonances

_EVEN_PHASES, _MOST_PHASES = 12, 200
_PER_RADIAN = 4  # phases for each radian that a mode turns in a step, which find its crest to 1 %
_SPACING = 1.15  # between the phases that follow a fast transient, which find its crest to a few per cent
_EARLY = 1e-7  # of a step: each phase is read so much sooner, where the response is smooth even if it then jumps
_SOONEST = 1e-5  # of a step: the first phase after a jump, at the earliest
_LEFT_OUT = 1e-2  # the bands end where the gain has fallen to this share of that at the end of the window
_VALUES_AT_ONCE = 2**20


class PhasedResponse:
    """A continuous system behind a hold, read at `phases`: shares of a step, chosen to find the peak within it."""

    def __init__(self, equations: Equations, dt: float) -> None:
        blocks = take_census(equations.A, continuous=True)
        self.ringing = Resonances.of(blocks).fast_and_lasting(dt)
        self._equations, self._dt, self.aliases = equations, dt, aliases_for(self.ringing.highest, dt)
        self._cutoff, reach = np.pi * self.aliases / dt, reach_of(blocks)
        self.phases = _phases(equations, dt, self.ringing.highest, reach)
        taps: dict[int, Array] = {}
        # A band adds the less, the faster the plant's gain falls, and nothing once its pulse is shorter than `_EARLY`.
        fall = float(-Jumps.of(equations.system, 0.0).degrees.max())
        finest = max(_EARLY, _LEFT_OUT ** (1 / fall)) if fall > 0 else _EARLY
        ends = reach, min(max(reach, self._cutoff) / finest, np.pi * SAMPLES * KEPT / (_EARLY * dt))
        for pulse in high_bands(equations, dt, self._cutoff, ends):
            centre, span = pulse.delay / dt, KEPT * pulse.period / dt
            steps = np.arange(np.floor(centre - span - 1), np.ceil(centre + span))
            lags = steps[:, None] + self.phases - _EARLY - centre
            near, samples = np.abs(lags) < span, np.zeros((*lags.shape, *equations.shape))
            samples[near] = interpolate(
                pulse.step[:, : equations.shape[0]], lags[near] * dt / pulse.spacing + len(pulse.step) // 2
            )
            for step, sample in zip(steps.astype(int), samples, strict=True):
                taps[step] = taps.get(step, 0.0) + sample
        self._steps = np.array(list(taps), dtype=int)
        self._taps = np.reshape(list(taps.values()), (-1, self.phases.size, *equations.shape))

    def __call__(self, angles: Array) -> Array:
        """Return the values as (angles, phases, outputs, inputs)."""
        per_angle = self._steps.size + 2 * self.aliases * self._taps[:1, 0].size
        batches = np.array_split(angles, 1 + angles.size * per_angle // _VALUES_AT_ONCE)
        return np.vstack([self._summed(batch) for batch in batches])

    def _summed(self, angles: Array) -> Array:
        turns, shape = 2 * np.pi * np.arange(-self.aliases, self.aliases), self._equations.shape
        omega = (angles[:, None] + turns) / self._dt
        values = response_at(self._equations, omega.ravel()).reshape(*omega.shape, -1)
        terms = values * (lowpass(omega, self._cutoff) / (1j * omega * self._dt))[:, :, None]
        low = np.exp(1j * np.outer(self.phases, turns)) @ terms * np.exp(1j * np.outer(angles, self.phases))[:, :, None]
        high = np.tensordot(np.exp(-1j * np.outer(angles, self._steps)), self._taps, 1)
        return -np.expm1(-1j * angles)[:, None, None, None] * (low.reshape(*low.shape[:2], *shape) + high)


def _phases(equations: Equations, dt: float, ringing: float, reach: float) -> Array:
    """Return phases in (0, 1]: even ones, and more where a change of the input arrives and starts a transient."""
    even = int(np.clip(_PER_RADIAN * ringing * dt, _EVEN_PHASES, _MOST_PHASES))
    soonest = max(1 / (reach * dt), _SOONEST)
    # A transient is over within a few of the even phases only if the plant has poles that fast.
    count = max(int(np.log(6 / even / soonest) / np.log(_SPACING)), 0)
    after = np.concatenate([[0.0, _SOONEST], soonest * _SPACING ** np.arange(count)])
    # A change arrives after a dead time on the way in, and perhaps one on the way out.
    ways_in, ways_out = np.concatenate([equations.B.delay, equations.A.delay, [0]]), np.append(equations.C.delay, 0)
    arrivals = np.append(np.unique(ways_in)[:, None] + np.unique(ways_out), equations.D.delay) / dt
    phases = np.append(np.arange(even) / even, np.unique(arrivals)[:, None] + after)
    return np.unique(1 - np.round(-phases, 9) % 1)
