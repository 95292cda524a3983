"""A plant as a finite model that is accurate at every time scale, in coordinates that fine sampling does not harm.

Δ^a is a whole difference of order ⌈a⌉ followed by a fractional sum, which is
a positive mixture of first-order lags. The trapezoid rule picks the lags, with
the same relative error at all frequencies, and each equation keeps one bank of
them. The other states are differences of x, not its samples, and past inputs.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from .._equations.equations import Equations
from .._operator.operator import Operator
from .._support.arrays import Array, inverse

MOST_STATES = 3000
_FASTEST = 25.0
# The slowest rate, and the spacing of the rates' logarithms, which gives an error of 2 exp(−π²/spacing): as they
# are for a few equations, and for so many that the modes would otherwise number more than `_MODES`.
_FINE, _COARSE, _MODES = (1e-9, 0.55), (1e-5, 1.8), 250
_LUMPED = 0.01  # all slower rates act as one, at this share of the slowest


class TooManyStates(ValueError):
    """A plant whose finite model would be too large."""


@dataclass(frozen=True)
class Model:
    """ξ(k+1) = F ξ + B v + jolt d and y = C ξ + D v, for v = (u(k − delay), w(k)).

    `jolt` is what an unforeseen change of x does to ξ. The highest difference of
    x(k+1), of order `depths`, is `increment` (ξ, v) + d. The states that are not
    `modes` are `signals` of (x, v).
    """

    F: Array
    B: Array
    C: Array
    D: Array
    delay: int
    states: Array
    jolt: Array
    increment: Array
    depths: Array
    modes: Array
    signals: Operator
    error: float  # of each fractional term, relative

    @property
    def size(self) -> int:
        """The length of ξ."""
        return len(self.F)


def _rates(banks: int) -> tuple[Array, float]:
    count = np.log(_FASTEST / _FINE[0]) / _FINE[1]
    share = np.clip(np.log(count * max(banks, 1) / _MODES) / np.log(4), 0, 1)
    slowest, spacing = np.array(_FINE) ** (1 - share) * np.array(_COARSE) ** share
    return np.exp(np.arange(np.log(slowest), np.log(_FASTEST) + spacing, spacing)), float(spacing)


def _amplitudes(orders: Array, rates: Array, spacing: float) -> Array:
    """Return W with the weights of Δ^(a − ⌈a⌉), from lag 1 on, equal to Σ_m W[m] e^(−rate[m] lag); the lump first."""
    above = orders % 1
    sines = np.sin(np.pi * np.minimum(above, 1 - above)) / np.pi
    nodes = spacing * sines * rates[:, None] * np.expm1(rates)[:, None] ** (above - 1)
    return np.vstack([spacing * sines * rates[0] ** above / np.expm1(spacing * above), nodes])


class _Layout:
    """Gives each remembered signal (source, difference, lag) its place, and writes signals as rows over (ξ, v, η)."""

    def __init__(self, terms: Operator, n: int, modes: int) -> None:
        self._n, wholes = n, np.ceil(terms.order).astype(int)
        self.depths = np.ones(n, dtype=int)
        own = terms.source < n
        np.maximum.at(self.depths, terms.source[own], wholes[own] + 1)
        longest = {(source, order): 0 for source in range(n) for order in range(self.depths[source])}
        for source, whole, lag in zip(terms.source, wholes, terms.delay + terms.fractional, strict=True):
            key, lag = ((source, whole), lag) if source < n else ((source, 0), lag + whole)
            longest[key] = max(longest.get(key, 0), lag)
        self.size = modes + sum(lag + (source < n) for (source, _), lag in longest.items())
        if self.size > MOST_STATES:
            raise TooManyStates(
                f"plant needs a model of {self.size} states, above the limit of {MOST_STATES}; "
                "only a dead time that all inputs share is free"
            )
        kept = [(*key, lag) for key, last in longest.items() for lag in range(int(key[0] >= n), last + 1)]
        self.places = {key: place for place, key in enumerate(kept)}
        self.width = self.size + terms.ncolumns

    def row(self, source: int, order: int, lag: int) -> Array:
        """Return Δ^order of a signal at k − lag. A lag of −1 is x(k+1), or an input that cancels and counts as 0."""
        row, n = np.zeros(self.width), self._n
        if source >= n:
            for step in range(int(lag < 0), order + 1):
                place = self.places[source, 0, lag + step] if lag + step else self.size + source - n
                row[place] = (-1) ** step * comb(order, step)
        elif lag >= 0:
            row[self.places[source, order, lag]] = 1.0
        else:
            higher = [self.places[source, above, 0] for above in range(order, self.depths[source])]
            row[[*higher, self.width - n + source]] = 1.0
        return row

    def rows(self, terms: Operator, later: int = 0) -> Array:
        """Return a row for each channel."""
        parts = zip(terms.source, np.ceil(terms.order).astype(int), terms.delay + later, strict=True)
        return np.reshape([self.row(*part) for part in parts], (-1, self.width))


def realise(plant: Equations, disturbances: bool) -> Model:
    """Return the model, with or without the inputs w."""
    n, (p, _) = plant.nstates, plant.shape
    lateness = np.concatenate([plant.B.delay - 1, plant.D.delay])
    delay, G = max(int(lateness.min()), 0) if lateness.size else 0, plant.G.columns(slice(None if disturbances else 0))
    equations = Operator.block([[plant.A, -plant.B.delayed(-delay), -G]]).delayed(-1)
    terms = Operator.block(
        [[equations], [Operator.block([[plant.C, plant.D.delayed(-delay), Operator.zero(p, G.ncolumns)]])]]
    )
    endless = terms.channels(terms.fractional)
    banks = np.flatnonzero(endless.gains.any(axis=1))
    rates, spacing = _rates(banks.size)
    amplitudes, poles = _amplitudes(endless.order, rates, spacing), np.exp(-np.append(_LUMPED * rates[0], rates))
    layout = _Layout(terms, n, banks.size * poles.size)
    update, values = np.zeros((layout.size, layout.width)), terms.gains @ layout.rows(terms)
    for (source, order, lag), place in layout.places.items():
        update[place] = layout.row(source, order, lag - 1)
    for index, row in enumerate(banks):
        own = len(layout.places) + index * poles.size + np.arange(poles.size)
        feeding = endless.channels(endless.gains[row] != 0)
        weights = amplitudes[:, endless.gains[row] != 0] * feeding.gains[row]
        update[own] = weights @ layout.rows(feeding, later=int(row < n))
        update[own, own] = poles
        # A bank holds its value of the step before, so an equation for k + 1 reads it after one more update.
        if row < n:
            values[row] += poles @ update[own]
        else:
            values[row, own] += poles
    known = layout.width - n
    increment = -inverse(values[:n, known:]) @ values[:n, :known] if n else np.zeros((0, known))
    step, size = update[:, :known] + update[:, known:] @ increment, layout.size
    sources, orders, lags = np.reshape(list(layout.places), (-1, 3)).T.astype(int)
    return Model(
        step[:, :size],
        step[:, size:],
        values[n:, :size],
        values[n:, size:known],
        delay,
        np.array([layout.places[source, 0, 0] for source in range(n)], dtype=int),
        update[:, known:],
        increment,
        layout.depths,
        np.arange(len(layout.places), size),
        Operator.of(np.eye(size, sources.size), sources, orders.astype(float), lags, terms.ncolumns),
        4 * float(np.exp(-(np.pi**2) / spacing)) * bool(banks.size),
    )
