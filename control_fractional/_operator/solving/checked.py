"""Solve P ξ = Σ F_i s_i, read out y, and know how accurate the result is.

A cheap estimate clears most runs. The rest are refined: the residual is
computed in twice the precision and solved for, which both corrects the result
and measures its error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._support.arrays import EPS, Array, peaks
from ..operator import Operator
from .exact import add_exactly
from .lifting import LONG_RUN, Lifting, lifting_depths, probe_inverses, probe_rates
from .memory import PROBES, ROUNDINGS, Past
from .solve import Solver, apply

# The estimate is pessimistic, mostly by a factor of 100 or more.
_CLEARED = 1e-8
# From this many values on, a second run with other roundings is tried first, as it costs a tenth of a refinement.
_LONG_RUN_VALUES = 2**18
# A correction this small leaves an error of about its square.
_CONVERGED = 1e-6
_MOST_REFINEMENTS = 6


@dataclass(frozen=True)
class Source:
    """A known signal (time, channels, runs or 1), and the operator that takes it to the rows from `row` on."""

    row: int
    operator: Operator
    signal: Array
    past: Past

    @property
    def rows(self) -> slice:
        """The rows that it drives."""
        return slice(self.row, self.row + self.operator.nrows)


@dataclass(frozen=True)
class Solution:
    """ξ with its lifted differences, and y. Errors are relative to each signal's peak."""

    values: Array
    outputs: Array
    lifting: Lifting
    error: float
    error_from_past: float
    surely_finite: bool


@dataclass(frozen=True)
class Problem:
    """P ξ = sources + an impulse at time 0, and y = readout ξ + feedthrough."""

    operator: Operator
    sources: Sequence[Source]
    impulse: Array
    readout: Operator
    feedthrough: Sequence[Source]
    past: Past
    steps: int
    runs: int

    @cached_property
    def forcing(self) -> Array:
        """The right-hand side, in working precision."""
        forcing = np.zeros((self.steps, self.operator.nrows, self.runs))
        _add(self.sources, forcing)
        forcing[0] += self.impulse[:, None]
        return forcing

    def outputs(self, values: Array) -> Array:
        """Return y in working precision."""
        return _add(self.feedthrough, apply(self.readout, values, self.past))

    def exact(self, values: Array) -> tuple[Array, Array]:
        """Return the residual and y, each rounded only at the end."""
        residual = _exact_sum([Source(0, -self.operator, values, self.past), *self.sources], self.impulse)
        none = np.zeros(self.readout.nrows)
        return residual, _exact_sum([Source(0, self.readout, values, self.past), *self.feedthrough], none)


def _add(sources: Sequence[Source], total: Array) -> Array:
    for source in sources:
        shared = source.signal.shape[2] < total.shape[2]
        if shared:
            total[:, source.rows] += apply(source.operator, source.signal, source.past)
        else:
            apply(source.operator, source.signal, source.past, onto=total[:, source.rows])
    return total


def _exact_sum(sources: list[Source], impulse: Array) -> Array:
    steps, _, runs = sources[0].signal.shape
    high, low = np.zeros((2, runs, impulse.size, steps))
    high[:, :, 0] = impulse
    for run, source in ((run, source) for run in range(runs) for source in sources):
        signal = source.signal[:, :, min(run, source.signal.shape[2] - 1)]
        add_exactly((high[run, source.rows], low[run, source.rows]), source.operator, signal, source.past)
    return (high + low).T


