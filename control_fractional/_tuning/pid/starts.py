"""Controllers to start from: a spread of shapes, and what the classical rules give."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.optimize import lsq_linear

from ..._support.arrays import Array
from .curves import Curves
from .descent import LEAST_INTEGRAL
from .parameters import GAINS, KD, KI, KP, LAM, MU, NAMES, TF, Freedom, response, term_sizes, with_orders
from .plants import Plants
from .resonances import resonances

# Shapes, as the sizes at the crossover of the integral and of the derivative with its filter, for kp = 1.
_INTEGRALS = 0.0, 0.03, 0.15, 0.5, 1.5, 4.0, 1000.0
_WEAK_INTEGRAL = 0.004  # takes the place of none, where one is needed
_DERIVATIVES = (0.0, 0.05), (0.4, 0.05), (0.4, 0.4), (1.2, 0.1), (1.2, 0.5), (4.0, 0.12), (4.0, 0.01), (4.0, 2.0)
_ORDERS = (1.0, 1.0), (0.7, 0.7), (1.0, 0.6), (1.0, 1.3), (0.6, 1.2), (0.25, 1.3)

# kp over the ultimate gain, and the integral and derivative times over the ultimate period.
_ULTIMATE_RULES = {
    "Ziegler-Nichols PI": (0.45, 1 / 1.2, 0.0),
    "Ziegler-Nichols PID": (0.6, 0.5, 0.125),
    "Tyreus-Luyben PID": (1 / 2.2, 2.2, 1 / 6.3),
}
_DETUNED = 1.0, 0.7, 0.5, 0.35, 0.25  # shares of a rule's gain, as the rules know nothing of the limits
_FILTERS = 0.08, 0.3  # Tf ω^μ for a rule's derivative
_MATCHED = np.geomspace(1 / 300, 2, 30)  # multiples of the crossover at which direct synthesis matches the loop

# Controllers with a pair of zeros near a resonance. Frequencies are multiples of the resonance's.
_MODES = 2  # how many of a plant's slowest modes are tried
_NOTCH_ORDERS = (1.0, 1.0), (0.5, 1.5)  # orders that add up to 2 put the zeros on the imaginary axis
_NOTCH_ZEROS, _NOTCH_FILTERS = (0.5, 0.7, 0.85, 1.0, 1.2), (0.05, 0.15, 0.5)
_NOTCH_CROSSOVERS = 0.05, 0.1, 0.2, 0.3, 0.4, 1.5, 3.0
_NOTCH_DEPTH = 0.1  # kp over the size of the other two terms at the zeros

_WEAK = 0.05  # of the largest term at the crossover
_FLAT = 0.2  # a derivative of a lower order is little more than a gain
_REVIVED_SIZES, _REVIVED_ORDERS = (0.03, 0.1, 0.3), (0.3, 0.7, 1.0, 1.5)


def shapes(plants: Plants, freedom: Freedom, omega: float) -> Array:
    """Return a spread of controllers that cross over at a frequency, as far as they are allowed to."""
    integrals = (_WEAK_INTEGRAL, *_INTEGRALS[1:]) if freedom.needs_integral else _INTEGRALS
    choices = product(integrals, _DERIVATIVES, _ORDERS)
    values = np.array([(1.0, i, d, *orders, smooth) for i, (d, smooth), orders in choices])
    values[:, LAM:TF] = freedom.admitted(values)[:, LAM:TF]
    values[:, KI] *= omega ** values[:, LAM]
    values[:, [KD, TF]] /= omega ** values[:, MU, None]
    return _crossing_over(plants, freedom, values, omega)


def _crossing_over(plants: Plants, freedom: Freedom, forms: Array, omega: float) -> Array:
    """Return the allowed controllers nearest to some forms, with the gain at which they cross over at a frequency."""
    values = forms.copy()
    values[:, :LAM] *= [freedom.fixed.get(name) != 0 for name in GAINS]
    values[:, TF] = freedom.admitted(values)[:, TF]
    values = values[values[:, :LAM].any(axis=1)]
    at = np.array([min(omega, plants.nyquist)])
    values[:, :LAM] *= freedom.sign / np.abs(response(values, plants.log_s(at))) / np.abs(plants.response(at)).max()
    return np.unique(freedom.admitted(values), axis=0)


def notched(curves: Curves, freedom: Freedom) -> Array:
    """Return controllers with a pair of zeros near each resonance of the first plant.

    Zeros just below a mode turn its loop away from −1, so that the gain may pass 1 there and damp it.
    No descent leads there from a controller that keeps the mode's peak below 1.
    """
    plants, found = curves.plants, [np.zeros((0, len(NAMES)))]
    for mode in resonances(curves.omega, np.abs(curves.responses[0]))[:_MODES]:
        forms = []
        for (lam, mu), share, smooth in product(_NOTCH_ORDERS, _NOTCH_ZEROS, _NOTCH_FILTERS):
            zero = share * mode.omega
            form = np.array([_NOTCH_DEPTH, zero**lam, zero**-mu, lam, mu, smooth / mode.omega**mu])
            allowed = freedom.admitted(form)
            forms.append(with_orders(form, allowed[LAM], allowed[MU], zero))
        for share in _NOTCH_CROSSOVERS:
            found.append(_crossing_over(plants, freedom, np.array(forms), share * mode.omega))
    return np.vstack(found)


def revived(values: Array, freedom: Freedom, omega: float) -> list[Array]:
    """Return, for each term that is weak in a controller, that controller with other forms of the term.

    The order and the filter of a missing term have no effect, so no descent can find out that others would help.
    """
    sizes = term_sizes(values, omega)
    unit, groups = freedom.sign * sizes.max(), []
    if sizes[KI] < _WEAK * sizes.max() and freedom.allows_integral:
        forms = [(unit * size * omega**lam, lam) for size, lam in product(_REVIVED_SIZES, _REVIVED_ORDERS)]
        groups.append(_with_columns(values, [KI, LAM], forms))
    is_flat = values[MU] < _FLAT
    if (sizes[KD] < _WEAK * sizes.max() or is_flat) and freedom.fixed.get("kd") != 0:
        choices = product(_REVIVED_SIZES, _REVIVED_ORDERS, _FILTERS)
        leads = [(unit * size / omega**mu, mu, smooth / omega**mu) for size, mu, smooth in choices]
        plain = values.copy()
        plain[KP] += values[KD] * omega ** values[MU] / (1 + values[TF] * omega ** values[MU])
        groups.append(_with_columns(plain, [KD, MU, TF], leads))
    return [np.unique([freedom.nearest(own, omega) for own in group], axis=0) for group in groups]


def _with_columns(values: Array, columns: list[int], rows: Sequence[tuple[float, ...]]) -> Array:
    changed = np.tile(values, (len(rows), 1))
    changed[:, columns] = rows
    return changed


def classical(curves: Curves, freedom: Freedom, crossovers: Array) -> Array:
    """Return the allowed controllers that are nearest to those of the rules, for the first plant."""
    fitted = [synthesised(curves.plants, freedom, omega, _ORDERS) for omega in crossovers.tolist()]
    return np.vstack([_from_ultimate_point(curves, freedom), *fitted])


def _allowed(found: list[Array], freedom: Freedom, omega: float) -> Array:
    """Return the nearest allowed controllers, but for those without any gain."""
    for values in found:
        if freedom.needs_integral and not values[KI]:
            values[KI] = freedom.sign * LEAST_INTEGRAL * term_sizes(values, omega).max() * omega ** values[LAM]
    allowed = np.array([freedom.nearest(values, omega) for values in found]).reshape(-1, len(NAMES))
    return allowed[allowed[:, :LAM].any(axis=1)]


def _from_ultimate_point(curves: Curves, freedom: Freedom) -> Array:
    """Apply the rules that need only the point at which the plant's phase falls through −180°."""
    plant = freedom.sign * curves.responses[0]
    crossings = np.flatnonzero((plant.imag[:-1] < 0) & (plant.imag[1:] >= 0) & (plant.real[1:] < 0))
    if not crossings.size:
        return np.zeros((0, len(NAMES)))
    gain, omega = freedom.sign / np.abs(plant[crossings[0]]), float(curves.omega[crossings[0]])
    period, found = 2 * np.pi / omega, []
    for (proportional, reset, rate), share, smooth in product(_ULTIMATE_RULES.values(), _DETUNED, _FILTERS):
        kp = share * proportional * gain
        found.append(np.array([kp, kp / (reset * period), kp * rate * period, 1.0, 1.0, smooth / omega]))
    return _allowed(found, freedom, omega)


