"""The package works whatever NumPy is set to raise, and leaves the process's warning filters alone."""

from pathlib import Path

import control as ct
import numpy as np
import pytest

import control_fractional as cf

TEXT = "exp(-0.2s)/(s^0.7 + 1)"


def filtered():
    kalman = cf.KalmanFilter(cf.fss(-0.2, 1, alpha=0.5), 1, 1)
    return [(kalman.update(1), kalman.predict(1))[1] for _ in range(100)]


@pytest.mark.parametrize(
    "call",
    [
        lambda: cf.from_tf(TEXT).sample(0.1).step_response(1).outputs,
        lambda: cf.from_tf(TEXT, dt=0.1, method="zoh").dcgain(),
        lambda: cf.from_tf(TEXT, dt=0.1, method="gl").dcgain(),
        lambda: cf.from_continuous(-1, 1, alpha=0.5, dt=0.1, method="zoh").dcgain(),
        lambda: [cf.norm(cf.from_tf(TEXT), p) for p in (1, 2, "inf")],
        lambda: cf.margin(3 * cf.from_tf(TEXT)),
        lambda: cf.Stepper(cf.fss(-0.2, 1, alpha=0.5), history=np.ones(1000)).step(1),
        filtered,
    ],
)
def test_results_do_not_depend_on_what_numpy_raises(call):
    expected = call()
    with np.errstate(all="raise"):
        np.testing.assert_array_equal(call(), expected)


def test_no_module_changes_the_warning_filters():
    """They belong to the whole process, so with threads a change can outlive the call that made it."""
    sources = {path: path.read_text("utf-8") for path in Path(cf.__file__).parent.rglob("*.py")}
    changing = ("catch_warnings", "simplefilter", "filterwarnings")
    assert [name for name, source in sources.items() if any(call in source for call in changing)] == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.to_c(ct.tf([np.nan, 1], [1, 1], 1)), "coefficients of controller must be finite"),
        (lambda: cf.MPC(cf.fss(-0.2, 1, alpha=0.5), Q=1e300), "Q has an entry of 1e"),
    ],
)
def test_absurd_numbers_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
