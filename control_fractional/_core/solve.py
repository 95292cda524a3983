"""Solve P ξ = f and apply P to a signal, in time proportional to the length.

Both go through the record block by block. Inside a block the work is one
triangular product, and a `Memory` supplies the effect of all earlier blocks.
No sample depends on a later one even through rounding, so a growing response
keeps its early samples and a decaying one its tail.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array, block_toeplitz, inverse, transform
from .lifting import Lifting, lifting_depths
from .memory import Kernel, Memory, Past
from .operator import Operator
from .weights import weights

BlockRule = Callable[[Memory, Array], Array]

_LARGEST_BLOCK_GAIN = 1e60
_LARGEST_CONDENSED_STATE = 700
_BLOCKS_PER_BATCH = 512


def solve(operator: Operator, forcing: Array, past: Past | None = None) -> Array:
    """Return ξ with P ξ = forcing. Samples from an overflow on are not finite."""
    steps, size, _ = forcing.shape
    if not steps or not size:
        return np.zeros(forcing.shape)
    past = past or Past.zero(size)
    lifting = Lifting(lifting_depths(operator, steps))
    operator, past, forcing = lifting.operator(operator), lifting.past(past), lifting.forcing(forcing)
    if past.level.any():
        forcing = forcing - past.level_echo(operator, 0, steps)[:, :, None]
    with np.errstate(over="ignore", invalid="ignore"):
        response = impulse_blocks(operator, _block_length(operator, forcing))
        tame = np.abs(response).max(axis=(1, 2)) <= _LARGEST_BLOCK_GAIN * np.abs(response[0]).max()
        block = len(tame) if tame.all() else int(np.argmin(tame))
        within = block_toeplitz(response[:block])

        def rule(memory: Memory, given: Array) -> Array:
            solution = within @ (given - memory.echo())
            memory.push(solution)
            return solution

        return _run(rule, operator, block, forcing, past)[:, :size]


def apply(operator: Operator, signal: Array, past: Past | None = None) -> Array:
    """Return P signal."""
    steps, _, runs = signal.shape
    past = past or Past.zero(operator.ncolumns)
    result = np.zeros((steps, operator.nrows, runs))
    for matrix, order, delay in operator.channels(~operator.fractional).terms():
        reach = delay + int(order)
        if not reach:
            result += transform(matrix, signal)
            continue
        earlier = np.broadcast_to(past.last(reach)[:, :, None], (reach, operator.ncolumns, runs))
        window = np.concatenate([earlier, signal])[: steps + int(order)]
        result += transform(matrix, np.diff(window, int(order), axis=0))
    if operator.fractional.any() and steps:
        result += _apply_with_memory(operator.channels(operator.fractional), signal, past)
    return result


def _apply_with_memory(operator: Operator, signal: Array, past: Past) -> Array:
    block = _block_length(operator, signal)
    within = block_toeplitz(operator.coefficients(block))

    def rule(memory: Memory, given: Array) -> Array:
        output = within @ given + memory.echo()
        memory.push(given)
        return output

    result = _run(rule, operator, block, signal, past)
    return result + past.level_echo(operator, 0, len(signal))[:, :, None] if past.level.any() else result


def impulse_blocks(operator: Operator, count: int) -> Array:
    """Return the first `count` coefficients of P⁻¹, by forward substitution."""
    size = operator.nrows
    coefficients = operator.coefficients(count)
    start = np.zeros((count * size, size))
    start[:size] = inverse(coefficients[0])
    monic = start[:size] @ coefficients
    monic[0] = np.eye(size)
    solution = solve_triangular(block_toeplitz(monic), start, lower=True, check_finite=False)
    return solution.reshape(count, size, size)


def first_sample(operator: Operator, forcing: Array, past: Past, given: Array) -> Array:
    """Return ξ(0) when its leading entries are `given` and replace as many equations."""
    count, leading = given.size, operator.leading()
    change = np.concatenate([given - past.level[:count], np.zeros(operator.ncolumns - count)])
    if count < operator.ncolumns:
        rest = forcing - leading @ change - operator.steady() @ past.level
        if len(past.record):
            ages = np.arange(len(past.record), 0, -1)[:, None]
            deviations = (past.record - past.level)[:, operator.source]
            rest -= operator.gains @ (weights(operator.order, ages - operator.delay) * deviations).sum(axis=0)
        change[count:] = inverse(leading[count:, count:]) @ rest[count:]
    return np.concatenate([given, (past.level + change)[count:]])


def condense(rule: BlockRule, kernel: Kernel, inputs: Array) -> tuple[Array, Array]:
    """Return the matrices that take (state, input) to a block's output and to the next state.

    The columns of `inputs` span the blocks that `rule` will be given.
    """
    size, count = kernel.nstates, inputs.shape[1]
    memory = Memory.from_state(kernel, np.eye(size, size + count))
    output = rule(memory, np.hstack([np.zeros((len(inputs), size)), inputs]))
    return output, memory.state


def _block_length(operator: Operator, signal: Array) -> int:
    """Balance the interpreter's cost per block against the dense work inside one."""
    steps, _, runs = signal.shape
    entries = 256 if runs < 4 else 192
    return max(1, min(entries // max(operator.shape), 2 * isqrt(steps), steps))


def _run(rule: BlockRule, operator: Operator, block: int, signal: Array, past: Past) -> Array:
    """Feed `signal` to `rule` block by block."""
    steps, width, runs = signal.shape
    kernel = Kernel(operator, block, block, steps + len(past.record) + block)
    memory = Memory(kernel, runs, past.record)
    whole, count = steps // block, -(-steps // block)
    result = np.empty((count, block * operator.nrows, runs))
    blocks = signal[: whole * block].reshape(whole, block * width, runs)
    if kernel.nstates <= _LARGEST_CONDENSED_STATE and whole * runs > 2 * kernel.nstates + 64:
        memory = _run_condensed(rule, memory, blocks, result)
    else:
        for index, given in enumerate(blocks):
            result[index] = rule(memory, given)
    if count > whole:
        rest = np.zeros((block, width, runs))
        rest[: steps - whole * block] = signal[whole * block :]
        result[whole] = rule(memory, rest.reshape(-1, runs))
    return result.reshape(count * block, operator.nrows, runs)[:steps]


def _run_condensed(rule: BlockRule, memory: Memory, blocks: Array, result: Array) -> Memory:
    """Do what the loop in `_run` does, with one small product per block and the rest in bulk."""
    kernel, (count, width, runs) = memory.kernel, blocks.shape
    active = np.flatnonzero(blocks.any(axis=0).any(axis=1))
    output, update = condense(rule, kernel, np.eye(width)[:, active])
    size = kernel.nstates
    transition, drive = np.ascontiguousarray(update[:, :size].T), update[:, size:].T
    state = memory.state.T
    batch = max(1, _BLOCKS_PER_BATCH // runs)
    table = np.empty((batch, runs, size + active.size))
    for start in range(0, count, batch):
        given = blocks[start : start + batch].take(active, axis=1).transpose(0, 2, 1)
        known = table[: len(given)]
        known[:, :, size:] = given
        flat = known.reshape(len(given) * runs, -1)
        pushes = (flat[:, size:] @ drive).reshape(len(given), runs, size)
        for slot, push in zip(known[:, :, :size], pushes, strict=True):
            slot[...] = state
            push += state.dot(transition)
            state = push
        result[start : start + len(given)] = (flat @ output.T).reshape(len(given), runs, -1).transpose(0, 2, 1)
    return Memory.from_state(kernel, state.T)
