"""The paper's generator of references: receding-horizon control of the v-approximation."""

from collections.abc import Callable

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_lyapunov

from .._equations.arguments import Bounds, Signal
from .._equations.named import FractionalSystem, require_discrete
from .._finite_models.truncation import truncate, truncated_equations
from .._support import checks
from .._support.arrays import Array, spectral_radius
from .._support.progress import long_job, report
from .._time_response.result import FractionalResponse
from .._time_response.timegrid import TimeGrid, read_grid
from .horizon import Horizon, InfeasibleError, root
from .limits import Limits, held, read_preview
from .qp import Unsolved
from .units import Units

_MOST_REWEIGHTINGS = 200
_LEAST_SHARE, _SETTLED = 1e-6, 1e-9  # a smaller weight leaves inputs undetermined; a smaller change is rounding


@long_job
def mpc_reference(
    plant: FractionalSystem,
    v: int,
    T: ArrayLike,
    target: Signal,
    horizon: int = 20,
    Q: ArrayLike = 1.0,
    R: ArrayLike = 1.0,
    *,
    X0: ArrayLike = 0.0,
    u_bounds: Bounds | None = None,
    du_bounds: Bounds | None = None,
    y_bounds: Bounds | None = None,
    y_penalty: ArrayLike | None = None,
    c_le: float | None = None,
    c_s: float = 0.0,
    K: ArrayLike | None = None,
) -> FractionalResponse:
    """Generate a trajectory of the v-approximation whose output follows a target.

    At every step k this minimises, and applies the first input of, ::

        Σ_{i=k}^{k+N−1} [c_le atan(l_i / c_le) + c_s ‖x̃(i)‖²] + c_s x̃(k+N)ᵀ P x̃(k+N)

        l_i = ‖y(i) − target(i)‖²_Q + ‖u(i)‖²_R

    By default this is the plain Σ l_i. The paper takes c_le = 1e5 and
    c_s = 1e-5, which keep an unconstrained reference bounded. That cost is not
    convex; it is minimised locally, by reweighting from the plain optimum.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant.
    v : int
        The memory of the model.
    T : array_like
        The times, one `dt` apart.
    target : callable or array_like
        The wanted output: a function of time, a constant, or an array
        (outputs, time) whose last value is held beyond its end.
    horizon : int
        N.
    Q, R : array_like
        Weights as scalars, diagonals or matrices. R must be positive definite.
    X0 : array_like
        x(0). The rest of the window starts at zero.
    u_bounds, du_bounds, y_bounds, y_penalty : optional
        Constraints as for `MPC`, but constant in time.
    c_le, c_s : float, optional
        The level at which the stage cost saturates, and the weight of the stabilising terms.
    K : array_like, optional
        The stabilising gain that defines P by (A − BK)ᵀ P (A − BK) − P + I = 0.
        By default, LQR with identity weights.

    Returns
    -------
    FractionalResponse
        Its states are the window x̃. Pass it as `reference` to `forced_response`.

    Raises
    ------
    InfeasibleError
        If the constraints cannot be met at some step.

    Examples
    --------
    >>> plant = cf.paper.example_plant()
    >>> T = np.arange(100)
    >>> ref = cf.mpc_reference(plant, 8, T, lambda t: [np.sin(0.2 * t), 0], Q=[10, 0])
    >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
    >>> response = cf.forced_response(plant, T, controller=K, reference=ref)
    >>> print(abs(response.error).max().round(2))
    0.02
    """
    model, grid = truncate(require_discrete("plant", plant), v), read_grid(plant, T)
    checks.check_size("T", grid.steps, model.nstates)
    n, m, p, times = plant.nstates, plant.ninputs, plant.noutputs, grid.times
    equations = truncated_equations(plant._equations, v)
    limits = Limits.read((p, m), float(plant.dt), u_bounds, du_bounds, y_bounds, y_penalty)
    on_output, on_input = checks.weight("Q", Q, p), checks.weight("R", R, m, definite=True)
    problem = Horizon(equations, horizon, limits, Units.natural(equations, on_output, on_input, angle=1.0))
    N = problem.length
    problem.require_effect(problem.outputs[:-1])
    wanted = _read_target(target, times, times[1] - times[0] if grid.steps > 1 else float(plant.dt), N, p)
    weights = root(on_output), root(on_input)
    level = None if c_le is None else checks.number("c_le", c_le, above=0)
    plan = _planner(
        problem, weights, level, _stabilising_terms(problem, model, v, checks.number("c_s", c_s, least=0), K)
    )
    from_window = _known_from_window(equations.joint().coefficients(N + v + 1), N, v, n)

    states, inputs = np.zeros((grid.steps + 1, model.nstates)), np.zeros((grid.steps, m))
    states[0, :n] = checks.vector("X0", X0, n)
    for k, time in enumerate(times.tolist()):
        report("planning", k / grid.steps)
        window, previous = states[k], states[k, v * n : v * n + m]
        try:
            inputs[k] = problem.first_input(plan(from_window @ window, held(wanted, k, N), window, previous), previous)
        except Unsolved as error:
            raise InfeasibleError(str(error), time) from None
        states[k + 1] = model.A @ window + model.B @ inputs[k]
    response = FractionalResponse(
        times,
        model.C @ states[:-1].T + model.D @ inputs.T,
        states[:-1].T,
        inputs.T,
        output_labels=model.output_labels,
        state_labels=model.state_labels,
        input_labels=model.input_labels,
        sysname=model.name,
        title=f"Reference for {plant.name}",
    )
    response._reference_outputs = held(wanted, 0, grid.steps).T
    return response


