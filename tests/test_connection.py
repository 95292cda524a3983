import operator

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .reference import defining_sum, integer_pair, running_error

Z = 1.3 * np.exp(0.7j)


def square(rng):
    def matrix():
        return 0.3 * rng.normal(size=(2, 2))

    B, D = [(matrix(), 0), (matrix(), 0.4, 3)], [(matrix(), 0), (matrix(), 0.3)]
    return cf.fss(matrix() - 0.5 * np.eye(2), B, matrix(), D, alpha=rng.uniform(0.3, 1.3, 2))


def others(rng):
    stock = integer_pair(rng, 2, 2, 2)[1]
    return [square(rng), stock, ct.tf(stock), 0.5 * rng.normal(size=(2, 2))]


def value(system):
    return system(Z) if callable(system) else system


@pytest.mark.parametrize("kind", range(4))
def test_every_connection_in_either_order_has_the_right_transfer_function(kind, rng):
    ours, other = square(rng), others(rng)[kind]
    for left, right in ((ours, other), (other, ours)):
        a, b = value(left), value(right)
        cases = [
            (left + right, a + b),
            (left - right, a - b),
            (left * right, a @ b),
            (ct.series(left, right), b @ a),
            (ct.parallel(left, right), a + b),
            (cf.feedback(left, right), np.linalg.solve(np.eye(2) + a @ b, a)),
            (cf.feedback(left, right, +1), np.linalg.solve(np.eye(2) - a @ b, a)),
        ]
        for system, expected in cases:
            assert isinstance(system, cf.FractionalStateSpace)
            assert_allclose(system(Z), expected, atol=1e-10)
    assert_allclose(ct.feedback(ours, other)(Z), cf.feedback(ours, other)(Z))


def test_scalars_and_single_channels_spread_as_in_python_control(rng):
    (ours, stock), (one, stock_one) = integer_pair(rng, 2, 2, 3), integer_pair(rng, 2, 1, 1)
    for join in (operator.add, operator.sub, operator.mul):
        for mine, theirs in ((2, 2), (np.float64(2), 2), (one, stock_one)):
            assert_allclose(join(ours, mine)(Z), join(stock, theirs)(Z))
            assert_allclose(join(mine, ours)(Z), join(theirs, stock)(Z))
    assert_allclose((-ours / 4)(Z), -stock(Z) / 4)
    assert_allclose(ct.append(ours, one)(Z), ct.append(stock, stock_one)(Z))
    assert_allclose(ours[[2, 0], 1:](Z), stock(Z)[[2, 0], 1:])
    assert ours["y[1]", -1](Z) == pytest.approx(stock(Z)[1, 1])


@pytest.mark.parametrize("seed", range(5))
def test_connections_against_separate_simulation(seed):
    rng = np.random.default_rng(seed)
    first, second, U = square(rng), square(rng), rng.normal(size=(2, 120))

    def run(system, inputs):
        return defining_sum(system, 120, inputs)[2].astype(float)

    assert running_error(cf.forced_response(second * first, U=U).outputs, run(second, run(first, U))) < 1e-11
    assert running_error(cf.forced_response(first + second, U=U).outputs, run(first, U) + run(second, U)) < 1e-11
    loop = ct.feedback(first, second)
    y = cf.forced_response(loop, U=U).outputs
    assert running_error(y, run(first, U - run(second, y))) < 1e-10
    assert running_error(cf.forced_response(first, U=U, controller=second).outputs, y) < 1e-10
    assert running_error(ct.forced_response(loop.truncate(12), U=U[:, :12]).outputs, y[:, :12]) < 1e-10
    assert_allclose(cf.FractionalStateSpace(loop.A, loop.B, loop.C, loop.D, G=loop.G)(Z), loop(Z))
    assert cf.stability(loop).verdict == cf.stability(first, second).verdict


@pytest.mark.parametrize("plant", ["1/(s^0.7+1)", "(0.1s^0.7+2)/(s^0.7+1)", "exp(-0.2s)/(s^1.2+1)"])
@pytest.mark.parametrize("lam", [0.4, 1, 1.2])
def test_a_stable_pi_loop_is_called_stable_and_has_no_offset(plant, lam):
    plant, controller = cf.from_tf(plant, dt=0.05), cf.pid(1, 0.5, 0.05, lam, 0.6, dt=0.05)
    for loop in (ct.feedback(plant * controller), ct.feedback(controller * plant)):
        assert cf.stability(loop).verdict == "stable"
        assert loop.dcgain() == pytest.approx(1)
    assert cf.certify(loop)
    tracked = cf.forced_response(plant, np.arange(100) * 0.05, controller=controller, reference=1)
    assert_allclose(tracked.outputs, loop.step_response(tracked.time).outputs, atol=1e-11)


def test_names_and_disturbances_are_kept():
    plant = cf.from_tf("1/(s^0.7+1)", dt=0.1, inputs="power", outputs="heat", states="core", disturbances="draught")
    loop = ct.feedback(plant * cf.pid(1, 1, lam=0.8, dt=0.1, inputs="wanted"), name="loop")
    assert (loop.name, loop.input_labels, loop.output_labels) == ("loop", ["wanted"], ["heat"])
    assert (loop.state_labels, loop.disturbance_labels) == (["integral", "core"], ["draught"])
    for same in (2 * plant, plant * 2, 1 + plant, ct.tf(1, [1, 0], 0.1) + plant, -plant, plant[0, 0]):
        assert (same.input_labels, same.output_labels) == (["power"], ["heat"])
    assert ct.series(plant, plant, outputs="twice").state_labels == ["core", "core_2"]
    assert (cf.fss(-0.1, 1, alpha=0.5) * plant).dt == 0.1


def test_what_cannot_be_connected_is_refused(rng):
    plant = cf.fss(-0.2, 1, 1, 1, alpha=0.5, dt=0.1)
    cases = [
        (lambda: plant + cf.fss(-0.2, 1, alpha=0.5, dt=0.2), "dt = 0.2, which does not match dt = 0.1"),
        (lambda: ct.tf(1, [1, 1]) * plant, "continuous-time"),
        (lambda: ct.feedback(plant, -1), "singular algebraic loop"),
        (lambda: ct.feedback(plant, cf.pid(0.5, 5, dt=0.1), sign=1), "singular algebraic loop"),
        (lambda: square(rng) * np.ones((3, 3)), "cannot connect 3 output"),
        (lambda: square(rng) + np.ones((3, 3)), "cannot add"),
        (lambda: ct.feedback(square(rng), np.ones((1, 2))), "return path must have"),
        (lambda: plant * 1j, "must be real"),
        (lambda: plant * ct.nlsys(None, lambda t, x, u, p: u, inputs=1, outputs=1), "got NonlinearIOSystem"),
        (lambda: plant[0, "v"], "there is no input 'v'"),
        (lambda: ct.feedback(ct.ss(0.5, 1, 1, 0, 0.1), plant), "Use control_fractional.feedback"),
    ]
    for connect, message in cases:
        with pytest.raises((ValueError, TypeError, IndexError), match=message):
            connect()
    assert not hasattr(plant, "params")
