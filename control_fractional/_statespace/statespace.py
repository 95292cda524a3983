"""The fractional system as users meet it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NoReturn, Unpack

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations import terms as reading
from .._equations.arguments import Linear, Method, Names, Sign, Signals, Terms, Timebase
from .._equations.recipe import MatrixTerm, StateEquations, textbook_terms
from .._equations.stock_errors import DESIGN_FUNCTIONS, advice, missing_attribute, stock_caller
from .._finite_models import approximation
from .._finite_models.truncation import truncate
from .._operator.operator import Operator
from .._sampling.methods import added_states, read_method, sample
from .._support import checks
from .._support.progress import long_job
from .._time_response import responses
from .algebra import Algebra
from .connection import Block
from .display import describe_system, formula_of
from .frequency_methods import FrequencyMethods


class FractionalStateSpace(Algebra, FrequencyMethods):
    """A linear system with fractional differences or derivatives. ::

        Σ A_i Δ^a_i x(k+1) = Σ B_i Δ^b_i u(k) + Σ G_i Δ^g_i w(k)
        y(k) = C x(k) + D u(k)

    Δ^a z(k) = Σ_j (−1)^j binom(a, j) z(k−j) is the Grünwald-Letnikov difference.
    A term is a tuple ``(matrix, order)`` or ``(matrix, order, delay)``, with a
    real order ≥ 0 and a delay in steps. A list of tuples is a list of terms;
    anything else is one matrix of order 0. Systems are immutable.

    With ``dt=0`` the system is continuous: Σ A_i D^a_i x = Σ B_i D^b_i u + Σ G_i D^g_i w,
    with Caputo's derivative D and delays in time units.

    Parameters
    ----------
    A : list of terms
        The matrices of the undelayed terms must have an invertible sum.
    B : list of terms or array_like, optional
        By default the system has no input.
    C, D : array_like or list of terms, optional
        By default y = x.
    dt : True or float
        The sampling time, which labels the time axis and scales no term; or 0.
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
        continuous = checks.sampling_time(dt) == 0
        left = reading.read_state_terms(A, continuous)
        equations, terms = reading.read_equations(reading.add_up(left), B, C, D, G, continuous)
        recipe = StateEquations.of(equations, [MatrixTerm.of(*term) for term in left], terms)
        self._define(equations, dt, dict(names), {"A": left, **terms}, recipe=recipe)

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
        So is a continuous system, into a continuous model with its unstable poles.

        Parameters
        ----------
        nstates : int, optional
            The most states to use.
        band : (float, float), optional
            In radians per time unit. By default, that of `frequency_response`.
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

    @long_job
    def sample(
        self,
        dt: float,
        method: Method = "zoh",
        alpha: None = None,
        prewarp_frequency: None = None,
        name: str | None = None,
        copy_names: bool = True,
        **names: Unpack[Signals],
    ) -> FractionalStateSpace:
        """Return this continuous system in discrete time, as `control.c2d` does.

        Parameters
        ----------
        dt : float
            The sampling time.
        method : {'zoh', 'backward_diff', 'gl'}
            'zoh' is the plant behind a zero-order hold on u and w, with the same
            states and the same unstable poles. It is fitted, to a relative error
            of at most 1e-8 up to the Nyquist frequency, which `sampling_error` states.
            A fast, hardly damped mode that several states share may add two states.
            'backward_diff' is s = (1 − z⁻¹)/dt with no delay, for controllers.
            'gl' is that with the input one step late, whose error is of first order in dt.
        alpha, prewarp_frequency
            python-control passes these. They must be None.
        name, copy_names, **names
            As in `control.sample_system`.

        Raises
        ------
        ValueError
            If no fit reaches that error, or the system is improper.

        Examples
        --------
        >>> motor = cf.from_tf("1/(s^1.8 + s^0.9)").sample(0.1)
        >>> motor.sampling_error < 1e-8
        True
        >>> [cf.stability(motor, gain).verdict for gain in (56.22, 56.24)]
        ['stable', 'unstable']
        """
        if self.dt != 0:
            raise ValueError(f"only a continuous-time system can be sampled, but this one has dt = {self.dt}")
        if alpha is not None or prewarp_frequency is not None:
            raise ValueError("alpha and prewarp_frequency belong to methods that a fractional system does not have")
        step, how = checks.step_length(dt), read_method(method)
        equations = sample(self._equations, self._ratio, step, how)
        block = replace(Block.of(self, 0), equations=equations)
        block = replace(block, states=block.states + added_states(self._equations, equations))
        if equations.G.ncolumns != self.ndisturbances or equations.nstates < self.nstates:
            block = replace(block, states=block.states[: equations.nstates], disturbances=[])
        labels = (block.names if copy_names else {}) | {
            "name": name or (f"{self.name}$sampled" if copy_names else None)
        }
        return self._of(equations, step, labels | names, formula_of(self), (self, how))

    def _held(self, dt: float) -> FractionalStateSpace:
        return self.sample(dt, name=self.name)

    def feedback(self, other: Linear = 1, sign: Sign = -1, **names: Unpack[Names]) -> FractionalStateSpace:
        """Return `control_fractional.feedback` with this system in the forward path."""
        return self._looped(other, sign, names, returning=False)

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
        return sys2._looped(sys1, sign, names, returning=True)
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

    At α = 1 this is the ordinary system whose state matrix is I + A. With
    ``dt=0`` it is D^α x = A x + B u + G w.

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
    matrix, continuous = checks.square_matrix("A", A), checks.sampling_time(dt) == 0
    left = Operator.term(np.eye(len(matrix)), reading.read_alpha(alpha, len(matrix)))
    equations, terms = reading.read_equations(
        left - Operator.term(matrix, delay=int(not continuous)), B, C, D, G, continuous
    )
    recipe = StateEquations.of(equations, textbook_terms(matrix, np.asarray(alpha), continuous), terms)
    return FractionalStateSpace._of(equations, dt, names, terms, recipe=recipe)
