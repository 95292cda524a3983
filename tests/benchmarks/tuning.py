"""The benchmark's case for tuning."""

import time
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

import control_fractional as cf
from control_fractional._tuning.pid.costs import Cost
from control_fractional._tuning.pid.design import Task
from control_fractional._tuning.pid.parameters import Freedom
from control_fractional._tuning.pid.plants import read_plants
from control_fractional._tuning.pid.search import search
from control_fractional._tuning.pid.specifications import Specification

from .. import bench
from .measure import best_times, faster

AS_GOOD, PATIENCE, SEEDS = 0.01, 20.0, 3


def evolve(problem, wanted, seed):
    """Return the seconds until evolution is as good, on the very cost and limits that `tune` searches."""
    gain, omega = 1 / np.abs(problem.curves.plants.response(np.array([problem.omega]))).item(), problem.omega

    def cost(point):
        (p, i, d, smooth), (lam, mu) = 10 ** point[:4], point[4:]
        values = np.array([[gain * p, gain * i * omega**lam, gain * d / omega**mu, lam, mu, smooth / omega**mu]])
        scores = problem.scores(values)
        return scores.objective[0] + 30 * np.abs(scores.shortfalls).max() if problem.stable(values, scores, 0) else 1e3

    def enough(intermediate_result):
        return intermediate_result.fun < wanted + AS_GOOD or time.perf_counter() - start > PATIENCE

    start, box = time.perf_counter(), [(-3, 1)] * 3 + [(-4, 1)] + [(0.1, 1.5)] * 2
    differential_evolution(cost, box, maxiter=10**6, tol=0, seed=seed, callback=enough, polish=False)
    return time.perf_counter() - start


def tuning():
    flat = [("phase_margin", ">=", 60), ("crossover", "=", 0.008), ("flat_phase", "=", 0)]
    cases = [("the tank with a flat phase", "tank", 2000, flat)]
    for name, (horizon, crossover, peak, _) in bench.LISTED.items():
        gain = abs(bench.listed_controller(name)(100j * crossover))
        cases.append(
            (f"the {name} loop", name, horizon, [("peak_sensitivity", "<=", peak), ("high_frequency_gain", "<=", gain)])
        )
    for title, name, horizon, limits in cases:
        plant, given = bench.continuous_plant(name)[0], [Specification(*limit) for limit in limits]
        ours = partial(cf.tune, plant, horizon=horizon, **{key: value or True for key, _, value in limits})
        result = ours()
        task = Task(read_plants(plant, None), Cost("itae", False), horizon, given, Freedom({}, {}))
        problem = task.problem(0, result.reached["crossover"])[0]
        wanted = problem.scores(np.array([list(result.parameters.values())])).objective[0]
        theirs = np.median([evolve(problem, wanted, seed) for seed in range(SEEDS)])
        rival = "`differential_evolution`" + ", stopped short" * bool(theirs > PATIENCE)
        whole, alone = best_times(ours, lambda task=task: search(task.problem(0)[0], task.freedom))
        row = faster(f"`tune`, {title}", whole, rival, theirs, 10)
        yield row._replace(
            ours=f"{row.ours}, ITAE {float(f'{result.cost:.4g}'):g}",
            ratio=f"{row.ratio}; its search alone {theirs / alone:.3g} ×",
        )
