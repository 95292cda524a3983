"""Seeded systems as people build them, run in every way and compared with the oracle.

They are products, sums and loops of fractional and ordinary parts, sampled
finely, with dead times, in awkward units. `python -m tests.survey 3000` runs
that many and prints a summary; the tests run the first few.
"""

import re
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import control as ct
import numpy as np
from scipy import signal

import control_fractional as cf

from . import ztransform as z

LONGEST_BY_HAND = 12_000


def rounded(value):
    return float(f"{value:.3g}")


def fractional_plant(rng, tau, dt, gain):
    """Lags and resonances, as many as four, perhaps with zeros, an integrator and a dead time."""
    order, count = rounded(rng.choice([rng.uniform(0.3, 1.25), 1.0, 0.5])), int(rng.integers(1, 5))
    poles = np.poly(-(10 ** rng.uniform(-0.5, 0.5, count)))
    if count > 1 and rng.random() < 0.2:
        poles[-1] = 0.0
    zeros = np.atleast_1d(np.poly(rng.choice([-1, -1, 1]) * 10 ** rng.uniform(0, 0.7, rng.integers(count))))
    num, den = (
        [(rounded(scale * c * tau ** (order * k)), round(order * k, 6)) for k, c in enumerate(part[::-1]) if c]
        for part, scale in ((zeros, gain / zeros[-1]), (poles, 1 / (poles[-1] or 1)))
    )
    return z.plant(num, den, dt, rounded(tau * rng.uniform(0, 0.4)) * (rng.random() < 0.3))


def controller(rng, tau, dt, gain):
    lam, mu, ratio = rounded(rng.uniform(0.5, 1.2)), rounded(rng.uniform(0.3, 1.6)), 10 ** rng.uniform(0.7, 3)
    kp, ki, kd = (rounded(gain * rng.uniform(0.1, 0.6) * unit) for unit in (1, 0.5 / tau**lam, 0.3 * tau**mu))
    kind = rng.integers(4)
    if kind == 0:
        return z.network([(kd, mu), (kp, 0)], [(rounded(kd / kp / ratio), mu), (1, 0)], dt)
    if kind == 1:
        s = ct.tf([1, -1], [dt, 0], dt)
        return z.ordinary(kp + 0.3 * kp / (tau * s) + 0.2 * kp * tau * s / (tau / ratio * s + 1), "PID as a ct.tf")
    return z.pid(kp, ki, kd * (kind == 2), lam, mu, dt)


def ordinary_part(rng, tau, dt, gain):
    """A filter or a sampled lag, as a companion form or a state space."""
    kind, order = rng.integers(5), int(rng.integers(1, 7))
    edge = min(rng.uniform(3, 20) * dt / tau / np.pi, 0.6)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind < 3:
            band, edges = [("low", edge), ("high", edge / 50), ("bandstop", [edge, 1.2 * edge])][kind]
            order = order if kind == 0 else (order + 1) // 2
            system, text = ct.tf(*signal.butter(order, edges, band), dt), f"butter({order}, {edges}, {band})"
        else:
            lags = 1 / ct.tf([rounded(tau / 3), 1], 1) ** order
            system, text = ct.c2d(lags if kind == 3 else ct.ss(lags), dt), f"c2d of {order} lags"
        system = ct.ss(system) if rng.random() < 0.25 else system
    return z.ordinary(gain * system, f"{gain} * {text} as a {type(system).__name__}")


class Case(NamedTuple):
    whole: z.Part
    loop: tuple | None
    U: np.ndarray
    split: int


