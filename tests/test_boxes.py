"""How a box is read: from named ranges, or from two finished models."""

import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import newton

import control_fractional as cf

from .templates import check, filled, random_text

f, s = cf.from_tf, cf.from_tf("s")
ONE = ct.tf(1, 1)
INTEGRALS = f([["0.2/s^0.9", 0], [0, "0.2/s^0.9"]])
LAGGED = f([["1.08 exp(-s)/(0.2s + 1)", 0], [0, 1]])

# A template, its values in low and in high, a controller, and an unstable member with its pole and its determinant.
HIDDEN_MEMBERS = {
    "a written 1": (
        "{a} exp(-0.5s)/({b} s^1.1)",
        [(1, 0.5), (2, 1)],
        ONE,
        ((2, 0.5), 0.3086 + 3.049j, lambda s: 0.5 * s**1.1 + 2 * np.exp(-0.5 * s)),
    ),
    "orders in a product": (
        "s^{a} exp(-0.5s)/(s^{b} (s + 1))",
        [(0.1, 1.1), (0.9, 1.9)],
        ONE,
        ((0.1, 1.9), 0.241 + 0.725j, lambda s: s**1.8 * (s + 1) + np.exp(-0.5 * s)),
    ),
    "no states": (
        [["{a} exp(-s)", "{b} exp(-s)"], ["{b} exp(-s)", "{a} exp(-s)"]],
        [(1, 0.5), (2, 1.5)],
        INTEGRALS,
        ((1, 1.5), 0.0715, lambda s: s**0.9 - 0.1 * np.exp(-s)),
    ),
    "a feedthrough in a matrix": (
        [["({a} s^0.9 + 1)/({b} s^0.9 + 1)", "0"], ["0", "1/(s + 1)"]],
        [(1, 2), (4, 8)],
        LAGGED,
        ((4, 2), 0.519 + 2.761j, lambda s: (2 * s**0.9 + 1) * (0.2 * s + 1) + 1.08 * np.exp(-s) * (4 * s**0.9 + 1)),
    ),
    "twice a dead time at a sample": (
        "{a} (exp(-{b} s) + 0.01/(s + 1))^2",
        [(0.3, 0.055), (1.5, 0.04)],
        cf.pid(0, 10, dt=0.1),
        ((1.5, 0.055), None, None),
    ),
}


@pytest.mark.parametrize("name", HIDDEN_MEMBERS)
def test_an_unstable_member_between_stable_ends_is_found(name):
    template, ends, controller, (member, pole, characteristic) = HIDDEN_MEMBERS[name]
    low, high, unstable = (f(filled(template, {"a": a, "b": b})) for a, b in (*ends, member))
    assert cf.stability(low, controller)
    assert cf.stability(high, controller)
    found = cf.stability(unstable, controller).unstable_poles[0]
    if characteristic is None:
        # The feedthrough 1.5 is two steps late, so z² − z + 1.5 = 0 but for the small lags.
        assert abs(found) == pytest.approx(1.5**0.5, abs=2e-3)
    else:
        assert found == pytest.approx(newton(characteristic, pole), abs=1e-7)
    named = f(filled(template, {"a": "a", "b": "b"}), params=dict(zip("ab", ends[0], strict=True)))
    ranges = dict(zip("ab", zip(*ends, strict=True), strict=True))
    for result in (
        cf.robust_stability(low, high, controller),
        cf.robust_stability(named, controller=controller, ranges=ranges),
    ):
        assert result.verdict == cf.stability(result.witness, controller).verdict == "unstable"


@pytest.mark.filterwarnings("ignore:.*has cancelled an integrator")
@pytest.mark.parametrize("seed", range(24))
def test_every_member_of_a_template_lies_in_the_family(seed):
    assert set(check(seed, members=2)[1]) <= {"inside", "refused", "no model"}


def test_the_model_that_is_shown_reads_back_as_the_model(rng):
    values = {"K": 2.5, "J": -0.5, "T": 3, "a": 0.9, "b": 1.2, "L": 0.1, "M": 0.3}
    for _ in range(40):
        template = f"{{K}}*({random_text(rng, 2)})/(s**2.5 - 3)"
        used = {name: value for name, value in values.items() if f"{{{name}}}" in template}
        model = f(template.format(**{name: name for name in values}), params=used)
        shown = cf.robust_stability(model, ranges={name: (value, value) for name, value in used.items()}).model
        again = f(shown, params={name: value for name, value in used.items() if name in shown})
        assert_allclose(again(0.3 + 1j), f(template.format(**values))(0.3 + 1j), rtol=1e-10, err_msg=shown)


