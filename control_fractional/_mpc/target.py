"""The steady state that the controller aims at.

In this order, it obeys the plant's equations, keeps the hard bounds on y, brings y nearest to r by Q and the
penalties, and takes the least input by R. The bounds on u always hold.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from .._support.arrays import Array
from .horizon import root
from .limits import Limits
from .observer import Biased
from .priorities import Level, Priorities, levels_by_weight

_AT_REST = np.ones(1, dtype=complex), np.full(1, np.log(1e-40), dtype=complex)


def at_rest(biased: Biased) -> Array:
    """Return [[A, −B], [C, D]] for constant signals."""
    return biased.controlled.joint().evaluate(*_AT_REST)[0].real


@dataclass(frozen=True, eq=False)
class Aim:
    """What the bounds change in the targets of a horizon.

    `shifts` are added to each block's ū. The last target's y falls short of its reference by `shortfall`. `sides` is
    1 for each of its inputs and bounded outputs that is on an upper bound, and −1 on a lower one.
    """

    shifts: Array
    shortfall: Array
    sides: Array


class Target:
    """The steady states for any load b and reference r.

    The unknowns are x, u, and for each bounded output the nearest value within its bounds, all in natural units.
    """

    def __init__(self, biased: Biased, Q: Array, R: Array, limits: Limits) -> None:
        plant, units = biased.controlled, biased.units
        n, (p, m) = plant.nstates, plant.shape
        bounded = np.flatnonzero(limits.outputs.bounded)
        self._n, self._m, y_units = n, m, units.outputs[:p]
        self._units = np.concatenate([units.states, units.inputs, y_units[bounded]])
        _, u, allowed = np.split(np.eye(self._units.size), [n, n + m])
        b, r = np.split(np.eye(biased.count + p), [biased.count])

        # The state equations, and y, are `rows` z − `loads` (b, r).
        summed = at_rest(biased)
        rows = np.pad(summed, ((0, 0), (0, bounded.size))) * self._units
        loads = -summed[:, n:] @ biased.on_inputs @ b
        loads[:n] += plant.A.leading() @ biased.on_states @ b
        self._y, self._y_loads = rows[n:], loads[n:]
        sizes = np.abs(rows[:n]).max(axis=1, keepdims=True, initial=0.0)
        sizes[sizes == 0] = 1.0
        levels = [Level(rows[:n] / sizes, loads[:n] / sizes)]

        y, y_loads = rows[n:] / y_units[:, None], loads[n:] / y_units[:, None]
        mixing, weights = _graded_root(Q, y_units)
        errors, aims = mixing @ y, mixing @ (y_loads + r / y_units[:, None])
        violations = Level(y[bounded] - allowed, y_loads[bounded])
        if limits.penalty is None:
            levels.append(violations)
        else:
            errors, aims = np.vstack([errors, violations.rows]), np.vstack([aims, violations.aims])
            weights = np.concatenate([weights, (np.sqrt(limits.penalty) * y_units)[bounded]])
        self._on_outputs = levels + levels_by_weight(errors, aims, weights)

        mixing, weights = _graded_root(R, units.inputs)
        # A load on u is part of the input that is kept small, so that all inputs share the work against it.
        u_loads = -(biased.on_inputs @ b) / units.inputs[:, None]
        self._on_inputs = [*levels_by_weight(mixing @ u, mixing @ u_loads, weights), Level(u, u_loads)]
        self._problem = Priorities(self._on_outputs + self._on_inputs)

        # Without bounds, the violations are zero and leave the other unknowns alone.
        self._free = (self._units[:, None] * self._problem.unbounded)[n:]
        self.holding = self._free[:m]
        self._no_bound = np.full(n, np.inf)

    def unbounded(self, shifts: Array) -> Array:
        """Return the map from (b, r, δ) to the (x, u) that is nearest to r, and then to ū + `shifts` δ."""
        n, m = self._n, self._m
        levels = [Level(level.rows, np.zeros((len(level.rows), shifts.shape[1]))) for level in self._on_outputs]
        shifted = np.pad(shifts / self._units[n : n + m, None], ((n, self._units.size - n - m), (0, 0)))
        levels += [Level(level.rows, level.rows @ shifted) for level in self._on_inputs]
        return (self._units[:, None] * np.hstack([self._problem.unbounded, Priorities(levels).unbounded]))[: n + m]

    def within(self, loads: Array, references: Array, bounds: Array, guess: Aim | None) -> Aim | None:
        """Return what the bounds change, or None if that is nothing.

        `references` has a row for each block. `bounds` is (lower, upper) on u and the bounded outputs.
        """
        data = np.empty((len(references), loads.size + references.shape[1]))
        data[:, : loads.size], data[:, loads.size :] = loads, references
        free = data @ self._free.T
        if not ((free < bounds[0]) | (free > bounds[1])).any() or not np.isfinite(free).all():
            return None
        n, m = self._n, self._m
        lower = np.concatenate([-self._no_bound, bounds[0]]) / self._units
        upper = np.concatenate([self._no_bound, bounds[1]]) / self._units
        sides = np.zeros(self._units.size)
        if guess is not None:
            sides[n:] = guess.sides
        solutions, sides = self._problem.solve(data, lower, upper, sides)
        inputs = solutions[:, n : n + m] * self._units[n : n + m]
        reached = self._y @ solutions[-1] - self._y_loads @ data[-1]
        return Aim(inputs - free[:, :m], references[-1] - reached, sides[n:])


def _graded_root(weight: Array, units: Array) -> tuple[Array, Array]:
    """Return rows of length 1 and their weights, which together are a root of a weight in these units.

    Pivoting keeps heavy signals out of the light rows.
    """
    rows = root(weight) * units
    if len(rows):
        triangle, order = qr(rows, mode="r", pivoting=True)
        rows = triangle[:, np.argsort(order)]
    lengths = np.linalg.norm(rows, axis=1)
    return rows / lengths[:, None], lengths
