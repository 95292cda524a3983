"""Margins and bandwidth from the exact frequency response."""

from collections.abc import Callable
from typing import Literal, overload

import numpy as np

from .._equations.dc_gain import dc_gain
from .._equations.equations import Equations
from .._equations.named import FractionalSystem, require_system
from .._equations.transfer import amplification, frequency_range, on_boundary, response_at
from .._support import checks
from .._support.arrays import EPS, Array
from .frequency import require_siso, warn_of_rounding
from .grids import fine_grid, without_dead_time

# The least error of the response's logarithm. A sample that is within its error of a level lies on neither side.
_ROUNDING = 1e-13
_BELOW_NYQUIST = np.pi * (1 - 1e-11)
# The phase moves further than this in one step only where it jumps, at a pole or a zero on the circle.
_JUMP = 2.5
# Each zoom narrows a turn threefold, so its value is found to about 3^-26 of the step's change.
_SECTIONS, _ZOOMS = 6, 13
_MOST_ITERATIONS = 100
# Crossings are looked for down to where rounding reaches this share of the response.
_HOPELESS = 0.05
_LISTED_TURNS, _SEARCHED_TURNS, _INNER_TURNS = 1e3, 1e9, 3e3  # a continuous dead time turns the phase for ever
# Only at a pole is the gain so many times that at a frequency which is lower by so small a share.
_AT_A_POLE, _BESIDE = 100.0, 1e-10
_CONSTANT = 1e-6  # a power law of any order that matters moves further within an octave


