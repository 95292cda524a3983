"""Coefficients to deploy: second-order sections that survive single precision."""

import control as ct
import numpy as np
from numpy.typing import DTypeLike
from scipy.signal import sosfreqz

from .._equations.ordinary import state_space
from .._support import checks
from .._support.arrays import TINY, Array

_TOLERATED_ERROR = 0.01  # less does not change the behaviour of a loop with any margin
_AT_ONE = 1e-9  # a pole this near z = 1 is an integrator, where no error is relative


def to_sos(model: ct.StateSpace | ct.TransferFunction, dtype: DTypeLike = np.float64) -> Array:
    """Return a filter as second-order sections for `scipy.signal.sosfilt`.

    Memory modes crowd near z = 1. The usual pairing puts neighbours in one
    section, whose coefficients then cannot tell them apart in single
    precision. Here each slow pole or zero is paired with a fast one.

    Parameters
    ----------
    model : StateSpace or TransferFunction
        A discrete-time system with one input and one output, such as ``pid(...).approximate(8)``.
    dtype : data-type
        The precision in which the coefficients will be used.

    Returns
    -------
    ndarray
        One row (b0, b1, b2, 1, a1, a2) per section.

    Warns
    -----
    UserWarning
        If rounding to `dtype` changes the frequency response by more than 1 %.

    Examples
    --------
    >>> compact = cf.pid(2, 1, 0.1, lam=0.8, mu=0.6, dt=0.01).approximate(6, band=(0.1, 300))
    >>> cf.to_sos(compact, np.float32).shape
    (3, 6)
    """
    if not isinstance(model, ct.StateSpace | ct.TransferFunction) or not model.isdtime() or not model.issiso():
        raise TypeError(
            "model must be a discrete-time StateSpace or TransferFunction with one input and one output; call "
            "approximate() first, and before that .sample(dt) on a continuous system"
        )
    if np.dtype(dtype).kind != "f":
        raise TypeError(f"dtype must be a floating-point type, got {np.dtype(dtype)}")
    model = state_space("model", model)
    poles, zeros = model.poles(), model.zeros()
    count = max(1, -(-poles.size // 2))
    sections = np.hstack([_factors(zeros, poles.size - zeros.size, count), _factors(poles, 0, count)])
    slowest = np.abs(1 - poles)[np.abs(1 - poles) > _AT_ONE].min(initial=1e-3)
    angles = np.geomspace(slowest, 3.0, 200)
    exact = model(np.exp(1j * angles), squeeze=True)
    sections[0, :3] *= (exact / sosfreqz(sections, angles)[1])[-1].real
    rounded = sections.astype(dtype)
    error = np.abs(sosfreqz(rounded.astype(float), angles)[1] - exact) / np.maximum(np.abs(exact), TINY)
    if error.max() > _TOLERATED_ERROR:
        checks.warn(
            f"in {np.dtype(dtype)} the sections are {error.max():.1%} off at {angles[error.argmax()] / model.dt:.3g} "
            "rad per time unit; narrow the band, raise dt, or run the state-space form"
        )
    return rounded


def _factors(roots: Array, delays: int, count: int) -> Array:
    """Return `count` quadratics in z⁻¹ whose product has these roots and delays, slowest first."""
    roots = roots[np.argsort(np.abs(1 - roots))]
    pairs = [[1, -2 * root.real, abs(root) ** 2] for root in roots[roots.imag > 0]]
    single = [[1, -root.real] for root in roots[roots.imag == 0]] + [[0, 1]] * delays
    single += [[1, 0]] * (2 * (count - len(pairs)) - len(single))
    return np.array([np.convolve(single[i], single[-1 - i]) for i in range(len(single) // 2)] + pairs, dtype=float)
