"""What a fit to a spectrum gives back."""

from dataclasses import dataclass

import numpy as np

from .._statespace.statespace import FractionalStateSpace
from .._support.arrays import Array
from .identification import listed, supported
from .structure import Values


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumIdentification:
    """The result of `identify_spectrum`. Printing it gives a report.

    Attributes
    ----------
    sys : FractionalStateSpace
        The fitted system, in continuous time.
    formula : str
        The circuit, or the transfer function as `from_tf` reads it.
    parameters, standard_errors : dict
        The values by name, and the errors of those that were fitted, which allow for a correlated residual.
    low, high : FractionalStateSpace or None
        The corners of a box that holds all parameters with about 95 % confidence, for
        `robust_stability`. They are None if the data do not determine a parameter.
    residual : float
        The root mean square of the relative error ``|fit − H| / |H|``.
    band : (float, float) or None
        The longest run of the measured frequencies, in radians per time unit, over which the fit is
        within 10 %, noise and single outliers aside. Outside it the model is wrong, or an extrapolation.
    notes : tuple of str
        What the reader of this fit should know.
    omega, measured : ndarray
        The spectrum, by rising frequency.

    Examples
    --------
    >>> omega = np.logspace(-2, 2, 30)
    >>> result = cf.identify_spectrum(omega, 2 / (3 * (1j * omega) ** 0.6 + 1))
    >>> result.formula, result.residual < 1e-6
    ('2/(3s^0.6 + 1)', True)
    >>> axes = result.plot()
    """

    sys: FractionalStateSpace
    formula: str
    parameters: Values
    standard_errors: Values
    low: FractionalStateSpace | None
    high: FractionalStateSpace | None
    residual: float
    notes: tuple[str, ...]
    omega: Array
    measured: Array
    band: tuple[float, float] | None = None

    def __repr__(self) -> str:
        lines = [f"H(s) = {self.formula}", *listed(self.parameters, self.standard_errors)]
        lines += [f"  RMS error {100 * self.residual:.3g} %", *supported(self.band)]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])

    def plot(self) -> Array:
        """Plot the data and the fit; return the axes of the Nyquist plot, the gain, the phase and the residual."""
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(10, 5.6), layout="constrained")
        grid = figure.add_gridspec(3, 2)
        nyquist, gain, phase, error = axes = np.array(
            [figure.add_subplot(at) for at in (grid[:, 0], *(grid[row, 1] for row in range(3)))]
        )
        fine = np.union1d(np.geomspace(self.omega[0], self.omega[-1], 400), self.omega)
        curve = np.asarray(self.sys(1j * fine))
        fitted, angles = (part[np.searchsorted(fine, self.omega)] for part in (curve, np.unwrap(np.angle(curve))))
        points = (
            self.omega,
            self.measured,
            angles + np.angle(self.measured / fitted),
            {"marker": "o", "linestyle": "", "markersize": 3, "color": "0.5", "label": "measured"},
        )
        for omega, values, angle, style in (points, (fine, curve, np.unwrap(np.angle(curve)), {"label": "fit"})):
            nyquist.plot(values.real, -values.imag, **style)
            gain.loglog(omega, np.abs(values), **style)
            phase.semilogx(omega, np.degrees(angle), **style)
        errors = 100 * (self.measured - fitted) / np.abs(self.measured)
        for part, label in ((errors.real, "real"), (errors.imag, "imaginary")):
            error.semilogx(self.omega, part, ".-", linewidth=0.8, label=label)
        nyquist.set(xlabel="real part", ylabel="− imaginary part")
        nyquist.set_aspect("equal", adjustable="datalim")
        gain.set_ylabel("modulus")
        phase.set_ylabel("phase [deg]")
        error.set(xlabel="frequency [rad per time unit]", ylabel="error [%]")
        nyquist.legend()
        error.legend(ncols=2)
        return axes
