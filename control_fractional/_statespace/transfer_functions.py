"""Read the numerator and the denominator that `from_tf` is given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import control as ct
import numpy as np

from .._notation.expression import named_numbers
from .._notation.parser import RESERVED, parse
from .._notation.ratio import Ratio, TooComplex, decimal
from .._support import checks
from .._support.arrays import Array
from .algebra import any_formula

Matrix: TypeAlias = Sequence[Sequence[str | float | ct.LTI]]


def read_transfer_matrix(
    num: object, den: object, delay: float, params: object, continuous: bool
) -> tuple[dict[tuple[int, ...], Ratio], tuple[int, int]]:
    """Return num / den · exp(−delay s) by (row, column), and the shape. A single denominator serves every entry."""
    values = _read_params(params)
    above, below = _read_part("num", num, values, continuous), _read_part("den", den, values, continuous)
    if 1 not in (above.size, below.size) and above.shape != below.shape:
        raise ValueError(f"num and den must be matrices of one shape, got {above.shape} and {below.shape}")
    late = Ratio.dead_time(decimal(checks.number("delay", delay, least=0)))
    above, below = np.broadcast_arrays(above, below)
    ratios = {}
    for at, numerator, denominator in zip(np.ndindex(above.shape), above.flat, below.flat, strict=True):
        place = _place(at, above)
        if not denominator.numerator:
            raise ValueError(f"den{place} must not be zero")
        try:
            ratios[at] = numerator / denominator * late
        except TooComplex as error:
            raise ValueError(f"num{place} cannot be divided by den{place}: {error}") from None
    if values:
        _require_used(values, ratios.values())
    return ratios, (above.shape[0], above.shape[1])


def _read_params(params: object) -> dict[str, Fraction]:
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict of values by name, got {checks.describe(params)}")
    for name in params or {}:
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(f"params must have names such as 'K' or 'tau_1', got {checks.describe(name)}")
        if name in RESERVED:
            raise ValueError(f"params cannot have the name {name!r}, which has its own meaning in a formula")
    return {name: decimal(checks.number(f"params[{name!r}]", value)) for name, value in (params or {}).items()}


def _require_used(values: Mapping[str, Fraction], ratios: Iterable[Ratio]) -> None:
    """Refuse a parameter that stands nowhere, since the text may have been read in another way than it was meant."""
    used = {number for ratio in ratios for number in named_numbers(ratio.written)}
    if unused := [name for name, value in values.items() if (name, value) not in used]:
        raise ValueError(f"params has {unused}, which the text does not use")


def _place(at: tuple[int, ...], matrix: Array) -> str:
    return f"[{at[0]}][{at[1]}]" if matrix.size > 1 else ""


def _read_part(name: str, value: object, params: Mapping[str, Fraction], continuous: bool) -> Array:
    """Return the numerators or the denominators, as a matrix of ratios."""
    entries = _entries(name, value)
    for at in np.ndindex(entries.shape):
        entries[at] = _read_ratio(name + _place(at, entries), entries[at], params, continuous)
    return entries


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


def _read_ratio(name: str, value: object, params: Mapping[str, Fraction], continuous: bool) -> Ratio:
    if isinstance(value, str):
        return parse(name, value, continuous, params)
    if isinstance(value, ct.LTI):
        if value.isdtime(strict=True) or not value.issiso():
            raise ValueError(f"{name} must be a continuous-time system with one input and one output")
        return replace(any_formula(value), continuous=continuous)
    terms = checks.real_array(name, value)
    if terms.ndim == 0:
        return Ratio.constant(decimal(terms.item()), continuous)
    if terms.ndim != 2 or terms.shape[1] != 2:
        raise ValueError(
            f"{name} must be text, a number or a list of (coefficient, order), got {checks.describe(value)}"
        )
    checks.orders(f"an order of {name}", np.abs(terms[:, 1]), len(terms))
    return Ratio.of(((decimal(order), decimal(coefficient)) for coefficient, order in terms), continuous)
