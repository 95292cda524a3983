"""A continuous plant under a digital controller, between the samples: against the matrix exponential and Talbot."""

import pickle
import re
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import control_fractional as cf

from . import bench, laplace

s = cf.from_tf("s")
RINGING = cf.from_tf("1/((s/62.8)^2 + 0.04(s/62.8)^0.8 + 1)")
LAG, PI = 1 / (s**0.6 + 1), cf.pid(1, 2, lam=0.9, dt=0.1)
SAMPLES, FINE = np.arange(31) * 0.1, np.linspace(0, 3, 121)
UNEVEN = np.array([0, 0.013, 0.1, 0.1001, 0.25, 0.37, 0.6999, 1.234])


def flowed(A, B, sampled, times, delay=0.0):
    """Return x of an ordinary plant at any times, each from the sample before it."""
    A, B, dt = np.atleast_2d(A), np.reshape(B, (len(A), -1)), sampled.t[1]
    whole, n = np.block([[A, B], [np.zeros((B.shape[1], len(A) + B.shape[1]))]]), len(A)
    inputs, states = np.hstack([0 * sampled.u[:, :1], sampled.u]), []
    for time in times:
        k = int(time / dt + 1e-9)
        first = min(time - k * dt, delay)
        x = (expm(whole * first) @ np.append(sampled.x[:, k], inputs[:, k]))[:n]
        states.append((expm(whole * (time - k * dt - first)) @ np.append(x, inputs[:, k + 1]))[:n])
    return np.transpose(states)


def under_stairs(transfer, inputs, dt, time, delay=0.0):
    """Return y at one time as the sum of a step response for each change of u."""
    return laplace.step(transfer, time - dt * np.arange(len(inputs)), delay) @ np.diff(inputs, prepend=0)


def test_a_mode_that_the_samples_miss():
    loop = {"controller": cf.pid(0.01, 1, dt=0.1)}
    fine, sampled = (RINGING.forced_response(times, 1, **loop) for times in (np.arange(201) * 0.005, SAMPLES[:11]))
    exact = laplace.step(lambda s: 1 / ((s / 62.8) ** 2 + 0.04 * (s / 62.8) ** 0.8 + 1), [0.05])
    assert fine.outputs[10] == pytest.approx(exact[0], rel=1e-9)
    assert fine.outputs[10] == pytest.approx(1.932, abs=1e-3)
    assert_array_equal(fine.outputs[::20], sampled.outputs)
    assert_array_equal(fine.inputs, np.repeat(sampled.inputs, 20)[:201])


@pytest.mark.parametrize(
    ("text", "transfer", "delay"),
    [
        ("1/(s^0.3 + 1)", lambda s: 1 / (s**0.3 + 1), 0),
        ("exp(-0.15s)(0.3s^0.5 + 1)/(s^0.5 + 1)", lambda s: (0.3 * s**0.5 + 1) / (s**0.5 + 1), 0.15),
        ("1/(s^0.8 - 0.5)", lambda s: 1 / (s**0.8 - 0.5), 0),
    ],
)
def test_fractional_plants_at_uneven_times(text, transfer, delay):
    plant, times = cf.from_tf(text), [0, 0.013, 0.1001, 0.26, 0.3999]
    found, sampled = (plant.forced_response(at, controller=PI, reference=1) for at in (times, SAMPLES[:4]))
    exact = [under_stairs(transfer, sampled.inputs, 0.1, time, delay) for time in times]
    assert_allclose(found.outputs, exact, atol=2e-8)
    assert_array_equal(found.reference, np.ones(5))


