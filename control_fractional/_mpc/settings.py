"""Read the arguments of a predictive controller, and design it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._equations.named import FractionalSystem
from .._equations.transfer import response_at
from .._support import checks
from .._support.arrays import Array, spectral_radius
from .conditioning import well_conditioned
from .cost import Cost
from .detuning import bandwidth, detuned
from .horizon import root
from .limits import Limits, read_blocks
from .observer import Biased, Sensors
from .plan import Laws, Plan
from .riccati import GROWING, Unstabilisable
from .running import Design
from .spread import Narrowing
from .target import Target
from .units import Units

_ROUNDED = 1e-3  # an error in the gain that feedback no longer hides
_FORGETTING = 0.05  # of the bandwidth: a lasting u − ū is forgiven so slowly that the transient hardly changes


@dataclass(frozen=True, eq=False)
class Settings:
    """Checked arguments. S and `smoothing` are None until they are chosen.

    An MPC stored by release 0.2.0 is `earlier`. It goes on with a target that ignores the bounds, in the user's units.
    """

    blocks: Array
    Q: Array
    R: Array
    S: Array | None
    limits: Limits
    sensors: Sensors
    terminal: bool
    offset_free: bool
    smoothing: float | None
    earlier: bool = False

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

    @classmethod
    def stored(cls, plant: FractionalSystem, saved: dict[str, Any]) -> Settings:
        """Return the settings of a stored controller. Release 0.2.0 stored only the `arguments`."""

        def some(names: str) -> Any:
            return tuple(saved[name] for name in names.split())

        settings = cls.read(
            plant,
            horizon=saved["horizon"],
            moves=saved["moves"],
            weights=some("Q R S"),
            bounds=some("u_bounds du_bounds y_bounds y_penalty"),
            sensors=some("measured QN RN"),
            switches=some("terminal offset_free"),
            smoothing=saved["smoothing"],
        )
        return replace(settings, earlier=saved.get("earlier", True))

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
    pacing = S * (len(root(given.R)) < len(given.R))
    width = bandwidth(plant._equations, given.Q, given.R, pacing)
    equations, sensors = well_conditioned(plant._equations, given.sensors, width)
    units = None if given.earlier else Units.natural(equations, given.Q, given.R + pacing, width)
    biased = Biased(equations, plant.noutputs, sensors, given.offset_free, units)
    _require_effect(biased, int(given.blocks.sum()), given.terminal)
    # Under a constant ū, only a long memory would make y creep towards r.
    creeps = given.offset_free and given.terminal and biased.model.modes.size > 0
    target = Target(biased, given.Q, given.R, given.limits) if given.offset_free and not given.earlier else None
    shifts = plant.ninputs if target is not None and given.limits.exist else 0
    on_outputs, on_inputs, limits = _narrowed(plant, given, given.R + pacing, units, width)
    weights = on_outputs * given.Q, on_inputs * given.R, on_inputs * S
    cost = Cost(biased, *weights, given.offset_free, _FORGETTING * width * creeps, target, shifts)

    def feedback(trial: Cost) -> Array:
        return Laws(trial, np.ones(1, dtype=int) if given.terminal else given.blocks, given.terminal).feedback

    try:
        given_rate = None if given.smoothing is None else 1 - given.smoothing
        cost, rate = detuned(cost, feedback, width, given_rate, given.S is None, given.limits.inputs.span)
        chosen = replace(given, S=cost.S / on_inputs, smoothing=1 - rate)
        laws, gain = Laws(cost, given.blocks, given.terminal), biased.gain(1 - (1 - rate))
    except (Unstabilisable, np.linalg.LinAlgError):
        raise ValueError(
            "plant has an unstable mode that no input moves or that the measured outputs do not show, "
            "or the weights are too far apart for a terminal cost"
        ) from None
    if given.terminal:
        _check_first_move(laws)
    return chosen, Design(cost, gain, laws), Plan(laws, limits)


def _narrowed(
    plant: FractionalSystem, given: Settings, R: Array, units: Units | None, width: float
) -> tuple[Array | float, Array | float, Limits]:
    """Return the factors on the weights of the outputs and of the inputs, and the limits with a penalty to match."""
    limits, gain = given.limits, response_at(plant._equations, np.array([width]))[0]
    if units is None or (narrowing := Narrowing.of(given.Q, R, units, gain)) is None:
        return 1.0, 1.0, limits
    outputs = units.outputs[: len(given.Q)]
    if limits.penalty is not None:
        limits = replace(limits, penalty=limits.penalty * narrowing.factors(limits.penalty, outputs))
    return narrowing.of_matrix(given.Q, outputs), narrowing.of_matrix(R, units.inputs), limits


def _check_first_move(laws: Laws) -> None:
    """Warn if blocks, or rounding, have spoilt the infinite-horizon law."""
    cost = laws.cost
    A, B, _ = cost.split(cost.step[: cost.sizes[0]])
    if laws.blocks.max() > 1 and spectral_radius(A - B @ laws.gains[0]) > GROWING:
        checks.warn(
            "with so few moves the loop is unstable even on the model; allow more, or start with shorter blocks"
        )
    # The answer to a constant reference does not depend on the horizon.
    units = cost.biased.units
    scales = units.outputs[: len(cost.Q)] / units.inputs[:, None]
    short, long = (Laws(cost, np.ones(count, dtype=int), True).of_set_point[0] * scales for count in (1, 4))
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
