"""The Kalman filter of the true plant."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag

from .._equations.arguments import History
from .._equations.controllers import Measurement
from .._equations.named import FractionalSystem, require_discrete
from .._operator.solving.memory import Kernel, Memory, Past
from .._operator.solving.stream import Saved
from .._support import checks
from .._support.arrays import EPS, Array
from .._support.floating_point import tolerating_underflow
from .._support.progress import long_job, report
from .._time_response.history import Start, read_start
from .._time_response.march import Recursion
from .._time_response.timegrid import even_grid, read_grid

_HORIZON = 1e9
_TOLERANCE = 1e-11
_MOST_STATES = 6000
# The covariance's root gains columns at every step, and is made square again at this many per row.
_WIDEST_ROOT = 1.25
# Its square is the largest variance that floating point holds.
_LARGEST_DEVIATION = 1e153
_DRIFT, _UNKNOWN = 0.01, 1e3  # the bias starts as uncertain as after a million steps of its drift


@dataclass(frozen=True, eq=False)
class Estimate:
    """The result of `KalmanFilter.run`: at each time, what is known from the samples up to it.

    Attributes
    ----------
    time : ndarray
        The times.
    states, outputs : ndarray
        The conditional means of x and of the noise-free y, as (channels, time).
    covariance : ndarray
        The covariance of the error in x, as (states, states, time).
    state_labels : list of str
        The names of the states.

    Examples
    --------
    >>> estimate = cf.KalmanFilter(cf.fss(-0.2, 1, alpha=0.5), 1, 1, P0=1).run(None, 0, [2, np.nan])
    >>> estimate.states, (estimate.deviations**2).round(3)
    (array([[1. , 0.3]]), array([[0.5  , 1.045]]))
    >>> axes = estimate.plot()
    """

    time: Array
    states: Array
    outputs: Array
    covariance: Array
    state_labels: list[str]

    @property
    def deviations(self) -> Array:
        """The standard deviation of the error in each state, as (states, time)."""
        return np.sqrt(np.maximum(np.einsum("iik->ik", self.covariance), 0))

    def plot(self) -> Array:
        """Plot each state's estimate with a band of two standard deviations, and return the axes."""
        import matplotlib.pyplot as plt

        axes = plt.subplots(len(self.states), sharex=True, squeeze=False, layout="constrained")[1][:, 0]
        for ax, mean, deviation, label in zip(axes, self.states, self.deviations, self.state_labels, strict=True):
            ax.plot(self.time, mean, label="estimate")
            ax.fill_between(self.time, mean - 2 * deviation, mean + 2 * deviation, alpha=0.25, label="±2σ")
            ax.set_ylabel(label)
        axes[0].legend()
        axes[-1].set_xlabel("time")
        return axes


