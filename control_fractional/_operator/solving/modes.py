"""The far past as a sum of decaying exponentials.

For j > a,  c_j^a = −(sin πa / π) ∫₀^∞ e^(−sj) (e^s − 1)^a ds.  The trapezoid
rule in log s converges geometrically, and each of its nodes is one mode. The
endless run of nodes slower than the horizon is folded onto a few Chebyshev
nodes. All orders share the nodes, so one filter bank per signal serves them all.
"""

from functools import lru_cache
from math import ceil, log, pi

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import loggamma

from ..._support.arrays import Array, frozen


def memory_modes(orders: Array, first_lag: int, horizon: float, tolerance: float) -> tuple[Array, Array]:
    """Return rates s and amplitudes W with c_(first_lag + l) = Σ_m W[m] e^(−s[m] l).

    W has a column per order. The relative error is about `tolerance` for
    0 ≤ l ≤ horizon. `first_lag` must exceed every order by more than 1.
    """
    rates, widths, folding = _nodes(first_lag, ceil(log(horizon + first_lag, 4)), tolerance)
    nearest = np.round(orders)
    sine = np.sin(pi * (orders - nearest)) * (-1.0) ** nearest
    exponent = np.log(np.expm1(rates))[:, None] * orders - (rates * first_lag)[:, None]
    amplitudes = -sine / pi * widths[:, None] * np.exp(exponent)
    slow = folding.shape[1]
    kept_rates = np.concatenate([_slow_nodes(len(folding)) * rates[slow], rates[slow:]])
    return kept_rates, np.vstack([folding @ amplitudes[:slow], amplitudes[slow:]])


@lru_cache(maxsize=64)
def _nodes(first_lag: int, horizon_exponent: int, tolerance: float) -> tuple[Array, Array, Array]:
    """Return the trapezoid's nodes and weights, and the map that folds its slow nodes."""
    digits = -log(tolerance)
    step = _step(first_lag, digits)
    slow = ceil((digits + 2) / step)
    fast = ceil(log((digits + 6) * 4.0**horizon_exponent) / step)
    rates = 4.0**-horizon_exponent * np.exp(step * np.arange(-slow, fast + 1))
    degree = ceil(digits / 3)
    folding = np.linalg.solve(
        chebvander(chebpts1(degree + 1), degree).T,
        chebvander(2 * rates[:slow] / rates[slow] - 1, degree).T,
    )
    return frozen(rates), frozen(step * rates), frozen(folding)


def _slow_nodes(count: int) -> Array:
    return (chebpts1(count) + 1) / 2


def _step(first_lag: int, digits: float) -> float:
    """Return the widest step whose aliasing error, |Γ(b + 2πi/h)| / Γ(b), is small enough."""
    steps = 0.6 * 0.97 ** np.arange(80)
    power = first_lag - 1.0
    error = loggamma(power + 2j * pi / steps).real - loggamma(power)
    return float(steps[np.argmax(error < -digits - 1)])
