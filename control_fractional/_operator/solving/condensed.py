"""Run a block rule over many stretches of a long record side by side.

A rule is linear, so the memory after a stretch condenses to z' = Φ z + Γ f.
That recurrence gives the memory at the start of every stretch, and is all that
is sequential. The rule then takes the stretches as if they were separate runs.
"""

from collections.abc import Callable

import numpy as np

from ..._support.arrays import Array
from ..._support.progress import report_steps
from .memory import Memory

# Takes the memory and a block of the given signal, returns a block of the result, and updates the memory.
BlockRule = Callable[[Memory, Array], Array]

_SIDE_BY_SIDE = 512  # stretches times runs; their memories stay in the cache
_LONGEST_STRETCH = 16  # blocks; a longer Γ costs more to form than it saves
_LARGEST_STRETCH_GAIN = 1e100


def run_condensed(rule: BlockRule, memory: Memory, blocks: Array, result: Array) -> tuple[Memory, int]:
    """Fill `result` as feeding `blocks` to `rule` would, but for the last few. Return the memory and the count."""
    kernel, (count, width, runs) = memory.kernel, blocks.shape
    active = np.flatnonzero(_used_places(blocks))
    # A leap from one stretch to the next costs about a hundredth of a call of the rule.
    wanted = min(_LONGEST_STRETCH, (count * runs / 100) ** 0.5)
    length, leap, drive = _condense(rule, memory, np.eye(width)[:, active], wanted)
    state, done = memory.state.T, count - count % length
    batch = length * max(1, _SIDE_BY_SIDE // runs)
    for start in range(0, done, batch):
        report_steps(count * kernel.block, start / count)
        span = slice(start, min(start + batch, done))
        given = blocks[span].reshape(-1, length, width, runs)
        filled = result[span].reshape(len(given), length, -1, runs)
        used = given if active.size == width else given.take(active, axis=2, mode="clip")
        starts = (used.transpose(0, 3, 1, 2).reshape(len(given) * runs, -1) @ drive).reshape(len(given), runs, -1)
        for slot in starts:
            slot[...], state = state, np.dot(state, leap) + slot
        memories = Memory.from_state(kernel, starts.reshape(len(given) * runs, -1).T)
        for index in range(length):
            block = rule(memories, given[:, index].swapaxes(0, 1).reshape(width, -1))
            filled[:, index] = block.reshape(-1, len(given), runs).swapaxes(0, 1)
    return Memory.from_state(kernel, state.T), done


def _condense(rule: BlockRule, memory: Memory, pulses: Array, wanted: float) -> tuple[int, Array, Array]:
    """Return the blocks in a stretch, as `wanted` unless Φ grows too large, and the transposes of Φ and Γ."""
    size, length = memory.kernel.nstates, 1
    probe = Memory.from_state(memory.kernel, np.eye(size, size + pulses.shape[1]))
    rule(probe, np.hstack([np.zeros((len(pulses), size)), pulses]))
    leap, drive = np.split(np.ascontiguousarray(probe.state.T), [size])
    while length < wanted and np.abs(twice := leap @ leap).max(initial=0.0) < _LARGEST_STRETCH_GAIN:
        length, leap, drive = 2 * length, twice, np.vstack([drive @ leap, drive])
    return length, leap, drive


def _used_places(blocks: Array) -> Array:
    """Tell which places of a block are ever not zero. Reading the bits is faster than comparing floats."""
    return np.bitwise_or.reduce(blocks.view(np.uint64), axis=0).any(axis=1)
