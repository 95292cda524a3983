"""Compact finite models, whose memory is a few fitted modes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.equations import Equations
from .._equations.loop import census_of_loop
from .._equations.named import FractionalSystem, numbered, shared_timebase, suffixed
from .._equations.transfer import default_band, lowest_angle, on_circle, resolving_grid, response_at, transfer
from .._equations.window import lagged
from .._frequency_response.frequency import read_band
from .._operator.inversion.jumps import Jumps
from .._operator.operator import Operator
from .._operator.weights import weights
from .._support import checks
from .._support.arrays import TINY, Array, inverse, solve_each
from .._support.progress import long_job, report
from . import rational
from .modefit import ModeFit
from .stabilising import outside_the_circle, stabilised
from .truncation import finite_model

_MOST_MODES = 40
_OUT_OF_BAND = 1e-3
_POINTS_AT_ONCE = 500
_DEFAULT_TOLERANCE, _EXHAUSTED = 1e-3, 1e-10  # finer than any plant is known; and where the fits reach rounding
_MOST_POLES = 70
_STALLED = 6  # modes in a row that bring no gain
# To make up for a moved pole, the fit reaches further down by this many times the excess in error, and by at most this.
_WIDENING, _MOST_WIDENING = 3.0, 1e4
_SAME_SLOPE = 1e-6
_FITTED_TURN = 10.0  # radians of a dead time; each further three cost a pole


@dataclass(frozen=True)
class _Memory:
    """How one signal of (x, u) enters x(k+1) and y(k).

    `exact` has the weights of its samples at lags 0 … len(exact) − 1. The
    columns of `gains` spread each target of `fit` over those rows.
    """

    source: int
    exact: Array
    gains: Array
    fit: ModeFit | None

    @property
    def nstates(self) -> int:
        return len(self.exact) - 1 + (0 if self.fit is None else self.fit.rates.size)


@long_job
def approximate(
    plant: FractionalSystem, nstates: int | None, band: ArrayLike | None, tol: float | None
) -> ct.StateSpace:
    """Add modes where they help most, until the states are used up or the tolerance is met."""
    limit = checks.MAX_MODEL_STATES
    most = limit if nstates is None else checks.integer("nstates", nstates, most=limit)
    wanted = checks.number("tol", tol, above=0) if tol is not None else _DEFAULT_TOLERANCE if nstates is None else 0.0
    if not plant.ninputs:
        raise ValueError("the system has no inputs, so it has no frequency response to fit")
    limits = read_band("band", band, plant)
    if plant.dt == 0:
        return _continuous(plant, most, limits if band is not None else _fitted_band(plant), wanted)
    grid = resolving_grid(plant._equations, *limits, 600)
    other_way, unstable = cache(lambda: _by_way_of_s(plant, most, grid, wanted)), cache(lambda: _unstable_poles(plant))
    search = _Search(plant, most, wanted, grid, other_way, unstable)
    found = search.on(*limits, gives_up=True)
    if found.is_spoilt(wanted):
        # The pole that had to be moved lies a fixed share below the fitted band, and so does the harm of moving it.
        widening = min(_MOST_WIDENING, _WIDENING * found.error / max(wanted, found.unmoved_error, TINY))
        found = min(found, search.on(limits[0] / widening, limits[1], gives_up=False), key=lambda trial: trial.error)
    model, error = found.model, found.error
    if wanted and not error <= wanted:
        if (other := other_way()) is not None:
            return other
        raise ValueError(f"tol = {wanted:g} is out of reach: {model.nstates} states give {error:.2g} on this band")
    if error != found.unmoved_error and outside_the_circle(model.A).size > (unstable() or 0):
        checks.warn(f"the model has an unstable pole that the system lacks, and is {error:.2g} off; allow more states")
    elif not error < 0.5:
        checks.warn(f"the model is {error:.2g} off on this band; allow more states, narrow the band, or raise dt")
    return model


@dataclass(frozen=True)
class _Found:
    """A model and its error, and the error that it had before any unstable pole was moved."""

    model: ct.StateSpace
    error: float
    unmoved_error: float

    def is_spoilt(self, wanted: float) -> bool:
        """Tell whether moving a pole has cost more than another mode or two would win back."""
        return self.error > 2 * max(wanted, self.unmoved_error)


@dataclass(frozen=True)
class _Search:
    """The search for a discrete model of at most `most` states, whose error on `grid` is at most `wanted`."""

    plant: FractionalSystem
    most: int
    wanted: float
    grid: Array
    other_way: Callable[[], ct.StateSpace | None]
    unstable: Callable[[], int | None]

    def on(self, low: float, high: float, gives_up: bool) -> _Found:
        """Fit on a band that holds the grid. With `gives_up`, stop at a model that a moved pole has spoilt."""
        plant, most, wanted, grid = self.plant, self.most, self.wanted, self.grid
        kept, memories = _memories(plant._equations, low, high)
        least = kept + sum(memory.nstates for memory in memories)
        if least > most:
            raise ValueError(
                f"nstates = {most} is too few: the states, delays and whole differences alone take {least}"
            )
        checks.check_memory(f"a model with {least} states", 3 * least**2)
        exact = transfer(plant._equations, *on_circle(grid))
        errors = np.array([0.0 if memory.fit is None else memory.fit.error for memory in memories])
        best = np.inf, least
        for size in range(least, most + 1):
            report(f"fitting {size} states")
            last = size == most or errors.max() < _EXHAUSTED
            is_near = last or errors.max() < 3 * wanted
            error = _relative_error(_response(plant._equations, kept, memories, grid), exact) if is_near else np.inf
            if last or error <= wanted:
                model, is_moved = _stable_model(plant, kept, memories, self.unstable)
                moved_error = _relative_error(_values(model, np.exp(1j * grid)), exact) if is_moved else error
                found = _Found(model, moved_error, error)
                if last or found.error <= wanted or (gives_up and found.is_spoilt(wanted)):
                    break
            best = min(best, (errors.max(), size))
            if wanted and size >= best[1] + _STALLED and (other := self.other_way()) is not None:
                return _Found(other, wanted, wanted)
            index = int(np.argmax(errors))
            if (fit := memories[index].fit) is not None:
                fit = fit.with_one_more()
                memories[index] = replace(memories[index], fit=fit)
                errors[index] = fit.error if fit.rates.size < _MOST_MODES else 0.0
        return found


def _stable_model(
    plant: FractionalSystem, kept: int, memories: list[_Memory], unstable: Callable[[], int | None]
) -> tuple[ct.StateSpace, bool]:
    """Return the model with no more unstable poles than the plant, and whether any had to be moved for that."""
    model = _realise(plant, kept, memories)
    is_exact = all(memory.fit is None for memory in memories)
    count = 0 if is_exact else outside_the_circle(model.A).size
    allowed = unstable() if count else None
    if allowed is None or count <= allowed:
        return model, False
    matrices = stabilised(model.A, kept, allowed), model.B, model.C, model.D
    return finite_model(plant, "modes", matrices, model.state_labels, plant.input_labels, plant.output_labels), True


def _unstable_poles(plant: FractionalSystem) -> int | None:
    """Return how many poles lie outside the circle, or None if they cannot be counted."""
    blocks = census_of_loop(plant._equations, None)
    return None if any(block.boundary is None for block in blocks) else sum(block.count for block in blocks)


def _values(model: ct.LTI, points: Array) -> Array:
    """Return a model's response as (points, outputs, inputs)."""
    values = []
    for start in range(0, points.size, _POINTS_AT_ONCE):
        report("evaluating the model", start / points.size)
        values.append(model(points[start : start + _POINTS_AT_ONCE], squeeze=False, warn_infinite=False))
    return np.concatenate(values, axis=2).transpose(2, 0, 1)


