"""What a controller really reaches, from the exact tools and not from the search's grid."""

import numpy as np
from scipy.integrate import trapezoid

from ..._frequency_response.margins import margin
from ..._norms.norm import norm
from ..._statespace.statespace import FractionalStateSpace, feedback
from ..._support.arrays import Array
from ..._time_response.responses import step_response
from .costs import Cost, graded, step_matrix
from .curves import BELOW, FINE, HIGH, UNFILTERED, Curves
from .parameters import KD, TF, response
from .plants import Plants
from .specifications import Figures

_TIMES = 2000
_MOST_STEPS = 20_000  # a longer run is inverted from the frequency response
_STEP = 1e-4  # in log ω


def output(plants: Plants, values: Array, horizon: float, crossover: float, load: bool) -> tuple[Array, Array]:
    """Return times, and each plant's y after a unit step in the set-point or in a load on the input."""
    dt, controller = plants.dt, plants.controller(values)
    if dt and horizon > _MOST_STEPS * dt:
        curves = Curves(plants, (min(crossover, 1 / horizon), crossover), False, FINE)
        times, sensitivities = graded(horizon, crossover, _TIMES // 4, dt), curves.evaluate(values[None])[2][0]
        matrix = step_matrix(curves, times, crossover)
        return times, (sensitivities * curves.responses if load else 1 - sensitivities).real[:, : len(matrix)] @ matrix
    times = np.arange(max(round(horizon / dt), 1) + 1) * dt if dt else graded(horizon, crossover, _TIMES, 0.0)
    loops = [feedback(plant, controller) for plant in plants.systems] if load else map(feedback, plants.loops(values))
    return times, np.array([step_response(loop, times).y.ravel() for loop in loops])


def margins(loop: FractionalStateSpace) -> dict[str, float]:
    """Return the figures of one loop's frequency response."""
    gains, phases, _, crossovers = margin(loop, returnall=True)
    return {
        "phase_margin": float(np.abs(phases).min(initial=np.inf)),
        "gain_margin": float(np.maximum(gains, 1 / gains).min(initial=np.inf)),
        "crossover": float(crossovers.max(initial=0.0)),
    }


def _peak_sensitivity(plants: Plants, values: Array, crossover: float) -> Array:
    try:
        return np.array([norm(feedback(1, loop), "inf") for loop in plants.loops(values)])
    except ValueError:
        # A dead time in a loop whose gain never falls ripples for ever. The curves take its worst phase.
        curves = Curves(plants, (crossover, crossover), False, FINE)
        return curves.evaluate(values[None])[0]["peak_sensitivity"].reshape(len(plants.systems), -1).max(axis=1)


def _of_controller(plants: Plants, values: Array, first: float, highest: float) -> dict[str, float]:
    """Return the slope of the phase at the first plant's crossover, and the controller's gains about the highest."""
    omega = first * np.exp([-_STEP, _STEP])
    loop = response(values[None], plants.log_s(omega))[0] * plants.response(omega)[0]
    at_crossover = np.abs(response(values[None], plants.log_s(np.array([highest])))).item()
    top = UNFILTERED if values[KD] and not values[TF] and not plants.dt else 1e30
    far = np.minimum(highest * np.geomspace(HIGH, top, 4000), plants.nyquist)
    gain = float(np.abs(response(values[None], plants.log_s(far))).max())
    below = min(highest, plants.corner) * np.geomspace(1, BELOW, 4000)
    slow = np.abs(response(values[None], plants.log_s(below)))[0]
    return {
        "flat_phase": float(np.angle(loop[1] / loop[0], deg=True) * np.log(10) / (2 * _STEP)),
        "high_frequency_gain": gain,
        "high_frequency_rise": gain / at_crossover,
        "low_frequency_drop": float(slow[0] / slow.min()),
    }


def verify(plants: Plants, values: Array, cost: Cost, horizon: float, omega: float) -> tuple[float, Figures]:
    """Return the worst plant's cost within the horizon, and the figures of each plant."""
    times, tracked = output(plants, values, horizon, omega, False)
    errors = output(plants, values, horizon, omega, True)[1] if cost.load else 1 - tracked
    density, rows = cost.density(times, np.abs(errors)), [margins(loop) for loop in plants.loops(values)]
    # A sampled error counts until the next sample.
    costs = trapezoid(density, times) + (density[:, 0] - density[:, -1]) * plants.dt / 2
    crossovers = [row["crossover"] for row in rows]
    own = _of_controller(plants, values, crossovers[0] or omega, max(crossovers) or omega)
    figures = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    figures["peak_sensitivity"] = _peak_sensitivity(plants, values, omega)
    figures["overshoot"] = 100 * np.maximum(tracked.max(axis=1) - 1, 0.0)
    return float(max(costs)), figures | {name: np.array([value]) for name, value in own.items()}
