"""The MPC's target within bounds, its speed under noise, and its independence of units."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import control_fractional as cf
from control_fractional._mpc.priorities import Level, Priorities

from .predictive import CHECKS, Case

SPARE = cf.fss(-0.2, [[0.2, 0.2]], 1, alpha=1)  # y = u₁ + u₂ at rest
COUPLED = cf.fss(-0.2 * np.eye(2), [[0.2, 0.1], [0.1, 0.2]], alpha=1)  # y = [[1, 0.5], [0.5, 1]] u at rest


def run(plant, steps, reference=0.0, load=0.0, **options):
    mpc = cf.MPC(plant, **options)
    return cf.forced_response(plant, np.arange(steps) * plant.dt, controller=mpc, reference=reference, disturbance=load)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("reachable", 2),
        ("unreachable", 10),
        ("converted_units", 25),
        ("converted_units", 6),
        ("hard_bounds", 1),
        ("hard_bounds_under_default_weights", 7),
        ("hard_bounds_under_default_weights", 21),
        ("vanishing_noise", 8),
        ("tolerance_under_noise", 2),
    ],
)
def test_some_seeds_of_the_sweep(name, seed):
    assert CHECKS[name](seed) <= 1


@pytest.mark.parametrize("options", [{}, {"horizon": 1}, {"moves": 4}, {"terminal": False}, {"RN": 1e-4}, {"R": 100}])
def test_a_spare_input_takes_over(options):
    for reference, inputs in ((1, [0.1, 0.9]), (3, [0.1, 2])):
        assert_allclose(run(SPARE, 150, reference, u_bounds=(0, [0.1, 2]), **options).u[:, -1], inputs, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_it_does_so_in_any_units_under_the_default_weights(unit):
    for u, y in (([1, unit], 1), ([unit, unit], 1), ([1, 1], unit)):
        plant = cf.fss(-0.2, 0.2 / np.array([u]), y, alpha=1)
        response = run(plant, 150, y, u_bounds=(0, np.multiply([0.1, 2], u)))
        assert response.y[0, -1] / y == pytest.approx(1, abs=1e-5)


def test_an_input_that_is_frozen_or_restricted_later_is_replaced():
    assert_allclose(run(SPARE, 100, 1, du_bounds=([0, -1], [0, 1])).u[:, -1], [0, 1], atol=1e-6)
    later = run(SPARE, 150, 1, u_bounds=(0, lambda t: [2 if t < 80 else 0.1, 2]))
    assert_allclose(later.u[:, [50, -1]].T, [[0.5, 0.5], [0.1, 0.9]], atol=1e-4)


def test_a_spare_input_holds_an_integrator_against_a_load():
    response = run(cf.fss(0, [[0.2, 0.2]], 1, alpha=1), 150, 1, -0.2, u_bounds=(0, [0.1, 2]))
    assert_allclose([response.y[0, -1], *response.u[:, -1]], [1, 0.1, 0.9], atol=1e-6)


def test_spare_inputs_share_the_work_by_their_weights():
    assert_allclose(run(SPARE, 100, 1, R=[1, 3]).u[:, -1], [0.75, 0.25], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "outputs"),
    [
        ({}, [1, 1.5]),
        ({"y_penalty": 1}, [1.5, 1.5]),
        ({"y_penalty": 1e12}, [1, 1.5]),
        ({"u_bounds": (-2, 0.8)}, [1, 1.1]),
    ],
)
def test_a_bound_on_one_output_leaves_the_other_as_near_as_it_can_be(options, outputs):
    response = run(COUPLED, 150, [2, 1.5], y_bounds=(None, [1, np.inf]), **options)
    assert_allclose(response.y[:, -1], outputs, atol=1e-3)


def test_a_heater_stays_on_while_it_cools_to_what_it_can_hold():
    response = run(cf.fss(-0.02, 0.02, alpha=1), 400, 0.8, -0.015 * (np.arange(400) >= 300), u_bounds=(0, 1))
    assert response.y[0, 320] > 0.5  # far above the 0.25 that it can hold
    assert (response.u[0, 320:] == 1).all()


def test_a_moving_reference_is_followed_with_the_spare_input():
    response = run(SPARE, 300, lambda t: 1.2 + 0.8 * np.sin(0.02 * t), u_bounds=(0, [0.1, 2]))
    assert np.abs(response.error[0, 50:-25]).max() < 0.06


def test_an_unstable_plant_stops_where_it_can_still_be_held():
    response = run(cf.fss(0.1, 0.2, alpha=1), 600, -5, u_bounds=(-1, 1))
    assert response.outputs[-1] == pytest.approx(-2, abs=0.005)


@pytest.mark.parametrize("seed", range(20))
def test_priorities_against_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    first, data, limit = rng.normal(size=(1 + seed % 4, 4)), 2 * rng.normal(size=(6, 3)), rng.uniform(0.2, 2, 4)
    aims = rng.normal(size=(len(first), 3))
    problem = Priorities([Level(first, aims), Level(np.eye(4), np.zeros((4, 3)))])
    for case, ours in zip(data, problem.solve(data, -limit, limit, np.zeros(4))[0], strict=True):
        rows, wanted = np.vstack([1e4 * first, np.eye(4)]), np.pad(1e4 * aims @ case, (0, 4))
        assert_allclose(ours, lsq_linear(rows, wanted, (-limit, limit), "bvls", tol=1e-15).x, atol=1e-4)


def test_small_noise_needs_no_slow_estimate():
    plant = cf.from_tf("1/(s^1.6+s)").sample(0.1)
    free, tiny, large = (
        run(plant, 300, load=0.2, **options).outputs for options in ({"measured": "output"}, {"RN": 1e-10}, {"RN": 1})
    )
    assert_allclose(tiny, free, atol=1e-8)
    assert tiny.max() < 0.1 < 1 < large.max()


def test_noise_moves_an_input_by_a_small_share_of_its_range(rng):
    plant, noise = cf.fss(-0.1, 0.1, alpha=0.8), 0.004 * rng.normal(size=1000)
    mpc = cf.MPC(plant, RN=0.004**2, u_bounds=(-0.05, 0.05))
    fast = cf.MPC(plant, RN=0.004**2)
    calm, lively = (cf.forced_response(plant, controller=each, noise=noise).inputs.std() for each in (mpc, fast))
    assert calm < 0.02 * 0.1 < lively < 0.05


@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e-8, 1e-4, 1e9])
def test_a_bound_that_only_an_input_in_other_units_can_meet(unit):
    plant, floor = cf.fss(-0.2, [[0.2, 0.2 * unit]], 1, alpha=0.8), np.where(np.arange(7) > 5, 0.5, -np.inf)
    response = run(plant, 20, u_bounds=(0, [0.1, 10 / unit]), y_bounds=(floor, None))
    assert_allclose(response.y[0, 6:].min(), 0.5, atol=1e-6)
    with pytest.raises(cf.InfeasibleError, match="are infeasible"):
        run(plant, 20, u_bounds=(0, [0.1, 0.3 / unit]), y_bounds=(floor, None))


def test_a_reference_does_not_depend_on_the_units():
    case, runs = Case.draw(2)[0], []
    wanted = case.gain @ case.limit
    for u, y, x in ((1.0, 1.0, 1.0), (np.array([1e9, 1e-9, 1]), np.array([1e-9, 1e9]), np.array([1e9, 1e-9]))):
        limits = {"u_bounds": (-case.limit * u, case.limit * u), "y_bounds": (None, 0.8 * np.abs(wanted) * y)}
        weights = case.Q / y**2, case.R / u**2
        runs.append(cf.mpc_reference(case.plant(u, y, x), 6, range(20), wanted * y, 12, *weights, **limits).u.T / u)
    assert_allclose(*runs, atol=1e-8)


def test_a_chosen_weight_in_mixed_units_is_stored():
    units = np.array([1e-9, 1e9, 1])
    plant = cf.fss(-0.2 * np.eye(2), np.array([[2, 1, 1], [1, -2, 1]]) / units, alpha=1)
    mpc = cf.MPC(plant, Q=100, u_bounds=(-units, units))
    mpc.step([0, 0], [1, 1])
    assert_allclose(pickle.loads(pickle.dumps(mpc)).step([1, 0], [1, 1]), mpc.step([1, 0], [1, 1]), rtol=1e-6)
