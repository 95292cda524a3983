"""Find the integrating part of an ordinary controller, and give each of its outputs one of its own.

The integrating part of an entry is its modes below the first minimum of its gain, or below the shoulder after which
a low-pass filter rolls it off. That is the integrator of a PID, and the ladder of slow poles that stands for a
fractional integral. A filter carries the proportional action too, so holding it would make u chatter.
"""

from __future__ import annotations

from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.linalg import block_diag, matrix_balance, schur, solve_sylvester

from .._support import checks
from .._support.arrays import Array, solve_each

_SLOWEST = 1e-12  # rounding decides the rate of a slower pole
_VALLEY = 1.02  # the gain has passed its first minimum once it has risen by this factor
# Slopes of the gain are in decades per decade. A ladder's ripples differ by less than the first, and the second is
# well above rounding.
_RIPPLE, _FLATTER = 0.15, 0.01
_FAST = 0.1  # modes that settle within ten steps are no ladder by themselves
# Integrators end in the widest gap between these rates. Rounding splits a double one by up to about 1e-8.
_INTEGRATOR_RATES = 1e-10, 1e-7
# At this real z − 1, an integrator outweighs every other mode, and the rounding of its pole does not matter yet.
_BESIDE_ONE = 1e-9
# A copy of some integrators is complete if its response at this real z − 1 is right to this share. It then lacks no
# integrator that feeds another by more than 1e-12 per step, which is rounding.
_SLOW_POINT, _SAME_RESPONSE = 1e-5, 1e-7
_NOTICEABLE = 1e-3  # a smaller change of a controller does not show in a loop
_GROWING = 1e-6  # copies of a mode that grows faster than this per step would drift apart within a run


@dataclass(frozen=True)
class Realisation:
    """x += change · x + B e and v = C x + D e. A pole near z = 1 is a small number here, which keeps all its digits."""

    change: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def of(cls, system: ct.StateSpace) -> Realisation:
        """Return the realisation of a discrete system."""
        return cls(system.A - np.eye(system.nstates), system.B, system.C, system.D)

    def states_at(self, differences: Array) -> Array:
        """Return the response of the state at these values of z − 1, as (points, states, inputs)."""
        return solve_each(differences[:, None, None] * np.eye(len(self.B)) - self.change, self.B)

    def seen_by(self, output: int) -> Array:
        """Tell which states have a path to an output."""
        return _spread(self.change.T != 0, self.C[output] != 0)

    def entry(self, output: int, error: int) -> tuple[Array, Realisation]:
        """Return the states on a path from one input to one output, and that entry alone."""
        states = np.flatnonzero(self.seen_by(output) & _spread(self.change != 0, self.B[:, error] != 0))
        row, column = np.array([output]), np.array([error])
        parts = self.change[np.ix_(states, states)], self.B[np.ix_(states, column)], self.C[np.ix_(row, states)]
        return states, Realisation(*parts, self.D[np.ix_(row, column)])


def _spread(links: Array, reached: Array) -> Array:
    """Return all states that are reached from the given ones, where `links[i, j]` leads from j to i."""
    newest = reached
    while newest.any():
        newest = links[:, newest].any(axis=1) & ~reached
        reached = reached | newest
    return reached


def integrating_parts(controller: Realisation) -> tuple[Array, Array]:
    """Return, for each output, the share of B that goes into its integrating part, and that part's gain."""
    outputs, errors = controller.D.shape
    drives, gains = np.zeros((outputs, *controller.B.shape)), np.zeros((outputs, errors))
    for output in range(outputs):
        parts = {}
        for error in range(errors):
            states, entry = controller.entry(output, error)
            if split := _end_of_integration(entry):
                drive = slow_share(entry, split)
                drives[output, states, error] = drive[:, 0]
                parts[error] = Realisation(entry.change, drive, entry.C, entry.D), split
        if parts:
            point = _point_of_comparison(list(parts.values()))
            for error, (part, _) in parts.items():
                gains[output, error] = (part.C @ part.states_at(np.array([point]))[0]).item()
    return drives, gains


