"""Array types and the dense linear algebra that the core shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = float(np.finfo(float).eps)
_FOLD = 256
_CACHED_STEPS = 2**14
TINY = 1e-300  # added to a divisor that may be zero
SINGULAR = 1e14  # a matrix that amplifies rounding this much leaves under two digits
TOLERATED_ERROR = 1e-6  # rounding up to this share of a response passes without a warning


def frozen(array: Array) -> Array:
    """Mark `array` read-only and return it."""
    array.flags.writeable = False
    return array


def two_sum(a: Array, b: Array | float) -> tuple[Array, Array]:
    """Return a + b and its rounding error."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def rounding_of(values: Array) -> Array:
    """Return errors such as rounding leaves in these values. Equal values have equal errors."""
    return EPS / 2 * values * np.sin(2.0**53 * np.frexp(values)[0])


def peaks(signal: Array) -> Array:
    """Return the largest modulus over time of a (time, channels, runs) signal."""
    # NumPy reduces a tall, thin array slowly, and a wide one fast.
    whole = len(signal) - len(signal) % _FOLD
    if whole > _FOLD and signal.size and signal.flags.c_contiguous:
        wide = signal[:whole].reshape(whole // _FOLD, -1)
        extremes = np.array([wide.max(axis=0), wide.min(axis=0)]).reshape(2 * _FOLD, *signal.shape[1:])
        signal = np.concatenate([extremes, signal[whole:]])
    signal = signal if signal.strides[0] else signal[:1]
    return np.maximum(signal.max(axis=0, initial=0.0), -signal.min(axis=0, initial=0.0))


def equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Return row and column scales, powers of two, that bring entries near 1."""
    size = np.abs(matrix)
    rows = _unit_scale(size.max(axis=1, initial=0.0))
    return rows, _unit_scale((size * rows[:, None]).max(axis=0, initial=0.0))


def _unit_scale(size: Array) -> Array:
    return np.ldexp(1.0, -np.clip(np.frexp(size)[1], -1000, 1000))


def inverse(matrix: Array) -> Array:
    """Invert a matrix so that its small entries keep their relative accuracy.

    Small sampling times put entries of very different size side by side.
    Scaling and one step of refinement make the result independent of units.
    """
    rows, columns = equilibrate(matrix)
    scaled = matrix * rows[:, None] * columns
    result = np.linalg.inv(scaled)
    result += result @ (np.eye(len(scaled)) - scaled @ result)
    return result * columns[:, None] * rows


def solve_each(matrices: Array, sides: Array) -> Array:
    """Solve a stack of linear systems, with NaN for those that are singular."""
    if matrices.shape[1] == 1:
        return sides / np.where(matrices == 0, np.nan, matrices)
    scales = 1 / np.maximum(np.abs(matrices).max(axis=2, keepdims=True, initial=0), TINY)
    matrices, sides = matrices * scales, sides * scales
    singular = np.linalg.slogdet(matrices)[0] == 0
    matrices[singular] = np.eye(matrices.shape[1])
    return np.where(singular[:, None, None], np.nan, np.linalg.solve(matrices, sides))


def is_singular(matrix: Array, size: Array, limit: float = SINGULAR) -> bool:
    """Tell whether rounding entries of magnitude `size` can make `matrix` singular.

    The spectral radius of |matrix⁻¹| size does not change with the units of
    the rows or the columns. It is compared with `limit`.
    """
    try:
        with np.errstate(all="ignore"):
            growth = np.abs(inverse(matrix)) @ size
            if growth.sum(axis=1).max(initial=0.0) < limit / 10:
                return False
            return not spectral_radius(growth) < limit
    except np.linalg.LinAlgError:
        return True


def spectral_radius(matrix: Array) -> float:
    """Return the largest modulus of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def block_toeplitz(blocks: Array) -> Array:
    """Return the lower block-triangular matrix that convolves with `blocks`."""
    count, rows, columns = blocks.shape
    padded = np.zeros((rows, 2 * count - 1, columns))
    padded[:, :count] = blocks[::-1].transpose(1, 0, 2)
    windows = np.lib.stride_tricks.sliding_window_view(
        padded.reshape(rows, (2 * count - 1) * columns), count * columns, axis=1
    )
    shifted = windows[:, :: max(columns, 1)][:, ::-1].transpose(1, 0, 2)
    return np.array(shifted, order="C").reshape(count * rows, count * columns)


def add_product(result: Array, matrix: Array, signal: Array) -> None:
    """Add `matrix` times every sample of a (time, channels, runs) signal to `result`."""
    if np.count_nonzero(matrix) <= 4:
        # BLAS is slow on very tall, very thin operands. The channels take turns on a stretch that stays in the cache.
        entries = [(row, column, matrix[row, column]) for row, column in zip(*np.nonzero(matrix), strict=True)]
        for span in (slice(start, start + _CACHED_STEPS) for start in range(0, len(result), _CACHED_STEPS)):
            for row, column, gain in entries:
                result[span, row] += signal[span, column] if gain == 1 else gain * signal[span, column]
    else:
        result += np.tensordot(signal, matrix, (1, 1)).transpose(0, 2, 1)
