import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf
from control_fractional._robustness.aliases import Aliases
from control_fractional._robustness.frequencies import Frequencies
from control_fractional._robustness.reading import paired_families
from control_fractional._robustness.table import Cells

from . import bench, laplace
from .boxes import attack
from .reference import lqr_gain

f, s = cf.from_tf, cf.from_tf("s")
LOW = [[-1.8, 0.4, 0.8], [-1.2, -3.6, 0.8], [-0.6, -1.8, -3]]
HIGH = [[-1.2, 0.6, 1.2], [-0.8, -2.4, 1.2], [-0.4, -1.2, -2]]


def verdict(low, high, controller=None):
    """Return the verdict, after checking any witness."""
    result = cf.robust_stability(low, high, controller)
    assert (result.witness is not None) == (result.verdict == "unstable")
    assert bool(result) == result.stable == (result.verdict == "stable")
    assert result.witness is None or cf.stability(result.witness, controller).verdict == "unstable"
    return result.verdict


@pytest.mark.parametrize(("top", "expected"), [(2.30319, "stable"), (2.31318, "stable"), (2.3132, "unstable")])
def test_an_order_up_to_its_limit(top, expected):
    assert verdict(*(1 / (0.8 * s**order + 0.5 * s**0.9 + 1) for order in (0.5, top))) == expected


@pytest.mark.parametrize("controller", [1, ct.tf(1, 1, 0.01)])
def test_a_delay_that_is_stable_only_at_its_ends(controller):
    first, second, last = (f("0.4/(s^1.9 + 1)", delay=delay) for delay in (0.1, 0.2, 4.5))
    assert cf.stability(last, controller)
    assert (verdict(first, second, controller), verdict(first, last, controller)) == ("stable", "unstable")


def test_a_narrow_window_of_instability_is_found():
    """The loop gain passes 1 only just, at the resonance, so only delays near one value are unstable."""
    gain = 1.0005 * np.sin(0.95 * np.pi)
    low, high = (f(f"{gain}/(s^1.9 + 1)", delay=delay) for delay in (0, 6))
    assert np.mean([cf.stability(f(f"{gain}/(s^1.9 + 1)", delay=d), 1).stable for d in np.linspace(0, 6, 25)]) > 0.95
    assert (verdict(low, high, 1), verdict(low, high, 0.999)) == ("unstable", "stable")


@pytest.mark.parametrize(("alpha", "expected"), [(1.5, "stable"), (1.551, "stable"), (1.553, "unstable")])
def test_an_interval_matrix(alpha, expected):
    low, high = cf.fss(LOW, alpha=1.2, dt=0), cf.fss(HIGH, alpha=alpha, dt=0)
    assert verdict(low, high) == expected
    if expected == "unstable":
        ((A, _, _),) = (term for term in cf.robust_stability(low, high).witness.A if term[1] == 0)
        assert (np.clip(-A, LOW, HIGH) == -A).all()
        assert np.abs(np.angle(np.linalg.eigvals(-A))).min() < alpha * np.pi / 2


@pytest.mark.parametrize(("text", "dt", "limit"), [("(s^0.5 + 1)", 0.1, 4.40961), ("(s^1.8 + s^0.9)", 0.01, 2017.19)])
def test_the_limiting_gains_behind_a_hold(text, dt, limit):
    low, high = f(f"0.5/{text}"), f(f"1/{text}")
    assert [verdict(low, high, ct.tf(share * limit, 1, dt)) for share in (0.995, 1.001)] == ["stable", "unstable"]
    assert verdict(low.sample(dt), high.sample(dt), 0.99 * limit) == "stable"


@pytest.mark.parametrize("share", [None, 3, 3000])
@pytest.mark.parametrize("name", bench.LOOPS)
def test_the_bench_with_every_number_uncertain(name, share):
    loop = bench.LOOPS[name]

    def plant(change):
        num, den = ([(c * (1 + change), a * (1 + change / 4)) for c, a in part] for part in (loop.num, loop.den))
        return f(num, den, delay=loop.delay * (1 + change))

    controller = cf.pid(*loop.pid, share and loop.rise / share)
    assert verdict(plant(-0.02), plant(0.02), controller) == "stable"
    if share:
        assert verdict(*(plant(change).sample(controller.dt, "gl") for change in (-0.02, 0.02)), controller) == "stable"


