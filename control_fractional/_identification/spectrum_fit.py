"""Fit a transfer function or an equivalent circuit to a measured spectrum."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.formulas import realised
from .._guarantees.stability import judge
from .._notation.ratio import TooComplex
from .._statespace.statespace import FractionalStateSpace
from .._support import checks
from .._support.arrays import Array
from .._support.progress import long_job, report
from .advice import fewer_terms_note
from .band import spectrum_band
from .circuit import read_circuit
from .circuit_fit import CircuitProblem, names_of
from .data import Data
from .problem import EXACT_FIT, Fit, Problem
from .report import named, padded, search_notes, system_of
from .rivals import best_variant, in_order, integrating
from .selection import choose_by_cost
from .simulators import Frequencies
from .spectrum import SpectrumIdentification
from .structure import AT_LIMIT, Family, Structure, Values
from .uncertainty import corners, errors_of, interval, spread_of
from .unseen import has_unseen_terms, without_unseen_terms

_POOR, _CORRELATED = 0.1, 0.5
_EXCESS = 3.5  # leaves room for the s^2 of a mass, and for a cubic
_MOST_TRIED = 3  # poles, and zeros, by poles='auto'
_CLEARLY_BETTER = 0.5  # of the residual


@dataclass(frozen=True, eq=False)
class _Spectrum(Data):
    """Values at rising frequencies. The numbers are their real and imaginary parts, relative to their moduli."""

    omega: Array
    values: Array
    dt: float

    @property
    def span(self) -> float:
        return float(1 / self.omega[0])

    @property
    def lowest(self) -> float:
        return float(self.omega[0])

    @property
    def excess(self) -> float:
        return _EXCESS

    @property
    def outputs(self) -> Array:
        return self._relative(self.values)

    def _relative(self, values: Array) -> Array:
        scaled = values / np.abs(self.values)
        return np.concatenate([scaled.real, scaled.imag], axis=-1).T

    def resonances(self) -> list[float]:
        return [float(self.omega[np.argmax(np.abs(self.values))])]

    @cached_property
    def _frequencies(self) -> Frequencies:
        return Frequencies(1j * self.omega)

    def responses(self, index: int, structure: Structure, values: Values) -> Array:
        terms = self._frequencies.terms(structure, values)
        return self._relative(terms * np.exp(-values["delay"] * self._frequencies.s))

    def changes(self, index: int, structure: Structure, values: Values, moved: list[Values]) -> Array:
        s = self._frequencies.s
        G, change = self._frequencies.linearised(structure, values, moved)
        change -= np.outer([own["delay"] - values["delay"] for own in moved], s * G)
        return self._relative(change * np.exp(-values["delay"] * s))


@long_job
def identify_spectrum(
    omega: ArrayLike | ct.FrequencyResponseData,
    H: ArrayLike | None = None,
    poles: int | Literal["auto"] = 1,
    zeros: int = 0,
    *,
    circuit: str | None = None,
    fixed: dict[str, float] | None = None,
    bounds: dict[str, tuple[float | None, float | None]] | None = None,
) -> SpectrumIdentification:
    """Fit a fractional transfer function, or an equivalent circuit, to a frequency response or an impedance spectrum.

    The relative error is minimised. No starting guess is needed, and the result is the same on every run.

    Parameters
    ----------
    omega : array_like or FrequencyResponseData
        The frequencies in radians per time unit, which is 2π times hertz; or data that have both.
        Values at the frequency 0 are left out, with a note.
    H : array_like
        The complex values. A capacitor's imaginary part is negative.
    poles : int or 'auto'
        The number of the denominator's terms beside its constant, as in `identify`. It may be 0.
        With 'auto', up to three poles are tried, with up to three zeros unless those are given.
    zeros : int
        The same for the numerator, whose order may exceed the denominator's.
    circuit : str, optional
        In their place, a circuit such as ``'R0-p(R1,CPE1)-W1'``, where ``-`` joins in series and ``p(,)`` in
        parallel. The elements are R; C = 1/(C s); L = L s; W = W √(2/s); and CPE = 1/(Q s^n), whose Q
        and n are named as in 'CPE1_0' and 'CPE1_1'. Groups of one shape are put in order, the fastest first.
    fixed, bounds : dict, optional
        Values, and (lower, upper) limits, by parameter name.

    Returns
    -------
    SpectrumIdentification

    Examples
    --------
    >>> omega = np.logspace(-2, 4, 40)
    >>> Z = cf.from_tf("0.02 + 0.01/(1 + 0.03s^0.6)")(1j * omega)
    >>> result = cf.identify_spectrum(omega, Z, circuit="R0-p(R1,CPE1)")
    >>> {name: round(value, 4) for name, value in result.parameters.items()}
    {'R0': 0.02, 'R1': 0.01, 'CPE1_0': 3.0, 'CPE1_1': 0.6}
    """
    frequencies, values = _read_spectrum(omega, H)
    # Instruments log the rest before a sweep as rows at 0 Hz.
    at_rest = frequencies == 0
    frequencies, values = frequencies[~at_rest], values[~at_rest]
    if circuit is not None and (poles, zeros) != (1, 0):
        raise ValueError("circuit is given, so poles and zeros must be left out")

    def fit(own: Array) -> SpectrumIdentification:
        if circuit is None:
            data = _Spectrum(frequencies, own, float(1 / frequencies[-1]))
            return _fit_terms(data, poles, zeros, Family(False, fixed, bounds, data.excess))
        return _fit_circuit(CircuitProblem.read(read_circuit(circuit), frequencies, own, fixed, bounds), circuit)

    remedy = "another element" if circuit else "more poles or zeros, or a dead time by bounds={'delay': (0, None)}"
    result = _judged(fit(values), remedy)
    left_out = [f"{at_rest.sum()} value(s) at the frequency 0 are left out"] if at_rest.any() else []
    return replace(result, notes=(*_reversal(result, fit), *left_out, *result.notes))


def _read_spectrum(omega: ArrayLike | ct.FrequencyResponseData, H: ArrayLike | None) -> tuple[Array, Array]:
    if isinstance(omega, ct.FrequencyResponseData):
        if H is not None:
            raise TypeError("omega is a FrequencyResponseData, so H must be left out; give poles and zeros by name")
        if not omega.issiso() or omega.isdtime(strict=True):
            raise ValueError("omega must be the data of a continuous system with one input and one output")
        return _read_spectrum(omega.omega, omega.frdata[0, 0])
    if H is None:
        raise TypeError("H is needed: the complex values at the frequencies omega")
    frequencies = checks.real_array("omega", omega).ravel()
    if not np.iscomplexobj(H):
        raise ValueError("H must be complex, as in real + 1j * imaginary")
    given = np.asarray(H).ravel()
    if frequencies.size != given.size:
        raise ValueError(f"omega and H must have equal lengths, got {frequencies.size} and {given.size}")
    # Values at the frequency 0 are left out later, so they may be infinite, as a capacitor's is.
    given = np.where(frequencies == 0, 0, given)
    values = checks.real_array("H", given.real) + 1j * checks.real_array("H", given.imag)
    if (frequencies < 0).any() or np.unique(frequencies[frequencies > 0]).size < 2:
        raise ValueError("omega must be positive, and have at least two different frequencies")
    if (empty := (values == 0) & (frequencies > 0)).any():
        raise ValueError(f"H is zero at index {np.argmax(empty)}, so it has no relative error there")
    order = np.argsort(frequencies, kind="stable")
    return frequencies[order], values[order]


def _require_enough(points: int, unknowns: int) -> None:
    if points <= unknowns:
        raise ValueError(
            f"H has too few frequencies: {points} for {unknowns} parameters; at least {unknowns + 1} are needed"
        )


def _fit_any_shape(data: _Spectrum, family: Family, zeros: int) -> Fit:
    """Return the fit with the numbers of poles and zeros that the spectrum supports."""
    growth = np.inf if family.read(_MOST_TRIED, _MOST_TRIED)[0].may_grow else 0.0
    shapes = [
        (p, z) for p in range(_MOST_TRIED + 1) for z in ([zeros] if zeros else range(min(p + 2, _MOST_TRIED) + 1))
    ]
    members = [family.member(*shape) for shape in sorted(shapes, key=sum)]
    if not (problems := [Problem(structures, data, growth) for structures in members if structures]):
        raise ValueError("fixed, bounds and zeros leave poles='auto' no structure with up to three poles")
    _require_enough(data.omega.size, problems[0].unknowns)
    problems = [problem for problem in problems if problem.unknowns < data.omega.size]
    chosen = choose_by_cost(problems, lambda share: report("searching", share))
    return best_variant(Problem(family.read(*chosen.shape[:2]), data, growth), [chosen.values])


def _fit_terms(data: _Spectrum, poles: object, zeros: object, family: Family) -> SpectrumIdentification:
    automatic = isinstance(poles, str) and poles == "auto"
    if automatic:
        found = _fit_any_shape(data, family, checks.integer("zeros", zeros, 0))
    else:
        structures = family.read(poles, zeros)
        problem = Problem(structures, data, np.inf if structures[0].may_grow else 0.0)
        _require_enough(data.omega.size, problem.unknowns)
        found = best_variant(problem, [], lambda share: report("searching", share))
    found.require_stable()
    fit = without_unseen_terms(integrating(in_order(found)), family, may_drift=False).taken
    structures, (errors, multiple) = fit.problem.structures, errors_of(fit, np.zeros((data.outputs.size, 0)), runs=2)
    parameters, spread, low, high = named(structures, fit.values), named(structures, errors), None, None
    with suppress(ValueError):
        low, high = [system_of(structures, side) for side in corners(fit, errors, multiple) or ()]
    system, residual = system_of(structures, fit.values), float(np.sqrt(fit.cost / data.omega.size))
    notes = search_notes(fit, parameters, spread)
    if judge(system._equations)[0] == "unstable":
        notes.append("the fitted system is unstable")
    if fit.shape != found.shape and not automatic:
        notes.append(fewer_terms_note(fit))
        parameters = padded(parameters, found.problem.structures)
    if has_unseen_terms(fit):
        notes.append("the model changes its course below the lowest frequency, so its DC gain is an extrapolation")
    formula = structures[0].formula(fit.values[0])
    return SpectrumIdentification(
        system, formula, parameters, spread, low, high, residual, tuple(notes), data.omega, data.values
    )


def _fit_circuit(problem: CircuitProblem, text: str) -> SpectrumIdentification:
    names, free = np.array(names_of(problem.circuit)), problem.free
    _require_enough(problem.omega.size, int(free.sum()))
    point, converged = problem.solve()
    (residual, jacobian), values = problem.errors(point), problem.parameters(point)
    spread, logarithmic = spread_of(jacobian, residual, np.zeros((residual.size, 0)), runs=2), values != point
    errors = np.zeros(point.size)
    errors[free] = spread.errors * np.where(logarithmic, values, 1)[free]
    limits = np.where(logarithmic, np.exp(problem.limits), problem.limits).T
    ends = np.transpose(
        [
            interval(value, spread.multiple * error, own, tuple(sides))
            for value, error, own, sides in zip(values, errors, logarithmic, limits, strict=True)
        ]
    )

    def system(own: Array) -> FractionalStateSpace:
        try:
            ratio = problem.circuit.ratio(own)
        except TooComplex as error:
            raise ValueError(f"circuit is too large for one transfer function: {error}") from None
        return FractionalStateSpace._of(realised(ratio), 0, {}, ratio.reduced())

    stuck = names[free & (np.abs(point - problem.limits).min(axis=0) < AT_LIMIT)]
    vague = names[free & ~(errors < values)]
    low, high = (None, None) if vague.size else map(system, ends)
    findings = [
        (not converged, "the search stopped at its limit on iterations"),
        (stuck.size, f"at the limit of the search: {', '.join(stuck)}"),
        (vague.size, f"the data hardly determine {', '.join(vague)}"),
    ]
    return SpectrumIdentification(
        system(values),
        re.sub(r"\s", "", text),
        dict(zip(names.tolist(), values.tolist(), strict=True)),
        dict(zip(names[free].tolist(), errors[free].tolist(), strict=True)),
        low,
        high,
        float(np.sqrt(residual @ residual / problem.omega.size)),
        tuple(note for applies, note in findings if applies),
        problem.omega,
        problem.values,
    )


def _reversal(result: SpectrumIdentification, fit: Callable[[Array], SpectrumIdentification]) -> list[str]:
    """A causal system's phase goes with the slope of its gain. If it goes against it, try the other sign."""
    logs = np.log(result.measured * np.sign(result.measured[0].real or 1))
    against = np.diff(logs.real) @ np.unwrap(logs.imag)[1:] < 0
    if against and (other := fit(result.measured.conj()).residual) < _CLEARLY_BETTER * result.residual:
        return [f"the sign of the imaginary part seems reversed: H.conj() is fitted to {100 * other:.3g} %"]
    return []


def _judged(result: SpectrumIdentification, remedy: str) -> SpectrumIdentification:
    """Return the result with its band, and with notes on its errors."""
    errors = (result.sys(1j * result.omega) - result.measured) / np.abs(result.measured)
    correlated = (
        result.residual > EXACT_FIT
        and np.vdot(errors[1:], errors[:-1]).real > _CORRELATED * np.vdot(errors, errors).real
    )
    findings = [
        (result.residual > _POOR, "the model explains the spectrum poorly"),
        (result.residual > _POOR and correlated, f"the errors have a pattern; try {remedy}"),
        (correlated, "the residual is correlated; the errors allow for that, but not for a wrong structure"),
    ]
    notes = [text for applies, text in findings if applies]
    return replace(result, notes=(*result.notes, *notes), band=spectrum_band(result.omega, errors))
