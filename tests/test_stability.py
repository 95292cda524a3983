import pickle

import control as ct
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

import control_fractional as cf

from .loops import random_loop
from .reference import integer_pair, lqr_gain, random_plant


def assert_same_poles(got, expected, tolerance):
    assert len(got) == len(expected)
    distance = np.abs(np.subtract.outer(got, expected))
    assert distance[linear_sum_assignment(distance)].max(initial=0) < tolerance


def with_pole(z, order):
    """Return a real A for which Δ^order x(k+1) = A x(k) has the poles z and its conjugate."""
    value = z * (1 - 1 / z) ** order
    return np.array([[value.real, value.imag], [-value.imag, value.real]])


@pytest.mark.parametrize(("alpha", "count"), [(0.1, 0), (0.7, 0), (0.7749, 0), (0.7751, 2), (0.8, 2), (1.5, 2)])
def test_the_published_boundary_in_the_order(alpha, count):
    result = cf.stability(cf.fss([[0.6, -1.45], [1, -1]], alpha=alpha))
    assert (result.stable, len(result.unstable_poles)) == (count == 0, count)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 1, 1.3, 1.9])
def test_the_scalar_interval(alpha):
    edge = -(2.0**alpha)
    verdicts = [cf.stability(cf.fss(a, alpha=alpha)).verdict for a in (edge - 1e-4, edge, edge + 1e-4, -1e-4, 0, 1e-4)]
    assert verdicts == ["unstable", "marginal", "stable", "stable", "marginal", "unstable"]


def test_the_example(example):
    assert cf.stability(example).verdict == "marginal"
    assert [len(cf.stability(example, lqr_gain(example, v)).unstable_poles) for v in (1, 2, 3, 8)] == [2, 0, 0, 0]
    assert cf.stability(example, cf.state_feedback(example, lqr_gain(example, 8)))
    assert cf.stability(example, -lqr_gain(example, 8), sign=+1)


def test_the_counterexample_to_the_papers_condition():
    plant = cf.FractionalStateSpace([(1, 0.5), (-0.2, 0)], 1)
    K = lqr_gain(plant, 4, R=100)
    printed, model = cf.paper.bounds(plant, K), plant.truncate(4)
    assert printed.condition_met
    assert printed.c_psi * printed.psi == pytest.approx(0.0155, abs=1e-4)
    assert np.abs(np.linalg.eigvals(model.A - model.B @ K)).max() == pytest.approx(0.837, abs=1e-3)
    result = pickle.loads(pickle.dumps(cf.stability(plant, K)))
    assert_allclose(result.unstable_poles, [1.0062655], atol=1e-7)
    assert "1.0062655" in result.reason
    assert plant.initial_response(1500, 1, controller=K).outputs[-1] == pytest.approx(1533.09, abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_poles_equal_python_controls_at_integer_orders(seed):
    rng = np.random.default_rng(seed)
    (ours, stock), (_, controller) = integer_pair(rng, 4, 2, 2), integer_pair(rng, 3, 2, 2)
    controller = rng.choice([0.01, 0.1, 1]) * controller
    poles = ct.feedback(stock, controller).poles()
    result = cf.stability(ours, controller)
    assert result.stable == (np.abs(poles).max() < 1)
    assert_same_poles(result.unstable_poles, poles[np.abs(poles) > 1], 1e-8)


@pytest.mark.parametrize("seed", range(15))
def test_every_listed_pole_is_a_zero_of_the_determinant(seed):
    plant = random_plant(np.random.default_rng(seed))
    result = cf.stability(plant)

    def determinant(z):
        return mpmath.det(sum(mpmath.matrix(M.tolist()) * (z**-d * (1 - 1 / z) ** a) for M, a, d in plant.A))

    assert result.verdict in ("stable", "unstable")
    with mpmath.workdps(30):
        for pole in result.unstable_poles[np.abs(result.unstable_poles - 1) > 1e-6]:
            z = mpmath.mpc(pole)
            assert abs(determinant(z) / mpmath.diff(determinant, z)) < 1e-9 * abs(z)


@pytest.mark.parametrize("repeats", [1, 2, 3])
@pytest.mark.parametrize("radius", [1 - 1e-4, 1 + 1e-4])
def test_repeated_poles_next_to_the_circle(radius, repeats, rng):
    z = radius * np.exp(1j)
    jordan = np.kron(np.eye(repeats), with_pole(z, 0.6)) + np.eye(2 * repeats, k=2)
    basis = np.linalg.qr(rng.normal(size=jordan.shape))[0]
    result = cf.stability(cf.fss(basis @ jordan @ basis.T, alpha=0.6))
    assert result.verdict == ("stable" if radius < 1 else "unstable")
    assert_same_poles(result.unstable_poles, [z, z.conjugate()] * repeats * (radius > 1), 1e-4)


def test_poles_on_the_circle_are_marginal_unless_another_is_outside():
    on_circle = with_pole(np.exp(0.7j), 0.8)
    assert cf.stability(cf.fss(on_circle, alpha=0.8)).verdict == "marginal"
    assert cf.stability(cf.fss([[-0.2, 0.2], [0.2, -0.2]], alpha=0.5)).verdict == "marginal"
    assert_same_poles(cf.stability(cf.fss([[0.2, 0.2], [0.2, 0.2]], alpha=1)).unstable_poles, [1.4], 1e-12)


def test_what_rounding_hides_is_undecided(rng):
    basis = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    jordan = -1e-4 * np.eye(6) + np.eye(6, k=1)
    result = cf.stability(cf.fss(basis @ jordan @ basis.T, alpha=1))
    assert result.verdict == "undecided"
    assert not result
    assert cf.stability(cf.fss(jordan, alpha=1)).stable


@pytest.mark.parametrize("radius", [1 - 1e-4, 1 + 1e-4])
def test_fifty_badly_scaled_states(radius, rng):
    A = rng.normal(size=(50, 50))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    poles, units = np.linalg.eigvals(A), 10 ** rng.uniform(-8, 8, 50)
    result = cf.stability(cf.fss((A - np.eye(50)) * units[:, None] / units, alpha=1))
    assert result.stable == (radius < 1)
    assert_same_poles(result.unstable_poles, poles[np.abs(poles) > 1], 1e-9)


def test_a_long_delay_gives_many_poles():
    polynomial = np.r_[1, -0.9, np.zeros(199), 0.5]
    poles = np.roots(polynomial)
    result = cf.stability(cf.fss(-0.1, [(1, 0, 200)], alpha=1), 0.5)
    assert_same_poles(result.unstable_poles, poles[np.abs(poles) > 1], 1e-9)


def test_a_hidden_unstable_mode_counts():
    assert not cf.stability(cf.fss(np.diag([-0.5, 0.1]), [1, 0], [1, 0], alpha=0.5), ct.tf(0.1, 1))


def test_a_nonlinear_controller_is_refused(example):
    with pytest.raises(TypeError, match="controller must be a gain or a linear system"):
        cf.stability(example, np.tanh)


def test_a_path_through_subnormal_differences_is_followed():
    assert cf.stability(*random_loop(1570)).verdict == "marginal"
