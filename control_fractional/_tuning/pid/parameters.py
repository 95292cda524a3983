"""The six numbers of a PI^λD^μ, and what is known of them before the search.

Many controllers are handled at once, as the rows of an array with the columns `NAMES`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._support import checks
from ..._support.arrays import Array
from ..._support.named_values import read_interval, read_named, require_apart

NAMES = ("kp", "ki", "kd", "lam", "mu", "Tf")
KP, KI, KD, LAM, MU, TF = range(6)
GAINS = NAMES[:LAM]

# A filter of higher order rings, and an integral of higher order overshoots whatever the anti-windup.
_USUAL = {"lam": (0.1, 1.5), "mu": (0.1, 1.5), "Tf": (0.0, np.inf)}
# The values that leave out a term, a filter or a fractional order. To fix one is to choose a form of controller.
_PLAIN = {"kp": 0.0, "ki": 0.0, "kd": 0.0, "lam": 1.0, "mu": 1.0, "Tf": 0.0}
_NEGLIGIBLE = 1e-3  # a term below this share of the largest may be only what a descent has left over
_DIGITS = 5
EXTREME = 1e100  # the square of a larger number, times a plant's gain, may overflow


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


def term_sizes(values: Array, omega: float) -> Array:
    """Return the sizes of one controller's three terms at a frequency, without the filter."""
    return np.abs(values[:LAM]) * omega ** np.array([0.0, -values[LAM], values[MU]])


def with_orders(values: Array, lam: float, mu: float, omega: float) -> Array:
    """Return the controller of other orders whose terms have the same sizes at a frequency."""
    integral, derivative = omega ** (lam - values[LAM]), omega ** (values[MU] - mu)
    return np.array([values[KP], values[KI] * integral, values[KD] * derivative, lam, mu, values[TF] * derivative])


@dataclass(frozen=True)
class Freedom:
    """What is known of the parameters.

    Gains without bounds have the `sign` that the plant calls for. With `needs_integral`, ki is not zero.
    """

    fixed: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    sign: float = 1.0
    needs_integral: bool = False

    @classmethod
    def read(cls, fixed: object, bounds: object, sign: float) -> Freedom:
        """Check the user's arguments."""
        values, pairs = read_named("fixed", fixed, NAMES), read_named("bounds", bounds, NAMES)
        require_apart(values, pairs)
        known = {name: checks.number(f"fixed[{name!r}]", value) for name, value in values.items()}
        limits = {name: _read_bounds(name, pair, sign) for name, pair in pairs.items()}
        for name, given in (known | limits).items():
            _require_sensible(name, given)
        if all(known.get(name) == 0 for name in GAINS):
            raise ValueError("fixed makes kp, ki and kd all zero")
        idle = {"lam": 1.0} if known.get("ki") == 0 else {}
        idle |= {"mu": 1.0, "Tf": 0.0} if known.get("kd") == 0 else {}
        return cls({name: value for name, value in idle.items() if name not in limits} | known, limits, sign)

    def interval(self, name: str) -> tuple[float, float]:
        """Return the least and the greatest value of a parameter."""
        if name in self.fixed:
            return self.fixed[name], self.fixed[name]
        one_sided = (0.0, np.inf) if self.sign > 0 else (-np.inf, 0.0)
        return self.bounds.get(name, _USUAL.get(name, one_sided))

    @property
    def allows_integral(self) -> bool:
        """Whether ki may be other than zero."""
        return self.fixed.get("ki") != 0

    @property
    def is_unfiltered(self) -> bool:
        """Whether there may be a derivative, but no filter on it."""
        return self.fixed.get("Tf") == 0 and self.fixed.get("kd") != 0

    def form_only(self) -> Freedom:
        """Return the same form of controller, without the user's numbers."""
        return replace(self, fixed={name: own for name, own in self.fixed.items() if own == _PLAIN[name]}, bounds={})

    def lies_within(self, other: Freedom) -> bool:
        """Tell whether every controller that is allowed here is allowed by the other."""
        pairs = ((self.interval(name), other.interval(name)) for name in NAMES)
        return all(theirs[0] <= ours[0] and ours[1] <= theirs[1] for ours, theirs in pairs)

    def with_integer_orders(self) -> Freedom:
        """Return the same terms for an ordinary PID."""
        bounds = {name: pair for name, pair in self.bounds.items() if name not in ("lam", "mu")}
        return replace(self, fixed=self.fixed | {"lam": 1.0, "mu": 1.0}, bounds=bounds)

    def no_steeper_than(self, order: float) -> Freedom:
        """Keep an unfiltered derivative from rising faster than the plant falls, if the terms allow that."""
        low, high = self.interval("mu")
        if self.fixed.get("Tf") != 0 or high <= order:
            return self
        if low < order:
            return replace(self, bounds=self.bounds | {"mu": (low, order)})
        return self if "kd" in self.fixed | self.bounds else replace(self, fixed=self.fixed | {"kd": 0.0})

    def admitted(self, values: Array) -> Array:
        """Return the controllers with each parameter clipped to its interval."""
        return np.clip(values, *np.transpose([self.interval(name) for name in NAMES]))

    def nearest(self, values: Array, omega: float) -> Array:
        """Return an allowed controller that is much like this one around a frequency."""
        lam, mu = self.admitted(values)[LAM:TF]
        return self.admitted(with_orders(values, lam, mu, omega))

    def admits(self, values: Array) -> bool:
        """Tell whether a controller is allowed. The order and the filter of a missing term do not matter."""
        allowed = self.admitted(values) == values
        allowed[LAM] |= values[KI] == 0
        allowed[MU:] |= values[KD] == 0
        return bool(allowed.all())

    def tidy(self, values: Array, omega: float) -> Array:
        """Return a controller rounded: without the terms that are negligible at its crossover, and with them."""
        both, sizes = np.array([[float(f"{value:.{_DIGITS}g}") for value in values]] * 2), term_sizes(values, omega)
        matters = sizes > _NEGLIGIBLE * sizes.max()
        matters[KI] |= self.needs_integral
        both[0, :LAM] *= matters
        both[both[:, KI] == 0, LAM] = 1.0
        both[both[:, KD] == 0, MU:] = 1.0, 0.0
        return self.admitted(both) + 0.0


def _read_bounds(name: str, pair: object, sign: float) -> tuple[float, float]:
    """Return a parameter's bounds. None leaves a side as it is without bounds, where that leaves any room."""
    if name in _USUAL:
        return read_interval(name, pair, _USUAL[name])
    low, high = read_interval(name, pair)
    if sign > 0 and high > 0:
        return read_interval(name, pair, (0.0, np.inf))
    if sign < 0 and low < 0:
        return read_interval(name, pair, (-np.inf, 0.0))
    return low, high


def _require_sensible(name: str, given: float | tuple[float, float]) -> None:
    low, high = np.min(given), np.max(given)
    if name in ("lam", "mu") and not 0 < low <= high <= 2:
        raise ValueError(f"{name} must lie above 0 and at most at 2, got {given}")
    if name == "Tf" and low < 0:
        raise ValueError(f"Tf must not be negative, got {given}")
    if low > EXTREME or high < -EXTREME or 0 < max(abs(low), abs(high)) < 1 / EXTREME:
        raise ValueError(f"{name} must be 0 or of a size between {1 / EXTREME:g} and {EXTREME:g}, got {given}")
