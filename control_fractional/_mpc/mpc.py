"""Constrained predictive control of the true plant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._equations.arguments import History, VaryingBounds
from .._equations.controllers import LinearLaw, Measurement, Policy
from .._equations.named import FractionalSystem, require_discrete, shared_timebase
from .._operator.operator import Operator
from .._operator.solving.memory import Past
from .._support import checks
from .._support.arrays import Array
from .._support.progress import long_job
from .._time_response.history import read_start
from .first_release import FirstRelease
from .horizon import InfeasibleError
from .law import linear_law
from .limits import read_preview
from .model import TooManyStates
from .qp import Unsolved
from .running import Running
from .settings import Settings, design


class MPC(Policy):
    """A constrained predictive controller that predicts with the plant's whole past.

    At every step it minimises ::

        Σ_{i ≥ 0} ‖y(k+i) − r(k+i)‖²_Q + ‖u(k+i) − ū(k+i)‖²_R + ‖Δu(k+i)‖²_S

    within the bounds for the first `horizon` inputs, and applies the first. ū is
    the constant input within the bounds that holds y nearest to r, plus a slow mean
    of what u has needed beyond it. Pass the controller to `forced_response`, which leaves it
    unchanged, or call `step` in your own loop. `stability` and `certify` judge
    the linear law that it follows while no bound is active.

    Parameters
    ----------
    plant : FractionalStateSpace
        The model to predict with.
    horizon : int
        The number of steps that are bounded. For y they start after the dead time.
    Q, R, S : array_like
        Weights as scalars, diagonals or matrices; R + S must be positive definite. R is 1
        and S is 0 if left out. If both are, S is raised until the loop tolerates a gain that
        is 20 % off and a dead time that is one step off.
    u_bounds, du_bounds, y_bounds : (lower, upper), optional
        Bounds on u, on u(k) − u(k−1) and on y. Each side is None, a scalar, one value per
        channel, samples (channels, time) whose last is held, or a function of time.
    y_penalty : array_like, optional
        Makes `y_bounds` soft: each violation costs this times its square.
    terminal : bool
        If False, the sum ends with the horizon, which then has to cover the plant's response.
    moves : int or sequence of int, optional
        Holds the planned input over this many blocks, which grow from one step; or over blocks of these lengths.
    measured : 'state', 'output' or list, optional
        What the controller reads: x, all of y, or the outputs with these
        names or indices. It is x, unless `QN` or `RN` is given.
    QN, RN : array_like, optional
        The covariances of w and of the noise on the measured outputs, for the Kalman filter that then estimates x.
    offset_free : bool
        If True, a constant load is estimated, which removes the offset
        from disturbances and model errors. If False, there is none, and ū = 0.
    smoothing : float, optional
        From 0 to below 1: the share of the old estimate of that load that is kept
        at each step. By default, the least that gives the tolerances above
        and keeps the effect of the noise `RN` small.

    Examples
    --------
    >>> plant = cf.fss(-0.1, 1, alpha=0.6)
    >>> mpc = cf.MPC(plant, horizon=15, Q=10, u_bounds=(-0.5, 0.5))
    >>> response = cf.forced_response(plant, range(300), controller=mpc, reference=2, disturbance=0.1)
    >>> print(response.inputs.max(), response.outputs[-1].round(4))
    0.5 2.0
    >>> cf.stability(cf.fss(-0.1, [(1.2, 0, 1)], alpha=0.6), mpc).verdict
    'stable'
    """

    _FIELDS = "_plant _settings _design _running"

    @long_job
    def __init__(
        self,
        plant: FractionalSystem,
        horizon: int = 20,
        Q: ArrayLike = 1.0,
        R: ArrayLike | None = None,
        S: ArrayLike | None = None,
        *,
        u_bounds: VaryingBounds | None = None,
        du_bounds: VaryingBounds | None = None,
        y_bounds: VaryingBounds | None = None,
        y_penalty: ArrayLike | None = None,
        terminal: bool = True,
        moves: int | Sequence[int] | None = None,
        measured: str | Sequence[str | int] | None = None,
        QN: ArrayLike | None = None,
        RN: ArrayLike | None = None,
        offset_free: bool = True,
        smoothing: float | None = None,
    ) -> None:
        self._plant = require_discrete("plant", plant)
        given = Settings.read(
            plant,
            horizon=horizon,
            moves=moves,
            weights=(Q, R, S),
            bounds=(u_bounds, du_bounds, y_bounds, y_penalty),
            sensors=(measured, QN, RN),
            switches=(terminal, offset_free),
            smoothing=smoothing,
        )
        self._build(given)

    def _build(self, given: Settings) -> None:
        plant = self._plant
        self._running: Running | FirstRelease
        try:
            self._settings, self._design, plan = design(plant, given)
            self._running = Running(self._design, plan, Past.zero(plant.nstates), Past.zero(plant.ninputs))
        except TooManyStates as error:
            if not given.are_plain:
                raise
            checks.warn(f"{error}. This controller has no terminal cost, and its horizon must cover the response")
            self._running = FirstRelease(plant, **given.plain())
        self.reset()

    def __repr__(self) -> str:
        if isinstance(self._running, FirstRelease):
            return f"<MPC of {self._plant.name}, without a terminal cost>"
        return f"<MPC of {self._plant.name}: {self._settings}>"

    def reset(self, history: History | None = None) -> None:
        """Forget everything, and start again from a past given as in `forced_response`."""
        rests = isinstance(history, str) or (history is None and bool(self._plant.sampling_error))
        start = read_start(self._plant, None, history)
        self._running = self._running.fresh(start.x, start.u, rests)

    @long_job
    def step(self, state: ArrayLike, reference: ArrayLike = 0.0, *, applied: ArrayLike | None = None) -> Array:
        """Return u(k) for the present measurement, and move on one step.

        Parameters
        ----------
        state : array_like
            x(k), or the outputs that are `measured`. These are read before u(k)
            is applied, so any feedthrough in them is that of u(k−1).
        reference : array_like
            The set-point, or a preview (outputs, time) from k on whose last value is held.
        applied : array_like, optional
            u(k−1), if it was not what the last call returned. After an
            `InfeasibleError`, pass the fallback that you applied; without it
            the failed step is tried again.

        Raises
        ------
        InfeasibleError
            If the constraints cannot be met.

        Examples
        --------
        >>> plant = cf.fss(-0.1, 1, alpha=0.6)
        >>> mpc, sim = cf.MPC(plant, du_bounds=(-0.2, 0.2)), cf.Stepper(plant)
        >>> for _ in range(2):
        ...     u = mpc.step(sim.state, reference=5)
        ...     x = sim.step(u)
        >>> u
        array([0.4])
        """
        plant, running, rows = self._plant, self._running, self._rows
        measured = checks.vector("state", state, plant.nstates if rows is None else rows.size)
        preview = read_preview("reference", reference, plant.noutputs)
        if applied is not None:
            if running.estimate is None:
                raise ValueError(
                    "applied is given, but there was no earlier step; give past inputs to reset(history=...)"
                )
            running.decided = checks.vector("applied", applied, plant.ninputs)
        time = (running.count + (running.decided is not None)) * float(plant.dt)
        return _decided(running, measured, preview, 0, time).copy()

    def __call__(self, state: ArrayLike) -> Array:
        """Return `step` for the set-point 0."""
        return self.step(state)

    @property
    def _rows(self) -> Array | None:
        return None if isinstance(self._running, FirstRelease) else self._settings.sensors.rows

    def _reads(self, plant: FractionalSystem) -> Measurement:
        shared_timebase("controller", plant.dt, self._plant)
        rows, n = self._rows, plant.nstates
        if plant.shape != self._plant.shape or (rows is None and n != self._plant.nstates):
            raise ValueError("controller was built for a plant with other numbers of states, inputs or outputs")
        if rows is None:
            return Measurement(Operator.identity(n), Operator.zero(n, plant.ninputs))
        return Measurement.of_outputs(plant, rows).read_first()

    def _law(self, plant: FractionalSystem) -> LinearLaw:
        if isinstance(self._running, FirstRelease):
            raise ValueError(
                "this MPC was stored by release 0.1.0, or has too large a model, so its law cannot be judged"
            )
        own = self._design
        return LinearLaw(self._reads(plant), linear_law(own.cost, own.gain, own.laws.feedback), 1, predictive=True)

    def _run(self, x: Past, u: Past, wanted: Array, start: float) -> Callable[[int, float, Array], Array]:
        # Where a held plant has rested is for the sensors to tell. Another structure's past means nothing here.
        rests = bool(self._plant.sampling_error) and self._rows is not None and not x.record.size
        x = Past(x.record, 0 * x.level) if rests else x
        running = self._running.fresh(
            x if x.level.size == self._plant.nstates else Past.zero(self._plant.nstates), u, rests, start
        )
        return lambda k, t, measured: _decided(running, measured, wanted, k, t)

    def _saved(self) -> dict[str, object]:
        if isinstance(self._running, FirstRelease):
            return {"plant": self._plant, **self._running.saved()}
        settings = self._settings.arguments() | {"earlier": self._settings.earlier}
        return {"plant": self._plant, "settings": settings, "memory": self._running.saved()}

    @long_job
    def _restore(
        self, plant: FractionalSystem, settings: dict[str, Any], memory: dict[str, Any] | None = None, **first: Any
    ) -> None:
        self._plant = plant
        if memory is None:
            self._running = FirstRelease(plant, **settings)
        else:
            self._build(Settings.stored(plant, settings))
        self._running.restore(first if memory is None else memory)


def _decided(running: Running | FirstRelease, measured: Array, wanted: Array, ahead: int, time: float) -> Array:
    try:
        return running.decide(measured, wanted, ahead)
    except Unsolved as error:
        raise InfeasibleError(str(error), time) from None
