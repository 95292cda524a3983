"""The equations of python-control's own systems, in a form that keeps their digits.

Fine sampling clusters poles. A companion form then amplifies every rounding,
also those that `control.ss` makes in building it, and that function drops
coefficients and states of a transfer function whose gain is tiny.
"""

from dataclasses import replace
from fractions import Fraction
from math import fsum

import control as ct
import numpy as np
from scipy.linalg import matrix_balance, schur

from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import EPS, TOLERATED_ERROR, Array, solve_each
from .equations import Equations
from .formulas import polynomial_ratio, realised, transfer_matrix

# Poles on the circle are viewed from this far outside it: from a run of 10^5 steps.
_STANDOFF = 1e-5
# A realisation that is off by more than this share is replaced.
_FAITHFUL = 1e-8
# Coefficients whose own rounding moves the response by this share deserve a warning.
_VAGUE = 0.01
_MOST_EXACT_STATES = 40
_POINTS = 8
_DROPPED_BY_SCIPY = 1e-14  # `scipy.signal.normalize` takes leading coefficients up to this size for zeros
# Rounding each coefficient changes a polynomial at z = 1 by up to this share of the sum of their moduli.
_OWN_ROUNDING = 2 * EPS
# A root this close to z = 1 is slower than any run, and is what sampling leaves of one at s = 0.
_NEXT_TO_ONE = 1e-10
_CANCELLED_AT_ONE = 1e-13  # what a few products of polynomials leave of a root at z = 1


def ordinary_equations(name: str, system: ct.StateSpace | ct.TransferFunction, stock_states: bool = False) -> Equations:
    """Return the equations, in the states of `control.ss` wherever those are accurate or `stock_states` asks."""
    if isinstance(system, ct.TransferFunction) and not stock_states:
        stock = _stock(name, system)
        own = _replacement(name, system, stock, keep_delays=True)
        return own or replace(
            Equations.ordinary(*_matrices(name, stock)), hides_integrator=_drops_integrator(name, system, stock)
        )
    matrices = _matrices(name, state_space(name, system, stock_states))
    _check_matrices(name, *matrices)
    return Equations.ordinary(*matrices)


def _drops_integrator(name: str, system: ct.TransferFunction, stock: ct.StateSpace) -> bool:
    """Tell whether `control.ss` has cancelled a pole of a SISO system at z = 1 against a zero there."""
    above, below = _entries(name, system)[0, 0]
    if not system.issiso() or stock.nstates >= below.size - 1:
        return False
    return all(part.any() and abs(fsum(part)) <= _CANCELLED_AT_ONE * np.abs(part).sum() for part in (above, below))


def state_space(name: str, system: ct.StateSpace | ct.TransferFunction, stock_states: bool = False) -> ct.StateSpace:
    """Return a discrete system as a `StateSpace`: what `control.ss` gives if that is accurate, and else a better one.

    With `stock_states` the user has given a state in the basis of `control.ss`, so no other basis will do.
    """
    if isinstance(system, ct.StateSpace):
        return system
    stock = _stock(name, system)
    if stock_states:
        _require_faithful(name, system, stock)
        return stock
    own = _replacement(name, system, stock, keep_delays=False)
    if own is None:
        return stock
    A, B = (part.combine(part.delay == 1) for part in (-own.A, own.B))
    labels = {"inputs": system.input_labels, "outputs": system.output_labels}
    return ct.StateSpace(A, B, own.C.leading(), own.D.leading(), system.dt, remove_useless_states=False, **labels)


def _matrices(name: str, system: ct.StateSpace) -> tuple[Array, Array, Array, Array]:
    A, B, C, D = (checks.real_array(name, getattr(system, key)) for key in "ABCD")
    return A, B, C, D


def _stock(name: str, system: ct.TransferFunction) -> ct.StateSpace:
    """Return the realisation of `control.ss`, which may have lost coefficients or states."""
    if any(above.size > below.size for above, below in _entries(name, system).values()):
        raise ValueError(f"{name} has no state-space form: the transfer function is non-proper")
    try:
        return ct.ss(_without_tiny_leads(name, system))
    except ValueError as cause:
        raise ValueError(f"{name} has no state-space form: {cause}") from None


def _in_level_units(name: str, system: ct.TransferFunction) -> ct.StateSpace:
    """Return the realisation that `control.ss` finds once each input and output is scaled to a gain near 1."""
    ratios, sizes = _entries(name, system), np.zeros(system.shape)
    for at, (above, below) in ratios.items():
        sizes[at] = np.abs(above).max() / np.abs(below).max()
    # Powers of two change no digit.
    of_outputs = np.ldexp(1.0, np.frexp(sizes.max(axis=1))[1])[:, None]
    of_inputs = np.ldexp(1.0, np.frexp((sizes / of_outputs).max(axis=0))[1])
    units = of_outputs * of_inputs
    numerators = [[ratios[i, j][0] / units[i, j] for j in range(system.ninputs)] for i in range(system.noutputs)]
    A, B, C, D = _matrices(name, _stock(name, ct.tf(numerators, system.den, system.dt)))
    return ct.StateSpace(A, B * of_inputs, of_outputs * C, units * D, system.dt, remove_useless_states=False)


