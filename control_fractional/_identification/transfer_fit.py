"""Fit a fractional transfer function to input and output records."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.arrays import Array
from .._support.progress import keep_quiet, long_job, report
from .advice import advice, on_drift_in_place_of_orders
from .data import Records
from .evidence import most_economical
from .identification import Identification
from .problem import EXACT_FIT, Fit, Problem, records_of
from .records import natural_step, read_records
from .report import describe, padded, prediction
from .rivals import best_variant, fair_rival, in_order, integrating, with_integer_orders
from .search import MODERATE, Reporter, search
from .selection import Builder, Candidate, Choice, choose, interleaved
from .stamps import MOST_GROWTH
from .structure import Family, Structure
from .unseen import MOST_DEGREE, without_unseen_terms

# One signal, or a list with one for each record.
Signals: TypeAlias = ArrayLike | Sequence[ArrayLike]
Progress: TypeAlias = bool | Callable[[float], object] | None

_FINER, _FINEST = 4, 16
_HARMLESS = 0.02  # an error of the simulation below this share of the residual moves no parameter visibly


@long_job
def identify(
    T: Signals,
    U: Signals,
    Y: Signals,
    poles: int | Literal["auto"] = 1,
    zeros: int = 0,
    *,
    delay: bool | float = False,
    offset: bool = True,
    drift: bool | int | None = None,
    operating_point: bool = False,
    step_time: ArrayLike | None = None,
    stable: bool | None = None,
    fixed: dict[str, float] | None = None,
    bounds: dict[str, tuple[float | None, float | None]] | None = None,
    validation: float | tuple[Signals, Signals, Signals] | None = 0.25,
    dt: float | None = None,
    method: Literal["zoh", "foh", "gl"] = "zoh",
    progress: Progress = None,
) -> Identification:
    """Fit the coefficients and orders of a transfer function by output error. ::

               b_z s^beta_z + … + b1 s^beta1 + b0
        G(s) = ------------------------------------ exp(−delay s),    a0 = 1
               a_p s^alpha_p + … + a1 s^alpha1 + a0

    The continuous plant is simulated exactly at the record's own times. It must be
    at rest before each record. No starting guess is needed, and the search has no
    randomness. Terms that act only below the record's lowest frequency are left
    out, with a note, if a simpler model or a trend in the output does as well. One
    slow pole or integrator gives way to a trend only if that does clearly better.

    Parameters
    ----------
    T, U, Y : array_like, or lists of them
        Times, input and output; lists give several records. The times may be
        uneven, and of rows at one time the last is kept. A scalar U is a step. With U as (inputs,
        time), each input has its own G, and the parameters' names end in its index, as in 'b0[1]'.
    poles : int or 'auto'
        p. With 'auto', it is chosen on held-out data, and so are z and the dead time unless they are given.
    zeros : int
        z. If it equals p, a model with feedthrough (beta_z = alpha_p) is tried too,
        and so is an improper one (beta_z > alpha_p). It may exceed p.
    delay : bool or float
        True to fit a dead time, or its known value.
    offset : bool
        Whether each record's output has an unknown constant added.
    drift : bool or int, optional
        True if it also has an unknown slope, or the degree, up to 8, of an unknown trend. Unless
        this is False, a trend is added or its degree raised where the record calls for that.
    operating_point : bool
        Whether the plant has rested at an unknown input u0, and not at zero.
    step_time : float or list of float, optional
        When the first value of U was applied, if that was before the first time.
    stable : bool, optional
        Whether the model must be stable, or integrate. It must, unless `fixed` or `bounds` ask for instability.
    fixed, bounds : dict, optional
        Values, and (lower, upper) limits, by parameter name. Unless bounded,
        the a's are positive. ``fixed={'a0': 0}`` makes the model integrate.
    validation : float, (T, U, Y) or None
        Other records to predict, with only their offset and trend adjusted. Or a share:
        the model is fitted again without that much of each record's end, and
        predicts it. The result itself always uses all of `Y`.
    dt : float, optional
        The sampling time of the result's `sys`. By default, that of the fastest rate in `T`.
    method : {'zoh', 'foh', 'gl'}
        With 'zoh' each input sample is held until the next, and with 'foh' the input is linear between samples.
        'gl' fits the model as that method samples it, which biases a real plant's parameters to first order in dt.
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
    >>> Y = cf.from_tf("1/(0.78288s^1.477 + 1)").sample(0.02).forced_response(T, U).outputs
    >>> result = cf.identify(T, U, Y + 0.01 * rng.normal(size=1000))
    >>> round(result.parameters["alpha1"], 2)
    1.48
    """
    records = read_records(T, U, Y, step_time)
    if method not in ("zoh", "foh", "gl"):
        raise ValueError(f"method must be 'zoh', 'foh' or 'gl', got {checks.describe(method)}")
    degree = _read_drift(drift)
    step = natural_step(records) if dt is None else checks.number("dt", dt, above=0)
    data = Records(records, step, method, growing=False, offset=bool(offset), degree=degree)
    family = Family(delay, fixed, bounds, data.excess, records[0].input.shape[1], bool(operating_point))
    automatic = isinstance(poles, str) and poles == "auto"
    structures = family.read(3, 3) if automatic else family.read(poles, zeros)
    if any(own.may_grow for own in structures) if stable is None else not stable:
        problem = Problem(structures, replace(data, growing=True), MOST_GROWTH / data.span if data.exact else np.inf)
    else:
        problem = Problem(structures, data, 0.0)
    _check_informative(data, 3 * family.inputs if automatic else problem.unknowns, family.level)
    held_out, tell = _read_validation(validation, cast(Records, problem.data)), _reporter(progress)
    may_drift = drift is None or degree > 0
    if automatic:
        found = _fit_any_shape(problem, family, checks.integer("zeros", zeros, 0), held_out, may_drift, tell)
    else:
        found = _fit_one_shape(problem, family, may_drift, tell)
    best, rival = _finished(found.best), _finished(found.rival)
    result = replace(describe(best, _with_same_trend(held_out, best.problem), rival), table=found.table)
    notes = advice(best, rival, found.asked, found.with_trend, result, family)
    if may_drift:
        notes += on_drift_in_place_of_orders(best)
    parameters = result.parameters if automatic else padded(result.parameters, structures)
    tell(1.0)
    return replace(result, parameters=parameters, notes=(*result.notes, *notes))


class _Found(NamedTuple):
    """The best fit, its ordinary rival, and the fit before unseen terms were taken out or a trend was added.

    `with_trend` explains the record about as well as the best fit, by a drift.
    """

    best: Fit
    rival: Fit
    asked: Fit
    with_trend: Fit | None
    table: tuple[Candidate, ...] = ()


def _part(tell: Reporter, start: float, end: float) -> Reporter:
    return lambda share: tell(start + (end - start) * share)


def _read_drift(drift: object) -> int:
    """Return the degree of the trend that is asked for."""
    if drift is None or isinstance(drift, bool | np.bool_):
        return 1 if drift else 0
    return checks.integer("drift", drift, 0, MOST_DEGREE)


def _with_same_trend(held_out: float | Records, problem: Problem) -> float | Records:
    """Return validation records with a trend of the degree that the fitted records have."""
    if isinstance(held_out, Records):
        return replace(held_out, degree=cast(Records, problem.data).degree)
    return held_out


def _like(fit: Fit, family: Family) -> Problem:
    """Return the problem of a fit's shape on its data, with feedthrough and integration left open again."""
    return replace(fit.problem, structures=family.member(*fit.shape) or fit.problem.structures)


