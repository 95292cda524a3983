"""Seeded continuous plants under digital gains on either side of their true limit.

`python -m tests.limits 1000` judges that many and prints the count of each outcome; the tests run the first few.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import control as ct
import numpy as np
from scipy.optimize import brentq

import control_fractional as cf

from . import laplace

SHARES = (0.5, 0.99, 1 - 1e-5, 1 + 1e-7, 1 + 1e-5, 1.01)


def random_plant(seed):
    """Return (num, den, dt, steps of delay): up to three stable factors, perhaps a zero and an integrator."""
    rng = np.random.default_rng(seed)
    den, tau = {round(rng.uniform(0.3, 1), 2) * (rng.random() < 0.2): 1.0}, 10 ** rng.uniform(-3, 3)
    for _ in range(rng.integers(1, 4)):
        order, product = round(rng.uniform(0.3, 1.8), 2), Counter()
        scale = (tau * 10 ** rng.uniform(-0.7, 0.7)) ** order
        for a, c in den.items():
            product.update({a: c})
            product.update({round(a + order, 2): c * scale})
        den = product
    zero = round(rng.uniform(0.1, 0.7) * max(den), 2)
    num = [(1.0, 0)] + [(rng.uniform(-0.3, 1) * tau**zero, zero)] * (rng.random() < 0.3)
    return num, [(c, a) for a, c in den.items()], tau * 10 ** rng.uniform(-3, 0), int(rng.choice([0, 0, 1, 7]))


def limiting_gain(num, den, dt, steps):
    """Return the least gain at which the loop reaches −1, from the aliasing sum."""

    def response(angles):
        return laplace.held(laplace.ratio(num, den), dt, angles, 150) * np.exp(-1j * steps * np.asarray(angles))

    angles = np.union1d(np.geomspace(1e-6, 3, 500), np.linspace(0.01, np.pi - 1e-6, 200))
    values = response(angles)
    found = np.flatnonzero(np.diff(values.imag > 0) & (values.real[1:] < 0))
    crossings = [brentq(lambda angle: response([angle])[0].imag, *angles[i : i + 2], xtol=1e-300) for i in found]
    return 1 / (-response([*crossings, np.pi]).real).max()


def outcomes(seed):
    """Return (share of the limit, verdict) for each gain."""
    num, den, dt, steps = random_plant(seed)
    limit, plant = limiting_gain(num, den, dt, steps), cf.from_tf(num, den, delay=steps * dt)
    try:
        held = plant.sample(dt)
    except ValueError:
        return [("all", "not sampled")]
    found = [(share, cf.stability(held, ct.tf(share * limit, 1, dt)).verdict) for share in SHARES]
    by_differences = cf.stability(plant.sample(dt, "gl"), ct.tf(1.01 * limit, 1, dt)).verdict
    return [*found, ("1.01 by 'gl'", by_differences)]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        counts = Counter(outcome for found in pool.map(outcomes, range(*map(int, sys.argv[1:]))) for outcome in found)
    print(*(f"{share}: {verdict}: {count}" for (share, verdict), count in sorted(counts.items(), key=str)), sep="\n")
