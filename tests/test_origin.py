"""What happens at s = 0: an integrator that a zero hides is a pole, and a removable singularity is none."""

import pickle
from itertools import permutations

import control as ct
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import control_fractional as cf

f, s = cf.from_tf, cf.from_tf("s")
MOTOR = f("1/(s(s + 1))")
HOLD = f("(1 - exp(-0.1s))/(0.1s)")


def hidden_integrators(seed):
    """Yield loops in which a zero at s = 0 meets an integrator, each as the arguments of `stability`."""
    rng = np.random.default_rng(seed)
    k, Tf, dt = (float(f"{10 ** rng.uniform(*decades):.3g}") for decades in ((-3, 0), (-3, 0), (-3, -1.5)))
    derivative, washout = cf.pid(0, 0, k, Tf=Tf), f(f"{k}s/({Tf}s + 1)")
    ordinary, pi = ct.tf([k, 3 * k, 0], np.polymul([Tf, 1], [0.7, 1])) / 10, cf.pid(*rng.uniform(0.1, 2, 2))
    yield MOTOR, derivative
    yield MOTOR, ct.ss(ordinary)
    yield MOTOR, cf.pid(0, 0, k, Tf=Tf, dt=dt)
    yield MOTOR.sample(dt, "gl"), ordinary.sample(dt, "bilinear")
    yield f("1/(s^0.6 (s^0.7 + 1))"), cf.pid(0, 0, k, mu=0.7, Tf=Tf)
    yield washout, pi
    direction = rng.normal(size=2)
    yield cf.fss(np.zeros((2, 2)), np.eye(2), alpha=0.8), 0.01 * k * np.outer(direction, direction)
    for forward, back in [
        (MOTOR * derivative, 1),
        (MOTOR * cf.pid(0, 0, k), 1),
        (MOTOR * f(f"{k}(1 - exp(-{Tf}s))"), 1),
        (derivative, MOTOR),
        (washout * pi, 1),
        (washout, pi),
    ]:
        yield (ct.feedback(forward, back),)


@pytest.mark.parametrize("seed", range(6))
def test_an_integrator_that_a_zero_hides_is_marginal_whatever_the_gains(seed):
    verdicts = [cf.stability(*loop).verdict for loop in hidden_integrators(seed)]
    assert verdicts == ["marginal"] * len(verdicts)


def test_a_slow_pole_next_to_such_a_zero_is_told_from_the_origin():
    verdicts = [cf.stability(MOTOR, cf.pid(kp, 0, 1, Tf=0.1)).verdict for kp in (1e-10, 0, -1e-10)]
    assert verdicts == ["stable", "marginal", "unstable"]


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("(1 - exp(-0.1s))/s", 0.1),
        ("(1 - exp(-1e-7s))/(s (s^0.3 + 2))", 0.5e-7),
        ("(1 + 0.1s)/0.1 * ((1 - exp(-0.1s))/s)^2/(s^0.8 + 1)", 0.1),
        ("(exp(-3s) - 1 + 3s)/s^2", 4.5),
        ("(exp(-2s) - exp(-5s))/(s (s + 1))", 3),
        ("s/((1 - exp(-2s)) (s + 1))", 0.5),
        ("(1 - exp(-s))/s^0.5", 0),
        ("(1 - exp(-s))/s^1.5", np.inf),
        ("(exp(-s) - 1)/s^2", -np.inf),
    ],
)
def test_the_dc_gain_is_the_limit(text, limit):
    system = pickle.loads(pickle.dumps(f(text)))
    assert system.dcgain() == pytest.approx(limit, rel=1e-12)
    assert (system * ct.ss(-1, 1, 2, 0)).dcgain() == pytest.approx(2 * limit, rel=1e-12)


def test_the_limit_is_found_where_the_integrators_are_real():
    integrator = cf.from_continuous(0, 1, alpha=1)
    for system in (integrator * (1 - np.exp(-0.1 * s)), integrator - integrator * np.exp(-0.1 * s)):
        assert system.dcgain() == pytest.approx(0.1, rel=1e-6)
        assert cf.stability(system).verdict == "marginal"
    assert cf.FractionalStateSpace([(1, 1)], [(1, 0), (-1, 0, 5)]).dcgain() == pytest.approx(5, rel=1e-12)


def test_the_response_keeps_its_digits_near_zero():
    points = 1j * np.geomspace(1e-12, 30, 15)
    with mpmath.workdps(60):
        exact = [complex(((1 - mpmath.exp(-mpmath.mpc(at) / 10)) / mpmath.mpc(at)) ** 2) for at in points]
    assert_allclose(f("((1 - exp(-0.1s))/s)^2")(points), exact, rtol=1e-12)


def test_the_figures_of_a_hold_are_those_of_a_pulse():
    assert HOLD.bandwidth() == pytest.approx(brentq(lambda w: np.sinc(w / 20 / np.pi) - 10**-0.15, 1, 50))
    assert_allclose([cf.norm(HOLD, p) for p in (1, 2, "inf")], [1, 10**0.5, 1], rtol=1e-7)


