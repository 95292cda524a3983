"""The response of a continuous system to a held input, at any time stamps, from fixed samples of G(s).

A smooth window splits the step response g. Its slow part goes through one FFT
of the whole record. Its fast part lasts only a few steps, so it is tabulated and
added for each change of the input near a stamp. Both are linear in G, and all
else is computed once, so a trial model costs under a millisecond.
"""

from functools import cache, lru_cache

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
_OVERSAMPLING = 5
# The period as a multiple of the record, and the damping over one record: for stable systems, and for growing ones.
_PERIODS = {False: (3.0, 6.7), True: (4.0, 10.0)}
MOST_GROWTH = 7.0  # the logarithm of the growth over a record that the second allows


def _window(ratio: Array) -> Array:
    return erfc(_STEEPNESS * (ratio - 1)) / 2


def _places(times: Array) -> Array:
    """Return where times lie in one side of the table: by their logarithm at first, and then evenly."""
    return (np.log(np.expm1(times)) - np.log(_EARLIEST)) / _TABLE_STEP + _MARGIN


@cache
def _fast_part() -> tuple[Array, Array, Array]:
    """Return frequencies, the times of the table, and the real matrix from G/s at the former to the latter."""
    steps = np.arange(int(_places(np.array(_REACH))) + _MARGIN + 1) - _MARGIN
    times = np.logaddexp(0, steps * _TABLE_STEP + np.log(_EARLIEST))
    times, scales = np.concatenate([-times, times]), 4.0 ** np.arange(1, _BANDS + 1)[:, None]
    omega = scales * 2 * np.arange(1, _SAMPLES) / _SAMPLES
    weights = (_window(omega / scales) - _window(4 * omega / scales)) * 2 * scales / (_SAMPLES * np.pi)
    kept = np.abs(times)[:, None, None] * scales < np.pi * _SAMPLES / 2
    matrix = (kept * weights * np.exp(1j * times[:, None, None] * omega)).reshape(times.size, -1)
    return omega.ravel(), times, np.ascontiguousarray(matrix.conj()).view(float)


class Stamps:
    """One input of one record. `log_s` are the points at which a strictly proper G is needed."""

    def __init__(self, times: Array, edges: Array, levels: Array, step: float, growing: bool) -> None:
        """The input is levels[j] from edges[j] on. `times` and `edges` count from the first edge."""
        changes = np.diff(levels, prepend=0.0)
        self._times, self._edges, self._changes = times, edges[changes != 0], changes[changes != 0]
        self._cutoff, (periods, damping) = np.pi / step, _PERIODS[growing]
        count = fft.next_fast_len(int(periods * times[-1] / step + 4 * _REACH), real=True)
        self._sigma, self._size = periods * damping / (count * step), _OVERSAMPLING * count
        self._slow = slow = self._sigma + 2j * np.pi * np.arange(count) / (count * step)
        self._fast = self._sigma + 1j * self._cutoff * _fast_part()[0]
        self.log_s = np.log(np.concatenate([slow, self._fast]))
        spacing = step / _OVERSAMPLING
        spread = self._interpolation(self._edges / spacing).T @ (self._changes * np.exp(-self._sigma * self._edges))
        self._spectrum = fft.rfft(spread)[:count] * _window(slow.imag / self._cutoff) / (slow * spacing)
        self._reading = sparse.diags_array(np.exp(self._sigma * times)) @ self._interpolation(times / spacing)
        self._undamped = self._cutoff * np.exp(self._sigma / self._cutoff * _fast_part()[1])[:, None]
        self._delayed = lru_cache(2)(self._for_delay)

    def _interpolation(self, places: Array) -> sparse.csr_array:
        indices, weights = stencil(places)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        return sparse.csr_array((weights.ravel(), indices.ravel() % self._size, starts), (places.size, self._size))

    def _for_delay(self, delay: float) -> tuple[Array, sparse.csr_array, Array]:
        """Return the input's spectrum, the map from the table to the stamps, and the input at the stamps."""
        times, reach, length = self._times - delay, _REACH / self._cutoff, _fast_part()[1].size
        first, last = (np.searchsorted(self._edges, times + side * reach) for side in (-1, 1))
        ends = np.append(0, np.cumsum(last - first))
        which = np.arange(ends[-1]) + np.repeat(first - ends[:-1], last - first)
        ages = (np.repeat(times, last - first) - self._edges[which]) * self._cutoff
        indices, weights = stencil(_places(np.maximum(np.abs(ages), _EARLIEST)))
        indices += (ages > _EARLIEST)[:, None] * (length // 2)
        parts = (weights * self._changes[which, None]).ravel(), indices.ravel(), ends * indices.shape[1]
        near = sparse.csr_array(parts, (times.size, length))
        begun = np.searchsorted(self._edges, times + _EARLIEST / self._cutoff)
        return self._spectrum * np.exp(-delay * self._slow), near, np.append(0.0, np.cumsum(self._changes))[begun]

    def __call__(self, values: Array, delay: float) -> tuple[Array, Array]:
        """Return the responses of systems with these (systems, points) values as (stamps, systems), and the input."""
        (spectrum, near, held), count = self._delayed(delay), self._slow.size
        slow = self._reading @ fft.irfft(values[:, :count] * spectrum, self._size).T
        table = _fast_part()[2] @ (values[:, count:] / self._fast).view(float).T
        return slow + near @ (table * self._undamped), held
