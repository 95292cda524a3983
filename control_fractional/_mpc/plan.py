"""The horizon as a least-distance problem.

Dynamic programming over the blocks gives each held input as its optimal
feedback law plus a correction, whose square is all that it adds to the cost.
So the unconstrained optimum is "no correction", and even an unstable plant's
horizon is well conditioned.
"""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from .._support import checks
from .._support.arrays import Array, inverse
from .._support.progress import report
from .cost import Cost
from .limits import Limits
from .qp import LeastDistance, Unsolved, is_feasible

_HARDEST = 1e9  # a penalty this far above the cost's own curvature is as good as infinite, and can still be solved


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
    """u_j = −gains[j] s_j − constants[j] (b, r_0 … r_M) + spreads[j] v_j for block j, at the cost ‖v_j‖².

    Without a terminal cost, only the outputs of the first `counted` steps are in the cost.
    """

    def __init__(self, cost: Cost, blocks: Array, terminal: bool) -> None:
        self.cost, self.blocks, self.starts = cost, blocks, np.cumsum(blocks) - blocks
        self.counted = int(blocks.sum()) + 1 - (0 if terminal else cost.biased.delay)
        width = len(cost.step) + blocks.size * (len(cost.Q) + len(cost.R))
        checks.check_memory(
            f"horizon = {blocks.sum()}", 5 * width * (blocks.sum() * len(cost.Q) + 2 * blocks.size * len(cost.R))
        )
        self.outputs, of_outputs, of_inputs = stage_tables(cost, int(blocks.max()))
        size, self.count = cost.sizes[0], cost.biased.count + (blocks.size + 1) * len(cost.Q)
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
            gain, X = spread @ spread.T @ (D.T @ C + ahead @ A), X + self.placed(P @ E, index)
            laws.append((gain, spread @ spread.T @ (self.placed(D.T @ T, index) + B.T @ X), spread))
            A, C = A - B @ gain, C - D @ gain
            # Steps of one leave the infinite-horizon cost as it is.
            settled = settled and length == 1
            P, X = P if settled else C.T @ C + A.T @ P @ A, self.placed(C.T @ T, index) + A.T @ X
        self.gains, self.constants, self.spreads = (np.array(part[::-1]) for part in zip(*laws, strict=True))

    def placed(self, columns: Array, index: int) -> Array:
        """Spread columns for (b, r) over (b, r_0 … r_M), with r as the reference of one block."""
        loads, outputs = self.cost.biased.count, len(self.cost.Q)
        wide = np.zeros((len(columns), self.count))
        wide[:, :loads], wide[:, loads + index * outputs :][:, :outputs] = np.split(columns, [loads], axis=1)
        return wide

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

    What is known is (s, b, r_0 … r_M). The outputs start when the first input can reach them.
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
        self._rows, self._directions = np.vstack([self._first[:, :known], rows[used, :known]]), rows[used, known:]
        directions = np.hstack([self._directions, self._slacks(stages[used])])
        self._solver = LeastDistance(directions, stages[used], self._is_feasible)

    def copied(self) -> "Plan":
        """Return the same plan with a solver of its own."""
        other = copy(self)
        other._solver = copy(self._solver)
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
            outputs = solve_triangular(self._inputs, self._directions[self._is_output].T, trans="T", lower=True).T
            rows = np.vstack([rows, outputs])
        return is_feasible(rows, lower[: len(rows)], upper[: len(rows)])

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

    def first_input(self, known: Array, step: int, start: float) -> Array:
        """Return the optimal u(k) at a step after the time `start`. Its bounds hold exactly. Raise `Unsolved`."""
        values, m, count = self._rows @ known, len(self._first), len(self._inputs)
        if not np.isfinite(values).all():
            raise Unsolved("the prediction has overflowed")
        u, values = values[:m], values[m:]
        if not values.size:
            return u
        sides = self._sides(step, start) if self._constant_sides is None else self._constant_sides
        found = self._solver.solve(values, *sides[:, self._used])
        if found is None:
            return u
        previous, pressed = known[self._laws.cost.biased.model.size :][:m], np.zeros(sides.shape[1])
        u, pressed[self._used] = u + self._first[:, known.size :] @ found[0][:count], found[1]
        # An input that is on a bound is taken from the bound, as the sum above may have lost all its digits.
        for (low, high), side in (
            (previous + sides[:, count : count + m], pressed[count:][:m]),
            (sides[:, :m], pressed[:m]),
        ):
            u = np.where(side > 0, high, np.where(side < 0, low, np.minimum(np.maximum(u, low), high)))
        return u
