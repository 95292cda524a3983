"""What `tune` gives back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._equations.named import FractionalSystem
from ..._statespace.statespace import FractionalStateSpace
from ..._support.arrays import Array
from .parameters import response
from .plants import Plants
from .verification import output

_UNITS = {"phase_margin": "degrees", "flat_phase": "degrees per decade", "overshoot": "%"}


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `tune`. Printing it gives a report.

    Attributes
    ----------
    controller : FractionalStateSpace
        The controller, whose loop with every plant is stable.
    parameters : dict
        Its arguments for `pid`.
    cost : float
        The cost from 0 to `horizon`, on the worst plant.
    horizon : float
        The end of the cost's integral.
    tail : float
        About the largest error in the hundred horizons that follow.
    specifications : dict
        By name, each limit as text, such as '>= 60'. Those that `tune` has added end in '(default)'.
    reached : dict
        By name, the figures on the worst plant, specified or not. The crossover is the highest of all plants,
        unless `crossover` was given. That one, and the slope of the phase, are the first plant's.
    integer : Tuning or None
        The best PID with lam = mu = 1 under the same terms, unless none was found to meet them.
    notes : tuple of str
        What the reader of this design should know.

    Examples
    --------
    >>> result = cf.tune(cf.from_tf("exp(-0.5s)/(s + 1)"), fixed={"kd": 0})
    >>> round(result.reached["peak_sensitivity"], 2), result.cost <= result.integer.cost
    (1.4, True)
    >>> axes = result.plot()
    """

    controller: FractionalStateSpace
    parameters: dict[str, float]
    cost: float
    horizon: float
    tail: float
    specifications: dict[str, str]
    reached: dict[str, float]
    integer: Tuning | None
    notes: tuple[str, ...]
    _title: str
    _plants: tuple[FractionalSystem, ...]

    def __repr__(self) -> str:
        both = [self] if self.integer is None else [self, self.integer]

        def line(name: str, wanted: str, numbers: list[float], unit: str = "") -> str:
            return f"{name:21}{wanted:>21}{''.join(f'{number:12.5g}' for number in numbers)}  {unit}".rstrip()

        lines = [
            f"{self._title} from 0 to {self.horizon:g}",
            f"{'wanted':>42}{'tuned':>12}" + f"{'integer':>12}" * len(both[1:]),
        ]
        lines += [line(name, "", [own.parameters[name] for own in both]) for name in self.parameters]
        lines += [
            line("cost", "", [own.cost for own in both]),
            line("tail", "", [float(f"{own.tail:.2g}") for own in both]),
        ]
        for name in self.reached:
            figures = [
                float(f"{round(own.reached[name], 2) + 0.0 if name in _UNITS else own.reached[name]:.4g}")
                for own in both
            ]
            lines.append(line(name, self.specifications.get(name, ""), figures, _UNITS.get(name, "")))
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])

    def plot(self) -> Array:
        """Plot the steps in the set-point and the load, the loop and its sensitivity; return the axes."""
        import matplotlib.pyplot as plt

        plants, crossover = (
            Plants(self._plants, float(self.controller.dt)),
            self.reached["crossover"] or 20 / self.horizon,
        )
        omega = np.geomspace(crossover / 100, min(100 * crossover, plants.nyquist), 1000)
        axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")[1]
        for result, label, color in ((self.integer, "integer orders", "C1"), (self, "tuned", "C0")):
            if result is not None:
                values = np.array(list(result.parameters.values()))
                for ax, load in zip(axes[:, 0], (False, True), strict=True):
                    times, outputs = output(plants, values, self.horizon, crossover, load)
                    ax.plot(times, outputs.T, color=color)[0].set_label(label)
                loops = (response(values[None], plants.log_s(omega)) * plants.response(omega)).T
                phases = np.degrees(np.unwrap(np.angle(loops), axis=0))
                axes[0, 1].loglog(omega, np.abs(loops), omega, 1 / np.abs(1 + loops), "--", color=color)
                laps = np.round((phases[np.searchsorted(omega[:-1], crossover)] + 135) / 360)
                axes[1, 1].semilogx(omega, phases - 360 * laps, color=color)
        for ax, level in zip(axes.flat, (1, 1, 0, -180), strict=True):
            ax.axhline(level, color="0.6", linewidth=0.8, zorder=0)
        axes[0, 0].set(ylabel="output, for a unit set-point")
        axes[0, 0].legend()
        axes[1, 0].set(xlabel="time", ylabel="output, for a unit load")
        axes[0, 1].set(ylabel="loop gain; sensitivity (dashed)", ylim=(1e-2, 1e2))
        axes[1, 1].set(xlabel="frequency [rad per time unit]", ylabel="loop phase [deg]", ylim=(-270, 0))
        return axes