@pytest.mark.parametrize(
    ("A", "poles", "delay"),
    [
        ([[0, 1], [9, 0]], [0.5, 0.6], 0),
        ([[0, 1], [9, 0]], [0.7, 0.8], 0.013),
        ([[0, 1], [-30, 2]], [0.5, 0.6], 0),
        ([[1, 1], [0, 1]], [0.5, 0.6], 0),
        ([[0, 1], [0, 0]], [0.5, 0.6], 0),
        ([[0, 1], [0.001, 0]], [0.5, 0.6], 0),
        ([[0, 1], [-100, 0]], [0.5, 0.6], 0),
        ([[0, 1], [9, 0]], [0.5, -1.1], 0),
    ],
)
def test_long_runs_of_unstable_and_marginal_plants(A, poles, delay, rng):
    plant, stock = cf.from_continuous(A, [0, 1], alpha=1, delay=delay), ct.c2d(ct.ss(A, [0, 1], np.eye(2), 0), 0.1)
    loop = {"controller": ct.ss([], [], [], ct.place(stock.A, stock.B, poles), 0.1), "X0": [1, -2]}
    loop["noise"] = lambda t: [0.1 * np.sin(t), 0]
    times = np.append(0, np.sort(rng.uniform(0, 200, 60)))
    exact = flowed(A, [0, 1], plant.forced_response(np.arange(2001) * 0.1, **loop), times, delay)
    sizes = np.maximum.accumulate(np.abs(exact).max(axis=0))
    assert_allclose(plant.forced_response(times, **loop).states / sizes, exact / sizes, atol=1e-7)


@pytest.mark.parametrize(
    "loop",
    [
        {"controller": PI, "u_bounds": (0, 1.1)},
        {"controller": ct.nlsys(None, lambda t, x, y, p: np.tanh(3 * y), inputs=1, outputs=1, dt=0.1)},
        {"controller": cf.MPC(LAG.sample(0.1), 10, u_bounds=(0, 1.2))},
    ],
)
def test_every_kind_of_controller(loop):
    fine, sampled = (LAG.forced_response(times, reference=1, X0=0.3, **loop) for times in (FINE, SAMPLES))
    assert_array_equal(fine.outputs[::4], sampled.outputs)
    edges = np.column_stack([FINE, FINE + 0.025 - 1e-12]).ravel()
    assert_allclose(fine.outputs, LAG.forced_response(edges, np.repeat(fine.inputs, 2), 0.3).outputs[::2], atol=1e-6)


def test_several_inputs_and_the_standard_responses():
    A, B, C, D = (
        np.array([[-1, 3], [-4, -0.5]]),
        np.array([[1, 0.5], [0, 2]]),
        np.array([[1, 2], [0, 1]]),
        np.eye(2) / 5,
    )
    plant, controller = cf.from_continuous(A, B, C, D, alpha=1), ct.ss(np.eye(2), np.eye(2), np.eye(2) / 20, 0, 0.1)
    for respond in (plant.step_response, plant.impulse_response):
        found, sampled = respond(UNEVEN[1:], controller=controller), respond(SAMPLES, controller=controller)
        for run in range(2):
            one = ct.TimeResponseData(SAMPLES, sampled.y[:, run], sampled.x[:, run], sampled.u[:, run])
            exact = flowed(A, B, one, UNEVEN[1:])
            assert_allclose(found.x[:, run], exact, atol=1e-9)
            assert_allclose(found.y[:, run], C @ exact + D @ found.u[:, run], atol=1e-9)
    found, sampled = (plant.initial_response(times, [1, 2], controller=controller) for times in (UNEVEN, SAMPLES))
    assert_allclose(found.states, flowed(A, B, sampled, UNEVEN), atol=1e-9)


