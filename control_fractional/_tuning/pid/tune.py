"""Tune a PI^λD^μ to a cost and to specifications."""

from collections.abc import Sequence

import control as ct
import numpy as np

from ..._support import checks
from ..._support.progress import long_job
from .costs import Cost, CostName
from .design import design
from .parameters import Freedom
from .plants import read_plants
from .specifications import read_specifications
from .task import Task
from .tuning import Tuning

_OUT_OF_RANGE = 1e12  # a crossover this factor away from the plant's own speed is a slip


@long_job
@np.errstate(all="ignore")  # wild controllers overflow, and are then passed over
def tune(
    plant: ct.LTI | Sequence[ct.LTI],
    cost: CostName = "itae",
    *,
    load: bool = False,
    horizon: float | None = None,
    dt: float | None = None,
    phase_margin: float | None = None,
    gain_margin: float | None = None,
    crossover: float | None = None,
    flat_phase: bool = False,
    peak_sensitivity: float | None = None,
    overshoot: float | None = None,
    high_frequency_gain: float | None = None,
    fixed: dict[str, float] | None = None,
    bounds: dict[str, tuple[float | None, float | None]] | None = None,
) -> Tuning:
    """Return the `pid` with the least cost whose loop is stable and meets the specifications.

    The output settles at the set-point, or with ki fixed at 0 on its side of zero.
    No starting guess is needed, and the result is the same on every run. Where nothing
    is said of robustness, of speed or of noise, a default limit is added and reported.

    Parameters
    ----------
    plant : FractionalStateSpace, StateSpace, TransferFunction, or a list of them
        With one input and one output. For several, the worst cost is minimised and
        every limit holds for all, the default one on the crossover too. Only `crossover`
        and `flat_phase` are for the first; without them, the order does not matter.
    cost : {'itae', 'iae', 'ise'}
        The integral of ``t |e|``, of ``|e|`` or of e² after a unit step.
    load : bool
        Whether the step is a load on the plant's input, and not in the set-point.
    horizon : float, optional
        The end of the integral; by default 4 dead times plus 20/ω, where ω is the crossover that the plant
        and the specifications allow. The search also charges for the error after it, with a fading weight.
    dt : float, optional
        A sampling time, to tune the digital controller on the plant behind a hold.
    phase_margin : float, optional
        The least, in degrees, at every crossover.
    gain_margin : float, optional
        The least factor by which the gain may rise, and fall.
    crossover : float, optional
        The highest frequency at which the loop's gain is 1, in radians per time unit.
    flat_phase : bool
        Whether the phase is level there, so that the overshoot hardly depends on the gain.
    peak_sensitivity : float, optional
        The most for ``|1/(1 + GC)|``.
    overshoot : float, optional
        The most, in per cent of a step in the set-point.
    high_frequency_gain : float, optional
        The most for ``|C|`` from 10 times the highest crossover up; with Tf fixed at 0, up to 100 times.
    fixed, bounds : dict, optional
        Values, and (lower, upper) limits, for kp, ki, kd, lam, mu and Tf. Unless bounded, the gains
        have the sign that the plant calls for, and the orders lie between 0.1 and 1.5. None leaves a side so.

    Returns
    -------
    Tuning

    Raises
    ------
    ValueError
        If no stable controller is found that follows its set-point. It names the specifications that are in conflict.

    Examples
    --------
    >>> tank = cf.from_tf("3.13 exp(-50s)/(433.33s + 1)")
    >>> result = cf.tune(tank, phase_margin=60, crossover=0.008, flat_phase=True)
    >>> _, pm, _, wcp = cf.margin(tank * result.controller)
    >>> pm >= 60, round(wcp, 4)
    (True, 0.008)
    """
    plants, name = read_plants(plant, dt), cost.lower() if isinstance(cost, str) else None
    costs: dict[str | None, CostName] = {"itae": "itae", "iae": "iae", "ise": "ise"}
    if name not in costs:
        raise ValueError(f"cost must be one of {list(costs)}, got {checks.describe(cost)}")
    given = read_specifications(
        flat_phase,
        phase_margin=phase_margin,
        gain_margin=gain_margin,
        crossover=crossover,
        peak_sensitivity=peak_sensitivity,
        overshoot=overshoot,
        high_frequency_gain=high_frequency_gain,
    )
    if not isinstance(load, bool | np.bool_ | int):
        raise TypeError(f"load must be True or False, got {checks.describe(load)}")
    if crossover is not None and crossover >= plants.nyquist:
        raise ValueError(f"crossover must be below the Nyquist frequency {plants.nyquist:g}, got {crossover:g}")
    if crossover is not None and not 1 / _OUT_OF_RANGE < crossover / plants.speed < _OUT_OF_RANGE:
        raise ValueError(
            f"crossover is {crossover:g}, out of all proportion to the plant's speed of {plants.speed:.3g}"
        )
    if plants.blocks_constants and not load:
        raise ValueError(
            "the plant's DC gain is zero, so no controller makes it follow a set-point; use load=True to tune for loads"
        )
    end = None if horizon is None else checks.number("horizon", horizon, above=0)
    if end is not None and end <= plants.dead_time:
        raise ValueError(f"horizon must be longer than the plant's dead time of {plants.dead_time:g}, got {end:g}")
    if crossover is None and not flat_phase:
        plants = plants.strongest_first()
    terms = Freedom.read(fixed, bounds, float(plants.signs[0]))
    return design(Task(plants, Cost(costs[name], bool(load)), end, given, terms))
