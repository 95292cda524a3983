"""Continuous systems as people write them, in frequency and at the boundary of stability."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from . import bench

s = cf.from_tf("s")
POINTS = np.array([0.3j, 2 + 1j, 40j])
FURNACE = cf.from_tf("1/(14994s^1.31 + 6009.5s^0.97 + 1.69)")


@pytest.mark.parametrize(
    "formula",
    [
        lambda s: 1 / (0.8 * s**2.2 + 0.5 * s**0.9 + 1),
        lambda s: 3 - 2 / s + s**-0.4 - (-s) / 4,
        lambda s: 1 / (1 + (0.5 * s) ** 0.8) * (10 / s) ** 1.5,
        lambda s: ((s + 1) / (s**0.5 + 2)) ** -2,
        lambda s: (G := 1 / (s**0.8 - 1)) / (1 + G * 3 / (0.01 * s + 1)),
    ],
)
def test_arithmetic_on_s_is_arithmetic_on_numbers(formula):
    system = formula(s)
    assert system.dt == 0
    assert_allclose(system(POINTS), formula(POINTS), rtol=1e-12)
    assert_allclose(cf.from_tf(str(system).splitlines()[-1])(POINTS), formula(POINTS), rtol=1e-10)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("1/(1 + (0.5s)^0.8)", lambda s: 1 / (1 + (0.5 * s) ** 0.8)),
        ("(10/s)^1.5 + sqrt(s) + 2pi s;", lambda s: (10 / s) ** 1.5 + s**0.5 + 2 * np.pi * s),
        (r"G_p(s) = \frac{2}{\left(s^{0.5} + 1\right)} \cdot e^{-0.1s}", lambda s: 2 * np.exp(-s / 10) / (s**0.5 + 1)),
        ("G(s) =\n     1\n  -------\n  s^1.5 + 1;", lambda s: 1 / (s**1.5 + 1)),
        ("(1 - exp(-s))/(s + exp(-0.3s))", lambda s: (1 - np.exp(-s)) / (s + np.exp(-0.3 * s))),
        ([(2, 0), (3, -0.6)], lambda s: 2 + 3 * s**-0.6),
    ],
)
def test_text_as_in_papers(text, exact):
    assert_allclose(cf.from_tf(text)(POINTS), exact(POINTS), rtol=1e-12)


@pytest.mark.parametrize("other", [ct.tf([1, 3], [1, 2]), ct.ss(-2, 1, 1, 1), cf.from_continuous(-2, 1, 1, 1, alpha=1)])
def test_mixed_with_ordinary_systems_and_states(other):
    G, g, h = 1 / (s**0.7 - 1), 1 / (POINTS**0.7 - 1), other(POINTS)
    pairs = [(G * other, g * h), (other * G, g * h), (other - G, h - g), (G / other, g / h)]
    for system, exact in [*pairs, (cf.feedback(other, G), h / (1 + g * h)), (G / (1 + G * other), g / (1 + g * h))]:
        assert_allclose(system(POINTS), exact, rtol=1e-12)
    assert cf.stability(G / (1 + G * other))


def test_a_product_keeps_the_modes_that_it_hides():
    assert cf.stability(ct.feedback(1 / (s - 1) * ((s - 1) / (s + 2)))).verdict == "unstable"
    assert cf.stability(ct.feedback(1 / (s * (s + 1)) * (s / (s + 2)))).verdict == "marginal"
    assert cf.stability(s * (1 / (s * (s + 1))))


def test_a_transfer_matrix_and_the_general_form():
    matrix = cf.from_tf([["1/(s+1)", 0], [s**-0.5, "exp(-s)"]], "s^0.3 + 1")
    exact = np.array([[1 / (POINTS + 1), 0 * POINTS], [POINTS**-0.5, np.exp(-POINTS)]]) / (POINTS**0.3 + 1)
    assert_allclose(matrix(POINTS), exact, atol=1e-14)
    assert_allclose(bench.drug()(POINTS), bench.drug_first_compartment(POINTS))
    late = cf.FractionalStateSpace([(1, 1.5), (2, 0, 0.25)], [(1, 0.2, 0.1)], dt=0)
    assert_allclose(late(POINTS), POINTS**0.2 * np.exp(-0.1 * POINTS) / (POINTS**1.5 + 2 * np.exp(-0.25 * POINTS)))
    assert "G(s) = s^0.2 exp(-0.1s)/(s^1.5 + 2 exp(-0.25s))" in str(late)
    assert_allclose(cf.FractionalStateSpace(late.A, late.B, dt=0)(POINTS), late(POINTS))


def test_the_filtered_pid():
    def exact(s):
        return 20 + 5 * s**-0.9 + 3 * s**0.8 / (1 + 0.01 * s**0.8)

    pid, z = cf.pid(20, 5, 3, lam=0.9, mu=0.8, Tf=0.01), np.exp(0.3j)
    assert_allclose(pid(POINTS), exact(POINTS))
    for digital in (pid.sample(0.1, "backward_diff"), cf.pid(20, 5, 3, 0.9, 0.8, 0.1, Tf=0.01)):
        assert digital(z) == pytest.approx(exact((1 - 1 / z) / 0.1))


@pytest.mark.parametrize(
    ("name", "phase", "crossover", "overshoot", "itae"),
    [
        ("resonant", 44.173, 5.2135, 29.95, 0.72273),
        ("furnace", 60.947, 0.08714, 17.93, 674.87),
        ("tank", 60.081, 0.007986, 12.48, 36027),
        ("lag", 67.434, 1.0767, 1.27, 0.61238),
    ],
)
def test_the_published_loops(name, phase, crossover, overshoot, itae):
    plant, loop = bench.continuous_plant(name)[0], bench.LOOPS[name]
    controller = cf.from_tf(bench.LAG_CONTROLLER) if name == "lag" else cf.pid(*loop.pid)
    assert_allclose(cf.margin(plant * controller)[1::2], [phase, crossover], rtol=6e-5)
    assert cf.stability(plant, controller)
    assert (plant * controller).nyquist_response().count == 2 * len(cf.stability(plant).unstable_poles) == 0
    T, y = plant.forced_response(np.linspace(0, loop.span, 20_001), controller=controller, reference=1)
    assert np.trapezoid(T * abs(1 - y), T) == pytest.approx(itae, rel=3e-5)
    assert 100 * (cf.step_info(ct.feedback(plant * controller))["Peak"] - 1) == pytest.approx(overshoot, abs=0.006)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_margins_are_python_controls_in_any_unit_of_time(scale):
    gm, pm, wcg, wcp = ct.margin(ct.tf([1, 5], [1, 3, 3, 1, 0]))
    x = s / scale
    assert_allclose(cf.margin((x + 5) / (x * (x + 1) ** 3)), [gm, pm, wcg * scale, wcp * scale], rtol=1e-9)
    assert (1 / (x + 1)).bandwidth() == pytest.approx(scale * np.sqrt(10**0.3 - 1))
    assert_allclose(cf.margin(cf.from_tf(1 / x, delay=1 / scale))[::2], [np.pi / 2, scale * np.pi / 2])
    assert cf.stability(cf.from_tf(1 / x, delay=1.5 / scale), 1)
    assert not cf.stability(cf.from_tf(1 / x, delay=1.6 / scale), 1)


def test_margins_at_infinite_frequency():
    assert cf.margin(0.5 * (1 - s) / (1 + s))[::2] == (pytest.approx(2), np.inf)
    assert cf.margin(1 / s**2)[0] == np.inf


def test_verdicts_on_either_side_of_known_limits():
    assert [cf.stability(1 / (0.8 * s**a + 0.5 * s**0.9 + 1)).stable for a in (2.31318, 2.3132)] == [True, False]
    pole = 100 ** (1 / 2.05) * np.exp(1j * np.pi / 2.05)
    assert_allclose(cf.stability(1 / (s**2.05 + 100)).unstable_poles, [pole, pole.conjugate()])
    assert cf.stability(ct.feedback(60 / ((s + 1) * (s + 2) * (s + 3)))).verdict == "marginal"
    loops = [ct.feedback(cf.from_tf("0.4/(s^1.9 + 1)", delay=delay)) for delay in (0.1, 0.2, 1, 4.5)]
    assert [cf.stability(loop).verdict for loop in loops] == ["stable", "stable", "unstable", "stable"]
    misleading = cf.pid(736.8054, -0.5885, -818.4204, 0.6, 0.35)
    assert_allclose(cf.stability(FURNACE, misleading).unstable_poles, [7.05e-6], rtol=1e-3)
    assert cf.stability(1 / (s**0.6 + 1) ** 6)


def test_a_dead_time_that_nothing_outweighs():
    loops = [ct.feedback(cf.from_tf(text, delay=1)) for text in ("0.9(s+1)/(s+2)", "1", "2", "s^0.3")]
    assert [cf.stability(loop).verdict for loop in loops] == ["stable", "undecided", "unstable", "unstable"]


@pytest.mark.parametrize("seed", range(20))
def test_commensurate_orders_follow_matignons_criterion(seed):
    rng = np.random.default_rng(seed)
    A, alpha = rng.normal(size=(4, 4)) - rng.uniform(0, 2) * np.eye(4), rng.uniform(0.3, 1.8)
    values = np.linalg.eigvals(A).astype(complex)
    poles = values[abs(np.angle(values)) < alpha * np.pi / 2] ** (1 / alpha)
    found = cf.stability(cf.from_continuous(A, alpha=alpha))
    assert found.stable == (not poles.size)
    assert_allclose(np.poly(found.unstable_poles), np.poly(poles), atol=1e-8)


@pytest.mark.parametrize("name", bench.TIMES)
def test_a_continuous_model_of_every_plant(name):
    plant, exact, delay = bench.continuous_plant(name)
    model, omega = plant.approximate(), plant.frequency_response().omega
    assert (type(model), model.dt) == (ct.StateSpace, 0)
    assert_allclose(model(1j * omega), exact(1j * omega) * np.exp(-1j * omega * delay), rtol=1.1e-3)
    assert_allclose(model.poles()[model.poles().real > 1e-12], cf.stability(plant).unstable_poles)


@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (2, 2)])
def test_a_continuous_model_with_several_channels(shape, rng):
    plant = cf.from_continuous(
        [[-1, 1], [0, -2]], rng.normal(size=(2, shape[1])), rng.normal(size=(shape[0], 2)), alpha=0.7
    )
    assert plant.approximation_error(plant.approximate(band=(0.01, 100), tol=1e-4), (0.01, 100)) < 1e-4
    assert plant.approximate(6, (0.01, 100)).nstates <= 6


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: (1 + 2 * s) ** 0.5, r"such as \(1 \+ Ts\)"),
        (lambda: cf.from_tf("(1 + 2s)^0.5"), r"such as \(1 \+ Ts\)"),
        (lambda: cf.from_tf("1/exp(-s)"), "negative dead time"),
        (lambda: cf.from_tf([["1", "s"], ["s"]]), "as many entries in every row"),
        (lambda: cf.from_tf([["1", "s +"]]), r"num\[0\]\[1\]: expected"),
        (lambda: cf.from_tf("1/s", method="zoh"), "no dt to sample at"),
        (lambda: cf.FractionalStateSpace([(np.ones((2, 2)), 0.5)], dt=0), "singular for every s"),
        (lambda: FURNACE * ct.tf(1, [1, 0], 0.1), r"\.sample\(dt\)"),
        (lambda: cf.pid(1, 1, dt=0.1) * s, r"\.sample\(dt\)"),
        (lambda: FURNACE.truncate(3), r"\.sample\(dt\)"),
        (lambda: cf.certify(FURNACE, cf.pid(1, 1)), r"\.sample\(dt\)"),
        (lambda: cf.stability(FURNACE, np.ones(4)), r"\.sample\(dt\)"),
        (lambda: FURNACE.step_response(1, controller=np.tanh), r"\.sample\(dt\)"),
        *[(lambda tool=tool: tool(FURNACE), r"\.sample\(dt\)") for tool in (cf.Stepper, cf.MPC, cf.select_memory)],
        *[(lambda tool=tool: tool(FURNACE, 1, 1), r"\.sample\(dt\)") for tool in (cf.KalmanFilter, cf.output_feedback)],
    ],
)
def test_what_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_orders_that_nearly_tie_are_decided():
    plant = 1 / (0.01 * s**1.501 + 9 * s**1.5 + 1)
    assert cf.stability(plant)
    assert cf.stability(plant, cf.pid(0.1, 0.01, 1))
    assert plant.sample(0.1).sampling_error < 1e-8
    assert cf.stability(1 / (0.01 * s**2.201 + 9 * s**2.2 + 1)).verdict == "unstable"
    assert not cf.stability(1 / (0.01 * s**1.501 - 9 * s**1.5 - 1))


def test_numpy_writes_roots_and_dead_times():
    assert str(np.exp(-2 * s) / np.sqrt(4 * s)).endswith("G(s) = exp(-2s)/(2s^0.5)")
    for call in (np.add, np.subtract, np.multiply, np.divide):
        assert_allclose([call(3.0, s)(2j), call(s, np.array([[3.0]]))(2j)], [call(3, 2j), call(2j, 3)])
    assert np.float64(1) != s
    for exponent in (s, -(s**0.5), 1 / (s + 1), cf.fss(-0.5, 1, alpha=0.5)):
        with pytest.raises(ValueError, match="no exponential"):
            np.exp(exponent)
    with pytest.raises(TypeError):
        np.sin(s)


def test_an_entry_of_a_matrix_is_its_own_formula():
    entries = [["1/(s^0.5 - 1)", "exp(-0.3s)/(s + 2)", "0"], ["2", "1/(s^1.3 + 1)", "3s"]]
    matrix = cf.from_tf(entries)
    for i, j in np.ndindex(2, 3):
        assert f"G(s) = {entries[i][j]}\n" in str(matrix[i, j])
    assert cf.stability(1 / matrix[1, 1])
