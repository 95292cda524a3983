"""The data of a fractional system: equations, sampling time and names."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from math import isclose
from typing import Any, Self, TypeAlias

import control as ct
import numpy as np

from .._notation.expression import named_numbers
from .._notation.ratio import Ratio
from .._operator.operator import Operator, Term
from .._support import checks
from .._support.arrays import Array, frozen
from .arguments import Method, Timebase
from .equations import Equations
from .ordinary import continuous_equations, ordinary_equations
from .recipe import Finished, Recipe, TransferFunctions, recipe_of_ordinary
from .stock_errors import TermList

# The user's own way of writing a system: its terms by letter, the formula that was sampled, or the one that it is.
Written: TypeAlias = dict[str, list[Term]] | str | Ratio
# The continuous system that a discrete one was sampled from, and how.
Origin: TypeAlias = tuple["FractionalSystem", Method]

# python-control renames the systems that its own functions return.
_RENAMEABLE = frozenset(
    {"name", "repr_format", "_repr_format"}
    | {f"{group}_{part}" for group in ("input", "output", "state") for part in ("index", "labels")}
)

_SAME_STEP = 1e-9  # sampling times that were computed in different ways agree to this


class FractionalSystem(ct.LTI):
    """What every algorithm needs of a `FractionalStateSpace`, which adds them as methods."""

    _equations: Equations
    _terms: dict[str, list[Term]]
    _disturbance_labels: tuple[str, ...]
    _formula: str | None = None
    _ratio: Ratio | None = None
    _origin: Origin | None = None
    _recipe: Recipe | None = None

    @classmethod
    def _of(
        cls,
        equations: Equations,
        dt: object,
        names: Mapping[str, object],
        written: Written | None = None,
        origin: Origin | None = None,
        recipe: Recipe | None = None,
    ) -> Self:
        if recipe is None and isinstance(written, Ratio):
            recipe = TransferFunctions((written.written,), (1, 1))
        system = cls.__new__(cls)
        system._define(equations, dt, dict(names), written, origin, recipe)
        return system

    def _define(
        self,
        equations: Equations,
        dt: object,
        names: dict[str, object],
        written: Written | None,
        origin: Origin | None = None,
        recipe: Recipe | None = None,
    ) -> None:
        """Fill in and freeze a new instance."""
        outputs, inputs = equations.shape
        checks.orders("the highest order of the system", equations.highest_order)
        labels = {
            "inputs": _labels("inputs", names.pop("inputs", None), inputs, "u"),
            "outputs": _labels("outputs", names.pop("outputs", None), outputs, "y"),
            "states": _labels("states", names.pop("states", None), equations.nstates, "x"),
        }
        self._disturbance_labels = tuple(
            _labels("disturbances", names.pop("disturbances", None), equations.G.ncolumns, "w")
        )
        name = names.pop("name", None)
        checks.reject_unknown(names)
        if not isinstance(name, str | None):
            raise TypeError(f"name must be a string, got {checks.describe(name)}")
        ct.LTI.__init__(self, name=name, dt=checks.sampling_time(dt), **labels)
        self._terms = written if isinstance(written, dict) else {}
        self._formula = written if isinstance(written, str) else None
        self._ratio = written if isinstance(written, Ratio) else None
        self._origin = origin
        self._recipe = recipe
        self._equations = replace(equations, continuous=self.dt == 0)

    @abstractmethod
    def _held(self, dt: float) -> Self:
        """Return this continuous system behind a zero-order hold."""

    def _saved(self) -> dict[str, object]:
        names = {f"{group}s": getattr(self, f"{group}_labels") for group in ("input", "output", "state", "disturbance")}
        shown = {"name": self.name, "repr_format": self._repr_format}
        written = self._ratio or self._formula or self._terms
        definition = {"equations": self._equations, "dt": self.dt, "names": names, "written": written}
        return definition | shown | {"origin": self._origin, "recipe": self._recipe}

    def _restore(self, name: str, repr_format: str | None, **definition: Any) -> None:
        self._define(**definition | {"names": definition["names"] | {"name": "restored"}})
        self.name, self._repr_format = name, repr_format

    def __setattr__(self, name: str, value: object) -> None:
        unchanged = name in ("ninputs", "noutputs", "nstates") and value == getattr(self, name)
        if "_equations" in self.__dict__ and name not in _RENAMEABLE and not unchanged:
            raise AttributeError(f"cannot set {name}: a {type(self).__name__} is immutable; build a new one")
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"cannot delete {name}: a {type(self).__name__} is immutable")

    @property
    def _step(self) -> float:
        """What turns a frequency into an angle: dt, or 1 in continuous time."""
        return float(self.dt) or 1.0

    def _written(self, key: str, operator: Operator) -> list[Term]:
        terms = self._terms.get(key) or operator.terms() or [(np.zeros(operator.shape), 0.0, 0)]
        return TermList((frozen(matrix.copy()), order, delay) for matrix, order, delay in terms)

    @property
    def A(self) -> list[Term]:
        """The terms (matrix, order, delay) that act on x(k+1), or on x(t)."""
        return self._written("A", self._equations.A)

    @property
    def B(self) -> list[Term]:
        """The terms (matrix, order, delay) that act on u."""
        return self._written("B", self._equations.B.delayed(-(self.dt != 0)))

    @property
    def G(self) -> list[Term]:
        """The terms (matrix, order, delay) that act on w."""
        return self._written("G", self._equations.G.delayed(-(self.dt != 0)))

    @property
    def C(self) -> Array | list[Term]:
        """The output matrix, or a list of terms if the output has memory of x."""
        return self._matrix_or_terms("C", self._equations.C)

    @property
    def D(self) -> Array | list[Term]:
        """The feedthrough matrix, or a list of terms if the output has memory of u."""
        return self._matrix_or_terms("D", self._equations.D)

    def _matrix_or_terms(self, key: str, operator: Operator) -> Array | list[Term]:
        return frozen(operator.leading()) if operator.is_static else self._written(key, operator)

    @property
    def ndisturbances(self) -> int:
        """The size of w."""
        return len(self._disturbance_labels)

    @property
    def sampling_error(self) -> float | None:
        """The largest relative error that was measured in the fit of `sample`; None for any other system."""
        return self._equations.error

    @property
    def disturbance_labels(self) -> list[str]:
        """The names of the disturbances."""
        return list(self._disturbance_labels)


def _labels(group: str, given: object, count: int, prefix: str) -> list[str]:
    if given is None or (isinstance(given, int | np.integer) and given == count):
        return numbered(prefix, count)
    labels: list[Any] = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if len(labels) != count or not all(isinstance(label, str) for label in labels):
        raise ValueError(f"{group} must be {count} name(s), got {checks.describe(given)}")
    if len(set(labels)) < count:
        raise ValueError(f"{group} must be distinct names, got {labels}")
    if any("." in label for label in labels):
        raise ValueError(f"{group} must not contain '.', which python-control reserves, got {labels}")
    return labels


def numbered(prefix: str, count: int) -> list[str]:
    """Return python-control's default labels."""
    return [f"{prefix}[{index}]" for index in range(count)]


