"""Turn what users pass into arrays and numbers, or say what is wrong with it."""

import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from typing import Literal

import numpy as np

from .arrays import Array
from .progress import TooLarge

MAX_ORDER = 20.0
MAX_DELAY = 10**6
MAX_MODEL_STATES = 12_000
MAX_VALUES = 5 * 10**8
# A simulation holds about this many values at its peak for each that it returns.
_COPIES = 2.2
_SURELY_FREE = 2e8
# Where Linux states the memory of a container, which hands out more than it has.
_GROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")
_ROUNDED = 1e-9  # a computed weight misses symmetry by less than this share, and definiteness by a tenth of it
_LARGEST_WEIGHT = 1e100  # a Riccati equation multiplies up to three such numbers


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    # NumPy's frames in between are those of `errstate`.
    inside, level, frame = (str(Path(__file__).parents[1]), str(Path(np.__file__).parent)), 1, _getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(inside):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def real_array(name: str, value: object, *, allow_nan: bool = False, allow_inf: bool = False) -> Array:
    """Return `value` as a float array, which may share memory with it."""
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(complex if np.iscomplexobj(value) else float), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufcO" or value is None:
            raise TypeError
        if array.dtype.kind != "c":
            array = array.astype(float, copy=False)
    except TypeError:
        raise TypeError(f"{name} must hold real numbers, got {describe(value)}") from None
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of real numbers, got {describe(value)}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, got complex values")
    if not np.isfinite(array).all():
        bad = (np.isnan(array) & (not allow_nan)) | (np.isinf(array) & (not allow_inf))
        if bad.any():
            where = tuple(np.argwhere(bad)[0].tolist())
            found = "NaN" if np.isnan(array[where]) else "an infinite value"
            raise ValueError(f"{name} must be finite, got {found}" + (f" at index {list(where)}" if where else ""))
    return array


def describe(value: object) -> str:
    """Return a short description of a value for an error message."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"


def number(name: str, value: object, *, above: float | None = None, least: float | None = None) -> float:
    """Return a finite real scalar, greater than `above` and not less than `least`."""
    array = real_array(name, value)
    if array.size != 1:
        raise ValueError(f"{name} must be a single number, got shape {array.shape}")
    result = float(array.item())
    if above is not None and result <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {result:g}")
    if least is not None and result < least:
        raise ValueError(f"{name} must be at least {least:g}, got {result:g}")
    return result


def integer(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return an integer in a range. Booleans and floats are not integers."""
    wanted = "a positive integer" if least == 1 else f"an integer of at least {least}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        kind = ValueError if isinstance(value, Real) else TypeError
        raise kind(f"{name} must be {wanted}, got {describe(value)}")
    if int(value) < least:
        raise ValueError(f"{name} must be {wanted}, got {value}")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} is {value}, above the limit of {most}")
    return int(value)


def orders(name: str, value: object, count: int = 1) -> Array:
    """Return `count` orders from one order or from `count` of them."""
    array = real_array(name, value).ravel()
    if array.size not in (1, count):
        wanted = "a single order" if count == 1 else f"one order or {count}, one per state"
        raise ValueError(f"{name} must be {wanted}, got {array.size}")
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, got {array.min():g}")
    if (array > MAX_ORDER).any():
        raise ValueError(f"{name} is {array.max():g}, above the limit of {MAX_ORDER:g} on orders")
    return np.full(count, array)


def sampling_time(dt: object) -> float | Literal[True]:
    """Return a positive sampling time, True for one that is left open, or 0 for continuous time."""
    if dt is True or dt is np.True_:
        return True
    if dt is None or dt is False or number("dt", dt) < 0:
        raise ValueError(f"dt must be True, a positive sampling time, or 0 for continuous time, got {dt!r}")
    return number("dt", dt) or 0


def step_length(dt: object) -> float:
    """Return a positive sampling time."""
    if isinstance(dt, bool) or dt is None:
        raise ValueError(f"dt must be the sampling time as a positive number, got {dt!r}")
    return number("dt", dt, above=0)


def feedback_sign(sign: object) -> int:
    """Return −1 or +1."""
    if (value := number("sign", sign)) not in (-1, 1):
        raise ValueError(f"sign must be -1 or +1, got {sign!r}")
    return int(value)


def matrix(name: str, value: object, rows: int | None = None, columns: int | None = None) -> Array:
    """Return a copy as a matrix. A vector becomes the row or column that fits."""
    array = np.array(real_array(name, value))
    given = array.shape
    if array.ndim < 2:
        as_column = rows == array.size != 1 or (columns == 1 and rows is None)
        array = array.reshape((-1, 1) if as_column else (1, -1))
    if array.ndim != 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        wanted = f"({'any' if rows is None else rows}, {'any' if columns is None else columns})"
        raise ValueError(f"{name} must have shape {wanted}, got {given}")
    return array


