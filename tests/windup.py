"""Seeded plants with several inputs under bounds, against a plain loop and in C: python -m tests.windup [COUNT].

Each plant has up to three inputs and outputs, and each entry its own order, lag and dead time.
"""

import ctypes
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import block_diag

import control_fractional as cf

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
FLAGS = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wshadow -Wmissing-prototypes -Werror"
SHAPES = [(2, 2), (3, 3), (1, 2), (2, 3), (2, 1), (3, 2)]
STEPS = 1500


class Code:
    """A controller's C, compiled with warnings as errors and loaded. Calling it takes one step."""

    def __init__(self, path, controller, precision="double", optimise="-O1", **options):
        path.write_text(cf.to_c(controller, "loop", precision=precision, **options), "ascii")
        shared = path.with_suffix(".so")
        subprocess.run(
            [COMPILER, *FLAGS.split(), *optimise.split(), "-shared", "-fPIC", path, "-o", shared], check=True
        )
        self._library, self._real = ctypes.CDLL(str(shared)), getattr(ctypes, f"c_{precision}")
        self._state, self._outputs = (self._real * 1000)(*[np.nan] * 1000), controller.noutputs
        self._siso = controller.issiso()
        self._library.loop_step.restype = self._real if self._siso else None
        self._library.loop_reset(self._state)

    def _passed(self, values):
        return self._real(values[0]) if self._siso else (self._real * len(values))(*values)

    def __call__(self, errors):
        if self._siso:
            return self._library.loop_step(self._state, self._passed(errors))
        self._library.loop_step(self._state, self._passed(errors), u := (self._real * self._outputs)())
        return list(u)

    def bumpless(self, errors, u):
        return self._library.loop_bumpless(self._state, self._passed(errors), self._passed(u))


class Case(NamedTuple):
    plant: cf.FractionalStateSpace
    kp: np.ndarray
    ki: np.ndarray
    controller: ct.StateSpace
    bounds: np.ndarray
    reference: np.ndarray


def case(seed):
    """Return a loop whose set-point is first out of reach of one input, and then within reach of all."""
    rng = np.random.default_rng(seed)
    outputs, inputs = SHAPES[seed % len(SHAPES)]
    gain = rng.uniform(0.05, 0.3, (outputs, inputs)) * rng.choice([-1, 1], (outputs, inputs)) + np.eye(outputs, inputs)
    gain[0, outputs:] += 1  # a spare input can stand in for the first
    count = gain.size
    rates, delays = rng.uniform(0.2, 0.5, count), rng.integers(0, 5, count)
    drive = rates[:, None] * np.tile(np.eye(inputs), (outputs, 1))
    terms = [(drive * (delays == delay)[:, None], 0, delay + 1) for delay in np.unique(delays).tolist()]
    orders = rng.uniform(0.85, 1.1, count)
    left = [(np.diag(own), order) for own, order in zip(np.eye(count), orders, strict=True)] + [(np.diag(rates), 0)]
    plant = cf.FractionalStateSpace(left, terms, block_diag(*gain), dt=1)
    separate = outputs == inputs and seed % 12 < 6
    ki = 0.03 * (np.eye(inputs) if separate else np.linalg.pinv(gain))
    kp = 4 * ki + (0 if separate else 0.02 * rng.normal(size=ki.shape))
    # The fewest integrators, in a basis that mixes them.
    size = min(outputs, inputs)
    basis = rng.normal(size=(size, size)) + 2 * np.eye(size)
    B, C = (basis, ki @ np.linalg.inv(basis)) if outputs <= inputs else (basis @ ki, np.linalg.inv(basis))
    bounds = np.array([np.full(inputs, -9.0), np.r_[1.0, np.full(inputs - 1, 9.0)]])
    too_high = np.linalg.pinv(gain) @ gain @ np.r_[1.5, np.full(inputs - 1, 0.5)]
    wanted = np.where(np.arange(STEPS) < STEPS // 2, 1.5 * too_high[:, None] / too_high[0], 0.4)
    return Case(plant, kp, ki, ct.ss(np.eye(size), B, C, kp, 1), bounds, gain @ wanted)


def by_a_plain_loop(loop):
    """Return u under a PI with an integrator for each input, which stops while it would wind up."""
    stepper, integral, inputs = cf.Stepper(loop.plant), np.zeros(len(loop.ki)), []
    for reference in loop.reference.T:
        error = reference - stepper.output()
        asked = integral + loop.kp @ error
        inputs.append(np.clip(asked, *loop.bounds))
        integral += np.where((asked - inputs[-1]) * (loop.ki @ error) > 0, 0, loop.ki @ error)
        stepper.step(inputs[-1])
    return np.transpose(inputs)


def findings(seed, folder=None):
    """Return which properties hold for one seed. The C is run if there is a folder to build it in."""
    loop = case(seed)
    arguments = {"reference": loop.reference, "u_bounds": loop.bounds}
    run = cf.forced_response(loop.plant, np.arange(STEPS), controller=loop.controller, **arguments)
    errors, middle = loop.reference - run.y, STEPS // 2 - 1
    found = {
        "equals the plain loop": np.allclose(run.u, by_a_plain_loop(loop), atol=1e-7),
        "the free inputs go on integrating": bool((np.abs(loop.ki @ errors[:, middle])[1:] < 1e-4).all()),
        "leaves the bound within 20 steps": run.u[0, middle + 20] < 1,
        "reaches the set-point": np.abs(errors[:, -1]).max() < 0.01,
    }
    as_tf = cf.forced_response(loop.plant, np.arange(STEPS), controller=as_transfer_matrix(loop), **arguments)
    found["the same as a ct.tf"] = np.allclose(as_tf.u, run.u, atol=1e-6)
    for precision, tolerance in (("double", 1e-7), ("float", 1e-4)) if folder else ():
        code = Code(folder / f"{precision}{seed}.c", loop.controller, precision, u_bounds=loop.bounds)
        found[f"C in {precision} equals it"] = np.allclose([code(e) for e in errors.T], run.u.T, atol=tolerance)
        u, rest = np.linspace(0.2, 0.7, len(loop.ki)), 0 * errors[:, 0]
        holds = code.bumpless(rest, u) and np.allclose([code(rest) for _ in range(100)], u, atol=tolerance)
        takes_over = code.bumpless(errors[:, 0], u) and np.allclose(code(errors[:, 0]), u, atol=tolerance)
        found[f"C in {precision} starts without a bump"] = bool(holds and takes_over)
    return found | {"(met a bound)": bool((run.u[0] == 1).any())}


def as_transfer_matrix(loop):
    numerators = np.stack([loop.kp, loop.ki - loop.kp], axis=2)
    return ct.tf(numerators.tolist(), np.broadcast_to([1.0, -1.0], numerators.shape).tolist(), 1)


if __name__ == "__main__":
    total, counts = int(sys.argv[1]) if len(sys.argv) > 1 else 60, Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(total):
            results = findings(number, Path(scratch) if COMPILER else None)
            counts.update({name: int(holds) for name, holds in results.items()})
            if failed := [name for name, holds in results.items() if not holds]:
                print(f"seed {number}, shape {SHAPES[number % len(SHAPES)]}: not {failed}", flush=True)
    for name, count in counts.items():
        print(f"{name}: {count} of {total}")
