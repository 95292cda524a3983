import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import control_fractional as cf

from .reference import defining_sum, integer_pair, random_plant


def covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("seed", range(10))
def test_the_exact_conditional_mean_and_covariance(seed):
    rng, steps = np.random.default_rng(seed), 12
    plant = random_plant(rng, highest=2)
    n, m, p, g = plant.nstates, plant.ninputs, plant.noutputs, plant.ndisturbances
    QN, RN, P0, X0, U = (
        covariance(rng, g),
        covariance(rng, p),
        covariance(rng, n),
        rng.normal(size=n),
        rng.normal(size=(m, steps)),
    )
    past = tuple(rng.normal(size=(size, 5)) for size in (n, m, g)) if seed % 2 else None
    Y = np.where(rng.random((p, steps)) < 0.3, np.nan, rng.normal(size=(p, steps)))
    estimate = cf.KalmanFilter(plant, QN, RN, X0=X0, P0=P0, history=past).run(None, U, Y)

    # Every signal is linear in the independent causes x(0) and w(0), w(1), …
    runs = [defining_sum(plant, steps, 0, cause[:n], cause[n:].reshape(steps, g).T) for cause in np.eye(n + g * steps)]
    to_x, to_y = (np.transpose([run[index] for run in runs]).astype(float) for index in (0, 2))
    mean_x, _, mean_y = (signal.T.astype(float) for signal in defining_sum(plant, steps, U, X0, past=past))
    prior = block_diag(P0, *[QN] * steps)
    for k in range(steps):
        seen = ~np.isnan(Y.T[: k + 1]).ravel()
        H = to_y[: k + 1].reshape(-1, len(prior))[seen]
        gain = to_x[k] @ prior @ H.T @ np.linalg.inv(H @ prior @ H.T + block_diag(*[RN] * (k + 1))[np.ix_(seen, seen)])
        assert_allclose(
            estimate.states[:, k], mean_x[k] + gain @ (Y.T - mean_y)[: k + 1].ravel()[seen], rtol=1e-6, atol=1e-7
        )
        assert_allclose(estimate.covariance[:, :, k], (to_x[k] - gain @ H) @ prior @ to_x[k].T, rtol=1e-6, atol=1e-7)


def test_it_settles_at_dlqe_at_integer_orders(rng):
    ours, stock = integer_pair(rng, 3, 1, 2)
    kalman = cf.KalmanFilter(ours, 2, 0.5)
    for _ in range(200):
        kalman.update([0, 0], 0)
        kalman.predict()
    assert_allclose(
        kalman.covariance, ct.dlqe(stock.A, np.eye(3), stock.C, 2 * np.eye(3), 0.5 * np.eye(2))[1], rtol=1e-9
    )


def test_the_covariance_is_honest_by_monte_carlo(rng):
    plant, steps, scores = cf.fss([[-0.05, 0.2], [0, -0.1]], [0, 1], [1, 0], alpha=[0.4, 1.3]), 60, []
    kalman = cf.KalmanFilter(plant, [0.1, 0.3], 0.5, P0=2)
    for _ in range(100):
        U, W = rng.normal(size=steps), np.sqrt([[0.1], [0.3]]) * rng.normal(size=(2, steps))
        true = cf.forced_response(plant, None, U, np.sqrt(2) * rng.normal(size=2), disturbance=W)
        Y = np.where(rng.random(steps) < 0.2, np.nan, true.y[0] + np.sqrt(0.5) * rng.normal(size=steps))
        estimate = kalman.run(true.time, U, Y)
        errors = (estimate.states - true.x).T[:, :, None]
        scores.append(np.linalg.solve(np.linalg.cholesky(estimate.covariance.transpose(2, 0, 1)), errors)[:, :, 0])
    assert_allclose(np.cov(np.reshape(scores, (-1, 2)).T), np.eye(2), atol=0.12)


