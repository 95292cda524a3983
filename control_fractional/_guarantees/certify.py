"""Find a certificate for a loop."""

from contextlib import suppress

import control as ct
import numpy as np

from .._equations.arguments import Linear, Sign
from .._equations.controllers import LinearLaw, Policy, read_linear_loop
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._equations.transfer import amplification, frequency_range, on_circle, resolving_grid
from .._operator.bounding.summable import Proof, fractional_entries, prove
from .._operator.operator import Operator
from .._operator.solving.lifting import Lifting, lifting_depths
from .._operator.winding.paths import TooHard
from .._support import checks
from .._support.arrays import Array
from .._support.progress import long_job
from .certificate import Certificate
from .channels import Channels
from .feedthrough import read_after_setting, warn_if_it_cannot_run
from .ripple import ripple_warning, unchecked_ripple
from .stability import at_the_samples, judge, while_unconstrained

_LONGEST_HORIZON = 2**22
# Limits on horizon × variables × (variables + convolutions): for a first try, for finding
# a proof where no other is to be had, and for tightening one that stands.
_WORK_TO_TRY, _WORK_TO_PROVE, _WORK_TO_TIGHTEN = 2**16, 2**25, 2**22
_MANY_VARIABLES = 24  # from here on, products of matrices make the residual the cheaper argument
_TIGHT, _SMALL_RESIDUAL = 0.002, 0.05  # γ is then right to its printed digits
_STALLED = 0.01  # four times the work that moves γ by less than this share is not repeated
_SUM_OVER_PEAK = 100  # the error is measured in frequency, and the sum of a response may exceed its peak there
_LARGEST_ALLOWANCE = 0.1  # beyond this its first-order estimate is not to be trusted


@long_job
def certify(plant: ct.LTI, K: Linear | Policy | None = None, *, sign: Sign = -1) -> Certificate:
    """Prove that a linear controller stabilises the true plant, and bound the loop's response.

    Every bound is an upper bound up to floating point, not an estimate. The
    manual's page on guarantees gives the argument.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant, or a loop that is already closed. A continuous plant is
        sampled behind a hold at the controller's dt.
    K : array_like, LTI system or MPC, optional
        The controller, as in `stability`.
    sign : -1 or +1
        The sign of the feedback.

    Returns
    -------
    Certificate

    Warns
    -----
    UserWarning
        If the plant is behind a hold, and a peak of y or x between the samples can be more than 10 % above its bound.

    Examples
    --------
    >>> plant = cf.paper.example_plant()
    >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
    >>> print(cf.certify(plant, K))
    certified: stable, with sup|x| <= 7.101 sup|w| from rest
    """
    system, law = read_linear_loop("plant", plant, K, sign, "K")
    if system.dt == 0:
        raise ValueError("plant is continuous-time and K is not digital; pass plant.sample(dt), or a K that has a dt")
    equations = system._equations
    if not equations.nstates:
        raise ValueError("plant has no state to bound; stability() gives the verdict on it")
    loop, v = close_loop(equations, law), None if law is None else law.v
    verdict, reason = judge(equations, law)
    channels, allowance = Channels(equations, law), 0.0
    if verdict in ("unstable", "marginal"):
        return Certificate(
            False, f"the loop is {verdict}: {reason}{while_unconstrained(law)}", np.inf, v, _channels=channels
        )
    warn_if_it_cannot_run(system, law)
    if verdict == "stable" and (equations.removable or (law and law.dynamics and law.dynamics.removable)):
        reason = "the loop is stable, but its peaks cannot be bounded through a removable singularity at z = 1"
        return Certificate(False, reason, np.inf, v, _channels=channels)
    if (doubt := loop.doubt(equations, law)) is not None:
        allowance = _allowance(loop.operator, doubt)
        if verdict != "stable" or not allowance < _LARGEST_ALLOWANCE:
            reason = "the loop is so near its limit that the sampling error matters"
            return Certificate(False, reason, np.inf, v, _channels=channels)
    operator = Lifting(lifting_depths(loop.operator, _LONGEST_HORIZON)).operator(loop.operator)
    proof, gain, grounds = _bound(operator, channels, verdict == "stable")
    if gain == np.inf:
        state = "the loop is stable" if verdict == "stable" else f"stability is undecided ({reason})"
        return Certificate(False, f"{state}, but {grounds}", np.inf, v, _channels=channels)
    caveat, channels = at_the_samples(system), Channels(equations, law, allowance)
    if ripple := ripple_warning(system, channels):
        checks.warn(f"{ripple}; simulate the continuous plant at finer times to see it, or use a smaller dt")
    elif ripple := unchecked_ripple(system):
        caveat += f"; {ripple}"
    return Certificate(
        True,
        grounds + caveat + read_after_setting(equations, law) + while_unconstrained(law),
        gain * (1 + allowance),
        v,
        proof and proof.widened(allowance),
        _mismatch(equations, law, loop, operator.nrows),
        bool(caveat),
        channels,
        ripple,
    )


