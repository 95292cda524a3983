"""Systems from their description in continuous time."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._equations import terms as reading
from .._equations.arguments import Method, Names, Polynomial
from .._equations.equations import Equations
from .._equations.formulas import realised, transfer_matrix
from .._equations.recipe import StateEquations, TransferFunctions, textbook_terms
from .._notation.ratio import Ratio, decimal
from .._operator.operator import Operator
from .._sampling.differences import check_solvable, powers_of_s
from .._sampling.methods import read_method, sample
from .._sampling.ratios import is_held, sampled_ratio
from .._support import checks
from .._support.floating_point import tolerating_underflow
from .statespace import FractionalStateSpace
from .transfer_functions import Matrix, read_transfer_matrix


def _is_continuous(dt: object, method: object) -> bool:
    if dt is not None and (isinstance(dt, bool) or checks.number("dt", dt) != 0):
        return False
    if method is not None:
        raise ValueError("method is given, but there is no dt to sample at")
    return True


def _warn_of_first_order(function: str) -> None:
    checks.warn(
        f"{function}(..., dt=) samples by differences, which adds damping and drops lag, so a loop that diverges can "
        f"seem stable. Write {function}(...).sample(dt) for the exact plant behind a hold, or pass method='gl' to keep "
        "these numbers",
        FutureWarning,
    )


@tolerating_underflow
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
    method: Method | None = None,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Return the continuous system D^α x = A x + B u + G w, y = C x + D u.

    Parameters
    ----------
    A, B, C, D, G : array_like
        The continuous-time matrices. By default y = x and G is the identity.
    alpha : float or array_like
        One order, or one per state.
    dt, method : optional
        As for `from_tf`.
    delay : float
        A dead time on the inputs, in time units.
    **names
        `name`, `inputs`, `outputs`, `states` and `disturbances`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> plant = cf.from_continuous(-1, alpha=0.5)
    >>> print(plant.initial_response([0, 1], 1).outputs.round(7))
    [1.        0.4275836]
    """
    matrix, continuous = checks.square_matrix("A", A), _is_continuous(dt, method)
    for name, value in zip("BCDG", (B, C, D, G), strict=True):
        if reading.is_term_list(value):
            raise ValueError(f"{name} must be a matrix; for several terms use FractionalStateSpace with dt=0")
    left = Operator.term(np.eye(len(matrix)), reading.read_alpha(alpha, len(matrix))) - Operator.term(matrix)
    plant, terms = reading.read_equations(left, B, C, D, G, continuous=True)
    late = checks.number("delay", delay, least=0)
    plant = replace(plant, B=plant.B.delayed(late), D=plant.D.delayed(late))
    recipe = StateEquations.of(plant, textbook_terms(matrix, np.asarray(alpha), continuous=True), terms).delayed(late)
    if continuous:
        return FractionalStateSpace._of(plant, 0, names, recipe=recipe)
    step, how = checks.step_length(dt), read_method(method or "gl")
    origin = FractionalStateSpace._of(plant, 0, {}, recipe=recipe), how
    system = FractionalStateSpace._of(sample(plant, None, step, how), step, names, origin=origin)
    if method is None:
        _warn_of_first_order("from_continuous")
    return system