def test_step_by_step_on_an_unstable_plant_at_constant_size(rng):
    plant = cf.fss(0.3, 1, alpha=0.7)
    kalman, stepper, errors, log = cf.KalmanFilter(plant, 0.01, 0.01, P0=1), cf.Stepper(plant, 1), [], []
    size = len(pickle.dumps(kalman))
    for _ in range(2000):
        y = stepper.output() + 0.1 * rng.normal()
        x = kalman.update(y)
        errors.append((x - stepper.state) / np.sqrt(kalman.covariance[0]))
        log.append([-0.8 * x, y, x])
        kalman.predict(-0.8 * x)
        stepper.step(-0.8 * x, 0.1 * rng.normal())
    assert np.std(errors) == pytest.approx(1, abs=0.06)
    assert len(pickle.dumps(kalman)) < size + 200
    U, Y, X = np.transpose(log, (1, 2, 0))
    assert_allclose(pickle.loads(pickle.dumps(kalman)).run(None, U, Y).states, X, atol=1e-12)


def test_bad_filter_arguments_are_named(example):
    cases = [
        (lambda: cf.KalmanFilter(example, 1, 0), "RN must be positive definite"),
        (lambda: cf.KalmanFilter(example, [[1, 2], [0, 1]], 1), "QN must be symmetric"),
        (lambda: cf.KalmanFilter(example, 1, 1).update([1, np.inf]), "y must be finite"),
        (lambda: cf.KalmanFilter(example, 1, 1).run(None, np.ones(4), np.ones((2, 5))), "U must have shape"),
        (lambda: cf.KalmanFilter(cf.fss(-0.1, 1, 1, 1, alpha=0.5), 1, 1).update(1), "u is needed"),
        (lambda: cf.KalmanFilter(cf.fss(-np.eye(99), alpha=0.5), 1, 1), "above the limit"),
    ]
    for call, message in cases:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("compact", [False, True])
def test_lqg_on_a_finite_model_is_accepted_everywhere(compact, rng):
    plant = cf.paper.example_plant(C=[1, 0], D=0.1)
    model = plant.approximate(12, (1e-2, np.pi)) if compact else plant.truncate(8)
    K, _, control_poles = ct.dlqr(model, np.eye(model.nstates), 1)
    L, _, observer_poles = ct.dlqe(model.A, np.eye(model.nstates, 2), model.C, np.eye(2), 1)
    controller = cf.output_feedback(plant, K, L, model=model if compact else None)
    assert np.abs(ct.feedback(model, controller).poles()).max() == pytest.approx(
        np.abs(np.r_[control_poles, observer_poles]).max(), rel=1e-3
    )
    assert cf.stability(plant, controller)
    assert cf.certify(plant, controller)
    noise = 0.01 * rng.normal(size=200)
    noisy = cf.forced_response(plant, controller=controller, noise=noise)
    assert_allclose(noisy.outputs, ct.feedback(plant * controller).forced_response(None, -noise).outputs, atol=1e-10)


@pytest.mark.parametrize("prior", [1e11, 1e12, 1e30])
def test_a_diffuse_prior_costs_no_digits(prior):
    kalman = cf.KalmanFilter(cf.fss(-0.1, 1, 0.3, alpha=0.6), prior, 1e-6, P0=prior)
    for _ in range(3):
        assert_allclose(kalman.update(0.6), [2], rtol=1e-12)
        assert_allclose(kalman.covariance, [[1e-6 / 0.09]], rtol=1e-6 if prior < 1e20 else 1)
        kalman.predict()
    # Without a disturbance the estimate of x(0) is plain least squares.
    plant = cf.fss([[-0.1, 0.3], [0, 0.05]], [0, 1], [0.3, 0.2], alpha=[0.6, 0.9])
    runs = [plant.initial_response(199, unit) for unit in np.eye(2)]
    seen, last = np.transpose([run.outputs for run in runs]), np.transpose([run.states[:, -1] for run in runs])
    estimate = cf.KalmanFilter(plant, 0, 1e-6, P0=prior).run(None, 0, np.ones(200))
    spread = last @ np.linalg.pinv(seen)
    assert_allclose(estimate.covariance[:, :, -1], 1e-6 * spread @ spread.T, rtol=1e-6)
    assert np.linalg.eigvalsh(estimate.covariance[:, :, 1:].T).min() > 0
