"""Take out of a plant's input the dead times that are whole numbers of steps, which sampling leaves as they are."""

from dataclasses import replace

import numpy as np

from .._operator.operator import Operator
from .._support.arrays import EPS
from .differences import WHOLE_STEP

_PROPORTIONAL = 100 * EPS  # terms that were multiplied out from one factor are multiples of each other to this share


def without_whole_steps(drive: Operator, dt: float) -> tuple[Operator, Operator]:
    """Return the rest of a continuous drive, and the polynomial in q, one for each input, that was taken out of it.

    That is a dead time in series, and any factor such as 1 − exp(−2 dt s). Such a factor
    has zeros on the unit circle, next to which no fit could keep a relative accuracy.
    """
    rests, polynomials = [], []
    for column in range(drive.ncolumns):
        own = drive.channels(drive.source == column)
        first = own.delay.min() if own.source.size else 0.0
        rest, echoes = _without_echoes(own, first, dt)
        steps = int(first / dt + WHOLE_STEP)
        delays = rest.delay - dt * steps
        rests.append((0, 0, replace(rest, delay=np.where(delays > WHOLE_STEP * dt, delays, 0.0))))
        polynomials += [
            (column, column, Operator.term(np.full((1, 1), gain), delay=steps + lag)) for lag, gain in echoes
        ]
    return Operator.assemble(drive.shape, rests), Operator.assemble((drive.ncolumns,) * 2, polynomials)


def _without_echoes(column: Operator, first: float, dt: float) -> tuple[Operator, list[tuple[int, float]]]:
    """Return a column's earliest terms, if the others repeat them whole steps later, and each (lag, gain).

    Otherwise the column is returned whole.
    """
    earliest = column.channels(column.delay == first)
    echoes = [(0, 1.0)]
    for delay in np.unique(column.delay[column.delay > first]):
        lag = (delay - first) / dt
        gain = _ratio(column.channels(column.delay == delay), earliest)
        if gain is None or abs(lag - round(lag)) > WHOLE_STEP:
            return column, [(0, 1.0)]
        echoes.append((round(lag), gain))
    return earliest, echoes


def _ratio(later: Operator, earliest: Operator) -> float | None:
    """Return the number that the earliest terms must be multiplied by to give the later ones, if there is one."""
    if not np.array_equal(later.order, earliest.order):
        return None
    largest = np.abs(earliest.gains).argmax()
    ratio = float(later.gains.flat[largest] / earliest.gains.flat[largest])
    return ratio if np.allclose(later.gains, ratio * earliest.gains, rtol=_PROPORTIONAL, atol=0) else None
