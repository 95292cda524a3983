"""The time responses against python-control's at integer orders, and their arguments."""

import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .reference import integer_pair, lqr_gain

SHAPES = [(1, 1, 1), (3, 1, 1), (3, 1, 2), (2, 2, 1), (3, 2, 3)]
LAYOUTS = [{}, {"squeeze": True}, {"squeeze": False}, {"transpose": True}, {"return_x": True}]


def assert_same_response(ours, stock):
    assert isinstance(ours, ct.TimeResponseData)
    assert len(ours) == len(stock)
    pairs = [*zip(ours, stock, strict=True), (ours.states, stock.states)]
    assert (ours.inputs is None) == (stock.inputs is None)
    for mine, theirs in pairs + [(ours.inputs, stock.inputs)] * (stock.inputs is not None):
        assert mine.shape == theirs.shape
        assert_allclose(mine, np.asarray(theirs, dtype=float), atol=1e-11)
    for name in ("input_labels", "output_labels", "state_labels", "trace_labels", "plot_inputs"):
        assert getattr(ours, name) == getattr(stock, name)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_equal_python_control_in_values_and_shapes(shape, layout, rng):
    ours, stock = integer_pair(rng, *shape, dt=0.25)
    T, U, X0 = np.arange(30) * 0.25, rng.normal(size=(shape[1], 30)), rng.normal(size=shape[0])
    U = U.T if "transpose" in layout else U
    for name, arguments in {"forced": (T, U, X0), "step": (T, X0), "impulse": (T,), "initial": (T, X0)}.items():
        if name == "initial" and "transpose" in layout:
            continue
        expected = getattr(ct, f"{name}_response")(stock, *arguments, **layout)
        assert_same_response(getattr(cf, f"{name}_response")(ours, *arguments, **layout), expected)
        assert_same_response(getattr(ours, f"{name}_response")(*arguments, **layout), expected)


@pytest.mark.parametrize("choice", [{"input": 1}, {"output": 0}, {"input": 0, "output": 2}], ids=str)
def test_channel_selection_equals_python_controls(choice, rng):
    ours, stock = integer_pair(rng, 3, 2, 3)
    T = np.arange(9)
    assert_same_response(cf.step_response(ours, T, **choice), ct.step_response(stock, T, **choice))
    assert_same_response(cf.impulse_response(ours, T, **choice), ct.impulse_response(stock, T, **choice))
    assert_same_response(cf.initial_response(ours, T, 1, output=1), ct.initial_response(stock, T, 1, output=1))
    assert cf.step_response(ours, T, input="u[1]", output="y[2]").outputs.shape == (9,)


def test_time_points_several_steps_apart(rng):
    ours, stock = integer_pair(rng, 2, 1, 1, dt=0.25)
    T, U = 3 + np.arange(10) * 0.75, rng.normal(size=10)
    for interpolate in (False, True):
        expected = ct.forced_response(stock, T, U, interpolate=interpolate)
        assert_same_response(cf.forced_response(ours, T, U, interpolate=interpolate), expected)
    assert_allclose(ours.impulse_response(T).outputs, ours.impulse_response(6.75).outputs[::3])


@pytest.mark.parametrize(
    ("dt", "T"),
    [
        (0.1, np.arange(0, 3, 0.1)),
        (0.1, np.linspace(0, 0.9, 4)),
        (1e-4, 1e5 + np.arange(30) * 1e-4),
        (0.01, np.arange(3000, dtype=np.float32) * np.float32(0.01)),
        (0.1, [0.0]),
        (True, [0, 0.5, 1]),
    ],
)
def test_valid_time_vectors_are_accepted(dt, T):
    response = cf.forced_response(cf.fss(-0.2, 1, alpha=0.5, dt=dt), T, 1, 2, transpose=True)
    assert_allclose(response.time, T)
    assert response.outputs.shape == (len(T),)
    assert response.outputs[0] == 2


def test_default_and_final_times():
    plant = cf.fss(-0.2, 1, alpha=0.8, dt=0.1)
    assert_allclose(plant.step_response(0.3).time, [0, 0.1, 0.2, 0.3])
    assert len(plant.step_response(T_num=7).time) == 7
    assert 0.9 * 5 < plant.step_response().outputs[-1] < 5
    assert len(cf.paper.example_plant().step_response().time) < 100


