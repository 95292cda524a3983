"""The six numbers of a PI^λD^μ, what the user says of them, and the coordinates in which they are searched.

Many controllers are handled at once, as the rows of an array with the columns `NAMES`.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..._support import checks
from ..._support.arrays import Array
from ..._support.named_values import read_interval, read_named, require_apart

NAMES = ("kp", "ki", "kd", "lam", "mu", "Tf")
KP, KI, KD, LAM, MU, TF = range(6)

# A filter of higher order rings, and an integral of higher order overshoots whatever the anti-windup.
_WIDEST = {"lam": (0.1, 1.5), "mu": (0.1, 1.5), "Tf": (0.0, np.inf)}
_LARGEST_TERM, _FILTER_LOGS = 1e3, (-10.0, 3.0)  # at the crossover, as a multiple of the whole controller
_NEGLIGIBLE = 1e-5
_DIGITS = 5

# Starts, as the sizes at the crossover of the integral and of the derivative with its filter, for kp = 1.
_INTEGRALS = 0.0, 0.03, 0.15, 0.5, 1.5, 1000.0
_DERIVATIVES = (0.0, 0.05), (0.4, 0.05), (0.4, 0.4), (1.2, 0.1), (1.2, 0.5), (4.0, 0.12), (4.0, 0.01), (4.0, 2.0)
_ORDERS = (1.0, 1.0), (0.7, 0.7), (1.0, 0.6), (1.0, 1.3), (0.6, 1.2), (0.25, 1.3)


def response(values: Array, log_s: Array) -> Array:
    """Return C(s) as (controllers, points). The points are shared, or are a row for each controller."""
    kp, ki, kd, _, _, Tf = values.T[:, :, None]
    orders = np.array([-values[:, LAM], values[:, MU]])
    if log_s.ndim == 1:
        distinct, which = np.unique(orders.ravel(), return_inverse=True)
        integral, derivative = np.exp(distinct[:, None] * log_s)[which.reshape(orders.shape)]
    else:
        integral, derivative = np.exp(orders[:, :, None] * log_s)
    return kp + ki * integral + kd * derivative / (1 + Tf * derivative)


@dataclass(frozen=True)
class Freedom:
    """What is known of the parameters. Gains without bounds share one sign."""

    fixed: dict[str, float]
    bounds: dict[str, tuple[float, float]]

    @classmethod
    def read(cls, fixed: object, bounds: object) -> Freedom:
        """Check the user's arguments."""
        values, pairs = read_named("fixed", fixed, NAMES), read_named("bounds", bounds, NAMES)
        require_apart(values, pairs)
        known = {name: checks.number(f"fixed[{name!r}]", value) for name, value in values.items()}
        limits = {name: read_interval(name, pair, _WIDEST.get(name, (-np.inf, np.inf))) for name, pair in pairs.items()}
        for name in _WIDEST.keys() & (known | limits).keys():
            ends = np.ravel((known | limits)[name])
            if ends.min() < 0 or (name != "Tf" and not 0 < ends.min() <= ends.max() <= 2):
                wanted = "not be negative" if name == "Tf" else "lie above 0 and at most at 2"
                raise ValueError(f"{name} must {wanted}, got {(known | limits)[name]}")
        if not any(known.get(name, 1.0) for name in NAMES[:3]):
            raise ValueError("fixed makes kp, ki and kd all zero")
        idle = {"lam": 1.0} if known.get("ki") == 0 else {}
        idle |= {"mu": 1.0, "Tf": 0.0} if known.get("kd") == 0 else {}
        return cls({name: value for name, value in idle.items() if name not in limits} | known, limits)

    def with_integer_orders(self) -> Freedom:
        """Return the same terms for an ordinary PID."""
        bounds = {name: pair for name, pair in self.bounds.items() if name not in ("lam", "mu")}
        return Freedom(self.fixed | {"lam": 1.0, "mu": 1.0}, bounds)

    def no_steeper_than(self, order: float) -> Freedom:
        """Keep an unfiltered derivative from rising faster than the plant falls, if the terms allow that."""
        low, high = (self.fixed["mu"],) * 2 if "mu" in self.fixed else self.bounds.get("mu", _WIDEST["mu"])
        if self.fixed.get("Tf") != 0 or high <= order:
            return self
        if low < order:
            return Freedom(self.fixed, self.bounds | {"mu": (low, order)})
        return self if "kd" in self.fixed | self.bounds else Freedom(self.fixed | {"kd": 0.0}, self.bounds)

    def admitted(self, values: Array) -> Array:
        """Return the nearest controllers that are allowed."""
        limits = self.bounds | {name: (value, value) for name, value in self.fixed.items()}
        return np.clip(values, *np.transpose([limits.get(name, (-np.inf, np.inf)) for name in NAMES]))

    def admits(self, parameters: dict[str, float]) -> bool:
        """Tell whether a controller is allowed."""
        values = np.array([parameters[name] for name in NAMES])
        return np.array_equal(self.admitted(values), values)

    def starts(self, omega: float, log_s: Array, gain: float) -> Array:
        """Return a spread of controllers of both signs that have this gain at a frequency."""
        pairs = product(_INTEGRALS, _DERIVATIVES, _ORDERS)
        values = np.array([(1.0, i, d, *orders, smooth) for i, (d, smooth), orders in pairs])
        values[:, LAM:TF] = self.admitted(values)[:, LAM:TF]
        values[:, KI] *= omega ** values[:, LAM]
        values[:, [KD, TF]] /= omega ** values[:, MU, None]
        values[:, :LAM] *= [self.fixed.get(name) != 0 for name in NAMES[:LAM]]
        values[:, TF] = self.admitted(values)[:, TF]
        values = values[values[:, :LAM].any(axis=1)]
        values[:, :LAM] *= gain / np.abs(response(values, log_s))
        return np.unique(self.admitted(np.vstack([values, values * [-1, -1, -1, 1, 1, 1]])), axis=0)

    def tidy(self, values: Array, omega: float) -> Array:
        """Return a controller rounded: without the terms that do nothing at its crossover, and with them."""
        both, sizes = np.array([[float(f"{value:.{_DIGITS}g}") for value in values]] * 2), np.abs(_terms(values, omega))
        both[0, :LAM] *= sizes > _NEGLIGIBLE * sizes.max()
        both[both[:, KI] == 0, LAM] = 1.0
        both[both[:, KD] == 0, MU:] = 1.0, 0.0
        return self.admitted(both) + 0.0


