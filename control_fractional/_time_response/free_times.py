"""The times of a continuous response: any that the user gives, and more where a function needs them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._equations.named import FractionalSystem
from .._equations.transfer import integrates, slowest_feature
from .._support import checks
from .._support.arrays import Array
from .request import Request
from .timegrid import TimeGrid, has_shown_its_shape, read_times, signal_count

_DEFAULT_POINTS = 1001
_MOST_DOUBLINGS, _WHILE_INTEGRATING = 20, 4
_CREEPING, _SQUEEZED = 0.05, 0.3  # shares of the whole rise: made in the second half, and in the first of 200 steps
_STRAIGHT = 2e-7  # a function is taken as linear between points where it leaves the chord by less than this share
_FIRST_POINTS, _MOST_POINTS, _MOST_HALVINGS = 500, 2**18, 36
_OFF_CENTRE = 0.5 - 1 / (10 * np.pi)  # the middle of a step can lie on the chord of a periodic function by symmetry


@dataclass(frozen=True)
class FreeTimes(TimeGrid):
    """The user's `points` among all the `fine` times at which signals are sampled."""

    fine: Array | None = None

    @property
    def times(self) -> Array:
        """All the times."""
        return self.points if self.fine is None else self.fine

    @property
    def steps(self) -> int:
        """Their number."""
        return len(self.times)

    @property
    def kept(self) -> slice | Array:
        """Where the user's points are among them."""
        return np.searchsorted(self.times, self.points)

    def fill(self, signal: Array) -> Array:
        """Interpolate a (points, channels) signal linearly to all the times."""
        if self.steps == len(signal):
            return signal
        return np.array([np.interp(self.times, self.points, channel) for channel in signal.T]).reshape(-1, self.steps).T


def choose_times(plant: FractionalSystem, request: Request, outputs_on: Callable[[TimeGrid], Array]) -> TimeGrid:
    """Return the times that a request gives. Else lengthen the run until it has shown its shape."""
    times, count = request.timepts, request.timepts_num
    count = _DEFAULT_POINTS if count is None else checks.integer("timepts_num", count, 2)
    checks.check_size("timepts_num", count, signal_count(plant))
    if request.kind == "forced" and times is None:
        raise ValueError("timepts (T) is needed for a continuous-time system")
    if times is None:
        times = _default_end(
            plant, request.controller is None, lambda end: outputs_on(_refined(request, np.linspace(0, end, 200)))
        )
    if request.kind != "forced" and not isinstance(times, range) and np.size(times) == 1:
        times = np.linspace(0, checks.number("timepts (T), as a final time,", times, above=0), count)
    return _refined(request, read_times(plant, times))


def _default_end(plant: FractionalSystem, open_loop: bool, outputs_until: Callable[[float], Array]) -> float:
    equations = plant._equations
    end = 1 / slowest_feature(equations, bend=0.3) + 2 * equations.total_delay
    # A controller can make the loop far faster than the plant.
    end = end if open_loop else end / 2**10 + 4 * equations.total_delay
    for _ in range(_WHILE_INTEGRATING if open_loop and integrates(equations) else _MOST_DOUBLINGS):
        outputs = outputs_until(end)
        outputs = outputs if np.isfinite(outputs[0]).all() else outputs[1:]
        if has_shown_its_shape(outputs) or _only_creeps(outputs):
            break
        end *= 2
    return float(f"{end:.2g}")


@np.errstate(invalid="ignore")
def _only_creeps(outputs: Array) -> bool:
    """Tell whether a longer run would squeeze the rise out of the plot, only to follow a slow tail."""
    spans, late = np.ptp(outputs, axis=0), np.ptp(outputs[len(outputs) // 2 :], axis=0)
    return bool((late <= _CREEPING * spans).all() and (np.abs(outputs[1] - outputs[0]) > _SQUEEZED * spans).any())


def _refined(request: Request, points: Array) -> FreeTimes:
    """Add time 0 to a standard response, which starts there, and points at which to sample functions of time."""
    fine = points if request.kind == "forced" or points[0] <= 0 else np.append(0.0, points)
    for name in ("inputs", "disturbance", "reference", "noise"):
        if callable(function := getattr(request, name)) and fine.size > 1:
            fine = np.union1d(fine, _straightened(name, function, fine))
    return FreeTimes(points, fine=fine)


def _straightened(name: str, function: Callable[[float], object], times: Array) -> Array:
    """Split steps until a function is straight in each."""

    def sampled(at: Array) -> Array:
        return np.array([checks.real_array(f"{name}({t:g})", function(t)).ravel() for t in at.tolist()])

    if times.size < _FIRST_POINTS:
        shares = np.linspace(0, 1, _FIRST_POINTS // times.size + 2)[:-1]
        times = np.unique(np.append(times[:-1, None] + np.diff(times)[:, None] * shares, times[-1]))
    values, todo = sampled(times), np.arange(times.size - 1)
    for _ in range(_MOST_HALVINGS):
        if times.size + todo.size > _MOST_POINTS:
            raise ValueError(f"{name} is too rough a function of time to be followed; pass its samples instead")
        inner = times[todo] + _OFF_CENTRE * (times[todo + 1] - times[todo])
        found, chord = sampled(inner), values[todo] + _OFF_CENTRE * (values[todo + 1] - values[todo])
        bent = (np.abs(found - chord) > _STRAIGHT * np.abs(values).max(axis=0)).any(axis=1)
        bent &= (times[todo] < inner) & (inner < times[todo + 1])
        if not (todo := todo[bent]).size:
            break
        times, values = np.insert(times, todo + 1, inner[bent]), np.insert(values, todo + 1, found[bent], axis=0)
        todo = (todo + np.arange(todo.size) + np.array([[0], [1]])).T.ravel()
    return times
