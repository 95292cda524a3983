import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.optimize import minimize

import control_fractional as cf

from .loops import random_loop
from .reference import defining_sum, lqr_gain, random_plant, running_error, window


def sinusoid(t):
    return [-10 * np.sin(0.2 * t) + 3 * np.sin(0.5 * t), 0]


def stabilised_response(model, K, U):
    """Return a bounded response of an unstable model, as `ct.forced_response` would with the right input."""
    loop = ct.forced_response(ct.ss(model.A - model.B @ K, model.B, model.C, 0, True), None, U)
    u = loop.u - K @ loop.x
    labels = {"state_labels": model.state_labels, "output_labels": model.output_labels}
    return ct.TimeResponseData(loop.t, model.C @ loop.x + model.D @ u, loop.x, u, **labels)


@pytest.mark.parametrize("history", [None, "rest"])
@pytest.mark.parametrize("form", ["gain", "system", "output", "function"])
def test_a_response_of_the_true_plant_is_followed_exactly(form, history, rng):
    plant = cf.fss([[-0.2, 0.3], [0, -0.4]], [([0, 1], 0.3)], [1, 1], alpha=[0.6, 1.2])
    K = lqr_gain(plant, 4)
    forms = {"gain": K, "system": cf.state_feedback(plant, K), "output": ct.tf(0.1, [1, 0], True), "function": np.tanh}
    reference = cf.forced_response(plant, None, rng.normal(size=60), [1, 2], history=history)
    response = cf.forced_response(plant, X0=[1, 2], history=history, controller=forms[form], reference=reference)
    assert np.abs(response.state_error).max() < 1e-11
    assert_allclose(response.inputs, reference.inputs, atol=1e-11)


def test_theorem_2_against_the_defining_sum(rng):
    plant = random_plant(rng, highest=1)
    model, K = plant.truncate(5), lqr_gain(plant, 5)
    reference = ct.forced_response(model, None, rng.normal(size=(plant.ninputs, 50)), rng.normal(size=model.nstates))

    def law(k, x, u):
        return reference.u[:, k] - K @ (window(x, u, 5) - reference.x[:, k])

    response = cf.forced_response(plant, X0=1, controller=K, reference=reference)
    assert running_error(response.states, defining_sum(plant, 50, X0=1, law=law)[0]) < 1e-11
    assert_allclose(response.state_error, response.states - reference.x[: plant.nstates])


def test_a_set_point_and_its_plots():
    plant = cf.fss(-0.2, 1, alpha=0.7)
    response = cf.forced_response(plant, reference=np.repeat([1.0, -1], 400), controller=ct.tf([0.1, 0], [1, -1], True))
    assert np.abs(response.error[[399, 799]]).max() < 1e-3
    assert_allclose(response.error, response.outputs - response.reference)
    dashed = [line for line in response.plot().axes[0, 0].lines if line.get_linestyle() == "--"]
    assert_allclose(dashed[0].get_ydata(), response.reference)


def test_bad_references_are_named(example):
    K, T = lqr_gain(example, 2), np.arange(10)
    plant = cf.paper.example_plant(C=[1, 0])
    cases = [
        ({"reference": 1.0, "controller": K}, "the controller reads states"),
        ({"reference": 1.0}, "needs a controller"),
        ({"reference": np.ones(9), "controller": ct.tf(1, 1)}, r"reference must have shape \(1, 10\)"),
        ({"reference": plant.step_response(5), "controller": K}, "must have every step from 0 to 9"),
        ({"reference": ct.forced_response(ct.drss(3), T, 1), "controller": K}, "are not the plant's"),
    ]
    for arguments, message in cases:
        with pytest.raises(ValueError, match=message):
            cf.forced_response(plant, T, **arguments)
    with pytest.raises(AttributeError, match="without a reference"):
        _ = plant.step_response(5).error


def test_the_papers_tracking_example(example):
    T, errors, bounds = np.arange(200), {}, {}
    for v in (1, 8, 20):
        K, reference = lqr_gain(example, v), cf.mpc_reference(example, v, T, sinusoid, Q=[10, 0], c_le=1e5, c_s=1e-5)
        response = cf.forced_response(example, controller=K, reference=pickle.loads(pickle.dumps(reference)))
        errors[v] = np.linalg.norm(response.state_error, axis=0)[50:].max()
        bounds[v] = cf.certify(example, K).tracking_bound(12.73, 100)
    assert errors[1] > 1e3
    assert (errors[8], errors[20]) == pytest.approx((0.199, 0.022), abs=1e-3)
    assert errors[20] < bounds[20] < bounds[8] < 1.2
    assert errors[8] < bounds[8]


