"""Choose the samples of a step response from which `step_info` reads its figures."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._equations.equations import Equations
from .._equations.named import FractionalSystem
from .._equations.transfer import frequency_range, on_circle, response_at, transfer
from .._operator.asymptotics import Irregular
from .._operator.inversion.bands import Ringing, Unresolved, interpolate, lowpass, transfer_at
from .._operator.inversion.paths import between
from .._operator.inversion.step_curve import StepCurve
from .._operator.operator import System
from .._operator.solving.checked import Problem, Solution, Source, solve_checked
from .._operator.solving.memory import Past
from .._support import checks
from .._support.arrays import TOLERATED_ERROR, Array
from .responses import step_response
from .step_search import NOISE, Levels, Samples, search

Entry: TypeAlias = tuple[int, int]

_SETTLED = 1e-7  # of the final value: once the response stays this close, it has no figure left to show
_LATE = 0.9  # a response that leaves its band after this share of the run may do so again after the run
_FREQUENCIES = 400
_LONGER = 100  # a run that is too short is lengthened by this factor
_FOLLOWED_ECHOES, _SHORTER = 500, 4  # a run that is too long is cut to so many dead times, or by this factor

_SHORTEST_RUN, _LONGEST_RUN = 2**8, 2**22
# After a run with this error, longer ones need correcting in twice the precision, so they end at fewer steps.
_NEEDS_CORRECTING, _LONGEST_CORRECTED_RUN = 1e-9, 2**18
# The slow part of a discrete response is found at so many strides a period, which is damped by e^-22. Its window
# ripples before the first stride that is kept, and rounding has grown by e^5.5 at the last.
_STRIDES, _DAMPING, _FIRST_KEPT, _LAST_KEPT = 4096, 22.0, 128, 1024
_VALUES_PER_STEP = 16  # the longest run is shorter for a system that holds more values than this
_FAINT = 1e-5  # of the final value
_COMPARED = 4099  # a prime number of steps, which no ringing is in step with


def step_samples(
    system: FractionalSystem, times: ArrayLike | None, count: int | None, gains: Array, levels: dict[Entry, Levels]
) -> dict[Entry, Samples]:
    """Return samples for each entry. `gains` has the DC gains, which are not finite where a response has no limit."""
    has_end = times is not None and not isinstance(times, range) and np.size(times) == 1
    if count is not None or (times is not None and not (has_end and system.dt == 0)):
        return _at_times(system, times, count)
    end = checks.number("timepts (T), as a final time,", times, above=0) if has_end else None
    # Without a final value no figure depends on the samples.
    found = {entry: Samples(np.arange(2.0), np.zeros(2)) for entry in levels}
    wanted = {entry: level for entry, level in levels.items() if np.isfinite(level.final)}
    if unbounded := [entry for entry in wanted if not np.isfinite(gains[entry])]:
        run = _at_times(system, times, None)
        for entry in unbounded:
            found[entry] = replace(run[entry], doubt="" if has_end else "it has no limit, so pass timepts")
            del wanted[entry]
    if system.dt == 0:
        found |= {entry: _continuous(system._equations, entry, gains[entry], wanted[entry], end) for entry in wanted}
    elif wanted:
        found |= _discrete(system, gains, wanted)
    if not has_end:
        found |= {entry: _judged(found[entry], level) for entry, level in wanted.items()}
    return found


def _at_times(system: FractionalSystem, times: ArrayLike | None, count: int | None) -> dict[Entry, Samples]:
    response = step_response(system, times, timepts_num=count)
    return {(row, column): Samples(response.t, response.y[row, column]) for row, column in np.ndindex(*system.shape)}


def _judged(samples: Samples, levels: Levels) -> Samples:
    """Add a doubt to samples that end outside the band, or whose errors are as wide as the band."""
    if not levels.final:
        return samples
    width, late = levels.band * abs(levels.final), samples.times >= _LATE * samples.times[-1]
    if not samples.settles or (np.abs(samples.values[late] - levels.final) >= width).any():
        return replace(
            samples, doubt=samples.doubt or "it does not settle, as far as it can be followed", settles=False
        )
    if not samples.doubt and width < 10 * NOISE * np.abs(samples.values).max():
        return replace(samples, doubt="the band in which it must settle is hardly wider than its rounding")
    return samples


def _settling_horizon(frequencies: Array, values: Array, gain: float, levels: Levels) -> tuple[float, float]:
    """Return a time beyond the slowest tail or hump, from the frequency response, and the size of the step response.

    A part of the response that lasts until t shows in the frequency response near 1/t.
    """
    size = abs(gain) or float(np.nan_to_num(np.abs(values)).max()) or 1.0
    distances = np.nan_to_num(np.abs(values - gain), nan=np.inf)
    moved = distances > min(_SETTLED, levels.band / 100) * size
    # Below its closest approach to the DC gain, a frequency response has only rounding to show.
    moved[: np.argmin(distances)] = False
    return float(1 / frequencies[np.argmax(moved)]) if moved.any() else 1.0, size


@np.errstate(all="ignore")
def _continuous(equations: Equations, entry: Entry, gain: float, levels: Levels, end: float | None) -> Samples:
    driven = np.arange(equations.shape[1]) == entry[1]
    A, B, C, D = between(equations.system, driven, entry[0])
    system: System = A, B.columns(driven), C, D.columns(driven)
    frequencies = np.geomspace(*frequency_range(equations), _FREQUENCIES)
    values = np.concatenate([transfer_at(system, 1j * some)[:, 0, 0] for some in np.split(frequencies, 40)])
    horizon, size = _settling_horizon(frequencies, values, gain, levels)
    curve, doubt = _affordable_curve(system, end or max(horizon, 10 * equations.total_delay), size, frequencies[-1])
    # Ringing can outlast that horizon, since it shows in the frequency response only near its own frequency.
    while not (end or doubt) and curve.end * frequencies[0] < 1 and _still_rings(curve):
        curve, doubt = _affordable_curve(system, _LONGER * curve.end, size, frequencies[-1])
    samples = search(curve, levels, to_the_end=bool(end or doubt))
    if curve.jumps.degrees[0, 0] > 0:
        doubt = doubt or "it is unbounded at its start, since the system is improper"
        for time, sizes in curve.jumps.sizes.items():
            samples.values[samples.times == time] += sizes[0, 0]
    return replace(samples, doubt=doubt or samples.doubt)


def _affordable_curve(system: System, horizon: float, size: float, highest: float) -> tuple[StepCurve, str]:
    """Return the response up to `horizon`; or else up to an earlier time, and why."""
    doubt = ""
    while True:
        try:
            return StepCurve.of(system, horizon, size, highest), doubt
        except Irregular as cause:
            raise ValueError(f"the system cannot be simulated: {cause}") from None
        except Unresolved as cause:
            horizon /= _SHORTER
            if isinstance(cause, Ringing):
                # A pulse five times as long as the run always suffices.
                horizon = min(horizon, cause.period / 5)
            if system[0].delay.any():
                horizon = min(horizon, _FOLLOWED_ECHOES * system[0].delay.max())
            doubt = f"{cause}, so it was followed only until t = {horizon:.3g}"


def _still_rings(curve: StepCurve) -> bool:
    """Tell whether the smooth part of a response still moves at its end by more than a settled tail does."""
    smooth, _ = curve.parts(curve.end * np.geomspace(0.5, 1, _FREQUENCIES))
    return bool(np.ptp(smooth) > 10 * _SETTLED * curve.size)


@np.errstate(all="ignore")
def _discrete(system: FractionalSystem, gains: Array, levels: dict[Entry, Levels]) -> dict[Entry, Samples]:
    """Lengthen the run until all that follows it is slow, and changes no figure. That slow tail is appended."""
    equations, dt = system._equations, float(system.dt)
    angles = np.geomspace(*frequency_range(equations), _FREQUENCIES)
    values = response_at(equations, angles)
    horizons = {entry: _settling_horizon(angles, values[:, *entry], gains[entry], levels[entry]) for entry in levels}
    last = max(horizon for horizon, _ in horizons.values())
    steps = max(_SHORTEST_RUN, 4 << int(equations.total_delay).bit_length())
    longest = _LONGEST_RUN // max(1, system.ninputs * system.nstates // _VALUES_PER_STEP)
    earlier_ripple = np.full(system.shape, np.inf)
    found: dict[Entry, Samples] = {}
    while True:
        solution = _step_run(equations, steps + 1)
        run = solution.outputs.transpose(1, 2, 0)
        if not solution.error <= TOLERATED_ERROR:
            return _spoilt(found, run, dt, list(levels), solution.error)
        if solution.error > _NEEDS_CORRECTING and not solution.surely_finite:
            longest = min(longest, _LONGEST_CORRECTED_RUN)
        later, tail, ripple = _slow_tail(equations, run, last)
        found, finished = {}, True
        for entry, (_, size) in horizons.items():
            # A faint ripple that a longer run leaves as it was is the rounding of the tail.
            is_rounding = ripple[entry] <= _FAINT * size and 0.5 < ripple[entry] / earlier_ripple[entry] < 2
            is_quiet = is_rounding or ripple[entry] <= _SETTLED * size
            settled = max(_SETTLED * size, 2 * ripple[entry])
            rest = np.where(np.abs(tail[:, *entry] - gains[entry]) <= settled, gains[entry], tail[:, *entry])
            if is_quiet:
                matters = _may_change_a_figure(run[entry], rest, 0.0, levels[entry])
                doubt = f"beyond t = {steps * dt:g} it was read at times up to 1 % apart"
                samples = Samples(np.append(np.arange(steps + 1), later) * dt, np.append(run[entry], rest))
            else:
                matters = _may_change_a_figure(run[entry], tail[:, *entry], 2 * ripple[entry], levels[entry])
                doubt = f"it still rings at t = {steps * dt:g}, where the run ends"
                samples = Samples(np.arange(steps + 1) * dt, run[entry])
            finished &= is_quiet and not matters
            found[entry] = replace(samples, doubt=doubt if matters else "")
        if finished or steps >= longest:
            return found
        steps, earlier_ripple = min(4 * steps, 1 << (longest - 1).bit_length()), ripple


def _step_run(equations: Equations, steps: int) -> Solution:
    """Return the response to a step on each input, with its error, of which `step_response` would only warn."""
    n, m = equations.nstates, equations.shape[1]
    checks.check_size("the step response", steps, (n + sum(equations.shape)) * m)
    inputs = np.tile(np.eye(m), (steps, 1, 1))
    drive, direct = (Source(0, part, inputs, Past.zero(m)) for part in (equations.B, equations.D))
    return solve_checked(Problem(equations.A, [drive], np.zeros(n), equations.C, [direct], Past.zero(n), steps, m))


def _spoilt(
    shorter: dict[Entry, Samples], run: Array, dt: float, entries: list[Entry], error: float
) -> dict[Entry, Samples]:
    """Return the samples of a `shorter` run in place of one that rounding has spoilt, or else that one with a doubt."""
    if shorter:
        why = ", and rounding spoils a longer run, since terms cancel at this sampling time"
        return {entry: replace(kept, doubt=kept.doubt and kept.doubt + why) for entry, kept in shorter.items()}
    doubt = f"rounding may reach {np.fmin(error, 1):.0e} of it, since terms cancel at this sampling time"
    return {entry: Samples(np.arange(run.shape[2]) * dt, run[entry], doubt=doubt) for entry in entries}


def _slow_tail(equations: Equations, run: Array, last: float) -> tuple[Array, Array, Array]:
    """Continue a (outputs, inputs, steps) run to the step `last`, in strides that grow fourfold.

    Returns the steps, the values as (steps, outputs, inputs), and by how much the response may ripple round them.
    Each stretch overlaps the one before it, and what the two disagree by is too fast for the longer strides.
    """
    end = run.shape[2] - 1
    known_steps = np.unique(np.linspace(end // 2, end, _COMPARED).astype(int))
    known, stride = run[:, :, known_steps].transpose(2, 0, 1), max(end // (2 * _FIRST_KEPT), 1)
    steps: list[Array] = []
    values, ripple = [], np.zeros(run.shape[:2])
    while not steps or end < last:
        slow = _slow_part(equations, stride)
        at_known = slow[known_steps] if stride == 1 else interpolate(slow, known_steps / stride)
        ripple = np.maximum(ripple, np.abs(at_known - known).max(axis=0))
        kept = np.arange(end // stride + 1, _LAST_KEPT + 1)
        steps.append(kept * stride)
        values.append(slow[kept])
        overlap = np.arange(_LAST_KEPT // 2, _LAST_KEPT + 1)
        known_steps, known, end, stride = overlap * stride, slow[overlap], _LAST_KEPT * stride, 4 * stride
    return np.concatenate(steps), np.concatenate(values), ripple


def _slow_part(equations: Equations, stride: int) -> Array:
    """Return the step response at every `stride` steps, without the frequencies that are too high for that."""
    s = (_DAMPING + 2j * np.pi * np.arange(_STRIDES // 2 + 1)) / (_STRIDES * stride)
    window = 1.0 if stride == 1 else lowpass(s.imag, np.pi / 4 / stride)
    spectrum = transfer(equations, *on_circle(s / 1j)) * (window / -np.expm1(-s) / stride)[:, None, None]
    return fft.irfft(spectrum, _STRIDES, axis=0) * np.exp(_DAMPING / _STRIDES * np.arange(_STRIDES))[:, None, None]


def _may_change_a_figure(run: Array, tail: Array, ripple: float, levels: Levels) -> bool:
    """Tell whether a tail with a ripple on it could alter what is read from the run before it."""
    high, low, final = tail.max() + ripple, tail.min() - ripple, levels.final
    noise = NOISE * np.abs(run).max()
    if not final:
        return bool(max(high, -low) > np.abs(run).max() + noise)
    run, (low, high) = run / final, sorted([low / final, high / final])
    risen = np.flatnonzero(run >= levels.rise[1])
    if not risen.size:
        return bool(levels.rise[1] < 1 or high > 1 + NOISE or low <= 1 - levels.band)
    leaves_the_band = max(high - 1, 1 - low) >= levels.band
    return bool(leaves_the_band or high > max(run.max(), 1) + NOISE or low < min(run[risen[0] :].min(), 1) - NOISE)
