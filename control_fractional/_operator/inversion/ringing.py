"""Lightly damped modes, which are taken out of a transfer function and added to its step response in closed form.

The poles within a small circle and their residues follow from the moments ∮ H(s) z^k ds, where
z is s scaled to that circle: they are Σ residue · z_pole^k, which Prony's method takes apart.
What is taken out is added back, so an inexact mode costs time and not accuracy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import hankel

from ..._support.arrays import Array
from ..operator import Operator, System
from .bands import echoes, rounded_delay, transfer_at
from .paths import onsets

_POINTS, _MOST_POLES = 64, 6  # on the circle, and within or near it
_ROUNDING = 1e-11  # of the largest value on the circle: a weaker pole is rounding
_WELL_INSIDE = 0.7  # of the radius
_CANCELLING = 1e3  # residues so much larger than their sum belong to one repeated pole
_CHAIN = 25.0  # in radians of a dead time inside a loop: higher poles are cheaper as its echoes
_UNDAMPED = 1e-13  # a smaller damping ratio is rounding


@dataclass(frozen=True)
class Mode:
    """The term 2 Re(amplitude · e^(pole · (t − delay))) of a step response, from `delay` on."""

    pole: complex
    amplitude: complex
    delay: float

    def phasor(self, times: Array) -> Array:
        """Return the complex numbers whose real parts are its values."""
        return 2 * self.amplitude * np.exp(self.pole * np.maximum(times - self.delay, 0)) * (times >= self.delay)

    def taken_from(self, system: System) -> System:
        """Return a system of one input and output whose step response lacks this term."""
        (A, B, C, D), pole, amplitude = system, self.pole, self.amplitude

        def polynomial(*coefficients: float) -> Operator:
            count = len(coefficients)
            return Operator.of(
                np.array([coefficients]), np.zeros(count, int), np.arange(count) * 1.0, np.zeros(count), 1
            )

        denominator = polynomial(abs(pole) ** 2, -2 * pole.real, 1.0)
        numerator = polynomial(0.0, -2 * (amplitude * pole.conjugate()).real, 2 * amplitude.real)
        return (
            Operator.block([[A, None], [None, denominator]]),
            Operator.block([[B], [polynomial(1.0).delayed(self.delay)]]),
            Operator.block([[C, -numerator]]),
            D,
        )


def envelopes(modes: list[Mode], times: Array) -> dict[complex, Array]:
    """Return the amplitude of the ringing at each pole. Its modes may cancel, as they do behind an input shaper."""
    poles = {mode.pole for mode in modes}
    return {pole: np.abs(sum(mode.phasor(times) for mode in modes if mode.pole == pole)) for pole in poles}


@np.errstate(all="ignore")
def modes_near(system: System, frequency: float, radius: float, horizon: float) -> list[Mode]:
    """Return the modes of the simple poles near s = i · frequency, for a system with one input and output."""
    s, inner_delay = 1j * frequency + radius * np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS), system[0].delay
    if radius > frequency / 2 or frequency * inner_delay.max(initial=0.0) > _CHAIN:
        return []
    if inner_delay.any():
        onset = rounded_delay(onsets(system, np.ones(1))[1][0])
        parts = {onset: transfer_at(system, s) * np.exp(s * onset)[:, None, None]}
    else:
        # Each dead time sets the poles ringing anew.
        parts = echoes(system, s, 0.0, horizon)
        parts = {delay: values * np.exp(s.real * delay)[:, None, None] for delay, values in parts.items()}
    modes: list[Mode] = []
    for delay, values in parts.items():
        for place, weight in _poles_in_circle(values[:, 0, 0]):
            pole = 1j * frequency + radius * place
            pole = pole if pole.real < -_UNDAMPED * abs(pole) else 1j * pole.imag
            pole = next((mode.pole for mode in modes if abs(mode.pole - pole) < _UNDAMPED * abs(pole)), pole)
            modes.append(Mode(pole, radius * weight / pole, delay))
    return modes


def _poles_in_circle(values: Array) -> list[tuple[complex, complex]]:
    """Return the simple poles and the residues of a function, from its values round the unit circle."""
    if not np.isfinite(values).all():
        return []
    moments = fft.ifft(values)[1 : 2 * _MOST_POLES + 1]
    first, shifted = (
        hankel(moments[k : k + _MOST_POLES], moments[k + _MOST_POLES - 1 :][:_MOST_POLES]) for k in (0, 1)
    )
    left, sizes, right = np.linalg.svd(first)
    rank = int((sizes > _ROUNDING * np.abs(values).max()).sum())
    if not 0 < rank < _MOST_POLES:
        return []
    places = np.linalg.eigvals(left[:, :rank].conj().T @ shifted @ right[:rank].conj().T / sizes[:rank])
    weights = np.linalg.lstsq(np.vander(places, rank, increasing=True).T, moments[:rank])[0]
    if np.abs(weights).sum() > _CANCELLING * sizes[0]:
        return []
    # The trapezoid rule on the circle weighs a pole by 1 / (1 − z^points).
    residues, inside = weights * (1 - places**_POINTS), np.abs(places) < _WELL_INSIDE
    return list(zip(places[inside].tolist(), residues[inside].tolist(), strict=True))
