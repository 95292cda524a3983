"""The benchmark's cases for continuous plants."""

from functools import partial

import control as ct
import mpmath
import numpy as np

import control_fractional as cf

from .. import bench, laplace
from .measure import Row, best_times, costs, faster

T = np.linspace(0, 10, 1000)
PLANTS = {"D^0.7 x = −x + 1": [(1, 0.7), (1, 0)], "the resonant plant": bench.LOOPS["resonant"].den}


def by_pycaputo(den, steps, grading):
    """Integrate on a mesh that is even, or graded towards the start. The resonant plant takes three equations."""
    from pycaputo.controller import make_graded_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    if len(den) == 2:
        orders, source = [0.7], lambda t, y: 1 - y
    else:
        orders, source = [0.9, 0.65, 0.65], lambda t, y: np.array([y[1], y[2], (1 - y[0] - 0.5 * y[1]) / 0.8])
    control = make_graded_controller(tstart=0.0, tfinal=10.0, nsteps=steps, r=grading)
    derivatives, start = tuple(map(CaputoDerivative, orders)), (np.zeros(len(orders)),)
    method = PECE(ds=derivatives, control=control, source=source, y0=start, corrector_iterations=2)
    events = evolve(method, dtinit=control.timesteps[0])
    return np.interp(T, *np.transpose([(e.t, e.y[0]) for e in events if isinstance(e, StepCompleted)]))


def continuous_steps():
    for name, den in PLANTS.items():
        transfer = laplace.ratio([(1, 0)], den)

        def ours(den=den):
            return cf.from_tf(1, den).step_response(T).outputs

        def by_mpmath(transfer=transfer):
            return np.array([0.0, *(float(mpmath.invertlaplace(lambda s: transfer(s) / s, t)) for t in T[1:])])

        exact = by_mpmath()
        rivals = {"mpmath's Talbot": by_mpmath}
        try:
            for mesh, grading in {"even": 1, "graded": 1.5}.items():
                steps = 800
                while np.abs(by_pycaputo(den, steps, grading) - exact).max() > 1e-5:
                    steps = int(1.3 * steps)
                rivals[f"pycaputo PECE to 1e-5, {steps} {mesh} steps"] = partial(by_pycaputo, den, steps, grading)
        except ImportError:
            yield Row(name, "", "pycaputo is not installed", "")
        mine, *theirs = best_times(ours, *rivals.values())
        for rival, taken in zip(rivals, theirs, strict=True):
            row = faster(f"continuous step of {name}", mine, rival, taken, 100)
            yield row._replace(ours=f"{row.ours}, error {np.abs(ours() - exact).max():.0e}")


def functions_and_figures():
    plant, stock = cf.from_tf("1/(s^0.6 + 1)"), ct.tf(1, [1, 0.01, 1])
    ours, step = best_times(
        partial(plant.forced_response, T, lambda t: np.sin(25 * t)), partial(plant.step_response, T)
    )
    yield costs("a sine of 40 periods, as a function", ours, "the step response", step)
    ours, theirs = best_times(partial(cf.step_info, cf.from_tf("1/(s^2 + 0.01s + 1)")), partial(ct.step_info, stock))
    yield costs("`step_info` of 1/(s² + 0.01s + 1)", ours, "`ct.step_info`", theirs)


def held_plants():
    stock = partial(ct.forced_response, ct.ss(0.5, 1, 1, 0, True), np.arange(20_000), np.ones(20_000))
    rows = {"sampling": [], "simulating": [], "certifying": []}
    for name, loop in bench.LOOPS.items():
        plant, dt = bench.continuous_plant(name)[0], loop.rise / 30
        both, pid, ones = (plant.sample(dt), plant.sample(dt, "gl")), cf.pid(*loop.pid, dt), np.ones(10**5)
        jobs = {
            "sampling": (partial(plant.sample, dt), stock),
            "simulating": [partial(cf.forced_response, part, controller=pid, reference=ones) for part in both],
            "certifying": [partial(cf.certify, part, pid) for part in both],
        }
        for task, pair in jobs.items():
            rows[task].append((*best_times(*pair, budget=0.5), name))
    for task, found in rows.items():
        ours, theirs, name = max(found, key=lambda row: row[0] / row[1])
        rival, limit = ("`ct.forced_response`, 2·10⁴ steps", 1) if task == "sampling" else ('the "gl" loop', 3)
        yield costs(f"{task} behind a hold, worst of the bench: {name}", ours, rival, theirs, limit)


CONTINUOUS = [continuous_steps, functions_and_figures, held_plants]
