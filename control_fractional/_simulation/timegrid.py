"""Match the user's time vector to the plant's sampling time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as checks
from .._core.arrays import EPS, Array
from .._model.system import FractionalSystem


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

    def fill(self, signal: Array) -> Array:
        """Interpolate a (points, channels) signal linearly to every plant sample, as python-control does."""
        if self.stride == 1:
            return signal
        index, part = np.divmod(np.arange(self.steps), self.stride)
        share = (part / self.stride)[:, None]
        return signal[index] * (1 - share) + signal[np.minimum(index + 1, len(signal) - 1)] * share

    def read(self, name: str, value: Any, channels: int, transpose: bool = False) -> Array:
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


def grid_until(plant: FractionalSystem, end: Any) -> TimeGrid:
    """Return the sampling instants from 0 to a final time."""
    final = checks.number("timepts (T), as a final time,", end, least=0)
    return even_grid(plant, np.floor(final / plant.dt * (1 + 8 * EPS)) + 1)


def read_grid(plant: FractionalSystem, timepts: Any) -> TimeGrid:
    """Check a time vector: evenly spaced, by a whole number of sampling times."""
    name = "timepts (T)"
    declared = len(timepts) if isinstance(timepts, range) else getattr(timepts, "size", 0)
    checks.check_size(name, declared, signal_count(plant))
    points = checks.real_array(name, timepts)
    if points.ndim == 0 or points.size != max(points.shape) or not points.size:
        raise ValueError(f"{name} must be a vector of times, got shape {points.shape}")
    points = points.flatten()
    if points.size == 1:
        return TimeGrid(points)
    gaps = np.diff(points)
    spacing = (points[-1] - points[0]) / gaps.size
    shortest, longest = gaps.min(), gaps.max()
    if shortest <= 0:
        raise ValueError(f"{name} must increase, but does not after index {np.argmax(gaps <= 0)}")
    single = getattr(timepts, "dtype", None) == np.float32
    rounding = 4 * (float(np.finfo(np.float32).eps) if single else EPS) * max(abs(points[0]), abs(points[-1]))
    if longest - shortest > 1e-5 * spacing + rounding:
        raise ValueError(f"{name} must be evenly spaced, but its steps run from {shortest:g} to {longest:g}")
    if plant.dt is True:
        return TimeGrid(points)
    stride = round(spacing / plant.dt)
    if stride < 1 or abs(spacing - stride * plant.dt) > 1e-7 * spacing + rounding / gaps.size:
        raise ValueError(
            f"{name} has spacing {spacing:.9g}, which must be the sampling time dt = {plant.dt:g} or a multiple of it"
        )
    checks.check_size(name, gaps.size * stride + 1, signal_count(plant))
    return TimeGrid(points, stride)
