"""The paths through a stable loop, from each kind of signal that drives it to each that it moves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._equations.controllers import LinearLaw
from .._equations.equations import Equations
from .._equations.loop import Loop, close_loop
from .._operator.bounding.response import Decay, Response, bound_response
from .._operator.operator import Operator, System
from .._support import checks
from .._support.arrays import Array, frozen

Source: TypeAlias = Literal["disturbance", "input", "noise", "reference"]
Target: TypeAlias = Literal["state", "output", "input", "error"]


@dataclass(frozen=True, eq=False)
class Channels:
    """A loop, and the share by which its bounds are raised for an error in its own terms."""

    plant: Equations
    law: LinearLaw | None
    allowance: float = 0.0

    @cached_property
    def _loop(self) -> Loop:
        return close_loop(self.plant, self.law)

    @cached_property
    def _found(self) -> dict[tuple[str, str], Array]:
        return {}

    @cached_property
    def _decays(self) -> dict[bool, Decay]:
        return {}

    def obstacle(self, source: str) -> str | None:
        """Return why a source does not act on this loop, if so."""
        if source in ("noise", "reference") and self.law is None:
            return "it needs a controller to act on; pass the plant and the controller apart"
        if source == "reference" and self.law and self.law.predictive:
            return "an MPC looks ahead along it, which its linear law does not cover"
        if source == "reference" and self.law and self.law.measurement.outputs is None and not self.plant.outputs_state:
            return "it is a set-point for y, but the controller reads states"
        return None

    def check(self, source: object, target: object) -> None:
        """Refuse a path that the loop does not have."""
        for name, value, kind in (("source", source, Source), ("target", target, Target)):
            if not isinstance(value, str) or value not in get_args(kind):
                raise ValueError(f"{name} must be one of {list(get_args(kind))}, got {checks.describe(value)}")
        if obstacle := self.obstacle(str(source)):
            raise ValueError(f"source cannot be {source!r}: {obstacle}")

    def forcing(self, source: str) -> Operator:
        """Return how a source enters the loop's equations."""
        loop, law, size, (p, m) = self._loop, self.law, self._loop.operator.nrows, self.plant.shape
        if source == "disturbance" or law is None:
            return (self.plant.G if source == "disturbance" else self.plant.B).into_rows(0, size)
        if source == "input":
            return Operator.identity(m).into_rows(loop.u.start, size)
        read, (row, sign) = law.measurement, loop.offset_entry(law)
        if read.outputs is None:
            offset = read.on_state
        else:
            offset = Operator.identity(read.size) if source == "noise" else Operator.identity(p).rows(read.outputs)
        return (offset if (source == "noise") == (sign > 0) else -offset).into_rows(row, size)

    def _to_state(self, forcing: Operator) -> System:
        operator, n = self._loop.operator, self.plant.nstates
        return operator, forcing, Operator.term(np.eye(n, operator.nrows)), Operator.zero(n, forcing.ncolumns)

    def system(self, source: str, target: str) -> tuple[System, slice]:
        """Return a system from a source, and which of its outputs are the target: a loop has y, u and e together."""
        forcing, plant, (p, m) = self.forcing(source), self.plant, self.plant.shape
        if target == "state":
            return self._to_state(forcing), slice(None)
        # The rows are y, u and the error; the columns x and u.
        signals = Operator.block([[plant.C, plant.D], [Operator.zero(m, plant.nstates), Operator.identity(m)]])
        signals = Operator.block([[signals], [-signals.rows(slice(p))]])
        direct = Operator.zero(2 * p + m, forcing.ncolumns)
        if self.law is None:
            direct = signals.columns(slice(plant.nstates, None)) if source == "input" else direct
        elif source == "reference":
            direct = Operator.identity(p).into_rows(p + m, 2 * p + m)
        readout = signals @ Operator.term(np.eye(signals.ncolumns, forcing.nrows))
        rows = {"output": slice(p), "input": slice(p, p + m), "error": slice(p + m, None)}
        if self.law is None:
            return (self._loop.operator, forcing, readout.rows(rows[target]), direct.rows(rows[target])), slice(None)
        return (self._loop.operator, forcing, readout, direct), rows[target]

    def signals(self, sources: list[str]) -> Equations:
        """Return the loop from several sources side by side to all of the plant's signals: y, x, u and w."""
        plant, size = self.plant, self._loop.operator.nrows
        n, m, width = plant.nstates, plant.shape[1], plant.G.ncolumns
        # The rows are y, x, u and w; the columns x, u and w.
        outputs = Operator.block([[plant.C, plant.D, Operator.zero(plant.shape[0], width)]])
        every = Operator.block([[outputs], [Operator.identity(n + m + width)]])
        unknowns = n if self.law is None else n + m
        given = {"disturbance": slice(n + m, None)} | ({"input": slice(n, n + m)} if self.law is None else {})
        forcings = [self.forcing(source) for source in sources]
        direct = [
            every.columns(given[source]) if source in given else Operator.zero(every.nrows, forcing.ncolumns)
            for source, forcing in zip(sources, forcings, strict=True)
        ]
        readout = every.columns(slice(unknowns)) @ Operator.term(np.eye(unknowns, size))
        B, D = Operator.block([forcings]), Operator.block([direct])
        return Equations(self._loop.operator, B, Operator.zero(size, 0), readout, D)

    def peak_gain(self, source: str, target: str) -> Array:
        """Bound Σ|h_k| entry by entry."""
        system, rows = self.system(source, target)
        if (key := (source, target if target == "state" or self.law is None else "")) not in self._found:
            gains = np.abs(system[3].leading())
            if not system[3].is_static or (system[1].source.size and system[2].source.size):
                gains = bound_response(system, Response.is_tight).sums()
            self._found[key] = frozen(gains * (1 + self.allowance))
        return self._found[key][rows].copy()

    def gain(self, forcing: Operator) -> tuple[float, int]:
        """Bound Σ‖h_k‖₂ from a forcing of the first equations to the state; also return the length of its head."""
        size = self._loop.operator.nrows
        forcing = forcing.rows(slice(size)).into_rows(0, size)
        if not forcing.source.size:
            return 0.0, 0
        response = bound_response(self._to_state(forcing), Response.is_tight_in_norm)
        return response.summed_norms() * (1 + self.allowance), response.steps

    def decay(self, from_rest: bool) -> Decay:
        """Bound ‖x(k)‖/‖x(0)‖ after a jump from zero, or after a rest at x(0)."""
        if from_rest not in self._decays:
            jump = Operator.term(self.plant.A.leading()).into_rows(0, self._loop.operator.nrows)
            system = self._release() if from_rest else self._to_state(jump)
            found = bound_response(system, lambda response: response.follows_its_head(from_rest)).decay(from_rest)
            self._decays[from_rest] = Decay(found.head * (1 + self.allowance), found.stairs * (1 + self.allowance))
        return self._decays[from_rest]

    def _release(self) -> System:
        """Return the system whose step response is x(k), when x has rested at x(0) and all else at zero.

        x − x(0) is then driven by what x(0) leaves unbalanced, but for the plant's equations at k = 0.
        A plant behind a hold has been held there by a constant w, whose end takes that role.
        """
        operator, n = self._loop.operator, self.plant.nstates
        unbalanced = operator.combine(operator.order == 0)[:, :n]
        plant = Operator.term(unbalanced[:n], delay=1)
        if self.plant.error:
            holding = self.plant.G @ Operator.term(self.plant.holding(np.eye(n)))
            plant = holding + Operator.term(unbalanced[:n] - holding.combine(holding.order == 0), delay=1)
        *system, _ = self._to_state(-Operator.block([[plant], [Operator.term(unbalanced[n:])]]))
        return system[0], system[1], system[2], Operator.identity(n)
