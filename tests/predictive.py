"""Seeded sweeps of the MPC on plants with several inputs and outputs, square or not, with different dead times.

`python -m tests.predictive [seeds] [check ...]` counts the plants on which each check holds. A check returns its
error as a multiple of what is allowed.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

import control_fractional as cf

SHAPES = (1, 2), (2, 2), (2, 3), (3, 2), (1, 3), (3, 3), (2, 1)


@dataclass
class Case:
    """Δ^a x = A x + Σ B[:, j] u_j(k − delay_j) and y = C x, with weights and the bounds |u| ≤ limit."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    orders: np.ndarray
    delays: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    limit: np.ndarray

    @classmethod
    def draw(cls, seed):
        """Return a stable case, of integer order for each even seed, and its generator."""
        rng, (p, m) = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
        n = max(p, 2)
        A = -np.diag(rng.uniform(0.15, 0.4, n)) + 0.03 * rng.uniform(-1, 1, (n, n))
        orders = np.where(np.arange(n) < 2 * (seed % 2), rng.uniform(0.75, 1.15, n), 1.0)
        B, C = 0.3 * rng.normal(size=(n, m)), np.eye(p, n) + 0.3 * rng.normal(size=(p, n))
        Q, R = 10 ** rng.uniform(-0.5, 1, p), 10 ** rng.uniform(-1, 0.5, m)
        return cls(A, B, C, orders, rng.permutation(5)[:m], Q, R, rng.uniform(0.2, 2, m)), rng

    @property
    def gain(self):
        return self.C @ np.linalg.solve(-self.A, self.B)

    def plant(self, u=1.0, y=1.0, x=1.0, gain=1.0, late=0):
        """Return the plant with its signals multiplied by these factors."""
        x = x * np.ones(len(self.A))
        B, C = gain * x[:, None] * self.B / u, np.reshape(y, (-1, 1)) * self.C / x
        columns = [(B * (np.arange(len(self.R)) == j), 0, int(delay) + late) for j, delay in enumerate(self.delays)]
        return cf.fss(x[:, None] * self.A / x, columns, C, alpha=self.orders)


def run(plant, mpc, steps, reference, load=0.0):
    loads = np.outer(load * np.ones(plant.nstates), np.arange(steps) >= 10)
    reference = np.outer(reference * np.ones(plant.noutputs), np.ones(steps))
    return cf.forced_response(plant, np.arange(steps), controller=mpc, reference=reference, disturbance=loads)


def _settles(seed, reachable):
    """Compare the final y with bounded least squares on the gain at rest."""
    case, rng = Case.draw(seed)
    load = 0.03 * rng.normal(size=len(case.A))
    of_load = case.C @ np.linalg.solve(-case.A, load)
    corner = case.limit * rng.choice([-1, 1], case.limit.size)
    wanted = of_load + case.gain @ (corner * rng.uniform(0.85, 0.98, corner.size))
    if not reachable:
        wanted = 1.5 * wanted + rng.normal(size=wanted.size)
    roots = np.sqrt(case.Q)
    best = lsq_linear(roots[:, None] * case.gain, roots * (wanted - of_load), (-case.limit, case.limit), "bvls").x
    sensors = {"measured": "output"} if seed % 3 == 0 else {}
    mpc = cf.MPC(case.plant(), Q=case.Q, R=case.R, u_bounds=(-case.limit, case.limit), **sensors)
    # A fractional plant creeps, most of all while its inputs are on their bounds.
    steps, allowed = (3000, 1e-2) if seed % 2 else (600, 1e-5)
    response = run(case.plant(), mpc, steps, wanted, load)
    assert (np.abs(response.u) <= case.limit[:, None]).all()
    return np.abs(response.y[:, -1] - of_load - case.gain @ best).max() / np.abs(wanted).max() / allowed


def reachable(seed):
    """A set-point that needs nearly all of every input is reached."""
    return _settles(seed, True)


def unreachable(seed):
    """A set-point beyond the bounds is approached as closely as they allow."""
    return _settles(seed, False)


def _factors(case, rng):
    return (10.0 ** rng.choice([-9, -4, 0, 5, 9], size) for size in (len(case.R), len(case.Q), len(case.A)))


