"""Open the pickles of version 1, which name the private modules and fields of release 0.1.0.

Those module names lead here. A class whose fields are still the same is
simply found again. The machinery of a running object is read as bare
fields, from which its present stored form is put together.
"""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .._equations.controllers import Measurement
from .._estimation.kalman import KalmanFilter, covariance_root, uncertain_part
from .._mpc.mpc import MPC
from .._time_response.march import Recursion
from .._time_response.stepper import Stepper
from .form import _KINDS

_MODULES = {
    "_analysis": "certificate margins stability",
    "_core": "lifting memory operator stream summable",
    "_design": "feedback horizon kalman mpc placement qp reference sections selection",
    "_fitting": "identification records state_fit transfer_fit",
    "_model": "equations",
    "_simulation": "history march responses result stepper",
    "_systems": "continuous statespace",
}
_MACHINERY = "Horizon Kernel Lifting Limits March Memory NullSpace Program Recursion Stream"
_RETIRED = "_covariance _process _problem _program _roots _adaptation _holding _stream"
_RETIRED += " _previous _disturbance _count _state _decided _rests"


class _Fields(SimpleNamespace):
    """The fields of an object that is now built in another way."""


def _find(name: str) -> object:
    if name in _MACHINERY.split():
        return _Fields
    package = sys.modules["control_fractional"]
    known = {public: getattr(package, public) for public in package.__all__} if name[0] != "_" else {}
    known |= {cls.__name__: cls for cls in _KINDS.values()}
    if name not in known:
        raise AttributeError(name)
    return known[name]


def _stream(old: _Fields) -> dict[str, Any]:
    memory = old._memory
    window = memory._buffer[memory._start : memory._start + memory._held]
    return {
        "memory": np.concatenate([window.ravel(), memory._modes.ravel()]),
        "block": old._recent.reshape(old._block, old._width),
        "held": old._held,
        "level": old._past.level,
        "age": len(old._past.record) + old._count,
    }


def _stepper(old: _Fields) -> dict[str, Any]:
    march = old._march
    running = {"depths": march.layout._lifting.depths, "stream": _stream(march._stream), "now": march.now}
    return {"plant": old._plant, "count": old._count, "overflowed": old._overflowed, **running}


def _mpc(old: _Fields) -> dict[str, Any]:
    limits, (Q, R, S) = old._problem._limits, (root.T @ root for root in old._roots)
    settings = {
        "horizon": old._problem.length,
        "Q": Q,
        "R": R,
        "S": S,
        "y_penalty": limits.penalty,
        "u_bounds": limits.inputs,
        "du_bounds": limits.moves,
        "y_bounds": limits.outputs,
        "offset_free": bool(old._adaptation),
        "smoothing": 1 - (old._adaptation or 1),
    }
    names = "previous", "disturbance", "count", "state", "decided", "rests"
    progress = {name: getattr(old, f"_{name}") for name in names}
    return {"plant": old._plant, "settings": settings, "stream": _stream(old._stream), "progress": progress}


def _kalman(old: _Fields) -> dict[str, Any]:
    plant, depths = old._plant, old._layout._lifting.depths
    drive = uncertain_part(Recursion(plant._equations, Measurement.of_outputs(plant), depths))[1]
    # Only the disturbance's effect was kept. Any covariance with that effect serves.
    units = np.abs(drive).max(axis=1, keepdims=True, initial=0.0) + np.finfo(float).tiny
    QN_root = np.linalg.lstsq(drive / units, covariance_root(old._process.toarray()) / units)[0]
    covariances = QN_root @ QN_root.T, old._noise, old._initial[: plant.nstates, : plant.nstates]
    estimate = {"stream": _stream(old._known), "mean": old._mean, "root": covariance_root(old._covariance)}
    return {"plant": plant, "covariances": covariances, "start": old._start, "depths": depths, **estimate}


def _set_state(self: Any, state: dict[str, Any]) -> None:
    """Take the fields of version 1, or the attributes that a user added to an object of any version."""
    if first := "_plant" in state:
        convert = _stepper if isinstance(self, Stepper) else _mpc if isinstance(self, MPC) else _kalman
        self._restore(**convert(_Fields(**state)))
    ours = {*vars(self), *_RETIRED.split() * first}
    vars(self).update({name: value for name, value in state.items() if name not in ours})


for _running in (Stepper, MPC, KalmanFilter):
    _running.__setstate__ = _set_state  # type: ignore[union-attr]
for _package, _names in _MODULES.items():
    for _path in (f"control_fractional.{_package}.{name}" for name in _names.split()):
        sys.modules[_path] = ModuleType(_path)
        vars(sys.modules[_path])["__getattr__"] = _find
