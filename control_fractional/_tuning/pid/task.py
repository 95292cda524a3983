"""The user's arguments, and the problems that they pose to the search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .costs import Cost, Steps
from .curves import Curves
from .parameters import Freedom
from .plants import Plants
from .problem import Problem
from .search import Pace, scan
from .specifications import Specification, with_defaults

_HORIZON, _DEAD_TIMES = 20.0, 4.0  # the default horizon, in radians of the crossover and in dead times
# In radians of the crossover: within a shorter horizon nothing happens, and a longer one weighs only rounding.
_SHORTEST, _LONGEST = 1e-3, {"itae": 1e5, "iae": 1e8, "ise": 1e8}


@dataclass(frozen=True)
class Task:
    """The user's arguments."""

    plants: Plants
    cost: Cost
    horizon: float | None
    given: list[Specification]
    terms: Freedom
    _paces: dict[str, Pace | None] = field(default_factory=dict, init=False)

    @property
    def removes_offsets(self) -> bool:
        """Whether an integral is allowed, and would remove a constant error."""
        return self.terms.allows_integral and not self.plants.blocks_constants

    @property
    def freedom(self) -> Freedom:
        """The user's terms, with an integral wherever the step would leave an offset without one."""
        offset = self.cost.load or not self.plants.integrates.all()
        return replace(self.terms, needs_integral=self.removes_offsets and offset)

    @property
    def _unrestricted(self) -> Freedom:
        return replace(self, terms=Freedom({}, {}, self.terms.sign)).freedom

    def searched(self, freedom: Freedom) -> Freedom:
        """Return the part of a freedom in which the loop is proper."""
        return freedom.no_steeper_than(self.plants.steepness)

    def limits(self, level: int) -> list[Specification]:
        """Return the user's specifications, and the default ones at a level of looseness."""
        filtered = "Tf" not in self.terms.fixed
        may_cancel = bool(self.plants.integrates.any()) and not self.cost.load
        return with_defaults(self.given, level, self.plants.speed, filtered, may_cancel)

    def pace(self, level: int, freedom: Freedom) -> Pace | None:
        """Return how fast the loop can be, if it can be stable."""
        if (key := repr((level, freedom))) not in self._paces:
            self._paces[key] = scan(self.plants, self.limits(level), self.searched(freedom))
        return self._paces[key]

    def default_horizon(self, level: int) -> float | None:
        """Return the horizon that suits the plant and the specifications, whatever is fixed or bounded."""
        pace = self.pace(level, self._unrestricted) or self.pace(level, self.freedom)
        return self.horizon_for(pace.bandwidth) if pace else None

    def require_room_for_integral(self) -> None:
        """Refuse terms that force ki to the side of zero on which no loop is stable."""
        sign, ends = self.terms.sign, self.terms.interval("ki")
        if self.freedom.needs_integral and max(sign * end for end in ends) <= 0:
            proviso = " for a loop whose gain falls below 1 at high frequency" if self.plants.steepness <= 0 else ""
            raise ValueError(
                "no controller was found within fixed and bounds that follows a set-point: "
                f"on this plant, ki must be {'positive' if sign > 0 else 'negative'}{proviso}"
            )

    def require_sensible_horizon(self, level: int) -> None:
        """Refuse a horizon that is out of all proportion both to the fastest loop and to what the terms allow."""
        if self.horizon is None:
            return
        settled = None
        for freedom in (self._unrestricted, self.freedom):
            if pace := self.pace(level, freedom):
                if _SHORTEST <= self.horizon * pace.bandwidth <= _LONGEST[self.cost.name]:
                    return
                settled = self.horizon_for(pace.bandwidth)
        if settled:
            raise ValueError(
                f"horizon is {self.horizon:g}, out of all proportion to this loop, which settles in about {settled:g}"
            )

    def horizon_for(self, bandwidth: float) -> float:
        """Return the time in which a loop of some speed has settled."""
        return float(f"{_HORIZON / bandwidth + _DEAD_TIMES * self.plants.dead_time:.3g}")

    def posed(self, limits: Sequence[Specification], omega: float, horizon: float, coarseness: float = 1.0) -> Problem:
        """Return the problem on a grid around a crossover."""
        band = min(omega, _HORIZON / horizon), omega
        curves = Curves(self.plants, band, self.terms.is_unfiltered, coarseness)
        return Problem(curves, limits, omega, Steps(curves, self.cost, horizon, omega, self.removes_offsets))