class KalmanFilter:
    """The conditional mean of x given the outputs so far, for the true plant.

    The disturbance w and the measurement noise are white, independent and of
    zero mean. A new sample also revises the remembered past, which lives on in
    the memory modes, so the filter is optimal at a constant cost per step. It
    carries a square root of the covariance, which stays positive and accurate
    however large `P0` is.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant.
    QN, RN : array_like
        The covariances of w(k) and of the measurement noise, as scalars,
        diagonals or matrices. RN must be positive definite.
    X0, P0 : array_like, optional
        The mean and the covariance of x(0).
    history : optional
        A past that is known exactly, as in `forced_response`. With 'rest', the
        plant has rested at the mean `X0`. By default, an exactly sampled plant
        has rested at its true x(0).
    bias : bool or array_like
        Adds to w an unknown bias that drifts, so that a constant load or a model error leaves no offset in
        the estimate. It is the covariance of the drift in one step, or True for a hundredth of QN.

    Examples
    --------
    >>> kalman = cf.KalmanFilter(cf.fss(-0.2, 1, alpha=0.5), QN=1, RN=1, P0=1)
    >>> kalman.update(2.0)
    array([1.])
    >>> kalman.predict(u=1.0)
    array([1.3])
    >>> kalman.covariance
    array([[1.045]])
    """

    _FIELDS = "_plant _covariances _noise _start _layout _transition _drive _initial _levels _drift _biases"
    _FIELDS += " _known _mean _root _filled _count"

    @tolerating_underflow
    def __init__(
        self,
        plant: FractionalSystem,
        QN: ArrayLike,
        RN: ArrayLike,
        *,
        X0: ArrayLike | None = None,
        P0: ArrayLike = 0.0,
        history: History | None = None,
        bias: ArrayLike = False,
    ) -> None:
        n = require_discrete("plant", plant).nstates
        disturbance, initial = checks.weight("QN", QN, plant.ndisturbances), checks.weight("P0", P0, n)
        noise = checks.weight("RN", RN, plant.noutputs, definite=True)
        drift = _DRIFT * disturbance if bias is True else checks.weight("bias", bias, plant.ndisturbances)
        if bias is True and not drift.any():
            raise ValueError("bias=True takes its size from QN, which is zero; give the covariance of the drift")
        self._build(plant, (disturbance, noise, initial, drift), read_start(plant, X0, history))

    def _build(
        self, plant: FractionalSystem, covariances: tuple[Array, ...], start: Start, depths: Array | None = None
    ) -> None:
        self._plant, self._covariances, self._noise, self._start = plant, covariances, covariances[1], start
        self._layout = layout = Recursion(plant._equations, Measurement.of_outputs(plant), depths)
        self._transition, drive = uncertain_part(layout)
        self._drive, rows = drive @ covariance_root(covariances[0]), layout.operator.nrows
        # Behind a hold the plant has rested at its unknown x(0), whose echo then goes on for ever.
        rests, columns = bool(plant.sampling_error) and not start.x.record.size, covariance_root(covariances[2]).T
        starts = [read_start(plant, column, None) for column in columns if rests]
        spread = [layout.begin(own)[1] for own in starts]
        spread = spread or [layout.imposed(column, Past.zero(layout.w.stop), np.zeros(rows)) for column in columns]
        self._initial = np.reshape(spread, (len(columns), rows)).T
        self._levels = [layout.lifting.past(Past.join(own.x, own.u, own.w)).level for own in starts]
        # The bias is a random walk, in the coordinates of its root.
        self._drift = covariance_root(covariances[3]) if covariances[3:] else np.zeros((drive.shape[1], 0))
        count, size = self._drift.shape[1], len(drive)
        self._biases = slice(size, size + count)
        if count:
            parts = [[self._transition, sparse.csr_array(drive @ self._drift)], [None, sparse.eye_array(count)]]
            self._transition, self._drive = sparse.block_array(parts), block_diag(self._drive, np.eye(count))
        # The shares of the starts from rest join the state, as constants.
        self._transition = sparse.block_diag([self._transition, sparse.eye_array(len(self._levels))], format="csr")
        self._drive = np.pad(self._drive, ((0, len(self._levels)), (0, 0)))
        self.reset()

    def _saved(self) -> dict[str, object]:
        estimate = {
            "stream": self._known.saved(),
            "mean": self._mean,
            "root": self._root,
            "filled": self._filled,
            "count": self._count,
        }
        given = {"plant": self._plant, "covariances": self._covariances, "start": self._start}
        return given | estimate | {"depths": self._layout.lifting.depths}

    def _restore(
        self, stream: Saved, mean: Array, root: Array, filled: int | None = None, count: int = 0, **given: Any
    ) -> None:
        self._build(**given)
        self._known.restore(**stream)
        self._mean, self._count = mean.copy(), count
        self._set_root(root[:, :filled])

    def reset(self) -> None:
        """Return to time 0."""
        self._known, now = self._layout.begin(self._start)
        memory = self._transition.shape[0] - now.size
        self._mean, self._count = np.pad(now, (0, memory)), 0
        root, shares = np.pad(self._initial, ((0, memory), (0, 0))), len(self._levels)
        root[len(root) - shares :, :shares] = np.eye(shares)
        self._set_root(np.hstack([root, _UNKNOWN * np.eye(len(root))[:, self._biases]]))

    def _set_root(self, root: Array) -> None:
        """Keep a root of the covariance, with room for the columns that the next disturbances add."""
        size, self._filled = root.shape
        self._root = np.pad(root, ((0, 0), (0, int(_WIDEST_ROOT * size) + self._drive.shape[1] - self._filled)))

    @property
    def state(self) -> Array:
        """The present estimate of x(k)."""
        return self._mean[self._layout.x].copy()

    @property
    def covariance(self) -> Array:
        """The covariance of its error."""
        return self._root[self._layout.x] @ self._root[self._layout.x].T

    @property
    def bias(self) -> Array:
        """The present estimate of the bias on w."""
        return self._drift @ self._mean[self._biases]

    @tolerating_underflow
    def update(self, y: ArrayLike, u: ArrayLike | None = None) -> Array:
        """Take the measurement y(k), with NaN for what is missing, and return the new estimate of x(k).

        The input u(k) is needed only if the plant has direct feedthrough.
        """
        if u is None:
            self._layout.require_no_feedthrough()
        applied = checks.vector("u", 0.0 if u is None else u, self._plant.ninputs)
        self._update(checks.vector("y", y, self._plant.noutputs, allow_nan=True), applied)
        return self.state

    @tolerating_underflow
    def predict(self, u: ArrayLike = 0.0) -> Array:
        """Apply the input u(k), move on one step, and return the prediction of x(k+1)."""
        self._predict(checks.vector("u", u, self._plant.ninputs))
        return self.state

    @long_job
    def run(self, T: ArrayLike | None, U: ArrayLike | None, Y: ArrayLike) -> Estimate:
        """Filter a whole record from time 0, without changing this filter.

        Parameters
        ----------
        T : array_like or None
            The times, one `dt` apart.
        U, Y : array_like
            The inputs and the measurements, as (channels, time). NaN in `Y` marks a missing sample.

        Returns
        -------
        Estimate
        """
        plant, other = self._plant, copy(self)
        grid = None if T is None else read_grid(plant, T)
        if grid is not None and grid.stride > 1:
            raise ValueError(f"T must have one point per dt = {plant.dt:g}; mark missing samples with NaN in Y")
        measured = checks.signal("Y", Y, plant.noutputs, None if grid is None else grid.steps, allow_nan=True)
        steps, n = len(measured), plant.nstates
        checks.check_size("Y", steps, n * n)
        inputs = checks.signal("U", 0.0 if U is None else U, plant.ninputs, steps)
        states, outputs, covariance = np.empty((n, steps)), np.empty((plant.noutputs, steps)), np.empty((n, n, steps))
        other.reset()
        for k, (u, y) in enumerate(zip(inputs, measured, strict=True)):
            report("filtering", k / steps)
            other._update(y, u)
            states[:, k], outputs[:, k], covariance[:, :, k] = other.state, other._output(u), other.covariance
            other._predict(u)
        return Estimate((grid or even_grid(plant, steps)).points, states, outputs, covariance, plant.state_labels)

    def _output(self, u: Array) -> Array:
        layout = self._layout
        return self._mean[layout.width : layout.operator.nrows] + layout.feedthrough @ u

    def _update(self, y: Array, u: Array) -> None:
        seen = np.flatnonzero(~np.isnan(y))
        if seen.size:
            # Whitened, the sensors are independent and are taken one at a time.
            whitening = np.linalg.inv(np.linalg.cholesky(self._noise[np.ix_(seen, seen)]))
            self._mean, self._root = self._mean.copy(), self._root.copy()
            for weights in whitening:
                innovation = weights @ (y - self._output(u))[seen]
                self._mean += _measure(self._root, self._layout.width + seen, weights) * innovation

    def _predict(self, u: Array) -> None:
        layout, transition = self._layout, self._transition
        sample = np.zeros(layout.width)
        sample[layout.u] = u
        self._known.push(sample)
        self._mean = transition @ self._mean
        self._mean[: layout.operator.nrows] += self._known.echo()
        self._root, added = transition @ self._root, self._drive.shape[1]
        self._count += 1
        for index, level in enumerate(self._levels, start=-len(self._levels)):
            echo = layout.operator.remainder(level, np.array([self._count + 1]))[0]
            self._mean[: echo.size] += echo * self._mean[index]
            self._root[: echo.size] += np.outer(echo, self._root[index])
        if self._filled + added > self._root.shape[1]:
            self._set_root(_narrowed(self._root))
        self._root[:, self._filled : self._filled + added] = self._drive
        self._filled += added
        if not np.abs(self._root[: layout.operator.nrows]).max(initial=0.0) < _LARGEST_DEVIATION:
            raise OverflowError("the filter's covariance has overflowed: an unstable mode is not being measured")


