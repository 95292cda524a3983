"""Read the arguments of a predictive controller, and design it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._equations.named import FractionalSystem
from .._support import checks
from .._support.arrays import Array, spectral_radius
from .conditioning import well_conditioned
from .cost import Cost
from .detuning import bandwidth, detuned
from .limits import Limits, read_blocks
from .observer import Biased, Sensors
from .plan import Laws, Plan
from .riccati import GROWING, Unstabilisable
from .running import Design

_ROUNDED = 1e-3  # an error in the gain that feedback no longer hides
_FORGETTING = 0.05  # of the bandwidth: a lasting u − ū is forgiven so slowly that the transient hardly changes


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked arguments. S and `smoothing` are None until they are chosen."""

    blocks: Array
    Q: Array
    R: Array
    S: Array | None
    limits: Limits
    sensors: Sensors
    terminal: bool
    offset_free: bool
    smoothing: float | None

    @classmethod
    def read(
        cls,
        plant: FractionalSystem,
        horizon: object,
        moves: object,
        weights: tuple[object, object, object],
        bounds: tuple[Any, ...],
        sensors: tuple[object, object, object],
        switches: tuple[object, object],
        smoothing: object,
    ) -> Settings:
        """Check the arguments of `MPC`."""
        (p, m), (Q, R, S), (terminal, offset_free) = plant.shape, weights, map(bool, switches)
        if not m:
            raise ValueError("plant has no inputs to control")
        chosen = R is None and S is None and terminal and offset_free
        on_output, on_input = checks.weight("Q", Q, p), checks.weight("R", 1.0 if R is None else R, m)
        on_move, limits = checks.weight("S", 0.0 if S is None else S, m), Limits.read((p, m), float(plant.dt), *bounds)
        checks.weight("R + S", on_input + on_move, m, definite=True)
        kept = None if smoothing is None else checks.number("smoothing", smoothing)
        if kept is not None and not 0 <= kept < 1:
            raise ValueError(f"smoothing must be at least 0 and below 1, got {smoothing}")
        blocks, read = read_blocks(horizon, moves, m + p), _read_sensors(plant, *sensors)
        return cls(blocks, on_output, on_input, None if chosen else on_move, limits, read, terminal, offset_free, kept)

    def __str__(self) -> str:
        def brief(weight: Array | None) -> str:
            return (
                "None"
                if weight is None
                else np.array2string(weight.diagonal().squeeze(), formatter={"all": "{:.3g}".format})
            )

        blocks = f" in {self.blocks.size} moves" * bool(self.blocks.max() > 1)
        weights = ", ".join(f"{name} = {brief(getattr(self, name))}" for name in "QRS")
        return f"horizon {self.blocks.sum()}{blocks}, {weights}, smoothing = {self.smoothing:.6g}"

    @property
    def are_plain(self) -> bool:
        """Whether the first release had all that is asked for."""
        return self.blocks.max() == 1 and self.limits.are_constant and self.sensors.rows is None

    def plain(self) -> dict[str, Any]:
        """Return the arguments that the first release had."""
        limits, S = self.limits, 0 * self.R if self.S is None else self.S
        bounds = {"u_bounds": limits.inputs.given, "du_bounds": limits.moves.given, "y_bounds": limits.outputs.given}
        rest = {"y_penalty": limits.penalty, "offset_free": self.offset_free, "smoothing": self.smoothing or 0.0}
        return {"horizon": int(self.blocks.sum()), "Q": self.Q, "R": self.R, "S": S} | bounds | rest

    def arguments(self) -> dict[str, Any]:
        """Return arguments that give the same controller again."""
        sensors, moves = self.sensors, self.blocks.tolist() if self.blocks.max() > 1 else None
        measured = None if sensors.rows is None else sensors.rows.tolist()
        return self.plain() | {
            "terminal": self.terminal,
            "moves": moves,
            "measured": measured,
            "QN": sensors.QN,
            "RN": sensors.RN,
        }


