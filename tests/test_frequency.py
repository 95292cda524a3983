import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import control_fractional as cf

from .reference import integer_pair, random_plant


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 2, 1), (3, 2, 3)])
@pytest.mark.parametrize("squeeze", [None, True, False])
def test_values_and_shapes_equal_python_controls(shape, squeeze, rng):
    ours, stock = integer_pair(rng, *shape, dt=0.1)
    for z in (1, 0.5j, [2.0], [1j, -1, 2]):
        assert np.shape(ours(z, squeeze)) == np.shape(stock(z, squeeze))
        assert_allclose(ours(z, squeeze), stock(z, squeeze))
    omega = [0.0, 3.0, 1.0]
    for mine, theirs in zip(
        ours.frequency_response(omega, squeeze), stock.frequency_response(omega, squeeze), strict=True
    ):
        assert_allclose(np.exp(1j * mine), np.exp(1j * theirs))
    assert np.shape(ours.dcgain()) == np.shape(stock.dcgain())
    assert_allclose(ours.dcgain(), stock.dcgain())


@pytest.mark.parametrize("seed", range(8))
def test_the_transfer_function_is_the_transform_of_the_impulse_response(seed):
    plant = random_plant(np.random.default_rng(seed))
    z = 1.3 * np.abs(cf.stability(plant).unstable_poles).max(initial=1) * np.exp(0.9j)
    pulses = plant.impulse_response(np.arange(200), squeeze=False).outputs
    assert_allclose(np.asarray(pulses) @ z ** -np.arange(200.0), plant(z, squeeze=False), atol=1e-9)


def test_very_low_frequencies_keep_their_digits():
    response = cf.fss(0, 1, alpha=0.5).frequency_response([1e-200, 1e-14])
    assert_allclose(response.frdata[0, 0], (1j * response.omega) ** -0.5, rtol=1e-12)


def test_dc_gain_is_a_limit(example):
    half = cf.from_tf("1/s^0.5", dt=0.1)
    assert (half.dcgain(), (-half).dcgain()) == (np.inf, -np.inf)
    assert (half * cf.from_tf("3s^0.5", dt=0.1)).dcgain() == pytest.approx(3)
    assert (half * cf.from_tf("s^0.6", dt=0.1)).dcgain() == 0
    assert_allclose(example.dcgain(), [[np.inf], [np.inf]])
    shared = cf.fss([[-0.2, 0.2], [0.2, -0.2]], [1, 0], [[1, 1], [1, -1]], alpha=0.7)
    assert_allclose(shared.dcgain(), [[np.inf], [2.5]], rtol=1e-5)
    with pytest.warns(RuntimeWarning, match="at a pole"):
        assert np.isinf(half(1))


def test_the_default_grid_shows_the_slow_tail_and_a_sharp_resonance():
    slow = cf.fss(-0.05, 1, alpha=0.5).frequency_response()
    assert slow.magnitude[0] > 0.98 * 20
    assert slow.omega[-1] == pytest.approx(np.pi)
    sharp = cf.from_tf("1/(s^1.9999+1)", dt=1e-5)
    assert (
        sharp.frequency_response().magnitude.max()
        > 0.98 * sharp.frequency_response(np.linspace(0.99, 1.01, 9999)).magnitude.max()
    )
    late = cf.from_tf("exp(-20s)/(s^0.5+1)", dt=0.1).frequency_response()
    assert np.unwrap(late.phase)[-1] == pytest.approx(-201 * np.pi)


def test_bandwidth():
    plant = cf.fss(-0.01, 1, alpha=0.3)
    expected = brentq(
        lambda w: abs(0.01 * np.exp(-1j * w) + (-np.expm1(-1j * w)) ** 0.3) - 0.01 * 10**0.15, 1e-12, 1, xtol=1e-24
    )
    assert plant.bandwidth() == pytest.approx(expected, rel=1e-8, abs=0)
    assert np.isnan(cf.fss(0, 1, alpha=0.5).bandwidth())
    assert (1 + 1e-4 * plant).bandwidth() == np.inf


def test_margins_equal_python_controls_at_integer_orders():
    stock = ct.ss(ct.tf([0.1, 0.05], [1, -1.7, 0.72], 0.1))
    ours = cf.fss(stock.A - np.eye(2), stock.B, stock.C, alpha=1, dt=0.1)
    assert_allclose(cf.margin(ours), ct.margin(stock), rtol=1e-6)


@pytest.mark.parametrize(
    "text", ["0.5exp(-0.3s)/s^0.8", "2/(s^1.3+0.4s^0.5)", "0.5/s^0.5", "-0.5/(s^0.5+1)", "1e-3/s^0.2"]
)
def test_the_margins_are_where_stability_ends(text):
    loop = cf.from_tf(text, dt=0.05)
    gm, pm, _, wcp = cf.margin(loop)
    assert cf.stability(ct.feedback(0.999 * gm * loop)).verdict == "stable"
    assert cf.stability(ct.feedback(1.001 * gm * loop)).verdict == "unstable"
    if np.isfinite(pm):
        assert loop.frequency_response([wcp]).frdata.item() == pytest.approx(-np.exp(1j * np.radians(pm)))
    assert gm in cf.margin(loop, returnall=True)[0]


@pytest.mark.parametrize(
    ("text", "count"), [("1/s^0.8", 0), ("9exp(-s)/s^0.8", 6), ("3/(s^0.8-1)", -1), ("1/s^2.5", 2)]
)
def test_the_nyquist_curve_winds_as_often_as_counted(text, count):
    response = cf.from_tf(text, dt=0.01).nyquist_response()
    assert response.count == count
    assert -np.diff(np.unwrap(np.angle(1 + response.response))).sum() / np.pi == pytest.approx(count, abs=0.05)


def test_the_stock_nyquist_response_does_not_miscount_silently():
    slow = cf.from_tf("50/(1e7s^1.2+1)^2", dt=1)
    assert slow.nyquist_response().count == 2
    with pytest.warns(UserWarning, match="too coarse"):
        ct.nyquist_response(slow)


def test_plots_draw_the_exact_response(example):
    plant = cf.from_tf("1/(s^1.3+0.4s^0.5)", dt=0.05)
    omega, magnitude = plant.bode_plot([0.1, 10]).lines[0, 0][0].get_data()
    assert (omega[0], omega[-1]) == pytest.approx((0.1, 10))
    assert_allclose(magnitude, np.abs(plant(np.exp(0.05j * omega))))
    for draw in (plant.nyquist_plot, plant.nichols_plot, example.singular_values_plot, example.bode_plot):
        assert isinstance(draw(), ct.ControlPlot)
    with pytest.warns(UserWarning, match="misses the gain margin"):
        cf.fss(0, 0.5, alpha=0.5).bode_plot(display_margins=True)


def test_bad_arguments_are_named(example):
    cases = [
        (lambda: cf.margin(example), "margin needs a system with one input and one output"),
        (lambda: example[0, 0].bandwidth(3), "dbdrop must be a negative"),
        (lambda: example(0), "z must be a finite, non-zero"),
        (lambda: example.frequency_response(omega_limits=(1, 4)), "omega_limits ends above the Nyquist"),
    ]
    for call, message in cases:
        with pytest.raises(ValueError, match=message):
            call()
