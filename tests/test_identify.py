import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import control_fractional as cf

from .reference import gl_weights

DT = 0.04


def record(text, rng, noise=0.01, steps=800, method="zoh"):
    T, U = np.arange(steps) * DT, np.repeat(rng.choice([-1.0, 1.0], steps // 40), 40)
    Y = np.asarray(cf.from_tf(text).sample(DT, method).forced_response(T, U).outputs)
    return T, U, Y + noise * Y.std() * rng.normal(size=steps)


@pytest.mark.parametrize(
    ("text", "options", "truth"),
    [
        ("1/(0.78288s^1.477+1)", {}, {"b0": 1, "a1": 0.78288, "alpha1": 1.477}),
        ("-2exp(-3.13s)/(3s^0.6+1)", {"delay": True}, {"b0": -2, "alpha1": 0.6, "delay": 3.13}),
        ("1/(0.8s^2.2+0.5s^0.9+1)", {"poles": 2}, {"a2": 0.8, "alpha2": 2.2, "a1": 0.5, "alpha1": 0.9}),
        ("(0.5s^0.4+1)/(2s^1.2+1)", {"zeros": 1}, {"b1": 0.5, "beta1": 0.4, "alpha1": 1.2}),
        ("(0.5s^0.7+1)exp(-0.1s)/(2s^0.7+1)", {"zeros": 1, "delay": 0.1}, {"b1": 0.5, "beta1": 0.7, "alpha1": 0.7}),
        ("2/s^0.6", {"fixed": {"a0": 0}}, {"b0": 2, "alpha1": 0.6}),
        ("1/(1-8s^0.8)", {"bounds": {"a1": (-100, 100)}}, {"a1": -8, "alpha1": 0.8}),
    ],
)
@pytest.mark.parametrize("method", ["zoh", "gl"])
def test_recovers_the_system_without_a_guess(text, options, truth, method, rng):
    T, U, Y = record(text, rng, method=method)
    result = cf.identify(T, U, Y + 5, method=method, **options)
    assert {name: result.parameters[name] for name in truth} == pytest.approx(truth, rel=0.012, abs=0.02)
    simulated = result.sys.forced_response(T, U).outputs + result.offsets[0]
    assert np.sqrt(np.mean((Y + 5 - simulated) ** 2)) == pytest.approx(result.rms, rel=1e-3)
    assert_allclose(cf.from_tf(result.formula)(1j), result.continuous(1j), rtol=1e-4)
    assert result.rms < 0.0105 * Y.std()
    assert result.validation_rms < 2 * result.rms < 2 * result.integer.rms
    assert not result.resampled


def test_the_integer_fit_and_its_errors_equal_curve_fits(rng):
    T, U, Y = record("2/(1.5s+1)", rng, noise=0.05)
    result = cf.identify(T, U, Y, offset=False, fixed={"alpha1": 1})
    values, covariance = curve_fit(lambda _, b, a: lfilter([0, -b * np.expm1(-DT / a)], [1, -np.exp(-DT / a)], U), T, Y)
    assert_allclose([result.integer.parameters[name] for name in ("b0", "a1")], values, rtol=1e-5)
    errors = [result.integer.standard_errors[name] for name in ("b0", "a1")]
    assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=1e-2)
    assert "integer orders fit about as well" in result.notes


def test_standard_errors_are_honest(rng):
    scores = []
    for _ in range(20):
        result = cf.identify(*record("1/(s^0.8+1)", rng, 0.05, 200), fixed={"a1": 1}, validation=None)
        scores.append((result.parameters["alpha1"] - 0.8) / result.standard_errors["alpha1"])
    assert 0.55 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_fixed_and_bounded_parameters_hold(rng):
    data = record("(0.5s^0.4+1)/(2s^1.2+1)", rng, steps=400)
    result = cf.identify(*data, 1, 1, fixed={"beta1": 0.5}, bounds={"alpha1": (0.6, 1.1), "b0": (None, 0.7)})
    assert [result.parameters[name] for name in ("beta1", "alpha1", "b0")] == pytest.approx([0.5, 1.1, 0.7])
    assert "beta1" not in result.standard_errors
    assert "at the limit of the search: alpha1" in result.notes


def test_several_records_and_validation_records(rng):
    (T, U, Y), second, third = (record("1/(s^0.7+1)", rng, steps=steps) for steps in (400, 240, 200))
    shares = []
    result = cf.identify(
        [T, second[0] + 99], [U, second[1]], [Y + 1, second[2] - 2], validation=third, progress=shares.append
    )
    result = pickle.loads(pickle.dumps(result))
    assert result.offsets == pytest.approx((1, -2), abs=0.01)
    assert result.validation_percent == pytest.approx(99, abs=0.2)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert [ax.get_title() for ax in result.plot()[0]] == ["fitted", "fitted", "validation"]


def test_time_stamps_that_jitter_and_change_rate(rng, capsys):
    U = np.repeat(rng.choice([-1.0, 1.0], 10), 2000)
    Y = cf.from_tf("(0.3s^0.7+1)/(2s^0.7+1)", dt=0.002).forced_response(None, U).outputs
    kept = np.r_[np.arange(0, 10_000, 10), np.arange(10_000, 20_000, 100)]
    kept += (kept % 2000 > 0) * rng.integers(-2, 3, kept.size)
    frame = pd.DataFrame({"t": kept * 0.002, "u": U[kept], "y": np.asarray(Y)[kept]})
    result = cf.identify(frame.t, frame.u, frame.y, 1, 1, method="gl", progress=True)
    assert result.resampled
    assert "resampled to dt = 0.02" in repr(result)
    assert result.parameters["alpha1"] == pytest.approx(0.7, abs=0.01)
    assert "100%" in capsys.readouterr().err


def test_a_long_record_in_awkward_units(rng):
    U = 1e4 * np.repeat(rng.choice([-1.0, 1.0], 20), 1000)
    Y = cf.from_tf("1e-12/(1e-5s^1.3+1)").sample(1e-6).forced_response(None, U).outputs
    result = cf.identify(np.arange(U.size) * 1e-6, U, Y, validation=None)
    assert [result.parameters[name] for name in ("b0", "a1", "alpha1")] == pytest.approx(
        [1e-12, 1e-5, 1.3], rel=1e-4, abs=0
    )


T = np.arange(40.0)
GOOD = {"T": T, "U": np.sin(T), "Y": np.cos(T)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Y": np.where(T == 7, np.nan, T)}, r"Y must be finite, got NaN at index \[7\]"),
        ({"U": T[1:]}, "T, U, Y must have equal lengths, got 40, 39 and 40"),
        ({"T": np.where(T == 7, 2, T)}, "T must increase, but runs backwards to 2 at index 7"),
        ({"T": T // 20}, "too few samples at different times: 2"),
        ({"U": 0 * T}, "U excites nothing"),
        ({"Y": 1 + 0 * T}, "Y is constant"),
        ({key: value[:8] for key, value in GOOD.items()}, "too few samples: 8 for 4 parameters"),
        ({"T": [T, T]}, "T lists 2 records"),
        ({"Y": np.ones((2, 40))}, "Y must be one signal"),
        ({"zeros": 2, "method": "gl"}, "zeros must not exceed poles"),
        ({"poles": -1}, "poles must be"),
        ({"poles": "many"}, "poles must be a whole number or 'auto'"),
        ({"poles": 0, "zeros": 1, "fixed": {"a0": 0}}, "leaves no denominator"),
        ({"fixed": {"alpha": 1}}, r"fixed names \['alpha'\], but the parameters are"),
        ({"fixed": {"alpha1": -1}}, "alpha1 must not be negative"),
        ({"bounds": {"a1": (2, 1)}}, "must have lower < upper"),
        ({"validation": 0.9}, "validation must be"),
        ({"validation": (T, T, T[1:])}, "validation T, validation U, validation Y must have equal"),
        ({"dt": 1e-9, "method": "gl"}, "above the limit"),
        ({"method": "tustin"}, "method must be 'zoh', 'foh' or 'gl'"),
        ({"poles": "auto", "validation": None}, "needs held-out data"),
        ({"drift": 9}, "drift is 9, above the limit of 8"),
        ({"step_time": 3}, "step_time must not be after the first time"),
        ({"U": 1, "operating_point": True}, "operating_point needs an input that changes"),
        ({"U": [np.sin(T), 0 * T]}, r"U\[1\] excites nothing"),
        ({"U": [np.sin(T), T], "fixed": {"b0[2]": 1}}, "fixed names"),
        ({"fixed": {"alpha1": 2.5}, "stable": True}, "no model that is proper, and as stable as was asked"),
    ],
)
def test_bad_records_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cf.identify(**(GOOD | arguments))


def network(rng, n, inputs):
    A = 0.1 * rng.normal(size=(n, n)) / np.sqrt(n) - 0.3 * np.eye(n)
    return A, rng.normal(size=(n, inputs)), rng.uniform(0.3, 1.2, n)


def test_sixteen_channels_with_an_input(rng):
    A, B, alpha = network(rng, 16, 2)
    U, W = rng.normal(size=(2, 4000)), 0.02 * rng.normal(size=(16, 4000))
    response = cf.forced_response(cf.fss(A, B, alpha=alpha, dt=0.004), None, U, disturbance=W)
    result = pickle.loads(pickle.dumps(cf.identify_fss(response.time, U, response.states)))
    assert_allclose(result.alpha, alpha, atol=0.05)
    assert_allclose(result.A, A, atol=0.05)
    assert_allclose(result.B, B, atol=0.002)
    assert_allclose(result.covariance, 4e-4 * np.eye(16), atol=4e-5)
    assert result.sys.dt == pytest.approx(0.004)


def test_sixteen_channels_without_input_cut_from_a_longer_run(rng):
    A, _, alpha = network(rng, 16, 0)
    X = cf.forced_response(cf.fss(A, alpha=alpha), disturbance=rng.normal(size=(16, 13_000))).x[:, 3000:] + 50
    result = cf.identify_fss(None, None, pd.DataFrame(X.T, columns=list("abcdefghijklmnop")))
    assert np.median(np.abs(result.alpha - alpha)) < 0.03
    assert (np.abs(result.alpha - alpha) < 3.5 * result.alpha_errors).all()
    assert np.abs((result.A - A)[~np.eye(16, dtype=bool)]).max() < 0.04
    assert (result.sys.ninputs, result.sys.state_labels[:2]) == (0, ["a", "b"])


def test_a_constant_disturbance_is_recovered_from_a_resting_start(rng):
    A, B, alpha = network(rng, 3, 1)
    U = rng.normal(size=400)
    X = cf.forced_response(cf.fss(A, B, alpha=alpha), None, U, 5, disturbance=[1, -2, 0], history="rest").states
    result = cf.identify_fss(None, U, X)
    assert_allclose(result.mean_disturbance, [1, -2, 0], atol=1e-5)
    assert_allclose(result.alpha, alpha, atol=1e-6)


def test_bad_multichannel_records_are_named(rng):
    X, U = rng.normal(size=(3, 40)), rng.normal(size=40)
    cases = [
        ((T, U, X - X.mean(axis=0)), "state 2 of X is constant or a combination"),
        ((T, np.ones(40), X), "input 0 of U excites nothing"),
        ((T, U[1:], X), "U and X must have equal lengths"),
        ((T[1:], U, X), "T and X must have equal lengths"),
        ((T[::-1], U, X), "runs backwards"),
        ((T**2, U, X), "T must be evenly spaced"),
        ((None, None, X.T), r"too few samples: .* X must be \(states, time\)"),
        ((None, None, np.where(X > 2, np.nan, X)), "X must be finite"),
    ]
    for arguments, message in cases:
        with pytest.raises(ValueError, match=message):
            cf.identify_fss(*arguments)


def test_fixed_entries_leave_the_order_of_long_memory_noise(rng):
    found = []
    for _ in range(8):
        X = lfilter([1], gl_weights(0.4, 2000), rng.normal(size=2000))[-663:]
        result = cf.identify_fss(None, None, X, fixed={"A": 0})
        found.append(result.alpha[0])
    assert np.mean(found) == pytest.approx(0.4, abs=0.03)
    assert (result.A, result.notes) == (0, ())
    assert result.fit_percent == pytest.approx(100 * (1 - 1 / X.std()), abs=5)
    assert len(repr(result).splitlines()) == 2


def test_single_entries_can_be_fixed_and_an_unstable_fit_is_noted(rng):
    A, U = np.array([[0.01, 0.0], [0.1, -0.3]]), rng.normal(size=300)
    X = cf.fss(A, [1, 0], alpha=[0.7, 1.2]).forced_response(None, U).states
    result = cf.identify_fss(None, U, X, fixed={"A": [[np.nan, 0], [np.nan, np.nan]], "alpha": [np.nan, 1.2]})
    assert_allclose(result.A, A, atol=1e-5)
    assert (result.A[0, 1], result.alpha[1], result.alpha_errors[1]) == (0, 1.2, 0)
    assert "the fitted system is unstable" in result.notes
    with pytest.raises(ValueError, match=r"fixed\['A'\] must be a number or have shape \(2, 2\)"):
        cf.identify_fss(None, U, X, fixed={"A": [1, 2, 3]})
