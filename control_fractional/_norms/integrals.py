"""The peak and the energy of a stable frequency response, from patches on which it is proved close to a polynomial."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._equations.equations import Equations
from .._equations.transfer import log_radius_of_series
from .._frequency_response.grids import without_dead_time
from .._operator.enclosing.cover import Cover, cover, steps_down
from .._operator.enclosing.factors import Patches
from .._operator.enclosing.transfer import Enclosure, Transfer
from .._operator.inversion.bands import echoes, lowpass
from .._operator.winding.census import reach_of, take_census
from .._operator.winding.paths import TooHard
from .._support.arrays import TINY, Array

_DEGREE, _TOLERANCE = 10, 1e-9
_AXIS = np.pi / 2
_CAP_EDGES = -(2.0 ** np.arange(3, 34))
_FOLLOWED = 30.0  # below the first cap, until H has come within e^-30 of H(0)
_LOG_RANGE = 250.0  # the highest power of s is followed to e^250, which can still be squared
_SAMPLES, _ZOOMS = np.linspace(-1, 1, 17), 7
_NODES, _WEIGHTS = leggauss(16)
_WIDEST = 3.0  # half a patch on which Gauss's rule still integrates e^ν
_APART = 100.0  # radians between two echoes, at which a smooth window parts them to rounding


def _lowest(transfer: Transfer) -> float:
    """Return a log ω below which H is H(0)."""
    caps = transfer.near_zero(_CAP_EDGES)
    if not caps.proved.any():
        raise TooHard
    return float(_CAP_EDGES[np.argmax(caps.proved)] - _FOLLOWED / transfer.order[transfer.order > 0].min(initial=1.0))


def _bands(equations: Equations, top: float) -> list[tuple[Transfer, float, float]]:
    """Split the range of log ω up to `top`. Near a removable singularity a series stands in for the equations."""
    whole = Transfer(equations.system, equations.continuous)
    if not equations.removable:
        return [(whole, min(_lowest(whole), top - _FOLLOWED), top)]
    series = Transfer(equations.near_origin.system, equations.continuous)
    border = min(log_radius_of_series(equations), top - 1)
    return [(whole, border, top), (series, min(_lowest(series), border - _FOLLOWED), border)]


def _edges(low: float, high: float) -> Array:
    """Return edges that are closest about ω = 1, or at the top if that is below."""
    middle = min(max(0.0, low), high)
    return np.union1d(steps_down(middle, low), -steps_down(-middle, -high))


def _at_centres(transfer: Transfer, part: Cover) -> Enclosure:
    none = np.zeros(part.middles.size)
    return transfer.enclose(Patches(part.middles + 1j * _AXIS, none, none), 0)


def _is_rounding(part: Cover, centres: Enclosure) -> Array:
    """Tell where the remainder is about that of a single value, which no shorter patch would get far below."""
    return np.asarray((part.values.rest <= 8 * centres.rest).all(axis=(1, 2)) & centres.series.any(axis=(1, 2, 3)))


def peak(equations: Equations) -> float:
    """Return the largest singular value on the axis or the circle."""
    equations = without_dead_time(equations)[0] if equations.shape == (1, 1) else equations
    top = _LOG_RANGE / max(equations.highest_order, 1.0) if equations.continuous else np.log(np.pi)
    best = 0.0
    for band in _bands(equations, top):
        best = _peak_in(*band, best)
    return best


def _peak_in(transfer: Transfer, low: float, high: float, best: float) -> float:
    """Return the largest singular value between two values of log ω, or `best` if that is larger."""

    def size(values: Array) -> Array:
        scaled = values * transfer.units
        return np.abs(scaled[..., 0, 0]) if transfer.shape == (1, 1) else np.linalg.norm(scaled, 2, axis=(-2, -1))

    def bound(values: Enclosure) -> Array:
        return np.minimum(size(values.series).sum(axis=1) + size(values.rest), size(values.largest))

    def settled(part: Cover) -> Array:
        nonlocal best
        centres, rest, bounds = _at_centres(transfer, part), size(part.values.rest), bound(part.values)
        seen = centres[centres.proved]
        best = max(best, (size(seen.series[:, 0]) - size(seen.rest)).max(initial=0.0))
        known = (rest <= _TOLERANCE * best) | _is_rounding(part, centres)
        best = max(best, _zoomed(part.values[known & (bounds > best)], size))
        return known | (bounds <= (1 + 10 * _TOLERANCE) * best + TINY)

    cover(transfer, _AXIS, _edges(low, high), settled, _DEGREE)
    return best


def _zoomed(values: Enclosure, size: Callable[[Array], Array]) -> float:
    """Return the largest size of any of the polynomials."""
    centres, width, sizes = np.zeros(len(values.rest)), 1.0, np.zeros(0)
    for _ in range(_ZOOMS if centres.size else 0):
        places = np.clip(centres[:, None] + width * _SAMPLES, -1, 1)
        sizes = size(values.at(places))
        centres, width = places[np.arange(centres.size), sizes.argmax(axis=1)], width * 2 / (_SAMPLES.size - 1)
    return float(sizes.max(initial=0.0))


def energy(equations: Equations) -> float:
    """Return (1/π) ∫ ‖H‖² over the positive frequencies, in Frobenius's norm."""
    if not equations.total_delay or (equations.total_delay < _APART and not equations.continuous):
        return _energy(equations)
    rows, columns = (np.eye(count) for count in equations.shape)
    entries = (equations.scaled(row[None], column[:, None]) for row in rows for column in columns)
    return sum(_energy(without_dead_time(entry)[0]) for entry in entries)


