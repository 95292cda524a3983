"""What a fit of a transfer function gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._notation.ratio import write_ratio
from .._statespace.statespace import FractionalStateSpace
from .._support.arrays import Array
from .records import Record
from .structure import Structure, Values


@dataclass(frozen=True, eq=False, repr=False)
class Identification:
    """The result of `identify`. Printing it gives a report.

    Attributes
    ----------
    sys : FractionalStateSpace
        The fitted system, without the offset.
    formula : str
        It as text in s, to six digits, which `from_tf` reads.
    parameters, standard_errors : dict
        The values by name, and the errors of those that were fitted. The errors
        assume a white residual, and are too small if the model misses something.
    offsets : tuple of float
        The output's offset in each record.
    rms, fit_percent : float
        The root mean square of the output error, and 100 (1 − rms / std(Y)).
    validation_rms, validation_percent : float or None
        The same on data that was not fitted.
    integer : Identification or None
        The best fit with as many poles and zeros, at integer orders.
    resampled : bool
        Whether the time stamps were uneven, so that the input was resampled.
    notes : tuple of str
        What the reader of this fit should know.

    Examples
    --------
    >>> T, Y = cf.from_tf("2/(3s^0.6 + 1)", dt=0.1, method="gl").step_response(20)
    >>> result = cf.identify(T, np.ones_like(T), Y)
    >>> result.formula, round(result.integer.rms, 2)
    ('2/(3s^0.6 + 1)', 0.04)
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

    def __repr__(self) -> str:
        lines = [f"G(s) = {self.formula}"]
        lines += [
            f"  {name:6s} = {self.parameters[name]:.6g} +/- {error:.2g}" for name, error in self.standard_errors.items()
        ]
        lines.append(self._quality())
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


def terms_of(structure: Structure, values: Values) -> tuple[list[tuple[float, float]], ...]:
    """Return the numerator and the denominator as (coefficient, order), highest order first."""
    return tuple(
        sorted(
            ((values[f"{c}{i}"], values[f"{a}{i}"] if i else 0.0) for i in range(count + 1)), key=lambda term: -term[1]
        )
        for c, a, count in (("b", "beta", structure.zeros), ("a", "alpha", structure.poles))
    )


def formula(structure: Structure, values: Values) -> str:
    """Write the transfer function as `from_tf` reads it."""
    above, below = terms_of(structure, values)
    return write_ratio([(*term, values["delay"]) for term in above], [(*term, 0.0) for term in below], digits=6)


def percent(rms: float, records: list[Record]) -> float:
    """Return the fit as a share of the outputs' spread about each record's mean."""
    spread = np.concatenate([record.output - record.output.mean() for record in records]).std()
    return float(100 * (1 - rms / spread)) if spread else np.nan
