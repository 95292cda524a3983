"""A continuous plant behind a zero-order hold, as discrete equations in the same states."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm, matrix_balance

from .._equations.equations import Equations
from .._equations.transfer import amplification, on_boundary, on_circle, resolving_grid, transfer
from .._operator.asymptotics import Irregular
from .._operator.inversion.bands import Unresolved
from .._operator.inversion.jumps import Jumps
from .._operator.operator import Operator
from .._operator.winding.census import Census, reach_of, take_census
from .._support import checks
from .._support.arrays import EPS, TINY, Array, inverse, is_singular
from .aliasing import HeldResponse
from .differences import WHOLE_STEP
from .matching import Shape, match

TOLERANCE = 1e-8
_AIM = 6e-9  # leaves room for what lies between the angles that are checked
_NOTCH = 0.01  # where the aliases cancel to less than this share, the error is measured against the share
_CLEAR = 1e5  # angles at which A amplifies rounding more, next to a pole on the axis, tell nothing at this accuracy
_SLOWEST = 1e-15  # the error is checked down to time scales of 10^15 steps
_SAME_GROWTH = 1e-6  # per step and pole
_MOST_ANGLES = 20_000
# Companions below and above, and ridges, in the order that served seeded random plants soonest.
_SHAPES = [(2, 4), (3, 5), (4, 7), (5, 9), (7, 12), (10, 14)]
_RIDGES = (1e-10, 1e-8, 1e-12)
_WITHIN_REACH = 30  # a fit that misses the aim by more than this factor needs more terms, not another ridge


def behind_hold(plant: Equations, dt: float) -> Equations:
    """Return the equations that relate the samples of x and y to held u and w."""
    if plant.total_delay / dt > checks.MAX_DELAY:
        raise ValueError(f"the dead time is {plant.total_delay / dt:.3g} steps, above the limit of {checks.MAX_DELAY}")
    if plant.D.order.any():
        raise _improper()
    plant = plant if plant.C.is_static else _with_outputs_as_states(plant)
    m, drive = plant.shape[1], Operator.block([[plant.B, plant.G]])
    late = np.ceil(plant.D.delay / dt - WHOLE_STEP).astype(int)
    D = Operator.of(plant.D.gains, plant.D.source, plant.D.order, late, m)
    try:
        A, right, direct, error = _ordinary(plant.A, drive, dt) or _fitted(plant.A, drive, dt)
    except (Irregular, Unresolved) as cause:
        raise ValueError(f"the system cannot be sampled behind a hold: {cause}") from None
    if direct[:, m:].any():
        raise ValueError("the system cannot be sampled behind a hold: a disturbance moves a state at once")
    C = Operator.term(plant.C.leading())
    B, G = right.columns(slice(m)), right.columns(slice(m, None))
    return Equations(A, B, G, C, D + C @ Operator.term(direct[:, :m]), error=error)


def _improper() -> ValueError:
    return ValueError(
        "an improper system cannot be sampled behind a hold, whose steps it would turn into impulses; "
        "leave out a series inductance, or sample a controller with method='backward_diff'"
    )


def _with_outputs_as_states(plant: Equations) -> Equations:
    """Append the outputs that have memory of x, whose samples do not follow from those of x."""
    C, n = plant.C, plant.nstates
    dynamic = np.eye(C.nrows)[np.flatnonzero(C.gains[:, (C.order > 0) | (C.delay > 0)].any(axis=1))]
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

    whole, parts = integral(dt), []
    for matrix, _, delay in drive.terms():
        steps = int(delay / dt + WHOLE_STEP)
        share = max(delay / dt - steps, 0.0)
        newer = integral(dt * (1 - share)) if share > WHOLE_STEP else whole
        parts += [
            Operator.term(part @ lead @ matrix, delay=steps + age) for age, part in ((1, newer), (2, whole - newer))
        ]
    left = Operator.term(np.eye(n), 1.0) - Operator.term(rates @ whole, delay=1)
    return left, Operator.assemble(drive.shape, [(0, 0, part) for part in parts]), np.zeros(drive.shape), 0.0


def _fitted(A: Operator, given: Operator, dt: float) -> tuple[Operator, Operator, Array, float]:
    """Try ever longer rows until one set is accurate and has the plant's unstable poles."""
    n, count = A.nrows, given.ncolumns
    # Whole steps of a dead time in series are taken out, and put back at the end.
    steps = np.array([min(given.delay[given.source == c], default=0.0) / dt + WHOLE_STEP for c in range(count)], int)
    delays = given.delay - dt * steps[given.source]
    drive = replace(given, delay=np.where(delays > WHOLE_STEP * dt, delays, 0.0))
    # A column for each equation makes every mode show, so that A is determined.
    if not np.array_equal(given.columns(slice(max(count - n, 0), None)).leading(), np.eye(n)) or count < n:
        probes = Operator.identity(n)
        proper = (Jumps.of(_to_states(A, probes).system, 0.0).degrees <= 0).all(axis=0)
        drive = Operator.block([[drive, probes.columns(np.flatnonzero(proper))]])
    plant, blocks = _to_states(A, drive), take_census(A, continuous=True)
    jumps = Jumps.of(plant.system, np.inf)
    if (jumps.degrees > 0).any():
        raise _improper()
    if not all(np.isfinite(block.doubt) for block in blocks):
        raise Unresolved("its unstable poles could not be counted")
    exact = HeldResponse(plant, dt, jumps, reach_of(blocks))
    angles, best = _angles(plant, dt), np.inf
    target, sizes = _sized(exact, angles, jumps)
    used, integer = np.arange(angles.size) % 3 == 0, not (A.fractional.any() or drive.fractional.any())
    used[-1] = True
    for level, (below, above) in enumerate([(0, 0)] * (integer and n == 1) + _SHAPES):
        for ridge in _RIDGES if below else (0.0,):
            shape = Shape(below, above, level * bool(A.delay.any()), ridge)
            left, right = match(A, drive, dt, shape, angles[used], target[used], sizes[used])
            model = _to_states(left, right, continuous=False)
            errors = _errors(model, angles, target, sizes)
            if errors.max() > _AIM:
                best, used = min(best, errors.max()), used | (errors > 0.5 * errors.max())
                if errors.max() > _WITHIN_REACH * _AIM:
                    break
                continue
            # A resonance above the Nyquist frequency, or a stray pole next to a zero, shows in the model alone.
            more = _usable(plant, dt, np.setdiff1d(resolving_grid(model, 1e-3, np.pi, 40), angles))
            error = max(errors.max(), _errors(model, more, *_sized(exact, more, jumps)).max(initial=0.0), EPS)
            found = take_census(left, doubt=np.full(n, error))
            if error <= TOLERANCE and _same_poles(found, blocks, dt):
                right = right.channels(right.source < count)
                right = Operator(right.gains, right.source, right.order, right.delay + steps[right.source], count)
                return left, right, exact.direct[:, :count], float(error)
    cause = f"the best fit is {best:.0e} off" if np.isfinite(best) else "no fit has the plant's unstable poles"
    raise Unresolved(f"{cause}, where {TOLERANCE:g} is promised; try a smaller dt")


