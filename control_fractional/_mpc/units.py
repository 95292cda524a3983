"""The size that each signal of a plant naturally has beside the others.

Wherever the design compares two signals, it measures both in these units. They change with the user's units, so the
comparison does not.
"""

from dataclasses import dataclass

import numpy as np

from .._equations.equations import Equations
from .._equations.transfer import on_circle
from .._support.arrays import Array

_ANCHOR = 1e-6  # the pull of a weight on its signal's unit: it only fixes the factor that the plant leaves open
_SWEEPS = 8  # each halves the logarithm of a row's or column's distance from balance


@dataclass(frozen=True, eq=False)
class Units:
    """One positive size for each state, input and output."""

    states: Array
    inputs: Array
    outputs: Array

    @classmethod
    def as_given(cls, plant: Equations) -> "Units":
        """Return the user's own units."""
        outputs, inputs = plant.shape
        return cls(np.ones(plant.nstates), np.ones(inputs), np.ones(outputs))

    @classmethod
    def natural(cls, plant: Equations, Q: Array, R: Array, angle: float) -> "Units":
        """Return the units in which the plant's coefficients at this frequency are nearest to 1.

        The weights say what counts as large. Q may cover only the first outputs.
        """
        joint, n = plant.joint(), plant.nstates
        sizes = joint.absolute().combine(np.abs(joint.factors(*on_circle(np.array([angle])))))[0]
        weights = np.zeros(sum(sizes.shape))
        weights[n : n + len(Q)] = Q.diagonal()
        weights[len(sizes) + n :] = R.diagonal()
        rows, columns = _balance(sizes, weights)
        return cls(columns[:n], columns[n:], rows[n:])


def _balance(sizes: Array, weights: Array) -> tuple[Array, Array]:
    """Return units of the rows and the columns that bring sizes * columns / rows near 1.

    Least squares on the logarithms gives an answer that follows any change of units exactly. Sweeps that scale the
    largest entries to 1 then undo the pull of very small ones. `weights` are for the rows, then for the columns.
    """
    present, weighted = sizes > 0, weights > 0
    logs = np.log(np.where(present, sizes, 1.0))
    normal = np.diag(np.concatenate([present.sum(axis=1), present.sum(axis=0)]) + _ANCHOR * weighted)
    normal[: len(sizes), len(sizes) :] -= present
    normal[len(sizes) :, : len(sizes)] -= present.T
    anchors = -0.5 * np.log(np.where(weighted, weights, 1.0))
    sums = np.concatenate([logs.sum(axis=1), -logs.sum(axis=0)]) + _ANCHOR * anchors
    rows, columns = np.split(np.exp(np.linalg.lstsq(normal, sums)[0]), [len(sizes)])
    for _ in range(_SWEEPS):
        scaled = sizes * columns / rows[:, None]
        rows = rows * np.sqrt(np.where(present.any(axis=1), scaled.max(axis=1), 1.0))
        columns = columns / np.sqrt(np.where(present.any(axis=0), scaled.max(axis=0), 1.0))
    return rows, columns
