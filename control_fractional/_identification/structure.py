"""The parameters of a fractional transfer function, and what the user says of them.

    G(s) = (b_z s^beta_z + … + b_1 s^beta_1 + b_0) / (a_p s^alpha_p + … + a_1 s^alpha_1 + a_0) · exp(−delay s)

The b's and the offsets enter linearly and are solved for. The search sees the rest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._support import checks

Values = dict[str, float]

_MOST_POLES = 6
LOWEST_ORDER = 0.02
AT_LIMIT = 1e-4  # an optimiser that is held by a limit stops this near it


@dataclass(frozen=True)
class Structure:
    """Which parameters there are, and what is known of them.

    If `biproper`, the highest zero shares the highest pole's order, which gives feedthrough.
    """

    poles: int
    zeros: int
    fixed: Values
    bounds: dict[str, tuple[float, float]]
    biproper: bool = False

    @property
    def names(self) -> list[str]:
        """All parameters, numerator first."""
        above = [f"{kind}{i}" for i in range(self.zeros, 0, -1) for kind in ("b", "beta")]
        below = [f"{kind}{i}" for i in range(self.poles, 0, -1) for kind in ("a", "alpha")]
        return [*above, "b0", *below, "a0", "delay"]

    @property
    def linear(self) -> list[str]:
        """The numerator's coefficients."""
        return [f"b{i}" for i in range(self.zeros + 1)]

    @property
    def searched(self) -> list[str]:
        """The free parameters that enter nonlinearly, each after those that its coordinate depends on."""
        groups = (("alpha", self.poles), ("a", self.poles), ("beta", self.zeros - self.biproper))
        names = [f"{kind}{i}" for kind, count in groups for i in range(1, count + 1)]
        return [name for name in [*names, "delay"] if name not in self.fixed]

    @property
    def free(self) -> list[str]:
        """All parameters that are fitted."""
        return self.searched + [name for name in self.linear if name not in self.fixed]

    def completed(self, values: Values) -> Values:
        """Return the values with the order that `biproper` ties."""
        return values | {f"beta{self.zeros}": self.top_order(values)} if self.biproper else values

    def top_order(self, values: Values) -> float:
        """Return the highest order of the denominator."""
        return max(values[f"alpha{i}"] for i in range(1, self.poles + 1))

    def variants(self) -> list[Structure]:
        """Return the structures to try: with as many zeros as poles, the system may have feedthrough or not."""
        top, highest = f"beta{self.zeros}", f"alpha{self.poles}"
        if self.zeros < self.poles:
            return [self]
        if top in self.fixed:
            return [replace(self, biproper=self.fixed[top] == self.fixed.get(highest))]
        return [self] if top in self.bounds else [replace(self, biproper=True), self]

    def with_integer_orders(self) -> Structure:
        """Return the ordinary transfer function with as many poles and zeros."""
        orders = {
            f"{kind}{i}": float(i)
            for kind, count in (("alpha", self.poles), ("beta", self.zeros))
            for i in range(1, count + 1)
        }
        return replace(self, fixed=self.fixed | orders, biproper=self.zeros == self.poles)


def read_structure(
    poles: int, zeros: int, delay: float, fixed: Values | None, bounds: Mapping[str, Sequence[float | None]] | None
) -> Structure:
    """Check the user's description of the model."""
    poles = checks.integer("poles", poles, most=_MOST_POLES)
    if checks.integer("zeros", zeros, 0) > poles:
        raise ValueError(f"zeros must not exceed poles, got {zeros} and {poles}")
    names = Structure(poles, int(zeros), {}, {}).names
    for argument, given in (("fixed", fixed), ("bounds", bounds)):
        if not isinstance(given, Mapping | None):
            raise TypeError(f"{argument} must be a dict by parameter name, got {checks.describe(given)}")
        if unknown := sorted(map(str, set(given or {}) - set(names))):
            raise ValueError(f"{argument} names {unknown}, but the parameters are {names}")
    known = {name: checks.number(f"fixed[{name!r}]", value) for name, value in (fixed or {}).items()}
    limits = {name: _interval(name, value) for name, value in (bounds or {}).items()}
    if both := sorted(known.keys() & limits.keys()):
        raise ValueError(f"{both} cannot be both in fixed and in bounds")
    if "a0" in limits:
        raise ValueError("a0 sets the scale of the other coefficients, so it can be fixed but not bounded")
    if not isinstance(delay, bool | np.bool_):
        known["delay"] = checks.number("delay", delay, least=0)
    elif not delay and "delay" not in limits:
        known.setdefault("delay", 0.0)
    for name in [name for name in names if name.startswith(("alpha", "beta"))]:
        checks.orders(name, known.get(name, limits.get(name, 1.0)), 2)
    checks.number("delay", known.get("delay", limits.get("delay", (0,))[0]), least=0)
    if known.setdefault("a0", 1.0) == 0 and not any(known.get(f"{kind}{i}") for kind in "ab" for i in range(poles + 1)):
        known["a1"] = 1.0
    return Structure(poles, int(zeros), known, limits)


def _interval(name: str, value: Sequence[float | None]) -> tuple[float, float]:
    label = f"bounds[{name!r}]"
    if np.asarray(value).shape != (2,):
        raise ValueError(f"{label} must be a pair (lower, upper), got {checks.describe(value)}")
    is_order = name.startswith(("alpha", "beta"))
    widest = (LOWEST_ORDER, 4.0) if is_order else (0.0 if name == "delay" else -np.inf, np.inf)
    sides = [free if side is None else side for side, free in zip(value, widest, strict=True)]
    low, high = checks.real_array(label, sides, allow_inf=True).tolist()
    if not low < high:
        raise ValueError(f"{label} must have lower < upper, got {value}")
    return low, high
