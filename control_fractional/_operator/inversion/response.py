"""The response of H(s) to inputs that are linear between any given times, and zero before the first."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from ..._support.arrays import TOLERATED_ERROR, Array
from ..._support.progress import report
from ..operator import System
from ..winding.census import reach_of, take_census
from .bands import KEPT, NODES, RATIO, SAMPLES, Pulse, interpolate, pulses, stencil
from .jumps import Jumps
from .paths import between, onsets

_DAMPING = 5.0  # σ T: what wraps round a period of 5 T is e^-25 of the response, and rounding grows by e^5
_PER_POWER = 0.4  # a response that grows like t^k is 6^k times as large a period later
_PULSE_ERROR = 1e-13
# A response is smooth to the left of a corner or a jump, so it is read this much of a step and of the time earlier.
_EARLY, _TIME_ROUNDING = 1e-10, 2e-14
_SHORT_SEGMENT = 1e-4  # in radians of a band: over less, a ramp acts as a step does, to 1e-9
_EVEN = 1e-9
_PAIRS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Response:
    """Outputs as (time, outputs, runs), relative errors as (outputs, runs), and whether the growth was decided."""

    outputs: Array
    errors: Array
    decided: bool


def respond(system: System, times: Array, inputs: Array) -> Response:
    """Return the response at times from 0 on, to (time, inputs, runs). At a jump it has the value after it."""
    response = _respond(system, times, inputs)
    # Rounding grows as fast as the fastest mode, so an output that this mode does not reach is computed without it.
    for output, run in np.argwhere(response.errors > TOLERATED_ERROR):
        part = between(system, np.abs(inputs[:, :, run]).max(axis=0), output)
        if part[0].nrows < system[0].nrows:
            alone = _respond(part, times, inputs[:, :, [run]])
            response.outputs[:, output, run], response.errors[output, run] = alone.outputs[:, 0, 0], alone.errors[0, 0]
    return response


@np.errstate(all="ignore")
def _respond(system: System, times: Array, inputs: Array) -> Response:
    end, gaps = float(times[-1]) or 1.0, np.diff(times, append=2 * (times[-1] or 1.0))
    jumps, blocks = Jumps.of(system, end * (1 + _TIME_ROUNDING)), take_census(system[0], continuous=True)
    rate = max((float(block.poles().real.max(initial=0.0)) for block in blocks), default=0.0)
    decided = all(block.count or np.isfinite(block.doubt) for block in blocks)
    power = -jumps.degrees[np.isfinite(jumps.degrees)].min(initial=-1.0)
    sigma = rate + min(_DAMPING + _PER_POWER * (power - 1), 2 * _DAMPING) / end
    changes = np.diff(inputs, axis=0)
    delayed, moving = any(part.delay.any() for part in system), bool(changes.any())
    early = np.maximum(_EARLY * np.append(gaps[0], gaps[:-1]), _TIME_ROUNDING * times)
    finest = early.min() if delayed or moving else gaps[0]
    # A band whose pulse ends within the finest step adds nothing. A dead time can lengthen a pulse.
    ends = reach_of(blocks), np.pi * SAMPLES * KEPT / finest * (RATIO if delayed else 1 / RATIO)
    bands = pulses(system, sigma, np.pi * SAMPLES / (5 * end), ends, end)
    even = moving and np.abs(times - gaps[0] * np.arange(times.size)).max() < _EVEN * gaps[0] + _TIME_ROUNDING * end
    count, runs = inputs.shape[1:]
    total, noise = np.zeros((times.size, len(jumps.degrees), runs + even * count)), 0.0
    first, segments = inputs[:1], times
    if even:
        # The response to the first step's rise, in runs of its own, is convolved with all the rises afterwards.
        first, segments, rises = np.pad(first, ((0, 0), (0, 0), (0, count))), times[:2], changes
        changes = np.eye(count, runs + count, runs)[None]
    for pulse in bands:
        report("adding up the bands of frequency")
        for kernel, starts, weights in _sources(pulse, first, segments, changes):
            weights = weights * np.exp(-sigma * starts)[:, None, None]
            total += _convolved(kernel, pulse, times - early - pulse.delay, starts, weights)
        if pulse.period > end:
            noise += _PULSE_ERROR * np.abs(pulse.step).max(axis=0) @ np.abs(inputs).max(axis=0)
    if even:
        damped = rises * np.exp(-sigma * times[:-1])[:, None, None]
        spread = fftconvolve(total[:, :, runs:, None], damped[:, None], axes=0)[: times.size].sum(axis=2)
        total = total[:, :, :runs] + spread
    # In two halves, so that the factor does not overflow before the response does.
    half = np.exp(sigma * (times - early) / 2)[:, None, None]
    outputs = total * half * half
    firsts = [onsets(system, driven)[1] for driven in np.abs(inputs).max(axis=0).T]
    outputs[(times - early)[:, None, None] <= np.transpose(firsts)] = 0.0
    # The peaks, like the noise, are scaled as the last sample is damped.
    peaks = (np.abs(total) * (outputs != 0) * np.exp(-sigma * (end - times))[:, None, None]).max(axis=0)
    for time, sizes in jumps.sizes.items():
        hit = (times - early <= time) & (time <= times + early)
        outputs[hit] += np.where(inputs[0] != 0, sizes[:, :, None] * inputs[0], 0.0).sum(axis=1)
    return Response(outputs, np.where((peaks > 0) & (rate > 0), noise / peaks, 0.0), decided)


def _sources(pulse: Pulse, first: Array, times: Array, changes: Array) -> list[tuple[Array, Array, Array]]:
    """Write the input as steps and ramps: return each one's kernel, and when and how strongly it acts."""
    moves = np.flatnonzero(changes.any(axis=(1, 2)))
    brief = (times[moves + 1] - times[moves]) * pulse.cutoff < _SHORT_SEGMENT
    short, long = moves[brief], moves[~brief]
    sources = [(pulse.step, np.append(0.0, (times[short] + times[short + 1]) / 2), np.vstack([first, changes[short]]))]
    if long.size:
        slopes, bends = changes[long] / np.diff(times)[long, None, None], np.zeros((times.size, *changes.shape[1:]))
        bends[long] += slopes
        bends[long + 1] -= slopes
        corners = np.flatnonzero(bends.any(axis=(1, 2)))
        sources.append((pulse.ramp, times[corners], bends[corners]))
    return sources


