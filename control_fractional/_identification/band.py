"""The band of frequencies over which records support a model."""

import numpy as np
from scipy import fft

from .._support.arrays import TINY, Array
from .data import Records
from .records import natural_step
from .simulators import Frequencies
from .structure import Structure, Values

_ACCURACY = 0.1  # the data support a frequency if they would give the gain in the octave around it to this share
_MOST_POINTS = 2**17
_PER_OCTAVE = 4
_FADING = 0.2  # of the record


def supported_band(
    data: Records, structures: tuple[Structure, ...], values: list[Values], residual: Array
) -> tuple[float, float] | None:
    """Return the lowest and the highest frequency at which the response to every input stands out of the residual.

    The band lies between half a cycle per record, with half a cycle more for each degree of the trend, and the
    Nyquist frequency. It is None if there is no such frequency.
    """
    step = max(natural_step(data.records), data.span / _MOST_POINTS)
    lowest, highest = (1 + data.degree) * np.pi / data.span, np.pi / step
    if lowest >= highest:
        return None
    count = fft.next_fast_len(int(4 * data.span / step) + 4, real=True)
    omega = 2 * np.pi * fft.rfftfreq(count, step)[1:]
    inputs, noise, lines = np.zeros((len(values), omega.size)), np.zeros(omega.size), 0.0
    for record, errors in zip(data.records, data.by_record(residual), strict=True):
        grid = np.arange(int(record.span / step) + 1) * step
        noise += np.abs(fft.rfft(np.interp(grid, record.time - record.begin, errors), count)[1:]) ** 2
        lines += grid.size
        # The input fades out, since cutting it off would add a jump that the plant has never seen.
        fading = np.sin(np.pi / 2 * np.minimum((1 - grid / record.span) / _FADING, 1)) ** 2
        for index, own in enumerate(values):
            edges, levels = record.knots(index)
            signal = levels[np.searchsorted(edges, grid + step / 2) - 1] - own.get("u0", 0.0)
            inputs[index] += np.abs(fft.rfft(np.diff(signal * fading, prepend=0.0), count)[1:]) ** 2
    centres = np.geomspace(lowest, highest, 2 + int(_PER_OCTAVE * np.log2(highest / lowest)))
    octaves = [slice(*np.searchsorted(omega, [centre / 2**0.5, centre * 2**0.5])) for centre in centres]
    supported = np.ones(centres.size, dtype=bool)
    for structure, own, changes in zip(structures, values, inputs, strict=True):
        G = np.array([own[name] for name in structure.linear]) @ Frequencies(1j * omega).terms(structure, own)
        response = changes * np.abs(G / (2 * np.sin(omega * step / 2))) ** 2
        for place, octave in enumerate(octaves):
            # The variance of a gain that is fitted to this octave alone is the noise's density over the energy.
            variance = noise[octave].mean() / lines / (2 * response[octave].sum() / count + TINY)
            supported[place] &= variance < _ACCURACY**2
    return (float(centres[supported][0]), float(centres[supported][-1])) if supported.sum() > 1 else None
