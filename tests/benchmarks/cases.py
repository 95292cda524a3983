"""The benchmark's cases. Each yields rows of the table."""

from copy import deepcopy
from functools import partial

import control as ct
import control.optimal
import mpmath
import numpy as np
from scipy.signal import lfilter

import control_fractional as cf

from ..loops import random_loop
from ..reference import gl_weights, lqr_gain
from .continuous import CONTINUOUS
from .fitting import FITTING
from .measure import Row, best_times, costs, faster, peak_megabytes
from .tuning import tuning

EXAMPLE = cf.paper.example_plant()
MEMORYLESS = ct.ss([[0.5, 0.1], [0, 0.4]], np.eye(2), np.eye(2), 0, True)


def noise(channels, steps):
    return np.random.default_rng(0).uniform(-0.5, 0.5, (channels, steps))


def example_loop(steps, v=8, gain=None):
    K, T, W = lqr_gain(EXAMPLE, v) if gain is None else gain, np.arange(steps), noise(2, steps)
    return lambda: cf.forced_response(EXAMPLE, T, X0=[1, 1], controller=K, disturbance=W)


def stock_run(steps, system=MEMORYLESS):
    return partial(ct.forced_response, system, np.arange(steps), noise(system.ninputs, steps))


def network(states, steps):
    rng = np.random.default_rng(0)
    A, B = 0.1 * rng.normal(size=(states, states)) / np.sqrt(states), rng.normal(size=(states, 2))
    plant = cf.fss(A - 0.4 * np.eye(states), B, alpha=rng.uniform(0.3, 1.2, states))
    ours = partial(cf.forced_response, plant, np.arange(steps), noise(2, steps))
    return ours, stock_run(steps, ct.ss(A + 0.5 * np.eye(states), B, np.eye(states), 0, True))


def growth(case, small, large, limit):
    yield costs(case, *best_times(large), "the usual size", *best_times(small), limit)
    before, after = peak_megabytes(small), peak_megabytes(large)
    ratio = after / before
    yield Row(
        "the same, peak memory",
        f"{after:.3g} MB",
        f"the usual size: {before:.3g} MB",
        f"{ratio:.3g} × the memory",
        f"≤ {limit}",
        ratio <= limit,
    )


def long_run():
    job, W = example_loop(10**6), noise(2, 10**6)
    ours, stock, floor = best_times(job, stock_run(10**6), partial(lfilter, [0, 1], [1, -0.9, 0.2], W))
    yield faster("example loop, 10⁶ steps", ours, "`ct.forced_response`", stock, 100)
    yield costs("the same, against the floor", ours, "`lfilter`", floor)
    peak = peak_megabytes(job)
    yield Row("the same, peak memory", f"{peak:.3g} MB", "", "", "< 500 MB", peak < 500)


def short_run():
    ours, stock = best_times(example_loop(200), stock_run(200))
    yield costs("example loop, 200 steps", ours, "`ct.forced_response`", stock, 2)


def direct_loop(steps, dt=0.01, order=0.7):
    backwards, x = gl_weights(order, steps)[:0:-1].astype(float), np.zeros(steps)
    for k in range(1, steps):
        x[k] = (dt**order - backwards[-k:] @ x[:k]) / (1 + dt**order)
    return x


def relaxation():
    def ours(steps):
        return cf.from_continuous(-1, 1, alpha=0.7, dt=0.01, method="gl").step_response(np.arange(steps) * 0.01).outputs

    def error(response):
        checked = np.array([100, 500, 1000, 9000])
        exact = [float(mpmath.invertlaplace(lambda s: 1 / (s * (s**0.7 + 1)), t)) for t in checked * 0.01]
        return f"error {np.abs(np.asarray(response)[checked] - exact).max():.1e}"

    def compared(case, steps, rival, job, target=None):
        mine, theirs = best_times(partial(ours, steps), job)
        row = faster(case, mine, rival, theirs, target)
        return row._replace(ours=f"{row.ours}, {error(ours(steps))}", against=f"{row.against}, {error(job())}")

    yield compared("D^0.7 x = −x + 1, 10⁵ steps", 10**5, "NumPy dot loop", partial(direct_loop, 10**5), 100)
    try:
        from pycaputo.controller import make_fixed_controller
        from pycaputo.derivatives import CaputoDerivative
        from pycaputo.events import StepCompleted
        from pycaputo.fode.caputo import PECE
        from pycaputo.stepping import evolve
    except ImportError:
        yield Row("the same, 10⁴ steps", "", "pycaputo is not installed", "")
        return

    def pycaputo():
        steps = make_fixed_controller(0.01, tstart=0.0, nsteps=10**4)
        method = PECE(
            ds=(CaputoDerivative(0.7),),
            control=steps,
            source=lambda t, y: 1 - y,
            y0=(np.zeros(1),),
            corrector_iterations=1,
        )
        return [event.y[0] for event in evolve(method, dtinit=0.01) if isinstance(event, StepCompleted)]

    yield compared("the same, 10⁴ steps", 10**4, "pycaputo PECE", pycaputo)


def many_states():
    ours, stock = best_times(*network(64, 10**4))
    yield costs("64 states and orders, 10⁴ steps", ours, "`ct.forced_response`", stock, 5)


