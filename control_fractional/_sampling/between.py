"""The outputs of a continuous system between the samples, when its inputs are held and its samples are known.

They are a sum of step responses, one for each change of an input. Those of an
unstable plant grow, and would bury a loop that a controller keeps quiet under
their rounding. So the Laplace transform is inverted on a line to the left of
any pole that grows fast. That response differs from the true one only by
multiples of the unstable modes, which are fitted to the known samples.
"""

from dataclasses import dataclass

import numpy as np

from .._operator.inversion.bands import KEPT, RATIO, SAMPLES, pulses
from .._operator.inversion.jumps import Jumps
from .._operator.inversion.paths import onsets
from .._operator.inversion.response import convolved
from .._operator.operator import System
from .._operator.winding.census import reach_of, take_census
from .._support.arrays import TINY, Array
from .._support.progress import report

_DAMPINGS = np.linspace(6, 8, 9)  # choices of σ T: what wraps round is e^-30 at most, and rounding grows by e^8 at most
# A response is smooth to the left of a corner or a jump, so it is read this much of a step and of the time earlier.
_EARLY, _TIME_ROUNDING = 1e-11, 2e-14
_GROWTH = 1e3  # a run in which a signal grows more is cut into stretches, so that its start keeps its digits
_SAME_POLE = 1e-4  # rounding splits a repeated pole by up to this share
_UNSEEN = 1e-7  # a mode that shows so faintly in the samples cannot be fitted to them
_ANCHORS = 60  # samples at the end, and as many spread over the run, to which the unstable modes are fitted
_DRIFT = 1e-3  # a mismatch that is the same at both ends of a step is removed, all but about this share
_FAINT = 1e-4  # the error of an output that is smaller beside the largest is measured against this share


@dataclass(frozen=True)
class Stairs:
    """The changes of the held inputs and the outputs at the samples, as (steps, channels, runs). Both start from 0."""

    changes: Array
    samples: Array

    def until(self, step: int) -> "Stairs":
        """Return the run up to and with a step."""
        return Stairs(self.changes[: step + 1], self.samples[: step + 1])


