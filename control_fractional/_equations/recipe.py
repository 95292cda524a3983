"""How a system was put together: from which formulas and matrices, and by which connections.

A system's equations are multiplied out, so their numbers are sums and products of those that the user chose.
Its recipe keeps the chosen ones, and `robust_stability` varies those. A recipe is a tree, as a formula is.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import control as ct
import numpy as np

from .._notation.expression import Expression, Node, Number, Sealed, named_numbers
from .._notation.ratio import decimal, evaluate
from .._operator.operator import Operator, Term
from .._support.arrays import Array
from .equations import Equations
from .formulas import polynomial_ratio, realised, transfer_matrix


class Connectable(Protocol):
    """Equations that can be joined, whether their numbers are known or uncertain."""

    def beside(self, other: Self) -> Self:
        """Return both systems, unconnected."""

    def plus(self, other: Self) -> Self:
        """Return the parallel connection."""

    def then(self, other: Self) -> Self:
        """Return the series connection in which `other` reads this system's output."""

    def feedback(self, other: Self, sign: int) -> Self:
        """Return the loop with `other` in its return path."""


_Joined = TypeVar("_Joined", bound=Connectable)


class Recipe(Node):
    """A system as it was written."""

    @abstractmethod
    def build(self, continuous: bool) -> Equations:
        """Return the equations that the package makes of it."""


@dataclass(frozen=True, eq=False)
class TransferFunctions(Recipe):
    """A transfer matrix, with its entries row by row. A SISO formula has one entry."""

    entries: tuple[Expression, ...]
    shape: tuple[int, int]

    def build(self, continuous: bool) -> Equations:
        """Return the equations, in which each entry has its own state."""
        parts = [realised(evaluate(entry)) for entry in self.entries]
        return transfer_matrix(dict(zip(np.ndindex(self.shape), parts, strict=True)), self.shape)


@dataclass(frozen=True, eq=False)
class Entry(Node):
    """A named number that stands in a matrix."""

    row: int
    column: int
    number: Number


@dataclass(frozen=True, eq=False)
class MatrixTerm(Node):
    """sign · matrix, with one order or one for each column, and a delay. `entries` replace some of its numbers."""

    matrix: Array
    orders: tuple[Number, ...]
    delay: Number
    sign: int = 1
    entries: tuple[Entry, ...] = ()

    @classmethod
    def of(cls, matrix: Array, order: Array | float = 0.0, delay: float = 0, sign: int = 1) -> MatrixTerm:
        """Return a term as the user wrote it."""
        return cls(matrix, tuple(Number(decimal(value)) for value in np.ravel(order)), Number(decimal(delay)), sign)

    @property
    def values(self) -> Array:
        """The matrix with its named entries filled in, without the sign."""
        values = self.matrix.copy()
        for entry in self.entries:
            values[entry.row, entry.column] = float(entry.number.value)
        return values

    @property
    def is_static(self) -> bool:
        """Whether the term is a plain matrix."""
        return not any(number.value for number in (*self.orders, self.delay))

    def operator(self, continuous: bool) -> Operator:
        """Return the term as an operator."""
        orders, delay = np.array([float(order.value) for order in self.orders]), self.delay.value
        return Operator.term(self.sign * self.values, orders, float(delay) if continuous else int(delay))


def textbook_terms(A: Array, alpha: Array, continuous: bool) -> list[MatrixTerm]:
    """Return the terms of D^α x − A x, or of Δ^α x(k+1) − A x(k)."""
    return [MatrixTerm.of(np.eye(len(A)), alpha), MatrixTerm.of(A, delay=0 if continuous else 1, sign=-1)]