@pytest.mark.parametrize("lag", ["s^0.8 + 1", "s^0.1 + 1", "s (s + 1)"])
def test_a_hold_in_a_loop_has_no_pole_at_zero(lag):
    plant = f(f"(1 - exp(-0.1s))/(0.1s ({lag}))")
    controller = cf.pid(1, 0.1, lam=0.9)

    def loop(w):
        return np.sinc(w / 20 / np.pi) * np.exp(-0.05j * w) * (controller / f(lag))(1j * w)

    limit = -1 / loop(brentq(lambda w: loop(w).imag, 1, 62)).real
    for gain, verdict in ((0.999 * limit, "stable"), (1.001 * limit, "unstable")):
        assert cf.stability(plant, gain * controller).verdict == verdict
        assert cf.stability(controller / f(lag), gain * HOLD).verdict == verdict
        assert cf.stability(ct.feedback(gain * HOLD * (controller / f(lag)))).verdict == verdict


@pytest.mark.parametrize("text", ["(s - 1 + exp(-s))/s^2", "(1 - exp(-s))/(s (s^0.5 + 1))"])
def test_a_positive_impulse_response_adds_up_to_the_dc_gain(text):
    assert cf.norm(f(text), 1) == pytest.approx(f(text).dcgain(), rel=1e-7)


def test_poles_beside_a_removable_singularity_still_count():
    assert cf.stability(HOLD / s**0.5).verdict == cf.stability(HOLD * MOTOR).verdict == "marginal"
    for pole in (1e-9, 2, 3, 500):
        assert_allclose(cf.stability(HOLD / (s - pole)).unstable_poles, [pole])
    assert cf.stability((HOLD / (s**0.8 + 1)).sample(0.03, "gl"))


def test_a_disturbance_does_not_excite_what_was_removed():
    response = cf.forced_response(HOLD, [0, 0.05, 1, 100], disturbance=1)
    assert_allclose(response.outputs, [0, 0.5, 1, 1], atol=1e-7)


def test_a_plain_power_of_s_cancels_and_a_loop_round_it_warns():
    assert cf.stability(2 * s * MOTOR)
    with pytest.warns(UserWarning, match="has cancelled an integrator"):
        ct.feedback(MOTOR * (2 * s) * cf.pid(1))


@pytest.mark.parametrize("gain", [0.1, 0.37, 1])
@pytest.mark.parametrize("dt", [None, 0.01])
def test_the_dc_gain_round_a_hidden_integrator(gain, dt):
    plant = MOTOR.sample(dt, "gl") if dt else MOTOR
    gains = [ct.feedback(plant * cf.pid(0, 0, gain, mu=mu, dt=dt, Tf=0.1)).dcgain() for mu in (0.9, 1, 1.1, 1.2)]
    assert_allclose(gains, [1, gain / (1 + gain), 0, 0], rtol=1e-9)


@pytest.mark.parametrize("numbers", [(0.0859, 0.00432, 3.66), (0.0184, 0.0865, 2.73), (1, 1, 10)])
@pytest.mark.parametrize("in_states", [False, True])
def test_a_loop_that_is_closed_by_hand_keeps_its_exact_zero(numbers, in_states):
    plant, washout = numbers[0] * MOTOR, ct.tf([numbers[1], 0], [1, numbers[2]])
    around = plant * (ct.ss(washout) if in_states else washout)
    with pytest.warns(UserWarning, match="has cancelled an integrator"):
        from_load = plant / (1 + around)
    assert (cf.stability(from_load).verdict, from_load.dcgain()) == ("marginal", np.inf)


def test_a_controller_round_a_cancelled_integrator_warns():
    with pytest.warns(UserWarning, match="has cancelled an integrator"):
        cf.stability(2 * s * MOTOR, ct.tf(1, 1))


def test_a_rounded_third_still_cancels():
    assert cf.stability((1 / 3 - np.exp(-s) / 3) / s)


@pytest.mark.parametrize("dt", [0.25, 0.05, 0.03, 1e-3])
@pytest.mark.parametrize("power", [1, 2])
def test_a_removable_singularity_stays_one_behind_a_hold(dt, power):
    """The step response is a difference, of this order, of the repeated integral of 1 − exp(−t)."""
    held, t = (HOLD**power / (s + 1)).sample(dt), dt * np.arange(250)

    def integral(time):
        time = np.maximum(time, 0)
        return time - 1 + np.exp(-time) if power == 1 else time**2 / 2 - time + 1 - np.exp(-time)

    weights = [1, -1] if power == 1 else [1, -2, 1]
    exact = sum(weight * integral(t - 0.1 * lag) for lag, weight in enumerate(weights)) / 0.1**power
    assert_allclose(held.step_response(t).outputs, exact, atol=1e-8)
    assert held.dcgain() == pytest.approx(1, rel=1e-8)
    assert cf.stability(held, cf.pid(1, 1, dt=dt))
    assert "removable singularity" in cf.certify(held, cf.pid(1, 1, dt=dt)).reason