def _read_sensors(plant: FractionalSystem, measured: object, QN: object, RN: object) -> Sensors:
    noisy, labels = QN is not None or RN is not None, plant.output_labels
    names = [measured] if isinstance(measured, str | int) else list(measured) if np.iterable(measured) else None
    if (measured is None and not noisy) or (names == ["state"] and "state" not in labels):
        if noisy:
            raise ValueError("QN and RN belong to measured outputs, but measured is 'state'")
        return Sensors(None)
    names = labels if measured is None or (names == ["output"] and "output" not in labels) else names or []
    known = [*labels, *range(len(labels))]
    if not names or not all(isinstance(name, str | int | np.integer) and name in known for name in names):
        raise ValueError(
            f"measured must be 'state', 'output', or some of the outputs {labels}, got {checks.describe(measured)}"
        )
    rows = np.array([known.index(name) % len(labels) for name in names])
    if QN is not None and RN is None:
        raise ValueError("QN is given, so RN is needed too")
    if QN is not None and not plant.ndisturbances:
        raise ValueError("QN is given, but the plant has no disturbance channel G")
    disturbances = None if QN is None else checks.weight("QN", QN, plant.ndisturbances)
    return Sensors(rows, disturbances, None if RN is None else checks.weight("RN", RN, rows.size, definite=True))


def design(plant: FractionalSystem, given: Settings) -> tuple[Settings, Design, Plan]:
    """Return the settings with all choices made, and the controller's parts."""
    S = 0 * given.R if given.S is None else given.S
    # S sets the pace only where R leaves an input free, so that a chosen S gives the same controller again.
    width = bandwidth(plant._equations, given.Q, given.R, S * (np.linalg.eigvalsh(given.R).min() <= 0))
    equations, sensors = well_conditioned(plant._equations, given.sensors, width)
    biased = Biased(equations, plant.noutputs, sensors, given.offset_free)
    _require_effect(biased, int(given.blocks.sum()), given.terminal)
    # Under a constant ū, only a long memory would make y creep towards r.
    creeps = given.offset_free and given.terminal and biased.model.modes.size > 0
    cost = Cost(biased, given.Q, given.R, S, given.offset_free, _FORGETTING * width * creeps)

    def feedback(trial: Cost) -> Array:
        return Laws(trial, np.ones(1, dtype=int) if given.terminal else given.blocks, given.terminal).feedback

    try:
        cost, rate = detuned(
            cost, feedback, width, None if given.smoothing is None else 1 - given.smoothing, given.S is None
        )
        chosen = replace(given, S=cost.S, smoothing=1 - rate)
        laws, gain = Laws(cost, given.blocks, given.terminal), biased.gain(1 - (1 - rate))
    except Unstabilisable:
        raise ValueError(
            "plant has an unstable mode that no input moves or that the measured outputs do not show, "
            "or the weights are too far apart for a terminal cost"
        ) from None
    if given.terminal:
        _check_first_move(laws)
    return chosen, Design(cost, gain, laws), Plan(laws, given.limits)


def _check_first_move(laws: Laws) -> None:
    """Warn if blocks, or rounding, have spoilt the infinite-horizon law."""
    cost = laws.cost
    A, B, _ = cost.split(cost.step[: cost.sizes[0]])
    if laws.blocks.max() > 1 and spectral_radius(A - B @ laws.gains[0]) > GROWING:
        checks.warn(
            "with so few moves the loop is unstable even on the model; allow more, or start with shorter blocks"
        )
    # The answer to a constant reference does not depend on the horizon.
    short, long = (Laws(cost, np.ones(count, dtype=int), True).constants[0][:, cost.biased.count :] for count in (1, 4))
    short, long = (part.reshape(len(part), -1, len(cost.Q)).sum(axis=1) for part in (short, long))
    if np.abs(short - long).max() > _ROUNDED * np.abs(long).max():
        checks.warn(
            "rounding has spoilt the terminal cost, as terms cancel at this sampling time; raise dt", RuntimeWarning
        )


def _require_effect(biased: Biased, horizon: int, terminal: bool) -> None:
    """Refuse a cost that no input changes."""
    effect, reached = biased.D, biased.B
    for _ in range(len(biased.F) + 1 if terminal else horizon + 1 - biased.delay):
        if effect.any():
            return
        effect, reached = biased.C @ reached, biased.F @ reached
    if terminal:
        raise ValueError("no input of plant takes effect on its outputs")
    raise ValueError(f"horizon = {horizon} is too short: no input takes effect on the outputs within it")
