"""The cost of a step, from the frequency response by one matrix product.

A stable H has the step response (2/π) ∫ Re H(iω) sin(ωt)/ω dω. With Re H linear between
the samples, that integral is exact at every t, however late. The sum of a sampled response
is the same integral up to the Nyquist frequency, half a step later and with a hold's gain undone.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import logsumexp, sici

from ..._support.arrays import TINY, Array
from .curves import Curves

CostName: TypeAlias = Literal["iae", "itae", "ise"]

_TIMES, _LATE_TIMES = 160, 40
_TAIL = 100.0  # how many horizons are looked at
_SHARPEST = 100.0, 25.0  # the response is smoothed at this multiple of the crossover, or radians of a dead time
_ROUNDED = 3e-5  # the corner of |e| is rounded by this share of the peak
_WORST = 200.0  # the exponent of a mean that stands in for the largest
_STRETCHES = 8
_OFFSET = 0.01  # an error of this share of the step at the end of the tail doubles the cost


@dataclass(frozen=True)
class Cost:
    """An integral of the error after a unit step in the set-point, or in a `load` on the input."""

    name: CostName
    load: bool

    def density(self, times: Array, sizes: Array) -> Array:
        """Return what is integrated, from |e|."""
        return sizes**2 if self.name == "ise" else sizes * times if self.name == "itae" else sizes


def graded(horizon: float, crossover: float, count: int, dt: float) -> Array:
    """Return times that are even in the transient and logarithmic after it, on whole steps if there are any."""
    times = 4 / crossover * np.sinh(np.linspace(0, np.arcsinh(horizon * crossover / 4), count))
    return np.unique(np.round(times / dt)) * dt if dt else times


def _filon(times: Array, omega: Array) -> Array:
    """Return the matrix from Re H to the step response. Re H is constant below the first frequency."""
    angles = times[:, None] * omega
    sines, middles, halves = sici(angles)[0], (angles[:, 1:] + angles[:, :-1]) / 2, np.diff(angles) / 2
    whole = np.diff(sines)
    rising = np.sin(middles) * np.sinc(halves / np.pi) - whole * omega[:-1] / np.diff(omega)
    return 2 / np.pi * (np.column_stack([sines[:, 0], rising]) + np.column_stack([whole - rising, 0 * times]))


def step_matrix(curves: Curves, times: Array, crossover: float) -> Array:
    """Return the matrix from Re H, at as many of the first frequencies as it has rows, to the step response."""
    plants, dt = curves.plants, curves.plants.dt
    top = min(_SHARPEST[0] * crossover, _SHARPEST[1] / (plants.dead_time + TINY))
    top = np.inf if 3 * top > plants.nyquist else top
    omega = curves.omega[curves.omega <= 3 * top]
    return (_filon(times + dt / 2, omega) * np.exp(-((omega / top) ** 2)) / np.sinc(omega * dt / (2 * np.pi))).T


class Steps:
    """Costs and overshoots on the frequencies of some curves.

    A power-law tail makes most costs infinite. So beyond the horizon the weight fades as 1/t², which
    still charges an error that stays or grows there at least as much as one within the horizon. With
    `without_offset`, what is left at the very end is charged too, as a squared error would hardly mind it.
    """

    def __init__(self, curves: Curves, cost: Cost, horizon: float, crossover: float, without_offset: bool) -> None:
        dt, self._cost, self._curves, self._without_offset = curves.plants.dt, cost, curves, without_offset
        late = horizon * np.geomspace(1, _TAIL, _LATE_TIMES)[1:]
        times = np.union1d(graded(horizon, crossover, _TIMES, dt), np.round(late / dt) * dt if dt else late)
        self._counted, self._late = np.minimum(times, horizon), times > horizon
        widths = np.diff(times, prepend=-dt) + np.diff(times, append=times[-1])
        self._weights = widths / 2 * (horizon / np.maximum(times, horizon)) ** 2
        self._matrix = step_matrix(curves, times, crossover)
        self._plants, self._stretches = curves.responses, np.arange(0, times.size, -(-times.size // _STRETCHES))

    def _response(self, values: Array) -> Array:
        parts = np.ascontiguousarray(values.real[..., : len(self._matrix)])
        return (parts.reshape(-1, len(self._matrix)) @ self._matrix).reshape(*values.shape[:2], -1)

    def errors(self, sensitivities: Array) -> Array:
        """Return the error that is charged, as (controllers, plants, times)."""
        return (
            self._response(sensitivities * self._plants) if self._cost.load else 1 - self._response(1 - sensitivities)
        )

    def objective(self, sensitivities: Array) -> Array:
        """Return the logarithm of each controller's cost, with its tail, on the worst plant."""
        squares = self.errors(sensitivities) ** 2
        peaks = squares.max(axis=2)
        rounding = _ROUNDED * np.sqrt(peaks[:, :, None])
        sizes = np.sqrt(squares + rounding**2) - rounding
        logs = np.log(self._cost.density(self._counted, sizes) @ self._weights + TINY)
        if self._without_offset:
            logs += np.log1p(squares[:, :, -1] / (peaks if self._cost.load else 1.0) / _OFFSET**2)
        return logs[:, 0] if logs.shape[1] == 1 else logsumexp(_WORST * logs, axis=1) / _WORST

    def tail_and_peak(self, values: Array) -> tuple[float, float]:
        """Return one controller's largest error after the horizon, and of all."""
        errors = np.abs(self.errors(self._curves.evaluate(values[None])[2]))[0]
        return float(errors[:, self._late].max()), float(errors.max())

    def overshoots(self, sensitivities: Array) -> Array:
        """Return the per cent by which the output passes the set-point, in each stretch of time."""
        peaks = np.maximum.reduceat(self._response(1 - sensitivities), self._stretches, axis=2)
        return 100 * (peaks.reshape(len(peaks), -1) - 1)
