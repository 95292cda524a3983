"""Fit discrete equations to the exact response of a plant behind a hold, and check them."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._equations.equations import Equations, Removable
from .._equations.transfer import amplification, on_boundary, on_circle, resolving_grid, transfer
from .._operator.asymptotics import SAME_ORDER
from .._operator.inversion.bands import Unresolved
from .._operator.inversion.jumps import Jumps
from .._operator.operator import Operator
from .._operator.winding.census import Census, reach_of, take_census
from .._support.arrays import EPS, TINY, Array
from .aliasing import HeldResponse
from .matching import Shape, match
from .modes import Modes
from .refusals import grows_too_fast, improper, require_counted, require_followable
from .resonances import Resonances
from .whole_steps import without_whole_steps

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
_PASSES = 3
# An unstable pole that a zero cancels makes up for a short numerator, or has crept in by reweighting.
_REMEDIES = [
    Shape(2, 8, 0, 1e-9, _PASSES),
    Shape(3, 12, 0, 1e-9, _PASSES),
    Shape(3, 5, 0, 1e-12, 1),
    Shape(4, 7, 0, 1e-12, 1),
]
_PATIENCE = 6  # accurate fits with the wrong poles, after which a way of fitting coupled fast modes is given up
_WITHIN_REACH = 30  # a fit that misses the aim by more than this factor needs more terms, not another ridge
_HIGH_ORDER = 13  # with its companions, a higher order would pass the limit on orders
_DIVIDES = 1e-6  # a remainder below this share is rounding; the quotient is only the first guess of a fit
_MOST_GROWTH = -np.log(EPS)  # a pole that grows by a higher power of e per step leaves no digit of the sample before
_HARD_GROWTH = 10.0  # from this power of e per step on, a pole is so far from the circle that a fit can lose it
_UNDAMPED = 1e-4  # a mode that decays by less per step decides verdicts, even where the samples do not show it
_NYQUIST = np.pi - 0.01  # radians per step, from which on a hold can fold a mode onto another
ROUNDING_PER_RADIAN = 1e-14  # of a mode that is sampled exactly, for each radian that it turns in a step
_TOUCHING = 1e-2  # the error of a fit can blur which side of the circle a mode with less damping is on


@dataclass(frozen=True)
class _Plant:
    """The equations from the drive to the states, with what is known of their jumps and their poles."""

    equations: Equations
    jumps: Jumps
    blocks: list[Census]
    resonances: Resonances


def fitted(A: Operator, given: Operator, dt: float, removable: Removable) -> tuple[Operator, Operator, Array, float]:
    """Return A(q) and N(q) for A(s) x = given(s) u, the part of x that u moves at once, and the error."""
    n, count = A.nrows, given.ncolumns
    drive, taps = without_whole_steps(given, dt)
    # A column for each equation makes every mode show, so that A is determined.
    if not np.array_equal(given.columns(slice(max(count - n, 0), None)).leading(), np.eye(n)) or count < n:
        probes = Operator.identity(n)
        proper = (Jumps.of(_to_states(A, probes).system, 0.0).degrees <= 0).all(axis=0)
        drive = Operator.block([[drive, probes.columns(np.flatnonzero(proper))]])
    equations = replace(_to_states(A, drive), removable=removable)
    blocks = take_census(A, continuous=True)
    jumps = Jumps.of(equations.system, np.inf)
    if (jumps.degrees > 0).any():
        raise improper()
    require_counted(blocks)
    growth = max((float(block.poles().real.max(initial=0.0)) for block in blocks), default=0.0) * dt
    if growth > _MOST_GROWTH:
        raise grows_too_fast(growth, dt)
    plant = _Plant(equations, jumps, blocks, Resonances.of(blocks))
    require_followable(plant.resonances, blocks, dt)
    try:
        left, right, error = _whole_or_apart(plant, dt)
    except Unresolved:
        if growth > _HARD_GROWTH:
            raise grows_too_fast(growth, dt) from None
        raise
    direct, prompt = jumps.sizes[0.0][:, :count], taps.leading()
    # A jump of x that comes some whole steps after that of u is part of the state equation.
    later_jumps = left @ Operator.term(direct).into_rows(0, left.nrows) @ (taps - Operator.term(prompt))
    return left, right.columns(slice(count)) @ taps + later_jumps, direct @ prompt, error


def _whole_or_apart(plant: _Plant, dt: float) -> tuple[Operator, Operator, float]:
    """Fit the whole plant, or else sample its fast modes exactly and fit the rest."""
    resonances, A = plant.resonances, plant.equations.A
    fast = resonances.fast_and_lasting(dt)
    if not fast.highest:
        return _fit(plant, dt, None)
    may_hide = ((fast.frequency * dt > _NYQUIST) & (fast.width * dt < _UNDAMPED)).any()
    # Modes that several states share become states of their own, which is avoided if the whole can be fitted.
    coupled = np.count_nonzero(A.magnitude()) > A.nrows
    if coupled and not may_hide:
        # A fit of the whole tends to repeat a folded unstable mode in every state that shares it, whatever its shape.
        folds_unstable = any((block.poles().imag * dt > _NYQUIST).any() for block in plant.blocks)
        with suppress(Unresolved):
            return _fit(plant, dt, None, 0 if folds_unstable else _PATIENCE)
    try:
        modes = Modes(plant.equations, dt, fast.highest)
        if modes.clusters:
            return _fit(plant, dt, modes, _PATIENCE if coupled else np.inf)
        if may_hide:
            raise Unresolved(f"its mode near {fast.sharpest:.4g} rad per time unit could not be located")
    except Unresolved:
        if may_hide or coupled:
            raise
    return _fit(plant, dt, None)


class _Target:
    """The exact response that a fit is to meet: that of the plant, less any modes that are sampled apart."""

    def __init__(self, plant: _Plant, dt: float, modes: Modes | None) -> None:
        ringing = max(plant.resonances.fast_and_lasting(dt).highest, modes.poles.imag.max() if modes else 0.0)
        self._exact = HeldResponse(plant.equations, dt, plant.jumps, reach_of(plant.blocks), ringing, modes)
        self._apart = modes.held() if modes else None
        self._swing = modes.amplitudes if modes else 0.0
        self._reached = np.isfinite(plant.jumps.degrees)

    def __call__(self, angles: Array) -> tuple[Array, Array]:
        """Return the response, and what its error is measured against: that of the whole, and 0 where no path leads."""
        target, aliases = self._exact(angles)
        apart = np.nan_to_num(transfer(self._apart, *on_circle(angles))) if self._apart else np.zeros(target.shape)
        cancelling = aliases + np.abs(apart) + self._swing * angles[:, None, None]
        sizes = np.maximum(np.abs(target + apart), _NOTCH * cancelling)
        return target * self._reached, sizes * self._reached


def _fit(plant: _Plant, dt: float, modes: Modes | None, patience: float = np.inf) -> tuple[Operator, Operator, float]:
    """Try ever longer rows until one set is accurate and has the plant's unstable poles."""
    A, drive, n = plant.equations.A, plant.equations.B, plant.equations.nstates
    exact, angles = _Target(plant, dt, modes), _angles(plant, dt)
    target, sizes = exact(angles)
    used, integer = np.arange(angles.size) % 3 == 0, not (A.fractional.any() or drive.fractional.any())
    used[-1] = True
    if modes and n == 1 and (integer or A.order.max() + 2 * modes.poles.size > _HIGH_ORDER):
        A = _divided(A, modes.poles)
    best, where, misplaced = np.inf, np.pi, 0
    waiting = _shapes(integer and n == 1, bool(A.delay.any()))
    while waiting and misplaced <= patience:
        shape = waiting.pop(0)
        left, right = match(replace(plant.equations, A=A), dt, shape, angles[used], target[used], sizes[used])
        right = _with_exact_sum(right, left, plant)
        model = replace(_to_states(left, right, continuous=False), removable=plant.equations.removable)
        errors = _errors(model, angles, target, sizes)
        error = max(float(errors.max()), EPS)
        if error > _AIM:
            best, where = min((best, where), (error, angles[errors.argmax()]))
            used |= errors > 0.5 * error
            if error > _WITHIN_REACH * _AIM:
                waiting = [other for other in waiting if replace(other, ridge=shape.ridge) != shape]
            continue
        if not _same_poles(take_census(left, doubt=np.full(n, error)), plant, dt, modes):
            if not misplaced:
                waiting = [replace(remedy, echoes=shape.echoes) for remedy in _REMEDIES] + waiting
            misplaced += 1
            continue
        # A resonance above the Nyquist frequency, or a stray pole next to a zero, shows in the model alone.
        more = _usable(plant, dt, np.setdiff1d(resolving_grid(model, 1e-3, np.pi, 40), angles))
        errors = _errors(model, more, *exact(more))
        error = float(errors.max(initial=error))
        if error > TOLERANCE:
            best, where = min((best, where), (error, more[errors.argmax()]))
        elif modes:
            return *modes.put_back(left, right), max(error, ROUNDING_PER_RADIAN * modes.poles.imag.max() * dt)
        else:
            return left, right, error
    if misplaced:
        other_form = ", or write it as a transfer function, whose inner states need no fit" if n > 1 else ""
        raise Unresolved(
            "no fit has the plant's unstable poles and no others, although some meet its frequency response; "
            f"try a smaller dt{other_form}"
        )
    raise Unresolved(
        f"the best fit is {best:.1e} off, where {TOLERANCE:g} is promised and {_AIM:g} is needed for that, "
        f"at {where / dt:.4g} rad per time unit; try a smaller dt"
    )


