"""Choose the coordinates in which a controller runs, and bound what rounding does to it there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.linalg import cdf2rdf

from .._equations.windup import Remedy
from .._support.arrays import EPS, TINY, Array, solve_each

_TOLERATED_ERROR = 0.01  # less does not change the behaviour of a loop with any margin
_AT_ONE = 1e-12  # a pole this near z = 1 is an integrator
_NOTCH = 30.0  # in a deeper notch, errors count against the gain beside it divided by this
_LOWEST = 1e-8  # radians per step: a period of a week at a kilohertz
_WORST_BASIS = 1e10


@dataclass(frozen=True)
class Form:
    """x += change · x + B e and v = C x + D e. A pole near z = 1 is a small number here, which keeps all its digits."""

    change: Array
    B: Array
    C: Array
    D: Array
    remedy: Remedy

    @property
    def size(self) -> int:
        """The number of products in a step."""
        return sum(int(np.count_nonzero(part)) for part in (self.change, self.B, self.C, self.D))

    def forms(self) -> Iterator[Form]:
        """Yield this form, and the modal one if there is one."""
        yield self
        poles, basis = np.linalg.eig(self.change)
        if poles.size and np.linalg.cond(basis) < _WORST_BASIS:
            blocks, basis = cdf2rdf(poles, basis)
            blocks[np.abs(blocks) < 8 * EPS * np.abs(poles).max()] = 0.0
            drive, tracking, withheld = (
                np.linalg.solve(basis, part) for part in (self.B, self.remedy.tracking, self.remedy.withheld)
            )
            # A mode is withheld wholly or not at all.
            withheld = drive * (np.abs(withheld).sum(axis=1) > np.abs(drive).sum(axis=1) / 2)[:, None]
            yield Form(blocks, drive, self.C @ basis, self.D, Remedy(tracking, withheld, self.remedy.direction))

    def response(self, angles: Array) -> tuple[Array, Array]:
        """Return the frequency response, and its first-order change per relative error in every product."""
        shifted = np.expm1(1j * angles)[:, None, None] * np.eye(len(self.B)) - self.change
        states, seen = solve_each(shifted, self.B), solve_each(shifted.swapaxes(1, 2), self.C.T).swapaxes(1, 2)
        withheld = self.remedy.withheld
        in_updates = np.abs(self.change) @ np.abs(states) + np.abs(self.B - withheld) + np.abs(withheld)
        return self.C @ states + self.D, np.abs(seen) @ in_updates + np.abs(self.C) @ np.abs(states) + np.abs(self.D)


def form_for(controller: ct.StateSpace, remedy: Remedy, precision: np.finfo[np.floating]) -> tuple[Form, float]:
    """Return the smallest form that this precision can run, and its relative error."""
    given = Form(controller.A - np.eye(controller.nstates), controller.B, controller.C, controller.D, remedy)
    poles = np.linalg.eigvals(given.change)
    slowest = np.abs(poles)[np.abs(poles) > _AT_ONE].min(initial=1e-6)
    # Beside each resonance, and not on it, since an undamped one has no relative error there.
    ringing = np.abs(np.angle(1 + poles[np.abs(poles.imag) > _AT_ONE]))
    angles = np.union1d(np.geomspace(max(slowest / 3, _LOWEST), 3.1, 150), 0.999 * ringing)
    exact = given.response(angles)[0]
    sizes = np.abs(exact).max(axis=2)
    near = np.abs(np.log(angles[:, None] / angles)) < 0.2
    sizes = np.maximum(sizes, (near[:, :, None] * sizes).max(axis=1) / _NOTCH) + TINY
    found = []
    for form in given.forms():
        values, spread = form.response(angles)
        errors = np.nan_to_num((np.abs(values - exact) + precision.eps * spread).max(axis=2) / sizes, nan=np.inf)
        numbers = np.abs(np.concatenate([part.ravel() for part in (form.change, form.B, form.C, form.D)]))
        error = float(errors.max()) if numbers.max() < precision.max**0.5 else np.inf
        found.append(
            (max(error, _TOLERATED_ERROR / 10), form.size, error, float(angles[errors.max(axis=1).argmax()]), form)
        )
    _, _, error, angle, form = min(found, key=lambda trial: trial[:2])
    if not error <= _TOLERATED_ERROR:
        raise ValueError(
            f"precision is too low for this controller: rounding may reach {min(error, 1):.0%} of its gain at "
            f"{angle / (controller.dt or 1):.3g} rad per time unit. Use 'double', a larger dt or fewer states, or "
            "filter the derivative"
        )
    return form, error
