"""How the terms of a family are read in a loop, and where that reading changes by a jump."""

from dataclasses import replace
from itertools import pairwise, product
from math import prod
from typing import Literal, TypeAlias

import numpy as np

from .._equations.equations import Equations
from .._equations.recipe import TransferFunctions
from .._equations.transfer import on_circle, transfer
from .._operator.operator import Operator
from .._sampling.differences import WHOLE_STEP, by_differences
from .._support.arrays import Array
from .box import Form, constant_of
from .family import Family

# As they stand, behind a hold, or by differences with the input one step late or not.
Timing: TypeAlias = Literal["continuous", "discrete", "hold", "late differences", "differences"]

_MOST_PIECES = 2000  # each needs a verdict on one of its members
_PROBES = np.array([0.3, 2.0]) - 0.2j  # angles outside the circle, where no stable model has a pole
_SAME = 1e-6  # two ways of sampling by differences agree far better than this, or not at all


class Stuck(Exception):
    """A proof that cannot go on, with the reason."""


def timings_of(family: Family, reads_states: bool) -> list[Timing]:
    """Return the readings of a family's terms that cover all its members, which are not continuous."""
    if family.method in (None, "zoh"):
        return ["hold" if family.method else "discrete"]
    timings: list[Timing] = ["late differences" if family.method == "gl" else "differences"]
    equations = family.equations
    if family.method == "gl" and isinstance(family.template, TransferFunctions) and equations.nstates:
        # Whether the state of a formula with feedthrough answers one step late depends on the numbers of each member.
        covered = equations.keeps_states and (not equations.D or (equations.shape == (1, 1) and not reads_states))
        timings = [] if not covered else [*timings, "differences"] if equations.D else timings
    for parameters, model in family.ends():
        ours = equations.at(family.box.point_of(parameters), continuous=True)
        theirs = (model or family.member(parameters))._equations
        if not any(_agree(sampled_as(timing, ours, family.like.dt), theirs, reads_states) for timing in timings):
            raise ValueError(
                f"these models cannot be judged as method={family.method!r} has sampled them; pass the continuous "
                "plant, and a digital controller that reads y"
            )
    return timings


def sampled_as(timing: Timing, equations: Equations, dt: float) -> Equations:
    """Return continuous equations by differences, if the timing asks for that."""
    if timing in ("late differences", "differences"):
        return by_differences(equations, dt, held=timing == "late differences")
    return equations


def _agree(first: Equations, second: Equations, in_states: bool) -> bool:
    if in_states and first.nstates != second.nstates:
        return False
    if in_states:
        first, second = (
            replace(part, C=Operator.identity(part.nstates), D=Operator.zero(*part.B.shape)) for part in (first, second)
        )
    mine, theirs = (transfer(part, *on_circle(_PROBES / (1 + second.total_delay))) for part in (first, second))
    return bool(np.allclose(mine, theirs, rtol=_SAME, atol=_SAME / 1000 * np.abs(theirs).max(initial=0.0)))


def pieces_of(family: Family, timing: Timing, step: float) -> list[Array]:
    """Cut the box where the loop changes by a jump: at whole delays, and where a feedthrough passes a sample.

    Each piece is the least and the largest values of the numbers, as two rows.
    """
    box = family.box
    ranges = [[ends] for ends in box.values]
    for index in family.whole_numbers:
        least, most = box.values[index]
        ranges[index] = [(delay, delay) for delay in np.arange(least, most + 1)]
    if timing == "hold":
        delays = {term.delay for term in family.equations.D if constant_of(term.delay) is None}
        for index, cuts in _cuts(family, delays, step).items():
            ranges[index] = cuts
    if prod(map(len, ranges)) > _MOST_PIECES:
        raise _too_many_pieces()
    return [np.reshape(piece, (-1, 2)).T for piece in product(*ranges)]


def _cuts(family: Family, delays: set[Form], step: float) -> dict[int, list[tuple[float, float]]]:
    """Return the ranges of each number within which no dead time of a feedthrough passes a sample.

    Such a dead time counts as the next whole number of steps. One that is exactly at a sample therefore
    belongs to the range below it, and needs a range of its own if there is none.
    """
    edges: dict[int, set[float]] = {}
    falling: set[int] = set()
    for delay in delays:
        first, last = np.ceil(np.array(family.box.range_of(delay)) / step - WHOLE_STEP)
        if first == last:
            continue
        if last - first > _MOST_PIECES:
            raise _too_many_pieces()
        (index, weight), *others = (pair for pair in delay if pair[0] >= 0)
        if others:
            raise Stuck("the dead time of a feedthrough is a sum of several uncertain ones, and passes a sample")
        at_samples = (step * np.arange(first, last) - float(dict(delay).get(-1, 0))) / float(weight)
        edges.setdefault(index, set()).update(np.clip(at_samples, *family.box.values[index]).tolist())
        if weight < 0:
            falling.add(index)
    ranges = {}
    for index, inner in edges.items():
        points = sorted({*inner, *family.box.values[index]})
        alone = points if index in falling else points[:1]
        ranges[index] = [*((point, point) for point in alone), *pairwise(points)]
    return ranges


def _too_many_pieces() -> Stuck:
    return Stuck(f"its delays can be more than {_MOST_PIECES} different numbers of steps")
