"""Fit Δ^α x(k+1) = A x(k) + B u(k), with one order per state, to a record of all states."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import minimize_scalar

from .._guarantees.stability import judge
from .._operator.weights import weights
from .._statespace.statespace import FractionalStateSpace, fss
from .._support import checks
from .._support.arrays import TINY, Array
from .._support.named_values import read_named
from .._support.progress import long_job, report
from .problem import EXACT_FIT
from .records import read_times
from .structure import AT_LIMIT

_JITTER = 0.3  # a step that is further off than this share is a missing or a doubled sample
_LISTED = 8
_VAGUE = 0.1  # the standard error of an order that says little
_WHITE = 5.0  # standard deviations of a correlation that chance does not reach
_DEPENDENT = 1e-7  # single precision leaves this much of a channel that is a combination of others


@dataclass(frozen=True, eq=False, repr=False)
class StateIdentification:
    """The result of `identify_fss`. Printing it gives a short report.

    Attributes
    ----------
    sys : FractionalStateSpace
        ``fss(A, B, alpha=alpha)``.
    alpha, A, B : ndarray
        The orders and the matrices. B has no columns if there was no input.
    alpha_errors : ndarray
        The standard errors of the orders.
    mean_disturbance, covariance : ndarray
        The mean and the covariance of the disturbance w that the fit leaves.
    fit_percent : ndarray
        For each state, 100 (1 − std(w) / std(x)): how well it is predicted one step ahead.
    notes : tuple of str
        What the reader of this fit should know.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> X = cf.forced_response(cf.fss(-0.1, alpha=0.4), disturbance=noise).states
    >>> result = cf.identify_fss(None, None, X)
    >>> result.alpha.round(1), result.covariance.round(1)
    (array([0.4]), array([[1.]]))
    >>> axes = result.plot()
    """

    sys: FractionalStateSpace
    alpha: Array
    A: Array
    B: Array
    alpha_errors: Array
    mean_disturbance: Array
    covariance: Array
    fit_percent: Array | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        (n, m), shares = self.B.shape, np.full(len(self.B), np.nan) if self.fit_percent is None else self.fit_percent
        rows = zip(self.sys.state_labels, self.alpha, self.alpha_errors, shares, strict=True)
        lines = [
            f"  {name}: alpha = {order:.3f} +/- {error:.2g}, {share:.1f} % fit" for name, order, error, share in rows
        ]
        if n > _LISTED:
            lines = [f"  alpha from {self.alpha.min():.3f} to {self.alpha.max():.3f}; mean fit {shares.mean():.1f} %"]
        return "\n".join([f"fss with {n} state(s) and {m} input(s)", *lines, *(f"Note: {note}" for note in self.notes)])

    def plot(self) -> Array:
        """Plot the orders with two standard errors beside the coupling matrix A, and return the axes."""
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
        axes[0].errorbar(np.arange(self.alpha.size), self.alpha, 2 * self.alpha_errors, fmt="o", markersize=4)
        axes[0].set(xlabel="state", ylabel="order α")
        limit = np.abs(self.A).max()
        figure.colorbar(axes[1].imshow(self.A, cmap="RdBu_r", vmin=-limit, vmax=limit), label="A")
        axes[1].set(xlabel="from state", ylabel="to state")
        for ax in axes:
            ax.locator_params(axis="x", integer=True)
        axes[1].locator_params(axis="y", integer=True)
        return axes


@long_job
def identify_fss(
    T: ArrayLike | None,
    U: ArrayLike | None,
    X: ArrayLike,
    *,
    alpha_bounds: tuple[float, float] = (0.05, 2.0),
    fixed: dict[str, ArrayLike] | None = None,
) -> StateIdentification:
    """Fit the orders, A and B of `fss` to a record in which every state is measured.

    Each equation's one-step error is minimised, which suits signals that are
    driven by a disturbance and measured accurately, such as EEG. Noise on the
    measurements biases the result. The record may start at any time: each
    channel's unknown past is fitted as a constant level, and the first 1 % of
    the equations, at most 100, are left out.

    Parameters
    ----------
    T : array_like or None
        Evenly spaced times, which set the system's `dt`.
    U : array_like or None
        The inputs, (inputs, time).
    X : array_like
        The states, (states, time). The columns of a data frame name the states.
    alpha_bounds : (float, float)
        The range of the orders.
    fixed : dict, optional
        Known values of 'alpha', 'A' or 'B': a number for all entries, or an array with NaN for those to fit.

    Returns
    -------
    StateIdentification

    Examples
    --------
    >>> U = np.random.default_rng(0).normal(size=300)
    >>> plant = cf.fss([[-0.2, 0.1], [0, -0.4]], [0, 1], alpha=[0.7, 1.2])
    >>> cf.identify_fss(None, U, plant.forced_response(None, U).states).alpha.round(4)
    array([0.7, 1.2])
    """
    states = _channels("X", X)
    (steps, n), inputs = states.shape, np.zeros((len(states), 0)) if U is None else _channels("U", U)
    if len(inputs) != steps:
        raise ValueError(f"U and X must have equal lengths, got {len(inputs)} and {steps}")
    dt, skipped = _spacing(T, steps), min(steps // 100, 100)
    if steps < 3 * (unknowns := n + inputs.shape[1] + 3):
        raise ValueError(
            f"X has too few samples: {steps} for {unknowns} parameters per state; X must be (states, time)"
        )
    low, high = checks.orders("alpha_bounds", alpha_bounds, 2)
    if not low < high:
        raise ValueError(f"alpha_bounds must be (lower, upper) with lower < upper, got {alpha_bounds}")
    signals = np.hstack([states, inputs])
    means = signals.mean(axis=0)
    regressors, (orders, gains) = (signals - means)[skipped:-1], _read_fixed(fixed, n, inputs.shape[1])
    factors = cache(lambda free: _regressors(regressors, np.abs(signals).max(axis=0), n, np.array(free)))
    errors, constants, residuals, searched = np.zeros(n), np.zeros(n), [], np.isnan(orders)
    for index, signal in enumerate((states - means[:n]).T):
        report("fitting the states in turn", index / n)
        free = np.isnan(gains[index])
        basis, triangle = factors(tuple(free))
        channel = _Channel(signal, skipped, basis, regressors[:, ~free] @ gains[index, ~free])
        if searched[index]:
            orders[index], errors[index] = _fit_order(channel, low, high)
        solution, residual = channel.fit(orders[index])
        constants[index], *gains[index, free] = np.linalg.solve(triangle, solution)
        residuals.append(residual)
    labels = [str(label).replace(".", "_") for label in X.columns] if hasattr(X, "columns") else None
    A, B, left = gains[:, :n], gains[:, n:], np.array(residuals)
    if (stuck := np.flatnonzero(searched & (np.minimum(orders - low, high - orders) < AT_LIMIT))).size:
        checks.warn(f"the orders of states {stuck.tolist()} are at the limits alpha_bounds = ({low:g}, {high:g})")
    system, covariance = fss(A, B, alpha=orders, dt=dt, states=labels), left @ left.T / (len(regressors) - unknowns)
    shares = 100 * (1 - left.std(axis=1) / (states.std(axis=0) + TINY))
    notes = _notes(system, stuck, errors, left, shares)
    return StateIdentification(system, orders, A, B, errors, constants - gains @ means, covariance, shares, notes)


def _read_fixed(fixed: object, n: int, m: int) -> tuple[Array, Array]:
    """Return the orders and [A, B], with NaN for what is to be fitted."""
    given, parts = read_named("fixed", fixed, ["alpha", "A", "B"]), []
    for name, shape in (("alpha", (n,)), ("A", (n, n)), ("B", (n, m))):
        array = checks.real_array(f"fixed[{name!r}]", given.get(name, np.nan), allow_nan=True)
        if array.ndim and array.squeeze().shape != np.empty(shape).squeeze().shape:
            raise ValueError(f"fixed[{name!r}] must be a number or have shape {shape}, got {array.shape}")
        parts.append(np.array(array.reshape(shape)) if array.ndim else np.full(shape, array))
    checks.orders("fixed['alpha']", np.nan_to_num(parts[0]), n)
    return parts[0], np.hstack(parts[1:])


def _notes(system: FractionalStateSpace, stuck: Array, errors: Array, left: Array, shares: Array) -> tuple[str, ...]:
    verdict, vague = judge(system._equations)[0], np.flatnonzero(errors > _VAGUE)
    lagged = np.einsum("ik,ik->i", left[:, 1:], left[:, :-1]) / (np.einsum("ik,ik->i", left, left) + TINY)
    coloured = np.flatnonzero((np.abs(lagged) * np.sqrt(left.shape[1]) > _WHITE) & (shares < 100 * (1 - EXACT_FIT)))
    findings = [
        (verdict == "unstable", "the fitted system is unstable"),
        (stuck.size, f"the orders of states {stuck.tolist()} are at the limits of the search"),
        (
            vague.size,
            f"the data hardly determine the orders of states {vague.tolist()}, which A can stand in for; see fixed",
        ),
        (coloured.size, f"the residual of states {coloured.tolist()} is correlated, so their errors are too small"),
    ]
    return tuple(text for applies, text in findings if applies)


def _channels(name: str, value: object) -> Array:
    array = checks.real_array(name, value)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{name} must be (channels, time), got shape {array.shape}")
    return array if hasattr(value, "columns") else np.atleast_2d(array).T


def _spacing(T: ArrayLike | None, steps: int) -> float | bool:
    if T is None:
        return True
    time = read_times("T", T)
    if time.size != steps or steps < 2:
        raise ValueError(f"T and X must have equal lengths, got {time.size} and {steps}; X must be (states, time)")
    dt = float(time[-1] - time[0]) / (steps - 1)
    if np.abs(np.diff(time) / dt - 1).max() > _JITTER:
        raise ValueError(
            f"T must be evenly spaced, but its steps run from {np.diff(time).min():g} to {np.diff(time).max():g}"
        )
    return dt


def _regressors(signals: Array, sizes: Array, nstates: int, free: Array) -> tuple[Array, Array]:
    """Return the QR factors of a constant and the `free` signals, which must be independent."""
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(len(signals)), signals[:, free]]))
    least = _DEPENDENT * np.sqrt(len(signals)) * (signals.std(axis=0) + 1e-6 * sizes)
    dependent = np.flatnonzero(free)[np.abs(triangle.diagonal()[1:]) <= least[free]]
    if dependent.size and dependent[0] < nstates:
        raise ValueError(
            f"state {dependent[0]} of X is constant or a combination of earlier ones, as after average "
            "referencing; leave it out"
        )
    if dependent.size:
        raise ValueError(
            f"input {dependent[0] - nstates} of U excites nothing: it is constant, or a combination of other signals"
        )
    return basis, triangle


class _Channel:
    """One state's equation, as a function of its order."""

    def __init__(self, signal: Array, skipped: int, basis: Array, known: Array) -> None:
        self._known = known
        self._lags, self._used, self._basis = np.arange(signal.size), slice(skipped + 1, signal.size), basis
        self._length = fft.next_fast_len(2 * signal.size, real=True)
        self._spectrum = fft.rfft(signal, self._length)

    def fit(self, order: float) -> tuple[Array, Array]:
        """Return the coefficients in the basis of regressors, and the residual."""
        series = weights(order, self._lags)
        difference = fft.irfft(self._spectrum * fft.rfft(series, self._length), self._length)
        # A constant past adds a multiple of the weights' remaining sum.
        both = np.array([difference[self._used] - self._known, np.cumsum(series)[self._used]])
        explained = both @ self._basis
        rest, past = both - explained @ self._basis.T
        level = rest @ past / (past @ past + 1e-20)
        return explained[0] - level * explained[1], rest - level * past

    def cost(self, order: float) -> float:
        """Return the squared residual."""
        return float(np.sum(self.fit(order)[1] ** 2))