def _with_exact_sum(right: Operator, left: Operator, plant: _Plant) -> Operator:
    """Give the numerator at z = 1 the value that it nearly has, that of the continuous one at s = 0.

    A zero of the plant at s = 0 then stays exact, and still cancels an integrator in a DC gain.
    """
    A, B, fitted_sums = (part.combine(part.order == 0) for part in (left, plant.equations.B, right))
    wanted = B - A @ plant.jumps.sizes[0.0]
    gains = right.gains.copy()
    for row, column in np.argwhere((np.abs(wanted - fitted_sums) < TOLERANCE * np.abs(wanted)) & (fitted_sums != 0)):
        own = np.flatnonzero((right.source == column) & (right.order == 0))
        gains[row, own[np.abs(gains[row, own]).argmax()]] += wanted[row, column] - fitted_sums[row, column]
    return replace(right, gains=gains)


def _shapes(is_polynomial: bool, echoes: bool) -> list[Shape]:
    """Return the rows to try, from the shortest on. A polynomial needs no companions."""
    shapes = [Shape(0, 0, 0, 0.0, _PASSES)] if is_polynomial else []
    for level, (below, above) in enumerate(_SHAPES, len(shapes)):
        shapes += [Shape(below, above, level if echoes else 0, ridge, _PASSES) for ridge in _RIDGES]
    return shapes


