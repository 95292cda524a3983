"""Cover a ray of the s-plane with patches, halving each until it is good enough."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._support.arrays import EPS, Array
from ..winding.paths import TooHard
from .factors import Patches
from .transfer import Enclosure, Transfer, joined

_WIDENING = 1.5


@dataclass(frozen=True)
class Cover:
    """H along a ray, where log|s| = middle + half · t for real t."""

    middles: Array
    halves: Array
    values: Enclosure


def steps_down(top: float, bottom: float) -> Array:
    """Return rising edges between two values of log|s|: close below the top, and ever wider far from it."""
    count = int(np.log1p(top - bottom) / np.log(_WIDENING)) + 2
    return top - (np.geomspace(1 + top - bottom, 1, count) - 1)


def cover(transfer: Transfer, angle: float, edges: Array, settled: Callable[[Cover], Array], degree: int) -> Cover:
    """Return patches from the first edge to the last that are all proved, and all `settled`."""
    middles, halves, done = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2, []
    while middles.size:
        depths = np.exp(middles + halves) if angle > np.pi / 2 else np.zeros(middles.size)
        values = transfer.enclose(Patches(middles + 1j * angle, halves, depths), degree)
        good = values.proved
        good[good] = settled(Cover(middles[good], halves[good], values[good]))
        done.append(Cover(middles[good], halves[good], values[good]))
        if (halves < 4 * EPS * (1 + np.abs(middles)))[~good].any():
            raise TooHard
        halves = np.repeat(halves[~good] / 2, 2)
        middles = np.repeat(middles[~good], 2) + halves * np.resize([-1, 1], halves.size)
    middles, halves = (np.concatenate([getattr(part, name) for part in done]) for name in ("middles", "halves"))
    return Cover(middles, halves, joined([part.values for part in done]))
