"""A formula as it was written: an expression tree, in which nothing is simplified.

Multiplying a formula out loses the numbers that the user chose. `robust_stability` needs them, so every
formula keeps its tree. A node that stands in two places, as G does in G/(1 + G), is one object.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from typing import Self, TypeAlias, TypeVar

# Larger trees are not kept. Python's stack must hold one while it is pickled, and it may be written out in full.
_DEEPEST, _MOST_NODES = 60, 20_000

# From (order, dead time) to a coefficient that is not zero.
Terms: TypeAlias = dict[tuple[Fraction, Fraction], Fraction]
_Node = TypeVar("_Node", bound="Node")


@dataclass(frozen=True, eq=False)
class Node:
    """A node of a tree. Its parts are those of its fields that are nodes, or tuples of nodes."""

    def _branches(self) -> Iterator[tuple[str, Node | tuple[Node, ...]]]:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Node) or (isinstance(value, tuple) and value and isinstance(value[0], Node)):
                yield field.name, value

    @cached_property
    def parts(self) -> tuple[Node, ...]:
        """The nodes directly below this one."""
        return tuple(part for _, value in self._branches() for part in (value if isinstance(value, tuple) else [value]))

    def with_parts(self, change: Callable[[Node], Node]) -> Self:
        """Return this node with a function applied to each of its parts, in their order."""
        changed = {
            name: tuple(map(change, value)) if isinstance(value, tuple) else change(value)
            for name, value in self._branches()
        }
        return replace(self, **changed) if changed else self

    @cached_property
    def _depth(self) -> int:
        return 1 + max((part._depth for part in self.parts), default=0)

    @cached_property
    def _size(self) -> int:
        return 1 + sum(part._size for part in self.parts)

    @property
    def is_too_large(self) -> bool:
        """Whether the tree is too large to be kept."""
        return self._depth > _DEEPEST or self._size > _MOST_NODES

    def walk(self) -> Iterator[Node]:
        """Yield this node and all that are below it."""
        yield self
        for part in self.parts:
            yield from part.walk()

    def has(self, *kinds: type[Node]) -> bool:
        """Tell whether the tree holds a node of one of these kinds."""
        return any(isinstance(node, kinds) for node in self.walk())


@dataclass(frozen=True, eq=False)
class Sealed(Node):
    """A finished part, whose own numbers can no longer be changed. `params` are the named ones that went into it."""

    params: tuple[tuple[str, Fraction], ...]


class Expression(Node):
    """A formula in s."""


@dataclass(frozen=True, eq=False)
class Number(Expression):
    """A number, which has a name if it is a parameter."""

    value: Fraction
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Variable(Expression):
    """The Laplace variable s."""


@dataclass(frozen=True, eq=False)
class Negative(Expression):
    """−operand."""

    operand: Expression


@dataclass(frozen=True, eq=False)
class Sum(Expression):
    """The sum of its terms, of which none is itself a sum."""

    terms: tuple[Expression, ...]

    @classmethod
    def of(cls, *terms: Expression) -> Expression:
        """Return the sum of any expressions. A single one is returned as it is."""
        flat = tuple(part for term in terms for part in (term.terms if isinstance(term, Sum) else [term]))
        return flat[0] if len(flat) == 1 else cls(flat)


@dataclass(frozen=True, eq=False)
class Product(Expression):
    """The product of its factors, of which none is itself a product."""

    factors: tuple[Expression, ...]

    @classmethod
    def of(cls, *factors: Expression) -> Expression:
        """Return the product of any expressions. A single one is returned as it is."""
        flat = tuple(
            part for factor in factors for part in (factor.factors if isinstance(factor, Product) else [factor])
        )
        return flat[0] if len(flat) == 1 else cls(flat)


@dataclass(frozen=True, eq=False)
class Quotient(Expression):
    """numerator / denominator."""

    numerator: Expression
    denominator: Expression


@dataclass(frozen=True, eq=False)
class Power(Expression):
    """base^exponent, where the exponent does not depend on s."""

    base: Expression
    exponent: Expression


@dataclass(frozen=True, eq=False)
class Exponential(Expression):
    """exp(argument), which is a dead time."""

    argument: Expression

    @classmethod
    def of_delay(cls, delay: Expression) -> Exponential:
        """Return exp(−delay s)."""
        return cls(Negative(Product.of(delay, Variable())))


@dataclass(frozen=True, eq=False)
class ClosedLoop(Expression):
    """forward / (1 − sign · forward · back), in which no factor cancels."""

    forward: Expression
    back: Expression
    sign: int


@dataclass(frozen=True, eq=False)
class MultipliedOut(Sealed, Expression):
    """A ratio that was computed and not written, or whose tree was too large to be kept."""

    numerator: Terms
    denominator: Terms


def named_numbers(tree: Node) -> tuple[tuple[str, Fraction], ...]:
    """Return each distinct (name, value) in a tree, those in its sealed parts included."""
    found: list[tuple[str, Fraction]] = []
    for node in tree.walk():
        if isinstance(node, Number) and node.name is not None:
            found.append((node.name, node.value))
        elif isinstance(node, Sealed):
            found += node.params
    return tuple(dict.fromkeys(found))


def with_values(tree: _Node, values: Mapping[str, Fraction]) -> _Node:
    """Return a tree with other values for some of its named numbers."""
    changed: dict[Node, Node] = {}

    def change(node: Node) -> Node:
        if node not in changed:
            if isinstance(node, Number) and node.name is not None and node.name in values:
                changed[node] = Number(values[node.name], node.name)
            else:
                changed[node] = node.with_parts(change)
        return changed[node]

    return tree.with_parts(change)
