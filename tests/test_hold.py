"""Exact sampling against the aliasing sum, Laplace inversion and `ct.c2d`."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from . import bench, laplace, limits

s = cf.from_tf("s")
ANGLES = np.concatenate([np.geomspace(1e-7, 1, 23), np.linspace(1.1, 3.1, 11)])
THREE = cf.from_continuous(
    [[-1, 1, 0], [-2, -0.5, 1], [0.3, 0, -2]],
    [[0, 1], [0, 0], [1, 0]],
    alpha=[0.6, 1.3, 0.9],
    delay=0.123,
    states=list("abc"),
)


def assert_same_steps(plant, held, steps=200, **how):
    times = np.arange(steps) * held.dt
    exact, got = (system.step_response(times, **how) for system in (plant, held))
    for ours, theirs in ((got.y, exact.y), (got.x[: plant.nstates], exact.x)):
        assert_allclose(ours, theirs, rtol=0, atol=2e-8 * np.abs(theirs).max())


@pytest.mark.parametrize("per_rise", [3, 30, 3000])
@pytest.mark.parametrize("name", bench.TIMES)
def test_every_plant_on_the_bench(name, per_rise):
    (plant, exact, delay), dt = bench.continuous_plant(name), bench.TIMES[name][0] / per_rise
    held, direct = plant.sample(dt), 0.0204 * (name == "cell")
    assert held.sampling_error <= 1e-8
    assert_allclose(cf.stability(held).unstable_poles, np.exp(dt * cf.stability(plant).unstable_poles), rtol=1e-8)
    times = dt * (int(delay / dt) + np.array([1, 2, 50]))
    got = held.step_response(times[-1]).outputs[np.rint(times / dt).astype(int)]
    assert_allclose(got, laplace.step(exact, times, delay), rtol=2e-8, atol=1e-9 * abs(got).max())
    if not delay:
        aliased = laplace.held(bench.cell_branches if direct else exact, dt, ANGLES)
        assert_allclose(held.frequency_response(ANGLES / dt).complex, aliased + direct, rtol=1e-8)


@pytest.mark.parametrize(
    ("text", "dt", "limit"),
    [
        ("1/(s(s+1))", 0.1, 20.3389),
        ("1/(s(s+1))", 0.01, 200.334),
        ("1/(0.8s^2.2 + 0.5s^0.9 + 1)", 0.1, 0.94146),
        ("1/(0.8s^2.2 + 0.5s^0.9 + 1)", 0.01, 1.27279),
        ("1/(s^1.8 + s^0.9)", 0.1, 56.2300),
        ("1/(s^1.8 + s^0.9)", 0.01, 2017.19),
        ("1/(s^0.5 + 1)", 0.1, 4.40961),
        ("1/(s^0.5 + 1)", 0.01, 12.3520),
    ],
)
def test_limiting_gains(text, dt, limit):
    plant = cf.from_tf(text)
    assert cf.margin(ct.c2d(plant, dt))[0] == pytest.approx(limit, rel=6e-6)
    verdicts = [cf.stability(plant, cf.pid(limit * share, dt=dt)) for share in (1 - 1e-5, 1 + 1e-5)]
    assert [verdict.verdict for verdict in verdicts] == ["stable", "unstable"]
    assert "holds at the samples" in verdicts[0].reason
    assert not cf.certify(plant, cf.pid(2 * limit, dt=dt))


@pytest.mark.parametrize("seed", range(12))
def test_no_loop_that_diverges_is_called_stable(seed):
    verdicts = dict(limits.outcomes(seed))
    assert [verdicts[share] for share in (0.5, 0.99, 1.01)] == ["stable", "stable", "unstable"]
    assert all(verdicts[share] != "stable" for share in limits.SHARES if share > 1)


def test_a_verdict_within_the_sampling_error_is_withheld():
    held = (1 / (s**1.5 + 1)).sample(0.1)
    assert cf.stability(held, cf.margin(held)[0] * (1 - held.sampling_error / 3)).verdict != "stable"


@pytest.mark.parametrize("dt", [1e-3, 0.3])
def test_integer_orders_are_c2d(dt, rng):
    matrices = rng.normal(size=(3, 3)), *(rng.normal(size=shape) for shape in ((3, 2), (2, 3), (2, 2)))
    held, stock, z = ct.c2d(cf.from_continuous(*matrices, 1), dt), ct.c2d(ct.ss(*matrices), dt), np.exp(1j * ANGLES[8:])
    assert_allclose(held.truncate(1, input_history=False).A, stock.A, atol=1e-14)
    assert_allclose(held(z), stock(z), rtol=1e-10)
    formula = (s + 4) / (s * (s + 2) * (s - 1))
    assert_allclose(formula.sample(dt)(z), ct.c2d(ct.ss(ct.tf([1, 4], [1, 1, -2, 0])), dt)(z), rtol=1e-9)


@pytest.mark.parametrize(
    "plant",
    [
        THREE,
        cf.from_continuous([[-1, 1], [1, -1]], [0, 1], alpha=[0.8, 0.6]),
        cf.from_continuous([[0, 1], [-1, -1]], [0, 1], [1, 0], 0.5, alpha=1, delay=0.25),
        cf.from_tf("(s^0.5 + 3) exp(-0.25s)/(s^0.5 + 1)"),
        cf.from_tf("1/((s^0.5 + 1)(0.0004s^2 + 0.001s + 1))"),
        cf.from_tf("1/(s^2.05 + 2000)"),
        cf.from_tf([["1/(s + 1)", 0], ["s^0.5/(s^1.2 + 1)", "exp(-s)/s^0.5"]]),
        ct.feedback(cf.from_tf("exp(-0.55s)/(s^0.8 + 1)")),
        cf.FractionalStateSpace([(1, 1.5), (1, 0)], 1, [(1, 0.5)], dt=0),
        1 / (s**2 + 1),
    ],
)
def test_harder_plants_have_their_samples_and_their_unstable_poles(plant):
    held = plant.sample(0.1)
    assert_same_steps(plant, held, 60)
    assert_allclose(
        abs(cf.stability(held).unstable_poles), abs(np.exp(0.1 * cf.stability(plant).unstable_poles)), rtol=1e-7
    )


def test_names_disturbances_and_caputos_start_carry_over():
    held, times = THREE.sample(0.05), np.arange(100) * 0.05
    assert (held.state_labels, held.disturbance_labels) == (["a", "b", "c"], THREE.disturbance_labels)
    assert ct.c2d(THREE, 0.05, name="rig", inputs=["p", "q"]).input_labels == ["p", "q"]
    assert_same_steps(THREE, held, X0=[1, -2, 3], disturbance=[0.5, 0, -1])
    exact = THREE.initial_response(times, [1, -2, 3])
    assert_allclose(cf.Stepper(held, [1, -2, 3]).step(), exact.states[:, 1], atol=1e-8)
    first = held.initial_response(times[:40], [1, -2, 3])
    assert_allclose(held.forced_response(times[40:], history=first).states, exact.states[:, 40:], atol=1e-8)
    with pytest.warns(UserWarning, match="no constant disturbance holds"):
        cf.from_continuous(-np.eye(2), [1, 1], alpha=0.5, G=[1, 0]).sample(0.1).initial_response(1, [1, 1])


def test_a_digital_loop_is_the_continuous_plant_under_its_stairs():
    plant, controller = 1 / (s**1.3 + 1), cf.pid(2, 1, 0.1, 0.9, 0.8, Tf=0.02).sample(0.1, "backward_diff")
    loop = plant.forced_response(np.arange(50) * 0.1, X0=0.5, controller=controller, reference=1)
    edges = np.column_stack([loop.time, loop.time + 0.1 - 1e-12]).ravel()
    assert_allclose(plant.forced_response(edges, np.repeat(loop.inputs, 2), 0.5).outputs[::2], loop.outputs, atol=1e-7)
    certificate = cf.certify(plant, controller)
    pulse = plant.forced_response(np.arange(20_000) * 0.1, controller=controller, disturbance=np.eye(1, 20_000))
    assert 1 <= certificate.disturbance_gain / np.abs(pulse.states).sum() < 1.02
    assert str(certificate).splitlines()[0].endswith("at the samples")


def test_the_discrete_tools_take_it():
    plant = cf.from_continuous([[0.2, 1], [0, -1]], [0, 1], [1, 0], alpha=[0.8, 1.1])
    held, times = plant.sample(0.2), np.arange(300) * 0.2
    selection = cf.select_memory(held, Q=1)
    assert abs(held.initial_response(times, 1, controller=selection.K).outputs[-1]) < 0.05
    mpc = cf.MPC(held, 30, Q=10, u_bounds=(-2, 2))
    assert plant.forced_response(times, controller=mpc, reference=1).outputs[-1] == pytest.approx(1, abs=0.01)
    exact = plant.step_response(times[:30])
    estimate = cf.KalmanFilter(held, 1e-2, 1e-4).run(None, 1, exact.outputs)
    assert_allclose(estimate.states, exact.x[:, 0], atol=1e-6)


def test_the_released_scheme_warns_only_when_it_is_not_named():
    released = [
        lambda **how: cf.from_tf("1/(s^0.7+1)", **how),
        lambda **how: cf.from_continuous(-1, 1, alpha=0.7, **how),
    ]
    for build, z in zip(released, (1.1j, 0.3 + 1j), strict=True):
        with pytest.warns(FutureWarning, match=r"diverges can seem stable.*\.sample\(dt\)"):
            old = build(dt=0.1)
        with warnings.catch_warnings(action="error"):
            assert build(dt=0.1, method="gl")(z) == build().sample(0.1, "gl")(z) == old(z)
            assert build(dt=0.1, method="zoh")(z) == build().sample(0.1)(z)
            cf.from_tf("(s + 1)/(0.1s + 1)", dt=0.1)
        assert old(z) == pytest.approx(1 / z / (((1 - 1 / z) / 0.1) ** 0.7 + 1))
        assert old.sampling_error is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cf.pid(1, 1, 1).sample(0.1), "improper.*backward_diff"),
        (lambda: (1 / s).sample(0.1, "tustin"), "method must be one of"),
        (lambda: (1 / s).sample(0), "dt must be greater than 0"),
        (lambda: (1 / s).sample(0.1).sample(0.1), "only a continuous-time system"),
        (lambda: cf.from_tf("exp(-s)/s").sample(1e-7), "dead time is 1e.07 steps"),
        (lambda: cf.stability(1 / s, ct.tf(1, [1, 0], True)), "needs a sampling time"),
    ],
)
def test_what_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_fit_that_falls_short_is_an_error(monkeypatch):
    monkeypatch.setattr("control_fractional._sampling.fitting._SHAPES", [(0, 0)])
    with pytest.raises(ValueError, match="the best fit is .* off, where 1e-08 is promised"):
        (1 / (s**0.5 + 1)).sample(0.1)


def test_the_kalman_filter_finds_an_unknown_caputo_start():
    plant, times = cf.from_continuous([[-1, 1], [0, -2]], [0, 1], [1, 0], alpha=[0.6, 1.4]), np.arange(40) * 0.1
    exact, kalman = plant.forced_response(times, 1, [2, -3]), cf.KalmanFilter(plant.sample(0.1), 0, 1e-6, X0=1, P0=1e6)
    assert_allclose(kalman.run(times, 1, exact.outputs).states[:, 5:], exact.states[:, 5:], atol=1e-6)
    for y in exact.outputs[:-1]:
        kalman.update(y)
        kalman = pickle.loads(pickle.dumps(kalman))
        kalman.predict(1)
    assert_allclose(kalman.state, exact.states[:, -1], atol=1e-6)


def test_initial_derivatives_under_a_digital_controller():
    plant, start = 1 / (s**2.3 + 3 * s**1.5 + 1), {"X0": 1, "derivatives": [2, -1]}
    loop = plant.forced_response(np.arange(50) * 0.1, controller=cf.pid(1, 0.2, dt=0.1), disturbance=0.3, **start)
    edges = np.column_stack([loop.time, loop.time + 0.1 - 1e-12]).ravel()
    exact = plant.forced_response(edges, np.repeat(loop.inputs, 2), disturbance=0.3, **start)
    assert_allclose(loop.outputs, exact.outputs[::2], atol=1e-7)


def test_a_pole_that_the_circle_hardly_shows_is_placed_right_or_refused():
    assert_allclose(cf.stability((1 / (s**0.5 - 2) ** 2).sample(0.1)).unstable_poles, [np.exp(0.4)] * 2, rtol=1e-3)
    with pytest.raises(ValueError, match="its unstable pole with the real part 52.08 grows"):
        (1 / (0.3178 * s**0.29 - 1)).sample(2.6)


@pytest.mark.parametrize(
    ("text", "dt", "cause"),
    [
        ("1/(s^0.5 - 30)", 1, r"real part 900 grows by a factor of e\^900 in one step"),
        ("1/(s - 900)", 1, r"real part 900 grows by a factor of e\^900 in one step"),
        ("1/((s^0.5 + 1)(1 + exp(-s)))", 0.3, "endless chain of modes that are undamped"),
        ("1/((s^0.5 + 1)(1 + 0.99exp(-s)))", 0.3, "endless chain of modes that are hardly damped"),
    ],
)
def test_a_refusal_gives_its_cause(text, dt, cause):
    with pytest.raises(ValueError, match=cause):
        cf.from_tf(text).sample(dt)
