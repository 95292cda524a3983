"""Turn a fit to records into its result, with the notes that its reader needs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._guarantees.stability import judge
from .._statespace.factories import from_tf
from .._statespace.statespace import FractionalStateSpace
from .._support.arrays import Array
from .data import Records
from .identification import Identification
from .poles import has_growing_mode
from .problem import Fit, Problem
from .search import BRIEF, likely_level, search
from .structure import AT_LIMIT, Structure, Values
from .uncertainty import corners, errors_of, rms

_POOR_FIT = 50  # per cent
_CORRELATED = 0.5
_RINGING = 0.01  # a damping ratio
_AS_WELL = 1.1
_POINTS_TO, _DECISIVE = 0.75, 0.5  # shares of the error that an option leaves: worth a note, and beyond doubt


def records_of(fit: Fit) -> Records:
    """Return the data of a fit to records."""
    if not isinstance(data := fit.problem.data, Records):
        raise TypeError("the fit is not to records")
    return data


def prediction(problem: Problem, data: Records, values: list[Values]) -> tuple[Array, Array]:
    """Return the model's output on some records, with the offsets and trends that fit best; and those."""
    outputs = (problem if data is problem.data else replace(problem, data=data)).outputs(values)
    trend = data.trend(data.outputs - outputs)
    return outputs + trend, trend


def _spread(parts: list[Array]) -> float:
    return rms(np.concatenate([part - part.mean() for part in parts if part.size]))


def _percent(error: float, parts: list[Array]) -> float:
    """Return the fit as a share of the outputs' spread about each record's mean."""
    return 100 * (1 - error / spread) if (spread := _spread(parts)) else np.nan


def _held_back(fit: Fit, share: float) -> tuple[float | None, float | None]:
    """Fit again without each record's end, and return the error there, and the fit in per cent."""
    data = records_of(fit)
    masks = [np.arange(record.time.size) < max(3, round((1 - share) * record.time.size)) for record in data.records]
    excited = np.any(
        [record.input[mask][:-2].any(axis=0) for record, mask in zip(data.records, masks, strict=True)], axis=0
    )
    if (kept := np.concatenate(masks)).all() or not excited.all():
        return None, None
    early = replace(fit.problem, data=(cut := replace(data, kept=kept)))
    error = rms((data.outputs - prediction(early, cut, early.refine(fit.point, 1e-6).values)[0])[~kept])
    return error, _percent(error, [record.output[~mask] for record, mask in zip(data.records, masks, strict=True)])


def system_of(structures: tuple[Structure, ...], values: list[Values], dt: float | None = None) -> FractionalStateSpace:
    """Return the continuous model, or else that by differences. Its terms stand in the order of their names."""
    entries = [
        from_tf(*structure.terms(own, by_order=False), delay=own["delay"])
        for structure, own in zip(structures, values, strict=True)
    ]
    return from_tf(entries[0] if len(entries) == 1 else [entries], dt=dt, method="gl" if dt else None)


def named(structures: tuple[Structure, ...], values: list[Values]) -> Values:
    """Return the parameters of all inputs, with each input's index if there are several."""
    return {
        name + f"[{index}]" * (len(values) > 1): own[name]
        for index, (structure, own) in enumerate(zip(structures, values, strict=True))
        for name in structure.names
        if name in own
    }


def describe(fit: Fit, validation: float | Records, rival: Fit | None = None) -> Identification:
    """Return the result. Only a fit that has a `rival` is examined for what it lacks."""
    problem, data, structures = fit.problem, records_of(fit), fit.problem.structures
    outputs, trend = prediction(problem, data, fit.values)
    curves = [("fitted", *pair) for pair in zip(data.records, data.by_record(outputs), strict=True)]
    if isinstance(validation, Records):
        predicted = prediction(problem, validation, fit.values)[0]
        curves += [
            ("validation", *pair) for pair in zip(validation.records, validation.by_record(predicted), strict=True)
        ]
        error = rms(validation.outputs - predicted)
        checked: tuple[float | None, float | None] = error, _percent(error, validation.by_record(validation.outputs))
    else:
        checked = _held_back(fit, validation)
    (errors, multiple), continuous, residual = (
        errors_of(fit, data.basis),
        system_of(structures, fit.values),
        data.outputs - outputs,
    )
    sampled, ends = None, corners(fit, errors, multiple)
    with suppress(ValueError):
        sampled = continuous.sample(data.dt) if data.exact else None
    low = high = None
    with suppress(ValueError):
        low, high = [system_of(structures, side) for side in ends] if ends else (None, None)
    formulas = [structure.formula(own) for structure, own in zip(structures, fit.values, strict=True)]
    result = Identification(
        sys=sampled or system_of(structures, fit.values, data.dt),
        formula=formulas[0] if len(formulas) == 1 else f"[{', '.join(formulas)}]",
        parameters=named(structures, fit.values),
        standard_errors=named(structures, errors),
        offsets=tuple(float(part[0]) for part in data.by_record(trend)),
        rms=rms(residual),
        fit_percent=_percent(rms(residual), data.by_record(data.outputs)),
        validation_rms=checked[0],
        validation_percent=checked[1],
        integer=describe(rival, validation) if rival else None,
        resampled=data.resampled,
        notes=(),
        _curves=tuple(curves),
        continuous=continuous,
        low=low,
        high=high,
        drifts=tuple(
            float((part[-1] - part[0]) / np.ptp(own.time)) * (data.degree > 0)
            for part, own in zip(data.by_record(trend), data.records, strict=True)
        ),
    )
    notes = _notes(fit, result, residual, rival) + [
        "the model cannot be sampled exactly at dt, so sys is sampled by 'gl'"
    ] * (data.exact and not sampled)
    return replace(result, notes=tuple(notes))


