"""Standard errors that allow for a correlated residual, and the box of models that they give."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.stats import t as student

from .._support.arrays import TINY, Array
from .problem import Fit
from .structure import LOWEST_ORDER, Values

_FLAT = 1e-7  # differences resolve the Jacobian this far
_INVOLVED = 1e-3  # a real share in a flat direction
_MOST_LAGS = 12
_CONFIDENCE = 0.95
_WIDEST = 30.0  # a positive number that is uncertain by e to this power is not known at all


@dataclass(frozen=True)
class Spread:
    """Standard errors, and the multiple of them that holds all parameters at once with 95 % confidence."""

    errors: Array
    multiple: float


def rms(errors: Array) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(errors**2)))


def autoregression(residual: Array) -> tuple[Array, float]:
    """Return Burg's whitening filter, of the order that Schwarz's criterion picks, and the variance left."""
    count, variance = residual.size, float(residual @ residual) / residual.size + TINY
    forward, backward, polynomial = residual[1:], residual[:-1], np.ones(1)
    best = variance, polynomial, variance
    for order in range(1, min(_MOST_LAGS, count // 10) + 1):
        reflection = -2 * forward @ backward / (forward @ forward + backward @ backward + TINY)
        forward, backward = (forward + reflection * backward)[1:], (backward + reflection * forward)[:-1]
        polynomial, variance = (
            np.append(polynomial, 0) + reflection * np.append(0, polynomial[::-1]),
            variance * (1 - reflection**2),
        )
        best = min(best, (variance * count ** (order / count), polynomial, variance), key=lambda trial: trial[0])
    return best[1], best[2]


def spread_of(jacobian: Array, residual: Array, nuisance: Array, runs: int = 1) -> Spread:
    """Return the errors of the linearised model, with the residual as an autoregression.

    `nuisance` has orthonormal columns that were fitted too. The residual may be several `runs` of equal length.
    """
    count, units = residual.size, np.linalg.norm(jacobian, axis=0) + TINY
    basis, sizes, directions = np.linalg.svd(jacobian / units, full_matrices=False)
    flat, (polynomial, variance) = sizes < _FLAT, autoregression(residual)
    fitted = np.hstack([basis[:, ~flat], nuisance])
    # Each column gathers the innovations of its own time and of all earlier ones, even before the record.
    padded = np.pad(fitted.reshape(runs, count // runs, -1)[:, ::-1], ((0, 0), (0, count // runs), (0, 0)))
    gathered = np.sqrt(variance) * lfilter([1], polynomial, padded, axis=1).reshape(2 * count, -1)
    # The fit has taken its own share out of the residual, which leaves so many independent samples.
    share = np.sum(gathered**2) / (residual @ residual + TINY)
    freedom = max(fitted.shape[1] / (share + TINY) - fitted.shape[1], 1.0)
    factor = np.sqrt(1 + fitted.shape[1] / freedom) ** (1 + (polynomial.size > 1))
    errors = (
        factor * np.linalg.norm(gathered[:, : (~flat).sum()] @ (directions[~flat] / sizes[~flat, None]), axis=0) / units
    )
    errors[np.abs(directions[flat]).max(axis=0, initial=0) > _INVOLVED] = np.inf
    return Spread(errors, float(student.ppf(1 - (1 - _CONFIDENCE) / 2 / max(units.size, 1), freedom)))


def errors_of(fit: Fit, nuisance: Array, runs: int = 1) -> tuple[list[Values], float]:
    """Return each input's standard errors by name, and their multiple for the box."""
    problem, data, columns = replace(fit.problem, growth=np.inf), fit.problem.data, []
    base = data.cleaned(problem.outputs(fit.values))
    for index, (structure, values) in enumerate(zip(problem.structures, fit.values, strict=True)):
        for name in structure.free:
            step = 1e-6 * {"delay": data.dt, "u0": data.level(index)}.get(name, abs(values[name]) or 1.0)
            moved = [
                *fit.values[:index],
                structure.completed(values | {name: values[name] + step}),
                *fit.values[index + 1 :],
            ]
            columns.append((data.cleaned(problem.outputs(moved)) - base) / step)
    if not columns:
        return [{} for _ in fit.values], 0.0
    spread = spread_of(np.transpose(columns), problem.target - base, nuisance, runs)
    found = iter(spread.errors.tolist())
    return [{name: next(found) for name in structure.free} for structure in problem.structures], spread.multiple


def interval(value: float, reach: float, positive: bool, limits: tuple[float, float]) -> tuple[float, float]:
    """Return the ends of a parameter's range, which may be infinite. A positive one moves by a factor."""
    if positive and value > 0:
        ends = value * np.exp(np.array([-1, 1]) * reach / value) if reach < _WIDEST * value else np.array([0, np.inf])
    else:
        ends = value + np.array([-reach, reach])
    low, high = np.clip(ends, *limits).tolist()
    return low, high


def corners(fit: Fit, errors: list[Values], multiple: float) -> list[list[Values]] | None:
    """Return the parameters of the lowest and of the highest model, unless one is not determined."""
    sides: list[list[Values]] = [[], []]
    for structure, values, own in zip(fit.problem.structures, fit.values, errors, strict=True):
        ranges = {}
        for name, error in own.items():
            kind = name.rstrip("0123456789")
            limits = structure.bounds.get(
                name, ({"alpha": LOWEST_ORDER, "beta": LOWEST_ORDER, "delay": 0.0}.get(kind, -np.inf), np.inf)
            )
            ranges[name] = interval(
                values[name], multiple * error, kind == "a" and name not in structure.bounds, limits
            )
        if not np.isfinite([ends for name, ends in ranges.items() if name != "u0"]).all():
            return None
        for side, models in enumerate(sides):
            models.append(structure.completed(values | {name: ends[side] for name, ends in ranges.items()}))
    return sides
