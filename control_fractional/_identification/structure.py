"""The parameters of a fractional transfer function, and what the user says of them.

    G(s) = (b_z s^beta_z + … + b_1 s^beta_1 + b_0) / (a_p s^alpha_p + … + a_1 s^alpha_1 + a_0) · exp(−delay s)

The b's and the offsets enter linearly and are solved for. The search sees the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._notation.ratio import write_ratio
from .._support import checks
from .._support.named_values import UnknownName, read_interval, read_named, require_apart

Values = dict[str, float]

MOST_POLES = 6
LOWEST_ORDER = 0.02
_FAINT = 0.05  # the relative size of a term that is added to a start
AT_LIMIT = 1e-4  # an optimiser that is held by a limit stops this near it


@dataclass(frozen=True)
class Structure:
    """Which parameters there are, and what is known of them.

    If `biproper`, the highest zero shares the highest pole's order, which gives feedthrough. Otherwise the
    numerator's orders stay below that order plus the `excess`, which makes room for an improper model. With a `level`,
    the plant has rested at the input u0. `chosen` names what the user has fixed or bounded.
    """

    poles: int
    zeros: int
    fixed: Values
    bounds: dict[str, tuple[float, float]]
    biproper: bool = False
    level: bool = False
    chosen: frozenset[str] = frozenset()
    excess: float = 0.0

    @property
    def names(self) -> list[str]:
        """All parameters, numerator first."""
        above = [f"{kind}{i}" for i in range(self.zeros, 0, -1) for kind in ("b", "beta")]
        below = [f"{kind}{i}" for i in range(self.poles, 0, -1) for kind in ("a", "alpha")]
        return [*above, "b0", *below, "a0", "delay"] + ["u0"] * self.level

    @cached_property
    def linear(self) -> list[str]:
        """The numerator's coefficients."""
        return [f"b{i}" for i in range(self.zeros + 1)]

    @cached_property
    def searched(self) -> list[str]:
        """The free parameters that enter nonlinearly, each after those that its coordinate depends on."""
        groups = (("alpha", self.poles), ("a", self.poles), ("beta", self.zeros - self.biproper))
        names = [f"{kind}{i}" for kind, count in groups for i in range(1, count + 1)]
        return [name for name in [*names, "delay", *["u0"] * self.level] if name not in self.fixed]

    @property
    def free(self) -> list[str]:
        """All parameters that are fitted."""
        return self.searched + [name for name in self.linear if name not in self.fixed]

    @property
    def delay_is_open(self) -> bool:
        """Whether there is no dead time only because none was asked for."""
        return "delay" in self.fixed and "delay" not in self.chosen

    @property
    def scale_is_open(self) -> bool:
        """Whether a0 = 1 is only a convention."""
        return not any(name.rstrip("0123456789") in ("a", "b") for name in self.chosen)

    @property
    def may_grow(self) -> bool:
        """Whether the user asks for an unstable plant: a negative a, or orders 2 apart; or fixes all poles."""
        least = {name: low for name, (low, _) in self.bounds.items()} | self.fixed
        most = {name: high for name, (_, high) in self.bounds.items()} | self.fixed
        below = [0.0, *(most.get(f"alpha{i}", np.inf) for i in range(1, self.poles))]
        gap = any(least.get(f"alpha{i}", 0.0) - order >= 2 for i, order in enumerate(below, start=1))
        every = self.poles > 0 and all(
            f"{kind}{i}" in self.fixed for kind in ("a", "alpha") for i in range(1, self.poles + 1)
        )
        return gap or every or any(value < 0 for name, value in least.items() if name.rstrip("0123456789") == "a")

    def with_free_delay(self) -> Structure:
        """Return the structure with a dead time to fit."""
        return replace(self, fixed={name: value for name, value in self.fixed.items() if name != "delay"})

    def numbers(self, values: Values) -> tuple[list[float], list[float], list[float]]:
        """Return the denominator's coefficients and orders, and the numerator's orders."""
        below, above = (
            [0.0] + [values[f"{kind}{i + 1}"] for i in range(count)]
            for kind, count in (("alpha", self.poles), ("beta", self.zeros))
        )
        return [values[f"a{i}"] for i in range(self.poles + 1)], below, above

    def leading(self, values: Values) -> np.float64:
        """Return the coefficient of the denominator's highest order."""
        coefficients, orders, _ = self.numbers(values)
        return np.float64(sum(c for c, order in zip(coefficients, orders, strict=True) if order == max(orders)))

    def feedthrough(self, values: Values) -> float:
        """Return the gain at infinite frequency if the structure is `biproper`, and else zero."""
        return float(values[f"b{self.zeros}"] / self.leading(values)) if self.biproper else 0.0

    def relative_order(self, values: Values) -> float:
        """Return the denominator's highest order less the numerator's, which is negative for an improper model."""
        return self.top_order(values) - max(self.numbers(values)[2])

    def terms(
        self, values: Values, by_order: bool = True
    ) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
        """Return the numerator and the denominator as (coefficient, order): the highest order, or index, first."""
        coefficients, orders, above = self.numbers(values)
        parts = zip([values[name] for name in self.linear], above, strict=True), zip(coefficients, orders, strict=True)
        top, bottom = (sorted(part, key=lambda term: term[1] * by_order)[::-1] for part in parts)
        return top, bottom

    def formula(self, values: Values) -> str:
        """Write the transfer function as `from_tf` reads it."""
        above, below = self.terms({name: float(f"{value:.6g}") for name, value in values.items()})
        return write_ratio([(*term, values["delay"]) for term in above], [(*term, 0.0) for term in below], digits=6)

    def completed(self, values: Values) -> Values:
        """Return the values with the order that `biproper` ties."""
        return values | {f"beta{self.zeros}": self.top_order(values)} if self.biproper else values

    def top_order(self, values: Values) -> float:
        """Return the highest order of the denominator."""
        return max(values[f"alpha{i}"] for i in range(1, self.poles + 1)) if self.poles else 0.0

    def variants(self) -> list[Structure]:
        """Return the structures to try: with as many zeros as poles, the system may have feedthrough or not."""
        top, highest = f"beta{self.zeros}", f"alpha{self.poles}"
        if self.zeros != self.poles:
            return [self]
        if not self.poles:
            return [replace(self, biproper=True)]
        if top in self.fixed:
            return [replace(self, biproper=self.fixed[top] == self.fixed.get(highest))]
        return [self] if top in self.bounds else [replace(self, biproper=True), self]

    def with_integer_orders(self) -> Structure:
        """Return the ordinary transfer function with as many poles, and as many zeros as the `excess` allows."""
        zeros = min(self.zeros, self.poles + max(math.ceil(self.excess) - 1, 0))
        orders = {
            f"{kind}{i}": float(i)
            for kind, count in (("alpha", self.poles), ("beta", zeros))
            for i in range(1, count + 1)
        }
        return replace(self, zeros=zeros, fixed=self.fixed | orders, biproper=zeros == self.poles)

    def widened(self, values: Values) -> Values:
        """Return the parameters of a smaller model, with faint terms added for those that it lacks."""
        if self.poles and "a1" not in values:
            values = {"alpha1": 0.5, "a1": _FAINT} | values
        for i in range(2, self.poles + 1):
            lower = values[f"alpha{i - 1}"]
            order = lower + 0.9
            values = {f"alpha{i}": order, f"a{i}": _FAINT * abs(values[f"a{i - 1}"]) ** (order / lower)} | values
        return {f"beta{i}": 0.5 * i * values.get("alpha1", 1.0) for i in range(1, self.zeros + 1)} | values


