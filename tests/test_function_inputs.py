"""Continuous responses to functions of time, and improper systems, against closed forms and Laplace inversion."""

from contextlib import nullcontext

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, interp1d
from scipy.special import erfcx, gamma, sici

import control_fractional as cf

from . import laplace, responses

s = cf.from_tf("s")
T = np.linspace(0, 1, 101)


def assert_close(got, exact, share=1e-7):
    assert_allclose(got, exact, rtol=0, atol=share * np.abs(exact[np.isfinite(exact)]).max())


def power(t, exponent):
    """Return t^exponent / Γ(exponent + 1) from time 0 on, whose derivative of order a has the exponent less a."""
    with np.errstate(divide="ignore"):
        return np.where(t >= 0, np.abs(t) ** exponent, 0.0) / gamma(exponent + 1)


def half_order_step(t):
    return 1 - erfcx(np.sqrt(np.maximum(t, 0)))


@pytest.mark.parametrize("order", [0.5, 1, 1.5, 1.8, 2])
def test_a_power_of_s_differentiates(order):
    assert_close((s**order).forced_response(T, lambda t: t**2).outputs, 2 * power(T, 2 - order))


@pytest.mark.parametrize("start", [0, 0.3, np.pi / 7])
@pytest.mark.parametrize("exponent", [0, 1, 2, 3, 2.5])
def test_the_derivative_of_a_jump_or_a_kink(start, exponent):
    is_corner = exponent == 1 and start == 0.3
    with pytest.warns(UserWarning, match="given just before") if is_corner else nullcontext():
        response = (s**1.5).forced_response(T, lambda t: float(power(t - start, exponent)))
    exact = power(T - start, exponent - 1.5)
    if is_corner:
        exact[30] = 0.0
    # At a jump the impulse comes first, and is positive.
    assert_close(response.outputs, np.where(np.isinf(exact), np.inf, exact))
    assert response.success


def test_whole_derivatives_after_an_impulse_and_behind_a_dead_time():
    times = np.linspace(0, 10, 1001)
    outputs = cf.from_tf("s^2 + s^3 exp(-2s)").forced_response(times, np.cos).outputs
    exact = -np.cos(times) + np.sin(times - 2) * (times > 2)
    exact[[0, 200]] = np.inf
    assert_close(outputs, exact)


def test_the_control_signal_of_an_improper_pid():
    def loop(s):
        controller = 2 + s**-0.9 + s**1.4
        return controller / (1 + controller / (s**2 + s + 1))

    times = np.array([0, 0.001, 0.7, 4])
    response = (1 / (s**2 + s + 1)).forced_response(
        times, controller=cf.pid(2, 1, 1, 0.9, 1.4), reference=lambda t: 1 - np.cos(t)
    )
    assert_close(response.inputs, laplace.inverse(lambda s: loop(s) / (s * (s**2 + 1)), times))
    assert response.inputs[-1] == pytest.approx(0.7341, abs=5e-5)


def test_every_signal_of_a_loop_as_a_function():
    plant, times = 1 / (s**1.7 + s + 1), np.array([0, 0.01, 0.4, 3])
    signals = {"reference": lambda t: t**2, "noise": lambda t: t**3, "disturbance": np.sin, "inputs": np.sqrt}

    def u(s):
        controller, denominator = 2 + s**-0.9 + 0.5 * s**1.2, s**1.7 + s + 1
        error = 2 / s**3 - 6 / s**4 - 1 / (s**2 + 1) / denominator
        return (gamma(1.5) / s**1.5 + controller * error) / (1 + controller / denominator)

    response = plant.forced_response(times, controller=cf.pid(2, 1, 0.5, 0.9, 1.2), **signals)
    assert_close(response.inputs, laplace.inverse(u, times))


@pytest.mark.parametrize(
    "controller", [np.array([[1.0, 0.5], [0, 2]]), ct.ss(-2, [[1, -1]], [[0.2], [0.1]], np.eye(2))]
)
def test_functions_and_samples_agree_in_a_loop_of_several_signals(controller):
    plant = cf.from_continuous([[-1, 1], [0, -2]], np.eye(2), alpha=[0.7, 0.9])
    functions = {"reference": lambda t: [t, 1 - 2 * t], "noise": lambda t: 0.1 * t, "disturbance": lambda t: [0, t]}
    samples = {"reference": [T, 1 - 2 * T], "noise": [0.1 * T, 0.1 * T], "disturbance": [0 * T, T]}
    ours, sampled = (plant.step_response(T, controller=controller, **signals) for signals in (functions, samples))
    assert_close(ours.outputs, sampled.outputs)
    assert_close(ours.inputs, sampled.inputs)


