"""Proved bounds for the true closed loop: the paper's Problems 1 and 2."""

from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.arguments import Linear, Sign
from .._equations.controllers import LinearLaw, read_linear_loop
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._equations.transfer import amplification, frequency_range, on_circle, resolving_grid
from .._equations.window import kept_lags
from .._operator.bounding.summable import Proof, fractional_entries, prove
from .._operator.operator import Operator
from .._operator.solving.lifting import Lifting, lifting_depths
from .._support import checks
from .._support.arrays import Array
from .._support.progress import long_job
from .stability import at_the_samples, judge

_LONGEST_HORIZON = 2**22
# Limits on horizon × variables × (variables + convolutions):
# for finding a proof, and for tightening one that stands.
_WORK_TO_PROVE = 2**25
_WORK_TO_TIGHTEN = 2**22
_TIGHT, _SMALL_RESIDUAL = 0.002, 0.05  # γ is then right to its printed digits, and `initial_bound` falls fast
_STALLED = 0.01  # four times the work that moves γ by less than this share is not repeated
_SUM_OVER_PEAK = 100  # the error is measured in frequency, and the sum of a response may exceed its peak there
_LARGEST_ALLOWANCE = 0.1  # beyond this its first-order estimate is not to be trusted


@dataclass(frozen=True, eq=False)
class Certificate:
    """The result of `certify`. It is true when `certified` is.

    With Euclidean norms, and all signals zero before k = 0, ::

        ‖x(k)‖ ≤ initial_bound(k) ‖x(0)‖ + disturbance_gain sup‖w‖

    Attributes
    ----------
    certified : bool
        Whether stability and the bounds are proved. If not, all bounds are infinite.
    reason : str
        The grounds, or what stood in the way.
    disturbance_gain : float
        γ, an upper bound on Σ_k ‖H_k‖₂ for the impulse response H from w to x.
    v : int or None
        The length of the window, if the controller is a gain.

    Examples
    --------
    >>> certificate = cf.certify(cf.fss(0.1, 1, alpha=0.5), 0.05)
    >>> print(certificate)
    not certified: the loop is unstable: 1 pole lies outside the unit circle
    >>> certificate.disturbance_gain
    inf
    """

    certified: bool
    reason: str
    disturbance_gain: float
    v: int | None
    _proof: Proof | None = field(default=None, repr=False)
    _mismatch: tuple[tuple[Operator, ...], ...] = field(default=(), repr=False)
    _held: bool = field(default=False, repr=False)
    _starts_at_rest: bool = field(default=False, repr=False)

    def __bool__(self) -> bool:
        return self.certified

    def __str__(self) -> str:
        if not self.certified:
            return f"not certified: {self.reason}"
        where = ", at the samples" * self._held
        if not self.disturbance_gain:
            return f"certified: stable{where}; no disturbance acts on the system"
        return f"certified: stable, with sup|x| <= {_rounded_up(self.disturbance_gain):g} sup|w| from rest{where}"

    def initial_bound(self, k: ArrayLike) -> float | Array:
        """Return β(k), which falls to zero, with ‖x(k)‖ ≤ β(k) ‖x(0)‖ when there is no disturbance.

        `k` is a number of steps, or an array of them. A controller starts at rest.

        Examples
        --------
        >>> certificate = cf.certify(cf.fss(0.1, 1, alpha=0.8), 0.6)
        >>> certificate.initial_bound([0, 1, 2]).round(2)
        array([1.  , 0.3 , 0.17])
        """
        steps = checks.real_array("k", k)
        if (steps < 0).any() or (steps % 1).any():
            raise ValueError("k must be whole numbers of steps, 0 or more")
        if self._starts_at_rest:
            checks.warn(
                "initial_bound is for a state that jumps to x(0) from zero. A plant behind a hold starts from rest at "
                "x(0), which it does not cover"
            )
        bound: Array = np.full(steps.shape, np.inf) if self._proof is None else self._proof.envelope(steps)
        return bound if bound.ndim else float(bound)

    @long_job
    def tracking_bound(self, b_x: float, b_u: float, *, v: int | None = None) -> float:
        """Return d, the error that remains because the reference obeys the v-approximation, not the plant.

        For a reference that starts from x̃(0) = [x_ref(0), 0, …, 0], the error
        e = x − x_ref satisfies ::

            ‖e(k)‖ ≤ initial_bound(k) ‖e(0)‖ + disturbance_gain sup‖w‖ + d

        Parameters
        ----------
        b_x, b_u : float
            Bounds on ‖x_ref(k)‖ and ‖u_ref(k)‖.
        v : int, optional
            The memory of the model that made the reference. By default, the gain's.

        Examples
        --------
        >>> plant = cf.paper.example_plant()
        >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
        >>> round(cf.certify(plant, K).tracking_bound(12.73, 5), 2)
        0.85
        """
        limits = checks.number("b_x", b_x, least=0), checks.number("b_u", b_u, least=0)
        if self._proof is None:
            return np.inf
        if v is None and self.v is None:
            raise ValueError("v is needed: the controller is not a gain, so it does not tell the reference's model")
        memory = checks.integer("v", self.v if v is None else v, most=checks.MAX_MODEL_STATES)
        of_A, of_B, _, of_C, of_D = kept_lags(memory)
        bound = 0.0
        for limit, forcings, skips in zip(limits, self._mismatch, ((of_A, of_C), (of_B, of_D)), strict=True):
            for forcing, skip in zip(forcings, skips, strict=True):
                if limit and (forcing.fractional | (forcing.delay + forcing.order >= skip)).any():
                    bound += limit * sum(self._proof.gain(forcing, skip))
        return bound


