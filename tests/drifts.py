"""How often a fit to a drifting record extrapolates well: `python -m tests.drifts [records of each kind]`."""

import sys

import numpy as np

import control_fractional as cf

T = 0.5 * np.arange(600)
PLACE = T / T[-1]
DRIFTS = {
    "none": lambda rng: 0 * T,
    "a power of time": lambda rng: PLACE ** rng.integers(1, 7),
    "a warm-up": lambda rng: 1 - np.exp(-PLACE * rng.uniform(1, 4)),
    "a slow wave": lambda rng: np.sin(2 * np.pi * (PLACE * rng.uniform(0.3, 1.2) + rng.uniform())) / 2,
}
# Each plant has a lag of a few samples, and fewer terms than are fitted.
PLANTS = ["1/(s^0.5 ({tau}s + 1))", "2/({tau}s^{order} + 1)", "1/(({tau}s + 1)(s + 1))", "0.5 + 1/({tau}s^{order} + 1)"]


def record(seed, kind):
    """Return a plant, an input with or without a mean, and the output with a drift and 1 % of noise."""
    rng = np.random.default_rng(seed)
    plant = cf.from_tf(PLANTS[seed % len(PLANTS)].format(tau=rng.uniform(2, 8), order=rng.uniform(0.5, 1.4)))
    U = np.repeat(rng.choice([rng.choice([-1.0, 0.0]), 1.0], 30), 20)
    Y = np.asarray(plant.sample(0.5).forced_response(T, U).outputs)
    size = rng.choice([-1, 1]) * rng.uniform(0.1, 1)
    return plant, U, Y + Y.std() * (0.01 * rng.normal(size=T.size) + size * DRIFTS[kind](rng))


def extrapolates(seed, kind, shape=(2, 1)):
    """Tell whether the fitted step response is within 25 % of the true one after ten times the record's length."""
    plant, U, Y = record(seed, kind)
    result = cf.identify(T, U, Y, *shape, progress=False)
    true, fitted = (system.step_response([0, 10 * T[-1]]).outputs[-1] for system in (plant, result.continuous))
    return bool(abs(fitted / true - 1) < 0.25)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 24
    for kind in DRIFTS:
        missed = [seed for seed in range(count) if not extrapolates(seed, kind)]
        print(f"{kind}: {count - len(missed)} of {count}; missed {missed}", flush=True)
