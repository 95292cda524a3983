"""Solve P ξ = f and apply P to a signal, in time proportional to the length.

Both go through the record block by block. Inside a block the work is one
triangular product, and a `Memory` supplies the effect of all earlier blocks.
No sample depends on a later one even through rounding, so a growing response
keeps its early samples and a decaying one its tail.
"""

from math import isqrt

import numpy as np

from .arrays import Array, add_product, block_toeplitz, inverse
from .condensed import BlockRule, run_condensed
from .lifting import Lifting, lifting_depths
from .memory import Kernel, Memory, Past
from .operator import Operator
from .weights import weights

_LARGEST_BLOCK_GAIN = 1e60
_LARGEST_CONDENSED_STATE = 700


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
        response = _impulse_blocks(operator, _block_length(operator, forcing))
        tame = np.abs(response).max(axis=(1, 2)) <= _LARGEST_BLOCK_GAIN * np.abs(response[0]).max()
        block = len(tame) if tame.all() else int(np.argmin(tame))
        within = block_toeplitz(response[:block])

        def rule(memory: Memory, given: Array) -> Array:
            solution = within @ (given - memory.echo())
            memory.push(solution)
            return solution

        return _run(rule, operator, block, forcing, past)[:, :size]


def apply(operator: Operator, signal: Array, past: Past | None = None, onto: Array | None = None) -> Array:
    """Return P signal, added `onto` an array in place if one is given."""
    steps, _, runs = signal.shape
    past = past or Past.zero(operator.ncolumns)
    result = np.zeros((operator.nrows, steps, runs)).transpose(1, 0, 2) if onto is None else onto
    for matrix, order, delay in operator.channels(~operator.fractional).terms():
        whole, reach = int(order), delay + int(order)
        if reach:
            earlier = np.broadcast_to(past.last(reach)[:, :, None], (reach, operator.ncolumns, runs))
            opening = np.diff(np.concatenate([earlier, signal[:whole]]), whole, axis=0)
            add_product(result[:reach], matrix, opening[:steps])
        if steps > reach:
            add_product(result[reach:], matrix, np.diff(signal[: steps - delay], whole, axis=0))
    if operator.fractional.any() and steps:
        result += _apply_with_memory(operator.channels(operator.fractional), signal, past)
    return result


def with_readout(operator: Operator, readout: Operator) -> Operator:
    """Append the unknowns `readout` ξ, where ξ is as many of the first unknowns as it has columns.

    Differences of high order cancel in `apply`. They are accurate inside `solve`, which lifts them.
    """
    size, extra = operator.nrows, readout.nrows
    parts = [(0, 0, operator), (size, 0, -readout), (size, size, Operator.identity(extra))]
    return Operator.assemble((size + extra, size + extra), parts)


def _apply_with_memory(operator: Operator, signal: Array, past: Past) -> Array:
    block = _block_length(operator, signal)
    within = block_toeplitz(operator.coefficients(block))

    def rule(memory: Memory, given: Array) -> Array:
        output = within @ given + memory.echo()
        memory.push(given)
        return output

    result = _run(rule, operator, block, signal, past)
    return result + past.level_echo(operator, 0, len(signal))[:, :, None] if past.level.any() else result


def _impulse_blocks(operator: Operator, count: int) -> Array:
    """Return the first `count` coefficients of P⁻¹, by forward substitution."""
    size = operator.nrows
    coefficients = operator.coefficients(count)
    start = np.zeros((count * size, size))
    start[:size] = inverse(coefficients[0])
    monic = start[:size] @ coefficients
    monic[0] = np.eye(size)
    if count == 1:
        return start[None]
    # Reversed, the matrix is upper triangular and is solved without pivoting. SciPy's triangular
    # solver would wake a second pool of BLAS threads, which then competes with NumPy's.
    return np.linalg.solve(block_toeplitz(monic)[::-1, ::-1], start[::-1])[::-1].reshape(count, size, size)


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


def _block_length(operator: Operator, signal: Array) -> int:
    """Balance the interpreter's cost per block against the dense work inside one."""
    steps = len(signal)
    return max(1, min(256 // max(operator.shape), 128, 2 * isqrt(steps), steps))


def _run(rule: BlockRule, operator: Operator, block: int, signal: Array, past: Past) -> Array:
    """Feed `signal` to `rule` block by block."""
    steps, width, runs = signal.shape
    kernel = Kernel(operator, block, block, steps + len(past.record) + block)
    memory = Memory(kernel, runs, past.record)
    whole, count = steps // block, -(-steps // block)
    result = np.empty((count, block * operator.nrows, runs))
    blocks = signal[: whole * block].reshape(whole, block * width, runs)
    if kernel.nstates <= _LARGEST_CONDENSED_STATE and whole * runs > 2 * kernel.nstates + 64:
        memory = run_condensed(rule, memory, blocks, result)
    else:
        for index, given in enumerate(blocks):
            result[index] = rule(memory, given)
    if count > whole:
        rest = np.zeros((block, width, runs))
        rest[: steps - whole * block] = signal[whole * block :]
        result[whole] = rule(memory, rest.reshape(-1, runs))
    return result.reshape(count * block, operator.nrows, runs)[:steps]
