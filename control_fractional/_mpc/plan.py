"""The horizon as a least-distance problem.

Dynamic programming over the blocks gives each held input as its optimal
feedback law plus a correction, whose square is all that it adds to the cost.
So the unconstrained optimum is "no correction", and even an unstable plant's
horizon is well conditioned.
"""

from contextlib import suppress
from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from .._support import checks
from .._support.arrays import Array, inverse, spectral_radius
from .._support.progress import report
from .cost import Cost
from .drift import Drift
from .graded import solver_for
from .limits import Limits
from .qp import Unsolved, is_feasible
from .riccati import GROWING
from .target import Aim

_HARDEST = 1e9  # a penalty this far above the cost's own curvature is as good as infinite, and can still be solved
# The model is right to about 1e-7, so a plan that rode on a hard bound can miss it by that share one step later, when
# no input can help any more. The bound is then passed as little as possible, and by at most this share of the output.
_ALLOWANCE = 1e-5
_RESERVE = 1e-3  # of its range: an input that holds an unstable plant must be able to move both ways
_LEAST_SIZE = 1e-2  # of the largest signal: an output near zero still has the errors of those that drive it


def stage_tables(cost: Cost, count: int) -> tuple[Array, Array, Array]:
    """Return y, and the two kinds of rows of the cost, at each of the first steps under a held input."""
    parts = [cost.outputs, *cost.stage]
    table = np.empty((count, *np.vstack(parts).shape))
    table[0] = np.vstack(parts)
    for step in range(1, count):
        table[step] = table[step - 1] @ cost.step
    outputs, of_outputs, of_inputs = np.split(table, np.cumsum([len(part) for part in parts[:2]]), axis=1)
    return outputs, of_outputs, of_inputs


class Laws:
    """u_j = −gains[j] s_j − constants[j] (b, r_0 … r_M, δ_0 … δ_M) + spreads[j] v_j for block j, at the cost ‖v_j‖².

    Without a terminal cost, only the outputs of the first `counted` steps are in the cost.
    """

    def __init__(self, cost: Cost, blocks: Array, terminal: bool) -> None:
        self.cost, self.blocks, self.starts = cost, blocks, np.cumsum(blocks) - blocks
        self.counted = int(blocks.sum()) + 1 - (0 if terminal else cost.biased.delay)
        width = len(cost.step) + blocks.size * (len(cost.Q) + len(cost.R) + cost.shifts)
        checks.check_memory(
            f"horizon = {blocks.sum()}", 5 * width * (blocks.sum() * len(cost.Q) + 2 * blocks.size * len(cost.R))
        )
        self.outputs, of_outputs, of_inputs = stage_tables(cost, int(blocks.max()))
        size, self.first_shift = cost.sizes[0], cost.biased.count + (blocks.size + 1) * len(cost.Q)
        self.count = self.first_shift + (blocks.size + 1) * cost.shifts
        self.leaps = {length: cost.split(np.linalg.matrix_power(cost.step, length)[:size]) for length in set(blocks)}
        P, X = cost.for_ever[:2] if terminal else (part * (self.counted > blocks.sum()) for part in cost.at_the_end)
        X, settled, laws = self.placed(X, blocks.size), terminal, []
        for index in range(blocks.size - 1, -1, -1):
            report("working back through the horizon", 1 - index / blocks.size)
            length, seen = blocks[index], np.clip(self.counted - self.starts[index], 0, blocks[index])
            rows = np.vstack([part.reshape(-1, part.shape[2]) for part in (of_outputs[:seen], of_inputs[:length])])
            (A, B, E), (C, D, T) = self.leaps[length], cost.split(rows)
            ahead = B.T @ P
            spread = _inverse_root(D.T @ D + ahead @ B)
            X = X + self.placed(P @ E, index)
            # One factor at a time: their product would spread the rounding of cheap spare inputs to all others.
            gain = spread @ (spread.T @ (D.T @ C + ahead @ A))
            laws.append((gain, spread @ (spread.T @ (self.placed(D.T @ T, index) + B.T @ X)), spread))
            A, C = A - B @ gain, C - D @ gain
            # Steps of one leave the infinite-horizon cost as it is.
            settled = settled and length == 1
            P, X = P if settled else C.T @ C + A.T @ P @ A, self.placed(C.T @ T, index) + A.T @ X
        self.gains, self.constants, self.spreads = (np.array(part[::-1]) for part in zip(*laws, strict=True))

    def placed(self, columns: Array, index: int) -> Array:
        """Spread columns for (b, r, δ) over all constants, with r and δ as those of one block."""
        loads, outputs, shifts = self.cost.biased.count, len(self.cost.Q), self.cost.shifts
        wide = np.zeros((len(columns), self.count))
        wide[:, :loads] = columns[:, :loads]
        wide[:, loads + index * outputs :][:, :outputs] = columns[:, loads : loads + outputs]
        wide[:, self.first_shift + index * shifts :][:, :shifts] = columns[:, loads + outputs :]
        return wide

    def _summed(self, columns: slice) -> Array:
        """Return what a constant that is the same in all blocks adds to each block's input."""
        count, m, _ = self.constants.shape
        return -self.constants[:, :, columns].reshape(count, m, count + 1, -1).sum(axis=2)

    @property
    def of_set_point(self) -> Array:
        """What a constant r adds to each block's input, as (blocks, inputs, outputs)."""
        return self._summed(slice(self.cost.biased.count, self.first_shift))

    @property
    def pull(self) -> Array:
        """The corrections v that have the effect of a constant r, while δ keeps ū where it is."""
        moved = self.cost.holding[:, self.cost.biased.count :]
        added = self.of_set_point - self._summed(slice(self.first_shift, None)) @ moved
        return np.vstack([inverse(spread) @ part for spread, part in zip(self.spreads, added, strict=True)])

    @property
    def feedback(self) -> Array:
        """The first input's gain on ((ξ, b), u(k−1), z), with its sign."""
        on_loads = self.constants[0][:, : self.cost.biased.count]
        return -np.hstack([self.gains[0], on_loads]) @ self.cost.from_estimate()


