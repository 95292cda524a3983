"""An oracle for long runs of ill-conditioned systems, which shares no code and no method with the package.

A `Part` is a system with its transfer function in closed form. The response is
the inverse z-transform, by an FFT in extended precision on a circle |q| < 1.
No difference is ever formed, so fine sampling costs no digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import comb

import control as ct
import numpy as np
from scipy import fft

import control_fractional as cf

from .reference import WIDE

PI = 4 * np.arctan(WIDE(1))


@dataclass(frozen=True)
class Part:
    """`value` takes q and 1 − q."""

    system: object
    value: Callable
    text: str

    def __mul__(self, other):
        text = f"({self.text}) * ({other.text})"
        return Part(self.system * other.system, lambda *at: self.value(*at) * other.value(*at), text)

    def __add__(self, other):
        text = f"({self.text}) + ({other.text})"
        return Part(self.system + other.system, lambda *at: self.value(*at) + other.value(*at), text)

    def closed(self):
        def value(*at):
            around = self.value(*at)
            return around / (1 + around)

        return Part(cf.feedback(self.system), value, f"feedback({self.text})")

    def response(self, U):
        """Return the output from rest, or None if it grows too fast to be computed in this way."""
        results = []
        for damping in (26, 30):
            size = fft.next_fast_len(4 * len(U), real=True)
            logs = -(WIDE(damping) + 2j * PI * np.arange(size // 2 + 1)) / size
            scale = np.exp(logs[0].real * np.arange(len(U)))
            spectrum = fft.rfft(U * scale, size) * self.value(np.exp(logs), -np.expm1(logs))
            damped = fft.irfft(spectrum, size)
            # A pole inside the circle of the FFT shows as a response at negative times.
            if np.abs(damped[-len(U) // 2 :]).max() > 1e-8 * np.abs(damped).max():
                return None
            results.append((damped[: len(U)] / scale).astype(float))
        return results[1] if np.abs(results[0] - results[1]).max() < 1e-8 * np.abs(results[1]).max() else None


def powers(terms, s):
    logs = np.log(s)
    return sum(WIDE(c) * np.exp(WIDE(a) * logs) if a else WIDE(c) for c, a in terms)


def late(delay, dt, q):
    whole, share = divmod(round(delay / dt, 11), 1)
    return np.exp(whole * np.log(q)) * (1 - share + share * q) if delay else 1


def plant(num, den, dt, delay=0.0):
    """A strictly proper ratio, which holds its input."""

    def value(q, d):
        return q * late(delay, dt, q) * powers(num, d / dt) / powers(den, d / dt)

    return Part(
        cf.from_tf(num, den, dt, delay=delay, method="gl"), value, f"from_tf({num}, {den}, {dt}, delay={delay})"
    )


def network(num, den, dt):
    """A ratio whose feedthrough and remainder cancel, which acts at once."""
    text = f"from_tf({num}, {den}, {dt})"
    return Part(cf.from_tf(num, den, dt), lambda q, d: powers(num, d / dt) / powers(den, d / dt), text)


def pid(kp, ki, kd, lam, mu, dt):
    terms, text = [(kp, 0), (ki, -lam), (kd, mu)], f"pid{kp, ki, kd, lam, mu, dt}"
    return Part(cf.pid(kp, ki, kd, lam, mu, dt), lambda q, d: powers(terms, d / dt), text)


def ordinary(system, text):
    """A `TransferFunction` or a `StateSpace`, with exactly the numbers that it holds."""
    if isinstance(system, ct.StateSpace):
        num, den = _exact_ratio(*(np.vectorize(Fraction, otypes=[object])(getattr(system, key)) for key in "ABCD"))
    else:
        den = [Fraction(c) for c in system.den[0][0]]
        num = [Fraction(0)] * (len(den) - len(system.num[0][0])) + [Fraction(c) for c in system.num[0][0]]
    return Part(system, lambda q, d: _polynomial(num, q, d) / _polynomial(den, q, d), text)


def _exact_ratio(A, B, C, D):
    """Faddeev and LeVerrier's recursion."""
    identity = np.eye(len(A), dtype=int).astype(object)
    adjugate, num, den = identity, [D.item()], [Fraction(1)]
    for k in range(1, len(A) + 1):
        den.append(-np.trace(A @ adjugate) / k)
        num.append((C @ adjugate @ B).item() + D.item() * den[-1])
        adjugate = A @ adjugate + den[-1] * identity
    return num, den


def _polynomial(coefficients, q, d):
    """Evaluate Σ c_j q^j in powers of q or of 1 − q, whichever cancels less."""
    shifted = [(-1) ** i * sum(comb(j, i) * c for j, c in enumerate(coefficients)) for i in range(len(coefficients))]
    forms = [
        (np.array([WIDE(float(c)) + WIDE(float(c - Fraction(float(c)))) for c in form[::-1]]), x)
        for form, x in ((coefficients, q), (shifted, d))
    ]
    first, second = (np.polyval(np.abs(form), np.abs(x)) for form, x in forms)
    return np.where(first < second, *(np.polyval(form, x) for form, x in forms))