def test_a_name_has_one_value_wherever_it_stands():
    """With one order the first factor is a lead. With two it can be a lag."""
    text, controller = "(2s^a + 1)/(s^{} + 1) * exp(-0.3s)/s^1.8", ct.tf(0.3, 1)
    assert cf.robust_stability(f(text.format("a"), params={"a": 1}), controller=controller, ranges={"a": (0.3, 1)})
    apart, ranges = f(text.format("b"), params={"a": 1, "b": 1}), {"a": (0.3, 1), "b": (0.3, 1)}
    assert cf.robust_stability(apart, controller=controller, ranges=ranges).verdict == "unstable"
    matrix = f([["k", "k - 0.5"], ["k - 0.5", "k"]], delay=1, params={"k": 1})
    assert cf.robust_stability(matrix, controller=INTEGRALS, ranges={"k": (1, 2)})


def test_equal_values_do_not_make_two_numbers_one():
    low, high = (f(f"{k}/(s + 1)^3 * {k}/({k}s^0 + 0)") for k in (3, 6))
    result = cf.robust_stability(low, high, ONE)
    assert result.verdict == "unstable"
    assert "c1 and c2 have the same range" in result.reason
    low, high = (f(f"s^{a} exp(-0.5s)/(s^{a} s (s + 1))") for a in (0.1, 0.9))
    assert cf.robust_stability(low, high, ONE).verdict == "unstable"
    low, high = (cf.fss([[-0.4, 0.5], [-0.2, 0.2]], alpha=[a, a], dt=0) for a in (0.5, 0.9))
    assert cf.robust_stability(low, high).verdict == "unstable"


@pytest.mark.parametrize(
    ("text", "ranges", "limit"),
    [
        # The limit of K exp(−L s)/s is K L = π/2.
        ("exp(-s length/speed)/s", {"length": (1, 2), "speed": (0.5, 4)}, np.pi / 8),
        ("sqrt(1 - z^2) exp(-(L + 0.5)s)/s", {"z": (-0.5, 0.6), "L": (0, 1.5)}, np.pi / 4),
        ("2^n exp(-2L s)/((R + 1)s)", {"n": (-1, 2), "L": (0.1, 0.5), "R": (0, 3)}, np.pi / 8),
        ("exp(-s)/(s^a)^b", {"a": (0.8, 1), "b": (0.9, 1)}, np.pi / 2),
        ("w^2/(s (s^2 + 2 z w s + w^2))", {"w": (2, 3), "z": (0.25, 0.7)}, 1),
    ],
)
def test_parameters_in_any_place_are_decided_up_to_the_limit(text, ranges, limit):
    plant = f(text, params={name: ends[1] for name, ends in ranges.items()})
    below, above = (cf.robust_stability(plant, controller=ct.tf(k * limit, 1), ranges=ranges) for k in (0.99, 1.01))
    assert (below.verdict, above.verdict) == ("stable", "unstable")
    assert cf.stability(above.witness, ct.tf(1.01 * limit, 1)).verdict == "unstable"


def test_names_survive_arithmetic_connection_sampling_and_storage():
    lag, ranges = f("K/(s + 1)", params={"K": 1}), {"K": (1, 2.1)}
    rest = ct.ss(ct.tf(1, [1, 1]))
    # K³/(s + 1)³ reaches its limit at K = 2.
    cubes = [lag**3, lag * lag * rest * f("K", params={"K": 1}), ct.append(lag, rest)[0, 0] * lag**2]
    for cube in cubes:
        loop = pickle.loads(pickle.dumps(ct.feedback(cube)))
        assert cf.robust_stability(loop, ranges={"K": (1, 1.99)})
        assert cf.robust_stability(loop, ranges=ranges).verdict == "unstable"
    for method in ("zoh", "gl"):
        sampled = (lag**3).sample(0.01, method)
        assert cf.robust_stability(sampled, controller=ONE, ranges={"K": (1, 1.9)})
        assert cf.robust_stability(sampled, controller=ONE, ranges=ranges).witness.dt == 0.01