def covariance_root(covariance: Array) -> Array:
    """Return S with S Sᵀ = covariance, accurately whatever the units of its rows."""
    used = np.flatnonzero(covariance.diagonal() > 0)
    units = np.sqrt(covariance.diagonal()[used])
    values, vectors = np.linalg.eigh(covariance[np.ix_(used, used)] / units / units[:, None])
    kept = values > EPS * values.size
    root = np.zeros((len(covariance), kept.sum()))
    root[used] = units[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root


def _measure(root: Array, rows: Array, weights: Array) -> Array:
    """Shrink a covariance's root in place for a measurement weights · z[rows] with unit noise, and return the gain.

    A reflection gathers all that the sensor sees into one column, which is then
    scaled. No variance is a difference, so a diffuse prior costs no digits.
    """
    seen = weights @ root[rows]
    if not (length := float(np.hypot.reduce(seen, initial=0.0))):
        return np.zeros(len(root))
    pivot, normal, spread = np.argmax(np.abs(seen)), seen / length, np.hypot(1, length)
    column = root @ normal
    normal[pivot] += np.sign(normal[pivot])
    root -= np.outer(root @ normal / abs(normal[pivot]), normal)
    root[:, pivot] = column / spread
    return root[:, pivot] * (length / spread)


def _narrowed(root: Array) -> Array:
    """Return a square root of the same covariance. The largest columns go first, which spares the small ones."""
    order = np.argsort(-np.abs(root).max(axis=0))
    return np.ascontiguousarray(np.transpose(np.linalg.qr(root[:, order].T, mode="r")))


def uncertain_part(layout: Recursion) -> tuple[sparse.csr_array, Array]:
    """Return F and W with z(k+1) = F z(k) + W w(k) for z = (echo, memory of x and w).

    The inputs and the given past are known, and act through a stream of their own.
    """
    operator, width = layout.operator, layout.width
    uncertain = operator.channels((operator.source < layout.u.start) | (operator.source >= layout.u.stop))
    kernel = Kernel(uncertain, 1, 1, _HORIZON, _TOLERANCE)
    rows, size, count = operator.nrows, operator.nrows + kernel.nstates, layout.w.stop - layout.w.start
    if size > _MOST_STATES:
        raise ValueError(
            f"plant needs a covariance of {size} rows, above the limit of {_MOST_STATES}; "
            "use control.dlqe on plant.approximate() instead"
        )
    samples = np.eye(width, size + count)
    samples[layout.u], samples[layout.w] = 0.0, np.eye(count, size + count, k=size)
    memory = Memory.from_state(kernel, np.eye(kernel.nstates, size + count, k=rows))
    memory.push(samples)
    step = np.vstack([memory.echo(), memory.state])
    return sparse.csr_array(step[:, :size]), step[:, size:]
