"""The part of H(s) that acts at once, or after a dead time: where a step response jumps or is infinite."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Array
from ..asymptotics import SAME_ORDER, growth, highest_orders
from ..operator import Operator, System
from .bands import echoes


@dataclass(frozen=True)
class Jumps:
    """H grows like s^degrees, entry by entry. `sizes` has the jumps by time, which are ±inf where it is improper."""

    degrees: Array
    sizes: dict[float, Array]

    @classmethod
    def of(cls, system: System, horizon: float) -> "Jumps":
        """Return the jumps up to a time."""
        A, B, C, D = system
        n, (p, m) = A.nrows, D.shape
        whole, drive = Operator.block([[A, None], [-C, Operator.identity(p)]]), Operator.block([[B], [D]])
        degrees, sizes = np.zeros((p, m)), {0.0: np.zeros((p, m))}
        for column, orders in enumerate(highest_orders(drive).T):
            found = growth(whole, orders)
            degrees[:, column] = degree = np.where(np.abs(found.variables[n:]) < SAME_ORDER, 0.0, found.variables[n:])
            if (degree < 0).all():
                continue
            rows, reached = np.isfinite(found.rows), np.isfinite(found.variables)
            left = found.leading(whole).rows(rows).columns(reached)
            right = found.leading(drive.columns(np.array([column])), np.zeros(1)).rows(rows)
            read = Operator.term(np.eye(n + p)[n:, reached])
            # At s = 1 each delay τ brings a factor e^(−τ), which a tiny s leaves out.
            for time, values in echoes(
                (left, right, read, Operator.zero(p, 1)), np.full(1, 1e-300 + 0j), 0, horizon
            ).items():
                size = values[0, :, 0].real * (degree >= 0)
                sizes.setdefault(time, np.zeros((p, m)))[:, column] = np.where(
                    (degree > 0) & (size != 0), np.copysign(np.inf, size), size
                )
        return cls(degrees, sizes)
