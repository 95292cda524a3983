"""Exact stability of a plant or a linear loop."""

from dataclasses import dataclass
from typing import Literal

import control as ct
import numpy as np

from .._equations.arguments import Linear, Sign
from .._equations.controllers import read_linear_loop
from .._equations.loop import close_loop
from .._operator.operator import Operator
from .._operator.winding.census import Census, take_census
from .._operator.winding.roots import locate
from .._support.arrays import Array, frozen
from .._support.progress import long_job

Verdict = Literal["stable", "unstable", "marginal", "undecided"]

ON_THE_CIRCLE = 1e-6


@dataclass(frozen=True, eq=False)
class Stability:
    """The result of `stability`. It is true when the verdict is 'stable'.

    Attributes
    ----------
    verdict : {'stable', 'unstable', 'marginal', 'undecided'}
        'marginal' means a pole on the unit circle, to rounding, and none outside.
    reason : str
        The grounds, in one line.
    unstable_poles : ndarray
        The poles z outside the unit circle, largest first, with multiplicity.

    Examples
    --------
    >>> print(cf.stability(cf.fss(0, 1, alpha=0.5)))
    marginal: a pole lies on the unit circle to working precision (z = 1), and none outside it
    """

    verdict: Verdict
    reason: str
    unstable_poles: Array

    @property
    def stable(self) -> bool:
        """Whether stability is proved."""
        return self.verdict == "stable"

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"


@long_job
def stability(sys: ct.LTI, controller: Linear | None = None, *, sign: Sign = -1) -> Stability:
    """Decide the stability of the true plant, alone or under a linear controller.

    The poles are the zeros of det P(1/z), where P is the whole loop's
    operator, so hidden modes count. They are counted along the unit circle
    with a proved bound on every step. No order is rounded and no memory cut.

    Parameters
    ----------
    sys : FractionalStateSpace
        The plant, or a loop that is already closed.
    controller : array_like or LTI system, optional
        As in `forced_response`.
    sign : -1 or +1
        The sign of the feedback.

    Returns
    -------
    Stability

    Examples
    --------
    >>> A = [[0.6, -1.45], [1, -1]]
    >>> cf.stability(cf.fss(A, alpha=0.77)).verdict
    'stable'
    >>> result = cf.stability(cf.fss(A, alpha=0.78))
    >>> result.verdict, abs(result.unstable_poles).round(4)
    ('unstable', array([1.0047, 1.0047]))
    """
    plant, law = read_linear_loop("sys", sys, controller, sign)
    blocks = take_census(close_loop(plant._equations, law).operator)
    poles = np.concatenate([np.zeros(0, dtype=complex), *(locate(block) for block in blocks)])
    poles = poles[np.lexsort((-poles.imag, -np.abs(poles)))]
    verdict, reason = _judge(blocks)
    if poles.size != sum(block.count for block in blocks):
        reason += f"; they lie too close together to tell apart, and {poles.size} are listed"
    elif poles.size:
        size = np.abs(poles[0])
        reason += f", out to |z| = {size:.8g}" if size > 1 + ON_THE_CIRCLE else ", but within 1e-6 of it"
    return Stability(verdict, reason, frozen(poles))


def judge(operator: Operator) -> tuple[Verdict, str]:
    """Return the verdict on a loop and its reason, without locating the poles."""
    return _judge(take_census(operator))


def _judge(blocks: list[Census]) -> tuple[Verdict, str]:
    count = sum(block.count for block in blocks)
    doubt = max((block.doubt for block in blocks), default=0.0)
    places = ", ".join(sorted({place for block in blocks for place in block.contact}))
    if count:
        number = "at least " * (doubt > ON_THE_CIRCLE) + (f"{count} poles lie" if count > 1 else "1 pole lies")
        return "unstable", f"{number} outside the unit circle"
    if doubt == 0:
        return "stable", "no pole lies on or outside the unit circle"
    if doubt <= ON_THE_CIRCLE:
        return "marginal", f"a pole lies on the unit circle to working precision ({places}), and none outside it"
    if np.isfinite(doubt):
        return (
            "undecided",
            f"rounding hides on which side the poles within {doubt:.0e} of the unit circle lie ({places})",
        )
    return "undecided", "the determinant could not be followed round the unit circle, for rounding or the limit on work"
