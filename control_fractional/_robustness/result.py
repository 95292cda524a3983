"""The result of `robust_stability`."""

from dataclasses import dataclass, field
from textwrap import shorten
from typing import Literal

from .._equations.named import FractionalSystem
from .describing import write_ranges

_LONGEST_LINE = 1000  # that is printed; a large matrix would fill the screen


@dataclass(frozen=True, eq=False)
class RobustStability:
    """The result of `robust_stability`. It is true when the verdict is 'stable'.

    Attributes
    ----------
    verdict : {'stable', 'unstable', 'undecided'}
        'stable' is a proof for every model in the box.
    reason : str
        The grounds, in one sentence.
    witness : FractionalStateSpace or None
        If the verdict is 'unstable', a model in the box that `stability` calls unstable.
    model : str
        The model that was judged, with a name for each uncertain number.
    ranges : dict
        The least and the largest value of each of those names.

    Examples
    --------
    >>> G = cf.from_tf("1/(s^a + 1)", params={"a": 1.5})
    >>> result = cf.robust_stability(G, ranges={"a": (1.5, 2.1)})
    >>> result.verdict, cf.stability(result.witness).verdict
    ('unstable', 'unstable')
    """

    verdict: Literal["stable", "unstable", "undecided"]
    reason: str
    witness: FractionalSystem | None = None
    model: str = ""
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def stable(self) -> bool:
        """Whether every model in the box is proved stable."""
        return self.verdict == "stable"

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        lines, ranges = [f"{self.verdict}: {self.reason}"], write_ranges(self.ranges)
        if self.model:
            lines.append("  model: " + shorten(self.model, _LONGEST_LINE, placeholder=" ... (see .model)"))
        if ranges not in self.reason:
            lines.append("  ranges: " + shorten(ranges, _LONGEST_LINE, placeholder=" ... (see .ranges)"))
        return "\n".join(lines)
