"""Decide the stability of every model in a box."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import prod
from typing import Literal

import control as ct
import numpy as np

from .._equations.arguments import Linear, Sign
from .._equations.controllers import LinearLaw, Policy, read_linear_loop
from .._equations.named import FractionalSystem, require_system
from .._guarantees.feedthrough import read_after_setting, warn_if_it_cannot_run
from .._guarantees.stability import judge, while_unconstrained
from .._operator.asymptotics import SAME_ORDER, Irregular
from .._sampling.differences import WHOLE_STEP
from .._support.arrays import Array
from .._support.progress import long_job, report
from .family import Family, Timing, family_of, timing_of
from .loops import UncertainLoop
from .search import Stuck, first_cells, search

_MOST_PIECES = 2000
_LAST_TRIES = 24  # members, half of them corners, that are judged when no proof is to be had
_DIGITS = 12  # of a member's numbers, so that its formula is printed as it is


@dataclass(frozen=True, eq=False)
class RobustStability:
    """The result of `robust_stability`. It is true when the verdict is 'stable'.

    Attributes
    ----------
    verdict : {'stable', 'unstable', 'undecided'}
        'stable' is a proof for every model in the box.
    reason : str
        The grounds, with the numbers that were taken as uncertain.
    witness : FractionalStateSpace or None
        If the verdict is 'unstable', a model in the box that `stability` calls unstable.

    Examples
    --------
    >>> result = cf.robust_stability(cf.from_tf("1/(s^1.5 + 1)"), cf.from_tf("1/(s^2.1 + 1)"))
    >>> result.verdict, cf.stability(result.witness).verdict
    ('unstable', 'unstable')
    """

    verdict: Literal["stable", "unstable", "undecided"]
    reason: str
    witness: FractionalSystem | None = None

    @property
    def stable(self) -> bool:
        """Whether every model in the box is proved stable."""
        return self.verdict == "stable"

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"


@long_job
def robust_stability(
    low: ct.LTI, high: ct.LTI, controller: Linear | Policy | None = None, *, sign: Sign = -1
) -> RobustStability:
    """Prove that every model between two is stable, alone or under a linear controller, or find one that is not.

    Each coefficient, order and dead time that differs lies anywhere between
    its two values, independently of the others. Orders, or dead times, that
    are equal in `low` and equal in `high` are one number. The numbers of a
    formula are those that were written, and those of a sampled model are the
    continuous ones. The manual's page on robustness gives the argument.

    Parameters
    ----------
    low, high : FractionalStateSpace
        The same model with other numbers. Either may have the larger value of a number.
    controller : array_like, LTI system or MPC, optional
        As in `stability`. A digital one sees continuous plants through a hold.
    sign : -1 or +1
        The sign of the feedback.

    Returns
    -------
    RobustStability

    Examples
    --------
    >>> low, high = cf.from_tf("1/(0.8s^2.1 + 0.5s^0.9 + 1)"), cf.from_tf("1/(0.8s^2.3 + 0.5s^0.9 + 1)")
    >>> print(cf.robust_stability(low, high))
    stable: proved for every model with order 2.1 to 2.3
    >>> low, high = (cf.from_tf("0.4/(s^1.9 + 1)", delay=delay) for delay in (0.1, 4.5))
    >>> result = cf.robust_stability(low, high, 1)
    >>> print(result.verdict, result.witness.dt)
    unstable 0
    """
    low, high = require_system("low", low), require_system("high", high)
    family = family_of(low, high)
    plant, law = read_linear_loop("low", low, controller, sign)
    reads_states = law is not None and law.measurement.outputs is None
    timing: Timing = timing_of(family, high, reads_states) if low.dt else "hold" if plant.dt else "continuous"
    timing = "continuous" if timing == "hold" and law is None else timing
    if reads_states and plant.nstates != (1 if family.formula else family.model.nstates):
        raise ValueError("controller reads states that the plant has only once it is sampled; let it read y")
    if law is not None and law.predictive and not reads_states and plant._equations.D.leading().any():
        raise ValueError("controller is an MPC that measures an output with feedthrough, which is not covered")
    members, box = _Members(family, controller, sign), family.box
    try:
        if (found := members.first_unstable(box.corners)) is None:
            found = _decide(family, law, timing, plant._step if timing != "continuous" else 1.0, members)
    except (Stuck, Irregular) as cause:
        shares = np.random.default_rng(0).random((_LAST_TRIES, len(box)))
        shares[::2] = shares[::2].round()
        found = members.first_unstable(box.ends[0] + shares * np.diff(box.ends, axis=0))
        reason = members.doubt or f"no unstable model was found with {family.describe()}, but {cause}"
        return RobustStability("undecided", reason) if found is None else found
    if not (found and timing == "hold"):
        return found
    ends = [(plant, law)]
    if family.terms[3]:  # only a feedthrough is worth sampling `high` again
        ends.append(read_linear_loop("high", high, controller, sign))
    for end in ends:
        warn_if_it_cannot_run(*end)
    return replace(found, reason=found.reason + max(read_after_setting(end._equations, own) for end, own in ends))


class _Members:
    """Judges single models, each once, and keeps the first that is neither stable nor unstable."""

    def __init__(self, family: Family, controller: Linear | Policy | None, sign: Sign) -> None:
        self._family, self._controller, self._sign, self.doubt = family, controller, sign, ""
        self._seen: set[bytes] = set()
        self.doubts = 0

    def first_unstable(self, points: Iterable[Array]) -> RobustStability | None:
        """Return the result for the first of these models that is unstable."""
        return next((found for found in map(self._judged, points) if found is not None), None)

    def _judged(self, point: Array) -> RobustStability | None:
        box = self._family.box
        point = np.clip([float(f"{value:.{_DIGITS}g}") for value in point], *box.ends)
        if self._family.model.dt:
            point = np.where(np.array(box.kinds, dtype=str) == "dead time", point.round(), point)
        if point.tobytes() in self._seen:
            return None
        self._seen.add(point.tobytes())
        report("judging a member")
        name = f"the model with {self._family.describe(point)}".removesuffix(" with ")
        try:
            member = self._family.member(point)
            plant, law = read_linear_loop("it", member, self._controller, self._sign)
            verdict, reason = judge(plant._equations, law)
        except ValueError as error:
            verdict, reason = "undecided", str(error)
        if verdict == "unstable":
            return RobustStability("unstable", f"{reason} for {name}", member)
        if verdict != "stable":
            self.doubts, self.doubt = self.doubts + 1, self.doubt or f"{name} is {verdict}: {reason}"
        return None


def _decide(family: Family, law: LinearLaw | None, timing: Timing, step: float, members: _Members) -> RobustStability:
    """A pole can leave the stable region only across its boundary or from infinity, so one stable member is enough."""
    box, pieces, doubts = family.box, _pieces(family, timing, step), members.doubts
    if (found := members.first_unstable(box.inside(piece) for piece in pieces)) is not None:
        return found
    if members.doubts > doubts or (doubts and not len(box)):
        raise Stuck(members.doubt)
    forms = [form for part in family.terms for term in part for form in (term.order, term.delay)]
    if min((box.range_of(form)[0] for form in forms), default=0) < -SAME_ORDER:
        raise Stuck("the lowest power of s, or the shortest dead time, is not in the same term for all members")
    if len(box) and family.terms[0]:
        loop, cells = UncertainLoop(family, law, timing, step), first_cells(pieces, timing == "continuous")
        if (found := members.first_unstable(search(loop, cells, box.ends))) is not None:
            return found
    ranges = family.describe() and family.describe() + while_unconstrained(law)
    return RobustStability(
        "stable", f"proved for every model with {ranges}" if ranges else "low and high are one stable model"
    )


def _pieces(family: Family, timing: Timing, step: float) -> list[Array]:
    """Cut the box where the loop changes by a jump: at whole delays, and where a feedthrough passes a sample."""
    box, direct = family.box, {term.delay for term in family.terms[3]} if timing == "hold" else set()
    if any(len(form) > 1 for form in direct):
        raise Stuck("the dead time of a feedthrough is a sum of several")
    ranges = []
    for index, (kind, (least, most)) in enumerate(zip(box.kinds, box.ends.T, strict=True)):
        if kind == "dead time" and timing == "discrete":
            ranges.append([(delay, delay) for delay in np.arange(least, most + 1)])
        elif any(own == index for form in direct for own, _ in form):
            cuts = step * np.arange(np.ceil(least / step + WHOLE_STEP), np.floor(most / step - WHOLE_STEP) + 1)
            ranges.append([(least, least), *pairwise([least, *cuts, most])])
        else:
            ranges.append([(least, most)])
    if prod(map(len, ranges)) > _MOST_PIECES:
        raise Stuck(f"its delays can be more than {_MOST_PIECES} different numbers of steps")
    return [np.reshape(piece, (-1, 2)).T for piece in product(*ranges)]
