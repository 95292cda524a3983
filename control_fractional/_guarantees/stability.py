"""Exact stability of a plant or a linear loop."""

from dataclasses import dataclass
from typing import Literal

import control as ct
import numpy as np

from .._equations.arguments import Linear, Sign
from .._equations.controllers import LinearLaw, Policy, read_linear_loop
from .._equations.equations import Equations
from .._equations.loop import census_of_loop
from .._equations.named import FractionalSystem
from .._operator.winding.census import Census
from .._support.arrays import Array, frozen
from .._support.progress import long_job
from .feedthrough import read_after_setting, warn_if_it_cannot_run

Verdict = Literal["stable", "unstable", "marginal", "undecided"]

ON_THE_CIRCLE = 1e-6


@dataclass(frozen=True, eq=False)
class Stability:
    """The result of `stability`. It is true when the verdict is 'stable'.

    Attributes
    ----------
    verdict : {'stable', 'unstable', 'marginal', 'undecided'}
        'marginal' means a pole on the boundary, to rounding, and none beyond it.
    reason : str
        The grounds, in one line.
    unstable_poles : ndarray
        The poles z outside the unit circle, or s in the right half-plane, the
        fastest growing first and with multiplicity.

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
def stability(sys: ct.LTI, controller: Linear | Policy | None = None, *, sign: Sign = -1) -> Stability:
    """Decide the stability of the true plant, alone or under a linear controller.

    The poles are the zeros of det P(1/z), where P is the whole loop's
    operator, so hidden modes count. They are counted along the unit circle
    with a proved bound on every step. No order is rounded and no memory cut.
    A continuous loop is treated alike, on the imaginary axis. A continuous
    plant under a digital controller is sampled behind a hold at its dt.

    Parameters
    ----------
    sys : FractionalStateSpace
        The plant, or a loop that is already closed.
    controller : array_like, LTI system or MPC, optional
        As in `forced_response`. An MPC is judged by the linear law that it follows while no bound is active.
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
    continuous, blocks = plant.dt == 0, census_of_loop(plant._equations, law)
    poles = np.concatenate([np.zeros(0, dtype=complex), *(block.poles() for block in blocks)])
    poles = poles[np.lexsort((-poles.imag, -(poles.real if continuous else np.abs(poles))))]
    verdict, reason = _judge(blocks, continuous)
    if poles.size != sum(block.count for block in blocks):
        reason += f"; they lie too close together to tell apart, and {poles.size} are listed"
    elif poles.size and continuous:
        reason += f", out to Re s = {poles[0].real:.6g}"
    elif poles.size:
        size = np.abs(poles[0])
        reason += f", out to |z| = {size:.8g}" if size > 1 + ON_THE_CIRCLE else ", but within 1e-6 of it"
    warn_if_it_cannot_run(plant, law)
    caveats = at_the_samples(plant) + read_after_setting(plant._equations, law) + while_unconstrained(law)
    return Stability(verdict, reason + caveats, frozen(poles))


def at_the_samples(plant: FractionalSystem) -> str:
    """Return what a statement about a plant behind a hold must add."""
    if plant.sampling_error is None:
        return ""
    return f"; this holds at the samples, and allows for a sampling error of {plant.sampling_error:.0e}"


def while_unconstrained(law: LinearLaw | None) -> str:
    """Return what a statement about a predictive controller must add."""
    return "; this is for the MPC's linear law, while no bound is active" * bool(law and law.predictive)


def judge(plant: Equations, law: LinearLaw | None = None) -> tuple[Verdict, str]:
    """Return the verdict on a loop and its reason, without locating the poles."""
    return _judge(census_of_loop(plant, law), plant.continuous)


def _judge(blocks: list[Census], continuous: bool) -> tuple[Verdict, str]:
    count = sum(block.count for block in blocks)
    doubt = max((block.doubt for block in blocks), default=0.0)
    places = ", ".join(sorted({place for block in blocks for place in block.contact}))
    beyond, line = ("to the right of", "the imaginary axis") if continuous else ("outside", "the unit circle")
    if count:
        number = "at least " * (doubt > ON_THE_CIRCLE) + (f"{count} poles lie" if count > 1 else "1 pole lies")
        return "unstable", f"{number} {beyond} {line}"
    if doubt == 0:
        return "stable", f"no pole lies on or {beyond} {line}"
    if doubt <= ON_THE_CIRCLE:
        return "marginal", f"a pole lies on {line} to working precision ({places}), and none {beyond} it"
    if np.isfinite(doubt):
        return "undecided", f"rounding hides on which side the poles within {doubt:.0e} of {line} lie ({places})"
    if "infinity" in places:
        return "undecided", "no undelayed term outweighs the others at high frequency, so there may be poles out there"
    return "undecided", f"the determinant could not be followed along {line}, for rounding or the limit on work"
