import control as ct
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import control_fractional as cf

from . import bench, laplace
from .reference import integer_pair

s = cf.from_tf("s")


@pytest.mark.parametrize("seed", range(6))
def test_integer_orders_agree_with_python_control(seed):
    rng = np.random.default_rng(seed)
    ours, stock = integer_pair(rng, 4, 1 + seed % 3, 1 + seed % 2)
    summed = np.abs(ct.impulse_response(stock, np.arange(800), squeeze=False).outputs).sum(axis=(1, 2)).max()
    assert cf.norm(ours, 1) == pytest.approx(summed, rel=1e-6)
    A = stock.A - np.eye(4)
    for mine, theirs in ((ours, stock), (cf.fss(A, stock.B, stock.C, alpha=1, dt=0), ct.ss(A, stock.B, stock.C, 0))):
        for system in (mine, theirs):
            assert cf.norm(system) == pytest.approx(ct.norm(theirs), rel=1e-8)
            assert cf.norm(system, "inf") == pytest.approx(ct.norm(theirs, "inf", tol=1e-12), rel=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("damping", [0.5, 0.01])
def test_a_resonance_in_any_unit_of_time(damping, unit):
    G = np.exp(-unit * s) / ((unit * s) ** 2 + 2 * damping * unit * s + 1)
    assert cf.norm(G, 1) == pytest.approx(1 / np.tanh(np.pi * damping / 2 / np.sqrt(1 - damping**2)), rel=1e-6)
    assert cf.norm(G, 2) == pytest.approx((4 * damping * unit) ** -0.5, rel=1e-8)
    assert cf.norm(G, np.inf) == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.2])
def test_a_peak_a_millionth_wide_next_to_its_own_zero(dt):
    G, level = 1 / (s**0.7 + 1) * (s**2 + 2e-4 * s + 49) / (s**2 + 2e-6 * s + 49), 1 / ((7j) ** 0.7 + 1)
    if dt:
        pair = [np.poly(np.exp(np.roots([1, width, 49]) * dt)) for width in (2e-4, 2e-6)]
        G, level = (
            (1 / (s**0.7 + 1)).sample(dt) * ct.tf(*pair, dt),
            laplace.held(lambda s: 1 / (s**0.7 + 1), dt, [7 * dt])[0],
        )
    assert cf.norm(G, "inf") == pytest.approx(100 * abs(level), rel=1e-4)


@pytest.mark.parametrize("alpha", [0.51, 0.7, 1.5, 1.95])
def test_the_closed_forms_of_one_order(alpha):
    G = 1 / (s**alpha + 1)
    assert cf.norm(G) ** 2 == pytest.approx(-1 / np.tan(np.pi * alpha / 2) / np.sin(np.pi / alpha) / alpha, rel=1e-7)
    assert cf.norm(G, "inf") == pytest.approx(1 / np.sin(np.pi * max(alpha, 1) / 2), rel=1e-8)
    assert alpha > 1 or cf.norm(G, 1) == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("name", bench.LOOPS)
def test_the_bench_in_closed_loop(name):
    loop, (plant, value, delay) = bench.LOOPS[name], bench.continuous_plant(name)
    kp, ki, kd, lam, mu = loop.pid

    def gain(log):
        point = 1j * np.exp(log) / loop.rise
        return abs(1 - 1 / (1 + value(point) * np.exp(-delay * point) * (kp + ki * point**-lam + kd * point**mu)))

    closed, logs = cf.feedback(plant * cf.pid(*loop.pid)), np.linspace(-60, 5, 20_000)
    best = logs[np.argmax(gain(logs))]
    top = -minimize_scalar(lambda log: -gain(log), bounds=(best - 0.01, best + 0.01), options={"xatol": 1e-9}).fun
    assert cf.norm(closed, "inf") == pytest.approx(top, rel=1e-7)
    if not delay and name != "diffusion":
        parts = [quad(lambda log: gain(log) ** 2 * np.exp(log), at, at + 5)[0] for at in range(-40, 100, 5)]
        assert cf.norm(closed) ** 2 == pytest.approx(sum(parts) / np.pi / loop.rise, rel=1e-7)
    # Finely sampled, the loop has nearly the same norms, and the certificate bounds the first by another method.
    dt = loop.rise / 3000
    held = cf.feedback(plant.sample(dt) * cf.pid(*loop.pid, dt))
    assert cf.norm(held, 1) == pytest.approx(cf.norm(closed, 1), rel=1e-3)
    assert 1 - 1e-6 < cf.certify(held).peak_gain("input", "output").item() / cf.norm(held, 1) < 1.004
    if name not in ("diffusion", "heater", "tank"):
        assert cf.norm(held) == pytest.approx(cf.norm(closed) * dt**0.5, rel=0.01)


