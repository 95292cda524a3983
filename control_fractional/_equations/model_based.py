"""Recognise the controllers that run a model of the plant, whatever python-control has done to them since.

Their anti-windup needs the matrix by which u drives that model, which A, B, C and D do not determine. It is kept as
an attribute, which `copy` carries along but `control.ss` and all algebra drop. So it is also noted here
under the matrices themselves. A renamed controller is found by those. One that was scaled, connected or converted is
found by its poles, and gets a warning.
"""

import re
from collections import deque
from dataclasses import dataclass
from hashlib import sha256

import control as ct
import numpy as np

from .._support import checks
from .._support.arrays import Array

# The attribute of a `StateSpace` that holds its matrix from the excess to the next state. Users' pickles have it.
_EXCESS_TO_STATE = "_excess_to_state"
_MOST_NOTES = 1000  # far more controllers than are ever alive at once, in a few megabytes
_MOST_STATES_FOR_POLES = 300  # the poles of a larger controller take over a tenth of a second
_TELLING_POLES = 3  # the largest few are well conditioned, unlike those of a line of delays
_SAME_POLE = 1e-9  # unrelated designs do not meet this closely
_ROUND_DIGITS = 4  # a pole with so few digits may have been typed in, and tells nothing
_OBSERVER_STATE = re.compile(r"_(lag|mode)\d+_hat")


@dataclass(frozen=True)
class _Note:
    digest: bytes
    poles: Array
    tracking: Array


_notes: deque[_Note] = deque(maxlen=_MOST_NOTES)


def note_tracking(controller: ct.StateSpace, tracking: Array) -> None:
    """Record how the input that a bound cuts off drives the controller's next state."""
    setattr(controller, _EXCESS_TO_STATE, tracking)
    if tracking.any():
        poles = _poles(controller)
        poles = poles[np.abs(poles - poles.round(_ROUND_DIGITS)) > _SAME_POLE]
        _notes.append(_Note(_digest(controller), poles[np.argsort(-np.abs(poles))[:_TELLING_POLES]], tracking))


def tracking_of(controller: ct.StateSpace, warn: bool = True) -> Array | None:
    """Return the matrix from the excess to the next state, or None if there is none. Warn if it has been lost."""
    own = getattr(controller, _EXCESS_TO_STATE, None)
    if own is not None and np.shape(own) == controller.C.T.shape:
        return np.asarray(own)
    notes, digest = _notes.copy(), _digest(controller)
    for note in reversed(notes):
        if note.digest == digest:
            return note.tracking
    if not warn:
        return None
    poles = _poles(controller) if notes else np.zeros(0)
    has_its_poles = any(_are_among(note.poles, poles) for note in notes)
    if has_its_poles or any(map(_OBSERVER_STATE.search, controller.state_labels)):
        checks.warn(
            "controller was made from a result of state_feedback or output_feedback, and has lost its anti-windup: "
            "its model is not told the input that was applied, and only its slow modes are held at a bound. "
            "Pass that result itself, or a copy of it"
        )
    return None


def _digest(controller: ct.StateSpace) -> bytes:
    # Adding zero turns −0 into 0.
    joint = np.block([[controller.A, controller.B], [controller.C, controller.D]]) + 0.0
    return sha256(repr((controller.nstates, joint.shape)).encode() + joint.tobytes()).digest()


def _poles(controller: ct.StateSpace) -> Array:
    is_within_reach = controller.nstates <= _MOST_STATES_FOR_POLES and np.isfinite(controller.A).all()
    return np.linalg.eigvals(controller.A) if is_within_reach else np.zeros(0)


def _are_among(some: Array, poles: Array) -> bool:
    return bool(some.size and (np.abs(some[:, None] - poles) < _SAME_POLE).any(axis=1).all())
