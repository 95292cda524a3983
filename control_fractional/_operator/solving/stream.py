"""Follow an operator sample by sample, at a cost per step that never grows."""

from typing import Any, TypeAlias

import numpy as np

from ..._support.arrays import Array
from ..operator import Operator
from .memory import Kernel, Memory, Past

LONGEST_STREAM = 1e12

Saved: TypeAlias = dict[str, Any]


class Stream:
    """Takes samples one at a time and tells what they add to the next `ahead` outputs.

    Samples gather in a short block, whose effect is a single product. The
    modes are touched only when the block is full.
    """

    def __init__(self, operator: Operator, past: Past, ahead: int = 1) -> None:
        rows, width = operator.shape
        block = max(1, min(32, 256 // max(rows, width, 1)))
        self._operator, self._level, self._ahead = operator, past.level, ahead
        kernel = Kernel(operator, block, block + ahead - 1, LONGEST_STREAM)
        self._memory = Memory(kernel, 1, past.record)
        self._recent = np.zeros(block * width)
        lags = operator.coefficients(block + ahead)
        effect = np.hstack([lags[age : age + ahead].reshape(ahead * rows, width) for age in range(block, 0, -1)])
        self._effects = [effect[:, (block - held) * width :] for held in range(block)]
        self._rows, self._width, self._block = rows, width, block
        self._held, self._age = 0, len(past.record)
        self._refresh()

    def _refresh(self) -> None:
        self._echo = self._memory.echo()[:, 0]
        if self._level.any():
            ages = self._age + 1 + np.arange(self._memory.kernel.reach)
            self._echo += self._operator.remainder(self._level, ages).ravel()

    def saved(self) -> Saved:
        """Return the memory, a block whose first `held` samples it has yet to take, and the level `age` before it."""
        block = {"block": self._recent.reshape(self._block, self._width).copy(), "held": self._held}
        return {"memory": self._memory.state[:, 0], "level": self._level, "age": self._age, **block}

    def restore(self, memory: Array, block: Array, held: int, level: Array, age: int) -> None:
        """Go on from what a stream of the same operator has saved."""
        self._memory = Memory.from_state(self._memory.kernel, memory[:, None])
        self._level, self._age, self._held = level, age, 0
        self._refresh()
        for sample in block[:held]:
            self.push(sample)

    def push(self, sample: Array) -> None:
        """Take the sample of the present step, and move on."""
        start = self._held * self._width
        self._recent[start : start + self._width] = sample
        self._held += 1
        if self._held == self._block:
            self._memory.push(self._recent[:, None])
            self._held, self._age = 0, self._age + self._block
            self._refresh()

    def echo(self) -> Array:
        """Return the next outputs, flattened, as they would be if all further samples were zero."""
        held = self._held
        result = self._effects[held].dot(self._recent[: held * self._width])
        result += self._echo[held * self._rows : (held + self._ahead) * self._rows]
        return result
