"""Judge a fit to records against its ordinary rival, and say what else the user should try."""

from dataclasses import replace

import numpy as np

from .data import Method, Records
from .evidence import AS_WELL, earns, has_pattern
from .identification import Identification
from .options import (
    DECISIVE,
    POINTS_TO,
    Option,
    drift_argument,
    shape_arguments,
    with_drift,
    with_more_terms,
    with_operating_point,
)
from .problem import Fit, records_of
from .report import POOR_FIT, is_correlated, named, spread_about_means
from .rivals import best_variant, integrating, with_free_orders, with_integer_orders
from .search import GLANCE, search
from .selection import Candidate
from .structure import Family
from .uncertainty import autoregression, rms
from .unseen import has_unseen_terms, is_mostly_response

_FITS = 0.05  # a model fits if the pattern that it leaves is below this share of the output's spread
_MOVED = 0.005  # a parameter that changes by a smaller share does not depend on the hold
_UNSETTLED = 0.3  # a lag of this share of the record has not settled in it, so it may be an integrator
_LOOSE = 1e-4  # the tolerance of a fit that is only compared
_SEVERAL = 3.0  # noise seldom puts an order so many standard errors from its true value


def advice(
    fit: Fit, rival: Fit, asked: Fit, with_trend: Fit | None, result: Identification, family: Family
) -> list[str]:
    """Return the notes that take further fits.

    `asked` is the fit before any unseen terms were taken out of it, and `with_trend` one that does as well by a drift.
    """
    closest = min(fit, rival, key=lambda own: own.cost)
    as_well = _does_as_well(rival, fit)
    fits = _fits(rival if as_well else closest)
    other_hold = _with_other_hold(fit, family)
    options = []
    if is_correlated(fit):
        options += [*with_operating_point(fit), *with_drift(fit, closest.cost)]
        if (as_well or not fits) and not result.table:
            options += with_more_terms(fit, family, closest.cost)
    if other_hold is not None:
        options.append(Option(other_hold, f"{_held(other_hold)}: with method={records_of(other_hold).method!r}"))
    least = min([closest.cost, *(option.fit.cost for option in options)])
    worth = min(POINTS_TO**2 * closest.cost, least / DECISIVE**2)
    options = [option for option in options if option.fit.cost < worth and not closest.is_exact]
    # A record that the models miss for another reason says nothing of the orders.
    decisive = any(option.fit.cost < DECISIVE**2 * closest.cost for option in options)
    notes = _on_unseen_terms(fit, asked, result.table) + _on_the_slow_part(fit, with_trend)
    if as_well and fits and not decisive:
        notes += _verdict(fit, rival, result)
    elif as_well or not fits:
        notes.append(f"neither model fits well enough to judge the orders; {_what_to_try(fit, bool(result.table))}")
    if other_hold is not None and not any(option.fit is other_hold for option in options):
        notes += _on_the_hold(fit, other_hold, result)
    return notes + [option.note for option in options]


def _does_as_well(ordinary: Fit, fractional: Fit) -> bool:
    return ordinary.is_exact or (ordinary.cost < AS_WELL**2 * fractional.cost and not earns(fractional, ordinary))


def _verdict(fit: Fit, rival: Fit, result: Identification) -> list[str]:
    """Return the notes on an ordinary model that fits, and does as well as the fractional one."""
    additions = _additions(fit, rival)
    if additions and not rival.is_exact:
        # The rival may owe its success to a term that the fractional model lacks, so that gets the term too.
        alike = with_free_orders(rival)
        if not _does_as_well(rival, alike):
            return [Option(alike, f"more terms, at fractional orders: with {shape_arguments(alike)}").note]
    notes = ["integer orders fit about as well"]
    if result.band is None:
        advised = f"; try {shape_arguments(rival)}" if additions else ""
        notes.append(f"the data support this model at no frequency, so its orders are not judged{advised}")
    elif additions and not (rival.is_exact or earns(rival, fit)) and (order := _clearly_fractional_order(result)):
        notes.append(
            f"the record cannot tell {order} = {result.parameters[order]:.4g} from an ordinary model{additions}; "
            "that takes a longer record or less noise"
        )
    elif _has_free_orders(fit):
        notes.append(f"not fractional: an ordinary model{additions} explains the record as well")
    return notes


