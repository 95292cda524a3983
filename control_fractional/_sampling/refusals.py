"""Why a plant cannot be sampled behind a hold, as far as that is known before any fit is tried."""

import numpy as np

from .._operator.asymptotics import growth
from .._operator.inversion.bands import Unresolved
from .._operator.winding.census import Census
from .resonances import Resonances

_MOST_RADIANS = 1e4  # per step, of a mode that rings: the aliasing sum takes about five terms for each
_ENDLESS = 1e-4  # a mode with a lower damping ratio rings for more periods than the high bands can follow

_CHAIN = (
    "a dead time in a loop whose gain does not fall at high frequency gives it an endless chain of modes that are "
    "{}; put a lag into that loop, or lower its gain"
)


def improper() -> ValueError:
    """Return the refusal of an improper system."""
    return ValueError(
        "an improper system cannot be sampled behind a hold, whose steps it would turn into impulses; "
        "leave out a series inductance, or sample a controller with method='backward_diff'"
    )


def grows_too_fast(power: float, dt: float) -> Unresolved:
    """Return the refusal of a plant with a pole that grows by e^power in a step."""
    return Unresolved(
        f"its unstable pole with the real part {power / dt:.4g} grows by a factor of e^{power:.4g} in one step, so "
        f"that rounding hides the rest of the plant; use a dt near {dt / power:.1g} or below"
    )


def require_counted(blocks: list[Census]) -> None:
    """Refuse a plant whose unstable poles could not be counted."""
    uncounted = [block for block in blocks if not np.isfinite(block.doubt)]
    if any(map(_is_neutral, uncounted)):
        raise Unresolved(_CHAIN.format("undamped, unstable, or too nearly so to be counted"))
    if uncounted:
        raise Unresolved("its unstable poles could not be counted")


def require_followable(resonances: Resonances, blocks: list[Census], dt: float) -> None:
    """Refuse a plant with a mode that rings too fast and too long for the aliasing sum."""

    def too_fast(modes: Resonances) -> Resonances:
        return modes.where((modes.frequency * dt > _MOST_RADIANS) & (modes.damping < _ENDLESS))

    if not (found := too_fast(resonances)).highest:
        return
    if any(_is_neutral(block) and _is_chain(too_fast(Resonances.of([block])), block) for block in blocks):
        raise Unresolved(_CHAIN.format("hardly damped"))
    raise Unresolved(
        f"its mode at {found.sharpest:.4g} rad per time unit is hardly damped and turns by "
        f"{found.sharpest * dt:.3g} rad per step, above the limit of {_MOST_RADIANS:g}; "
        "use a smaller dt, or damp the mode or leave it out"
    )


def _is_neutral(block: Census) -> bool:
    """Tell whether a delayed term keeps pace with the highest orders, as in a delay equation of neutral type."""
    operator = block.determinant.operator
    return bool(growth(operator).leading(operator).delay.any())


def _is_chain(modes: Resonances, block: Census) -> bool:
    """Tell whether modes are spread over more than the spacing of a chain, which one mode alone is not."""
    return bool(modes.highest and np.ptp(modes.frequency) * block.determinant.operator.delay.max() > 2 * np.pi)
