"""Choose the coordinates in which a controller runs, and bound what rounding does to it there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cdf2rdf
from scipy.sparse.csgraph import connected_components

from .._equations.slow_modes import Realisation
from .._equations.windup import Remedy
from .._support.arrays import EPS, TINY, Array, solve_each

TOLERATED_CHANGE = 0.01  # less does not change the behaviour of a loop with any margin
_AT_ONE = 1e-12  # a pole this near z = 1 is an integrator
_NOTCH = 30.0  # in a deeper notch, errors count against the gain beside it divided by this
_LOWEST = 1e-8  # radians per step: a period of a week at a kilohertz
_WORST_BASIS = 1e10
_WHOLLY = 1e-3  # a mode is withheld wholly or not at all, so a share this near either is rounding in its basis
_WEIGHTLESS = 1e-13  # a mode with less of the response than this is what rounding left of a cancelled one


@dataclass(frozen=True)
class Form(Realisation):
    """A realisation with its anti-windup. `to_state` takes the state of the given realisation to this one's."""

    remedy: Remedy
    to_state: Array

    @property
    def size(self) -> int:
        """The number of products in a step."""
        return sum(int(np.count_nonzero(part)) for part in (self.change, self.B, self.C, self.D))

    def forms(self, angles: Array) -> Iterator[Form]:
        """Yield this form, and the modal one if there is one."""
        yield self
        if not len(self.B):
            return
        blocks, basis = np.zeros((2, *self.change.shape))
        # Separate parts stay apart even if they have equal poles, since the anti-windup holds them apart.
        count, labels = connected_components(self.change != 0, directed=False)
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            part = np.ix_(members, members)
            poles, vectors = np.linalg.eig(self.change[part])
            if not np.linalg.cond(vectors) < _WORST_BASIS:
                return
            block, basis[part] = cdf2rdf(poles, vectors)
            blocks[part] = np.where(np.abs(block) < 8 * EPS * np.abs(poles).max(), 0.0, block)
        drive, tracking, withheld, to_state = (
            np.linalg.solve(basis, part) for part in (self.B, self.remedy.tracking, self.remedy.withheld, self.to_state)
        )
        withheld = np.where(np.abs(withheld - drive) < _WHOLLY * np.abs(drive), drive, withheld)
        withheld = np.where(np.abs(withheld) < _WHOLLY * np.abs(drive), 0.0, withheld)
        remedy = Remedy(tracking, withheld, self.remedy.direction)
        yield Form(blocks, drive, self.C @ basis, self.D, remedy, to_state).without_weightless_modes(angles)

    def without_weightless_modes(self, angles: Array) -> Form:
        """Return a modal form less the modes that add nothing to any entry, and that no excess drives."""
        states = self.states_at(np.expm1(1j * angles))
        least = _WEIGHTLESS * np.abs(self.C @ states + self.D)
        shares = np.abs(self.C)[:, :, None] * np.abs(states)[:, None]
        kept = ~(shares <= least[:, :, None]).all(axis=(0, 1, 3)) | self.remedy.tracking.any(axis=1)
        kept |= self.change[kept].any(axis=0)  # the two states of a complex mode go together
        remedy = Remedy(self.remedy.tracking[kept], self.remedy.withheld[:, kept], self.remedy.direction)
        return Form(self.change[np.ix_(kept, kept)], self.B[kept], self.C[:, kept], self.D, remedy, self.to_state[kept])

    def response(self, angles: Array) -> tuple[Array, Array]:
        """Return the frequency response, and its first-order change per relative error in every product."""
        shifted = np.expm1(1j * angles)[:, None, None] * np.eye(len(self.B)) - self.change
        states, seen = solve_each(shifted, self.B), solve_each(shifted.swapaxes(1, 2), self.C.T).swapaxes(1, 2)
        withheld = self.remedy.withheld
        of_errors = np.abs(self.B - withheld.sum(axis=0)) + np.abs(withheld).sum(axis=0)
        in_updates = np.abs(self.change) @ np.abs(states) + of_errors
        return self.C @ states + self.D, np.abs(seen) @ in_updates + np.abs(self.C) @ np.abs(states) + np.abs(self.D)


def best_form(controller: Realisation, remedy: Remedy, precision: np.finfo[np.floating]) -> tuple[Form, float, float]:
    """Return the smallest form that this precision runs well, its relative error, and the angle where that peaks."""
    given = Form(controller.change, controller.B, controller.C, controller.D, remedy, np.eye(len(controller.B)))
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
    for form in given.forms(angles):
        values, spread = form.response(angles)
        errors = np.nan_to_num((np.abs(values - exact) + precision.eps * spread).max(axis=2) / sizes, nan=np.inf)
        numbers = np.abs(np.concatenate([part.ravel() for part in (form.change, form.B, form.C, form.D)]))
        error = float(errors.max()) if numbers.max() < precision.max**0.5 else np.inf
        found.append((form, error, float(angles[errors.max(axis=1).argmax()])))
    return min(found, key=lambda trial: (max(trial[1], TOLERATED_CHANGE / 10), trial[0].size))
