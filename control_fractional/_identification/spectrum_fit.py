"""Fit a transfer function or an equivalent circuit to a measured spectrum."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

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
from .circuit import read_circuit
from .circuit_fit import CircuitProblem, names_of
from .data import Data
from .problem import EXACT_FIT, Problem
from .report import named, search_notes, system_of
from .rivals import best_variant, in_order, integrating
from .simulators import term_values
from .spectrum import SpectrumIdentification
from .structure import AT_LIMIT, Structure, Values, read_structures
from .uncertainty import corners, errors_of, interval, spread_of

_POOR, _CORRELATED = 0.1, 0.5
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
    def outputs(self) -> Array:
        return self._relative(self.values)

    def _relative(self, values: Array) -> Array:
        scaled = values / np.abs(self.values)
        return np.concatenate([scaled.real, scaled.imag], axis=-1).T

    def resonances(self) -> list[float]:
        return [float(self.omega[np.argmax(np.abs(self.values))])]

    def responses(self, index: int, structure: Structure, values: Values) -> Array:
        s = 1j * self.omega
        return self._relative(term_values(structure, values, np.log(s)) * np.exp(-values["delay"] * s))


@long_job
def identify_spectrum(
    omega: ArrayLike | ct.FrequencyResponseData,
    H: ArrayLike | None = None,
    poles: int = 1,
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
    H : array_like
        The complex values. A capacitor's imaginary part is negative.
    poles, zeros : int
        The structure of the transfer function, with the parameters of `identify`.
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
    if circuit is not None and (poles, zeros) != (1, 0):
        raise ValueError("circuit is given, so poles and zeros must be left out")

    def fit(own: Array) -> SpectrumIdentification:
        if circuit is None:
            return _fit_terms(_Spectrum(frequencies, own, float(1 / frequencies[-1])), (poles, zeros), fixed, bounds)
        return _fit_circuit(CircuitProblem.read(read_circuit(circuit), frequencies, own, fixed, bounds), circuit)

    result = fit(values)
    return replace(result, notes=(*_reversal(result, fit), *result.notes, *_quality(result)))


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
    values = (
        checks.real_array("H", np.real(np.asarray(H))) + 1j * checks.real_array("H", np.imag(np.asarray(H)))
    ).ravel()
    if frequencies.size != values.size:
        raise ValueError(f"omega and H must have equal lengths, got {frequencies.size} and {values.size}")
    if (frequencies <= 0).any() or np.unique(frequencies).size < 2:
        raise ValueError("omega must be positive, and have at least two different frequencies")
    if not values.all():
        raise ValueError(f"H is zero at index {np.argmin(np.abs(values))}, so it has no relative error there")
    order = np.argsort(frequencies, kind="stable")
    return frequencies[order], values[order]


def _require_enough(points: int, unknowns: int) -> None:
    if points <= unknowns:
        raise ValueError(
            f"H has too few frequencies: {points} for {unknowns} parameters; at least {unknowns + 1} are needed"
        )


def _fit_terms(data: _Spectrum, shape: tuple[object, object], fixed: object, bounds: object) -> SpectrumIdentification:
    structures = read_structures(shape, False, fixed, bounds)
    problem = Problem(structures, data, np.inf if structures[0].may_grow else 0.0)
    _require_enough(data.omega.size, problem.unknowns)
    fit = integrating(in_order(best_variant(problem, [], lambda share: report("searching", share))))
    fit.require_stable()
    structures, (errors, multiple) = fit.problem.structures, errors_of(fit, np.zeros((data.outputs.size, 0)), runs=2)
    parameters, spread, low, high = named(structures, fit.values), named(structures, errors), None, None
    with suppress(ValueError):
        low, high = [system_of(structures, side) for side in corners(fit, errors, multiple) or ()]
    system, residual = system_of(structures, fit.values), float(np.sqrt(fit.cost / data.omega.size))
    notes = search_notes(fit, parameters, spread) + ["the fitted system is unstable"] * (
        judge(system._equations)[0] == "unstable"
    )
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


def _quality(result: SpectrumIdentification) -> list[str]:
    errors = (result.sys(1j * result.omega) - result.measured) / np.abs(result.measured)
    correlated = (
        result.residual > EXACT_FIT
        and np.vdot(errors[1:], errors[:-1]).real > _CORRELATED * np.vdot(errors, errors).real
    )
    findings = [
        (result.residual > _POOR, "the model explains the spectrum poorly"),
        (correlated, "the residual is correlated; the errors allow for that, but not for a wrong structure"),
    ]
    return [text for applies, text in findings if applies]