def synthesised(plants: Plants, freedom: Freedom, crossover: float, orders: Sequence[tuple[float, float]]) -> Array:
    """Direct synthesis, or lambda tuning: bring the closed loop near to a lag with the plant's dead time.

    The gains are fitted by least squares, so the plant need not be of a textbook's form.
    """
    omega = np.minimum(crossover * _MATCHED, plants.reach)
    log_s, plant = plants.log_s(omega), freedom.sign * plants.response(omega)[0]
    lag = max(1 / crossover - plants.delays[0], 0.0)
    closed = np.exp(-1j * omega * plants.delays[0]) / (1 + 1j * omega * lag)
    # With this weight the misfit is that of the step response, and it is relative at low frequencies.
    weight = (1 - closed) ** 2 * crossover / omega
    wanted, found = weight * closed / (1 - closed), []
    for (lam, mu), smooth in product(orders, _FILTERS):
        terms = np.array([[1.0, 0, 0, lam, mu, 0], [0, 1.0, 0, lam, mu, 0], [0, 0, 1.0, lam, mu, 0]])
        terms[:, TF] = smooth / crossover**mu
        columns = response(terms, log_s) * plant * weight
        lengths = np.linalg.norm(columns, axis=1)
        used = np.array([freedom.fixed.get(name) != 0 for name in GAINS])
        matrix = (np.hstack([columns.real, columns.imag]) / lengths[:, None])[used].T
        if not np.isfinite(matrix).all():
            continue
        fit = lsq_linear(matrix, np.append(wanted.real, wanted.imag), (0, np.inf), method="bvls")
        values = np.append(np.zeros(LAM), terms[0, LAM:])
        values[:LAM][used] = freedom.sign * fit.x / lengths[used]
        found.append(values)
    return _allowed(found, freedom, crossover)
