"""Whether a richer model fits so much better that the data speak for it."""

import numpy as np
from scipy import fft

from .._support.arrays import TINY, Array
from .problem import EXACT_FIT, Fit
from .uncertainty import autoregression

AS_WELL = 1.1  # RMS errors within this factor are alike to an engineer
MOST_PRICE = 1.2  # the most that a parameter must gain in RMS error, however few samples are independent
_PATTERN = 3.0  # a residual has a pattern if so many samples count as one
_SPECTRUM_POINTS = 1024


def correlation_length(residual: Array) -> float:
    """Return how many samples of a residual count as one independent sample, from its spectrum.

    That is the larger of two ratios: for its mean, which slow noise upsets, and for its variance, which a periodic
    misfit upsets too.
    """
    polynomial, variance = autoregression(residual)
    spectrum = variance / (np.abs(fft.rfft(polynomial, _SPECTRUM_POINTS)) ** 2 + TINY) / (np.mean(residual**2) + TINY)
    return float(max(spectrum[0], np.mean(spectrum**2), 1.0))


def has_pattern(residual: Array) -> bool:
    """Tell whether a residual is far from white noise."""
    return correlation_length(residual) > _PATTERN


def price(fit: Fit) -> float:
    """Return the factor by which a parameter must lower the cost: Schwarz's, for the independent samples."""
    count = fit.residual.size
    return min(count ** min(correlation_length(fit.residual) / count, 1.0), MOST_PRICE**2)


def size(fit: Fit) -> int:
    """Return the number of all that is fitted, with offsets and trends."""
    return fit.problem.unknowns + fit.problem.data.nuisances


def resolved_cost(fit: Fit) -> float:
    """Return the cost, but no less than the simulation's own error, below which fits cannot be ranked."""
    return max(fit.cost, EXACT_FIT**2 * float(fit.problem.target @ fit.problem.target))


def earns(richer: Fit, simpler: Fit) -> bool:
    """Tell whether one fit beats another clearly: by the price of its further parameters, and of one more."""
    further = max(size(richer) - size(simpler), 1)
    return not simpler.is_exact and simpler.cost > resolved_cost(richer) * price(richer) ** (further + 1)


def most_economical(fits: list[Fit]) -> Fit:
    """Return the best fit when each pays for its parameters, at the price that the closest fit sets."""
    closest = min(fits, key=lambda fit: fit.cost)
    charge, floor = np.log(price(closest)), resolved_cost(closest) + TINY
    return min(fits, key=lambda fit: np.log(max(fit.cost, floor)) + charge * size(fit))
