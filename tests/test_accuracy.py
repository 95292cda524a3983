"""The simulators against the defining sum."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_fractional as cf

from .reference import defining_sum, gain_law, gl_weights, lqr_gain, random_plant, running_error

pytestmark = pytest.mark.filterwarnings("ignore:the response diverges")


def noise(rng, plant, steps):
    return rng.normal(size=(plant.ninputs, steps)), rng.normal(size=(plant.ndisturbances, steps))


@pytest.mark.parametrize("seed", range(40))
def test_open_loop(seed):
    rng = np.random.default_rng(seed)
    plant, steps = random_plant(rng), 400
    (U, W), X0 = noise(rng, plant, steps), rng.normal(size=plant.nstates)
    x, _, y = defining_sum(plant, steps, U, X0, W)
    response = cf.forced_response(plant, None, U, X0, disturbance=W)
    assert running_error(response.states, x) < 1e-10
    assert running_error(response.outputs, y) < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_window_gain_from_a_measured_past(seed):
    rng = np.random.default_rng(100 + seed)
    plant, steps, v = random_plant(rng), 250, int(rng.integers(1, 6))
    K = 0.05 * rng.normal(size=(plant.ninputs, v * (plant.nstates + plant.ninputs)))
    U, W = noise(rng, plant, steps)
    past = (rng.normal(size=(plant.nstates, 90)), *noise(rng, plant, 90))
    X0 = rng.normal(size=plant.nstates) if seed % 2 else None
    exact = defining_sum(plant, steps, U, X0, W, gain_law(K, v), past)
    response = cf.forced_response(plant, None, U, X0, controller=K, disturbance=W, history=past)
    for got, wanted in zip((response.states, response.inputs, response.outputs), exact, strict=True):
        assert running_error(got, wanted) < 1e-10


@pytest.mark.parametrize("seed", range(20))
def test_stepper(seed):
    rng = np.random.default_rng(200 + seed)
    plant, steps = random_plant(rng), 150
    U, W = noise(rng, plant, steps)
    past = (rng.normal(size=(plant.nstates, 40)), *noise(rng, plant, 40))
    X0 = rng.normal(size=plant.nstates) if seed % 2 else None
    stepper, outputs = cf.Stepper(plant, X0, history=past), []
    for k, (u, w) in enumerate(zip(U.T, W.T, strict=True)):
        outputs.append(stepper.output(u))
        stepper.step(u, w)
        if k == 70:
            stepper = pickle.loads(pickle.dumps(stepper))
    assert running_error(np.transpose(outputs), defining_sum(plant, steps, U, X0, W, past=past)[2]) < 1e-10


def test_the_stepper_does_not_grow():
    stepper = cf.Stepper(cf.fss(-0.2, 1, alpha=0.5), 1.0)
    size = len(pickle.dumps(stepper))
    for _ in range(5000):
        stepper.step(1.0)
    assert len(pickle.dumps(stepper)) < size + 200


def test_long_delays_inside_the_loop(rng):
    plant = cf.FractionalStateSpace([(1, 0.6), (0.2, 0), (0.05, 0.4, 300)], [(1, 0.2, 500), (0.5, 0, 700)])
    U = rng.normal(size=(1, 1500))
    exact = defining_sum(plant, 1500, U, law=lambda k, x, u: -0.1 * x[-1])[0]
    assert running_error(cf.forced_response(plant, U=U, controller=0.1).states, exact) < 1e-12


def test_the_example_has_its_reference_values(example):
    x = example.initial_response(1000, [1, 1], controller=lqr_gain(example, 8)).states
    assert_allclose(x[:, 1], [3.4, -1.1504990190], rtol=1e-9)
    assert_allclose(x[:, 10], [-1.1509039816e-2, 1.0378075194e-2], rtol=1e-9)
    assert_allclose(x[:, 1000], [-7.6799238636e-8, 2.1665864959e-8], rtol=1e-9)


def test_a_decaying_tail_keeps_its_relative_accuracy(example):
    K = lqr_gain(example, 8)
    exact = defining_sum(example, 2500, X0=1, law=gain_law(K, 8))[0].astype(float)
    long_run = example.initial_response(200_000, 1, controller=K).states
    assert_allclose(long_run[:, 100:2500], exact[:, 100:], rtol=1e-11)
    assert_allclose(long_run[:, 200_000] / long_run[:, 100_000], 2**-2.7, rtol=1e-4)
    assert_allclose(cf.fss(-0.5, 1, alpha=1).initial_response(900, 1).outputs, 0.5 ** np.arange(901), rtol=1e-12)


@pytest.mark.parametrize("controller", [None, lambda y: 0 * y])
@pytest.mark.parametrize("rate", [0.9, 1e4, 1e40])
def test_a_diverging_run_keeps_its_early_samples_and_warns(rate, controller):
    plant = cf.fss(rate, 1, alpha=0.5)
    with pytest.warns(RuntimeWarning, match="overflows at t = "):
        response = plant.initial_response(100_000, 1, controller=controller)
    lost = int(np.argmax(np.isnan(response.outputs)))
    assert response.outputs[lost - 1] > 1e300 / max(rate, 1)
    assert np.isnan(response.outputs[lost:]).all()
    assert not response.success
    assert_allclose(response.outputs[:lost], defining_sum(plant, lost, X0=1)[2][0].astype(float), rtol=1e-11)


def test_the_stepper_warns_once_of_overflow():
    stepper = cf.Stepper(cf.fss(1e100, 1, alpha=0.5), 1.0)
    with pytest.warns(RuntimeWarning, match="overflows at t = 4") as caught:
        for _ in range(8):
            stepper.step(-stepper.state)
    assert len(caught) == 1


@pytest.mark.parametrize("order", [0.4, 1.6, 3.2])
def test_resting_for_ever_is_a_start_at_zero_of_the_deviation(order):
    a, x0, steps = -0.3, 2.0, 300
    plant = cf.fss(a, 1, alpha=order)
    exact = x0 + defining_sum(plant, steps, U=a * x0)[0][0]
    stepper = cf.Stepper(plant, x0, history="rest")
    assert running_error(plant.initial_response(steps - 1, x0, history="rest").outputs, exact) < 1e-11
    assert running_error([x0] + [stepper.step()[0] for _ in range(steps - 1)], exact) < 1e-11


def test_a_run_continues_from_earlier_responses(rng):
    plant = random_plant(rng, highest=1.5)
    U, W = noise(rng, plant, 300)
    whole = cf.forced_response(plant, None, U, 1, disturbance=W, history="rest")
    part = cf.forced_response(plant, None, U[:, :100], 1, disturbance=W[:, :100], history="rest")
    for span in (slice(100, 200), slice(200, 300)):
        part = cf.forced_response(plant, None, U[:, span], disturbance=W[:, span], history=part)
    assert running_error(part.outputs, whole.outputs[..., 200:]) < 1e-11


def test_a_slow_high_order_plant_loses_no_digits_step_by_step():
    stepper = cf.Stepper(cf.fss(0, 1, alpha=3.5), 1.0)
    states = [stepper.step()[0] for _ in range(5000)]
    assert_allclose(states, gl_weights(-3.5, 5001)[1:].astype(float), rtol=1e-11)


def test_many_states_with_their_own_orders(rng):
    plant = cf.fss(0.03 * rng.normal(size=(40, 40)) - 0.5 * np.eye(40), np.ones(40), alpha=rng.uniform(0.1, 1.3, 40))
    U = rng.normal(size=(1, 120))
    assert running_error(cf.forced_response(plant, U=U).states, defining_sum(plant, 120, U)[0]) < 1e-12


def test_callers_arrays_are_neither_changed_nor_kept(example, rng):
    arrays = [np.arange(50.0), rng.normal(size=50), np.ones(2), lqr_gain(example, 2), rng.normal(size=(2, 50))]
    copies = [array.copy() for array in arrays]
    T, U, X0, K, W = arrays
    for controller in (None, K, lambda y: y[:1]):
        response = cf.forced_response(example, T, U, X0, controller=controller, disturbance=W, history=W)
        for result in (response.t, response.u, response.x, response._start.x.record, response._disturbances):
            result[:] = 0
        for array, before in zip(arrays, copies, strict=True):
            assert_array_equal(array, before)
