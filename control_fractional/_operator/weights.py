"""The Grünwald-Letnikov weights c_j^a, the coefficients of (1 − q)^a."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rgamma

from .._support.arrays import Array

# Below this lag the weights are a running product; from it on, Stirling's
# series is exact to rounding for every order that the package admits.
_PRODUCT_LAGS = 160
_RUN = 32  # products of so many factors stay within the allowance that certificates make for rounding


def weights(order: ArrayLike, lag: ArrayLike) -> Array:
    """Return c_j^a = (−1)^j binom(a, j), which is zero for j < 0.

    `order` is a scalar or a vector, and broadcasts along the last axis of
    `lag`. The relative error is a few roundings at any lag.
    """
    orders, lags = np.atleast_1d(np.asarray(order, dtype=float)), np.asarray(lag)
    last = int(min(lags.max(initial=0), _PRODUCT_LAGS))
    steps = np.arange(1.0, last + 1)[:, None]
    table = np.zeros((last + 2, orders.size))
    table[0] = 1.0
    np.cumprod((steps - 1 - orders) / steps, axis=0, out=table[1:-1])
    index = np.maximum(np.minimum(lags, last), -1).astype(int, copy=False)
    result = table[index, np.arange(orders.size)]
    if last == _PRODUCT_LAGS:
        result = np.where(lags > last, _far_weights(orders, np.maximum(lags, last)), result)
    return result


def _far_weights(order: Array, lag: Array) -> Array:
    """Evaluate Γ(j − a) / (Γ(−a) Γ(j + 1)) without forming large logarithms."""
    base, shift = lag + 1.0, -order - 1.0
    moved = base + shift
    excess = (moved - 0.5) * np.log1p(shift / base) - shift + _stirling(moved) - _stirling(base)
    return rgamma(-order) * base**shift * np.exp(excess)


def _stirling(x: Array) -> Array:
    square = (1 / x) ** 2
    return (1 / 12 - square * (1 / 360 - square / 1260)) / x


def tail(order: ArrayLike, lag: ArrayLike) -> Array:
    """Return Σ_{j ≥ lag} c_j^a in closed form.

    The weights past j = a share one sign, so for lag > a the modulus of this
    is also the sum of their moduli.
    """
    orders = np.asarray(order, dtype=float)
    total = np.where(orders == 0, 1.0, 0.0)
    summed = total - weights(orders - 1, np.asarray(lag) - 1)
    return np.where((orders == 0) & (np.asarray(lag) > 0), 0.0, summed)


def first_weights(order: float, count: int) -> Array:
    """Return c_0 … c_(count − 1), faster than `weights`: as running products from anchors that it gives."""
    lags = np.arange(-(-count // _RUN) * _RUN, dtype=float).reshape(-1, _RUN)
    factors = (lags - 1 - order) / np.maximum(lags, 1)
    factors[:, 0] = weights(order, lags[:, 0].astype(int))
    return np.cumprod(factors, axis=1).ravel()[:count]