def _has_free_orders(fit: Fit) -> bool:
    return any(name.startswith(("alpha", "beta")) for own in fit.problem.structures for name in own.searched)


def _clearly_fractional_order(result: Identification) -> str | None:
    """Return the name of a fitted order that is several standard errors from a whole number, if there is one."""
    for name, error in result.standard_errors.items():
        value = result.parameters[name]
        if name.startswith(("alpha", "beta")) and abs(value - round(value)) > _SEVERAL * error:
            return name
    return None


def on_drift_in_place_of_orders(fit: Fit) -> list[str]:
    """Say so if integer orders do as well once the output may drift, since a slope can pass for a slow tail."""
    data = records_of(fit)
    # An integrator makes a slope of its own, which a trend would only take over.
    integrates = any(own.fixed["a0"] == 0 for own in fit.problem.structures)
    if data.degree or integrates or fit.is_exact or not _has_free_orders(fit):
        return []
    ordinary = with_integer_orders(fit.problem)
    drifting = search(replace(ordinary, data=replace(data, degree=1)), [fit.values], effort=GLANCE)
    if not (drifting.is_admissible and _does_as_well(drifting, fit) and is_mostly_response(drifting)):
        return []
    # The slope is beside the point if integer orders do as well without it.
    steady = search(ordinary, [drifting.values], effort=GLANCE)
    if not earns(drifting, steady):
        return []
    return [
        f"a drift can pass for a fractional order: integer orders with a linear trend fit about as well or better, "
        f"with an RMS error of {rms(drifting.residual):.3g}; compare drift=True"
    ]


def _fits(fit: Fit) -> bool:
    """Tell whether a model explains much of the output, and leaves noise or only a slight pattern."""
    data = records_of(fit)
    spread, error = spread_about_means(data.by_record(data.outputs)), rms(fit.residual)
    if 100 * (1 - error / spread) < POOR_FIT:
        return False
    pattern = np.sqrt(max(error**2 - autoregression(fit.residual)[1], 0.0))
    return bool(pattern < _FITS * spread) or not has_pattern(fit.residual)


def _what_to_try(fit: Fit, automatic: bool) -> str:
    if automatic:
        return "try operating_point=True, drift=True, another input, or a part of the record that is more linear"
    poles, zeros, _ = fit.shape
    options = [f"another pole (poles={poles + 1})", f"a zero (zeros={zeros + 1})"]
    if fit.problem.structures[0].delay_is_open:
        options.append("a dead time (delay=True)")
    return f"try {', '.join(options)}, or poles='auto'"


def _additions(fit: Fit, rival: Fit) -> str:
    """Say what the ordinary model has that the fractional one has not."""
    pairs = list(zip(fit.problem.structures, rival.problem.structures, strict=True))
    counts = {"lag": sum(b.poles - a.poles for a, b in pairs), "zero": sum(b.zeros - a.zeros for a, b in pairs)}
    parts = [
        f"one more {name}" if count == 1 else f"{count} more {name}s" for name, count in counts.items() if count > 0
    ]
    parts += ["a delay"] * any("delay" in b.searched and "delay" not in a.searched for a, b in pairs)
    return f" with {' and '.join(parts)}" * bool(parts)


