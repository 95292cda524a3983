"""A continuous plant under a digital controller, at times that need not be its samples.

The loop is first run at the samples, which fixes the held u. The continuous
plant is then driven by those stairs.
"""

from dataclasses import dataclass, replace

import control as ct
import numpy as np

from .._equations.equations import Equations
from .._equations.named import FractionalSystem
from .._operator.inversion.bands import Unresolved
from .._operator.inversion.jumps import Jumps
from .._operator.operator import Operator, System
from .._operator.solving.solve import apply
from .._sampling.between import Intersample, Stairs
from .._support import checks
from .._support.arrays import EPS, TOLERATED_ERROR, Array
from .continuous import caputo_start
from .history import SAME_TIME, at_the_samples, continuous_plant
from .request import Request
from .scenario import Scenario, Trajectory
from .timegrid import TimeGrid, read_grid, read_times, signal_count

_ON_A_SAMPLE = 1e-10  # a time that misses a sample by less than this share of a step, or by rounding, is that sample
_ROUNDING = 64 * EPS
_STILL = 1e-6  # a held signal may be given as moving by this share of its size within a step


@dataclass(frozen=True, kw_only=True)
class AnyTimes(TimeGrid):
    """The user's `points` among a controller's `samples`: each is `shares` of a step after the sample `before`."""

    samples: Array
    before: Array
    shares: Array

    @property
    def times(self) -> Array:
        """The time of every sample."""
        return self.samples

    @property
    def steps(self) -> int:
        """The number of samples."""
        return len(self.samples)

    @property
    def kept(self) -> Array:
        """The sample that is held at each point."""
        return self.before

    def fill(self, signal: Array) -> Array:
        """Interpolate a (points, channels) signal linearly to the samples."""
        channels = [np.interp(self.samples, self.points, channel) for channel in signal.T]
        return np.reshape(channels, (-1, self.steps)).T

    def among(self, times: Array) -> "AnyTimes":
        """Return the same samples with other points, which lie among the present ones and the samples."""
        known = np.concatenate([self.samples, self.points])
        index = np.argsort(known)[np.searchsorted(np.sort(known), times)]
        before = np.concatenate([np.arange(self.steps), self.before])[index]
        return replace(self, points=times, before=before, shares=np.append(np.zeros(self.steps), self.shares)[index])


def any_times(plant: FractionalSystem, request: Request) -> AnyTimes | None:
    """Return the times of a continuous plant under a digital controller, unless they are evenly spaced samples."""
    times, dt, standard = request.timepts, plant.dt, request.kind != "forced"
    if not dt or request.sysdata.dt != 0 or times is None:
        return None
    if standard and not isinstance(times, range) and np.size(times) == 1:
        # This is a final time.
        return None
    points, continues = read_times(plant, times), not (request.history is None or isinstance(request.history, str))
    starts_at_zero = standard and not continues and points[0] > 0
    if _are_samples(plant, times):
        if not starts_at_zero:
            return None
        is_on_a_sample = abs(points[0] / dt - round(points[0] / dt)) < _ON_A_SAMPLE * max(1.0, points[0] / dt)
        if is_on_a_sample and round((points[-1] - points[0]) / dt) == points.size - 1:
            checks.warn(
                f"timepts (T) are consecutive samples, so this {request.kind} response starts at t = {points[0]:g}, "
                "as a discrete system's does; start them at 0 for the response that starts there"
            )
            return None
    start = 0.0 if starts_at_zero else points[0]
    places = (points - start) / dt
    checks.check_size("timepts (T)", places[-1] + 1, signal_count(plant))
    on_sample = np.abs(places - np.round(places)) <= _ON_A_SAMPLE + _ROUNDING * (np.abs(points) + abs(start)) / dt
    before = np.where(on_sample, np.round(places), np.floor(places)).astype(int)
    samples = start + dt * np.arange(before[-1] + 1)
    # A function of time is then called at the user's own number, on the same side of any jump that it has there.
    samples[before[on_sample]] = points[on_sample]
    return AnyTimes(points, samples=samples, before=before, shares=np.where(on_sample, 0.0, places - before))


def _are_samples(plant: FractionalSystem, times: object) -> bool:
    try:
        read_grid(plant, times)
    except ValueError:
        return False
    return True


def with_sampled_responses(request: Request, dt: float) -> Request:
    """Replace a response that a request gives as its reference or its history by that response at its samples."""
    history, reference = request.history, request.reference
    if isinstance(history, ct.TimeResponseData) and (past := at_the_samples(history)) is not history:
        times = checks.real_array("timepts (T)", () if request.timepts is None else request.timepts).ravel()
        if times.size > 1 and abs(times[0] - past.t[-1] - dt) > SAME_TIME * dt:
            raise ValueError(
                f"history has its last sample at t = {past.t[-1]:g}, so timepts (T) must start at the next one, "
                f"{past.t[-1] + dt:g}"
            )
    if isinstance(reference, ct.TimeResponseData):
        return replace(request, reference=at_the_samples(reference))
    return request


