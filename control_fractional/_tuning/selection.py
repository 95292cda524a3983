"""Find the shortest memory whose design is certified on the true plant."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.arguments import Linear
from .._equations.named import FractionalSystem, require_discrete
from .._finite_models.truncation import read_v, shortest_memory, truncate
from .._guarantees.certificate import Certificate
from .._guarantees.certify import certify
from .._support import checks
from .._support.arrays import Array, equilibrate
from .._support.progress import long_job, report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# A Riccati equation with more states takes several seconds.
_SLOW_DESIGN = 500

# From a truncation to a controller, or to the tuple that `control.dlqr` returns.
Design: TypeAlias = Callable[[ct.StateSpace], Linear | tuple[Array, ...]]
_ROUNDING = 1e-12  # of an eigenvalue or a singular value of a balanced model


class Attempt(NamedTuple):
    """One row of the search."""

    v: int
    certified: bool
    disturbance_gain: float
    reason: str


@dataclass(frozen=True, eq=False)
class MemorySelection:
    """The result of `select_memory`. Printing it shows the search.

    Attributes
    ----------
    v : int
        The shortest memory that serves.
    K : ndarray or LTI system
        The design for it.
    certificate : Certificate
        The proof for the true loop.
    table : tuple of named tuples
        (v, certified, disturbance_gain, reason) for every v tried.

    Examples
    --------
    >>> selection = cf.select_memory(cf.paper.example_plant(), max_gain=7.5)
    >>> selection.to_pandas().certified.tolist()
    [False, True, True, True]
    >>> axes = selection.plot()
    """

    v: int
    K: Array | ct.LTI
    certificate: Certificate
    table: tuple[Attempt, ...]

    def __str__(self) -> str:
        rows = [
            f"{row.v:4d}  {row.disturbance_gain:8.4g}  {'certified' if row.certified else row.reason}"
            for row in self.table
        ]
        return "\n".join([f"{'v':>4}  {'gain':>8}  result", *rows])

    def to_pandas(self) -> DataFrame:
        """Return the search as a data frame indexed by v."""
        import pandas

        return pandas.DataFrame(self.table).set_index("v")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the certified gain against v, mark the failures along the top, and return the axes."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots(layout="constrained")[1]
        v, certified, gain, _ = (np.array(column) for column in zip(*self.table, strict=True))
        ax.plot(v, np.where(certified, gain, np.nan), "o-", label="certified")
        if not certified.all():
            top = np.full((~certified).sum(), 0.96)
            ax.plot(v[~certified], top, "x", color="C3", transform=ax.get_xaxis_transform(), label="not certified")
        ax.plot(
            self.v, self.certificate.disturbance_gain, "o", ms=13, mfc="none", color="k", label=f"chosen: v = {self.v}"
        )
        ax.set(xlabel="memory v", ylabel="disturbance gain γ", xlim=(v[0] - 0.5, v[-1] + 0.5))
        ax.margins(y=0.15)
        ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax


@long_job
def select_memory(
    plant: FractionalSystem,
    design: Design | None = None,
    *,
    max_gain: float | None = None,
    v_max: int | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
) -> MemorySelection:
    """Return the smallest v for which a design on ``plant.truncate(v)`` is certified.

    Every v is tried in turn, because a longer memory is not always better.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant.
    design : callable, optional
        Takes the truncation and returns a gain, the tuple from `control.dlqr`,
        or a linear controller. By default, LQR.
    max_gain : float, optional
        The largest acceptable disturbance gain γ.
    v_max : int, optional
        The largest v to try. By default 50 values are tried, from the first
        that spans the plant's delays.
    Q, R : array_like, optional
        LQR weights on the present state x(k) and on the input. By default Q is
        the identity on the whole window, and R is the identity.

    Returns
    -------
    MemorySelection

    Raises
    ------
    ValueError
        If no v serves. The message names the cause.

    Examples
    --------
    >>> print(cf.select_memory(cf.paper.example_plant()))
       v      gain  result
       1       inf  the loop is unstable: 2 poles lie outside the unit circle
       2     8.351  certified
    """
    first = shortest_memory(require_discrete("plant", plant)._equations)
    last = first + 49 if v_max is None else read_v(plant, checks.integer("v_max", v_max, first))
    wanted = np.inf if max_gain is None else checks.number("max_gain", max_gain, above=0)
    if design is not None and (not callable(design) or isinstance(design, ct.InputOutputSystem)):
        raise TypeError(f"design must be a function of the truncated model, got {type(design).__name__}")
    if design is not None and (Q is not None or R is not None):
        raise TypeError("Q and R set the default LQR design, so they cannot be given with design")
    design = design or _lqr(plant, Q, R)
    table = []
    for v in range(first, last + 1):
        model = truncate(plant, v)
        report(f"designing for v = {v}, with {model.nstates} states", at_once=model.nstates > _SLOW_DESIGN)
        if (pole := _stuck_pole(model)) is not None:
            table.append(
                Attempt(v, False, np.inf, f"the truncation is not stabilisable: no input moves its pole at {pole:.6g}")
            )
            continue
        try:
            K = design(model)
        except (ValueError, ArithmeticError) as error:
            table.append(Attempt(v, False, np.inf, f"the design failed: {' '.join(str(error).split())}"))
            continue
        K = K[0] if isinstance(K, tuple) else K
        certificate = certify(plant, K)
        table.append(Attempt(v, certificate.certified, certificate.disturbance_gain, certificate.reason))
        if certificate.certified and certificate.disturbance_gain <= wanted:
            return MemorySelection(v, K, certificate, tuple(table))
    best = min(reversed(table), key=lambda row: row.disturbance_gain)
    if best.certified:
        cause = f"the lowest gain was {best.disturbance_gain:.4g} at v = {best.v}, above max_gain = {wanted:g}"
    else:
        cause = f"at v = {best.v}, {best.reason}"
    raise ValueError(f"no memory up to the limit v_max = {last} serves: {cause}")


def _lqr(plant: FractionalSystem, Q: ArrayLike | None, R: ArrayLike | None) -> Design:
    if not plant.ninputs:
        raise ValueError("plant has no inputs to design a controller for")
    on_state = None if Q is None else checks.weight("Q", Q, plant.nstates)
    on_input = checks.weight("R", 1.0 if R is None else R, plant.ninputs, definite=True)

    def design(model: ct.StateSpace) -> Array:
        on_window = np.eye(model.nstates) if on_state is None else np.pad(on_state, (0, model.nstates - plant.nstates))
        return ct.dlqr(model, on_window, on_input)[0]

    return design


def _stuck_pole(model: ct.StateSpace) -> complex | None:
    """Return a pole on or outside the unit circle that fails the Hautus test."""
    identity = np.eye(model.nstates)
    rows, columns = equilibrate(np.hstack([np.abs(model.A) + identity, model.B]))
    for pole in np.linalg.eigvals(model.A):
        if abs(pole) > 1 - _ROUNDING:
            pencil = np.hstack([model.A - pole * identity, model.B]) * rows[:, None] * columns
            if np.linalg.svd(pencil, compute_uv=False)[-1] < _ROUNDING:
                return pole.real if pole.imag == 0 else pole
    return None
