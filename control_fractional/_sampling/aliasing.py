"""The exact frequency response of a continuous system behind a zero-order hold.

It is (1 − q) Σ_n H(s_n)/(s_n dt) over all s_n = i(θ + 2πn)/dt, a sum that
converges far too slowly as it stands. A smooth window keeps its first terms.
What the window leaves is short in time, so it is the z-transform of a few
samples of the high bands of the step response.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._equations.equations import Equations
from .._equations.transfer import response_at
from .._operator.inversion.bands import KEPT, RATIO, SAMPLES, Pulse, interpolate, lowpass, pulses
from .._operator.inversion.jumps import Jumps
from .._operator.operator import Operator
from .._support.arrays import Array
from .._support.progress import report
from .differences import WHOLE_STEP
from .modes import Modes

_ALIASES = 6  # on either side, at least; the window ends at the last
_FLAT = 7.0  # the window is 1, to rounding, up to its cutoff over this
_EARLY = 1e-13  # samples are read this share of a step early, where the response is smooth; jumps are added apart
_STEEP = 2.0**-5  # a gain that falls to less than this share in an octave
_YARDSTICK = 100  # times the gain below the Nyquist frequency; a band is negligible at 1e-14 of that
_VALUES_AT_ONCE = 2**20


def aliases_for(ringing: float, dt: float) -> int:
    """Return how many aliases on either side put all frequencies up to `ringing` under the flat top of the window."""
    return max(_ALIASES, int(np.ceil(_FLAT * ringing * dt / np.pi)))


@np.errstate(all="ignore")
def high_bands(equations: Equations, dt: float, cutoff: float, ends: tuple[float, float]) -> Iterator[Pulse]:
    """Yield the bands above the window. Their first rows are the system's outputs.

    A gain that falls steeply is all rounding in these bands, and would never be
    seen to die out. One more output, a constant, then tells what is negligible.
    """
    A, B, C, D = equations.system
    gains = np.abs(response_at(equations, np.linspace(1, 3, 5) / dt))
    near, far = np.abs(response_at(equations, cutoff * np.array([1.0, 2.0])))
    if (far < _STEEP * near).any():
        least = np.where(gains > 0, gains, np.inf).min(axis=(0, 1))
        C = C.into_rows(0, C.nrows + 1)
        D = Operator.block([[D], [Operator.term(_YARDSTICK * np.nan_to_num(least, posinf=0.0)[None])]])
    return pulses((A, B, C, D), 0.0, RATIO * cutoff, ends, np.inf)


class HeldResponse:
    """The response from held inputs to the outputs' samples, less `direct`, the part that acts within the same step.

    The window takes in all frequencies up to `ringing`, since a mode that it
    left would not be short in time. The share of any `modes` is left out.
    """

    def __init__(
        self, equations: Equations, dt: float, jumps: Jumps, reach: float, ringing: float, modes: Modes | None = None
    ) -> None:
        self._aliases = aliases_for(ringing, dt)
        self._dt, self._cutoff = dt, np.pi * self._aliases / dt
        self._values = partial(response_at, equations) if modes is None else modes.rest
        self.direct, taps = jumps.sizes[0.0], {0: np.zeros(equations.shape)}
        for time, sizes in jumps.sizes.items():
            if abs(time / dt - round(time / dt)) < WHOLE_STEP:
                taps[round(time / dt)] = sizes
        self._add_high_bands(taps, equations, reach)
        if modes is not None:
            self._add_high_bands(taps, modes.continuous().scaled(outputs=-np.eye(equations.shape[0])), reach)
        self._steps, self._taps = np.array(list(taps)), np.array(list(taps.values()))

    def _add_high_bands(self, taps: dict[int, Array], equations: Equations, reach: float) -> None:
        """Add the samples of what the window leaves of the step response."""
        dt = self._dt
        ends = reach, RATIO * np.pi * SAMPLES * KEPT / (_EARLY * dt)
        for pulse in high_bands(equations, dt, self._cutoff, ends):
            nearest, span = round(pulse.delay / dt), KEPT * pulse.period / dt
            offset = pulse.delay / dt - nearest
            offset = _EARLY + offset * (abs(offset) > WHOLE_STEP)
            steps = np.arange(np.ceil(offset - span), np.floor(offset + span) + 1)
            samples = interpolate(
                pulse.step[:, : equations.shape[0]], (steps - offset) * dt / pulse.spacing + len(pulse.step) // 2
            )
            for step, sample in zip(steps.astype(int) + nearest, samples, strict=True):
                taps[step] = taps.get(step, 0.0) + sample

    def __call__(self, angles: Array) -> tuple[Array, Array]:
        """Return the values as (angles, outputs, inputs), and the sizes of the aliases that add up to them."""
        per_angle = self._steps.size + 2 * self._aliases * self.direct.size
        batches = np.array_split(angles, 1 + angles.size * per_angle // _VALUES_AT_ONCE)
        values, sizes = zip(*map(self._summed, batches), strict=True)
        return np.vstack(values), np.vstack(sizes)

    def _summed(self, angles: Array) -> tuple[Array, Array]:
        report("adding up the aliases")
        omega = (angles[:, None] + 2 * np.pi * np.arange(-self._aliases, self._aliases)) / self._dt
        values = self._values(omega.ravel()).reshape(*omega.shape, *self.direct.shape)
        terms = values * (lowpass(omega, self._cutoff) / (1j * omega * self._dt))[:, :, None, None]
        high = np.tensordot(np.exp(-1j * np.outer(angles, self._steps)), self._taps, 1)
        difference = -np.expm1(-1j * angles)[:, None, None]
        return difference * (terms.sum(axis=1) + high) - self.direct, np.abs(difference) * np.abs(terms).sum(axis=1)
