"""Exact frequency responses, as the data types that python-control plots."""

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.dc_gain import dc_gain
from .._equations.equations import Equations
from .._equations.loop import census_of_loop
from .._equations.named import FractionalSystem
from .._equations.stock_errors import stock_caller
from .._equations.transfer import (
    amplification,
    default_band,
    integrates,
    lowest_angle,
    on_boundary,
    resolving_grid,
    response_at,
    transfer,
)
from .._guarantees.stability import ON_THE_CIRCLE
from .._operator.operator import Operator
from .._support import checks
from .._support.arrays import EPS, Array

# Less than this shows in no plot and no margin.
_TOLERATED_ERROR = 1e-4
_AT_NYQUIST = 1e-9  # pi/dt times dt misses pi by less than this share
_FAR_OUT = 1e3  # a Nyquist curve of this size is off the plot
_NEAR_THE_ORIGIN = 30  # one part in this many is about the width of a line


def require_siso(name: str, system: FractionalSystem) -> None:
    """Refuse a system with several inputs or outputs."""
    if not system.issiso():
        raise ValueError(f"{name} needs a system with one input and one output; pick them with sys[output, input]")


@np.errstate(all="ignore")
def warn_of_rounding(system: FractionalSystem, angles: Array) -> None:
    """Warn if the response has lost most of its digits at these angles, of which a few are tried."""
    tried = angles[np.unique(np.geomspace(1, angles.size, 20).astype(int) - 1)] if angles.size else angles
    errors = EPS * amplification(system._equations, *on_boundary(system._equations, tried[tried != 0]))
    # An infinite error is a pole on the circle, which has a warning of its own.
    if (error := errors[np.isfinite(errors)].max(initial=0.0)) > _TOLERATED_ERROR:
        checks.warn(
            f"rounding may reach {min(error, 1):.0e} of the frequency response: the "
            "system's terms cancel. Pass a filter with clustered poles as a TransferFunction, or in sections",
            RuntimeWarning,
        )


def squeezed(system: FractionalSystem, values: Array, squeeze: bool | None) -> Array:
    """Drop axes from (outputs, inputs, ...) as python-control does."""
    squeeze = ct.config.defaults["control.squeeze_frequency_response"] if squeeze is None else squeeze
    if squeeze not in (None, True, False):
        raise ValueError(f"squeeze must be None, True or False, got {squeeze!r}")
    if squeeze:
        return np.squeeze(values)
    return values[0][0] if squeeze is None and system.issiso() else values


@np.errstate(all="ignore")
def _values(system: FractionalSystem, q: Array, log_difference: Array, warn_infinite: bool) -> Array:
    """Return the transfer function as (outputs, inputs, points), with its limit at z = 1."""
    at_one = np.isneginf(log_difference.real)
    values = transfer(system._equations, q, np.where(at_one, 0, log_difference))
    if at_one.any():
        values[at_one] = dc_gain(system._equations)
    values[np.isnan(values)] = complex(np.inf, np.nan)
    if warn_infinite and not np.isfinite(values).all():
        checks.warn("the system is evaluated at a pole, where it is infinite", RuntimeWarning)
    return values.transpose(1, 2, 0)


@np.errstate(all="ignore")
def evaluate(system: FractionalSystem, z: ArrayLike, squeeze: bool | None, warn_infinite: bool) -> Array:
    """Return the transfer function at points of the z-plane, or of the s-plane."""
    points, continuous = np.asarray(z), system.dt == 0
    if (
        points.dtype.kind not in "iufc"
        or points.ndim > 1
        or not (np.isfinite(points) & (continuous | (points != 0))).all()
    ):
        wanted = "s must be a finite" if continuous else "z must be a finite, non-zero"
        raise ValueError(f"{wanted} number or a vector of them, got {checks.describe(z)}")
    flat = points.ravel().astype(complex)
    values = _values(system, 1 / flat, np.log(flat if continuous else (flat - 1) / flat), warn_infinite)
    if system.issiso() and flat.size > 2 and "nyquist" in (stock_caller() or ""):
        _check_sweep(system, values[0, 0])
    return squeezed(system, values if points.ndim else values[:, :, 0], squeeze)


def _check_sweep(system: FractionalSystem, values: Array) -> None:
    """Warn if the sweep that `control.nyquist_response` makes would miscount encirclements."""
    sampled = -np.diff(np.unwrap(np.angle(values + 1))).sum() / np.pi
    well_posed = system.dt == 0 or system._equations.D.leading()[0, 0] != -1
    if well_posed and not abs(sampled - (_encirclements(system._equations) or 0)) < 0.5:
        checks.warn("these points are too coarse to follow the response round -1; use sys.nyquist_response()")


