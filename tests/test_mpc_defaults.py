"""The predictive controller with its terminal cost, on real plants."""

import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import control_fractional as cf

from . import bench
from .reference import defining_sum, integer_pair, random_plant

SMALL = cf.fss(-0.1, 1, alpha=0.6)


def off(plant, gain=1, late=0):
    """Return a plant with another gain and a longer dead time."""
    own = plant._equations
    B, D = (part.left(gain * np.eye(part.nrows)).delayed(late) for part in (own.B, own.D))
    return plant._of(replace(own, B=B, D=D), plant.dt, {})


def run(plant, mpc, steps, reference, **signals):
    return cf.forced_response(plant, np.arange(steps) * plant.dt, controller=mpc, reference=reference, **signals)


def heater(dt, gain=1, delay=5):
    return cf.from_tf(66.16 * gain, "12.72s^0.5 + 1", dt, delay=delay, method="gl")


def test_a_short_horizon_on_a_long_memory():
    plant = cf.from_tf("1/(s^1.5 + 1)", dt=0.01, method="gl")
    for terminal in (True, False):
        response = run(plant, cf.MPC(plant, terminal=terminal), 3000, 1)
        assert response.inputs[0] > 1
        assert response.outputs[-1] == pytest.approx(1, abs=2e-3)


def test_the_furnace_is_heated():
    plant = bench.continuous_plant("furnace")[0].sample(10, "gl")
    response = run(plant, cf.MPC(plant, u_bounds=(0, 2000)), 6000, 100)
    assert [response.outputs[-1], response.inputs[-1]] == pytest.approx([100, 169], rel=5e-3)


@pytest.mark.parametrize(
    ("dt", "horizon", "gain", "delay"), [(0.5, 30, 1, 5.5), (0.1, 100, 1.2, 5), (0.1, 100, 0.8, 5)]
)
def test_the_heater_with_a_wrong_model(dt, horizon, gain, delay):
    response = run(heater(dt, gain, delay), cf.MPC(heater(dt), horizon, u_bounds=(0, 10)), 3000, 90)
    assert_allclose(response.outputs[-500:], 90, atol=0.03)


@pytest.mark.parametrize("share", [3, 3000])
@pytest.mark.parametrize("name", [name for name in bench.LOOPS if name != "heater"])
def test_one_step_of_horizon_tolerates_a_wrong_gain_and_dead_time(name, share):
    plant = bench.continuous_plant(name)[0].sample(bench.TIMES[name][0] / share)
    result = cf.stability(off(plant, 1.2 if share == 3 else 0.8, 1), cf.MPC(plant, 1))
    assert result.stable
    assert "while no bound is active" in result.reason


@pytest.mark.parametrize("share", [3, 3000])
@pytest.mark.parametrize("name", ["cell", "drug", "heater"])
def test_the_rest_of_the_bench_by_simulation(name, share):
    plant = bench.continuous_plant(name)[0].sample(bench.TIMES[name][0] / share, "gl")
    mpc = cf.MPC(plant, 1, Q={"cell": 1e5, "drug": 1e4, "heater": 1}[name], measured="output")
    response = run(off(plant, 1.2, 1), mpc, 7000 if share > 3 else 300, 1)
    assert_allclose(response.outputs[-50:], 1, atol=0.01)


@pytest.mark.parametrize("horizon", [1, 7])
def test_integer_orders_give_the_gain_of_dlqr(rng, horizon):
    ours, stock = integer_pair(rng, 3, 2, 2)
    both = np.hstack([stock.C, stock.D])
    weight = 3 * (both.T @ both)
    K = ct.dlqr(stock.A, stock.B, weight[:3, :3], weight[3:, 3:] + np.eye(2), weight[:3, 3:])[0]
    response = ours.initial_response(10, [1, -1, 2], controller=cf.MPC(ours, horizon, 3, 1))
    assert_allclose(response.u, -K @ response.x, atol=1e-8)


