"""The band of frequencies over which records, or a spectrum, support a model."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from .._support.arrays import TINY, Array
from .evidence import has_pattern
from .problem import Fit, records_of
from .records import natural_step
from .simulators import Frequencies

Band = tuple[float, float]

_ACCURACY = 0.1  # the largest standard error, and the largest misfit, of the gain in an octave that is supported
_SIGNIFICANT = 2.5  # noise alone makes a complex gain miss by so many times its RMS error once in 500 times
_MOST_POINTS = 2**17
_PER_OCTAVE = 4
_FADING = 0.2  # of the record
_LOOSEST = 0.25  # the largest misfit of a spectrum that its noise can excuse
_SMOOTHING = 5  # the median of so many errors is free of single outliers
_MEDIAN_VARIANCE = np.pi / 2  # that of the median of normal errors, over that of their mean


def supported_band(fit: Fit, residual: Array) -> Band | None:
    """Return the frequencies between which the response to every input stands out of the residual, and is met.

    The band lies between half a cycle per record, with half a cycle more for each degree of the trend, and the
    Nyquist frequency. It is None if there are no such frequencies.
    """
    data = records_of(fit)
    step = max(natural_step(data.records), data.span / _MOST_POINTS)
    lowest, highest = (1 + data.degree) * np.pi / data.span, np.pi / step
    if lowest >= highest:
        return None
    count = fft.next_fast_len(int(4 * data.span / step) + 4, real=True)
    omega = 2 * np.pi * fft.rfftfreq(count, step)[1:]
    centres = np.geomspace(lowest, highest, 2 + int(_PER_OCTAVE * np.log2(highest / lowest)))
    octaves = [slice(*np.searchsorted(omega, [centre / 2**0.5, centre * 2**0.5])) for centre in centres]
    errors = _standard_errors(fit, residual, step, count, octaves)
    misfits = _misfits(fit, residual, step, count, octaves)
    patterned = has_pattern(residual) and not fit.is_exact
    # A residual with a pattern may be all misfit, so it cannot serve as the noise that excuses one.
    scatter = 0.0 if patterned else np.sqrt(2) * errors  # of the modulus and the phase together
    allowed = np.maximum(_ACCURACY, _SIGNIFICANT * scatter)
    missed = (misfits > allowed).any(axis=0)
    supported = (errors < _ACCURACY).all(axis=0) & ~missed
    # A model that leaves only noise is trusted across frequencies that the input leaves out.
    breaks = ~supported if patterned else missed
    return _widest_run(centres, supported, breaks)


def _fading(grid: Array, span: float) -> Array:
    """Return a weight that fades a signal out, since cutting it off would add a jump that the plant has never seen."""
    return np.sin(np.pi / 2 * np.minimum((1 - grid / span) / _FADING, 1)) ** 2


def _standard_errors(fit: Fit, residual: Array, step: float, count: int, octaves: list[slice]) -> Array:
    """Return the relative standard error of a gain that is fitted to one octave alone, as (inputs, octaves)."""
    data, omega = records_of(fit), 2 * np.pi * fft.rfftfreq(count, step)[1:]
    inputs, noise, lines = np.zeros((len(fit.values), omega.size)), np.zeros(omega.size), 0.0
    for record, errors in zip(data.records, data.by_record(residual), strict=True):
        grid = np.arange(int(record.span / step) + 1) * step
        noise += np.abs(fft.rfft(np.interp(grid, record.time - record.begin, errors), count)[1:]) ** 2
        lines += grid.size
        for index, values in enumerate(fit.values):
            edges, levels = record.knots(index)
            signal = levels[np.searchsorted(edges, grid + step / 2) - 1] - values.get("u0", 0.0)
            inputs[index] += np.abs(fft.rfft(np.diff(signal * _fading(grid, record.span), prepend=0.0), count)[1:]) ** 2
    variances = []
    for structure, values, changes in zip(fit.problem.structures, fit.values, inputs, strict=True):
        G = np.array([values[name] for name in structure.linear]) @ Frequencies(1j * omega).terms(structure, values)
        response = changes * np.abs(G / (2 * np.sin(omega * step / 2))) ** 2
        # The variance is the noise's density over the response's energy.
        variances.append([noise[own].mean() / lines / (2 * response[own].sum() / count + TINY) for own in octaves])
    return np.sqrt(variances)


def _misfits(fit: Fit, residual: Array, step: float, count: int, octaves: list[slice]) -> Array:
    """Return the relative error of the model's gain that the residual shows, as (inputs, octaves).

    It is the least-squares coefficient of the residual on the model's response in the octave. Unlike noise, it does
    not average out over the octave's frequencies.
    """
    data, signals = records_of(fit), [residual]
    for index, (structure, values) in enumerate(zip(fit.problem.structures, fit.values, strict=True)):
        signals.append(fit.problem.responses(index, values) @ [values[name] for name in structure.linear])
    spectra = np.zeros((len(signals), len(data.records), count // 2), dtype=complex)
    for row, signal in enumerate(signals):
        for column, (record, part) in enumerate(zip(data.records, data.by_record(signal), strict=True)):
            grid = np.arange(int(record.span / step) + 1) * step
            # Differences keep the strong low frequencies from leaking into the high ones.
            changes = np.diff(np.interp(grid, record.time - record.begin, part), prepend=part[0])
            spectra[row, column] = fft.rfft(changes * _fading(grid, record.span), count)[1:]
    misfits = []
    for octave in octaves:
        errors, *responses = spectra[:, :, octave].reshape(len(signals), -1)
        misfits.append(np.linalg.lstsq(np.transpose(responses), errors)[0])
    return np.abs(misfits).T


def spectrum_band(omega: Array, errors: Array) -> Band | None:
    """Return the widest run of frequencies over which a spectrum's relative error, less its noise, is small."""
    # A misfit changes little from one frequency to the next, so the differences show the noise.
    noise = np.median(np.abs(np.diff(errors))) / np.sqrt(2 * np.log(2))
    needed = _MEDIAN_VARIANCE * (_SIGNIFICANT * noise / _ACCURACY) ** 2
    width = 2 * int(max(min(needed, omega.size / 4), _SMOOTHING) / 2) + 1
    tolerance = np.clip(_ACCURACY * np.sqrt(2 * needed / width), _ACCURACY, _LOOSEST)  # the ends have half the points
    real, imaginary = (median_filter(part, width, mode="mirror") for part in (errors.real, errors.imag))
    met = np.hypot(real, imaginary) < tolerance
    return _widest_run(omega, met, ~met)


def _widest_run(omega: Array, supported: Array, breaks: Array) -> Band | None:
    """Return the two supported frequencies that are furthest apart with no break between them."""
    labels = np.cumsum(breaks)[supported]
    runs = [omega[supported][labels == label] for label in np.unique(labels)]
    bands = [(float(run[0]), float(run[-1])) for run in runs if run[-1] > run[0]]
    return max(bands, key=lambda band: band[1] / band[0], default=None)
