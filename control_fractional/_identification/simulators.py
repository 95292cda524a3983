"""The response of each numerator term of a trial model to one recorded input, exactly or by differences."""

from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from .._operator.solving.solve import apply, solve, with_readout
from .._sampling.differences import dead_time, powers_of_s
from .._support.arrays import Array
from .stamps import Stamps
from .structure import Structure, Values

_LONGEST_GRID = 10**7
_POWERS_KEPT = 12
_ON_THE_GRID = 1e-4  # time stamps this near whole steps differ from them only by their decimals
_HIGHEST_INPUT_ORDER = 2  # a difference of higher order is taken inside the solver, where it does not cancel


class Frequencies:
    """Fixed points s, at which trial models are evaluated."""

    def __init__(self, s: Array) -> None:
        self.s, self._log = s, np.log(s)
        # A model's derivatives need the powers that its value has just needed, and fixed orders recur throughout.
        self._power = lru_cache(_POWERS_KEPT)(partial(_power, self._log))

    def _powers(self, orders: list[float]) -> Array:
        return np.array([self._power(order) for order in orders])

    def terms(self, structure: Structure, values: Values) -> Array:
        """Return s^beta / den(s) for each numerator term, as (terms, points)."""
        coefficients, orders, numerator_orders = structure.numbers(values)
        return self._powers(numerator_orders) * (1 / (np.array(coefficients) @ self._powers(orders)))

    def linearised(self, structure: Structure, values: Values, moved: list[Values]) -> tuple[Array, Array]:
        """Return G without its dead time, and to first order its change towards each of some nearby models."""
        a, alpha, beta = (np.array(part) for part in structure.numbers(values))
        new_a, new_alpha, new_beta = (np.array(part) for part in zip(*map(structure.numbers, moved), strict=True))
        b = np.array([values[name] for name in structure.linear])
        denominator_powers, numerator_powers = self._powers(alpha.tolist()), self._powers(beta.tolist())
        inverse = 1 / (a @ denominator_powers)
        G = (b @ numerator_powers) * inverse
        change = _combined(new_a - a, denominator_powers)
        change += _combined(a * (new_alpha - alpha), denominator_powers) * self._log
        change *= -G * inverse
        if structure.zeros:
            change += _combined(b * (new_beta - beta), numerator_powers) * (self._log * inverse)
        return G, change


def _power(log_s: Array, order: float) -> Array:
    return np.exp(order * log_s)


def _combined(weights: Array, rows: Array) -> Array:
    """Return real combinations of complex rows, by a real product, which takes half the time."""
    return (weights @ rows.view(float)).view(complex)


class Exact:
    """The continuous plant at the record's own stamps, with its input held or linear between samples."""

    resampled = False

    def __init__(self, times: Array, edges: Array, levels: Array, step: float, growing: bool, linear: bool) -> None:
        self._stamps = Stamps(times, edges, levels, step, growing, linear)
        self._frequencies = Frequencies(self._stamps.s)

    def __call__(self, structure: Structure, values: Values) -> Array:
        """Return (stamps, terms)."""
        terms = self._frequencies.terms(structure, values)
        if not structure.biproper:
            return self._stamps(terms, values["delay"])
        direct = 1 / structure.leading(values)
        terms[-1] -= direct
        columns = self._stamps(terms, values["delay"])
        columns[:, -1] += direct * self._stamps.input_at_stamps(values["delay"])
        return columns

    def changes(self, structure: Structure, values: Values, moved: list[Values]) -> Array:
        """Return to first order how the output changes towards each of some nearby models, as (stamps, models)."""
        G, change = self._frequencies.linearised(structure, values, moved)
        delay, direct = values["delay"], structure.feedthrough(values)
        later = np.array([own["delay"] - delay for own in moved])
        more_direct = np.array([structure.feedthrough(own) - direct for own in moved])
        for row in np.flatnonzero(later):
            change[row] -= later[row] * self._frequencies.s * (G - direct)
        if not structure.biproper:
            return self._stamps(change, delay)
        columns = self._stamps(change - more_direct[:, None], delay)
        columns += np.outer(self._stamps.input_at_stamps(delay), more_direct)
        return columns - direct * np.outer(self._stamps.slope_at_stamps(delay), later)


class ByDifferences:
    """The plant as method 'gl' samples it, under the input's average over each step of an even grid."""

    def __init__(self, times: Array, edges: Array, levels: Array, step: float) -> None:
        self._step, self._places, self._at_stamps = (
            step,
            times / step,
            levels[np.searchsorted(edges, times, "right") - 1],
        )
        self.resampled = edges.size != times.size or np.abs(self._places - np.arange(times.size)).max() >= _ON_THE_GRID
        if self._places[-1] > _LONGEST_GRID:
            raise ValueError(
                f"T spans {self._places[-1]:.3g} steps of dt = {step:g}, above the limit of {_LONGEST_GRID:.0e}; "
                "pass a larger dt"
            )
        grid = np.arange(np.ceil(self._places[-1]) + 2)
        ends = np.append(edges / step, grid[-1])
        area = np.concatenate([[0.0], np.cumsum(levels * np.diff(ends))])
        self._held = np.diff(np.interp(grid, ends, area)) if self.resampled else levels

    def _read(self, signal: Array) -> Array:
        return np.interp(self._places, np.arange(len(signal)), signal[:, 0, 0]) if self.resampled else signal[:, 0, 0]

    def __call__(self, structure: Structure, values: Values) -> Array:
        """Return (stamps, terms)."""
        (coefficients, orders, above), dt = structure.numbers(values), self._step
        late = apply(dead_time(values["delay"], dt), self._held[:, None, None])
        earlier = np.concatenate([np.zeros((1, 1, 1)), late[:-1]])
        denominator = powers_of_s(coefficients, orders, dt)
        if max(above) <= _HIGHEST_INPUT_ORDER:
            state = solve(denominator, earlier)
            terms = [apply(powers_of_s([1], [order], dt), state) for order in above]
        else:
            forcing = np.pad(earlier, ((0, 0), (0, 1), (0, 0)))
            terms = [solve(with_readout(denominator, powers_of_s([1], [order], dt)), forcing)[:, 1:] for order in above]
        columns = np.column_stack([self._read(term) for term in terms])
        if structure.biproper:
            # Feedthrough is not smooth, so without a dead time it is read at the stamps, not interpolated.
            direct = self._read(late) if values["delay"] else self._at_stamps
            columns[:, -1] += (direct - self._read(earlier)) / structure.leading(values)
        return columns


Simulator: TypeAlias = Exact | ByDifferences
