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


def test_a_peak_that_just_passes_one_is_found():
    loop = cf.from_tf("0.20381/(s^0.9 (s²/5.3² + 0.04s/5.3 + 1))", dt=0.001)
    assert cf.margin(loop)[1] == pytest.approx(6.49, abs=0.005)


@pytest.mark.parametrize("excess", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("damping", [1e-2, 1e-5, 1e-8])
def test_no_crossing_is_missed_however_narrow_the_peak(damping, excess):
    """A resonance that a zero all but hides, on a flat background of 0.5."""
    pole, zero = (np.real(np.poly((1 - width) * np.exp([0.3j, -0.3j]))) for width in (damping, 3 * damping))
    near = np.exp(1j * (0.3 + damping * np.linspace(-1, 1, 200_001)))
    background = cf.from_tf("1/(1e-3s^0.5 + 1)", dt=1)
    shape = np.abs(np.polyval(zero, near) / np.polyval(pole, near) * background(near))
    excess = max(excess, 1e-14 / damping)
    crossings = cf.margin(background * ct.tf((1 + excess) / shape.max() * zero, pole, 1), returnall=True)[3]
    assert_allclose(crossings, [0.3, 0.3], atol=damping)
    assert not cf.margin(background * ct.tf((1 - excess) / shape.max() * zero, pole, 1), returnall=True)[3].size


@pytest.mark.parametrize("steps", [7, 1000, 10**6])
@pytest.mark.parametrize("gain", [0.5, 300])
def test_margins_with_a_dead_time_have_their_closed_form(steps, gain):
    """gain / (steps (z − 1) z^steps) has its phase at −180° where θ (steps + 1/2) = π/2 + 2πk."""
    late = cf.FractionalStateSpace([(1, 1)], [(gain / steps, 0, steps)])
    angles = (np.pi / 2 + 2 * np.pi * np.arange(steps // 2 + 1)) / (steps + 0.5)
    margins = 2 * np.sin(angles / 2) * steps / gain
    for loop in (
        late * cf.pid(1, dt=1),
        cf.fss(-1, 1, alpha=1) * cf.FractionalStateSpace([(1, 1)], [(gain / steps, 0, steps - 1)]),
    ):
        assert cf.margin(loop)[0] == pytest.approx(margins[np.argmin(np.abs(np.log(margins)))], rel=1e-9)
    if steps <= 1000:
        assert_allclose(cf.margin(late, returnall=True)[2], angles, rtol=1e-10)


def test_margins_with_a_dead_time_inside_a_loop():
    plant, model = cf.from_tf("exp(-s)/(s^0.8+1)", dt=0.01), cf.from_tf("1/(s^0.8+1)", dt=0.01)
    loop = plant * ct.feedback(cf.pid(5, 5, lam=0.9, dt=0.01), model - plant)
    omega = np.linspace(1e-3, 314, 300_000)
    values = loop(np.exp(0.01j * omega))
    _, _, wcg, wcp = cf.margin(loop, returnall=True)
    assert_allclose(wcp, omega[np.flatnonzero(np.diff(abs(values) > 1))], atol=2e-3)
    assert_allclose(wcg[wcg < 314], omega[:-1][np.diff(values.imag > 0) & (values.real[1:] < 0)], atol=2e-3)


def test_a_response_that_has_lost_its_digits_says_so():
    lags, controller = ct.c2d(1 / ct.tf([1, 1], 1) ** 5, 0.005), cf.pid(1, 0.3, lam=0.9, dt=0.005)
    exact = cf.margin(ct.c2d(ct.ss(1 / ct.tf([1, 1], 1) ** 5), 0.005) * controller)
    assert_allclose(cf.margin(lags * controller), exact, rtol=0.01)
    with pytest.warns(RuntimeWarning, match="rounding may reach .e-03 of the frequency response"):
        assert_allclose(cf.margin(ct.ss(lags) * controller), exact, rtol=0.01)


def test_an_undamped_pole_is_no_phase_crossing():
    loop = cf.from_tf("1/(s^2 + 1)") * cf.pid(1, 1, 1, Tf=0.1)
    gains, _, frequencies, _ = cf.margin(loop, returnall=True)
    assert_allclose(loop(1j * frequencies), -1 / gains, rtol=1e-6)
    assert frequencies == pytest.approx([0.99**-0.5])
