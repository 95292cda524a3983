"""The response of a continuous system to a recorded input, at any time stamps, from fixed samples of G(s).

A smooth window splits the step response g. Its slow part goes through one FFT
of the whole record. Its fast part lasts only a few steps, so it is tabulated and
added for each change of the input near a stamp. Both are linear in G, and all
else is computed once, so a trial model costs under a millisecond.

An input that is linear between its samples is a step and a sum of ramps. The
response of G to a ramp is that of G/s to a step.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.special import erfc

from .._operator.inversion.bands import stencil
from .._support.arrays import Array

# Times are in radians of the cutoff, which is the Nyquist frequency of the step.
_STEEPNESS, _REACH = 3.6, 32.0  # the window is then right to 2e-7, and the fast part has fallen as far
_EARLIEST = 1e-5  # a change that is more recent has not acted yet
_BANDS, _SAMPLES = 12, 88  # each band is four times as high as the last
_TABLE_STEP, _MARGIN = 0.4, 7
_LOW_BANDS = 2  # these reach through most of the table, and the others through only its first third
_JUST_BEFORE, _NODES = 0.02, 6  # the extrapolation up to a change, from so many earlier times, is right to 1e-6
_OVERSAMPLING = 5
_SAME_TIME = 1e-8  # times that are this close differ only by rounding
_PAIRS_AT_ONCE = 200_000  # of a stamp and a change near it; this limits the memory
# The period as a multiple of the record, and the damping over one record: for stable systems, and for growing ones.
_PERIODS = {False: (3.0, 6.7), True: (4.0, 10.0)}
MOST_GROWTH = 7.0  # the logarithm of the growth over a record that the second allows


def _window(ratio: Array) -> Array:
    return erfc(_STEEPNESS * (ratio - 1)) / 2


def _places(times: Array) -> Array:
    """Return where times lie in one side of the table: by their logarithm at first, and then evenly."""
    return (np.log(np.expm1(times)) - np.log(_EARLIEST)) / _TABLE_STEP + _MARGIN


class _FastPart:
    """The inverse Fourier transform from G/s on the bands to a table of times, first negative and then positive."""

    def __init__(self) -> None:
        steps = np.arange(int(_places(np.array(_REACH))) + _MARGIN + 1) - _MARGIN
        times = np.logaddexp(0, steps * _TABLE_STEP + np.log(_EARLIEST))
        scales = 4.0 ** np.arange(1, _BANDS + 1)[:, None]
        omega = scales * 2 * np.arange(1, _SAMPLES) / _SAMPLES
        weights = (_window(omega / scales) - _window(4 * omega / scales)) * 2 * scales / (_SAMPLES * np.pi)
        kept = times[:, None, None] * scales < np.pi * _SAMPLES / 2
        matrix = (kept * weights * np.exp(1j * times[:, None, None] * omega)).reshape(times.size, -1)
        self.omega, self.times = omega.ravel(), np.concatenate([-times, times])
        self._split = _LOW_BANDS * (_SAMPLES - 1)
        blocks = matrix[:, : self._split], matrix[kept[:, _LOW_BANDS, 0], self._split :]
        self._low, self._high = (np.array([block.real, block.imag]) for block in blocks)
        nodes = np.flatnonzero(times > _JUST_BEFORE)[: 2 * _NODES : 2]
        self._before = nodes, np.vander(times[: nodes[0]], _NODES) @ np.linalg.inv(np.vander(times[nodes]))

    def __call__(self, values: Array) -> Array:
        """Return the table as (times, systems), for values as (systems, frequencies)."""
        parts = np.array([values.real, values.imag]).transpose(0, 2, 1)
        sums = self._low @ parts[:, : self._split]
        sums[:, : self._high.shape[1]] += self._high @ parts[:, self._split :]
        even, odd = sums
        table = np.concatenate([even + odd, even - odd])
        # Before a change the fast part only cancels the slow one, so it is smooth. Just before it, the highest bands
        # of an improper G would leak in, so it is extrapolated there.
        nodes, weights = self._before
        table[: len(weights)] = weights @ table[nodes]
        return table


_fast_part = cache(_FastPart)


class _Changes(NamedTuple):
    """The jumps of the input, if `order` is 0, or of its slope, if it is 1."""

    times: Array
    sizes: Array
    order: int


def _changes(edges: Array, levels: Array, linear: bool) -> list[_Changes]:
    """Return an input as a sum of steps and of ramps."""
    if linear:
        slopes = np.append(np.diff(levels) / np.diff(edges), 0.0)
        parts = [(edges[:1], levels[:1]), (edges, np.diff(slopes, prepend=0.0))]
    else:
        parts = [(edges, np.diff(levels, prepend=0.0))]
    return [
        _Changes(times[sizes != 0], sizes[sizes != 0], order)
        for order, (times, sizes) in enumerate(parts)
        if sizes.any()
    ]


class Stamps:
    """One input of one record. `s` are the points at which G is needed.

    A change of the input at the very time of a stamp has not yet acted there, so feedthrough must be added apart.
    """

    def __init__(self, times: Array, edges: Array, levels: Array, step: float, growing: bool, linear: bool) -> None:
        """The input is levels[j] at edges[j], and held or `linear` after it. Times count from the first edge."""
        self._times, self._edges, self._levels, self._linear = times, edges, levels, linear
        self._changes = _changes(edges, levels, linear)
        self._cutoff, (periods, damping) = np.pi / step, _PERIODS[growing]
        count = fft.next_fast_len(int(periods * times[-1] / step + 4 * _REACH), real=True)
        self._sigma, self._size = periods * damping / (count * step), _OVERSAMPLING * count
        self._slow = slow = self._sigma + 2j * np.pi * np.arange(count) / (count * step)
        fast = self._sigma + 1j * self._cutoff * _fast_part().omega
        self.s = np.concatenate([slow, fast])
        self._integrators = [fast ** -(1 + part.order) for part in self._changes]
        spacing = step / _OVERSAMPLING
        self._spectrum = np.zeros(count, dtype=complex)
        for part in self._changes:
            spread = self._interpolation(part.times / spacing).T @ (part.sizes * np.exp(-self._sigma * part.times))
            self._spectrum += fft.rfft(spread)[:count] / slow ** (1 + part.order)
        self._spectrum *= _window(slow.imag / self._cutoff) / spacing
        self._growth = np.exp(self._sigma * times)[:, None]
        self._whole_steps = np.rint(times / step).astype(int)
        on_the_grid = np.abs(times / step - self._whole_steps).max() < _SAME_TIME
        self._reading = None if on_the_grid else self._interpolation(times / spacing)
        self._undamped = self._cutoff * np.exp(self._sigma / self._cutoff * _fast_part().times)[:, None]
        self._delayed = lru_cache(2)(self._for_delay)

    def _interpolation(self, places: Array) -> sparse.csr_array:
        indices, weights = stencil(places)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        return sparse.csr_array((weights.ravel(), indices.ravel() % self._size, starts), (places.size, self._size))

    def _for_delay(self, delay: float) -> tuple[Array, list[list["_Near"]]]:
        """Return the input's spectrum, and for each kind of change the maps from the table to runs of stamps."""
        times, maps = (self._times - delay) * self._cutoff, []
        for part in self._changes:
            edges = part.times * self._cutoff
            pairs = np.searchsorted(edges, times + _REACH) - np.searchsorted(edges, times - _REACH)
            runs = np.array_split(times, min(1 + pairs.sum() // _PAIRS_AT_ONCE, times.size))
            maps.append([_Near(run, edges, part.sizes) for run in runs])
        return self._spectrum * np.exp(-delay * self._slow), maps

    def input_at_stamps(self, delay: float) -> Array:
        """Return the delayed input, with the changes that fall on a stamp."""
        times = self._times - delay
        begun = np.searchsorted(self._edges, times + _EARLIEST / self._cutoff)
        if self._linear:
            return np.where(begun > 0, np.interp(times, self._edges, self._levels), 0.0)
        return np.append(0.0, self._levels)[begun]

    def slope_at_stamps(self, delay: float) -> Array:
        """Return the slope of the delayed input just before each stamp."""
        if not self._linear:
            return np.zeros(self._times.size)
        slopes = np.concatenate([[0.0], np.diff(self._levels) / np.diff(self._edges), [0.0]])
        return slopes[np.searchsorted(self._edges, self._times - delay - _EARLIEST / self._cutoff)]

    def _slow_part(self, spectra: Array) -> Array:
        """Return the undamped inverse transform at the stamps."""
        if self._reading is not None:
            return self._growth * (self._reading @ fft.irfft(spectra, self._size).T)
        # At whole steps, the frequencies above the cutoff fold back, and a short transform is enough.
        count = spectra.shape[1]
        folded = spectra[:, : count // 2 + 1].copy()
        folded[:, 1:] += spectra[:, : count - count // 2 - 1 : -1].conj()
        return self._growth * fft.irfft(folded, count).T[self._whole_steps] / _OVERSAMPLING

    def __call__(self, values: Array, delay: float) -> Array:
        """Return the responses of systems with these (systems, points) values, as (stamps, systems)."""
        spectrum, maps = self._delayed(delay)
        responses = self._slow_part(values[:, : spectrum.size] * spectrum)
        for integrator, runs in zip(self._integrators, maps, strict=True):
            table = _fast_part()(values[:, spectrum.size :] * integrator) * self._undamped
            responses += np.concatenate([near(table) for near in runs])
        return responses


class _Near:
    """The sum of the fast part over the changes near each stamp. Times are in radians of the cutoff."""

    def __init__(self, times: Array, edges: Array, sizes: Array) -> None:
        length = _fast_part().times.size
        first, last = np.searchsorted(edges, times - _REACH), np.searchsorted(edges, times + _REACH)
        ends = np.append(0, np.cumsum(last - first))
        which = np.arange(ends[-1]) + np.repeat(first - ends[:-1], last - first)
        ages = np.repeat(times, last - first) - edges[which]
        # Even stamps see the changes at only a few different ages, so the table is read once for each of those.
        _, examples, kinds = np.unique(np.rint(ages / _SAME_TIME), return_index=True, return_inverse=True)
        repeated = 2 * examples.size < ages.size
        if repeated:
            ages = ages[examples]
        indices, weights = stencil(_places(np.maximum(np.abs(ages), _EARLIEST)))
        indices[ages > _EARLIEST] += length // 2
        width = indices.shape[1]
        if repeated:
            starts = np.arange(ages.size + 1) * width
            reading = sparse.csr_array((weights.ravel(), indices.ravel(), starts), (ages.size, length))
            self._factors = [reading, sparse.csr_array((sizes[which], kinds, ends), (times.size, ages.size))]
        else:
            entries = (weights * sizes[which, None]).ravel(), indices.ravel(), ends * width
            matrix = sparse.csr_array(entries, (times.size, length))
            self._factors = [matrix.toarray() if 4 * matrix.nnz > times.size * length else matrix]

    def __call__(self, table: Array) -> Array:
        """Return (stamps, systems)."""
        for factor in self._factors:
            table = factor @ table
        return table
