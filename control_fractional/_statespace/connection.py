"""Block-diagram algebra: who may be joined with whom, and what the result's signals are called."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import control as ct
import numpy as np

from .._equations.arguments import Names, Timebase
from .._equations.equations import Equations
from .._equations.named import FractionalSystem, distinct, equations_of, numbered, recipe_of, shared_timebase
from .._equations.recipe import Beside, Connection, Feedback, Parallel, Recipe, Scaled, Series, StateEquations, kept
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import Array

Index: TypeAlias = int | str | slice | Sequence[int | str]


@dataclass(frozen=True)
class Block:
    """Equations with their names and their recipe. A matrix has no names for its inputs and outputs."""

    equations: Equations
    inputs: list[str] | None
    outputs: list[str] | None
    states: list[str]
    disturbances: list[str]
    recipe: Recipe

    @classmethod
    def of(cls, value: object, dt: Timebase) -> Block:
        """Wrap a linear system, a matrix or a scalar, for a connection with the timebase `dt`."""
        if not isinstance(value, ct.InputOutputSystem):
            gain = checks.matrix("the other operand", value)
            equations = Equations.stateless(Operator.term(gain), continuous=dt == 0)
            return cls(equations, None, None, [], [], StateEquations.of_gain(gain))
        equations = equations_of("the other operand", value, dt)
        states = value.state_labels or numbered("x", equations.nstates)
        disturbances = value.disturbance_labels if isinstance(value, FractionalSystem) else []
        states = [label.replace(".", "_") for label in states]
        return cls(
            equations, value.input_labels, value.output_labels, states, disturbances, recipe_of(value, equations)
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return self.equations.shape

    @property
    def names(self) -> Names:
        """The keywords that name a system's signals."""
        return {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "states": _unique("x", self.states + numbered("loop", self.equations.nstates - len(self.states))),
            "disturbances": _unique("w", self.disturbances),
        }

    def _joined(self, other: Block, how: Connection, inputs: list[str] | None, outputs: list[str] | None) -> Block:
        equations = how.joined(self.equations, other.equations)
        states, disturbances = self.states + other.states, self.disturbances + other.disturbances
        return Block(equations, inputs, outputs, states, disturbances, kept(how, equations))

    def _scaled(self, outputs: Array, inputs: Array) -> Block:
        equations = self.equations.scaled(outputs, inputs)
        return replace(self, equations=equations, recipe=kept(Scaled(self.recipe, outputs, inputs), equations))

    def _repeated(self, count: int) -> Block:
        """Put copies of a single-channel block side by side, as python-control does to fit a wider one."""
        if self.shape != (1, 1) or count == 1:
            return self
        return replace(reduce(Block.beside, [self] * count), inputs=None, outputs=None)

    def beside(self, other: Block) -> Block:
        """Return both, unconnected."""
        inputs, outputs = (
            _unique(
                prefix, (mine or numbered(prefix, self.shape[axis])) + (theirs or numbered(prefix, other.shape[axis]))
            )
            for prefix, axis, mine, theirs in (
                ("u", 1, self.inputs, other.inputs),
                ("y", 0, self.outputs, other.outputs),
            )
        )
        return self._joined(other, Beside(self.recipe, other.recipe), inputs, outputs)

    def then(self, other: Block) -> Block:
        """Return other * self."""
        first, second = self._repeated(other.shape[1]), other._repeated(self.shape[0])
        if first.shape[0] != second.shape[1]:
            raise ValueError(f"cannot connect {first.shape[0]} output(s) in series to {second.shape[1]} input(s)")
        inputs = first.inputs or (second.inputs if first.shape[0] == first.shape[1] else None)
        outputs = second.outputs or (first.outputs if second.shape[0] == second.shape[1] else None)
        return first._joined(second, Series(first.recipe, second.recipe), inputs, outputs)

    def plus(self, other: Block) -> Block:
        """Return self + other. A single-channel block is added to every channel."""
        left, right = self._spread(other.shape), other._spread(self.shape)
        if left.shape != right.shape:
            raise ValueError(f"cannot add systems with (outputs, inputs) {left.shape} and {right.shape}")
        inputs, outputs = _chosen("u", left.inputs, right.inputs), _chosen("y", left.outputs, right.outputs)
        return left._joined(right, Parallel(left.recipe, right.recipe), inputs, outputs)

    def _spread(self, shape: tuple[int, int]) -> Block:
        if self.shape != (1, 1) or shape == (1, 1):
            return self
        return replace(self._scaled(np.ones((shape[0], 1)), np.ones((1, shape[1]))), inputs=None, outputs=None)

    def negated(self) -> Block:
        """Return −self."""
        return self._scaled(-np.eye(self.shape[0]), np.eye(self.shape[1]))

    def feedback(self, other: Block, sign: int) -> Block:
        """Return the loop with `other` in the return path. A scalar is a multiple of the identity."""
        forward = self if self.inputs else self._repeated(other.shape[0])
        back = other if other.inputs else other._repeated(self.shape[0])
        if back.shape != forward.shape[::-1]:
            raise ValueError(f"the return path must have (outputs, inputs) {forward.shape[::-1]}, got {back.shape}")
        return forward._joined(back, Feedback(forward.recipe, back.recipe, sign), forward.inputs, forward.outputs)

    def part(self, key: object) -> Block:
        """Return self[outputs, inputs]."""
        if not isinstance(key, tuple) or len(key) != 2:
            raise TypeError("index a system as sys[outputs, inputs]")
        outputs, inputs = self.outputs or [], self.inputs or []
        rows, columns = _positions("output", key[0], outputs), _positions("input", key[1], inputs)
        picked = self._scaled(np.eye(len(outputs))[rows], np.eye(len(inputs))[:, columns])
        return replace(
            picked, inputs=distinct([inputs[i] for i in columns]), outputs=distinct([outputs[i] for i in rows])
        )


def _positions(kind: str, index: object, labels: list[str]) -> list[int]:
    if isinstance(index, slice):
        found = list(range(len(labels))[index])
    else:
        found = []
        for item in index if np.iterable(index) and not isinstance(index, str) else [index]:
            if isinstance(item, int | np.integer) and not isinstance(item, bool) and -len(labels) <= item < len(labels):
                found.append(int(item))
            elif isinstance(item, str) and item in labels:
                found.append(labels.index(item))
            else:
                raise IndexError(f"there is no {kind} {item!r}; the {kind}s are {labels}")
    if not found:
        raise IndexError(f"the index selects no {kind}")
    return found


def _is_default(prefix: str, labels: list[str]) -> bool:
    return set(labels) <= set(numbered(prefix, len(labels)))


def _unique(prefix: str, labels: list[str]) -> list[str]:
    return numbered(prefix, len(labels)) if _is_default(prefix, labels) else distinct(labels)


def _chosen(prefix: str, first: list[str] | None, second: list[str] | None) -> list[str] | None:
    return first if first and not _is_default(prefix, first) else second or first


def timebase(system: FractionalSystem, other: object) -> Timebase:
    """Return the sampling time of a connection."""
    return shared_timebase("the other system", system.dt, other) if isinstance(other, ct.LTI) else system.dt
