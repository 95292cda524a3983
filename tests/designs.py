"""Attack tuned controllers: `python -m tests.designs [count]`.

Differential evolution searches the very cost and limits of `tune`, with free and with integer orders.
"""

import sys

import numpy as np
from scipy.optimize import differential_evolution

import control_fractional as cf
from control_fractional._tuning.pid.costs import Cost
from control_fractional._tuning.pid.parameters import Freedom
from control_fractional._tuning.pid.plants import read_plants
from control_fractional._tuning.pid.specifications import read_specifications
from control_fractional._tuning.pid.task import Task

# The logarithms of the three terms and of the filter at the crossover, and the two orders.
BOX = [(-3, 1)] * 3 + [(-4, 1)] + [(0.1, 1.5)] * 2
LIMITS = "phase_margin", "gain_margin", "crossover", "peak_sensitivity", "overshoot", "high_frequency_gain"


def task_of(plant, horizon, cost="itae", load=False, flat_phase=False, **limits):
    """Return what `tune` makes of these arguments."""
    given = read_specifications(flat_phase, **dict.fromkeys(LIMITS) | limits)
    plants = read_plants(plant, None)
    return Task(plants, Cost(cost, load), horizon, given, Freedom({}, {}, float(plants.signs[0])))


def problem_of(task, result):
    """Return the cost and the limits that `tune` has searched, on a grid around the result's crossover."""
    return task.posed(task.limits(0), result.reached["crossover"], result.horizon)


def penalised(problem):
    """Return the logarithm of the cost, with a penalty for the limits, as a function of columns in the box."""
    plants, omega = problem.curves.plants, problem.omega
    gain = plants.signs[0] / np.abs(plants.response(np.array([omega]))).item()

    @np.errstate(all="ignore")
    def cost(points):
        (p, i, d, smooth), (lam, mu) = 10 ** points[:4], points[4:]
        values = np.column_stack([gain * p, gain * i * omega**lam, gain * d / omega**mu, lam, mu, smooth / omega**mu])
        scores = problem.scores(values)
        stable = [problem.stable(values, scores, index) for index in range(len(values))]
        return np.where(stable, scores.objective + 30 * scores.worst_shortfall, 1e3)

    return cost


@np.errstate(all="ignore")
def excess(plant, **terms):
    """Return the costs of the tuned and of the integer controller, over those that evolution finds."""
    result = cf.tune(plant, **terms)
    if result.integer is None or any("loosened" in note for note in result.notes):
        return np.nan, np.nan
    problem = problem_of(task_of(plant, result.horizon, **terms), result)
    settings = {"maxiter": 200, "popsize": 10, "tol": 0, "atol": 1e-3, "seed": 0, "polish": False}
    theirs = [
        differential_evolution(penalised(problem), box, vectorized=True, updating="deferred", **settings).fun
        for box in (BOX, BOX[:4] + [(1, 1)] * 2)
    ]
    ours = problem.scores(np.array([list(own.parameters.values()) for own in (result, result.integer)])).objective
    return np.exp(ours - theirs)


def random_design(seed):
    """Return a plant as text, and terms for it."""
    rng = np.random.default_rng(seed)
    gain, delay, lag = 10 ** rng.uniform([-1, -1.5, -1.5], [1, 0.3, 0])
    rest = rng.choice(["", f"({lag:.3g}s + 1)", f"({lag:.3g}s^0.6 + 1)", "s^0.8"])
    text = f"{gain:.3g}{f' exp(-{delay:.3g}s)' * int(rng.integers(2))}/((s^{rng.uniform(0.4, 1.7):.2f} + 1){rest})"
    limits = {}, {"phase_margin": 50}, {"peak_sensitivity": 1.7}, {"overshoot": 5}, {"gain_margin": 4}
    return text, {"cost": str(rng.choice(["itae", "iae", "ise"])), "load": rng.random() < 0.5} | limits[rng.integers(5)]


if __name__ == "__main__":
    rows = []
    for text, terms in map(random_design, range(int(sys.argv[1]) if sys.argv[1:] else 100)):
        rows.append(excess(cf.from_tf(text), **terms))
        if not np.max(rows[-1]) < 1.05:
            print(text, terms, np.round(rows[-1], 3), flush=True)
    for name, own in zip(("tuned", "integer"), np.transpose(rows), strict=True):
        print(f"{name}: of {np.isfinite(own).sum()}, {np.sum(own < 1.01)} within 1 %,", end=" ")
        print(f"{np.sum(own < 1.1)} within 10 %; the worst costs {np.nanmax(own):.3f} times as much")
