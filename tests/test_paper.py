"""The paper's printed constants, and the ways in which they fail."""

import mpmath
import numpy as np
import pytest
from scipy.special import binom, factorial

import control_fractional as cf

from .reference import gl_weights, lqr_gain


@pytest.mark.parametrize(
    ("v", "printed", "true"), [(1, 4.4883, 1.1326), (8, 6.3481e-4, 1.1939e-2), (20, 2.37e-15, 2.3967e-3)]
)
def test_psi_as_printed_and_with_the_true_tail(example, v, printed, true):
    psi = cf.paper.bounds(example, lqr_gain(example, v)).psi
    assert psi == pytest.approx(printed, rel=2e-3 if v == 20 else 2e-5, abs=0)
    tail = abs(gl_weights(1.7, 10**5)[v + 1 :].sum())
    assert tail == pytest.approx(abs(binom(0.7, v)), rel=1e-5)
    assert np.linalg.norm([[1, 1], [0, 1]], 2) * tail == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize(("a", "v"), [(0.5, 0), (1.7, 20), (3.5, 60), (0.01, 8)])
def test_phi_has_no_cancellation(a, v):
    with mpmath.workdps(120):
        exact = mpmath.exp(a) - sum(mpmath.mpf(a) ** j / mpmath.factorial(j) for j in range(v + 1))
    assert cf.paper.phi(a, v) == pytest.approx(float(exact), rel=1e-12, abs=0)


@pytest.mark.parametrize(("a", "first"), [(0.5, 3), (1.7, 8)])
def test_the_papers_bound_on_the_weights_fails(a, first):
    j = np.arange(30)
    assert np.argmax(np.abs(gl_weights(a, 30)) > a**j / factorial(j) * (1 + 1e-12)) == first


def test_the_theorem_with_the_true_tail_proves_nothing(example):
    for v in (2, 8, 20):
        assert cf.paper.bounds(example, lqr_gain(example, v)).c_psi * 1.618 * abs(binom(0.7, v)) > 10


def test_the_other_constants_by_hand():
    plant = cf.FractionalStateSpace([(2, 0.1)], 2, G=[(1, 1)])
    result = cf.paper.bounds(plant, [0.1, 0], theta=0.25, theta_hat=0.2, c_rho=0.8, kappa=0.75, b_x=2)
    # The closed loop is [[0, 0], [−0.1, 0]], so P = diag(1.01, 1) and c_2 = 1.01.
    c_psi, psi = np.sqrt(1.01 / (0.2 * 0.8)), np.exp(0.1) - 1.1
    assert (result.psi, result.c_psi) == pytest.approx((psi, c_psi))
    assert (result.c_gamma, result.d) == pytest.approx((c_psi * 3 * np.e / 2, 3 * 2 * psi))


def test_the_result_says_it_is_no_guarantee(example):
    result = cf.paper.bounds(example, lqr_gain(example, 1))
    assert "no guarantee" in repr(result)
    assert (result.condition_met, result.c_gamma, result.d) == (False, np.inf, np.inf)


def test_bad_arguments_are_named(example):
    K = lqr_gain(example, 12)
    for arguments, message in [
        ({"theta": 1}, "theta must lie"),
        ({"kappa": 1e-9}, "kappa must be greater"),
        ({"Q": 0}, "Q must"),
    ]:
        with pytest.raises(ValueError, match=message):
            cf.paper.bounds(example, K, **arguments)
    with pytest.raises(ValueError, match="K must stabilise"):
        cf.paper.bounds(example, -K)
