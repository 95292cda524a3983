"""The times of a continuous response: any that the user gives, or enough to show its shape."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._equations.named import FractionalSystem
from .._equations.transfer import integrates, slowest_feature
from .._support import checks
from .._support.arrays import Array
from .functions import FollowedFunction
from .request import Request
from .timegrid import TimeGrid, has_shown_its_shape, read_times, signal_count

_DEFAULT_POINTS = 1001
_MOST_DOUBLINGS, _WHILE_INTEGRATING = 20, 4
_CREEPING, _SQUEEZED = 0.05, 0.3  # shares of the whole rise: made in the second half, and in the first of 200 steps


@dataclass(frozen=True)
class FreeTimes(TimeGrid):
    """The user's `points` among all the `fine` times at which signals are sampled.

    `functions` has the signals that are followed between those times too, by the names of their arguments.
    """

    fine: Array | None = None
    functions: dict[str, FollowedFunction] = field(default_factory=dict)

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
    """Add time 0 to a standard response, which starts there, and probe the signals that are functions of time."""
    fine = points if request.kind == "forced" or points[0] <= 0 else np.append(0.0, points)
    functions = {}
    for name in ("inputs", "disturbance", "reference", "noise"):
        if callable(function := getattr(request, name)) and fine.size > 1:
            followed = FollowedFunction(name, function, fine)
            if not followed.is_broken_line():
                functions[name] = followed
    return FreeTimes(points, fine=fine, functions=functions)
