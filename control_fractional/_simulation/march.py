"""Advance a plant one step at a time."""

import numpy as np

from .._core.arrays import Array, inverse
from .._core.lifting import Lifting, lifting_depths
from .._core.memory import Past
from .._core.operator import Operator
from .._core.stream import Stream
from .._model.controllers import Measurement
from .._model.equations import Equations
from .history import Start

_ASSUMED_STEPS = 1e6


class March:
    """Holds x(k), and the part of a measurement at k that does not depend on u(k).

    The equations are solved for the present sample once and for all, so a
    step is one echo of a `Stream`. `now` is (x, u, w, lifted x, measurement).
    """

    def __init__(self, plant: Equations, measurement: Measurement, start: Start) -> None:
        n, m, g = plant.nstates, plant.shape[1], plant.G.ncolumns
        lifting = Lifting(np.concatenate([lifting_depths(plant.A, _ASSUMED_STEPS), np.zeros(m + g, dtype=int)]))
        grid = [[plant.A, -plant.B, -plant.G], [measurement.on_state, measurement.on_input, None]]
        operator = lifting.operator(Operator.block(grid))
        width, readings = operator.ncolumns, np.arange(n, n + measurement.size)
        equations = np.delete(np.arange(operator.nrows), readings)
        unknowns = np.delete(np.arange(width), np.s_[n : n + m + g])
        leading = operator.leading()
        fold = np.zeros((width + measurement.size, operator.nrows))
        fold[np.ix_(unknowns, equations)] = -inverse(leading[np.ix_(equations, unknowns)])
        fold[width:] = np.eye(operator.nrows)[readings] + leading[readings] @ fold[:width]

        past = Past.join(start.x, start.u, start.w)
        self._stream = Stream(operator.left(fold), lifting.past(past))
        self._n, self._inputs_end, self._disturbances_end, self._width = n, n + m, n + m + g, width
        self.feedthrough = measurement.on_input.leading()
        self.now = self._stream.echo()
        if start.state is not None:
            first = lifting.past(past.then(np.concatenate([start.state, np.zeros(m + g)])[None])).record[-1]
            self.now[width:] += leading[readings] @ (first - self.now[:width])
            self.now[:width] = first

    @property
    def state(self) -> Array:
        """x(k)."""
        return self.now[: self._n]

    @property
    def reading(self) -> Array:
        """The measurement at k for u(k) = 0."""
        return self.now[self._width :]

    def advance(self, u: Array | float, w: Array | float | None) -> None:
        """Apply u(k) and w(k), and move to k + 1."""
        now = self.now
        now[self._n : self._inputs_end] = u
        if w is not None:
            now[self._inputs_end : self._disturbances_end] = w
        self._stream.push(now[: self._width])
        self.now = self._stream.echo()
