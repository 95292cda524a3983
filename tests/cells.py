"""Synthetic spectra of battery cells."""

import numpy as np

CIRCUIT = "L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3"
OMEGA = 2 * np.pi * np.logspace(-2.8, 3.8, 54)


def impedance(omega, L, R0, R1, Q1, n1, R2, Q2, n2, Q3, n3):
    s = 1j * omega
    return L * s + R0 + R1 / (1 + R1 * Q1 * s**n1) + R2 / (1 + R2 * Q2 * s**n2) + 1 / (Q3 * s**n3)


def random_cell(seed, noise=0.005):
    """Return frequencies, the true impedance in ohms, and it with relative noise on both parts."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    (n1, n2), n3, R0 = rng.uniform(0.55, 0.95, 2), rng.uniform(0.45, 0.9), between(0.005, 0.1)
    R1, R2, R3 = (R0 * between(0.2, 2) for _ in range(3))
    arcs = R1, between(2e-4, 1e-2) ** n1 / R1, n1, R2, between(0.05, 10) ** n2 / R2, n2
    true = impedance(OMEGA, between(5e-8, 5e-7), R0, *arcs, 100**n3 / R3, n3)
    return OMEGA, true, true * (1 + noise * rng.normal(size=(OMEGA.size, 2)) @ [1, 1j])
