"""The state from which a controller gives a chosen u for a given error, and goes on from there smoothly.

Every mode that can settle is put where it would be after a long time at that error, so a derivative gives no kick.
What u then lacks is put into the integrating part, in the proportions of a steady state, so that it lasts. A controller
with a model of the plant starts where that model settles under this u and this error.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._equations.slow_modes import (
    Realisation,
    clear_of_rounding,
    end_of_integrators,
    end_of_slowest_part,
    integrating_parts,
    slow_share,
)
from .._support.arrays import TINY, TOLERATED_ERROR, Array
from .forms import Form

# Steady states are taken at these real z − 1, since an integrator has none at z = 1. The first gives an integrator all
# of the weight. The second is for the other modes, and keeps small what rounding leaks into an integrator.
_WITH_INTEGRATORS, _WITHOUT_INTEGRATORS = 1e-11, 1e-9
_LAST_RESORT = (
    1e-4  # the weight of the modes that do not integrate, which matter only for an output without any that do
)
_LARGEST_BUMP = 0.01  # of what the error does in one step; if settled modes cost more in rounding, they start at 0
_RANK = 1e-12  # a smaller singular value, relative to the largest, is rounding


@dataclass(frozen=True)
class BumplessStart:
    """x = `of_errors` · e + `of_u` · u. Unless `is_exact`, no state gives every u, and this one comes nearest."""

    of_errors: Array
    of_u: Array
    is_exact: bool


def bumpless_start(
    controller: Realisation, tracking: Array | None, form: Form, number: np.dtype[np.floating]
) -> BumplessStart:
    """Return the start in the coordinates of `form`. `tracking` is how u drives the controller's model, if any."""
    outputs, errors = controller.D.shape
    nowhere = BumplessStart(np.zeros((len(form.B), errors)), np.zeros((len(form.B), outputs)), is_exact=False)
    if not len(form.B):
        return nowhere
    settled, lasting = (form.to_state @ part for part in _steady_states(controller, tracking))
    of_u = lasting @ _right_inverse(form.C @ lasting)
    # Any state will do for an output that no steady state reaches.
    of_u += _right_inverse(form.C) @ (np.eye(outputs) - form.C @ of_u)
    of_errors = settled - of_u @ (form.C @ settled + form.D)
    if _is_lost_in_rounding(of_errors, form, number):
        of_errors = -of_u @ form.D
    if not np.abs(np.hstack([of_errors, of_u])).max() < np.finfo(number).max:
        return nowhere
    return BumplessStart(of_errors, of_u, bool((np.abs((form.C @ of_u).diagonal() - 1) < TOLERATED_ERROR).all()))


def _is_lost_in_rounding(states: Array, form: Form, number: np.dtype[np.floating]) -> bool:
    """Tell whether these states per unit of error are so large, and cancel so, that u would not keep its digits."""
    first_steps = np.abs(form.D) + np.maximum(np.abs(form.C) @ np.abs(form.B), _largest_early_pulse(form))
    rounding = np.finfo(number).eps * np.abs(form.C) @ np.abs(states)
    return bool((rounding.sum(axis=1) > _LARGEST_BUMP * first_steps.sum(axis=1)).any())


@np.errstate(over="ignore", invalid="ignore")
def _largest_early_pulse(form: Form) -> Array:
    """Return the peak of each entry's pulse response over as many steps as a delay in it could last."""
    states, peak = form.B, np.zeros(form.D.shape)
    for _ in range(len(form.B)):
        peak = np.fmax(peak, np.abs(form.C @ states))
        states = states + form.change @ states
    return peak


def _steady_states(controller: Realisation, tracking: Array | None) -> tuple[Array, Array]:
    """Return the settled state per unit of each error, and columns that span the states in which u can rest."""
    if tracking is not None and tracking.any():
        # The model is told u in place of the controller's own output.
        model = replace(controller, change=controller.change + tracking @ controller.C)
        drive = controller.B + tracking @ controller.D
        settling = drive - slow_share(replace(model, B=drive), end_of_integrators(model))
        return _steady(model, settling, _WITHOUT_INTEGRATORS), _steady(model, tracking, _WITH_INTEGRATORS)
    settling = controller.B - slow_share(controller, end_of_slowest_part(controller))
    drives = np.hstack([*integrating_parts(controller)[0], _LAST_RESORT * controller.B])
    return _steady(controller, settling, _WITHOUT_INTEGRATORS), _steady(controller, drives, _WITH_INTEGRATORS)


def _steady(controller: Realisation, drive: Array, difference: float) -> Array:
    point = np.array([max(difference, clear_of_rounding(controller))])
    return np.nan_to_num(replace(controller, B=drive).states_at(point)[0])


def _right_inverse(matrix: Array) -> Array:
    """Return the pseudo-inverse, with a rank that does not depend on the units of the rows."""
    units = np.abs(matrix).max(axis=1)
    units = np.where(units > TINY, units, 1.0)
    return np.linalg.pinv(matrix / units[:, None], rcond=_RANK) / units
