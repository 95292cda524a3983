"""What must not change a tuned controller: `python -m tests.invariance [count] [first seed]`.

Each seed draws a plant of one of `KINDS` and terms for it. The design is then repeated with a bound that does not bind,
with a looser limit, with one parameter fixed at its optimum, and in other units of time and of gain.
"""

import signal
import sys
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np

import control_fractional as cf

TOLERANCE = 0.05
PROPERTIES = "bound", "looser", "fixed", "units"


@dataclass(frozen=True)
class Plant:
    """A gain, a dead time, and factors above and below, each a sum of (coefficient, order)."""

    gain: float
    delay: float
    above: list
    below: list

    def __call__(self, s):
        above, below = ([sum(c * s**order for c, order in own) for own in side] for side in (self.above, self.below))
        return self.gain * np.exp(-self.delay * s) * np.prod(above, axis=0) / np.prod(below, axis=0)

    def text(self, time=1.0, gain=1.0):
        """Return the plant with every time, and its gain, multiplied by a factor."""

        def product(factors):
            sums = (" + ".join(f"({c * time**order:.15g}) s^{order}" for c, order in own) for own in factors)
            return "".join(f"({own})" for own in sums)

        delay = f"exp(-{self.delay * time:.15g}s)" if self.delay else ""
        return f"{self.gain * gain:.15g} {delay}{product(self.above)}/({product(self.below)})"


def lag(time, order=1):
    return [(time**order, order), (1, 0)]


def power(order):
    return [(1, order)]


def _draws(rng):
    """Return a plant of each kind, as its dead time and its factors."""

    def spread(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    delay, second, order = spread(0.03, 2), spread(0.05, 1), round(rng.uniform(0.4, 1.7), 2)
    perhaps = delay if rng.random() < 0.5 else 0.0
    return {
        "lags": (delay, [], [lag(1), lag(second)]),
        "lag-dominant": (delay / 50, [], [lag(1)]),
        "fractional": (perhaps, [], [lag(1, order), lag(second, 0.6)]),
        "inverse response": (perhaps / 4, [[(-spread(0.2, 4), 1), (1, 0)]], [lag(1), lag(second)]),
        "integrating": (perhaps, [], [power(float(rng.choice([0.8, 1, 1]))), lag(1)]),
        "double integrator": (delay / 2, [], [power(2)] + [lag(second / 4)] * int(rng.integers(2))),
        "unstable with dead time": (spread(0.05, 1), [], [[(1, 1), (-1, 0)]]),
        "resonant": (perhaps / 4, [], [[(1, 2), (spread(0.1, 1.4), 1), (1, 0)]]),
    }


KINDS = list(_draws(np.random.default_rng(0)))
# Each limit, and a looser one.
LIMITS = {
    "peak_sensitivity": (1.6, 1.9),
    "phase_margin": (50, 40),
    "gain_margin": (3, 2.2),
    "overshoot": (5, 15),
}


def draw(seed):
    """Return a kind, a plant, terms that it can meet, and those terms loosened."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    plant = Plant(float(f"{10 ** rng.uniform(-1, 1):.3g}"), *_draws(rng)[kind])
    terms = {"cost": str(rng.choice(["itae", "itae", "iae", "ise"])), "load": bool(rng.random() < 0.3)}
    names = {"unstable with dead time": [], "double integrator": ["peak_sensitivity"]}.get(kind, list(LIMITS))
    name = [None, *names][rng.integers(len(names) + 1)]
    if name is None:
        return kind, plant, terms, None
    return kind, plant, terms | {name: LIMITS[name][0]}, terms | {name: LIMITS[name][1]}


def variants(seed, plant, terms, looser, result):
    """Return, by property, a plant and terms for another design, and the factor that its units put on the cost."""
    rng, text, best = np.random.default_rng([seed, 1]), plant.text(), result.parameters
    used = ["kp", "ki", "kd"] + ["lam"] * (best["ki"] != 0) + ["mu", "Tf"] * (best["kd"] != 0)
    used, bounds = [name for name in used if name not in terms.get("fixed", {})], {}
    for name in rng.choice(used, 2, replace=False).tolist():
        if name in ("lam", "mu"):
            bounds[name] = max(best[name] - 0.2, 0.1), min(best[name] + 0.2, 1.5)
        else:
            bounds[name] = tuple(sorted(best[name] * np.array([0.3, 4]))) if best[name] else (None, None)
    if looser is None:
        looser = terms | {"peak_sensitivity": 1.25 * float(result.specifications["peak_sensitivity"].split()[1])}
    name = str(rng.choice(used))
    time, gain = 10 ** rng.uniform(-3, 3), rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4)
    size = abs(gain) ** (2 if terms["cost"] == "ise" else 1) if terms["load"] else 1.0
    return {
        "bound": (text, terms | {"bounds": bounds}, 1.0),
        "looser": (text, looser, 1.0),
        "fixed": (text, terms | {"fixed": terms.get("fixed", {}) | {name: best[name]}}, 1.0),
        "units": (plant.text(time, gain), terms, size * time ** (2 if terms["cost"] == "itae" else 1)),
    }


def ratios(seed, names=PROPERTIES, fixed=None):
    """Return, by property, the other design's cost over the first one's. A refusal gives infinity."""
    _, plant, terms, looser = draw(seed)
    terms, looser = (own and own | {"fixed": fixed or {}} for own in (terms, looser))
    result, found = cf.tune(cf.from_tf(plant.text()), **terms), {}
    others = variants(seed, plant, terms, looser, result)
    for name in names:
        text, other, factor = others[name]
        try:
            found[name] = cf.tune(cf.from_tf(text), **other).cost / factor / result.cost
        except ValueError:
            found[name] = np.inf
    return found


def holds(name, ratio):
    return ratio <= 1 + TOLERANCE and (name == "looser" or ratio >= 1 / (1 + TOLERANCE))


def survey(count, first):
    """Print each plant's ratios, and the counts so far at the end or when stopped."""
    held, tuned, refused = Counter(), 0, 0
    try:
        for seed in range(first, first + count):
            try:
                found = ratios(seed)
            except ValueError as error:
                refused += 1
                print(seed, draw(seed)[0], "refused:", error, flush=True)
                continue
            tuned += 1
            held.update(name for name, ratio in found.items() if holds(name, ratio))
            marked = (f"{name} {ratio:.3f}{'' if holds(name, ratio) else ' FAILS'}" for name, ratio in found.items())
            print(seed, draw(seed)[0], *marked, flush=True)
    finally:
        print(f"of {tuned + refused} plants, {tuned} tuned; within {TOLERANCE:.0%}:", dict(held), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("error")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))
    survey(*(int(own) for own in [*sys.argv[1:], *["200", "1000"][len(sys.argv) - 1 :]]))