class _Curve:
    """A SISO response as a dead time and the rest, sampled so that its gain and phase are monotonic in each step."""

    def __init__(self, system: FractionalSystem) -> None:
        self._rest, self._delay = without_dead_time(system._equations)
        self.angles, self._undelayed_logs = np.zeros(0), np.zeros(0, dtype=complex)
        coarse = _coarse_grid(self._rest)
        noise = 4 * EPS * amplification(self._rest, *on_boundary(self._rest, coarse))
        coarse, noise = coarse[noise < _HOPELESS], noise[noise < _HOPELESS]
        self._noise = np.log(coarse), np.log(noise + _ROUNDING)
        self._sample(coarse)
        if self.angles.size:
            angles, unproved = fine_grid(self._rest, coarse)
            if unproved < np.inf:
                checks.warn(
                    f"from {unproved / system._step:.3g} rad per time unit on, the response ripples or cancels "
                    "too much to be followed within the limit on work, so a narrow crossing there may be missing"
                )
            self._sample(angles)
            self._sample(np.concatenate([self._turns(np.real), self._turns(np.imag)]))

    def _sample(self, angles: Array) -> None:
        """Add samples, but for those at a pole or a zero."""
        logs = np.log(self._undelayed(angles))
        usable = np.isfinite(logs)
        self.angles, first = np.unique(np.concatenate([self.angles, angles[usable]]), return_index=True)
        self._undelayed_logs = logs = np.concatenate([self._undelayed_logs, logs[usable]])[first]
        self.logs = logs.real + 1j * (np.unwrap(logs.imag) - self._delay * self.angles)
        self._slack = np.exp(np.interp(np.log(self.angles), *self._noise))

    def _undelayed(self, angles: Array) -> Array:
        return response_at(self._rest, angles)[:, 0, 0]

    def __call__(self, angles: Array) -> Array:
        return self._undelayed(angles) * np.exp(-1j * self._delay * angles)

    def _log(self, angles: Array, near: Array) -> Array:
        """Return the logarithm of the response, on the branch of the samples with the indices `near`."""
        known = self.logs[near] + 1j * self._delay * self.angles[near]
        return known + np.log(self._undelayed(angles) * np.exp(-known)) - 1j * self._delay * angles

    def _turns(self, part: Callable[[Array], Array]) -> Array:
        """Return the angles of the peaks and dips of the gain or the phase, which can cross a level unsampled."""
        rises = np.diff(part(self.logs))
        moving = np.flatnonzero(np.abs(rises) > self._slack[1:])
        turning = np.flatnonzero(np.diff(np.sign(rises[moving])))
        before, after = moving[turning], moving[turning + 1]
        low, high, rows = self.angles[before], self.angles[after + 1], np.arange(turning.size)
        for _ in range(_ZOOMS if turning.size else 0):
            trials = np.geomspace(low, high, _SECTIONS + 1, axis=1)
            values = part(self._log(trials.ravel(), np.repeat(after, _SECTIONS + 1))).reshape(trials.shape)
            best = np.nan_to_num(values * np.sign(rises[before])[:, None], nan=-np.inf).argmax(axis=1)
            low, high = trials[rows, np.maximum(best - 1, 0)], trials[rows, np.minimum(best + 1, _SECTIONS)]
        return np.sqrt(low * high)

    def constant_end(self) -> Array:
        """Return the highest frequency if the response has come to a constant there, and else none."""
        settled = self.angles.size and abs(np.diff(np.log(self(self.angles[-1] * np.array([0.5, 1]))))) < _CONSTANT
        return self.angles[-1:] if settled else np.zeros(0)

    def gain_crossings(self, level: float) -> Array:
        """Return the angles at which the gain passes `level`."""
        excess = self.logs.real - np.log(level)
        clear = np.flatnonzero(np.abs(excess) > self._slack)
        steps = np.flatnonzero(np.diff(np.sign(excess[clear])))
        return self._solved(np.real, clear[steps], clear[steps + 1], np.full(steps.size, np.log(level)))

    def phase_crossings(self, every: bool) -> Array:
        """Return the angles at which the phase passes 180°: every one, or all that can have the gain nearest 1."""
        top = np.inf
        if self._rest.continuous and self._delay:
            top = (_LISTED_TURNS if every else _SEARCHED_TURNS) * 2 * np.pi / self._delay
            self._sample(np.array([top]))
        if not every:
            self._sample(self.gain_crossings(1.0))
        turns = self.logs.imag / (2 * np.pi) + 0.5
        clear = np.flatnonzero((2 * np.pi * np.abs(turns - np.round(turns)) > self._slack) & (self.angles <= top))
        laps = np.floor(turns[clear]).astype(int)
        first, counts = np.minimum(laps[:-1], laps[1:]) + 1, np.abs(np.diff(laps))
        counts[np.abs(np.diff((self.logs.imag + self._delay * self.angles)[clear])) > _JUMP] = 0
        if every:
            steps = np.repeat(np.arange(counts.size), counts)
            levels = first[steps] + np.arange(steps.size) - (np.cumsum(counts) - counts)[steps]
        else:
            # The gain is monotonic in a step and on one side of 1, so its first or its last crossing is the nearest.
            steps = np.concatenate([np.flatnonzero(counts), np.flatnonzero(counts > 1)])
            levels = np.concatenate([first[counts > 0], (first + counts - 1)[counts > 1]])
        return np.sort(self._solved(np.imag, clear[steps], clear[steps + 1], 2 * np.pi * (levels - 0.5)))

    def _solved(self, part: Callable[[Array], Array], left: Array, right: Array, levels: Array) -> Array:
        """Solve part(log response) = level between pairs of samples, all at once, by the Illinois method."""
        a, b = self.angles[left], self.angles[right]
        at_a, at_b = part(self.logs[left]) - levels, part(self.logs[right]) - levels
        todo = np.arange(left.size)
        for _ in range(_MOST_ITERATIONS if todo.size else 0):
            trial = b[todo] + (a[todo] - b[todo]) * (at_b[todo] / (at_b[todo] - at_a[todo]))
            found = np.nan_to_num(part(self._log(trial, left[todo])) - levels[todo], posinf=1e3, neginf=-1e3)
            crossed, moved = found * at_b[todo] < 0, np.abs(trial - b[todo]) > 1e-15 * trial
            a[todo], at_a[todo] = np.where(crossed, b[todo], a[todo]), np.where(crossed, at_b[todo], at_a[todo] / 2)
            b[todo], at_b[todo] = trial, found
            if not (todo := todo[moved & (found != 0)]).size:
                break
        return b