@long_job
def approximation_error(plant: FractionalSystem, model: ct.LTI, band: ArrayLike | None) -> float:
    """Return the largest relative error of a model's frequency response on a band."""
    if not isinstance(model, ct.LTI):
        raise TypeError(f"model must be a linear system, got {type(model).__name__}")
    shared_timebase("model", plant.dt, model)
    if model.shape != plant.shape:
        raise ValueError(f"model must have the plant's (outputs, inputs) {plant.shape}, got {model.shape}")
    limits = _fitted_band(plant) if band is None and plant.dt == 0 else read_band("band", band, plant)
    angles = resolving_grid(plant._equations, *limits, 600)
    points = np.exp(1j * angles) if plant.dt else 1j * angles
    return _relative_error(_values(model, points), response_at(plant._equations, angles))


def _fitted_band(plant: FractionalSystem) -> tuple[float, float]:
    """Return the default band of a continuous system, but no further than a few turns of a dead time."""
    (low, high), delay = default_band(plant._equations), plant._equations.total_delay
    return low, min(high, _FITTED_TURN / delay) if delay else high


def _continuous(plant: FractionalSystem, most: int, band: tuple[float, float], wanted: float) -> ct.StateSpace:
    """Add poles to a rational model until the states are used up or the tolerance is met."""
    equations, copies = plant._equations, min(plant.shape)
    omega = resolving_grid(equations, *band, 600)
    exact = response_at(equations, omega)
    poles = np.concatenate([np.zeros(0, complex), *(block.poles() for block in census_of_loop(equations, None))])
    poles = np.append(poles, np.zeros(int(copies == 1 and most > poles.size and _integrates_once(equations))))
    fixed, direct = poles[poles.imag >= 0], bool((Jumps.of(equations.system, 0.0).degrees >= 0).any())
    if copies * poles.size > most:
        raise ValueError(f"nstates = {most} is too few: the unstable poles alone take {copies * poles.size}")
    best: tuple[float, tuple[Array, ...]] = np.inf, ()
    for count in range(min(most // copies - poles.size, _MOST_POLES) + 1):
        report(f"fitting {count + poles.size} poles")
        start = -np.geomspace(*band, count + 2)[1:-1] + 0j
        _, matrices, fitted = rational.fit(omega, exact, 1 / _sizes(exact), start, fixed, direct)
        best = min((_relative_error(fitted, exact), matrices), best, key=lambda trial: trial[0])
        if best[0] <= max(wanted, _EXHAUSTED):
            break
    error, matrices = best
    if wanted and not error <= wanted:
        raise ValueError(f"tol = {wanted:g} is out of reach: {len(matrices[0])} states give {error:.2g} on this band")
    if not error < 0.5:
        checks.warn(f"the model is {error:.2g} off on this band; allow more states, or narrow the band")
    return finite_model(
        plant, "modes", matrices, numbered("mode", len(matrices[0])), plant.input_labels, plant.output_labels
    )


def _integrates_once(equations: Equations) -> bool:
    """Tell whether the gain ends as 1/s at low frequencies, which a model can have exactly."""
    first, second = _sizes(response_at(equations, lowest_angle(equations) * np.array([1.0, np.e])))
    return bool(abs(np.log(first / second) - 1) < _SAME_SLOPE)


def _by_way_of_s(plant: FractionalSystem, most: int, angles: Array, wanted: float) -> ct.StateSpace | None:
    """Fit the continuous controller that a digital one came from, which no cancellation at a small dt hinders."""
    if plant._origin is None or plant._origin[1] != "backward_diff":
        return None
    try:
        fitted = _continuous(plant._origin[0], most, (angles[0] / plant.dt, angles[-1] / plant.dt), wanted)
    except ValueError:
        return None
    model = fitted.sample(plant.dt, "backward_diff")
    values = model(np.exp(1j * angles), squeeze=False).transpose(2, 0, 1)
    if not _relative_error(values, response_at(plant._equations, angles)) <= wanted:
        return None
    return finite_model(plant, "modes", ct.ssdata(model), fitted.state_labels, plant.input_labels, plant.output_labels)


def _response(equations: Equations, kept: int, memories: list[_Memory], angles: Array) -> Array:
    """Return the frequency response of the model that `_realise` builds, at a cost that no delay adds to."""
    outputs, inputs = equations.shape
    rows = np.zeros((angles.size, kept + outputs, kept + inputs), dtype=complex)
    for memory in memories:
        lags = np.flatnonzero(memory.exact.any(axis=1))
        rows[:, :, memory.source] = np.exp(-1j * np.outer(angles, lags)) @ memory.exact[lags]
        if memory.fit is not None:
            rows[:, :, memory.source] += memory.fit.values(angles) @ memory.gains.T
    A = rows[:, :kept, :kept] + np.exp(1j * angles)[:, None, None] * equations.A.leading()[:kept, :kept]
    return rows[:, kept:, kept:] - rows[:, kept:, :kept] @ solve_each(A, rows[:, :kept, kept:])


def _relative_error(fitted: Array, exact: Array) -> float:
    if not (np.isfinite(fitted).all() and np.isfinite(exact).all()):
        return np.inf
    return float((np.linalg.norm(fitted - exact, 2, axis=(1, 2)) / _sizes(exact)).max())


def _sizes(values: Array) -> Array:
    return np.maximum(np.linalg.norm(values, 2, axis=(1, 2)), TINY)


def _memories(equations: Equations, low: float, high: float) -> tuple[int, list[_Memory]]:
    """Return how many of the plant's states the model keeps, and each signal's memory without modes yet."""
    count = 40 + int(8 * np.log(high / low))
    inside = resolving_grid(equations, low, high, count)
    # A long delay fills the grid with high frequencies, which must not crowd out the low ones.
    inside = np.union1d(inside[np.linspace(0, inside.size - 1, 400).astype(int)], np.geomspace(low, high, count))
    below, above = np.geomspace(low / 300, low, 8)[:-1], np.geomspace(high, np.pi, 20)[1 : 20 * (high < np.pi)]
    angles, first, last = np.concatenate([below, inside, above]), below.size, below.size + inside.size
    exact = transfer(equations, *on_circle(angles))

    def fit(targets: Array, importance: Array, lags: range) -> ModeFit:
        # A faint weight outside the band keeps the model sane, and stable, there.
        importance = importance.copy()
        importance[:first] = _OUT_OF_BAND * np.minimum(importance[:first], importance[first])
        importance[last:] *= _OUT_OF_BAND
        return ModeFit(angles, targets, importance, lags, low / 30, np.zeros(0))

    if _is_sum_of_powers(equations):
        lags = range(int(equations.D.order.max(initial=0)) + 1)
        whole = fit(exact[:, 0], 1 / _sizes(exact)[:, None], lags)
        return 0, [_Memory(0, np.zeros((len(lags), 1)), np.ones((1, 1)), whole)]
    n, joint = equations.nstates, equations.joint()
    ahead = [(0, 0, joint.rows(slice(n)).delayed(-1)), (n, 0, joint.rows(slice(n, None)))]
    channels = Operator.assemble(joint.shape, ahead)
    importance = _importance(equations, channels, angles, exact)
    memories = []
    for source in range(joint.ncolumns):
        mine = channels.source == source
        own, endless = channels.channels(mine), channels.channels(mine & channels.fractional)
        depth = int(max((own.delay + np.floor(own.order)).max(initial=0), 0))
        table = weights(own.order, np.arange(depth + 1)[:, None] - own.delay)
        table[depth, own.fractional] = 0.0
        modes = None
        if endless.source.size:
            early = np.arange(-1, depth)
            known = np.exp(-1j * np.outer(angles, early)) @ weights(endless.order, early[:, None] - endless.delay)
            targets = endless.factors(*on_circle(angles)) - known
            modes = fit(targets, importance[:, mine & channels.fractional], range(depth, depth + 1))
        memories.append(_Memory(source, table @ own.gains.T, endless.gains, modes))
    return n, memories


def _is_sum_of_powers(equations: Equations) -> bool:
    """Recognise a PID, whose state is of no use: its whole response is fitted, with half the modes."""
    A = equations.A
    plain = equations.shape == (1, 1) and not equations.G.ncolumns and A.source.size == 1 and A.fractional.all()
    return bool(plain and not any(operator.delay.any() for operator in equations.operators))


def _importance(equations: Equations, channels: Operator, angles: Array, exact: Array) -> Array:
    """Return the relative change of the response per unit of error in each channel, to first order."""
    n, (q, log_difference) = equations.nstates, on_circle(angles)
    A, B, C = (operator.evaluate(q, log_difference) for operator in (equations.A, equations.B, equations.C))
    to_states = solve_each(A, q[:, None, None] * channels.gains[:n])
    to_outputs = np.linalg.norm(channels.gains[n:] - C @ to_states, axis=1)
    excited = np.hstack([np.linalg.norm(solve_each(A, B), axis=2), np.ones((angles.size, equations.shape[1]))])
    importance = to_outputs * excited[:, channels.source] / _sizes(exact)[:, None]
    # A state that the outputs hardly show still needs its own dynamics roughly right.
    of_states = np.flatnonzero(channels.source < n)
    importance[:, of_states] += 0.01 * np.abs(to_states[:, channels.source[of_states], of_states])
    return importance


def _realise(plant: FractionalSystem, kept: int, memories: list[_Memory]) -> ct.StateSpace:
    """Return the model whose states are x, then each signal's lags and modes: stable filters of x and u."""
    size = kept + sum(memory.nstates for memory in memories)
    update, rows = np.zeros((size, size + plant.ninputs)), np.zeros((kept + plant.noutputs, size + plant.ninputs))
    signals, states = plant.state_labels[:kept] + plant.input_labels, plant.state_labels[:kept]
    for memory in memories:
        name, depth = signals[memory.source], len(memory.exact) - 1
        own = np.arange(len(states), len(states) + memory.nstates)
        columns = np.concatenate([[memory.source if memory.source < kept else size + memory.source - kept], own])
        update[own[:depth], columns[:depth]] = 1.0
        rows[:, columns[: depth + 1]] = memory.exact.T
        states += lagged([name], range(1, depth + 1))
        if memory.fit is not None:
            poles = np.exp(-memory.fit.rates)
            update[own[depth:], own[depth:]] = poles
            update[own[depth:], columns[depth]] = 1 - poles
            rows[:, columns[memory.fit.lags.start :]] += memory.gains @ memory.fit.coefficients.T
            states += [suffixed(name, f"mode{index + 1}") for index in range(poles.size)]
    if kept:
        update[:kept] = -inverse(plant._equations.A.leading()) @ rows[:kept]
    matrices = update[:, :size], update[:, size:], rows[kept:, :size], rows[kept:, size:]
    return finite_model(plant, "modes", matrices, states, plant.input_labels, plant.output_labels)