def _same_poles(found: list[Census], blocks: list[Census], dt: float) -> bool:
    """Tell whether a fit has the plant's unstable poles, and touches the circle only if the plant is marginal."""
    marginal, count = any(block.doubt for block in blocks), sum(block.count for block in blocks)
    decided = all(np.isfinite(block.doubt) and (marginal or not block.doubt) for block in found)
    if not decided or sum(block.count for block in found) != count:
        return False
    # A pole that grows very fast is far from the circle, where the fit hardly sees it.
    ours = sum(np.log(np.abs(block.poles())).sum() for block in found)
    exact = dt * sum(block.poles().real.sum() for block in blocks)
    return abs(ours - exact) <= _SAME_GROWTH * max(1, count)


def _to_states(A: Operator, drive: Operator, continuous: bool = True) -> Equations:
    n = A.nrows
    return Equations(A, drive, Operator.zero(n, 0), Operator.identity(n), Operator.zero(*drive.shape), continuous)


def _angles(plant: Equations, dt: float) -> Array:
    """Return angles that follow the slow tail, every resonance below the Nyquist frequency and every inner delay."""
    count = 100 + min(int(12 * plant.total_delay / dt), _MOST_ANGLES)
    resolved = dt * resolving_grid(plant, _SLOWEST / dt, np.pi / dt, 150)
    return _usable(plant, dt, np.union1d(resolved[resolved < np.pi], np.linspace(0, np.pi, count + 1)[1:]))


def _usable(plant: Equations, dt: float, angles: Array) -> Array:
    return angles[amplification(plant, *on_boundary(plant, angles / dt)) < _CLEAR]


def _sized(exact: HeldResponse, angles: Array, jumps: Jumps) -> tuple[Array, Array]:
    """Return the exact response, and what its error is measured against: 0 where no path leads."""
    target, aliases = exact(angles)
    reached = np.isfinite(jumps.degrees)
    return target * reached, np.maximum(np.abs(target), _NOTCH * aliases) * reached


@np.errstate(all="ignore")
def _errors(model: Equations, angles: Array, target: Array, sizes: Array) -> Array:
    errors = np.abs(transfer(model, *on_circle(angles)) - target) / (sizes + TINY) * (sizes > 0)
    return np.nan_to_num(errors, nan=np.inf).max(axis=(1, 2), initial=0.0)
