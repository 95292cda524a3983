"""Seeded sweeps of continuous responses against closed forms: `python -m tests.responses [count]`."""

import sys
import warnings

import numpy as np
from scipy.optimize import brentq
from scipy.special import rgamma

import control_fractional as cf


def error_on_truncated_powers(seed):
    """Drive a 2 × 2 matrix of delayed powers of s with sums of (t − start)^p, on uneven times."""
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-3, 3)
    times = unit * np.sort(np.append(rng.uniform(0, 1, rng.integers(2, 200)), [0, 1]))
    orders, delays = rng.uniform(-1, 2.2, (2, 2)).round(1), unit * rng.uniform(-0.5, 0.5, (2, 2)).clip(0)
    starts, gains = unit * rng.uniform(-0.3, 1, (2, 3)).clip(0), rng.normal(size=(2, 3))
    powers = rng.choice([0, 1, 2, 2, 3, 3, 4, 5, 2.5, 3.3], (2, 3))

    def terms(lags, exponents):
        return np.where(lags > 0, (np.abs(lags) / unit + (lags <= 0)) ** exponents, 0.0) * rgamma(exponents + 1)

    text = [
        [f"s^({a}) exp(-{delay:.17f}s)" for a, delay in zip(*row, strict=True)]
        for row in zip(orders, delays, strict=True)
    ]
    outputs = cf.from_tf(text).forced_response(times, lambda t: (gains * terms(t - starts, powers)).sum(axis=1)).outputs
    lags = times[1:, None, None, None] - delays[:, :, None] - starts
    exact = (gains * terms(lags, powers - orders[:, :, None]) * unit ** -orders[:, :, None]).sum(axis=(2, 3)).T
    return (np.abs(outputs[:, 1:] - exact).max(axis=1) / (np.abs(exact).max(axis=1) + 1e-300)).max()


def error_of_step_info(seed):
    """Compare the figures of lags, humps and light resonances, some delayed, with those of their closed form."""
    rng = np.random.default_rng(seed)
    s, parts = cf.from_tf("s"), []
    system = 0 * s
    for index in range(rng.integers(1, 5)):
        gain = 1.0 if index == 0 else rng.choice([-1, 1]) * 10 ** rng.uniform(-2.5, -0.5)
        rate, delay = 10 ** rng.uniform(-1.3, 1.3), rng.choice([0, 0, rng.uniform(0, 30)])
        kind = rng.choice(["lag", "ring", "hump"][: 3 if index else 2])
        damping = 10 ** rng.uniform(-2.3, -0.5) / max(rate, 1) ** 0.7
        block = {
            "lag": rate / (s + rate),
            "hump": rate * s / (s + rate) ** 2,
            "ring": rate**2 / (s**2 + 2 * damping * rate * s + rate**2),
        }[kind]
        system = system + gain * block * cf.from_tf(1, delay=delay)
        parts.append((kind, gain, rate, damping, delay))
    final = sum(gain for kind, gain, *_ in parts if kind != "hump")

    def response(t):
        total = 0.0
        for kind, gain, rate, damping, delay in parts:
            x, ringing = rate * np.maximum(t - delay, 0), np.sqrt(1 - damping**2)
            if kind == "ring":
                shape = 1 - np.exp(-damping * x) * (np.cos(ringing * x) + damping / ringing * np.sin(ringing * x))
            else:
                shape = x * np.exp(-x) if kind == "hump" else -np.expm1(-x)
            total = total + gain * shape
        return total / final

    # Each part is sampled finely for as long as it lasts.
    grids = [
        delay + np.arange(0, 16 / (damping if kind == "ring" else 0.5), 0.01) / rate
        for kind, _, rate, damping, delay in parts
    ]
    t = np.unique(np.concatenate([[0.0], *grids]))
    y = response(t)

    def crossing(function, index):
        return brentq(function, t[index], t[index + 1], xtol=1e-12)

    low, high = (
        crossing(lambda x, level=level: response(x) - level, np.argmax(y >= level) - 1) for level in (0.1, 0.9)
    )
    settling = crossing(lambda x: abs(response(x) - 1) - 0.02, np.flatnonzero(np.abs(y - 1) >= 0.02)[-1])
    found = cf.step_info(system)
    return max(
        abs(found["RiseTime"] / (high - low) - 1),
        abs(found["SettlingTime"] / settling - 1),
        abs(found["Overshoot"] / 100 - max(y.max() - 1, 0)),
        abs(found["Undershoot"] / 100 - max(-y.min(), 0)),
        abs(found["SettlingMin"] / final - min(y[t > high].min(), 0.9)),
        abs(found["Peak"] / final - abs(response(found["PeakTime"]))),
    )


def main(count):
    # The peaks of the closed form are read from samples 0.01 rad apart, which miss them by 1e-5.
    for sweep, tolerance in ((error_on_truncated_powers, 1e-6), (error_of_step_info, 5e-5)):
        errors, warned = [], 0
        for seed in range(count):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                error = sweep(seed)
            warned += bool(caught)
            errors.append(0.0 if caught else error)
            if caught or not error < tolerance:
                print(f"seed {seed}: {error:.1e}", *(warning.message for warning in caught), flush=True)
        print(f"{sweep.__name__}: {warned} of {count} warned; the others are within {np.max(errors):.1e}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