def _require_faithful(name: str, system: ct.TransferFunction, stock: ct.StateSpace) -> None:
    error = _misfit(system, stock, [np.roots(below) for _, below in _entries(name, system).values()])
    if error > _VAGUE:
        raise ValueError(
            f"controller_state is a state of ct.ss({name}), but that differs from {name} by {min(error, 1):.0%}; "
            f"pass {name} as a StateSpace of your own"
        )


def _without_tiny_leads(name: str, system: ct.TransferFunction) -> ct.TransferFunction:
    """Drop the leading coefficients that `control.ss` would drop with a warning. The result is checked anyway."""
    numerators, changed = [[np.zeros(1)] * system.ninputs for _ in range(system.noutputs)], False
    for (row, column), (above, below) in _entries(name, system).items():
        kept = np.logical_or.accumulate(np.abs(above / below[0]) > _DROPPED_BY_SCIPY)
        changed = changed or bool(above[~kept].any())
        if kept.any():
            numerators[row][column] = above[kept]
    return ct.tf(numerators, system.den, system.dt) if changed else system


def continuous_equations(name: str, system: ct.StateSpace | ct.TransferFunction) -> Equations:
    """Return the equations of a continuous system. A transfer function is taken as a formula, so it may be improper."""
    if isinstance(system, ct.TransferFunction):
        ratios = _entries(name, system)
        # Entry by entry, a pole that several entries share is repeated: harmless only if it is stable.
        if sum(bool((np.roots(below).real > -(_STANDOFF**2)).any()) for _, below in ratios.values()) <= 1:
            whole = transfer_matrix(
                {at: realised(polynomial_ratio(*ratio)) for at, ratio in ratios.items()}, system.shape
            )
            return replace(whole, G=Operator.zero(whole.nstates, 0))
        system = _in_level_units(name, system)
    A, B, C, D = _matrices(name, system)
    return Equations.ordinary(A, B, C, D, continuous=True)


def _entries(name: str, system: ct.TransferFunction) -> dict[tuple[int, ...], tuple[Array, Array]]:
    above, below = system.num_array, system.den_array
    return {
        at: (checks.real_array(name, above[at]), checks.real_array(name, below[at])) for at in np.ndindex(above.shape)
    }


def _misfit(system: ct.TransferFunction, realisation: ct.StateSpace, poles: list[Array]) -> float:
    """Return the largest relative error of a realisation, over the band and beside the poles nearest the circle."""
    ringing = sorted(np.concatenate(poles), key=lambda pole: abs(abs(pole) - 1))[:_POINTS]
    points = _near(np.concatenate([ringing, np.exp(1j * np.geomspace(1e-3, 3, _POINTS))]))
    exact, found = (part(points, squeeze=False, warn_infinite=False) for part in (system, realisation))
    sizes = np.abs(exact) + np.median(np.abs(exact), axis=2, keepdims=True)
    return float((np.abs(found - exact)[sizes > 0] / sizes[sizes > 0]).max(initial=0.0))


def _replacement(name: str, system: ct.TransferFunction, stock: ct.StateSpace, keep_delays: bool) -> Equations | None:
    """Return a better realisation if the stock one is inaccurate or ill-conditioned."""
    ratios = _entries(name, system)
    poles = [np.roots(below) for _, below in ratios.values()]
    doubt = EPS * max(_sensitivity(below, roots) for (_, below), roots in zip(ratios.values(), poles, strict=True))
    if doubt > _VAGUE:
        _warn_of_clustering(name, doubt)
    error = _misfit(system, stock, poles)
    # Rounding blurs this comparison by `doubt`. Fewer states with the same response are a true cancellation.
    cancels = (
        system.issiso() and stock.nstates < poles[0].size and error < _FAITHFUL + 100 * min(doubt, TOLERATED_ERROR)
    )
    misses_one = any(_nearly_vanishes_at_one(part, _OWN_ROUNDING) for ratio in ratios.values() for part in ratio)
    if cancels or (max(error, doubt) < _FAITHFUL and not misses_one):
        return None
    # Entry by entry, a pole that several entries share is repeated. That is harmless if it is stable, or if the
    # entries have no input or output in common, as in separate loops.
    lasting = [at for at, roots in zip(ratios, poles, strict=True) if (np.abs(roots) > 1 - _STANDOFF**2).any()]
    if len({row for row, _ in lasting}) == len({column for _, column in lasting}) == len(lasting):
        return transfer_matrix({at: _entry(*ratio, keep_delays) for at, ratio in ratios.items()}, system.shape)
    levelled = _in_level_units(name, system)
    levelled_error = _misfit(system, levelled, poles)
    remaining = max(min(error, levelled_error), doubt)
    if remaining > TOLERATED_ERROR:
        checks.warn(f"the state-space form of {name} may be off by {remaining:.0e}; pass a StateSpace", RuntimeWarning)
    return Equations.ordinary(*_matrices(name, levelled)) if error > max(levelled_error, _FAITHFUL) else None


