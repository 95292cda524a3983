"""The response of each numerator term of a trial model to one recorded input, exactly or by differences."""

from typing import TypeAlias

import numpy as np

from .._operator.solving.solve import apply, solve, with_readout
from .._sampling.differences import dead_time, powers_of_s
from .._support.arrays import Array
from .stamps import Stamps
from .structure import Structure, Values

_LONGEST_GRID = 10**7
_ON_THE_GRID = 1e-4  # time stamps this near whole steps differ from them only by their decimals
_HIGHEST_INPUT_ORDER = 2  # a difference of higher order is taken inside the solver, where it does not cancel


def term_values(structure: Structure, values: Values, log_s: Array) -> Array:
    """Return s^beta / den(s) for each numerator term, as (terms, points)."""
    coefficients, orders, above = structure.numbers(values)
    powers = {order: np.exp(order * log_s) if order else 1.0 for order in {*orders, *above}}
    inverse = 1 / sum((c * powers[order] for c, order in zip(coefficients, orders, strict=True)), np.zeros(log_s.shape))
    return np.array([powers[order] * inverse for order in above])


class Exact:
    """The continuous plant behind a hold, at the record's own stamps."""

    resampled = False

    def __init__(self, times: Array, edges: Array, levels: Array, step: float, growing: bool) -> None:
        self._stamps = Stamps(times, edges, levels, step, growing)

    def __call__(self, structure: Structure, values: Values) -> Array:
        """Return (stamps, terms)."""
        terms = term_values(structure, values, self._stamps.log_s)
        direct = 1 / structure.leading(values) if structure.biproper else 0.0
        terms[-1] -= direct
        columns, held = self._stamps(terms, values["delay"])
        columns[:, -1] += direct * held
        return columns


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
