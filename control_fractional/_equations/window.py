"""The window of past samples that is the state of the v-approximation, and that a gain reads."""

import re

import numpy as np

from .._operator.operator import Operator
from .._support.arrays import Array
from .named import FractionalSystem, suffixed


def lagged(labels: list[str], lags: range) -> list[str]:
    """Return the labels of a signal's samples at each lag."""
    return [suffixed(label, f"lag{lag}") if lag else label for lag in lags for label in labels]


def window_labels(plant: FractionalSystem, v: int) -> list[str]:
    """Return the labels of x̃ = [x(k) … x(k−v+1), u(k−1) … u(k−v)]."""
    return lagged(plant.state_labels, range(v)) + lagged(plant.input_labels, range(1, v + 1))


def is_model_state(plant: FractionalSystem, labels: list[str]) -> bool:
    """Tell whether labels are those of `truncate` or `approximate`: the plant's states, then memory."""
    memory = labels[plant.nstates :]
    return labels[: plant.nstates] == plant.state_labels and all(re.search(r"_(lag|mode)\d", name) for name in memory)


def kept_lags(v: int) -> tuple[int, ...]:
    """Return how many coefficients of A, B, G, C and D the v-approximation keeps."""
    return v + 1, v + 2, v + 2, v, v + 1


def polynomial(coefficients: Array, first_lag: int = 0) -> Operator:
    """Return Σ_j coefficients[j] q^(first_lag + j)."""
    count, _, width = coefficients.shape
    delay, source = np.divmod(np.arange(count * width), max(width, 1))
    return Operator.of(side_by_side(coefficients), source, np.zeros(source.size), delay + first_lag, width)


def side_by_side(blocks: Array) -> Array:
    """Return a sequence of matrices as one wide matrix."""
    count, rows, columns = blocks.shape
    return blocks.transpose(1, 0, 2).reshape(rows, count * columns)
