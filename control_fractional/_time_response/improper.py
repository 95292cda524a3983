"""Say when a system differentiates its input more often than the input can bear."""

import numpy as np

from .._operator.asymptotics import SAME_ORDER
from .._operator.inversion.piecewise import kinks
from .._operator.inversion.response import Response
from .._support import checks
from .._support.arrays import TINY, TOLERATED_ERROR, Array

_MARGIN = 2.0  # two runs with errors of one size can differ by less than either error
_FAINT = 1e-3  # a response below this share of its own slow part has cancelled, so it is judged against that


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
