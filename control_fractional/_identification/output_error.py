"""The output error of a fractional transfer function on records, and its minimisation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares, lsq_linear
from scipy.signal import correlate
from scipy.stats import qmc

from .._operator.solving.solve import apply, solve, with_readout
from .._sampling.differences import dead_time, powers_of_s
from .._support.arrays import TINY, Array
from .coordinates import Coordinates
from .records import Sampled
from .structure import Structure, Values

_SEARCH_STEPS = 8000
_FLAT, _INVOLVED = (
    1e-7,
    1e-3,
)  # differences resolve the Jacobian to the first; the second is a real share in a direction
_DIVERGED = 1e140  # the squares of larger responses overflow


@dataclass(frozen=True)
class Problem:
    """One structure on some records."""

    structure: Structure
    records: list[Sampled]
    dt: float
    offset: bool

    @property
    def coordinates(self) -> Coordinates:
        """The unknowns of the search."""
        return Coordinates(self.structure, self.dt, self.dt * max(part.held.size for part in self.records))

    def _responses(self, values: Values, part: Sampled) -> Array:
        """Return the response of each numerator term, (stamps, terms), exactly as the result is sampled."""
        structure, dt = self.structure, self.dt
        coefficients = [values[f"a{i}"] for i in range(structure.poles + 1)]
        orders = [0.0] + [values[f"alpha{i}"] for i in range(1, structure.poles + 1)]
        above = [0.0] + [values[f"beta{i}"] for i in range(1, structure.zeros + 1)]
        if max(above[: len(above) - structure.biproper]) >= max(orders):
            raise np.linalg.LinAlgError("not strictly proper")
        late = apply(dead_time(values["delay"], dt), part.held[:, None, None])
        earlier = np.concatenate([np.zeros((1, 1, 1)), late[:-1]])
        denominator = powers_of_s(coefficients, orders, dt)
        if max(above) <= 2:
            state = solve(denominator, earlier)
            terms = [apply(powers_of_s([1], [order], dt), state) for order in above]
        else:
            forcing = np.pad(earlier, ((0, 0), (0, 1), (0, 0)))
            terms = [solve(with_readout(denominator, powers_of_s([1], [order], dt)), forcing)[:, 1:] for order in above]
        columns = [part.at_stamps(term[:, 0, 0]) for term in terms]
        if structure.biproper:
            # Feedthrough is not smooth, so without a dead time it is read at the stamps, not interpolated.
            direct = part.at_stamps(late[:, 0, 0]) if values["delay"] else part.record.input
            leading = sum(c for c, order in zip(coefficients, orders, strict=True) if order == max(orders))
            columns[-1] = columns[-1] + (direct - part.at_stamps(earlier[:, 0, 0])) / np.float64(leading)
        return np.column_stack(columns)

    @np.errstate(all="ignore")
    def responses(self, values: Values) -> list[Array]:
        """Return `_responses` for each record. A trial point that cannot be simulated explains nothing."""
        try:
            found = [self._responses(values, part) for part in self.records]
            if all(np.abs(columns).max() < _DIVERGED for columns in found):
                return found
        except np.linalg.LinAlgError:
            pass
        return [np.zeros((part.record.time.size, self.structure.zeros + 1)) for part in self.records]

    def outputs(self, values: Values) -> list[Array]:
        """Return the model's output for each record, without offset."""
        gains = np.array([values[name] for name in self.structure.linear])
        return [columns @ gains for columns in self.responses(values)]

    def centred(self, signals: Iterable[Array]) -> Array:
        """Join the records' signals, each less its mean if offsets are fitted."""
        return np.concatenate([signal - signal.mean(axis=0) if self.offset else signal for signal in signals])

    @cached_property
    def target(self) -> Array:
        """The measured outputs, centred and joined."""
        return self.centred(part.record.output for part in self.records)

    def project(self, point: Array) -> tuple[Values, Array]:
        """Return all parameters, with the best numerator for this point, and the residual."""
        structure, values = self.structure, self.coordinates.values(point)
        columns, target = self.centred(self.responses(values)), self.target
        free = np.array([name not in structure.fixed for name in structure.linear])
        gains = np.array([structure.fixed.get(name, 0.0) for name in structure.linear])
        if free.any():
            units = np.linalg.norm(columns[:, free], axis=0)
            units[units == 0] = 1.0
            limits = np.array([structure.bounds.get(name, (-np.inf, np.inf)) for name in structure.linear])[free].T
            scaled, rest = columns[:, free] / units, target - columns @ gains
            gains[free] = lsq_linear(scaled, rest, limits * units, method="bvls").x / units
        return values | dict(zip(structure.linear, gains.tolist(), strict=True)), target - columns @ gains

    def refine(self, point: Array, tolerance: float = 1e-10, evaluations: int = 150) -> Fit:
        """Descend from a point to the nearest minimum."""
        size, converged = np.linalg.norm(self.target) + TINY, True
        if point.size:
            found = least_squares(
                lambda trial: np.clip(self.project(trial)[1] / size, -1e3, 1e3),
                point,
                bounds=self.coordinates.limits,
                diff_step=1e-7,
                ftol=tolerance,
                xtol=tolerance,
                gtol=1e-14,
                max_nfev=evaluations,
            )
            point, converged = found.x, found.status > 0
        values, residual = self.project(point)
        return Fit(self, point, values, float(residual @ residual), converged)

    def with_likely_delay(self, point: Array) -> Array:
        """Move a point to the dead time at which its response correlates best with the output."""
        if "delay" not in self.structure.searched:
            return point
        low, high = self.coordinates.limits[:, -1]
        lags, score = np.arange(int(low), int(high) + 1), 0.0
        for part, columns in zip(
            self.records, self.responses(self.coordinates.values(point) | {"delay": 0.0}), strict=True
        ):
            grid, places = np.arange(part.held.size), np.arange(len(columns)) if part.places is None else part.places
            model, target = (np.interp(grid, places, signal) for signal in (columns[:, 0], part.record.output))
            kept = np.maximum(grid[-1] - lags, 0)
            energy = np.cumsum(model**2)[kept] - self.offset * np.cumsum(model)[kept] ** 2 / grid.size
            overlap = correlate(target - self.offset * target.mean(), model)[np.minimum(grid[-1] + lags, 2 * grid[-1])]
            score = score + overlap**2 / (energy + 1e-9 * energy.max() + TINY)
        return np.append(point[:-1], np.clip(lags[np.argmax(score)] + 0.3, low, high))