def search_notes(fit: Fit, parameters: Values, errors: Values) -> list[str]:
    """Return the notes on the search itself."""
    (low, high), structures = fit.problem.limits, fit.problem.structures
    at_limit = fit.problem.split(np.minimum(fit.point - low, high - fit.point) < AT_LIMIT)
    stuck = named(
        structures,
        [
            {name: 1.0 for name, hit in zip(own.searched, hits, strict=True) if hit}
            for own, hits in zip(structures, at_limit, strict=True)
        ],
    )
    vague = [
        name
        for name, error in errors.items()
        if not error < abs(parameters[name]) and not (name[0] == "u" and error < np.inf)
    ]
    rings = not fit.problem.growth and any(
        has_growing_mode(*structure.numbers(own)[:2], 0.0, _RINGING)
        for structure, own in zip(structures, fit.values, strict=True)
    )
    findings = [
        (not fit.converged, "the search stopped at its limit on iterations"),
        (stuck, f"at the limit of the search: {', '.join(stuck)}"),
        (vague, f"the data hardly determine {', '.join(vague)}"),
        (rings, "the model is hardly damped; unless the plant rings, try more poles or a dead time"),
        (any(own.fixed["a0"] == 0 for own in structures), "the model integrates, so it has no DC gain"),
    ]
    return [text for applies, text in findings if applies]


def _notes(fit: Fit, result: Identification, residual: Array, rival: Fit | None) -> list[str]:
    data, poor = records_of(fit), result.fit_percent < _POOR_FIT
    judged = result.continuous if data.exact and result.continuous else result.sys
    correlated = not fit.is_exact and residual[1:] @ residual[:-1] > _CORRELATED * residual @ residual
    findings = [
        (
            result.resampled,
            f"the time stamps are not on an even grid, so the input was resampled to dt = {data.dt:.6g}",
        ),
        *((True, text) for text in search_notes(fit, result.parameters, result.standard_errors)),
        (judge(judged._equations)[0] == "unstable", "the fitted system is unstable"),
        (poor, "the model explains little of the output"),
        (correlated, "the residual is correlated; the errors allow for that, but not for a wrong structure"),
    ]
    notes = [text for applies, text in findings if applies]
    if rival is None:
        return notes
    suspicions = _suspicions(fit, min(fit.cost, rival.cost)) if correlated else []
    as_well = rival.is_exact or rival.cost < _AS_WELL**2 * fit.cost
    # A record that the model misses for another reason says nothing of the orders.
    if as_well and not poor and not any(cost < _DECISIVE**2 * min(fit.cost, rival.cost) for cost, _ in suspicions):
        notes.append("integer orders fit about as well")
        if any(name.startswith(("alpha", "beta")) for own in fit.problem.structures for name in own.searched):
            notes.append(f"not fractional: an ordinary model{_additions(fit, rival)} explains the record as well")
    return notes + [text for _, text in suspicions]


def _additions(fit: Fit, rival: Fit) -> str:
    """Say what the ordinary model has that the fractional one has not."""
    pairs = list(zip(fit.problem.structures, rival.problem.structures, strict=True))
    counts = {"lag": sum(b.poles - a.poles for a, b in pairs), "zero": sum(b.zeros - a.zeros for a, b in pairs)}
    parts = [
        f"one more {name}" if count == 1 else f"{count} more {name}s" for name, count in counts.items() if count > 0
    ]
    parts += ["a delay"] * any("delay" in b.searched and "delay" not in a.searched for a, b in pairs)
    return f" with {' and '.join(parts)}" * bool(parts)


def _suspicions(fit: Fit, cost: float) -> list[tuple[float, str]]:
    """Try the options that were left out. Return the cost and the note of those that beat `cost`, and each other."""
    problem, data, found = fit.problem, records_of(fit), []

    def error(trial: Fit) -> str:
        return f"the RMS error is {np.sqrt(trial.cost / problem.target.size):.3g}"

    if not any(own.level for own in problem.structures) and data.moves:
        rested = replace(problem, structures=tuple(replace(own, level=True) for own in problem.structures))
        start = [own | {"u0": likely_level(rested, index, own)} for index, own in enumerate(fit.values)]
        trial = search(rested, [start], effort=BRIEF)
        levels = ", ".join(f"{own['u0']:.3g}" for own in trial.values)
        text = f"an operating point: with operating_point=True it is {levels}, and {error(trial)}"
        # A level that is further from the input than that is wide only imitates a drift.
        inputs = np.vstack([record.input for record in data.records])
        if (np.abs(inputs - [own["u0"] for own in trial.values]).min(axis=0) <= np.ptp(inputs, axis=0)).all():
            found.append((trial.cost, text))
    for degree in range(max(data.degree + 1, 1), 3):
        trial = search(replace(problem, data=replace(data, degree=degree)), [fit.values], effort=BRIEF)
        if trial.cost < _POINTS_TO**2 * cost:
            found.append((trial.cost, f"a drift: with drift={degree if degree > 1 else True}, {error(trial)}"))
            break
    least = min([cost, *(own for own, _ in found)]) / _DECISIVE**2
    return [(own, f"the residual points to {text}") for own, text in found if own < min(_POINTS_TO**2 * cost, least)]
