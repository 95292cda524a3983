"""Match the user's time vector to the plant's sampling time."""

from collections.abc import Callable
from dataclasses import dataclass

import control as ct
import numpy as np

from .._equations.named import FractionalSystem
from .._equations.transfer import integrates, slowest_feature
from .._support import checks
from .._support.arrays import EPS, Array
from .request import Request

_LONGEST_DEFAULT = 2**17
_PLAIN_GROWTH = 1e3  # no power law grows this much from one half of a run to the next
_SETTLED = 0.03  # a second half that moves by less than this share of the whole looks flat in a plot
_JITTER, _DRIFT = 1e-5, 1e-7  # times written in decimals miss a step, and the mean step, by up to these shares


@dataclass(frozen=True)
class TimeGrid:
    """The user's `points`, which are `stride` plant steps apart."""

    points: Array
    stride: int = 1

    @property
    def steps(self) -> int:
        """The number of plant samples that the points span."""
        return (len(self.points) - 1) * self.stride + 1

    @property
    def times(self) -> Array:
        """The time of every plant sample."""
        return self.fill(self.points[:, None])[:, 0]

    @property
    def kept(self) -> slice | Array:
        """Where the user's points are among the plant's samples."""
        return slice(None, None, self.stride)

    def fill(self, signal: Array) -> Array:
        """Interpolate a (points, channels) signal linearly to every plant sample, as python-control does."""
        if self.stride == 1:
            return signal
        index, part = np.divmod(np.arange(self.steps), self.stride)
        share = (part / self.stride)[:, None]
        return signal[index] * (1 - share) + signal[np.minimum(index + 1, len(signal) - 1)] * share

    def read(self, name: str, value: object, channels: int, transpose: bool = False) -> Array:
        """Return a signal given at the points, as an array, a constant or a function of time."""
        if callable(value):
            return np.array([checks.vector(f"{name}({t:g})", value(t), channels) for t in self.times.tolist()])
        return self.fill(checks.signal(name, value, channels, len(self.points), transpose=transpose))


def signal_count(plant: FractionalSystem) -> int:
    """Return how many values a response holds per step."""
    return int(plant.nstates + plant.ninputs + plant.noutputs)


def even_grid(plant: FractionalSystem, steps: float) -> TimeGrid:
    """Return the first `steps` sampling instants."""
    checks.check_size("timepts (T)", steps, signal_count(plant))
    return TimeGrid(np.arange(int(steps)) * float(plant.dt))


def choose_grid(plant: FractionalSystem, request: Request, outputs_on: Callable[[TimeGrid], Array]) -> TimeGrid:
    """Return the times that a request gives or implies. Else lengthen the run until it has shown its shape."""
    times, reference = request.timepts, request.reference
    if request.kind == "forced":
        times = reference.t if times is None and isinstance(reference, ct.TimeResponseData) else times
        return even_grid(plant, _length(request)) if times is None else read_grid(plant, times)
    if times is not None and (isinstance(times, range) or np.size(times) != 1):
        return read_grid(plant, times)
    if times is not None:
        final = checks.number("timepts (T), as a final time,", times, least=0)
        return even_grid(plant, np.floor(final / plant.dt * (1 + 8 * EPS)) + 1)
    if request.timepts_num is not None:
        return even_grid(plant, checks.integer("timepts_num", request.timepts_num))
    steps, longest = 32 + 4 * int(plant._equations.total_delay), _LONGEST_DEFAULT
    if request.controller is None and integrates(plant._equations):
        longest = min(longest, int(1 / slowest_feature(plant._equations, bend=0.1)))
    while steps < longest and not has_shown_its_shape(outputs_on(even_grid(plant, steps + 1))):
        steps = min(2 * steps, longest)
    return even_grid(plant, steps + 1)


def _length(request: Request) -> int:
    for signal in (request.inputs, request.disturbance, request.reference, request.noise):
        if not callable(signal) and signal is not None and (shape := np.shape(signal)):
            return int(shape[0 if request.transpose or hasattr(signal, "columns") else -1])
    raise ValueError("timepts (T) is needed when no signal tells the length of the simulation")


@np.errstate(all="ignore")
def has_shown_its_shape(outputs: Array) -> bool:
    """Tell whether a response has nearly settled, or is plainly growing exponentially."""
    half = len(outputs) // 2
    if not np.abs(outputs).max() <= _PLAIN_GROWTH * np.abs(outputs[:half]).max():
        return bool(outputs[:half].any())
    return bool((np.ptp(outputs[half:], axis=0) <= _SETTLED * np.ptp(outputs, axis=0)).all())


def read_times(plant: FractionalSystem, timepts: object) -> Array:
    """Return a copy of a vector of increasing times."""
    declared = len(timepts) if isinstance(timepts, range) else getattr(timepts, "size", 0)
    checks.check_size("timepts (T)", declared, signal_count(plant))
    points = checks.real_array("timepts (T)", timepts)
    if points.ndim == 0 or points.size != max(points.shape) or not points.size:
        raise ValueError(f"timepts (T) must be a vector of times, got shape {points.shape}")
    points = points.flatten()
    if (stuck := points[1:] <= points[:-1]).any():
        raise ValueError(f"timepts (T) must increase, but does not after index {np.argmax(stuck)}")
    return points


def read_grid(plant: FractionalSystem, timepts: object) -> TimeGrid:
    """Check a time vector: evenly spaced, by a whole number of sampling times."""
    name, points = "timepts (T)", read_times(plant, timepts)
    if points.size == 1:
        return TimeGrid(points)
    gaps = np.diff(points)
    spacing, shortest, longest = (points[-1] - points[0]) / gaps.size, gaps.min(), gaps.max()
    single = getattr(timepts, "dtype", None) == np.float32
    rounding = 4 * (float(np.finfo(np.float32).eps) if single else EPS) * max(abs(points[0]), abs(points[-1]))
    if longest - shortest > _JITTER * spacing + rounding:
        raise ValueError(f"{name} must be evenly spaced, but its steps run from {shortest:g} to {longest:g}")
    if plant.dt is True:
        return TimeGrid(points)
    stride = round(spacing / plant.dt)
    if stride < 1 or abs(spacing - stride * plant.dt) > _DRIFT * spacing + rounding / gaps.size:
        raise ValueError(
            f"{name} has spacing {spacing:.9g}, which must be the sampling time dt = {plant.dt:g} or a multiple of it"
        )
    checks.check_size(name, gaps.size * stride + 1, signal_count(plant))
    return TimeGrid(points, stride)
