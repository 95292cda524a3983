"""Choose what the user left open, so that the loop tolerates a wrong gain and a wrong dead time.

The loop stays stable under a factor 1 + Δ on its input if |T Δ| < 1 at every
frequency, where T leads from a load on u to the controller's answer.
Noise on the sensors slows the load estimate only as far as its effect on the loop requires.
"""

from collections.abc import Callable, Iterator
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
# The rate at which the bias is followed, as multiples of the bandwidth: the most, and what any noise allows;
# the least if moves can be weighed instead, and the least at all.
_FASTEST, _UNDER_NOISE, _SLOW, _SLOWEST = 4.0, 0.1, 0.2, 0.05
# The RMS that noise may cause: in y and u as Q and R weigh them, where 1 is a large deviation; and in each input, as
# a share of the span of its bounds.
_JITTER, _JITTER_OF_SPAN = 0.05, 0.02


def bandwidth(plant: Equations, Q: Array, R: Array, S: Array) -> float:
    """Return the angle above which the weights make feedback weak, or else the plant has lost half its gain."""
    weights = np.linalg.inv(
        np.linalg.cholesky(R + S * 4 * np.sin(_ANGLES / 2)[:, None, None] ** 2 + TINY**0.5 * np.eye(len(R)))
    )
    weighted = np.nan_to_num(root(Q) @ response_at(plant, _ANGLES) @ weights.transpose(0, 2, 1))
    gains = np.linalg.norm(weighted, 2, axis=(1, 2)) if weighted.size else np.zeros(_ANGLES.size)
    return float(np.clip(_ANGLES[gains >= min(1, gains[0] / 2)][-1], _LEAST_ANGLE, 1))


class _Exposure:
    """What model errors and noise do to the loop, for any feedback and any observer of one model."""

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
        self._of_load = biased.reading @ self._driven + biased.direct / (1 if biased.delay else self._z[:, None, None])
        self._estimator = cache(self._estimate)

    def _resolved(self, columns: Array) -> Array:
        return np.array([factor.solve(columns + 0j) for factor in self._factors])

    def _estimate(self, rate: float) -> Array:
        """Return the response of the state beyond the dead time, as the observer sees it, to a sensor's error."""
        biased, gain, z = self._biased, self._biased.gain(rate), self._z[:, None, None]
        innovation = np.linalg.inv(np.eye(gain.shape[1]) + biased.reading @ self._resolved(biased.F @ gain))
        return z * self._resolved(biased.leap @ gain) @ innovation

    def _answer(self, cost: Cost, feedback: Array, rate: float) -> Array:
        """Return the response of u, in the closed loop, to an error at the sensors."""
        biased, z, m = self._biased, self._z[:, None, None], len(cost.R)
        on_state, on_previous, on_mean = np.split(feedback, [len(biased.F), len(biased.F) + m], axis=1)
        own, surprise = np.eye(m) - on_state @ self._driven - on_previous / z, self._estimator(rate)
        answer = on_state @ surprise
        if on_mean.size:
            mean = on_mean * cost.mean_gain / (z - 1 + cost.forgetting)
            own, answer = own - mean, answer - mean @ cost.holding[:, : biased.count] @ surprise[:, biased.model.size :]
        return np.linalg.solve(own, answer)

    def peak(self, cost: Cost, feedback: Array, rate: float) -> float:
        """Return the peak of |T Δ|."""
        T = self._answer(cost, feedback, rate) @ self._of_load
        return float((np.abs(np.linalg.eigvals(T)).max(axis=1) * self._errors).max())

    def is_quiet(self, cost: Cost, feedback: Array, rate: float, span: Array) -> bool:
        """Tell whether the sensors' noise leaves the loop calm enough. `span` is that of the bounds on u."""
        biased = self._biased
        if biased.sensors.RN is None:
            return True

        def variances(response: Array) -> Array:
            return np.trapezoid((np.abs(response) ** 2).sum(axis=2), self._angles, axis=0) / np.pi

        u = self._answer(cost, feedback, rate) @ root(biased.sensors.RN).T
        y = (biased.C @ self._driven + biased.D) @ u
        weighted = variances(root(cost.Q) @ y).sum() + variances(root(cost.R) @ u).sum()
        within_span = np.sqrt(variances(u)) <= _JITTER_OF_SPAN * span
        return bool(weighted <= _JITTER**2 and within_span[span > 0].all())


def _rates(fastest: float, slowest: float) -> list[float]:
    """Return rates from the fastest down, a factor of about e apart."""
    slowest = min(slowest, fastest)
    return list(np.geomspace(fastest, slowest, 1 + int(np.log(fastest / slowest))).tolist())


def detuned(
    cost: Cost, feedback: Callable[[Cost], Array], width: float, rate: float | None, move: bool, span: Array
) -> tuple[Cost, float]:
    """Return the cost with the least weight on moves, if that is to be chosen, and the highest rate that serve."""
    biased = cost.biased
    slowest = (_SLOW if move else _SLOWEST) * min(width, 1 / (1 + biased.delay))
    rates = [rate] if rate else _rates(min(1.0, _FASTEST * width), slowest)
    if not (biased.count or biased.sensors.rows is not None) or (len(rates) == 1 and not move):
        return cost, rates[0]
    exposure, best = _Exposure(biased, width), (np.inf, cost, rates[0])

    def candidates(trial: Cost, law: Array) -> Iterator[float]:
        """Yield the rates that the noise allows, from the fastest down."""
        if rate or exposure.is_quiet(trial, law, rates[0], span):
            yield from rates
            return
        calm = _UNDER_NOISE * width
        yield from (fast for fast in rates[1:] if fast > calm and exposure.is_quiet(trial, law, fast, span))
        yield from _rates(calm, slowest)

    for weight in [0.0, *_MOVE_WEIGHTS[: None if move else 0]]:
        report("trading speed for robustness")
        trial = replace(cost, S=weight * cost.for_ever[3]) if weight else cost
        law, tried, peaks = feedback(trial), [], []
        for candidate in candidates(trial, law):
            tried.append(candidate)
            peaks.append(exposure.peak(trial, law, candidate))
            if peaks[-1] <= _MARGIN:
                return trial, candidate
        if _WORTH_IT * min(peaks) < best[0]:
            best = min(peaks), trial, tried[int(np.argmax(np.array(peaks) <= _WORTH_IT * min(peaks)))]
        elif min(peaks) > _WORTH_IT * best[0]:
            break
    return best[1:]
