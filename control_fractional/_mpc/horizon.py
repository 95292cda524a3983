"""A finite-horizon tracking problem, written out in the samples of the horizon."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._equations.arguments import Bounds
from .._equations.equations import Equations
from .._support import checks
from .._support.arrays import Array, block_toeplitz
from .qp import NullSpace, Program, Unsolved

_MOST_UNKNOWNS = 6000
# How many square matrices of the unknowns are alive at the peak of the set-up.
_DENSE_MATRICES = 11


class InfeasibleError(RuntimeError):
    """A predictive controller found no admissible input.

    Attributes
    ----------
    time : float
        The time of the step that failed.

    Examples
    --------
    >>> mpc = cf.MPC(cf.fss(0.5, 1, alpha=0.9), 5, u_bounds=(-1, 1), y_bounds=(-2, 2))
    >>> try:
    ...     mpc.step(10.0)
    ... except cf.InfeasibleError as error:
    ...     print(error.time)
    0.0
    """

    def __init__(self, cause: str, time: float) -> None:
        super().__init__(cause, time)
        self.time = time

    def __str__(self) -> str:
        return f"no input at t = {self.time:g}: {self.args[0]}"


def root(weight: Array) -> Array:
    """Return L with LᵀL = weight, one row per positive eigenvalue."""
    values, vectors = np.linalg.eigh(weight)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 0].T


@dataclass(frozen=True)
class Limits:
    """Bounds as (2, channels) arrays of lower and upper values. `penalty` softens those on the outputs."""

    inputs: Array
    moves: Array
    outputs: Array
    penalty: Array | None

    @classmethod
    def read(
        cls,
        shape: tuple[int, int],
        u_bounds: Bounds | None,
        du_bounds: Bounds | None,
        y_bounds: Bounds | None,
        y_penalty: ArrayLike | None,
    ) -> "Limits":
        """Check the user's arguments for a system with `shape` (outputs, inputs)."""
        p, m = shape
        penalty = None if y_penalty is None else checks.vector("y_penalty", y_penalty, p)
        if penalty is not None and (y_bounds is None or (penalty <= 0).any()):
            raise ValueError("y_penalty must be positive, and needs y_bounds to soften")
        moves = _bounds("du_bounds", du_bounds, m)
        if (moves[0] > 0).any() or (moves[1] < 0).any():
            raise ValueError("du_bounds must allow the input to stay where it is")
        return cls(_bounds("u_bounds", u_bounds, m), moves, _bounds("y_bounds", y_bounds, p), penalty)


def _bounds(name: str, value: object, size: int) -> Array:
    value = (None, None) if value is None else value
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{name} must be a pair (lower, upper), got {checks.describe(value)}")
    sides = zip(value, (-np.inf, np.inf), strict=True)
    bounds = np.array(
        [checks.vector(name, free if side is None else side, size, allow_inf=True) for side, free in sides]
    )
    if (bounds[0] > bounds[1]).any() or np.isposinf(bounds[0]).any() or np.isneginf(bounds[1]).any():
        raise ValueError(f"{name} must have lower <= upper, got {bounds[0].tolist()} and {bounds[1].tolist()}")
    return bounds


