"""`step_info` on ringing, late humps and dead times, against closed forms and long runs."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.signal import lfilter
from scipy.special import gamma

import control_fractional as cf

from . import responses

T = cf.from_tf


def resonance(t, damping, omega=1.0):
    ringing = np.sqrt(1 - damping**2)
    x = omega * t
    return 1 - np.exp(-damping * x) * (np.cos(ringing * x) + damping / ringing * np.sin(ringing * x))


@pytest.mark.parametrize(("damping", "delay"), [(5e-3, 0), (5e-4, 0), (5e-8, 0), (5e-4, 300 / 7)])
def test_a_lightly_damped_resonance(damping, delay):
    half_period = np.pi / np.sqrt(1 - damping**2)
    last_peak = np.floor(np.log(50) / damping / half_period) * half_period
    settling = brentq(lambda t: abs(resonance(t, damping) - 1) - 0.02, last_peak, last_peak + 1)
    info = cf.step_info(T(f"1/(s^2 + {2 * damping}s + 1)", delay=delay))
    assert info["SettlingTime"] == pytest.approx(settling + delay, abs=1e-3, rel=1e-7)
    assert info["PeakTime"] == pytest.approx(half_period + delay, abs=1e-5)
    assert info["Overshoot"] == pytest.approx(100 * np.exp(-damping * half_period), abs=1e-6)
    assert info["Undershoot"] == 0


def test_fast_ringing_on_a_slow_lag():
    t = np.arange(0, 120, 2e-4)
    expected = ct.step_info(0.9 * -np.expm1(-t / 10) + 0.1 * resonance(t, 4e-4, 50), t, yfinal=1)
    assert cf.step_info(T("0.9/(10s + 1) + 250/(s^2 + 0.04s + 2500)")) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("dt", [0, 0.001])
def test_a_late_hump_inside_the_band(dt):
    def response(t):
        # Far beyond its time constant the lag is its asymptotic series.
        tail = sum((-0.01) ** k * t ** (-0.9 * k) / gamma(1 - 0.9 * k) for k in range(1, 6))
        return 1 + tail + 0.04 * t * np.exp(-t)

    peak = minimize_scalar(lambda t: -response(t), (0.8, 1, 2))
    system = T("1/(0.01s^0.9 + 1) + 0.04s/(s + 1)^2")
    info = cf.step_info(system.sample(dt) if dt else system)
    assert info["Overshoot"] == pytest.approx(100 * (-peak.fun - 1), abs=1e-5)
    assert info["PeakTime"] == pytest.approx(peak.x, abs=1e-3)


def test_a_narrow_late_undershoot_in_one_entry():
    info = cf.step_info(T([["1/s", "1/(s+1) - 2(exp(-100s) - exp(-100.01s))/(0.001s+1)"]]))[0]
    assert np.isnan(info[0]["SettlingTime"])
    assert info[1]["Undershoot"] == pytest.approx(100 * (1 - 2 * np.exp(-10)), abs=1e-5)
    assert info[1]["SettlingTime"] == pytest.approx(100.01 + 0.001 * np.log(100), abs=1e-6)


def test_an_input_shaper_cancels_the_ringing():
    info = cf.step_info(T(f"(0.5 + 0.5exp(-{np.pi}s))/(s^2 + 1e-5s + 1)"))
    assert info["SettlingTime"] == pytest.approx(np.pi - np.arccos(0.96), abs=1e-4)
    assert info["Overshoot"] == pytest.approx(50 * np.pi * 5e-6, rel=1e-3)


def test_a_staircase_of_echoes():
    info = cf.step_info(ct.feedback(T("0.6exp(-s)")))
    assert (info["PeakTime"], info["Peak"], info["SettlingTime"]) == pytest.approx((1, 0.6, 8))


def test_a_repeated_resonance_outlasts_its_frequency_response():
    """The ringing of 1/(s² + 2ζs + 1)² has the envelope t e^(−ζt) / 2, to within 1/t and ζ."""
    info = cf.step_info(T("1/(s^2 + 0.004s + 1)^2"))
    assert info["Peak"] == pytest.approx(1 + 250 / np.e, rel=1e-3)
    assert info["SettlingTime"] == pytest.approx(brentq(lambda t: t * np.exp(-0.002 * t) - 0.04, 1e3, 1e4), abs=4)


def test_a_hold_has_its_figures():
    info = cf.step_info(T("(1 - exp(-0.1s))/s"), RiseTimeLimits=(0, 1))
    assert (info["RiseTime"], info["SettlingTime"], info["Peak"]) == pytest.approx((0.1, 0.098, 0.1))


@pytest.mark.parametrize("seed", range(6))
def test_sums_of_lags_humps_and_resonances(seed):
    assert responses.error_of_step_info(seed) < 5e-5


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [([0, 1.0], [1, -2 * 0.9999 * np.cos(2.0), 0.9999**2]), ([0, 1, -0.9998], [1, -1.9999, 0.9999 + 1e-8])],
)
def test_discrete_ringing_fast_and_slow(numerator, denominator):
    numerator = np.pad(numerator, (3 - len(numerator), 0))
    steps = np.arange(600_000)
    y = lfilter(numerator, denominator, np.ones(steps.size))
    expected = ct.step_info(y, steps, yfinal=sum(numerator) / sum(denominator))
    A, B, C, D = ct.ssdata(ct.tf(numerator, denominator, 1))
    found = cf.step_info(cf.fss(A - np.eye(2), B, C, D, alpha=1, dt=1))
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_final_time_limits_the_search_but_not_its_resolution():
    info = cf.step_info(T("1e4/(s^2 + 0.2s + 1e4)"), 100)
    assert info["Overshoot"] == pytest.approx(100 * np.exp(-1e-3 * np.pi), abs=1e-4)
    assert np.isnan(cf.step_info(T("1/(s + 1)"), 3)["SettlingTime"])
    assert np.isnan(cf.step_info(T("1/(s + 1)"), RiseTimeLimits=(0, 1))["RiseTime"])


def test_what_cannot_be_assured_is_said():
    with pytest.warns(UserWarning, match="does not settle"):
        info = cf.step_info(T("1/(s^2 + 1)"))
    assert np.isnan(info["SettlingTime"])
    assert (info["Overshoot"], info["PeakTime"]) == pytest.approx((100, np.pi))
    with pytest.warns(UserWarning, match="improper"):
        assert cf.step_info(T("s^0.5 + 1"))["Peak"] == np.inf
    with pytest.warns(UserWarning, match="hardly wider than its rounding"):
        cf.step_info(T("1/(s + 1)"), SettlingTimeThreshold=2e-9)


@pytest.mark.parametrize(
    "arguments",
    [{"RiseTimeLimits": limits} for limits in [(0.9, 0.1), (0.5, 0.5), (10, 90), (-0.1, 0.9), 0.5, (0.1, np.nan)]]
    + [{"SettlingTimeThreshold": threshold} for threshold in (0, 2, np.nan)]
    + [{"T": -1}, {"T": 1, "timepts": 1}, {"yfinal": 1, "final_output": 1}, {"final_output": [1, 2]}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        cf.step_info(T("1/(s + 1)"), **arguments)


@pytest.mark.filterwarnings("ignore:the figures hold only if the system is stable")
def test_a_discrete_run_ends_before_rounding_spoils_it():
    modes = [(0.01, 2e-5, 1), (-0.01001, 2e-5, 1.001), (0.5, 1e-3, 1), (-0.5005, 1e-3, 1.001)]
    plant = cf.from_tf("1/(s + 1)" + "".join(f" {gain:+}/(s^2 + {b:f}s + {c})" for gain, b, c in modes))
    with pytest.warns(UserWarning, match="may be incomplete: it still rings"):
        info = cf.step_info(plant.sample(0.5))
    times = np.arange(0, 8000, 0.5)
    exact = 1 - np.exp(-times)
    for gain, b, c in modes:
        pole = np.roots([1, b, c])[0]
        exact += gain / c + (gain * np.exp(pole * times) / (1j * pole * pole.imag)).real
    assert info["Peak"] == pytest.approx(exact.max(), abs=1e-4)
