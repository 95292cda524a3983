"""The equations of a linear system, and how two sets of them are joined."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._operator.operator import Operator, System
from .._operator.series import without_removable_zeros
from .._support.arrays import EPS, TINY, Array, inverse, is_singular

Removable: TypeAlias = tuple[tuple[int, float], ...]

# A matrix that amplifies rounding this much is singular to the pole count too.
_AT_ROUNDING = 1 / (8 * EPS)


@dataclass(frozen=True, eq=False)
class Equations:
    """A(q) x = B(q) u + G(q) w  and  y = C(q) x + D(q) u.

    A(0) is invertible and B(0) = G(0) = 0, so x(k) is known before u(k) is
    chosen. The paper's plant has A = Â, B = qB̂ and G = qĜ.

    If `continuous`, the operators are in s and need not be proper. The
    equations of a plant behind a hold have the relative `error` of their fit.

    `removable` lists (row, k) for each equation whose two sides both vanish like s^k at s = 0,
    as in s x = (1 − exp(−Ts)) u. That is a removable singularity of the formula, and no pole.
    If a zero has cancelled an integrator on the way to these equations, `hides_integrator` lets a loop warn of it.
    """

    A: Operator
    B: Operator
    G: Operator
    C: Operator
    D: Operator
    continuous: bool = False
    error: float | None = None
    removable: Removable = ()
    hides_integrator: bool = False

    @classmethod
    def ordinary(cls, A: Array, B: Array, C: Array, D: Array, continuous: bool = False) -> Equations:
        """Return x(k+1), or else x', = A x + B u and y = C x + D u, without disturbances."""
        size, delay = len(A), int(not continuous)
        left = Operator.term(np.eye(size), float(continuous)) - Operator.term(A, delay=delay)
        drive, none = Operator.term(B, delay=delay), Operator.zero(size, 0)
        return cls(left, drive, none, Operator.term(C), Operator.term(D), continuous)

    @classmethod
    def stateless(cls, direct: Operator, continuous: bool = False) -> Equations:
        """Return y = direct u."""
        (rows, columns), zero = direct.shape, Operator.zero
        return cls(zero(0, 0), zero(0, columns), zero(0, 0), zero(rows, 0), direct, continuous)

    def _with(self, other: Equations, *operators: Operator) -> Equations:
        errors = [error for error in (self.error, other.error) if error is not None]
        A, B, G, C, D = operators
        removable = self.removable + tuple((self.nstates + row, power) for row, power in other.removable)
        hides = self.hides_integrator or other.hides_integrator
        return Equations(A, B, G, C, D, self.continuous, max(errors, default=None), removable, hides)

    @cached_property
    def removable_powers(self) -> Array:
        """For each equation, the power of s that is removable: 0 for most, and for all unless both sides do vanish."""
        powers = np.zeros(self.nstates)
        for row, power in self.removable:
            powers[row] = power
        if (
            self.removable
            and without_removable_zeros(Operator.block([[self.A, self.B]]), self.continuous, powers) is None
        ):
            return np.zeros(self.nstates)
        return powers

    @cached_property
    def near_origin(self) -> Equations:
        """The same system near s = 0 or z = 1: its delays are series, and its removable singularities are removed."""
        n, joint = self.nstates, self.joint()
        powers = np.append(self.removable_powers, np.zeros(self.shape[0]))
        series = without_removable_zeros(joint, self.continuous, powers)
        if series is None:
            return replace(self, removable=()).near_origin
        states, outputs = series.rows(slice(n)), series.rows(slice(n, None))
        A, C = (part.columns(slice(n)) for part in (states, outputs))
        B, D = (part.columns(slice(n, None)) for part in (-states, outputs))
        return Equations(A, B, Operator.zero(n, 0), C, D, self.continuous, self.error)

    def values(self, operator: Operator, q: Array, log_difference: Array) -> Array:
        """Return each channel's factor at points (q, log(1 − q)). In continuous time the second is log s."""
        return operator.factors_in_s(log_difference) if self.continuous else operator.factors(q, log_difference)

    @property
    def system(self) -> System:
        """A, B, C and D."""
        return self.A, self.B, self.C, self.D

    @property
    def nstates(self) -> int:
        """The size of x."""
        return self.A.nrows

    @property
    def shape(self) -> tuple[int, int]:
        """The sizes of y and of u."""
        return self.D.shape

    @property
    def operators(self) -> tuple[Operator, ...]:
        """A, B, G, C and D."""
        return self.A, self.B, self.G, self.C, self.D

    @property
    def highest_order(self) -> float:
        """The highest order of any term."""
        return max(float(operator.order.max(initial=0)) for operator in self.operators)

    @property
    def total_delay(self) -> float:
        """The longest delays of the five operators, added up."""
        return sum(operator.delay.max(initial=0).item() for operator in self.operators)

    @cached_property
    def outputs_state(self) -> bool:
        """Whether y is x."""
        return self.C.is_static and not self.D.source.size and np.array_equal(self.C.leading(), np.eye(self.nstates))

    def holding(self, states: Array) -> Array:
        """Return the constant w that holds x at rest at `states`, a vector or columns, or that comes nearest."""
        A, G = (part.combine(part.order == 0) for part in (self.A, self.G))
        units = np.abs(np.hstack([A, G])).max(axis=1, keepdims=True) + TINY
        return np.linalg.lstsq(G / units, A / units @ states)[0]

    def without_direct_drive(self) -> Equations:
        """Restore B(0) = 0 by moving the part of x that u(k) drives at once into D."""
        direct = Operator.term(inverse(self.A.leading()) @ self.B.leading())
        return replace(self, B=self.B - self.A @ direct, D=self.D + self.C @ direct)

    def scaled(self, outputs: Array | None = None, inputs: Array | None = None) -> Equations:
        """Multiply by constant matrices after the outputs and before the inputs."""
        result = self
        if outputs is not None:
            result = replace(result, C=result.C.left(outputs), D=result.D.left(outputs))
        if inputs is not None:
            before = Operator.term(inputs)
            result = replace(result, B=result.B @ before, D=result.D @ before)
        return result

    def beside(self, other: Equations) -> Equations:
        """Return both systems, unconnected: all signals are stacked."""
        pairs = zip(self.operators, other.operators, strict=True)
        return self._with(other, *(Operator.block([[mine, None], [None, theirs]]) for mine, theirs in pairs))

    def plus(self, other: Equations) -> Equations:
        """Return the parallel connection."""
        rows, columns = self.shape
        return self.beside(other).scaled(np.tile(np.eye(rows), 2), np.tile(np.eye(columns), 2).T)

    def then(self, other: Equations) -> Equations:
        """Return the series connection in which `other` reads this system's output."""
        return self._with(
            other,
            Operator.block([[self.A, None], [-(other.B @ self.C), other.A]]),
            Operator.block([[self.B], [other.B @ self.D]]),
            Operator.block([[self.G, None], [None, other.G]]),
            Operator.block([[other.D @ self.C, other.C]]),
            other.D @ self.D,
        )

    def feedback(self, other: Equations, sign: int) -> Equations:
        """Return the loop u = r + sign · other(y), from r to y.

        If the loop's direct path has memory, u cannot be eliminated and its
        remembered part becomes the last states. The same is done where the rounding
        of that elimination would move a pole away from s = 0 or z = 1.
        """
        inputs = self.shape[1]
        around = self.then(other).scaled(outputs=sign * np.eye(inputs))
        direct = Operator.identity(inputs) - around.D
        if direct.is_static or not self.continuous:
            check_well_posed(self.D.leading(), sign * other.D.leading())
        C = Operator.block([[self.C, Operator.zero(self.shape[0], other.nstates)]])
        with_u = Operator.block([[around.A, -around.B], [-around.C, direct]])
        if direct.is_static:
            gain = inverse(direct.leading())
            from_state, from_input = around.C.left(gain), Operator.term(gain)
            A = around.A - around.B @ from_state
            if not _is_singular_at_origin(with_u) or _is_singular_at_origin(A):
                B, D = around.B @ from_input, self.D @ from_input
                return self._with(other, A, B, around.G, C + self.D @ from_state, D)
        loop = self._with(
            other,
            with_u,
            Operator.block([[Operator.zero(around.nstates, inputs)], [Operator.identity(inputs)]]),
            Operator.block([[around.G], [Operator.zero(inputs, around.G.ncolumns)]]),
            Operator.block([[C, self.D]]),
            Operator.zero(*self.shape),
        )
        return loop if self.continuous else loop.without_direct_drive()

    def joint(self) -> Operator:
        """Return [[A, −B], [C, D]], which takes (x, u) to (G w, y)."""
        return Operator.block([[self.A, -self.B], [self.C, self.D]])


def _is_singular_at_origin(operator: Operator) -> bool:
    """Tell whether an operator is singular to rounding at s = 0 or z = 1."""
    constant = operator.order == 0
    return is_singular(operator.combine(constant), operator.absolute().combine(constant), _AT_ROUNDING)


def check_well_posed(forward: Array, back: Array) -> None:
    """Refuse a loop u = r + back · forward · u whose present signals do not determine each other."""
    identity = np.eye(len(back))
    if is_singular(identity - back @ forward, identity + np.abs(back) @ np.abs(forward)):
        raise ValueError(
            "singular algebraic loop: the direct feedthrough around the loop has gain 1, so u(k) is not determined"
        )
