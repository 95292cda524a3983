"""Identification on what real records bring: a hold, uneven stamps, operating points, drift and ordinary plants."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import erfcx

import control_fractional as cf

from . import bench, fits, laplace


def held(text, dt, rng, steps=600, hold=30, noise=0.0):
    T, U = np.arange(steps) * dt, np.repeat(rng.uniform(-1, 1, steps // hold), hold)
    Y = np.asarray(cf.from_tf(text).sample(dt).forced_response(T, U).outputs)
    return T, U, Y + noise * Y.std() * rng.normal(size=steps)


def values(result, *names):
    return [result.parameters[name] for name in names]


def noted(result, phrase):
    return any(phrase in note for note in result.notes)


def test_coarse_sampling_biases_nothing(rng):
    T, U = np.arange(60) * 0.2, np.repeat(rng.uniform(-1, 1, 6), 10)
    Y = np.convolve(np.diff(U, prepend=0), laplace.step(lambda s: 1 / (s**1.6 + 1), T))[:60]
    result = cf.identify(T, U, Y)
    assert_allclose(values(result, "b0", "a1", "alpha1"), [1, 1, 1.6], rtol=1e-5)
    assert (result.continuous.dt, result.sys.dt) == (0, 0.2)
    assert_allclose(result.sys.forced_response(T, U).outputs, Y, atol=1e-5)
    assert cf.identify(T, U, Y, method="gl").parameters["alpha1"] > 1.65
    lag = cf.identify(T, U, ct.forced_response(ct.c2d(ct.tf(1, [1, 1]), 0.2), T, U).outputs)
    assert_allclose(values(lag, "b0", "a1", "alpha1"), 1, rtol=1e-5)


def test_logarithmic_stamps_after_an_earlier_step():
    T = np.logspace(0, 2, 40)
    result = cf.identify(T, 1, 1 - erfcx(np.sqrt(T)), step_time=0)
    assert result.parameters["alpha1"] == pytest.approx(0.5, abs=1e-3)
    assert not result.resampled


def test_an_input_that_changes_at_random_stamps(rng):
    T = np.cumsum(rng.exponential(0.1, 300))
    U = np.repeat(rng.normal(size=60), 5)
    ages = np.maximum(T[:, None] - T - 0.33, 0)
    result = cf.identify(T, U, (1 - erfcx(np.sqrt(ages))) @ np.diff(U, prepend=0), delay=True)
    assert_allclose(values(result, "b0", "a1", "alpha1", "delay"), [1, 1, 0.5, 0.33], rtol=2e-3)


@pytest.mark.parametrize("name", ["furnace", "tank", "resonant", "lightly damped", "diffusion", "heater"])
def test_the_bench_is_recovered_at_coarse_sampling(name, rng):
    loop, plant = bench.LOOPS[name], bench.continuous_plant(name)[0]
    dt = max(loop.rise / 3, loop.den[0][0] ** (1 / loop.den[0][1]) / 30)
    T, U = np.arange(400) * dt, np.repeat(rng.uniform(-1, 1, 16), 25)
    Y = plant.sample(dt).forced_response(T, U).outputs
    result = cf.identify(T, U, Y, len(loop.den) - 1, delay=bool(loop.delay), validation=None)
    s = 1j * np.geomspace(0.02, 1, 5) / dt
    assert_allclose(result.continuous(s), plant(s), rtol=2e-3)


def test_an_operating_point_is_fitted_or_named(rng):
    T, U, Y = held("25/(30s^0.75 + 1)", 2, rng, noise=0.01)
    result = cf.identify(T, U + 6, Y + 129, operating_point=True)
    assert_allclose([*values(result, "alpha1", "u0"), *result.offsets], [0.75, 6, 129], rtol=3e-3)
    without = cf.identify(T, U + 6, Y + 129)
    assert noted(without, "with operating_point=True it is 6")
    assert not noted(without, "integer orders fit")


def test_a_drift_is_fitted_or_named_and_never_makes_the_fit_unstable(rng):
    T, U, Y = held("25/(30s^0.75 + 1)", 4, rng, 300, noise=0.01)
    result = cf.identify(T, U, Y + 0.004 * T, drift=True)
    assert_allclose([*values(result, "alpha1"), *result.drifts], [0.75, 0.004], rtol=0.01)
    assert noted(cf.identify(T, U, Y + 0.004 * T), "with drift=True")
    rich = cf.identify(T, U, Y + 20 * (T / T[-1]) ** 2, 2, 1)
    assert cf.stability(rich.continuous).verdict == ("marginal" if noted(rich, "integrates") else "stable")
    assert noted(rich, "a drift")


@pytest.mark.parametrize(
    ("text", "addition"), [("1/(2000s^2 + 150s + 1)", "one more lag"), ("exp(-14s)/(138s + 1)", "a delay")]
)
def test_an_ordinary_plant_is_called_so(text, addition, rng):
    result = cf.identify(*held(text, 1, rng, 1200, 200, 0.01))
    assert noted(result, f"not fractional: an ordinary model with {addition}")
    assert_allclose(result.integer.continuous(0.02j), cf.from_tf(text)(0.02j), rtol=0.01)
    assert len(result.integer.standard_errors) == len(result.standard_errors)


def test_two_inputs(rng):
    (T, first, one), (_, second, other) = (held(text, 0.1, rng) for text in ("2/(s^0.6 + 1)", "-1/(3s^1.3 + 1)"))
    result = cf.identify(T, [first, second], one + other, fixed={"b0[0]": 2})
    assert_allclose(values(result, "alpha1[0]", "alpha1[1]", "b0[1]"), [0.6, 1.3, -1], rtol=1e-4)
    assert_allclose(result.sys.forced_response(T, [first, second]).y[0], one + other, atol=1e-4)
    assert cf.robust_stability(result.low, result.high)


@pytest.mark.parametrize(
    ("text", "dt", "shape", "ordinary"),
    [("25/(30s^0.75 + 1)", 2, (1, 0, False), False), ("exp(-14s)/(138s + 1)", 6, (1, 0, True), True)],
)
def test_the_structure_is_chosen(text, dt, shape, ordinary, rng):
    result = cf.identify(*held(text, dt, rng, 300, noise=0.01), "auto")
    assert [row[:3] for row in result.table if row.chosen] == [shape]
    assert noted(result, "not fractional") == ordinary
    assert repr(result).startswith("poles  zeros  delay")


def test_a_radiating_heater_is_not_called_fractional():
    U, heater, sensor, Y = 100.0 * (np.arange(300) // 100 != 1) * (np.arange(300) > 4), 300.0, 300.0, []
    for power in U:
        Y.append(0.32 * round(sensor / 0.32))
        heater += 2 * (0.0025 * power - 0.004 * (heater - 300) - 2e-11 * (heater**4 - 300**4))
        sensor += 0.1 * (heater - sensor)
    result = cf.identify(2 * np.arange(300), U, Y, "auto")
    assert noted(result, "not fractional")


def test_a_ramp_prints_as_an_integrator(rng):
    result = cf.identify(*held("2/s^0.6", 0.1, rng, noise=0.001))
    assert result.parameters["a0"] == 0
    assert "+ 1" not in result.formula
    assert noted(result, "integrates")


def test_a_fit_is_stable_unless_asked_otherwise(rng):
    data = held("1/(s^2.02 + 1)", 0.1, rng)
    result = cf.identify(*data)
    assert cf.stability(result.continuous)
    assert noted(result, "hardly damped")
    asked = cf.identify(*data, fixed={"alpha1": 2.02})
    assert_allclose(values(asked, "b0", "a1"), 1, rtol=1e-4)
    assert noted(asked, "unstable")


def test_validation_is_scored_on_the_held_out_part(rng):
    T, U = np.arange(400) * 0.1, 1.0 * (np.arange(400) < 50)
    Y = lfilter([0, 0.1], [1, -0.9], U) + 0.01 * rng.normal(size=400)
    result = cf.identify(T, U, Y)
    assert result.validation_percent == pytest.approx(100 * (1 - result.validation_rms / Y[300:].std()))


def test_the_box_allows_for_a_correlated_residual():
    assert sum(fits.holds(seed, 0.9) for seed in range(4)) == 4
