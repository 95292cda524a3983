"""Seeded random loops, shared by the soundness test and the benchmark that reports on them."""

import numpy as np

from .reference import lqr_gain, random_plant


def random_loop(seed):
    """Return a plant and a gain: LQR on a short truncation, or that gain disturbed."""
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, highest=float(rng.choice([1, 2])))
    K = lqr_gain(plant, int(rng.integers(4, 9)), R=10 ** rng.uniform(-1, 2))
    return plant, K * (1 + rng.choice([0, 0.3]) * rng.normal(size=K.shape))
