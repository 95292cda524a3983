"""Attack certificates: `python -m tests.certificates [count] [first seed]`.

Every bound of each seeded loop is set against simulated impulse and free responses, which share no code with the
contour. The rest of an impulse response counts as its distance from the DC gain, which is the least that it can be.
"""

import sys
import warnings

import numpy as np
from slycot.exceptions import SlycotArithmeticError

import control_fractional as cf

from .loops import random_loop

STEPS = 3000


def impulses(plant, controller, source, width, steps=STEPS):
    """Return the responses of each target to a pulse in each channel of a source, as (time, rows, columns)."""
    runs = []
    for direction in np.eye(width):
        pulse = np.outer(direction, np.arange(steps) == 0)
        run = cf.forced_response(plant, controller=controller, **{source + "s" * (source == "input"): pulse})
        error = pulse - run.y if source == "reference" else -run.y
        runs.append({"state": run.x, "output": run.y, "input": run.u, "error": error})
    return {target: np.transpose([run[target] for run in runs], (2, 1, 0)) for target in runs[0]}


def with_rest(samples, plant, K, source, target):
    """Append to an impulse response its sum after the last sample, from the equations at z = 1."""
    n, m = plant.nstates, plant.ninputs
    A, B, G = (sum(matrix * (order == 0) for matrix, order, _ in terms) for terms in (plant.A, plant.B, plant.G))
    v = K.shape[1] // (n + m)
    on_x, on_u = K[:, : v * n].reshape(m, v, n).sum(axis=1), K[:, v * n :].reshape(m, v, m).sum(axis=1)
    sides = {"disturbance": (G, 0 * G[:1].repeat(m, 0)), "input": (0 * B, np.eye(m)), "noise": (0 * A, -on_x)}
    final = np.linalg.solve(np.block([[A, -B], [on_x, np.eye(m) + on_u]]), np.vstack(sides[source]))
    final = {"state": final[:n], "input": final[n:], "output": np.hstack([plant.C, plant.D]) @ final}[target]
    return np.concatenate([samples, [final - samples.sum(axis=0)]])


def free_norms(plant, controller, history, steps=STEPS):
    """Return the largest ‖x(k)‖ over all ‖x(0)‖ = 1."""
    starts = np.eye(plant.nstates)
    runs = [
        cf.forced_response(plant, None, np.zeros((plant.ninputs, steps)), x0, controller=controller, history=history).x
        for x0 in starts
    ]
    return np.linalg.norm(np.transpose(runs), 2, axis=(1, 2))


def attack(seed):
    """Return whether the loop is stable, certified and falsely so; three ratios to the truth; its least order."""
    try:
        plant, K = random_loop(seed)
    except SlycotArithmeticError:  # the LQR design has failed
        return False, False, False, *[np.nan] * 4
    certificate = cf.certify(plant, K)
    if not certificate:
        return cf.stability(plant, K).stable, False, False, *[np.nan] * 4
    source, target = ("disturbance", "input", "noise")[seed % 3], ("state", "output", "input")[seed // 3 % 3]
    gains, gamma = certificate.peak_gain(source, target), certificate.disturbance_gain
    response = impulses(plant, K, source, gains.shape[1])
    of_w = response if source == "disturbance" else impulses(plant, K, "disturbance", plant.ndisturbances)
    summed = np.abs(with_rest(response[target], plant, K, source, target)).sum(axis=0)
    norms = np.linalg.norm(with_rest(of_w["state"], plant, K, "disturbance", "state"), 2, axis=(1, 2)).sum()
    free = np.maximum(*(free_norms(plant, K, history) for history in (None, "rest")))
    bound, envelope = certificate.initial_bound(np.arange(STEPS)), np.maximum.accumulate(free[::-1])[::-1]
    # The slack is the simulation's own rounding.
    false = (summed > gains + 1e-9 * gains.max()).any() or norms > gamma * (1 + 1e-9) or (free > bound + 1e-11).any()
    loosest = (bound / envelope)[envelope > 1e-3 * envelope[0]].max()
    least = min(order for _, order, _ in [*plant.A, *plant.B, *plant.G] if order)
    return True, True, false, gains.sum() / summed.sum(), gamma / norms, loosest, least


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, first = [*map(int, sys.argv[1:]), 0][:2] if sys.argv[1:] else (1000, 0)
    rows = np.array([attack(seed) for seed in range(first, first + count)], dtype=float)
    stable, certified, false = rows[:, :3].sum(axis=0).astype(int)
    print(f"{count} loops: {stable} stable, {certified} certified, {false} with a false bound")
    print("false or not certified:", first + np.flatnonzero(rows[:, 2] + rows[:, 0] - rows[:, 1]))
    print("with an infinite bound:", first + np.flatnonzero(np.isinf(rows).any(axis=1)))
    for least in (0, 0.1):
        ratios = rows[rows[:, 6] > least, 3:6]
        print(f"{len(ratios)} with all orders above {least}; bound over simulated value: median, 90 %, 99 %, worst")
        for name, own in zip(("peak_gain", "disturbance_gain", "initial_bound"), ratios.T, strict=True):
            print(f"  {name:17}", np.quantile(own, [0.5, 0.9, 0.99, 1], method="lower").round(4))
