"""Attack robust proofs: `python -m tests.boxes [count]`.

Each seeded box gets the loop gain at which one of its members has just turned unstable. The search alone, without its
witnesses, must then fail. At a gain a little below the limit of all the members that were tried, it should succeed.
"""

import sys
import warnings
from collections import Counter
from itertools import product
from unittest.mock import patch

import numpy as np

import control_fractional as cf
from control_fractional._robustness import search
from control_fractional._robustness.members import Members

KINDS = ("continuous", "held", "gl", "matrix", "discrete", "held matrix")


def random_box(seed):
    """Return a function from shares in [0, 1] to a plant, their number, and a function from a gain to a controller."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    unit = 10 ** rng.uniform(-2, 2)
    dt = None if kind in ("continuous", "matrix") else 1 if kind == "discrete" else unit * 10 ** rng.uniform(-2, -0.2)
    if kind in ("continuous", "held", "gl"):
        top = rng.uniform(0.4, 2.1)
        late = rng.uniform(0.1, 1) * (kind == "continuous" or rng.random() < 0.5)
        middle = np.array([1, top, rng.uniform(0.5, 2), top * rng.uniform(0.3, 0.6), 1, late])

        def plant(numbers):
            gain, a, b, c, d, delay = numbers
            model = cf.from_tf(gain, [(unit**top, a), (b * unit ** middle[3], c), (d, 0)], delay=delay * unit)
            return model.sample(dt, "gl") if kind == "gl" else model
    else:
        scale = 0.3 if kind == "discrete" else 1 / unit
        middle = np.append(scale * (0.4 * rng.normal(size=4) - [1, 0, 0, 1]), [*rng.uniform(0.5, 1.3, 2), 0.3 * unit])

        def plant(numbers):
            A, alpha = numbers[:4].reshape(2, 2), numbers[4:6]
            if kind == "discrete":
                return cf.fss(A, [0, scale], [1, 1], alpha=alpha, dt=dt)
            return cf.from_continuous(A, [0, scale], [1, 1], alpha=alpha, delay=numbers[6])

    widths = middle * rng.uniform(0.01, 0.15, middle.size) * (rng.random(middle.size) < 0.7)
    ki, lam = rng.choice([0, 0.1]), rng.uniform(0.6, 1)

    def controller(gain):
        return cf.pid(gain, gain * ki / (1 if kind == "discrete" else unit) ** lam, lam=lam, dt=dt)

    return lambda shares: plant(middle + widths * (2 * np.asarray(shares) - 1)), middle.size, controller


def limit(plant, controller):
    """Return a gain just above the least at which the loop is unstable, or None."""
    dt = controller(1).dt
    held = plant.sample(dt) if dt and not plant.dt else plant
    gains = cf.margin(held * controller(1), returnall=True)[0]
    gain = 1.001 * gains[gains > 0].min(initial=np.inf)
    fits = gain < 1e6 and cf.stability(held, controller(gain)).verdict == "unstable"
    return gain if fits and cf.stability(held, controller(0.99 * gain)) else None


def attack(seed, members=6, work=2e7):
    """Return the verdicts of the search alone just past a member's limit, and of the whole 5 % below the least one."""
    plant, count, controller = random_box(seed)
    rng = np.random.default_rng(seed)
    shares = [
        np.zeros(count),
        np.ones(count),
        *rng.random((members // 3, count)),
        *rng.integers(0, 2, (members, count)),
    ]
    limits = [limit(plant(share), controller) for share in shares]
    if None in limits:
        return "skipped", "skipped"
    low, high = plant(shares[0]), plant(shares[1])
    with (
        patch.object(search, "_WORK_LIMIT", work),
        patch.object(Members, "try_member"),
        patch.object(Members, "verdict_on_terms", return_value=("stable", "")),
    ):
        past = cf.robust_stability(low, high, controller(min(limits))).verdict
    below = cf.robust_stability(low, high, controller(0.95 * min(limits)))
    if below.witness is not None:
        assert cf.stability(below.witness, controller(0.95 * min(limits))).verdict == "unstable"
    return past, below.verdict


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tally = Counter()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 120):
        past, below = attack(seed)
        tally[KINDS[seed % len(KINDS)], "false proof" if past == "stable" else below] += 1
        if past == "stable" or below == "undecided":
            print(seed, past, below, flush=True)
    for kind, outcome in product(KINDS, ("stable", "unstable", "undecided", "skipped", "false proof")):
        print(f"{kind:12}{outcome:12}{tally[kind, outcome]:5}")
