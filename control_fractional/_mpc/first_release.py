"""The predictive controller of release 0.1.0, with which a stored one goes on as it was.

It has no terminal cost, and takes ū from the coefficients summed over the horizon. It
needs no finite model, so it also serves plants whose model would be too large.
"""

from copy import copy
from typing import Any

import numpy as np

from .._equations.named import FractionalSystem
from .._operator.solving.memory import Past
from .._operator.solving.stream import Stream
from .._support.arrays import Array
from .cost import holding_input
from .horizon import Horizon, root
from .limits import Limits, held

# The stored names of what it remembers, and ours.
_PROGRESS = {name: name for name in ("previous", "disturbance", "count", "decided", "rests")} | {"state": "estimate"}


class FirstRelease:
    """The controller with its memory. It takes the arguments of `MPC`, checked and complete."""

    def __init__(self, plant: FractionalSystem, **settings: Any) -> None:
        self._plant, self._settings = plant, settings
        bounds = (settings[name] for name in ("u_bounds", "du_bounds", "y_bounds", "y_penalty"))
        limits, offset_free = Limits.read(plant.shape, float(plant.dt), *bounds), settings["offset_free"]
        self._problem = problem = Horizon(plant._equations, settings["horizon"], limits)
        problem.require_effect(problem.outputs)
        self._roots = on_output, on_input, on_move = tuple(root(settings[name]) for name in "QRS")
        self._program = problem.program(on_output @ problem.outputs, on_input @ problem.inputs, on_move @ problem.moves)
        self._adaptation = (1 - settings["smoothing"]) * offset_free
        self._holding = holding_input(problem.coefficients.sum(axis=0), plant.nstates, on_output) * offset_free
        self._begin(Past.zero(plant.nstates), Past.zero(plant.ninputs), False)

    def _begin(self, x: Past, u: Past, rests: bool) -> None:
        self._stream = Stream(self._plant._equations.joint(), Past.join(x, u), self._problem.length + 1)
        self.previous, self.disturbance, self.count, self.rests = u.last(1)[0], np.zeros(x.level.size), 0, rests
        self.estimate: Array | None = None
        self.decided: Array | None = None

    def fresh(self, x: Past, u: Past, rests: bool = False, start: float = 0.0) -> "FirstRelease":
        """Return a run from another past, which shares nothing that changes."""
        other = copy(self)
        other._program = self._program.copied()
        other._begin(x, u, rests)
        return other

    def decide(self, x: Array, wanted: Array, ahead: int = 0) -> Array:
        """Return u(k), where `wanted` has the reference from `ahead` steps ago on. Raise `Unsolved`."""
        if self.rests:
            self._begin(Past(np.zeros((0, x.size)), x), Past.zero(self._plant.ninputs), False)
        problem, n, moved = self._problem, x.size, False
        if self.estimate is not None and self.decided is not None:
            self._stream.push(np.concatenate([self.estimate, self.decided]))
            self.previous, self.count, moved = self.decided, self.count + 1, True
        self.estimate, self.decided, wanted = x, None, held(wanted, ahead, problem.length + 1)
        echo = self._stream.echo().reshape(problem.length + 1, -1)
        known = echo + problem.coefficients[:, :, :n] @ x
        if moved:
            self.disturbance = self.disturbance + self._adaptation * (known[0, :n] - self.disturbance)
        known[:, :n] -= self.disturbance
        of_past = self._holding[:, :n] @ (self.disturbance - echo[-1, :n])
        holding = of_past + (wanted[1:] - echo[-1, n:]) @ self._holding[:, n:].T
        on_output, on_input, on_move = self._roots
        moves = np.zeros((problem.length, len(on_move)))
        moves[0] = -on_move @ self.previous
        offsets = [(known[:, n:] - wanted) @ on_output.T, -holding @ on_input.T, moves]
        self.decided = problem.first_input(problem.solve(self._program, known, self.previous, offsets), self.previous)
        return self.decided

    def saved(self) -> dict[str, Any]:
        """Return the arguments and the memory."""
        progress = {stored: getattr(self, name) for stored, name in _PROGRESS.items()}
        return {"settings": self._settings, "stream": self._stream.saved(), "progress": progress}

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from a saved memory."""
        self._stream.restore(**saved["stream"])
        vars(self).update({name: saved["progress"][stored] for stored, name in _PROGRESS.items()})
