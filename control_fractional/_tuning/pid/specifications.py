"""What a loop must achieve."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._support import checks
from ..._support.arrays import TINY, Array
from .parameters import EXTREME

# By name: each controller's figures as (controllers, parts). The parts are plants, or stretches of a curve.
Figures = dict[str, Array]
Relation = Literal[">=", "<=", "="]

# A figure with a unit is compared as a difference in that unit, and any other as a ratio.
_UNITS = {"phase_margin": 60.0, "flat_phase": 200.0, "overshoot": 100.0}
_EQUAL = 2e-3  # 0.2 % of a crossover, or 0.4 degrees of phase per decade

# The limits that stand in for missing ones, from the first choice to the last resort:
# peak sensitivity, the factor on the plant's own limit to the crossover, and how far the controller's gain
# may rise above the crossover and drop below it.
DEFAULTS = (1.4, 1.0, 10.0), (2.0, 3.0, 30.0), (4.0, 30.0, 30.0), (8.0, 100.0, 30.0), (30.0, 1e3, 1e3)
_FAR = 1e3  # with a limit on the gain, the crossover is only kept within reach of the search


@dataclass(frozen=True)
class Specification:
    """One limit on a figure. An equality is for the first plant, and the others are for all."""

    name: str
    relation: Relation
    wanted: float
    default: bool = False

    def slack(self, figure: Array) -> Array:
        """Return by how much a figure is on the right side, or for an equality above it, in comparable units."""
        if self.name in _UNITS:
            excess = (figure - self.wanted) / _UNITS[self.name]
        else:
            excess = np.log(np.clip(figure / self.wanted, TINY, 1 / TINY))
        return excess[..., :1] if self.relation == "=" else excess if self.relation == ">=" else -excess

    def shortfall(self, figure: Array) -> float:
        """Return by how much one controller misses it."""
        slack = float(self.slack(figure).min())
        return max(abs(slack) - _EQUAL if self.relation == "=" else -slack, 0.0)

    def __str__(self) -> str:
        return self.name if self.name == "flat_phase" else f"{self.name} {self.relation} {self.wanted:g}"


def read_specifications(flat_phase: object, **given: object) -> list[Specification]:
    """Check the user's specifications."""
    rules: dict[str, tuple[Relation, float, float]] = {
        "phase_margin": (">=", 0.0, 180.0),
        "gain_margin": (">=", 1.0, np.inf),
        "crossover": ("=", 0.0, np.inf),
        "peak_sensitivity": ("<=", 1.0, np.inf),
        "overshoot": ("<=", -TINY, np.inf),
        "high_frequency_gain": ("<=", 0.0, np.inf),
    }
    if not isinstance(flat_phase, bool | np.bool_):
        raise TypeError(f"flat_phase must be True or False, got {checks.describe(flat_phase)}")
    found = []
    for name, (relation, low, high) in rules.items():
        if given[name] is not None:
            if not low < (value := checks.number(name, given[name])) < high:
                allowed = "not negative" if low < 0 else f"above {low:g}" + f" and below {high:g}" * (high < np.inf)
                raise ValueError(f"{name} must be {allowed}, got {value:g}")
            if name in ("crossover", "high_frequency_gain") and not 1 / EXTREME < value < EXTREME:
                raise ValueError(f"{name} must lie between {1 / EXTREME:g} and {EXTREME:g}, got {value:g}")
            found.append(Specification(name, relation, value))
    return found + [Specification("flat_phase", "=", 0.0)] * bool(flat_phase)


def with_defaults(
    given: list[Specification], level: int, speed: float, filtered: bool, may_cancel: bool
) -> list[Specification]:
    """Add what keeps a design robust and its gain finite, where the user has said nothing of that.

    `may_cancel` says that the cost would let the controller cancel an integrator of the plant.
    """
    names, (peak, factor, rise) = {own.name for own in given}, DEFAULTS[level]
    if names & {"phase_margin", "gain_margin"}:
        peak = max(peak, DEFAULTS[1][0])
    limited = "high_frequency_gain" in names
    added = [
        ("peak_sensitivity" not in names, "peak_sensitivity", peak),
        ("crossover" not in names, "crossover", float(f"{speed * (_FAR if limited else factor):.4g}")),
        (filtered and not limited, "high_frequency_rise", rise),
        (may_cancel, "low_frequency_drop", rise),
    ]
    return given + [Specification(name, "<=", wanted, True) for applies, name, wanted in added if applies]
