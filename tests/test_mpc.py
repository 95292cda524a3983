import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

import control_fractional as cf

from .reference import defining_sum


@pytest.fixture
def plant():
    B = [([[1, 0], [0.3, 0.5]], 0), ([[0.2, 0], [0, 0.1]], 0.4, 1)]
    return cf.fss([[0.05, 0.2], [-0.1, -0.3]], B, [[1, 0], [1, 1]], [[0, 0], [0, 0.1]], alpha=[0.5, 1.2])


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the oracle, on the oldest SciPy
@pytest.mark.parametrize("penalty", [None, 30.0])
def test_inputs_against_an_independent_solve(plant, penalty):
    N, target, Q, R, S = 6, np.array([2.0, 1.0]), 5.0, 0.3, 0.7
    limits = {"u_bounds": (-0.6, 0.6), "du_bounds": (-0.3, 0.3), "y_bounds": (None, [1.5, 1.2]), "y_penalty": penalty}
    mpc = cf.MPC(plant, N, Q, R, S, offset_free=False, terminal=False, **limits)
    run = cf.forced_response(plant, np.arange(60), controller=mpc, reference=target)
    for k in (0, 1, 3, 7, 59):

        def outputs(u, k=k):
            U = np.vstack([u.reshape(N, 2), u[-2:]]).T
            return (
                defining_sum(plant, N + 1, U, run.x[:, k], past=(run.x[:, :k], run.u[:, :k]))[2].T.astype(float).ravel()
            )

        free = outputs(np.zeros(2 * N))
        forced = np.transpose([outputs(unit) - free for unit in np.eye(2 * N)])
        moves, first = np.eye(2 * N) - np.eye(2 * N, k=-2), np.r_[run.u[:, k - 1] * (k > 0), np.zeros(2 * N - 2)]
        room = np.tile([1.5, 1.2], N + 1) - free

        def cost(u, free=free, forced=forced, moves=moves, first=first, room=room):
            soft = (penalty or 0) * np.sum(np.maximum(forced @ u - room, 0) ** 2)
            error = free + forced @ u - np.tile(target, N + 1)
            return Q * error @ error + R * u @ u + S * np.sum((moves @ u - first) ** 2) + soft

        constraints = [LinearConstraint(moves, first - 0.3, first + 0.3)]
        constraints += [LinearConstraint(forced[1:], ub=room[1:])] * (penalty is None)
        best = minimize(
            cost, np.zeros(2 * N), method="SLSQP", bounds=[(-0.6, 0.6)] * 2 * N, constraints=constraints, tol=1e-13
        )
        assert_allclose(run.u[:, k], best.x[:2], atol=2e-5)
    assert (run.y[0].max() < 1.5 + 1e-8) == (penalty is None)


@pytest.mark.parametrize("smoothing", [0, 0.8])
def test_no_offset_under_a_constant_disturbance(plant, example, smoothing):
    T = np.arange(1500)
    wide = cf.fss(-0.1, [1, 2], alpha=0.4)
    cases = [(plant, plant, 1, [1, -1]), (example, example, [10, 0], [3, 0]), (wide, wide, 1, 2)]
    cases.append((cf.fss(-0.1, 1.3, alpha=0.5), cf.fss(-0.2, 1, alpha=0.6), 1, 2))
    for true, model, Q, target in cases:
        mpc = cf.MPC(model, 20, Q, u_bounds=(-5, 5), smoothing=smoothing)
        error = cf.forced_response(true, T, controller=mpc, reference=target, disturbance=0.2).error
        assert np.abs(np.atleast_2d(error)[np.atleast_1d(Q) > 0 if np.ndim(Q) else ..., -1]).max() < 2e-4
    plain = cf.MPC(wide, 20, offset_free=False)
    assert abs(cf.forced_response(wide, T, controller=plain, reference=2, disturbance=0.2).error[0, -1]) > 1e-2


@pytest.mark.parametrize("history", [None, "rest"])
def test_step_by_step_equals_the_batch_run(plant, history, rng):
    mpc = cf.MPC(plant, 8, S=1, u_bounds=(-0.5, 0.5))
    W, preview = 0.05 * rng.normal(size=(2, 70)), np.repeat([[1, -1], [0, 1]], 35, axis=1)
    batch = cf.forced_response(plant, X0=[1, 0], controller=mpc, reference=preview, disturbance=W, history=history)
    stepper = cf.Stepper(plant, [1, 0], history=history)
    mpc.reset(history)
    for k in range(70):
        u = mpc.step(stepper.state, preview[:, k:])
        assert_allclose(u, batch.u[:, k], atol=1e-8)
        stepper.step(u, W[:, k])
        if k == 30:
            mpc = pickle.loads(pickle.dumps(mpc))


