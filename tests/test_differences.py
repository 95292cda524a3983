import control as ct
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .bench import LAG_CONTROLLER


def mittag_leffler(alpha, z):
    with mpmath.workdps(60):
        return float(mpmath.nsum(lambda k: mpmath.mpf(z) ** k * mpmath.rgamma(alpha * k + 1), [0, 400]))


def exact_step(transfer, t):
    with mpmath.workdps(40):
        return float(mpmath.invertlaplace(lambda s: transfer(s) / s, t, method="talbot"))


def assert_first_order(error_at, steps=(1e-2, 1e-3, 1e-4)):
    errors = np.abs([error_at(dt) for dt in steps])
    assert_allclose(np.diff(np.log(errors)) / np.diff(np.log(steps)), 1, atol=0.07)


@pytest.mark.parametrize(
    ("den", "values"),
    [("s^0.7+1", [0.600388, 0.866349, 0.922637]), ("0.8s^2.2+0.5s^0.9+1", [0.423976, 0.585083, 0.820333])],
)
def test_published_step_responses(den, values):
    def response(dt):
        return cf.from_tf("1", den, dt).step_response(np.arange(11.0)).outputs[[1, 5, 10]]

    assert_first_order(lambda dt: np.abs(response(dt) - values).max())
    assert_allclose(2 * response(5e-5) - response(1e-4), values, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.3, 0.7, 1.5, 2.6, 3.5])
def test_convergence_to_mittag_leffler_from_rest_and_from_a_caputo_start(alpha):
    exact = mittag_leffler(alpha, -(2.0**alpha))

    def plant(dt):
        return cf.from_continuous(-1, 1, alpha=alpha, dt=dt)

    assert_first_order(lambda dt: plant(dt).step_response([0, 2]).outputs[1] - (1 - exact))
    assert_first_order(lambda dt: plant(dt).initial_response([0, 2], 3, history="rest").outputs[1] - 3 * exact)


def test_one_order_per_state():
    exact = exact_step(lambda s: 1 / ((s**0.6 + 1) * (s**1.4 + 2) + 3), 2)
    matrices = [[-1, 1], [-3, -2]], [0, 1], [1, 0]
    assert_first_order(
        lambda dt: cf.from_continuous(*matrices, 0, [0.6, 1.4], dt).step_response([0, 2]).outputs[1] - exact
    )


@pytest.mark.parametrize("order", [0, 1.9, 3.2, 3.5])
def test_high_orders_keep_converging_at_small_dt(order):
    exact = exact_step(lambda s: (s**order + 1) / (s**3.5 + 2 * s**2.4 + 3 * s**1.2 + 1), 2)

    def error(dt):
        return cf.from_tf([(1, order), (1, 0)], "s^3.5+2s^2.4+3s^1.2+1", dt).step_response([0, 2]).outputs[1] - exact

    assert_first_order(error, (1e-3, 1e-4, 1e-5))


def test_a_high_order_loop_agrees_between_the_engines():
    plant = cf.from_tf("(s^2.5+1)/(s^3.5+4s^2.4+4s^1.2+1)", dt=1e-4)
    runs = [plant.step_response(1, controller=law).outputs for law in (ct.tf(0.5, 1), lambda y: 0.5 * y)]
    assert_allclose(*runs, atol=1e-10)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("2 + 1/s + 2s/(0.01s+1)", lambda s: 2 + 1 / s + 2 * s / (0.01 * s + 1)),
        ("s^0.9/(1+0.01s^0.3)", lambda s: s**0.9 / (1 + 0.01 * s**0.3)),
        ("(2s^0.5+1)/(s^0.5+3)", lambda s: (2 * s**0.5 + 1) / (s**0.5 + 3)),
        ("s^3/(s + s^0.9999)", lambda s: s**3 / (s + s**0.9999)),
        ("(s^2 + 0.001s + 4)/(s^2 + 0.001s + 1)", lambda s: (s**2 + 0.001 * s + 4) / (s**2 + 0.001 * s + 1)),
        ("0.01 + 1/s + s", lambda s: 0.01 + 1 / s + s),
        ("-s/(s + 1)", lambda s: -s / (s + 1)),
    ],
)
def test_a_ratio_whose_parts_cancel_acts_at_once(text, exact):
    z = np.exp(1j * np.geomspace(1e-3, 3, 9))
    assert_allclose(cf.from_tf(text, dt=0.01)(z), exact((1 - 1 / z) / 0.01), rtol=1e-8)
    assert_allclose(cf.from_tf(text, dt=0.01, delay=0.03)(z), exact((1 - 1 / z) / 0.01) / z**3, rtol=1e-8)


def test_controllers_as_text_are_the_continuous_ones():
    assert cf.from_tf("2 + 1/s + 2s/(0.01s+1)", dt=0.01)(np.exp(0.01j)) == pytest.approx(2.02 + 1j, rel=0.01)
    assert cf.from_tf("s^0.9/(1+0.01s^0.3)", dt=0.01)(np.exp(0.01j)) == pytest.approx(0.16 + 0.98j, rel=0.01)
    assert cf.stability(cf.from_tf("exp(-0.5s)/(s+1)", dt=0.1), cf.from_tf(LAG_CONTROLLER, dt=0.1))


