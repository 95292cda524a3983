"""The parameters that pairing finds, and the choice of which terms of two sums belong together."""

from collections import Counter
from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Literal, NamedTuple, TypeAlias

from ..._notation.expression import Number

Kind: TypeAlias = Literal["coefficient", "order", "dead time"]
# What the terms of a sum can be sorted by, such as (dead time, order).
Rank: TypeAlias = tuple[Fraction | int, ...]

_PREFIXES = {"coefficient": "c", "order": "a", "dead time": "L"}


class Different(ValueError):
    """Two models that do not differ in their numbers alone."""


class NotWritten(ValueError):
    """Two models that differ in a part whose numbers, as the user wrote them, are not known."""


class Parameter(NamedTuple):
    """A number's values in `low` and in `high`, and a range that holds both."""

    kind: Kind
    low: float
    high: float
    least: float
    most: float


class Parameters:
    """Collects the parameters by name, in `found`. New names avoid those that are `taken`.

    The terms of a sum pair up in the order in which they are written, or else `by_rank`.
    `is_ambiguous` notes that these two readings differ for some sum.
    """

    def __init__(self, taken: Collection[str], by_rank: bool) -> None:
        self.found: dict[str, Parameter] = {}
        self.is_ambiguous = False
        self._taken = taken
        self._by_rank = by_rank
        self._counts: Counter[Kind] = Counter()
        self._shared: dict[object, Number] = {}

    @property
    def total_width(self) -> float:
        """The widths of all the ranges, each relative to its ends, added up."""
        return sum((own.most - own.least) / (abs(own.most) + abs(own.least)) for own in self.found.values())

    def shared(self, low: Number, high: Number, kind: Kind, sign: int = 1) -> Number:
        """Return the parameter for sign times two written numbers, which is the same wherever they stand again.

        Two places hold the same number only if that is certain: they have one name, or they are
        one object in both models, as the numbers of G are in G/(1 + G). Equal values prove nothing.
        """
        name = low.name if low.name == high.name and sign > 0 else None
        key = (name, low.value, high.value) if name else (low, high, sign)
        if key not in self._shared:
            self._shared[key] = self.between(sign * low.value, sign * high.value, kind, name=name)
        return self._shared[key]

    def between(
        self, low: Fraction, high: Fraction, kind: Kind, *, name: str | None = None, also: Sequence[Fraction] = ()
    ) -> Number:
        """Return a new parameter whose range holds these values, or the plain number if they are all equal."""
        least, most = min(low, high, *also), max(low, high, *also)
        if float(least) == float(most):
            return Number(low)
        if name is None or name in self.found:
            name = self._new_name(kind)
        self.found[name] = Parameter(kind, float(low), float(high), float(least), float(most))
        return Number(low, name)

    def _new_name(self, kind: Kind) -> str:
        while True:
            self._counts[kind] += 1
            name = f"{_PREFIXES[kind]}{self._counts[kind]}"
            if name not in self._taken:
                return name

    def partners(self, low: Sequence[Rank], high: Sequence[Rank]) -> list[int]:
        """Return for each term of a sum in `low` the index of its partner in `high`, given the ranks of the terms."""
        as_written = list(range(len(low)))
        if not any(
            (low[i] < low[j] and high[i] > high[j]) or (low[i] > low[j] and high[i] < high[j])
            for i, j in combinations(as_written, 2)
        ):
            return as_written
        self.is_ambiguous = True
        return partners_by_rank(low, high) if self._by_rank else as_written


def partners_by_rank(low: Sequence[Rank], high: Sequence[Rank]) -> list[int]:
    """Return for each term of `low` the index of the term that takes its place when both sums are sorted."""
    mine, theirs = (sorted(range(len(ranks)), key=ranks.__getitem__) for ranks in (low, high))
    return [partner for _, partner in sorted(zip(mine, theirs, strict=True))]
