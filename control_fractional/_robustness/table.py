"""Evaluate uncertain terms on cells, each a range of frequencies times a box of numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._support.arrays import EPS, Array
from .affine import Affine
from .box import Form, Powers, Term

# The first unknowns of a cell. The uncertain numbers follow.
FREQUENCY, ALIAS, NUMBERS = 0, 1, 2
ENDLESS = 1e100  # a log frequency that stands for infinity

# From the orders and the delays of some kinds of term, as (cells, kinds), to their factors.
Factors: TypeAlias = Callable[[Affine, Affine], Affine]


@dataclass(frozen=True)
class Cells:
    """The ends of each unknown's range, as (cells, unknowns): log frequency, the fineness of aliases, the numbers."""

    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    def __getitem__(self, index: Array | slice) -> "Cells":
        return Cells(self.low[index], self.high[index])

    @cached_property
    def unknowns(self) -> Affine:
        """Them all, as (cells, unknowns)."""
        count = self.low.shape[1]
        slopes = np.eye(count)[:, None] * (self.high - self.low) / 2
        return Affine((self.low + self.high) / 2, slopes, np.zeros(slopes.shape))


class Table:
    """Terms, sorted so that each distinct factor is computed once."""

    def __init__(self, terms: list[Term], shape: tuple[int, int], numbers: int) -> None:
        self._shape, self._numbers = shape, numbers
        kinds = {kind: at for at, kind in enumerate(dict.fromkeys((term.order, term.delay) for term in terms))}
        products = {powers: at for at, powers in enumerate(dict.fromkeys(term.powers for term in terms))}
        keys = [(products[term.powers], kinds[term.order, term.delay]) for term in terms]
        pairs = {pair: at for at, pair in enumerate(dict.fromkeys(keys))}
        self._products, self._pairs = list(products), np.array(list(pairs), dtype=int).reshape(-1, 2).T
        self._orders, self._delays = (self._matrix([kind[part] for kind in kinds]) for part in (0, 1))
        self._gains = np.zeros((2, len(pairs), shape[0] * shape[1]))
        for term, key in zip(terms, keys, strict=True):
            self._gains[:, pairs[key], term.row * shape[1] + term.column] += term.gain, abs(term.gain)

    @property
    def cost(self) -> int:
        """About the number of entries that one cell takes to compute."""
        return 6 * self._orders.shape[1] + 2 * self._pairs.shape[1] + sum(map(len, self._products))

    def _matrix(self, forms: list[Form]) -> Array:
        """Return the forms' weights on the unknowns, and their constants in a last row."""
        weights = np.zeros((NUMBERS + self._numbers + 1, len(forms)))
        for column, form in enumerate(forms):
            for index, weight in form:
                weights[NUMBERS + index if index >= 0 else -1, column] = weight
        return weights

    def __call__(self, cells: Cells, factors: Factors) -> Affine:
        """Return the matrices, as (cells, rows, columns)."""
        if not self._products:
            return Affine.constant(np.zeros((len(cells), *self._shape), dtype=complex), cells.low.shape[1])
        found = factors(_linear(cells, self._orders), _linear(cells, self._delays))[(self._pairs[1],)]
        if self._products != [()]:
            parts = [self._product(cells, powers) for powers in self._products]
            stacked = (
                np.concatenate([getattr(part, name) for part in parts], axis=-1)
                for name in ("centre", "slopes", "rests")
            )
            found = found * Affine(*stacked)[(self._pairs[0],)]
        (gains, sizes), rests = self._gains, found.rests.copy()
        rests[FREQUENCY] += len(gains) * EPS * (np.abs(found.centre) + found.radius)
        summed = Affine(found.centre @ gains, found.slopes @ gains, rests @ sizes)
        return summed.each(lambda part: part.reshape(*part.shape[:-1], *self._shape))

    def _product(self, cells: Cells, powers: Powers) -> Affine:
        total = None
        for index, exponent in powers:
            number, weights = cells.unknowns[(slice(NUMBERS + index, NUMBERS + index + 1),)], self._matrix([exponent])
            if not weights[:-1].any() and weights[-1, 0] > 0 and weights[-1, 0] % 1 == 0:
                parts = [number] * int(weights[-1, 0])
            else:
                # Such a number has one sign, and a negative one a whole exponent.
                sign, own = np.sign(number.centre), _linear(cells, weights)
                parts = [((number * sign).log() * own).exp() * np.where(sign < 0, 1 - 2 * (own.centre % 2), 1)]
            for part in parts:
                total = part if total is None else total * part
        return total or Affine.constant(np.ones((len(cells), 1)), cells.low.shape[1])


def _linear(cells: Cells, weights: Array) -> Affine:
    own = cells.unknowns
    slopes = own.slopes @ weights[:-1]
    return Affine(own.centre @ weights[:-1] + weights[-1], slopes, np.zeros(slopes.shape))