def nonlinear():
    T, plant = np.arange(5000), cf.fss([[-0.3, 0.2], [0, -0.4]], [0, 1], [1, 0], alpha=[0.7, 1.2])
    limiter = ct.nlsys(None, lambda t, x, y, params: np.tanh(y), inputs=1, outputs=1, dt=True)
    loop = ct.feedback(ct.ss(MEMORYLESS.A, [[0], [1]], [1, 0], 0, True), limiter)
    ours, stock = best_times(
        partial(cf.forced_response, plant, T, 1, controller=limiter), partial(ct.input_output_response, loop, T, 1)
    )
    yield costs("`nlsys` controller, per step", ours / T.size, "`ct.input_output_response`", stock / T.size, 1)


def bounded():
    heater, pid = cf.from_tf("66.16 exp(-5s)/(12.72s^0.5 + 1)").sample(1), cf.pid(0.03, 0.0096, lam=0.81, dt=1)

    def run(steps, reference=90, **options):
        return partial(cf.forced_response, heater, np.arange(steps), controller=pid, reference=reference, **options)

    for case, level in (("at the start", 0), ("at random", 45)):
        linear, limited = (run(10**5, noise=level * noise(1, 10**5), u_bounds=own) for own in (None, (0, 2.5)))
        share = np.isin(limited().inputs, (0, 2.5)).mean()
        ours, free = best_times(limited, linear)
        yield costs(f"`u_bounds`, 10⁵ steps, {share:.1%} saturated {case}", ours, "no bounds", free, 5)
    limiter = ct.nlsys(None, lambda t, x, y, params: np.clip(y, -2.5, 0), inputs=1, outputs=1, dt=1)
    stepped = partial(cf.forced_response, heater, np.arange(5000), controller=limiter, reference=900)
    ours, theirs = best_times(run(5000, 900, u_bounds=(0, 2.5)), stepped)
    yield costs("`u_bounds`, always saturated, per step", ours / 5000, "an `nlsys` controller", theirs / 5000, 1)


def scaling():
    yield from growth("10⁶ steps for 10⁵", example_loop(10**5), example_loop(10**6), 15)
    yield from growth("640 states for 64, 2000 steps", network(64, 2000)[0], network(640, 2000)[0], 100)
    # Only the window's length matters here, and dlqr takes many seconds at v = 200.
    short = lqr_gain(EXAMPLE, 20)
    wide = np.hstack([short[:, :40], np.full((1, 360), 1e-6), np.full((1, 200), 1e-6)])
    yield from growth("v = 200 for 20, 10⁵ steps", example_loop(10**5, 20), example_loop(10**5, gain=wide), 10)


def proofs():
    K = lqr_gain(EXAMPLE, 20)
    verdict, proof, stock = best_times(
        partial(cf.stability, EXAMPLE, K), partial(cf.certify, EXAMPLE, K), stock_run(10**5)
    )
    yield faster("`stability`, v = 20", verdict, "`ct.forced_response`, 10⁵ steps", stock, 1)
    yield faster("`certify`, v = 20", proof, "`ct.forced_response`, 10⁵ steps", stock, 1)


def predictive():
    mpc, stepper = cf.MPC(EXAMPLE, 20, Q=[1, 0], u_bounds=(-1, 1), offset_free=False), cf.Stepper(EXAMPLE, [1, 1])

    def run(controller, plant, steps):
        """Kick the plant every ten steps, so that the bounds keep binding."""
        return [plant.step(controller.step(plant.state), 1.0 * (k % 10 == 9)) for k in range(steps)]

    opening = cf.MPC(EXAMPLE, 20, Q=[1, 0], u_bounds=(-1, 1), offset_free=False, terminal=False).step([1, 1])
    run(mpc, stepper, 100)
    early = deepcopy((mpc, stepper))
    assert np.abs(run(mpc, stepper, 10**5 - 100)).max() < 100
    first, last = best_times(lambda: run(*deepcopy(early), 200), lambda: run(*deepcopy((mpc, stepper)), 200))

    model = EXAMPLE.truncate(8)
    cost = ct.optimal.quadratic_cost(model, np.diag([1.0] + [0] * 23), 1)
    limits = [ct.optimal.input_range_constraint(model, [-1], [1])]
    problem = ct.optimal.OptimalControlProblem(model, np.arange(20), cost, limits)
    solve = partial(problem.compute_trajectory, np.r_[1, 1, np.zeros(22)], print_summary=False)
    # From some starts ct.optimal stops at once with zero inputs, which would be no fair comparison.
    assert np.allclose(solve().inputs[:, 0], opening, atol=1e-3)
    yield faster("constrained MPC step, horizon 20", first / 200, "`ct.optimal`", *best_times(solve), 3000)
    yield costs("the same at step 10⁵", last / 200, "at step 100", first / 200, 1.1)


def certified_share():
    loops = [random_loop(seed) for seed in range(200)]
    stable = [loop for loop in loops if cf.stability(*loop)]
    certified = sum(cf.certify(*loop).certified for loop in stable)
    yield Row(
        "stable random loops that are certified", f"{certified} of {len(stable)}", "", f"{certified / len(stable):.0%}"
    )


CASES = [
    long_run,
    short_run,
    relaxation,
    many_states,
    nonlinear,
    bounded,
    scaling,
    proofs,
    predictive,
    *FITTING,
    tuning,
    certified_share,
    *CONTINUOUS,
]
