"""The example and the bounds of the paper behind the v-approximation.

Alessandretti, Pequito, Pappas and Aguiar, "Finite-dimensional control of
linear discrete-time fractional-order systems".
"""

from typing import Any

import numpy as np

from ._systems.statespace import FractionalStateSpace

__all__ = ["example_plant"]


def example_plant(**names: Any) -> FractionalStateSpace:
    """Return the paper's open-loop unstable example, x(k+1) + A Δ^1.7 x(k+1) − A x(k+1) = B u(k) + w(k).

    A = [[1, 1], [0, 1]] and B = [0, 1]ᵀ. Keywords such as `C` and `name` go to
    `FractionalStateSpace`.

    Examples
    --------
    >>> cf.paper.example_plant().truncate(1).A[:2, :2]
    array([[1.7, 1.7],
           [0. , 1.7]])
    """
    A = np.array([[1.0, 1.0], [0.0, 1.0]])
    return FractionalStateSpace([(np.eye(2), 0), (A, 1.7), (-A, 0)], [0, 1], **({"name": "example"} | names))
