"""Bring weights closer together if they are too far apart to compute with.

Weights that do not follow the units can make an input 1e18 times cheaper than its effect on y. Rounding then hides R,
and nothing decides between two inputs. The largest gaps between the weights are narrowed, and their order is kept.
A weight that is as good as nothing beside another stays so, and the controller hardly changes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from .._support.arrays import Array
from .units import Units

_WIDEST = np.log(1e7)  # from the lightest input to the heaviest output; spare inputs lose twice as many digits


@dataclass(frozen=True, eq=False)
class Narrowing:
    """Raises each weight, in natural units, by an amount that goes with its logarithm as `rises` go with `logs`."""

    logs: Array
    rises: Array

    @classmethod
    def of(cls, Q: Array, R: Array, units: Units, gain: Array) -> "Narrowing | None":
        """Return what these weights need, or None if they are close enough. `gain` is the plant's, at the bandwidth."""
        effects = (gain.conj().T @ Q @ gain).diagonal().real
        if not (effects > np.exp(_WIDEST) * R.diagonal()).any():
            return None
        of_outputs, of_inputs = Q.diagonal() * units.outputs[: len(Q)] ** 2, R.diagonal() * units.inputs**2
        lightest, heaviest = of_inputs.min(), of_outputs.max()
        if not heaviest > np.exp(_WIDEST) * lightest > 0:
            return None
        weights = np.concatenate([of_outputs, of_inputs])
        logs = np.unique(np.log(weights[(weights >= lightest) & (weights <= heaviest)]))
        gaps = np.diff(logs)
        if gaps.sum() <= _WIDEST:
            return None
        widest_gap = brentq(lambda gap: np.minimum(gaps, gap).sum() - _WIDEST, 0, gaps.max())
        closed = np.maximum(gaps - widest_gap, 0)
        return cls(logs, np.append(np.cumsum(closed[::-1])[::-1], 0.0))

    def factors(self, weights: Array, units: Array) -> Array:
        """Return the factor on each of some diagonal weights."""
        logs = np.log(np.where(weights > 0, weights * units**2, 1.0))
        return np.asarray(np.exp(np.interp(logs, self.logs, self.rises)))

    def of_matrix(self, weight: Array, units: Array) -> Array:
        """Return the factor on each entry of a weight."""
        roots = np.sqrt(self.factors(weight.diagonal(), units))
        return np.outer(roots, roots)
