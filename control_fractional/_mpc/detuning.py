"""Choose what the user left open, so that the loop tolerates a wrong gain and a wrong dead time.

The loop stays stable under a factor 1 + Δ on its input if |T Δ| < 1 at every
frequency, where T leads from a load on u to the controller's answer.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._equations.equations import Equations
from .._equations.transfer import response_at
from .._support.arrays import TINY, Array
from .._support.progress import report
from .cost import Cost
from .horizon import root
from .observer import Biased

_GAINS = np.array([0.8, 1.25])  # the plant is 20 % off the model, or the model off the plant
_MARGIN = 0.9
_WORTH_IT = 1.1  # where the margin is out of reach, speed is given up only for this much
_ANGLES = np.geomspace(1e-12, np.pi, 300)
_LEAST_ANGLE, _POINTS = 1e-9, 90
_MOVE_WEIGHTS = 0.25 * 4.0 ** np.arange(10)  # as multiples of the cost's own curvature in u
# The rate at which the bias is followed, as multiples of the bandwidth: the most, and the most under noise;
# the least if moves can be weighed instead, and the least at all.
_FASTEST, _UNDER_NOISE, _SLOW, _SLOWEST = 4.0, 0.1, 0.2, 0.05


def bandwidth(plant: Equations, Q: Array, R: Array, S: Array) -> float:
    """Return the angle above which the weights make feedback weak, or else the plant has lost half its gain."""
    weights = np.linalg.inv(
        np.linalg.cholesky(R + S * 4 * np.sin(_ANGLES / 2)[:, None, None] ** 2 + TINY**0.5 * np.eye(len(R)))
    )
    weighted = np.nan_to_num(root(Q) @ response_at(plant, _ANGLES) @ weights.transpose(0, 2, 1))
    gains = np.linalg.norm(weighted, 2, axis=(1, 2)) if weighted.size else np.zeros(_ANGLES.size)
    return float(np.clip(_ANGLES[gains >= min(1, gains[0] / 2)][-1], _LEAST_ANGLE, 1))


class _Exposure:
    """The peak of |T Δ| for any feedback and any observer of one model."""

    def __init__(self, biased: Biased, width: float) -> None:
        self._biased, poles = biased, np.linalg.eigvals(biased.model.F)
        ringing = np.angle(poles[(poles.imag > 0) & (np.abs(poles) > 0.9)])
        self._angles = np.union1d(
            np.geomspace(max(width / 1e3, _LEAST_ANGLE), np.pi, _POINTS), np.outer(ringing, [0.97, 1.001, 1.03])
        )
        self._z, size = np.exp(1j * self._angles), len(biased.F)
        change = sparse.csc_matrix(biased.F - np.eye(size))
        self._factors = [
            splu(sparse.identity(size, format="csc") * step - change) for step in np.expm1(1j * self._angles)
        ]
        self._driven = self._resolved(biased.B)
        self._errors = np.abs(_GAINS[:, None] / self._z - 1).max(axis=0)
        self.surprise = cache(self._surprise)

    def _resolved(self, columns: Array) -> Array:
        return np.array([factor.solve(columns + 0j) for factor in self._factors])

    def _surprise(self, rate: float) -> Array:
        """Return the response of the state beyond the dead time, as the observer sees it, to a load on u."""
        biased, gain, z = self._biased, self._biased.gain(rate), self._z[:, None, None]
        seen = biased.reading @ self._driven + biased.direct / (1 if biased.delay else z)
        innovation = np.linalg.solve(np.eye(gain.shape[1]) + biased.reading @ self._resolved(biased.F @ gain), seen)
        return z * self._resolved(biased.leap @ gain) @ innovation

    def __call__(self, cost: Cost, feedback: Array, rate: float) -> float:
        biased, z, m = self._biased, self._z[:, None, None], len(cost.R)
        on_state, on_previous, on_mean = np.split(feedback, [len(biased.F), len(biased.F) + m], axis=1)
        own, surprise = np.eye(m) - on_state @ self._driven - on_previous / z, self.surprise(rate)
        answer = on_state @ surprise
        if on_mean.size:
            mean = on_mean * cost.mean_gain / (z - 1 + cost.forgetting)
            own, answer = own - mean, answer - mean @ cost.holding[:, : biased.count] @ surprise[:, biased.model.size :]
        return float((np.abs(np.linalg.eigvals(np.linalg.solve(own, answer))).max(axis=1) * self._errors).max())


def detuned(
    cost: Cost, feedback: Callable[[Cost], Array], width: float, rate: float | None, move: bool
) -> tuple[Cost, float]:
    """Return the cost with the least weight on moves, if that is to be chosen, and the highest rate that serve."""
    biased = cost.biased
    fastest = min(1.0, width * (_FASTEST if biased.sensors.RN is None else _UNDER_NOISE))
    slowest = min((_SLOW if move else _SLOWEST) * min(width, 1 / (1 + biased.delay)), fastest)
    rates = [rate] if rate else np.geomspace(fastest, slowest, 1 + int(np.log(fastest / slowest))).tolist()
    if not (biased.count or biased.sensors.rows is not None) or (len(rates) == 1 and not move):
        return cost, rates[0]
    exposure, best = _Exposure(biased, width), (np.inf, cost, rates[0])
    for weight in [0.0, *_MOVE_WEIGHTS[: None if move else 0]]:
        report("trading speed for robustness")
        trial = replace(cost, S=weight * cost.for_ever[3]) if weight else cost
        law, peaks = feedback(trial), []
        for candidate in rates:
            peaks.append(exposure(trial, law, candidate))
            if peaks[-1] <= _MARGIN:
                return trial, candidate
        if _WORTH_IT * min(peaks) < best[0]:
            best = min(peaks), trial, rates[int(np.argmax(np.array(peaks) <= _WORTH_IT * min(peaks)))]
        elif min(peaks) > _WORTH_IT * best[0]:
            break
    return best[1:]
