"""Turn a fit to records into its result, with the notes that its reader needs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._guarantees.stability import judge
from .._statespace.factories import from_tf
from .._statespace.statespace import FractionalStateSpace
from .._support.arrays import Array
from .band import supported_band
from .data import Records
from .identification import Identification
from .poles import has_growing_mode
from .problem import Fit, Problem, records_of
from .records import natural_step
from .structure import AT_LIMIT, Structure, Values
from .uncertainty import corners, errors_of, rms

POOR_FIT = 50  # per cent
_CORRELATED = 0.5
_RINGING = 0.01  # a damping ratio
_COARSE_CLOCK = 0.2  # a logger that only stutters repeats far fewer than this share of its stamps


def prediction(problem: Problem, data: Records, values: list[Values]) -> tuple[Array, Array]:
    """Return the model's output on some records, with the offsets and trends that fit best; and those."""
    outputs = (problem if data is problem.data else replace(problem, data=data)).outputs(values)
    trend = data.trend(data.outputs - outputs)
    return outputs + trend, trend


def spread_about_means(parts: list[Array]) -> float:
    """Return the root mean square of signals, each less its mean."""
    return rms(np.concatenate([part - part.mean() for part in parts if part.size]))


def _percent(error: float, parts: list[Array]) -> float:
    """Return the fit as a share of the outputs' spread about each record's mean."""
    return 100 * (1 - error / spread) if (spread := spread_about_means(parts)) else np.nan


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
    # A curved trend cannot be extrapolated, so it is fitted to the whole record, and only the model is put to the test.
    predicted = prediction(early, data if data.degree > 1 else cut, early.refine(fit.point, 1e-6).values)[0]
    error = rms((data.outputs - predicted)[~kept])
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


def padded(parameters: Values, asked: tuple[Structure, ...]) -> Values:
    """Return the parameters with zeros for the terms that were asked for but left out."""
    return named(asked, [dict.fromkeys(structure.names, 0.0) for structure in asked]) | parameters


def describe(fit: Fit, validation: float | Records, rival: Fit | None = None) -> Identification:
    """Return the result, with that of the ordinary `rival` inside it."""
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
        band=supported_band(fit, residual),
        drifts=tuple(
            float((part[-1] - part[0]) / np.ptp(own.time)) * (data.degree > 0)
            for part, own in zip(data.by_record(trend), data.records, strict=True)
        ),
    )
    return replace(result, notes=tuple(_notes(fit, result, sampled is not None)))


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
        (fit.is_improper, "the model is improper: its gain grows without bound with the frequency"),
    ]
    return [text for applies, text in findings if applies]


def _notes(fit: Fit, result: Identification, sampled: bool) -> list[str]:
    """Return the notes on one fit by itself."""
    data = records_of(fit)
    judged = result.continuous if data.exact and result.continuous else result.sys
    repeats = sum(record.repeats for record in data.records)
    findings = [
        (repeats, f"{repeats} time stamp(s) repeat; of the rows at one time, the last is kept"),
        (
            repeats > _COARSE_CLOCK * data.outputs.size,
            "so many repeats suggest a clock that is coarser than the sampling; if so, pass the true times",
        ),
        (
            result.resampled,
            f"the time stamps are not on an even grid, so the input was resampled to dt = {data.dt:.6g}",
        ),
        *((True, text) for text in search_notes(fit, result.parameters, result.standard_errors)),
        (judge(judged._equations)[0] == "unstable", "the fitted system is unstable"),
        (result.fit_percent < POOR_FIT, "the model explains little of the output"),
        (result.band is None, "at no frequency does the model meet the response to every input, so it has no band"),
        (is_correlated(fit), "the residual is correlated; the errors allow for that, but not for a wrong structure"),
        (data.exact and not sampled, "the model cannot be sampled exactly at dt, so sys is sampled by 'gl'"),
    ]
    return [text for applies, text in findings if applies] + _on_fast_dynamics(fit)


def _on_fast_dynamics(fit: Fit) -> list[str]:
    """Say so if the fitted highest term of a denominator takes over only above the Nyquist frequency."""
    if fit.is_exact:
        return []
    nyquist, names = np.pi / natural_step(records_of(fit).records), []
    for index, (structure, values) in enumerate(zip(fit.problem.structures, fit.values, strict=True)):
        coefficients, orders, _ = structure.numbers(values)
        sizes, top = np.abs(coefficients) * nyquist ** np.array(orders), int(np.argmax(orders))
        if sizes[top] < sizes.max():
            suffix = f"[{index}]" if len(fit.values) > 1 else ""
            names += [name + suffix for name in (f"a{top}", f"alpha{top}") if name in structure.searched]
    if not names:
        return []
    return [
        f"the model's fastest dynamics lie above the Nyquist frequency of {nyquist:.3g} rad per time unit, so the "
        f"record cannot determine them; sample faster before you trust {', '.join(names)}, however small the errors"
    ]


def is_correlated(fit: Fit) -> bool:
    """Tell whether neighbouring errors go together."""
    return not fit.is_exact and bool(fit.residual[1:] @ fit.residual[:-1] > _CORRELATED * fit.cost)
