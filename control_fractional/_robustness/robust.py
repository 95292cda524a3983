"""Decide the stability of every model in a box, by the zero exclusion principle.

A pole can leave the stable region only across its boundary, or come in from infinity. So if one
model is stable, and the determinant vanishes nowhere on the boundary for any model, all are stable.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import control as ct
import numpy as np

from .._equations.arguments import Linear, Sign
from .._equations.controllers import LinearLaw, Policy, read_linear_loop, warn_that_x_is_not_y
from .._equations.named import FractionalSystem, require_system
from .._guarantees.feedthrough import read_after_setting, warn_if_it_cannot_run
from .._guarantees.stability import while_unconstrained
from .._operator.asymptotics import SAME_ORDER, Irregular
from .._support.progress import long_job
from .family import Family
from .loops import UncertainLoop
from .members import Members, Unstable
from .reading import USE_RANGES, named_family, paired_families
from .result import RobustStability
from .search import first_cells, search
from .timing import Stuck, Timing, pieces_of, timings_of

_LAST_TRIES = 24  # members, half of them corners, that are judged when no proof is to be had


@long_job
def robust_stability(
    low: ct.LTI,
    high: ct.LTI | None = None,
    controller: Linear | Policy | None = None,
    *,
    ranges: Mapping[str, Sequence[float]] | None = None,
    sign: Sign = -1,
) -> RobustStability:
    """Prove that every model in a box is stable, alone or under a linear controller, or find one that is not.

    Give one model with named parameters and their `ranges`, or two models
    `low` and `high`. Each parameter, or each number that differs between the
    two models, lies anywhere in its range, independently of the others. A name
    has one value wherever it stands. The result shows the model and the ranges
    that were judged, and the manual's page on robustness gives the argument.

    Parameters
    ----------
    low : FractionalStateSpace
        With `ranges`, a model from ``from_tf(text, params=...)``, or a connection of such. Else one end of the box.
    high : FractionalStateSpace, optional
        The same model as `low`, with other numbers. Either may have the larger value of a number.
    controller : array_like, LTI system or MPC, optional
        As in `stability`. A digital one sees continuous plants through a hold. Its own numbers do not vary.
    ranges : dict, optional
        (least, most) by the name of a parameter. The other parameters keep their values.
    sign : -1 or +1
        The sign of the feedback.

    Returns
    -------
    RobustStability

    Examples
    --------
    >>> G = cf.from_tf("K exp(-L s)/(tau s^a + 1)", params={"K": 2, "L": 0.5, "tau": 3, "a": 1.1})
    >>> print(cf.robust_stability(G, controller=cf.pid(1, 0.3), ranges={"K": (1, 3), "a": (1, 1.2)}))
    stable: proved for every model with K from 1 to 3, a from 1 to 1.2
      model: K exp(-L s)/(tau s^a + 1), where L = 0.5, tau = 3
    >>> low, high = cf.from_tf("1/(0.8s^2.1 + 0.5s^0.9 + 1)"), cf.from_tf("1/(0.8s^2.3 + 0.5s^0.9 + 1)")
    >>> print(cf.robust_stability(low, high))
    stable: proved for every model with order 2.1 to 2.3
      model: 1/(0.8s^a1 + 0.5s^0.9 + 1)
      ranges: a1 from 2.1 to 2.3
    """
    low = require_system("low", low)
    if ranges is not None and high is not None:
        raise TypeError("give high or ranges, not both; with ranges, pass a controller by name, as controller=...")
    if ranges is not None:
        return _judge(named_family(low, ranges), controller, sign)
    if high is None:
        raise TypeError("give ranges for the model's named parameters, or a second model as high")
    as_written, *by_rank = paired_families(low, require_system("high", high))
    result = _judge(as_written, controller, sign)
    if not result:
        return replace(result, reason=result.reason + _advice(as_written, is_ambiguous=bool(by_rank)))
    for other in (_judge(family, controller, sign) for family in by_rank):
        if not other:
            reason = (
                "it is stable if the terms of low and high pair up as they are written, but they can also pair up by "
                f"their orders and dead times, and then it is {other.verdict}; {USE_RANGES}"
            )
            return replace(result, verdict="undecided", reason=reason)
    return result


def _advice(family: Family, is_ambiguous: bool) -> str:
    """Return what to add to a failure, if the box between two models may be larger than the user meant."""
    if is_ambiguous:
        return f". The terms of low and high were paired as they are written; if that is wrong, {USE_RANGES}"
    ends, count = next(iter(Counter(family.ranges.values()).most_common(1)), (None, 0))
    if count < 2:
        return ""
    first, second, *_ = (name for name, own in family.ranges.items() if own == ends)
    return f". {first} and {second} have the same range, but vary independently; if they are one number, {USE_RANGES}"


def _judge(family: Family, controller: Linear | Policy | None, sign: Sign) -> RobustStability:
    plant, law = read_linear_loop("low", family.like, controller, sign)
    if law is not None and (plant.dt or law.measurement.outputs is None):
        family = family.with_feedthrough_apart()
    if law is not None and not law.predictive and law.dynamics is None and np.asarray(controller).ndim == 0:
        # Reading the loop has warned if x is not y in the given model. As a matrix, the gain warns for no member.
        controller = np.full((1, 1), controller, dtype=float)
        if plant._equations.outputs_state and not family.equations.outputs_state:
            warn_that_x_is_not_y("controller", controller.item())
    timings = _timings(family, plant, law)
    members = Members(family, controller, sign)
    shown = RobustStability("undecided", "", None, family.write_model(), dict(family.ranges))
    try:
        obstacle = _obstacle(family, law, timings, plant._step, members)
    except Unstable as member:
        return replace(shown, verdict="unstable", reason=str(member), witness=member.witness)
    if obstacle is not None:
        return replace(shown, reason=obstacle)
    if not family.ranges:
        reason = "low and high are one stable model"
    else:
        reason = f"proved for every model with {family.describe_ranges()}{while_unconstrained(law)}"
    if timings == ["hold"] and family.equations.D:
        reason += _on_a_processor(family, controller, sign)
    return replace(shown, verdict="stable", reason=reason)


def _timings(family: Family, plant: FractionalSystem, law: LinearLaw | None) -> list[Timing]:
    """Return how the family's terms are read in this loop, or refuse a loop that the proof does not cover."""
    equations, reads_states = family.equations, law is not None and law.measurement.outputs is None
    if reads_states and not (equations.keeps_states and plant.nstates == equations.nstates):
        raise ValueError(
            "controller reads states that not all the models have, or that the plant has only once it is sampled; "
            "let it read y, as ct.tf(gain, 1) does"
        )
    if law is not None and law.predictive and not reads_states:
        is_prompt = any(family.box.range_of(term.delay)[0] <= 0 for term in equations.D)
        if is_prompt or plant._equations.D.leading().any():
            raise ValueError("controller is an MPC that measures an output with feedthrough, which is not covered")
    timings: list[Timing] = ["hold" if plant.dt else "continuous"]
    if family.like.dt:
        timings = timings_of(family, reads_states)
    # Without a controller, a hold moves no pole across the boundary.
    return ["continuous"] if timings == ["hold"] and law is None else timings


