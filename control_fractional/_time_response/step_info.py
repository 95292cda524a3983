"""Rise time, settling time and overshoot of the true plant."""

from collections.abc import Callable

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.named import FractionalSystem, require_system
from .._equations.transfer import dc_gain
from .._guarantees.stability import judge
from .._support import checks
from .._support.arrays import TINY, Array
from .._support.progress import long_job
from .responses import step_response

_LONGEST_RUN = 2**22
_MOST_EXTENSIONS = 40  # each is fourfold; an order of 0.1 takes 1e17 time constants to settle
_ZOOMS, _SECTIONS = 3, 64
_NOISE = 1e-9  # a share of the final value that is the error of the response, not an overshoot or an undershoot


@long_job
def step_info(
    sysdata: FractionalSystem,
    timepts: ArrayLike | None = None,
    timepts_num: int | None = None,
    final_output: ArrayLike | None = None,
    *,
    SettlingTimeThreshold: float = 0.02,
    RiseTimeLimits: tuple[float, float] = (0.1, 0.9),
    T: ArrayLike | None = None,
    yfinal: ArrayLike | None = None,
) -> dict[str, float] | list[list[dict[str, float]]]:
    """Return the figures of `control.step_info` for the true step response.

    The final value is the DC gain. By default the run goes on until even a slow
    tail has settled, and in continuous time the times in the figures are refined.

    Parameters
    ----------
    sysdata : FractionalStateSpace
        The system.
    timepts (or T), timepts_num : optional
        The times from which to read the figures, as in `step_response`.
    final_output (or yfinal) : array_like, optional
        The final value, in place of the DC gain.
    SettlingTimeThreshold, RiseTimeLimits
        As in `control.step_info`.

    Returns
    -------
    dict, or a list of lists of them by output and input
        Figures that do not exist, as for a system that does not settle, are NaN.

    Examples
    --------
    >>> info = cf.step_info(cf.from_tf("1/(s^0.5 + 1)"))
    >>> round(info["RiseTime"], 2), round(info["SettlingTime"], 1)
    (30.84, 794.8)
    """
    system, times = require_system("sysdata", sysdata), timepts if T is None else T
    band = checks.number("SettlingTimeThreshold", SettlingTimeThreshold, above=0)
    limits, given = checks.vector("RiseTimeLimits", RiseTimeLimits, 2), final_output if yfinal is None else yfinal
    final = dc_gain(system._equations) if given is None else checks.matrix("final_output", given, *system.shape)
    if given is None and judge(system._equations)[0] == "unstable":
        final = np.full(system.shape, np.nan)

    def run(at: ArrayLike | None) -> tuple[Array, Array]:
        response = step_response(system, at, timepts_num=timepts_num)
        return response.t, response.y

    def figures(t: Array, y: Array) -> list[list[dict[str, float]]]:
        return [
            [_figures(t, *entry, band, limits) for entry in zip(*row, strict=True)]
            for row in zip(y, final, strict=True)
        ]

    t, y = run(times)
    if times is None and timepts_num is None:
        t, y = _settled(system, run, t, y, final, band)
        for _ in range(_ZOOMS * (system.dt == 0)):
            t, y = run(_zoomed(t, y, final, band, limits))
    found = figures(t, y)
    return found[0][0] if system.issiso() else found


def _figures(t: Array, y: Array, final: float, band: float, limits: Array) -> dict[str, float]:
    for level in (0.0, final) if np.isfinite(final) else ():
        y = np.where(np.abs(y - level) < _NOISE * abs(final), level, y)
    # python-control fails on a response that has not risen yet, and takes a final value of 0 for none.
    risen = not np.isfinite(final) or (final != 0 and (np.sign(final) * (y - limits[1] * final) >= 0).any())
    with np.errstate(all="ignore"):
        found = ct.step_info(
            y, t, yfinal=final or TINY, SettlingTimeThreshold=band, RiseTimeLimits=limits if risen else (-np.inf,) * 2
        )
    found["SteadyStateValue"], unknown = final, [] if risen else ["RiseTime", "SettlingMin", "SettlingMax"]
    unknown += ["SettlingTime", "Overshoot", "Undershoot"] * int(final == 0)
    return {name: np.nan if name in unknown else float(value) for name, value in found.items()}


def _settled(
    system: FractionalSystem,
    run: Callable[[ArrayLike], tuple[Array, Array]],
    t: Array,
    y: Array,
    final: Array,
    band: float,
) -> tuple[Array, Array]:
    """Lengthen the run until its last three quarters stay within the band."""
    counted, first = np.isfinite(final) & (final != 0), t[-1]
    for _ in range(_MOST_EXTENSIONS):
        if (np.abs(y[:, :, t >= t[-1] / 4] - final[:, :, None]).max(axis=2) < band * np.abs(final))[counted].all():
            return t, y
        if system.dt == 0:
            t, y = run(np.union1d(np.linspace(0, 4 * t[-1], 4000), np.geomspace(first * 1e-6, 4 * t[-1], 3000)[:-1]))
        elif 4 * t.size <= _LONGEST_RUN:
            t, y = run(4 * t[-1])
    checks.warn(f"the response has not settled by t = {t[-1]:g}, so its figures may be incomplete")
    return t, y


def _zoomed(t: Array, y: Array, final: Array, band: float, limits: Array) -> Array:
    """Return the times with more round each one that a figure is read at."""
    marks = []
    for trace, level in zip(y.reshape(-1, t.size), final.ravel(), strict=True):
        marks += [trace.argmax(), trace.argmin()]
        if np.isfinite(level) and level:
            marks += [np.argmax(trace / level >= limit) for limit in limits]
            marks.append(t.size - 1 - np.argmax(np.abs(trace / level - 1)[::-1] >= band))
    around = np.clip(np.array(marks) + np.array([[-1], [1]]), 0, t.size - 1)
    return np.union1d(t, np.linspace(t[around[0]], t[around[1]], 2 * _SECTIONS + 2)[1:-1])