def converted_units(seed):
    """With the weights, the bounds and the noise converted too, the run is the same."""
    case, rng = Case.draw(seed)
    wanted, load = case.gain @ (1.2 * case.limit), 0.02 * rng.normal(size=len(case.A))
    ceiling, runs = 0.8 * np.abs(wanted) + 0.3, []
    for u, y, x in ((1.0, 1.0, 1.0), _factors(case, rng)):
        options = [{}, {"measured": "output"}, {"RN": 1e-4 * y**2}, {"RN": 1e-3 * y**2, "QN": 1e-4 * x**2}][
            seed // 2 % 4
        ]
        options |= {"y_bounds": (-ceiling * y, ceiling * y), "y_penalty": 1e3 / y**2}
        options |= {"u_bounds": (-case.limit * u, case.limit * u), "du_bounds": (-0.5 * u, 0.5 * u)}
        plant = case.plant(u, y, x)
        response = run(plant, cf.MPC(plant, 12, case.Q / y**2, case.R / u**2, **options), 60, wanted * y, load * x)
        runs.append(response.u.T / u)
    return np.abs(runs[0] - runs[1]).max() / 1e-5


def _held_above(seed, converted):
    """Outputs must be in a band from step 12 on. The band holds the response to a constant input."""
    case, rng = Case.draw(seed)
    m, steps = len(case.R), 50
    plain = case.plant()
    inputs = 0.9 * case.limit * rng.choice([-1, 1], m)
    path = plain.forced_response(np.arange(400), np.outer(inputs, np.ones(400))).y[:, 12:]
    margin = 0.1 * np.abs(path).max(axis=1)
    low, high = path.min(axis=1) - margin, path.max(axis=1) + margin
    u, y, _ = _factors(case, rng)
    # Weights that stay as they are make a signal with large numbers dear, and one with small numbers all but free.
    weights = {"Q": case.Q / y**2, "R": case.R / u**2} if converted else {}
    waiting = np.where(np.arange(13) < 12, np.inf, 0)
    y_bounds = (low * y)[:, None] - waiting, (high * y)[:, None] + waiting
    plant = case.plant(u, y)
    mpc = cf.MPC(plant, 30, u_bounds=(-case.limit * u, case.limit * u), y_bounds=y_bounds, **weights)
    reached = run(plant, mpc, steps, 0.0).y[:, 12:].T / y
    return np.maximum(low - reached, reached - high).max() / np.abs(path).max() / 1e-5


def hard_bounds(seed):
    """Hard bounds on y that a constant input meets are kept in any units."""
    return _held_above(seed, True)


def hard_bounds_under_default_weights(seed):
    """So they are if the weights do not follow the units."""
    return _held_above(seed, False)


def vanishing_noise(seed):
    """With next to no noise, of any shape, the loop is the one without noise."""
    case, rng = Case.draw(seed)
    plant, load = case.plant(), rng.normal(size=len(case.A))
    RN = 1e-16 * 10 ** rng.uniform(-2, 2, len(case.Q))
    quiet, free = (
        run(plant, cf.MPC(plant, Q=case.Q, **given), 80, 0.0, load).u for given in ({"RN": RN}, {"measured": "output"})
    )
    return np.abs(quiet - free).max() / np.abs(free).max() / 1e-4


def tolerance_under_noise(seed):
    """Whatever the noise, the loop stands a gain that is 20 % off with one more step of dead time."""
    case, rng = Case.draw(seed)
    mpc = cf.MPC(case.plant(), Q=case.Q, RN=10 ** rng.uniform(-8, -2))
    load, worst = rng.normal(size=len(case.A)), 0.0
    for gain in (0.8, 1.2):
        moves = np.abs(np.diff(run(case.plant(gain=gain, late=1), mpc, 800, 0.0, load).u))
        worst = max(worst, moves[:, -100:].max() / moves.max())
    return worst / 0.05


CHECKS = {
    check.__name__: check
    for check in (
        reachable,
        unreachable,
        converted_units,
        hard_bounds,
        hard_bounds_under_default_weights,
        vanishing_noise,
        tolerance_under_noise,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("error")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 56
    for name in sys.argv[2:] or CHECKS:
        failures = {}
        for seed in range(count):
            try:
                if not (error := CHECKS[name](seed)) <= 1:
                    failures[seed] = f"{error:.3g} times the allowed error"
            except (cf.InfeasibleError, ValueError, Warning) as error:
                failures[seed] = repr(error)
        print(f"{name}: {count - len(failures)} of {count}", flush=True)
        for seed, failure in failures.items():
            print(f"    seed {seed}: {failure}", flush=True)
