"""The total variation of a stable step response, entry by entry, which is the sum of the impulse response's modulus."""

import numpy as np
from scipy import fft

from .._equations.dc_gain import dc_gain
from .._equations.equations import Equations
from .._equations.transfer import frequency_range, on_circle, response_at, transfer
from .._operator.inversion.bands import KEPT, SAMPLES, Pulse, Unresolved, interpolate, lowpass, pulses
from .._operator.inversion.jumps import Jumps
from .._operator.winding.census import reach_of, take_census
from .._support.arrays import TINY, Array
from .._support.progress import report

_NEGLIGIBLE = 1e-9  # of the whole variation
_MOST_VALUES = 2**24
_RINGS = "it rings for too many periods"

_DAMPING = 22.0  # over one period, of which a quarter is used: e^-22 wraps round, and rounding grows by e^5.5
_FEWEST, _LAST_PERIOD = 2048, 2**62
_SMOOTH = 1e-7  # a sixth difference this small leaves a hundred samples to a period

_PER_E_FOLD = 10
_BENT = 0.05  # a midpoint further from the chord than this share of the rise may hide a turn
_TIME_ROUNDING = 1e-12
_SETTLED = 1e-10  # H is this close to H(0) at the frequency of the last time


def variation(equations: Equations) -> Array:
    """Return the variation up to a time beyond every feature, and from there straight to the final value."""
    total, reached = (_continuous if equations.continuous else _discrete)(equations)
    return total + np.abs(dc_gain(equations) - reached)


