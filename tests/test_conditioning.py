"""Real plants, finely sampled: right, or a warning that says how wrong."""

import control as ct
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter

import control_fractional as cf

from . import bench, survey
from . import ztransform as z
from .reference import defining_sum


def off_by(got, exact):
    return np.abs(np.ravel(got) - exact).max() / np.abs(exact).max()


def test_the_oracle_is_the_defining_sum(rng):
    loop, U = z.plant([(1, 0.4), (2, 0)], [(1, 1.3), (1, 0)], 0.1, 0.25), rng.normal(size=200)
    loop = (loop * z.pid(0.3, 0.2, 0.1, 0.9, 0.7, 0.1) * z.ordinary(ct.ss(ct.tf([1, 2], [4, -2, 1], 0.1)), "")).closed()
    assert off_by(defining_sum(loop.system, 200, U[None])[2], loop.response(U)) < 1e-11


@pytest.mark.parametrize("per_rise", [3, 30, 3000])
@pytest.mark.parametrize("name", bench.TIMES)
def test_every_loop_on_the_bench(name, per_rise):
    rise, span = bench.TIMES[name]
    plant, controller = bench.sampled_loop(name, rise / per_rise)
    ones = np.ones(int(span / rise * per_rise))
    exact, G, C = (plant * controller).closed().response(ones), plant.system, controller.system
    assert off_by(G.forced_response(controller=C, reference=ones).outputs, exact) < 1e-9
    for product in (G * C, C * G):
        assert off_by(ct.feedback(product).forced_response(None, ones).outputs, exact) < 1e-9


@pytest.mark.parametrize("seed", [*range(40), 457, 1956, 2212, 2394])
def test_a_sample_of_the_survey(seed):
    assert [finding for finding in survey.examine(seed) if finding.outcome.isupper()] == []


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_a_filter_in_series_in_either_order(form):
    smooth, plant = (
        z.ordinary(form(ct.tf(*butter(6, 10, fs=1000), 0.001)), ""),
        z.plant([(1, 0)], [(1, 0.7), (1, 0)], 0.001),
    )
    exact = (smooth * plant).response(np.ones(10_001))
    assert exact[-1] == pytest.approx(0.922255, abs=1e-6)
    for product in (smooth * plant, plant * smooth):
        assert off_by(product.system.step_response(10).outputs, exact) < 1e-9


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_clustered_poles_in_a_loop(form):
    lags, controller = z.ordinary(form(ct.c2d(1 / ct.tf([1, 1], 1) ** 5, 0.005)), ""), z.pid(1, 0.3, 0, 0.9, 1, 0.005)
    exact = (lags * controller).closed().response(np.ones(4001))
    assert exact[-1] == pytest.approx(1.036, abs=1e-3)
    assert (
        off_by(cf.forced_response(lags.system, controller=controller.system, reference=np.ones(4001)).y, exact) < 1e-8
    )
    for product in (lags * controller, controller * lags):
        assert off_by(product.closed().system.step_response(20).outputs, exact) < 1e-8


def test_a_transfer_function_is_as_good_by_hand_and_in_proofs():
    loop = (z.ordinary(ct.c2d(1 / ct.tf([1, 1], 1) ** 5, 0.005), "") * z.pid(1, 0.3, 0, 0.9, 1, 0.005)).closed()
    assert off_by(survey.by_hand(loop.system, np.ones(4001)), loop.response(np.ones(4001))) < 1e-9
    assert cf.certify(loop.system)


def test_a_derivative_controller_on_a_plant_with_zeros():
    plant = z.plant([(1, 2), (1, 0)], [(1, 3.8), (4, 3), (6, 2), (4, 1), (1, 0)], 1e-4)
    controller, ones = z.pid(1, 0.3, 1, 0.9, 1.5, 1e-4), np.ones(65_536)
    exact = (plant * controller).closed().response(ones)
    assert exact[-1] == pytest.approx(0.88304, abs=1e-5)
    assert off_by(plant.system.forced_response(controller=controller.system, reference=ones).y, exact) < 1e-9
    for product in (plant * controller, controller * plant):
        assert off_by(product.closed().system.forced_response(None, ones).y, exact) < 1e-9


def test_high_differences_of_the_input_are_right_in_one_run_and_reported_by_hand():
    plant = cf.FractionalStateSpace([(1e14, 3.5), (1, 0)], [(1e13, 3.3), (1, 0)], dt=1e-4)
    exact = z.Part(plant, lambda q, d: q * (1e13 * d**3.3 + 1) / (1e14 * d**3.5 + 1), "").response(np.ones(10_001))
    assert off_by(plant.step_response(1).outputs, exact) < 1e-9
    for run in (
        lambda: survey.by_hand(plant, np.ones(10_001)),
        lambda: plant.step_response(1, controller=np.zeros_like).y,
    ):
        with survey.admitted_errors() as sizes:
            got = run()
        assert 1e-6 < off_by(got, exact) < max(sizes)


@pytest.mark.parametrize("split", [3, 300_000])
def test_a_continued_run_is_the_unsplit_one(split):
    plant, T = cf.from_tf("1/(s^3.5 + 4s^2.5 + 4s^1.2 + 1)", dt=1e-5), np.arange(600_001) * 1e-5
    first = plant.forced_response(T[:split], 1)
    assert plant.forced_response(T[split:], 1, history=first).outputs[-1] == pytest.approx(1.09261975, abs=1e-8)
    stepper = cf.Stepper(plant, history=first)
    assert_allclose([stepper.step(1) for _ in range(9000)][-1], plant.forced_response(T[: split + 9001], 1).y[0, -1])