def _fit_order(channel: _Channel, low: float, high: float) -> tuple[float, float]:
    """Return the best order and its standard error."""
    grid = np.linspace(low, high, 2 + int((high - low) / 0.1))
    costs = np.array([np.inf, *map(channel.cost, grid), np.inf])
    dips = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] <= costs[2:]))
    brackets = [(grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)]) for i in dips[np.argsort(costs[dips + 1])][:3]]
    minima = [minimize_scalar(channel.cost, bounds=bracket, options={"xatol": 1e-7}) for bracket in brackets]
    best = min(minima, key=lambda minimum: minimum.fun)
    solution, residual = channel.fit(best.x)
    variance = best.fun / (residual.size - solution.size - 2) + TINY
    local = np.sqrt(variance) * 1e-5 / np.linalg.norm(channel.fit(best.x + 1e-5)[1] - residual)
    # The cost can be flat or have a second dip, so any order that fits within three deviations widens the error.
    others = np.concatenate([grid, [minimum.x for minimum in minima]])
    excess = np.concatenate([costs[1:-1], [minimum.fun for minimum in minima]]) - best.fun
    rivals = excess < 9 * variance
    widened = np.abs(others - best.x)[rivals] / np.sqrt(np.maximum(excess[rivals] / variance, 1))
    return float(best.x), float(widened.max(initial=local))
