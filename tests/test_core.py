import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from control_fractional._operator.operator import Operator
from control_fractional._operator.solving.modes import memory_modes
from control_fractional._operator.solving.solve import apply, solve
from control_fractional._operator.weights import tail, weights

ORDERS = [1e-9, 0.01, 0.5, 1 - 1e-9, 1 + 1e-9, 1.7, 2.99, 3.5, 19.5]


def exact_weights(order, lags):
    with mpmath.workdps(50):
        return np.array([float((-1) ** int(j) * mpmath.binomial(order, int(j))) for j in lags])


@pytest.mark.parametrize("order", ORDERS)
def test_weights_and_modes_are_exact_to_rounding_at_any_lag(order):
    first = int(order) + 2
    offsets = np.unique(np.r_[0:20, np.geomspace(1, 1e12, 60).round()])
    exact = exact_weights(order, first + offsets)
    rates, amplitudes = memory_modes(np.array([order]), first, 1e12, 1e-15)
    assert_allclose(weights(order, first + offsets), exact, rtol=5e-14)
    assert_allclose(np.exp(-np.outer(offsets, rates)) @ amplitudes[:, 0], exact, rtol=1e-13)


@pytest.mark.parametrize("order", [0, 0.3, 1, 1.7, 3])
def test_tail_is_what_the_first_weights_leave_of_the_total(order):
    head = np.concatenate([[0], np.cumsum(exact_weights(order, range(300)))])
    assert_allclose(tail(order, np.arange(301)), (order == 0) - head, atol=1e-14)


@pytest.mark.parametrize("order", [0.01, 0.5, 1.7, 3.5])
def test_growing_and_decaying_closed_forms_hold_over_a_long_run(order):
    impulse = np.zeros((200_000, 1, 1))
    impulse[0] = 1
    lags = np.geomspace(1, 199_999, 30).astype(int)
    operator = Operator.term(np.eye(1), order)
    assert_allclose(solve(operator, impulse)[lags, 0, 0], exact_weights(-order, lags), rtol=1e-11)
    assert_allclose(apply(operator, impulse)[lags, 0, 0], exact_weights(order, lags), rtol=1e-11)


def test_a_product_of_operators_convolves_their_coefficients(rng):
    first = Operator.term(rng.normal(size=(2, 3)), np.array([0.3, 1, 0]), 1) + Operator.term(rng.normal(size=(2, 3)))
    second = Operator.term(rng.normal(size=(3, 2)), 0.6) + Operator.term(rng.normal(size=(3, 2)), 1.2, 2)
    a, b = first.coefficients(9), second.coefficients(9)
    expected = [sum(a[j] @ b[k - j] for j in range(k + 1)) for k in range(9)]
    assert_allclose((first @ second).coefficients(9), expected, atol=1e-13)
