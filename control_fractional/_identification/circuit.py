"""Equivalent circuits in the notation R0-p(R1,CPE1): read them, and evaluate many trial values at once.

A trial is a row of coordinates: the logarithm of each value, and the exponent of a CPE as it is.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np

from .._notation.ratio import Ratio, decimal
from .._support import checks
from .._support.arrays import Array

# Z = factor · value^sign · s^order. A CPE's order is minus its exponent.
_ELEMENTS = {
    "R": (1.0, 1, 0.0),
    "C": (1.0, -1, -1.0),
    "L": (1.0, 1, 1.0),
    "W": (2**0.5, 1, -0.5),
    "CPE": (1.0, -1, None),
}
_MOST_ELEMENTS = 30


@dataclass(frozen=True)
class Element:
    """One element, whose first coordinate is at `place`."""

    kind: str
    name: str
    place: int

    @property
    def names(self) -> list[str]:
        """Its parameters."""
        return [f"{self.name}_0", f"{self.name}_1"] if self.kind == "CPE" else [self.name]

    @property
    def shape(self) -> str:
        """It without its name."""
        return self.kind

    def elements(self) -> Iterator[Element]:
        """Yield it."""
        yield self

    def _order(self, trials: Array) -> Array | float:
        order = _ELEMENTS[self.kind][2]
        return -trials[:, self.place + 1, None] if order is None else order

    def impedance(self, trials: Array, log_s: Array) -> tuple[Array, dict[int, Array]]:
        """Return Z as (trials, frequencies), and its derivative by each coordinate that it has."""
        factor, sign, order = _ELEMENTS[self.kind]
        value = factor * np.exp(sign * trials[:, self.place, None] + self._order(trials) * log_s)
        return value, {self.place: sign * value} | ({self.place + 1: -log_s * value} if order is None else {})

    def set_size(self, trials: Array, log_size: Array, log_omega: Array) -> None:
        """Give it the value at which log|Z| is `log_size` at a frequency."""
        factor, sign, _ = _ELEMENTS[self.kind]
        trials[:, self.place] = sign * (log_size - np.log(factor) - np.ravel(self._order(trials)) * log_omega)

    def ratio(self, values: Array) -> Ratio:
        """Return its transfer function for these parameters, with each number written once."""
        (factor, sign, order), value = _ELEMENTS[self.kind], Ratio.constant(decimal(values[self.place]))
        power = Ratio.of([(decimal(-values[self.place + 1] if order is None else order), decimal(factor))], True)
        return power * value if sign > 0 else power / value


@dataclass(frozen=True)
class Group:
    """Parts in series or in parallel."""

    parallel: bool
    parts: tuple[Element | Group, ...]

    @property
    def shape(self) -> str:
        """It without its names."""
        return f"{'p' * self.parallel}({','.join(part.shape for part in self.parts)})"

    def elements(self) -> Iterator[Element]:
        """Yield its elements from left to right."""
        for part in self.parts:
            yield from part.elements()

    def impedance(self, trials: Array, log_s: Array) -> tuple[Array, dict[int, Array]]:
        """Return Z as (trials, frequencies), and its derivative by each coordinate that it has."""
        parts = [part.impedance(trials, log_s) for part in self.parts]
        if not self.parallel:
            return reduce(add, (own for own, _ in parts)), {
                at: slope for _, slopes in parts for at, slope in slopes.items()
            }
        value = 1 / reduce(add, (1 / own for own, _ in parts))
        shares = [(value / own) ** 2 for own, _ in parts]
        return value, {
            at: share * slope for share, (_, slopes) in zip(shares, parts, strict=True) for at, slope in slopes.items()
        }

    def ratio(self, values: Array) -> Ratio:
        """Return its transfer function for these parameters."""
        power = Fraction(-1 if self.parallel else 1)
        return reduce(add, (part.ratio(values) ** power for part in self.parts)) ** power


def read_circuit(text: object) -> Group:
    """Return the circuit that a text writes, as parts in series."""
    if not isinstance(text, str):
        raise TypeError(f"circuit must be text such as 'R0-p(R1,CPE1)', got {checks.describe(text)}")
    tokens = [*re.findall(r"p\(|\w+|\S", re.sub(r"\s", "", text)), "the end"][::-1]
    found: list[Element] = []

    def part() -> Element | Group:
        if (token := tokens.pop()) == "p(":
            if len(branches := listed(series, ",", ")")) < 2:
                raise ValueError("circuit: p( ) needs at least two branches, with commas between them")
            return Group(True, branches)
        return element(token)

    def element(token: str) -> Element:
        if not (named := re.fullmatch(r"([A-Za-z]+)_?\d*", token)):
            raise ValueError(f"circuit: expected an element such as R0, or p(, found {token!r}")
        if named[1] not in _ELEMENTS:
            raise ValueError(
                f"circuit: {token} is of the kind {named[1]}, but only {', '.join(_ELEMENTS)} are powers of s"
            )
        if any(other.name == token for other in found) or len(found) == _MOST_ELEMENTS:
            raise ValueError(f"circuit: {token} stands twice, or is beyond the limit of {_MOST_ELEMENTS} elements")
        found.append(Element(named[1], token, sum(len(other.names) for other in found)))
        return found[-1]

    def series() -> Element | Group:
        parts = listed(part, "-", None)
        return parts[0] if len(parts) == 1 else Group(False, parts)

    def listed(read: Callable[[], Element | Group], between: str, end: str | None) -> tuple[Element | Group, ...]:
        parts = [read()]
        while tokens[-1] == between:
            tokens.pop()
            parts.append(read())
        if end is not None and (token := tokens.pop()) != end:
            raise ValueError(f"circuit: expected {between!r} or {end!r}, found {token!r}")
        return tuple(parts)

    if text.count("(") > _MOST_ELEMENTS:
        raise ValueError(f"circuit has more than {_MOST_ELEMENTS} groups")
    return Group(False, listed(part, "-", "the end"))