def _coarse_grid(equations: Equations) -> Array:
    """Return the angles to refine. Low orders can cross absurdly far down."""
    low, high = frequency_range(equations)
    if equations.continuous:
        if equations.total_delay:
            high = _INNER_TURNS * 2 * np.pi / equations.total_delay
        return np.geomspace(low, high, 1000)
    far = np.geomspace(1e-100 ** (1 / max(1.0, equations.highest_order)), low, 50)
    return np.concatenate([far[far < low], np.geomspace(low, _BELOW_NYQUIST, 600)])


@overload
def margin(sys: FractionalSystem, *, returnall: Literal[False] = False) -> tuple[float, float, float, float]: ...
@overload
def margin(sys: FractionalSystem, *, returnall: Literal[True]) -> tuple[Array, Array, Array, Array]: ...
@np.errstate(all="ignore")
def margin(sys: FractionalSystem, *, returnall: bool = False) -> tuple[float | Array, ...]:
    """Return the gain and phase margins of a loop transfer function, as `control.margin` does.

    The crossings are solved for on the exact response, however narrow its
    peaks, and include those at zero and at the highest frequency.
    Margins do not tell whether the loop is stable; `stability` does.

    Parameters
    ----------
    sys : FractionalStateSpace
        The open loop, with one input and one output.
    returnall : bool
        Whether to return arrays with every crossing, instead of the smallest margins.
        Of the endless crossings of a continuous dead time, the first thousand are listed.

    Returns
    -------
    gm, pm : float
        The gain margin as a factor and the phase margin in degrees; inf if there is no crossing.
    wcg, wcp : float
        Their frequencies in radians per time unit; NaN if there is no crossing.

    Examples
    --------
    >>> gm, pm, wcg, wcp = cf.margin(cf.fss(0, 1, alpha=0.5))
    >>> round(gm**2, 9), round(pm, 9), round(wcg / np.pi, 9)
    (2.0, 90.0, 1.0)
    """
    require_siso("margin", require_system("sys", sys))
    curve, dt = _Curve(sys), sys._step
    unit = curve.gain_crossings(1.0)
    phases, wcp = np.remainder(np.angle(curve(unit), deg=True), 360) - 180, unit / dt
    crossings, end = curve.phase_crossings(returnall), np.zeros(0) if sys.dt else curve.constant_end()
    # The phase may also jump through −180° at an undamped pole. That is no crossing.
    crossings = crossings[np.abs(curve(crossings)) < _AT_A_POLE * np.abs(curve(crossings * (1 - _BESIDE)))]
    real = np.append(crossings, np.pi if sys.dt else end)
    real, values = np.insert(real, 0, 0.0), np.insert(curve(real), 0, dc_gain(sys._equations)[0, 0])
    negative = np.isfinite(values) & (np.abs(values.imag) < -0.1 * values.real)
    gains, wcg = 1 / np.abs(values[negative]), real[negative] / dt
    wcg[np.isin(wcg, end)] = np.inf
    warn_of_rounding(sys, np.concatenate([unit, real[negative & (real > 0)]]))
    if returnall:
        return gains, phases, wcg, wcp
    (gm, at_gain), (pm, at_phase) = _nearest(gains, wcg, np.log(gains)), _nearest(phases, wcp, phases)
    return gm, pm, at_gain, at_phase


def _nearest(margins: Array, frequencies: Array, distances: Array) -> tuple[float, float]:
    if not margins.size:
        return np.inf, np.nan
    index = np.argmin(np.abs(distances))
    return float(margins[index]), float(frequencies[index])


@np.errstate(all="ignore")
def bandwidth(system: FractionalSystem, dbdrop: float) -> float:
    """Return the first frequency at which the gain is `dbdrop` below the DC gain."""
    require_siso("bandwidth", system)
    if checks.number("dbdrop", dbdrop) >= 0:
        raise ValueError(f"dbdrop must be a negative number of decibels, got {dbdrop}")
    level = abs(dc_gain(system._equations)[0, 0]) * 10 ** (dbdrop / 20)
    if not 0 < level < np.inf:
        return np.nan if level else np.inf
    curve = _Curve(system)
    if curve.logs[0].real < np.log(level):
        return 0.0
    found = curve.gain_crossings(level)
    return float(found[0] / system._step) if found.size else np.inf
