"""Continuous time responses against Laplace inversion, closed forms and python-control."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcx, gamma

import control_fractional as cf

from . import bench, laplace

s = cf.from_tf("s")
T = np.linspace(0, 10, 1000)


def assert_close(got, exact, share=1e-8):
    assert_allclose(got, exact, rtol=0, atol=share * np.abs(exact).max())


@pytest.mark.parametrize("name", bench.TIMES)
def test_the_step_response_of_every_plant(name):
    plant, exact, delay = bench.continuous_plant(name)
    times = bench.TIMES[name][1] * np.array([1e-6, 0.003, 0.1, 0.4, 1])
    assert_close(plant.step_response(times).outputs, laplace.step(exact, times, delay))
    assert np.isfinite(plant.step_response().outputs).all()


def test_published_values():
    resonant, high = (bench.continuous_plant(name)[0] for name in ("resonant", "high order"))
    assert_close(
        resonant.step_response([1, 2, 5, 10, 20]).y[0, 0], [0.4239763, 1.2692839, 0.585083, 0.8203325, 0.9910791], 1e-7
    )
    assert high.step_response(10).outputs[-1] == pytest.approx(3.140448, abs=1e-6)
    bolus = [[1, 0.658633, 0.0611095, 0.0106777], [0, 0.219844, 0.537115, 0.402736]]
    assert_close(bench.drug().impulse_response([0, 0.1, 1, 7]).x[:, 0], bolus, 1e-6)
    assert_close(bench.drug().initial_response([0, 0.1, 1, 7], [1, 0]).states, bolus, 1e-6)


def test_sixteen_decades_of_time_in_one_call():
    times = np.geomspace(1e-8, 1e8, 200)
    assert_close((1 / (s**0.5 + 1)).step_response(times).outputs, 1 - erfcx(np.sqrt(times)))


@pytest.mark.parametrize("alpha", [0.3, 0.5, 1.5, 2.6])
def test_caputos_start_gives_mittag_leffler_functions(alpha):
    start, times = [1, 2, -3][: int(alpha) + 1], [0, 0.01, 1, 3]
    exact = [
        sum(x * t**k * laplace.mittag_leffler(alpha, k + 1, -(t**alpha)) for k, x in enumerate(start)) for t in times
    ]
    assert_close(
        cf.initial_response(cf.from_continuous(-1, alpha=alpha), times, 1, derivatives=start[1:]).outputs, exact
    )


def test_equations_with_several_terms():
    free = (1 / (s**2 + s**1.5 + 1)).initial_response([0, 1, 5], 1, derivatives=[1])
    assert_close(free.outputs, [1, 1.6054701, -0.2472223], 1e-7)
    forced = (1 / (s**3 + s**2.5 + s**2 + 4 * s + s**0.5 + 4)).forced_response(
        np.linspace(0, 10, 11), lambda t: 6 * np.cos(t), 1, derivatives=[1, -1]
    )
    assert_close(forced.outputs, np.sqrt(2) * np.sin(forced.time + np.pi / 4), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_integer_orders_are_python_controls_on_even_and_uneven_times(seed):
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(3, 3)) - np.eye(3), *(rng.normal(size=shape) for shape in ((3, 2), (2, 3), (2, 2)))
    ours, stock, X0 = cf.from_continuous(*matrices, 1), ct.ss(*matrices), rng.normal(size=3)
    U, some = rng.normal(size=(2, 1000)), np.union1d([0, 999], rng.choice(1000, 300))
    assert_close(ours.forced_response(T + 7, U, X0).outputs, ct.forced_response(stock, T, U, X0).outputs)
    assert_close(ours.step_response(T).outputs, ct.step_response(stock, T).outputs)
    filled = [np.interp(T, T[some], u[some]) for u in U]
    assert_close(
        ours.forced_response(T[some], U[:, some]).outputs, ct.forced_response(stock, T, filled).outputs[:, some]
    )
    controller = ct.ss(-2, [[1, -1]], [[0.2], [0.1]], 0.05 * np.eye(2))
    expected = ct.forced_response(ct.feedback(stock, controller), T, U, [*X0, 3])
    assert_close(ours.forced_response(T, U, X0, controller=controller, controller_state=3).outputs, expected.outputs)


def test_a_jump_in_the_input_as_a_function_or_as_close_samples():
    plant, exact = 1 / (s**0.5 + 1), 1 - erfcx(np.sqrt(3 - 1.234))
    assert plant.forced_response([0, 3], lambda t: t > 1.234).outputs[-1] == pytest.approx(exact, abs=1e-8)
    assert plant.forced_response([0, 1.234, 1.234 + 1e-11, 3], [0, 0, 1, 1]).outputs[-1] == pytest.approx(
        exact, abs=1e-8
    )


@pytest.mark.parametrize("order", [0, 0.3, 1, 1.4])
def test_a_dead_time_inside_a_loop_is_the_sum_of_its_echoes(order):
    times, loop = np.union1d(T, np.arange(11.0)), ct.feedback(cf.from_tf(0.5 / s**order, delay=1))

    def exact(extra):
        ramps = (np.maximum(times - k, 0) ** (order * k + extra) * (times >= k) for k in range(1, 11))
        return sum(-((-0.5) ** k) * ramp / gamma(order * k + extra + 1) for k, ramp in enumerate(ramps, start=1))

    assert_close(loop.step_response(times).outputs, exact(0))
    assert_close(loop.forced_response(times, times).outputs, exact(1))
    assert not loop.step_response(times).outputs[times < 1].any()


def test_a_disturbance_and_a_set_point_in_a_loop():
    plant, controller, times = 1 / (s**0.7 + 1), cf.pid(2, 1, 0.2, 0.9, 0.5), [0, 0.01, 1, 5]

    def C(s):
        return 2 + s**-0.9 + 0.2 * s**0.5

    response = plant.forced_response(times, controller=controller, reference=1, disturbance=3)
    assert_close(response.outputs, laplace.step(lambda s: (C(s) + 3) / (s**0.7 + 1 + C(s)), times))
    assert_close(response.inputs[1:], laplace.step(lambda s: C(s) * (s**0.7 - 2) / (s**0.7 + 1 + C(s)), times[1:]))
    assert response.inputs[0] == np.inf
    assert response.success


def test_many_periods_fast_growth_and_high_powers():
    assert_close((1e4 / (s**2 + 1e4)).step_response(T).outputs, 1 - np.cos(100 * T))
    assert_allclose((1 / (s - 30)).step_response(T).outputs, np.expm1(30 * T) / 30, rtol=1e-8)
    assert_close((s**-8).step_response(T).outputs, T**8 / gamma(9))
    weak = 1 / (s + 1) + 1e-3 * 1e6 / (s**2 + 0.2 * s + 1e6)
    assert_close(
        weak.step_response(T).outputs, ct.step_response(ct.tf(1, [1, 1]) + ct.tf(1e3, [1, 0.2, 1e6]), T).outputs
    )


def test_an_unstable_entry_does_not_spoil_the_others():
    response = cf.from_tf([["1/(s - 1)", "1/(s + 1)"], ["1/s", 0]]).step_response(100)
    t = response.time
    assert_allclose(response.outputs, [[np.expm1(t), -np.expm1(-t)], [t, 0 * t]], rtol=1e-8, atol=1e-7)


def test_what_goes_wrong_is_said():
    assert not cf.from_tf("exp(-2s)/(s - 1)").step_response(1).outputs.any()
    with pytest.warns(RuntimeWarning, match="unstable pole that hardly shows"):
        cf.from_tf("(s - 1)/((s - 1)(s + 1))").step_response(100)
    with pytest.warns(RuntimeWarning, match="overflows"):
        (1 / (s - 1)).step_response(1000)
    for call, message in [
        (lambda: (1 / (s**0.7 + 1)).initial_response(1, 1, derivatives=[1]), "order 0.7 is not above 1"),
        (lambda: cf.fss(-1, alpha=1.5).initial_response(1, 1, derivatives=[1]), "derivatives belongs to a continuous"),
        (lambda: (1 / s).forced_response(T, 1, history=np.ones(3)), "history can only be 'rest'"),
        (lambda: (1 / s).forced_response(None, [1, 2]), "timepts"),
        (lambda: ct.feedback(cf.from_tf("s exp(-s)")).step_response(3), "no causal response"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("dt", [0, 0.05])
def test_step_info_is_python_controls(dt):
    ours, stock = (1 - 0.3 * s) / (s**2 + 0.6 * s + 1), ct.tf([-0.3, 1], [1, 0.6, 1])
    times = np.arange(0, 30, dt or 1e-3)
    expected = ct.step_info(stock.sample(dt) if dt else stock, T=times)
    assert cf.step_info(ours.sample(dt) if dt else ours) == pytest.approx(expected, abs=1e-3)


def test_step_info_follows_a_slow_tail_and_knows_what_does_not_exist():
    assert erfcx(np.sqrt(cf.step_info(1 / (s**0.5 + 1))["SettlingTime"])) == pytest.approx(0.02, rel=1e-6)
    assert cf.step_info((1 / (s**0.5 + 1)).sample(0.1))["SettlingTime"] == pytest.approx(794.8)
    assert all(np.isnan(cf.step_info(system)["SettlingTime"]) for system in (1 / s, 1 / (s - 1), s / (s + 1)))
    assert np.isnan(cf.step_info(1 / (s**0.5 + 1), T=T)["RiseTime"])
    assert cf.step_info(cf.from_tf([["1/(s+1)", "-2/(s+1)"]]))[0][1]["RiseTime"] == pytest.approx(np.log(9), rel=1e-5)


def test_the_error_of_a_response_is_no_overshoot():
    info = cf.step_info(cf.from_tf([["1/(s^0.5 + 1)", "exp(-0.3s)/(s + 2)^4"]]))[0][1]
    assert (info["Overshoot"], info["Undershoot"], info["Peak"]) == (0, 0, 1 / 16)
    assert info["PeakTime"] < 100


@pytest.mark.parametrize("name", sorted(bench.TIMES))
def test_a_default_plot_shows_the_rise(name):
    y = bench.continuous_plant(name)[0].step_response().outputs
    assert np.abs(np.diff(y)).max() < 0.25 * np.ptp(y)
