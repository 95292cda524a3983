"""Proved bounds for the true closed loop: the paper's Problems 1 and 2."""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Context
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._equations.window import kept_lags, polynomial
from .._operator.bounding.summable import Proof
from .._operator.operator import Operator
from .._operator.winding.paths import TooHard
from .._support import checks
from .._support.arrays import Array
from .._support.progress import long_job
from .channels import Channels, Source, Target
from .feedthrough import read_after_setting
from .worst_case import worst_signal

_MOST_ROWS = 6  # of one source, in the printed table
_TOO_HARD = "the loop could not be followed near the unit circle, for rounding or the limit on work"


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
    _channels: Channels | None = field(default=None, repr=False)
    _ripple: str = field(default="", repr=False)

    def __bool__(self) -> bool:
        return self.certified

    @long_job
    def __str__(self) -> str:
        if not self.certified:
            return f"not certified: {self.reason}"
        law = self._channels.law if self._channels else None
        where = ", at the samples" * self._held + ", while no bound of the MPC is active" * bool(law and law.predictive)
        where += read_after_setting(self._channels.plant, law) if self._channels else ""
        details = self._table() + (f"\nbut {self._ripple}" if self._ripple else "")
        if not self.disturbance_gain:
            return f"certified: stable{where}; no disturbance acts on the system{details}"
        gain = _rounded_up(self.disturbance_gain)
        return f"certified: stable, with sup|x| <= {gain:g} sup|w| from rest{where}{details}"

    def _table(self) -> str:
        """Return the peak gains of a SISO loop."""
        if (channels := self._channels) is None or channels.plant.shape != (1, 1):
            return ""
        targets = ("output", "input", "error")[: 3 if channels.law else 1]
        lines = [f"{'peak per unit peak of':<22}" + "".join(f"{target:>11}" for target in targets)]
        for source in (source for source in get_args(Source)[::-1] if not channels.obstacle(source)):
            if channels.system(source, "output")[0][1].ncolumns > _MOST_ROWS:
                continue
            try:
                rows = np.vstack([channels.peak_gain(source, target) for target in targets]).T
            except TooHard:
                return f"\nno peak gains: {_TOO_HARD}"
            for index, gains in enumerate(rows):
                name = source + f"[{index}]" * (len(rows) > 1)
                lines.append(f"  {name:<20}" + "".join(f"{_rounded_up(gain):>11g}" for gain in gains))
        return "\n" + "\n".join(lines)

    def _paths(self) -> Channels:
        if self._channels is None:
            raise ValueError("this certificate was stored by release 0.1.0, without its loop; call certify again")
        return self._channels

    @long_job
    def peak_gain(self, source: Source, target: Target) -> Array:
        """Return the proved worst peak of each channel of `target`, per unit peak of each channel of `source`.

        From rest, ``|target_i(k)| ≤ Σ_j gains[i, j] · sup|source_j|`` for every signal, and the effects of several
        sources add. Each entry bounds the summed moduli of an impulse response, which `worst_case` approaches.

        Parameters
        ----------
        source : {'disturbance', 'input', 'noise', 'reference'}
            w; a load U that is added to the controller's output; noise on what the controller
            measures; or a set-point r for y. All enter as they do in `forced_response`.
        target : {'state', 'output', 'input', 'error'}
            x; y; the applied input u, which includes any load; or r − y.

        Returns
        -------
        ndarray
            A row for each channel of the target, and a column for each channel of the source.

        Examples
        --------
        >>> certificate = cf.certify(cf.from_tf("1/(s^0.5 + 1)"), cf.pid(1, 2, lam=0.8, dt=0.1))
        >>> certificate.peak_gain("reference", "input").round(2)
        array([[2.1]])
        """
        channels = self._paths()
        channels.check(source, target)
        system, rows = channels.system(source, target)
        unknown = np.full(system[3].shape, np.inf)[rows]
        if not self:
            return unknown
        gains = _or_else(lambda: channels.peak_gain(source, target), unknown, "peak_gain has no bound of its own")
        return np.minimum(gains, self.disturbance_gain) if (source, target) == ("disturbance", "state") else gains

    @long_job
    def worst_case(
        self, source: Source = "disturbance", target: Target = "state", entry: tuple[int, int] | None = None
    ) -> tuple[float, Array]:
        """Return a peak that the loop does reach, and the signal of peak 1 that drives it there.

        It is a lower bound, which shows how tight `disturbance_gain` or an entry of `peak_gain` is.

        Parameters
        ----------
        source, target : str
            As for `peak_gain`.
        entry : (int, int), optional
            The row and the column of `peak_gain`. By default peaks are
            Euclidean norms over all channels, as in `disturbance_gain`.

        Returns
        -------
        peak : float
            What the target reaches at the signal's last step, from rest.
        signal : ndarray
            The source as (channels, time), ready for `forced_response`.

        Examples
        --------
        >>> plant = cf.paper.example_plant()
        >>> K, _, _ = ct.dlqr(plant.truncate(8), np.eye(24), 1)
        >>> peak, w = cf.certify(plant, K).worst_case()
        >>> x = cf.forced_response(plant, disturbance=w, controller=K).states
        >>> print(f"{peak:.3f} {np.linalg.norm(x[:, -1]):.3f}")
        6.956 6.956
        """
        channels = self._paths()
        channels.check(source, target)
        if not self:
            raise ValueError(f"there is no worst case, as the loop is not certified: {self.reason}")
        (A, B, C, D), own = channels.system(source, target)
        rows, columns = _entry(entry, np.arange(D.nrows)[own], np.arange(D.ncolumns))
        if not (rows.size and columns.size):
            raise ValueError(f"there is no worst case, as the loop has no {source if rows.size else target}")
        try:
            peak, signal = worst_signal((A, B.columns(columns), C.rows(rows), D.rows(rows).columns(columns)))
        except TooHard:
            raise ValueError(f"no worst case was found: {_TOO_HARD}") from None
        return peak * (1 - channels.allowance), np.eye(D.ncolumns)[:, columns] @ signal

    @long_job
    def initial_bound(self, k: ArrayLike, *, history: Literal["zero", "rest"] | None = None) -> float | Array:
        """Return β(k), which falls to zero, with ‖x(k)‖ ≤ β(k) ‖x(0)‖ when there is no disturbance.

        Parameters
        ----------
        k : int or array_like
            Numbers of steps.
        history : {'zero', 'rest'}, optional
            Whether x was zero before k = 0, or had always been x(0). By default the bound holds for both;
            for a plant behind a hold it holds for the start from rest, as that is how it is simulated.
            A controller starts at rest.

        Examples
        --------
        >>> certificate = cf.certify(cf.fss(0.1, 1, alpha=0.8), 0.6)
        >>> certificate.initial_bound([0, 1, 2]).round(2)
        array([1.  , 0.5 , 0.35])
        >>> certificate.initial_bound([0, 1, 2], history="zero").round(2)
        array([1.  , 0.3 , 0.17])
        """
        steps = checks.real_array("k", k)
        if (steps < 0).any() or (steps % 1).any():
            raise ValueError("k must be whole numbers of steps, 0 or more")
        if not (history is None or (isinstance(history, str) and history in ("zero", "rest"))):
            raise ValueError(f"history must be 'zero', 'rest' or None, got {checks.describe(history)}")
        bound: Array = self._free_response(steps, history) if self else np.full(steps.shape, np.inf)
        return bound if bound.ndim else float(bound)

    def _free_response(self, steps: Array, history: str | None) -> Array:
        after_jump = np.full(steps.shape, np.inf) if self._proof is None else self._proof.envelope(steps)
        if self._channels is None and history != "rest":
            return after_jump
        channels = self._paths()
        starts = [history == "rest"] if history else [True] + [False] * (not channels.plant.error)
        try:
            return np.max([channels.decay(from_rest)(steps) for from_rest in starts], axis=0)
        except TooHard:
            if history != "zero" or self._proof is None:
                checks.warn(f"initial_bound has no bound for the start from rest: {_TOO_HARD}")
            return after_jump if False in starts else after_jump + np.inf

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
        if not self:
            return np.inf
        if self._channels and self._channels.law and self._channels.law.predictive:
            raise ValueError(
                "tracking_bound is for a controller that is given the reference's state, which an MPC is not"
            )
        if v is None and self.v is None:
            raise ValueError("v is needed: the controller is not a gain, so it does not tell the reference's model")
        memory = checks.integer("v", self.v if v is None else v, most=checks.MAX_MODEL_STATES)
        of_A, of_B, _, of_C, of_D = kept_lags(memory)
        bound = 0.0
        for limit, forcings, skips in zip(limits, self._mismatch, ((of_A, of_C), (of_B, of_D)), strict=True):
            for forcing, skip in zip(forcings, skips, strict=True):
                if limit and (forcing.fractional | (forcing.delay + forcing.order >= skip)).any():
                    bound += limit * self._forgotten(forcing, skip)
        return bound

    def _forgotten(self, forcing: Operator, skip: int) -> float:
        """Bound the response to a forcing without its first `skip` coefficients."""
        if self._proof is not None:
            return sum(self._proof.gain(forcing, skip))
        rest = forcing - polynomial(forcing.coefficients(skip))
        return float(_or_else(lambda: np.array(self._paths().gain(rest)[0]), np.array(np.inf), "the bound is infinite"))


def _or_else(bound: Callable[[], Array], unknown: Array, outcome: str) -> Array:
    try:
        return bound()
    except TooHard:
        checks.warn(f"{outcome}: {_TOO_HARD}")
        return unknown


def _entry(entry: object, rows: Array, columns: Array) -> tuple[Array, Array]:
    if entry is None:
        return rows, columns
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise ValueError(f"entry must be a pair (row, column), got {checks.describe(entry)}")
    row = checks.integer("the row of entry", entry[0], 0, rows.size - 1)
    return rows[[row]], columns[[checks.integer("the column of entry", entry[1], 0, columns.size - 1)]]


def _rounded_up(value: float) -> float:
    return float(Context(prec=4, rounding=ROUND_CEILING).create_decimal_from_float(value))