@pytest.mark.parametrize("kind", ["forced", "step", "impulse", "initial"])
def test_results_plot_convert_and_pickle(kind, example):
    response = getattr(example, f"{kind}_response")(np.arange(20), controller=lqr_gain(example, 3))
    response = pickle.loads(pickle.dumps(response))
    assert isinstance(response.plot(), ct.ControlPlot)
    assert_allclose(response.to_pandas()["y[1]"], response.y[1].ravel())
    assert {"time", "u[0]", "x[0]"} <= set(response.to_pandas())


def test_a_list_of_systems_gives_a_list_of_responses():
    responses = cf.step_response([cf.fss(-0.2, 1, alpha=alpha) for alpha in (0.5, 1)], 10)
    assert isinstance(responses, ct.TimeResponseList)
    assert len(responses.plot().lines[0, 0]) == 2


def test_equal_labels_do_not_collide_in_pandas():
    frame = cf.fss(-0.2, 1, 3, alpha=0.5, states="v", outputs="v").initial_response(2, 1).to_pandas()
    assert (frame["v"][0], frame["v_2"][0]) == (3, 1)


def test_a_plant_without_inputs():
    plant = cf.fss(-0.2, alpha=0.5)
    assert_allclose(cf.forced_response(plant, disturbance=[1, 0, 0]).outputs, [0, 1, 0.3])
    assert_allclose(plant.initial_response(2, 1).outputs, [1, 0.3, 0.215])
    assert plant.truncate(2, disturbances=True).input_labels == ["w[0]"]
    with pytest.raises(ValueError, match="pass disturbances=True"):
        plant.truncate(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"T": [0, 0.1, 0.3]}, r"timepts \(T\) must be evenly spaced"),
        ({"T": [0, 0.15, 0.3]}, "spacing 0.15, which must be the sampling time dt = 0.1"),
        ({"T": [0, 0.05]}, "spacing 0.05"),
        ({"T": [0.2, 0.1]}, "must increase"),
        ({"T": []}, "must be a vector of times"),
        ({"T": None}, r"timepts \(T\) is needed"),
        ({"T": range(10**12)}, "above the limit"),
        ({"T": [0, 1e11]}, "above the limit"),
        ({"U": np.ones(4)}, r"inputs \(U\) must have shape \(1, 3\)"),
        ({"U": [1, np.nan, 1]}, r"inputs \(U\) must be finite"),
        ({"U": pd.Series([1, None, 1], dtype="Float64")}, r"inputs \(U\) must"),
        ({"U": np.ma.masked_equal([1, 2, 1], 2)}, r"inputs \(U\) must be finite"),
        ({"X0": [1, 2, 3]}, r"initial_state \(X0\) must be a scalar or have 2"),
        ({"disturbance": np.ones((3, 2))}, r"disturbance must have shape \(2, 3\)"),
        ({"controller": np.ones(5)}, "controller has width 5; .* width 2 .* multiple of 3"),
        ({"controller": np.ones((2, 3))}, r"controller must have shape \(1, any\)"),
        ({"controller": np.ones(3), "sign": 2}, "sign must be -1 or"),
        ({"history": "caputo"}, "history must be 'rest'"),
        ({"history": (np.ones((2, 4)), np.ones(5))}, r"history \(inputs\) must have shape \(1, 4\)"),
        ({"noise": 1}, "noise acts through the controller"),
        ({"contoller": 1}, "unrecognized keyword.*contoller"),
        ({"timepts": [0]}, "timepts or its alias T, not both"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cf.forced_response(cf.paper.example_plant(dt=0.1), **({"T": [0, 0.1, 0.2]} | arguments))


def test_bad_arguments_of_the_standard_responses_are_named(example):
    with pytest.raises(TypeError, match="unrecognized keyword.*gain"):
        example.step_response(5, gain=1)
    with pytest.raises(ValueError, match="1e.12 steps"):
        example.step_response(10**12)
    with pytest.raises(ValueError, match="input_indices is 3"):
        example.step_response(5, input=3)
    with pytest.raises(TypeError, match="sysdata must be a FractionalStateSpace"):
        cf.step_response(example.truncate(2))
