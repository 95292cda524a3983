"""The benchmark's case for tuning."""

import time
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

import control_fractional as cf
from control_fractional._tuning.pid.search import scan, search

from .. import bench
from ..designs import BOX, penalised, problem_of, task_of
from .measure import best_times, faster

AS_GOOD, PATIENCE, SEEDS = 0.01, 20.0, 3


def evolve(problem, wanted, seed):
    """Return the seconds until evolution is as good, on the very cost and limits that `tune` searches."""

    def enough(intermediate_result):
        return intermediate_result.fun < wanted + AS_GOOD or time.perf_counter() - start > PATIENCE

    start, cost = time.perf_counter(), penalised(problem)
    differential_evolution(
        lambda point: cost(point).item(), BOX, maxiter=10**6, tol=0, seed=seed, callback=enough, polish=False
    )
    return time.perf_counter() - start


@np.errstate(all="ignore")
def search_alone(task):
    limits = task.limits(0)
    pace = scan(task.plants, limits, task.freedom)
    return search(task.posed(limits, pace.crossover, task.horizon), task.freedom, reserves=pace.hints)


def tuning():
    cases = [("the tank with a flat phase", "tank", 2000, {"phase_margin": 60, "crossover": 0.008, "flat_phase": True})]
    for name, (horizon, crossover, peak, _) in bench.LISTED.items():
        gain = abs(bench.listed_controller(name)(100j * crossover))
        cases.append((f"the {name} loop", name, horizon, {"peak_sensitivity": peak, "high_frequency_gain": gain}))
    for title, name, horizon, limits in cases:
        plant = bench.continuous_plant(name)[0]
        ours = partial(cf.tune, plant, horizon=horizon, **limits)
        result, task = ours(), task_of(plant, horizon, **limits)
        problem = problem_of(task, result)
        wanted = problem.scores(np.array([list(result.parameters.values())])).objective[0]
        theirs = np.median([evolve(problem, wanted, seed) for seed in range(SEEDS)])
        rival = "`differential_evolution`" + ", stopped short" * bool(theirs > PATIENCE)
        whole, alone = best_times(ours, partial(search_alone, task))
        row = faster(f"`tune`, {title}", whole, rival, theirs, 10)
        yield row._replace(
            ours=f"{row.ours}, ITAE {float(f'{result.cost:.4g}'):g}",
            ratio=f"{row.ratio}; its search alone {theirs / alone:.3g} ×",
        )
