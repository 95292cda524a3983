"""A cell under a processor, which reads the voltage and only then sets the current."""

import math

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

# A constant-phase element moves y much within a step, of which a certificate warns.
pytestmark = pytest.mark.filterwarnings("ignore:between the samples")

DT, T = 0.1, np.arange(200) * 0.1
CELL, HIGH = (cf.from_tf(f"{resistance} + 0.009/s^0.21") for resistance in (0.019, 0.02))


def on_a_processor(controller, computing=0.0):
    """Return what is read after a unit set-point, as a sum of the cell's step responses."""
    pulse, errors, jumps = DT * controller.impulse_response(T).y.ravel(), [], []
    for k in range(T.size):
        errors.append(1 - (0.019 + 0.009 * (T[k:0:-1] - computing) ** 0.21 / math.gamma(1.21)) @ jumps)
        jumps.append(pulse[k::-1] @ errors - sum(jumps))
    return 1 - np.array(errors)


@pytest.mark.parametrize(
    "ask",
    [
        cf.stability,
        cf.certify,
        lambda plant, controller: cf.stability(plant.sample(DT), controller),
        lambda plant, controller: cf.robust_stability(plant, HIGH, controller),
    ],
)
def test_a_proof_says_when_y_is_read_and_warns_if_that_decides(ask):
    eager, calm = cf.pid(0, 1348, dt=DT), cf.pid(0, 200, dt=DT)
    assert abs(on_a_processor(eager)[-1]) > 1e10
    with pytest.warns(UserWarning, match=r"unstable on a processor.*exp\(-0.001s\)"):
        assert ask(CELL, eager)
    assert on_a_processor(calm)[-1] == pytest.approx(1, abs=1e-3)
    assert "y(k) is read after u(k) acts" in str(ask(CELL, calm))


@pytest.mark.parametrize("bounds", [None, (-1e3, 1e3)])
def test_a_simulation_warns_too(bounds):
    with pytest.warns(UserWarning, match="unstable on a processor"):
        cf.forced_response(CELL, T, controller=cf.pid(0, 400, dt=DT) * 3, reference=1, u_bounds=bounds)


def test_so_does_an_ordinary_plant():
    with pytest.warns(UserWarning, match="unstable on a processor"):
        cf.stability(ct.tf([1, 2], [1, 1]), cf.pid(2, 1, lam=0.9, dt=DT))


def test_the_computing_time_gives_the_processors_loop():
    late, calm = CELL * cf.from_tf("exp(-0.001s)"), cf.pid(5, 200, lam=0.9, dt=DT)
    run = cf.forced_response(late, T, controller=calm, reference=1)
    assert_allclose(run.outputs, on_a_processor(calm, 0.001), atol=1e-7)
    assert "is read after" not in str(cf.certify(late, calm))
    assert cf.stability(late, cf.pid(0, 1348, dt=DT)).verdict == "unstable"
    assert cf.robust_stability(late, HIGH * cf.from_tf("exp(-0.002s)"), calm)


def test_loops_that_do_not_read_the_feedthrough_say_nothing():
    held = CELL.sample(DT)
    for plant, controller in ((held, cf.MPC(held)), (held, [[0.1]]), (CELL, cf.pid(0, 1348))):
        assert "is read after" not in cf.stability(plant, controller).reason


@pytest.mark.parametrize("load", [False, True])
def test_a_tuned_controller_runs_on_a_processor(load):
    result = cf.tune(CELL, load=load, dt=DT)
    read = on_a_processor(result.controller)
    assert read[-1] == pytest.approx(1, abs=2e-3)
    assert 100 * (read.max() - 1) <= result.reached["overshoot"] + 0.01
    assert any("feedthrough" in note for note in result.notes)
    assert cf.certify(CELL, result.controller)