def _point_of_comparison(parts: list[tuple[Realisation, float]]) -> float:
    """Return a real z − 1 at which all these entries integrate, beyond any pole that lies outside the circle."""
    each = [np.linalg.eigvals(part.change) for part, _ in parts]
    poles, point = np.concatenate(each), min(split for _, split in parts) / 30
    if np.abs(poles).min() < _INTEGRATOR_RATES[0]:
        # A copy of repeated integrators is right only down to the point at which it was checked.
        is_repeated = any(np.count_nonzero(np.abs(own) < _INTEGRATOR_RATES[1]) > 1 for own in each)
        point = min(_SLOW_POINT, point) if is_repeated else _BESIDE_ONE
    return float(max(point, 3 * poles.real.max()))


def _end_of_integration(entry: Realisation) -> float:
    """Return the rate |z − 1| below which the modes of a SISO system integrate, or 0 if none does."""
    if not len(entry.B):
        return 0.0
    rates = np.sort(np.maximum(np.abs(np.linalg.eigvals(entry.change)), _SLOWEST))
    slowest = max(3 * rates[0], clear_of_rounding(entry))
    if np.count_nonzero(rates <= _SLOWEST) > 2:
        # The last links of a copied chain of integrators are rounding, which would show as a valley further down.
        slowest = max(slowest, _SLOW_POINT)
    angles = np.geomspace(min(slowest, 0.1), 3.0, 300)
    gains = np.nan_to_num(np.abs(entry.C @ entry.states_at(np.expm1(1j * angles)) + entry.D)[:, 0, 0], nan=np.inf)
    risen = np.flatnonzero(gains > _VALLEY * np.minimum.accumulate(gains))
    lowest = int(np.argmin(gains[: risen[0]])) if risen.size else len(angles) - 1
    if not lowest:
        return 0.0
    has_ladder = bool(((rates[1:] > _INTEGRATOR_RATES[1]) & (rates[1:] < _FAST)).any())
    if shoulder := _shoulder(angles[: lowest + 1], gains[: lowest + 1], has_ladder):
        return _widest_gap(rates, shoulder / 1.5, shoulder)
    valley = angles[lowest]
    return min(_widest_gap(rates, valley / 3, 1.5 * valley), 0.9)


@np.errstate(divide="ignore", invalid="ignore")
def _shoulder(angles: Array, gains: Array, has_ladder: bool) -> float:
    """Return the rate at which a falling gain has levelled off and a filter makes it fall faster, or 0 if none.

    The slope peaks there. A ladder makes it peak after each of its zeros, and then the last such peak counts.
    """
    # Against |z − 1|, a real pole 1 − rate has the Bode plot of a continuous one, with its corner at rate/√(1 − rate).
    distances = 2 * np.sin(angles / 2)
    slopes = np.diff(np.log(gains)) / np.diff(np.log(distances))
    has_levelled = slopes > np.minimum.accumulate(slopes) + _FLATTER
    is_peak = (slopes >= np.append(np.inf, slopes[:-1])) & (slopes > np.append(slopes[1:], -np.inf))
    # Poles and zeros alternate in a ladder, so a slope that drops by more than 1 is in a filter, such as a notch.
    in_filter = slopes < np.maximum.accumulate(np.where(has_levelled, slopes, -np.inf)) - 1
    peaks = np.flatnonzero(has_levelled & is_peak & ~np.logical_or.accumulate(in_filter))
    if not peaks.size:
        return 0.0
    last = peaks[slopes[peaks] >= slopes[peaks].max() - _RIPPLE][-1] if has_ladder else peaks[0]
    if slopes[last:].min() > slopes[last] - _FLATTER:
        return 0.0
    corner = distances[last]
    return float(corner * (np.hypot(corner, 2) - corner) / 2)


