"""Constrained predictive control of the true plant."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._equations.arguments import Bounds, History
from .._equations.controllers import Policy
from .._equations.named import FractionalSystem, require_discrete, shared_timebase
from .._operator.solving.memory import Past
from .._operator.solving.stream import Saved, Stream
from .._support import checks
from .._support.arrays import Array, equilibrate
from .._support.progress import long_job
from .._time_response.history import read_start
from .horizon import Horizon, Limits, held, read_preview, root

_PROGRESS = "previous", "disturbance", "count", "state", "decided", "rests"
_RANK_TOLERANCE = 1e-12  # a smaller singular value of balanced equations is rounding


class MPC(Policy):
    """A constrained predictive controller that predicts with the plant's whole past.

    At every step it reads x(k), minimises ::

        Σ_{i=0}^{N} ‖y(k+i) − r(k+i)‖²_Q + Σ_{i=0}^{N−1} ‖u(k+i) − ū(k+i)‖²_R + ‖Δu(k+i)‖²_S

    and applies the first input. ū is the constant input that would hold y at r.
    Pass it as `controller` to `forced_response`, which leaves it unchanged, or
    call `step` in your own loop. It carries no guarantee of stability or of
    staying feasible.

    Parameters
    ----------
    plant : FractionalStateSpace
        The model to predict with.
    horizon : int
        N.
    Q, R, S : array_like
        Weights as scalars, diagonals or matrices. R + S must be positive definite.
    u_bounds, du_bounds, y_bounds : (lower, upper), optional
        Bounds on u, on u(k) − u(k−1) and on y. Each side is None, a scalar or one value per channel.
    y_penalty : array_like, optional
        Makes `y_bounds` soft: each violation costs this times its square.
    offset_free : bool
        If True, what the model missed in the last step is taken to persist,
        which removes the offset from constant disturbances and model errors.
        If False, the prediction has no disturbance and ū = 0.
    smoothing : float
        From 0 to below 1: the share of the old disturbance estimate that is
        kept at each step. Raise it when the measurement is noisy.

    Examples
    --------
    >>> plant = cf.fss(-0.1, 1, alpha=0.6)
    >>> mpc = cf.MPC(plant, horizon=15, Q=10, u_bounds=(-0.5, 0.5))
    >>> response = cf.forced_response(plant, range(300), controller=mpc, reference=2, disturbance=0.1)
    >>> print(response.inputs.max(), response.outputs[-1].round(4))
    0.5 2.0
    """

    _FIELDS = "_plant _settings _problem _program _roots _adaptation _holding _stream _" + " _".join(_PROGRESS)

    @long_job
    def __init__(
        self,
        plant: FractionalSystem,
        horizon: int = 20,
        Q: ArrayLike = 1.0,
        R: ArrayLike = 1.0,
        S: ArrayLike = 0.0,
        *,
        u_bounds: Bounds | None = None,
        du_bounds: Bounds | None = None,
        y_bounds: Bounds | None = None,
        y_penalty: ArrayLike | None = None,
        offset_free: bool = True,
        smoothing: float = 0.0,
    ) -> None:
        self._plant = require_discrete("plant", plant)
        n, (p, m) = plant.nstates, plant.shape
        weights = checks.weight("Q", Q, p), checks.weight("R", R, m), checks.weight("S", S, m)
        limits = Limits.read((p, m), u_bounds, du_bounds, y_bounds, y_penalty)
        self._problem = problem = Horizon(plant._equations, horizon, limits)
        problem.require_effect(problem.outputs)
        checks.weight("R + S", weights[1] + weights[2], m, definite=True)
        if not 0 <= checks.number("smoothing", smoothing) < 1:
            raise ValueError(f"smoothing must be at least 0 and below 1, got {smoothing}")
        self._roots = on_output, on_input, on_move = tuple(root(weight) for weight in weights)
        self._program = problem.program(on_output @ problem.outputs, on_input @ problem.inputs, on_move @ problem.moves)
        self._adaptation = 1 - smoothing if offset_free else 0.0
        self._holding = _holding_input(problem.coefficients.sum(axis=0), n, on_output) * bool(offset_free)
        self._settings = {
            "horizon": problem.length,
            **dict(zip("QRS", weights, strict=True)),
            "y_penalty": limits.penalty,
            "u_bounds": limits.inputs,
            "du_bounds": limits.moves,
            "y_bounds": limits.outputs,
            "offset_free": bool(offset_free),
            "smoothing": float(smoothing),
        }
        self.reset()

    def reset(self, history: History | None = None) -> None:
        """Forget everything, and start again from a past given as in `forced_response`."""
        self._rests = isinstance(history, str) or (history is None and bool(self._plant.sampling_error))
        start = read_start(self._plant, None, history)
        self._begin(start.x, start.u)

    def _begin(self, x: Past, u: Past) -> None:
        self._stream = Stream(self._plant._equations.joint(), Past.join(x, u), self._problem.length + 1)
        self._previous, self._disturbance = u.last(1)[0], np.zeros(self._plant.nstates)
        self._count = 0
        self._state: Array | None = None
        self._decided: Array | None = None

    @long_job
    def step(self, state: ArrayLike, reference: ArrayLike = 0.0, *, applied: ArrayLike | None = None) -> Array:
        """Return u(k) for the measured x(k), and move on one step.

        Parameters
        ----------
        state : array_like
            x(k).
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
        plant = self._plant
        x, preview = checks.vector("state", state, plant.nstates), read_preview("reference", reference, plant.noutputs)
        if applied is not None:
            if self._state is None:
                raise ValueError(
                    "applied is given, but there was no earlier step; give past inputs to reset(history=...)"
                )
            self._decided = checks.vector("applied", applied, plant.ninputs)
        if self._rests:
            self._rests = False
            self._begin(Past(np.zeros((0, x.size)), x), Past.zero(plant.ninputs))
        time = (self._count + (self._decided is not None)) * float(plant.dt)
        return self._decide(x, held(preview, 0, self._problem.length + 1), time).copy()

    def __call__(self, state: ArrayLike) -> Array:
        """Return `step` for the set-point 0."""
        return self.step(state)

    def _decide(self, x: Array, wanted: Array, time: float) -> Array:
        problem, n = self._problem, x.size
        moved = False
        if self._state is not None and self._decided is not None:
            moved = True
            self._stream.push(np.concatenate([self._state, self._decided]))
            self._previous, self._count = self._decided, self._count + 1
        self._state, self._decided = x, None
        echo = self._stream.echo().reshape(problem.length + 1, -1)
        known = echo + problem.coefficients[:, :, :n] @ x
        if moved:
            self._disturbance = self._disturbance + self._adaptation * (known[0, :n] - self._disturbance)
        known[:, :n] -= self._disturbance
        holding = (
            self._holding[:, :n] @ (self._disturbance - echo[-1, :n])
            + (wanted[1:] - echo[-1, n:]) @ self._holding[:, n:].T
        )
        on_output, on_input, on_move = self._roots
        moves = np.zeros((problem.length, len(on_move)))
        moves[0] = -on_move @ self._previous
        offsets = [(known[:, n:] - wanted) @ on_output.T, -holding @ on_input.T, moves]
        self._decided = problem.first_input(
            problem.solve(self._program, known, self._previous, offsets, time), self._previous
        )
        return self._decided

    def _run(self, plant: FractionalSystem, x: Past, u: Past, wanted: Array) -> Callable[[int, float, Array], Array]:
        shared_timebase("controller", plant.dt, self._plant)
        if (plant.nstates, plant.shape) != (self._plant.nstates, self._plant.shape):
            raise ValueError("controller was built for a plant with other numbers of states, inputs or outputs")
        run = copy(self)
        run._program = copy(self._program)
        run._begin(x, u)
        return lambda k, t, state: run._decide(state, held(wanted, k, run._problem.length + 1), t)

    def _saved(self) -> dict[str, object]:
        progress = {name: getattr(self, f"_{name}") for name in _PROGRESS}
        return {"plant": self._plant, "settings": self._settings, "stream": self._stream.saved(), "progress": progress}

    def _restore(self, plant: FractionalSystem, settings: dict[str, Any], stream: Saved, progress: Saved) -> None:
        MPC.__init__(self, plant, **settings)
        self._stream.restore(**stream)
        vars(self).update({f"_{name}": progress[name] for name in _PROGRESS})


def _holding_input(summed: Array, n: int, on_output: Array) -> Array:
    """Return the map from (b, r) to the u of the constant (x, u) with summed (x, u) = (b, r).

    `summed` adds up the horizon's coefficients, so the older past counts as a
    load like any other. The state equations hold exactly, the outputs as
    nearly as their weight allows, and what is then free goes to the smallest input.
    """
    units = equilibrate(summed)[1]
    scaled = summed * units
    wanted = np.eye(len(summed))
    solution, free = np.zeros((units.size, len(summed))), np.eye(units.size)
    balance = equilibrate(scaled[:n])[0][:, None]
    stages = [
        (balance * scaled[:n], balance * wanted[:n]),
        (on_output @ scaled[n:], on_output @ wanted[n:]),
        (np.diag(units)[n:], np.zeros((units.size - n, len(summed)))),
    ]
    for rows, values in stages:
        left, sizes, right = np.linalg.svd(rows @ free)
        rank = int((sizes > _RANK_TOLERANCE * np.linalg.norm(rows)).sum())
        solution += free @ right[:rank].T @ (left[:, :rank].T @ (values - rows @ solution) / sizes[:rank, None])
        free = free @ right[rank:].T
    return (units[:, None] * solution)[n:]