class Intersample:
    """A continuous system behind a hold, to be read at any time."""

    def __init__(self, system: System, dt: float) -> None:
        self._system, self._dt = system, dt
        blocks = take_census(system[0], continuous=True)
        self._reach = reach_of(blocks)
        delays = [onsets(system, driven)[1] for driven in np.eye(system[1].ncolumns, dtype=bool)]
        self._delays = np.reshape(delays, (-1, system[2].nrows))
        self._poles = np.concatenate([np.zeros(0, dtype=complex), *(block.poles() for block in blocks)])

    @np.errstate(all="ignore")
    def __call__(self, stairs: Stairs, steps: Array, shares: Array) -> tuple[Array, float]:
        """Return the outputs at the times (steps + shares) dt, and their relative error. They are NaN after a NaN."""
        sizes = np.maximum.accumulate(np.abs(np.hstack([stairs.changes, stairs.samples])), axis=0)
        last = int(np.isfinite(sizes).all(axis=(1, 2)).sum()) - 1
        values, error = np.full((steps.size, *stairs.samples.shape[1:]), np.nan), 0.0
        known = stairs.until(last)
        faint = _FAINT * np.abs(known.samples).max(axis=(0, 1), initial=0.0)
        while last >= 0:
            first = int(np.argmax(sizes[: last + 1] >= sizes[last] / _GROWTH, axis=0).max())
            if (chosen := (first <= steps) & (steps <= last)).any():
                values[chosen], own = self._stretch(known.until(last + 1), steps[chosen], shares[chosen], faint)
                error = max(error, own)
            last = first - 1
        return values, error

    def _stretch(self, stairs: Stairs, steps: Array, shares: Array, faint: Array) -> tuple[Array, float]:
        """Return the outputs in a run over which nothing grows by much, and their error beside at least `faint`."""
        count, dt = len(stairs.samples), self._dt
        unit = np.abs(stairs.changes).max() + TINY
        following = np.minimum(steps + 1, count - 1)
        from_end = np.append(np.arange(_ANCHORS), np.geomspace(1, count, _ANCHORS).astype(int))
        anchors = np.unique(np.concatenate([steps, following, np.maximum(count - 1 - from_end, 0)]))
        times, end = np.concatenate([anchors, steps + shares]) * dt, count * dt
        # The line keeps as far from the poles as it can.
        gaps = np.abs(_DAMPINGS[:, None] - self._poles.real * end).min(axis=1, initial=1.0)
        sigma = float(_DAMPINGS[np.argmax(gaps)]) / end
        modes = _growing_modes(self._poles, times, end)
        if _unseen_share(_growing_modes(self._poles[self._poles.real > sigma], times, end), anchors.size) > _UNSEEN:
            # No controller holds a mode that the samples do not show, so it does grow, and the line must pass it.
            sigma, modes = self._poles.real.max() + _DAMPINGS[0] / end, modes[:, :0]
        values = unit * self._two_sided(stairs.changes / unit, times, sigma)
        if modes.size:
            misfit = (stairs.samples[anchors] - values[: anchors.size]).reshape(anchors.size, -1)
            amounts = np.linalg.lstsq(modes[: anchors.size], misfit, rcond=_UNSEEN)[0]
            values += (modes @ amounts).reshape(values.shape)

        # What still separates the two at the samples is the error of sampling and a slow drift of rounding.
        misfit = stairs.samples[anchors] - values[: anchors.size]
        before, after = (misfit[np.searchsorted(anchors, side)] for side in (steps, following))
        values = values[anchors.size :] + before + shares[:, None, None] * (after - before)
        peaks = np.maximum(np.abs(values).max(axis=0), np.abs(stairs.samples).max(axis=0))
        peaks = np.maximum(peaks, np.maximum(faint, _FAINT * peaks.max(axis=0))) + TINY
        reached = (steps + shares)[:, None, None] * dt >= self._arrivals(stairs.changes)
        errors = (np.abs(after - before) + _DRIFT * np.abs(before)) * (reached | (stairs.samples[following] != 0))
        return np.where(reached, values, 0.0), float(np.nan_to_num(errors / peaks, nan=np.inf).max())

    def _arrivals(self, changes: Array) -> Array:
        """Return a time until which each output is exactly zero, as (outputs, runs)."""
        moved = changes != 0
        starts = np.where(moved.any(axis=0), np.argmax(moved, axis=0) * self._dt, np.inf)
        first = (starts[:, None] + self._delays[:, :, None]).min(axis=0, initial=np.inf)
        return first * (1 - _TIME_ROUNDING) - _EARLY * self._dt

    def _two_sided(self, changes: Array, times: Array, sigma: float) -> Array:
        """Add up the step responses, inverted on the line Re s = σ. At a jump they have the value after it."""
        dt, end = self._dt, len(changes) * self._dt
        total = np.zeros((times.size, self._system[2].nrows, changes.shape[2]))
        moves = np.flatnonzero(changes.any(axis=(1, 2)))
        if not moves.size:
            return total
        starts, early = moves * dt, _EARLY * dt + _TIME_ROUNDING * times
        damped = changes[moves] * np.exp(-sigma * starts)[:, None, None]
        ends = self._reach, RATIO * np.pi * SAMPLES * KEPT / (_EARLY * dt)
        for pulse in pulses(self._system, sigma, np.pi * SAMPLES / (5 * end), ends, end):
            report("adding up the bands of frequency")
            total += convolved(pulse.step, pulse, times - early - pulse.delay, starts, damped)
        total *= np.exp(sigma * (times - early))[:, None, None]
        for delay, sizes in Jumps.of(self._system, end).sizes.items():
            nearest = np.round((times - delay) / dt).astype(int)
            hit = (np.abs(times - delay - nearest * dt) <= early) & (nearest >= 0) & (nearest < len(changes))
            total[hit] += sizes @ changes[nearest[hit]]
        return total


def _growing_modes(poles: Array, times: Array, end: float) -> Array:
    """Return real modes t^k e^(pt) of the poles that grow within the run, as columns that peak at about 1."""
    left, columns = poles[poles.real * end > 1], []
    while left.size:
        same = np.abs(left - left[0]) < _SAME_POLE * abs(left[0])
        pole, repeats, left = left[same].mean(), int(same.sum()), left[~same]
        is_real = abs(pole.imag) < _SAME_POLE * abs(pole)
        # One more power makes up for the error in the place of a repeated pole.
        for power in range(repeats + 1 if repeats > 1 else 1):
            mode = (pole.real * (times - end)) ** power * np.exp(pole * (times - end))
            mode /= np.abs(mode).max() + TINY
            columns.append(mode.real if is_real or pole.imag > 0 else mode.imag)
    return np.transpose(columns)


def _unseen_share(modes: Array, anchors: int) -> float:
    """Return how much of the modes the first rows, which are at samples, leave undetermined."""
    if not modes.size:
        return 0.0
    seen = np.linalg.pinv(modes[:anchors], _UNSEEN) @ modes[:anchors]
    return float(np.abs(modes - modes @ seen).max())
