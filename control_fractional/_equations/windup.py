"""How a linear controller is kept from winding up, in a simulation and in generated code alike.

The controller takes the error e and asks for v. What the bounds cut off is the excess. One that runs a model of the
plant tells that model the input that was applied. In any other, the integrating part sits out a step in which the
error would push it further into the bound.
"""

from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.linalg import schur, solve_sylvester

from .._support import checks
from .._support.arrays import TINY, Array, solve_each
from .equations import Equations
from .transfer import transfer

# The attribute of a `StateSpace` that holds its matrix from the excess to the next state.
EXCESS_TO_STATE = "_excess_to_state"

_SLOWEST = 1e-12  # a slower pole is an integrator
_VALLEY = 1.02  # the gain has passed its first minimum once it has risen by this factor
_LOG_RANGE = 500.0
_LEAST_ORDER = 1e-3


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
    """The next state gains `tracking` · excess. It loses `withheld` · e if excess · `direction` · e is positive."""

    tracking: Array
    withheld: Array
    direction: Array


def remedy_for(controller: ct.StateSpace) -> Remedy:
    """Return the anti-windup of an ordinary controller."""
    (outputs, inputs), n = controller.D.shape, controller.nstates
    none = Remedy(np.zeros((n, outputs)), np.zeros((n, inputs)), np.zeros((outputs, inputs)))
    if np.shape(tracking := getattr(controller, EXCESS_TO_STATE, none.tracking[:0, :0])) == (n, outputs):
        return Remedy(tracking, none.withheld, none.direction)
    if not n:
        return none
    change = controller.A - np.eye(n)
    poles = np.linalg.eigvals(change)
    rates = np.sort(np.maximum(np.abs(poles), _SLOWEST))

    def response(differences: Array) -> Array:
        return controller.C @ solve_each(differences[:, None, None] * np.eye(n) - change, controller.B) + controller.D

    angles = np.geomspace(min(3 * rates[0], 0.1), 3.0, 300)
    gains = np.nan_to_num(np.linalg.norm(response(np.expm1(1j * angles)), axis=(1, 2)), nan=np.inf)
    risen = np.flatnonzero(gains > _VALLEY * np.minimum.accumulate(gains))
    valley = angles[np.argmin(gains[: risen[0]])] if risen.size else angles[-1]
    if valley == angles[0]:
        return none
    # Poles that lie close together have large parts that cancel, so the split is in the widest gap near the valley.
    edges = np.concatenate([[valley / 3], rates[(rates > valley / 3) & (rates < 1.5 * valley)], [1.5 * valley]])
    widest = int(np.argmax(edges[1:] / edges[:-1]))
    split = min(np.sqrt(edges[widest] * edges[widest + 1]), 0.9)
    beyond = max(split / 30, 3 * poles.real.max())
    direction = response(np.array([beyond]))[0]
    return Remedy(none.tracking, _slow_part(change, controller.B, split), direction / (np.abs(direction).max() + TINY))


def _slow_part(change: Array, drive: Array, split: float) -> Array:
    """Return the share of `drive` that goes into the modes that are slower than `split`."""
    triangle, basis, count = schur(change, sort=lambda real, imaginary: np.hypot(real, imaginary) < split)
    if count in (0, len(change)):
        return drive * bool(count)
    slow, fast = slice(count), slice(count, None)
    coupling = solve_sylvester(triangle[slow, slow], -triangle[fast, fast], triangle[slow, fast])
    return basis[:, slow] @ (basis[:, slow].T + coupling @ basis[:, fast].T) @ drive


@np.errstate(all="ignore")
def integral_of(controller: Equations) -> tuple[float, float]:
    """Return the gain and the order of the term k (1 − q)^−order that a SISO controller approaches at z = 1."""
    logs = -_LOG_RANGE / max(controller.highest_order, 1.0) * np.array([0.5, 1.0]) + 0j
    first, second = transfer(controller, -np.expm1(logs), logs)[:, 0, 0].real
    order = round(float(np.log(second / first) / (logs[0] - logs[1]).real), 10) if first * second > 0 else 0.0
    return (float(second * np.exp(order * logs[1].real)), order) if order > _LEAST_ORDER else (0.0, 0.0)
