"""Solve P ξ = f and apply P to a signal, in time proportional to the length.

Both go through the record block by block. Inside a block the work is one
triangular product, and a `Memory` supplies the effect of all earlier blocks.
No sample depends on a later one even through rounding, so a growing response
keeps its early samples and a decaying one its tail.
"""

from math import isqrt

import numpy as np
from scipy.linalg.blas import dtrsv

from ..._support.arrays import EPS, Array, add_product, block_toeplitz, inverse
from ..._support.progress import report_steps
from ..operator import Operator
from .condensed import BlockRule, run_condensed
from .lifting import Lifting, lifting_depths
from .memory import Kernel, Memory, Past

_LARGEST_BLOCK_GAIN = 1e60
_LARGEST_CONDENSED_STATE = 700
# A block's inverse amplifies rounding, and the next block amplifies that error again.
# Once the square of the amplification times a rounding nears 1, the errors grow without end.
_LARGEST_AMPLIFICATION = np.sqrt(1e-6 / EPS)


class Solver:
    """Solves P ξ = f for right-hand sides of one length.

    It multiplies each block by the inverse, unless that would lose digits, as
    with clustered poles in a companion form. Then it `substitutes`, which is
    slower and as accurate as plain recursion.
    """

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(self, operator: Operator, steps: int, substitutes: bool = False) -> None:
        self.operator, size = operator, operator.nrows
        coefficients = operator.coefficients(_block_length(operator, steps))
        self._lead = inverse(coefficients[0])
        monic = self._lead @ coefficients
        monic[0] = np.eye(size)
        triangle = block_toeplitz(monic)
        response = _impulse_blocks(triangle, self._lead)
        sizes = np.abs(response)
        tame = sizes.max(axis=(1, 2)) <= _LARGEST_BLOCK_GAIN * sizes[0].max()
        self._block = block = len(tame) if tame.all() else int(np.argmin(tame))
        self.block_gain = sizes[:block].max(axis=0)
        amplification = np.vdot(self.block_gain, np.abs(coefficients).sum(axis=0).T) / size
        self.substitutes = substitutes or not amplification < _LARGEST_AMPLIFICATION
        if self.substitutes:
            self._within = np.asfortranarray(triangle[: block * size, : block * size])
        else:
            self._within = block_toeplitz(response[:block])

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, forcing: Array, past: Past) -> Array:
        """Return ξ. Samples from an overflow on are not finite."""
        if past.level.any():
            forcing = forcing - past.level_echo(self.operator, len(forcing))
        return _run(self._rule, self.operator, self._block, forcing, past, condense=not self.substitutes)

    def _rule(self, memory: Memory, given: Array) -> Array:
        solution = self._solved(given - memory.echo())
        memory.push(solution)
        return solution

    def _solved(self, rest: Array) -> Array:
        """Return a block of ξ from the right-hand side that is left once the past is accounted for."""
        if not self.substitutes:
            return self._within @ rest
        sides = (self._lead @ rest.reshape(self._block, len(self._lead), -1)).reshape(rest.shape)
        return np.transpose([dtrsv(self._within, side, lower=1, diag=1) for side in sides.T])


def solve(operator: Operator, forcing: Array) -> Array:
    """Return ξ with P ξ = forcing from rest, unchecked: for searches, and for proofs that check it themselves."""
    lifting = Lifting(lifting_depths(operator, len(forcing)))
    lifted = lifting.operator(operator)
    return Solver(lifted, len(forcing))(lifting.forcing(forcing), Past.zero(lifted.nrows))[:, : operator.nrows]


def apply(operator: Operator, signal: Array, past: Past | None = None, onto: Array | None = None) -> Array:
    """Return P signal, added `onto` an array in place if one is given."""
    steps, _, runs = signal.shape
    past = past or Past.zero(operator.ncolumns)
    result = np.zeros((operator.nrows, steps, runs)).transpose(1, 0, 2) if onto is None else onto
    if not operator.source.size:
        return result
    for matrix, order, delay in operator.channels(~operator.fractional).terms():
        whole, delay, reach = int(order), int(delay), int(delay + order)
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
    block = _block_length(operator, len(signal))
    within = block_toeplitz(operator.coefficients(block))

    def rule(memory: Memory, given: Array) -> Array:
        output = within @ given + memory.echo()
        memory.push(given)
        return output

    result = _run(rule, operator, block, signal, past)
    return result + past.level_echo(operator, len(signal)) if past.level.any() else result


def _impulse_blocks(triangle: Array, lead: Array) -> Array:
    """Return the first coefficients of P⁻¹ by forward substitution, from the block matrix of lead · P."""
    size = len(lead)
    if len(triangle) == size:
        return lead[None]
    start = np.zeros((len(triangle), size))
    start[:size] = lead
    # Reversed, the matrix is upper triangular and is solved without pivoting. SciPy's triangular
    # solver would wake a second pool of BLAS threads, which then competes with NumPy's.
    return np.linalg.solve(triangle[::-1, ::-1], start[::-1])[::-1].reshape(-1, size, size)


def _block_length(operator: Operator, steps: int) -> int:
    """Balance the interpreter's cost per block against the dense work inside one."""
    return max(1, min(256 // max(operator.shape), 48, 2 * isqrt(steps), steps))


def _run(rule: BlockRule, operator: Operator, block: int, signal: Array, past: Past, condense: bool = True) -> Array:
    """Feed `signal` to `rule` block by block."""
    steps, width, runs = signal.shape
    kernel = Kernel(operator, block, block, steps + len(past.record) + block, by_row=True)
    memory = Memory(kernel, runs, past.record)
    whole, count = steps // block, -(-steps // block)
    result = np.empty((count, block * operator.nrows, runs))
    blocks = signal[: whole * block].reshape(whole, block * width, runs)
    done = 0
    if condense and kernel.nstates <= _LARGEST_CONDENSED_STATE and whole * runs > 2 * kernel.nstates + 64:
        memory, done = run_condensed(rule, memory, blocks, result)
    for index in range(done, whole):
        if not index % 16:
            report_steps(steps, index / whole)
        result[index] = rule(memory, blocks[index])
    if count > whole:
        rest = np.zeros((block, width, runs))
        rest[: steps - whole * block] = signal[whole * block :]
        result[whole] = rule(memory, rest.reshape(-1, runs))
    return result.reshape(count * block, operator.nrows, runs)[:steps]