def test_printing_shows_the_formula_that_was_read():
    assert "G(s) = 1/(2s + 0.5)" in str(cf.from_tf(1, [[2, 1], [0.5, 0]], 0.1))
    assert "G(s) = (-s^0.5 + 2) exp(-0.3s)/(s^1.5 + 1)" in str(cf.from_tf("2 - s^0.5", "1 + s^1.5", 0.1, delay=0.3))


def test_the_discretisation_is_the_stated_one():
    dt, z = 0.1, np.exp(0.4j)
    s = (1 - 1 / z) / dt
    assert cf.from_tf("2s^0.5+1", "s^1.5+3", dt)(z) == pytest.approx((2 * s**0.5 + 1) / (s**1.5 + 3) / z)
    assert cf.from_tf("2s^0.5+7", "s^0.5+3", dt)(z) == pytest.approx(2 + 1 / (s**0.5 + 3) / z)
    assert cf.from_tf("s^1.6+2s^0.9+3", "s^0.9", dt)(z) == pytest.approx(s**0.7 + 2 + 3 / s**0.9 / z)
    assert cf.pid(2, 3, 4, 0.9, 0.7, dt)(z) == pytest.approx(2 + 3 / s**0.9 + 4 * s**0.7)
    assert cf.pid(2, 3, 4, lam=0, mu=0, dt=dt)(z) == pytest.approx(9)
    assert cf.from_tf("2s^0.5+7", "s^0.5+3", dt).step_response(1).outputs[0] == 2


def test_dead_time():
    prompt = cf.from_tf("(s^0.5+2)/(s^0.5+1)", dt=0.1).step_response(3).outputs
    for late in (
        cf.from_tf("s^0.5+2", "s^0.5+1", 0.1, delay=0.3),
        cf.from_continuous(-1, 1, 1, 1, 0.5, 0.1, delay=0.3),
    ):
        assert_allclose(late.step_response(3).outputs, np.r_[0, 0, 0, prompt[:-3]], atol=1e-14)
    between = cf.from_tf("(s^0.5+2) exp(-0.125s)/(s^0.5+1)", dt=0.1).step_response(3).outputs
    assert_allclose(between, 0.75 * np.r_[0, prompt[:-1]] + 0.25 * np.r_[0, 0, prompt[:-2]], atol=1e-14)


@pytest.mark.parametrize("gains", [(2, 1.5, 0.05), (2, 1.5, 0), (2, 0, 0.05), (2, 0, 0)])
def test_an_integer_pid_is_the_ordinary_one_loop_and_all(gains):
    (kp, ki, kd), dt, T = gains, 0.05, np.arange(200) * 0.05
    s = ct.tf([1, -1], [dt, 0], dt)
    stock, ours = kp + ki / s + kd * s, cf.pid(kp, ki, kd, dt=dt)
    plant = ct.tf(1, [1, 2, 1]).sample(dt)
    expected = ct.step_response(ct.feedback(plant * stock), T).outputs
    assert_allclose(ours.step_response(T).outputs, ct.step_response(stock, T).outputs, atol=1e-9)
    assert_allclose(ct.feedback(plant * ours).step_response(T).outputs, expected, atol=1e-9)
    assert_allclose(ct.step_response(ours.truncate(2), T).outputs, ours.step_response(T).outputs, atol=1e-9)
    assert cf.stability(ct.feedback(plant * ours))


def test_stability_at_a_small_sampling_time():
    for order, verdict in ((1.999, "stable"), (2.001, "unstable")):
        assert cf.stability(cf.from_tf(1, [(1, order), (1, 0)], 1e-4)).verdict == verdict
    assert cf.stability(cf.from_tf("1/(s^0.6 + 1)^4", dt=1e-4))
    assert_allclose(
        cf.stability(cf.from_tf("1/(s^0.5 - 2)^2", dt=1e-4)).unstable_poles, [1 / (1 - 4e-4)] * 2, rtol=1e-9
    )
    assert cf.certify(cf.from_tf("1/(s^3.5+4s^2.4+4s^1.2+1)", dt=1e-3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cf.from_tf("1/(s+1)", dt=True), "dt must be the sampling time"),
        (lambda: cf.from_tf(1, [1, 1], 0.1), r"den must be text, a number or a list of \(coefficient, order\)"),
        (lambda: cf.from_tf(1, "s - s", 0.1), "den must not be zero"),
        (lambda: cf.from_tf(1, [(1, -25)], 0.1), "an order of den is 25, above the limit"),
        (lambda: cf.from_tf(1, "s^30 + 1", 0.1), "above the limit of 20"),
        (lambda: cf.from_tf(1, "s - 10", 0.1), "pole exactly at s = 1/dt"),
        (lambda: cf.from_tf(1, "1e300s^3 + 1", 1e-9), "outside the range"),
        (lambda: cf.from_tf(1, "s + 1", 0.1, delay=-1), "delay must be at least 0"),
        (lambda: cf.from_tf(1, "s + 1", 1e-9, delay=1), "delay is 1e.09 steps"),
        (lambda: cf.from_continuous(-1, [(1, 0.5)], alpha=0.5, dt=0.1), "B must be a matrix"),
        (lambda: cf.pid(1, 1, lam=-0.5, dt=0.1), "lam must not be negative"),
        (lambda: cf.pid(np.nan, dt=0.1), "kp must be finite"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
