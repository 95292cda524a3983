"""Verdicts on single models of a family."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._equations.arguments import Linear, Sign
from .._equations.controllers import Policy, read_linear_loop
from .._equations.named import FractionalSystem
from .._guarantees.stability import Verdict, judge
from .._support.arrays import Array
from .._support.progress import report
from .family import Family
from .timing import Timing, sampled_as

_DIGITS = 12  # of a member's numbers, so that its formula is printed as it is


class Unstable(Exception):
    """A member that is proved unstable, which settles the question."""

    def __init__(self, reason: str, witness: FractionalSystem) -> None:
        super().__init__(reason)
        self.witness = witness


class Doubt(NamedTuple):
    """A member that is neither stable nor unstable."""

    verdict: Verdict
    reason: str


class Members:
    """Judges members under a controller, each once. It raises `Unstable`, and keeps the `doubts`."""

    def __init__(self, family: Family, controller: Linear | Policy | None, sign: Sign) -> None:
        self._family, self._controller, self._sign = family, controller, sign
        self._seen: set[bytes] = set()
        self.doubts: list[Doubt] = []

    def try_points(self, points: Iterable[Array]) -> None:
        """Judge the members that are nearest to these points of the box."""
        box = self._family.box
        for point in points:
            parameters = np.array([float(f"{value:.{_DIGITS}g}") for value in box.parameters_near(point)])
            parameters[self._family.whole_numbers] = parameters[self._family.whole_numbers].round()
            self.try_member(np.clip(parameters, *box.ends[:, : len(box.names)]))

    def try_member(self, parameters: Array, model: FractionalSystem | None = None) -> None:
        """Judge the member with these parameters, which is `model` if the user gave it."""
        if model is None and parameters.tobytes() in self._seen:
            return
        self._seen.add(parameters.tobytes())
        name = self._family.describe_member(parameters)
        try:
            model = model or self._family.member(parameters)
            verdict, reason = self._judge(model)
        except ValueError as error:
            self.doubts.append(Doubt("undecided", f"{name} is undecided: {error}"))
            return
        if verdict == "unstable":
            raise Unstable(f"{reason} for {name}", model)
        if verdict != "stable":
            self.doubts.append(Doubt(verdict, f"{name} is {verdict}: {reason}"))

    def verdict_on_terms(self, point: Array, timing: Timing) -> tuple[Verdict, str]:
        """Judge the family's own equations at a point. These are what the search follows."""
        family, dt = self._family, self._family.like.dt
        try:
            system = family.as_system(sampled_as(timing, family.equations.at(point, family.continuous), dt))
            return self._judge(system._held(dt) if family.method == "zoh" else system)
        except ValueError as error:
            return "undecided", str(error)

    def _judge(self, model: FractionalSystem) -> tuple[Verdict, str]:
        report("judging a member")
        plant, law = read_linear_loop("it", model, self._controller, self._sign)
        return judge(plant._equations, law)
