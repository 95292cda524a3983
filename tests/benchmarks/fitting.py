"""The benchmark's cases for identification."""

import time
import warnings
from functools import partial

import numpy as np

import control_fractional as cf

from ..cells import CIRCUIT, random_cell
from .measure import Row, best_times, costs, duration, faster

# What a user of impedance.py might start from: the orders of magnitude of a cell, in ohms.
START = np.array([1e-7, 0.02, 0.01, 1.0, 0.8, 0.01, 100.0, 0.8, 1000.0, 0.6])
POWERS_OF_OHM = np.array([1, 1, 1, -1, 0, 1, -1, 0, -1, 0])


def by_impedance_py(omega, Z, unit):
    from impedance.models.circuits import CustomCircuit

    circuit = CustomCircuit(CIRCUIT, initial_guess=list(START * float(unit) ** POWERS_OF_OHM))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return circuit.fit(omega / (2 * np.pi), Z, weight_by_modulus=True).predict(omega / (2 * np.pi))
        except RuntimeError:
            return 0 * Z


def by_us(omega, Z, unit):
    return cf.identify_spectrum(omega, Z, circuit=CIRCUIT).sys(1j * omega)


def spectra():
    for unit, name in ((1, "ohms"), (1000, "milliohms")):
        times, reached = np.zeros(2), np.zeros(2, dtype=int)
        for seed in range(100):
            omega, true, Z = random_cell(seed)
            for index, fit in enumerate((by_us, by_impedance_py)):
                start = time.perf_counter()
                fitted = fit(omega, unit * Z, unit) / unit
                times[index] += (time.perf_counter() - start) / 100
                reached[index] += np.linalg.norm(fitted / Z - 1) <= np.linalg.norm(true / Z - 1)
        row = faster(f"100 spectra in {name}, each", times[0], "impedance.py", times[1], 1)
        ours, theirs = (f"{text}, {count} reach the noise" for text, count in zip(row[1:3], reached, strict=True))
        yield row._replace(ours=ours, against=theirs, target="≥ 1, and 99", met=row.met and reached[0] >= 99)


def fitting():
    rng = np.random.default_rng(0)
    T, U = np.arange(1000) * 0.05, np.repeat(rng.uniform(-1, 1, 20), 50)
    Y = cf.from_tf("1/(0.78288s^1.477 + 1)").sample(0.05).forced_response(T, U).outputs + 0.01 * rng.normal(size=1000)
    yield Row("`identify`, 1,000 samples", duration(*best_times(partial(cf.identify, T, U, Y))), "", "")
    seconds = best_times(partial(cf.identify, T, U, Y, "auto", progress=False))[0]
    yield Row('The same with `poles="auto"`', duration(seconds), "", "")
    plant = cf.fss(0.01 * rng.normal(size=(64, 64)) - 0.3 * np.eye(64), alpha=rng.uniform(0.3, 1.2, 64))
    X = cf.forced_response(plant, disturbance=rng.normal(size=(64, 10**4))).states
    seconds = best_times(partial(cf.identify_fss, None, None, X))[0]
    yield Row("`identify_fss`, 64 channels, 10⁴ samples", duration(seconds), "", "")


def drive_cycle(rows):
    """Return a cell's record at about 0.1 s, with stamps that jitter and a current that changes in every row."""
    rng, T = np.random.default_rng(0), 0.1 * np.arange(rows)
    seconds = np.arange(rows // 10 + 1)
    U = np.interp(T, seconds, rng.normal(size=seconds.size)) + 0.05 * rng.normal(size=rows)
    Y = cf.from_tf("0.02 + 0.03/(8s^0.6 + 1)").sample(0.1).forced_response(T, U).outputs
    return T + rng.uniform(-0.01, 0.01, rows), U, Y + 0.001 * rng.normal(size=rows)


def long_records():
    fits = [partial(cf.identify, *drive_cycle(rows), 1, 1, progress=False) for rows in (40_000, 4_000)]
    long, short = best_times(*fits)
    yield costs("`identify`, a drive cycle of 40,000 rows", long, "4,000 rows", short, 12)


FITTING = [fitting, long_records, spectra]