@tolerating_underflow
def from_tf(
    num: Polynomial | Matrix,
    den: Polynomial | Matrix = 1,
    dt: float | None = None,
    *,
    delay: float = 0.0,
    method: Method | None = None,
    params: Mapping[str, float] | None = None,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Return the continuous system num(s) / den(s) · exp(−delay s).

    Its one state x is the output less any feedthrough, and its disturbance
    enters as den(s) x = … + w. ``from_tf("s")`` is s, for use in formulas.

    Parameters
    ----------
    num, den : str, float, list of (coefficient, order), or a matrix
        Text may use ``^`` or ``**``, parentheses, products, ``/`` and
        ``exp(-2s)``, so `num` alone can be the whole transfer function. A nested
        list that holds text or systems is a transfer matrix.
    dt : float, optional
        A time at which to sample the system at once.
    delay : float
        The dead time, in time units.
    method : {'gl', 'zoh', 'backward_diff'}, optional
        How to sample, as in `FractionalStateSpace.sample`. It is 'gl' if left out,
        with a FutureWarning for a plant, because 'gl' is only of first order in dt.
    params : dict, optional
        The values of the names in the text, which may stand for coefficients, orders
        and dead times. `robust_stability` takes ranges for them.
    **names
        `name`, `inputs`, `outputs`, `states` and `disturbances`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> plant = cf.from_tf("1", "0.8s^2.2 + 0.5s^{0.9} + 1")
    >>> print(plant.step_response([0, 5, 10]).outputs.round(6))
    [0.       0.585083 0.820333]
    >>> print(cf.from_tf("K exp(-L s)/(tau s^a + 1)", params={"K": 2, "L": 0.5, "tau": 3, "a": 1.1}))
    <FractionalStateSpace>: ...
    G(s) = 2 exp(-0.5s)/(3s^1.1 + 1)
    >>> cf.from_tf("1/(s^0.7 + 1")
    Traceback (most recent call last):
    ValueError: num: expected ')', found the end at position 13
        1/(s^0.7 + 1
                    ^
    """
    continuous = _is_continuous(dt, method)
    step, how = 0 if continuous else checks.step_length(dt), read_method(method or "gl")
    by_formula = not continuous and how == "gl"
    ratios, shape = read_transfer_matrix(num, den, delay, params, continuous=not by_formula)
    ratio = ratios[0, 0].reduced() if shape == (1, 1) else None

    def joined(parts: dict[tuple[int, ...], Equations]) -> Equations:
        return transfer_matrix(parts, shape) if ratio is None else parts[0, 0]

    def model(signals: Names) -> FractionalStateSpace:
        equations = joined({at: realised(entry) for at, entry in ratios.items()})
        recipe = TransferFunctions(tuple(entry.written for entry in ratios.values()), shape)
        return FractionalStateSpace._of(equations, 0, signals, ratio, recipe=recipe)

    if continuous:
        return model(names)
    origin = None
    if by_formula:
        held = {at: is_held(entry) for at, entry in ratios.items()}
        equations = joined({at: sampled_ratio(entry, step, held[at]) for at, entry in ratios.items()})
        if method is None and any(held.values()):
            _warn_of_first_order("from_tf")
        # Sampling can bring numbers into the range of floating point that the continuous model cannot hold.
        with suppress(ValueError):
            origin = model({}), how
    else:
        origin = model({}), how
        equations = sample(origin[0]._equations, ratio, step, how)
    return FractionalStateSpace._of(equations, step, names, ratio and str(ratio), origin)


def pid(
    kp: float,
    ki: float = 0.0,
    kd: float = 0.0,
    lam: float = 1.0,
    mu: float = 1.0,
    dt: float | None = None,
    *,
    Tf: float = 0.0,
    **names: Unpack[Names],
) -> FractionalStateSpace:
    """Return the PI^λD^μ controller kp + ki s^(−λ) + kd s^μ / (1 + Tf s^μ).

    Parameters
    ----------
    kp, ki, kd : float
        The gains.
    lam, mu : float
        The orders of the integral and of the derivative.
    dt : float, optional
        A sampling time, for the digital controller with s = (1 − z⁻¹)/dt and no delay.
    Tf : float
        The coefficient of the derivative's filter.
    **names
        `name`, `inputs` and `outputs`.

    Returns
    -------
    FractionalStateSpace

    Examples
    --------
    >>> loop = ct.feedback(cf.from_tf("1/(s^0.7 + 1)") * cf.pid(2, 3, 0.1, lam=0.9, mu=0.8, Tf=0.01))
    >>> cf.stability(loop).verdict, float(loop.dcgain().round(12))
    ('stable', 1.0)
    """
    kp, ki, kd, Tf = (
        checks.number("kp", kp),
        checks.number("ki", ki),
        checks.number("kd", kd),
        checks.number("Tf", Tf, least=0),
    )
    lam, mu = float(checks.orders("lam", lam)[0]), float(checks.orders("mu", mu)[0])
    step = 0 if _is_continuous(dt, None) else checks.step_length(dt)
    if step and not (Tf and kd):
        return _digital_pid(kp, ki, kd, lam, mu, step, names)
    ratio = _pid_formula(kp, ki, kd, lam, mu, Tf)
    equations = realised(ratio)
    equations = replace(equations, G=Operator.zero(equations.nstates, 0))
    whole = FractionalStateSpace._of(equations, 0, {} if step else names, ratio.reduced())
    if not step:
        return whole
    digital = sample(equations, ratio, step, "backward_diff")
    return FractionalStateSpace._of(digital, step, names, str(ratio), (whole, "backward_diff"))


def _pid_formula(*numbers: float) -> Ratio:
    """Return the formula for kp, ki, kd, lam, mu and Tf, in which each of them is written once."""
    kp, ki, kd, lam, mu, Tf = (Ratio.constant(decimal(number)) for number in numbers)
    s = Ratio.variable(continuous=True)
    ratio, derivative = kp + ki * s**-lam, s**mu
    # Without a derivative, its filter would be a hidden mode.
    return ratio + kd * derivative / (Tf * derivative + Ratio.constant(1)) if kd.numerator else ratio


def _digital_pid(
    kp: float, ki: float, kd: float, lam: float, mu: float, step: float, names: Names
) -> FractionalStateSpace:
    """Return the unfiltered controller, whose one state is its integral."""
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