def test_an_improper_controller_round_a_dead_time():
    """With C = s^1.4 / 2 on e^−s / s², u is the series Σ (−1)^k (s^−0.6 e^−s / 2)^k C r."""
    plant, times = cf.from_tf("exp(-s)/s^2"), np.linspace(0, 4, 41)

    def exact(exponent):
        return sum((-1) ** k / 2 ** (k + 1) * power(times - k, exponent - 1.4 + 0.6 * k) for k in range(5))

    smooth = plant.forced_response(times, controller=s**1.4 / 2, reference=lambda t: t**2 / 2)
    assert_close(smooth.inputs, exact(2))
    # The echoes of a step are weaker than the first kick, but two of them are unbounded too.
    step = plant.forced_response(times, controller=s**1.4 / 2, reference=1)
    assert list(step.inputs[[0, 10, 20]]) == [np.inf, -np.inf, np.inf]
    assert_close(np.delete(step.inputs, [0, 10, 20]), np.delete(exact(0), [0, 10, 20]))


@pytest.mark.parametrize("seed", range(3))
def test_matrices_on_uneven_times(seed):
    assert responses.error_on_truncated_powers(seed) < 1e-7


def test_samples_cannot_give_a_second_derivative():
    with pytest.raises(ValueError, match="order 2 of inputs, which its samples cannot give"):
        (s**2).forced_response(T, T**2)
    assert_close((s**2).forced_response(T, CubicSpline(T, T**2)).outputs, 2 + 0 * T)
    with pytest.warns(UserWarning, match="u is a derivative of order 1.4 of reference"):
        (1 / (s**2 + s + 1)).forced_response(T, controller=cf.pid(2, 1, 1, 0.9, 1.4), reference=T**2)


def test_a_spline_keeps_its_knots_and_close_times_do_not_straighten_a_function():
    spline = CubicSpline(10 * T, np.sin(10 * T) * T**2)
    assert_close((s**2).forced_response(10 * T, spline).outputs[1:], spline(10 * T[1:], 2))
    times = np.linspace(0, 1, 5001)
    assert_close((s**2).forced_response(times, lambda t: 1 - np.cos(t)).outputs, np.cos(times))


@pytest.mark.parametrize("exponent", [2, 3, 4])
def test_a_kink_just_before_one_of_the_times(exponent):
    start = 0.5 - 10.0 ** (exponent - 8)
    response = (s**1.8).forced_response(T, lambda t: max(t - start, 0) ** exponent)
    assert_close(response.outputs, gamma(exponent + 1) * power(T - start, exponent - 1.8), 2e-7)


@pytest.mark.parametrize("times", [T, T**2])
def test_samples_are_a_broken_line_to_an_improper_system(times):
    assert_close((s**1.8).forced_response(times, 3 * times).outputs, 3 * power(times, -0.8))
    with pytest.warns(UserWarning, match="given just before"):
        outputs = (s**1.5).forced_response(times, np.maximum(times - times[30], 0)).outputs
    assert_close(outputs, np.where(times > times[30], power(times - times[30], -0.5), 0), 1e-6)


def test_the_noise_of_a_function_matters_only_to_its_derivative():
    def single(t):
        return np.float32(np.sin(t))

    times = 10 * T
    exact = (np.sin(times) - np.cos(times) + np.exp(-times)) / 2
    assert_close((1 / (s + 1)).forced_response(times, single).outputs, exact, 3e-7)
    with pytest.warns(RuntimeWarning, match="amplifies the last digits"):
        (s**2).forced_response(times, single)


@pytest.mark.parametrize("height", [1e-7, 1e-9, 1e-11])
def test_a_faint_ripple_is_differentiated_too(height):
    times = np.array([0, 5, 10])
    outputs = (s**2).forced_response(times, lambda t: np.sin(t) + height * np.sin(300 * t)).outputs
    assert_close(outputs[1:], -np.sin(times[1:]) - height * 300**2 * np.sin(300 * times[1:]), 1e-6)


def test_a_ripple_that_is_too_fast_warns_only_where_it_is_amplified():
    def rippled(t):
        return np.sin(t) + 1e-9 * np.sin(1e6 * t)

    for plant in (s, s**1.5, s**2 / (1e-4 * s + 1) ** 2):
        with pytest.warns(RuntimeWarning, match="the error of y cannot be told: inputs has a ripple"):
            plant.forced_response([0, 5, 10], rippled)
    assert_close((1 / s).forced_response(10 * T, rippled).outputs, 1 - np.cos(10 * T))
    assert not cf.from_tf("exp(-20s)/(s^0.5 + 1)").forced_response(10 * T, rippled).outputs.any()


def test_rounding_is_no_ripple():
    times = 10 * T
    assert_close(s.forced_response(times, lambda t: 1 - np.cos(t / 100)).outputs, np.sin(times / 100) / 100)
    assert_close(s.forced_response(times, lambda t: (t + 300) ** 2 - 9e4).outputs[1:], 2 * times[1:] + 600)


