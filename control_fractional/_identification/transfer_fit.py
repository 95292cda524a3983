"""Fit a fractional transfer function to input and output records."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.arrays import Array
from .._support.named_values import UnknownName
from .._support.progress import keep_quiet, long_job, report
from .data import Records
from .identification import Identification
from .problem import EXACT_FIT, Fit, Problem
from .records import natural_step, read_records
from .report import describe, prediction, records_of
from .rivals import best_variant, fair_rival, in_order, integrating, with_integer_orders
from .search import Reporter, search
from .selection import Builder, Choice, choose, interleaved
from .stamps import MOST_GROWTH
from .structure import Structure, read_structures

# One signal, or a list with one for each record.
Signals: TypeAlias = ArrayLike | Sequence[ArrayLike]
Progress: TypeAlias = bool | Callable[[float], object] | None

_MOST_DEGREE = 3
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
    drift: bool | int = False,
    operating_point: bool = False,
    step_time: ArrayLike | None = None,
    stable: bool | None = None,
    fixed: dict[str, float] | None = None,
    bounds: dict[str, tuple[float | None, float | None]] | None = None,
    validation: float | tuple[Signals, Signals, Signals] | None = 0.25,
    dt: float | None = None,
    method: Literal["zoh", "gl"] = "zoh",
    progress: Progress = None,
) -> Identification:
    """Fit the coefficients and orders of a transfer function by output error. ::

               b_z s^beta_z + … + b1 s^beta1 + b0
        G(s) = ------------------------------------ exp(−delay s),    a0 = 1
               a_p s^alpha_p + … + a1 s^alpha1 + a0

    The continuous plant is simulated exactly at the record's own times, with each
    input sample held until the next. It must be at rest before each record. No
    starting guess is needed, and the search has no randomness.

    Parameters
    ----------
    T, U, Y : array_like, or lists of them
        Times, input and output; lists give several records. The times may be
        uneven. A scalar U is a step. With U as (inputs, time), each input has
        its own G, and the parameters' names end in its index, as in 'b0[1]'.
    poles : int or 'auto'
        p. With 'auto', it is chosen on held-out data, and so are z and the dead time unless they are given.
    zeros : int
        z. If it equals p, a model with feedthrough (beta_z = alpha_p) is tried too.
    delay : bool or float
        True to fit a dead time, or its known value.
    offset : bool
        Whether each record's output has an unknown constant added.
    drift : bool or int
        Whether it also has an unknown slope; or the degree, up to 3, of an unknown trend.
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
        Other records to predict, with only their offset adjusted. Or a share:
        the model is fitted again without that much of each record's end, and
        predicts it. The result itself always uses all of `Y`.
    dt : float, optional
        The sampling time of the result's `sys`. By default, that of the fastest rate in `T`.
    method : {'zoh', 'gl'}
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
    records, level = read_records(T, U, Y, step_time), bool(operating_point)
    if method not in ("zoh", "gl"):
        raise ValueError(f"method must be 'zoh' or 'gl', got {checks.describe(method)}")
    degree = int(drift) if isinstance(drift, bool | np.bool_) else checks.integer("drift", drift, 0, _MOST_DEGREE)
    inputs, automatic = records[0].input.shape[1], isinstance(poles, str) and poles == "auto"
    structures = read_structures((3, 3) if automatic else (poles, zeros), delay, fixed, bounds, inputs, level)
    growing = any(own.may_grow for own in structures) if stable is None else not stable
    step = natural_step(records) if dt is None else checks.number("dt", dt, above=0)
    data = Records(records, step, method == "zoh", growing, degree or -(not offset))
    problem = Problem(structures, data, (MOST_GROWTH / data.span if data.exact else np.inf) if growing else 0.0)
    _check_informative(data, 3 * inputs if automatic else problem.unknowns, level)
    held_out, tell = _read_validation(validation, data), _reporter(progress)
    choice = None
    if automatic:
        build = _builder(data, zeros, delay, fixed, bounds, level)
        choice = _choose(problem, build, held_out, _part(tell, 0, 0.8))
        shape = next(row for row in choice.table if row.chosen)
        problem = replace(problem, structures=build(*shape[:3]) or ())
    best, rival = _fit(problem, choice, _part(tell, 0.8 * automatic, 1))
    result = describe(_finished(best), held_out, _finished(rival))
    tell(1.0)
    return replace(result, table=choice.table) if choice else result


def _part(tell: Reporter, start: float, end: float) -> Reporter:
    return lambda share: tell(start + (end - start) * share)


def _fit(problem: Problem, choice: Choice | None, tell: Reporter) -> tuple[Fit, Fit]:
    """Return the best fit and its ordinary rival, which may also be the one that won on held-out data."""
    hints = [choice.fractional.values] if choice else []
    ordinary = search(with_integer_orders(problem), hints, _part(tell, 0, 0.15))
    best = best_variant(problem, [ordinary.values, *hints], _part(tell, 0.15, 0.75))
    best.require_stable()
    rivals = [fair_rival(ordinary, best.problem.unknowns)]
    if choice:
        rivals.append(replace(choice.ordinary.problem, data=problem.data).refine(choice.ordinary.point))
    return best, min(rivals, key=lambda fit: fit.schwarz)


def _builder(data: Records, zeros: object, delay: object, fixed: object, bounds: object, level: bool) -> Builder:
    """Return what gives the structures for a shape, unless the user's arguments or the record's length rule it out."""
    inputs, wanted = data.records[0].input.shape[1], checks.integer("zeros", zeros, 0)
    richest = read_structures((3, 3), delay, fixed, bounds, inputs, level)[0]
    given = delay is not False or "delay" in richest.chosen

    def build(poles: int, count: int, late: bool) -> tuple[Structure, ...] | None:
        if count != (wanted or count) or (given and late != ("delay" in richest.searched)):
            return None
        try:
            found = read_structures((poles, count), delay if given else late, fixed, bounds, inputs, level)
        except UnknownName:
            return None
        return found if data.outputs.size >= 4 * sum(len(own.free) + 1 for own in found) else None

    return build


def _choose(problem: Problem, build: Builder, held_out: float | Records, tell: Reporter) -> Choice:
    """Choose a structure on the user's validation records, or else on blocks that are held out."""
    data = problem.data
    if isinstance(held_out, Records):
        judged, scored = held_out, np.ones(held_out.outputs.size, dtype=bool)
    elif isinstance(data, Records) and held_out:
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
        change = finer.target - finer.project(fit.point)[1] - data.cleaned(fit.problem.outputs(fit.values))
        if change @ change <= _HARMLESS**2 * fit.cost + (EXACT_FIT / 3) ** 2 * finer.target @ finer.target:
            break
        fit = finer.refine(fit.point)
    return fit


def _check_informative(data: Records, unknowns: int, level: bool) -> None:
    count, unknowns = data.outputs.size, unknowns + (data.degree + 1) * len(data.records)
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
        return Records(
            records,
            natural_step(records) if data.exact else data.dt,
            data.exact,
            data.growing,
            data.degree,
            fineness=_FINER,
        )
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
