import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import control_fractional as cf

from .reference import defining_sum, lqr_gain, random_plant, series

I = np.eye(2)


def test_is_an_lti_with_names_and_a_readable_repr():
    plant = cf.fss(-0.2, 1, alpha=0.5, dt=0.1, name="cell", inputs="amps", outputs="volts", states="charge")
    assert isinstance(plant, ct.LTI)
    assert not isinstance(plant, ct.StateSpace)
    assert (plant.dt, plant.input_labels, plant.output_labels) == (0.1, ["amps"], ["volts"])
    for part in ("cell", "charge", "dt = 0.1", "A1 Delta^0.5 x(k+1) + A2 x(k) = B u(k) + G w(k)", "A2 = [[0.2]]"):
        assert part in repr(plant)


def test_is_immutable_and_keeps_its_own_copies():
    A = np.array([[-0.2]])
    plant = cf.FractionalStateSpace([(np.eye(1), 0.5), (A, 0)], A)
    before = plant.step_response(5).outputs
    A[:] = 7
    for name in ("dt", "A", "nstates", "anything"):
        with pytest.raises(AttributeError):
            setattr(plant, name, 3)
    for matrix in (plant.C, plant.A[0][0], pickle.loads(pickle.dumps(plant)).B[0][0]):
        with pytest.raises(ValueError, match="read-only"):
            matrix[0, 0] = 1
    plant.A.clear()
    assert_array_equal(plant.step_response(5).outputs, before)


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda plant: pickle.loads(pickle.dumps(plant)),
        copy.deepcopy,
        lambda plant: plant.copy("other"),
        lambda plant: cf.FractionalStateSpace(plant.A, plant.B, plant.C, plant.D, plant.dt, G=plant.G),
    ],
)
def test_copies_behave_like_the_original(duplicate, rng):
    plant = random_plant(rng)
    assert_array_equal(duplicate(plant).step_response(20).outputs, plant.step_response(20).outputs)


def test_lists_integers_scalars_vectors_and_pandas_are_ordinary_input():
    exact = cf.fss(np.array([[0.0, 1], [-1, -1]]), np.array([[0.0], [1]]), np.array([[1.0, 0]]), alpha=0.5)
    frame = pd.DataFrame({"t": range(5), "u": [1, 0, 2, 0, 1]}, index=range(10, 15))
    casual = cf.fss([[0, 1], [-1, -1]], pd.Series([0, 1]), (1, 0), 0, alpha=pd.Series([0.5, 0.5]))
    expected = cf.forced_response(exact, np.arange(5.0), np.array([[1.0, 0, 2, 0, 1]]), np.ones(2)).outputs
    assert_array_equal(cf.forced_response(casual, frame.t, frame.u, 1).outputs, expected)
    assert_array_equal(cf.forced_response(casual, U=frame[["u"]], X0=[[1], [1]]).outputs, expected)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cf.FractionalStateSpace([(I, 0.5), (-I, 0)], [0, 1]), "A: the sum .* singular"),
        (lambda: cf.FractionalStateSpace([(0.1, 0.5), (0.2, 1), (-0.3, 0)], 1), "singular"),
        (lambda: cf.FractionalStateSpace([([[1, 2], [2, 4]], 0.5)], [0, 1]), "singular"),
        (lambda: cf.FractionalStateSpace([(I, 0.5, 1)], [0, 1]), "singular"),
        (lambda: cf.FractionalStateSpace(I, [0, 1]), "A must be a list of terms"),
        (lambda: cf.FractionalStateSpace([(I, 0.5), (np.eye(3), 0)]), r"A\[1\] must have shape \(2, 2\)"),
        (lambda: cf.FractionalStateSpace([(I, -0.5)]), r"order of A\[0\] must not be negative"),
        (lambda: cf.FractionalStateSpace([(I, 0.5j)]), r"order of A\[0\] must be real"),
        (lambda: cf.FractionalStateSpace([(I, 1, 0.5)]), r"delay of A\[0\] must be an integer"),
        (lambda: cf.FractionalStateSpace([(I, 1)], [(I, 0, -1)]), "delays in B must not be negative"),
        (lambda: cf.FractionalStateSpace([(I, 1)], (I, 0)), "B must be a matrix or a list of tuples"),
        (lambda: cf.FractionalStateSpace([(I, 1), [I, 0]]), r"A\[1\] must be a tuple"),
        (lambda: cf.fss([[1, 2, 3]], 1, alpha=1), "A must be a square matrix"),
        (lambda: cf.fss([[1, np.nan], [0, 1]], alpha=1), r"A must be finite, got NaN at index \[0, 1\]"),
        (lambda: cf.fss([[1, 2], [3]], alpha=1), "A must be a rectangular array"),
        (lambda: cf.fss(I, [1, 2, 3], alpha=1), r"B must have shape \(2, any\)"),
        (lambda: cf.fss(I, [0, 1], [1, 2, 3], alpha=1), r"C must have shape \(any, 2\)"),
        (lambda: cf.fss(I, [0, 1], I, 1, alpha=1), r"D must have shape \(2, 1\)"),
        (lambda: cf.fss(I, [0, 1], alpha=1, G=np.eye(3)), "G must have shape"),
        (lambda: cf.fss(I, [0, 1], alpha=[1, 2, 3]), "alpha must be one order or 2"),
        (lambda: cf.fss(I, [0, 1], alpha=np.nan), "alpha must be finite"),
        (lambda: cf.fss(I, [0, 1], alpha=1e9), "alpha is 1e.09, above the limit"),
        (lambda: cf.fss(I, [0, 1], alpha=1, dt=-1), "dt must be True, a positive"),
        (lambda: cf.fss(I, [0, 1], alpha=1, states=["a"]), "states must be 2 name"),
        (lambda: cf.fss(I, [0, 1], alpha=1, outputs=["a", "a"]), "outputs must be distinct"),
    ],
)
def test_bad_values_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_bad_types_and_keywords_are_named():
    with pytest.raises(TypeError, match="alpha is needed"):
        cf.fss(I, [0, 1])
    with pytest.raises(TypeError, match="alpha must hold real numbers"):
        cf.fss(I, [0, 1], alpha="0.5")
    with pytest.raises(TypeError, match="unrecognized keyword.*order"):
        cf.fss(I, [0, 1], alpha=1, order=2)


