"""Read the numerator and the denominator that `from_tf` is given."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._notation.parser import parse
from .._notation.ratio import ZERO, Ratio, TooComplex, decimal
from .._support import checks
from .algebra import any_formula

Matrix: TypeAlias = Sequence[Sequence[str | float | ct.LTI]]


def read_transfer_matrix(
    num: object, den: object, delay: float, continuous: bool
) -> tuple[dict[tuple[int, ...], Ratio], tuple[int, int]]:
    """Return the entries by (row, column), and the shape. A single denominator serves every entry."""
    above, below = _entries("num", num), _entries("den", den)
    if 1 not in (above.size, below.size) and above.shape != below.shape:
        raise ValueError(f"num and den must be matrices of one shape, got {above.shape} and {below.shape}")
    above, below = np.broadcast_arrays(above, below)
    places = {at: f"[{at[0]}][{at[1]}]" * (above.size > 1) for at in np.ndindex(above.shape)}
    ratios = {
        at: read_transfer_function(above[at], below[at], delay, continuous, place) for at, place in places.items()
    }
    return ratios, (above.shape[0], above.shape[1])


def _entries(name: str, value: Any) -> np.ndarray[Any, Any]:
    nested = isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value)
    rows = list(value) if nested and all(isinstance(row, list | tuple | np.ndarray) for row in value) else []
    if not any(isinstance(entry, str | ct.LTI) for row in rows for entry in row):
        rows = [[value]]
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"{name} must have as many entries in every row")
    entries = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(entries.shape):
        entries[i, j] = rows[i][j]
    return entries


def read_transfer_function(num: object, den: object, delay: float, continuous: bool = False, place: str = "") -> Ratio:
    """Return num / den · exp(−delay s)."""
    above, below = _read_ratio(f"num{place}", num, continuous), _read_ratio(f"den{place}", den, continuous)
    if not below.numerator:
        raise ValueError(f"den{place} must not be zero")
    late = Ratio.of([(ZERO, Fraction(1))], delay=decimal(checks.number("delay", delay, least=0)))
    try:
        return above / below * late
    except TooComplex as error:
        raise ValueError(f"num{place} cannot be divided by den{place}: {error}") from None


def _read_ratio(name: str, value: object, continuous: bool) -> Ratio:
    if isinstance(value, str):
        return parse(name, value, continuous)
    if isinstance(value, ct.LTI):
        if value.isdtime(strict=True) or not value.issiso():
            raise ValueError(f"{name} must be a continuous-time system with one input and one output")
        return replace(any_formula(value), continuous=continuous)
    terms = checks.real_array(name, value)
    terms = np.array([[terms, 0]]) if terms.ndim == 0 else terms
    if terms.ndim != 2 or terms.shape[1] != 2:
        raise ValueError(
            f"{name} must be text, a number or a list of (coefficient, order), got {checks.describe(value)}"
        )
    checks.orders(f"an order of {name}", np.abs(terms[:, 1]), len(terms))
    return Ratio.of(((decimal(order), decimal(coefficient)) for coefficient, order in terms), continuous)
