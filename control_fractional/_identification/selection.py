"""Choose the numbers of poles and zeros, and whether there is a dead time, on data that were not fitted."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.constants import golden

from .._support.arrays import Array
from .problem import Fit, Problem
from .rivals import best_variant, with_integer_orders
from .search import Reporter, search
from .structure import Structure, Values
from .uncertainty import autoregression, rms

# From poles, zeros and whether there is a dead time to the structure of each input, unless that is ruled out.
Builder = Callable[[int, int, bool], tuple[Structure, ...] | None]

_SHAPES = [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1)]
_EFFORT = 10, 0.75, 1e-5
_WORTH_IT = 1.1  # a richer model must lower the held-out error by this factor
_PER_PARAMETER = 1.2  # the most that Schwarz's criterion asks, however few samples are independent
_PATTERN = 3.0  # a residual has a pattern if so many samples count as one
_BLOCKS = 40


class Candidate(NamedTuple):
    """One row of the table: a structure, and its errors on held-out data with free and with integer orders."""

    poles: int
    zeros: int
    delay: bool
    fractional: float
    integer: float
    chosen: bool


class Choice(NamedTuple):
    """The winners at free and at integer orders, and the table."""

    fractional: Fit
    ordinary: Fit
    table: tuple[Candidate, ...]


def interleaved(lengths: list[int], share: float) -> Array:
    """Return which samples to fit. Short blocks are held out all along, as the end of a step would tell little.

    They follow the golden ratio, so that they do not meet a periodic input always at the same phase.
    """
    held = np.argsort(np.arange(1, _BLOCKS + 1) * golden % 1)[: max(1, round(share * _BLOCKS))]
    return ~np.isin(np.concatenate([np.arange(length) * _BLOCKS // length for length in lengths]), held)


class _Score(NamedTuple):
    """How one fit does. Scores sort from the simplest."""

    unknowns: int
    overall: float
    held_out: float
    patterned: bool
    row: int


def _score(fit: Fit, residuals: tuple[Array, Array], row: int) -> _Score:
    whole, held_out = residuals
    polynomial, variance = autoregression(whole)
    patterned = variance / polynomial.sum() ** 2 > _PATTERN * rms(whole) ** 2
    return _Score(fit.problem.unknowns, rms(whole), rms(held_out), bool(patterned), row)


def _simplest(scores: list[_Score], exact: float) -> _Score:
    """Return the simplest fit that no other beats.

    Held-out blocks share slow noise and nonlinearity with their neighbours, so a rich model can follow those there
    too. One that still leaves a pattern therefore pays for each further parameter.
    """

    def beats(one: _Score, other: _Score) -> bool:
        factor = max(_WORTH_IT, _PER_PARAMETER ** (one.patterned * (one.unknowns - other.unknowns)))
        return max(factor * one.held_out, exact) < other.held_out

    return min(score for score in scores if not any(beats(other, score) for other in scores))


def choose(
    problem: Problem,
    build: Builder,
    residuals: Callable[[Fit], tuple[Array, Array]],
    exact: float,
    report: Reporter,
) -> Choice:
    """Return the simplest fits that predict about as well as any.

    `residuals` gives the errors on all samples and on those that are held out. An error below `exact` is rounding.
    """
    rows: list[tuple[Candidate, Fit, Fit]] = []
    scores: list[_Score] = []
    shapes = sorted(((*shape, delay) for shape in _SHAPES for delay in (False, True)), key=sum)
    for index, (poles, zeros, delay) in enumerate(shapes):
        if scores:
            # Look one term beyond the present choice, or two while its residual has a pattern left.
            best = _simplest(scores[::2], exact)
            if poles + zeros + delay > sum(rows[best.row][0][:3]) + (best.held_out > exact) * (1 + best.patterned):
                break
        if (structures := build(poles, zeros, delay)) is None:
            continue
        report(index / len(shapes))
        trial = replace(problem, structures=structures)
        ordinary = search(with_integer_orders(trial), _hints([row[2] for row in rows], trial), effort=_EFFORT)
        hints = [ordinary.values, *_hints([row[1] for row in rows], trial)]
        fit = best_variant(trial, hints, lambda share: None, _EFFORT)
        scores += [_score(own, residuals(own), len(rows)) for own in (fit, ordinary)]
        rows.append((Candidate(poles, zeros, delay, scores[-2].held_out, scores[-1].held_out, False), fit, ordinary))
    if not rows:
        raise ValueError("fixed, bounds and zeros leave poles='auto' no structure with up to three poles")
    chosen, ordinary_row = (_simplest(scores[first::2], exact).row for first in (0, 1))
    table = sorted(row[0]._replace(chosen=index == chosen) for index, row in enumerate(rows))
    return Choice(rows[chosen][1], rows[ordinary_row][2], tuple(table))


def _hints(fits: list[Fit], problem: Problem) -> list[list[Values]]:
    """Return the two best of the fits that a structure contains, with its further terms faint."""
    shape = problem.structures[0]
    inside = [
        fit
        for fit in fits
        if fit.problem.structures[0].poles <= shape.poles and fit.problem.structures[0].zeros <= shape.zeros
    ]

    def widened(values: Values) -> Values:
        for i in range(2, shape.poles + 1):
            order = values[f"alpha{i - 1}"] + 0.9
            values = {f"alpha{i}": order, f"a{i}": 0.05 * abs(values[f"a{i - 1}"]) ** (order / (order - 0.9))} | values
        return {f"beta{i}": 0.5 * i * values["alpha1"] for i in range(1, shape.zeros + 1)} | values

    return [[widened(values) for values in fit.values] for fit in sorted(inside, key=lambda fit: fit.cost)[:2]]