def build(seed):
    rng = np.random.default_rng(seed)
    tau, gain = rounded(10 ** rng.uniform(-4, 4)), rounded(10 ** rng.choice([0, rng.uniform(-12, 12)]))
    dt = rounded(tau / 10 ** rng.uniform(0.5, 4))
    steps, scales = int(rng.uniform(2, 6) * tau / dt) + 20, (rng, tau, dt)

    def product(*parts):
        return parts[0] * parts[1] if rng.random() < 0.5 else parts[1] * parts[0]

    whole, loop = fractional_plant(*scales, gain), None
    other = rng.choice([None, ordinary_part, ordinary_part, fractional_plant, controller])
    if other is not None:
        whole = product(whole, other(*scales, 1)) if rng.random() < 0.75 else whole + other(*scales, gain)
    if rng.random() < 0.6:
        loop = whole, controller(*scales, rounded(1 / gain))
        whole = product(*loop).closed()
    k = np.arange(steps)
    shapes = [k * 0 + 1.0, k * 0 + 1.0, np.sign(np.cos(3 * k * dt / tau)), np.sin(k * dt / tau), rng.normal(size=steps)]
    return Case(whole, loop, rounded(10 ** rng.uniform(-6, 6)) * shapes[rng.integers(5)], int(rng.integers(1, steps)))


def by_hand(system, U):
    stepper, outputs = cf.Stepper(system), []
    for u in U:
        outputs.append(stepper.output(u)[0])
        stepper.step(u)
    return outputs


def ways(case):
    """Yield the name of each way to run a case, and a function that returns the output."""
    system, U, split = case.whole.system, case.U, case.split

    def continued():
        first = system.forced_response(None, U[:split])
        return np.r_[first.y[0], system.forced_response(None, U[split:], history=first).y[0]]

    def from_arrays():
        first = system.forced_response(None, U[:split])
        return np.r_[first.y[0], system.forced_response(None, U[split:], history=(first.x, first.u)).y[0]]

    def controlled(span, **past):
        return case.loop[0].system.forced_response(controller=case.loop[1].system, reference=U[span], **past)

    def controlled_and_continued():
        first = controlled(slice(split))
        return np.r_[first.y[0], controlled(slice(split, None), history=first, controller_state=first).y[0]]

    yield "one run", lambda: system.forced_response(None, U).y[0]
    yield "continued", continued
    yield "continued from arrays", from_arrays
    yield "Stepper", lambda: by_hand(system, U[:LONGEST_BY_HAND])
    if case.loop:
        yield "controller=", lambda: controlled(slice(None)).y[0]
        yield "controller=, continued", controlled_and_continued


@contextmanager
def admitted_errors():
    """Collect the sizes that warnings about rounding name."""
    sizes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield sizes
    for warning in caught:
        size = re.search(r"(?:rounding may reach|can change it by) (\S+)", str(warning.message))
        sizes.append(float(size[1]) if size else np.nan)


class Finding(NamedTuple):
    seed: int
    way: str
    error: float
    admitted: float

    @property
    def outcome(self):
        if not self.admitted:
            return "agrees" if self.error <= 1e-6 else "SILENTLY WRONG"
        if self.error <= 1e-6:
            return "agrees, with a warning"
        return "off, with a warning" if self.error <= 10 * self.admitted or self.admitted == 1 else "UNDERSTATED"


def examine(seed):
    """Return a finding for each way, or none if the response grows too fast for the oracle."""
    with admitted_errors() as in_building:
        case = build(seed)
    exact, findings = case.whole.response(case.U), []
    for way, run in ways(case) if exact is not None else ():
        with admitted_errors() as sizes:
            got = run()
        error = np.abs(got - exact[: len(got)]).max() / np.abs(exact).max()
        findings.append(Finding(seed, way, float(error), max(sizes + in_building * int(error > 1e-6), default=0.0)))
    return findings


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(examine, range(*map(int, sys.argv[1:])), chunksize=4))
    findings = [finding for result in results for finding in result]
    print(f"{sum(map(bool, results))} of {len(results)} systems have a response that the oracle can compute")
    for way in dict.fromkeys(finding.way for finding in findings):
        own = [finding for finding in findings if finding.way == way]
        worst = max(finding.error for finding in own if not finding.admitted)
        print(f"{way}: {dict(Counter(finding.outcome for finding in own))}; worst without a warning {worst:.0e}")
    print(*(finding for finding in findings if finding.outcome.isupper()), sep="\n")