@dataclass(frozen=True)
class Fit:
    """A local minimum."""

    problem: Problem
    point: Array
    values: Values
    cost: float
    converged: bool


def search(problem: Problem, hints: list[Values], report: Callable[[float], None]) -> Fit:
    """Try a fixed spread of plausible models, descend from the best and from `hints`, and polish the winner."""
    factor = -(-max(part.held.size for part in problem.records) // _SEARCH_STEPS)
    rough = problem
    if factor > 1:
        thinned = [part.thinned(factor, problem.dt) for part in problem.records]
        rough = Problem(problem.structure, thinned, factor * problem.dt, problem.offset)
    count, coordinates = len(problem.structure.searched), rough.coordinates
    if not count:
        return problem.refine(np.zeros(0))
    shares = qmc.Halton(count, scramble=False).random(24 * count + 1)[1:]
    guesses = [rough.with_likely_delay(coordinates.guess(share)) for share in shares]
    guesses.sort(key=lambda point: np.linalg.norm(rough.project(point)[1]))
    starts, fits = guesses[: 2 * count] + [coordinates.point(hint) for hint in hints], []
    for index, start in enumerate(starts):
        report((index + 1) / (len(starts) + 2))
        fits.append(rough.refine(start, 1e-4, 25))
    fits.sort(key=lambda fit: fit.cost)
    finalists = [fit.values for fit in fits[:2]] + hints * (factor > 1)
    return min((problem.refine(problem.coordinates.point(values)) for values in finalists), key=lambda fit: fit.cost)


def standard_errors(fit: Fit) -> Values:
    """Return each free parameter's standard error from the linearised model, as if the residual were white."""
    problem, values = fit.problem, fit.values
    structure, names, columns = problem.structure, problem.structure.free, []
    base = problem.centred(problem.outputs(values))
    for name in names:
        step = 1e-6 * (problem.dt if name == "delay" else abs(values[name]) or 1.0)
        moved = problem.centred(problem.outputs(structure.completed(values | {name: values[name] + step})))
        columns.append((moved - base) / step)
    if not names:
        return {}
    freedom = base.size - len(names) - problem.offset * len(problem.records)
    units = np.linalg.norm(columns, axis=1) + TINY
    _, sizes, directions = np.linalg.svd(np.transpose(columns) / units, full_matrices=False)
    flat = sizes < _FLAT
    errors = np.sqrt(fit.cost / freedom) * np.linalg.norm(directions[~flat] / sizes[~flat, None], axis=0) / units
    errors[np.abs(directions[flat]).max(axis=0, initial=0) > _INVOLVED] = np.inf
    return dict(zip(names, errors.tolist(), strict=True))