def with_unit_orders(values: Array, omega: float) -> Array:
    """Return the PID whose terms have the same sizes at a frequency."""
    kp, ki, kd, lam, mu, Tf = values.tolist()
    return np.array([kp, ki * omega ** (1 - lam), kd * omega ** (mu - 1), 1.0, 1.0, Tf * omega ** (mu - 1)])


def _terms(values: Array, omega: float) -> Array:
    return values[:LAM] * omega ** np.array([0.0, -values[LAM], values[MU]])


class Coordinates:
    """Unknowns of size about 1 near a start: each term's size at a frequency, which does not move with its order."""

    def __init__(self, freedom: Freedom, start: Array, omega: float) -> None:
        terms, self._omega, self._start = _terms(start, omega), omega, start
        self._free = np.array([name not in freedom.fixed for name in NAMES])
        self._follows = np.array([name not in freedom.bounds for name in NAMES]) & self._free
        self._size = np.where(self._follows[:LAM], np.sign(terms.sum()) or 1.0, 1.0) * (np.abs(terms).max() or 1.0)
        units = self._units(start[None])[0]
        limits = np.array([*[(0.0, _LARGEST_TERM)] * 3, _WIDEST["lam"], _WIDEST["mu"], np.exp(_FILTER_LOGS)])
        for index, name in enumerate(NAMES):
            if name in freedom.bounds:
                limits[index] = np.divide(freedom.bounds[name], units[index])
        point = np.clip(start / units, *limits.T)
        limits[TF] = np.log(np.clip(limits[TF], min(np.exp(_FILTER_LOGS[0]), limits[TF, 1] / 2), None))
        point[TF] = np.log(max(point[TF], np.exp(limits[TF, 0])))
        self.limits, self.point = limits[self._free].T, point[self._free]

    def _units(self, values: Array) -> Array:
        """Return the unit of each parameter. That of one without bounds follows the orders."""
        now, first = (own[:, [LAM, MU, MU]] * [1, -1, -1] for own in (values, self._start[None]))
        units = np.ones(values.shape)
        units[:, [KI, KD, TF]] = self._omega ** np.where(self._follows[[KI, KD, TF]], now, first)
        units[:, :LAM] *= self._size
        return units

    def values(self, points: Array) -> Array:
        """Return the controllers at some points."""
        values = np.tile(self._start, (len(points), 1))
        values[:, self._free] = points
        values[:, TF] = np.exp(values[:, TF]) if self._free[TF] else 0.0
        return np.where(self._free, values * self._units(values), self._start)