def _warn_of_clustering(name: str, doubt: float) -> None:
    checks.warn(
        f"{name} has poles so close together that one rounding of its coefficients can change it by "
        f"{min(doubt, 1):.0e} of its size; it is taken as given. Convert it to a StateSpace before it is sampled, or "
        "multiply the fractional system by its sections in turn",
        RuntimeWarning,
    )


@np.errstate(all="ignore")
def _check_matrices(name: str, A: Array, B: Array, C: Array, D: Array) -> None:
    """Warn of a basis in which A hardly determines the system, or B and C do not survive a connection."""
    if not 1 < len(A) <= _MOST_EXACT_STATES:
        return
    points = _near(np.append(np.linalg.eigvals(A), 1))[:, None, None]
    resolvents = solve_each(points * np.eye(len(A)) - A, np.eye(len(A)))
    driven, seen = np.abs(resolvents @ B), np.abs(C @ resolvents)
    size = np.abs(C @ resolvents @ B + D).max(initial=0.0)
    of_A, of_ends = (EPS / 2 * part.max(initial=0.0) / size for part in (seen @ abs(A) @ driven, abs(C) @ driven))
    if size and (of_A > _VAGUE or of_ends > TOLERATED_ERROR):
        _warn_of_clustering(name, max(of_A, of_ends))


def _near(poles: Array) -> Array:
    return np.exp(1j * np.angle(poles)) * (1 + _STANDOFF)


def _sensitivity(denominator: Array, poles: Array) -> float:
    """Return by how much a relative change of the coefficients can grow in the response."""
    values = np.abs(np.polyval(denominator, _near(poles))).min(initial=np.inf)
    return float(np.abs(denominator).sum() / max(values, EPS * np.abs(denominator).max()) / 2)


def _nearly_vanishes_at_one(polynomial: Array, least: float = 0.0) -> bool:
    """Tell whether a polynomial has a root that only rounding keeps from z = 1, with a residual above `least`."""
    value, size = abs(fsum(polynomial)), np.abs(polynomial).sum()
    slope = abs(fsum(polynomial * np.arange(polynomial.size)))
    return bool(least * size < value <= max(_OWN_ROUNDING * size, _NEXT_TO_ONE * slope))


def _exact(polynomial: Array) -> Array:
    """Return the coefficients as fractions, with an integrator or a differentiator put back at exactly z = 1."""
    exact = np.array([Fraction(coefficient) for coefficient in polynomial])
    if _nearly_vanishes_at_one(polynomial):
        exact[np.abs(polynomial).argmax()] -= exact.sum()
    return exact


def _entry(numerator: Array, denominator: Array, keep_delay: bool) -> Equations:
    """Return one entry of a transfer matrix. With `keep_delay`, its dead time takes as few states as possible."""
    above = np.trim_zeros(np.pad(numerator, (denominator.size - numerator.size, 0)), "b")
    below = np.trim_zeros(denominator, "b")
    delay = max(0, min(above.size - np.trim_zeros(above, "f").size, above.size - below.size)) if keep_delay else 0
    size = max(above.size - delay, below.size)
    A, B, C, D = _realised(*(np.pad(part, (0, size - part.size)) for part in (above[delay:], below)))
    ratio = Equations.ordinary(A, B, C, D)
    return replace(ratio, B=ratio.B.delayed(delay), D=ratio.D.delayed(delay))


def _realised(numerator: Array, denominator: Array) -> tuple[Array, ...]:
    """Return (A, B, C, D) in the companion form's Schur basis, where it is a cascade of sections.

    The basis is found in floating point, but the change to it is exact, and only the result is rounded.
    """
    exact, size = np.vectorize(Fraction, otypes=[object]), denominator.size - 1
    above, below = _exact(numerator), _exact(denominator)
    above, below = above / below[0], below / below[0]
    A, B = exact(np.eye(size, k=-1)), exact(np.eye(size, 1))
    A[:1], C = -below[1:], (above[1:] - above[0] * below[1:])[None]
    if 1 < size <= _MOST_EXACT_STATES:
        balanced, (units, _) = matrix_balance(A.astype(float), permute=False, separate=True)
        basis, units = exact(schur(balanced)[1]), exact(units)
        back = (exact(2 * np.eye(size)) - basis.T @ basis) @ basis.T / units
        basis = units[:, None] * basis
        A, B, C = back @ A @ basis, back @ B, C @ basis
    return A.astype(float), B.astype(float), C.astype(float), np.full((1, 1), float(above[0]))
