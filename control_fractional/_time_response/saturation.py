"""Solve a loop with bounded inputs block by block, nearly as fast as a linear one.

A short run takes one block after the other, and `corrections` mends each. A long one is condensed, as a linear one is
in `_operator/solving/condensed.py`. Only the memory and the watched unknowns are followed from one stretch of blocks to
the next, which gives the corrections. With those in the right-hand side, the stretches are solved side by side.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._operator.operator import Operator
from .._operator.solving.checked import Problem
from .._operator.solving.memory import Kernel, Memory
from .._operator.solving.solve import Solver
from .._support.arrays import EPS, Array, peaks
from .._support.progress import report_steps
from .corrections import Corrector, Saturation, tame_length

# Where the excess dwarfs what is applied, its rounding may move the plant by this share. Beyond that, a block
# is a single step, in which nothing cancels.
_TOLERATED_CANCELLATION = 1e-9
_LARGEST_CONDENSED_STATE = 900  # the matrix that advances a larger memory costs more to form than it saves
_LONGEST_STRETCH = 512  # watched values; in a longer one, each correction costs more than the stretch saves
_SIDE_BY_SIDE = 256  # stretches; their memories stay in the cache


def solve_saturated(problem: Problem, saturation: Saturation, loads: Array) -> tuple[Array, Array]:
    """Return the unknowns and the excess, as (time, channels, 1). The bounds are on the inputs less their `loads`."""
    blocks = _Blocks(problem.operator, problem.steps, saturation)
    if (tame := tame_length(blocks.response[:, saturation.watched], loads.shape[1])) < blocks.length:
        blocks = _Blocks(problem.operator, tame, saturation)
    values, excess = blocks.run(problem, loads)
    if blocks.length > 1 and blocks.has_cancelled(values, excess):
        values, excess = _Blocks(problem.operator, 1, saturation).run(problem, loads)
    return values, excess


@dataclass(frozen=True)
class _Stretch:
    """Over some blocks, the memory z becomes `leap` z + `drive` g, and the watched unknowns are `seen` z + `direct` g.

    For each step in turn, g holds the right-hand sides that are ever not zero, and then the correction.
    """

    blocks: int
    leap: Array
    drive: Array
    seen: Array
    direct: Array

    def doubled(self) -> _Stretch:
        """Return the stretch that is twice as long."""
        drive, seen = np.hstack([self.leap @ self.drive, self.drive]), np.vstack([self.seen, self.seen @ self.leap])
        direct = np.block([[self.direct, np.zeros(self.direct.shape)], [self.seen @ self.drive, self.direct]])
        return _Stretch(2 * self.blocks, self.leap @ self.leap, drive, seen, direct)

    def response(self, steps: int, count: int) -> Array:
        """Return the effect on the watched unknowns of the `count` corrections at step 0, for a block of `steps`."""
        length = steps * self.blocks
        return self.direct.reshape(length, len(self.direct) // length, length, -1)[:, :, 0, -count:]


class _Blocks(Solver):
    """The block solver, with the `response` (step, unknown, correction) of a block to a correction at its start."""

    def __init__(self, operator: Operator, steps: int, saturation: Saturation) -> None:
        super().__init__(operator, steps)
        self.length, self._saturation = self._block, saturation
        pulses = np.pad(saturation.entries, ((0, (self.length - 1) * operator.nrows), (0, 0)))
        self.response = self._solved(pulses).reshape(self.length, operator.nrows, -1)

    def has_cancelled(self, values: Array, excess: Array) -> bool:
        """Tell whether the rounding of the excess shows in the plant's states or inputs, up to an overflow."""
        inputs, bounds = self._saturation.inputs, self._saturation.bounds
        if not np.isfinite(values[-1]).all():
            kept = np.isfinite(values).all(axis=(1, 2))
            values, excess = values[kept], excess[kept]
        sizes, rounding = peaks(values)[: inputs.stop, 0], EPS * peaks(excess)[:, 0]
        sizes[inputs] = np.maximum(sizes[inputs], np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)).max(axis=0))
        moved = np.abs(self.response[:, : inputs.stop, : rounding.size]).max(axis=0) @ rounding
        return bool(((moved > _TOLERATED_CANCELLATION * sizes) & (sizes > 0)).any())

    def run(self, problem: Problem, loads: Array) -> tuple[Array, Array]:
        """Return the unknowns and the excess."""
        steps, length, past, saturation = problem.steps, self.length, problem.past, self._saturation
        forcing = problem.forcing - past.level_echo(self.operator, steps) if past.level.any() else problem.forcing
        kernel = Kernel(self.operator, length, length, steps + len(past.record) + length, by_row=True)
        memory = Memory(kernel, 1, past.record)
        is_long = steps // length > kernel.nstates + 64 and 0 < kernel.nstates <= _LARGEST_CONDENSED_STATE
        method = self._condensed if is_long and length > 1 and not self.substitutes else self._in_turn
        values, excess = (part[:steps] for part in method(memory, forcing[:, :, 0], loads))
        # The inputs are put exactly at and within their bounds, which rounding leaves them only near.
        lows, highs = (loads + side for side in saturation.bounds)
        within = np.clip(values[:, saturation.inputs], lows, highs)
        values[:, saturation.inputs] = np.where(excess > 0, highs, np.where(excess < 0, lows, within))
        return values[:, :, None], excess[:, :, None]

    def _in_turn(self, memory: Memory, forcing: Array, loads: Array) -> tuple[Array, Array]:
        saturation, length, inputs = self._saturation, self.length, loads.shape[1]
        corrector = Corrector(saturation, self.response[:, saturation.watched])
        late = [np.pad(self.response[: length - step], ((step, 0), (0, 0), (0, 0))) for step in range(length)]
        effect = np.concatenate(late, axis=2).reshape(length * forcing.shape[1], -1)
        given, offsets = _in_pieces(forcing, length), self._offsets(loads, length)
        values, excess = np.empty(given.shape), np.zeros((len(given), length, inputs))
        sides = given.reshape(len(given), -1, 1)
        for index, (block, column) in enumerate(zip(values, values.reshape(sides.shape), strict=True)):
            if not index % 16:
                report_steps(len(forcing), index / len(given))
            column[:] = self._solved(sides[index] - memory.echo())
            if (corrections := corrector((block[:, saturation.watched] - offsets[index]).ravel())) is not None:
                excess[index] = corrections[:, :inputs]
                column[:, 0] += effect.dot(corrections.ravel())
                if length == 1:
                    low, high = saturation.bounds + offsets[index, 0, :inputs]
                    u, cut = block[0, saturation.inputs], corrections[0, :inputs]
                    np.copyto(u, high, where=cut > 0)
                    np.copyto(u, low, where=cut < 0)
            memory.push(column)
        return values.reshape(-1, forcing.shape[1]), excess.reshape(-1, inputs)

    def _condensed(self, memory: Memory, forcing: Array, loads: Array) -> tuple[Array, Array]:
        saturation, kernel, (size, count) = self._saturation, memory.kernel, self._saturation.entries.shape
        active = np.flatnonzero(peaks(forcing[:, :, None]))
        stretch = self._stretch(kernel, active)
        length = stretch.blocks * self.length
        corrector = Corrector(saturation, stretch.response(self.length, count))
        is_known = np.tile(np.arange(active.size + count) < active.size, length)
        to_memory, to_watched = stretch.drive[:, is_known].T, stretch.direct[:, is_known].T
        of_corrections = np.ascontiguousarray(stretch.drive[:, ~is_known])
        values, offsets = _in_pieces(forcing, length), self._offsets(loads, length)
        excess, state = np.zeros((len(values), length, loads.shape[1])), memory.state[:, 0]
        for first in range(0, len(values), _SIDE_BY_SIDE):
            batch = slice(first, first + _SIDE_BY_SIDE)
            given = values[batch]
            known = given[:, :, active].reshape(len(given), length * active.size)
            starts, watched = known @ to_memory, known @ to_watched - offsets[batch].reshape(len(given), -1)
            for index in range(len(given)):
                report_steps(len(forcing), (first + index) / len(values))
                after = stretch.leap.dot(state) + starts[index]
                if (corrections := corrector(stretch.seen.dot(state) + watched[index])) is not None:
                    after += of_corrections.dot(corrections.ravel())
                    given[index] += corrections.dot(saturation.entries.T)
                    excess[first + index] = corrections[:, : loads.shape[1]]
                starts[index], state = state, after
            # Each block's solution takes the place of its right-hand side.
            memories = Memory.from_state(kernel, starts.T)
            for block in given.reshape(len(given), stretch.blocks, -1).swapaxes(0, 1):
                block[:] = self._rule(memories, block.T).T
        return values.reshape(-1, size), excess.reshape(-1, loads.shape[1])

    def _stretch(self, kernel: Kernel, active: Array) -> _Stretch:
        """Return the longest stretch that pays and is tame, where `active` lists the rows with a right-hand side."""
        saturation, states, (size, count) = self._saturation, kernel.nstates, self._saturation.entries.shape
        pulses = np.kron(np.eye(self.length), np.hstack([np.eye(size)[:, active], saturation.entries]))
        probe = Memory.from_state(kernel, np.eye(states, states + pulses.shape[1]))
        solution = self._rule(probe, np.pad(pulses, ((0, 0), (states, 0))))
        watched = solution.reshape(self.length, size, -1)[:, saturation.watched].reshape(-1, solution.shape[1])
        parts = (part for whole in (probe.state, watched) for part in np.hsplit(whole, [states]))
        stretch = _Stretch(1, *map(np.ascontiguousarray, parts))
        while 2 * len(stretch.seen) <= _LONGEST_STRETCH:
            response = (longer := stretch.doubled()).response(self.length, count)
            if tame_length(response, saturation.bounds.shape[1]) < len(response) or not np.isfinite(longer.leap).all():
                break
            stretch = longer
        return stretch

    def _offsets(self, loads: Array, length: int) -> Array:
        """Return, in pieces, what the watched unknowns hold that is not subject to the bounds."""
        errors = self._saturation.errors
        return _in_pieces(np.pad(loads, ((0, 0), (0, errors.stop - errors.start))), length)


def _in_pieces(signal: Array, length: int) -> Array:
    """Return a copy of (time, channels) as (pieces, `length`, channels), filled up with zeros."""
    return np.pad(signal, ((0, -len(signal) % length), (0, 0))).reshape(-1, length, signal.shape[1])
