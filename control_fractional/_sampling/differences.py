"""Sampling by differences: s becomes (1 − z⁻¹)/dt."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._equations.equations import Equations
from .._notation.ratio import Powers, Ratio, TooComplex
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import is_singular

# A dead time this close to a whole number of steps is that number.
_WHOLE_STEP = 1e-9
# A numerator of higher order rounds less after the denominator than before it.
_HIGHEST_INPUT_ORDER = 2


def check_solvable(left: Operator, dt: float) -> None:
    """Refuse a left-hand side that does not give the next state."""
    if not np.isfinite(left.gains).all():
        raise ValueError(f"dt = {dt:g} takes the coefficients outside the range of floating point")
    if is_singular(left.leading(), left.absolute().leading()):
        raise ValueError(f"dt = {dt:g} puts an unstable pole exactly at s = 1/dt, which cannot be sampled; change dt")


def dead_time(delay: float, dt: float, size: int = 1) -> Operator:
    """Return exp(−delay s). Between two whole numbers of steps, the held input is shared out linearly."""
    steps = checks.number("delay", delay, least=0) / dt
    if steps > checks.MAX_DELAY:
        raise ValueError(f"delay is {steps:.3g} steps, above the limit of {checks.MAX_DELAY}")
    whole = int(np.floor(steps + _WHOLE_STEP))
    share = steps - whole if steps - whole > _WHOLE_STEP else 0.0
    return Operator.term((1 - share) * np.eye(size), delay=whole) + Operator.term(share * np.eye(size), delay=whole + 1)


def powers_of_s(coefficients: ArrayLike, orders: ArrayLike, dt: float) -> Operator:
    """Return Σ c s^a as a scalar operator."""
    order = np.asarray(orders, dtype=float)
    none = np.zeros(order.size, dtype=int)
    with np.errstate(all="ignore"):
        return Operator.of((np.asarray(coefficients, dtype=float) * dt**-order)[None], none, order, none, 1)


def sampled_ratio(ratio: Ratio, dt: float, held: bool) -> Equations:
    """Discretise a ratio. If `held`, its strictly proper part answers one step later than its feedthrough."""
    above, below = ratio.reduced()
    try:
        quotient, remainder = ratio.divided_out() if held else ({}, above)
        direct, numerator, denominator = (_operator(part, dt) for part in (quotient, remainder, below))
        late, one = dead_time(float(ratio.delay), dt), Operator.identity(1)
    except (TooComplex, OverflowError) as error:
        raise ValueError(f"num and den cannot be sampled: {error}") from None
    if not numerator.source.size:
        return Equations.stateless(direct @ late)
    check_solvable(denominator, dt)
    if held:
        before, after = (one, numerator) if numerator.order.max() > _HIGHEST_INPUT_ORDER else (numerator, one)
        equations = Equations(denominator, before.delayed(1), one.delayed(1), after, direct)
    else:
        equations = Equations(denominator, numerator, one.delayed(1), one, direct).without_direct_drive()
    return replace(equations, B=equations.B @ late, D=equations.D @ late)


def _operator(powers: Powers, dt: float) -> Operator:
    orders = checks.orders("an order of num or den", [float(order) for order in powers], len(powers))
    operator = powers_of_s([float(coefficient) for coefficient in powers.values()], orders, dt)
    if not np.isfinite(operator.gains).all() or operator.source.size < len(set(orders)):
        raise OverflowError(f"at dt = {dt:g} a coefficient is outside the range of floating point")
    return operator
