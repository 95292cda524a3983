"""The step response of H(s) = C A⁻¹ B + D as a sum over bands of frequency.

Smooth windows cut the line Re s = σ into bands, each four times as high as the
last. Where H is smooth, a band's share of the response is a short pulse, at
time 0 and after each dead time. It takes a fixed number of samples of H and
one FFT. A resonance lengthens the pulse, which shows at its ends, and then the
samples are doubled. So the cost grows only with the logarithm of the range of
time scales, and H is never needed to the left of the line.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import comb, erfc

from ..._support.arrays import TINY, Array, solve_each
from ..._support.progress import report
from ..operator import Operator, System
from ..series import delays_as_series, log_radius

RATIO = 4.0
_STEEPNESS = 7.0  # a window is then 1 at zero frequency and 0 at twice its cutoff, to rounding
SAMPLES = 288  # enough for a pulse of a smooth H to die out within `KEPT` of the period
KEPT = 0.4
_OVERSAMPLING = 12  # twelve-point interpolation is then right to about 1e-12
NODES = np.arange(-5, 7)
_NODE_WEIGHTS = (-1.0) ** np.arange(NODES.size) * comb(NODES.size - 1, np.arange(NODES.size))
_DIED_OUT = 1e-11
_NEGLIGIBLE = 1e-14
_CLOSED = 1e-17
_LONG_DELAY = 400.0  # in radians of the cutoff: the echoes of a longer delay do not overlap
_SHARPNESS_ORDER = 6  # a difference of this order hides the smooth part of a spectrum
_CHEAP_SAMPLES, _MOST_VALUES, _MOST_ECHOES = 2**13, 2**22, 20_000


class Unresolved(ValueError):
    """A response with more detail than the limit on work allows."""


class Ringing(Unresolved):
    """A pulse that has not died out at its greatest length, with the frequency at which its spectrum is sharpest."""

    def __init__(self, pulse: Pulse) -> None:
        sharpness = np.abs(np.diff(pulse.spectrum, _SHARPNESS_ORDER, axis=0)).max(axis=(1, 2))
        self.resolution = 2 * np.pi / pulse.period
        self.frequency = self.resolution * float(np.argmax(sharpness) + _SHARPNESS_ORDER / 2)
        self.period = pulse.period
        super().__init__(f"it rings for too many periods near {self.frequency:.3g} rad per time unit")

    def __reduce__(self) -> tuple[type[Unresolved], tuple[object, ...]]:
        return Unresolved, self.args


def lowpass(omega: Array, cutoff: float) -> Array:
    """Return the window that ends the bands up to `cutoff`."""
    return erfc(_STEEPNESS * (np.abs(omega) / cutoff - 1)) / 2


@dataclass(frozen=True)
class Pulse:
    """One band's share of the step response times e^(−σt), around the time `delay`."""

    delay: float
    cutoff: float
    s: Array
    spectrum: Array

    @property
    def period(self) -> float:
        """The time after which the FFT repeats it."""
        return float(np.pi * self.s.size / self.cutoff)

    @property
    def spacing(self) -> float:
        """The time between its samples."""
        return self.period / (_OVERSAMPLING * self.s.size)

    def samples_of(self, spectrum: Array) -> Array:
        """Return the samples of any spectrum at its frequencies."""
        return fft.fftshift(fft.irfft(spectrum, _OVERSAMPLING * self.s.size, axis=0), axes=0) / self.spacing

    @cached_property
    def step(self) -> Array:
        """Its samples over one period, as (time, outputs, inputs), with the time `delay` in the middle."""
        return self.samples_of(self.spectrum)

    @cached_property
    def ramp(self) -> Array:
        """The same for the response to a ramp."""
        return self.samples_of(self.spectrum / self.s[:, None, None])


def rounded_delay(delay: float) -> float:
    """Round a sum of dead times, so that it is the same in whichever order they were added."""
    return float(f"{delay:.15g}")


@np.errstate(all="ignore")
def echoes(system: System, s: Array, longer_than: float, horizon: float) -> dict[float, Array]:
    """Expand H in the long delays: return H_θ with H(s) = Σ H_θ(s) e^(−iθ Im s), for θ up to `horizon`."""
    (A, later_A), (B, later_B), (C, later_C), (D, later_D) = (_by_delay(part, s, longer_than) for part in system)
    sides, result, largest = {0.0: B, **later_B}, {0.0: D, **later_D}, 0.0
    inverses, waiting = solve_each(A, np.eye(A.shape[1])), sorted(sides)

    def add(table: dict[float, Array], delay: float, values: Array) -> None:
        delay = rounded_delay(delay)
        if table is sides and delay not in table:
            heapq.heappush(waiting, delay)
        table[delay] = table.get(delay, 0.0) + values

    while waiting and (delay := heapq.heappop(waiting)) <= horizon:
        states = inverses @ sides.pop(delay)
        sizes = np.abs(states).max(axis=0)
        if (sizes > _NEGLIGIBLE * largest).any():
            largest = np.maximum(largest, sizes)
            for extra, matrices in {0.0: C, **later_C}.items():
                add(result, delay + extra, matrices @ states)
            for extra, matrices in later_A.items():
                add(sides, delay + extra, -matrices @ states)
        if len(result) > _MOST_ECHOES or not np.isfinite(sizes).all():
            raise Unresolved(f"the echoes of its dead times do not die out within {_MOST_ECHOES} of them")
    return {delay: values for delay, values in result.items() if delay <= horizon and values.any()}


