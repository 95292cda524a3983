"""A quick test of a trial denominator for unstable poles. `stability` has the last word on the result."""

import numpy as np

from .._support.arrays import Array

_STEP, _BEYOND = 0.05, 6.0  # in log ω; and the logarithm of the factor by which an end term must lead
_DOUBTFUL = 2.0  # a step of the phase that may be a pole on either side
_LOG_RANGE = 150.0


def _turning(coefficients: Array, orders: Array, ray: tuple[float, float], logs: Array, refine: bool) -> float:
    """Return by how much the phase turns along a ray, given as its start and angle; or NaN if a pole lies on it."""
    if ray[0]:
        values = np.exp(np.log(ray[0] + np.exp(logs + 1j * ray[1]))[:, None] * orders) @ coefficients
    else:
        # From the origin, each term keeps its phase, and real exponentials are much quicker.
        values = (coefficients * np.exp(1j * ray[1] * orders)) @ np.exp(orders[:, None] * logs)
    steps = np.angle(values[1:] / values[:-1])
    for index in np.flatnonzero(np.abs(steps) > _DOUBTFUL):
        closer = np.linspace(logs[index], logs[index + 1], 200)
        steps[index] = _turning(coefficients, orders, ray, closer, False) if refine else np.nan
    return float(steps.sum())


def has_growing_mode(coefficients: list[float], orders: list[float], rate: float, damping: float = 1e-3) -> bool:
    """Tell whether Σ c s^a has a zero with Re s > rate > 0, or else, at rate 0, one with less than this damping."""
    angle = np.pi / 2 + damping * (rate == 0)
    c, a = (np.array(part)[np.array(coefficients) != 0] for part in (coefficients, orders))
    # Terms of one sign whose phases span less than half a turn cannot cancel.
    if abs(np.sign(c).sum()) == c.size and np.ptp(a) * angle < np.pi:
        return False
    gaps, ratios = a[:, None] - a, np.log(np.abs(c)) - np.log(np.abs(c))[:, None]
    ends = [(ratios + side * _BEYOND)[gaps > 0] / gaps[gaps > 0] for side in (-1, 1)]
    low, high = np.clip(
        [ends[0].min(initial=0.0), ends[1].max(initial=0.0)], -_LOG_RANGE / a.max(), _LOG_RANGE / a.max()
    )
    low, high = (np.log(rate) - _BEYOND, max(high, np.log(rate) + _BEYOND)) if rate else (low, high)
    turning = _turning(c, a, (rate, angle), np.linspace(low, high, 2 + min(int((high - low) / _STEP), 2000)), True)
    return not abs((a.max() - a.min() * (rate == 0)) * angle - turning) < np.pi / 2
