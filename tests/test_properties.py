"""Seeded properties that tie the features to each other."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_fractional as cf

from .loops import random_loop
from .reference import random_plant, running_error

SEEDS = range(10)


def signals(rng, plant, steps):
    shapes = {"U": (plant.ninputs, steps), "X0": plant.nstates, "disturbance": (plant.ndisturbances, steps)}
    return {name: rng.normal(size=shape) for name, shape in shapes.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_linearity(seed):
    (plant, K), rng = random_loop(seed), np.random.default_rng(seed)
    first, second = signals(rng, plant, 300), signals(rng, plant, 300)
    mixed = {name: 2 * first[name] - 3 * second[name] for name in first}
    a, b, both = (
        cf.forced_response(plant, controller=K, history="rest", **given).y for given in (first, second, mixed)
    )
    assert running_error(both, 2 * a - 3 * b) < 1e-10


@pytest.mark.parametrize("seed", SEEDS)
def test_time_invariance(seed):
    (plant, K), rng = random_loop(seed), np.random.default_rng(seed)
    U, shift = rng.normal(size=(plant.ninputs, 300)), int(rng.integers(1, 200))
    prompt, late = (cf.forced_response(plant, U=np.pad(U, ((0, 0), (k, 0))), controller=K).y for k in (0, shift))
    assert not late[:, :shift].any()
    assert running_error(late[:, shift:], prompt) < 1e-10


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sinusoid_settles_at_the_frequency_response(seed):
    rng = np.random.default_rng(seed)
    plant = cf.fss(
        0.1 * rng.normal(size=(3, 3)) - 0.5 * np.eye(3), [(rng.normal(size=3), 0.3, 2)], alpha=rng.uniform(0.4, 1.2, 3)
    )
    omega, T = rng.uniform(0.05, 3), np.arange(50_000)
    settled = (plant.frequency_response([omega]).frdata[:, 0] * np.exp(1j * omega * T[-50:])).real
    assert_allclose(plant.forced_response(T, np.cos(omega * T)).outputs[:, -50:], settled, atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stepper_follows_the_batch_run(seed):
    (plant, K), rng = random_loop(seed), np.random.default_rng(seed)
    given = signals(rng, plant, 150)
    batch = cf.forced_response(plant, controller=K, history="rest", **given)
    stepper = cf.Stepper(plant, given["X0"], history="rest")
    states = [stepper.step(u, w) for u, w in zip(batch.u.T[:20], given["disturbance"].T, strict=False)]
    assert running_error(np.transpose(states), batch.x[:, 1:21]) < 1e-8


@pytest.mark.filterwarnings("ignore:the response diverges")
@pytest.mark.parametrize("seed", range(30))
def test_the_verdict_agrees_with_a_long_run(seed):
    plant = random_plant(np.random.default_rng(300 + seed), highest=2)
    result = cf.stability(plant)
    sizes = np.abs(plant.initial_response(20_000, np.arange(1, 1 + plant.nstates)).x).max(axis=0)
    if result.stable:
        assert sizes[-1000:].max() < 0.1 * sizes.max()
        return
    assert result.verdict == "unstable" or not any(matrix.any() for matrix, order, _ in plant.A if order == 0)
    rate = np.log(np.abs(result.unstable_poles).max(initial=1))
    assert not cf.certify(plant)
    if rate > 2e-3:
        last = min(int(300 / rate), 20_000)
        assert np.log(sizes[:last].max() / sizes[: last // 2].max()) / (last / 2) == pytest.approx(rate, rel=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loop_has_one_verdict_however_it_is_written(seed):
    plant, K = random_loop(seed)
    measured = cf.FractionalStateSpace(plant.A, plant.B, G=plant.G)
    controller = cf.state_feedback(plant, K)
    results = cf.stability(plant, K), cf.stability(plant, controller), cf.stability(ct.feedback(measured, controller))
    assert len({(result.verdict, len(result.unstable_poles)) for result in results}) == 1
