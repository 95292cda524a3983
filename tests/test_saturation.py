import copy
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import control_fractional as cf

from . import bench, windup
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


PAIR = cf.fss(-0.1 * np.eye(2), 0.1 * np.eye(2), alpha=0.8, dt=1)
PI = ct.tf([1, -0.9], [1, -1], 1)


def separate_loops():
    first, second = cf.pid(1, 0.1, lam=0.9, dt=1), cf.pid(0.5, 0.02, 0.3, 1.1, 0.5, dt=1)
    compact = [own.approximate(band=(1e-4, 3), tol=0.01) for own in (first, second)]
    both, basis = ct.append(ct.ss(PI), ct.ss(0.3 * PI * ct.tf(0.5, [1, -0.5], 1))), np.tri(3) + np.tri(3).T
    yield "tf", ct.append(PI, PI), [PI, PI]
    yield "mixed states", ct.similarity_transform(both, basis), [PI, 0.3 * PI * ct.tf(0.5, [1, -0.5], 1)]
    yield "compact", ct.append(*compact), compact
    yield "fractional", first.append(second), [first, second]


def test_separate_loops_run_as_each_does_alone():
    single, times = cf.fss(-0.1, 0.1, alpha=0.8, dt=1), np.arange(600)
    reference = np.array([np.where(times < 300, 2, 0.3), np.where(times < 400, 0.5, -1)])
    for name, together, apart in separate_loops():
        run = cf.forced_response(PAIR, times, controller=together, reference=reference, u_bounds=(0, 1))
        for own, wanted, u in zip(apart, reference, run.u, strict=True):
            alone = cf.forced_response(single, times, controller=own, reference=wanted, u_bounds=(0, 1))
            assert_allclose(u, alone.u[0], atol=1e-8, err_msg=name)
        assert run.y[1, 299] == pytest.approx(0.5, abs=0.02), name


@pytest.mark.parametrize("seed", [2, 5, 7])
def test_coupled_plants_of_any_shape(seed):
    found = windup.findings(seed)
    assert all(found.values()), found


@pytest.mark.parametrize("kind", ["ordinary", "tf", "fractional"])
def test_units_change_nothing(kind):
    loop, times = windup.case(6), np.arange(300)
    controller = {"ordinary": loop.controller, "tf": windup.as_transfer_matrix(loop)}.get(kind)
    controller = controller or loop.ki * cf.pid(4, 1, lam=0.9, dt=1).append(cf.pid(4, 1, lam=0.9, dt=1))
    of_u, of_y, runs = np.array([1e-9, 1e6]), np.array([1e7, 1e-5]), []
    for u, y in ((np.ones(2), np.ones(2)), (of_u, of_y)):
        if kind == "tf":
            scaled = windup.as_transfer_matrix(loop._replace(kp=u[:, None] * loop.kp / y, ki=u[:, None] * loop.ki / y))
        else:
            scaled = np.diag(u) * controller * np.diag(1 / y)
        arguments = {"controller": scaled, "reference": y * loop.reference[:, 0], "u_bounds": loop.bounds * u}
        runs.append(cf.forced_response(np.diag(y) * loop.plant * np.diag(1 / u), times, **arguments).u / u[:, None])
    assert_allclose(*runs, atol=1e-7)
    assert runs[0][0, -1] == 1


def test_a_transfer_function_with_tiny_coefficients_keeps_them():
    plant, loop = cf.fss(-0.1, 1e14, alpha=0.8, dt=1), {"controller": 1e-15 * PI, "reference": 1, "u_bounds": (-1, 1)}
    usual = cf.forced_response(cf.fss(-0.1, 0.1, alpha=0.8, dt=1), range(200), controller=PI, reference=1)
    assert_allclose(cf.forced_response(plant, range(200), **loop).y, usual.y, atol=1e-10)
    with pytest.raises(ValueError, match="pass controller as a StateSpace"):
        cf.forced_response(plant, range(200), **loop, controller_state=1)


def test_an_observer_keeps_its_anti_windup_or_warns(example):
    model = example.truncate(3)
    K, _, _ = ct.dlqr(model, np.eye(9), 1)
    L, _, _ = ct.dlqe(model.A, np.eye(9, 2), model.C, np.eye(2), np.eye(2))
    observer = cf.output_feedback(example, K, L)

    def run(controller):
        return cf.forced_response(example, range(30), X0=[1, 1], controller=controller, u_bounds=(-0.3, 0.3)).u

    copies = ct.ss(observer, name="k"), ct.ss(observer, states=9), observer.copy("k"), copy.deepcopy(observer)
    for same in (*copies, ct.ss(*pickle.loads(pickle.dumps(ct.ssdata(observer))), observer.dt)):
        assert_allclose(run(same), run(observer), atol=1e-12)
    turned = ct.similarity_transform(observer, block_diag([[1, 1], [0, 1]], np.eye(7)))
    for changed in (0.9 * observer, observer + observer, turned):
        with pytest.warns(UserWarning, match="has lost its anti-windup"):
            assert not np.allclose(run(changed), run(observer))