@pytest.mark.parametrize("seed", range(16))
def test_the_tracking_bound_is_never_exceeded(seed):
    (plant, K), rng = random_loop(seed), np.random.default_rng(seed)
    v = K.shape[1] // (plant.nstates + plant.ninputs)
    certificate, model = cf.certify(plant, K), plant.truncate(v)
    U = np.repeat(rng.choice([-1, 1], (plant.ninputs, 6)), 300, axis=1)
    reference = stabilised_response(model, lqr_gain(plant, v), U)
    sizes = (np.linalg.norm(signal, axis=0).max() for signal in (reference.x[: plant.nstates], reference.u))
    bound = certificate.tracking_bound(*sizes)
    if not certificate:
        assert bound == np.inf
        return
    error = cf.forced_response(plant, controller=K, reference=reference).state_error
    assert np.linalg.norm(error, axis=0).max() <= bound + 1e-9


def test_the_tracking_bound_is_reached_by_a_scalar_plant():
    plant = cf.fss(-0.1, 1, alpha=0.5)
    reference = ct.forced_response(plant.truncate(4), np.arange(50_000), 1)
    error = cf.forced_response(plant, controller=0.2, reference=reference).error
    bound = cf.certify(plant, 0.2).tracking_bound(reference.x[0].max(), 1, v=4)
    assert 0.97 * bound < np.abs(error).max() < bound
    with pytest.raises(ValueError, match="v is needed"):
        cf.certify(plant, ct.tf(0.2, 1)).tracking_bound(1, 1)


def riccati_gain(model, Q, R, horizon):
    cost = np.zeros_like(model.A)
    for _ in range(horizon):
        gain = np.linalg.solve(R + model.B.T @ cost @ model.B, model.B.T @ cost @ model.A)
        cost = model.C.T @ Q @ model.C + model.A.T @ cost @ (model.A - model.B @ gain)
    return gain


@pytest.mark.parametrize(("v", "horizon"), [(1, 20), (1, 200), (8, 5), (8, 200)])
def test_the_plain_cost_equals_the_riccati_recursion_at_any_horizon(example, v, horizon):
    reference = cf.mpc_reference(example, v, np.arange(30), 0, horizon, Q=[10, 0], R=2, X0=[1, -1])
    gain = riccati_gain(example.truncate(v), np.diag([10, 0]), 2, horizon)
    assert_allclose(reference.u, -gain @ reference.x, atol=1e-10)


@pytest.mark.parametrize("horizon", [2, 6])
def test_the_papers_cost_against_a_general_optimiser(horizon):
    plant, c_le, c_s = cf.fss(0.1, [(1, 0.4)], alpha=0.7), 3.0, 0.05
    model, K = plant.truncate(3), lqr_gain(plant, 3)
    P = solve_discrete_lyapunov((model.A - model.B @ K).T, np.eye(6))
    reference = cf.mpc_reference(plant, 3, np.arange(5), np.cos, horizon, Q=2, X0=-1, c_le=c_le, c_s=c_s)

    def cost(inputs, k):
        x, total = reference.x[:, k], 0
        for i, u in enumerate(inputs):
            total += c_le * np.arctan((2 * (x[0] - np.cos(k + i)) ** 2 + u**2) / c_le) + c_s * x @ x
            x = model.A @ x + model.B[:, 0] * u
        return total + c_s * x @ P @ x

    for k in (0, 4):
        assert minimize(cost, np.zeros(horizon), (k,), tol=1e-10).x[0] == pytest.approx(reference.inputs[k], abs=1e-5)


def test_a_horizon_that_never_sees_the_input_is_refused():
    with pytest.raises(ValueError, match="horizon = 2 is too short"):
        cf.mpc_reference(cf.paper.example_plant(C=[1, 0]), 8, np.arange(5), 1, horizon=2)


def test_a_reference_keeps_its_constraints(example):
    T = np.arange(80)
    limits = {"u_bounds": (-0.3, 0.25), "du_bounds": (-0.2, 0.2), "y_bounds": ([-8, -np.inf], [8, np.inf])}
    target = np.transpose([sinusoid(t) for t in T])
    reference = cf.mpc_reference(example, 8, T, target, Q=[10, 0], **limits)
    assert (reference.u.min(), reference.u.max()) == (-0.3, 0.25)
    assert np.abs(np.diff(reference.u)).max() == pytest.approx(0.2)
    assert np.abs(reference.y[0]).max() == pytest.approx(8, abs=1e-7)
    with pytest.raises(cf.InfeasibleError, match="no input at t = 0"):
        cf.mpc_reference(example, 8, T, target, X0=[7, 7], **limits)
