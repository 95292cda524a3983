"""The factors of terms on a range of frequencies: on the axis, on the circle, and at the aliases of a hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._sampling.differences import WHOLE_STEP
from .._support.arrays import Array
from .affine import Affine
from .table import ENDLESS, FREQUENCY, Cells

_BEND_OF_LOG_SINC = 0.15  # the largest second derivative of log(sin(θ/2)/(θ/2)) up to θ = π


def _power(order: Affine, log_s: Affine, *ends: Array) -> Affine:
    """Return s^order, where log|s| lies between two `ends`. The lower one matters only for negative orders."""
    largest = np.exp(np.max([(order.centre + side * order.radius) * end for side in (-1, 1) for end in ends], axis=0))
    found = (order * log_s).exp(largest)
    # A range that reaches zero frequency is narrowed by nothing but its top.
    endless = log_s.radius > ENDLESS / 4
    rests = np.where(endless, 0.0, found.rests)
    rests[FREQUENCY] += endless * found.rests.sum(axis=0)
    return Affine(found.centre, found.slopes, rests)


def _turned(phase: Affine) -> Affine:
    return (phase * -1j).exp(1.0)


@dataclass(frozen=True)
class Frequencies:
    """The frequencies of some cells, which are angles per `step` of time. All results are (cells, kinds)."""

    cells: Cells
    step: float

    @cached_property
    def _log(self) -> Affine:
        return self.cells.unknowns[(slice(FREQUENCY, FREQUENCY + 1),)]

    @cached_property
    def _top(self) -> Array:
        return self.cells.high[:, FREQUENCY, None]

    @cached_property
    def angle(self) -> Affine:
        """θ."""
        return self._log.exp(np.exp(self._top))

    @cached_property
    def _log_hold(self) -> Affine:
        """log((1 − q)/(iθ))."""
        half = np.maximum(self.angle.centre, 1e-30) / 2
        slope = np.where(half > 1e-3, (1 / np.tan(half) - 1 / half) / 2, -half / 6 - half**3 / 90)
        return self.angle.through(np.log(np.sin(half) / half), slope, _BEND_OF_LOG_SINC) + self.angle * -0.5j

    @cached_property
    def hold(self) -> Affine:
        """(1 − q)/(iθ), the response of the hold."""
        return self._log_hold.exp(1.0)

    @cached_property
    def one_step(self) -> Affine:
        """The delay q."""
        return _turned(self.angle)

    def on_axis(self, order: Affine, delay: Affine) -> Affine:
        """Return s^order exp(−delay s) at s = iθ/step."""
        shift = -np.log(self.step)
        power = _power(order, self._log + (shift + 0.5j * np.pi), self._top + shift)
        return power * _turned(delay * self.angle * (1 / self.step))

    def _difference(self, order: Affine, step: float) -> Affine:
        shift = -np.log(step)
        return _power(order, self._log + self._log_hold + (shift + 0.5j * np.pi), self._top + shift)

    def on_circle(self, order: Affine, delay: Affine) -> Affine:
        """Return (1 − q)^order q^delay."""
        return self._difference(order, 1.0) * _turned(delay * self.angle)

    def at_next_sample(self, order: Affine, delay: Affine) -> Affine:
        """Return the factor of a feedthrough behind a hold, whose dead time counts in whole steps."""
        return _turned(self.angle * np.ceil(delay.centre / self.step - WHOLE_STEP))

    def by_differences(self, order: Affine, delay: Affine) -> Affine:
        """Return ((1 − q)/step)^order, with a dead time that is shared out linearly between two steps."""
        steps = delay * (1 / self.step)
        whole, difference = np.floor(steps.centre), self.one_step * -1 + 1
        share = steps + -whole
        # Each whole step that the range passes bends the line by (1 − q)².
        beyond = np.maximum(np.abs(share.centre - 0.5) + share.radius - 0.5, 0)
        bent = (np.abs(difference.centre) + difference.radius) ** 2 * beyond * (beyond + 1) / 2
        line = share * difference * -1 + 1
        line = Affine(line.centre, line.slopes, line.rests + bent * share.moves / np.maximum(share.radius, WHOLE_STEP))
        found, vague = line * _turned(self.angle * whole), _turned(steps * self.angle)
        # Where even the exact dead time is only known to have modulus 1, no more is said.
        return self._difference(order, self.step) * vague.where(vague.centre == 0, found)

    def at_aliases(self, index: Affine, order: Affine, delay: Affine) -> Affine:
        """Return s^order exp(−delay s) at s = i(θ + 2π index)/step."""
        sign, steps = np.sign(index.centre), delay * (1 / self.step)
        size = (self.angle + index * (2 * np.pi)) * (sign / self.step)
        power = _power(
            order, size.log() + 0.5j * np.pi * sign, *(np.log(size.centre + side * size.radius) for side in (-1, 1))
        )
        return power * _turned(steps * self.angle + (steps + -np.round(steps.centre)) * index * (2 * np.pi))
