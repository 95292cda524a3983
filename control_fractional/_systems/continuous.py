"""Continuous-time plants and controllers, discretised with s = (1 − z⁻¹)/dt."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .. import _checks as checks
from .._core.arrays import Array, is_singular
from .._core.operator import Operator
from .._model import terms as reading
from .._model.equations import Equations
from .parser import parse
from .ratio import Powers, Ratio, TooComplex
from .statespace import FractionalStateSpace


def _step(dt: Any) -> float:
    if isinstance(dt, bool) or dt is None:
        raise ValueError(f"dt must be the sampling time as a positive number, got {dt!r}")
    return checks.number("dt", dt, above=0)


def _check_solvable(left: Operator, dt: float) -> None:
    if not np.isfinite(left.gains).all():
        raise ValueError(f"dt = {dt:g} takes the coefficients outside the range of floating point")
    if is_singular(left.leading(), left.absolute().leading()):
        raise ValueError(f"dt = {dt:g} puts an unstable pole exactly at s = 1/dt, which cannot be sampled; change dt")


def dead_time(delay: float, dt: float, size: int = 1) -> Operator:
    """Return exp(−delay s). Between two whole numbers of steps, the held input is shared out linearly."""
    steps = checks.number("delay", delay, least=0) / dt
    if steps > checks.MAX_DELAY:
        raise ValueError(f"delay is {steps:.3g} steps, above the limit of {checks.MAX_DELAY}")
    whole = int(np.floor(steps + 1e-9))
    share = steps - whole if steps - whole > 1e-9 else 0.0
    return Operator.term((1 - share) * np.eye(size), delay=whole) + Operator.term(share * np.eye(size), delay=whole + 1)


def powers_of_s(coefficients: Any, orders: Any, dt: float) -> Operator:
    """Return Σ c s^a as a scalar operator."""
    order = np.asarray(orders, dtype=float)
    none = np.zeros(order.size, dtype=int)
    with np.errstate(all="ignore"):
        return Operator.of((np.asarray(coefficients, dtype=float) * dt**-order)[None], none, order, none, 1)


def from_continuous(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    alpha: Any = None,
    dt: Any = None,
    *,
    G: Any = None,
    delay: float = 0.0,
    **names: Any,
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
    _check_solvable(left, step)
    plant, _ = reading.read_equations(left, B, C, D, G)
    late = dead_time(delay, step, plant.shape[1])
    return FractionalStateSpace._of(Equations(left, plant.B @ late, plant.G, plant.C, plant.D @ late), step, **names)


def from_tf(num: Any, den: Any = 1, dt: Any = None, *, delay: float = 0.0, **names: Any) -> FractionalStateSpace:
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
    return sampled_ratio(ratio, step, not ratio.parts_cancel(), **names)


def read_transfer_function(num: Any, den: Any, delay: float) -> Ratio:
    """Return num / den · exp(−delay s)."""
    above, below = _read_ratio("num", num), _read_ratio("den", den)
    if not below.numerator:
        raise ValueError("den must not be zero")
    try:
        ratio = above / below
    except TooComplex as error:
        raise ValueError(f"num cannot be divided by den: {error}") from None
    return replace(ratio, delay=ratio.delay + Fraction(repr(checks.number("delay", delay, least=0))))


def sampled_ratio(ratio: Ratio, dt: float, held: bool, **names: Any) -> FractionalStateSpace:
    """Discretise a ratio. If `held`, its strictly proper part answers one step later than its feedthrough."""
    above, below = ratio.reduced()
    try:
        quotient, remainder = ratio.divided_out() if held else ({}, above)
        direct, numerator, denominator = (_operator(part, dt) for part in (quotient, remainder, below))
        late, formula = dead_time(float(ratio.delay), dt), str(ratio)
    except (TooComplex, OverflowError) as error:
        raise ValueError(f"num and den cannot be sampled: {error}") from None
    if not numerator.source.size:
        return FractionalStateSpace._of(_stateless(direct @ late), dt, formula=formula, **names)
    _check_solvable(denominator, dt)
    one = Operator.identity(1)
    if held:
        before, after = (one, numerator) if numerator.order.max() > 2 else (numerator, one)
        equations = Equations(denominator, before.delayed(1), one.delayed(1), after, direct)
    else:
        equations = Equations(denominator, numerator, one.delayed(1), one, direct).without_direct_drive()
    equations = replace(equations, B=equations.B @ late, D=equations.D @ late)
    return FractionalStateSpace._of(equations, dt, formula=formula, **names)


def _read_ratio(name: str, value: Any) -> Ratio:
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


def _operator(powers: Powers, dt: float) -> Operator:
    orders = checks.orders("an order of num or den", [float(order) for order in powers], len(powers))
    operator = powers_of_s([float(coefficient) for coefficient in powers.values()], orders, dt)
    if not np.isfinite(operator.gains).all() or operator.source.size < len(set(orders)):
        raise OverflowError(f"at dt = {dt:g} a coefficient is outside the range of floating point")
    return operator


def _stateless(direct: Operator) -> Equations:
    return Equations(Operator.zero(0, 0), Operator.zero(0, 1), Operator.zero(0, 0), Operator.zero(1, 0), direct)


def pid(
    kp: float, ki: float = 0.0, kd: float = 0.0, lam: float = 1.0, mu: float = 1.0, dt: Any = None, **names: Any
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
        return FractionalStateSpace._of(_stateless(direct), step, **names)
    integrator = powers_of_s([1], [lam], step)
    _check_solvable(integrator, step)
    equations = Equations(
        integrator, Operator.identity(1), Operator.zero(1, 0), Operator.term(np.full((1, 1), ki)), direct
    )
    names.setdefault("states", "integral")
    return FractionalStateSpace._of(equations.without_direct_drive(), step, **names)
