"""Fit a fractional transfer function to input and output records."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._guarantees.stability import judge
from .._sampling.ratios import sampled_ratio
from .._statespace.statespace import FractionalStateSpace
from .._statespace.transfer_functions import read_transfer_function
from .._support import checks
from .._support.arrays import Array
from .._support.progress import keep_quiet, long_job, report
from .identification import Identification, formula, percent, terms_of
from .output_error import Fit, Problem, search, standard_errors
from .records import Record, Sampled, natural_step, read_records
from .structure import AT_LIMIT, Structure, Values, read_structure

# One signal, or a list with one for each record.
Records: TypeAlias = ArrayLike | Sequence[ArrayLike]
Progress: TypeAlias = bool | Callable[[float], object] | None
_POOR_FIT, _EXACT_FIT = 50, 99.9999  # per cent; beyond the second, the residual is rounding


@long_job
def identify(
    T: Records,
    U: Records,
    Y: Records,
    poles: int = 1,
    zeros: int = 0,
    *,
    delay: bool | float = False,
    offset: bool = True,
    fixed: dict[str, float] | None = None,
    bounds: dict[str, tuple[float | None, float | None]] | None = None,
    validation: float | tuple[Records, Records, Records] | None = 0.25,
    dt: float | None = None,
    progress: Progress = None,
) -> Identification:
    """Fit the coefficients and orders of a transfer function by output error. ::

               b_z s^beta_z + … + b1 s^beta1 + b0
        G(s) = ------------------------------------ exp(−delay s),    a0 = 1
               a_p s^alpha_p + … + a1 s^alpha1 + a0

    No starting guess is needed, and the search has no randomness. The plant
    must be at rest, with zero input, before each record; subtract an operating
    point from U. Each input sample is held until the next.

    Parameters
    ----------
    T, U, Y : array_like, or lists of them
        Times, input and output; lists give several records. The times may
        jitter or change rate. A scalar U is a step at the first time.
    poles, zeros : int
        p and z. If they are equal, a model with feedthrough (beta_z = alpha_p) is tried too.
    delay : bool or float
        True to fit a dead time, or its known value.
    offset : bool
        Whether each record's output has an unknown constant added.
    fixed, bounds : dict, optional
        Values, and (lower, upper) limits, by parameter name. Unless bounded,
        the a's are positive. ``fixed={'a0': 0}`` makes the model integrate.
    validation : float, (T, U, Y) or None
        Other records to predict, with only their offset adjusted. Or a share:
        the model is fitted again without that much of each record's end, and
        predicts it. The result itself always uses all of `Y`.
    dt : float, optional
        The model's sampling time. By default, that of the fastest rate in `T`.
    progress : bool or callable, optional
        Whether to show progress on standard error, or a function to call with
        the share done. By default it is shown once a fit has taken a few seconds.

    Returns
    -------
    Identification

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> T, U = np.arange(1000) * 0.02, np.repeat(rng.choice([-1, 1], 10), 100)
    >>> Y = cf.from_tf("1/(0.78288s^1.477 + 1)", dt=0.02, method="gl").forced_response(T, U).outputs
    >>> result = cf.identify(T, U, Y + 0.01 * rng.normal(size=1000))
    >>> round(result.parameters["alpha1"], 2)
    1.48
    """
    structure, records = read_structure(poles, zeros, delay, fixed, bounds), read_records(T, U, Y)
    _check_informative(structure, records, bool(offset))
    step = natural_step(records) if dt is None else checks.number("dt", dt, above=0)
    sampled, held_out = [Sampled.of(record, step) for record in records], _read_validation(validation, step)
    structures, tell = [structure.with_integer_orders(), *structure.variants()], _reporter(progress)
    fits: list[Fit] = []
    for index, variant in enumerate(structures):

        def of_all(share: float, index: int = index) -> None:
            tell((index + share) / len(structures))

        fits.append(search(Problem(variant, sampled, step, bool(offset)), [fit.values for fit in fits], of_all))
    count = sum(record.time.size for record in records)
    # Schwarz's criterion: a model without feedthrough has one more order, and must earn it.
    best = min(fits[1:], key=lambda fit: fit.cost * count ** (fit.point.size / count))
    result = _describe(_in_order(best), held_out, _describe(fits[0], held_out, None))
    tell(1.0)
    return result


def _check_informative(structure: Structure, records: list[Record], offset: bool) -> None:
    count, unknowns = sum(record.time.size for record in records), len(structure.free) + offset * len(records)
    if count < 3 * unknowns:
        raise ValueError(
            f"Y has too few samples: {count} for {unknowns} parameters; at least {3 * unknowns} are needed"
        )
    if not any(record.input[:-2].any() for record in records):
        raise ValueError("U excites nothing: it is zero throughout, or until the last two samples")
    if not any(np.ptp(record.output) for record in records):
        raise ValueError("Y is constant, so U excites nothing that can be fitted")


def _read_validation(validation: object, dt: float) -> float | list[Sampled]:
    if isinstance(validation, tuple | list) and len(validation) == 3:
        T, U, Y = validation
        return [Sampled.of(record, dt) for record in read_records(T, U, Y, "validation ")]
    share = 0.0 if validation is None else validation
    if not isinstance(share, int | float) or not 0 <= share <= 0.5:
        raise ValueError(f"validation must be (T, U, Y), a share up to 0.5, or None, got {checks.describe(validation)}")
    return float(share)


def _reporter(progress: Progress) -> Callable[[float], object]:
    def show(share: float) -> None:
        if progress:
            print(f"\ridentify: {share:4.0%}", end="\n" * (share == 1), file=sys.stderr, flush=True)
        elif progress is None:
            report("searching", share)

    if progress is not None:
        keep_quiet()
    return progress if callable(progress) else show


def _in_order(fit: Fit) -> Fit:
    """Number the terms by rising order, unless the user's names pin them."""
    structure, values = fit.problem.structure, dict(fit.values)
    if (structure.fixed.keys() | structure.bounds.keys()) - {"a0", "b0", "delay"}:
        return fit
    for terms, names in zip(terms_of(structure, values), (("b", "beta"), ("a", "alpha")), strict=True):
        for i, term in enumerate(terms[-2::-1], start=1):
            values |= {f"{name}{i}": value for name, value in zip(names, term, strict=True)}
    return replace(fit, values=values, point=fit.problem.coordinates.point(values))


