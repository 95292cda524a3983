"""Oracles for continuous plants, from their transfer functions alone."""

import mpmath
import numpy as np


def ratio(num, den):
    return lambda s: sum(c * s**a for c, a in num) / sum(c * s**a for c, a in den)


def inverse(transform, times):
    """Talbot's contour, wide enough to hold every pole that rings for a few dozen periods."""
    with mpmath.workdps(60):
        return np.array([float(mpmath.invertlaplace(transform, t, degree=150)) if t > 0 else 0.0 for t in times])


def step(transfer, times, delay=0):
    return inverse(lambda s: transfer(s) / s, np.subtract(times, delay))


def mittag_leffler(alpha, beta, z):
    with mpmath.workdps(80):
        return float(mpmath.fsum(mpmath.mpf(z) ** k * mpmath.rgamma(mpmath.mpf(alpha) * k + beta) for k in range(500)))


def held(transfer, dt, angles, terms=400):
    """Return a strictly proper plant's response behind a hold: the aliasing sum, with an Euler-Maclaurin tail."""

    def term(n):
        s = 1j * (np.asarray(angles)[:, None] + 2 * np.pi * n) / dt
        return transfer(s) / (s * dt)

    nodes, weights = np.polynomial.legendre.leggauss(12)
    logs = (np.arange(120)[:, None] + (nodes + 1) / 2).ravel()
    far = (terms + 0.5) * np.exp(logs)
    total = term(np.arange(-terms, terms + 1)).sum(axis=1)
    for side in (1, -1):
        with np.errstate(all="ignore"):
            tail = np.nan_to_num(term(side * far))
        total += tail @ (far * np.tile(weights, 120) / 2)
        total += np.diff(term(side * (terms + np.arange(2.0))))[:, 0] / 24
    return -np.expm1(-1j * np.asarray(angles)) * total
