"""Margins and bandwidth from the exact frequency response."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .. import _checks as checks
from .._core.arrays import Array
from .._model.equations import Equations
from .._model.system import FractionalSystem, require_system
from .._model.transfer import dc_gain, lowest_angle, on_circle, resolving_grid, transfer
from .frequency import require_siso


def _response(equations: Equations, angles: Any) -> Array:
    return transfer(equations, *on_circle(np.atleast_1d(angles)))[:, 0, 0]


def _search_grid(equations: Equations) -> Array:
    """Return angles fine enough to bracket every crossing. Low orders can cross absurdly far down."""
    low = lowest_angle(equations)
    highest = max(1.0, equations.highest_order)
    far = np.geomspace(1e-100 ** (1 / highest), low, 50)[:-1] if low < 1e-12 and highest < 7 else np.zeros(0)
    return np.concatenate([far, resolving_grid(equations, low, np.pi, 3000)])


def _crossings(equations: Equations, angles: Array, measure: Callable[[Array], Array]) -> Array:
    """Return the angles at which measure(response) changes sign."""
    values = measure(_response(equations, angles))
    clear = np.abs(values) > 1e-13
    logs, signs = np.log(angles[clear]), np.sign(values[clear])

    def along(log_angle: float) -> float:
        return float(np.nan_to_num(measure(_response(equations, np.exp(log_angle)))[0]))

    return np.exp([brentq(along, logs[i], logs[i + 1], xtol=1e-14) for i in np.flatnonzero(np.diff(signs))])


@np.errstate(all="ignore")
def margin(sys: Any, *, returnall: bool = False) -> tuple[Any, Any, Any, Any]:
    """Return the gain and phase margins of a loop transfer function, as `control.margin` does.

    The crossings are solved for on the exact response, and include those at
    zero frequency and at the Nyquist frequency. Margins do not tell whether
    the loop is stable; `stability` does.

    Parameters
    ----------
    sys : FractionalStateSpace
        The open loop, with one input and one output.
    returnall : bool
        Whether to return arrays with every crossing, instead of the smallest margins.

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
    equations, dt = sys._equations, float(sys.dt)
    angles = _search_grid(equations)
    real = np.append(_crossings(equations, angles, lambda L: L.imag / np.abs(L)), np.pi)
    real, values = np.insert(real, 0, 0.0), np.insert(_response(equations, real), 0, dc_gain(equations)[0, 0])
    negative = np.isfinite(values) & (np.abs(values.imag) < -1e-6 * values.real)
    gains, wcg = 1 / np.abs(values[negative]), real[negative] / dt
    unit = _crossings(equations, angles, lambda L: np.log(np.abs(L)))
    phases, wcp = np.remainder(np.angle(_response(equations, unit), deg=True), 360) - 180, unit / dt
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
def bandwidth(system: FractionalSystem, dbdrop: Any) -> float:
    """Return the first frequency at which the gain is `dbdrop` below the DC gain."""
    require_siso("bandwidth", system)
    if checks.number("dbdrop", dbdrop) >= 0:
        raise ValueError(f"dbdrop must be a negative number of decibels, got {dbdrop}")
    equations = system._equations
    level, angles = abs(dc_gain(equations)[0, 0]) * 10 ** (dbdrop / 20), _search_grid(equations)
    if not np.isfinite(level):
        return np.nan
    if abs(_response(equations, angles[0])[0]) < level:
        return 0.0
    found = _crossings(equations, angles, lambda G: np.abs(G) / level - 1) if level else np.zeros(0)
    return float(found[0] / system.dt) if found.size else np.inf
