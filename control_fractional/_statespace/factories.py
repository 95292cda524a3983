"""Systems from their description in continuous time."""

from dataclasses import replace
from fractions import Fraction
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._equations import terms as reading
from .._equations.arguments import Names, Polynomial
from .._equations.equations import Equations
from .._notation.parser import parse
from .._notation.ratio import Ratio, TooComplex
from .._operator.operator import Operator
from .._sampling.differences import check_solvable, dead_time, powers_of_s, sampled_ratio
from .._support import checks
from .._support.arrays import Array
from .statespace import FractionalStateSpace


def _step(dt: object) -> float:
    if isinstance(dt, bool) or dt is None:
        raise ValueError(f"dt must be the sampling time as a positive number, got {dt!r}")
    return checks.number("dt", dt, above=0)


def from_continuous(
    A: ArrayLike,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    dt: float | None = None,
    *,
    G: ArrayLike | None = None,
    delay: float = 0.0,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Discretise D^α x = A x + B u + G w, y = C x + D u.

    The derivative becomes Δ^α / dt^α and the input is held, so x(k+1) answers
    u(k). The error is of first order in dt. For an initial value in the sense
    of Caputo, simulate with ``history='rest'``.

    Parameters
    ----------
    A, B, C, D, G : array_like
        The continuous-time matrices. By default y = x and G is the identity.
    alpha : float or array_like
        One order, or one per state.
    dt : float
        The sampling time.
    delay : float
        A dead time on the inputs, in time units.
    **names
        `name`, `inputs`, `outputs`, `states` and `disturbances`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> plant = cf.from_continuous(-1, 1, alpha=0.7, dt=0.001)
    >>> print(plant.step_response(1).outputs[-1].round(3))
    0.6
    """
    matrix, step = checks.square_matrix("A", A), _step(dt)
    orders = reading.read_alpha(alpha, len(matrix))
    for name, value in zip("BCDG", (B, C, D, G), strict=True):
        if reading.is_term_list(value):
            raise ValueError(f"{name} must be a matrix; for several terms use from_tf")
    with np.errstate(over="ignore"):
        left = Operator.term(np.diag(step**-orders), orders) - Operator.term(matrix)
    check_solvable(left, step)
    plant, _ = reading.read_equations(left, B, C, D, G)
    late = dead_time(delay, step, plant.shape[1])
    return FractionalStateSpace._of(Equations(left, plant.B @ late, plant.G, plant.C, plant.D @ late), step, names)


def from_tf(
    num: Polynomial, den: Polynomial = 1, dt: float | None = None, *, delay: float = 0.0, **names: Unpack[Names]
) -> FractionalStateSpace:
    """Discretise the transfer function num(s) / den(s) · exp(−delay s).

    s becomes (1 − z⁻¹)/dt. The strictly proper part holds its input, so it
    answers one step later; any feedthrough acts at once. The one state x is
    the strictly proper part's output, den(s) x = remainder(s) u + w. Only if
    that remainder has an order above 2 is it den(s) x = u + w instead, which
    rounds less.

    Where feedthrough and remainder cancel, as in a lead network, a filtered
    derivative or most improper ratios, a step between them would change the
    result. Then the whole ratio acts at once, as `pid` does, and x is the
    output less the present input's share.

    Parameters
    ----------
    num, den : str, float or list of (coefficient, order)
        Text may use ``^`` or ``**``, parentheses, products, ``/`` and
        ``exp(-2s)``, so `num` alone can be the whole transfer function.
    dt : float
        The sampling time.
    delay : float
        The dead time, in time units. It need not be a multiple of `dt`.
    **names
        `name`, `inputs`, `outputs`, `states` and `disturbances`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> plant = cf.from_tf("1", "0.8s^2.2 + 0.5s^{0.9} + 1", dt=0.001)
    >>> print(plant.step_response([0, 5, 10]).outputs.round(2))
    [0.   0.59 0.82]
    >>> cf.from_tf("1/(s^0.7 + 1", dt=0.1)
    Traceback (most recent call last):
    ValueError: num: expected ')', found the end at position 13
        1/(s^0.7 + 1
                    ^
    """
    step, ratio = _step(dt), read_transfer_function(num, den, delay)
    return FractionalStateSpace._of(sampled_ratio(ratio, step, not ratio.parts_cancel()), step, names, str(ratio))


def read_transfer_function(num: object, den: object, delay: float) -> Ratio:
    """Return num / den · exp(−delay s)."""
    above, below = _read_ratio("num", num), _read_ratio("den", den)
    if not below.numerator:
        raise ValueError("den must not be zero")
    try:
        ratio = above / below
    except TooComplex as error:
        raise ValueError(f"num cannot be divided by den: {error}") from None
    return replace(ratio, delay=ratio.delay + Fraction(repr(checks.number("delay", delay, least=0))))


def _read_ratio(name: str, value: object) -> Ratio:
    if isinstance(value, str):
        return parse(name, value)
    terms: Array = checks.real_array(name, value)
    terms = np.array([[terms, 0]]) if terms.ndim == 0 else terms
    if terms.ndim != 2 or terms.shape[1] != 2:
        raise ValueError(
            f"{name} must be text, a number or a list of (coefficient, order), got {checks.describe(value)}"
        )
    checks.orders(f"an order of {name}", terms[:, 1], len(terms))
    # The shortest decimal that reads back as the same float keeps 1.6 − 0.9 equal to 0.7.
    return Ratio.of((Fraction(repr(order)), Fraction(repr(coefficient))) for coefficient, order in terms.tolist())


def pid(
    kp: float,
    ki: float = 0.0,
    kd: float = 0.0,
    lam: float = 1.0,
    mu: float = 1.0,
    dt: float | None = None,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Return the PI^λD^μ controller kp + ki s^(−λ) + kd s^μ, with s = (1 − z⁻¹)/dt.

    It acts without delay. At λ = μ = 1 it is the backward-difference PID.

    Parameters
    ----------
    kp, ki, kd : float
        The gains.
    lam, mu : float
        The orders of the integral and of the derivative.
    dt : float
        The sampling time.
    **names
        `name`, `inputs` and `outputs`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> plant = cf.from_tf("1/(s^0.7 + 1)", dt=0.01)
    >>> loop = ct.feedback(plant * cf.pid(2, 3, lam=0.9, dt=0.01))
    >>> cf.stability(loop).verdict, float(loop.dcgain().round(12))
    ('stable', 1.0)
    """
    kp, ki, kd, step = checks.number("kp", kp), checks.number("ki", ki), checks.number("kd", kd), _step(dt)
    lam, mu = float(checks.orders("lam", lam)[0]), float(checks.orders("mu", mu)[0])
    direct = powers_of_s([kp, kd, ki * (lam == 0)], [0, mu, 0], step)
    if not ki or not lam:
        return FractionalStateSpace._of(Equations.stateless(direct), step, names)
    integrator = powers_of_s([1], [lam], step)
    check_solvable(integrator, step)
    equations = Equations(
        integrator, Operator.identity(1), Operator.zero(1, 0), Operator.term(np.full((1, 1), ki)), direct
    )
    names.setdefault("states", "integral")
    return FractionalStateSpace._of(equations.without_direct_drive(), step, names)
