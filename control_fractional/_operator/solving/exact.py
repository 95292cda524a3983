"""Apply an operator in about twice the working precision, on any platform.

A value is a pair of floats whose sum is not rounded. Sums and products keep
their rounding errors (Knuth, Dekker), and a convolution is split into
convolutions of small integers, which an FFT gets right.
"""

from typing import TypeAlias

import numpy as np
from scipy import fft

from ..._support.arrays import Array, two_sum
from ..._support.progress import report
from ..operator import Operator
from ..weights import weights
from .memory import Past

Pair: TypeAlias = tuple[Array, Array]

_SPLITTER = 2.0**27 + 1
# Sums of products of two slices stay below 2^48, where an FFT's error is far below one half.
_EXACT_BITS = 48
_SLICES = 3
# An FFT's error is relative to the largest sample, so a signal is cut wherever it has grown by this many bits.
_GROWTH_BITS = 32
_CACHED_VALUES = 2**14


def add_exactly(total: Pair, operator: Operator, signal: Array, past: Past) -> None:
    """Add P signal to `total` in place. The signal is (time, channels), and `total` is (rows, time)."""
    before = len(past.record)
    for gains, source, order, delay in zip(
        operator.gains.T, operator.source, operator.order, operator.delay, strict=True
    ):
        report("checking the result in twice the precision")
        level, rows = past.level[source], np.flatnonzero(gains)
        samples = np.concatenate([past.record[:, source], signal[:, source]])
        parts = _difference(two_sum(samples[: max(len(samples) - delay, 0)], -level), order)
        high, low = (np.pad(part, (len(samples) - len(part), 0))[before:] for part in parts)
        if level and not order:
            high, lost = two_sum(high, level)
            low = low + lost
        step = max(1, _CACHED_VALUES // rows.size)
        for span in (slice(start, start + step) for start in range(0, len(signal), step)):
            product, error = _two_product(gains[rows, None], high[span])
            total[0][rows, span], lost = two_sum(total[0][rows, span], product)
            total[1][rows, span] += lost + error + gains[rows, None] * low[span]


def _two_product(a: Array, b: Array) -> Pair:
    product, (a1, a2), (b1, b2) = a * b, _halves(a), _halves(b)
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def _halves(a: Array) -> Pair:
    scaled = _SPLITTER * a
    upper = scaled - (scaled - a)
    return upper, a - upper


def _difference(signal: Pair, order: float) -> Pair:
    """Return Δ^order of a signal that is zero before its first sample.

    Only the fraction of the order has rounded weights. That changes the
    operator by a rounding, and leaves it linear and time-invariant.
    """
    high, low = signal
    for _ in range(int(order) if high.size else 0):
        high, lost = two_sum(high, -np.concatenate([[0.0], high[:-1]]))
        high, low = two_sum(high, lost + np.diff(low, prepend=0.0))
    if not order % 1:
        return high, low
    result = np.zeros(high.size), np.zeros(high.size)
    peaks = np.maximum.accumulate(np.abs(high))
    start, end = int((peaks == 0).sum()), int(np.isfinite(peaks).sum())
    result[0][end:], kernel = np.nan, weights(order % 1, np.arange(end - start))
    while end > start:
        cut = max(start, int(np.searchsorted(peaks[:end], np.ldexp(peaks[end - 1], -_GROWTH_BITS))))
        found = _convolve(high[start:end], low[start:end], kernel[: end - start])
        result[0][cut:end], result[1][cut:end] = (part[cut - start :] for part in found)
        end = cut
    return result


def _convolve(high: Array, low: Array, kernel: Array) -> Pair:
    """Return the first samples of kernel * (high + low), for a kernel that is at most 1."""
    count, exponent = high.size, int(np.frexp(np.abs(high).max())[1])
    size, bits = fft.next_fast_len(2 * count, real=True), (_EXACT_BITS - count.bit_length()) // 2
    left = fft.rfft(_slices(np.ldexp(high, -exponent), np.ldexp(low, -exponent), bits), size)
    right = fft.rfft(_slices(kernel, np.zeros(count), bits), size)
    unit, rest, later = 2.0**-bits, 0.0, 0.0
    for index in range(_SLICES + 1):
        later = right[_SLICES - index] + unit * later
        rest += left[index] * later
    high, low = np.zeros(count), fft.irfft(rest, size)[:count] * unit ** (_SLICES + 2)
    for level in range(_SLICES):
        whole = np.rint(fft.irfft((left[: level + 1] * right[level::-1]).sum(axis=0), size)[:count])
        high, lost = two_sum(high, whole * unit ** (level + 2))
        low += lost
    high, low = two_sum(high, low)
    return np.ldexp(high, exponent), np.ldexp(low, exponent)


def _slices(high: Array, low: Array, bits: int) -> Array:
    """Return rows d_i with high + low = Σ d_i 2^(−bits (i + 1)). All but the last are integers."""
    digits = np.empty((_SLICES + 1, high.size))
    for row in digits[:-1]:
        high = high * 2.0**bits
        high = high - np.rint(high, out=row)
    digits[-1] = high * 2.0**bits + low * 2.0 ** (bits * len(digits))
    return digits
