import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from . import bench
from .reference import gl_weights

DT, T = 0.1, np.arange(300) * 0.1
PLANT = cf.from_tf("1/(s^1.3 + 1)").sample(DT)


def by_the_sums(plant, gains, bounds, reference, load):
    """Run kp + ki s^-lam + kd s^mu/(1 + Tf s^mu), whose integral skips the errors that push it into a bound."""
    (kp, ki, kd, lam, mu, Tf), stepper = gains, cf.Stepper(plant)
    integral, difference = gl_weights(-lam, T.size) * DT**lam, gl_weights(mu, T.size) / DT**mu
    errors, fed, filtered, inputs = np.zeros((4, T.size))
    for k in range(T.size):
        errors[k] = fed[k] = reference[k] - stepper.output()[0]
        filtered[k] = difference[: k + 1] @ (errors - Tf * filtered)[k::-1] / (1 + Tf * difference[0])
        asked = kp * errors[k] + ki * integral[: k + 1] @ fed[k::-1] + kd * filtered[k]
        inputs[k] = np.clip(asked, *bounds) + load
        fed[k] *= (asked - np.clip(asked, *bounds)) * ki * errors[k] <= 0
        stepper.step(inputs[k])
    return inputs


@pytest.mark.parametrize(
    ("gains", "sign"), [((2, 3, 0.5, 0.8, 0.7, 0), 1), ((-2, -1, -0.5, 1.2, 1.1, 0.1), -1), ((3, 0, 1, 1, 0.6, 0), 1)]
)
def test_a_bounded_pid_equals_its_defining_sums(gains, sign):
    reference, pid = np.where(T < 15, 1.0, -0.5), cf.pid(*gains[:5], DT, Tf=gains[5])
    run = cf.forced_response(sign * PLANT, T, 0.1, controller=pid, reference=reference, u_bounds=(-1.2, 1.3))
    assert_allclose(run.inputs, by_the_sums(sign * PLANT, gains, (-1.2, 1.3), reference, 0.1), atol=1e-7)
    assert np.ptp(run.inputs) == pytest.approx(2.5)


@pytest.mark.parametrize("plant", [PLANT, cf.from_tf(bench.CELL).sample(DT)], ids=["lag", "feedthrough"])
@pytest.mark.parametrize("controller", [cf.pid(5, 20, lam=0.9, dt=DT), ct.tf([3, -2], [1, -1], DT)], ids=["pid", "tf"])
def test_bounds_that_are_never_met_change_nothing(plant, controller, rng):
    loop = {"controller": controller, "reference": np.sin(T), "noise": 0.01 * rng.normal(size=T.size)}
    free, bounded = (cf.forced_response(plant, T, 0.3, **loop, u_bounds=bounds) for bounds in (None, (None, 1e9)))
    assert_allclose(bounded.inputs, free.inputs, rtol=1e-7, atol=1e-7)


def test_the_heater_does_not_wind_up_exactly_or_compactly():
    heater, pid = bench.continuous_plant("heater")[0], cf.pid(0.03, 0.0096, lam=0.81, dt=1)
    compact, times = pid.approximate(band=(1e-4, 3), tol=0.003), np.arange(800)
    exact, filtered = (
        cf.forced_response(heater, times, controller=own, reference=90, u_bounds=(0, 2.5)) for own in (pid, compact)
    )
    clipped = ct.nlsys(
        lambda t, x, e, p: compact.A @ x + compact.B @ e,
        lambda t, x, e, p: np.clip(compact.C @ x + compact.D @ e, -2.5, 0),
        inputs=1,
        outputs=1,
        states=compact.nstates,
        dt=1,
    )
    assert exact.outputs.max() < 91 < 105 < cf.forced_response(heater, times, controller=clipped, reference=90).y.max()
    assert_allclose(filtered.outputs, exact.outputs, atol=0.7)


def test_controllers_with_a_model_are_told_the_applied_input(example):
    K, _, _ = ct.dlqr(example.truncate(4), np.eye(12), 1)
    K[0, -4:] += 0.05
    runs = [
        cf.forced_response(example, range(60), X0=[1, 1], controller=own, u_bounds=(-1, 1))
        for own in (K, cf.state_feedback(example, K))
    ]
    assert_allclose(runs[1].inputs, runs[0].inputs, atol=1e-10)
    assert np.sum(np.abs(runs[0].inputs) == 1) > 1


def test_a_bounded_run_goes_on_from_an_earlier_one():
    loop = {"controller": cf.pid(2, 3, lam=0.8, dt=DT), "reference": 1, "u_bounds": (0, 1.1)}
    first = cf.forced_response(PLANT, T[:20], **loop)
    second = cf.forced_response(PLANT, T[20:], history=first, controller_state=first, **loop)
    assert_allclose(second.inputs, cf.forced_response(PLANT, T, **loop).inputs[20:], atol=1e-9)
    with pytest.warns(UserWarning, match="the controller starts again at rest"):
        cf.forced_response(PLANT, T[20:], history=first, **loop)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controller": None}, "u_bounds acts through the controller"),
        ({"controller": np.tanh}, "u_bounds is for a linear controller"),
        ({"sysdata": cf.from_tf("1/(s + 1)"), "controller": cf.pid(1, 1)}, "controller must be digital"),
        ({"u_bounds": 1}, "u_bounds must be a pair"),
        ({"u_bounds": (1, 0)}, "u_bounds must have lower <= upper"),
        ({"u_bounds": (np.nan, 1)}, "u_bounds"),
    ],
)
def test_bad_bounds_are_named(arguments, message):
    good = {"sysdata": PLANT, "timepts": T, "controller": cf.pid(1, 1, dt=DT), "u_bounds": (0, 1)}
    with pytest.raises(ValueError, match=message):
        cf.forced_response(**(good | arguments))