def transfer_at(system: System, s: Array) -> Array:
    """Return H(s) as (points, outputs, inputs)."""
    zero = np.zeros((s.size, *system[3].shape), dtype=complex)
    try:
        return echoes(system, s, np.inf, 0.0).get(0.0, zero)
    except Unresolved:
        return zero * np.nan


def _by_delay(operator: Operator, s: Array, longer_than: float) -> tuple[Array, dict[float, Array]]:
    if operator.is_static:
        return np.broadcast_to(operator.leading(), (s.size, *operator.shape)), {}
    long = operator.delay > longer_than
    factors = np.exp(np.log(s)[:, None] * operator.order - np.where(long, s.real[:, None], s[:, None]) * operator.delay)
    later = {float(delay): operator.combine(factors * (operator.delay == delay)) for delay in set(operator.delay[long])}
    longest = operator.delay[~long].max(initial=0.0)
    if longest and np.log(np.abs(s).max()) < log_radius(longest):
        # Only as a series does a term such as 1 − e^(−sθ) keep its digits near s = 0.
        series = delays_as_series(operator.channels(~long), continuous=True)
        if series.source.size:
            return series.combine(series.factors_in_s(np.log(s))), later
    return operator.combine(factors * ~long), later


def pulses(
    system: System,
    sigma: float,
    lowest: float,
    ends: tuple[float, float],
    horizon: float,
    *,
    size: float = 0.0,
    longest: int = _MOST_VALUES,
) -> Iterator[Pulse]:
    """Yield the bands from the cutoff `lowest` on, whose window starts at zero frequency if σ > 0.

    They end after the higher of `ends`, or after the lower once they are negligible.
    With σ > 0 a pulse need not be longer than five times the `horizon`. Errors are relative to
    each band, or to `size` if that is larger. A pulse of more than `longest` samples is refused.
    """
    cutoff, scale = lowest, np.full((system[2].nrows, system[1].ncolumns), size)
    while True:
        count, whole = SAMPLES, bool(sigma) and cutoff == lowest
        short = sum(part.delay[part.delay * cutoff <= _LONG_DELAY].max(initial=0) for part in system)
        while not whole and np.pi * count / cutoff < min(4 * short, 5 * horizon):
            count *= 2
        while True:
            band = _band(system, sigma, cutoff, count, whole, horizon)
            peaks = np.max([0 * scale, *(np.abs(pulse.step).max(axis=0) for pulse in band)], axis=0)
            # Beside the whole response a weak band may be coarser, once it has become costly.
            floor = np.maximum(np.maximum(peaks, size), 10 * scale * (count > _CHEAP_SAMPLES))
            floor = _DIED_OUT * floor + _NEGLIGIBLE * peaks.max(axis=0, initial=0.0) + TINY
            if np.pi * count / cutoff >= 5 * horizon * (1 - 1e-9) or all(_has_died_out(pulse, floor) for pulse in band):
                break
            count *= 2
            report(f"following a resonance near {cutoff:.3g} rad per time unit")
            if count > longest or count * scale.size * len(band) > _MOST_VALUES:
                raise Ringing(next(pulse for pulse in band if not _has_died_out(pulse, floor)))
        yield from band
        scale = np.maximum(scale, peaks)
        if cutoff > max(ends) or (cutoff > ends[0] and not (peaks > _NEGLIGIBLE * scale).any()):
            return
        cutoff *= RATIO


def _band(system: System, sigma: float, cutoff: float, count: int, whole: bool, horizon: float) -> list[Pulse]:
    omega = 2 * cutoff / count * np.arange(count)
    window = lowpass(omega, cutoff) - (0 if whole else lowpass(omega, cutoff / RATIO))
    s = sigma + 1j * omega
    # Where the window has died out, H may be infinite and its echoes may grow.
    outside = window < _CLOSED
    s[outside], window[outside] = sigma + 1j * cutoff, 0.0
    # A pulse begins before its time, so one just beyond the horizon still counts.
    terms = echoes(system, s, _LONG_DELAY / cutoff, horizon + np.pi * SAMPLES / cutoff)
    return [Pulse(delay, cutoff, s, values * (window / s)[:, None, None]) for delay, values in terms.items()]


def _has_died_out(pulse: Pulse, floor: Array) -> bool:
    edge = int((0.5 - KEPT) * len(pulse.step))
    return not (np.abs(np.concatenate([pulse.step[:edge], pulse.step[-edge:]])).max(axis=0) > floor).any()


def stencil(places: Array) -> tuple[Array, Array]:
    """Return the indices and the weights that interpolate even samples at these places."""
    below = np.floor(places)
    terms = _NODE_WEIGHTS / (np.clip(places - below, 1e-30, 1 - 1e-16)[:, None] - NODES)
    return below.astype(int)[:, None] + NODES, terms / terms.sum(axis=1, keepdims=True)


def interpolate(samples: Array, places: Array) -> Array:
    """Return even samples at places between them, counted in samples."""
    indices, weights = stencil(places)
    return np.einsum("kn,kn...->k...", weights, samples[indices])
