"""The response of H(s) to inputs that are zero before time 0, and then linear between samples or piecewise smooth."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np
from scipy.signal import fftconvolve

from ..._support.arrays import TOLERATED_ERROR, Array
from ..._support.progress import report
from ..operator import Operator, System
from ..winding.census import reach_of, take_census
from .bands import KEPT, NODES, RATIO, SAMPLES, Pulse, interpolate, pulses, stencil
from .jumps import Jumps, add_jumps, sudden_echoes
from .paths import between, onsets
from .piecewise import Piecewise, kinks

_DAMPING = 5.0  # σ T: what wraps round a period of 5 T is e^-25 of the response, and rounding grows by e^5
_PER_POWER = 0.4  # a response that grows like t^k is 6^k times as large a period later
_PULSE_ERROR = 1e-13
# A response is smooth to the left of a corner or a jump, so it is read this much of a step and of the time earlier.
_EARLY, _TIME_ROUNDING = 1e-10, 2e-14
_SHORT_SEGMENT = 1e-4  # in radians of a band: over less, a ramp acts as a step does, to 1e-9
_EVEN = 1e-9
_PAIRS_AT_ONCE, _SPECTRUM_AT_ONCE = 2**17, 2**16
_INTERPOLATION_ERROR, _PULSE_WIDTH = 1e-12, 30.0  # a pulse is read to this share, within so many radians of its time
_EARLIEST = 1e-4  # of a step


@dataclass(frozen=True)
class Response:
    """Outputs as (time, outputs, runs), relative errors as (outputs, runs), and whether the growth was decided.

    H grows like s^degrees, entry by entry. `levels` is the size of the response's slowest part, as (outputs, runs).
    An impulse, or a fractional derivative of a step, is infinite at its start; that is not what `overflows` tells.
    """

    outputs: Array
    errors: Array
    decided: bool
    degrees: Array
    levels: Array
    overflows: bool


def respond(
    system: System, times: Array, inputs: Array, curves: Mapping[int, Piecewise] | None = None, stretch: float = 1.0
) -> Response:
    """Return the response at times from 0 on. At a jump it has the value after it.

    `inputs` is (time, inputs, runs), and linear between the times. `curves` are added to the inputs with
    their numbers, in every run. Another `stretch`, a little above 1, takes other bands with other rounding.
    """
    curves = curves or {}
    response = _respond(system, times, inputs, curves, stretch)
    # Rounding grows as fast as the fastest mode, so an output that this mode does not reach is computed without it.
    for output, run in np.argwhere(response.errors > TOLERATED_ERROR):
        part = between(system, _input_sizes(inputs, curves)[:, run], output)
        if part[0].nrows < system[0].nrows:
            alone = _respond(part, times, inputs[:, :, [run]], curves, stretch)
            response.outputs[:, output, run], response.errors[output, run] = alone.outputs[:, 0, 0], alone.errors[0, 0]
    return response


def _input_sizes(inputs: Array, curves: Mapping[int, Piecewise]) -> Array:
    sizes = np.abs(inputs).max(axis=0)
    for column, curve in curves.items():
        sizes[column] += curve.sizes.max()
    return sizes


@np.errstate(all="ignore")
def _respond(system: System, times: Array, inputs: Array, curves: Mapping[int, Piecewise], stretch: float) -> Response:
    last, gaps = float(times[-1]) or 1.0, np.diff(times, append=2 * (times[-1] or 1.0))
    jumps, blocks = Jumps.of(system, last * (1 + _TIME_ROUNDING)), take_census(system[0], continuous=True)
    rate = max((float(block.poles().real.max(initial=0.0)) for block in blocks), default=0.0)
    decided = all(block.count or np.isfinite(block.doubt) for block in blocks)
    power, end = -jumps.degrees[np.isfinite(jumps.degrees)].min(initial=-1.0), last * stretch
    sigma = rate + min(_DAMPING + _PER_POWER * (power - 1), 2 * _DAMPING) / end

    degrees, sizes = jumps.degrees.max(axis=0, initial=0.0), _input_sizes(inputs, curves)
    inputs, curves = _with_lines_as_curves(times, inputs, curves, degrees)
    curves = {column: curve.continued(degrees[column]) for column, curve in curves.items()}
    changes = np.diff(inputs, axis=0)
    delayed, moving = any(part.delay.any() for part in system), changes.any(axis=(0, 2))
    has_corners = delayed or moving.any() or bool(curves)
    early = _how_early(times, gaps, curves, degrees[moving].max(initial=0.0))
    for column, curve in curves.items():
        if degrees[column] > 1 and (kinked := curve.kink_times(times)).size:
            # A kink at one of the times is a corner of samples. After a dead time it may be at any of them.
            wider = _how_early(times, gaps, {}, degrees[column])
            is_near = np.searchsorted(kinked, times + wider) > np.searchsorted(kinked, times - wider)
            early = np.where(is_near | delayed, np.maximum(early, wider), early)
    if not has_corners:
        early[1:] = 0.0
    finest = early.min() if has_corners else gaps[0]
    # A band whose pulse ends within the finest step adds nothing. A dead time can lengthen a pulse.
    ends = reach_of(blocks), np.pi * SAMPLES * KEPT / finest * (RATIO if delayed else 1 / RATIO)
    lowest = np.pi * SAMPLES / (5 * end)

    # A whole derivative is taken directly: in the bands, the impulses that it makes of a jump would cancel poorly.
    D = system[3]
    direct = ~D.fractional & (D.order >= 2)
    bands = pulses((*system[:3], D.channels(~direct)), sigma, lowest, ends, end)

    slack = _EVEN * gaps[0] + _TIME_ROUNDING * last
    even = moving.any() and np.abs(times - gaps[0] * np.arange(times.size)).max() < slack
    count, runs = inputs.shape[1:]
    total = np.zeros((times.size, len(jumps.degrees), runs + even * count))
    first, segments, levels = inputs[:1], times, np.zeros((len(jumps.degrees), runs))
    if even:
        # The response to the first step's rise, in runs of its own, is convolved with all the rises afterwards.
        first, segments, rises = np.pad(first, ((0, 0), (0, 0), (0, count))), times[:2], changes
        changes = np.eye(count, runs + count, runs)[None]
    for cutoff, band in groupby(bands, key=lambda pulse: pulse.cutoff):
        report("adding up the bands of frequency")
        drives = [
            _CurveInBand.of(curve, column, cutoff, sigma, degrees[column], cutoff == lowest)
            for column, curve in curves.items()
        ]
        for pulse in band:
            lags = times - early - pulse.delay
            for kernel, starts, weights in _sources(pulse, first, segments, changes):
                total += convolved(kernel, pulse, lags, starts, weights * np.exp(-sigma * starts)[:, None, None])
            for drive in drives:
                total[:, :, :runs] += drive.response(pulse, lags)
            if pulse.period > end:
                levels += np.abs(pulse.step).max(axis=0) @ sizes
    if even:
        damped = rises * np.exp(-sigma * times[:-1])[:, None, None]
        spread = fftconvolve(total[:, :, runs:, None], damped[:, None], axes=0)[: times.size].sum(axis=2)
        total = total[:, :, :runs] + spread

    # In two halves, so that the factor does not overflow before the response does.
    half = np.exp(sigma * (times - early) / 2)[:, None, None]
    outputs = total * half * half
    firsts = [onsets(system, driven)[1] for driven in sizes.T]
    outputs[(times - early)[:, None, None] <= np.transpose(firsts)] = 0.0
    # The peaks, like the noise, are scaled as the last sample is damped.
    peaks = (np.abs(total) * (outputs != 0) * np.exp(-sigma * (last - times))[:, None, None]).max(axis=0)
    errors = np.where((peaks > 0) & (rate > 0), _PULSE_ERROR * levels / peaks, 0.0)

    overflows = not np.isfinite(outputs[-1]).all()
    outputs += _whole_derivatives(D.channels(direct), curves, times - early)
    sudden = sudden_echoes(system, jumps, max(ends[0], 1 / gaps.min()), last * (1 + _TIME_ROUNDING))
    add_jumps(outputs, times, early, sudden, inputs[0], curves)
    return Response(outputs, errors, decided, jumps.degrees, levels, overflows)


def _with_lines_as_curves(
    times: Array, inputs: Array, curves: Mapping[int, Piecewise], degrees: Array
) -> tuple[Array, dict[int, Piecewise]]:
    """Replace samples on one straight line by that line, where the system would amplify their rounding."""
    curves = dict(curves)
    for column in np.flatnonzero(degrees > 1).tolist():
        samples = inputs[:, column]
        is_ramp = samples[0, 0] != samples[-1, 0] and not kinks(times, samples).any()
        if is_ramp and column not in curves and (samples == samples[:, :1]).all():
            curves[column] = Piecewise.line(times[-1], samples[0, 0], samples[-1, 0])
            inputs = inputs.copy()
            inputs[:, column] = 0.0
    return inputs, curves


def _how_early(times: Array, gaps: Array, curves: Mapping[int, Piecewise], degree: float) -> Array:
    """Return how long before each time the response is read. `degree` is that of H for the samples that vary."""
    steps, rounding = np.append(gaps[0], gaps[:-1]), _TIME_ROUNDING * times
    if degree > 1:
        # The response is infinite just after a corner of the samples, and the rounding of that reaches back.
        # This share balances it against the error of reading early.
        share = (_INTERPOLATION_ERROR * _PULSE_WIDTH ** (degree - 1)) ** (1 / degree)
        return np.maximum(np.clip(share, _EARLY, _EARLIEST) * steps, rounding)
    for curve in curves.values():
        # A function may change much faster than the times do.
        before = np.searchsorted(curve.edges, times - np.maximum(_EARLY * steps, rounding)) - 1
        steps = np.where(before >= 0, np.minimum(steps, times - curve.edges[before]), steps)
    return np.maximum(_EARLY * steps, rounding)


def _whole_derivatives(terms: Operator, curves: Mapping[int, Piecewise], times: Array) -> Array:
    """Return what terms of whole orders make of the curves, as (time, outputs, 1)."""
    result = np.zeros((times.size, terms.nrows))
    for gains, column, order, delay in zip(terms.gains.T, terms.source, terms.order, terms.delay, strict=True):
        if column in curves:
            result += np.outer(curves[column].derivative(times - delay, int(order)), gains)
    return result[:, :, None]


@dataclass(frozen=True)
class _CurveInBand:
    """A curve as one band sees it: impulses, and jumps of its derivatives. All are damped by e^(−σt)."""

    column: int
    nodes: Array
    areas: Array
    edges: Array
    jumps: Array

    @classmethod
    def of(cls, curve: Piecewise, column: int, cutoff: float, sigma: float, degree: float, lowest: bool) -> Self:
        """Prepare a curve. The `lowest` band reaches down to zero frequency, so no panel is slow beside it."""
        slow = curve.slow_panels(cutoff) & (not lowest)
        nodes, areas = curve.impulses(~slow, cutoff, sigma)
        jumps = curve.jumps(slow, cutoff / RATIO, degree)
        used = jumps.any(axis=1)
        edges = curve.edges[used]
        return cls(column, nodes, areas * np.exp(-sigma * nodes), edges, jumps[used] * np.exp(-sigma * edges)[:, None])

    def response(self, pulse: Pulse, times: Array) -> Array:
        """Return a pulse's share of the response, as (time, outputs, 1)."""
        spectrum, s = pulse.spectrum[:, :, [self.column]], pulse.s[:, None, None]
        result = np.zeros((times.size, spectrum.shape[1], 1))
        if _any_within(self.nodes, times, KEPT * pulse.period):
            result += convolved(pulse.samples_of(spectrum * s), pulse, times, self.nodes, self.areas[:, None, None])
        if _any_within(self.edges, times, KEPT * pulse.period):
            orders = np.flatnonzero(self.jumps.any(axis=0))
            at_once = max(_SPECTRUM_AT_ONCE // spectrum.size, 1)
            for some in np.split(orders, np.arange(at_once, orders.size, at_once)):
                integrals = pulse.samples_of(spectrum * (pulse.cutoff / RATIO / s) ** some)
                result += convolved(integrals, pulse, times, self.edges, self.jumps[:, some, None])
        return result


def _any_within(starts: Array, times: Array, reach: float) -> bool:
    return bool((np.searchsorted(starts, times + reach) > np.searchsorted(starts, times - reach)).any())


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


def convolved(kernel: Array, pulse: Pulse, times: Array, starts: Array, weights: Array) -> Array:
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
