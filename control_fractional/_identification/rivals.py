"""The models that a fit is measured against: with integer orders, with feedthrough, or integrating."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from .evidence import earns
from .problem import Fit, Problem
from .search import BRIEF, GLANCE, THOROUGH, Effort, Reporter, search
from .structure import MOST_POLES, Structure, Values

_INTEGRATING = 10.0  # a slowest time constant of this many records may be an integrator
_AS_GOOD = 1.05**2  # in cost
_NEARLY_IMPROPER = 0.1  # a relative order below this may be held by its limit
_VISIBLE = 1e-3  # the share of the largest term below which the slowest one cannot set the scale


def best_variant(
    problem: Problem,
    hints: Sequence[list[Values]],
    report: Reporter = lambda share: None,
    effort: Effort = THOROUGH,
) -> Fit:
    """Search with and without feedthrough, and among improper models, where the structure leaves that open."""
    choices = [structure.variants() for structure in problem.structures]
    variants = dict.fromkeys(tuple(min(pick, len(own) - 1) for own in choices) for pick in (0, 1))
    fits: list[Fit] = []
    for index, picks in enumerate(variants):
        trial = replace(problem, structures=tuple(own[pick] for own, pick in zip(choices, picks, strict=True)))
        known = [*hints, *(fit.values for fit in fits)]
        fits.append(search(trial, known, lambda share, index=index: report((index + share) / len(variants)), effort))  # type: ignore[misc]
    best = min(fits, key=lambda fit: fit.schwarz)
    if not _may_be_improper(best):
        return best
    # An improper model cannot be sampled or run behind a hold, so it must be clearly better.
    structures = tuple(replace(own, excess=problem.data.excess) for own in problem.structures)
    glance = BRIEF if effort == THOROUGH else GLANCE
    improper = search(replace(problem, structures=structures), [fit.values for fit in fits], effort=glance)
    if not (improper.is_admissible and (earns(improper, best) or not best.is_admissible)):
        return best
    return search(improper.problem, [improper.values], effort=effort)


def _may_be_improper(fit: Fit) -> bool:
    """Tell whether a numerator of higher order than the denominator is worth a search."""
    if fit.is_exact or not fit.problem.data.excess:
        return False
    for structure, values in zip(fit.problem.structures, fit.values, strict=True):
        if structure.zeros and not structure.excess:
            given = any(name.startswith("beta") for name in structure.chosen)
            if given or structure.zeros == structure.poles or structure.relative_order(values) < _NEARLY_IMPROPER:
                return True
    return False


def with_integer_orders(problem: Problem) -> Problem:
    """Return the problem of the ordinary transfer functions with as many poles and zeros."""
    return replace(problem, structures=tuple(structure.with_integer_orders() for structure in problem.structures))


def with_free_orders(ordinary: Fit) -> Fit:
    """Return the fit that has the terms and the dead time of an ordinary one, and whose orders are free."""
    structures = []
    for structure in ordinary.problem.structures:
        fixed = {name: value for name, value in structure.fixed.items() if not name.startswith(("alpha", "beta"))}
        structures.append(replace(structure, fixed=fixed))
    return search(replace(ordinary.problem, structures=tuple(structures)), [ordinary.values], effort=BRIEF)


def fair_rival(ordinary: Fit, unknowns: int) -> Fit:
    """Spend up to as many parameters as a fractional model has on lags, zeros and dead times, the best first."""
    fits = [ordinary]
    while fits[-1].problem.unknowns < unknowns and not fits[-1].is_exact:
        last, trials = fits[-1], []
        for index in range(len(last.values)):
            for structure, hints in _extensions(
                last.problem.structures[index], last.values[index], last.problem.data.dt
            ):
                structures = (*last.problem.structures[:index], structure, *last.problem.structures[index + 1 :])
                starts = [[*last.values[:index], hint, *last.values[index + 1 :]] for hint in hints]
                trials.append(search(replace(last.problem, structures=structures), starts, effort=BRIEF))
        if not trials or (best := min(trials, key=lambda fit: fit.cost)).schwarz >= last.schwarz:
            break
        fits.append(best)
    return fits[-1].problem.refine(fits[-1].point) if fits[1:] else ordinary


def _extensions(structure: Structure, values: Values, dt: float) -> Iterator[tuple[Structure, list[Values]]]:
    """Yield each ordinary structure with one more parameter, and models of it that are near the given one."""
    poles, zeros = structure.poles, structure.zeros
    if poles < MOST_POLES:
        longer = replace(structure, poles=poles + 1).with_integer_orders()
        scale = abs(values[f"a{poles}"] / values[f"a{poles - 1}"]) if poles and values[f"a{poles - 1}"] else 10 * dt
        yield longer, [longer.fixed | _with_lag(values, poles, 0.1 * scale)]
    if zeros < poles:
        richer = replace(structure, zeros=zeros + 1).with_integer_orders()
        yield richer, [values | richer.fixed]
    if structure.delay_is_open:
        yield structure.with_free_delay(), [values | {"delay": dt / 2}]


def _with_lag(values: Values, poles: int, time_constant: float) -> Values:
    below = [values[f"a{i}"] for i in range(poles + 1)]
    return values | {f"a{i}": float(c) for i, c in enumerate(np.convolve(below, [1, time_constant]))}


def integrating(fit: Fit, slowness: float = _INTEGRATING) -> Fit:
    """Return the fit with a0 = 0 for each input whose slowest time constant the data cannot tell from infinity.

    Only a time constant of more than `slowness` times the record's length is put to the test.
    """
    for index, structure in enumerate(fit.problem.structures):
        values, span = fit.values[index], fit.problem.data.span
        if not (structure.poles and structure.scale_is_open and values["a0"]):
            continue
        slowest = min(range(1, structure.poles + 1), key=lambda i: values[f"alpha{i}"])
        scale, order = values[f"a{slowest}"], values[f"alpha{slowest}"]
        sizes = [values[f"a{i}"] * span ** -values[f"alpha{i}"] for i in range(1, structure.poles + 1)]
        if sizes[slowest - 1] < max(slowness ** min(order, 1), _VISIBLE * max(sizes)):
            continue
        pure = replace(structure, fixed=structure.fixed | {"a0": 0.0, f"a{slowest}": 1.0})
        problem = replace(
            fit.problem, structures=(*fit.problem.structures[:index], pure, *fit.problem.structures[index + 1 :])
        )
        scaled = values | {f"a{i}": values[f"a{i}"] / scale for i in range(structure.poles + 1)}
        found = problem.refine(problem.point([*fit.values[:index], scaled, *fit.values[index + 1 :]]))
        fit = found if found.cost <= _AS_GOOD * fit.cost or found.is_exact else fit
    return fit


def in_order(fit: Fit) -> Fit:
    """Number the terms by rising order, unless the user's names pin them."""
    ordered = []
    for structure, values in zip(fit.problem.structures, fit.values, strict=True):
        ordered.append(dict(values))
        if not (structure.fixed.keys() | structure.bounds.keys()) - {"a0", "b0", "delay", "u0"}:
            for terms, names in zip(structure.terms(values), (("b", "beta"), ("a", "alpha")), strict=True):
                for (i, term), place in product(enumerate(terms[-2::-1], start=1), (0, 1)):
                    ordered[-1][f"{names[place]}{i}"] = term[place]
    return replace(fit, values=ordered, point=fit.problem.point(ordered))
