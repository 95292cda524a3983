"""How a linear controller is kept from winding up, in a simulation and in generated code alike.

The controller takes the error e and asks for v. What the bounds cut off is the excess. One that runs a model of the
plant tells that model the input that was applied. Any other uses conditional integration, for each plant input on its
own: that input's integrating part sits out a step in which the errors would push it further into its bound.
"""

from dataclasses import dataclass

import control as ct
import numpy as np

from .._support import checks
from .._support.arrays import TINY, Array
from .equations import Equations
from .model_based import tracking_of
from .slow_modes import Realisation, integrating_parts, one_part_per_output
from .transfer import transfer

_LOG_RANGE = 500.0
_LEAST_ORDER = 1e-3
# Integrals of different orders that drive one input are weighed by their gains at this slow angle, in radians per step.
_SLOW_ANGLE = 1e-4


def read_bounds(name: str, value: object, size: int) -> Array:
    """Return (lower, upper) with a column for each channel. None leaves a side open."""
    if not isinstance(value, list | tuple | np.ndarray) or not np.iterable(value) or len(value) != 2:
        raise ValueError(f"{name} must be a pair (lower, upper), got {checks.describe(value)}")
    sides = [free if side is None else side for side, free in zip(value, (-np.inf, np.inf), strict=True)]
    bounds = np.array([checks.vector(name, side, size, allow_inf=True) for side in sides])
    if not (bounds[0] <= bounds[1]).all() or (bounds[0] == np.inf).any() or (bounds[1] == -np.inf).any():
        raise ValueError(f"{name} must have lower <= upper, with a finite value between, got {checks.describe(value)}")
    return bounds


@dataclass(frozen=True)
class Remedy:
    """The next state gains `tracking` · excess.

    For each plant input i, it also loses `withheld[i]` · e if excess[i] `direction[i]` · e is positive.
    """

    tracking: Array
    withheld: Array
    direction: Array

    @classmethod
    def idle(cls, controller: Realisation) -> "Remedy":
        """Return the remedy that does nothing."""
        outputs = len(controller.D)
        return cls(np.zeros(controller.C.T.shape), np.zeros((outputs, *controller.B.shape)), 0 * controller.D)


def with_anti_windup(controller: ct.StateSpace) -> tuple[Realisation, Remedy, Array]:
    """Return the realisation that runs under bounds, its remedy, and the matrix from the given state to its state."""
    given = Realisation.of(controller)
    idle, tracking = Remedy.idle(given), tracking_of(controller)
    if tracking is not None:
        return given, Remedy(tracking, idle.withheld, idle.direction), np.eye(controller.nstates)
    separated, to_state, shared = one_part_per_output(given)
    withheld, direction = integrating_parts(separated)
    withheld[:, shared] = 0.0
    return separated, Remedy(Remedy.idle(separated).tracking, withheld, _level_rows(direction)), to_state


@dataclass(frozen=True)
class Integrals:
    """The terms gain · (1 − q)^−order that the entries of a fractional controller approach at z = 1."""

    gains: Array
    orders: Array

    @property
    def direction(self) -> Array:
        """Row i, times the errors, has the sign with which the integrals move input i."""
        return _level_rows(self.gains * _SLOW_ANGLE**-self.orders)


@np.errstate(all="ignore")
def integrals_of(controller: Equations) -> Integrals:
    """Return the integral in each entry of a controller. The gain is 0 for an entry that does not integrate."""
    logs = -_LOG_RANGE / max(controller.highest_order, 1.0) * np.array([0.5, 1.0]) + 0j
    first, second = transfer(controller, -np.expm1(logs), logs).real
    orders = np.round(np.log(second / first) / (logs[0] - logs[1]).real, 10)
    integrates = np.isfinite(orders) & (orders > _LEAST_ORDER)
    gains = second * np.exp(orders * logs[1].real)
    return Integrals(np.where(integrates, gains, 0.0), np.where(integrates, orders, 0.0))


def _level_rows(matrix: Array) -> Array:
    return matrix / (np.abs(matrix).max(axis=1, keepdims=True) + TINY)