def _discrete(equations: Equations) -> tuple[Array, Array]:
    """Go through the response octave by octave, in strides that double wherever it has become smooth."""
    period, stride, first = max(_FEWEST, 16 << int(equations.total_delay).bit_length()), 1, True
    total, reached = np.zeros((2, *equations.shape))
    while period <= _LAST_PERIOD:
        report(f"summing the response up to step {period / 4:.0e}")
        if (count := period // stride) * total.size > _MOST_VALUES:
            raise Unresolved(_RINGS)
        rises = _rises(equations, period, stride)
        rises = np.concatenate([0 * rises[:1], rises]) if first else rises[count // 8 :]
        total += np.abs(rises[1:]).sum(axis=0) + _overshoots(rises, stride)
        reached += rises[1:].sum(axis=0)
        # A stride that has been short for long may catch up with the period.
        floor, last = 10 * _NEGLIGIBLE * total.max(axis=1, keepdims=True), rises[-count // 8 :]
        doublings = _is_smooth(last, floor) * (1 + (count > _FEWEST and _is_smooth(last[::2] + last[1::2], floor)))
        period, stride, first = 2 * period, stride << doublings, False
    return total, reached


def _is_smooth(rises: Array, floor: Array) -> bool:
    rough = np.abs(np.diff(rises, 6, axis=0)).sum(axis=0)
    return bool((rough <= _SMOOTH * np.abs(rises).sum(axis=0) + floor).all())


def _rises(equations: Equations, period: int, stride: int) -> Array:
    """Return the rise of the step response's slow part in each stride, for a quarter of the period."""
    count = period // stride
    s = (_DAMPING + 2j * np.pi * np.arange(count // 2 + 1)) / period
    values = transfer(equations, *on_circle(s / 1j))
    if stride > 1:
        window = lowpass(s.imag, np.pi / 2 / stride)
        values *= (window * np.expm1(-s * stride) / np.expm1(-s) / stride)[:, None, None]
    kept = np.arange(count // 4 + 1)
    return fft.irfft(values, count, axis=0)[kept] * np.exp(_DAMPING / count * kept)[:, None, None]


def _overshoots(rises: Array, stride: int) -> Array:
    """Return what the turns between two strides add, on a parabola and at whole steps."""
    turns = rises[1:] * rises[:-1] < 0
    bend = np.where(turns, rises[:-1] - rises[1:], 1.0)
    place = (rises[1:] + rises[:-1]) / (2 * bend)
    whole = np.round(place * stride) / stride
    return (turns * np.abs(bend) * whole * (2 * place - whole)).sum(axis=0)


def _continuous(equations: Equations) -> tuple[Array, Array]:
    """Sample the step response after every onset and along every ringing, and then close in on its turns."""
    end, reach = 1 / _settled_frequency(equations), reach_of(take_census(equations.A, continuous=True))
    sigma, lowest = 5 / end, np.pi * SAMPLES / (5 * end)
    bands = list(pulses(equations.system, sigma, lowest, (reach, frequency_range(equations)[1]), end))
    if not bands:
        return np.zeros(equations.shape), np.zeros(equations.shape)
    times, onsets = _first_times(bands, end)
    values = _response(bands, sigma, times)
    scale = np.abs(values).max(axis=(0, 2))[:, None] + TINY
    active = np.flatnonzero(~np.diff(np.searchsorted(onsets, times)).astype(bool))
    while active.size:
        report("following the step response")
        if values.size > _MOST_VALUES:
            raise Unresolved(_RINGS)
        middles = (times[active] + times[active + 1]) / 2
        found, before, after = _response(bands, sigma, middles), values[active], values[active + 1]
        bent = np.abs(found - (before + after) / 2) > _BENT * np.abs(after - before) + _NEGLIGIBLE * scale
        bent = bent.any(axis=(1, 2)) & (middles - times[active] > _TIME_ROUNDING * middles)
        times, values = np.insert(times, active + 1, middles), np.insert(values, active + 1, found, axis=0)
        active = ((active + np.arange(active.size))[bent, None] + [0, 1]).ravel()
    # What follows a jump may turn back at once.
    rises, total = np.diff(values, axis=0, prepend=0.0), np.zeros(equations.shape)
    for time, sizes in Jumps.of(equations.system, end).sizes.items():
        rises[np.searchsorted(times, time)] -= sizes
        total += np.abs(sizes)
    return total + np.abs(rises).sum(axis=0), values[-1]


def _settled_frequency(equations: Equations) -> float:
    omega = np.geomspace(*frequency_range(equations), 200)
    values = response_at(equations, omega)
    moved = (np.abs(values - dc_gain(equations)) > _SETTLED * np.abs(values).max(axis=0)).any(axis=(1, 2))
    return float(min(omega[np.argmax(moved)], 1e-3 / (equations.total_delay + TINY)))


def _first_times(bands: list[Pulse], end: float) -> tuple[Array, Array]:
    """Return times that keep clear of the onsets, where the bands are cut off; and those onsets."""
    onsets = np.union1d(0.0, [pulse.delay for pulse in bands])
    clear = np.maximum(np.pi * SAMPLES * KEPT / bands[-1].cutoff, _TIME_ROUNDING * onsets)
    parts = [onsets[1:] - 2 * clear[1:]]
    for onset, first, last in zip(onsets, 2 * clear, np.diff(onsets, append=end), strict=True):
        parts.append(onset + np.geomspace(first, max(last, first), int(_PER_E_FOLD * np.log1p(last / first)) + 2))
    largest = np.max([np.abs(pulse.step).max(axis=(0, 2)) for pulse in bands], axis=0)[:, None]
    for pulse in bands:
        # A window ripples on both sides of its time, and a resonance only after it.
        middle, lags = len(pulse.step) // 2, np.arange(0, int(KEPT * len(pulse.step)), 2)
        after, before = np.abs(pulse.step[middle + lags]), np.abs(pulse.step[middle - lags])
        parts.append(pulse.delay + pulse.spacing * lags[(after > 10 * before + _NEGLIGIBLE * largest).any(axis=(1, 2))])
    times = np.unique(np.concatenate(parts))
    times = times[(times > 0) & (times <= end)]
    following = np.minimum(np.searchsorted(onsets, times), onsets.size - 1)
    near = [np.abs(times - onsets[index]) < clear[index] for index in (following, np.maximum(following - 1, 0))]
    return times[~(near[0] | near[1])], onsets


def _response(bands: list[Pulse], sigma: float, times: Array) -> Array:
    total = np.zeros((times.size, *bands[0].step.shape[1:]))
    for pulse in bands:
        span = slice(*np.searchsorted(times, pulse.delay + KEPT * pulse.period * np.array([-1, 1])))
        if span.stop > span.start:
            total[span] += interpolate(pulse.step, (times[span] - pulse.delay) / pulse.spacing + len(pulse.step) // 2)
    return total * np.exp(sigma * times)[:, None, None]