def suffixed(label: str, suffix: str) -> str:
    """Extend a label ahead of its index, where `find_states` expects it: x[0] to x_lag1[0]."""
    return re.sub(r"(\[\d+\])?$", lambda index: f"_{suffix}{index[0]}", label, count=1)


def distinct(labels: list[str]) -> list[str]:
    """Number the repeats in a list of labels."""
    taken, result = set(labels), {}
    for label in labels:
        name, copy = label, 1
        while name in result or (copy > 1 and name in taken):
            copy += 1
            name = suffixed(label, str(copy))
        result[name] = True
    return list(result)


def require_system(name: str, value: object) -> FractionalSystem:
    """Return `value` if it is a fractional system."""
    if not isinstance(value, FractionalSystem):
        raise TypeError(f"{name} must be a FractionalStateSpace, got {type(value).__name__}")
    return value


def require_discrete(name: str, value: object) -> FractionalSystem:
    """Return `value` if it is a fractional system in discrete time."""
    if (system := require_system(name, value)).dt == 0:
        raise ValueError(f"{name} is continuous-time (dt = 0), but a discrete one is needed; pass {name}.sample(dt)")
    return system


def equations_of(name: str, system: object, dt: Timebase, stock_states: bool = False) -> Equations:
    """Return the equations of a fractional or an ordinary linear system, for a connection with the timebase `dt`."""
    if isinstance(system, FractionalSystem):
        return replace(system._equations, continuous=dt == 0)
    if not isinstance(system, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{name} must be a FractionalStateSpace, StateSpace or TransferFunction, got {type(system).__name__}"
        )
    return continuous_equations(name, system) if dt == 0 else ordinary_equations(name, system, stock_states)


def recipe_of(system: ct.LTI, equations: Equations) -> Recipe:
    """Return how a system with these equations was written, as a part of a connection."""
    if not isinstance(system, FractionalSystem):
        return recipe_of_ordinary(system, equations)
    if system._origin is not None:
        source = system._origin[0]
        return Finished(named_numbers(recipe_of(source, source._equations)), equations, "sampled systems")
    if system._recipe is None or system._equations.continuous != equations.continuous:
        params = () if system._recipe is None else named_numbers(system._recipe)
        return Finished(params, equations, "a digital pid, or systems that an earlier release stored")
    return system._recipe


def shared_timebase(name: str, dt: Timebase, other: ct.InputOutputSystem) -> Timebase:
    """Return the sampling time of a connection of `other` with a system that has `dt`."""
    if other.dt is None or (other.dt == 0 and (dt == 0 or _is_memoryless(other))):
        return dt
    if other.dt == 0:
        raise ValueError(f"{name} is continuous-time (dt = 0); discretise it first, as with .sample(dt)")
    if dt == 0:
        raise ValueError(f"{name} is discrete-time, but the system is continuous; discretise it with .sample(dt)")
    if dt is True or other.dt is True:
        return checks.sampling_time(other.dt if dt is True else dt)
    if not isclose(dt, other.dt, rel_tol=_SAME_STEP):
        raise ValueError(f"{name} has dt = {other.dt:g}, which does not match dt = {dt:g}")
    return dt


def _is_memoryless(system: ct.LTI) -> bool:
    if isinstance(system, ct.TransferFunction):
        return all(len(part) == 1 for parts in (system.num_array, system.den_array) for part in parts.flat)
    return not system.nstates and (not isinstance(system, FractionalSystem) or system._equations.D.is_static)