@dataclass(frozen=True)
class Family:
    """What the user says of a model, apart from its numbers of poles and zeros.

    `excess` is how far the data let the numerator's order exceed the denominator's.
    """

    delay: object
    fixed: object
    bounds: object
    excess: float
    inputs: int = 1
    level: bool = False

    def read(self, poles: object, zeros: object) -> tuple[Structure, ...]:
        """Check the description, and return each input's structure. A name with an index is for one input."""
        if isinstance(poles, str):
            raise ValueError(f"poles must be a whole number or 'auto', got {poles!r}")
        bare = Structure(
            checks.integer("poles", poles, 0, MOST_POLES),
            checks.integer("zeros", zeros, 0, MOST_POLES),
            {},
            {},
            level=self.level,
        )
        if bare.zeros > bare.poles:
            if not self.excess:
                raise ValueError(f"with method='gl', zeros must not exceed poles, got {zeros} and {poles}")
            bare = replace(bare, excess=self.excess)
        suffixes = [f"[{index}]" for index in range(self.inputs)]
        names = bare.names
        if self.inputs > 1:
            names += [name + suffix for suffix in suffixes for name in bare.names]
        fixed, bounds = read_named("fixed", self.fixed, names), read_named("bounds", self.bounds, names)

        def own(given: dict[str, object], suffix: str) -> dict[str, object]:
            shared = {name: value for name, value in given.items() if "[" not in name}
            return shared | {name.removesuffix(suffix): value for name, value in given.items() if name.endswith(suffix)}

        return tuple(_read_structure(bare, self.delay, own(fixed, suffix), own(bounds, suffix)) for suffix in suffixes)

    def member(self, poles: int, zeros: int, delay: bool = False) -> tuple[Structure, ...] | None:
        """Return the structures of another shape, or None if it is ruled out, as when it lacks a fixed parameter.

        With `delay`, they have a dead time to fit, unless the user has given its value.
        """
        if max(poles, zeros) > MOST_POLES or (zeros > poles and not self.excess):
            return None
        try:
            structures = self.read(poles, zeros)
        except UnknownName:
            return None
        return tuple(own.with_free_delay() if delay and own.delay_is_open else own for own in structures)


def _read_structure(bare: Structure, delay: object, fixed: dict[str, object], bounds: dict[str, object]) -> Structure:
    names, poles = bare.names, bare.poles
    known = {name: checks.number(f"fixed[{name!r}]", value) for name, value in fixed.items()}
    limits = {name: read_interval(name, value, _widest(name)) for name, value in bounds.items()}
    require_apart(known, limits)
    if "a0" in limits:
        raise ValueError("a0 sets the scale of the other coefficients, so it can be fixed but not bounded")
    if not isinstance(delay, bool | np.bool_):
        known["delay"] = checks.number("delay", delay, least=0)
    chosen = frozenset(known | limits)
    if isinstance(delay, bool | np.bool_) and not delay and "delay" not in limits:
        known.setdefault("delay", 0.0)
    for name in [name for name in names if name.startswith(("alpha", "beta"))]:
        checks.orders(name, known.get(name, limits.get(name, 1.0)), 2)
    checks.number("delay", known.get("delay", limits.get("delay", (0,))[0]), least=0)
    if known.setdefault("a0", 1.0) == 0 and not poles:
        raise ValueError("fixed['a0'] is 0, which leaves no denominator with poles=0")
    if known["a0"] == 0 and not any(known.get(f"{kind}{i}") for kind in "ab" for i in range(poles + 1)):
        known["a1"] = 1.0
    return replace(bare, fixed=known, bounds=limits, chosen=chosen)


def _widest(name: str) -> tuple[float, float]:
    return (LOWEST_ORDER, 4.0) if name.startswith(("alpha", "beta")) else (0.0 if name == "delay" else -np.inf, np.inf)
