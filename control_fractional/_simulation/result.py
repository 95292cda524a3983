"""The `TimeResponseData` that simulations return."""

from copy import copy
from typing import Any

import control as ct
import numpy as np

from .._core.arrays import Array
from .._model.system import distinct
from .history import LoopPast, Start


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

    def _like_outputs(self, values: Array) -> Any:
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

    def plot(self, *args: Any, **kwargs: Any) -> Any:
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

    def plot_error(self, *args: Any, **kwargs: Any) -> Any:
        """Plot the tracking error y − y_ref; the arguments are those of `plot`."""
        return ct.TimeResponseData(
            self.t,
            self.y - self._wanted_outputs(),
            issiso=self.noutputs == 1,
            output_labels=[f"{label} error" for label in self.output_labels],
            title=f"Tracking error for {self.sysname}",
            sysname=self.sysname,
        ).plot(*args, **kwargs)

    def to_pandas(self) -> Any:
        """Return a data frame with a column per signal; a name used twice is numbered."""
        other = copy(self)
        groups = [list(labels or []) for labels in (self.input_labels, self.output_labels, self.state_labels)]
        names = iter(distinct(["time", "trace", *groups[0], *groups[1], *groups[2]])[2:])
        other.input_labels, other.output_labels, other.state_labels = ([next(names) for _ in g] for g in groups)
        return ct.TimeResponseData.to_pandas(other)
