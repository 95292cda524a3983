"""What a fit of a transfer function gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._statespace.statespace import FractionalStateSpace
from .._support.arrays import Array
from .records import Record
from .selection import Candidate
from .structure import Values


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """The result of `identify`. Printing it gives a report.

    Attributes
    ----------
    continuous, sys : FractionalStateSpace
        The fitted plant, without the offset; and that plant behind a hold at `dt`.
    formula : str
        It as text in s, to six digits, which `from_tf` reads. For several inputs, a list of such.
    parameters, standard_errors : dict
        The values by name, and the errors of those that were fitted. The errors
        allow for a correlated residual, but not for a wrong structure.
    low, high : FractionalStateSpace or None
        The corners of a box that holds all parameters with about 95 % confidence, for
        `robust_stability`. They are None if the data do not determine a parameter.
    band : (float, float) or None
        The frequencies, in radians per time unit, between which the data support the model.
        Outside them it is wrong, or an extrapolation. It is None if there are no such frequencies.
    offsets, drifts : tuple of float
        The output's offset at the start of each record, and its mean slope.
    rms, fit_percent : float
        The root mean square of the output error, and 100 (1 − rms / std(Y)).
    validation_rms, validation_percent : float or None
        The same on data that was not fitted.
    integer : Identification or None
        The best fit at integer orders, which may spend the orders' parameters on lags, zeros or a dead time.
    table : tuple
        With ``poles='auto'``, a row (poles, zeros, delay, fractional, integer, chosen) for
        each structure, with its held-out RMS errors at free and at integer orders.
    resampled : bool
        Whether ``method='gl'`` has moved the input onto an even grid.
    notes : tuple of str
        What the reader of this fit should know.

    Examples
    --------
    >>> T, Y = cf.from_tf("2/(3s^0.6 + 1)").step_response(np.linspace(0, 20, 201))
    >>> result = cf.identify(T, 1, Y)
    >>> round(result.parameters["alpha1"], 4), round(result.integer.rms, 2)
    (0.6, 0.04)
    >>> axes = result.plot()
    """

    sys: FractionalStateSpace
    formula: str
    parameters: Values
    standard_errors: Values
    offsets: tuple[float, ...]
    rms: float
    fit_percent: float
    validation_rms: float | None
    validation_percent: float | None
    integer: Identification | None
    resampled: bool
    notes: tuple[str, ...]
    _curves: tuple[tuple[str, Record, Array], ...] = field(default=())
    continuous: FractionalStateSpace | None = None
    low: FractionalStateSpace | None = None
    high: FractionalStateSpace | None = None
    drifts: tuple[float, ...] = ()
    table: tuple[Candidate, ...] = ()
    band: tuple[float, float] | None = None

    def __repr__(self) -> str:
        lines = ["poles  zeros  delay  held-out RMS: fractional     integer"] * bool(self.table)
        for row in self.table:
            shape = f"{row.poles:5d}{row.zeros:7d}{'yes' if row.delay else 'no':>7}"
            lines.append(f"{shape}{row.fractional:26.3g}{row.integer:12.3g}" + "  chosen" * row.chosen)
        lines += [f"G(s) = {self.formula}", *listed(self.parameters, self.standard_errors)]
        lines += [self._quality(), *supported(self.band)]
        if self.integer is not None:
            lines += [f"At integer orders: G(s) = {self.integer.formula}", self.integer._quality()]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])

    def _quality(self) -> str:
        text = f"  RMS error {self.rms:.3g} ({self.fit_percent:.1f} % fit)"
        if self.validation_rms is not None:
            text += f"; in validation {self.validation_rms:.3g} ({self.validation_percent:.1f} %)"
        return text

    def plot(self) -> Array:
        """Plot the measured output, both fits and their errors, a column per record; return the axes."""
        import matplotlib.pyplot as plt

        count = len(self._curves)
        size = (max(6.4, 3.6 * count), 5.2)
        axes = plt.subplots(
            2, count, sharex="col", squeeze=False, figsize=size, height_ratios=(2, 1), layout="constrained"
        )[1]
        for index, (above, below) in enumerate(axes.T):
            title, record, _ = self._curves[index]
            above.plot(record.time, record.output, ".", color="0.6", markersize=3, label="measured")
            for result, label, color in ((self.integer, "integer orders", "C1"), (self, "fractional", "C0")):
                if result is not None:
                    above.plot(record.time, result._curves[index][2], color=color, label=label)
                    below.plot(record.time, record.output - result._curves[index][2], color=color, linewidth=0.8)
            above.set_title(title)
            below.set_xlabel("time")
        axes[0, 0].legend()
        axes[0, 0].set_ylabel("output")
        axes[1, 0].set_ylabel("error")
        return axes


def supported(band: tuple[float, float] | None) -> list[str]:
    """Return the line on the band of frequencies, if there is a band."""
    return [f"  Supported by data from {band[0]:.3g} to {band[1]:.3g} rad per time unit"] if band else []


def listed(parameters: Values, errors: Values) -> list[str]:
    """Return a line for each fitted parameter."""
    width = max([6, *map(len, errors)])
    return [f"  {name:{width}s} = {parameters[name]:.6g} +/- {error:.2g}" for name, error in errors.items()]
