"""Sampling by differences: s becomes (1 − z⁻¹)/dt."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._equations.equations import Equations
from .._operator.operator import Operator
from .._operator.series import CANCELLED
from .._operator.weights import weights
from .._support import checks
from .._support.arrays import is_singular

# A dead time this close to a whole number of steps is that number.
WHOLE_STEP = 1e-9


def check_solvable(left: Operator, dt: float) -> None:
    """Refuse a left-hand side that does not give the next state."""
    if not np.isfinite(left.gains).all():
        raise ValueError(f"dt = {dt:g} takes the coefficients outside the range of floating point")
    if is_singular(left.leading(), left.absolute().leading()):
        raise ValueError(f"dt = {dt:g} puts an unstable pole exactly at s = 1/dt, which cannot be sampled; change dt")


def dead_time(delay: float, dt: float, size: int = 1, degree: int | None = None) -> Operator:
    """Return exp(−delay s). Between two whole numbers of steps, the held input is shared out linearly.

    Dead times that must cancel at s = 0 to some `degree` are interpolated to that degree, by Newton's formula.
    """
    steps = checks.number("delay", delay, least=0) / dt
    if steps > checks.MAX_DELAY:
        raise ValueError(f"delay is {steps:.3g} steps, above the limit of {checks.MAX_DELAY}")
    whole = int(np.floor(steps + WHOLE_STEP))
    share = steps - whole if steps - whole > WHOLE_STEP else 0.0
    if degree is not None:
        differences = enumerate(weights(share, np.arange(degree + 1)))
        terms = [(0, 0, Operator.term(weight * np.eye(size), order, whole)) for order, weight in differences]
        return Operator.assemble((size, size), terms)
    return Operator.term((1 - share) * np.eye(size), delay=whole) + Operator.term(share * np.eye(size), delay=whole + 1)


def powers_of_s(coefficients: ArrayLike, orders: ArrayLike, dt: float) -> Operator:
    """Return Σ c s^a as a scalar operator."""
    order = np.asarray(orders, dtype=float)
    none = np.zeros(order.size, dtype=int)
    with np.errstate(all="ignore"):
        return Operator.of((np.asarray(coefficients, dtype=float) * dt**-order)[None], none, order, none, 1)


def by_differences(equations: Equations, dt: float, held: bool) -> Equations:
    """Discretise continuous equations. If `held`, the states answer the input one step later."""
    degree = int(np.ceil(equations.removable_powers.max())) if equations.removable else None
    A, B, G, C, D = (_differences(operator, dt, degree) for operator in equations.operators)
    check_solvable(A, dt)
    sampled = Equations(A, B.delayed(int(held)), G.delayed(1), C, D, removable=equations.removable)
    return sampled if held else sampled.without_direct_drive()


def _differences(operator: Operator, dt: float, degree: int | None) -> Operator:
    parts = []
    for delay in np.unique(operator.delay):
        own = operator.channels(operator.delay == delay)
        with np.errstate(over="ignore"):
            prompt = replace(own, gains=own.gains * dt**-own.order, delay=np.zeros(own.delay.size, dtype=int))
        parts.append((0, 0, prompt @ dead_time(delay, dt, operator.ncolumns, degree) if delay else prompt))
    return Operator.assemble(operator.shape, parts) if degree is None else _without_residue(operator.shape, parts)


def _without_residue(shape: tuple[int, int], parts: list[tuple[int, int, Operator]]) -> Operator:
    """Add up operators. Where dead times that share a step cancel, the rounding that is left of them is dropped."""
    total = Operator.assemble(shape, parts)
    sizes = Operator.assemble(shape, [(0, 0, part.absolute()) for _, _, part in parts])
    is_same = np.ones((sizes.source.size, total.source.size), dtype=bool)
    for key in ("source", "order", "delay"):
        is_same &= getattr(sizes, key)[:, None] == getattr(total, key)
    gains = np.where(np.abs(total.gains) > CANCELLED * (sizes.gains @ is_same), total.gains, 0.0)
    return Operator.of(gains, total.source, total.order, total.delay, total.ncolumns)