def _rounded_up(value: float) -> float:
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal_from_float(value))


@long_job
def certify(plant: ct.LTI, K: Linear | None = None, *, sign: Sign = -1) -> Certificate:
    """Prove that a linear controller stabilises the true plant, and bound the loop's response.

    Every bound is an upper bound up to floating point, not an estimate. The
    manual's page on guarantees gives the argument.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant, or a loop that is already closed. A continuous plant is
        sampled behind a hold at the controller's dt.
    K : array_like or LTI system, optional
        The controller, as in `forced_response`.
    sign : -1 or +1
        The sign of the feedback.

    Returns
    -------
    Certificate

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
    if verdict in ("unstable", "marginal"):
        return Certificate(False, f"the loop is {verdict}: {reason}", np.inf, v)
    operator = Lifting(lifting_depths(loop.operator, _LONGEST_HORIZON)).operator(loop.operator)
    proof, gain, obstacle = _search(operator, equations)
    if proof is None:
        state = "the loop is stable" if verdict == "stable" else f"stability is undecided ({reason})"
        return Certificate(False, f"{state}, but {obstacle}", np.inf, v)
    reason = f"the impulse response cut at {proof.horizon} steps leaves a residual of norm {proof.contraction:.2g} < 1"
    if (doubt := loop.doubt(equations, law)) is not None:
        allowance = _allowance(loop.operator, float(doubt.max()))
        if verdict != "stable" or not allowance < _LARGEST_ALLOWANCE:
            return Certificate(False, "the loop is so near its limit that the sampling error matters", np.inf, v)
        proof, gain = proof.widened(allowance), gain * (1 + allowance)
    caveat = at_the_samples(system)
    return Certificate(
        True,
        reason + caveat,
        gain,
        v,
        proof,
        _mismatch(equations, law, loop, operator.nrows),
        bool(caveat),
        bool(equations.error),
    )


def _allowance(operator: Operator, error: float) -> float:
    """Return by what share a relative error in the loop's terms may raise the sum of its response."""
    none = Operator.zero(operator.nrows, 1)
    loop = Equations(operator, none, none, Operator.zero(1, operator.nrows), Operator.zero(1, 1))
    angles = resolving_grid(loop, *frequency_range(loop), 200)
    return _SUM_OVER_PEAK * error * float(amplification(loop, *on_circle(angles)).max())


def _into_rows(forcing: Operator, row: int, size: int) -> Operator:
    return Operator.assemble((size, forcing.ncolumns), [(row, 0, forcing)])


def _search(operator: Operator, plant: Equations) -> tuple[Proof | None, float, str]:
    """Lengthen the horizon until the bound is tight, stops improving, or costs too much."""
    disturbance = _into_rows(plant.G, 0, operator.nrows)
    longest = max((part.delay + part.order).max(initial=0) for part in (operator, *plant.operators))
    horizon, best, gain = max(128, 4 * int(longest + 1)), None, np.inf
    obstacle = "it has too many variables or too long a delay for a bound to be computed"
    cost = operator.nrows * (operator.nrows + min(fractional_entries(operator), int(operator.fractional.sum())))
    while horizon <= _LONGEST_HORIZON and horizon * cost <= _WORK_TO_PROVE:
        proof = prove(operator, plant.A.leading(), horizon)
        if isinstance(proof, Proof):
            computed, rest = proof.gain(disturbance)
            stalled = abs(computed + rest - gain) < _STALLED * gain < np.inf
            if computed + rest <= gain:
                best, gain = proof, computed + rest
            tight = rest <= _TIGHT * computed and proof.contraction < _SMALL_RESIDUAL
            costly = 4 * horizon * cost > _WORK_TO_TIGHTEN * (1 if rest < computed else 2)
            if tight or stalled or costly:
                break
        else:
            obstacle = f"its response dies out too slowly to bound: the residual after {horizon} steps is {proof:.3g}"
        horizon *= 4
    return best, gain, obstacle


def _mismatch(plant: Equations, law: LinearLaw | None, loop: Loop, size: int) -> tuple[tuple[Operator, ...], ...]:
    """Return the operators whose forgotten tails drive the tracking error, from x_ref and from u_ref."""
    read = np.zeros(0, dtype=int) if law is None or law.measurement.outputs is None else law.measurement.outputs
    return tuple(
        (_into_rows(dynamics, 0, size), _into_rows(output.rows(read), loop.e.start, size))
        for dynamics, output in ((plant.A, plant.C), (plant.B, plant.D))
    )