def _energy(equations: Equations) -> float:
    """In continuous time, a smooth window hands the frequencies above every resonance to `_high_energy`."""
    cutoff = _cutoff(equations) if equations.continuous else np.inf
    top = np.log(2 * cutoff if equations.continuous else np.pi)
    low = sum(_energy_in(*band, cutoff) for band in _bands(equations, top))
    return float(low + (_high_energy(equations, cutoff) if equations.continuous else 0.0)) / np.pi


def _energy_in(transfer: Transfer, low: float, high: float, cutoff: float) -> float:
    """Integrate ‖H‖², within the window that ends at `cutoff`, between two values of log ω."""
    largest = 0.0

    def integrals(part: Cover, squares: Array) -> Array:
        omega = np.exp(part.middles[:, None] + part.halves[:, None] * _NODES)
        weights = _WEIGHTS * part.halves[:, None] * omega * lowpass(omega, cutoff)
        return np.einsum(
            "pn,pnij,ij->p", weights, np.broadcast_to(squares, (*omega.shape, *transfer.shape)), transfer.units**2
        )

    def settled(part: Cover) -> Array:
        nonlocal largest
        values, narrow = part.values, part.halves < _WIDEST
        least = integrals(part, np.maximum(np.abs(values.at(_NODES)) - values.rest[:, None], 0) ** 2)
        largest = max(largest, least[narrow].max(initial=0.0))
        doubt = np.where(narrow[:, None, None], values.rest, values.largest) * values.largest * transfer.units**2
        width = np.exp(part.middles + part.halves) * np.minimum(2 * part.halves, 1)
        small = doubt.sum(axis=(1, 2)) * width <= _TOLERANCE * largest
        return small | (narrow & _is_rounding(part, _at_centres(transfer, part)))

    edges = np.union1d(steps_down(high, low), high - np.linspace(0, min(2.5, high - low), 11))
    found = cover(transfer, _AXIS, edges, settled, _DEGREE)
    return float(integrals(found, np.abs(found.values.at(_NODES)) ** 2).sum())


def _cutoff(equations: Equations) -> float:
    delays = np.unique(np.concatenate([[0.0], *(part.delay for part in equations.system)]).round(12))
    return max(8 * reach_of(take_census(equations.A, continuous=True)), _APART / np.diff(delays).min(initial=np.inf))


def _high_energy(equations: Equations, cutoff: float) -> float:
    """Integrate where H is smooth but for its delays, whose echoes are orthogonal, and then a power law."""
    start = np.log(cutoff)
    end = max(_LOG_RANGE / max(equations.highest_order, 1.0), start + 5)
    edges = np.concatenate([start + np.linspace(-1.5, 1, 11), np.arange(start + 1.5, end)])
    logs = ((edges[1:] + edges[:-1]) / 2)[:, None] + np.diff(edges)[:, None] / 2 * _NODES
    omega = np.exp(np.append(logs, [edges[-1] - 1, edges[-1]]))
    parts = echoes(equations.system, 1j * omega, 0.0, np.inf).values()
    density = omega * (1 - lowpass(omega, cutoff)) * sum((np.abs(part) ** 2).sum(axis=(1, 2)) for part in parts)
    before, last = density[-2:]
    beyond = last / np.log(before / last) if before > last > 0 else 0.0
    return float(density[:-2].reshape(logs.shape) @ _WEIGHTS @ np.diff(edges) / 2 + beyond)