def test_connections_keep_the_numbers_of_their_parts():
    """Multiplied out, both ends have the gain 4."""
    lag = cf.from_continuous([[-1, 1, 0], [0, -1, 1], [0, 0, -1]], [0, 0, 1], [1, 0, 0], alpha=1)
    low, high = (ct.feedback(a * (lag * b)) for a, b in ((1, 4), (4, 1)))
    assert cf.robust_stability(low, high).verdict == "unstable"
    assert [cf.robust_stability(lag, gain * lag, ONE).verdict for gain in (7.9, 8.1)] == ["stable", "unstable"]


@pytest.mark.parametrize(
    ("low", "high", "model", "ranges"),
    [
        (
            "exp(-0.5s)/(0.5s^1.1 + 1)",
            "2exp(-s)/(s^1.1 + 1)",
            "c1 exp(-L1 s)/(c2 s^1.1 + 1)",
            [(1, 2), (0.5, 1), (0.5, 1)],
        ),
        ("1/(s - 2)", "exp(-s/4)/(3 + s^1.2)", "exp(-L1 s)/(s^a1 + c1)", [(0, 0.25), (1, 1.2), (-2, 3)]),
        ("-1/(s + 1)", "2/(s + 1)", "c1/(s + 1)", [(-1, 2)]),
        ("2/(s + 1)", "3 * 4/(s + 1)", "c1/(s + 1)", [(2, 12)]),
        ("1/(s^(9/10) + 1)", "1/(s^0.8 + 1)", "1/(s^a1 + 1)", [(0.8, 0.9)]),
    ],
)
def test_the_result_shows_how_two_models_were_read(low, high, model, ranges):
    result = cf.robust_stability(f(low), f(high))
    assert (result.model, list(result.ranges.values())) == (model, ranges)
    assert model in str(result)
    assert all(f"{name} from {least:g} to {most:g}" in str(result) for name, (least, most) in result.ranges.items())


def test_terms_that_pair_up_in_two_ways_must_be_stable_in_both():
    """Echoes die out if their gains add up to less than 1. As written that sum reaches 1.9, and by rank 2.05."""
    low, high = f("1exp(-0.1s) + 0.8exp(-0.4s)"), f("1.05exp(-0.41s) + 0.85exp(-0.11s)")
    safe, doubtful = (cf.robust_stability(low, high, ct.tf(gain, 1)) for gain in (0.48, 0.51))
    assert (safe.verdict, doubtful.verdict) == ("stable", "undecided")
    assert "can also pair up by their orders and dead times" in doubtful.reason


def test_a_box_stored_by_the_last_release_is_judged_with_a_warning():
    stored = pickle.loads((Path(__file__).parent / "stored" / "0.2.0.pickle").read_bytes())
    fit = stored["chosen identification"][0]
    with pytest.warns(UserWarning, match="stored by an earlier release"):
        assert cf.robust_stability(fit.low, fit.high)
    with pytest.warns(UserWarning, match="stored by an earlier release"):
        assert cf.robust_stability(stored["continuous"][0], stored["continuous"][0])


@pytest.mark.parametrize(
    ("text", "params", "plain"),
    [
        ("Ke^{-Ls}/(Ts^a + 1)", {"K": 2, "L": 0.5, "T": 3, "a": 1.1}, "2exp(-0.5s)/(3s^1.1 + 1)"),
        (r"G(s) = \frac{K_p}{(\tau s)^{2\alpha} + 1}", {"K_p": 2, "tau": 3, "alpha": 0.4}, "2/((3s)^0.8 + 1)"),
        ("Ts/(T s^-α + 2ζs^2/w^2)", {"Ts": 5, "T": 2, "α": 0.5, "ζ": 3, "w": 2}, "5/(2s^-0.5 + 1.5s^2)"),
        (r"\omega_n^2/(T_{1}s \cdot \left(s + c\right))", {"omega_n": 3, "T_1": 2, "c": 1}, "9/(2s (s + 1))"),
        ("-p^2/(s - p)", {"p": -3}, "-9/(s + 3)"),
    ],
)
def test_names_in_text(text, params, plain):
    assert f(text, params=params)(0.3 + 1j) == pytest.approx(f(plain)(0.3 + 1j), rel=1e-14)


