"""The part of H(s) that acts at once, or after a dead time: where a step response jumps or is infinite."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support.arrays import Array
from ..asymptotics import SAME_ORDER, growth, highest_orders
from ..operator import Operator, System
from .bands import echoes
from .piecewise import Piecewise

_SAME_POWER = 1e-3  # powers that are measured from a slope are known no better
_FAR_BEYOND = 1e6  # so far above its features, a gain is close to its power law


@dataclass(frozen=True)
class Jumps:
    """H grows like s^degrees, entry by entry. Where these are not negative, `gains` has their factors by dead time."""

    degrees: Array
    gains: dict[float, Array]

    @cached_property
    def sizes(self) -> dict[float, Array]:
        """The jumps of the step response by time, which are ±inf where H is improper."""
        return {
            time: np.where((self.degrees > 0) & (gain != 0), np.copysign(np.inf, gain), gain)
            for time, gain in self.gains.items()
        }

    @classmethod
    def of(cls, system: System, horizon: float) -> "Jumps":
        """Return the jumps up to a time."""
        A, B, C, D = system
        n, (p, m) = A.nrows, D.shape
        whole, drive = Operator.block([[A, None], [-C, Operator.identity(p)]]), Operator.block([[B], [D]])
        degrees, gains = np.zeros((p, m)), {0.0: np.zeros((p, m))}
        for column, orders in enumerate(highest_orders(drive).T):
            found = growth(whole, orders)
            degrees[:, column] = degree = np.where(np.abs(found.variables[n:]) < SAME_ORDER, 0.0, found.variables[n:])
            if (degree < 0).all():
                continue
            rows, reached = np.isfinite(found.rows), np.isfinite(found.variables)
            left = found.leading(whole).rows(rows).columns(reached)
            right = found.leading(drive.columns(np.array([column])), np.zeros(1)).rows(rows)
            read = Operator.term(np.eye(n + p)[n:, reached])
            # At s = 1 each delay τ brings a factor e^(−τ), which a tiny s leaves out.
            for time, values in echoes(
                (left, right, read, Operator.zero(p, 1)), np.full(1, 1e-300 + 0j), 0, horizon
            ).items():
                gains.setdefault(time, np.zeros((p, m)))[:, column] = values[0, :, 0].real * (degree >= 0)
        return cls(degrees, gains)


@dataclass(frozen=True)
class Echo:
    """What arrives after `delay` grows like gains · s^degrees, entry by entry."""

    delay: float
    degrees: Array
    gains: Array

    def onset(self, column: int, powers: Array, sizes: Array) -> Array:
        """Return how much each output jumps when an input gains terms size · t^power / Γ(power + 1).

        The result is (terms, outputs), with ±inf where the output is unbounded or an impulse.
        """
        excess, products = self.degrees[:, column] - powers[:, None], self.gains[:, column] * sizes[:, None]
        jumps = np.where(excess > _SAME_POWER, np.copysign(np.inf, products), products)
        return np.where((products != 0) & (excess > -_SAME_POWER), jumps, 0.0)


def sudden_echoes(system: System, jumps: Jumps, frequency: float, horizon: float) -> list[Echo]:
    """Return every part of H that can make a response jump. `frequency` is above all of H's features.

    Besides its leading terms, an improper H can have weaker echoes that do not vanish
    at high frequency either. Their degrees are read off the slope of their gain.
    """
    found = [Echo(delay, jumps.degrees, gains) for delay, gains in jumps.gains.items()]
    if not (jumps.degrees > 0).any() or not any(part.delay.any() for part in system):
        return found
    s = 1j * frequency * _FAR_BEYOND * np.array([1.0, 2.0])
    for delay, (near, far) in echoes(system, s, 0, horizon).items():
        degrees = np.nan_to_num(np.log2(np.abs(far / near)), nan=-1.0)
        weaker = (jumps.degrees > 0) & (jumps.gains.get(delay, 0.0) == 0) & (degrees > -_SAME_POWER)
        if weaker.any():
            whole = np.round(degrees)
            degrees = np.where(np.abs(degrees - whole) < _SAME_POWER, whole, degrees)
            found.append(Echo(delay, degrees, np.where(weaker, (near / s[0] ** degrees).real, 0.0)))
    return found


def add_jumps(
    outputs: Array, times: Array, early: Array, sudden: list[Echo], first: Array, curves: Mapping[int, Piecewise]
) -> None:
    """Turn the values just before the times into those just after them. `first` is the inputs' step at time 0."""
    sudden = [echo for echo in sudden if echo.gains.any()]
    if not sudden:
        return
    for echo in sudden:
        if (hit := np.abs(times - echo.delay) <= early).any():
            for column, steps in enumerate(first):
                outputs[hit] += echo.onset(column, np.zeros(steps.size), steps).T
    for column, curve in curves.items():
        corners = curve.corners(times)
        # Of several infinite terms at one time, the one with the lowest power decides the sign.
        rank = np.argsort(corners.powers)
        # At a kink the value just before it stands, as it does at a corner of samples.
        rank = rank[~np.isin(corners.times[rank], curve.kink_times(times))]
        starts, powers, sizes = corners.times[rank], corners.powers[rank], corners.sizes[rank]
        for echo in sudden:
            index = np.minimum(np.searchsorted(times + early, starts + echo.delay), times.size - 1)
            hit = np.abs(times[index] - starts - echo.delay) <= early[index]
            for row, start, power, jump in zip(
                index[hit], starts[hit], powers[hit], echo.onset(column, powers[hit], sizes[hit]), strict=True
            ):
                # A function such as t > 1 has not jumped yet at t = 1, and neither has what it feeds through.
                if not echo.delay and not power and start > times[row]:
                    jump[np.isfinite(jump)] = 0.0
                outputs[row] += np.where(np.isfinite(outputs[row]), jump[:, None], 0.0)