@np.errstate(all="ignore")
def solve_checked(problem: Problem, first: Array | None = None) -> Solution:
    """Return the solution. If the `first` entries of ξ(0) are given, they replace as many equations at time 0."""
    observed, rates, span = problem.operator.nrows, probe_rates(problem.steps), max(problem.steps, LONG_RUN)
    inverses = probe_inverses(problem.operator, probe_rates(span) if (problem.operator.order > 1).any() else rates)
    lifting = Lifting(lifting_depths(problem.operator, span, problem.readout, inverses))
    inverses = probe_inverses(lifting.operator(problem.operator), rates) if lifting.extra else inverses[: rates.size]
    lifted = lifted_problem(problem, lifting, first)
    if not observed:
        values = np.zeros((problem.steps, 0, problem.runs))
        return Solution(values, lifted.exact(values)[1], lifting, 0.0, 0.0, False)
    solver = Solver(lifted.operator, problem.steps)
    values = solver(lifted.forcing, lifted.past)
    outputs = lifted.outputs(values)
    error = _estimate(lifted, solver.block_gain, inverses, values, outputs, observed)
    doubtful = not error <= _CLEARED
    if doubtful and values.size > _LONG_RUN_VALUES and not solver.substitutes:
        error = _disagreement(lifted, values, outputs, observed)
    if not error <= _CLEARED:
        values, outputs, error = _refined(lifted, solver, values, outputs, observed)
    if not error <= _CONVERGED and not solver.substitutes:
        solver = Solver(lifted.operator, problem.steps, substitutes=True)
        values = solver(lifted.forcing, lifted.past)
        values, outputs, error = _refined(lifted, solver, values, lifted.outputs(values), observed)
    from_past = 0.0
    for probe in PROBES if problem.past.record.any() and (doubtful or lifting.extra) else ():
        quiet = replace(problem, sources=(), feedthrough=(), impulse=np.zeros(observed), past=probe(problem.past))
        opening = None if first is None else probe(_followed(problem.past, first)).record[-1, : first.size]
        quiet = lifted_problem(quiet, lifting, opening)
        moved = solver(quiet.forcing, quiet.past)
        share = _relative(lifted, (moved, quiet.outputs(moved)), (values, outputs), observed)
        from_past = float(np.maximum(from_past, ROUNDINGS * share))
    if first is not None:
        values[0, : first.size] = first[:, None]
    return Solution(values, outputs, lifting, error, from_past, not doubtful)


def _followed(past: Past, first: Array) -> Past:
    """Return the past with one more sample, which begins with `first`."""
    return past.then(np.concatenate([first, past.last(1)[0, first.size :]])[None])


def lifted_problem(problem: Problem, lifting: Lifting, first: Array | None) -> Problem:
    """Return the problem in the lifted variables, with the impulse that makes ξ(0) begin with `first`."""
    impulse, past = np.concatenate([problem.impulse, np.zeros(lifting.extra)]), problem.past
    operator, readout = lifting.operator(problem.operator), lifting.lowered(problem.readout)
    lifted = replace(problem, operator=operator, impulse=impulse, readout=readout, past=lifting.past(past))
    if first is None:
        return lifted
    count = first.size
    if past.level.any() or past.record.any() or any(source.past.record.any() for source in problem.sources):
        sample = lifting.past(_followed(past, first)).record[-1]
        opening = [replace(source, signal=source.signal[:1, :, :1]) for source in problem.sources]
        given = Source(0, -operator, sample[None, :, None], lifted.past)
        impulse[:count] = -_exact_sum([given, *opening], np.zeros(operator.nrows))[0, :count, 0]
    else:
        impulse[:count] = problem.operator.leading()[:count, :count] @ first
    return lifted


def _magnitudes(sources: Sequence[Source], rows: int, runs: int) -> Array:
    """Return the size of the terms that the sources add up in each row."""
    total = np.zeros((rows, runs))
    for source in sources:
        total[source.rows] += source.operator.magnitude() @ _sizes(source.signal, source.past)
    return total


def _sizes(signal: Array, past: Past) -> Array:
    sizes = np.maximum(peaks(signal), np.abs(past.level)[:, None])
    return np.maximum(sizes, peaks(past.record[:, :, None])) if past.record.size else sizes


