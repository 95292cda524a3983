"""The coordinates in which a transfer function's nonlinear parameters are searched."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.arrays import TINY, Array
from .structure import LOWEST_ORDER, Structure, Values

_DOMINANT = 12.0  # a term that outweighs a0 by e to this power over the whole record can grow no further


@dataclass(frozen=True)
class Coordinates:
    """Well-scaled unknowns for a record with sampling time `dt` and length `span`, whose input has the size `level`.

    A coefficient a is searched as the logarithm of its time constant a^(1/alpha),
    which hardly depends on the order, and a zero's order as a share of the highest that it may have.
    """

    structure: Structure
    dt: float
    span: float
    level: float

    def _limits(self, name: str) -> tuple[float, float]:
        bounds, kind = self.structure.bounds.get(name), name.rstrip("0123456789")
        if kind == "delay":
            low, high = bounds or (0.0, self.span / 2)
            return low / self.dt, max(min(high, self.span), low + self.dt * 1e-6) / self.dt
        if kind == "u":
            return (bounds[0] / self.level, bounds[1] / self.level) if bounds else (-np.inf, np.inf)
        if kind == "a" and bounds is not None:
            return float(np.arcsinh(bounds[0] / self._unit(name))), float(np.arcsinh(bounds[1] / self._unit(name)))
        if kind == "a":
            return np.log(self.dt) - 12, np.log(self.span) + 30
        if kind == "beta":
            return bounds or (LOWEST_ORDER / (1 + self.structure.excess), 0.999)
        return bounds or (LOWEST_ORDER, min(2.0 * self.structure.poles, 6.0))

    def _unit(self, name: str) -> float:
        """Return the size below which a bounded coefficient is searched linearly, so that it can change sign."""
        return 1e-3 * min([self.dt, *(abs(side) for side in self.structure.bounds[name] if side)])

    def _highest_zero(self, values: Values) -> float:
        return self.structure.top_order(values) + self.structure.excess

    def _scale(self, kind: str) -> float:
        return {"delay": self.dt, "u": self.level}.get(kind, 1.0)

    @cached_property
    def limits(self) -> Array:
        """The lower and the upper limit of each coordinate."""
        return np.reshape([self._limits(name) for name in self.structure.searched], (-1, 2)).T

    def values(self, point: Array) -> Values:
        """Return the nonlinear parameters at a point."""
        structure, values = self.structure, dict(self.structure.fixed)
        for name, coordinate in zip(structure.searched, point.tolist(), strict=True):
            kind, bounded = name.rstrip("0123456789"), name in structure.bounds
            if kind == "a" and bounded:
                values[name] = float(np.sinh(coordinate) * self._unit(name))
            elif kind == "a":
                order = values["alpha" + name[1:]]
                values[name] = float(np.exp(min(coordinate * order, np.log(self.span) * order + _DOMINANT)))
            elif kind == "beta" and not bounded:
                values[name] = coordinate * self._highest_zero(values)
            else:
                values[name] = coordinate * self._scale(kind)
        return structure.completed(values)

    def point(self, values: Values) -> Array:
        """Return the admissible point nearest to the given parameters."""
        structure, point = self.structure, []
        values = values | structure.fixed
        for name in structure.searched:
            kind, bounded, value = name.rstrip("0123456789"), name in structure.bounds, values[name]
            if kind == "a":
                order = max(values["alpha" + name[1:]], LOWEST_ORDER)
                point.append(np.arcsinh(value / self._unit(name)) if bounded else np.log(max(value, TINY)) / order)
            elif kind == "beta" and not bounded:
                point.append(value / max(self._highest_zero(values), LOWEST_ORDER))
            else:
                point.append(value / self._scale(kind))
        return np.clip(point, *self.limits)

    def guess(self, shares: Array) -> Array:
        """Map a point of the unit cube to a plausible model, with time constants that the record can show."""
        structure, share = self.structure, dict(zip(self.structure.searched, shares.tolist(), strict=True))
        low, high = self._limits("delay")
        values = {"delay": self.dt * (low + (high - low) * share.get("delay", 0.0) ** 3), "u0": 0.0}
        for i in range(1, structure.poles + 1):
            low, high = structure.bounds.get(f"alpha{i}", (0.2 + 0.6 * (i - 1), i + 0.9))
            order = structure.fixed.get(f"alpha{i}", low + (high - low) * share.get(f"alpha{i}", 0))
            low, high = structure.bounds.get(f"a{i}", (0, np.inf))
            # Where both signs are allowed, each gets half of the interval.
            signs = [-1] * (low < 0) + [1] * (high > 0)
            which, within = divmod(share.get(f"a{i}", 0) * len(signs), 1)
            time_constant = self.dt * (10 * self.span / self.dt) ** within
            values[f"alpha{i}"], values[f"a{i}"] = order, signs[int(which)] * time_constant**order
        for name in [name for name in share if name.startswith("beta")]:
            low, high = structure.bounds.get(name, (0, self._highest_zero(values)))
            values[name] = low + (high - low) * share[name]
        return self.point(values)

    def ringing(self, point: Array, omega: float) -> Array:
        """Return a point whose highest term rings at a frequency. Such a minimum is too narrow to hit by chance."""
        values, top = self.values(point), self.structure.poles
        if not top:
            return point
        order = self.structure.fixed.get(f"alpha{top}", 1.96)
        lower = {f"alpha{i}": self.structure.fixed.get(f"alpha{i}", i * order / top) for i in range(1, top)}
        faint = {f"a{i}": 0.03 * omega ** -lower[f"alpha{i}"] for i in range(1, top)}
        return self.point(values | lower | faint | {f"alpha{top}": order, f"a{top}": omega**-order})
