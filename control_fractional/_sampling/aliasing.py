"""The exact frequency response of a continuous system behind a zero-order hold.

It is (1 − q) Σ_n H(s_n)/(s_n dt) over all s_n = i(θ + 2πn)/dt, a sum that
converges far too slowly as it stands. A smooth window keeps its first terms.
What the window leaves is short in time, so it is the z-transform of a few
samples of the high bands of the step response.
"""

import numpy as np

from .._equations.equations import Equations
from .._equations.transfer import response_at
from .._operator.inversion.bands import KEPT, RATIO, SAMPLES, interpolate, lowpass, pulses
from .._operator.inversion.jumps import Jumps
from .._support.arrays import Array
from .differences import WHOLE_STEP

_ALIASES = 6  # on either side; the window ends at the last
_EARLY = 1e-13  # samples are read this share of a step early, where the response is smooth; jumps are added apart
_VALUES_AT_ONCE = 2**22


class HeldResponse:
    """The response from held inputs to the outputs' samples, less `direct`, the part that acts within the same step."""

    def __init__(self, equations: Equations, dt: float, jumps: Jumps, reach: float) -> None:
        self._equations, self._dt, self._cutoff = equations, dt, np.pi * _ALIASES / dt
        self.direct, taps = jumps.sizes[0.0], {0: np.zeros(equations.shape)}
        for time, sizes in jumps.sizes.items():
            if abs(time / dt - round(time / dt)) < WHOLE_STEP:
                taps[round(time / dt)] = sizes
        ends = reach, RATIO * np.pi * SAMPLES * KEPT / (_EARLY * dt)
        for pulse in pulses(equations.system, 0.0, RATIO * self._cutoff, ends, np.inf):
            nearest, span = round(pulse.delay / dt), KEPT * pulse.period / dt
            offset = pulse.delay / dt - nearest
            offset = _EARLY + offset * (abs(offset) > WHOLE_STEP)
            steps = np.arange(np.ceil(offset - span), np.floor(offset + span) + 1)
            samples = interpolate(pulse.step, (steps - offset) * dt / pulse.spacing + len(pulse.step) // 2)
            for step, sample in zip(steps.astype(int) + nearest, samples, strict=True):
                taps[step] = taps.get(step, 0.0) + sample
        self._steps, self._taps = np.array(list(taps)), np.array(list(taps.values()))

    def __call__(self, angles: Array) -> tuple[Array, Array]:
        """Return the values as (angles, outputs, inputs), and the sizes of the aliases that add up to them."""
        omega = (angles[:, None] + 2 * np.pi * np.arange(-_ALIASES, _ALIASES)) / self._dt
        values = response_at(self._equations, omega.ravel()).reshape(*omega.shape, *self._equations.shape)
        terms = values * (lowpass(omega, self._cutoff) / (1j * omega * self._dt))[:, :, None, None]
        batches = np.array_split(angles, 1 + angles.size * self._steps.size // _VALUES_AT_ONCE)
        high = np.vstack([np.tensordot(np.exp(-1j * np.outer(part, self._steps)), self._taps, 1) for part in batches])
        difference = -np.expm1(-1j * angles)[:, None, None]
        return difference * (terms.sum(axis=1) + high) - self.direct, np.abs(difference) * np.abs(terms).sum(axis=1)