def _obstacle(
    family: Family, law: LinearLaw | None, timings: list[Timing], step: float, members: Members
) -> str | None:
    """Return what prevents a proof, or None if the box is proved stable. An unstable member raises `Unstable`."""
    box = family.box
    for parameters, model in family.ends():
        members.try_member(parameters, model)
    try:
        for timing in timings:
            _exclude_zeros(family, law, timing, 1.0 if timing == "continuous" else step, members)
    except (Stuck, Irregular) as cause:
        shares = np.random.default_rng(0).random((_LAST_TRIES, len(box)))
        shares[::2] = shares[::2].round()
        members.try_points(box.ends[0] + shares * np.diff(box.ends, axis=0))
        if members.doubts:
            return members.doubts[0].reason
        return f"no unstable model was found with {family.describe_ranges() or 'these numbers'}, but {cause}"
    return next((doubt.reason for doubt in members.doubts if doubt.verdict == "marginal"), None)


def _exclude_zeros(family: Family, law: LinearLaw | None, timing: Timing, step: float, members: Members) -> None:
    """Prove one reading of the family stable, or raise `Stuck`."""
    box, equations = family.box, family.equations
    pieces = pieces_of(family, timing, step)
    for point in map(box.inside, pieces):
        verdict, reason = members.verdict_on_terms(point, timing)
        if verdict != "stable":
            members.try_points([point])
            raise Stuck(f"with no factor cancelled, the equations of one of them are {verdict}: {reason}")
    forms = [form for terms in equations.system for term in terms for form in (term.order, term.delay)]
    if any(box.range_of(form)[0] < -SAME_ORDER for form in forms):
        raise Stuck("the lowest power of s, or the shortest dead time, is not in the same term for all members")
    if len(box) and (equations.nstates or law is not None):
        loop = UncertainLoop(family, law, timing, step)
        members.try_points(search(loop, first_cells(pieces, timing == "continuous"), box.ends))


def _on_a_processor(family: Family, controller: Linear | Policy | None, sign: Sign) -> str:
    """Warn if a corner of the box is unstable when y is read before u acts. Return what the reason must add."""
    caveat = ""
    for parameters, model in family.ends():
        plant, law = read_linear_loop("it", model or family.member(parameters), controller, sign)
        warn_if_it_cannot_run(plant, law)
        caveat = caveat or read_after_setting(plant._equations, law)
    return caveat
