"""Find what bounds change in a stretch of a linear loop's solution.

A bound that is active only adds a correction to the right-hand side of the linear equations: the excess, and the
errors that the anti-windup withholds. So a stretch is first solved as if there were no bounds. At its first step
beyond one, the correction is found and its known effect is added to the later steps, and so on to the stretch's end.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemv

from .._support.arrays import Array

# A loop that only its bounds keep finite grows within a stretch, and corrections cancel that growth. They may cost
# this factor in accuracy.
_LARGEST_GROWTH = 1e3


@dataclass(frozen=True)
class Saturation:
    """How bounds on the unknowns `inputs` correct a loop's equations.

    A correction is the excess of each input, and then a value for each of the `pairs` (input, error): that one of the
    unknowns `errors` if the input's excess has the sign of `direction[input]` · errors, and else 0. `entries` takes it
    to the right-hand side. With feedthrough, the excess is `return_difference` times the linear loop's overshoot.
    """

    bounds: Array
    inputs: slice
    errors: slice
    entries: Array
    pairs: Array
    direction: Array
    return_difference: Array

    @property
    def watched(self) -> slice:
        """The unknowns that decide a correction: the inputs, and the errors that follow them."""
        return slice(self.inputs.start, self.errors.stop)


def tame_length(response: Array, inputs: int) -> int:
    """Return for how many steps no excess grows too much, given the `response` that a `Corrector` takes."""
    own = np.abs(response[:, :inputs, :inputs].diagonal(axis1=1, axis2=2))
    tame = (own <= _LARGEST_GROWTH * own[0]).all(axis=1)
    return len(tame) if tame.all() else max(1, int(np.argmin(tame)))


class Corrector:
    """Takes stretches as long as `response`, the effect (step, watched, correction) of a correction at step 0.

    Single steps are worked in plain floats, on which Python is several times faster than on small arrays.
    """

    def __init__(self, saturation: Saturation, response: Array) -> None:
        length, width, count = response.shape
        inputs = saturation.bounds.shape[1]
        # Contiguous rows, transposed, are what BLAS takes without a copy.
        rows = np.ascontiguousarray(response).reshape(-1, count)
        self._effects = [rows[: (length - step) * width].T for step in range(length)]
        open_sides = np.outer([-np.inf, np.inf], np.ones(width - inputs))
        self._lows, self._highs = np.tile(np.hstack([saturation.bounds, open_sides]), length)
        self._limits = list(enumerate(np.vstack([saturation.bounds, saturation.return_difference]).T.tolist()))
        self._withholding: list[list[tuple[int, int, float]]] = [[] for _ in range(inputs)]
        for place, (index, error) in enumerate(saturation.pairs.tolist()):
            self._withholding[index].append((inputs + place, inputs + error, float(saturation.direction[index, error])))
        feedthrough = response[0, inputs:, :inputs]
        self._feedthrough = feedthrough if feedthrough.any() else None
        self._shape = response.shape

    def __call__(self, watched: Array) -> Array | None:
        """Return the corrections (step, correction), or None if no bound is met.

        `watched` is the flat linear solution, with the loads taken off the inputs. It is used up.
        """
        length, width, count = self._shape
        step = self._first_beyond(watched, 0)
        if step == length:
            return None
        corrections = np.zeros((length, count))
        while step < length:
            start = step * width
            correction = self._correction(watched[start : start + width].tolist(), count)
            if correction is None:
                step = self._first_beyond(watched, start)
                continue
            corrections[step] = correction
            dgemv(1.0, self._effects[step], corrections[step], 1.0, watched[start:], trans=1, overwrite_y=True)
            step += 1
        return corrections

    def _first_beyond(self, watched: Array, start: int) -> int:
        """Return the first step, from the flat index `start` on, that is beyond a bound, or else the length."""
        length, width, _ = self._shape
        beyond = (watched < self._lows) | (watched > self._highs)
        index = start + int(beyond[start:].argmax())
        return index // width if beyond[index] else length

    def _correction(self, row: list[float], count: int) -> list[float] | None:
        """Return the correction for one step's inputs and errors, or None if no bound is active."""
        correction = None
        for index, (low, high, gain) in self._limits:
            if (asked := row[index]) > high or asked < low:
                correction = correction or [0.0] * count
                correction[index] = gain * (asked - (high if asked > high else low))
        if correction is None:
            return None
        if self._feedthrough is not None:
            inputs = len(self._limits)
            row[inputs:] = (row[inputs:] + self._feedthrough @ correction[:inputs]).tolist()
        for excess, pairs in zip(correction, self._withholding, strict=False):
            push = 0.0
            for _, error, weight in pairs:
                push += weight * row[error]
            if excess * push > 0:
                for place, error, _ in pairs:
                    correction[place] = row[error]
        return correction
