"""A continuous plant behind a zero-order hold, as discrete equations in the same states."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm, matrix_balance

from .._equations.equations import Equations
from .._operator.asymptotics import Irregular
from .._operator.inversion.bands import Unresolved
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import Array, inverse, is_singular
from .differences import WHOLE_STEP
from .fitting import ROUNDING_PER_RADIAN, fitted
from .refusals import grows_too_fast, improper

_OVERFLOW = np.log(np.finfo(float).max)  # a higher power of e is no floating-point number
_UNDAMPED = 1e-6  # a mode that grows or decays by less per step may do neither, but for rounding


def behind_hold(plant: Equations, dt: float) -> Equations:
    """Return the equations that relate the samples of x and y to held u and w."""
    if plant.total_delay / dt > checks.MAX_DELAY:
        raise ValueError(f"the dead time is {plant.total_delay / dt:.3g} steps, above the limit of {checks.MAX_DELAY}")
    if plant.D.order.any():
        raise improper()
    plant = plant if plant.C.is_static else _with_outputs_as_states(plant)
    m, drive = plant.shape[1], Operator.block([[plant.B, plant.G]])
    late = np.ceil(plant.D.delay / dt - WHOLE_STEP).astype(int)
    D = Operator.of(plant.D.gains, plant.D.source, plant.D.order, late, m)
    try:
        A, right, direct, error = _ordinary(plant.A, drive, dt) or fitted(plant.A, drive, dt, plant.removable)
    except (Irregular, Unresolved) as cause:
        if plant.removable and plant.nstates > 1:
            raise _lost_singularity() from None
        raise ValueError(f"the system cannot be sampled behind a hold: {cause}") from None
    if direct[:, m:].any():
        raise ValueError("the system cannot be sampled behind a hold: a disturbance moves a state at once")
    D += Operator.term(plant.C.leading() @ direct[:, :m])
    # Fast modes may have become states of their own, after the plant's.
    C = Operator.term(plant.C.leading() @ np.eye(plant.nstates, A.nrows))
    B, G = right.columns(slice(m)), right.columns(slice(m, None))
    held = Equations(A, B, G, C, D, error=error, removable=plant.removable)
    if plant.removable and not held.removable_powers.any():
        raise _lost_singularity()
    return held


def _lost_singularity() -> ValueError:
    return ValueError(
        "the system cannot be sampled behind a hold: its removable singularity at s = 0 would become a pole. Write the "
        "plant as one formula, or put that factor at its input. If it stands for the hold itself, leave it out"
    )


def outputs_with_memory(plant: Equations) -> Array:
    """Return the outputs that have memory of x, whose samples do not follow from those of x."""
    C = plant.C
    return np.flatnonzero(C.gains[:, (C.order > 0) | (C.delay > 0)].any(axis=1))


def _with_outputs_as_states(plant: Equations) -> Equations:
    """Append the outputs that have memory of x."""
    C, n = plant.C, plant.nstates
    dynamic = np.eye(C.nrows)[outputs_with_memory(plant)]
    count, static = len(dynamic), C.left(np.eye(C.nrows) - dynamic.T @ dynamic)
    A = Operator.block([[plant.A, None], [-C.left(dynamic), Operator.identity(count)]])
    B, G = (part.into_rows(0, n + count) for part in (plant.B, plant.G))
    return replace(plant, A=A, B=B, G=G, C=Operator.block([[static, Operator.term(dynamic.T)]]))


def _ordinary(A: Operator, drive: Operator, dt: float) -> tuple[Operator, Operator, Array, float] | None:
    """Sample E x' + F x = drive by the matrix exponential, if that is what the equations are."""
    n, E = A.nrows, A.combine(A.order == 1)
    if A.delay.any() or drive.order.any() or not np.isin(A.order, (0, 1)).all() or (n and is_singular(E, np.abs(E))):
        return None
    lead = inverse(E) if n else E
    rates = -lead @ A.combine(A.order == 0)
    balanced, units = matrix_balance(rates, permute=False) if n else (rates, rates)

    def integral(time: float) -> Array:
        table = expm(np.block([[balanced * time, np.eye(n)], [np.zeros((n, 2 * n))]])) if n else rates
        return time * units @ table[:n, n:] / units.diagonal()

    poles = np.linalg.eigvals(balanced * dt)
    if (growth := float(poles.real.max(initial=0.0))) > _OVERFLOW:
        raise grows_too_fast(growth, dt)
    whole, parts = integral(dt), []
    for matrix, _, delay in drive.terms():
        steps = int(delay / dt + WHOLE_STEP)
        share = max(delay / dt - steps, 0.0)
        newer = integral(dt * (1 - share)) if share > WHOLE_STEP else whole
        parts += [
            Operator.term(part @ lead @ matrix, delay=steps + age) for age, part in ((1, newer), (2, whole - newer))
        ]
    left = Operator.term(np.eye(n), 1.0) - Operator.term(rates @ whole, delay=1)
    right = Operator.assemble(drive.shape, [(0, 0, part) for part in parts])
    radians = float(np.abs(poles.imag[np.abs(poles.real) < _UNDAMPED]).max(initial=0.0))
    if radians < 1:
        return left, right, np.zeros(drive.shape), 0.0
    # Rounding would decide on which side of the circle an undamped mode falls, so verdicts must allow for it. It is a
    # share of e^(A dt), not of e^(A dt) − I, which is nothing but rounding if the mode turns by a multiple of 2π.
    left = Operator.identity(n) - Operator.term(np.eye(n) + rates @ whole, delay=1)
    return left, right, np.zeros(drive.shape), ROUNDING_PER_RADIAN * radians
