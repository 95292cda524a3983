"""The true plant inside the user's own loop."""

from math import isfinite
from typing import Any

import numpy as np

from .. import _checks as checks
from .._core.arrays import Array
from .._core.recursion_error import Forecast
from .._core.stream import LONGEST_STREAM
from .._model.controllers import Measurement
from .._model.system import FractionalSystem, require_system
from .history import read_start
from .march import TOLERATED_ERROR, March, report_rounding


class Stepper:
    """Step the true plant by hand, with constant time and memory per step.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant.
    initial_state (or X0) : array_like, optional
        x(0).
    history : optional
        The past, as in `forced_response`.

    Examples
    --------
    >>> sim = cf.Stepper(cf.fss(-0.2, 1, alpha=0.5), 1.0)
    >>> for _ in range(3):
    ...     u = np.clip(-0.1 * sim.output(), -0.05, 0.05)
    ...     x = sim.step(u)
    >>> sim.time, sim.state
    (3.0, array([0.12875]))
    """

    _forecast: Forecast | None = None
    _tolerated = TOLERATED_ERROR

    def __init__(
        self, plant: FractionalSystem, initial_state: Any = None, *, history: Any = None, X0: Any = None
    ) -> None:
        self._plant = require_system("plant", plant)
        if X0 is not None and initial_state is not None:
            raise TypeError("give initial_state or its alias X0, not both")
        start = read_start(plant, initial_state if X0 is None else X0, history)
        self._march = March(plant._equations, Measurement.of_outputs(plant), start)
        self._count, self._overflowed = 0, False
        self._forecast = self._march.forecast(plant._equations, start, LONGEST_STREAM)

    @property
    def time(self) -> float:
        """The present time, k dt."""
        return self._count * float(self._plant.dt)

    @property
    def state(self) -> Array:
        """The present state x(k)."""
        return self._march.state.copy()

    def output(self, u: Any = None) -> Array:
        """Return y(k). The input u(k) is needed only if the plant has direct feedthrough."""
        march = self._march
        if u is not None:
            return march.reading + march.layout.feedthrough @ checks.vector("u", u, self._plant.ninputs)
        march.layout.require_no_feedthrough()
        return march.reading.copy()

    def step(self, u: Any = 0.0, w: Any = None) -> Array:
        """Apply the input u(k) and the disturbance w(k), and return x(k+1)."""
        plant, late = self._plant, self._overflowed
        u = checks.vector("u", u, plant.ninputs, allow_nan=late, allow_inf=late)
        w = None if w is None else checks.vector("w", w, plant.ndisturbances)
        with np.errstate(over="ignore", invalid="ignore"):
            self._march.advance(u, w)
        self._count += 1
        if self._count.bit_count() == 1 and self._forecast is not None:
            # Looked up at powers of two, for the stretch that follows.
            errors = self._forecast.at(2 * self._count)
            if min(max(errors), 1) > self._tolerated:
                self._tolerated = 10 * max(errors)
                report_rounding(*errors)
        state = self.state
        if not late and not isfinite(sum(state.tolist())):
            self._overflowed = True
            checks.warn(f"the state overflows at t = {self.time:g}", RuntimeWarning)
        return state
