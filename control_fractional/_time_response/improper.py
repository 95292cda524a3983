"""Say when a system differentiates its input more often than the input can bear."""

import numpy as np

from .._operator.asymptotics import SAME_ORDER
from .._operator.inversion.bands import transfer_at
from .._operator.inversion.piecewise import Piecewise, kinks
from .._operator.inversion.response import Response
from .._operator.operator import System
from .._support import checks
from .._support.arrays import TINY, TOLERATED_ERROR, Array

_MARGIN = 2.0  # two runs with errors of one size can differ by less than either error
_FAINT = 1e-3  # a response below this share of its own slow part has cancelled, so it is judged against that
_TABLE = 3  # a function with so many kinks may be a table that stands for a smooth signal
_SAME_TIME = 1e-9  # of the run: a kink this close to one of the times is at that time
_BELOW = np.geomspace(1 / 32, 1, 11)  # a ripple's frequency is known only to lie within these shares of its bound


def judge_samples(times: Array, samples: Array, names: Array, degrees: Array, readings: list[str]) -> bool:
    """Warn of, or refuse, samples with corners that are differentiated more than once. Tell whether it warned.

    `samples` is (time, columns, runs), and `degrees` is (readings, columns).
    """
    warned = set()
    for column in np.flatnonzero((degrees > 1 + SAME_ORDER).any(axis=0)):
        name, corners = names[column], np.asarray(kinks(times, samples[:, column]).any(axis=1))
        # One or two corners in a row are a kink or a step. More stand for a curve.
        curved = (corners[:-2] & corners[1:-1] & corners[2:]).any()
        of_outputs = degrees[np.equal(readings, "y"), column].max(initial=0.0)
        if curved and of_outputs > 2 - SAME_ORDER:
            raise ValueError(
                f"y is a derivative of order {of_outputs:g} of {name}, which its samples cannot give: they are joined "
                f"by straight lines, which have no curvature. Pass {name} as a function of time, such as a "
                "scipy.interpolate.CubicSpline through the samples, or add a filter that makes the system proper"
            )
        if corners.any() and name not in warned:
            warned.add(name)
            row = np.argmax(degrees[:, column])
            checks.warn(
                f"{readings[row]} is a derivative of order {degrees[row, column]:g} of {name}, whose samples are "
                f"joined by straight lines. So {readings[row]} is unbounded at their corners, and is given just before "
                f"each. For the response to a smooth signal, pass {name} as a function of time, such as a "
                "scipy.interpolate.CubicSpline through the samples"
            )
    return bool(warned)


def judge_kinks(times: Array, curves: dict[int, Piecewise], names: Array, degrees: Array, readings: list[str]) -> None:
    """Warn of functions with kinks that are differentiated more than once, as `judge_samples` does of samples."""
    warned, times = set(), times - times[0]
    for column, curve in curves.items():
        name, row = names[column], np.argmax(degrees[:, column])
        if degrees[row, column] <= 1 + SAME_ORDER or name in warned:
            continue
        found = curve.kink_times(times)
        if found.size >= _TABLE or (np.abs(times[:, None] - found) <= _SAME_TIME * times[-1]).any():
            warned.add(name)
            checks.warn(
                f"{readings[row]} is a derivative of order {degrees[row, column]:g} of {name}, which has kinks. So "
                f"{readings[row]} is unbounded at them, and is given just before each. If {name} joins samples of a "
                "smooth signal by straight lines, pass a scipy.interpolate.CubicSpline through them instead"
            )


@np.errstate(all="ignore")
def judge_ripples(
    system: System, response: Response, ripples: dict[int, dict[float, float]], names: Array, readings: list[str]
) -> bool:
    """Warn if the system amplifies a ripple that was left out of a function. Tell whether it warned.

    `ripples` has, for some columns, the heights by their frequencies.
    """
    finite = np.where(np.isfinite(response.outputs), response.outputs, 0.0)
    sizes = np.maximum(np.abs(finite).max(axis=0), _FAINT * response.levels).min(axis=1)
    for column, heights in ripples.items():
        # A dead time may keep a signal from a reading for the whole run.
        is_reached = finite.any(axis=(0, 2)) | (response.degrees[:, column] > 0)
        for frequency, height in heights.items():
            gains = np.abs(transfer_at(system, 1j * frequency * _BELOW)[:, :, column]).max(axis=0)
            errors = np.nan_to_num(height * gains / sizes, posinf=0.0) * is_reached
            if errors.max() > TOLERATED_ERROR:
                checks.warn(
                    f"the error of {readings[np.argmax(errors)]} cannot be told: {names[column]} has a ripple or noise "
                    "that is too fast to be followed and was left out, and the system amplifies the last digits of "
                    "such a signal; simulate for less long, smooth the signal, or add a filter that damps it",
                    RuntimeWarning,
                )
                return True
    return False


def compare_runs(times: Array, first: Response, second: Response, readings: list[str]) -> None:
    """Warn if two runs that share no rounding differ by more than is tolerated."""
    finite = np.isfinite(first.outputs) & np.isfinite(second.outputs)
    ours, theirs = np.where(finite, first.outputs, 0.0), np.where(finite, second.outputs, 0.0)
    sizes = np.maximum(np.minimum(np.abs(ours), np.abs(theirs)).max(axis=0), _FAINT * first.levels)
    errors = _MARGIN * np.abs(ours - theirs) / (sizes + TINY)
    when, row, _ = worst = np.unravel_index(np.argmax(errors), errors.shape)
    if errors[worst] > TOLERATED_ERROR:
        checks.warn(
            f"rounding may reach {min(errors[worst], 1):.0e} of {readings[row]}, most at t = {times[when]:g}: it is a "
            f"derivative of order {first.degrees[row].max():g}, which amplifies the last digits of the signals, "
            "above all next to a jump or a kink; add a filter that makes the system proper",
            RuntimeWarning,
        )
