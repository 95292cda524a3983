"""What a fit may claim: no unseen poles, a band, and a verdict only from a model that fits. Linear inputs too."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter, lsim
from scipy.special import dawsn, gamma

import control_fractional as cf
from control_fractional._identification.data import Records
from control_fractional._identification.problem import Problem
from control_fractional._identification.records import read_records
from control_fractional._identification.structure import Family

from . import drifts
from .test_real_records import held, noted, values

T = 0.5 * np.arange(600)


def half_integrated(U):
    """Return the response of 1/(s^0.5 (5s + 1)) to a held input, from its step response in closed form."""
    step = 2 * np.sqrt(T / np.pi) - 2 * np.sqrt(5 / np.pi) * dawsn(np.sqrt(T / 5))
    return np.convolve(np.diff(U, prepend=0), step)[: T.size]


def test_a_drift_does_not_become_a_triple_integrator(rng):
    U = np.repeat(rng.choice([-1.0, 1.0], 30), 20)
    Y = half_integrated(U) + 0.02 * rng.normal(size=600) + 0.5 * (T / 300) ** 6
    result = cf.identify(T, U, Y, 2, 1)
    assert result.continuous.step_response([0, 3000]).outputs[-1] == pytest.approx(3000**0.5 / gamma(1.5), rel=0.03)
    assert cf.stability(result.continuous, ct.tf(1, 1))
    assert noted(result, "the output has a drift")
    assert noted(result, "only poles=2 and zeros=0")
    assert result.parameters["b1"] == 0
    assert result.validation_rms < 0.025


@pytest.mark.parametrize(("seed", "kind"), [(9, "a slow wave"), (11, "a warm-up")])
def test_a_slow_pole_beside_a_zero_does_not_stand_in_for_a_drift(seed, kind):
    assert drifts.extrapolates(seed, kind)


def test_an_integrator_that_the_record_shows_is_kept(rng):
    U = np.repeat(rng.choice([0.0, 1.0], 30), 20)
    Y = U + 0.004 * lfilter([0, 0.5], [1, -1], U) + 0.003 * rng.normal(size=600)
    result = cf.identify(T, U, Y, 1, 1)
    assert_allclose(result.continuous(0.002j), 1 + 0.004 / 0.002j, rtol=0.05)
    assert result.drifts == (0,)


def pulsed(plant, seed):
    """Return a record of an ordinary plant under an input of 0 or 1, by python-control."""
    times, rng = 0.25 * np.arange(400), np.random.default_rng(seed)
    U = np.repeat(rng.choice([0.0, 1.0], 25), 16)
    Y = ct.forced_response(ct.c2d(plant, 0.25), times, U).outputs
    return times, U, Y + 0.01 * rng.normal(size=400)


WITH_INTEGRATOR = ct.tf(1, [2, 1]) + ct.tf(0.02, [1, 0])
WITH_SLOW_POLE = ct.tf(1, [2, 1]) + ct.tf(2, [60, 1])


@pytest.mark.parametrize(("seed", "fixed"), [(1, None), (0, {"a0": 0})])
def test_a_trend_that_earns_nothing_does_not_replace_an_integrator(seed, fixed):
    result = cf.identify(*pulsed(WITH_INTEGRATOR, seed), 2, 1, fixed=fixed, validation=None)
    assert result.drifts == (0,)
    assert_allclose(result.continuous(0.005j), WITH_INTEGRATOR(0.005j), rtol=0.2)
    assert noted(result, "from a drift")


def test_a_dc_gain_that_may_be_an_integrator_gets_a_note():
    result = cf.identify(*pulsed(WITH_INTEGRATOR, 2), 2, 1, validation=None)
    assert noted(result, "the record does not determine the DC gain")


@pytest.mark.parametrize("seed", [0, 1])
def test_a_missing_slow_pole_is_named_and_narrows_the_band(seed):
    result = cf.identify(*pulsed(WITH_SLOW_POLE, seed), validation=None)
    assert result.drifts == (0,)
    assert noted(result, "with poles=2, zeros=1")
    s = 1j * np.geomspace(*result.band, 20)
    assert_allclose(result.continuous(s), WITH_SLOW_POLE(s), rtol=0.25)


def test_the_verdict_compares_models_that_both_have_the_dead_time(rng):
    times, U = 0.25 * np.arange(400), np.repeat(rng.choice([0.0, 1.0], 25), 16)
    Y = cf.from_tf("exp(-0.5s)/(2s^0.9 + 1)").sample(0.25).forced_response(times, U).outputs
    result = cf.identify(times, U, Y + 0.02 * rng.normal(size=400), validation=None)
    assert not noted(result, "not fractional")
    assert noted(result, "with poles=1, zeros=0, delay=True")


def switched(text, noise, seed):
    U = np.repeat(np.random.default_rng(3).choice([-1.0, 1.0], 40), 10)
    Y = cf.from_tf(text).sample(0.5).forced_response(T[:400], U).outputs
    return T[:400], U, Y + noise * np.random.default_rng(seed).normal(size=400)


def test_a_rival_that_ties_by_further_terms_gives_no_verdict():
    result = cf.identify(*switched("2/(5s^1.1 + 1)", 0.3, 2), validation=None)
    assert noted(result, "the record cannot tell alpha1 = 1.08")
    assert not noted(result, "not fractional")


@pytest.mark.parametrize(("text", "too_fast"), [("2/(0.05s + 1)", True), ("2/(0.5s + 1)", False)])
def test_dynamics_above_the_nyquist_frequency_are_named(text, too_fast):
    result = cf.identify(*switched(text, 0.02, 0), validation=None)
    assert noted(result, "above the Nyquist frequency of 6.28") == too_fast


@pytest.mark.parametrize(("order", "slope"), [(1, 0.001), (1, 0), (0.6, 0)])
def test_a_drift_that_passes_for_an_order_is_named(order, slope):
    times, U = T[:400], 1.0 * (T[:400] >= 10)
    Y = cf.from_tf(f"2/(5s^{order} + 1)").sample(0.5).forced_response(times, U).outputs
    Y = Y + slope * times + 0.05 * np.random.default_rng(3).normal(size=400)
    assert noted(cf.identify(times, U, Y, validation=None), "compare drift=True") == bool(slope)


def test_there_is_no_verdict_without_a_band(rng):
    U = np.repeat(rng.choice([-1.0, 1.0], 60), 10)
    Y = lfilter([0] * 9 + [0.4], [1, -0.6], U) + 0.02 * rng.normal(size=600)
    result = cf.identify(T, U, Y, validation=None)
    assert result.band is None
    assert not noted(result, "not fractional")
    assert noted(result, "delay=True")


def test_noise_on_a_spectrum_does_not_narrow_its_band(rng):
    omega = np.logspace(-2, 3, 40)
    H = (1 + 0.1 * rng.normal(size=(40, 2)) @ [1, 1j]) / ((1j * omega) ** 0.7 + 1)
    low, high = cf.identify_spectrum(omega, H).band
    assert low < 0.02
    assert high > 500


def test_a_capacitor_may_be_infinite_at_rest():
    omega = np.logspace(-2, 3, 20)
    result = cf.identify_spectrum(np.append(0, omega), np.append(np.inf, (1j * omega) ** -0.7))
    assert result.parameters["alpha1"] == pytest.approx(0.7)
    assert noted(result, "1 value(s) at the frequency 0")
    with pytest.raises(ValueError, match="H must be finite"):
        cf.identify_spectrum(omega, np.append(np.inf, 1j * omega[1:]))


def test_a_trend_is_added_unless_it_is_forbidden(rng):
    times, U, Y = held("25/(30s^0.75 + 1)", 4, rng, 300, hold=10, noise=0.01)
    Y = Y + 0.004 * times
    assert_allclose(cf.identify(times, U, Y).drifts, 0.004, rtol=0.02)
    assert cf.identify(times, U, Y, drift=False).drifts == (0,)
    assert cf.identify(times, U, Y, drift=True, offset=False).offsets == pytest.approx([0], abs=1e-9)


def test_no_verdict_comes_from_models_that_do_not_fit():
    U = np.where(T % 60 < 30, 1.0, -1.0)
    result = cf.identify(T, U, np.append([0, 0], half_integrated(U)[:-2]))
    assert not noted(result, "not fractional")
    assert not noted(result, "has a drift")
    assert noted(result, "neither model fits")
    assert noted(result, "with poles=2, zeros=0, delay=True")


def test_noise_does_not_hide_an_order_that_the_record_shows(rng):
    result = cf.identify(*held("1/(5s^0.5 + 1)", 1, rng, 2000, 50, noise=0.3))
    assert result.integer.rms < 1.1 * result.rms
    assert not noted(result, "not fractional")


def test_the_band_follows_the_input_and_the_noise(rng):
    plant, noise = ct.c2d(ct.tf(1, [5, 1]), 0.5), rng.normal(size=600)

    def band(U, level):
        return cf.identify(T, U, ct.forced_response(plant, T, U).outputs + level * noise, validation=None).band

    U = np.repeat(rng.choice([-1.0, 1.0], 60), 10)
    quiet, noisy, sine = band(U, 1e-4), band(U, 0.1), band(np.sin(0.5 * T), 0.05)
    assert quiet == pytest.approx((np.pi / 300, np.pi / 0.5))
    assert 0.2 < noisy[1] < 2
    assert 2 * quiet[0] < sine[0] < 0.5 < sine[1] < 2


def test_a_ramp_is_not_a_staircase():
    times = 0.1 * np.arange(200)
    Y = 4 * (1 - np.exp(-times / 2))
    assert_allclose(values(cf.identify(times, times, Y, 1, 1, method="foh"), "b1", "a1", "alpha1"), [4, 2, 1], 1e-5)
    assert noted(cf.identify(times, times, Y, 1, 1), "with method='foh', b1 is 4")


def test_a_linear_input_at_uneven_stamps(rng):
    fine, kept = 0.01 * np.arange(3000), np.append(0, np.sort(rng.choice(np.arange(1, 3000), 200, replace=False)))
    U = rng.normal(size=kept.size)
    Y = lsim(([1, 2], [3, 1]), np.interp(fine, fine[kept], U), fine)[1]
    result = cf.identify(fine[kept], U, Y[kept], 1, 1, method="foh", validation=None)
    assert_allclose(values(result, "b1", "b0", "a1", "alpha1"), [1, 2, 3, 1], rtol=1e-4)


def test_an_improper_modulus_from_a_ramp():
    # The series of 2s^0.7/(0.4s^0.5 + 1)/s^2 in falling powers of s, inverted term by term.
    times, k = 0.01 * np.arange(200), np.arange(120)[:, None]
    Y = np.sum(5 * (-2.5) ** k * times ** (0.8 + k / 2) / gamma(1.8 + k / 2), axis=0)
    result = cf.identify(times, times, Y, 1, 1, method="foh")
    assert_allclose(values(result, "b1", "beta1", "a1", "alpha1"), [2, 0.7, 0.4, 0.5], rtol=1e-3)
    assert noted(result, "improper")


@pytest.mark.parametrize("order", [0.3, 0.9])
def test_a_held_input_is_read_just_before_it_jumps(order, rng):
    U, step = np.repeat(rng.normal(size=30), 20), np.append(0, 3 + 2 * T[1:] ** -order / gamma(1 - order))
    result = cf.identify(T, U, np.convolve(np.diff(U, prepend=0), step)[:600], 0, 1)
    assert_allclose(values(result, "b1", "beta1", "b0"), [2, order, 3], rtol=2e-3)


def test_of_rows_at_one_time_the_last_is_kept(rng):
    times, U, Y = held("1/(2s^0.7 + 1)", 0.2, rng, 150)
    result = cf.identify(np.insert(times, 70, times[70]), np.insert(U, 70, 9), np.insert(Y, 70, -9))
    assert_allclose(values(result, "b0", "a1", "alpha1"), [1, 2, 0.7], rtol=1e-4)
    assert noted(result, "1 time stamp(s) repeat")


@pytest.mark.parametrize("method", ["zoh", "foh"])
@pytest.mark.parametrize("variant", [{"biproper": True}, {"excess": 1.0}])
def test_the_gradient_equals_differences_of_the_cost(method, variant, rng):
    records = read_records(np.cumsum(rng.uniform(0.5, 1, 80)), rng.normal(size=80), rng.normal(size=80))
    (structure,) = Family(True, None, None, 1.0, level=True).read(2, 2)
    problem = Problem((replace(structure, **variant),), Records(records, 0.75, method, False, True, 1), 0.0)
    model = {"a1": 2, "alpha1": 0.6, "a2": 3, "alpha2": 1.4, "beta1": 0.5, "beta2": 1.7, "delay": 0.31, "u0": 0.4}
    point = problem.point([model])
    here = problem.project(point)

    def cost(trial):
        return np.sum(problem.project(trial).residual ** 2)

    differences = [(cost(point + step) - cost(point - step)) / 2e-5 for step in 1e-5 * np.eye(point.size)]
    assert_allclose(2 * here.residual @ problem.jacobian(point, here), differences, rtol=2e-3, atol=1e-3)
