"""How often the box of a fit holds the truth: `python -m tests.fits [records of each kind]`."""

import sys

import numpy as np
from scipy.signal import lfilter

import control_fractional as cf

KINDS = {"white": 0.0, "correlated over 10 samples": 0.9, "correlated over 50 samples": 0.98}


def numbers(system):
    """Return a one-pole model's coefficients and orders."""
    return np.array([value for matrix, order, _ in [*system.A, *system.B] for value in (matrix.item(), order)])


def holds(seed, memory):
    """Fit 1,000 samples of a seeded plant under noise of 5 %; tell whether the truth lies between low and high."""
    rng = np.random.default_rng(seed)
    plant = cf.from_tf([(rng.uniform(0.5, 2), 0)], [(rng.uniform(0.5, 2), rng.uniform(0.4, 1.7)), (1, 0)])
    T, U = np.arange(1000) * 0.05, np.repeat(rng.uniform(-1, 1, 20), 50)
    Y = np.asarray(plant.sample(0.05).forced_response(T, U).outputs)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=1500))[500:]
    result = cf.identify(T, U, Y + 0.05 * Y.std() * noise, validation=None, progress=False)
    low, true, high = (numbers(system) for system in (result.low, plant, result.high))
    return bool(((true - low) * (high - true) >= 0).all())


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for kind, memory in KINDS.items():
        print(f"{kind}: {sum(holds(seed, memory) for seed in range(count))} of {count}", flush=True)
