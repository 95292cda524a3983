"""Sharp bounds on the impulse response of a stable H = C A⁻¹ B + D: a computed head, and a tail in closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._support.arrays import EPS, Array
from ..enclosing.transfer import Transfer
from ..operator import System
from .heads import DAMPING, Head, head_of
from .region import pole_free
from .summable import spectral_norms
from .tails import Tail, tail_of

_SHORTEST, _MOST_VALUES = 128, 2**23
_MOST_TO_TIGHTEN = 2**21  # values; a longer head is computed only to outlast the poles
_DIED_OUT = 2e-5  # what the poles leave after the head, beside the peak of H
_TIGHT = 5e-4  # the share of a sum that its bound may lose
_ROUGH, _JUMP = 0.02, 1.3  # the share of a tail that its pieces lose; a step in an envelope that does no harm
_FOLD = float(np.exp(-DAMPING))
_SAFETY = 1 + 1e-9
_PER_OCTAVE = 8


@dataclass(frozen=True)
class Decay:
    """A bound that never rises: `head[k]` at first, and from then on `stairs[i]` from len(head) · 2^(i/8) steps."""

    head: Array
    stairs: Array

    def __call__(self, steps: Array) -> Array:
        """Return the bound at each step."""
        count = len(self.head)
        stair = np.searchsorted(_stair_steps(count), steps, side="right") - 1
        return np.where(steps < count, self.head[np.minimum(steps, count - 1).astype(int)], self.stairs[stair])


def _stair_steps(start: int) -> Array:
    return start * np.exp2(np.append(np.arange(0, 16, 1 / _PER_OCTAVE), np.arange(16, 128)))


@dataclass(frozen=True)
class Response:
    """An impulse response with everything that is needed to bound it. Its parts are divided by `units`."""

    head: Head
    tail: Tail
    units: Array

    @property
    def steps(self) -> int:
        """The length of the head."""
        return len(self.head.samples)

    def _errors(self) -> tuple[Array, Array]:
        """Bound the summed error of the head, and the sum of the tail."""
        crude, cancelling = self.tail.summed(self.steps)
        error = self.head.noise * self.head.growth(self.steps) + _FOLD * crude
        return error, np.minimum(crude, self._remaining() + error + self.tail.region.cap.rest + cancelling)

    def _remaining(self) -> Array:
        return np.abs(self.tail.region.cap.series[0].real - self.head.samples.sum(axis=0))

    def sums(self) -> Array:
        """Bound Σ|h_k|, entry by entry."""
        error, tail = self._errors()
        return _SAFETY * (np.abs(self.head.samples).sum(axis=0) + error + tail) * self.units

    def is_tight(self) -> bool:
        """Tell whether so little cancels in the bound on the tail that a longer head is not worth its cost."""
        weights = self.tail.weights(np.array([float(self.steps)]), True)[0, : self.tail.low.size]
        least = np.abs(self.tail.stretches(self.steps)).sum(axis=0) + 2 * np.tensordot(weights, self.tail.radii, 1)
        least = np.abs(self.head.samples).sum(axis=0) + np.maximum(self._remaining(), least)
        return bool((self.sums() <= (1 + _TIGHT) * least * self.units).all())

    def head_norms(self) -> Array:
        """Return ‖h_k‖₂ for the computed samples."""
        return self._norms(self.head.samples)

    def summed_norms(self) -> float:
        """Bound Σ‖h_k‖₂."""
        return float(_SAFETY * (self.head_norms().sum() + (self._errors()[0] * self.units).sum() + self._beyond()))

    def _beyond(self) -> float:
        weights = self.tail.weights(np.array([float(self.steps)]), True)[0]
        return float(min((self._errors()[1] * self.units).sum(), weights @ self._tail_norms()))

    def is_tight_in_norm(self) -> bool:
        """Tell the same as `is_tight` of `summed_norms`."""
        least = (1 + _ROUGH) * self._norms(self.tail.stretches(self.steps)).sum()
        return self.is_tight() if self.units.size == 1 else self._beyond() <= least + _TIGHT * self.head_norms().sum()

    def follows_its_head(self, summed: bool) -> bool:
        """Tell whether the bound of `decay` goes on where the computed samples end, or they have died out."""
        norms = self._norms(np.cumsum(self.head.samples, axis=0) if summed else self.head.samples)
        return bool(self._stairs(summed)[0] <= _JUMP * norms[-self.steps // 8 :].max() + _TIGHT / 5 * norms.max())

    def _norms(self, matrices: Array) -> Array:
        return spectral_norms(matrices * self.units)

    def _tail_norms(self) -> Array:
        cut = self._norms(self.tail.centres) + self._norms(self.tail.radii) if self.tail.low.size else np.zeros(0)
        return np.append(cut, self._norms(self.tail.others))

    def _stairs(self, summed: bool) -> Array:
        """Bound the tail from each stair on. Over one stair its exponentials move little, so their signs count."""
        steps, tail = _stair_steps(self.steps) + summed, self.tail
        weights = tail.weights(steps, summed)
        stairs = weights @ self._tail_norms()
        if tail.low.size:
            kept = tail.least_weights(steps[1:], summed)
            cancelled = kept @ self._norms(tail.centres) - self._norms(np.tensordot(kept, tail.centres, 1))
            stairs[:-1] -= np.maximum(cancelled, 0) / _SAFETY
        return np.maximum.accumulate(stairs[::-1])[::-1]

    def decay(self, summed: bool) -> Decay:
        """Bound ‖h_k‖₂, or else ‖h_0 + … + h_k‖₂ for an H that is zero at z = 1."""
        count, samples, norms = self.steps, self.head.samples, self._tail_norms()
        early = np.unique(np.geomspace(1, count, _PER_OCTAVE * int(np.log2(count))).astype(int) - 1)
        ahead, stairs = self.tail.weights(early + float(summed), summed) @ norms, self._stairs(summed)
        ahead[0] = np.inf
        folded = self.tail.weights(np.array([float(count)]), summed)[0] @ norms * _FOLD / (1 - _FOLD)
        noise = self._norms(self.head.noise[None])[0] * self.head.growth(np.arange(1, count + 1))
        if summed:
            noise += count * EPS * self._norms(np.abs(samples).sum(axis=0)[None])[0]
        computed = self._norms(np.cumsum(samples, axis=0) if summed else samples) + noise + folded
        head = np.minimum(computed, np.repeat(ahead, np.diff(early, append=count)))
        return Decay(_SAFETY * np.maximum.accumulate(np.maximum(head, stairs[0])[::-1])[::-1], _SAFETY * stairs)


def bound_response(system: System, enough: Callable[[Response], bool]) -> Response:
    """Return the response of a stable system, with a head that outlasts its poles, and longer until that is `enough`.

    Raises `TooHard` if A cannot be proved invertible near the circle within the limit on work.
    """
    transfer = Transfer(system)
    region = pole_free(transfer)
    tail, entries = tail_of(transfer, region), int(np.prod(transfer.shape))
    peaks = _DIED_OUT * np.where(region.typical > 0, region.typical, np.inf)
    needed = np.log(np.maximum((region.masses / peaks).max(axis=(1, 2)) / region.rates, 1)) / region.rates
    steps = _power_of_two(max(min(needed.max(), _MOST_VALUES / entries), _SHORTEST))
    while True:
        response = Response(head_of(transfer, steps, region.typical), tail, transfer.units)
        if 4 * steps * max(entries, 2) > _MOST_TO_TIGHTEN or enough(response):
            return response
        steps *= 4


def _power_of_two(count: float) -> int:
    return 1 << int(np.ceil(np.log2(count)))