def _encirclements(equations: Equations) -> int | None:
    """Return the closed loop's unstable poles less the open loop's, or None if that is undecided."""
    loop = equations.feedback(Equations.stateless(Operator.identity(1), equations.continuous), -1)
    closed, opened = (census_of_loop(part, None) for part in (loop, equations))
    if any(block.doubt for block in closed) or any(block.doubt > ON_THE_CIRCLE for block in opened):
        return None
    return sum(block.count for block in closed) - sum(block.count for block in opened)


def read_band(name: str, band: object, system: FractionalSystem) -> tuple[float, float]:
    """Return a band given in radians per time unit as angles per step."""
    if band is None:
        return default_band(system._equations)
    limits, top = checks.real_array(name, band) * system._step, np.pi if system.dt else np.inf
    if limits.shape != (2,) or not 0 < limits[0] < min(limits[1], top):
        raise ValueError(f"{name} must be (low, high) with 0 < low < high, got {checks.describe(band)}")
    if limits[1] > top * (1 + _AT_NYQUIST):
        raise ValueError(f"{name} ends above the Nyquist frequency pi/dt = {np.pi / system.dt:g}")
    return float(limits[0]), min(float(limits[1]), top)


def frequencies(
    system: FractionalSystem,
    omega: ArrayLike | None = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
) -> Array:
    """Return the frequencies that the user asks for, or a grid from the slow tail to the Nyquist frequency."""
    if omega is not None:
        if omega_limits is not None or omega_num is not None:
            raise TypeError("give omega, or omega_limits and omega_num, not both")
        return np.sort(checks.real_array("omega", omega), axis=None)
    low, high = read_band("omega_limits", omega_limits, system)
    if omega_num is None:
        angles = resolving_grid(system._equations, low, high, 1000)
    else:
        angles = np.geomspace(low, high, checks.integer("omega_num", omega_num, 2, 10**7))
    # Rounding must not push the last point past the Nyquist frequency, where python-control warns.
    return np.minimum(angles, np.pi * (1 - 1e-15)) / system._step if system.dt else angles


def frequency_response(system: FractionalSystem, omega: Array, squeeze: bool | None = None) -> ct.FrequencyResponseData:
    """Return the response at the given frequencies."""
    angles = omega * system._step
    if system.dt and (angles > np.pi * (1 + _AT_NYQUIST)).any():
        checks.warn(f"omega goes above the Nyquist frequency pi/dt = {np.pi / system.dt:g}")
    with np.errstate(all="ignore"):
        values = _values(system, *on_boundary(system._equations, angles), warn_infinite=True)
    warn_of_rounding(system, angles)
    return ct.FrequencyResponseData(
        values,
        omega,
        return_magphase=True,
        squeeze=squeeze,
        dt=system.dt,
        sysname=system.name,
        inputs=system.input_labels,
        outputs=system.output_labels,
    )


def nyquist_response(system: FractionalSystem, omega: Array | None) -> ct.NyquistResponseData:
    """Return the Nyquist curve, which passes to the right of z = 1, and the exact count of encirclements."""
    require_siso("nyquist_response", system)
    equations = system._equations
    if omega is None:
        angles = resolving_grid(equations, _start_of_curve(equations), _end_of_curve(equations), 1000).astype(complex)
        if integrates(equations):
            angles = np.concatenate([angles[0] * np.exp(1j * np.linspace(-np.pi / 2, 0, 100))[:-1], angles])
    else:
        angles = omega * system._step + 0j
    with np.errstate(all="ignore"):
        values = _values(system, *on_boundary(system._equations, angles), warn_infinite=True)[0, 0]
    if (count := _encirclements(equations)) is None:
        checks.warn("the count of encirclements is undecided, and None: a pole lies on or too near the contour")
    return ct.NyquistResponseData(
        count, np.exp(1j * angles) if system.dt else 1j * angles, values, system.dt, sysname=system.name
    )


def _start_of_curve(equations: Equations) -> float:
    """Return an angle below the slow tail at which an integrating curve is already far from −1."""
    angle, lowest = default_band(equations)[0] / 100, lowest_angle(equations)
    if integrates(equations):
        while angle > lowest and abs(response_at(equations, np.array([angle]))) < _FAR_OUT:
            angle /= 10
    return max(angle, lowest)


def _end_of_curve(equations: Equations) -> float:
    """Return the Nyquist angle, or a frequency at which a continuous curve has nearly reached its end."""
    angle = default_band(equations)[1]
    if equations.continuous:
        beyond = np.geomspace(angle, angle * 1e6, 13)
        gains = np.abs(response_at(equations, beyond)[:, 0, 0])
        ended = (gains < 1 / _NEAR_THE_ORIGIN) | (np.abs(gains / gains[-1] - 1) < 1 / _NEAR_THE_ORIGIN)
        angle = float(beyond[np.argmax(ended)])
    return angle
