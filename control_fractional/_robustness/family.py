"""All the models between two that differ only in their numbers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from .._equations.arguments import Method
from .._equations.equations import Equations
from .._equations.formulas import realised
from .._equations.named import FractionalSystem
from .._equations.transfer import on_circle, transfer
from .._notation.ratio import Ratio, TooComplex
from .._operator.operator import Operator
from .._sampling.differences import by_differences
from .._sampling.methods import sample
from .._support import checks
from .._support.arrays import Array
from .box import Box, Term, operator_at
from .formulas import Different, Quotient, paired, ratio_at, realised_terms
from .matrices import paired_matrices

# How the terms are read: as they stand, behind a hold, or by differences with the input one step late or not.
Timing: TypeAlias = Literal["continuous", "discrete", "hold", "late differences", "differences"]

_SAME = 1e-9
_LISTED = 6
_PROBES = np.array([0.3, 2.0]) - 0.2j


@dataclass(frozen=True, eq=False)
class Family:
    """The terms of A, B, C and D over a box. They are in s for models that were sampled from continuous ones."""

    box: Box
    terms: tuple[list[Term], ...]
    formula: Quotient | None
    model: FractionalSystem  # `low`, before any sampling
    low: FractionalSystem

    @property
    def method(self) -> Method | None:
        """How the models were sampled."""
        return self.low._origin[1] if self.low._origin else None

    def describe(self, point: Array | None = None) -> str:
        """List the ranges of the uncertain numbers, or their values at a point. Many coefficients are only counted."""
        texts = []
        for kind in ("order", "dead time", "coefficient"):
            own = [
                at for at, (least, most) in enumerate(self.box.ends.T) if self.box.kinds[at] == kind and least < most
            ]
            values = [
                "{:.8g} to {:.8g}".format(*self.box.ends[:, at]) if point is None else f"{point[at]:.8g}" for at in own
            ]
            name = kind + "s" * (len(own) > 1)
            if kind == "coefficient" and len(own) > (_LISTED if self.formula else 0):
                texts.append(f"{len(own)} {name} " + ("in range" if point is None else "as in the witness"))
            elif own:
                texts.append(f"{name} {', '.join(values)}")
        return "; ".join(texts)

    def equations(self, point: Array) -> Equations:
        """Return the terms for one choice of the numbers."""
        own, continuous = self.model._equations, self.model.dt == 0
        n, (p, m) = 1 if self.formula else own.nstates, own.shape
        shapes = (n, n), (n, m), (p, n), (p, m)
        A, B, C, D = (operator_at(*pair, point, continuous) for pair in zip(self.terms, shapes, strict=True))
        return Equations(A, B, own.G if n == own.nstates else Operator.zero(n, 0), C, D, continuous)

    def member(self, point: Array) -> FractionalSystem:
        """Return one model, of the same kind as `low`."""
        low, ratio = self.low, ratio_at(self.formula, point) if self.formula else None
        equations = realised(ratio) if ratio else self.equations(point)
        origin = low._of(equations, 0, {}, ratio) if self.method else None
        equations = sample(equations, ratio, low.dt, self.method) if self.method else equations
        names: dict[str, object] = {"inputs": low.input_labels, "outputs": low.output_labels}
        if (equations.nstates, equations.G.ncolumns) == (low.nstates, low.ndisturbances):
            names |= {"states": low.state_labels, "disturbances": low.disturbance_labels}
        if origin and self.method:
            return low._of(equations, low.dt, names, ratio and str(ratio), (origin, self.method))
        return low._of(equations, low.dt, names, ratio)


def family_of(low: FractionalSystem, high: FractionalSystem) -> Family:
    """Return the family, or say how the two models differ."""
    try:
        mine, theirs = _models(low, high)
        box = Box()
        if mine._ratio and theirs._ratio:
            box, formula = _paired_formulas(mine._ratio, theirs._ratio)
            return Family(box, realised_terms(box, formula), formula, mine, low)
        if mine.nstates != theirs.nstates:
            raise Different(f"low has {mine.nstates} state(s) and high has {theirs.nstates}")
        return Family(box, paired_matrices(box, mine, theirs), None, mine, low)
    except Different as difference:
        raise ValueError(f"low and high must be the same model with other numbers, but {difference}") from None
    except TooComplex as cause:
        raise ValueError(f"the formula of low and high is too long: {cause}") from None


def _models(low: FractionalSystem, high: FractionalSystem) -> tuple[FractionalSystem, FractionalSystem]:
    """Return the two models whose numbers the user chose."""
    for name in ("dt", "ninputs", "noutputs"):
        if (mine := getattr(low, name)) != (theirs := getattr(high, name)):
            raise Different(f"low has {name} = {mine} and high has {name} = {theirs}")
    methods = [system._origin and system._origin[1] for system in (low, high)]
    if methods[0] != methods[1]:
        ways = [f"sampled by {method!r}" if method else "written in discrete time" for method in methods]
        raise Different(f"low is {ways[0]} and high is {ways[1]}")
    if low._origin and high._origin:
        return low._origin[0], high._origin[0]
    if any(system.sampling_error is not None or system._formula for system in (low, high)):
        raise ValueError(
            "low and high were built from sampled systems, whose numbers are not those of the model; "
            "pass the continuous plants, and the digital controller apart"
        )
    return low, high


def _paired_formulas(low: Ratio, high: Ratio) -> tuple[Box, Quotient]:
    """Pair the numbers as they are written, unless the formula's arithmetic has cancelled a factor."""
    box = Box()
    formula = paired(box, low.as_written(), high.as_written())
    with suppress(TooComplex):
        if all(
            _same_poles(ratio_at(formula, point), ratio) for point, ratio in zip(box.corners, (low, high), strict=True)
        ):
            return box, formula
    checks.warn(
        "a factor cancels in low or high, so the box is that of the numbers that print shows, and not of those that "
        "were written; for a loop, pass the plants and the controller apart"
    )
    box = Box()
    return box, paired(box, replace(low, written=None).as_written(), replace(high, written=None).as_written())


def _same_poles(first: Ratio, second: Ratio) -> bool:
    mine, theirs = first.denominator, second.reduced().denominator
    if mine.keys() != theirs.keys():
        return False
    scale = mine[max(mine)] / theirs[max(mine)]
    return all(abs(mine[kind] / theirs[kind] / scale - 1) < _SAME for kind in mine)


def timing_of(family: Family, high: FractionalSystem, reads_states: bool) -> Timing:
    """Return how the terms of two models that are not continuous must be read to give them."""
    if family.method in (None, "zoh"):
        return "hold" if family.method else "discrete"
    for late in (family.method == "gl", False):
        ours = [by_differences(family.equations(point), high.dt, late) for point in family.box.corners]
        if all(
            _agree(*pair, reads_states) for pair in zip(ours, (family.low._equations, high._equations), strict=True)
        ):
            return "late differences" if late else "differences"
    raise ValueError(
        f"low and high cannot be paired as method={family.method!r} has sampled them; pass the continuous "
        "plants, and a digital controller that reads y"
    )


def _agree(first: Equations, second: Equations, in_states: bool) -> bool:
    if in_states and first.nstates != second.nstates:
        return False
    if in_states:
        first, second = (
            replace(part, C=Operator.identity(part.nstates), D=Operator.zero(*part.B.shape)) for part in (first, second)
        )
    mine, theirs = (transfer(part, *on_circle(_PROBES / (1 + second.total_delay))) for part in (first, second))
    return bool(np.allclose(mine, theirs, rtol=1e3 * _SAME, atol=_SAME * np.abs(theirs).max(initial=0.0)))