@dataclass(frozen=True, eq=False)
class StateEquations(Recipe):
    """The general form, with the terms of each letter. G is kept as it is, since it has no part in stability."""

    A: tuple[MatrixTerm, ...]
    B: tuple[MatrixTerm, ...]
    C: tuple[MatrixTerm, ...]
    D: tuple[MatrixTerm, ...]
    G: Operator

    @classmethod
    def of(cls, equations: Equations, A: Iterable[MatrixTerm], terms: Mapping[str, list[Term]]) -> StateEquations:
        """Return the recipe of equations whose B, C and D were read as `terms`."""
        B, C, D = (tuple(MatrixTerm.of(*term) for term in terms[letter]) for letter in "BCD")
        return cls(tuple(A), B, C, D, equations.G)

    @classmethod
    def of_gain(cls, gain: Array) -> StateEquations:
        """Return the recipe of y = gain · u."""
        rows, columns = gain.shape
        A, B, C = ((MatrixTerm.of(np.zeros(shape)),) for shape in ((0, 0), (0, columns), (rows, 0)))
        return cls(A, B, C, (MatrixTerm.of(gain),), Operator.zero(0, 0))

    @property
    def letters(self) -> dict[str, tuple[MatrixTerm, ...]]:
        """The terms by their letter."""
        return {"A": self.A, "B": self.B, "C": self.C, "D": self.D}

    def delayed(self, delay: float) -> StateEquations:
        """Return the same with one dead time on all inputs, which had none."""
        shared = Number(decimal(delay))
        B, D = (tuple(replace(term, delay=shared) for term in terms) for terms in (self.B, self.D))
        return replace(self, B=B, D=D)

    def build(self, continuous: bool) -> Equations:
        """Return the equations. In discrete time u(k) drives x(k+1), so B is one step late."""
        A, B, C, D = (
            Operator.assemble(terms[0].matrix.shape, [(0, 0, term.operator(continuous)) for term in terms])
            for terms in self.letters.values()
        )
        return Equations(A, B if continuous else B.delayed(1), self.G, C, D, continuous)


@dataclass(frozen=True, eq=False)
class Finished(Sealed, Recipe):
    """A part of which only the equations are known. `kind` says what such parts are, for messages."""

    equations: Equations
    kind: str

    def build(self, continuous: bool) -> Equations:
        """Return the equations as they are."""
        return self.equations


@dataclass(frozen=True, eq=False)
class Scaled(Recipe):
    """outputs · part · inputs, where the two matrices only pick, repeat or negate signals."""

    part: Recipe
    outputs: Array
    inputs: Array

    def build(self, continuous: bool) -> Equations:
        """Return the part's equations with these signals."""
        return self.part.build(continuous).scaled(self.outputs, self.inputs)


@dataclass(frozen=True, eq=False)
class Connection(Recipe):
    """Two systems that are joined."""

    first: Recipe
    second: Recipe

    @abstractmethod
    def joined(self, first: _Joined, second: _Joined) -> _Joined:
        """Join the equations of the two."""

    def build(self, continuous: bool) -> Equations:
        """Return the equations of the whole."""
        return self.joined(self.first.build(continuous), self.second.build(continuous))


class Beside(Connection):
    """Two systems side by side."""

    def joined(self, first: _Joined, second: _Joined) -> _Joined:
        """Stack all their signals."""
        return first.beside(second)


class Parallel(Connection):
    """first + second."""

    def joined(self, first: _Joined, second: _Joined) -> _Joined:
        """Drive both by one input, and add their outputs."""
        return first.plus(second)


class Series(Connection):
    """second * first."""

    def joined(self, first: _Joined, second: _Joined) -> _Joined:
        """Drive the second by the output of the first."""
        return first.then(second)


@dataclass(frozen=True, eq=False)
class Feedback(Connection):
    """A loop with the second system in its return path."""

    sign: int

    def joined(self, first: _Joined, second: _Joined) -> _Joined:
        """Close the loop."""
        return first.feedback(second, self.sign)


def kept(recipe: Recipe, equations: Equations) -> Recipe:
    """Return the recipe of these equations, unless it is too large to be kept."""
    if recipe.is_too_large:
        return Finished(named_numbers(recipe), equations, "too many connections to be followed")
    return recipe


def recipe_of_ordinary(system: ct.StateSpace | ct.TransferFunction, equations: Equations) -> Recipe:
    """Return the recipe of one of python-control's systems, which has these equations."""
    if isinstance(system, ct.StateSpace):
        A, B, C, D = (np.array(getattr(system, letter), dtype=float) for letter in "ABCD")
        left = textbook_terms(A, np.array(1.0 if equations.continuous else 0.0), equations.continuous)
        return StateEquations.of(equations, left, {"B": [(B, 0, 0)], "C": [(C, 0, 0)], "D": [(D, 0, 0)]})
    if equations.continuous and system.issiso():
        return TransferFunctions((polynomial_ratio(system.num[0][0], system.den[0][0]).written,), (1, 1))
    return Finished((), equations, "a discrete TransferFunction, or one with several inputs or outputs")