def at_points(
    plant: FractionalSystem, scenario: Scenario, sampled: Trajectory, grid: AnyTimes
) -> tuple[Scenario, Trajectory]:
    """Return a run at the user's points, from the run at the samples. `plant` is the one behind the hold."""
    _warn_of_moving(plant, scenario, grid)
    shown = grid.among(np.union1d(grid.points, grid.samples)) if scenario.request.interpolate else grid
    continuous = continuous_plant(plant)
    values = _readings(plant, scenario, sampled, shown)
    x, y = values[:, : continuous.nstates], values[:, continuous.nstates :]
    reference = scenario.reference
    if reference is not None and reference.is_setpoint:
        wanted = _as_given("reference", scenario, grid, plant.noutputs, shown.points)
        reference = replace(reference, outputs=wanted, states=None if reference.states is None else wanted)
    elif reference is not None:
        of_states = None if reference.states is None else reference.states[shown.before, : continuous.nstates]
        reference = replace(reference, outputs=reference.outputs[shown.before], states=of_states)
    disturbances = None if scenario.disturbances is None else scenario.disturbances[shown.before]
    return (
        replace(scenario, grid=TimeGrid(shown.points), reference=reference, disturbances=disturbances),
        replace(sampled, states=x, inputs=sampled.inputs[shown.before], outputs=y, surely_finite=False),
    )


def _as_given(name: str, scenario: Scenario, grid: AnyTimes, channels: int, times: Array) -> Array:
    """Return a signal of the request at any times, as the user gave it and before any hold."""
    return replace(grid, samples=times).read(
        name, getattr(scenario.request, name), channels, scenario.request.transpose
    )


def _warn_of_moving(plant: FractionalSystem, scenario: Scenario, grid: AnyTimes) -> None:
    """Warn of a load or a disturbance that is given as moving within a step, over which it is held."""
    held = {"inputs": scenario.inputs[:, :, 0]}
    if scenario.disturbances is not None:
        held["disturbance"] = scenario.disturbances[:, : plant.ndisturbances]
    for name, signal in held.items():
        if getattr(scenario.request, name) is None:
            continue
        given = _as_given(name, scenario, grid, signal.shape[1], grid.points)
        moved = (np.abs(given - signal[grid.before]) > _STILL * np.abs(given).max(axis=0)).any(axis=1)
        if moved.any():
            checks.warn(
                f"{name} changes between the controller's samples, first at t = {grid.points[np.argmax(moved)]:g}, but "
                f"it is read every dt = {plant.dt:g} and held, as u is; the response is that to these stairs"
            )


@np.errstate(over="ignore", invalid="ignore")
def _readings(plant: FractionalSystem, scenario: Scenario, sampled: Trajectory, grid: AnyTimes) -> Array:
    """Return the continuous plant's x and y at the points, as (points, channels, runs)."""
    continuous, start, runs = continuous_plant(plant), scenario.start, sampled.inputs.shape[2]
    n, m, width, earlier = continuous.nstates, plant.ninputs, plant.ndisturbances, len(start.x.record)

    def joined(record: Array, signal: Array) -> Array:
        return np.vstack([np.broadcast_to(part, (*part.shape[:2], runs)) for part in (record, signal)])

    # A fractional plant remembers all of an earlier run, so that is driven through it again.
    past_x, past_u, past_w = (past.last(earlier)[:, :, None] for past in (start.x, start.u, start.w))
    past_y = np.zeros((0, plant.noutputs, 1))
    if earlier:
        past_y = apply(plant._equations.C, past_x) + apply(plant._equations.D, past_u)
    w = np.zeros((grid.steps, width)) if scenario.disturbances is None else scenario.disturbances
    x, u = joined(past_x[:, :n], sampled.states[:, :n]), joined(past_u, sampled.inputs)
    inputs = np.hstack([u, joined(past_w[:, :width], w[:, :width, None]), np.ones((len(u), 1, runs))])
    system = _driven(continuous, np.vstack([x[0, :, 0], *scenario.derivatives]))

    # The samples of x leave out what u moves at once, which is in the held plant's feedthrough.
    at_once = Jumps.of(system, 0.0).sizes[0.0][:n, :m]
    samples = np.hstack([x + at_once @ u if at_once.any() else x, joined(past_y, sampled.outputs)])
    values, off = samples[earlier + grid.before], grid.shares > 0
    if off.any():
        if earlier and not isinstance(scenario.request.history, ct.TimeResponseData):
            raise ValueError(
                "history as a record does not tell what the plant did between its samples; pass an earlier response, "
                "or times that are evenly spaced samples"
            )
        stairs = Stairs(np.diff(inputs, axis=0, prepend=0.0), samples)
        values[off] = _between(system, plant.dt, stairs, earlier + grid.before[off], grid.shares[off])
    return values


def _driven(plant: Equations, start: Array) -> System:
    """Return the system to x and y from u, w and a unit step, which stands for Caputo's `start`."""
    n, size = plant.nstates, 2 * plant.nstates + plant.shape[0]
    # Below the plant's equations come the readings.
    readings = Operator.block([[Operator.identity(n)], [plant.C]])
    on_input = plant.B.into_rows(0, size) + plant.D.into_rows(2 * n, size)
    push = caputo_start(Operator.block([[-plant.A], [readings]]), start)
    drive = Operator.block([[on_input, plant.G.into_rows(0, size), push]])
    return plant.A, drive.rows(slice(n)), readings, drive.rows(slice(n, None))


def _between(system: System, dt: float, stairs: Stairs, steps: Array, shares: Array) -> Array:
    """Return the outputs between the samples, and report what stands in the way."""
    (A, B, C, D), active = system, np.flatnonzero(stairs.changes.any(axis=(0, 2)))
    try:
        reader = Intersample((A, B.columns(active), C, D.columns(active)), dt)
        values, error = reader(replace(stairs, changes=stairs.changes[:, active]), steps, shares)
    except Unresolved as cause:
        raise ValueError(f"the system cannot be simulated between its samples: {cause}") from None
    if not error <= TOLERATED_ERROR:
        checks.warn(
            f"the response between the samples may be off by {min(error, 1):.0e} of its size: the continuous plant, "
            "driven by the same inputs from its start, does not quite meet the samples, or has an unstable mode that "
            "they do not show",
            RuntimeWarning,
        )
    return values
