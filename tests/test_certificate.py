import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .loops import random_loop
from .reference import defining_sum, gain_law, integer_pair, lqr_gain


def disturbance_impulses(plant, controller, steps):
    """Return H_k from w to x, with shape (steps, states, disturbances)."""
    runs = []
    for direction in np.eye(plant.ndisturbances):
        pulse = np.outer(direction, np.arange(steps) == 0)
        runs.append(cf.forced_response(plant, disturbance=pulse, controller=controller).x)
    return np.transpose(runs, (2, 1, 0))


def worst_disturbance(H):
    """Return w with ‖w(k)‖ ≤ 1 that nearly maximises ‖x‖ at the last step."""
    direction = np.linalg.svd(H.transpose(1, 0, 2).reshape(H.shape[1], -1), full_matrices=False)[0][:, 0]
    for _ in range(10):
        w = direction @ H
        w /= np.maximum(np.linalg.norm(w, axis=1, keepdims=True), 1e-300)
        direction = np.einsum("kij,kj->i", H, w)
    return w[::-1].T


@pytest.mark.parametrize(("v", "true_gain"), [(2, 8.350), (3, 7.782), (8, 7.099), (20, 6.941)])
def test_the_example_is_certified_tightly(example, v, true_gain):
    K = lqr_gain(example, v)
    summed = np.linalg.norm(disturbance_impulses(example, K, 20_000), 2, axis=(1, 2)).sum()
    assert summed == pytest.approx(true_gain, abs=1e-3)
    for controller in (K, cf.state_feedback(example, K)):
        assert summed <= cf.certify(example, controller).disturbance_gain < 1.005 * summed


@pytest.mark.parametrize("seed", range(30))
def test_no_random_loop_breaks_its_certificate(seed):
    plant, K = random_loop(seed)
    certificate, verdict = cf.certify(plant, K), cf.stability(plant, K)
    if not certificate:
        assert certificate.disturbance_gain == np.inf
        assert verdict.verdict in certificate.reason
        return
    assert verdict.stable
    steps, gain = 20_000, certificate.disturbance_gain
    H = disturbance_impulses(plant, K, steps)
    assert np.linalg.norm(H, 2, axis=(1, 2)).sum() <= gain
    reached = np.linalg.norm(cf.forced_response(plant, disturbance=worst_disturbance(H), controller=K).x, axis=0)
    assert reached.max() <= gain
    free = [plant.initial_response(steps - 1, x0, controller=K).x for x0 in np.eye(plant.nstates)]
    assert (np.linalg.norm(np.transpose(free), 2, axis=(1, 2)) <= certificate.initial_bound(np.arange(steps))).all()


@pytest.mark.parametrize("alpha", [0.15, 0.3, 0.7, 1])
def test_slow_tails_of_one_sign_sum_to_the_dc_gain(alpha):
    assert 20 <= cf.certify(cf.fss(0.05, 1, alpha=alpha), 0.1).disturbance_gain < 20.2


def test_a_slow_tail_with_several_states():
    plant = cf.fss([[0.1, 0.4], [-0.3, 0.05]], [0, 1], alpha=0.3)
    K = lqr_gain(plant, 10)
    summed = np.linalg.norm(disturbance_impulses(plant, K, 300_000), 2, axis=(1, 2)).sum()
    assert summed < cf.certify(plant, K).disturbance_gain < 1.25 * summed


def test_the_initial_bound_falls_to_zero_and_holds_against_the_defining_sum(example):
    K = lqr_gain(example, 8)
    certificate = pickle.loads(pickle.dumps(cf.certify(example, K)))
    x = defining_sum(example, 700, X0=[0.6, 0.8], law=gain_law(K, 8))[0]
    assert (np.linalg.norm(x.astype(float), axis=0) <= certificate.initial_bound(np.arange(700))).all()
    far = certificate.initial_bound(10.0 ** np.arange(0, 30), history="zero")
    assert (np.diff(far) < 0).all()
    assert far[6] < 1e-12


def test_the_bound_is_pythons_own_sum_at_integer_orders(rng):
    ours, stock = integer_pair(rng, 3, 1, 1)
    summed = sum(np.linalg.norm(np.linalg.matrix_power(stock.A, k), 2) for k in range(600))
    assert_allclose(cf.certify(ours).disturbance_gain, summed, rtol=2e-3)


def test_units_of_the_states_do_not_matter():
    A, units = np.array([[-0.3, 0.2], [-0.1, -0.4]]), np.array([1e-9, 1e9])
    assert cf.certify(cf.fss(A * units[:, None] / units, alpha=0.6))


def test_failure_gives_a_reason_and_infinite_bounds(example):
    for K, reason in ((lqr_gain(example, 1), "unstable: 2 poles"), (None, "marginal")):
        certificate = cf.certify(example, K)
        assert reason in certificate.reason
        assert not certificate.certified
        assert (
            certificate.disturbance_gain == certificate.initial_bound(5) == certificate.tracking_bound(1, 1) == np.inf
        )


def test_select_memory(example):
    selection = pickle.loads(pickle.dumps(cf.select_memory(example)))
    assert (selection.v, [row.certified for row in selection.table]) == (2, [False, True])
    assert_allclose(selection.K, lqr_gain(example, 2))
    tighter = cf.select_memory(example, max_gain=7.2)
    assert tighter.table[-2].disturbance_gain > 7.2 >= tighter.certificate.disturbance_gain
    assert len(tighter.plot().lines) == 3


def test_select_memory_takes_any_design(example):
    designs = [
        lambda model: cf.place_slow(model, lambda slow: np.linspace(0.3, 0.6, len(slow))),
        lambda model: cf.state_feedback(example, ct.dlqr(model, np.eye(model.nstates), 5)[0]),
    ]
    for selection in [cf.select_memory(example, design) for design in designs] + [
        cf.select_memory(example, Q=[1, 0], R=2)
    ]:
        assert cf.stability(example, selection.K)
    assert cf.select_memory(cf.fss(0.01, [(1, 0, 6)], alpha=0.9)).table[0].v == 6


def test_select_memory_names_the_cause(example):
    with pytest.raises(ValueError, match="not stabilisable: no input moves its pole at 1.[0-9]"):
        cf.select_memory(cf.fss(np.diag([0.8, -0.2]), [0, 1], alpha=0.5), v_max=3)
    with pytest.raises(ValueError, match="the design failed: poles has 1 entries"):
        cf.select_memory(example, lambda model: cf.place_slow(model, [0.5]), v_max=2)
    with pytest.raises(ValueError, match="limit v_max = 1 .* unstable"):
        cf.select_memory(example, v_max=1)
    with pytest.raises(ValueError, match="lowest gain was 7.78.* above max_gain = 3"):
        cf.select_memory(example, max_gain=3, v_max=3)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("unit", [1e-300, 1e-165, 1e165, 1e300])
def test_bounds_survive_underflow_and_overflow(unit, size):
    """Δ^0.5 x + 0.5 x = w has a positive impulse response, whose sum is the DC gain 2."""
    identity = np.eye(size)
    small_drive = cf.FractionalStateSpace([(identity, 0.5), (0.5 * identity, 0)], G=unit * identity)
    large_equation = cf.FractionalStateSpace([(identity / unit, 0.5), (0.5 * identity / unit, 0)])
    for plant in (small_drive, large_equation):
        certificate = cf.certify(plant)
        assert 2 <= certificate.disturbance_gain / unit < 2.05
        assert 1 <= certificate.initial_bound(0) < 1.01
        assert float(str(certificate).split()[5]) >= certificate.disturbance_gain
