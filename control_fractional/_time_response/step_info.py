"""Rise time, settling time and overshoot of the true plant."""

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.dc_gain import dc_gain
from .._equations.named import FractionalSystem, require_system
from .._guarantees.stability import judge
from .._support import checks
from .._support.arrays import TINY, Array
from .._support.progress import long_job
from .step_samples import step_samples
from .step_search import NOISE, Levels, Samples, first_peak

# A response that does reach its final value covers the last so much of the way in this share of its time.
_NEARLY, _ABRUPT = 1e-5, 1e-3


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

    The final value is the DC gain. By default the whole response is searched, through
    any ringing and to the end of its slowest tail.

    Parameters
    ----------
    sysdata : FractionalStateSpace
        The system.
    timepts (or T), timepts_num : optional
        The times from which to read the figures, as in `step_response`. A final
        time alone limits the search.
    final_output (or yfinal) : array_like, optional
        The final value, in place of the DC gain.
    SettlingTimeThreshold : float
        The half-width of the band round the final value, as a share of it.
    RiseTimeLimits : (float, float)
        The shares of the final value at which the rise begins and ends.

    Returns
    -------
    dict, or a list of lists of them by output and input
        Figures that do not exist, as for a system that does not settle, are NaN.

    Warns
    -----
    UserWarning
        If the figures cannot be assured, with the reason.

    Examples
    --------
    >>> info = cf.step_info(cf.from_tf("1/(s^0.5 + 1)"))
    >>> round(info["RiseTime"], 2), round(info["SettlingTime"], 1)
    (30.84, 794.8)
    """
    if timepts is not None and T is not None:
        raise TypeError("give timepts or its alias T, not both")
    if final_output is not None and yfinal is not None:
        raise TypeError("give final_output or its alias yfinal, not both")
    system, times = require_system("sysdata", sysdata), timepts if T is None else T
    if not system.ninputs:
        raise ValueError("sysdata has no inputs, so it has no step response")
    band, rise = _read_band(SettlingTimeThreshold), _read_rise_limits(RiseTimeLimits)
    verdict, reason = judge(system._equations)
    gains = np.full(system.shape, np.nan) if verdict == "unstable" else dc_gain(system._equations)
    given = final_output if yfinal is None else yfinal
    finals = gains if given is None else checks.matrix("final_output", given, *system.shape)
    levels = {entry: Levels(float(finals[entry]), band, rise) for entry in np.ndindex(*system.shape)}
    if verdict == "undecided":
        checks.warn(f"the figures hold only if the system is stable, which is undecided: {reason}")

    figures: list[list[dict[str, float]]] = [[] for _ in range(system.noutputs)]
    for (row, column), samples in step_samples(system, times, timepts_num, gains, levels).items():
        figures[row].append(_figures(samples, levels[row, column]))
        if samples.doubt:
            which = "" if system.issiso() else f" from {system.input_labels[column]} to {system.output_labels[row]}"
            checks.warn(f"the figures of the step response{which} may be incomplete: {samples.doubt}")
    return figures[0][0] if system.issiso() else figures


def _read_band(threshold: object) -> float:
    band = checks.number("SettlingTimeThreshold", threshold, above=0)
    if band >= 1:
        raise ValueError(
            f"SettlingTimeThreshold is a share of the final value, such as 0.02 for 2 %, so it must be below 1, "
            f"got {band:g}"
        )
    return band


def _read_rise_limits(limits: object) -> Array:
    rise = checks.real_array("RiseTimeLimits", limits)
    if rise.size != 2 or not 0 <= rise.flat[0] < rise.flat[1] <= 1:
        raise ValueError(
            "RiseTimeLimits must be two shares of the final value with 0 <= lower < upper <= 1, such as (0.1, 0.9), "
            f"got {checks.describe(limits)}"
        )
    return rise.ravel()


@np.errstate(all="ignore")
def _figures(samples: Samples, levels: Levels) -> dict[str, float]:
    """Read python-control's figures from the samples."""
    t, y, final = samples.times, samples.values, levels.final
    for level in (0.0, final) if np.isfinite(final) else ():
        y = np.where(np.abs(y - level) < NOISE * abs(final), level, y)
    # python-control fails on a response that has not risen yet, and takes a final value of 0 for none.
    risen = not np.isfinite(final) or (final != 0 and _has_risen(t, y / final, levels.rise[1]))
    limits = levels.rise if risen else (-np.inf, -np.inf)
    found = ct.step_info(y, t, yfinal=final or TINY, SettlingTimeThreshold=levels.band, RiseTimeLimits=limits)
    found["SteadyStateValue"] = final
    if np.isfinite(found["Peak"]):
        found["PeakTime"] = t[first_peak(t, samples.values)]
    unknown = [] if risen else ["RiseTime", "SettlingMin", "SettlingMax"]
    if not samples.settles:
        unknown.append("SettlingTime")
    if final == 0:
        unknown += ["SettlingTime", "Overshoot", "Undershoot"]
    return {name: np.nan if name in unknown else float(value) for name, value in found.items()}


def _has_risen(times: Array, shares: Array, limit: float) -> bool:
    """Tell whether a response reaches a share of its final value. To creep up to that value is not to reach it."""
    if limit < 1 or shares.max() != 1:
        return bool(shares.max() >= limit)
    nearly, fully = np.argmax(shares >= 1 - _NEARLY), np.argmax(shares == 1)
    return bool(times[fully] - times[nearly] <= _ABRUPT * times[fully])
