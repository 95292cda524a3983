"""Pair the numbers of two systems, part by part of their recipes."""

from dataclasses import replace

import numpy as np

from ..._equations import recipe as recipes
from ..._equations.recipe import MatrixTerm, Recipe, StateEquations
from ..._notation.expression import named_numbers
from ..._notation.ratio import decimal
from .formulas import FormulaPairing
from .parameters import Different, NotWritten, Parameters


class Pairing:
    """The `template` that two recipes share, and its `parameters`. For `by_rank`, see `Parameters`."""

    def __init__(self, low: Recipe, high: Recipe, by_rank: bool) -> None:
        self.parameters = Parameters({name for recipe in (low, high) for name, _ in named_numbers(recipe)}, by_rank)
        self._formulas = FormulaPairing(self.parameters)
        self._paired: dict[tuple[Recipe, Recipe], Recipe] = {}
        self.template = self._parts(low, high)

    def _parts(self, low: Recipe, high: Recipe) -> Recipe:
        """Return the template of two parts. A part that is used twice has the same parameters in both places."""
        if (low, high) not in self._paired:
            self._paired[low, high] = self._new_parts(_with_gain_as_in(low, high), _with_gain_as_in(high, low))
        return self._paired[low, high]

    def _new_parts(self, low: Recipe, high: Recipe) -> Recipe:
        match low, high:
            case recipes.Finished(), recipes.Finished() if _are_equal(low, high):
                return low
            case (recipes.Finished(kind=kind), _) | (_, recipes.Finished(kind=kind)):
                raise NotWritten(kind)
            case recipes.TransferFunctions(), recipes.TransferFunctions() if low.shape == high.shape:
                return replace(low, entries=tuple(map(self._formulas, low.entries, high.entries)))
            case StateEquations(), StateEquations():
                A, B, C, D = (self._terms(letter, terms, high.letters[letter]) for letter, terms in low.letters.items())
                return replace(low, A=A, B=B, C=C, D=D)
            case recipes.Scaled(), recipes.Scaled() if _pick_alike(low, high):
                return replace(low, part=self._parts(low.part, high.part))
            case recipes.Connection(), recipes.Connection() if _join_alike(low, high):
                return replace(
                    low, first=self._parts(low.first, high.first), second=self._parts(low.second, high.second)
                )
        raise Different("they are not put together in the same way, from the same kinds of parts")

    def _terms(self, letter: str, low: tuple[MatrixTerm, ...], high: tuple[MatrixTerm, ...]) -> tuple[MatrixTerm, ...]:
        mine, theirs = low[0].matrix.shape, high[0].matrix.shape
        if mine != theirs and letter == "A":
            raise Different(f"low has {mine[0]} state(s) and high has {theirs[0]}")
        if mine != theirs:
            raise Different(f"{letter} has the shape {mine} in low and {theirs} in high")
        if len(low) != len(high):
            raise Different(
                f"{letter} has {len(low)} term(s) in low and {len(high)} in high; write a missing term with zeros"
            )
        ranks = ([(term.delay.value, term.orders[0].value) for term in terms] for terms in (low, high))
        partners = self.parameters.partners(*ranks)
        return tuple(self._term(term, high[at]) for term, at in zip(low, partners, strict=True))

    def _term(self, low: MatrixTerm, high: MatrixTerm) -> MatrixTerm:
        # One order for all columns stays one number only if it is that in both.
        count = max(len(low.orders), len(high.orders))
        both = (term.orders * (count // len(term.orders)) for term in (low, high))
        orders = tuple(self.parameters.shared(mine, theirs, "order") for mine, theirs in zip(*both, strict=True))
        delay = self.parameters.shared(low.delay, high.delay, "dead time")
        mine, theirs, entries = low.values, low.sign * high.sign * high.values, []
        for row, column in np.argwhere(mine != theirs).tolist():
            number = self.parameters.between(decimal(mine[row, column]), decimal(theirs[row, column]), "coefficient")
            entries.append(recipes.Entry(row, column, number))
        return MatrixTerm(mine, orders, delay, low.sign, tuple(entries))


def _are_equal(low: recipes.Finished, high: recipes.Finished) -> bool:
    return all(
        mine.shape == theirs.shape
        and all(
            np.array_equal(getattr(mine, key), getattr(theirs, key)) for key in ("gains", "source", "order", "delay")
        )
        for mine, theirs in zip(low.equations.system, high.equations.system, strict=True)
    )


def _pick_alike(low: recipes.Scaled, high: recipes.Scaled) -> bool:
    return np.array_equal(low.outputs, high.outputs) and np.array_equal(low.inputs, high.inputs)


def _join_alike(low: recipes.Connection, high: recipes.Connection) -> bool:
    if isinstance(low, recipes.Feedback) and isinstance(high, recipes.Feedback):
        return low.sign == high.sign
    return type(low) is type(high)


def _with_gain_as_in(recipe: Recipe, other: Recipe) -> Recipe:
    """Return a recipe with a gain of 1 where the other has a gain in series and it has none, as for G and 1.2 * G."""
    if not isinstance(other, recipes.Series) or (isinstance(recipe, recipes.Series) and _has_gain(recipe)):
        return recipe
    if (unit := _unit_gain(other.second)) is not None:
        return recipes.Series(recipe, unit)
    if (unit := _unit_gain(other.first)) is not None:
        return recipes.Series(unit, recipe)
    return recipe


def _has_gain(series: recipes.Series) -> bool:
    return _unit_gain(series.first) is not None or _unit_gain(series.second) is not None


def _unit_gain(recipe: Recipe) -> Recipe | None:
    """Return the identity, put together as this recipe is, if that is a square gain."""
    if isinstance(recipe, recipes.Beside):
        first, second = _unit_gain(recipe.first), _unit_gain(recipe.second)
        return recipes.Beside(first, second) if first and second else None
    if not isinstance(recipe, StateEquations) or len(recipe.A[0].matrix):
        return None
    rows, columns = recipe.D[0].matrix.shape
    return StateEquations.of_gain(np.eye(rows)) if rows == columns else None
