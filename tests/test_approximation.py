import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import sosfilt

import control_fractional as cf

from .reference import integer_pair, random_plant

BAND = (1e-4, np.pi)


def test_twelve_states_beat_any_practical_truncation():
    plant = cf.fss(-0.05, 1, alpha=0.5)
    model, z = plant.approximate(12, band=BAND), np.exp(1j * np.geomspace(*BAND, 3000))
    error = np.abs(model(z) * (z * (1 - 1 / z) ** 0.5 + 0.05) - 1).max()
    assert (type(model), model.nstates) == (ct.StateSpace, 12)
    assert error < 3e-4
    assert plant.approximation_error(model, BAND) == pytest.approx(error, rel=0.01)
    assert plant.approximation_error(plant.truncate(12), BAND) == pytest.approx(0.73, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_tolerance_is_met_on_multi_term_mimo_plants(seed):
    plant, band = random_plant(np.random.default_rng(seed), highest=2), (1e-3, np.pi)
    model = plant.approximate(band=band, tol=1e-2)
    z = np.exp(1j * np.geomspace(*band, 200))
    exact, fitted = (system(z, squeeze=False).transpose(2, 0, 1) for system in (plant, model))
    assert (np.linalg.norm(fitted - exact, 2, (1, 2)) < 0.0102 * np.linalg.norm(exact, 2, (1, 2))).all()


def test_an_integer_order_system_comes_back_exactly(rng):
    ours, stock = integer_pair(rng, 3, 2, 2)
    assert_allclose(ours.approximate(10).A, stock.A, atol=1e-14)


@pytest.mark.parametrize("text", ["1/(s^0.5-0.3)", "(s^0.4+2)exp(-0.2s)/(s^1.4+1)"])
def test_a_gain_on_the_model_runs_and_certifies_on_the_true_plant(text):
    plant = cf.from_tf(text, dt=0.1)
    model = plant.approximate(band=(1e-3, 10 * np.pi), tol=1e-4)
    K = ct.dlqr(model, model.C.T @ model.C, 0.1)[0]
    controller, start = cf.state_feedback(plant, K, model=model), np.eye(model.nstates)[0]
    planned = ct.initial_response(ct.ss(model.A - model.B @ K, model.B, model.C, 0, 0.1), 20, start)
    assert_allclose(plant.initial_response(planned.time, 1, controller=controller).outputs, planned.outputs, atol=2e-3)
    assert cf.certify(plant, controller)


def test_a_useless_model_is_reported():
    with pytest.warns(UserWarning, match="off on this band"):
        cf.fss(-0.005, 1, alpha=0.5).approximate(1, BAND)


def test_a_foreign_model_is_refused(example):
    with pytest.raises(ValueError, match="model's states must be the plant's"):
        cf.state_feedback(example, np.ones(4), model=ct.drss(4, 2, 1))


# Seven slow poles are at the limit of single precision: the last bits of the fit decide whether `to_sos` warns.
AT_THE_LIMIT = pytest.param(0.5, 0.3, 3e-2, marks=pytest.mark.filterwarnings("ignore:in float32 the sections"))


@pytest.mark.parametrize(("lam", "mu", "tolerance"), [(0.9, 0.7, 5e-3), (0.6, 1, 5e-3), AT_THE_LIMIT])
def test_a_pid_becomes_a_small_filter_that_runs_in_single_precision(lam, mu, tolerance, rng):
    controller, band = cf.pid(2, 1, 0.1, lam, mu, dt=0.01), (0.05, 300)
    compact = controller.approximate(8, band)
    assert np.abs(compact.poles()).max() < 1
    assert controller.approximation_error(compact, band) < 2e-3
    error = 1 + rng.normal(size=3000)
    exact = cf.forced_response(controller, U=error).outputs
    assert_allclose(sosfilt(cf.to_sos(compact), error), ct.forced_response(compact, U=error).outputs, atol=1e-7)
    single = sosfilt(cf.to_sos(compact, np.float32), error.astype(np.float32))
    assert single.dtype == np.float32
    assert np.abs(single - exact).max() < tolerance * np.abs(exact).max()


def test_sections_of_a_strictly_proper_model_with_complex_poles(rng):
    model, U = cf.from_tf("exp(-0.1s)/(s^1.8+1)", dt=0.1).approximate(7), rng.normal(size=200)
    assert_allclose(sosfilt(cf.to_sos(model), U), ct.forced_response(model, U=U).outputs, atol=1e-8)


def test_sections_that_single_precision_cannot_hold_are_reported():
    with pytest.warns(UserWarning, match="in float32 the sections are"):
        cf.to_sos(cf.pid(2, 1, lam=0.5, dt=1e-5).approximate(8, (1e-3, 1e3)), np.float32)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nstates": 3}, "nstates = 3 is too few: .* take 6"),
        ({"nstates": 8, "tol": 1e-6}, "tol = 1e-06 is out of reach: 8 states give"),
        ({"nstates": 2.5}, "nstates must be a positive integer"),
        ({"band": (1, 0.1)}, "band must be"),
        ({"band": (1, 4)}, "band ends above the Nyquist"),
    ],
)
def test_bad_requests_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cf.fss(-0.05, [(1, 0, 5)], alpha=0.5).approximate(**arguments)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_a_slowly_filtered_pid_stays_small_and_keeps_its_integrator(dt):
    model = cf.pid(0.197, 0.001, 58.5, 1, 1.5, dt, Tf=393).approximate()
    points = np.exp(1j * np.geomspace(1e-11, 3, 200)) if dt else 1j * np.geomspace(1e-9, 1, 200)
    s = (1 - 1 / points) / dt if dt else points
    assert model.nstates <= 8
    assert np.abs(model(points) / (0.197 + 0.001 / s + 58.5 * s**1.5 / (1 + 393 * s**1.5)) - 1).max() < 2e-3


@pytest.mark.parametrize(
    ("text", "unstable"),
    [("(1 + 0.3/s^1.3)/(0.2s^0.8 + 1)", 0), ("1/(s^1.9 (s^0.7 + 1))", 0), ("1/(s^1.2 (s^0.8 - 0.5))", 1)],
)
def test_a_compact_model_has_only_the_unstable_poles_of_the_system(text, unstable):
    system, band = cf.from_tf(text, dt=0.1), (1e-2, 10)
    compact = system.approximate(band=band, tol=0.01)
    assert np.sum(np.abs(compact.poles()) > 1) == unstable
    assert system.approximation_error(compact, band) <= 0.01
