"""Bound the impulse response from any step on, for ever.

The circle in h_k = ∮ H z^(k−1) dz/2πi is shrunk as far as the poles allow, and
wraps round the cut. With z = e^s,

    h_k = −(1/π) ∫₀^depth Im H(−x + i0) e^(−kx) dx + the integral along the contour, which falls exponentially.

So the algebraic tail is a sum of real exponentials, each of which sums in closed form.
"""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array
from ..enclosing.cover import Cover, cover, steps_down
from ..enclosing.transfer import DEGREE, Transfer
from .region import Region

_PIECES = 64  # per patch; over one, Im H and the exponentials move by about 1 %
_PATCH_ERROR, _FLOOR = 1e-3, 1e-10  # of Im H, and of the peak of H
_WIDEST_NEAR, _NARROWEST = 1.0, 0.003  # half a patch above the cap; and anywhere, as a share of |log x|
_FOLLOWED = 30.0  # the cut is followed until the bound from s = 0 has fallen by e to this power
_STRETCHES, _GONE = 60, 6.0  # an exponential has died out at log(kx) = 6
_LOG_RATES = np.arange(-200.0, 0.0, 0.5)  # no number of steps tells slower rates from zero


@dataclass(frozen=True)
class Tail:
    """On piece j of the cut, low[j] ≤ log x ≤ high[j], Im H/π is centres[j] within radii[j].

    Below the last piece, the integral of |Im H|/π over log x is at most `rest`.
    """

    region: Region
    low: Array
    high: Array
    centres: Array
    radii: Array
    rest: Array

    def weights(self, steps: Array, summed: bool) -> Array:
        """Return for each k the weights of the pieces and the `others` in a bound on |h_k|, or on its sum from k."""
        slowest, fastest, k = np.exp(self.low), np.exp(self.high), steps[:, None]
        widths = (1 + fastest) * (self.high - self.low) if summed else fastest - slowest
        contour = np.exp(-self.region.rates * k) / (-np.expm1(-self.region.rates) if summed else 1.0)
        rest = np.full(k.shape, 2.0 if summed else slowest.min(initial=1.0))
        return np.hstack([np.exp(-k * slowest) * widths, contour, rest])

    def least_weights(self, steps: Array, summed: bool) -> Array:
        """Return lower bounds on the weights of the pieces."""
        slowest, fastest = np.exp(self.low), np.exp(self.high)
        return np.exp(-steps[:, None] * fastest) * (self.high - self.low if summed else fastest - slowest)

    @property
    def others(self) -> Array:
        """The sizes of the contour's parts and of the rest."""
        return np.concatenate([self.region.masses, self.rest[None]])

    def summed(self, start: int) -> tuple[Array, Array]:
        """Bound Σ|h_k| from `start` on, and by how much it exceeds |Σ h_k|: by twice the rarer sign's share."""
        weights, sizes = self.weights(np.array([float(start)]), True)[0], np.abs(self.centres)
        whole, above, below = (
            np.tensordot(weights, np.concatenate([np.maximum(self.radii + part, 0), self.others]), 1)
            for part in (sizes, self.centres, -self.centres)
        )
        return whole, 2 * np.minimum(above, below)

    def stretches(self, start: int) -> Array:
        """Estimate the sums of h_k over ever longer stretches from `start` on. Their moduli add up to about Σ|h_k|."""
        middles = (self.low + self.high) / 2
        logs = np.log(start) + np.expm1(np.linspace(0, np.log1p(-middles.min(initial=0.0)), _STRETCHES))
        weights = np.exp(-np.exp(np.minimum(logs[:, None] + middles, _GONE))) * (self.high - self.low)
        return np.tensordot(-np.diff(weights, axis=0, append=0.0), self.centres, 1)


def tail_of(transfer: Transfer, region: Region) -> Tail:
    """Follow Im H along the cut, which only fractional orders have."""
    none = np.zeros((0, *transfer.shape))
    if not (transfer.order % 1).any():
        return Tail(region, np.zeros(0), np.zeros(0), none, none, np.zeros(transfer.shape))
    # Within the cap, |Im H| ≤ |H − H(0)| falls at least like x^power.
    power, top = min(1.0, transfer.order[transfer.order > 0].min()), np.log(region.depth)
    bottom = region.edge - _FOLLOWED / power

    def settled(part: Cover) -> Array:
        signal = np.abs(part.values.series.imag).sum(axis=1)
        accurate = (part.values.rest <= _PATCH_ERROR * signal + _FLOOR * region.typical).all(axis=(1, 2))
        wide = (part.halves > _WIDEST_NEAR) & (part.middles + part.halves > region.edge)
        return (accurate & ~wide) | (part.halves < _NARROWEST * np.abs(part.middles))

    followed = _pieces(cover(transfer, np.pi, steps_down(top, bottom), settled, DEGREE), transfer.shape)
    edges = np.append(_LOG_RATES[bottom > _LOG_RATES], bottom)
    unknown = np.zeros((edges.size - 1, *transfer.shape))
    low, high, centres, radii = map(
        np.concatenate, zip(followed, (edges[:-1], edges[1:], unknown, unknown + np.inf), strict=True)
    )
    capped = region.cap.rest * np.exp(power * np.minimum(high - region.edge, 0))[:, None, None]
    better = (high <= region.edge)[:, None, None] & (capped < radii)
    centres, radii = np.where(better, 0.0, centres) / np.pi, np.where(better, capped, radii) / np.pi
    rest = region.cap.rest * np.exp(power * (edges[0] - region.edge)) / (np.pi * power)
    return Tail(region, low, high, centres, radii, rest)


def _pieces(cut: Cover, shape: tuple[int, int]) -> tuple[Array, Array, Array, Array]:
    """Return the ends of short pieces of the patches, and the centre and the radius of Im H on each."""
    count = int(np.clip(2**22 // (cut.middles.size * np.prod(shape)), 8, _PIECES))
    places, series = (2 * np.arange(count) + 1) / count - 1, cut.values.series
    slopes = np.einsum("k,pkij->pij", np.arange(series.shape[1]), np.abs(series.imag))
    radii = np.repeat(cut.values.rest + slopes / count, count, axis=0)
    low, high = ((cut.middles[:, None] + cut.halves[:, None] * (places + side / count)).ravel() for side in (-1, 1))
    return low, high, cut.values.at(places).imag.reshape(-1, *shape), radii