def _fit_one_shape(problem: Problem, family: Family, may_drift: bool, tell: Reporter) -> _Found:
    ordinary = search(with_integer_orders(problem), [], _part(tell, 0, 0.15))
    found = best_variant(problem, [ordinary.values], _part(tell, 0.15, 0.75))
    found.require_stable()
    asked = integrating(in_order(found))
    best, with_trend = without_unseen_terms(asked, family, may_drift)
    if best is not asked:
        ordinary = search(with_integer_orders(_like(best, family)))
    return _Found(best, fair_rival(ordinary, _unknowns(best)), asked, with_trend)


def _unknowns(fit: Fit) -> int:
    """Return the number of a fit's parameters, as it was before it was found to integrate."""
    found = [own for own in fit.problem.structures if own.fixed["a0"] == 0 and "a0" not in own.chosen]
    return fit.problem.unknowns + len(found)


def _fit_any_shape(
    problem: Problem, family: Family, zeros: int, held_out: float | Records, may_drift: bool, tell: Reporter
) -> _Found:
    """Choose the shape. If the record then turns out to drift, choose again with the trend."""
    build = _builder(problem, family, zeros)

    def chosen(problem: Problem, report: Reporter) -> tuple[Choice, Fit]:
        choice = _choose(problem, build, _with_same_trend(held_out, problem), report)
        shaped = _like(choice.fractional, family)
        found = best_variant(replace(shaped, data=problem.data), [choice.fractional.values], effort=MODERATE)
        found.require_stable()
        return choice, integrating(in_order(found.problem.refine(found.point)))

    choice, asked = chosen(problem, _part(tell, 0, 0.6))
    best, with_trend = without_unseen_terms(asked, family, may_drift)
    if best.problem.data is not problem.data:
        choice, again = chosen(replace(problem, data=best.problem.data), _part(tell, 0.6, 0.9))
        best = most_economical([best, without_unseen_terms(again, family, may_drift=False).taken])
    hints = [choice.ordinary.values] if choice.ordinary.shape == best.shape else []
    ordinary = search(with_integer_orders(_like(best, family)), hints, effort=MODERATE)
    winner = replace(choice.ordinary.problem, data=best.problem.data).refine(choice.ordinary.point)
    rival = min(fair_rival(ordinary, _unknowns(best)), winner, key=lambda fit: fit.schwarz)
    table = choice.table
    if any(row[:3] == best.shape for row in table):
        table = tuple(row._replace(chosen=row[:3] == best.shape) for row in table)
    return _Found(best, rival, asked, with_trend, table)