def clear_of_rounding(controller: Realisation) -> float:
    """Return the |z − 1| beyond which a repeated integrator that rounding has split acts as one again.

    The pieces surround z = 1, so unlike a ladder of slow lags, they are not all real and stable.
    """
    poles = np.linalg.eigvals(controller.change)
    pieces = (np.abs(poles) < _INTEGRATOR_RATES[1]) & ((poles.real > 0) | (poles.imag != 0))
    return 30 * float(np.abs(poles[pieces]).max(initial=0.0))


def _widest_gap(rates: Array, low: float, high: float) -> float:
    """Return the rate in a range that is furthest from any pole. Close poles have large parts that cancel."""
    edges = np.concatenate([[low], np.sort(rates[(rates > low) & (rates < high)]), [high]])
    widest = int(np.argmax(edges[1:] / edges[:-1]))
    return float(np.sqrt(edges[widest] * edges[widest + 1]))


def end_of_integrators(controller: Realisation) -> float:
    """Return the rate below which a mode is a true integrator."""
    return _widest_gap(np.abs(np.linalg.eigvals(controller.change)), *_INTEGRATOR_RATES)


def end_of_slowest_part(controller: Realisation) -> float:
    """Return the rate below which modes never settle: the true integrators, or else what stands in for them."""
    poles, rate = np.linalg.eigvals(controller.change), end_of_integrators(controller)
    if (np.abs(poles) < max(_INTEGRATOR_RATES[0], clear_of_rounding(controller))).any():
        return rate
    return min((split for split in _ends_of_integration(controller) if split), default=rate)


def _ends_of_integration(controller: Realisation) -> list[float]:
    return [_end_of_integration(controller.entry(*at)[1]) for at in np.ndindex(controller.D.shape)]


def slow_share(controller: Realisation, split: float) -> Array:
    """Return the share of B that goes into the modes that are slower than `split`."""
    (slow, to_slow, from_slow), (fast, _, _) = _split(controller.change, split)
    if not len(fast):
        return controller.B
    return from_slow @ to_slow @ controller.B if len(slow) else np.zeros(controller.B.shape)


def _split(change: Array, rate: float, growth: float = np.inf) -> tuple[tuple[Array, Array, Array], ...]:
    """Block-diagonalise into the modes that are slower than `rate` and grow by less than `growth`, and the others.

    Each of the two is its block, the matrix from the state to the block's state, and the matrix back.
    """
    if not len(change):
        return (change, change, change), (change, change, change)
    # Beside a diagonal of zeros, the links of a chain of integrators or of delays would be scaled down to rounding.
    _, (units, _) = matrix_balance(np.abs(change) + np.eye(len(change)), permute=False, separate=True)
    balanced = change * units / units[:, None]

    def is_slow(real: float, imaginary: float) -> bool:
        return bool(np.hypot(real, imaginary) < rate and np.hypot(1 + real, imaginary) < 1 + growth)

    triangle, basis, count = schur(balanced, sort=is_slow)
    slow, fast = slice(count), slice(count, None)
    coupling = np.zeros((count, len(change) - count))
    if coupling.size:
        coupling = solve_sylvester(triangle[slow, slow], -triangle[fast, fast], triangle[slow, fast])
    forth, back = basis.T / units, units[:, None] * basis
    return (
        (triangle[slow, slow], forth[slow] + coupling @ forth[fast], back[:, slow]),
        (triangle[fast, fast], forth[fast], back[:, fast] - back[:, slow] @ coupling),
    )