def test_a_history_without_its_last_digits_is_reported():
    plant, T = cf.from_tf("1/(s^3.5 + 4s^2.5 + 4s^1.2 + 1)", dt=1e-5), np.arange(600_001) * 1e-5
    first = plant.forced_response(T[:300_000], 1)
    with survey.admitted_errors() as sizes:
        last = plant.forced_response(T[300_000:], 1, history=(first.x, first.u)).outputs[-1]
    assert 1e-6 < abs(last - 1.09261975) < max(sizes) < 0.1
    with pytest.warns(RuntimeWarning, match="last digits of history"):
        plant.forced_response(T[300_000:400_000], 1, history=(first.x, first.u), controller=np.zeros_like)


@pytest.mark.parametrize("stepped", [False, True])
def test_that_report_does_not_depend_on_luck(stepped):
    plant = cf.from_tf("1/(s^3.5 + 4s^2.5 + 4s^1.2 + 1)", dt=5e-5)
    whole, keywords = plant.forced_response(None, np.ones(91_000)), {"controller": np.zeros_like} if stepped else {}
    for split in range(60_000, 60_004 if stepped else 60_020):
        past = whole.x[:, :split], whole.u[:, :split]
        with survey.admitted_errors() as admitted:
            rest = plant.forced_response(None, np.ones(30_000), history=past, **keywords).y
        # The size is printed to one digit.
        assert np.abs(rest - whole.y[:, split : split + 30_000]).max() <= 1.5 * max(admitted, default=1e-6)


def test_a_record_that_was_edited_is_taken_as_it_is_now():
    plant = cf.from_tf("1/(s^2.5 + 4s^1.2 + 1)", dt=1e-2)
    first = plant.forced_response(None, np.ones(100))
    first.x *= 2
    runs = [plant.forced_response(None, np.ones(50), history=past).y for past in (first, (first.x, first.u))]
    assert_allclose(*runs, rtol=1e-9)


@pytest.mark.parametrize("kind", ["pid", "derivative", "nlsys", "window"])
def test_a_controller_goes_on_where_it_stopped(kind, rng):
    plant, noise = cf.fss(-0.2, 1, alpha=0.6, dt=0.1), rng.normal(size=90)
    controller = {
        "pid": cf.pid(0.2, 0.3, 0.01, 0.8, 0.7, 0.1),
        "derivative": cf.pid(0.2, 0, 0.01, 1, 0.7, 0.1),
        "nlsys": ct.nlsys(lambda t, x, y, p: x + 0.1 * np.tanh(y), lambda t, x, y, p: x, states=1, dt=0.1),
        "window": [0.2, 0.1, -0.05, 0.1, 0, 0],
    }[kind]
    loop = {"controller": controller, "reference": 2}
    part = plant.forced_response(noise=noise[:30], **loop)
    if kind != "window":
        with pytest.warns(UserWarning, match="controller starts again at rest"):
            restarted = plant.forced_response(noise=noise[30:], history=part, **loop)
        assert_allclose(
            restarted.y, plant.forced_response(noise=noise[30:], history=part, controller_state=0, **loop).y
        )
    for span in (slice(30, 31), slice(31, 90)):
        part = plant.forced_response(noise=noise[span], history=part, controller_state=part, **loop)
    assert_allclose(part.y, plant.forced_response(noise=noise, **loop).y[:, 31:], atol=1e-12)


def test_another_controllers_memory_is_refused():
    plant = cf.fss(-0.2, 1, alpha=0.6, dt=0.1)
    first = plant.step_response(1, controller=0.1)
    with pytest.raises(ValueError, match="not simulated under a controller like this"):
        plant.step_response(1, controller=cf.pid(1, 1, dt=0.1), controller_state=first)


@pytest.mark.parametrize("gain", [1e-20, 1, 1e20])
def test_no_state_of_a_transfer_function_is_dropped_for_its_units(gain):
    plant, num, den = cf.fss(-0.2, 1, alpha=0.6), [0, 0, 0, 0, 1, 2], [1, -1.5, 0.56, 0, 0, 0]
    exact = gain * lfilter(num, den, plant.step_response(50).outputs)
    assert_allclose(
        (ct.tf(gain * np.array(num), den, True) * plant).step_response(50).outputs, exact, atol=1e-12 * gain
    )
    matrix = ct.tf([[gain * np.array(num)], [[1]]], [[den], [[1, -0.5]]], True)
    assert_allclose((matrix * plant).step_response(50).outputs[0, 0], exact, atol=1e-12 * gain)


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_coefficients_that_do_not_determine_their_system_are_reported(form):
    lags = form(ct.tf(1e-9, np.poly([0.999] * 6), 0.001))
    with pytest.warns(RuntimeWarning, match="one rounding of its coefficients can change it"):
        lags * cf.pid(1, 0.3, dt=0.001)


def test_a_run_that_no_way_gets_right_says_so():
    companion = -np.poly([1 - 2**-4] * 13)[1:]
    A = np.vstack([companion, np.eye(12, 13)])
    plant = cf.FractionalStateSpace([(np.eye(13), 0), (-A, 0, 1)], np.eye(13, 1), np.eye(1, 13))
    with survey.admitted_errors() as sizes:
        got = plant.step_response(3000).outputs
    with mpmath.workdps(80):
        exact = [mpmath.mpf(0)] * 13
        for _ in range(3000):
            exact.append(1 + mpmath.fdot(companion[::-1], exact[-13:]))
    assert off_by(got, np.array(exact[12:], float)) > 1e-6
    assert max(sizes) >= 0.1
