"""The `TimeResponseData` that simulations return."""

from copy import copy
from typing import TYPE_CHECKING

import control as ct
import numpy as np

from .._equations.named import FractionalSystem, distinct
from .._support import checks
from .._support.arrays import Array
from .history import LoopPast, Start
from .march import report_rounding
from .scenario import Scenario, Trajectory

if TYPE_CHECKING:
    from pandas import DataFrame

_FEW = 4


class FractionalResponse(ct.TimeResponseData):
    """A `control.TimeResponseData` that also knows its reference and its past.

    Examples
    --------
    >>> plant = cf.fss(-0.2, 1, alpha=0.5)
    >>> response = cf.forced_response(plant, range(4), controller=lambda y: 0.5 * y, reference=1.0)
    >>> response.error.round(3)
    array([-1.   , -0.5  , -0.6  , -0.518])
    >>> figure = response.plot_error()
    """

    _start: Start | None = None
    _loop: LoopPast = LoopPast()
    _slopes: tuple[Array | None, Array | None] = (None, None)
    _applied: Array | None = None
    _disturbances: Array | None = None
    _reference_outputs: Array | None = None
    _reference_states: Array | None = None
    _sampled: "FractionalResponse | None" = None

    def _saved(self) -> dict[str, object]:
        """Return python-control's attributes and those above, whose names are therefore part of the stored form."""
        return dict(vars(self))

    def _restore(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def _like_outputs(self, values: Array) -> Array:
        other = copy(self)
        other.y = values
        return other.outputs

    def _wanted_outputs(self) -> Array:
        if self._reference_outputs is None:
            raise AttributeError("this response was simulated without a reference")
        return self._reference_outputs

    @property
    def reference(self) -> Array:
        """The reference for the outputs, shaped like `outputs`."""
        return np.asarray(self._like_outputs(self._wanted_outputs()))

    @property
    def error(self) -> Array:
        """The tracking error y − y_ref, shaped like `outputs`."""
        return np.asarray(self._like_outputs(self.y - self._wanted_outputs()))

    @property
    def state_error(self) -> Array:
        """The paper's tracking error x − x_ref, shaped like `states`."""
        if self._reference_states is None:
            raise AttributeError("this response was simulated without a reference for the states")
        other = copy(self)
        other.x = self.x - self._reference_states
        return np.asarray(other.states)

    def plot(self, *args: object, **kwargs: object) -> ct.ControlPlot:
        """Plot as `control.time_response_plot` does, with the reference dashed."""
        figure = super().plot(*args, **kwargs)
        if self._reference_outputs is not None:
            lines = [line for cell in figure.lines.flat for line in cell]
            shape = -1, len(self.t)
            references = np.broadcast_to(self._reference_outputs, self.y.shape).reshape(shape)
            for output, wanted in zip(self.y.reshape(shape), references, strict=True):
                for line in [line for line in lines if np.array_equal(line.get_ydata(), output, equal_nan=True)][:1]:
                    line.axes.plot(self.t, wanted, "--", color=line.get_color(), linewidth=1, label="_reference")
                    lines.remove(line)
        return figure

    def plot_error(self, *args: object, **kwargs: object) -> ct.ControlPlot:
        """Plot the tracking error y − y_ref; the arguments are those of `plot`."""
        return ct.TimeResponseData(
            self.t,
            self.y - self._wanted_outputs(),
            issiso=self.noutputs == 1,
            output_labels=[f"{label} error" for label in self.output_labels],
            title=f"Tracking error for {self.sysname}",
            sysname=self.sysname,
        ).plot(*args, **kwargs)

    def to_pandas(self) -> "DataFrame":
        """Return a data frame with a column per signal; a name used twice is numbered."""
        other = copy(self)
        groups = [list(labels or []) for labels in (self.input_labels, self.output_labels, self.state_labels)]
        names = iter(distinct(["time", "trace", *groups[0], *groups[1], *groups[2]])[2:])
        other.input_labels, other.output_labels, other.state_labels = ([next(names) for _ in g] for g in groups)
        return ct.TimeResponseData.to_pandas(other)


def wrap(
    plant: FractionalSystem, scenario: Scenario, result: Trajectory, rows: slice, columns: slice
) -> FractionalResponse:
    """Return the chosen outputs and inputs as a response, and report rounding and overflow."""
    request, reference, grid = scenario.request, scenario.reference, scenario.grid
    every = request.interpolate and plant.dt != 0
    kind, open_loop, kept = (
        request.kind,
        request.controller is None,
        slice(None) if every else grid.kept,
    )
    traced = kind in ("step", "impulse")
    # Under feedback every input moves, so all are reported.
    shown = columns if open_loop else slice(None)
    inputs = [] if kind == "initial" and open_loop else plant.input_labels[shown]
    signals = result.outputs[kept][:, rows], result.states[kept], result.inputs[kept][:, shown]
    y, x, u = (signal.transpose(1, 2, 0) if traced else signal[:, :, 0].T for signal in signals)
    by_default = kind == "forced" and request.return_states is None
    times = grid.times if every else grid.points
    # The other samples go in afterwards, as python-control would copy them in a slow order.
    response = FractionalResponse(
        times[:1],
        *(y[..., :1], x[..., :1], u[..., :1] if inputs else None),
        issiso=len(y) == 1 and (len(inputs) if traced or request.output_indices is not None else plant.ninputs) <= 1,
        output_labels=plant.output_labels[rows],
        input_labels=inputs or None,
        state_labels=plant.state_labels[: x.shape[0]],
        trace_labels=[f"From {label}" for label in plant.input_labels[columns]] if traced else None,
        trace_types=[kind] * result.inputs.shape[2],
        title=f"{kind.capitalize()} response for {plant.name}",
        sysname=plant.name,
        plot_inputs=not traced,
        transpose=request.transpose,
        params=request.params,
        return_x=ct.config.defaults["forced_response.return_x"] if by_default else bool(request.return_states),
        squeeze=request.squeeze,
    )
    response.t, response.x = times, _by_channel(x)
    response.y = response.x[rows].copy() if result.outputs is result.states else _by_channel(y)
    response.u, response._applied = (_by_channel(u), None) if inputs else (None, u.copy())

    def like(signal: Array) -> Array:
        return np.array(signal.T[:, None] if traced else signal.T)

    response._start, response._slopes, response._loop = scenario.start, result.slopes, scenario.loop_after(result)
    response._disturbances = None if scenario.disturbances is None else np.array(scenario.disturbances[kept])
    if reference is not None:
        response._reference_outputs = like(reference.outputs[kept, rows])
        response._reference_states = None if reference.states is None else like(reference.states[kept, : len(x)])
    report_rounding(result.error, result.error_from_past)
    if not (result.surely_finite or (np.isfinite(x).all() and np.isfinite(y).all())):
        _report_overflow(response)
    return response


def _by_channel(signal: Array) -> Array:
    """Return a copy of (channels, ..., time). NumPy is slow on a few interleaved channels, so they go one by one."""
    return np.stack(list(signal)) if 0 < len(signal) <= _FEW else np.array(signal)


def _report_overflow(response: FractionalResponse) -> None:
    """Warn of an overflow, and leave nothing but NaN from there on in that trace."""
    lost = np.logical_or.accumulate(~(np.isfinite(response.x).all(0) & np.isfinite(response.y).all(0)), axis=-1)
    response.x[:, lost] = response.y[:, lost] = np.nan
    response.success = False
    when = response.t[np.argwhere(lost)[:, -1].min()]
    response.message = f"the response diverges and overflows at t = {when:g}; it is NaN from there on"
    checks.warn(response.message, RuntimeWarning)