@pytest.mark.parametrize("seed", range(12))
def test_no_box_is_proved_past_a_members_limit(seed):
    past, below = attack(seed, members=2, work=4e6)
    assert past == "undecided"
    assert below != "undecided"


@pytest.mark.parametrize("fineness", [1, 8])
def test_the_aliases_enclose_the_aliasing_sum(fineness, rng):
    (family,) = paired_families(f("2/(s^0.6 + 3)"), f("2.2/(s^0.65 + 2.5)"))
    ends = np.column_stack([np.log([2, 2.2]), [fineness] * 2, family.box.ends])
    cell = Cells(ends[:1], ends[1:])
    found = Aliases(family.box, *family.equations.system[:3], (1, 1, 1))(Frequencies(cell, 0.1)).value[0, 0]
    for shares in [*rng.uniform(-1, 1, (10, 5)), *rng.choice([-1, 1], (10, 5))]:
        point = ends.mean(axis=0) + shares * np.diff(ends, axis=0)[0] / 2
        member, angle = family.member(point[2:]), np.exp(point[:1])
        own = member(10j * angle) * -np.expm1(-1j * angle) / (1j * angle)
        exact = laplace.held(lambda at, member=member: member(at.ravel()).reshape(at.shape), 0.1, angle) - own
        assert abs(exact - found.centre - shares @ found.slopes) <= found.rests.sum() < abs(exact) * 2 / fineness


def test_a_shared_order_stays_shared():
    A = [[-0.4, 0.5], [-0.2, 0.2]]
    assert verdict(cf.fss(A, alpha=0.5, dt=0), cf.fss(A, alpha=0.9, dt=0)) == "stable"
    assert verdict(cf.fss(A, alpha=0.5, dt=0), cf.fss(A, alpha=[0.9, 0.899], dt=0)) == "unstable"


def test_the_numbers_of_a_formula_are_those_that_were_written():
    """Multiplied out, both ends have the gain 4, and the gain 8 in between would be missed."""
    low, high = (a * (b / (s + 1) ** 3) for a, b in ((2, 2), (4.1, 1)))
    assert verdict(*pickle.loads(pickle.dumps((low, high))), 1) == "unstable"
    assert verdict(f("2*2/(s+1)^3"), f("3.9*1/(s+1)^3"), 1) == "stable"
    assert (
        "order 0.8 to 0.9; coefficient 0.5 to 2"
        in cf.robust_stability(f("1/(1+(0.5s)^0.8)"), f("1/((2s)^0.9+1)")).reason
    )
    loops = [cf.feedback(gain / (s**order + 1) * cf.pid(1, 1)) for gain, order in ((1, 1.2), (2, 1.3))]
    assert cf.robust_stability(*loops).reason.endswith("with order 1.2 to 1.3; coefficient 1 to 2")
    quotient = cf.robust_stability(*(G / (1 + G) for G in (2 / (s**1.2 - 1), 3 / (s**1.4 - 1))))
    assert (quotient.stable, quotient.ranges) == (True, {"c1": (2, 3), "a1": (1.2, 1.4)})


def test_the_cell_with_its_feedthrough():
    def cell(k, e):
        return f(f"{0.0204 * k} + 0.00887/(1 + 0.028s^0.593) + 0.0177/(1 + {14.5 * k}s^{0.73 + e}) + 1/(1925s^0.776)")

    for dt in (None, 1):
        assert verdict(cell(0.8, -0.05), cell(1.2, 0.05), cf.pid(5, 20, lam=0.9, dt=dt)) == "stable"
    low, high = (f("(s^0.5 + 2)/(2s^0.5 + 1)", delay=delay) for delay in (0.1, 0.35))
    assert [verdict(low, high, cf.pid(gain, 0.5, dt=0.1)) for gain in (0.3, 1.5)] == ["stable", "unstable"]