def square_matrix(name: str, value: object) -> Array:
    """Return a copy as a square matrix that is not empty."""
    array = matrix(name, value)
    if array.shape[0] != array.shape[1] or not array.size:
        raise ValueError(f"{name} must be a square matrix, got shape {np.asarray(value).shape}")
    return array


def vector(name: str, value: object, size: int, *, allow_nan: bool = False, allow_inf: bool = False) -> Array:
    """Return a copy as a vector. A scalar is repeated."""
    array = real_array(name, value, allow_nan=allow_nan, allow_inf=allow_inf)
    if array.ndim == 0:
        return np.full(size, array)
    if array.size != size or max(array.shape) != size:
        raise ValueError(f"{name} must be a scalar or have {size} entries, got shape {array.shape}")
    return array.flatten()


def weight(name: str, value: object, size: int, *, definite: bool = False) -> Array:
    """Return a symmetric positive semidefinite matrix from a scalar, a diagonal or a matrix."""
    array = real_array(name, value)
    array = np.diag(vector(name, array, size)) if array.ndim < 2 else matrix(name, array, size, size)
    scale = np.abs(array).max(initial=0.0)
    if scale > _LARGEST_WEIGHT:
        raise ValueError(f"{name} has an entry of {scale:.3g}, above the limit of {_LARGEST_WEIGHT:g}; rescale it")
    if np.abs(array - array.T).max(initial=0.0) > _ROUNDED * scale:
        raise ValueError(f"{name} must be symmetric")
    array = (array + array.T) / 2
    lowest = np.linalg.eigvalsh(array).min(initial=np.inf)
    # With a diagonal of ones, small eigenvalues are not lost beside those of signals in other units.
    sizes = np.sqrt(np.where(array.diagonal() > 0, array.diagonal(), 1.0))
    singular = definite and np.linalg.eigvalsh(array / sizes / sizes[:, None]).min(initial=np.inf) <= 0
    if lowest < -_ROUNDED / 10 * scale or singular:
        raise ValueError(
            f"{name} must be positive {'definite' if definite else 'semidefinite'}, but has the eigenvalue {lowest:.3g}"
        )
    return array


def signal(
    name: str,
    value: object,
    channels: int,
    steps: int | None = None,
    *,
    transpose: bool = False,
    allow_nan: bool = False,
    allow_inf: bool = False,
) -> Array:
    """Return a signal given as (channels, time) with shape (time, channels), read-only.

    A scalar, or one value per channel, is held for all `steps`. A data frame
    has time down its rows, whatever `transpose` says.
    """
    array = real_array(name, value, allow_nan=allow_nan, allow_inf=allow_inf)
    given, transpose = array.shape, transpose or hasattr(value, "columns")
    if steps is not None and (array.ndim == 0 or (given == (channels,) and channels > 1)):
        return np.broadcast_to(array, (steps, channels))
    if array.ndim == 1 and channels == 1:
        array = array[:, None]
    elif not transpose:
        array = array.T
    if array.ndim != 2 or array.shape[1] != channels or steps not in (None, len(array)):
        length = "time" if steps is None else steps
        wanted = f"({length}, {channels})" if transpose else f"({channels}, {length})"
        layout = "a column" if transpose else "a row"
        raise ValueError(f"{name} must have shape {wanted}, {layout} per channel, got {given}")
    return np.broadcast_to(array, array.shape)


def check_size(name: str, steps: float, signals: int) -> None:
    """Refuse a run whose results could not be held in memory."""
    if steps * max(signals, 1) > MAX_VALUES:
        raise ValueError(
            f"{name} asks for {steps:.3g} steps of {signals} signals, above the limit of "
            f"{MAX_VALUES:.0e} values in one result; a Stepper runs for any length in constant memory"
        )
    check_memory(f"{name}, with {steps:.3g} steps of {signals} signals,", _COPIES * steps * max(signals, 1))


def check_memory(request: str, values: float) -> None:
    """Refuse at once what needs more floats than the machine will hand out."""
    try:
        if (size := 8 * int(values)) > _SURELY_FREE:
            # Pages that are never written cost no time and no memory.
            np.empty(size, dtype=np.uint8)
            limit = _GROUP_LIMIT.read_text().strip() if _GROUP_LIMIT.exists() else ""
            if limit.isdigit() and size > int(limit):
                raise MemoryError
    except MemoryError:
        raise TooLarge(f"{request} needs about {size / 1e9:.1f} GB of memory, which is more than is free") from None


def reject_unknown(keywords: Mapping[str, object]) -> None:
    """Refuse the keywords that nobody has taken."""
    if keywords:
        raise TypeError(f"unrecognized keyword(s): {', '.join(sorted(keywords))}")
