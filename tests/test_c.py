"""Generated C is compiled with warnings as errors, and run in the loop with the true plant."""

import ctypes
import shutil
import subprocess
from itertools import count

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve

import control_fractional as cf

from . import bench

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
FLAGS = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow -Wmissing-prototypes -Werror"
FURNACE = bench.continuous_plant("furnace")[0]
BUILDS = count()


@pytest.fixture
def compiled(tmp_path):
    """Return a function from a controller to its C, as a function from errors to u."""
    if COMPILER is None:
        pytest.skip("no C compiler was found, so the generated code is not run")

    def build(controller, precision="float", optimise="-O2", **options):
        path = tmp_path / f"loop{next(BUILDS)}.c"
        path.write_text(cf.to_c(controller, "loop", precision=precision, **options), "ascii")
        command = [COMPILER, *FLAGS.split(), *optimise.split(), "-c", "-fPIC", path, "-o", path.with_suffix(".o")]
        subprocess.run(command, check=True)
        subprocess.run([COMPILER, "-shared", path.with_suffix(".o"), "-o", path.with_suffix(".so")], check=True)
        library, real = ctypes.CDLL(str(path.with_suffix(".so"))), getattr(ctypes, f"c_{precision}")
        state, step = (real * 1000)(*[np.nan] * 1000), library.loop_step
        library.loop_reset(state)
        if controller.issiso():
            step.argtypes, step.restype = [ctypes.c_void_p, real], real
            return lambda errors: step(state, errors[0])

        def several(errors):
            step(state, (real * len(errors))(*errors), u := (real * controller.noutputs)())
            return list(u)

        return several

    return build


def with_c(plant, times, step, reference=0.0, **options):
    return cf.forced_response(plant, times, controller=lambda y: step(reference - y), sign=1, **options)


def lqg(plant, band):
    model = plant.approximate(band=band, tol=0.01)
    K, _, _ = ct.dlqr(model, 1e5 * model.C.T @ model.C, np.eye(plant.ninputs), method="scipy")
    L, _, _ = ct.dlqe(model.A, model.B, model.C, 1e5 * np.eye(plant.ninputs), np.eye(plant.noutputs), method="scipy")
    return cf.state_feedback(plant, K, model=model), cf.output_feedback(plant, K, L, model=model)


def pulses(system, side=1000):
    """Return D and then C A^k B, for k below the square of `side`."""
    leap, left, right = np.linalg.matrix_power(system.A, side), [system.C[0]], [system.B[:, 0]]
    for _ in range(side - 1):
        left.append(left[-1] @ leap)
        right.append(system.A @ right[-1])
    return np.append(system.D, np.array(left) @ np.transpose(right))


@pytest.mark.parametrize(("kind", "tolerance"), [("pid", 1e-5), ("output feedback", 1e-3)])
def test_a_million_steps_in_single_precision(kind, tolerance, compiled):
    plant, band = FURNACE.sample(0.01), (1e-5, 100)
    if kind == "pid":
        controller = cf.pid(45, 0.03, 100, 0.95, 0.4, 0.01).approximate(band=band, tol=0.01)
    else:
        controller = lqg(plant, band)[1]
    assert np.abs(1 - controller.poles()).min() < 5e-6  # a float would keep two digits of that
    times = np.arange(10**6) * 0.01
    ran = with_c(plant, times, compiled(controller), 1.0, disturbance=-10.0 * (times > 5000))
    errors = 1 - ran.y[0]
    assert_allclose(
        ran.u[0], fftconvolve(pulses(controller), errors)[: times.size], atol=tolerance * np.abs(ran.u).max()
    )
    assert abs(errors[-1]) < 0.1


def loops():
    held, example = FURNACE.sample(5), cf.paper.example_plant()
    pair = cf.fss([[-0.1, 0.05], [0, -0.2]], np.eye(2), alpha=[0.6, 1.2])
    filtered = cf.pid(300, 0.5, 500, 1.1, 1.3, 5, Tf=20).approximate(band=(1e-4, 0.6), tol=0.01)
    window = cf.state_feedback(example, ct.dlqr(example.truncate(8), np.eye(24), 1)[0])
    yield "filtered pid", held, filtered, 100, (0, 2000)
    yield "ordinary pi", held, ct.tf([301, -300], [1, -1], 5), 100, (None, 2000)
    yield "gain", held, ct.ss([], [], [], 300, 5), 100, (100, 2000)
    yield "compact state feedback", held, lqg(held, (1e-4, 0.6))[0], 100, (0, 2000)
    yield "output feedback", held, lqg(held, (1e-4, 0.6))[1], 100, (0, 2000)
    yield "window", example, window, np.array([1.0, 0]), (-0.5, 0.5)
    yield "two by two", pair, 0.02 * ct.ss(np.eye(2), np.eye(2), np.eye(2), 5 * np.eye(2), True), 5, (0, [0.7, 1.1])


