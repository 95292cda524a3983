"""Arithmetic on quantities that are known to first order in a few real unknowns δ, each between −1 and 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.arrays import EPS, TINY, Array

_ROUNDINGS = 8  # per operation; they are booked on the first unknown


@dataclass(frozen=True)
class Affine:
    """centre + Σ_i slopes[i] δ_i, within Σ_i rests[i].

    The remainder is booked on the unknowns that cause it, which tells the one that is best halved.
    """

    centre: Array
    slopes: Array
    rests: Array

    @classmethod
    def constant(cls, values: Array, unknowns: int) -> Affine:
        """Return values that are known exactly."""
        return cls(values, np.zeros((unknowns, *values.shape), values.dtype), np.zeros((unknowns, *values.shape)))

    @cached_property
    def moves(self) -> Array:
        """How far each unknown can move it."""
        return np.abs(self.slopes) + self.rests

    @cached_property
    def radius(self) -> Array:
        """How far they can all move it."""
        return self.moves.sum(axis=0)

    def each(self, function: Callable[[Array], Array]) -> Affine:
        """Apply to the last axes of all three parts a function that selects or adds up entries."""
        return Affine(function(self.centre), function(self.slopes), function(self.rests))

    def where(self, condition: Array, other: Affine) -> Affine:
        """Return this where the condition holds, and the other elsewhere."""
        pairs = (self.centre, other.centre), (self.slopes, other.slopes), (self.rests, other.rests)
        return Affine(*(np.where(condition, mine, theirs) for mine, theirs in pairs))

    def __getitem__(self, index: tuple[Array | slice | int | None, ...]) -> Affine:
        return self.each(lambda part: part[(..., *index)])

    def __add__(self, other: Affine | Array | complex) -> Affine:
        if isinstance(other, Affine):
            return Affine(self.centre + other.centre, self.slopes + other.slopes, self.rests + other.rests)
        centre = self.centre + other
        slopes, rests = (np.broadcast_to(part, (len(part), *centre.shape)) for part in (self.slopes, self.rests))
        return Affine(centre, slopes, rests)

    def __sub__(self, other: Affine) -> Affine:
        return Affine(self.centre - other.centre, self.slopes - other.slopes, self.rests + other.rests)

    def __mul__(self, other: Affine | Array | complex) -> Affine:
        if not isinstance(other, Affine):
            return Affine(self.centre * other, self.slopes * other, self.rests * np.abs(other))
        centre, mine, theirs = self.centre * other.centre, np.abs(self.centre), np.abs(other.centre)
        rests = (
            mine * other.rests + theirs * self.rests + self.moves * (other.radius / 2) + other.moves * (self.radius / 2)
        )
        rests[0] += _ROUNDINGS * EPS * (mine + self.radius) * (theirs + other.radius)
        return Affine(centre, self.centre * other.slopes + other.centre * self.slopes, rests)

    def through(self, value: Array, slope: Array, bend: Array | float) -> Affine:
        """Apply a function with this value and slope at the centre, whose second derivative is at most `bend`."""
        rests = np.abs(slope) * self.rests + bend * self.radius / 2 * self.moves
        rests[0] += _ROUNDINGS * EPS * (np.abs(value) + np.abs(slope) * (np.abs(self.centre) + self.radius))
        return Affine(value, slope * self.slopes, rests)

    def exp(self, largest: Array | float = np.inf) -> Affine:
        """Return the exponential. Where it turns too fast, return only that its modulus is at most `largest`."""
        value, rise = np.exp(self.centre), (np.abs(self.slopes.real) + self.rests).sum(axis=0)
        found = self.through(value, value, np.exp(self.centre.real + rise))
        turning = ~(found.rests.sum(axis=0) <= largest / 2)
        shares = np.minimum(self.moves, 1 / TINY)
        disc = largest * (shares / (shares.sum(axis=0) + TINY))
        disc[0] += largest * (shares.sum(axis=0) == 0)
        return Affine(np.zeros(value.shape), np.zeros(disc.shape), disc).where(turning, found)

    def log(self) -> Affine:
        """Return the logarithm of something that is surely positive."""
        return self.through(np.log(self.centre), 1 / self.centre, (self.centre - self.radius) ** -2.0)

    def inverse(self) -> Affine:
        """Return the reciprocal, which holds where the radius is less than the centre."""
        size, value = np.abs(self.centre), 1 / self.centre
        relative = self * value
        return relative.through(relative.centre, -relative.centre, 2 / np.abs(1 - self.radius / size)) * value


def clearance(value: Affine) -> Array:
    """Return by how much the first-order part keeps clear of zero, as (cells,).

    That part fills a polygon. It is looked at across each of its sides, and from its nearest corner.
    """
    centre, slopes = value.centre, value.slopes
    corner = centre - (np.sign((centre.conj() * slopes).real) * slopes).sum(axis=0)
    directions = np.exp(-1j * np.angle(np.concatenate([1j * slopes, [centre, corner]])))
    widths = sum(np.abs((directions * slope).real) for slope in slopes)
    return (np.abs((directions * centre).real) - widths).max(axis=0)
