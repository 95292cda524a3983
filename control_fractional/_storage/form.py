"""Pickle every object as a kind, a version and plain values, so that no pickle names a private module.

A dataclass is stored as its fields in order, so a new field goes last and has
a default. Any other class says what it stores in `_saved`, and `_restore` takes that.
"""

from copy import deepcopy
from dataclasses import fields, is_dataclass
from typing import Any

from .._equations import recipe
from .._equations.controllers import LinearLaw, Measurement
from .._equations.equations import Equations
from .._estimation.kalman import Estimate, KalmanFilter
from .._guarantees.certificate import Certificate
from .._guarantees.channels import Channels
from .._guarantees.stability import Stability
from .._identification.identification import Identification
from .._identification.records import Record
from .._identification.selection import Candidate
from .._identification.spectrum import SpectrumIdentification
from .._identification.state_fit import StateIdentification
from .._mpc.horizon import InfeasibleError
from .._mpc.mpc import MPC
from .._notation import expression
from .._notation.ratio import Ratio
from .._operator.bounding.summable import Envelope, Proof
from .._operator.operator import Operator
from .._operator.solving.forecast import Forecast
from .._operator.solving.memory import Past
from .._robustness.result import RobustStability
from .._statespace.statespace import FractionalStateSpace
from .._time_response.history import LoopPast, Start
from .._time_response.result import FractionalResponse
from .._time_response.stepper import Stepper
from .._tuning.pid.tuning import Tuning
from .._tuning.selection import Attempt, MemorySelection
from ..paper import Bounds
from .formulas import with_expression

VERSION = 3
_RUNNING = {"stepper": Stepper, "mpc": MPC, "kalman filter": KalmanFilter}
_KINDS: dict[str, Any] = {
    "operator": Operator,
    "equations": Equations,
    "system": FractionalStateSpace,
    "response": FractionalResponse,
    "past": Past,
    "loop past": LoopPast,
    "start": Start,
    "forecast": Forecast,
    "estimate": Estimate,
    "stability": Stability,
    "robust stability": RobustStability,
    "certificate": Certificate,
    "channels": Channels,
    "law": LinearLaw,
    "measurement": Measurement,
    "proof": Proof,
    "envelope": Envelope,
    "bounds": Bounds,
    "selection": MemorySelection,
    "attempt": Attempt,
    "tuning": Tuning,
    "infeasible": InfeasibleError,
    "record": Record,
    "candidate": Candidate,
    "identification": Identification,
    "state identification": StateIdentification,
    "spectrum identification": SpectrumIdentification,
    "ratio": Ratio,
    "number": expression.Number,
    "variable": expression.Variable,
    "negative": expression.Negative,
    "sum": expression.Sum,
    "product": expression.Product,
    "quotient": expression.Quotient,
    "power": expression.Power,
    "exponential": expression.Exponential,
    "closed loop": expression.ClosedLoop,
    "multiplied out": expression.MultipliedOut,
    "transfer functions": recipe.TransferFunctions,
    "entry": recipe.Entry,
    "matrix term": recipe.MatrixTerm,
    "state equations": recipe.StateEquations,
    "finished": recipe.Finished,
    "scaled": recipe.Scaled,
    "beside": recipe.Beside,
    "parallel": recipe.Parallel,
    "series": recipe.Series,
    "feedback": recipe.Feedback,
    **_RUNNING,
}


def _restore(kind: str, version: int, values: Any, subclass: type | None = None) -> Any:
    """Rebuild a stored object. Every pickle calls this as `control_fractional._restore`, so that name is for ever."""
    if version > VERSION or kind not in _KINDS:
        raise ValueError(f"this {kind} was stored by a later release of control_fractional; upgrade to open it")
    cls = subclass or _KINDS[kind]
    if version < 3 and kind == "ratio":
        values = with_expression(*values)
    if not isinstance(values, dict):
        return cls(*values)
    restored = object.__new__(cls)
    restored._restore(**values)
    return restored


def _reduce(self: Any) -> tuple[object, ...]:
    kind, cls = next((kind, cls) for kind, cls in _KINDS.items() if isinstance(self, cls))
    if is_dataclass(self):
        values = tuple(getattr(self, field.name) for field in fields(self))
    else:
        values = self._saved() if hasattr(self, "_saved") else tuple(getattr(self, "args", self))
    arguments = (kind, VERSION, values) if type(self) is cls else (kind, VERSION, values, type(self))
    # What a user has added to a running object goes with it.
    added = (
        {name: value for name, value in vars(self).items() if name not in cls._FIELDS.split()}
        if kind in _RUNNING
        else None
    )
    return _restore, arguments, added or None


def _copy(self: object, memo: dict[int, object] | None = None) -> object:
    """Copy a running object as it is, which is faster than restoring it."""
    other = object.__new__(type(self))
    vars(other).update(vars(self) if memo is None else deepcopy(vars(self), memo))
    return other


_restore.__module__ = "control_fractional"
for _kind, _class in _KINDS.items():
    _class.__reduce__ = _reduce
    if _kind in _RUNNING:
        _class.__copy__ = _class.__deepcopy__ = _copy