def _predictions(problem: Problem, values: Values) -> tuple[list[Array], list[float]]:
    """Return the model's output for each record, with the offset that fits it best, and those offsets."""
    outputs = problem.outputs(values)
    pairs = zip(problem.records, outputs, strict=True)
    offsets = [float((part.record.output - output).mean()) if problem.offset else 0.0 for part, output in pairs]
    return [output + offset for output, offset in zip(outputs, offsets, strict=True)], offsets


def _rms(errors: list[Array]) -> float:
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def _held_back_error(fit: Fit, share: float) -> float | None:
    """Fit again without each record's end, and return the error there."""
    problem = fit.problem
    counts = [max(3, round((1 - share) * part.record.time.size)) for part in problem.records]
    heads = [part.record.head(count) for part, count in zip(problem.records, counts, strict=True)]
    if not any(head.input[:-2].any() for head in heads) or sum(counts) == sum(
        part.record.time.size for part in problem.records
    ):
        return None
    early = replace(problem, records=[Sampled.of(head, problem.dt) for head in heads])
    values = early.refine(early.coordinates.point(fit.values)).values
    parts = zip(problem.records, problem.outputs(values), _predictions(early, values)[1], counts, strict=True)
    return _rms([(part.record.output - output - offset)[count:] for part, output, offset, count in parts])


def _describe(fit: Fit, validation: float | list[Sampled], integer: Identification | None) -> Identification:
    problem, values = fit.problem, fit.values
    structure, records = problem.structure, [part.record for part in problem.records]
    outputs, offsets = _predictions(problem, values)
    curves = [("fitted", record, output) for record, output in zip(records, outputs, strict=True)]
    errors = [record.output - output for _, record, output in curves]
    if isinstance(validation, list):
        others = [part.record for part in validation]
        predicted = list(zip(others, _predictions(replace(problem, records=validation), values)[0], strict=True))
        curves += [("validation", record, output) for record, output in predicted]
        checked: float | None = _rms([record.output - output for record, output in predicted])
    else:
        others, checked = records, _held_back_error(fit, validation)
    above, below = terms_of(structure, values)
    ratio, spread = read_transfer_function(above, below, values["delay"]), standard_errors(fit)
    system = FractionalStateSpace._of(sampled_ratio(ratio, problem.dt, held=True), problem.dt, {}, str(ratio))
    result = Identification(
        sys=system,
        formula=formula(structure, values),
        parameters={name: values[name] for name in structure.names},
        standard_errors={name: spread[name] for name in structure.names if name in spread},
        offsets=tuple(offsets),
        rms=_rms(errors),
        fit_percent=percent(_rms(errors), records),
        validation_rms=checked,
        validation_percent=None if checked is None else percent(checked, others),
        integer=integer,
        resampled=any(part.places is not None for part in problem.records),
        notes=(),
        _curves=tuple(curves),
    )
    return replace(result, notes=tuple(_notes(fit, result, np.concatenate(errors))))


def _notes(fit: Fit, result: Identification, errors: Array) -> list[str]:
    low, high = fit.problem.coordinates.limits
    at_limit = np.minimum(fit.point - low, high - fit.point) < AT_LIMIT
    stuck = [name for name, hit in zip(fit.problem.structure.searched, at_limit, strict=True) if hit]
    vague = [name for name, error in result.standard_errors.items() if not error < abs(result.parameters[name])]
    rival = result.integer
    findings = [
        (
            result.resampled,
            f"the time stamps are not on an even grid, so the input was resampled to dt = {fit.problem.dt:.6g}",
        ),
        (not fit.converged, "the search stopped at its limit on iterations"),
        (stuck, f"at the limit of the search: {', '.join(stuck)}"),
        (vague, f"the data hardly determine {', '.join(vague)}"),
        (judge(result.sys._equations)[0] == "unstable", "the fitted system is unstable"),
        (result.fit_percent < _POOR_FIT, "the model explains little of the output"),
        (
            result.fit_percent < _EXACT_FIT and errors[1:] @ errors[:-1] > 0.5 * errors @ errors,
            "the residual is correlated, so the standard errors are too small",
        ),
        (rival is not None and rival.rms < 1.1 * result.rms, "integer orders fit about as well"),
    ]
    return [text for applies, text in findings if applies]
