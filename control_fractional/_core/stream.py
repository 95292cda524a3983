"""Follow an operator sample by sample, at a cost per step that never grows."""

import numpy as np

from .arrays import Array
from .memory import Kernel, Memory, Past
from .operator import Operator

LONGEST_STREAM = 1e12


class Stream:
    """Takes samples one at a time and tells what they add to the next `ahead` outputs.

    Samples gather in a short block, whose effect is a single product. The
    modes are touched only when the block is full.
    """

    def __init__(self, operator: Operator, past: Past, ahead: int = 1) -> None:
        rows, width = operator.shape
        block = max(1, min(32, 256 // max(rows, width, 1)))
        self._operator, self._past, self._ahead = operator, past, ahead
        kernel = Kernel(operator, block, block + ahead - 1, LONGEST_STREAM)
        self._memory = Memory(kernel, 1, past.record)
        self._recent = np.zeros(block * width)
        lags = operator.coefficients(block + ahead)
        effect = np.hstack([lags[age : age + ahead].reshape(ahead * rows, width) for age in range(block, 0, -1)])
        self._effects = [effect[:, (block - held) * width :] for held in range(block)]
        self._rows, self._width, self._block = rows, width, block
        self._held = self._count = 0
        self._refresh()

    def _refresh(self) -> None:
        self._echo = self._memory.echo()[:, 0]
        if self._past.level.any():
            self._echo += self._past.level_echo(self._operator, self._count, self._memory.kernel.reach).ravel()

    def push(self, sample: Array) -> None:
        """Take the sample of the present step, and move on."""
        start = self._held * self._width
        self._recent[start : start + self._width] = sample
        self._held += 1
        if self._held == self._block:
            self._memory.push(self._recent[:, None])
            self._held, self._count = 0, self._count + self._block
            self._refresh()

    def echo(self) -> Array:
        """Return the next outputs, flattened, as they would be if all further samples were zero."""
        held = self._held
        result = self._effects[held].dot(self._recent[: held * self._width])
        result += self._echo[held * self._rows : (held + self._ahead) * self._rows]
        return result