class Horizon:
    """The plant's equations over N steps, in the unknowns z = (x(1) … x(N), u(0) … u(N−1), slacks).

    `outputs`, `inputs` and `moves` take z to y(0) … y(N), to u and to its
    changes, each with shape (steps, channels, unknowns). u(N) repeats u(N−1).
    """

    def __init__(self, plant: Equations, horizon: int, limits: Limits) -> None:
        n, (p, m) = plant.nstates, plant.shape
        if not m:
            raise ValueError("plant has no inputs to control")
        self.length = N = checks.integer("horizon", horizon, most=_MOST_UNKNOWNS // (n + m + p))
        checks.check_memory(f"horizon = {N}", _DENSE_MATRICES * (N * (n + m + p * (limits.penalty is not None))) ** 2)
        self._n, self._limits = n, limits
        self.coefficients = plant.joint().coefficients(N + 1)
        table = block_toeplitz(self.coefficients).reshape(N + 1, n + p, N + 1, n + m)
        table[:, :, N - 1, n:] += table[:, :, N, n:]
        bounded = np.tile(np.isfinite(limits.outputs).any(axis=0), (N + 1, 1))
        bounded[0] &= self.coefficients[0, n:, n:].any(axis=1)
        nslacks = 0 if limits.penalty is None else int(bounded.sum())
        parts = table[:, :, 1:, :n], table[:, :, :N, n:], np.zeros((N + 1, n + p, nslacks))
        rows = np.concatenate([part.reshape(N + 1, n + p, part[0, 0].size) for part in parts], axis=2)
        self.states, inputs, slacks = np.split(np.eye(rows.shape[2]), [N * n, N * (n + m)])
        self.outputs, self.inputs = rows[:, n:], inputs.reshape(N, m, -1)
        self.moves = np.diff(self.inputs, axis=0, prepend=0)
        self._space = NullSpace(rows[1:, :n].reshape(N * n, -1))
        self._bounded = bounded
        on_outputs = np.tile(limits.outputs, N + 1)[:, bounded.ravel()]
        sides = np.hstack([np.tile(limits.inputs, N), np.tile(limits.moves, N), on_outputs])
        self._finite = np.isfinite(sides).any(axis=0)
        self._sides = sides[:, self._finite]
        limited = self.outputs[bounded] - (slacks if nslacks else 0)
        self._constraints = np.vstack([inputs, self.moves.reshape(N * m, -1), limited])[self._finite]
        self._softening = slacks
        if limits.penalty is not None:
            self._softening = slacks * np.sqrt(np.broadcast_to(limits.penalty, bounded.shape)[bounded])[:, None]

    def require_effect(self, outputs: Array) -> None:
        """Refuse a horizon within which no input reaches these outputs."""
        if not self._space.moves(outputs.reshape(-1, outputs.shape[-1])).any():
            raise ValueError(f"horizon = {self.length} is too short: no input takes effect on the outputs within it")

    def program(self, *cost: Array) -> Program:
        """Prepare to minimise the squares of the given rows in z, plus the penalty on soft bounds."""
        rows = [part.reshape(-1, part.shape[-1]) for part in (*cost, self._softening)]
        try:
            return Program(self._space, np.vstack(rows), self._constraints)
        except Unsolved as error:
            raise ValueError(str(error)) from None

    def solve(self, program: Program, known: Array, previous: Array, offsets: list[Array], time: float) -> Array:
        """Return the optimal z.

        `known` is what the past and x(0) add to the state equations and the
        outputs at steps 0 … N, `previous` is u(−1), and `offsets` are added
        to the rows of the cost.
        """
        n, count = self._n, self.inputs.shape[0] * previous.size
        shift = np.concatenate(
            [np.zeros(count), -previous, np.zeros(count - previous.size), known[:, n:][self._bounded]]
        )
        lower, upper = self._sides - shift[self._finite]
        offset = np.concatenate([*(part.ravel() for part in offsets), np.zeros(len(self._softening))])
        try:
            return program.solve(-known[1:, :n].ravel(), offset, lower, upper)
        except Unsolved as error:
            raise InfeasibleError(str(error), time) from None

    def first_input(self, solution: Array, previous: Array) -> Array:
        """Return u(0), moved by at most the solver's tolerance so that its bounds hold exactly."""
        within_rate = np.clip(self.inputs[0] @ solution, *(previous + self._limits.moves))
        return np.clip(within_rate, *self._limits.inputs)


def held(samples: Array, start: int, count: int) -> Array:
    """Return `count` samples from `start`, repeating the last one when they run out."""
    return samples.take(np.arange(start, start + count), axis=0, mode="clip")


def read_preview(name: str, value: ArrayLike, outputs: int) -> Array:
    """Return a constant as one sample, or a signal as (time, outputs)."""
    constant = np.ndim(value) == 0 or np.shape(value) == (outputs,)
    samples = checks.signal(name, value, outputs, 1 if constant else None)
    if not len(samples):
        raise ValueError(f"{name} is empty")
    return samples