def test_a_state_that_jumps_with_a_late_input_jumps_late():
    plant = cf.FractionalStateSpace([(1, 1), (1, 0)], [(1, 1, 0.3), (3, 0, 0.3)], dt=0)
    t = 0.1 * np.arange(8)
    exact = np.where(t > 0.29, 3 - 2 * np.exp(0.3 - t), 0)
    assert_allclose(plant.sample(0.1).step_response(t).outputs, exact, atol=1e-8)


@pytest.mark.parametrize("method", ["gl", "backward_diff"])
@pytest.mark.parametrize(
    ("width", "power"), [(0.25, 3), (0.05, 2), (0.15, 2), (1e-7, 1), (0.2, 2), (0.01, 3), (0.001, 3)]
)
def test_sampling_by_differences_keeps_the_singularity_removable(method, width, power):
    sampled = f(f"((1 - exp(-{width}s))/({width}s))^{power}/(s + 1)").sample(0.1, method)
    assert cf.stability(sampled)
    assert sampled.dcgain() == pytest.approx(1, rel=1e-9)
    assert sampled.step_response(50).outputs[-1] == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("order", [0.5, 0.8])
def test_a_zero_behind_a_hold_still_cancels_an_integrator_in_the_dc_gain(order):
    washout = f(f"s^{order}/(s^{order} + 1)").sample(0.1)
    for integrator in (cf.pid(0.3, 0.3, lam=order, dt=0.1), f(f"0.3/(s^{order} (s + 1))").sample(0.1)):
        assert (washout * integrator).dcgain() == pytest.approx(0.3, rel=1e-7)
        assert ct.feedback(washout * integrator).dcgain() == pytest.approx(0.3 / 1.3, rel=1e-7)


def test_the_order_of_the_factors_does_not_change_the_dc_gain():
    for first, second, third in permutations([MOTOR, f("s/(s + 1)"), HOLD]):
        assert (first * second * third).dcgain() == pytest.approx(1, rel=1e-9)


def test_the_bandwidth_of_a_sampled_moving_average():
    expected = brentq(lambda w: np.sin(0.05 * w) / (10 * np.sin(0.005 * w)) - 10**-0.15, 1, 50)
    assert HOLD.sample(0.01).bandwidth() == pytest.approx(expected)


def test_a_limit_that_cannot_be_kept_gives_a_warning():
    with pytest.warns(UserWarning, match="changes the DC gain"):
        f("(0.1s - 1 + exp(-0.1s))/s^2").sample(0.1, "backward_diff")
    with pytest.warns(RuntimeWarning, match="cancel to rounding near s = 0"):
        f("exp(-100s) ((1 - exp(-0.01s))/(0.01s))^3/(s + 1)")
    assert f("exp(-100s) ((1 - exp(-0.01s))/(0.01s))^2/(s + 1)").dcgain() == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda W, PI: f([[W * PI, 0], [0, 1 / (s + 1)]]),
        lambda W, PI: f([[cf.feedback(W * PI)]]),
        lambda W, PI: cf.feedback(W * PI) / (s + 1),
        lambda W, PI: W * PI / (0.1 * s + 1),
        lambda W, PI: cf.feedback(W * (s + 1) / s),
        lambda W, PI: cf.stability(W / s, 1),
        lambda W, PI: cf.stability(f("1/(s + 1)"), ct.tf([1, 0], [1, 2]) * ct.tf([1, 1], [1, 0])),
        lambda W, PI: cf.stability(f("1/(s + 1)"), ct.tf([1, -1], [1, -0.5], 0.1) * ct.tf([1, -0.9], [1, -1], 0.1)),
        lambda W, PI: cf.stability(ct.tf(2, [1, 3, 0]) * ct.tf([1, 0], [1, 2]), cf.pid(1, dt=0.1)),
        lambda W, PI: cf.feedback(s * MOTOR * ct.ss(-1, 1, 1, 0)),
        lambda W, PI: cf.feedback((s * MOTOR).sample(0.1)),
        lambda W, PI: cf.feedback(f([[s * MOTOR, 0], [0, W]]), np.eye(2)),
        lambda W, PI: cf.feedback(2 * s * (1 / s) / (s + 1)),
        lambda W, PI: cf.robust_stability(cf.feedback(f("s^a/(s + 2)", params={"a": 0}) * PI), ranges={"a": (0, 0.5)}),
    ],
)
def test_no_way_of_writing_drops_a_hidden_integrator_in_silence(build):
    with pytest.warns(UserWarning, match="has cancelled an integrator"):
        build(f("s/(s + 1)^2"), cf.pid(1, 1))


def test_a_hold_that_is_written_with_s_hides_nothing():
    assert cf.stability(cf.feedback((1 - np.exp(-0.1 * s)) * f("1/(s + 1)") / s))
