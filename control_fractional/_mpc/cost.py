"""The cost of one step, about the true steady state, and what it adds up to for ever."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .._support.arrays import Array, equilibrate, inverse
from .horizon import root
from .observer import Biased
from .riccati import DISCOUNT, gain_of, riccati
from .target import Target, at_rest

_RANK_TOLERANCE = 1e-12  # a smaller singular value of balanced equations is rounding
_NEVER_AT_REST = 1e-6  # a loop that forgets more slowly stays far from rest, and is more accurate about zero
_LEAK = 1e-3  # the share of a lasting u − ū that is still weighed, so that spare inputs do not drift


@dataclass(frozen=True, eq=False)
class Cost:
    """The weights, with the rate at which a lasting u − ū is forgiven; 0 if it never is.

    Its variables are s = (ξ, u(k−1), z), then u, then the constants (b, r, δ). z is the running mean of u − ū.
    δ is what bounds add to ū, and has `shifts` entries. An MPC of release 0.2.0 has no `target`.
    """

    biased: Biased
    Q: Array
    R: Array
    S: Array
    offset_free: bool
    forgetting: float
    target: Target | None
    shifts: int

    @cached_property
    def sizes(self) -> tuple[int, int]:
        """The lengths of s and of u."""
        m = len(self.R)
        return self.biased.model.size + m + m * bool(self.forgetting), m

    @property
    def mean_gain(self) -> float:
        """What u − ū adds to z in a step."""
        return self.forgetting * (1 - _LEAK)

    @cached_property
    def holding(self) -> Array:
        """The map from (b, r) to ū, the constant input that holds y at r if no bound is in the way."""
        if self.target is not None:
            return self.target.holding
        biased, plant = self.biased, self.biased.controlled
        steady = holding_input(at_rest(biased), plant.nstates, root(self.Q))
        of_loads = steady[:, : plant.nstates] @ plant.A.leading() @ biased.on_states - biased.on_inputs
        return np.hstack([of_loads, steady[:, plant.nstates :]]) * self.offset_free

    @cached_property
    def _parts(self) -> list[Array]:
        """The rows that pick ξ, u(k−1), z, u, b, r and δ."""
        (size, m), order = self.sizes, self.biased.model.size
        ends = np.cumsum([order, m, size - order - m, m, self.biased.count, len(self.Q), self.shifts])
        return np.split(np.eye(ends[-1]), ends[:-1])

    @cached_property
    def outputs(self) -> Array:
        """The rows that give y."""
        state, _, _, u, loads, _, _ = self._parts
        return self.biased.C @ np.vstack([state, loads]) + self.biased.D @ u

    @cached_property
    def step(self) -> Array:
        """All variables one step later, if u is held."""
        (state, _, mean, u, loads, wanted, shift), biased = self._parts, self.biased
        ahead = (biased.F @ np.vstack([state, loads]) + biased.B @ u)[: len(state)]
        followed = (1 - self.forgetting) * mean + self.mean_gain * self._effort[: len(mean)]
        return np.vstack([ahead, u, followed, u, loads, wanted, shift])

    @cached_property
    def _effort(self) -> Array:
        """The rows that give u − ū."""
        _, _, _, u, loads, wanted, shift = self._parts
        effort = u - self.holding @ np.vstack([loads, wanted])
        return effort - shift if self.shifts else effort

    @cached_property
    def stage(self) -> tuple[Array, Array]:
        """The rows whose squares are the cost of a step: those of the outputs, and those of the inputs."""
        _, previous, mean, u, _, wanted, _ = self._parts
        effort = self._effort - mean if len(mean) else self._effort
        return root(self.Q) @ (self.outputs - wanted), np.vstack([root(self.R) @ effort, root(self.S) @ (u - previous)])

    def split(self, rows: Array) -> list[Array]:
        """Return the columns of s, of u and of the constants."""
        return np.split(rows, np.cumsum(self.sizes), axis=1)

    @cached_property
    def for_ever(self) -> tuple[Array, Array, Array, Array]:
        """P and X of the least cost sᵀPs + 2 sᵀX (b, r, δ) from now on; the gain on s, and the curvature in u."""
        (A, B, E), (C, D, T) = self.split(self.step[: self.sizes[0]]), self.split(np.vstack(self.stage))
        states = np.eye(len(A))[self.biased.model.states] / self.biased.units.states[:, None]
        P = riccati(A, B, C, D, states, 1.0 if self.biased.has_natural_units else None)
        gain, curvature = gain_of(P, A, B, C, D)
        closed = A - B @ gain
        s, u = self._origin
        E, T = E + (A - np.eye(len(A))) @ s + B @ u, T + C @ s + D @ u
        X = inverse(np.eye(len(A)) / DISCOUNT - closed.T) @ ((C - D @ gain).T @ T + closed.T @ P @ E)
        return P, X - P @ s, gain, curvature

    @property
    def _origin(self) -> tuple[Array, Array]:
        """The maps from the constants to the s and u from which the terminal cost is counted.

        Spare inputs settle so slowly that summing their cost amplifies the rounding in P by up to 1e11. So the origin
        is where the loop without bounds comes to rest, and next to nothing is left to sum. Otherwise it is zero.
        """
        (size, m), target = self.sizes, -self.split(self._effort)[2]
        if self.target is None or m <= len(root(self.Q)) or 0 < self.forgetting < _NEVER_AT_REST:
            return np.zeros((size, target.shape[1])), np.zeros(target.shape)
        biased, signals = self.biased, self.biased.model.signals
        x, u = np.split(self.target.unbounded(np.eye(m, self.shifts)), [biased.plant.nstates])
        known = np.vstack([x, u + biased.on_inputs @ self.split(self._parts[4])[2]])
        state = signals.combine(signals.order == 0)[:, : len(known)] @ known
        mean = (1 - _LEAK) * (u - target)
        return np.vstack([state, u, mean] if self.forgetting else [state, u]), u

    @cached_property
    def at_the_end(self) -> tuple[Array, Array]:
        """P and X of the last output alone, under the input before it."""
        on_state, on_input, constants = self.split(self.stage[0])
        rows = on_state + on_input @ self.split(self._parts[1])[0]
        return rows.T @ rows, rows.T @ constants

    def from_estimate(self) -> Array:
        """Return the map from ((ξ, b), u(k−1), z) to (s, b)."""
        order, count = self.biased.model.size, self.biased.count
        rest = self.sizes[0] - order
        return block_diag(np.eye(order), np.roll(np.eye(count + rest), -count, axis=0))


def holding_input(summed: Array, n: int, on_output: Array) -> Array:
    """Return the map from (f, r) to the u of the constant (x, u) with summed (x, u) = (f, r).

    The state equations hold exactly, the outputs as nearly as their weight
    allows, and what is then free goes to the smallest input.
    """
    units = equilibrate(summed)[1]
    scaled = summed * units
    wanted = np.eye(len(summed))
    solution, free = np.zeros((units.size, len(summed))), np.eye(units.size)
    balance = equilibrate(scaled[:n])[0][:, None]
    stages = [
        (balance * scaled[:n], balance * wanted[:n]),
        (on_output @ scaled[n:], on_output @ wanted[n:]),
        (np.diag(units)[n:], np.zeros((units.size - n, len(summed)))),
    ]
    for rows, values in stages:
        left, sizes, right = np.linalg.svd(rows @ free)
        rank = int((sizes > _RANK_TOLERANCE * np.linalg.norm(rows)).sum())
        solution += free @ right[:rank].T @ (left[:, :rank].T @ (values - rows @ solution) / sizes[:rank, None])
        free = free @ right[rank:].T
    return (units[:, None] * solution)[n:]
