"""Slow, plain implementations of the definitions, which share no code with the package."""

import control as ct
import numpy as np

import control_fractional as cf

WIDE = np.longdouble


def gl_weights(order, count):
    steps = np.arange(1, count, dtype=WIDE)
    return np.concatenate([[WIDE(1)], np.cumprod((steps - 1 - WIDE(order)) / steps)])


def series(terms, count):
    """Return the matrices that multiply the samples at lags 0 … count − 1."""
    if not isinstance(terms, list):
        terms = [(terms, 0, 0)]
    result = np.zeros((count + 1, *terms[0][0].shape), WIDE)
    for matrix, order, delay in terms:
        result[delay + 1 :] += gl_weights(order, count + 1)[: max(count - delay, 0), None, None] * matrix
    return result[1:]


def _convolved(coefficients, signal, k):
    return np.einsum("jab,jb->a", coefficients[: k + 1], signal[: k + 1][::-1])


def defining_sum(plant, steps, U=0.0, X0=0.0, W=0.0, law=None, past=None):
    """Return x, u and y as (channels, time), in extended precision where the platform has it.

    law(k, x, u) sees the samples so far, including the past, and returns what is added to U.
    """
    n, m, g = plant.nstates, plant.ninputs, plant.ndisturbances
    before = 0 if past is None else past[0].shape[1]
    total = before + steps
    A, B, G, C, D = (series(getattr(plant, key), total + 1) for key in "ABGCD")
    x, u, w = np.zeros((total + 1, n), WIDE), np.zeros((total, m), WIDE), np.zeros((total, g), WIDE)
    for signal, record in zip((x, u, w), past or (), strict=False):
        signal[:before] = record.T
    u[before:], w[before:] = np.transpose(U), np.transpose(W)
    lead = np.linalg.inv(A[0].astype(float)).astype(WIDE)
    lead += lead @ (np.eye(n) - A[0] @ lead)

    def successor(k):
        return lead @ (_convolved(B, u, k) + _convolved(G, w, k) - _convolved(A[1:], x, k))

    x[before] = successor(before - 1) if X0 is None else X0
    for k in range(before, total):
        if law is not None:
            u[k] += law(k - before, x[: k + 1], u[:k])
        x[k + 1] = successor(k)
    y = np.array([_convolved(C, x, k) + _convolved(D, u, k) for k in range(before, total)])
    return x[before:-1].T, u[before:].T, y.T


def window(x, u, v):
    """Return [x(k) … x(k−v+1), u(k−1) … u(k−v)] from the samples so far."""
    padded = [np.vstack([np.zeros((v, signal.shape[1])), signal]) for signal in (x, u)]
    return np.concatenate([signal[::-1][:v].ravel() for signal in padded])


def gain_law(K, v):
    return lambda k, x, u: -K @ window(x, u, v)


def running_error(got, exact):
    """Return the largest error relative to the size of the response so far."""
    exact = np.atleast_2d(exact)
    size = np.maximum.accumulate(np.abs(exact).max(axis=0))
    counted = (size > 0) & (size < 1e290)
    return float((np.abs(np.atleast_2d(got) - exact).max(axis=0)[counted] / size[counted]).max())


def random_order(rng, highest=3.5):
    near_integer = rng.integers(1, int(highest) + 1) + rng.choice([-1e-9, 1e-9, -1e-4, 1e-4, 0])
    return min(highest, rng.choice([rng.uniform(0.01, highest), rng.uniform(0.01, 1), 0.01, near_integer]))


def random_plant(rng, highest=3.5, feedthrough=True):
    """Return a MIMO plant with several terms and delays on every signal; stable or not."""
    n, m, p, g = (int(size) for size in rng.integers(1, 4, 4))

    def terms(columns, count, scale):
        delays = rng.choice([0, 0, 1, 3], count)
        return [(scale * rng.normal(size=(n, columns)), random_order(rng, highest), int(d)) for d in delays]

    A = [(np.eye(n), random_order(rng, highest)), (rng.choice([0, 0.3, 3]) * np.eye(n), 0), *terms(n, 2, 0.05)]
    B = [(rng.normal(size=(n, m)), 0), *terms(m, 1, 0.3)]
    C, D = rng.normal(size=(p, n)), feedthrough * rng.normal(size=(p, m))
    return cf.FractionalStateSpace(A, B, C, D, G=terms(g, 2, 1.0))


def lqr_gain(plant, v, R=1):
    model = plant.truncate(v)
    return ct.dlqr(model, np.eye(model.nstates), R * np.eye(model.ninputs))[0]


def integer_pair(rng, n, m, p, dt=True):
    """Return one ordinary system twice: as ours at order 1, and as python-control's."""
    A = rng.normal(size=(n, n))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    B, C, D = rng.normal(size=(n, m)), rng.normal(size=(p, n)), rng.normal(size=(p, m))
    return cf.fss(A - np.eye(n), B, C, D, alpha=1, dt=dt), ct.ss(A, B, C, D, dt)
