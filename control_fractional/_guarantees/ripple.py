"""How far a held plant's peaks between the samples exceed those at the samples, for which its bounds are proved.

The worst peak at any one phase of the step is the sum of the moduli of the
impulse response at that phase. An inverse FFT of the loop's frequency response
gives it. This is an estimate, which serves only to warn.
"""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy import fft

from .._equations.equations import Equations
from .._equations.named import FractionalSystem
from .._equations.transfer import on_circle, transfer
from .._operator.operator import Operator
from .._operator.winding.paths import TooHard
from .._sampling.phases import PhasedResponse
from .._support.arrays import Array
from .._support.progress import report
from .channels import Channels, Source

_TOLERATED = 0.1  # a peak between the samples may exceed its bound by this share without a warning
_FIRST_STEPS, _MOST_VALUES = 128, 2**22  # of the inverse FFT, which is lengthened until the ripple has died out
_BLOCKS, _DIED_OUT = 8, 0.005  # it has died out if the quietest of these blocks has less than this share of it
_SLIGHT = 0.02  # a ripple below this share of the response need not be followed, unless a fast mode may prolong it
_NOISE = 1e-7  # a response that is smaller beside the largest from its source may be the error of sampling


@dataclass(frozen=True)
class _Excess:
    """By how much the worst peak of a signal is higher between the samples than its bound."""

    source: str
    signal: str
    bound: float
    excess: float


def unchecked_ripple(plant: FractionalSystem) -> str:
    """Return what must be said of a held plant whose continuous form is not known, and nothing of any other."""
    if plant.sampling_error is None or plant._origin is not None:
        return ""
    return (
        "the peaks between the samples were not checked, since the plant was scaled or connected after sampling; "
        "connect the continuous systems first to have them checked"
    )


@np.errstate(all="ignore")
def ripple_warning(plant: FractionalSystem, channels: Channels) -> str:
    """Return what is to be said of the peaks between the samples, which is nothing if they keep near their bounds."""
    if plant._origin is None or plant._origin[1] != "zoh":
        return ""
    continuous = plant._origin[0]
    sources = [source for source in get_args(Source)[::-1] if not channels.obstacle(source)]
    columns = [(source, index) for source in sources for index in range(channels.forcing(source).ncolumns)]
    rows = [("output", *entry) for entry in enumerate(plant.output_labels)]
    rows += [("state", *entry) for entry in enumerate(continuous.state_labels)]
    sums, excess = _sums(continuous._equations, plant.dt, channels, sources)
    found = []
    # A bound is no less than the sum at the samples, so only these entries need theirs.
    for row, column in np.argwhere((excess > _TOLERATED * sums) & (excess > _NOISE * (sums + excess).max(axis=0))):
        (target, position, label), (source, index) = rows[row], columns[column]
        try:
            bound = channels.peak_gain(source, target)[position, index]
        except TooHard:
            bound = sums[row, column]
        if excess[row, column] > _TOLERATED * bound:
            name = source if columns.count((source, 1)) == 0 else f"{source}[{index}]"
            found.append((target == "output", _Excess(name, label, bound, excess[row, column])))
    if not found:
        return ""
    # The outputs matter most, and among them the one that is furthest above its bound.
    worst = max(found, key=lambda entry: (entry[0], np.round(np.log(entry[1].excess / entry[1].bound), 2)))[1]
    return (
        f"between the samples {worst.signal} can reach about {worst.bound + worst.excess:.3g} per unit peak of the "
        f"{worst.source}, where its bound at the samples is {worst.bound:.4g}"
    )


def _sums(plant: Equations, dt: float, channels: Channels, sources: list[str]) -> tuple[Array, Array]:
    """Return Σ|h| at the samples, and how much more it is at the worst phase, from the sources to y and x."""
    n, (p, m), width = plant.nstates, plant.shape, plant.G.ncolumns
    readings, direct = Operator.block([[plant.C], [Operator.identity(n)]]), plant.D.into_rows(0, p + n)
    drive, direct = Operator.block([[plant.B, plant.G]]), Operator.block([[direct, Operator.zero(p + n, width)]])
    phased = PhasedResponse(Equations(plant.A, drive, Operator.zero(n, 0), readings, direct, continuous=True), dt)
    loop = channels.signals(sources)
    per_step = phased.phases.size * (p + n) * max(m + width, loop.shape[1]) + phased.aliases * drive.gains.size
    steps = _FIRST_STEPS
    while True:
        report("looking between the samples")
        # These angles miss z = ±1, where the plant may have poles. A response wraps round with its sign changed.
        angles = 2 * np.pi * (np.arange(steps // 2) + 0.5) / steps
        values = transfer(loop, *on_circle(angles))
        at_samples, held = values[:, : p + n], values[:, values.shape[1] - m - width :]
        between = np.nan_to_num(phased(angles) @ held[:, None])
        sums = _moduli(at_samples).sum(axis=0)
        excess = _moduli(between).sum(axis=0).max(axis=0) - sums
        # The ripple is what a straight line from one sample to the next leaves out.
        line = 1 + phased.phases * np.expm1(1j * angles)[:, None]
        ripple = _moduli(between - line[:, :, None, None] * at_samples[:, None]).sum(axis=1) / phased.phases.size
        blocks = ripple.reshape(_BLOCKS, -1, *sums.shape).sum(axis=1)
        total = blocks.sum(axis=0)
        matters = total > (_NOISE * total.max(axis=0) if phased.ringing.highest else _SLIGHT * sums)
        if not (matters & (blocks.min(axis=0) > _DIED_OUT * total)).any() or 4 * steps * per_step > _MOST_VALUES:
            return sums, excess
        steps *= 4


def _moduli(values: Array) -> Array:
    """Return the moduli of the impulse response that has these values on the upper half of the circle."""
    return np.abs(fft.ifft(np.concatenate([values, values[::-1].conj()]), axis=0))
