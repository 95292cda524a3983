"""Generated C is compiled with warnings as errors, and run in the loop with the true plant."""

import shutil
import subprocess
from itertools import count

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve

import control_fractional as cf

from . import bench, windup
from .windup import COMPILER, FLAGS, Code

FURNACE = bench.continuous_plant("furnace")[0]
BUILDS = count()


@pytest.fixture
def compiled(tmp_path):
    """Return a function from a controller to its C, as a function from errors to u."""
    if COMPILER is None:
        pytest.skip("no C compiler was found, so the generated code is not run")

    def build(controller, precision="float", optimise="-O2", **options):
        return Code(tmp_path / f"loop{next(BUILDS)}.c", controller, precision, optimise, **options)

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
    with pytest.raises(ValueError, match="precision is too low for this controller.*Use precision='double'"):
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
        ({"header": "heater.h"}, "header must be True or False"),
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


needs_compiler = pytest.mark.skipif(COMPILER is None, reason="no C compiler was found")
PI = ct.tf([1, -0.9], [1, -1], 1)


@needs_compiler
def test_code_for_a_coupled_plant_with_a_spare_input(tmp_path):
    found = windup.findings(3, tmp_path)
    assert all(found.values()), found


def test_one_saturated_input_does_not_hold_the_other(compiled):
    pair, step = (
        cf.fss(-0.1 * np.eye(2), 0.1 * np.eye(2), alpha=0.8, dt=1),
        compiled(ct.append(PI, PI), u_bounds=(0, 1)),
    )
    assert with_c(pair, np.arange(1000), step, np.array([2, 0.5])).y[1, -1] == pytest.approx(0.5, abs=1e-3)


def test_transfer_functions_keep_their_digits(compiled):
    step = compiled(1e-15 * PI, "double")
    assert_allclose([step([1.0]) for _ in range(3)], [1e-15, 1.1e-15, 1.2e-15], rtol=1e-12)
    assert_allclose(cf.to_sos(1e-15 * PI), [[1e-15, -0.9e-15, 0, 1, -1, 0]], rtol=1e-9)
    s = ct.tf("s")
    ideal = (1 + 1 / s) / (0.1 * s + 1) ** 2
    step, times = compiled(ideal.sample(1e-4, "bilinear"), "double"), np.arange(5001) * 1e-4
    assert_allclose([step([1.0]) for _ in times], ct.step_response(ideal, times).outputs, atol=1e-3)


def test_the_advice_on_precision_works():
    s = ct.tf("s")
    ideal = (1 + 1 / s) / (0.1 * s + 1) ** 2
    with pytest.raises(ValueError, match=r"sample it as a StateSpace") as refusal:
        cf.to_c(ct.ss(ideal.sample(1e-5, "bilinear"), method="scipy"))
    assert "double" not in str(refusal.value)
    assert "float controller_step" in cf.to_c(ct.ss(ideal).sample(1e-5, "bilinear"), precision="float")


@pytest.mark.parametrize("precision", ["float", "double"])
def test_a_bumpless_start_gives_u_and_goes_on_smoothly(precision, cases, compiled):
    z = ct.tf([1, 0], 1, 1)
    step = compiled(2 + 0.1 / (z - 1) + 30 * (z - 1) / (z - 0.5), precision, u_bounds=(0, 10))
    assert step.bumpless([0.5], [4])
    assert_allclose([step([0.5]) for _ in range(20)], 4 + 0.05 * np.arange(20), rtol=1e-5)
    assert (step.bumpless([0], [11]), step([0]), step.bumpless([np.nan], [4]), step([0])) == (0, 10, 0, 0)
    step = compiled(cases["filtered pid"][1], precision)
    assert step.bumpless([0], [700])
    assert_allclose([step([0]) for _ in range(100)], 700, rtol=2e-3)
    step = compiled(cases["output feedback"][1], precision, u_bounds=(0, 2000))
    assert step.bumpless([3], [700])
    assert step([3]) == pytest.approx(700, rel=1e-3)
    assert not compiled(cases["gain"][1], precision).bumpless([1], [700])


@pytest.mark.parametrize("delay", [2, 3, 5])
def test_a_delayed_pi_neither_chatters_nor_kicks(delay, compiled):
    z = ct.tf([1, 0], 1, 1)
    step = compiled((1 + 0.05 / (z - 1)) / z**delay, u_bounds=(0, 1))
    assert_allclose([step([3]) for _ in range(20)], np.arange(20) >= delay, atol=1e-5)
    assert step.bumpless([0.2], [0.5])
    assert_allclose([step([0.2]) for _ in range(10)], 0.5 + 0.01 * np.arange(10), atol=1e-5)


@needs_compiler
@pytest.mark.parametrize("language", ["c", "c++"])
def test_a_header_serves_several_files(language, tmp_path):
    if language == "c++" and not shutil.which("c++"):
        pytest.skip("no C++ compiler was found")
    files = {
        "heater.c": cf.to_c(PI, "heater"),
        "heater.h": cf.to_c(PI, "heater", header=True),
        "fan.c": cf.to_c(PI, "fan", header=True) + cf.to_c(PI, "fan"),
        "main.c": """#include "heater.h"
            #include "heater.h"
            int main(void) { heater_state s; heater_bumpless(&s, 1.0, 3.0); return (int)(heater_step(&s, 1.0) + 0.5); }
            """,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    subprocess.run([COMPILER, *FLAGS.split(), "-c", "heater.c", "fan.c"], cwd=tmp_path, check=True)
    command = [COMPILER if language == "c" else "c++", "heater.o", "fan.o", "-x", language, "main.c", "-o", "main"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"], check=False).returncode == 3


@needs_compiler
@pytest.mark.parametrize("short", ["-Ddouble=float", "-U__DBL_MANT_DIG__ -D__DBL_MANT_DIG__=24"])
def test_double_code_does_not_compile_where_a_double_is_short(short):
    def built(precision):
        command = [COMPILER, *short.split(), "-fsyntax-only", "-x", "c", "-"]
        return subprocess.run(
            command, input=cf.to_c(PI, precision=precision), text=True, capture_output=True, check=False
        )

    refused = built("double")
    assert refused.returncode
    assert "needs a 64-bit double" in refused.stderr or "needs_a_64_bit_double" in refused.stderr
    assert not built("float").returncode


def test_the_furnace_code_has_no_unstable_pole_and_no_idle_state():
    pid = cf.pid(884.86, 23.787, 4332.2, 1.0016, 1.5, dt=2, Tf=46.997)
    compact = pid.approximate(band=(1e-5, np.pi / 2), tol=0.01)
    assert np.abs(compact.poles()).max() < 1
    assert pid.approximation_error(compact, (1e-5, np.pi / 2)) <= 0.01
    assert f"float x[{compact.nstates - 1}];" in cf.to_c(compact, precision="float", u_bounds=(0, 2000))
