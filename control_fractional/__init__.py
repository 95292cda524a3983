"""Fractional-order systems for python-control: model, truncate, design, simulate and prove."""

from . import paper
from ._deployment.c_source import to_c
from ._deployment.sections import to_sos
from ._estimation.kalman import Estimate, KalmanFilter
from ._frequency_response.margins import margin
from ._guarantees.certificate import Certificate
from ._guarantees.certify import certify
from ._guarantees.stability import Stability, stability
from ._identification.identification import Identification
from ._identification.spectrum import SpectrumIdentification
from ._identification.spectrum_fit import identify_spectrum
from ._identification.state_fit import StateIdentification, identify_fss
from ._identification.transfer_fit import identify
from ._mpc.horizon import InfeasibleError
from ._mpc.mpc import MPC
from ._mpc.reference import mpc_reference
from ._norms.norm import norm
from ._robustness.result import RobustStability
from ._robustness.robust import robust_stability
from ._statespace.factories import from_continuous, from_tf, pid
from ._statespace.statespace import FractionalStateSpace, feedback, fss
from ._storage import migration as _migration  # noqa: F401
from ._storage.form import _restore  # noqa: F401
from ._time_response.responses import forced_response, impulse_response, initial_response, step_response
from ._time_response.result import FractionalResponse
from ._time_response.step_info import step_info
from ._time_response.stepper import Stepper
from ._tuning.feedback import output_feedback, state_feedback
from ._tuning.pid.tune import tune
from ._tuning.pid.tuning import Tuning
from ._tuning.placement import place_slow
from ._tuning.selection import MemorySelection, select_memory

__version__ = "0.3.0"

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
    "RobustStability",
    "SpectrumIdentification",
    "Stability",
    "StateIdentification",
    "Stepper",
    "Tuning",
    "certify",
    "feedback",
    "forced_response",
    "from_continuous",
    "from_tf",
    "fss",
    "identify",
    "identify_fss",
    "identify_spectrum",
    "impulse_response",
    "initial_response",
    "margin",
    "mpc_reference",
    "norm",
    "output_feedback",
    "paper",
    "pid",
    "place_slow",
    "robust_stability",
    "select_memory",
    "stability",
    "state_feedback",
    "step_info",
    "step_response",
    "to_c",
    "to_sos",
    "tune",
]