def test_a_function_that_cancels_near_its_start():
    """The integral of (1 − cos t)/t² is Si(t) − (1 − cos t)/t."""
    times = T[::10]
    outputs = (1 / s).forced_response(times, lambda t: (1 - np.cos(t)) / t**2 if t else 0.5).outputs
    assert_close(outputs[1:], sici(times[1:])[0] - (1 - np.cos(times[1:])) / times[1:])


@pytest.mark.parametrize(("count", "every"), [(11, 1), (201, 1), (21, 2)])
def test_a_table_as_a_function_is_read_as_its_samples_are(count, every):
    knots = np.linspace(0, 1, count)
    times, bends = knots[::every], np.diff(np.diff(knots**2) / np.diff(knots), prepend=0)
    lags = times[1:, None] - knots[:-1]

    def table(t):
        return np.interp(t, knots, knots**2)

    assert_close(s.forced_response(times, table).outputs[1:], (lags > 0) @ bends)
    with pytest.warns(UserWarning, match="given just before each.*CubicSpline"):
        outputs = (s**1.5).forced_response(times, table).outputs
    assert_close(outputs[1:], np.where(lags > 0, power(lags, -0.5), 0) @ bends, 1e-6)


@pytest.mark.parametrize("omega", [25, 2500])
def test_a_sine_of_many_periods(omega):
    times = 10 * T
    exact = ((np.exp(1j * omega * times) - np.exp(-times)) / (1 + 1j * omega)).imag
    assert_close((1 / (s + 1)).forced_response(times, lambda t: np.sin(omega * t)).outputs, exact)


def test_narrow_pulses():
    plant = 1 / (s**0.6 + 1)
    outputs = plant.forced_response([0, 3, 10], lambda t: 1000.0 * (2.345 <= t < 2.346)).outputs
    edges = laplace.step(lambda s: 1 / (s**0.6 + 1), [3 - 2.345, 3 - 2.346])
    assert outputs[1] == pytest.approx(1000 * (edges[0] - edges[1]), abs=1e-8)
    # One that the probes miss is seen if one of the times lies in it.
    times = np.array([0, 2.3450005, 3])
    outputs = (1 / (s**0.5 + 1)).forced_response(times, lambda t: 2.345 <= t < 2.345001).outputs
    assert_close(outputs, half_order_step(times - 2.345) - half_order_step(times - 2.345001))


def test_a_square_wave_and_a_jump_at_one_of_the_times():
    exact = half_order_step(T) + sum(2 * (-1) ** k * half_order_step(T - k * np.pi / 100) for k in range(1, 33))
    assert_close((1 / (s**0.5 + 1)).forced_response(T, lambda t: np.sign(np.sin(100 * t))).outputs, exact)
    for function in (lambda t: t > 0.5, lambda t: t >= 0.5, lambda t: t >= 1):
        response = (2 + 0 * s).forced_response(T, function)
        assert_close(response.outputs, 2 * response.inputs)


@pytest.mark.parametrize("count", [30, 3000])
def test_a_table_is_read_only_within_the_run(count):
    times = 7 + np.linspace(0, 10, count)
    table = np.random.default_rng(0).normal(size=count)
    exact = ct.forced_response(ct.tf([1, 2], [1, 1]), times - 7, table).outputs
    assert_close(((s + 2) / (s + 1)).forced_response(times, interp1d(times, table)).outputs, exact)


def test_functions_that_cannot_be_followed():
    rng = np.random.default_rng(0)
    for function, message in [
        (lambda t: rng.normal(), "different values for the same time"),
        (lambda t: np.nan if 0.4 < t < 0.6 else 0.0, r"inputs\(0\.4.*\) must be finite"),
        (lambda t: [t, t], "must be a scalar or have 1 entries"),
    ]:
        with pytest.raises(ValueError, match=message):
            (1 / s).forced_response([0, 1], function)


@pytest.mark.parametrize("end", [1, 1e12])
def test_a_hold_has_no_pole_at_zero(end):
    times, hold = np.array([0, 0.05, 0.5, end]), cf.from_tf("(1-exp(-0.1s))/s")
    assert_close(hold.step_response(times).outputs, np.minimum(times, 0.1), 1e-9)
    assert_close((hold * hold).step_response(times).outputs, np.array([0, 0.05**2 / 2, 0.01, 0.01]), 1e-9)
    plant = cf.from_tf("(1-exp(-0.1s))/(0.1s(s^0.8+1))")
    early = laplace.step(lambda s: 10 / (s * (s**0.8 + 1)), [0.5, 0.4])
    assert plant.step_response(times).outputs[2] == pytest.approx(early[0] - early[1], abs=1e-9)
    # Late on, the error of the loop is that of 1 / (1 + s^−0.9).
    error = 1 - plant.forced_response([0, 1e6 * end], controller=cf.pid(1, 1, lam=0.9), reference=1).outputs[-1]
    assert error == pytest.approx((1e6 * end) ** -0.9 / gamma(0.1), abs=1e-10)
