import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .reference import defining_sum, integer_pair, lqr_gain, random_plant, running_error, window


def final_size(plant, controller):
    return np.abs(plant.initial_response(400, 1, controller=controller).states[:, -1]).max()


def test_stock_lqr_gains_go_straight_in(example):
    assert final_size(example, lqr_gain(example, 1)) > 1e3
    assert all(final_size(example, lqr_gain(example, v)) < 1e-4 for v in (2, 8, 20))


@pytest.mark.parametrize("v", [2, 3, 8, 20])
def test_placing_the_slow_poles_stabilises_the_true_plant(example, v):
    model = example.truncate(v)
    slow = np.abs(model.poles()) > 0.9
    wanted = np.linspace(0.3, 0.6, slow.sum())
    K = cf.place_slow(model, wanted)
    placed = np.linalg.eigvals(model.A - model.B @ K)
    assert max(np.abs(placed - pole).min() for pole in wanted) < 1e-6
    assert final_size(example, K) < 1e-3
    moved = np.linspace(0.3, 0.6, (np.abs(model.poles()) >= 0.95).sum())
    assert final_size(example, ct.place_varga(model.A, model.B, moved, dtime=True, alpha=0.95)) < 1e-2


def test_placement_explains_itself(example):
    with pytest.raises(ValueError, match="poles has 1 entries, but the model has 2 poles outside radius 0.9"):
        cf.place_slow(example.truncate(2), [0.5])
    with pytest.raises(ValueError, match="poles (were missed|cannot be placed)"):
        cf.place_slow(example.truncate(20), lambda slow: np.linspace(0.1, 0.5, len(slow)), radius=0.1)
    assert not cf.place_slow(cf.fss(-0.5, 1, alpha=0.5).truncate(2), []).any()


@pytest.mark.parametrize("seed", range(6))
def test_state_feedback_is_the_same_law(seed):
    rng = np.random.default_rng(seed)
    plant = random_plant(rng, highest=1.5)
    K = 0.1 * rng.normal(size=(plant.ninputs, 4 * (plant.nstates + plant.ninputs)))
    controller, W = cf.state_feedback(plant, K), rng.normal(size=(plant.ndisturbances, 80))
    assert type(controller) is ct.StateSpace
    runs = [cf.forced_response(plant, X0=1, disturbance=W, controller=law) for law in (K, controller)]
    assert running_error(runs[1].inputs, runs[0].inputs) < 1e-10


def test_state_feedback_closes_the_truncated_loop_in_python_control(example):
    model, K = example.truncate(3), lqr_gain(example, 3)
    loop = ct.feedback(model, cf.state_feedback(example, K))
    assert_allclose(np.abs(loop.poles()).max(), np.abs(np.linalg.eigvals(model.A - model.B @ K)).max())


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_linear_system_closes_the_loop_as_ct_feedback_does(sign, rng):
    (ours, stock), (_, controller) = integer_pair(rng, 3, 2, 1), integer_pair(rng, 2, 1, 2)
    U, X0, C0 = rng.normal(size=(2, 25)), rng.normal(size=3), rng.normal(size=2)
    expected = ct.forced_response(ct.feedback(stock, 0.1 * controller, sign), None, U, np.r_[X0, C0])
    got = cf.forced_response(ours, None, U, X0, controller=0.1 * controller, sign=sign, controller_state=C0)
    assert running_error(got.outputs, expected.outputs) < 1e-11


def test_every_form_of_one_controller_gives_one_response(rng):
    plant = cf.fss([[-0.3, 0.2], [0, -0.5]], [0, 1], [1, 0.5], alpha=[0.6, 1.3], dt=0.5)
    memory = [0.0]

    def closure(y):
        action, memory[0] = 0.1 * memory[0] + 0.2 * y[0], 0.5 * memory[0] + y[0]
        return action

    forms = [
        ct.ss(0.5, 1, 0.1, 0.2, 0.5),
        ct.tf([0.2, 0], [1, -0.5], True),
        cf.fss(-0.5, 1, 0.1, 0.2, alpha=1, dt=0.5),
        ct.nlsys(lambda t, x, y, p: 0.5 * x + y, lambda t, x, y, p: 0.1 * x + p["d"] * y, states=1, dt=0.5),
        closure,
    ]
    signals = {"U": rng.normal(size=90), "reference": 2, "noise": rng.normal(size=90), "params": {"d": 0.2}}
    first, *others = (cf.forced_response(plant, X0=1, history="rest", controller=form, **signals) for form in forms)
    for other in others:
        assert_allclose(other.outputs, first.outputs, atol=1e-12)
        assert_allclose(other.inputs, first.inputs, atol=1e-12)


def test_a_saturated_window_gain(example):
    K = lqr_gain(example, 4)
    names = example.truncate(4).state_labels
    limited = ct.nlsys(None, lambda t, x, z, p: np.clip(K @ z, -0.25, 0.25), inputs=names, outputs=1)
    response = example.initial_response(99, 0.1, controller=limited)
    x, u, _ = defining_sum(example, 100, X0=0.1, law=lambda k, x, u: -np.clip(K @ window(x, u, 4), -0.25, 0.25))
    assert np.abs(u).max() == 0.25
    assert running_error(response.states, x) < 1e-10