@pytest.mark.parametrize(
    ("plant", "start"),
    [
        (1 / (s**2.3 + 3 * s**1.5 + 1), {"X0": 1, "derivatives": [2, -1], "disturbance": 0.3}),
        (cf.FractionalStateSpace([(1, 1.5), (1, 0)], 1, [(1, 0.5), (2, 0)], dt=0), {"X0": 1}),
        (cf.FractionalStateSpace([(1, 0.5), (1, 0)], [(1, 0.5), (2, 0)], 1, dt=0), {"X0": 1}),
        (ct.feedback(cf.from_tf("exp(-0.55s)/(s^0.8 + 1)")), {"X0": 2, "disturbance": 1}),
        (cf.from_tf("0.5 exp(-0.25s) + 1/(s + 1)"), {}),
        (1 / ((s**2 / (20 * np.pi) ** 2 + 1) * (s**0.8 + 1)), {"X0": 1}),
        (cf.from_continuous([[0, 40, 0], [-40, 0, 0], [1, 0, -1]], [0, 9, 0], [0, 0, 1], alpha=[1, 1, 0.8]), {"X0": 1}),
    ],
)
def test_it_is_the_continuous_plant_under_its_stairs(plant, start):
    idle = cf.pid(0, dt=0.1)
    found, exact = plant.forced_response(FINE, 1, controller=idle, **start), plant.forced_response(FINE, 1, **start)
    assert_allclose(found.outputs, exact.outputs, atol=1e-7)
    assert_allclose(found.states, exact.states, atol=1e-7)
    assert found.state_labels == plant.state_labels


def test_coarse_times_a_late_start_and_every_sample():
    whole = LAG.step_response(FINE, controller=PI).outputs
    assert_allclose(LAG.step_response(FINE[::10], controller=PI).outputs, whole[::10], atol=1e-9)
    assert_allclose(LAG.step_response(FINE[2::4], controller=PI).outputs, whole[2::4], atol=1e-9)
    assert_allclose(LAG.forced_response(1e3 + FINE, 1, controller=PI).outputs, whole, atol=1e-8)
    both = LAG.forced_response(FINE[:21:10], 1, controller=PI, interpolate=True)
    assert_allclose(both.time, [0, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5])
    assert_allclose(both.outputs, whole[[0, 4, 8, 10, 12, 16, 20]], atol=1e-9)
    with pytest.warns(UserWarning, match="this step response starts at t = 1,"):
        assert LAG.step_response(SAMPLES[10:], controller=PI).outputs[0] == 0
    assert_allclose(LAG.step_response(FINE[[40, 60]], controller=PI).outputs, whole[[40, 60]], atol=1e-9)
    from_zero = LAG.step_response(np.append(0, SAMPLES[10:]), controller=PI).outputs
    assert_allclose(from_zero[1:], whole[40::4], atol=1e-9)


def test_a_certificate_says_when_it_could_not_look_between_the_samples():
    held = LAG.sample(0.1)
    assert "not checked" not in cf.certify(held, PI).reason
    scaled = cf.certify(1.0 * held, PI)
    assert scaled.certified
    assert "the peaks between the samples were not checked" in scaled.reason
    assert "the peaks between the samples were not checked" in str(scaled)


def test_loads_are_held_and_references_are_read_at_the_samples():
    for name in ("inputs", "disturbance"):
        with pytest.warns(UserWarning, match=f"{name} changes between the controller's samples, first at t = 0.025"):
            fine = LAG.forced_response(FINE, controller=PI, **{name: np.sin})
        assert_allclose(fine.outputs[::4], LAG.forced_response(SAMPLES, controller=PI, **{name: np.sin}).outputs)
        LAG.forced_response(FINE, controller=PI, **{name: FINE >= 1})
    fine = LAG.forced_response(FINE, controller=PI, reference=np.sin(FINE), noise=np.cos)
    sampled = LAG.forced_response(SAMPLES, controller=PI, reference=np.sin, noise=np.cos)
    assert_allclose(fine.outputs[::4], sampled.outputs, atol=1e-12)
    assert_allclose(fine.error, fine.outputs - np.sin(FINE))


