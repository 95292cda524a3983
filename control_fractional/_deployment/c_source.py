"""Write a compact controller as C."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import wrap
from typing import Literal

import control as ct
import numpy as np

from .._equations.arguments import Bounds
from .._equations.windup import Remedy, read_bounds, remedy_for
from .._support import checks
from .._support.arrays import Array
from .._support.progress import long_job
from .forms import Form, form_for

_MOST_STATES = 200
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,24}")  # with a suffix, the 31 characters that C99 tells apart
_KEYWORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|inline|int|long|register"
    "|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void|volatile|while"
)
_HARMLESS_LABEL = re.compile(r"[A-Za-z0-9_\[\] ]{1,40}")


@long_job
def to_c(
    controller: ct.StateSpace | ct.TransferFunction,
    name: str = "controller",
    *,
    precision: Literal["float", "double"] = "double",
    u_bounds: Bounds | None = None,
) -> str:
    """Return C99 source for a digital controller, with no dependencies, no heap and no globals.

    The source defines the struct ``name_state``, ``name_reset(&state)``, and ``name_step``,
    which is called once in each sampling time. That takes the error, which is the reference
    less the measurement, and gives u: as ``u = name_step(&state, error)``, or with several
    inputs or outputs as ``name_step(&state, errors, u)``. An error that is not finite
    repeats the last u and leaves the state as it was.

    Parameters
    ----------
    controller : StateSpace or TransferFunction
        In discrete time, as `FractionalStateSpace.approximate`, `state_feedback` and `output_feedback` give.
    name : str
        The prefix of the names in C.
    precision : {'double', 'float'}
        The type of every number.
    u_bounds : (lower, upper), optional
        Limits on u, with the anti-windup that `forced_response` simulates under this argument.

    Returns
    -------
    str

    Raises
    ------
    ValueError
        If rounding may change the controller's frequency response by more than 1 %.

    Examples
    --------
    >>> compact = cf.pid(2, 1, lam=0.8, dt=0.01).approximate(6, band=(0.1, 300))
    >>> source = cf.to_c(compact, "heater", precision="float", u_bounds=(0, 10))
    >>> "float heater_step(heater_state *state, float error)" in source
    True
    """
    system = _read_controller(controller)
    if not isinstance(name, str) or not _IDENTIFIER.fullmatch(name) or _KEYWORDS.fullmatch(name):
        raise ValueError(
            "name must be a C identifier that is no keyword: a letter, then up to 24 letters, digits or "
            f"underscores; got {checks.describe(name)}"
        )
    if not isinstance(precision, str) or precision not in ("float", "double"):
        raise ValueError(f"precision must be 'float' or 'double', got {checks.describe(precision)}")
    number: np.dtype[np.floating] = np.dtype(np.float32) if precision == "float" else np.dtype(np.float64)
    bounds = read_bounds("u_bounds", (None, None) if u_bounds is None else u_bounds, system.noutputs)
    if (np.abs(bounds[np.isfinite(bounds)]) > np.finfo(number).max).any():
        raise ValueError(f"u_bounds is beyond the range of {precision}; give None for an open side")
    idle = Remedy(np.zeros(system.C.T.shape), 0 * system.B, 0 * system.D)
    form, error = form_for(system, remedy_for(system) if np.isfinite(bounds).any() else idle, np.finfo(number))
    writer = _Writer(name, precision, number, form, bounds)
    return "\n".join([*writer.preamble(system, error), *writer.reset(), *writer.step()]) + "\n"


def _read_controller(controller: object) -> ct.StateSpace:
    if not isinstance(controller, ct.StateSpace | ct.TransferFunction) or not controller.isdtime():
        raise TypeError(
            "controller must be a discrete-time StateSpace or TransferFunction; call approximate() on a fractional "
            f"one, and before that .sample(dt, 'backward_diff') on a continuous one. Got {type(controller).__name__}"
        )
    if isinstance(controller, ct.TransferFunction):
        for coefficients in (*controller.num_array.flat, *controller.den_array.flat):
            checks.real_array("the coefficients of controller", coefficients)
    system = controller if isinstance(controller, ct.StateSpace) else ct.ss(controller)
    if system.nstates > _MOST_STATES or not (system.ninputs and system.noutputs):
        raise ValueError(f"controller must have inputs, outputs and at most {_MOST_STATES} states")
    checks.real_array("controller", np.block([[system.A, system.B], [system.C, system.D]]))
    return system


@dataclass(frozen=True)
class _Writer:
    """The lines of the source. Every product is written out, so that zeros cost nothing."""

    name: str
    real: str
    number: np.dtype[np.floating]
    form: Form
    bounds: Array

    @property
    def _siso(self) -> bool:
        return self.form.D.shape == (1, 1)

    @property
    def _signature(self) -> str:
        (outputs, inputs), first = self.form.D.shape, f"{self.name}_step({self.name}_state *state"
        if self._siso:
            return f"{self.real} {first}, {self.real} error)"
        return f"void {first}, const {self.real} error[{inputs}], {self.real} u[{outputs}])"

    def _literal(self, value: float) -> str:
        digits = np.format_float_scientific(self.number.type(value), trim="0", exp_digits=1)
        return digits.removesuffix("e+0") + "f" * (self.real == "float")

    def _sum(self, *parts: tuple[Array, list[str]]) -> str:
        pairs = [pair for row, names in parts for pair in zip(row.tolist(), names, strict=True)]
        terms = [
            f"{'-' if gain < 0 else '+'} " + (name if abs(gain) == 1 else f"{self._literal(abs(gain))}*{name}")
            for gain, name in pairs
            if abs(gain) >= np.finfo(self.number).tiny
        ]
        return " ".join(terms).removeprefix("+ ") or self._literal(0)

    def preamble(self, system: ct.StateSpace, error: float) -> Iterator[str]:
        """Yield the comment and the declarations."""
        (outputs, _), states, name = self.form.D.shape, len(self.form.B), self.name
        period = f"every {system.dt:g} time units" if system.dt and system.dt is not True else "once in each sample"
        yield f"/* A controller from control_fractional. Call {name}_reset once, and then {name}_step {period}."
        yield " * The error is the reference less the measurement. One that is not finite repeats the last output."
        for array, labels in (("error", system.input_labels), ("u", system.output_labels)):
            if not self._siso and all(map(_HARMLESS_LABEL.fullmatch, labels)):
                yield from wrap(f"{array}: {', '.join(labels)}", 110, initial_indent=" * ", subsequent_indent=" *   ")
        yield f" * Rounding changes the frequency response by at most about {max(error, 1e-16):.0e}. */"
        yield "\ntypedef struct {"
        if states:
            yield f"    {self.real} x[{states}];"
            yield f"    {self.real} lost[{states}]; /* what rounding took from the last change of x */"
        yield f"    {self.real} u[{outputs}];\n}} {name}_state;\n"
        yield f"void {name}_reset({name}_state *state);\n{self._signature};"

    def reset(self) -> Iterator[str]:
        """Yield the function that puts the controller at rest."""
        yield f"\nvoid {self.name}_reset({self.name}_state *state)\n{{"
        if states := len(self.form.B):
            yield f"    for (int i = 0; i < {states}; i++) {{"
            yield f"        state->x[i] = state->lost[i] = {self._literal(0)};\n    }}"
        for index, value in enumerate(np.clip(0.0, *self.bounds).tolist()):
            yield f"    state->u[{index}] = {self._literal(value)};"
        yield "}"

    def step(self) -> Iterator[str]:
        """Yield the function for one sample."""
        (outputs, inputs), zero = self.form.D.shape, self._literal(0)
        errors = ["error"] if self._siso else [f"error[{index}]" for index in range(inputs)]
        finite = " && ".join(f"{error} - {error} <= {zero}" for error in errors)
        yield f"\n{self._signature}\n{{"
        yield from _wrapped(f"if ({finite}) {{", 4)
        for statement in (*self._outputs(errors), *self._update(errors)):
            yield from _wrapped(statement, 8)
        yield "    }"
        yield from (
            ["    return state->u[0];"] if self._siso else (f"    u[{i}] = state->u[{i}];" for i in range(outputs))
        )
        yield "}"

    @property
    def _states(self) -> list[str]:
        return [f"x[{index}]" for index in range(len(self.form.B))]

    def _outputs(self, errors: list[str]) -> Iterator[str]:
        if self._states:
            yield f"{self.real} *const x = state->x;"
        for index, (low, high) in enumerate(self.bounds.T.tolist()):
            asked = f"asked{index}"
            terms = self._sum((self.form.C[index], self._states), (self.form.D[index], errors))
            yield f"const {self.real} {asked} = {terms};"
            sides = [(sign, self._literal(side)) for sign, side in (("<", low), (">", high)) if np.isfinite(side)]
            yield f"state->u[{index}] = {''.join(f'{asked} {sign} {side} ? {side} : ' for sign, side in sides)}{asked};"

    def _update(self, errors: list[str]) -> Iterator[str]:
        form, remedy, real, count = self.form, self.form.remedy, self.real, len(self._states)
        excesses = [f"(asked{index}-state->u[{index}])" for index in range(len(form.D))]
        if not count:
            return
        fed = [f"fed{index}" for index in range(len(errors))]
        withheld = np.where(np.abs(remedy.withheld) >= np.finfo(self.number).tiny, remedy.withheld, 0.0)
        if withheld.any():
            pushes = (
                f"{own}*({self._sum((row, errors))})" for own, row in zip(excesses, remedy.direction, strict=True)
            )
            yield "/* The integrating part sits out a step in which the error pushes it further into a bound. */"
            yield f"const int winding = {' + '.join(pushes)} > {self._literal(0)};"
            for index in np.flatnonzero(withheld.any(axis=0)).tolist():
                yield f"const {real} {fed[index]} = winding ? {self._literal(0)} : {errors[index]};"
        yield f"{real} change[{count}];"
        rows = zip(form.change, form.B - withheld, withheld, remedy.tracking, strict=True)
        for index, row in enumerate(rows):
            yield f"change[{index}] = {self._sum(*zip(row, (self._states, errors, fed, excesses), strict=True))};"
        yield "/* A slow state changes by less than its last digit, so what a sum loses is added to the next. */"
        yield f"for (int i = 0; i < {count}; i++) {{"
        yield f"    const {real} wanted = change[i] + state->lost[i];"
        yield f"    const volatile {real} next = x[i] + wanted;"
        yield f"    const volatile {real} added = next - x[i];"
        yield "    state->lost[i] = wanted - added;"
        yield "    x[i] = next;"
        yield "}"


def _wrapped(statement: str, indent: int) -> list[str]:
    margin = " " * indent
    return wrap(statement, 116, initial_indent=margin, subsequent_indent=margin + " " * 4, break_on_hyphens=False)
