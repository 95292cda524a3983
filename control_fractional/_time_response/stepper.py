"""The true plant inside the user's own loop."""

from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from .._equations.arguments import History
from .._equations.controllers import Measurement
from .._equations.named import FractionalSystem, require_discrete
from .._operator.solving.stream import LONGEST_STREAM, Saved
from .._support import checks
from .._support.arrays import TOLERATED_ERROR, Array
from .._support.floating_point import tolerating_underflow
from .history import Start, read_start
from .march import March, report_rounding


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

    _FIELDS = "_plant _march _forecast _count _overflowed _tolerated"

    @tolerating_underflow
    def __init__(
        self,
        plant: FractionalSystem,
        initial_state: ArrayLike | None = None,
        *,
        history: History | None = None,
        X0: ArrayLike | None = None,
    ) -> None:
        if X0 is not None and initial_state is not None:
            raise TypeError("give initial_state or its alias X0, not both")
        self._begin(plant, read_start(require_discrete("plant", plant), initial_state if X0 is None else X0, history))

    def _begin(self, plant: FractionalSystem, start: Start, depths: Array | None = None) -> None:
        self._plant, self._march = plant, March(plant._equations, Measurement.of_outputs(plant), start, depths)
        self._forecast = self._march.forecast(plant._equations, start, LONGEST_STREAM)
        self._count, self._overflowed, self._tolerated = 0, False, TOLERATED_ERROR

    def _saved(self) -> dict[str, object]:
        march = self._march
        running = {"depths": march.layout.lifting.depths, "stream": march.stream.saved(), "now": march.now.copy()}
        return {name: getattr(self, f"_{name}") for name in ("plant", "count", "overflowed", "forecast")} | running

    def _restore(self, plant: FractionalSystem, depths: Array, stream: Saved, now: Array, **progress: object) -> None:
        self._begin(plant, read_start(plant, None, None), depths)
        self._march.stream.restore(**stream)
        self._march.now = now.copy()
        vars(self).update({f"_{name}": value for name, value in progress.items()})

    @property
    def time(self) -> float:
        """The present time, k dt."""
        return self._count * float(self._plant.dt)

    @property
    def state(self) -> Array:
        """The present state x(k)."""
        return self._march.state.copy()

    def output(self, u: ArrayLike | None = None) -> Array:
        """Return y(k). The input u(k) is needed only if the plant has direct feedthrough."""
        march = self._march
        if u is not None:
            return march.reading + march.layout.feedthrough @ checks.vector("u", u, self._plant.ninputs)
        march.layout.require_no_feedthrough()
        return march.reading.copy()

    def step(self, u: ArrayLike = 0.0, w: ArrayLike | None = None) -> Array:
        """Apply the input u(k) and the disturbance w(k), and return x(k+1)."""
        plant, late = self._plant, self._overflowed
        u = checks.vector("u", u, plant.ninputs, allow_nan=late, allow_inf=late)
        w = None if w is None else checks.vector("w", w, plant.ndisturbances)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            self._march.advance(u, w)
        self._count += 1
        if self._count.bit_count() == 1:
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