def _bound(operator: Operator, channels: Channels, stable: bool) -> tuple[Proof | None, float, str]:
    """Return γ and its grounds, with the proof if it rests on a residual.

    A short residual is the cheapest argument. The contour is sharp however
    slow the tail. A long residual needs no count of the poles.
    """
    plant = channels.plant
    first_try = _WORK_TO_TRY if operator.nrows < _MANY_VARIABLES else _WORK_TO_TIGHTEN
    proof, gain, grounds, tight = _search(operator, plant, first_try)
    if tight:
        return proof, gain, grounds
    if stable or proof:
        with suppress(TooHard):
            sharp, steps = channels.gain(plant.G)
            summed = f"; its response is summed for {steps} steps and bounded in closed form beyond" * bool(steps)
            if sharp <= gain:
                return None, sharp, f"no pole lies on or outside the unit circle{summed}"
    return _search(operator, plant, _WORK_TO_PROVE)[:3]


def _allowance(operator: Operator, errors: Array) -> float:
    """Return by what share a relative error in each column's terms may raise the sum of its response."""
    none = Operator.zero(operator.nrows, 1)
    loop = Equations(operator, none, none, Operator.zero(1, operator.nrows), Operator.zero(1, 1))
    angles = resolving_grid(loop, *frequency_range(loop), 200)
    return _SUM_OVER_PEAK * float(amplification(loop, *on_circle(angles), errors).max())


def _search(operator: Operator, plant: Equations, work: int) -> tuple[Proof | None, float, str, bool]:
    """Lengthen the horizon until the bound is tight, which the last value tells, stops improving, or costs too much."""
    disturbance = plant.G.into_rows(0, operator.nrows)
    longest = max((part.delay + part.order).max(initial=0) for part in (operator, *plant.operators))
    horizon, best, gain, tight = max(128, 4 * int(longest + 1)), None, np.inf, False
    grounds = "it has too many variables or too long a delay for a bound to be computed"
    cost = operator.nrows * (operator.nrows + min(fractional_entries(operator), int(operator.fractional.sum())))
    while horizon <= _LONGEST_HORIZON and horizon * cost <= work:
        proof = prove(operator, plant.A.leading(), horizon)
        if isinstance(proof, Proof):
            computed, rest = proof.gain(disturbance)
            stalled = abs(computed + rest - gain) < _STALLED * gain < np.inf
            if computed + rest <= gain:
                best, gain = proof, computed + rest
                grounds = (
                    f"the impulse response cut at {horizon} steps leaves a residual of norm {proof.contraction:.2g} < 1"
                )
            tight = rest <= _TIGHT * computed and proof.contraction < _SMALL_RESIDUAL
            if tight or stalled or 4 * horizon * cost > _WORK_TO_TIGHTEN * (1 if rest < computed else 2):
                break
        elif best is None:
            grounds = f"its response dies out too slowly to bound: the residual after {horizon} steps is {proof:.3g}"
        horizon *= 4
    return best, gain, grounds, tight


def _mismatch(plant: Equations, law: LinearLaw | None, loop: Loop, size: int) -> tuple[tuple[Operator, ...], ...]:
    """Return the operators whose forgotten tails drive the tracking error, from x_ref and from u_ref."""
    read = np.zeros(0, dtype=int) if law is None or law.measurement.outputs is None else law.measurement.outputs
    return tuple(
        (dynamics.into_rows(0, size), output.rows(read).into_rows(loop.e.start, size))
        for dynamics, output in ((plant.A, plant.C), (plant.B, plant.D))
    )