@pytest.mark.parametrize(
    ("gain", "steps", "limit"),
    [(1, 12_000, 1), (40, 3000, 1), (1e12, 300, 1), (1, 300, 1e-12)],
    ids=["condensed", "unstable without bounds", "relay", "tiny bounds"],
)
def test_blocks_equal_single_steps(gain, steps, limit, rng):
    plant, noise = cf.fss(-0.1, 0.1, alpha=0.8, dt=1), 0.3 * rng.normal(size=steps)
    loop = {"controller": gain * PI, "reference": 0.5, "noise": noise, "u_bounds": (0, limit)}
    run = cf.forced_response(plant, np.arange(steps), 0.1 * limit, **loop)
    integral, inputs = 0.0, []
    for error in (0.5 - noise - run.y[0]).tolist():
        asked = integral + gain * error
        inputs.append(min(max(asked, 0), limit))
        integral += 0.1 * gain * error * ((asked - inputs[-1]) * error <= 0)
    assert_allclose(run.u[0] - 0.1 * limit, inputs, atol=1e-9 * limit)
    assert_allclose(run.y, cf.forced_response(plant, np.arange(steps), run.u).y, atol=1e-9 * limit)
    assert inputs.count(limit) > 20


def test_a_run_from_a_given_controller_state_goes_on():
    loop = windup.case(3)
    arguments = {"controller": loop.controller, "reference": loop.reference[:, 0], "u_bounds": loop.bounds}
    whole = cf.forced_response(loop.plant, range(120), controller_state=[0.3, -0.2], **arguments)
    first = cf.forced_response(loop.plant, range(70), controller_state=[0.3, -0.2], **arguments)
    first = pickle.loads(pickle.dumps(first))
    second = cf.forced_response(loop.plant, range(70, 120), history=first, controller_state=first, **arguments)
    assert_allclose(second.u, whole.u[:, 70:], atol=1e-9)
    assert_allclose(whole.u[:, 0], loop.kp @ loop.reference[:, 0] - loop.controller.C @ [0.3, -0.2])


def test_shared_double_integrators_are_copied_whole(rng):
    loop, z, times = windup.case(6), ct.tf([1, 0], 1, 1), np.arange(windup.STEPS)
    single = ct.ss(4 + 1 / (z - 1) + 3 * (z - 1) / (z - 0.5)) * ct.ss(1 + 0.01 / (z - 1))
    shared = loop.ki * ct.append(single, single)

    def run(controller, bounds):
        return cf.forced_response(loop.plant, times, controller=controller, reference=loop.reference, u_bounds=bounds).u

    apart = run(ct.append(single, single) * loop.ki, loop.bounds)
    for controller in (shared, ct.similarity_transform(shared, rng.normal(size=(6, 6)) + 3 * np.eye(6))):
        assert_allclose(run(controller, (-1e9, 1e9)), run(controller, None), atol=1e-7)
        assert_allclose(run(controller, loop.bounds), apart, atol=1e-6)
        assert "void controller_step" in cf.to_c(controller, precision="float", u_bounds=loop.bounds)


def test_a_plant_that_its_bounds_cannot_hold_keeps_its_digits(example):
    K, _, _ = ct.dlqr(example.truncate(4), np.eye(12), 1)
    run = cf.forced_response(example, range(3000), X0=[50, 50], controller=K, u_bounds=(-0.01, 0.01))
    alone = cf.forced_response(example, range(3000), run.u, X0=[50, 50])
    assert_allclose(run.y, alone.y, atol=1e-9 * np.abs(alone.y).max())


Z, S = ct.tf([1, 0], 1, 1), ct.tf("s")
FILTERS = {
    "two delays": 1 / Z**2,
    "three delays": 1 / Z**3,
    "delayed lag": 0.5 / (Z - 0.5) / Z,
    "two lags": ct.c2d(1 / (2 * S + 1) ** 2, 1),
    "three lags": ct.c2d(1 / (S + 1) ** 3, 1),
    "moving average": ct.tf([0.2] * 5, [1, 0, 0, 0, 0], 1),
    "lag compensator": 0.5 * (Z - 0.2) / (Z - 0.6) / Z**2,
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_filtered_controller_stays_at_its_bound_without_winding_up(name):
    plant, times = cf.fss(-0.1, 0.1, alpha=1, dt=1), np.arange(260)
    ordinary = [kp + ki / (Z - 1) for kp, ki in ((0.3, 0.05), (0.83, 0.06), (1, 0.05), (2, 0.05))]
    compact = cf.pid(1, 0.05, lam=0.8, dt=1).approximate(band=(1e-4, 3), tol=0.01)
    for controller in (*ordinary, compact):
        loop = {"controller": controller * FILTERS[name], "reference": np.where(times < 200, 5, 0), "u_bounds": (0, 1)}
        u = cf.forced_response(plant, times, **loop).u[0]
        assert_allclose(u[np.argmax(u == 1) : 200], 1)
        assert u[215] < 0.9  # a wound-up integrator would keep u at 1 for hundreds of steps