def _inverse_root(curvature: Array) -> Array:
    try:
        return inverse(np.linalg.cholesky(curvature)).T
    except np.linalg.LinAlgError:
        raise ValueError("the cost does not determine the inputs; raise R, or shorten the horizon") from None


class Plan:
    """Each block's input, its change, and y at every step, as rows over what is known and the corrections.

    What is known is (s, b, r_0 … r_M), and δ if it is not zero. The outputs start when the first input can reach them.
    """

    def __init__(self, laws: Laws, limits: Limits) -> None:
        self._laws, self._limits, cost = laws, limits, laws.cost
        (size, m), blocks = cost.sizes, laws.blocks
        self._bounded = np.flatnonzero(limits.outputs.bounded)
        known, steps = size + laws.count, int(blocks.sum()) + 1
        inputs, outputs = self._predictions(known)
        previous = np.eye(m, inputs.shape[2], cost.biased.model.size)[None]
        self._first, moves = inputs[0], np.diff(inputs, axis=0, prepend=previous)
        rows = np.vstack([part.reshape(-1, part.shape[2]) for part in (inputs, moves, outputs[: laws.counted])])
        self._inputs, self._steps = inputs.reshape(-1, inputs.shape[2])[:, known:], laws.counted
        stages = np.minimum(
            np.searchsorted(laws.starts, np.arange(laws.counted), side="right")
            - 1
            + (np.arange(laws.counted) == steps - 1),
            blocks.size,
        )
        stages = np.concatenate([np.repeat(np.arange(blocks.size), m)] * 2 + [np.repeat(stages, self._bounded.size)])
        used = np.concatenate(
            [
                *(np.tile(side.bounded, blocks.size) for side in (limits.inputs, limits.moves)),
                np.ones(len(rows) - 2 * len(self._inputs), dtype=bool),
            ]
        )
        moved = np.abs(rows[:, known:]).max(axis=1) > 0
        # The present output is no bound's business unless the present input reaches it.
        first = 2 * len(self._inputs) + np.arange(self._bounded.size)
        used[first] &= moved[first]
        self._used, self._is_output = np.flatnonzero(used), (np.arange(len(rows)) >= 2 * len(self._inputs))[used]
        watched = np.vstack([self._first, rows[used]])
        self._rows, self._of_shifts, self._of_corrections = (
            np.ascontiguousarray(part) for part in np.split(watched, [size + laws.first_shift, known], axis=1)
        )
        self._directions = self._of_corrections[m:]
        units = cost.biased.units
        self._input_units = np.tile(units.inputs, blocks.size)
        output_units = np.tile(units.outputs[self._bounded], laws.counted)
        self._units = np.concatenate([self._input_units, self._input_units, output_units])[used]
        self._solver = solver_for(
            np.hstack([self._directions, self._slacks(stages[used])]),
            stages[used],
            self._is_feasible,
            self._units,
            np.abs(laws.spreads / units.inputs[:, None]).max(axis=1).ravel(),
        )
        self._is_unstable = bool(cost.shifts) and spectral_radius(cost.biased.model.F) > GROWING
        self._drift = None
        if cost.shifts:
            signals = np.concatenate(
                [np.tile(np.arange(m), blocks.size), np.tile(m + np.arange(self._bounded.size), laws.counted)]
            )
            directions = np.vstack([self._inputs, rows[2 * len(self._inputs) :, known:]])
            self._drift = Drift(directions, signals, laws.pull)

    def copied(self) -> "Plan":
        """Return the same plan with a solver of its own."""
        other = copy(self)
        other._solver, other._drift = copy(self._solver), copy(self._drift)
        return other

    def _predictions(self, known: int) -> tuple[Array, Array]:
        """Return u by block and the bounded y by step, over what is known and the corrections."""
        laws, cost = self._laws, self._laws.cost
        (size, m), count = cost.sizes, laws.blocks.size
        state, outputs = np.eye(size, known + count * m), []
        inputs: list[Array] = []

        def through(parts: list[Array], index: int) -> Array:
            rows = parts[0] @ state + parts[1] @ inputs[-1]
            rows[:, size:known] += laws.placed(parts[2], index)
            return rows

        for index, length in enumerate(laws.blocks):
            report("predicting", index / count)
            inputs.append(-laws.gains[index] @ state)
            inputs[-1][:, size:known] -= laws.constants[index]
            inputs[-1][:, known + index * m :][:, :m] = laws.spreads[index]
            outputs.append(through(cost.split(laws.outputs[:length, self._bounded].reshape(-1, len(cost.step))), index))
            state = through(laws.leaps[length], index)
        outputs.append(through(cost.split(cost.outputs[self._bounded]), count))
        return np.array(inputs), np.vstack(outputs).reshape(
            int(laws.blocks.sum()) + 1, self._bounded.size, state.shape[1]
        )

    def _slacks(self, stages: Array) -> Array:
        """Return the columns of the soft bounds' violations. The steps of a block share one, which counts for each."""
        if (penalty := self._limits.penalty) is None:
            return np.zeros((stages.size, 0))
        rows, count = np.flatnonzero(self._is_output), self._bounded.size
        channels = (self._used[rows] - 2 * len(self._inputs)) % count
        _, which, lengths = np.unique(stages[rows] * count + channels, return_inverse=True, return_counts=True)
        effects = np.zeros(count)
        np.maximum.at(effects, channels, (self._directions[rows] ** 2).sum(axis=1) * lengths[which])
        softness = np.maximum(1 / penalty[self._bounded], effects / _HARDEST)
        columns = np.zeros((stages.size, lengths.size))
        columns[rows, which] = -np.sqrt(softness[channels] / lengths[which])
        return columns

    def _is_feasible(self, lower: Array, upper: Array) -> bool:
        """Decide it in terms of the inputs themselves, where their own bounds are exact."""
        count, m = len(self._inputs), len(self._first)
        rows = np.vstack([np.eye(count), np.eye(count) - np.eye(count, k=-m)])[self._used[~self._is_output]]
        if self._limits.penalty is None:
            # Per unit of its own input, a block's correction moves only later inputs, which makes a triangle.
            per_input = block_diag(*map(inverse, self._laws.spreads))
            inputs, outputs = self._inputs @ per_input, self._directions[self._is_output] @ per_input
            rows = np.vstack([rows, solve_triangular(inputs, outputs.T, trans="T", lower=True).T])
        return is_feasible(rows * self._input_units, lower[: len(rows)], upper[: len(rows)])

    def _sides(self, step: int, time: float) -> Array:
        """Return the bounds on all rows. A later block may use what its steps allow on average, and ramp up to it."""
        limits, starts, blocks = self._limits, self._laws.starts, self._laws.blocks
        inputs, moves = (side.window(step, int(blocks.sum()), time) for side in (limits.inputs, limits.moves))
        if blocks.size < blocks.sum():
            inputs = np.hstack([inputs[:, :1], (np.add.reduceat(inputs, starts, axis=1) / blocks[:, None])[:, 1:]])
            moves = np.add.reduceat(moves[:, : starts[-1] + 1], np.append(0, starts[:-1] + 1), axis=1)
        late = self._laws.cost.biased.delay
        outputs = limits.outputs.window(step + late, self._steps, time)[:, :, self._bounded]
        return np.hstack([part.reshape(2, -1) for part in (inputs, moves, outputs)])

    @cached_property
    def _constant_sides(self) -> Array | None:
        return self._sides(0, 0.0) if self._limits.are_constant else None

    def _widest(self, step: int, time: float) -> tuple[Array, Array]:
        """Return the widest bounds within the horizon on (u, bounded y), and whether each u can fall and rise."""
        limits, steps = self._limits, int(self._laws.blocks.sum())
        inputs, moves = (side.window(step, steps, time) for side in (limits.inputs, limits.moves))
        outputs = limits.outputs.window(step + self._laws.cost.biased.delay, self._steps, time)[:, :, self._bounded]
        lowest, highest = inputs[0].min(axis=0), inputs[1].max(axis=0)
        if self._is_unstable:
            ends = np.abs(np.nan_to_num([lowest, highest], posinf=0.0, neginf=0.0))
            reserve = _RESERVE * np.where(np.isfinite(highest - lowest), highest - lowest, ends.max(axis=0))
            lowest, highest = lowest + reserve, highest - reserve
        lower = np.concatenate([lowest, outputs[0].min(axis=0)])
        upper = np.concatenate([highest, outputs[1].max(axis=0)])
        return np.array([lower, upper]), np.asarray(moves.any(axis=1))

    @cached_property
    def _constant_widest(self) -> tuple[Array, Array] | None:
        return self._widest(0, 0.0) if self._limits.are_constant else None

    def steady_bounds(self, previous: Array, step: int, start: float) -> Array:
        """Return (lower, upper) on the target's u and bounded y. An input that cannot move one way stops at u(k−1)."""
        bounds, movable = self._constant_widest or self._widest(step, start)
        if movable.all():
            return bounds
        bounds, m = bounds.copy(), previous.size
        bounds[:, :m] = np.where(movable, bounds[:, :m], np.clip(previous, *bounds[:, :m]))
        return bounds

    def _corrections(self, values: Array, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        """Return the corrections and the multipliers, or None if no bound is in the way."""
        if self._limits.penalty is not None or not self._bounded.size:
            return self._solver.solve(values, lower, upper)
        with suppress(Unsolved):
            return self._solver.solve(values, lower, upper, rescue=False)
        sizes = np.abs(np.clip(values, lower, upper)) / self._units
        largest = np.full(self._bounded.size, _LEAST_SIZE * sizes.max())
        channels = (self._used[self._is_output] - 2 * len(self._inputs)) % self._bounded.size
        np.maximum.at(largest, channels, sizes[self._is_output])
        room = np.zeros(values.size)
        room[self._is_output] = largest[channels] * self._units[self._is_output]
        return self._solver.solve(values, lower, upper, allowance=_ALLOWANCE * room)

    def first_input(self, known: Array, aim: Aim | None, step: int, start: float) -> Array:
        """Return the optimal u(k) at a step after the time `start`. Its bounds hold exactly. Raise `Unsolved`."""
        values, m, count = self._rows @ known, len(self._first), len(self._inputs)
        if aim is not None and self._drift is not None:
            values += self._of_shifts @ aim.shifts.ravel() - self._of_corrections @ self._drift.of(aim)
        if not np.isfinite(values).all():
            raise Unsolved("the prediction has overflowed")
        u, values = values[:m], values[m:]
        if not values.size:
            return u
        sides = self._sides(step, start) if self._constant_sides is None else self._constant_sides
        found = self._corrections(values, *sides[:, self._used])
        if found is None:
            return u
        previous, pressed = known[self._laws.cost.biased.model.size :][:m], np.zeros(sides.shape[1])
        u, pressed[self._used] = u + self._of_corrections[:m] @ found[0][:count], found[1]
        # An input that is on a bound is taken from the bound, as the sum above may have lost all its digits.
        for (low, high), side in (
            (previous + sides[:, count : count + m], pressed[count:][:m]),
            (sides[:, :m], pressed[:m]),
        ):
            u = np.where(side > 0, high, np.where(side < 0, low, np.minimum(np.maximum(u, low), high)))
        return u
