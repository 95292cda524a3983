"""Keep a fit from explaining a drift, or slow noise, by poles and zeros that the data cannot see.

Terms that act only below the lowest frequency of a record add a slow curve to the output, as a drift does. They fit
as well as a trend would, and then rule the DC gain and the stability of every loop. So a model that changes its
course below the data must beat the models that do not, even when those get a trend for free.

One slow pole or one integrator is the exception, since many plants have one. A trend replaces it only if the trend
earns its parameters.
"""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._support.arrays import Array
from .data import Data, Records
from .evidence import AS_WELL, earns, has_pattern, most_economical
from .options import POINTS_TO, with_more_terms, with_operating_point
from .problem import Fit, Problem
from .rivals import best_variant, in_order, integrating
from .search import BRIEF, MODERATE, Effort
from .simulators import Frequencies
from .structure import Family, Structure, Values

MOST_DEGREE = 8
_DEGREES = (1, 2, 3, 4, 5, 6, MOST_DEGREE)
_STEP_DEGREE = 3  # a trend of higher degree could stand in for the response to a step, so it is a last resort
_BUSY = 6  # an input that crosses its middle so often cannot be mistaken for a trend
_SAMPLES_PER_COEFFICIENT = 10
# A model is followed for four decades below the data, in steps that are fine enough to meet a resonance.
_BELOW = np.geomspace(1, 1e-4, 800)
_SURPRISE = 3.0  # the factor by which the gain may exceed the course that it has at the edge of the data
_STEEPER = 0.25  # it may also steepen by this order, as a resistance in series with a diffusion does
_PATTERN_LEFT = 1 / 3  # a trend that still leaves a pattern must cut the error to this share
_REVERSAL = 0.3  # a gain of the opposite sign matters from this share of that at the edge
_ALIKE = 0.2  # the relative difference of two extrapolations that tell the same story
_LOOSE = 1e-4  # the tolerance of fits that are only compared


class Explanations(NamedTuple):
    """The fit that is taken, and one with a trend that does about as well but has not earned its parameters."""

    taken: Fit
    with_trend: Fit | None = None


def _response(structure: Structure, values: Values, s: Array) -> Array:
    return np.array([values[name] for name in structure.linear]) @ Frequencies(s).terms(structure, values)


@np.errstate(all="ignore")
def _rises(structure: Structure, values: Values, lowest: float, order: float) -> bool:
    """Tell whether, below a frequency, the gain rises well above both its slope there and that of s^-order."""
    gain = np.abs(_response(structure, values, 1j * lowest * np.append(2, _BELOW)))
    octave_above, edge = gain[:2]
    slope = max(np.log2(edge / octave_above), order) + _STEEPER
    return bool((gain[1:] > _SURPRISE * edge * _BELOW**-slope).any())


@np.errstate(all="ignore")
def _changes_course(structure: Structure, values: Values, lowest: float) -> bool:
    """Tell whether, below a frequency, the gain rises well above its slope there, or reverses its sign."""
    if _rises(structure, values, lowest, order=0.0):
        return True
    edge = np.abs(_response(structure, values, np.array([1j * lowest])))[0]
    at_edge, far_below = _response(structure, values, lowest * _BELOW[[0, -1]] + 0j).real
    return bool(at_edge * far_below < 0 and abs(far_below) > _REVERSAL * edge)


def has_unseen_terms(fit: Fit) -> bool:
    """Tell whether the model from an input changes its course below the lowest frequency of the data."""
    pairs = zip(fit.problem.structures, fit.values, strict=True)
    return any(_changes_course(structure, values, fit.problem.data.lowest) for structure, values in pairs)


def _is_plausible(fit: Fit) -> bool:
    """Tell whether the model adds no more than a slow pole or one integrator below the data."""
    pairs = zip(fit.problem.structures, fit.values, strict=True)
    return not any(_rises(structure, values, fit.problem.data.lowest, order=1.0) for structure, values in pairs)


@np.errstate(all="ignore")
def _agree_below(one: Fit, other: Fit) -> bool:
    """Tell whether two fits of one structure have nearly the same response, two decades below the data."""
    s = np.array([0.01j * one.problem.data.lowest])
    models = zip(one.problem.structures, one.values, other.values, strict=True)
    return all(abs(_response(own, first, s) / _response(own, second, s) - 1) < _ALIKE for own, first, second in models)


def _is_busy(data: Data) -> bool:
    """Tell whether every input goes up and down so often that its effect cannot be mistaken for a trend."""
    if not isinstance(data, Records):
        return False
    crossings = np.zeros(data.records[0].input.shape[1])
    for record in data.records:
        low, high = np.quantile(record.input, [0.25, 0.75], axis=0)
        for index, signal in enumerate(record.input.T):
            # Noise on a step crosses its middle often too, so a crossing must also cover a share of the range.
            middle, margin = (low[index] + high[index]) / 2, 0.1 * np.ptp(signal)
            sides = np.sign(signal - middle)[np.abs(signal - middle) > margin]
            crossings[index] += np.count_nonzero(np.diff(sides)) / len(data.records)
    return bool(crossings.min() >= _BUSY)


