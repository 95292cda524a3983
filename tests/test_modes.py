"""Undamped and nearly undamped modes behind a hold, below the Nyquist frequency and above it."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from . import laplace, resonators

s = cf.from_tf("s")
SWING = cf.from_tf("1/((s^2 + 4)(s^0.8 + 1))")
IN_STATES = cf.from_continuous([[0, 1, 0], [-4, 0, 0], [1, 0, -1]], [0, 1, 0], [0, 0, 1], alpha=[1, 1, 0.8])


def swing(s):
    return 1 / ((s**2 + 4) * (s**0.8 + 1))


@pytest.mark.parametrize("dt", [0.1, 0.2, 0.25, 0.5, 1.5, np.pi / 2, 2, np.pi, np.pi + 1e-9])
def test_an_undamped_mode_has_its_samples(dt):
    held, steps = SWING.sample(dt), np.array([1, 6])
    assert (held.nstates, held.sampling_error <= 1e-8) == (1, True)
    assert_allclose(held.step_response(6 * dt).outputs[steps], laplace.step(swing, dt * steps), rtol=1e-8)
    assert resonators.response_error(held, swing, 0, dt, [(2 * dt, 0)]) < 1e-8
    assert cf.stability(held).verdict in ("marginal", "undecided")


@pytest.mark.parametrize("dt", [4, np.pi, 2 * np.pi, 100])
def test_an_oscillator_keeps_its_phase_and_its_order(dt):
    held, times = (1 / (s**2 + 1)).sample(dt), np.arange(300) * dt
    assert_allclose(held.step_response(times).outputs, 1 - np.cos(times), atol=1e-8)
    assert_allclose(held.initial_response(times, 1).outputs, np.cos(times), atol=1e-8)
    assert not held._equations.A.coefficients(6)[3:].any()


@pytest.mark.parametrize(
    ("plant", "dt"),
    [
        (SWING * (1 / (s**2 + 4)), 2),
        (SWING * (1 / (s**2 + 100)), 0.3),
        (SWING * cf.from_tf("exp(-0.73s)(s^0.5 + 2)"), np.pi),
        (SWING * cf.from_tf("1 + exp(-7.3s)"), 2),
        (s**2 * SWING, 2),
        (SWING / ((s**2 + 7) * (s**2 + 30) * (s**2 + 55) * (s**2 + 90)), 2),
        (cf.from_tf("1/((s^2 + 4)(s + 1 + 0.5exp(-s)))"), 2),
        (cf.from_tf("1/((s^2 - 0.001s + 4)(s^0.8 + 1))"), 2),
        (cf.from_tf([["1/(s^2 + 4)", "exp(-s)/(s^0.5 + 1)"], ["1/((s^2 + 4)(s^0.8 + 1))", 0]]), 2),
        (IN_STATES, 0.2),
        (IN_STATES, 0.9),
        (IN_STATES, 1.4),
        (IN_STATES, np.pi / 2),
        (IN_STATES, 2.5),
        (IN_STATES, np.pi),
    ],
)
def test_harder_plants_have_their_samples_from_any_start(plant, dt):
    held, times = plant.sample(dt), np.arange(30) * dt
    exact, found = (system.step_response(times, X0=1) for system in (plant, held))
    assert_allclose(found.x[: plant.nstates], exact.x, atol=2e-8 * np.abs(exact.x).max())
    assert_allclose(found.y, exact.y, atol=2e-8 * np.abs(exact.y).max())
    growth = np.exp(dt * cf.stability(plant).unstable_poles.real)
    assert_allclose(abs(cf.stability(held).unstable_poles), growth, rtol=1e-9)


def test_a_fast_mode_that_states_share_gets_states_of_its_own():
    assert IN_STATES.sample(1.2).state_labels == IN_STATES.state_labels
    assert IN_STATES.sample(2).state_labels == [*IN_STATES.state_labels, "mode[0]", "mode[1]"]
    loop, times = {"controller": cf.pid(0.1, 0.01, dt=2), "reference": 1}, 2.0 * np.arange(20)
    whole, first = (IN_STATES.forced_response(part, X0=[1, 2, 3], **loop) for part in (times, times[:10]))
    second = IN_STATES.forced_response(times[10:], history=first, controller_state=first, **loop)
    assert whole.states.shape == (3, 20)
    assert_allclose(second.states, whole.states[:, 10:], atol=1e-9)


@pytest.mark.parametrize("turns", [1, 2, 3])
@pytest.mark.parametrize("plant", [SWING, IN_STATES, cf.from_continuous([[0, 2], [-2, 0]], [0, 1], [1, 0], alpha=1)])
def test_no_controller_stabilises_a_mode_that_the_samples_hide(plant, turns):
    held = plant.sample(turns * np.pi / 2)
    assert not any(cf.stability(held, ct.tf(gain, 1, held.dt)) for gain in (0, -0.5, 0.5))
    assert not cf.certify(held, ct.tf(0.5, 1, held.dt))


@pytest.mark.parametrize("dt", [0.25, 2])
def test_a_controller_damps_a_mode_that_they_show(dt):
    # A small gain k moves the pole z by −k times its residue, which the aliasing sum gives.
    held, near = SWING.sample(dt), 1e-6
    outward = -(1j * near * laplace.held(swing, dt, [(2 * dt + near) % (2 * np.pi)])[0]).real
    verdicts = [cf.stability(held, ct.tf(sign * 0.01 * np.sign(outward), 1, dt)).verdict for sign in (1, -1)]
    assert verdicts == ["unstable", "stable"]


@pytest.mark.parametrize("seed", [0, 1, 120, 123, 136])
def test_seeded_resonators(seed):
    assert all(outcome.startswith(("accurate", "sound")) for outcome in resonators.outcomes(seed))


@pytest.mark.parametrize("damping", [0, 1e-6])
def test_a_mode_that_is_too_fast_is_refused_by_its_frequency(damping):
    with pytest.raises(ValueError, match=r"mode at 3e\+05 rad per time unit is hardly damped .* 3e\+04 rad per step"):
        (1 / (((s / 3e5) ** 2 + damping * s / 3e5 + 1) * (s**0.8 + 1))).sample(0.1)