def test_a_sampled_model_keeps_its_continuous_numbers():
    low, high = (f(f"1/(0.8s^{order} + 0.5s^0.9 + 1)", dt=0.1, method="gl") for order in (2, 2.4))
    result = pickle.loads(pickle.dumps(cf.robust_stability(low, high)))
    assert_allclose(result.witness.step_response(1).outputs, high.step_response(1).outputs)
    assert verdict(low, f("1/(0.8s^2.39 + 0.5s^0.9 + 1)", dt=0.1, method="gl")) == "stable"


def test_discrete_terms_whole_delays_and_a_window_gain(example):
    def plant(order, gain):
        A = np.array([[1, 1], [0, 1]])
        return cf.FractionalStateSpace([(np.eye(2), 0), (A, order), (-A, 0)], [0, gain], states=["p", "v"])

    K = lqr_gain(example, 8)
    assert verdict(plant(1.6, 0.9), plant(1.8, 1.1), K) == "stable"
    assert cf.robust_stability(plant(1.3, 0.5), plant(2.1, 1.6), K).witness.state_labels == ["p", "v"]
    late = [cf.fss(-0.2, [(1, 0, delay)], alpha=0.6) for delay in (0, 6, 100)]
    assert [verdict(late[0], other, 0.3) for other in late[1:]] == ["stable", "unstable"]


def test_zeros_may_be_written_or_left_out():
    assert verdict(f("1/(0s^1.5 + s + 1)"), f("1/(s^1.5 + s + 1)")) == "stable"
    assert verdict(cf.fss(-0.5 * np.eye(2), alpha=0.7), cf.fss([[-0.5, 0.6], [0.6, -0.5]], alpha=0.7)) == "unstable"


def test_what_is_not_decided_says_why():
    for low, high, controller, cause in [
        (f("1/(s^0.5 + 0)"), f("1/(s^0.5 + 1)"), None, "coefficient 0 is marginal"),
        (f("1/(s^1.1 + 1)"), f("1/(s^1.3 + 1)"), cf.pid(1, 1, 1, mu=1.2), "leads at high frequency"),
        (f("-0.5"), f("-3"), ct.tf(1, 1), "determinant vanishes"),
    ]:
        result = cf.robust_stability(low, high, controller)
        assert result.verdict == "undecided"
        assert cause in result.reason


@pytest.mark.parametrize(
    ("low", "high", "message"),
    [
        (f("1/(s^1.5 + 1)"), f("1/(s^1.5 + s + 1)"), r"2 term\(s\) in low and 3 in high"),
        (f("1/(s + 1)^2"), f("1/(s + 1)^3"), r"powers \[-2\] in low"),
        (f("1/(s + 1)"), f("1/(s + 1)").sample(0.1), "low has dt = 0 and high has dt = 0.1"),
        (f("1/(s + 1)").sample(0.1, "gl"), f("1/(s + 1)").sample(0.1), "low is sampled by 'gl'"),
        (2 * f("1/(s + 1)").sample(0.1), 3 * f("1/(s + 1)").sample(0.1), "built from sampled systems"),
        (cf.fss(-1, 1, alpha=0.5), cf.fss(-np.eye(2), [1, 1], [1, 1], alpha=0.5), "1 state"),
        (cf.FractionalStateSpace([(1, 0.5)]), cf.FractionalStateSpace([(1, 0.5), (1, 0)]), "A has 1 term"),
        (cf.fss(-1, alpha=0.5), cf.FractionalStateSpace([(1, 0.5), (1, 0.2), (1, 0, 1)]), "A has 2 term"),
        (f("1/(s/(-2) + 1)"), f("1/(s/2 + 1)"), "which may be 0"),
    ],
)
def test_different_structures_are_refused(low, high, message):
    with pytest.raises(ValueError, match=message):
        cf.robust_stability(low, high)