def _with_trends(data: Data, most_degree: int) -> list[Data]:
    """Return the data as they are, and then with each richer trend that they can bear."""
    if not isinstance(data, Records):
        return [data]
    shortest = min(record.time.size for record in data.records)
    most = min(most_degree, shortest // _SAMPLES_PER_COEFFICIENT)
    return [data, *(replace(data, degree=degree) for degree in _DEGREES if data.degree < degree <= most)]


def _refitted(fit: Fit, data: Data) -> Fit:
    return fit if data is fit.problem.data else replace(fit.problem, data=data).refine(fit.point, _LOOSE, 25)


def is_mostly_response(fit: Fit) -> bool:
    """Tell whether the trend is smaller than the response, so that it has not taken the plant's place."""
    data = fit.problem.data
    if not isinstance(data, Records) or _is_busy(data):
        return True
    response = fit.problem.outputs(fit.values)
    trends = data.by_record(data.trend(data.outputs - response))
    return bool(max(np.ptp(trend) for trend in trends) < np.abs(response).max())


def _simpler_shapes(fit: Fit) -> list[tuple[int, int]]:
    """Return the numbers of poles and zeros that a fit contains, from the simplest, without its own."""
    poles, zeros, _ = fit.shape
    shapes = [(p, z) for p in range(min(poles, 1), poles + 1) for z in range(zeros + 1) if z <= p or zeros > poles]
    return sorted(shapes, key=sum)[:-1]


def _plain_fits(
    fit: Fit, flexible: Fit, shapes: list[tuple[int, int]], family: Family, trends: list[Data], effort: Effort
) -> list[Fit]:
    """Return fits with each trend, of the first shape that keeps its course and does as well as `flexible`."""
    poles, zeros, delay = fit.shape
    hints: list[list[Values]] = []
    for shape in shapes:
        if (structures := family.member(*shape, delay)) is None:
            continue
        starts = [*hints[-1:], flexible.values] if shape == (poles, zeros) else hints[-1:]
        found = best_variant(Problem(structures, trends[-1], fit.problem.growth), starts, effort=effort)
        hints.append(found.values)
        if not found.is_admissible or earns(flexible, found):
            continue
        ladder = [found]
        for data in trends[-2::-1]:
            ladder.append(_refitted(ladder[-1], data))
        plain = [integrating(in_order(own)) for own in ladder if own.cost <= AS_WELL**2 * fit.cost or own.is_exact]
        if plain := [own for own in plain if not has_unseen_terms(own) and is_mostly_response(own)]:
            return plain
    return []


def _clearly_drifts(fit: Fit, flexible: Fit, family: Family) -> bool:
    """Tell whether a trend lowers the error much, and no likelier cause does.

    A model that lacks a term or an operating point leaves a slow error too, which a trend follows just as well.
    """
    share = _PATTERN_LEFT if has_pattern(flexible.residual) else POINTS_TO
    if flexible.cost > share**2 * fit.cost or not earns(flexible, fit):
        return False
    for option in chain(with_operating_point(fit), with_more_terms(fit, family, fit.cost)):
        as_good = option.fit.cost < AS_WELL**2 * flexible.cost or option.fit.is_exact
        keeps_course = not has_unseen_terms(integrating(option.fit))
        if as_good and (keeps_course or (_is_plausible(option.fit) and not earns(flexible, option.fit))):
            return False
    return True


def _plausible_without_trend(fit: Fit, family: Family) -> Fit | None:
    """Return the fit if it is plausible, or else the simplest plausible one with fewer terms that does as well."""
    if _is_plausible(fit):
        return fit
    hints: list[list[Values]] = []
    for shape in _simpler_shapes(fit):
        if structures := family.member(*shape, fit.shape[2]):
            found = best_variant(replace(fit.problem, structures=structures), hints[-1:], effort=BRIEF)
            hints.append(found.values)
            if found.is_admissible and not earns(fit, found) and _is_plausible(found):
                return _polished(found)
    return None


def _polished(fit: Fit) -> Fit:
    return integrating(in_order(fit.problem.refine(fit.point)))


def without_unseen_terms(fit: Fit, family: Family, may_drift: bool) -> Explanations:
    """Return a fit with fewer terms or with a trend, if this one has unseen terms or the record clearly drifts.

    The fit itself is taken if it needs nothing, or if no such fit does well enough.
    """
    data, unseen = fit.problem.data, has_unseen_terms(fit)
    busy, all_trends = _is_busy(data), _with_trends(data, MOST_DEGREE if may_drift else 0)
    trends = all_trends if busy or not may_drift else _with_trends(data, _STEP_DEGREE)
    drift_would_show = busy and len(trends) > 1 and not fit.is_exact
    if not (unseen or drift_would_show):
        return Explanations(fit)
    flexible = _refitted(fit, trends[-1])
    shapes, steady = _simpler_shapes(fit), not earns(flexible, fit) and _agree_below(flexible, fit)
    if unseen or _clearly_drifts(fit, flexible, family):
        # If a free trend changes nothing, only fewer terms can help.
        shapes += [] if steady else [fit.shape[:2]]
        plain = _plain_fits(fit, flexible, shapes, family, trends, MODERATE)
        if not plain and len(all_trends) > len(trends) and not steady:
            plain = _plain_fits(fit, _refitted(flexible, all_trends[-1]), shapes, family, all_trends, MODERATE)
    elif not steady or has_pattern(fit.residual):
        # A slow pole beside a zero can follow a drift too. It gives way only to a model that leaves mere noise.
        plain = _plain_fits(fit, flexible, shapes, family, trends, BRIEF)
        plain = [own for own in plain if own.is_exact or not has_pattern(own.residual)]
    else:
        plain = []
    if not plain:
        return Explanations(fit)
    best = _polished(most_economical(plain))
    if best.problem.data is data:
        return Explanations(most_economical([best, fit]) if _is_plausible(fit) else best)
    plausible = _plausible_without_trend(fit, family)
    if plausible is None or earns(best, plausible):
        return Explanations(best)
    simpler = [_polished(own) for own in plain if own.problem.data is data]
    taken = most_economical([*simpler, plausible])
    return Explanations(taken, None if earns(taken, best) else best)
