"""Fractional-order systems for python-control: model, truncate, design, simulate and prove."""

from . import paper
from ._analysis.certificate import Certificate, certify
from ._analysis.margins import margin
from ._analysis.stability import Stability, stability
from ._design.feedback import output_feedback, state_feedback
from ._design.horizon import InfeasibleError
from ._design.kalman import Estimate, KalmanFilter
from ._design.mpc import MPC
from ._design.placement import place_slow
from ._design.reference import mpc_reference
from ._design.sections import to_sos
from ._design.selection import MemorySelection, select_memory
from ._fitting.identification import Identification
from ._fitting.state_fit import StateIdentification, identify_fss
from ._fitting.transfer_fit import identify
from ._simulation.responses import forced_response, impulse_response, initial_response, step_response
from ._simulation.result import FractionalResponse
from ._simulation.stepper import Stepper
from ._systems.continuous import from_continuous, from_tf, pid
from ._systems.statespace import FractionalStateSpace, feedback, fss

__version__ = "0.1.0"

__all__ = [
    "MPC",
    "Certificate",
    "Estimate",
    "FractionalResponse",
    "FractionalStateSpace",
    "Identification",
    "InfeasibleError",
    "KalmanFilter",
    "MemorySelection",
    "Stability",
    "StateIdentification",
    "Stepper",
    "certify",
    "feedback",
    "forced_response",
    "from_continuous",
    "from_tf",
    "fss",
    "identify",
    "identify_fss",
    "impulse_response",
    "initial_response",
    "margin",
    "mpc_reference",
    "output_feedback",
    "paper",
    "pid",
    "place_slow",
    "select_memory",
    "stability",
    "state_feedback",
    "step_response",
    "to_sos",
]
