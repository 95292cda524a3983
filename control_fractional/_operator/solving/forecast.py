"""Foretell how much rounding plain recursion will gather, before the inputs are known."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import EPS, TINY, Array, inverse
from ..operator import Operator
from .lifting import Lifting, probe_inverses, probe_points, probe_rates
from .memory import PROBES, ROUNDINGS, Past
from .solve import apply

# Poles this near the unit circle ring long enough for rounding to build up.
_RINGING = 0.1
_MOST_RESONANCES = 3
_LARGEST_RINGING_SYSTEM = 100


@dataclass(frozen=True)
class Forecast:
    """The relative errors to expect after some numbers of steps: from the run itself, and from its past."""

    spans: Array
    of_run: Array
    of_past: Array

    def at(self, steps: float) -> tuple[float, float]:
        """Return both errors after `steps`."""
        first, second = (
            float(np.exp(np.interp(np.log(steps), np.log(self.spans), np.log(errors + TINY))))
            for errors in (self.of_run, self.of_past)
        )
        return first, second


@np.errstate(all="ignore")
def forecast(
    lifting: Lifting, operators: tuple[Operator, Operator, Operator, Operator], past: Past, steps: float
) -> Forecast:
    """Return the errors in y for A x = B u and y = C x + D u, run step by step from a `past` of x.

    Each input is taken to be a step, or a sinusoid at a resonance. The size of
    each signal at each time scale is read off the transfer function, and the
    rounding that it causes there is followed to all longer scales.
    """
    A, B, C, D = operators
    left, rates = lifting.operator(A), probe_rates(max(steps, sum(part.delay.max(initial=0) for part in operators)))
    right = Operator.assemble((left.nrows, B.ncolumns), [(0, 0, B)])
    readout = Operator.block([[lifting.lowered(C), D]])
    of_run = np.max([_of_run(left, right, readout, rates + 1j * angle) for angle in _resonances(left)], axis=0)
    of_past = np.zeros(rates.size)
    if past.record.any():
        pulses = [apply(left, np.zeros((1, left.nrows, 1)), lifting.past(probe(past)))[0] for probe in PROBES]
        moved = np.abs(probe_inverses(left, rates) @ np.hstack(pulses))[:, : A.nrows] * rates.real[:, None, None]
        shares = ROUNDINGS * moved / np.abs(past.record).max(axis=0)[:, None]
        of_past = np.nan_to_num(shares, posinf=0.0).max(axis=(1, 2))
    return Forecast(1 / rates.real, np.maximum.accumulate(of_run), np.maximum.accumulate(of_past))


def _resonances(left: Operator) -> list[float]:
    """Return 0, and the angles at which the part with a memory of one step rings most."""
    if left.nrows > _LARGEST_RINGING_SYSTEM:
        return [0.0]
    present, previous = left.coefficients(2)
    poles = np.linalg.eigvals(-inverse(present) @ previous)
    poles = poles[(np.abs(np.abs(poles) - 1) < _RINGING) & (np.angle(poles) > 1e-3)]
    return [0.0, *np.angle(poles[np.argsort(np.abs(np.abs(poles) - 1))])[:_MOST_RESONANCES]]


def _of_run(left: Operator, right: Operator, readout: Operator, rates: Array) -> Array:
    points, count, spans = probe_points(rates), right.ncolumns, 1 / rates.real[:, None, None]
    inverses, reading = probe_inverses(left, rates), readout.evaluate(*points)
    signals = np.concatenate([inverses @ right.evaluate(*points), np.tile(np.eye(count), (rates.size, 1, 1))], axis=1)
    noise = EPS / 2 * np.hstack([left.magnitude(), right.magnitude()]) @ np.abs(signals)
    # Rounding that lasted for a shorter span acts on a longer one as a pulse does.
    noise = np.maximum.accumulate(noise * spans) / spans
    errors = np.abs(reading[:, :, : left.nrows] @ inverses) @ noise + EPS / 2 * readout.magnitude() @ np.abs(signals)
    # Within a dead time the output is still zero, so the error is held against what comes after it.
    waiting = sum(part.delay.max(initial=0) for part in (left, right, readout))
    sizes = np.maximum.accumulate(np.abs(reading @ signals))
    sizes = np.maximum(sizes, sizes[min(np.searchsorted(spans.ravel(), waiting), rates.size - 1)])
    shares = errors.max(axis=2, initial=0.0) / sizes.max(axis=2, initial=0.0)
    return np.nan_to_num(shares, posinf=0.0).max(axis=1, initial=0.0)
