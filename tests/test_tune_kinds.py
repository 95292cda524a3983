"""`tune` on the kinds of plant that mislead a search: it follows its set-point, and beats the textbook."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest

import control_fractional as cf
from control_fractional._tuning.pid.acceptance import faults

from . import invariance
from .designs import task_of
from .test_tune import controller, errors, peak

INTEGER = {"lam": 1, "mu": 1}


def itae(plant, parameters, horizon):
    times, error = errors(lambda s: controller(s, *parameters) * plant(s), horizon)
    return np.trapezoid(times * np.abs(error), times)


def final_error(plant, result):
    return abs(errors(lambda s: controller(s, **result.parameters) * plant(s), 20 * result.horizon)[1][-1])


@pytest.mark.parametrize(
    ("text", "plant", "terms", "known", "longest"),
    [
        ("(1-2s)/(s+1)^2", lambda s: (1 - 2 * s) / (s + 1) ** 2, {}, (0.15, 0.11, 0, 1, 1, 0), 300),
        (
            "0.1/(0.01s^2 + 0.14s + 0.41)",
            lambda s: 0.1 / (0.01 * s**2 + 0.14 * s + 0.41),
            {"overshoot": 2, "bounds": {"kp": (0.1, 100), "ki": (0.1, 100), "kd": (0.001, 5)}},
            (25.085, 77.856, 1.4137, 1, 1, 0.020163),
            2,
        ),
        ("7/s^2", lambda s: 7 / s**2, {}, (1, 0, 1, 1, 1, 0.02), 5),
        (
            "exp(-0.5s)/((s+1)(0.2s+1))",
            lambda s: np.exp(-0.5 * s) / (s + 1) / (0.2 * s + 1),
            {"fixed": {"kp": 1}},
            (1, 0.8, 0.25, 1, 1.1, 0.03),
            50,
        ),
        ("exp(-s)/(s-1)", lambda s: np.exp(-s) / (s - 1), {"fixed": INTEGER}, (1.25, 0.05, 0.55, 1, 1, 0.01), 50),
        (
            "exp(-0.2s)/(20s+1)",
            lambda s: np.exp(-0.2 * s) / (20 * s + 1),
            {"horizon": 40, "peak_sensitivity": 2, "high_frequency_gain": 20},
            (20, 1, 0, 1, 1, 0),
            40,
        ),
        (
            "(1-exp(-0.1s))/(0.1s(s^0.8+1))",
            lambda s: -np.expm1(-0.1 * s) / (0.1 * s * (s**0.8 + 1)),
            {"fixed": {"kd": 0}},
            (1, 1, 0, 0.9, 1, 0),
            5,
        ),
    ],
    ids=["inverse response", "bounds", "double integrator", "fixed kp", "unstable", "slow lag", "hold"],
)
def test_a_known_controller_within_the_limits_is_matched(text, plant, terms, known, longest):
    result = cf.tune(cf.from_tf(text), **terms)
    assert result.horizon <= longest
    assert min(result.parameters.values()) >= 0
    assert cf.stability(cf.from_tf(text), result.controller)
    assert itae(plant, result.parameters.values(), result.horizon) == pytest.approx(result.cost, rel=0.01)
    assert result.cost < 1.005 * itae(plant, known, result.horizon)
    assert final_error(plant, result) < 2e-3


@pytest.mark.parametrize("cost", ["itae", "ise"])
def test_a_double_integrator_holds_its_position(cost):
    """A pure derivative would follow the set-point best, and give way to any load."""
    result = cf.tune(cf.from_tf("exp(-0.1s)/s^2"), cost, fixed=INTEGER)
    at_crossover = abs(controller(1j * result.reached["crossover"], **result.parameters))
    assert result.parameters["kp"] > max(0.099 * at_crossover, 0.5)


def test_a_squared_error_leaves_no_offset_unless_the_integral_is_forbidden():
    def plant(s):
        return 1 / (s**0.6 + 1) / (0.01 * s + 1)

    G, terms = cf.from_tf("1/((s^0.6 + 1)(0.01s + 1))"), {"cost": "ise", "high_frequency_gain": 50}
    assert final_error(plant, cf.tune(G, **terms, fixed={"kd": 0})) < 2e-3
    result = cf.tune(ct.tf([-2, 1], [1, 2, 1]), fixed={"ki": 0, "kd": 0})
    assert result.parameters["kp"] > 0
    assert any("no integral action" in note for note in result.notes)


def test_the_finished_loop_is_checked_apart_from_the_search():
    task = task_of(ct.tf([-2, 1], [1, 2, 1]), None)
    assert faults(task, np.array([-0.2, 0, 0, 1, 1, 0])) == [
        "with one, the output settles at -0.25 for a set-point of 1"
    ]
    assert faults(task, np.array([0.25, 0, 0, 1, 1, 0])) == ["with one, the output settles at 0.2 for a set-point of 1"]
    assert faults(task, np.array([0.15, 0.11, 0, 1, 1, 0])) == []


def test_a_controller_that_could_only_cancel_the_integrator_is_refused():
    with pytest.raises(ValueError, match="no controller was found within fixed and bounds"):
        cf.tune(ct.tf(1, [1, 1, 0]), fixed={"kp": 0, "ki": 0, "mu": 1})


def test_the_default_horizon_does_not_depend_on_the_bounds():
    plant = cf.from_tf("exp(-0.5s)/(s + 1)")
    free, bounded = (cf.tune(plant, fixed={"kd": 0, "lam": 1}, bounds=own) for own in (None, {"kp": (0.1, 0.4)}))
    assert bounded.horizon == free.horizon
    assert bounded.parameters["kp"] == 0.4


def test_the_order_of_several_plants_does_not_matter_and_the_crossover_that_binds_is_reported():
    slow, fast = ct.tf(1, [100, 20, 1]), ct.tf(1, [1, 2, 1])
    one, other = (cf.tune(plants, horizon=300, fixed=INTEGER) for plants in ([slow, fast], [fast, slow]))
    assert one.parameters == other.parameters
    assert one.specifications["crossover"] == "<= 3 (default)"
    highest = 1j * one.reached["crossover"]
    assert abs(controller(highest, **one.parameters) * fast(highest)) == pytest.approx(1, rel=1e-3)
    assert max(itae(plant, one.parameters.values(), 300) for plant in (slow, fast)) < 85


def test_a_notch_lets_the_loop_be_faster_than_a_resonant_peak_allows():
    def plant(s):
        return 1 / (s * (s**2 + 0.1 * s + 4))

    result = cf.tune(cf.from_tf("1/(s(s^2 + 0.1s + 4))"), horizon=209)
    assert peak(lambda s: controller(s, **result.parameters) * plant(s), 2) <= 1.4
    known = 0, 1.013, 0.4659, 0.4878, 1.5, 0.05901
    assert itae(plant, result.parameters.values(), 209) < 1.05 * itae(plant, known, 209)


def test_a_loop_need_not_cross_over():
    """Without a controller the load's response is t exp(-t), whose ITAE is 2."""
    result = cf.tune(ct.tf([1, 0], [1, 2, 1]), load=True, horizon=30, fixed=INTEGER)
    assert result.cost < 2.02
    assert any("feedback does not lower this cost" in note for note in result.notes)


