"""Choose the numbers of poles and zeros, and whether there is a dead time, on data that were not fitted."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.constants import golden

from .._support.arrays import Array
from .evidence import AS_WELL, MOST_PRICE, earns, has_pattern, most_economical, size
from .problem import Fit, Problem
from .rivals import best_variant, in_order, integrating, with_integer_orders
from .search import BRIEF, GLANCE, MODERATE, Reporter, search
from .structure import Structure, Values
from .uncertainty import rms
from .unseen import has_unseen_terms

# From poles, zeros and whether there is a dead time to the structure of each input, unless that is ruled out.
Builder = Callable[[int, int, bool], tuple[Structure, ...] | None]

_SHAPES = [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1)]
_SIMPLEST = 1  # the shapes up to this place, one pole with and without a dead time, are always searched well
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
    """How one fit does. Scores sort from the simplest, and models with unseen terms come last."""

    unseen: bool
    unknowns: int
    overall: float
    held_out: float
    patterned: bool
    row: int


def _score(fit: Fit, residuals: tuple[Array, Array], row: int) -> _Score:
    whole, held_out = residuals
    unseen = has_unseen_terms(fit) and has_unseen_terms(integrating(fit))
    return _Score(unseen, fit.problem.unknowns, rms(whole), rms(held_out), has_pattern(whole), row)


def _simplest(scores: list[_Score], exact: float) -> _Score:
    """Return the simplest fit that no other beats.

    Held-out blocks share slow noise and nonlinearity with their neighbours, so a rich model can follow those there
    too. One that still leaves a pattern therefore pays for each further parameter.
    """

    def beats(one: _Score, other: _Score) -> bool:
        factor = max(AS_WELL, MOST_PRICE ** (one.unknowns - other.unknowns)) if one.patterned else AS_WELL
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
        effort = MODERATE
        if scores:
            # Look one term beyond the present choice, or two while its residual has a pattern left.
            best = _simplest(scores[::2], exact)
            if poles + zeros + delay > sum(rows[best.row][0][:3]) + (best.held_out > exact) * (1 + best.patterned):
                break
            # A shape is unlikely to win over a choice that leaves only noise, or against the verdict on a dead time.
            leader = min(rows, key=lambda row: row[1].schwarz)[0]
            if index > _SIMPLEST and (not best.patterned or delay != leader.delay):
                effort = BRIEF
        if (structures := build(poles, zeros, delay)) is None:
            continue
        report(index / len(shapes))
        trial = replace(problem, structures=structures)
        ordinary = search(
            with_integer_orders(trial),
            _hints([row[2] for row in rows], trial),
            effort=GLANCE if effort == BRIEF else BRIEF,
        )
        hints = [ordinary.values, *_hints([row[1] for row in rows], trial)]
        fit = best_variant(trial, hints, effort=effort)
        scores += [_score(own, residuals(own), len(rows)) for own in (fit, ordinary)]
        rows.append((Candidate(poles, zeros, delay, scores[-2].held_out, scores[-1].held_out, False), fit, ordinary))
    if not rows:
        raise ValueError("fixed, bounds and zeros leave poles='auto' no structure with up to three poles")
    chosen, ordinary_row = (_simplest(scores[first::2], exact).row for first in (0, 1))
    table = sorted(row[0]._replace(chosen=index == chosen) for index, row in enumerate(rows))
    return Choice(rows[chosen][1], rows[ordinary_row][2], tuple(table))


def _hints(fits: list[Fit], problem: Problem) -> list[list[Values]]:
    """Return the two best of the fits that a structure contains."""
    structure = problem.structures[0]
    inside = [fit for fit in fits if fit.shape[0] <= structure.poles and fit.shape[1] <= structure.zeros]
    return [fit.values for fit in sorted(inside, key=lambda fit: fit.cost)[:2]]


def choose_by_cost(problems: list[Problem], report: Reporter) -> Fit:
    """Return the most economical fit, for data too few to hold some out. The problems go from the simplest."""
    fits: list[Fit] = []
    for index, problem in enumerate(problems):
        if fits and most_economical(fits).is_exact:
            break
        report(index / len(problems))
        fits.append(integrating(in_order(best_variant(problem, _hints(fits, problem), effort=MODERATE))))
    best = most_economical(fits)
    # Noise alone now and then pays for a parameter, so a richer model must beat each simpler one clearly.
    simpler = [fit for fit in fits if size(fit) < size(best) and not earns(best, fit)]
    return most_economical(simpler or [best])
