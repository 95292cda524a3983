"""Fit functions of q by a few delays and a few real, stable modes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from .._support.arrays import TINY, Array

_FASTEST_RATE = 12.0
_LEAST_GAP = 0.2  # in log(rate); closer modes imitate a double pole, with huge gains that cancel
_PRICE_OF_GAP = 2.0  # in error; about what one more mode wins back


@dataclass(frozen=True)
class ModeFit:
    """targets[:, c] ≈ Σ_{j in lags} a_j q^j + Σ_i b_i q^lags.stop (1 − p_i)/(1 − p_i q), with p_i = e^(−rates[i]).

    The targets are sampled at `angles`, share the poles, and each has its own
    weights. The poles are found by nonlinear least squares, with the
    coefficients eliminated.
    """

    angles: Array
    targets: Array
    weights: Array
    lags: range
    slowest: float
    rates: Array

    def _basis(self, angles: Array, rates: Array) -> Array:
        turn = 1j * angles[:, None]
        modes = np.exp(-turn * self.lags.stop) * np.expm1(-rates) / np.expm1(-turn - rates)
        return np.hstack([np.exp(-turn * np.array(self.lags)), modes])

    def values(self, angles: Array) -> Array:
        """Return the fitted functions at other angles, one column per target."""
        return self._basis(angles, self.rates) @ self.coefficients

    def _solve(self, rates: Array) -> tuple[Array, Array]:
        """Return the coefficients (a, b) and the weighted errors, one column per target."""
        basis = self._basis(self.angles, rates)
        coefficients = np.empty((basis.shape[1], self.targets.shape[1]))
        for index, (target, weight) in enumerate(zip(self.targets.T, self.weights.T, strict=True)):
            matrix = _real(basis * weight[:, None])
            scales = np.linalg.norm(matrix, axis=0) + TINY
            coefficients[:, index] = np.linalg.lstsq(matrix / scales, _real(target * weight), rcond=1e-14)[0] / scales
        return coefficients, (basis @ coefficients - self.targets) * self.weights

    @property
    def coefficients(self) -> Array:
        """The coefficients (a, b), one column per target."""
        return self._solve(self.rates)[0]

    @property
    def error(self) -> float:
        """The largest weighted error, summed over the targets."""
        return float(np.abs(self._solve(self.rates)[1]).sum(axis=1).max())

    def with_one_more(self) -> ModeFit:
        """Return the fit with one more mode, starting from the present poles spread out."""
        count, limits = self.rates.size, np.log([self.slowest, _FASTEST_RATE])
        known = np.concatenate([limits[:1], np.clip(np.log(self.rates), *limits), limits[1:]])
        spread = np.interp(np.arange(1, count + 2) / (count + 2), np.linspace(0, 1, count + 2), known)
        size = self.error + TINY

        def residual(logs: Array) -> Array:
            return _real(self._solve(np.exp(logs))[1]).ravel() / size

        best = least_squares(residual, spread, bounds=limits + np.array([-1e-6, 1e-6]), ftol=1e-3, max_nfev=20).x
        logs = np.sort(np.clip(best, *limits))
        found = replace(self, rates=np.exp(logs))
        if (np.diff(logs) >= _LEAST_GAP).all():
            return found
        ladder = _LEAST_GAP * np.arange(logs.size)
        apart = replace(self, rates=np.exp(np.minimum.accumulate((logs - ladder)[::-1])[::-1] + ladder))
        return apart if apart.error < _PRICE_OF_GAP * found.error else found


def _real(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])