def _convolved(kernel: Array, pulse: Pulse, times: Array, starts: Array, weights: Array) -> Array:
    """Return Σ_i kernel(t − starts[i]) weights[i]: pair by pair, or on the kernel's own grid if that is less work."""
    reach, middle, spacing = KEPT * pulse.period, len(kernel) // 2, pulse.spacing
    low, high = np.searchsorted(starts, times - reach), np.searchsorted(starts, times + reach)
    near, result = np.flatnonzero(high > low), np.zeros((times.size, kernel.shape[1], weights.shape[2]))
    counts = (high - low)[near]
    if 4 * counts.sum() > starts[-1] / spacing + len(kernel) + 4 * (times.size + starts.size):
        indices, shares = stencil(starts / spacing - NODES[0])
        grid = np.zeros((indices.max() + 1, *weights.shape[1:]))
        np.add.at(grid, indices, shares[:, :, None, None] * weights[:, None])
        smooth = fftconvolve(kernel[:, :, :, None], grid[:, None], axes=0).sum(axis=2)
        result[near] = interpolate(smooth, times[near] / spacing + middle - NODES[0])
        return result
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _PAIRS_AT_ONCE)) + 1
    for targets in np.split(near, cuts) if near.size else ():
        sizes = (high - low)[targets]
        firsts = np.cumsum(sizes) - sizes
        sources = np.arange(sizes.sum()) + np.repeat(low[targets] - firsts, sizes)
        values = interpolate(kernel, (np.repeat(times[targets], sizes) - starts[sources]) / spacing + middle)
        result[targets] = np.add.reduceat(values @ weights[sources], firsts)
    return result
