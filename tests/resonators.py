"""Seeded plants with undamped and nearly undamped modes, sampled at, near and between multiples of Nyquist.

`python -m tests.resonators 500` tries that many and prints the count of each outcome; the tests run the first few.
"""

import sys
from collections import Counter

import control as ct
import numpy as np
from scipy.linalg import block_diag, expm

import control_fractional as cf

from . import laplace

ANGLES = np.concatenate([np.geomspace(1e-5, 1, 12), np.linspace(1.13, 3.11, 9)])


def random_modes(rng):
    """Return up to three (radians per step, damping ratio), of which one may be repeated."""
    modes = []
    for _ in range(rng.integers(1, 4)):
        near = np.pi * rng.integers(1, 7) * (1 + rng.choice([0, 0, 1e-12, 1e-9, -1e-6, 1e-3]))
        angle = near if rng.random() < 0.4 else 10 ** rng.uniform(-2, 1.7)
        modes.append((float(angle), float(rng.choice([0, 0, 1e-9, 1e-6, 1e-4, 1e-2, -1e-4]))))
    return modes[:2] + modes[:1] if rng.random() < 0.15 else modes


def random_plant(seed):
    """Return a plant, its transfer function without the dead time, the steps of that, dt, and the modes."""
    rng = np.random.default_rng(seed)
    modes, dt = random_modes(rng), 10 ** rng.uniform(-3, 2)
    order, lag = float(rng.choice([1, round(rng.uniform(0.3, 1.7), 2)])), dt * 10 ** rng.uniform(-0.5, 2)
    steps = int(rng.choice([0, 0, 3]))

    def transfer(s):
        value = 1 / (lag**order * s**order + 1)
        for angle, damping in modes:
            value = value / ((s * dt / angle) ** 2 + 2 * damping * s * dt / angle + 1)
        return value

    transfer.order, transfer.lag = order, lag
    if rng.random() < 0.6:
        plant = transfer(cf.from_tf("s"))
        return plant * cf.from_tf(1, 1, delay=steps * dt), transfer, steps, dt, modes
    A, B, C = chain(modes, dt, lag**-order)
    plant = cf.from_continuous(A, B, C, alpha=[1] * (len(A) - 1) + [order], delay=steps * dt)
    return plant, transfer, steps, dt, modes


def chain(modes, dt, rate):
    """Return A, B and C of the modes in series, followed by a lag."""
    A = block_diag(*(angle / dt * np.array([[0, 1], [-1, -2 * damping]]) for angle, damping in modes), -rate)
    for k, (angle, _) in enumerate(modes[1:], 1):
        A[2 * k + 1, 2 * k - 2] = angle / dt
    A[-1, -3] = rate
    return A, np.eye(len(A))[:, [1]] * modes[0][0] / dt, np.eye(len(A))[[-1]]


def response_error(held, transfer, steps, dt, modes):
    """Return the largest relative error against the aliasing sum, where that is itself accurate."""
    clear = np.all([np.abs(np.cos(ANGLES) - np.cos(angle)) > 1e-3 for angle, _ in modes], axis=0)
    angles = ANGLES[clear]
    exact = laplace.held(transfer, dt, angles, 2000) * np.exp(-1j * steps * angles)
    size = np.maximum(np.abs(exact), 0.01 * np.abs(transfer(1j * angles / dt)))
    return float((np.abs(held.frequency_response(angles / dt).complex - exact) / size).max())


def growth_under_gain(modes, transfer, dt, steps, gain):
    """Return log |z| of the fastest pole under a digital gain, if the plant is ordinary and has distinct modes."""
    if transfer.order != 1 or len(set(modes)) < len(modes):
        return np.nan
    A, B, C = chain(modes, dt, 1 / transfer.lag)
    step = expm(np.block([[A, B], [np.zeros((1, len(A) + 1))]]) * dt)[:-1]
    late = ct.ss(step[:, :-1], step[:, -1:], C, 0, dt) * ct.ss(ct.tf(1, [1] + [0] * steps, dt))
    return float(np.log(np.abs(ct.feedback(late, gain).poles()).max()))


def outcomes(seed):
    """Return how the response and each verdict came out. A fault is in capitals."""
    plant, transfer, steps, dt, modes = random_plant(seed)
    try:
        held = plant.sample(dt)
    except ValueError as error:
        return [f"refused: {str(error).split(': ')[1][:20]}"]
    found = ["accurate" if response_error(held, transfer, steps, dt, modes) < 2e-8 else "INACCURATE"]
    least = min(damping for _, damping in modes)
    hidden = any(damping <= 0 and abs(np.sin(angle)) < 1e-13 for angle, damping in modes)
    verdict = cf.stability(held).verdict
    wrong = verdict == ("unstable" if least > 0 else "stable") or (verdict == "unstable" and least == 0)
    found.append(f"{'WRONG' if wrong else 'sound'} alone: {verdict}")
    for gain in (-0.05, 0.05):
        verdict = cf.stability(held, ct.tf(gain, 1, dt)).verdict
        growth = growth_under_gain(modes, transfer, dt, steps, gain)
        wrong = (verdict == "stable" and (hidden or growth > 1e-9)) or (verdict == "unstable" and growth < -1e-9)
        found.append(f"{'WRONG' if wrong else 'sound'} under a gain: {verdict}")
    return found


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        counts.update(found := outcomes(seed))
        if any(not outcome.startswith(("accurate", "sound")) for outcome in found):
            print(seed, found, flush=True)
    print(*(f"{outcome}: {count}" for outcome, count in sorted(counts.items())), sep="\n")
