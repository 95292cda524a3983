"""The parameters of a fractional transfer function, and the coordinates in which they are searched.

    G(s) = (b_z s^beta_z + … + b_1 s^beta_1 + b_0) / (a_p s^alpha_p + … + a_1 s^alpha_1 + a_0) · exp(−delay s)

The b's and the offsets enter linearly and are solved for. The search sees the rest.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks as checks
from .._core.arrays import Array

Values = dict[str, float]

_MOST_POLES = 6
_LOWEST_ORDER = 0.02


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


def read_structure(poles: Any, zeros: Any, delay: Any, fixed: Any, bounds: Any) -> Structure:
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


def _interval(name: str, value: Any) -> tuple[float, float]:
    label = f"bounds[{name!r}]"
    if np.shape(value) != (2,):
        raise ValueError(f"{label} must be a pair (lower, upper), got {checks.describe(value)}")
    is_order = name.startswith(("alpha", "beta"))
    widest = (_LOWEST_ORDER, 4.0) if is_order else (0.0 if name == "delay" else -np.inf, np.inf)
    sides = [free if side is None else side for side, free in zip(value, widest, strict=True)]
    low, high = checks.real_array(label, sides, allow_inf=True).tolist()
    if not low < high:
        raise ValueError(f"{label} must have lower < upper, got {value}")
    return low, high


@dataclass(frozen=True)
class Coordinates:
    """Well-scaled unknowns for a record with sampling time `dt` and length `span`.

    A coefficient a is searched as the logarithm of its time constant a^(1/alpha),
    which hardly depends on the order, and a zero's order as a share of the highest pole's.
    """

    structure: Structure
    dt: float
    span: float

    def _limits(self, name: str) -> tuple[float, float]:
        bounds, kind = self.structure.bounds.get(name), name.rstrip("0123456789")
        if kind == "delay":
            low, high = bounds or (0.0, self.span / 2)
            return low / self.dt, max(min(high, self.span), low + self.dt * 1e-6) / self.dt
        if kind == "a" and bounds is not None:
            return float(np.arcsinh(bounds[0] / self._unit(name))), float(np.arcsinh(bounds[1] / self._unit(name)))
        if kind == "a":
            return np.log(self.dt) - 12, np.log(self.span) + 30
        return bounds or (
            (_LOWEST_ORDER, 0.999) if kind == "beta" else (_LOWEST_ORDER, min(2.0 * self.structure.poles, 6.0))
        )

    def _unit(self, name: str) -> float:
        """Return the size below which a bounded coefficient is searched linearly, so that it can change sign."""
        return 1e-3 * min([self.dt, *(abs(side) for side in self.structure.bounds[name] if side)])

    @property
    def limits(self) -> Array:
        """The lower and the upper limit of each coordinate."""
        return np.reshape([self._limits(name) for name in self.structure.searched], (-1, 2)).T

    def values(self, point: Array) -> Values:
        """Return the nonlinear parameters at a point."""
        structure, values = self.structure, dict(self.structure.fixed)
        for name, coordinate in zip(structure.searched, point.tolist(), strict=True):
            kind, bounded = name.rstrip("0123456789"), name in structure.bounds
            if kind == "a":
                values[name] = float(
                    np.sinh(coordinate) * self._unit(name)
                    if bounded
                    else np.exp(coordinate * values["alpha" + name[1:]])
                )
            elif kind == "beta" and not bounded:
                values[name] = coordinate * structure.top_order(values)
            else:
                values[name] = coordinate * (self.dt if kind == "delay" else 1)
        return structure.completed(values)

    def point(self, values: Values) -> Array:
        """Return the admissible point nearest to the given parameters."""
        structure, point = self.structure, []
        values = values | structure.fixed
        for name in structure.searched:
            kind, bounded, value = name.rstrip("0123456789"), name in structure.bounds, values[name]
            if kind == "a":
                order = max(values["alpha" + name[1:]], _LOWEST_ORDER)
                point.append(np.arcsinh(value / self._unit(name)) if bounded else np.log(max(value, 1e-300)) / order)
            elif kind == "beta" and not bounded:
                point.append(value / max(structure.top_order(values), _LOWEST_ORDER))
            else:
                point.append(value / (self.dt if kind == "delay" else 1))
        return np.clip(point, *self.limits)

    def guess(self, shares: Array) -> Array:
        """Map a point of the unit cube to a plausible model, with time constants that the record can show."""
        structure, values = self.structure, {"delay": 0.0}
        share = dict(zip(structure.searched, shares.tolist(), strict=True))
        for i in range(1, structure.poles + 1):
            low, high = structure.bounds.get(f"alpha{i}", (0.2 + 0.6 * (i - 1), i + 0.9))
            order = values[f"alpha{i}"] = structure.fixed.get(
                f"alpha{i}", low + (high - low) * share.get(f"alpha{i}", 0)
            )
            size = (self.dt * (10 * self.span / self.dt) ** share.get(f"a{i}", 0)) ** order
            low, high = structure.bounds.get(f"a{i}", (0, np.inf))
            values[f"a{i}"] = -size if high <= 0 or (low < 0 and share[f"a{i}"] * 997 % 1 < 0.5) else size
        for name in [name for name in share if name.startswith("beta")]:
            low, high = structure.bounds.get(name, (0, structure.top_order(values)))
            values[name] = low + (high - low) * share[name]
        return self.point(values)
