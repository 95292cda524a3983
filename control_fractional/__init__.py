"""Fractional-order systems for python-control: model, truncate, design, simulate and prove."""

from . import paper
from ._design.feedback import output_feedback, state_feedback
from ._design.placement import place_slow
from ._simulation.responses import forced_response, impulse_response, initial_response, step_response
from ._simulation.result import FractionalResponse
from ._simulation.stepper import Stepper
from ._systems.statespace import FractionalStateSpace, fss
from ._analysis.stability import Stability,stability
from ._analysis.certificate import Certificate,certify
from ._design.selection import MemorySelection,select_memory
from ._design.mpc import MPC
from ._design.reference import mpc_reference
from ._design.horizon import InfeasibleError
from ._systems.statespace import feedback
from ._systems.continuous import from_continuous,from_tf,pid
from ._analysis.margins import margin
from ._design.sections import to_sos
from ._design.kalman import KalmanFilter,Estimate
from ._fitting.transfer_fit import identify
from ._fitting.identification import Identification
from ._fitting.state_fit import identify_fss,StateIdentification

__version__ = "0.1.0"

__all__ = [
    "identify_fss",
    "StateIdentification",
    "Identification",
    "identify",
    "KalmanFilter",
    "Estimate",
    "to_sos",
    "margin",
    "from_continuous",
    "from_tf",
    "pid",
    "feedback",
    "InfeasibleError",
    "mpc_reference",
    "MPC",
    "MemorySelection",
    "select_memory",
    "Certificate",
    "certify",
    "Stability",
    "stability",
    "FractionalResponse",
    "FractionalStateSpace",
    "Stepper",
    "forced_response",
    "fss",
    "impulse_response",
    "initial_response",
    "output_feedback",
    "paper",
    "place_slow",
    "state_feedback",
    "step_response",
]
