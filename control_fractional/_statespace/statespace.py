"""The fractional system as users meet it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn, TypeAlias, Unpack

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations import terms as reading
from .._equations.arguments import Linear, Names, Sign, Terms, Timebase
from .._equations.stock_errors import DESIGN_FUNCTIONS, advice, missing_attribute, stock_caller
from .._finite_models import approximation
from .._finite_models.truncation import truncate
from .._operator.operator import Operator
from .._support import checks
from .._time_response import responses
from .connection import Block, timebase
from .display import describe_system
from .frequency_methods import FrequencyMethods

_Index: TypeAlias = int | str | slice | Sequence[int | str]


class FractionalStateSpace(FrequencyMethods):
    """A discrete-time linear system with fractional differences. ::

        Σ A_i Δ^a_i x(k+1) = Σ B_i Δ^b_i u(k) + Σ G_i Δ^g_i w(k)
        y(k) = C x(k) + D u(k)

    Δ^a z(k) = Σ_j (−1)^j binom(a, j) z(k−j) is the Grünwald-Letnikov difference.
    A term is a tuple ``(matrix, order)`` or ``(matrix, order, delay)``, with a
    real order ≥ 0 and a delay in steps. A list of tuples is a list of terms;
    anything else is one matrix of order 0. Systems are immutable.

    Parameters
    ----------
    A : list of terms
        The matrices of the undelayed terms must have an invertible sum.
    B : list of terms or array_like, optional
        By default the system has no input.
    C, D : array_like or list of terms, optional
        By default y = x.
    dt : True or float
        The sampling time. It labels the time axis and scales no term.
    G : list of terms or array_like, optional
        By default the identity: each equation has its own disturbance.
    name : str, optional
        The system's name.
    inputs, outputs, states, disturbances : str or list of str, optional
        The signals' names.

    Examples
    --------
    >>> I, A = np.eye(2), np.array([[1, 1], [0, 1]])
    >>> plant = cf.FractionalStateSpace([(I, 0), (A, 1.7), (-A, 0)], [0, 1], name="plant")
    >>> plant.nstates, plant.ninputs, plant.noutputs
    (2, 1, 2)
    >>> plant
    <FractionalStateSpace>: plant
    ...
    A1 x(k+1) + A2 Delta^1.7 x(k+1) + A3 x(k+1) = B u(k) + G w(k)
    y(k) = C x(k)
    ...
    """

    # NumPy then leaves `array * system` to the reflected operators.
    __array_ufunc__ = None

    def __init__(
        self,
        A: Terms,
        B: Terms | None = None,
        C: Terms | None = None,
        D: Terms | None = None,
        dt: Timebase = True,
        *,
        G: Terms | None = None,
        **names: Unpack[Names],
    ) -> None:
        left = reading.read_state_terms(A)
        equations, terms = reading.read_equations(reading.add_up(left), B, C, D, G)
        self._define(equations, dt, dict(names), {"A": left, **terms})

    def __str__(self) -> str:
        return f"{super().__str__()}\n\n{describe_system(self)}"

    def __repr__(self) -> str:
        return ct.iosys_repr(self, "info") if self.repr_format == "info" else str(self)

    def truncate(
        self, v: int, *, disturbances: bool = False, window_output: bool = False, input_history: bool = True
    ) -> ct.StateSpace:
        """Return the paper's v-approximation, which forgets all but the last v steps.

        Its state is the window x̃ = [x(k) … x(k−v+1), u(k−1) … u(k−v)].

        Parameters
        ----------
        v : int
            The number of steps to remember.
        disturbances : bool
            Whether to add w to the inputs, after u. If G has memory, v past
            disturbances join the end of the state.
        window_output : bool
            Whether the output is the whole state, as
            `control.create_statefbk_iosystem` needs, instead of y.
        input_history : bool
            If False, past inputs are left out provided the plant does not use
            them. A gain for such a model goes through
            ``state_feedback(plant, K, model=model)``.

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> model = cf.fss(-0.2, 1, alpha=0.5).truncate(2)
        >>> model.state_labels
        ['x[0]', 'x_lag1[0]', 'u_lag1[0]', 'u_lag2[0]']
        >>> model.A[0]
        array([0.3  , 0.125, 0.   , 0.   ])
        """
        return truncate(self, v, bool(disturbances), bool(window_output), bool(input_history))

    def approximate(
        self, nstates: int | None = None, band: ArrayLike | None = None, *, tol: float | None = None
    ) -> ct.StateSpace:
        """Return a compact ordinary model, whose memory is a few modes fitted on a frequency band.

        Its states are x, followed by stable filters of x and u, so a gain
        designed on it runs through ``state_feedback(plant, K, model=model)``.
        A `pid` with a fractional integral is fitted as a whole, into a stable filter.

        Parameters
        ----------
        nstates : int, optional
            The most states to use.
        band : (float, float), optional
            In radians per time unit. By default, from the slow tail to the Nyquist frequency.
        tol : float, optional
            Stop at this `approximation_error`; raise an error if it is out of
            reach. It is 0.001 if `nstates` is not given either.

        Returns
        -------
        StateSpace

        Examples
        --------
        >>> plant, band = cf.fss(-0.05, 1, alpha=0.5), (1e-4, np.pi)
        >>> plant.approximation_error(plant.approximate(12, band), band) < 1e-3
        True
        >>> plant.approximate(band=band, tol=0.01).nstates
        8
        """
        return approximation.approximate(self, nstates, band, tol)

    def approximation_error(self, model: ct.LTI, band: ArrayLike | None = None) -> float:
        """Return the largest ‖G_model − G‖₂ / ‖G‖₂ on a fine grid over a band, chosen as in `approximate`.

        Examples
        --------
        >>> plant = cf.fss(-0.05, 1, alpha=0.5)
        >>> round(plant.approximation_error(plant.truncate(12), (1e-4, np.pi)), 2)
        0.73
        """
        return approximation.approximation_error(self, model, band)

    def _joined(
        self, other: Linear, join: Callable[[Block, Block], Block], names: Names | None = None
    ) -> FractionalStateSpace:
        dt, block = timebase(self, other), join(Block.of(self), Block.of(other))
        return self._of(block.equations, dt, block.names | (names or {}))

    def __add__(self, other: Linear) -> FractionalStateSpace:
        return self._joined(other, Block.plus)

    def __radd__(self, other: Linear) -> FractionalStateSpace:
        return self._joined(other, lambda mine, theirs: theirs.plus(mine))

    def __sub__(self, other: Linear) -> FractionalStateSpace:
        return self._joined(other, lambda mine, theirs: mine.plus(theirs.negated()))

    def __rsub__(self, other: Linear) -> FractionalStateSpace:
        return self._joined(other, lambda mine, theirs: theirs.plus(mine.negated()))

    def __mul__(self, other: Linear) -> FractionalStateSpace:
        return self._joined(other, lambda mine, theirs: theirs.then(mine))

    def __rmul__(self, other: Linear) -> FractionalStateSpace:
        return self._joined(other, Block.then)

    def __truediv__(self, other: float) -> FractionalStateSpace:
        return self * (1 / checks.number("the divisor of a system", other))

    def __neg__(self) -> FractionalStateSpace:
        return self.__rmul__(-1)

    def __getitem__(self, key: tuple[_Index, _Index]) -> FractionalStateSpace:
        block = Block.of(self).part(key)
        return self._of(block.equations, self.dt, block.names | {"name": f"{self.name}$indexed"})

    def append(self, other: Linear) -> FractionalStateSpace:
        """Return this system and another side by side, unconnected.

        Examples
        --------
        >>> ct.append(cf.fss(-0.2, 1, alpha=0.5), 2).shape
        (2, 2)
        """
        return self._joined(other, Block.beside)

    def feedback(self, other: Linear = 1, sign: Sign = -1, **names: Unpack[Names]) -> FractionalStateSpace:
        """Return `control_fractional.feedback` with this system in the forward path."""
        return self._joined(other, lambda mine, theirs: mine.feedback(theirs, sign), names)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise missing_attribute(self, name)

    def isctime(self, strict: bool = False) -> bool:
        """Tell whether the system is continuous-time, as python-control's systems do."""
        if (function := stock_caller()) in DESIGN_FUNCTIONS:
            raise TypeError(advice(function))
        return bool(super().isctime(strict))

    def to_ss(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse: no finite model is exact."""
        raise TypeError("a fractional system has no exact finite form; use sys.truncate(v) or sys.approximate() first")

    to_tf = ispassive = to_ss

    forced_response = responses.forced_response
    step_response = responses.step_response
    impulse_response = responses.impulse_response
    initial_response = responses.initial_response


def feedback(sys1: Linear, sys2: Linear = 1, sign: Sign = -1, **names: Unpack[Names]) -> ct.LTI:
    """Close the loop u = r + sign · sys2(y) around sys1, as `control.feedback` does.

    Unlike that function, this also takes a fractional system in the return
    path of an ordinary one.

    Parameters
    ----------
    sys1, sys2 : FractionalStateSpace, StateSpace, TransferFunction, array_like or float
        The forward path and the return path.
    sign : -1 or +1
        The sign of the feedback.
    **names
        Names for the result and its signals. By default it keeps those of `sys1`.

    Returns
    -------
    FractionalStateSpace
        The exact loop, with the states and disturbances of `sys1`, then of `sys2`.

    Examples
    --------
    >>> sensitivity = cf.feedback(1, cf.fss(-0.25, 1, alpha=0.5))
    >>> print(sensitivity.dcgain().round(9))
    0.2
    """
    if isinstance(sys1, FractionalStateSpace):
        return sys1.feedback(sys2, sign, **names)
    if isinstance(sys2, FractionalStateSpace):
        return sys2._joined(sys1, lambda back, forward: forward.feedback(back, sign), names)
    return ct.feedback(sys1, sys2, sign, **names)


def fss(
    A: ArrayLike,
    B: Terms | None = None,
    C: Terms | None = None,
    D: Terms | None = None,
    alpha: ArrayLike | None = None,
    dt: Timebase = True,
    *,
    G: Terms | None = None,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Return the textbook system Δ^α x(k+1) = A x(k) + B u(k) + G w(k), y = C x + D u.

    At α = 1 this is the ordinary system whose state matrix is I + A.

    Parameters
    ----------
    A : array_like
        A square matrix.
    alpha : float or array_like
        One order, or one per state.
    B, C, D, dt, G, **names
        As for `FractionalStateSpace`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> plant = cf.fss([[-0.2, 0.1], [0, -0.4]], [0, 1], alpha=[0.7, 1.2], states=["core", "skin"])
    >>> plant.truncate(2).state_labels[:4]
    ['core', 'skin', 'core_lag1', 'skin_lag1']
    """
    matrix = checks.square_matrix("A", A)
    left = Operator.term(np.eye(len(matrix)), reading.read_alpha(alpha, len(matrix)))
    equations, terms = reading.read_equations(left - Operator.term(matrix, delay=1), B, C, D, G)
    return FractionalStateSpace._of(equations, dt, names, terms)
