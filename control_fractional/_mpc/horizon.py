"""A finite-horizon tracking problem, written out in the samples of the horizon."""

import numpy as np

from .._equations.equations import Equations
from .._support import checks
from .._support.arrays import Array, block_toeplitz
from .limits import MOST_UNKNOWNS, Limits
from .program import NullSpace, Program
from .units import Units

# How many square matrices of the unknowns are alive at the peak of the set-up.
_DENSE_MATRICES = 11
_ZERO_EIGENVALUE = 1e-15  # what rounding leaves, for each row of a matrix whose diagonal is 1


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
    """Return L with LᵀL = weight and as many rows as its rank, whatever the units of the signals."""
    sizes = np.sqrt(np.maximum(weight.diagonal(), 0))
    divisors = np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(weight / divisors / divisors[:, None])
    kept = values > _ZERO_EIGENVALUE * len(weight)
    return (vectors[:, kept] * np.sqrt(values[kept])).T * sizes


class Horizon:
    """The plant's equations over N steps, in the unknowns z = (x(1) … x(N), u(0) … u(N−1), slacks).

    `outputs`, `inputs` and `moves` take z to y(0) … y(N), to u and to its
    changes, each with shape (steps, channels, unknowns). u(N) repeats u(N−1).
    """

    def __init__(self, plant: Equations, horizon: int, limits: Limits, units: Units | None = None) -> None:
        n, (p, m) = plant.nstates, plant.shape
        if not m:
            raise ValueError("plant has no inputs to control")
        self.length = N = checks.integer("horizon", horizon, most=MOST_UNKNOWNS // (n + m + p))
        checks.check_memory(f"horizon = {N}", _DENSE_MATRICES * (N * (n + m + p * (limits.penalty is not None))) ** 2)
        if not limits.are_constant:
            raise ValueError("the bounds of a reference must not vary in time")
        self._n = n
        self._on_inputs, self._on_moves, on_outputs = (
            side.window(0, 1, 0.0)[:, 0] for side in (limits.inputs, limits.moves, limits.outputs)
        )
        self.coefficients = plant.joint().coefficients(N + 1)
        table = block_toeplitz(self.coefficients).reshape(N + 1, n + p, N + 1, n + m)
        table[:, :, N - 1, n:] += table[:, :, N, n:]
        bounded = np.tile(limits.outputs.bounded, (N + 1, 1))
        bounded[0] &= self.coefficients[0, n:, n:].any(axis=1)
        nslacks = 0 if limits.penalty is None else int(bounded.sum())
        parts = table[:, :, 1:, :n], table[:, :, :N, n:], np.zeros((N + 1, n + p, nslacks))
        rows = np.concatenate([part.reshape(N + 1, n + p, part[0, 0].size) for part in parts], axis=2)
        self.states, inputs, slacks = np.split(np.eye(rows.shape[2]), [N * n, N * (n + m)])
        self.outputs, self.inputs = rows[:, n:], inputs.reshape(N, m, -1)
        self.moves = np.diff(self.inputs, axis=0, prepend=0)
        units = units or Units.as_given(plant)
        of_slacks = np.broadcast_to(units.outputs, bounded.shape)[bounded][:nslacks]
        sizes = np.concatenate([np.tile(units.states, N), np.tile(units.inputs, N), of_slacks])
        self._space = NullSpace(rows[1:, :n].reshape(N * n, -1), sizes)
        self._bounded = bounded
        on_outputs = np.tile(on_outputs, N + 1)[:, bounded.ravel()]
        sides = np.hstack([np.tile(self._on_inputs, N), np.tile(self._on_moves, N), on_outputs])
        self._finite = np.isfinite(sides).any(axis=0)
        self._sides = sides[:, self._finite]
        limited = self.outputs[bounded] - (slacks if nslacks else 0)
        self._constraints = np.vstack([inputs, self.moves.reshape(N * m, -1), limited])[self._finite]
        self._stages = np.concatenate([*[np.arange(N).repeat(m)] * 2, np.nonzero(bounded)[0]])[self._finite]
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
        return Program(self._space, np.vstack(rows), self._constraints, self._stages)

    def solve(self, program: Program, known: Array, previous: Array, offsets: list[Array]) -> Array:
        """Return the optimal z, or raise `Unsolved`.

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
        return program.solve(-known[1:, :n].ravel(), offset, lower, upper)

    def first_input(self, solution: Array, previous: Array) -> Array:
        """Return u(0), moved by at most the solver's tolerance so that its bounds hold exactly."""
        within_rate = np.clip(self.inputs[0] @ solution, *(previous + self._on_moves))
        return np.clip(within_rate, *self._on_inputs)
