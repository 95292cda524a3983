"""Quick fits with the options that the user has left out, which tell what a residual comes from."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .evidence import most_economical
from .problem import Fit, records_of
from .search import BRIEF, likely_level, search
from .structure import Family
from .uncertainty import rms

POINTS_TO, DECISIVE = 0.75, 0.5  # shares of the error that an option leaves: worth a note, and beyond doubt


class Option(NamedTuple):
    """A fit with an option that was left out, and how a note names that."""

    fit: Fit
    text: str

    @property
    def note(self) -> str:
        """The note that recommends the option."""
        return f"the residual points to {self.text}, the RMS error is {rms(self.fit.residual):.3g}"


def drift_argument(degree: int) -> str:
    """Return the argument that asks for a trend."""
    return "drift=True" if degree == 1 else f"drift={degree}"


def shape_arguments(fit: Fit) -> str:
    """Return the arguments that ask for the terms of a fit, for the input that has the most."""
    structures = fit.problem.structures
    text = f"poles={max(own.poles for own in structures)}, zeros={max(own.zeros for own in structures)}"
    return f"{text}, delay=True" if any("delay" in own.searched for own in structures) else text


def with_operating_point(fit: Fit) -> Iterator[Option]:
    """Try an unknown input at which the plant has rested."""
    problem, data = fit.problem, records_of(fit)
    if any(own.level for own in problem.structures) or not data.moves:
        return
    rested = replace(problem, structures=tuple(replace(own, level=True) for own in problem.structures))
    start = [own | {"u0": likely_level(rested, index, own)} for index, own in enumerate(fit.values)]
    trial = search(rested, [start], effort=BRIEF)
    levels = [own["u0"] for own in trial.values]
    # A level that is further from the input than that is wide only imitates a drift.
    inputs = np.vstack([record.input for record in data.records])
    if (np.abs(inputs - levels).min(axis=0) <= np.ptp(inputs, axis=0)).all():
        text = ", ".join(f"{level:.3g}" for level in levels)
        yield Option(trial, f"an operating point: with operating_point=True it is {text}")


def with_drift(fit: Fit, cost: float) -> Iterator[Option]:
    """Try a slope and then a parabola, until one is well below the `cost`."""
    data = records_of(fit)
    for degree in range(data.degree + 1, 3):
        trial = search(replace(fit.problem, data=replace(data, degree=degree)), [fit.values], effort=BRIEF)
        if trial.cost < POINTS_TO**2 * cost:
            yield Option(trial, f"a drift: with {drift_argument(degree)}")
            return


def with_more_terms(fit: Fit, family: Family, cost: float) -> Iterator[Option]:
    """Try another pole, another zero, both, and a dead time; and all together, unless one of those is decisive."""
    poles, zeros, delay = fit.shape
    shapes = [(poles + 1, zeros, delay), (poles, zeros + 1, delay), (poles, zeros, True), (poles + 1, zeros, True)]
    # A lag in parallel, such as a slow one beside the fast, brings a pole and a zero.
    shapes.append((poles + 1, zeros + 1, delay))
    trials: list[Fit] = []
    for shape in dict.fromkeys([*shapes, (poles + 1, zeros + 1, True)]):
        structures = family.member(*shape)
        settled = shape not in shapes and any(trial.cost < DECISIVE**2 * cost for trial in trials)
        if structures is None or settled:
            continue
        # The first variant is the one with feedthrough, if there are as many zeros as poles.
        problem = replace(fit.problem, structures=tuple(own.variants()[0] for own in structures))
        if problem.unknowns > fit.problem.unknowns and problem.target.size > 3 * problem.unknowns:
            hints = [own.values for own in [fit, *trials] if own.shape[0] <= shape[0] and own.shape[1] <= shape[1]]
            trials.append(search(problem, hints[-2:], effort=BRIEF))
    if trials := [trial for trial in trials if trial.cost < POINTS_TO**2 * cost]:
        best = most_economical(trials)
        yield Option(best, f"more terms: with {shape_arguments(best)}")