def _estimate(
    problem: Problem, in_block: Array, inverses: Array, values: Array, outputs: Array, observed: int
) -> float:
    """Estimate the relative error: rounding in each row, amplified within a block and then over the whole run."""
    readout, terms, sizes = problem.readout, problem.operator.magnitude(), _sizes(values, problem.past)
    in_rows = terms @ sizes + _magnitudes(problem.sources, len(terms), problem.runs)
    errors = EPS * np.maximum(np.abs(inverses).max(axis=0), in_block) @ (in_rows + terms @ (in_block @ in_rows))
    if not readout.nrows:
        return _share(errors[:observed], sizes[:observed])
    of_outputs = readout.magnitude() @ errors + EPS * _magnitudes(problem.feedthrough, readout.nrows, problem.runs)
    return _share(np.vstack([errors[:observed], of_outputs]), np.vstack([sizes[:observed], peaks(outputs)]))


def _share(errors: Array, sizes: Array) -> float:
    return float(np.where(errors == 0, 0.0, errors / sizes).max(initial=0.0))


def _disagreement(problem: Problem, values: Array, outputs: Array, observed: int) -> float:
    """Return the difference from a run of the same equations times a constant, in which everything rounds anew."""

    def scaled(operator: Operator) -> Operator:
        return replace(operator, gains=operator.gains * np.log(2))

    twin = replace(
        problem,
        operator=scaled(problem.operator),
        sources=[replace(source, operator=scaled(source.operator)) for source in problem.sources],
        impulse=problem.impulse * np.log(2),
        readout=scaled(problem.readout),
        feedthrough=[replace(source, operator=scaled(source.operator)) for source in problem.feedthrough],
    )
    again = Solver(twin.operator, twin.steps)(twin.forcing, twin.past)
    return _relative(problem, (again - values, twin.outputs(again) / np.log(2) - outputs), (values, outputs), observed)


def _refined(
    problem: Problem, solver: Solver, values: Array, outputs: Array, observed: int
) -> tuple[Array, Array, float]:
    """Correct a solution until the corrections are negligible or stop shrinking; the last one is its error."""
    rest, error = Past.zero(problem.operator.nrows), np.inf
    for _ in range(_MOST_REFINEMENTS):
        residual, read = problem.exact(values)
        change = solver(residual, rest)
        read += apply(problem.readout, change)
        before, error = error, _relative(problem, (change, read - outputs), (values, outputs), observed)
        if not error < 0.5 * before:
            return values, outputs, max(error, before) if np.isfinite(before) else error
        # Twice the precision overflows a little earlier than the run itself.
        values = np.where(np.isfinite(change), values + change, values)
        outputs = np.where(np.isfinite(read), read, outputs)
        if error <= _CONVERGED:
            break
    return values, outputs, error


def _relative(problem: Problem, change: tuple[Array, Array], result: tuple[Array, Array], observed: int) -> float:
    """Return the largest change of (ξ, y) relative to each signal's peak, up to an overflow."""
    finite = np.logical_and.reduce([np.isfinite(signal).all(axis=1) for signal in (*change, *result)])
    counted = np.logical_and.accumulate(finite, axis=0)[:, None]
    moved, moved_outputs, sizes, output_sizes = (
        peaks(signal if finite.all() else np.where(counted, signal, 0.0)) for signal in (*change, *result)
    )
    # A signal that is zero by cancellation is measured against a rounding of what cancels.
    operator = problem.operator
    terms = operator.magnitude() @ sizes + _magnitudes(problem.sources, operator.nrows, problem.runs)
    floors = terms / operator.magnitude().diagonal()[:, None]
    floors[~np.isfinite(floors)] = 0.0
    read = problem.readout.magnitude() @ sizes + _magnitudes(problem.feedthrough, len(output_sizes), problem.runs)
    scales = np.vstack([(sizes + 64 * EPS * floors)[:observed], output_sizes + 64 * EPS * read])
    return _share(np.vstack([moved[:observed], moved_outputs]), scales)