def test_a_function_gets_the_time_and_may_be_u_itself():
    plant = cf.fss(-0.2, 1, alpha=0.5, dt=0.5)
    response = cf.forced_response(plant, [2, 2.5, 3], controller=lambda t, y: t, sign=+1)
    assert_allclose(response.inputs, [2, 2.5, 3])
    assert_allclose(plant.initial_response(1, 0.5, controller=np.tanh).inputs[0], -np.tanh(0.5))


def test_named_inputs_pick_their_signals():
    plant = cf.fss(-0.2 * np.eye(2), [1, 1], [[2, 0], [0, 3]], alpha=0.5, states=["a", "b"], outputs=["p", "q"])
    for names, expected in ((["b", "a"], -7), (["q", "p"], -21), (None, -10)):
        controller = ct.ss([], [], [], [[1, 0]], inputs=names)
        assert plant.initial_response(1, [5, 7], controller=controller).inputs[0, 0] == expected


def test_a_name_that_means_two_signals_is_refused():
    same, different = (cf.fss(-0.2, 1, C, alpha=0.5, states="v", outputs="v") for C in (1, 3))
    assert same.initial_response(1, 1, controller=cf.state_feedback(same, 2)).inputs[0] == -2
    with pytest.raises(ValueError, match="name both states and other outputs"):
        different.initial_response(1, 1, controller=cf.state_feedback(different, 2))


def test_an_ordinary_plant_is_taken_only_under_a_fractional_controller(example):
    plant, controller = ct.tf(1, [1, 1]).sample(0.1), cf.pid(2, 1, lam=0.8, dt=0.1)
    response = cf.forced_response(plant, np.arange(50) * 0.1, controller=controller, reference=1)
    assert_allclose(response.outputs, ct.feedback(plant * controller).step_response(4.9).outputs, atol=1e-12)
    assert cf.stability(plant, controller)
    assert 0 < cf.certify(plant, controller).disturbance_gain < np.inf
    assert_allclose(
        cf.step_response(ct.tf(1, [1, 1]), 4.9, controller=controller).y,
        cf.step_response(plant, 4.9, controller=controller).y,
    )
    with pytest.raises(TypeError, match="plant must be a FractionalStateSpace"):
        cf.certify(example.truncate(1), lqr_gain(example, 1))


def test_feedthrough_is_fine_with_a_strictly_causal_nlsys():
    plant = cf.fss(-0.2, 1, 1, 0.5, alpha=0.5)
    nonlinear = ct.nlsys(lambda t, x, y, p: 0.3 * y, lambda t, x, y, p: x, states=1, dt=True)
    runs = [plant.step_response(20, controller=law).outputs for law in (nonlinear, ct.ss(0, 0.3, 1, 0, True))]
    assert_allclose(*runs)


@pytest.mark.parametrize(
    ("feedthrough", "controller", "message"),
    [
        (0, ct.tf(1, [1, 1]), "controller is continuous-time"),
        (0, ct.tf(1, [1, 0.5], 0.2), "controller has dt = 0.2, which does not match dt = 0.1"),
        (0, ct.tf([1, 0], 1, 0.1), "controller has no state-space form"),
        (0, ct.ss([], [], [], [[1, 1]]), "controller has 2 input"),
        (0, ct.ss([], [], [], [[1], [1]]), "controller has 2 output"),
        (0, lambda y: [1, 2], "controller must return 1 real value"),
        (0, lambda y: None, "controller must return 1 real value"),
        (0, lambda t, y: np.nan if t > 0.15 else 0, "not finite at t = 0.2"),
        (0, lambda t, x, y: 0, r"controller must take \(t, y\) or \(y\)"),
        (0, (np.ones((1, 2)), np.eye(2), np.ones(2)), "unpack it"),
        (1, ct.tf(-1, 1), "singular algebraic loop"),
        (1, lambda y: y, "algebraic loop"),
        (1, ct.nlsys(None, lambda t, x, y, p: np.tanh(y)), "algebraic loop"),
    ],
)
def test_bad_controllers_are_named(feedthrough, controller, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cf.fss(-0.2, 1, 1, feedthrough, alpha=0.5, dt=0.1).initial_response(1, 1, controller=controller)


def test_a_bare_number_feeds_back_x_and_warns_where_that_is_not_y():
    plant = cf.from_tf("(1 - s)/(1 + s)")
    for tool in (cf.stability, lambda G, K: cf.step_response(G, 1, controller=K)):
        with pytest.warns(UserWarning, match=r"x is not y.*ct\.tf\(2, 1\)"):
            tool(plant, 2)
    with pytest.warns(UserWarning, match="x is not y"):
        assert cf.certify(cf.fss(-0.2, 1, 3, alpha=0.5), np.float64(0.1))
    assert cf.stability(plant, [[2]])
    assert cf.stability(cf.from_tf("3/(1 + s)"), 2)
    assert cf.stability(plant, ct.tf(2, 1)).unstable_poles == pytest.approx([3])