def _on_unseen_terms(fit: Fit, asked: Fit, table: tuple[Candidate, ...]) -> list[str]:
    """Say what was done against poles and zeros that the record cannot see, or that some remain."""
    data, notes = records_of(fit), []
    if data.degree > records_of(asked).degree:
        notes.append(
            f"the output has a drift, or a part too slow to be told from one, so it is fitted with "
            f"{drift_argument(data.degree)}; drift=False leaves it to the poles and zeros"
        )
        if not table and fit.shape == asked.shape:
            poles, zeros, _ = fit.shape
            notes.append(
                f"a further slow pole can look like a drift, and would change the DC gain; "
                f"compare poles={poles + 1}, zeros={zeros + 1}, or poles='auto'"
            )
        # A plant that rested at another input starts with a slow transient, which a trend can follow too.
        levels = with_operating_point(replace(fit, problem=replace(fit.problem, data=asked.problem.data)))
        notes += [option.note for option in levels if option.fit.cost < AS_WELL**2 * fit.cost or option.fit.is_exact]
    if fit.shape[:2] != next((row[:2] for row in table if row.chosen), asked.shape[:2]):
        notes.append(fewer_terms_note(fit))
    if has_unseen_terms(fit):
        notes.append(
            f"the model changes its course below {data.lowest:.3g} rad per time unit, where the record cannot tell "
            "it from a drift; check its DC gain and its slow poles on a longer record"
        )
    return notes


def _on_the_slow_part(fit: Fit, with_trend: Fit | None) -> list[str]:
    """Name what else explains the slow part of the output: a drift, or an integrator."""
    notes = []
    if with_trend is not None:
        integrates = any(own.fixed["a0"] == 0 for own in fit.problem.structures)
        notes.append(
            f"the record cannot tell the model's {'integrator' if integrates else 'slow part'} from a drift: with "
            f"{shape_arguments(with_trend)}, {drift_argument(records_of(with_trend).degree)}, "
            f"the RMS error is {rms(with_trend.residual):.3g}"
        )
    integrator = integrating(fit, _UNSETTLED)
    if integrator is not fit and not earns(fit, integrator):
        notes.append("the record does not determine the DC gain: an integrator, by fixed={'a0': 0}, fits as well")
    return notes


def fewer_terms_note(fit: Fit) -> str:
    """Return the note on a fit that has fewer terms than were asked for."""
    poles, zeros, _ = fit.shape
    return f"the data support only poles={poles} and zeros={zeros}, so the further terms are left out"


def _changes_gradually(data: Records) -> bool:
    """Tell whether most changes of an input go on for a further sample, as those of a sampled ramp or sine do."""
    steps = np.vstack([np.diff(record.input, axis=0) for record in data.records])
    going_on = np.count_nonzero(steps[1:] * steps[:-1], axis=0)
    return bool((2 * going_on > np.count_nonzero(steps, axis=0)).any())


def _with_other_hold(fit: Fit, family: Family) -> Fit | None:
    """Return the fit with the input linear in place of held, or the reverse, if the record leaves that in doubt."""
    data = records_of(fit)
    if not (data.exact and data.moves and (_belies_the_hold(data) or is_correlated(fit))):
        return None
    other: Method = "foh" if data.method == "zoh" else "zoh"
    problem = replace(fit.problem, data=replace(data, method=other))
    if is_correlated(fit) and fit.shape[0] == fit.shape[1] and (structures := family.member(*fit.shape)):
        # The wrong hold can pass for feedthrough, or hide that the model is improper.
        return best_variant(replace(problem, structures=structures), [fit.values], effort=GLANCE)
    return problem.refine(fit.point, _LOOSE, 25)


def _belies_the_hold(data: Records) -> bool:
    """Tell whether a gradual input is taken as held, or one that jumps as linear."""
    return (data.method == "zoh") == _changes_gradually(data)


def _held(fit: Fit) -> str:
    return f"an input that is {'linear' if records_of(fit).method == 'foh' else 'held'} between samples"


def _on_the_hold(fit: Fit, other: Fit, result: Identification) -> list[str]:
    """Say so if the other hold fits too, and moves a parameter by more than its error."""
    if earns(fit, other) or not _belies_the_hold(records_of(fit)):
        return []
    moved = named(other.problem.structures, other.values)
    shifts = {
        name: abs(moved[name] - result.parameters[name]) / max(3 * error, _MOVED * abs(result.parameters[name]))
        for name, error in result.standard_errors.items()
        if error < abs(result.parameters[name])
    }
    if not shifts or shifts[name := max(shifts, key=shifts.__getitem__)] < 1:
        return []
    method = records_of(other).method
    return [f"{_held(other)} fits the record too: with method={method!r}, {name} is {moved[name]:.6g}"]
