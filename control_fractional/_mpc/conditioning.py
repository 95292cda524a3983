"""Rewrite a plant whose input acts through strong differences.

In A x = B u, the differences of x then nearly cancel those of u. A prediction
from measured x amplifies every model error, and the cost loses its digits.
A ζ = u with x = B ζ is the same plant without that cancellation, but ζ has to be estimated.
"""

from dataclasses import replace

import numpy as np

from .._equations.equations import Equations
from .._equations.transfer import on_circle
from .._operator.operator import Operator
from .observer import Sensors

_STRONG = 300.0  # B's growth up to the Nyquist frequency; its square is the cost's loss of accuracy
_SLOW = 1e-6  # the angle from which that counts, unless the loop is slower still


def well_conditioned(plant: Equations, sensors: Sensors, width: float) -> tuple[Equations, Sensors]:
    """Return equations whose outputs begin with y, and the sensors on them."""
    (p, m), n = plant.shape, plant.nstates
    sizes = np.abs(plant.B.evaluate(*on_circle(np.array([min(width, _SLOW), 1.0, np.pi])))).max(axis=2, initial=0.0)
    driven = plant.B.magnitude() > 0
    separate = not (plant.A.magnitude() * (1 - np.eye(n))).any() and (driven.sum(axis=1) <= 1).all()
    if not (separate and (sizes[1:] > _STRONG * sizes[0]).any()):
        return plant, sensors
    drives, readouts = [], []
    for row, column in zip(*np.nonzero(driven), strict=True):
        entry = plant.B.rows(np.array([row])).columns(np.array([column]))
        late, unit = max(int(entry.delay.min()), 1), float(entry.magnitude().item())
        drives.append((row, column, Operator.term(np.full((1, 1), unit), delay=late)))
        readouts.append((row, row, entry.left(np.full((1, 1), 1 / unit)).delayed(-late)))
    A, B, x = plant.A, Operator.assemble((n, m), drives), Operator.assemble((n, n), readouts)
    G = Operator.zero(n, plant.G.ncolumns)
    if sensors.QN is not None:
        A, B, G = Operator.block([[A, None], [None, A]]), B.into_rows(0, 2 * n), plant.G.into_rows(n, 2 * n)
        x = Operator.block([[x, Operator.identity(n)]])
    equations = Equations(A, B, G, Operator.block([[plant.C @ x], [x]]), plant.D.into_rows(0, p + n))
    return equations, replace(sensors, rows=p + np.arange(n) if sensors.rows is None else sensors.rows)