def test_badly_scaled_states_are_not_taken_for_singular():
    plant = cf.FractionalStateSpace([([[1e-12, 1], [1e-12, 2]], 0.5)], [0, 1])
    assert_allclose(plant.step_response(1).states[:, 0, 1], [-1e12, 1])


def test_truncation_has_the_papers_state(example):
    model = example.truncate(2)
    A = np.array([[1, 1], [0, 1]])
    assert type(model) is ct.StateSpace
    assert model.state_labels == ["x[0]", "x[1]", "x_lag1[0]", "x_lag1[1]", "u_lag1[0]", "u_lag2[0]"]
    assert model.find_states("x_lag1") == [2, 3]
    assert_allclose(model.A[:2], np.hstack([1.7 * A, -0.595 * A, np.zeros((2, 2))]))
    assert_array_equal(model.A[2:], np.eye(6)[[0, 1, 0, 4]] * [[1], [1], [0], [1]])
    assert_array_equal(model.B[:, 0], [0, 1, 0, 0, 1, 0])
    assert (model.dt, model.input_labels, model.output_labels) == (True, ["u[0]"], ["y[0]", "y[1]"])


@pytest.mark.parametrize("seed", range(8))
def test_truncation_is_exact_while_its_memory_lasts(seed):
    rng = np.random.default_rng(seed)
    plant, v = random_plant(rng), 6
    U, W = rng.normal(size=(plant.ninputs, v + 2)), rng.normal(size=(plant.ndisturbances, v + 2))
    exact = defining_sum(plant, v + 2, U, W=W)[2].astype(float)
    model = plant.truncate(v, disturbances=True)
    assert_allclose(ct.forced_response(model, U=np.vstack([U, W]), squeeze=False).outputs, exact, atol=1e-10)
    last = np.linalg.solve(series(plant.A, 1)[0].astype(float), series(plant.B, v + 1)[v].astype(float))
    assert_allclose(plant.truncate(v).A[: plant.nstates, -plant.ninputs :], last, atol=1e-13)


def test_window_output_serves_create_statefbk_iosystem(example):
    model, K = example.truncate(3, window_output=True), lqr_gain(example, 3)
    _, loop = ct.create_statefbk_iosystem(model, K)
    assert_allclose(loop.A, model.A - model.B @ K, atol=1e-12)


def test_input_history_is_left_out_only_when_unused(example):
    short = example.truncate(8, input_history=False)
    K = ct.dlqr(short, np.eye(16), 1)[0]
    response = example.initial_response(200, 1, controller=cf.state_feedback(example, K, model=short))
    assert np.abs(response.states[:, -1]).max() < 1e-4
    assert cf.fss(-0.1, [(1, 0.5)], alpha=0.5).truncate(4, input_history=False).nstates == 8
    with pytest.warns(UserWarning, match="reads as a full window with v = 2"):
        example.truncate(3, input_history=False)


def test_a_delay_that_the_window_cannot_hold_is_reported():
    plant = cf.fss(-0.1, [(1, 0, 5)], alpha=0.5)
    with pytest.warns(UserWarning, match="drops a delayed term of B altogether; v = 5"):
        plant.truncate(4)
    assert plant.truncate(5).A[0, -1] == 1


@pytest.mark.parametrize("v", [0, -1, 2.5, 3.0, True, "3", None])
def test_v_must_be_a_positive_integer(example, v):
    with pytest.raises((ValueError, TypeError), match="v must be a positive integer"):
        example.truncate(v)


def test_a_huge_truncation_is_refused_at_once(example):
    with pytest.raises(ValueError, match="30000000 states, above the limit"):
        example.truncate(10**7)