def one_part_per_output(controller: Realisation) -> tuple[Realisation, Array, Array]:
    """Return a realisation in which no two outputs share an integrating part, so that each can be held alone.

    Also return the matrix from the given state to the new one, and which of the new states are still shared.
    """
    outputs, size = len(controller.D), len(controller.B)
    seen = np.array([controller.seen_by(output) for output in range(outputs)])
    unchanged = controller, np.eye(size), np.zeros(size, dtype=bool)
    if not (seen.sum(axis=0) > 1).any():
        return unchanged
    split = max(_ends_of_integration(controller))
    if not split:
        return unchanged
    (slow, to_slow, from_slow), (fast, to_fast, from_fast) = _split(controller.change, split, _GROWING)
    integrators, lags = (
        (block, forth @ to_slow, controller.C @ from_slow @ back)
        for block, forth, back in _split(slow, end_of_integrators(controller))
    )
    blocks, to_states, readouts = [fast], [to_fast], [controller.C @ from_fast]
    for output, unit in enumerate(np.eye(outputs)):
        for (block, to_block, readout), part_of in ((integrators, _observable_part), (lags, _connected_part)):
            copy, rows = part_of(Realisation(block, to_block @ controller.B, readout[[output]], controller.D[[output]]))
            blocks.append(copy.change)
            to_states.append(rows @ to_block)
            readouts.append(np.outer(unit, copy.C))
    to_state = np.vstack(to_states)
    separated = Realisation(block_diag(*blocks), to_state @ controller.B, np.hstack(readouts), controller.D)
    _warn_if_changed(controller, separated)
    return separated, to_state, np.arange(len(to_state)) < len(fast)


def _warn_if_changed(given: Realisation, separated: Realisation) -> None:
    """Compare the frequency responses, each entry against the size of the terms that make it up."""
    points = np.expm1(1j * np.geomspace(_SLOW_POINT, 3.0, 12))
    states = given.states_at(points)
    misfit = np.abs(separated.C @ separated.states_at(points) - given.C @ states)
    sizes = np.abs(given.C) @ np.abs(states) + np.abs(given.D)
    # An entry that is zero has no terms, but may still have gained rounding.
    error = float((misfit[sizes > 0] / sizes[sizes > 0]).max(initial=0.0))
    if error > _NOTICEABLE:
        checks.warn(
            f"giving each output of controller its own integrators changes it by {min(error, 1):.0e}, as its poles are "
            "ill-conditioned; build it from its parts with ct.append and constant matrices",
            RuntimeWarning,
        )


def _observable_part(integrators: Realisation) -> tuple[Realisation, Array]:
    """Return what the single output sees of some integrators, and the matrix from their state to its state.

    A copy must keep no more than that, since what the output does not see could grow without end. Its states are the
    output and as many of its differences as it takes, which is the observability companion form.
    """
    change, point = integrators.change, np.array([_SLOW_POINT])
    if not integrators.C.any():
        return _connected_part(integrators)
    states = integrators.states_at(point)[0]
    exact, tolerance = integrators.C @ states, _SAME_RESPONSE * np.abs(integrators.C) @ np.abs(states)
    gain = np.linalg.norm(integrators.C)
    rows, links = integrators.C / gain, np.zeros(0)
    while True:
        following = rows[-1] @ change
        # The last difference is constant if the poles are at 1 but for rounding, and else a sum of the others.
        for last_row in (np.zeros(len(rows)), np.linalg.lstsq(rows.T, following)[0]):
            chain = np.vstack([np.diag(links, 1)[:-1], last_row])
            copy = Realisation(chain, rows @ integrators.B, gain * np.eye(1, len(rows)), integrators.D)
            if (np.abs(copy.C @ copy.states_at(point)[0] - exact) <= tolerance).all():
                return copy, rows
        if len(rows) == len(change) or not following.any():
            return copy, rows
        links = np.append(links, np.linalg.norm(following))
        rows = np.vstack([rows, following / links[-1]])


def _connected_part(modes: Realisation) -> tuple[Realisation, Array]:
    """Return the states that have a path to the single output, and the matrix that selects them."""
    rows = np.eye(len(modes.B))[modes.seen_by(0)]
    return Realisation(rows @ modes.change @ rows.T, rows @ modes.B, modes.C @ rows.T, modes.D), rows
