"""What a predictive controller remembers from step to step."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._operator.solving.memory import Past
from .._support.arrays import Array
from .cost import Cost
from .limits import held
from .plan import Laws, Plan
from .target import Aim


@dataclass(frozen=True, eq=False)
class Design:
    """All that does not change as the controller runs."""

    cost: Cost
    gain: Array
    laws: Laws


class Running:
    """The observer and the plan at work.

    `prior` is the estimate (ξ, b) before the present measurement, and `inputs` are the last delay + 1 of them.
    """

    _STORED = "prior", "inputs", "mean", "count", "rests", "estimate", "holding", "decided"

    def __init__(self, design: Design, plan: Plan, x: Past, u: Past, rests: bool = False, start: float = 0.0) -> None:
        self._design, self._plan, self._start, self.rests = design, plan, start, rests
        cost, biased = design.cost, design.cost.biased
        self._order = cost.from_estimate().argmax(axis=1)
        self._has_x = biased.plant.shape == biased.controlled.shape
        self.prior, self.inputs = self._at_rest @ self._level(x.level), np.zeros((biased.delay + 1, len(cost.R)))
        self.mean, self.count = np.zeros(cost.sizes[0] - biased.model.size - len(cost.R)), 0
        self.estimate: Array | None = None
        self.decided: Array | None = None
        self.holding = np.zeros(len(cost.R))
        self._aim: Aim | None = None
        past = Past.join(x, u)
        for state, applied in zip(*np.split(past.record, [x.level.size], axis=1), strict=True):
            if self._has_x:
                self.prior[: biased.model.size] += biased.model.jolt @ (state - self.prior[biased.model.states])
            self._apply(self.prior, applied)

    def fresh(self, x: Past, u: Past, rests: bool = False, start: float = 0.0) -> "Running":
        """Return a run from another past, which shares nothing that changes."""
        return Running(self._design, self._plan.copied(), x, u, rests, start)

    @cached_property
    def _at_rest(self) -> Array:
        """The map from a constant state of the model's equations to the estimate."""
        biased = self._design.cost.biased
        signals, count = biased.model.signals, biased.model.states.size
        return np.pad(signals.combine(signals.order == 0)[:, :count], ((0, biased.count), (0, 0)))

    def _level(self, x: Array) -> Array:
        """Return the constant state of the model's equations at which x rests."""
        if self._has_x:
            return x
        biased = self._design.cost.biased
        model, last = biased.model, slice(len(biased.model.C) - x.size, None)
        return self._explaining(x, model.C[last] @ self._at_rest[: model.size], biased.units.outputs[last])

    def _explaining(self, values: Array, effects: Array, units: Array) -> Array:
        """Return the least x, in natural units, whose effects come nearest to values in these units."""
        states = self._design.cost.biased.units.states
        return states * np.linalg.lstsq(effects * states / units[:, None], values / units)[0]

    def _apply(self, estimate: Array, u: Array) -> None:
        biased = self._design.cost.biased
        self.inputs = np.concatenate([self.inputs[1:], u[None]])
        self.prior = biased.F @ estimate + biased.B @ self.inputs[0]

    def _first_estimate(self, measured: Array) -> Array:
        """Take x(0) from the measurement: as it is, or as the nearest x that explains it."""
        biased = self._design.cost.biased
        starts = self._at_rest if self.rests else np.pad(biased.model.jolt, ((0, biased.count), (0, 0)))
        x = self._explaining(self._surprise(measured), biased.reading @ starts, biased.sensor_units)
        return self.prior + starts @ x

    def _surprise(self, measured: Array) -> Array:
        biased = self._design.cost.biased
        return measured - biased.reading @ self.prior - biased.direct @ self.inputs[min(biased.delay, 1)]

    def decide(self, measured: Array, wanted: Array, ahead: int = 0) -> Array:
        """Return u(k), where `wanted` has the reference from `ahead` steps ago on. Raise `Unsolved`."""
        cost = self._design.cost
        biased = cost.biased
        if self.estimate is not None and self.decided is not None:
            self._apply(self.estimate, self.decided)
            if self.mean.size:
                self.mean = (1 - cost.forgetting) * self.mean + cost.mean_gain * (self.decided - self.holding)
            self.count += 1
        self.decided = None
        self.estimate = state = (
            self.prior + self._design.gain @ self._surprise(measured) if self.count else self._first_estimate(measured)
        )
        if biased.delay:
            state = biased.leap @ state + biased.pending @ self.inputs[1:].ravel()
        reference = self._by_block(wanted, ahead + biased.delay)
        loads = state[biased.model.size :]
        self.holding = cost.holding @ np.concatenate([loads, reference[0]])
        self._aim = self._bounded_target(loads, reference, varies=ahead + biased.delay < len(wanted) - 1)
        if self._aim is not None:
            self.holding += self._aim.shifts[0]
        known = np.concatenate([np.concatenate([state, self.inputs[-1], self.mean])[self._order], reference.ravel()])
        self.decided = self._plan.first_input(known, self._aim, self.count, self._start)
        return self.decided

    def _bounded_target(self, loads: Array, references: Array, varies: bool) -> Aim | None:
        """Return what the bounds change in each block's target, or None if that is nothing."""
        cost = self._design.cost
        if cost.target is None or not cost.shifts:
            return None
        bounds = self._plan.steady_bounds(self.inputs[-1], self.count, self._start)
        aim = cost.target.within(loads, references if varies else references[:1], bounds, self._aim)
        if aim is None or varies:
            return aim
        return Aim(aim.shifts.repeat(len(references), axis=0), aim.shortfall, aim.sides)

    def _by_block(self, wanted: Array, first: int) -> Array:
        laws = self._design.laws
        if first >= len(wanted) - 1:
            return wanted[-1:].repeat(laws.blocks.size + 1, axis=0)
        samples, ends = held(wanted, first, int(laws.blocks.sum()) + 1), np.append(laws.blocks, 1)
        return np.add.reduceat(samples, np.cumsum(ends) - ends) / ends[:, None]

    def saved(self) -> dict[str, Any]:
        """Return the memory."""
        return {name: copy(getattr(self, name)) for name in self._STORED}

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a saved memory."""
        vars(self).update(saved)