def _read_target(target: Signal, times: Array, step: float, horizon: int, outputs: int) -> Array:
    if callable(target):
        ahead = np.concatenate([times, times[-1] + step * np.arange(1, horizon)])
        return TimeGrid(ahead).read("target", target, outputs)
    samples = read_preview("target", target, outputs)
    if 1 < len(samples) < len(times):
        raise ValueError(f"target has {len(samples)} samples, but there are {len(times)} steps")
    return samples


def _known_from_window(coefficients: Array, horizon: int, v: int, n: int) -> Array:
    """Return the map from x̃ to what it adds to the equations and outputs at steps 0 … N."""
    shifted = [coefficients[lag : lag + horizon + 1] for lag in range(v + 1)]
    return np.concatenate([part[:, :, :n] for part in shifted[:-1]] + [part[:, :, n:] for part in shifted[1:]], axis=2)


def _stabilising_terms(
    problem: Horizon, model: ct.StateSpace, v: int, c_s: float, K: ArrayLike | None
) -> tuple[Array, Array]:
    """Return (rows, offsets) with the c_s terms equal to ‖rows z + offsets x̃(0)‖², up to a constant."""
    size, (N, m, unknowns) = model.nstates, problem.inputs.shape
    if not c_s:
        if K is not None:
            raise ValueError("K defines the terminal cost, which needs c_s > 0")
        return np.zeros((0, unknowns)), np.zeros((0, size))
    gain = ct.dlqr(model, np.eye(size), np.eye(m))[0] if K is None else checks.matrix("K", K, m, size)
    closed = model.A - model.B @ gain
    if spectral_radius(closed) >= 1:
        raise ValueError("K must stabilise the v-approximation")
    states = problem.states.reshape(N, -1, unknowns)
    n, steps = states.shape[1], np.arange(N)
    # A sample counts once for each of the windows x̃(1) … x̃(N−1) that holds it.
    counts = np.sqrt(np.minimum(v, N - 1 - steps))[:, None, None]
    stage = np.vstack([(counts * signal).reshape(-1, unknowns) for signal in (states, problem.inputs)])
    start = np.eye(size, unknowns + size, k=unknowns)
    newest_first = [
        np.vstack([np.pad(signal[::-1].reshape(-1, unknowns), ((0, 0), (0, size))), old])[: len(old)]
        for signal, old in ((states, start[: v * n]), (problem.inputs, start[v * n :]))
    ]
    terminal = root(solve_discrete_lyapunov(closed.T, np.eye(size))) @ np.vstack(newest_first)
    terms = np.sqrt(c_s) * np.vstack([np.pad(stage, ((0, 0), (0, size))), terminal])
    return terms[:, :unknowns], terms[:, unknowns:]


def _planner(
    problem: Horizon, weights: tuple[Array, Array], level: float | None, stabilising: tuple[Array, Array]
) -> Callable[[Array, Array, Array, Array], Array]:
    """Return the function that solves one step."""
    on_output, on_input = weights
    stages = np.concatenate([on_output @ problem.outputs[:-1], on_input @ problem.inputs], axis=1)
    plain = problem.program(stages, stabilising[0])

    def plan(known: Array, wanted: Array, window: Array, previous: Array) -> Array:
        errors = (known[:-1, -wanted.shape[1] :] - wanted) @ on_output.T
        offsets, rest = np.pad(errors, ((0, 0), (0, len(on_input)))), stabilising[1] @ window
        solution = problem.solve(plain, known, previous, [offsets, rest])
        shares = np.ones((len(stages), 1))
        # atan is concave, so its tangent lies above it and each reweighted solve lowers the cost.
        for _ in range(_MOST_REWEIGHTINGS if level else 0):
            costs = ((stages @ solution + offsets) ** 2).sum(axis=1, keepdims=True)
            shares, before = np.maximum(1 / np.hypot(1, costs / level), _LEAST_SHARE), shares
            if np.abs(shares / before - 1).max() < _SETTLED:
                break
            program = problem.program(shares[:, :, None] * stages, stabilising[0])
            solution = problem.solve(program, known, previous, [shares * offsets, rest])
        return solution

    return plan
