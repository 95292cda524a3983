"""The first N samples of the impulse response, from N values of H just outside the unit circle.

The inverse FFT of H on the radius e^(damping/N) is h_k plus e^(−damping) times
the tail, folded onto the head. By Parseval's theorem the errors of the values
bound the summed error of the samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._support.arrays import EPS, Array
from ..._support.progress import report
from ..enclosing.factors import Patches
from ..enclosing.transfer import Transfer
from ..winding.paths import TooHard

DAMPING = 8.0  # the fold then costs 0.03 % of the tail, and errors grow 3,000 times
_DEGREE, _ACCURACY = 10, 3e-11  # of a patch, beside the peak of H
_WORTH_A_PATCH = 200  # fewer values are computed sooner one by one
_FFT_ROUNDINGS = 16  # per stage: several times what analysis gives


@dataclass(frozen=True)
class Head:
    """Samples as (time, outputs, inputs). The errors of the first k of them add up to at most noise · growth(k)."""

    samples: Array
    noise: Array

    def growth(self, count: Array | int) -> Array:
        """Return the Euclidean norm of the first factors that undo the damping."""
        rate = 2 * DAMPING / len(self.samples)
        return np.sqrt(np.expm1(rate * np.asarray(count)) / np.expm1(rate))


def head_of(transfer: Transfer, steps: int, typical: Array) -> Head:
    """Return an even number of samples."""
    log_s = np.log((DAMPING + 2j * np.pi * np.arange(steps // 2 + 1)) / steps)
    values, squares = np.empty((log_s.size, *transfer.shape), dtype=complex), np.zeros(transfer.shape)
    edges = np.unique(np.append(0, np.geomspace(1, log_s.size, 40).round().astype(int)))
    starts, stops, alone = edges[:-1], edges[1:], np.ones(log_s.size, dtype=bool)
    while (long := stops - starts > _WORTH_A_PATCH).any():
        report(f"bounding a response over {steps} steps", 1 - alone.mean())
        starts, stops = starts[long], stops[long]
        # Along the line both parts of log s rise, so its points lie in the box between the first and the last.
        first, last = log_s[starts], log_s[stops - 1]
        patches = Patches((first + last) / 2, np.abs(last - first) / 2, np.zeros(starts.size))
        found = transfer.enclose(patches, _DEGREE)
        good = (found.rest <= _ACCURACY * typical + _rounding(transfer, patches)).all(axis=(1, 2))
        for index in np.flatnonzero(good):
            span = slice(starts[index], stops[index])
            values[span] = found[index : index + 1].at((log_s[span] - patches.centres[index]) / patches.radii[index])[0]
            squares += (span.stop - span.start) * found.rest[index] ** 2
            alone[span] = False
        middles = (starts + stops)[~good] // 2
        starts, stops = np.append(starts[~good], middles), np.append(middles, stops[~good])
    found = transfer.enclose(_points(log_s[alone]), 0)
    if not found.proved.all():
        raise TooHard
    values[alone], squares = found.series[:, 0], squares + (found.rest**2).sum(axis=0)
    samples = fft.irfft(values, steps, axis=0, overwrite_x=True)
    rounding = _FFT_ROUNDINGS * EPS * np.log2(steps) * np.sqrt(np.einsum("kij,kij->ij", samples, samples))
    samples *= np.exp(DAMPING / steps * np.arange(steps))[:, None, None]
    return Head(samples, np.sqrt(2 * squares / steps) + rounding)


def _points(log_s: Array) -> Patches:
    return Patches(log_s, np.zeros(log_s.size), np.zeros(log_s.size))


def _rounding(transfer: Transfer, patches: Patches) -> Array:
    """Return an error that no shorter patch would get far below."""
    floor = transfer.enclose(_points(patches.centres), 0).rest
    return 8 * np.where(np.isfinite(floor), floor, 0.0)