@pytest.fixture(scope="module")
def cases():
    return {name: rest for name, *rest in loops()}


@pytest.mark.parametrize("precision", ["float", "double"])
def test_bounded_code_does_what_was_simulated(precision, cases, compiled):
    for name, (plant, controller, reference, bounds) in cases.items():
        times = np.arange(400) * float(plant.dt)
        wanted = cf.forced_response(plant, times, controller=controller, reference=reference, u_bounds=bounds)
        ran = with_c(plant, times, compiled(controller, precision, u_bounds=bounds), reference)
        tolerance = (1e-4 if precision == "float" else 1e-8) * np.abs(wanted.u).max()
        assert_allclose(ran.u, wanted.u, atol=tolerance, err_msg=name)
        assert np.isin(np.abs(wanted.u), np.abs(bounds[1])).any(), name


@pytest.mark.parametrize("optimise", ["-O0", "-O3 -fassociative-math -fno-signed-zeros -fno-trapping-math"])
def test_an_integrator_keeps_steps_below_its_last_digit(optimise, compiled):
    step = compiled(ct.ss(1, 1, 1, 0, 1), optimise=optimise)
    step([1.0])
    assert [step([1e-8]) for _ in range(10_001)][-1] == pytest.approx(1.0001, abs=2e-7)


def test_an_error_that_is_not_finite_is_skipped(compiled):
    step = compiled(ct.ss(1, 1, 1, 1, 1), u_bounds=(0.5, 9))
    assert [step([error]) for error in (np.nan, 1, np.inf, np.nan, 1)] == [0.5, 1, 1, 1, 2]


def test_what_a_float_cannot_hold_is_refused():
    sharp = cf.pid(1, 1, 1, 0.9, 1.5, dt=1e-5).approximate(band=(0.1, 3e5), tol=0.01)
    with pytest.raises(ValueError, match="precision is too low for this controller"):
        cf.to_c(sharp, precision="float")
    assert "double controller_step" in cf.to_c(sharp)


def test_names_of_signals_cannot_end_a_comment():
    source = cf.to_c(ct.ss([], [], [], [[1, 2]], 1, inputs=["a */ oops /*", "b"], name="*/"))
    assert "oops" not in source
    assert not {"#include", "malloc", "static"} & set(source.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"name": name}, "name must be a C identifier") for name in ("", "2a", "a b", "int", "é", "a\n", "_a", 3)),
        ({"controller": cf.pid(1, 1, lam=0.5, dt=1)}, r"call approximate\(\)"),
        ({"controller": ct.tf(1, [1, 1])}, "must be a discrete-time"),
        ({"controller": ct.ss(np.nan, 1, 1, 0, 1)}, "controller must be finite"),
        ({"controller": ct.ss(np.eye(300), np.ones((300, 1)), np.ones(300), 0, 1)}, "at most 200 states"),
        ({"precision": np.float32}, "precision must be 'float' or 'double'"),
        ({"u_bounds": (0, 1e40), "precision": "float"}, "beyond the range of float"),
        ({"u_bounds": (2, 1)}, "u_bounds must have lower <= upper"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cf.to_c(**({"controller": ct.ss(1, 1, 1, 1, 1)} | arguments))


def test_a_filtered_pid_at_very_fine_sampling_becomes_code():
    pid, band = cf.pid(15, 0.029, 7881, 0.99, 1.4, 0.006, Tf=500), (2e-6, 500)
    compact = pid.approximate(30, band, tol=0.01)
    assert pid.approximation_error(compact, band) < 0.01
    assert "float controller_step" in cf.to_c(compact, precision="float", u_bounds=(0, 1))


@pytest.mark.parametrize("seed", range(12))
def test_default_fits_of_a_pi_have_no_cancelling_modes(seed):
    rng = np.random.default_rng(seed)
    kp, ki, dt = 10 ** rng.uniform([-0.5, -0.5, -3], [0.5, 0.5, -0.5])
    compact = cf.pid(kp, ki, lam=rng.uniform(0.9, 1.3), dt=dt).approximate()
    assert np.diff(np.sort(np.log(-np.log(compact.poles().real)))).min() > 0.1
    assert "float controller_step" in cf.to_c(compact, precision="float")