def test_a_long_constrained_horizon_on_the_unstable_example(example):
    mpc = cf.MPC(example, 200, R=1, u_bounds=(-0.5, 0.5))
    response = example.initial_response(100, [0.5, 0.5], controller=mpc)
    assert response.inputs.min() == pytest.approx(-0.5)
    assert np.abs(response.states[:, -1]).max() < 1e-2


def test_the_units_of_the_signals_do_not_matter():
    runs = []
    for unit in (1e-9, 1, 1e9):
        plant = cf.fss(-0.1, unit, alpha=0.6)
        mpc = cf.MPC(plant, 10, Q=unit**-2, u_bounds=(-0.4, 0.4), y_bounds=(None, 1.5 * unit))
        runs.append(cf.forced_response(plant, np.arange(40), controller=mpc, reference=2 * unit).inputs)
    assert_allclose(runs[0], runs[1], atol=1e-8)
    assert_allclose(runs[2], runs[1], atol=1e-8)


def test_an_infeasible_step_is_reported_with_its_time():
    plant = cf.fss(-0.1, 1, alpha=0.6, dt=0.5)
    limits = {"u_bounds": (-0.2, 0.2), "y_bounds": (-1, 1)}
    shock = 10.0 * (np.arange(20) == 6)
    with pytest.raises(cf.InfeasibleError, match=r"no input at t = 3\.5: the constraints are infeasible") as caught:
        cf.forced_response(plant, disturbance=shock, controller=cf.MPC(plant, **limits))
    assert pickle.loads(pickle.dumps(caught.value)).time == 3.5
    soft = cf.forced_response(plant, disturbance=shock, controller=cf.MPC(plant, y_penalty=1e4, **limits))
    assert soft.inputs[7] == pytest.approx(-0.2)


def test_the_loop_goes_on_after_a_fallback():
    plant = cf.fss(-0.5, 1, alpha=0.9)
    mpc = cf.MPC(plant, 5, u_bounds=(-0.1, 0.1), y_bounds=(-1, 1))
    stepper, fallback, failures = cf.Stepper(plant, 20), None, []
    for _ in range(30):
        try:
            u, fallback = mpc.step(stepper.state, applied=fallback), None
        except cf.InfeasibleError as error:
            u = fallback = -0.1
            failures.append(error.time)
        stepper.step(u)
    assert failures == [0, 1, 2, 3]
    assert abs(stepper.state[0]) < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon must be a positive integer"),
        ({"horizon": 10**6}, "horizon is 1000000, above the limit"),
        ({"Q": -1}, "Q must be positive semidefinite"),
        ({"R": 0}, r"R \+ S must be positive definite"),
        ({"u_bounds": 1}, "u_bounds must be a pair"),
        ({"u_bounds": (1, -1)}, "u_bounds must have lower <= upper"),
        ({"u_bounds": (np.nan, 1)}, "u_bounds must be finite"),
        ({"du_bounds": (0.1, 1)}, "du_bounds must allow"),
        ({"y_penalty": 1}, "needs y_bounds"),
        ({"smoothing": 1}, "smoothing must be"),
        ({"horizon": 3, "terminal": False}, "too short: no input takes effect"),
        ({"horizon": 5000}, "hold them in blocks"),
        ({"moves": 0}, "moves must be a positive integer"),
        ({"moves": [1, 2]}, "add up to horizon = 20"),
        ({"u_bounds": np.array(1.0)}, "u_bounds must be a pair"),
        ({"u_bounds": (0, [1, 1, -1])}, "u_bounds must have lower <= upper, .* at t = 2"),
        ({"u_bounds": (0, lambda t: [1, 2])}, "u_bounds must be a scalar or have 1"),
        ({"measured": "z"}, "measured must be"),
        ({"measured": "state", "RN": 1}, "QN and RN belong to measured outputs"),
        ({"QN": 1}, "RN is needed"),
        ({"RN": 0}, "RN must be positive definite"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cf.MPC(cf.fss(-0.1, [(1, 0, 5)], alpha=0.5), **arguments)
