"""Run a block rule over a long record as a few large matrix products.

A rule is linear, so it condenses to z' = Φ z + Γ f and ξ = O z + H f per block.
Only the recurrence for z is sequential, and even that is cut into groups of
blocks that advance side by side.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import report_steps
from .memory import Memory

# Takes the memory and a block of the given signal, returns a block of the result, and updates the memory.
BlockRule = Callable[[Memory, Array], Array]

_BLOCKS_PER_BATCH = 2048
_GROUP = 16
_STRETCH = 120  # narrower products lose more in speed than they save in zeros
_LARGEST_GROUP_GAIN = 1e100


def run_condensed(rule: BlockRule, memory: Memory, blocks: Array, result: Array) -> Memory:
    """Fill `result` as feeding `blocks` to `rule` one by one would, and return the memory after them."""
    kernel, (count, width, runs) = memory.kernel, blocks.shape
    size, active = kernel.nstates, np.flatnonzero(_used_places(blocks))
    probe = Memory.from_state(kernel, np.eye(size, size + active.size))
    output = rule(probe, np.hstack([np.zeros((width, size)), np.eye(width)[:, active]])).T
    transition, drive = np.split(np.ascontiguousarray(probe.state.T), [size])
    leap = np.linalg.matrix_power(transition, _GROUP)
    grouped = np.abs(leap).max() < _LARGEST_GROUP_GAIN
    stretches = _stretches(output)

    state, batch = memory.state.T, _GROUP * max(1, _BLOCKS_PER_BATCH // (_GROUP * runs))
    table = np.empty((min(batch, count), runs, size + active.size))
    for start in range(0, count, batch):
        report_steps(count * kernel.block, start / count)
        given = blocks[start : start + batch]
        given = (given if active.size == width else given.take(active, axis=1, mode="clip")).transpose(0, 2, 1)
        known = table[: len(given)]
        known[:, :, size:] = given
        flat = known.reshape(len(given) * runs, -1)
        pushes = (flat[:, size:] @ drive).reshape(len(given), runs, size)
        whole = len(given) - len(given) % _GROUP if grouped else 0
        state = _advance_groups(state, pushes[:whole], transition, leap, known[:whole, :, :size])
        state = _advance(state, pushes[whole:], transition, known[whole:, :, :size])
        filled = result[start : start + len(given)]
        if runs == 1:
            for used, columns in stretches:
                np.matmul(flat[:, :used], output[:used, columns], out=filled[:, columns, 0])
        else:
            filled[:] = (flat @ output).reshape(len(given), runs, -1).transpose(0, 2, 1)
    return Memory.from_state(kernel, state.T)


def _stretches(output: Array) -> list[tuple[int, slice]]:
    """Split the columns, each part with the rows that it needs: the start of a block does not depend on its end."""
    ends = np.linspace(0, output.shape[1], 1 + max(1, output.shape[1] // _STRETCH)).astype(int).tolist()
    parts = [slice(*pair) for pair in pairwise(ends)]
    return [(int(np.flatnonzero(output[:, part].any(axis=1)).max(initial=0)) + 1, part) for part in parts]


def _used_places(blocks: Array) -> Array:
    """Tell which places of a block are ever not zero. Reading the bits is faster than comparing floats."""
    return np.bitwise_or.reduce(blocks.view(np.uint64), axis=0).any(axis=1)


def _advance(state: Array, pushes: Array, transition: Array, visited: Array) -> Array:
    """Step z ← z transition + push, note each z before its step in `visited`, and return the last."""
    for slot, push in zip(visited, pushes, strict=True):
        slot[...] = state
        state = np.dot(state.reshape(-1, len(transition)), transition).reshape(push.shape)
        state += push
    return state


def _advance_groups(state: Array, pushes: Array, transition: Array, leap: Array, visited: Array) -> Array:
    """Do as `_advance`: sum each group's pushes, leap from group to group, then fill in all groups at once."""
    if not len(pushes):
        return state
    shape = len(pushes) // _GROUP, _GROUP, *state.shape
    pushes, visited = pushes.reshape(shape).swapaxes(0, 1), visited.reshape(shape).swapaxes(0, 1)
    starts = np.empty(pushes.shape[1:])
    state = _advance(state, _advance(pushes[0], pushes[1:], transition, visited[1:]), leap, starts)
    visited[-1] = _advance(starts, pushes[:-1], transition, visited[:-1])
    return state
