"""Tuned controllers are judged by oracles that know only their six numbers."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import control_fractional as cf

from . import bench, laplace

TANK, LAG = (bench.continuous_plant(name)[0] for name in ("tank", "lag"))


def controller(s, kp, ki, kd, lam, mu, Tf):
    return kp + ki * s**-lam + kd * s**mu / (1 + Tf * s**mu)


def loop(name, parameters):
    _, plant, delay = bench.continuous_plant(name)
    return lambda s: controller(s, **parameters) * plant(s) * np.exp(-delay * s)


def errors(open_loop, horizon, count=2**16):
    """Invert the error's transform by one damped FFT, with the step taken out."""
    period, damping = 4 * horizon, 4 / horizon
    s, times = damping + 2j * np.pi * np.arange(count // 2 + 1) / period, np.arange(count // 4 + 1) * period / count
    window = np.cos(np.linspace(0, np.pi / 2, s.size)) ** 2
    output = np.fft.irfft(window * open_loop(s) / (1 + open_loop(s)) / s)[: times.size] * count / period
    return times, 1 - output * np.exp(damping * times)


def peak(open_loop, crossover):
    return np.abs(1 / (1 + open_loop(1j * crossover * np.geomspace(1e-3, 1e3, 50_000)))).max()


@pytest.mark.parametrize("name", bench.LISTED)
def test_the_listed_controllers_are_beaten_on_their_own_terms(name):
    (horizon, crossover, sensitivity, itae), plant = bench.LISTED[name], bench.continuous_plant(name)[0]
    gain = abs(bench.listed_controller(name)(100j * crossover))
    result = cf.tune(plant, horizon=horizon, peak_sensitivity=sensitivity, high_frequency_gain=gain)
    for own in (result, result.integer):
        times, error = errors(open_loop := loop(name, own.parameters), horizon)
        assert np.trapezoid(times * np.abs(error), times) == pytest.approx(own.cost, rel=0.005)
        assert peak(open_loop, crossover) == pytest.approx(own.reached["peak_sensitivity"], rel=1e-3)
        assert peak(open_loop, crossover) <= sensitivity
        assert (
            np.abs(controller(100j * np.array([crossover, own.reached["crossover"]]), **own.parameters)).max() <= gain
        )
        assert cf.stability(plant, own.controller)
    assert result.cost < min(0.85 * itae, result.integer.cost)
    times, error = errors(loop(name, result.parameters), 20 * horizon)
    assert np.abs(error[times > horizon]).max() < 1e-3
    assert result.tail < 1e-3


@pytest.mark.parametrize(
    ("text", "plant", "terms", "known"),
    [
        (
            "0.609 exp(-0.522s)/((s^1.5 + 1)s^0.8)",
            lambda s: 0.609 * np.exp(-0.522 * s) / (s**1.5 + 1) / s**0.8,
            {},
            (0.0006, 0.9219, 0.7586, 0.2007, 1.3389, 0.1157),
        ),
        (
            "1/(s^1.5 + 1)",
            lambda s: 1 / (s**1.5 + 1),
            {"cost": "iae", "phase_margin": 60},
            (2.5752, 4.5376, 2.9582, 1, 1, 0.307),
        ),
        (
            "2.9/((s^0.89 + 1)(0.16s^0.6 + 1))",
            lambda s: 2.9 / (s**0.89 + 1) / (0.16 * s**0.6 + 1),
            {"phase_margin": 50},
            (3.4248, 3.1873, 0, 1, 1, 0),
        ),
    ],
    ids=["a weak integral", "a lead", "no derivative"],
)
def test_minima_of_another_shape_are_found(text, plant, terms, known):
    """The known controllers come from differential evolution under the same terms."""
    result = cf.tune(cf.from_tf(text), **terms)
    times, error = errors(lambda s: controller(s, *known) * plant(s), result.horizon)
    cost = np.trapezoid(np.abs(error) * (1 if terms.get("cost") == "iae" else times), times)
    assert (result.integer if known[3:5] == (1, 1) else result).cost < 1.05 * cost


@pytest.mark.parametrize("fixed", [{}, {"Tf": 0}])
def test_the_tank_with_a_flat_phase(fixed):
    result = cf.tune(TANK, horizon=2000, crossover=0.008, phase_margin=60, flat_phase=True, fixed=fixed)
    before, at, after = loop("tank", result.parameters)(0.008j * np.array([0.99, 1, 1.01]))
    assert abs(at) == pytest.approx(1, abs=2e-3)
    assert np.angle(-at, deg=True) >= 60
    assert abs(np.angle(after / before)) < 1e-4
    assert result.cost < 20_000
    assert cf.stability(TANK, result.controller)


@pytest.mark.parametrize(("index", "name"), list(enumerate(name for name in bench.TIMES if name != "drug")))
def test_the_default_design_is_robust_on_the_bench(index, name):
    plant, dt = (
        bench.continuous_plant(name)[0],
        [None, bench.TIMES[name][0] / 3, bench.TIMES[name][0] / 3000][index % 3],
    )
    result = cf.tune(plant, dt=dt)
    assert cf.robust_stability(0.75 * plant, 1.3 * plant, result.controller)
    assert result.reached["peak_sensitivity"] <= 1.4
    assert result.tail < 0.005
    assert result.cost <= 1.01 * result.integer.cost
    assert result.controller.dt == (dt or 0)


@pytest.mark.parametrize(("cost", "dt"), [("iae", 0.2), ("ise", 0.2), ("itae", 2e-4)])
def test_digital_costs_of_a_load_are_python_controls_sums(cost, dt):
    plant = ct.c2d(ct.ss(ct.tf(1, [1, 3, 2])), dt)
    result = cf.tune(plant, cost, load=True, horizon=5, gain_margin=4, fixed={"kd": 0, "lam": 1})
    kp, ki = result.parameters["kp"], result.parameters["ki"]
    pi = ct.ss(1, ki * dt, 1, kp + ki * dt, dt)
    times, y = ct.step_response(ct.feedback(plant, pi), np.arange(round(5 / dt)) * dt)
    density = {"iae": np.abs(y), "ise": y**2, "itae": times * np.abs(y)}[cost]
    assert result.cost == pytest.approx(density.sum() * dt, rel=1e-3)
    assert np.abs(ct.feedback(3.99 * plant, pi).poles()).max() < 1


def test_one_free_gain_is_a_scalar_minimum():
    def iae(ki):
        times, error = errors(lambda s: ki / s * np.exp(-s), 40)
        return np.trapezoid(np.abs(error), times)

    result = cf.tune(cf.from_tf("exp(-s)"), "iae", horizon=40, peak_sensitivity=5, fixed={"kp": 0, "kd": 0, "lam": 1})
    best = minimize_scalar(iae, bounds=(0.2, 1))
    assert result.parameters["ki"] == pytest.approx(best.x, rel=0.02)
    assert result.cost == pytest.approx(best.fun, rel=0.001)


def test_the_worst_of_several_plants_and_an_overshoot():
    plants = [cf.from_tf(f"{gain}/(s^{order} + 1)") for gain, order in ((1, 1.5), (1.5, 1.6))]
    result = cf.tune(plants, overshoot=5, phase_margin=65, bounds={"mu": (0.5, 0.9), "kp": (0.5, None)})
    assert 0.5 <= result.parameters["mu"] <= 0.9
    assert result.parameters["kp"] >= 0.5
    costs = []
    for gain, order in ((1, 1.5), (1.5, 1.6)):
        plant = laplace.ratio([(gain, 0)], [(1, order), (1, 0)])
        times, error = errors(lambda s, plant=plant: plant(s) * controller(s, **result.parameters), result.horizon)
        assert error.min() >= -0.0501
        costs.append(np.trapezoid(times * np.abs(error), times))
    assert result.cost == pytest.approx(max(costs), rel=0.005)
    assert min(cf.margin(plant * result.controller)[1] for plant in plants) >= 65
    assert [len(ax.lines) for ax in result.plot()[:, 0]] == [5, 5]


def test_units_and_signs_do_not_matter_and_every_run_is_the_same():
    first, again = (cf.tune(LAG, fixed={"kd": 0}) for _ in range(2))
    assert repr(first) == repr(again)
    scaled = cf.tune(cf.from_tf("-1e-6 exp(-500s)/(1000s + 1)"), fixed={"kd": 0})
    assert_allclose(
        [scaled.cost, -scaled.parameters["kp"]], [1e6 * first.cost, 1e6 * first.parameters["kp"]], rtol=0.01
    )


def test_a_margin_does_not_hide_an_unstable_loop():
    furnace, orders = bench.continuous_plant("furnace")[0], {"lam": 0.6, "mu": 0.35, "Tf": 0}
    with pytest.raises(ValueError, match="no controller was found within fixed and bounds"):
        cf.tune(furnace, phase_margin=60, fixed={"kp": 736.8054, "ki": -0.5885, "kd": -818.4204} | orders)
    result = cf.tune(furnace, phase_margin=63, crossover=0.08, fixed=orders, bounds={"ki": (-1, 1), "kd": (-900, 900)})
    assert cf.stability(furnace, result.controller)
    assert result.parameters["ki"] >= 0


def test_hard_plants_get_looser_defaults_or_a_refusal():
    result = cf.tune(cf.from_tf("exp(-0.5s)/(s - 1)"), fixed={"lam": 1, "mu": 1})
    assert "loosened" in result.notes[0]
    assert cf.stability(cf.from_tf("exp(-0.5s)/(s - 1)"), result.controller)
    assert cf.tune(cf.from_tf("100/((s + 1)(s^2 + 0.02s + 100))")).reached["peak_sensitivity"] <= 1.4
    with pytest.raises(ValueError, match="no controller was found whose loop with this plant is stable"):
        cf.tune(cf.from_tf("exp(-3s)/(s - 1)"))


def test_a_conflict_names_only_what_is_in_it():
    with pytest.raises(ValueError, match=r"meets gain_margin >= 2 and crossover = 0.03 together$"):
        cf.tune(TANK, crossover=0.03, gain_margin=2, overshoot=500)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plant": "1/s"}, "plant must be a fractional or an ordinary linear system"),
        ({"plant": []}, "plant is an empty list"),
        ({"plant": [LAG, cf.paper.example_plant()]}, r"plant\[1\] must have one input and one output"),
        ({"plant": 0 * LAG}, "plant has the gain zero"),
        ({"plant": ct.tf(1, [1, -0.5], 0.1), "dt": 0.2}, "share one sampling time"),
        ({"cost": "mse"}, "cost must be one of"),
        ({"phase_margin": 200}, "phase_margin must be above 0 and below 180"),
        ({"gain_margin": 0.5}, "gain_margin must be above 1"),
        ({"overshoot": -1}, "overshoot must be not negative"),
        ({"crossover": np.nan}, "crossover must be finite"),
        ({"crossover": 40, "dt": 0.1}, "below the Nyquist frequency"),
        ({"flat_phase": 1}, "flat_phase must be True or False"),
        ({"horizon": 0.4}, "horizon must be longer than the plant's dead time of 0.5, got 0.4"),
        ({"horizon": 1e300}, r"horizon is 1e\+300, out of all proportion to this loop, which settles in about 2\d"),
        ({"plant": ct.tf(1, [1, 1]), "horizon": 1e-300}, "horizon is 1e-300, out of all proportion"),
        ({"crossover": 1e300}, "crossover must lie between"),
        ({"crossover": 1e-30}, "crossover is 1e-30, out of all proportion"),
        ({"dt": 1e50}, r"dt is 1e\+50, out of all proportion to plant"),
        ({"fixed": {"kp": 1e300}}, "kp must be 0 or of a size between"),
        ({"plant": 1e-200 * LAG}, "plant must have a gain between"),
        ({"load": "yes"}, "load must be True or False"),
        ({"plant": [LAG, -LAG]}, "gains of opposite signs"),
        ({"plant": ct.tf([1, 0], [1, 2, 1])}, "DC gain is zero"),
        ({"bounds": {"ki": (-1, 0)}}, "ki must be positive"),
        ({"fixed": {"Kp": 1}}, r"fixed names \['Kp'\]"),
        ({"fixed": {"lam": 3}}, "lam must lie above 0"),
        ({"fixed": {"kp": 0, "ki": 0, "kd": 0}}, "all zero"),
        ({"fixed": {"kp": 1}, "bounds": {"kp": (0, 2)}}, "both in fixed and in bounds"),
        ({"bounds": {"Tf": (-1, 1)}}, "Tf must not be negative"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cf.tune(**({"plant": LAG} | arguments))