def test_a_run_goes_on_from_its_last_sample():
    loop = {"controller": PI, "reference": 1, "disturbance": 0.2}
    whole = LAG.forced_response(FINE, X0=2, **loop)
    for times in (FINE[:39], SAMPLES[:10]):
        first = pickle.loads(pickle.dumps(LAG.forced_response(times, X0=2, **loop)))
        second = LAG.forced_response(FINE[40:], history=first, controller_state=first, **loop)
        assert_allclose(second.outputs, whole.outputs[40:], atol=1e-8)
    with pytest.raises(ValueError, match="last sample at t = 3, so timepts .T. must start at the next one, 3.1"):
        LAG.forced_response(3 + FINE, history=whole, controller_state=whole, **loop)
    with pytest.raises(ValueError, match="history as a record does not tell"):
        LAG.forced_response(FINE, history=[1, 2, 3], **loop)
    with pytest.warns(RuntimeWarning, match="between the samples may be off"):
        LAG.forced_response(FINE[40:], X0=5, history=first, controller_state=first, **loop)


def test_an_unstable_mode_that_the_samples_hide():
    A, times = [[1, 10 * np.pi], [-10 * np.pi, 1]], np.arange(401) * 0.05
    found = cf.from_continuous(A, [0, 1], [1, 0], alpha=1).forced_response(
        times, X0=[1, 0], controller=cf.pid(0, dt=0.1)
    )
    exact = [np.cos(10 * np.pi * times), -np.sin(10 * np.pi * times)]
    assert_allclose(found.states * np.exp(-times), exact, atol=1e-7)


def test_a_loop_that_overflows_keeps_its_start():
    times, controller = np.arange(0, 60, 0.25), cf.pid(1e3, dt=0.1)
    with pytest.warns(RuntimeWarning, match="diverges and overflows"):
        found = (1 / (s + 1)).forced_response(times, 1, controller=controller)
    sampled = (1 / (s + 1)).forced_response(SAMPLES, 1, controller=controller)
    assert_allclose(found.outputs[:12], flowed([[-1]], [1], sampled, times[:12])[0], rtol=1e-7)
    assert np.isnan(found.outputs[-1])


def worst_peak(plant, controller, steps, phases=200):
    """Return the worst peak of y per unit peak of the load, at the worst of some phases, by simulation."""
    times = (np.arange(steps)[:, None] + np.append(np.arange(phases) / phases, 1 - 1e-8)).ravel() * controller.dt
    pulse = plant.impulse_response(times, controller=controller).outputs * controller.dt
    return np.abs(pulse).reshape(steps, -1).sum(axis=0).max()


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (RINGING, cf.pid(0.01, 1, dt=0.1)),
        (1 / (s**2 / 900**2 + 0.4 * s / 900 + 1), cf.pid(0.01, 1, dt=0.1)),
        (cf.from_tf("exp(-0.25s)/(0.3s^0.4 + 1)"), cf.pid(0.5, 1, dt=0.5)),
        (cf.from_tf("(5s + 10)/((s - 0.1)((s/62.8)^2 + 0.1s/62.8 + 1)(0.001s + 1))"), cf.pid(0.05, dt=0.1)),
    ],
)
def test_a_certificate_warns_of_the_peak_between_the_samples(plant, controller):
    with warnings.catch_warnings(record=True, action="always") as caught:
        certificate = cf.certify(plant, controller)
    bound, peak = certificate.peak_gain("input", "output").item(), worst_peak(plant, controller, 150)
    assert peak > 1.1 * bound
    (message,) = (str(warning.message) for warning in caught)
    assert message.split(";")[0] in str(pickle.loads(pickle.dumps(certificate)))
    reached, own_bound = map(float, re.findall(r"(?:about|samples is) ([\d.]+)", message))
    assert reached / own_bound == pytest.approx(peak / bound, rel=0.02)


@pytest.mark.parametrize("name", ["resonant", "tank", "diffusion", "heater", "unstable"])
def test_a_certificate_is_quiet_on_the_bench(name):
    loop = bench.LOOPS[name]
    certificate = cf.certify(bench.continuous_plant(name)[0], cf.pid(*loop.pid, loop.rise / 30))
    assert certificate
    assert "between" not in str(certificate)