def _builder(problem: Problem, family: Family, zeros: int) -> Builder:
    """Return what gives the structures for a shape, unless the user's arguments or the record's length rule it out."""
    richest = problem.structures[0]

    def build(poles: int, count: int, late: bool) -> tuple[Structure, ...] | None:
        if zeros not in (0, count) or not (richest.delay_is_open or late == ("delay" in richest.searched)):
            return None
        found = family.member(poles, count, late)
        return found if found and problem.data.outputs.size >= 4 * sum(len(own.free) + 1 for own in found) else None

    return build


def _choose(problem: Problem, build: Builder, held_out: float | Records, tell: Reporter) -> Choice:
    """Choose a structure on the user's validation records, or else on blocks that are held out."""
    data = cast(Records, problem.data)
    if isinstance(held_out, Records):
        judged, scored = held_out, np.ones(held_out.outputs.size, dtype=bool)
    elif held_out:
        scored = ~interleaved([record.time.size for record in data.records], held_out)
        problem = replace(problem, data=(judged := replace(data, kept=~scored)))
    else:
        raise ValueError("poles='auto' needs held-out data, so validation cannot be None or 0")

    def residuals(fit: Fit) -> tuple[Array, Array]:
        errors = judged.outputs - prediction(fit.problem, judged, fit.values)[0]
        return errors, errors[scored]

    return choose(problem, build, residuals, EXACT_FIT * float(np.std(judged.outputs)), tell)


def _finished(fit: Fit) -> Fit:
    """Put a fit into its plainest form, on a grid so fine that the simulation's own error does not matter."""
    fit = integrating(in_order(fit))
    while (data := records_of(fit)).exact and data.fineness < _FINEST:
        finer = replace(fit.problem, data=replace(data, fineness=_FINER * data.fineness))
        change = finer.target - finer.project(fit.point).residual - data.cleaned(fit.problem.outputs(fit.values))
        if change @ change <= _HARMLESS**2 * fit.cost + (EXACT_FIT / 3) ** 2 * finer.target @ finer.target:
            break
        fit = finer.refine(fit.point)
    return fit


def _check_informative(data: Records, unknowns: int, level: bool) -> None:
    count, unknowns = data.outputs.size, unknowns + data.nuisances
    if count < 3 * unknowns:
        raise ValueError(
            f"Y has too few samples: {count} for {unknowns} parameters; at least {3 * unknowns} are needed"
        )
    if not (excited := np.any([record.input[:-2].any(axis=0) for record in data.records], axis=0)).all():
        name = "U" + f"[{np.argmin(excited)}]" * (excited.size > 1)
        raise ValueError(f"{name} excites nothing: it is zero throughout, or until the last two samples")
    if not any(np.ptp(record.output) for record in data.records):
        raise ValueError("Y is constant, so U excites nothing that can be fitted")
    if level and not data.moves:
        raise ValueError(
            "operating_point needs an input that changes: under a constant U it cannot be told from the gain"
        )


def _read_validation(validation: object, data: Records) -> float | Records:
    if isinstance(validation, tuple | list) and len(validation) == 3:
        T, U, Y = validation
        records = read_records(T, U, Y, prefix="validation ")
        if (count := records[0].input.shape[1]) != data.records[0].input.shape[1]:
            raise ValueError(f"validation U has {count} input(s), but U has {data.records[0].input.shape[1]}")
        step = natural_step(records) if data.exact else data.dt
        return Records(records, step, data.method, data.growing, data.offset, data.degree, fineness=_FINER)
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