def test_the_variation_of_a_step_response_by_mpmath():
    def turn(near, sign):
        def value(t):
            return -sign * (1 - laplace.mittag_leffler(1.5, 1, -(t**1.5)))

        return -sign * minimize_scalar(value, bounds=(near - 1, near + 1)).fun

    times = np.linspace(0, 25, 500)
    slopes = np.sign(np.diff((1 / (s**1.5 + 1)).step_response(times).outputs))
    turns = [turn(times[k + 1], slopes[k]) for k in np.flatnonzero(np.diff(slopes))]
    assert cf.norm(1 / (s**1.5 + 1), 1) == pytest.approx(np.abs(np.diff([0, *turns, 1])).sum(), rel=1e-6)


def test_dead_times_that_are_added_or_fed_back():
    pair = (1 - np.exp(-2 * s)) / (s + 1)
    assert cf.norm(pair) ** 2 == pytest.approx(1 - np.exp(-2), rel=1e-8)
    assert cf.norm(pair, 1) == pytest.approx(2 * (1 - np.exp(-2)), rel=1e-7)
    # x' = −x(t − 1) + u has the energy cos 1 / (2 (1 − sin 1)).
    assert cf.norm(1 / (s + np.exp(-s))) ** 2 == pytest.approx(np.cos(1) / (2 - 2 * np.sin(1)), rel=1e-8)
    echo = 1 / (1 + 0.5 * np.exp(-s))
    assert [cf.norm(echo, 1), cf.norm(echo, "inf")] == pytest.approx([2, 2], rel=1e-7)
    assert cf.norm((s**0.2 - 1) / (s**0.2 + 1), 1) == pytest.approx(3, rel=1e-6)


def test_a_pole_of_a_billion_steps_and_a_store_that_y_does_not_see():
    assert cf.norm(cf.fss(-1e-9, 1, alpha=1), 1) == pytest.approx(1e9, rel=1e-7)
    assert cf.norm(bench.drug(), 1) == pytest.approx(1 / (4.4435 - 2.9522), rel=1e-7)


@pytest.mark.parametrize(
    ("system", "p", "cause"),
    [
        (1 / (s**0.8 - 1), "inf", "unstable"),
        (1 / s**0.5, 1, "marginal"),
        (s**0.5, "inf", "improper"),
        (1 / (s**0.5 + 1), 2, r"frequency\^-0.5"),
        (1 + 1 / (s + 1), 2, "feedthrough"),
    ],
)
def test_an_infinite_norm_says_why(system, p, cause):
    with pytest.warns(UserWarning, match=cause):
        assert cf.norm(system, p) == np.inf


def test_bad_input():
    for p in (3, "2", None, True):
        with pytest.raises(ValueError, match="p must be 1, 2 or 'inf'"):
            cf.norm(1 / (s + 1), p)
    with pytest.raises(TypeError, match="sys must be"):
        cf.norm([1, 2])
    with pytest.raises(ValueError, match="sys has no inputs"):
        cf.norm(cf.fss(-0.5, alpha=0.5))
