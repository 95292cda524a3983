"""The lines of the C source and of its header."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from textwrap import wrap

import control as ct
import numpy as np

from .._support.arrays import Array
from .bumpless import BumplessStart
from .forms import Form

_HARMLESS_LABEL = re.compile(r"[A-Za-z0-9_\[\] ]{1,40}")


@dataclass(frozen=True)
class Writer:
    """The lines of the source. Every product is written out, so that zeros cost nothing."""

    name: str
    real: str
    number: np.dtype[np.floating]
    form: Form
    bounds: Array
    start: BumplessStart

    @property
    def _siso(self) -> bool:
        return self.form.D.shape == (1, 1)

    @property
    def _signature(self) -> str:
        (outputs, inputs), first = self.form.D.shape, f"{self.name}_step({self.name}_state *state"
        if self._siso:
            return f"{self.real} {first}, {self.real} error)"
        return f"void {first}, const {self.real} error[{inputs}], {self.real} u[{outputs}])"

    @property
    def _bumpless_signature(self) -> str:
        (outputs, inputs), first = self.form.D.shape, f"int {self.name}_bumpless({self.name}_state *state"
        if self._siso:
            return f"{first}, {self.real} error, {self.real} u)"
        return f"{first}, const {self.real} error[{inputs}], const {self.real} u[{outputs}])"

    def _arguments(self, name: str, count: int) -> list[str]:
        return [name] if self._siso else [f"{name}[{index}]" for index in range(count)]

    def _all_finite(self, values: list[str]) -> str:
        return " && ".join(f"{value} - {value} <= {self._literal(0)}" for value in values)

    def _clipped(self, value: str, index: int) -> str:
        """Return the expression that keeps a value within the bounds of one output."""
        low, high = self.bounds[:, index].tolist()
        sides = [(sign, self._literal(side)) for sign, side in (("<", low), (">", high)) if np.isfinite(side)]
        return "".join(f"{value} {sign} {side} ? {side} : " for sign, side in sides) + value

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

    def source(self, system: ct.StateSpace, error: float) -> Iterator[str]:
        """Yield the source. It repeats the declarations under the header's guard, so it builds with or without it."""
        yield from self._comment(system, error)
        yield from self._guarded(*self._declarations())
        yield from self._reset()
        yield from self._bumpless()
        yield from self._step()

    def header(self, system: ct.StateSpace, error: float) -> Iterator[str]:
        """Yield the header."""
        yield from self._comment(system, error)
        opening, closing = (f"#ifdef __cplusplus\n{line}\n#endif" for line in ('extern "C" {', "}"))
        yield from self._guarded(f"\n{opening}", *self._declarations(), f"\n{closing}")

    def _guarded(self, *lines: str) -> Iterator[str]:
        guard = f"CONTROL_FRACTIONAL_{self.name}_H"
        yield f"\n#ifndef {guard}\n#define {guard}"
        yield from lines
        yield "\n#endif"

    def _comment(self, system: ct.StateSpace, error: float) -> Iterator[str]:
        name = self.name
        period = f"every {system.dt:g} time units" if system.dt and system.dt is not True else "once in each sample"
        yield f"/* A controller from control_fractional. Call {name}_reset once, and then {name}_step {period}."
        yield " * The error is the reference less the measurement. One that is not finite repeats the last output."
        for array, labels in (("error", system.input_labels), ("u", system.output_labels)):
            if not self._siso and all(map(_HARMLESS_LABEL.fullmatch, labels)):
                yield from wrap(f"{array}: {', '.join(labels)}", 110, initial_indent=" * ", subsequent_indent=" *   ")
        if self.start.is_exact:
            yield f" * To take over a running plant, call {name}_bumpless in place of {name}_reset: the next step with"
            yield " * that error gives that u. It returns 0 if a value is not finite, or if u had to be clipped."
        else:
            yield f" * No state of it can set every output, so {name}_bumpless only comes near u and returns 0."
        yield f" * Rounding changes the frequency response by at most about {max(error, 1e-16):.0e}. */"

    def _declarations(self) -> Iterator[str]:
        outputs, states, name = len(self.form.D), len(self.form.B), self.name
        if self.real == "double":
            yield "\n/* Where a double has only 32 bits, as on AVR, this code would be wrong and must not compile. */"
            yield "#if defined(__DBL_MANT_DIG__) && __DBL_MANT_DIG__ < 53"
            yield f"#error \"{name} needs a 64-bit double: generate it again with precision='float'\"\n#endif"
            yield f"typedef char {name}_needs_a_64_bit_double[sizeof(double) >= sizeof(long long) ? 1 : -1];"
        yield "\ntypedef struct {"
        if states:
            yield f"    {self.real} x[{states}];"
            yield f"    {self.real} lost[{states}]; /* what rounding took from the last change of x */"
        yield f"    {self.real} u[{outputs}];\n}} {name}_state;\n"
        yield f"void {name}_reset({name}_state *state);\n{self._signature};\n{self._bumpless_signature};"

    def _reset(self) -> Iterator[str]:
        """Yield the function that puts the controller at rest."""
        yield f"\nvoid {self.name}_reset({self.name}_state *state)\n{{"
        if states := len(self.form.B):
            yield f"    for (int i = 0; i < {states}; i++) {{"
            yield f"        state->x[i] = state->lost[i] = {self._literal(0)};\n    }}"
        for index, value in enumerate(np.clip(0.0, *self.bounds).tolist()):
            yield f"    state->u[{index}] = {self._literal(value)};"
        yield "}"

    def _bumpless(self) -> Iterator[str]:
        """Yield the function that starts the controller at a given output."""
        outputs, inputs = self.form.D.shape
        errors, wanted = self._arguments("error", inputs), self._arguments("u", outputs)
        held = [f"state->u[{index}]" for index in range(outputs)]
        yield f"\n{self._bumpless_signature}\n{{"
        # The caller may pass the state's own u, which the reset overwrites.
        copies = [f"wanted{index}" for index in range(outputs)]
        for copy, value in zip(copies, wanted, strict=True):
            yield f"    const {self.real} {copy} = {value};"
        yield f"    {self.name}_reset(state);"
        yield from _wrapped(f"if (!({self._all_finite([*errors, *copies])})) {{", 4)
        yield "        return 0;\n    }"
        for index, copy in enumerate(copies):
            yield from _wrapped(f"{held[index]} = {self._clipped(copy, index)};", 4)
        for index, (of_errors, of_u) in enumerate(zip(self.start.of_errors, self.start.of_u, strict=True)):
            yield from _wrapped(f"state->x[{index}] = {self._sum((of_errors, errors), (of_u, held))};", 4)
        kept = " && ".join(f"{own} >= {copy} && {own} <= {copy}" for own, copy in zip(held, copies, strict=True))
        yield from _wrapped(f"return {kept if self.start.is_exact else 0};", 4)
        yield "}"

    def _step(self) -> Iterator[str]:
        """Yield the function for one sample."""
        outputs, inputs = self.form.D.shape
        errors = self._arguments("error", inputs)
        yield f"\n{self._signature}\n{{"
        yield from _wrapped(f"if ({self._all_finite(errors)}) {{", 4)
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
        for index in range(len(self.form.D)):
            asked = f"asked{index}"
            terms = self._sum((self.form.C[index], self._states), (self.form.D[index], errors))
            yield f"const {self.real} {asked} = {terms};"
            yield f"state->u[{index}] = {self._clipped(asked, index)};"

    def _update(self, errors: list[str]) -> Iterator[str]:
        form, remedy, real, count = self.form, self.form.remedy, self.real, len(self._states)
        excesses = [f"(asked{index}-state->u[{index}])" for index in range(len(form.D))]
        if not count:
            return
        withheld = np.where(np.abs(remedy.withheld) >= np.finfo(self.number).tiny, remedy.withheld, 0.0)
        # An input without bounds has no excess, so nothing is withheld from it.
        withheld[~np.isfinite(self.bounds).any(axis=0)] = 0.0
        fed = [[f"fed{index}_{column}" for column in range(len(errors))] for index in range(len(excesses))]
        if withheld.any():
            yield "/* An output's integrating part sits out a step that would push it further into a bound. */"
        for index in np.flatnonzero(withheld.any(axis=(1, 2))).tolist():
            push, zero = self._sum((remedy.direction[index], errors)), self._literal(0)
            yield f"const int winding{index} = {excesses[index]}*({push}) > {zero};"
            for column in np.flatnonzero(withheld[index].any(axis=0)).tolist():
                yield f"const {real} {fed[index][column]} = winding{index} ? {zero} : {errors[column]};"
        yield f"{real} change[{count}];"
        always = form.B - withheld.sum(axis=0)
        for index in range(count):
            unless_winding = zip(withheld[:, index], fed, strict=True)
            linear = (form.change[index], self._states), (always[index], errors)
            yield f"change[{index}] = {self._sum(*linear, *unless_winding, (remedy.tracking[index], excesses))};"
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