def test_notes_tell_of_a_cancelled_resonance_and_of_a_default_that_sets_the_speed():
    plant = ct.tf(1, [1, 0.02, 1])
    result = cf.tune(plant, fixed=INTEGER)
    kp, ki, kd, _, _, Tf = result.parameters.values()
    poles = ct.feedback(plant, kp + ct.tf(ki, [1, 0]) + ct.tf([kd, 0], [Tf, 1])).poles()
    ringing, speed = result.notes
    assert "load=True" in ringing
    assert float(re.search(r"about (\d+)", ringing)[1]) == pytest.approx(-3 / poles.real.max(), rel=0.4)
    assert "give a higher crossover" in speed


def test_a_note_tells_why_the_integer_pid_is_cheaper():
    result = cf.tune(cf.from_tf("exp(-s)/(s + 1)"), fixed={"lam": 0.8, "kd": 0})
    assert result.integer.cost < result.cost
    assert "not held to the orders" in result.notes[-1]
    assert not any("crossover" in note or "rings" in note for note in result.notes)


def test_a_refusal_says_what_was_not_tried():
    with pytest.raises(ValueError, match=r"keeps kp, ki negative or zero, and bounds .* stays above 1"):
        cf.tune(ct.tf([1, -1], [1, -3]), fixed={"kd": 0, "lam": 1})


def simc(gain, slow, fast, delay):
    """Return the PID that cancels two lags but a very slow one, for a closed loop as slow as the dead time."""
    kp, reset = slow / (2 * gain * delay), min(slow, 8 * delay)
    return kp * (1 + fast / reset), kp / reset, kp * fast, 1, 1, fast / 10


@pytest.mark.parametrize("seed", range(2))
def test_a_textbook_pid_is_matched_on_its_own_terms(seed):
    gain, slow, fast, delay = (10 ** np.random.default_rng(seed).uniform([-1, 0, -1, -1], [1, 2, 0, 0])).tolist()
    plant, known = (
        invariance.Plant(gain, delay, [], [invariance.lag(slow), invariance.lag(fast)]),
        simc(gain, slow, fast, delay),
    )
    sensitivity = peak(lambda s: controller(s, *known) * plant(s), 0.5 / delay)
    limits = {"peak_sensitivity": sensitivity, "high_frequency_gain": known[0] + known[2] / known[5]}
    result = cf.tune(cf.from_tf(plant.text()), **limits, fixed=INTEGER)
    assert result.cost < 1.005 * itae(plant, known, result.horizon)


@pytest.mark.parametrize("seed", range(len(invariance.KINDS)), ids=invariance.KINDS)
def test_what_should_not_matter_does_not(seed):
    """Each kind is tried on one property with integer orders, and in full by `python -m tests.invariance`."""
    name = invariance.PROPERTIES[(seed + 2) % len(invariance.PROPERTIES)]
    assert invariance.holds(name, invariance.ratios(seed, [name], INTEGER)[name])


def test_threads_agree_and_leave_the_filters_of_warnings_alone():
    plant, before = ct.tf(1, [1, 0, 0]), list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: cf.tune(plant, fixed=INTEGER).parameters, range(2))
    assert first == second
    assert warnings.filters == before
