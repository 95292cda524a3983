"""The bounded signal that drives a stable system furthest: its impulse response's signs, reversed in time."""

from math import hypot

import numpy as np

from .._operator.bounding.response import Response, bound_response
from .._operator.operator import Operator, System
from .._operator.solving.solve import apply, solve, with_readout
from .._support.arrays import TINY, Array

_REACHED = 0.9999  # the signal is lengthened until it uses this share of the response
_KEPT = 1 - 1e-5  # and then cut where it has all but this share of its effect
_STARTS, _ITERATIONS, _CONVERGED = 6, 200, 1e-10


def worst_signal(system: System) -> tuple[float, Array]:
    """Return a peak of ‖y‖, at the last step, and the input as (channels, time) with ‖u(k)‖ ≤ 1 that reaches it."""

    def enough(response: Response) -> bool:
        return bool(response.head_norms().sum() >= _REACHED * response.summed_norms())

    response = bound_response(system, enough)
    effects = np.cumsum(response.head_norms())
    samples = response.head.samples[: np.searchsorted(effects, _KEPT * effects[-1]) + 1] * response.units
    scaled = samples / (np.abs(samples).max() + TINY)
    # The best direction of y is a maximum of a convex function on the sphere, so it is sought from several sides.
    axes = np.linalg.eigh(np.einsum("kij,klj->il", scaled, scaled))[1].T[::-1][:_STARTS]
    starts = [*axes, *(axes[0] + sign * axis for axis in axes[1:2] for sign in (-1, 1))]
    signal = max((_climb(scaled, start) for start in starts), key=lambda found: found[0])[1][::-1, :, None]
    (A, B, C, D), size = system, system[0].nrows
    forcing = apply(Operator.block([[B], [D]]), signal)
    return hypot(*solve(with_readout(A, C), forcing)[-1, size:, 0]), np.ascontiguousarray(signal[:, :, 0].T)


def _climb(samples: Array, direction: Array) -> tuple[float, Array]:
    """Choose the signal for the direction, and the direction for the signal, in turns."""
    peak, wide = 0.0, samples.transpose(1, 0, 2).reshape(samples.shape[1], -1)
    for _ in range(_ITERATIONS):
        signal = (direction @ wide).reshape(len(samples), -1)
        signal /= np.linalg.norm(signal, axis=1, keepdims=True) + TINY
        direction = wide @ signal.ravel()
        before, peak = peak, float(np.linalg.norm(direction))
        if peak <= before * (1 + _CONVERGED):
            break
    return peak, signal
