"""Advance a plant one step at a time."""

import numpy as np

from .._equations.controllers import Measurement
from .._equations.equations import Equations
from .._operator.operator import Operator
from .._operator.solving.forecast import Forecast, forecast
from .._operator.solving.lifting import LONG_RUN, Lifting, lifting_depths
from .._operator.solving.memory import Past
from .._operator.solving.stream import Stream
from .._support import checks
from .._support.arrays import TOLERATED_ERROR, Array, inverse
from .history import Start


def report_rounding(error: float, from_past: float) -> None:
    """Warn of errors from rounding, in the run and in its history, if they matter."""
    if not error <= TOLERATED_ERROR:
        checks.warn(
            f"rounding may reach {min(error, 1):.0e} of the response: terms cancel at this sampling time. Use a larger "
            "dt or linear controllers in forced_response, and split a filter of high order into sections",
            RuntimeWarning,
        )
    if not from_past <= TOLERATED_ERROR:
        checks.warn(
            f"rounding may reach {min(from_past, 1):.0e} of the response: at this sampling time it depends on the last "
            "digits of history. Pass an earlier response itself, without X0, or simulate in one run",
            RuntimeWarning,
        )


class Recursion:
    """The plant's equations, solved once and for all for the present sample.

    A sample is (x, u, w, lifted x), of length `width`. The echo of `operator`
    is the present sample, with u and w still zero, followed by the measurement
    for u = 0.
    """

    def __init__(self, plant: Equations, measurement: Measurement, depths: Array | None = None) -> None:
        n, m, g = plant.nstates, plant.shape[1], plant.G.ncolumns
        self.x, self.u, self.w = slice(0, n), slice(n, n + m), slice(n + m, n + m + g)
        if depths is None:
            depths = np.pad(lifting_depths(plant.A, LONG_RUN, measurement.on_state), (0, m + g))
        self.lifting = Lifting(depths)
        read = measurement.on_state, measurement.on_input, None
        implicit = self.lifting.operator(Operator.block([(plant.A, -plant.B, -plant.G), read]))
        self.width = width = implicit.ncolumns
        readings = np.arange(n, n + measurement.size)
        equations = np.delete(np.arange(implicit.nrows), readings)
        unknowns = np.delete(np.arange(width), np.s_[n : n + m + g])
        leading = implicit.leading()
        fold = np.zeros((width + measurement.size, implicit.nrows))
        fold[np.ix_(unknowns, equations)] = -inverse(leading[np.ix_(equations, unknowns)])
        fold[width:] = np.eye(implicit.nrows)[readings] + leading[readings] @ fold[:width]
        self.operator, self._direct = implicit.left(fold), leading[readings]
        self.feedthrough = self._direct[:, self.u]

    def require_no_feedthrough(self) -> None:
        """Refuse to give or take a measurement without u(k) if it depends on it."""
        if self.feedthrough.any():
            raise ValueError("u is needed: the plant has direct feedthrough, so y(k) depends on u(k)")

    def begin(self, start: Start) -> tuple[Stream, Array]:
        """Return a stream that knows the past, and the echo at time 0 with x(0) imposed if it is given."""
        past = Past.join(start.x, start.u, start.w)
        stream = Stream(self.operator, self.lifting.past(past))
        return stream, stream.echo() if start.state is None else self.imposed(start.state, past, stream.echo())

    def imposed(self, state: Array, past: Past, echo: Array) -> Array:
        """Return `echo` as it is when x(0) is `state`, whatever the past predicts."""
        sample = np.pad(state, (0, self.w.stop - state.size))
        first = self.lifting.past(past.then(sample[None])).record[-1]
        return np.concatenate([first, echo[self.width :] + self._direct @ (first - echo[: self.width])])


class March:
    """Holds the present sample and measurement of a `Recursion` in `now`."""

    def __init__(self, plant: Equations, measurement: Measurement, start: Start, depths: Array | None = None) -> None:
        self.layout = Recursion(plant, measurement, depths)
        self.stream, self.now = self.layout.begin(start)

    def forecast(self, plant: Equations, start: Start, steps: float) -> Forecast:
        """Return the errors from rounding to expect in y within `steps`."""
        n, (p, m) = plant.nstates, plant.shape
        drive = (plant.B, plant.D) if m else (Operator.identity(n).delayed(1), Operator.zero(p, n))
        past = start.x if start.state is None or not start.x.record.any() else start.x.then(start.state[None])
        return forecast(Lifting(self.layout.lifting.depths[:n]), (plant.A, drive[0], plant.C, drive[1]), past, steps)

    @property
    def state(self) -> Array:
        """x(k)."""
        return self.now[self.layout.x]

    @property
    def reading(self) -> Array:
        """The measurement at k for u(k) = 0."""
        return self.now[self.layout.width :]

    def advance(self, u: Array, w: Array | None) -> None:
        """Apply u(k) and w(k), and move to k + 1."""
        now, layout = self.now, self.layout
        now[layout.u] = u
        if w is not None:
            now[layout.w] = w
        self.stream.push(now[: layout.width])
        self.now = self.stream.echo()