NAMED = f("K/(s^a + 1)^n", params={"K": 1, "a": 1, "n": 2})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: f("K/(s + 1)"), "needs its value in params"),
        (lambda: f("K/(Ts + 1)", params={"K": 1, "T": 2, "Ts": 0.1}), r"params has \['T'\], which the text does not"),
        (lambda: f("1/s", params={"s": 1}), "its own meaning"),
        (lambda: f("K", params={"K": np.nan}), r"params\['K'\] must be finite"),
        (lambda: f("K", params=[("K", 1)]), "params must be a dict"),
        (lambda: f("1/(s^2a + 1)", params={"a": 0.5}), "could belong to the exponent"),
        (lambda: f("2E-3", params={"E": 1}), "a power of ten or a parameter"),
        (lambda: cf.robust_stability(NAMED), "give ranges"),
        (lambda: cf.robust_stability(NAMED, ONE, ranges={"K": (1, 2)}), "pass a controller by name"),
        (lambda: cf.robust_stability(NAMED, ranges={"k": (1, 2)}), r"the parameters are \['K', 'a', 'n'\]"),
        (lambda: cf.robust_stability(NAMED, ranges={"K": 2}), "must be a pair"),
        (lambda: cf.robust_stability(NAMED, ranges={"K": (1, np.inf)}), "must be finite"),
        (lambda: cf.robust_stability(NAMED, ranges={"n": (1, 2)}), "a power that varies"),
        (lambda: cf.robust_stability(1 / NAMED, ranges={"K": (0, 2)}), "which may be 0"),
        (lambda: cf.robust_stability(1 / s, ranges={"K": (1, 2)}), "it has none"),
        (lambda: cf.robust_stability(NAMED * f("K", params={"K": 3}), ranges={"K": (1, 2)}), "rename it"),
        (lambda: cf.robust_stability(2 * NAMED.sample(1), ranges={"K": (1, 2)}), "sampled or multiplied out"),
        (lambda: cf.robust_stability(1 / ct.append(NAMED, 1)[0, 0], ranges={"K": (1, 2)}), "or multiplied out"),
        (lambda: cf.robust_stability(*(1 / cf.fss(-a, 1, alpha=1, dt=0) for a in (1, 2))), "computed from states"),
        (lambda: cf.robust_stability(f("(s + 2)/(0s + 1)"), f("(s + 2)/(s + 1)"), [[1]]), "controller"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_formula_that_is_too_deep_to_keep_still_works_and_is_never_guessed_at():
    model = NAMED
    for _ in range(100):
        model = -(model + 0)
    assert pickle.loads(pickle.dumps(model)).dcgain() == 1
    with pytest.raises(ValueError, match="multiplied out"):
        cf.robust_stability(model, ranges={"K": (1, 2)})


def test_a_bare_number_warns_if_x_is_not_y_for_any_member():
    for call in (
        lambda: cf.robust_stability(f("(1 - T s)/(s + 1)", params={"T": 0}), controller=2, ranges={"T": (0, 1)}),
        lambda: cf.robust_stability(*(cf.fss(-1, 1, C, alpha=0.5, dt=0) for C in (1, -5)), 1),
    ):
        with pytest.warns(UserWarning, match="x is not y") as caught:
            call()
        assert len(caught) == 1


def test_a_range_of_twelve_decades():
    plant = f("1/(T s^a + 1)", params={"T": 1, "a": 1})
    assert cf.robust_stability(plant, controller=1, ranges={"T": (1e-6, 1e6), "a": (0.5, 1.5)})


def test_a_feedthrough_over_a_sum_behind_a_hold():
    plant, ranges = f("(T s + 0.5)/((2 + T)s + 2.5)", params={"T": 0.1}), {"T": (0.1, 0.5)}
    # Every member has the DC gain 0.2, and the feedthrough stays below that.
    results = [cf.robust_stability(plant, controller=ct.tf(gain, 1, 0.2), ranges=ranges) for gain in (3, -2, -5.1)]
    assert [result.verdict for result in results] == ["stable", "stable", "unstable"]


def test_names_survive_a_loop_that_is_closed_by_hand():
    with pytest.warns(UserWarning, match="has cancelled an integrator"):
        sensitivity = 1 / (1 + f("K/(s (s + 1))", params={"K": 1}) * f("s/(s + 2)"))
    assert cf.robust_stability(sensitivity, ranges={"K": (-1.9, 2)})
    assert cf.robust_stability(sensitivity, ranges={"K": (-2.1, 2)}).verdict == "unstable"