def _divided(A: Operator, poles: Array) -> Operator:
    """Return a scalar A without these zeros and their conjugates, if their polynomial is a factor of it, or else A."""
    divisor, parts = np.poly(1 / np.concatenate([poles, poles.conj()])).real, []
    wholes = np.floor(A.order + SAME_ORDER)
    kinds = np.column_stack([np.round(A.order - wholes, 8), A.delay])
    for kind in np.unique(kinds, axis=0):
        family = np.flatnonzero((kinds == kind).all(axis=1))
        coefficients = np.bincount(wholes[family].astype(int), A.gains[0, family])
        if coefficients.size < divisor.size:
            return A
        # From the lowest power up, which is the stable way to divide out large zeros.
        quotient = np.polydiv(coefficients, divisor)[0]
        powers = np.abs(poles).min() ** np.arange(coefficients.size)
        if np.abs(np.convolve(quotient, divisor) - coefficients) @ powers > _DIVIDES * np.abs(coefficients) @ powers:
            return A
        orders = A.order[family[0]] - wholes[family[0]] + np.arange(quotient.size)
        source, delays = np.zeros(quotient.size, dtype=int), np.full(quotient.size, kind[1])
        parts.append((0, 0, Operator.of(quotient[None], source, orders, delays, 1)))
    return Operator.assemble((1, 1), parts)


def _same_poles(found: list[Census], plant: _Plant, dt: float, modes: Modes | None) -> bool:
    """Tell whether a fit has the plant's unstable poles, and touches the circle only if the plant nearly does."""
    blur = max((block.doubt for block in found), default=0.0)
    touches = any(block.doubt for block in plant.blocks) or (plant.resonances.damping < _TOUCHING).any()
    if not np.isfinite(blur) or (blur and not touches):
        return False
    poles = np.concatenate([np.zeros(0, dtype=complex), *(block.poles() for block in plant.blocks)])
    apart = modes.holds(poles) if modes else np.zeros(poles.size, dtype=bool)
    count, poles = sum(block.count for block in plant.blocks) - int(apart.sum()), poles[~apart]
    # A pole that barely grows may lie within the rim that the count leaves open.
    barely = poles.real < 2 * blur * np.abs(poles)
    if not count - barely.sum() <= sum(block.count for block in found) <= count:
        return False
    # A pole that grows very fast is far from the circle, where the fit hardly sees it.
    ours = sum(np.log(np.abs(block.poles())).sum() for block in found)
    return bool(abs(ours - dt * poles.real.sum()) <= _SAME_GROWTH * max(1, count) + dt * poles.real[barely].sum())


def _to_states(A: Operator, drive: Operator, continuous: bool = True) -> Equations:
    n = A.nrows
    return Equations(A, drive, Operator.zero(n, 0), Operator.identity(n), Operator.zero(*drive.shape), continuous)


def _angles(plant: _Plant, dt: float) -> Array:
    """Return angles that follow the slow tail, every resonance below the Nyquist frequency and every inner delay."""
    count = 100 + min(int(12 * plant.equations.total_delay / dt), _MOST_ANGLES)
    resolved = dt * resolving_grid(plant.equations, _SLOWEST / dt, np.pi / dt, 150)
    return _usable(plant, dt, np.union1d(resolved[resolved < np.pi], np.linspace(0, np.pi, count + 1)[1:]))


@np.errstate(all="ignore")
def _usable(plant: _Plant, dt: float, angles: Array) -> Array:
    return angles[amplification(plant.equations, *on_boundary(plant.equations, angles / dt)) < _CLEAR]


@np.errstate(all="ignore")
def _errors(model: Equations, angles: Array, target: Array, sizes: Array) -> Array:
    errors = np.abs(transfer(model, *on_circle(angles)) - target) / (sizes + TINY) * (sizes > 0)
    return np.nan_to_num(errors, nan=np.inf).max(axis=(1, 2), initial=0.0)