def test_the_terminal_cost_is_that_of_a_very_long_horizon():
    """The oracle minimises over 600 steps of the defining sum, with the bounds on the first five inputs."""
    plant, steps = cf.fss([[0, 1], [-0.1, -0.3]], [([0, 1], 0, 2)], [1, 0], alpha=[0.8, 0.9]), 600
    free, pulse = (
        defining_sum(plant, steps, **given)[2][0].astype(float) for given in ({"X0": [2, 1]}, {"U": np.eye(1, steps)})
    )
    forced = np.array([np.pad(pulse, (k, 0))[:steps] for k in range(steps)]).T
    limit = np.where(np.arange(steps) < 5, 0.35, np.inf)
    best = lsq_linear(np.vstack([forced, 3 * np.eye(steps)]), np.pad(-free, (0, steps)), (-limit, limit), "bvls").x
    assert best[0] == pytest.approx(-0.35)
    mpc = cf.MPC(plant, 5, R=9, u_bounds=(-0.35, 0.35), offset_free=False)
    assert_allclose(plant.initial_response(7, [2, 1], controller=mpc).inputs, best[:8], atol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_hard_output_bounds_hold_on_random_plants(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, highest=1.5)
    wanted = rng.normal(size=plant.noutputs)
    limit = 0.5 * np.abs(wanted)
    mpc = cf.MPC(plant, 40, R=1, y_bounds=(-limit, limit), y_penalty=1e12)
    assert (np.abs(run(plant, mpc, 30, wanted.squeeze()).y).max(axis=1) < limit + 1e-5).all()


@pytest.mark.parametrize("sensors", [{}, {"RN": 0.04}, {"QN": 1e-3, "RN": 0.04, "moves": 4}, {"terminal": False}])
@pytest.mark.parametrize("delay", [0, 3, 70])
def test_the_judged_law_is_the_one_that_runs(sensors, delay):
    model, plant = (
        cf.fss(-a, [(b, 0, delay)], 1, [(0.1, 0, delay)], alpha=1 if delay else 0.6) for a, b in ((0.1, 1), (0.12, 1.1))
    )
    if delay == 70 and not sensors:
        model = cf.fss(-0.1, [(1, 0, delay)], 1, [(0.1, 0, delay)], alpha=0.98)
    mpc = cf.MPC(model, 10 + delay, R=4, **sensors)
    law, pulse = mpc._law(plant), np.eye(1, 400, 1)
    simulated = cf.forced_response(plant, controller=mpc, disturbance=pulse).inputs
    # With q small enough, the transform of the run is the loop's transfer function.
    q = 0.9 * np.exp([0.3j])
    A, B, G, _, _, on_x, on_u, *own = (
        part.evaluate(q, np.log(1 - q))[0]
        for part in (
            *plant._equations.operators,
            law.measurement.on_state,
            law.measurement.on_input,
            *law.dynamics.system,
        )
    )
    gain = own[2] @ np.linalg.solve(own[0], own[1])
    expected = gain * on_x * G / A / (1 - gain * (on_x * B / A + on_u)) * q
    assert np.polyval(simulated[::-1], q[0]) == pytest.approx(expected.item(), rel=1e-5)


def test_a_certificate_for_the_linear_law():
    model = cf.from_tf("exp(-0.5s)/(s + 1)").sample(0.25)
    plant, mpc = cf.from_tf("1.1 exp(-0.6s)/(s^0.95 + 1)"), cf.MPC(model, measured="output")
    certificate = cf.certify(plant, mpc)
    assert "while no bound of the MPC is active" in str(certificate)
    peak, noise = certificate.worst_case("noise", "input")
    noise = np.pad(noise[:, -3000:], ((0, 0), (1, 0)))
    reached = cf.forced_response(plant, controller=mpc, noise=noise).inputs[-1]
    assert 0.999 * peak < abs(reached) <= certificate.peak_gain("noise", "input").item() < 1.01 * peak
    assert cf.robust_stability(cf.from_tf("0.9 exp(-0.4s)/(s^1.05 + 1)"), plant, mpc)
    with pytest.raises(ValueError, match="an MPC looks ahead"):
        certificate.peak_gain("reference", "output")
    unstable = cf.fss(0.3, 1, alpha=0.9)
    assert cf.stability(unstable, cf.MPC(unstable, 1, R=100, terminal=False)).verdict == "unstable"


@pytest.mark.parametrize("noises", [{"QN": 1e-4, "RN": 0.04}, {"RN": 0.04}])
def test_output_feedback_leaves_no_offset(noises, rng):
    plant, noise = cf.fss(-0.12, 1.2, alpha=0.55), 0.2 * rng.normal(size=2000)
    mpc = cf.MPC(SMALL, u_bounds=(-1, 1), **noises)
    response = run(plant, mpc, 2000, 1, disturbance=0.1, noise=noise)
    assert response.outputs[300:].mean() == pytest.approx(1, abs=0.02)
    assert response.outputs[300:].std() < 0.1
    sim = cf.Stepper(plant)
    for k in range(40):
        u = mpc.step(sim.output() + noise[k], 1)
        assert u == pytest.approx(response.inputs[k], abs=1e-9)
        sim.step(u, 0.1)
        mpc = pickle.loads(pickle.dumps(mpc)) if k == 20 else mpc


def test_the_kalman_filter_with_a_bias(rng):
    kalman, mpc, sim, outputs = cf.KalmanFilter(SMALL, 1e-4, 0.04, bias=True), cf.MPC(SMALL), cf.Stepper(SMALL), []
    for noise in 0.2 * rng.normal(size=1000):
        u = mpc.step(kalman.update(sim.output() + noise), 1)
        kalman.predict(u)
        outputs.append(sim.step(u, 0.1))
    assert [np.mean(outputs[200:]), kalman.bias[0]] == pytest.approx([1, 0.1], abs=0.02)


def test_the_bias_is_a_state_of_order_one(rng):
    whole = cf.fss([[-0.1, 1], [0, 0]], [1, 0], [1, 0], alpha=[0.6, 1])
    U, Y = rng.normal(size=(2, 40))
    ours = cf.KalmanFilter(SMALL, 0.3, 0.5, bias=0.01).run(None, U, Y)
    theirs = cf.KalmanFilter(whole, [0.3, 0.01], 0.5, P0=[0, 1e4]).run(None, U, Y)
    assert_allclose([ours.states[0], ours.deviations[0]], [theirs.states[0], theirs.deviations[0]], atol=1e-8)


def test_blocks_against_an_independent_solve():
    blocks = [1, 2, 4, 8]
    holding = np.repeat(np.eye(4), [1, 2, 4, 9], axis=0)
    forced = np.transpose([defining_sum(SMALL, 16, column[None])[2][0].astype(float) for column in holding.T])
    best = lsq_linear(np.vstack([forced, 4 * holding[:15]]), np.pad(np.full(16, 2.0), (0, 15))).x
    mpc = cf.MPC(SMALL, 15, R=16, moves=blocks, terminal=False, offset_free=False)
    assert mpc.step(0, 2) == pytest.approx(best[0], rel=1e-6)


def test_thousands_of_fine_steps_in_a_few_moves():
    plant = bench.continuous_plant("resonant")[0].sample(1e-3)
    mpc = cf.MPC(plant, 3000, 100, moves=15, u_bounds=(-3, 3), y_bounds=(None, 1.02))
    response = run(plant, mpc, 3000, 1)
    assert (response.inputs.max(), response.outputs.max()) == pytest.approx((3, 1.02), abs=1e-6)
    assert "horizon 3000 in 15 moves" in repr(mpc)


def every_fifth(t):
    return 2.0 * (t % 5 == 0)


@pytest.mark.parametrize("moves", [None, 6])
def test_bounds_that_vary_in_time(moves):
    samples, ceiling = every_fifth(np.arange(100)), np.where(np.arange(100) < 30, 0.8, 5)
    by_function, by_samples = (
        run(
            SMALL,
            pickle.loads(
                pickle.dumps(
                    cf.MPC(SMALL, 20, 10, u_bounds=(0, side), y_bounds=(None, ceiling), y_penalty=1e9, moves=moves)
                )
            ),
            70,
            1,
        )
        for side in (every_fifth, samples)
    )
    assert_allclose(by_function.inputs, by_samples.inputs, atol=1e-9)
    assert (by_function.inputs[samples[:70] == 0] == 0).all()
    assert by_function.outputs[:30].max() <= 0.8 + 1e-6 < 1 < by_function.outputs[30:].max()
    later = cf.forced_response(
        SMALL, np.arange(3, 20), controller=cf.MPC(SMALL, u_bounds=(0, every_fifth)), reference=1
    )
    assert later.time[later.inputs > 0].tolist() == [5, 10, 15]


@pytest.mark.parametrize("penalty", [1e11, 1e300])
def test_soft_bounds_are_always_feasible(penalty):
    limits = {"u_bounds": (-1, 1), "y_bounds": (-2, 2), "y_penalty": penalty}
    assert cf.MPC(SMALL, **limits).step(10) == -1
    assert cf.mpc_reference(SMALL, 5, [0], 0, X0=10, **limits | {"y_penalty": 1e11}).inputs == -1


def test_the_solvers_equalities_and_scales():
    with pytest.raises(cf.InfeasibleError, match="are infeasible"):
        cf.MPC(SMALL, y_bounds=(1, 1), u_bounds=(0, 0)).step(0, 3)
    mpc = cf.MPC(SMALL, u_bounds=(-1, 1))
    for state, expected in ((1e12, -1), (-1e12, 1), (1e100, -1), (0.1, cf.MPC(SMALL).step(0.1))):
        assert mpc.step(state) == pytest.approx(expected)
        mpc.reset()
    wide = cf.fss(-0.1, [1, 2], alpha=0.4)
    inputs = run(wide, cf.MPC(wide, u_bounds=([-1, 0], [1, 0]), du_bounds=([-0.1, 0], [0.1, 0])), 12, 5).inputs
    assert_allclose(inputs, [np.minimum(0.1 * np.arange(1, 13), 1), np.zeros(12)], atol=1e-12)


def test_a_lost_unstable_plant_is_not_called_infeasible():
    with pytest.warns(RuntimeWarning, match="diverging"):
        assert cf.MPC(cf.fss(0.5, 1, alpha=0.9), 200, u_bounds=(-1, 1)).step(10) == -1


def test_modes_that_cannot_be_moved_or_seen():
    A = np.diag([0.3, -0.2])
    for B, options in (([0, 1], {}), ([1, 1], {"measured": [1]})):
        with pytest.raises(ValueError, match="unstable mode that no input moves or that the measured"):
            cf.MPC(cf.fss(A, B, alpha=0.5), **options)
    plant = cf.fss(A, [1, 1], alpha=1)
    assert cf.stability(plant, cf.MPC(plant, Q=[0, 1], R=1))


def test_a_model_that_is_too_large_falls_back_with_a_warning():
    plant = cf.FractionalStateSpace([(1, 0.6), (0.2, 0), (0.01, 0, 5000)], 1)
    with pytest.warns(UserWarning, match="no terminal cost"):
        assert cf.MPC(plant).step(1) < 0
    with pytest.raises(ValueError, match="above the limit of 3000"):
        cf.MPC(plant, moves=3)
