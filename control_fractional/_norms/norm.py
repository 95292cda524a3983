"""The peak-to-peak, H2 and H∞ norms of the true system."""

from dataclasses import replace
from typing import Literal

import control as ct
import numpy as np

from .._equations.equations import Equations
from .._equations.named import equations_of
from .._guarantees.stability import judge
from .._operator.asymptotics import SAME_ORDER, Irregular, highest_orders
from .._operator.inversion.bands import Unresolved
from .._operator.inversion.jumps import Jumps
from .._operator.operator import Operator
from .._operator.winding.paths import TooHard
from .._support import checks
from .._support.progress import long_job
from .integrals import energy, peak
from .variation import variation


@long_job
def norm(sys: ct.LTI, p: float | Literal["inf"] = 2) -> float:
    """Return a norm of the true system, continuous or discrete, as `control.norm` does of an ordinary one.

    Parameters
    ----------
    sys : FractionalStateSpace, StateSpace or TransferFunction
        The system from u to y.
    p : 1, 2 or 'inf'
        1 is the largest peak of any output when no input exceeds 1: the sum or the integral of
        the impulse response's modulus. 2 is the root of that response's energy. 'inf' is
        the largest singular value at any frequency, however narrow its peak.

    Returns
    -------
    float
        It is infinite, with a warning that says why, for a system that is not
        stable or whose gain falls too slowly at high frequency.

    Examples
    --------
    >>> G = cf.from_tf("1/(s^1.5 + 1)")
    >>> [round(cf.norm(G, p), 4) for p in (1, 2, "inf")]
    [1.6829, 0.8774, 1.4142]
    """
    kind = _read_kind(p)
    dt = getattr(sys, "dt", 0)
    equations = _without_common_powers(equations_of("sys", sys, 0 if dt is None else dt))
    if not all(equations.shape):
        raise ValueError(f"sys has no {'inputs' if equations.shape[0] else 'outputs'}, so it has no norm")
    verdict, reason = judge(equations)
    if verdict == "undecided":
        raise ValueError(f"sys has no known norm, as its stability is undecided: {reason}")
    try:
        if cause := f"it is {verdict}: {reason}" * (verdict != "stable") or _too_wide(equations, kind):
            checks.warn(f"the norm of sys is infinite, as {cause}")
            return np.inf
        if kind == 1:
            return float(variation(equations).sum(axis=1).max())
        return energy(equations) ** 0.5 if kind == 2 else peak(equations)
    except (Irregular, Unresolved, TooHard) as error:
        cause = str(error) or "it ripples or cancels too much to be followed within the limit on work"
        raise ValueError(f"the norm of sys cannot be computed: {cause}") from None


def _read_kind(p: object) -> float:
    kind = np.inf if isinstance(p, str) and p == "inf" else p
    if isinstance(kind, bool) or not isinstance(kind, int | float | np.number) or kind not in (1, 2, np.inf):
        raise ValueError(f"p must be 1, 2 or 'inf', got {checks.describe(p)}")
    return float(kind)


def _too_wide(equations: Equations, kind: float) -> str:
    """Return why a continuous system's gain at high frequency makes a norm infinite, if it does."""
    degree = Jumps.of(equations.system, 0.0).degrees.max() if equations.continuous else -np.inf
    if degree > 0:
        return "it is improper"
    if kind == 2 and degree > -0.5 - SAME_ORDER:
        return "it has feedthrough" if degree == 0 else f"its gain falls only like frequency^{degree:.6g}"
    return ""


def _without_common_powers(equations: Equations) -> Equations:
    """Cancel the power of s, or of the difference, that all uses of a state share.

    A store that only fills, and that y sees only through its derivative, is then no pole.
    """
    if equations.removable:
        return equations
    A, C = equations.A, equations.C
    lowest = -highest_orders(replace(uses := Operator.block([[A], [C]]), order=-uses.order)).max(
        axis=0, initial=-np.inf
    )
    A, C = (
        replace(part, order=np.round(part.order - lowest[part.source], 12)) if lowest.any() else part for part in (A, C)
    )
    return replace(equations, A=A, G=Operator.zero(A.nrows, 0), C=C)
