"""The linear law that a predictive controller follows while no bound is active, as equations."""

from dataclasses import dataclass

import numpy as np

from .._equations.equations import Equations
from .._equations.window import polynomial
from .._operator.operator import Operator
from .._support.arrays import Array, inverse, spectral_radius
from .cost import Cost
from .observer import Biased

_LONG_DELAY = 60  # from here on, running a stable model ahead is judged sooner than a tap for each step

term = Operator.term


@dataclass(frozen=True)
class _Observer:
    """Signals of an observer, as operators on all variables, and its equations."""

    state: Operator
    bias: Operator
    surprise: Operator
    rows: list[Operator]


def _settling(matrix: Array, signal: Operator) -> Operator:
    """Return (I − q matrix) signal, with the difference apart, as slow states need it."""
    identity = np.eye(len(matrix))
    return (term(identity, 1.0) - term(matrix - identity, delay=1)) @ signal


def linear_law(cost: Cost, gain: Array, feedback: Array) -> Equations:
    """Return the equations from what is measured to u, for an observer's gain and the first input's feedback."""
    biased, m = cost.biased, len(cost.R)
    model, delay, measured, by_state = biased.model, biased.delay, len(biased.reading), biased.sensors.rows is None
    runs_ahead = delay > _LONG_DELAY and spectral_radius(model.F) < 1
    observed = model.modes.size * (not runs_ahead) + biased.count if by_state else len(biased.F) + measured
    sizes = [observed, model.size * runs_ahead, m, cost.sizes[0] - model.size - m, measured]
    own, ahead, u, mean, read = (term(rows) for rows in np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]))
    observe = (_from_residuals if runs_ahead else _from_states) if by_state else _from_outputs
    observer = observe(biased, gain, own, u, read)
    on_state, on_previous, on_mean = np.split(feedback, [len(biased.F), len(biased.F) + m], axis=1)
    rows, bias = observer.rows, observer.bias
    if runs_ahead:
        drive = u.left(biased.B[: model.size]) + bias.left(biased.F[: model.size, model.size :])
        rows.append(
            _settling(model.F, ahead) - drive.delayed(1) - observer.surprise.left(biased.leap[: model.size] @ gain)
        )
        action = Operator.block([[ahead], [bias]]).left(on_state)
    else:
        taps = (on_state @ biased.pending).reshape(m, delay, m).transpose(1, 0, 2)[::-1]
        action = Operator.block([[observer.state], [bias]]).left(on_state @ biased.leap) + polynomial(taps, 1) @ u
    rows.append(u - action - u.left(on_previous).delayed(1) - mean.left(on_mean))
    if mean.nrows:
        effort = (u - bias.left(cost.holding[:, : biased.count])).left(cost.mean_gain * np.eye(m))
        rows.append(_settling((1 - cost.forgetting) * np.eye(m), mean) - effort.delayed(1))
    whole, count = Operator.block([[part] for part in rows]), sum(sizes[:-1])
    A, B, C = whole.columns(slice(count)), -whole.columns(slice(count, None)), u.columns(slice(count))
    error = model.error if observe is _from_residuals else None
    return Equations(A, B, Operator.zero(count, 0), C, Operator.zero(m, measured), error=error)


def _integrating(bias: Operator, surprise: Operator, gain: Array) -> Operator:
    return term(np.eye(bias.nrows), 1.0) @ bias - surprise.left(gain[len(gain) - bias.nrows :])


def _from_states(biased: Biased, gain: Array, own: Operator, u: Operator, x: Operator) -> _Observer:
    """With x measured, its differences are known outright, and only the modes and the bias are variables."""
    model, u = biased.model, u.delayed(biased.delay)
    modes, bias = own.rows(slice(model.modes.size)), own.rows(slice(model.modes.size, None))
    known = model.signals @ Operator.block([[x], [u]])
    state = known + modes.into_rows(model.size - model.modes.size, model.size)
    drive = known.left(model.F[model.modes]) + u.left(model.B[model.modes])
    foreseen = Operator.block([[state], [u]]).left(model.increment) + bias.left(biased.on_states)
    surprise = term(np.eye(x.nrows), model.depths) @ x - foreseen.delayed(1)
    of_modes = _settling(model.F[np.ix_(model.modes, model.modes)], modes) - drive.delayed(1)
    return _Observer(state, bias, surprise, [of_modes, _integrating(bias, surprise, gain)])


def _from_residuals(biased: Biased, gain: Array, bias: Operator, u: Operator, x: Operator) -> _Observer:
    """If only the surprise is needed, it is what the plant's own equations miss, to the accuracy of the modes."""
    plant = biased.plant
    surprise = (plant.A @ x - plant.B @ u).left(inverse(plant.A.leading())) - bias.left(biased.on_states).delayed(1)
    return _Observer(x, bias, surprise, [_integrating(bias, surprise, gain)])


def _from_outputs(biased: Biased, gain: Array, own: Operator, u: Operator, y: Operator) -> _Observer:
    state, surprise, size = own.rows(slice(len(gain))), own.rows(slice(len(gain), None)), biased.model.size
    drive = u.left(biased.B).delayed(biased.delay + 1)
    foreseen = (state.left(biased.F).delayed(1) + drive).left(biased.reading)
    direct = u.left(biased.direct).delayed(max(biased.delay, 1))
    rows = [_settling(biased.F, state) - drive - surprise.left(gain), surprise - y + foreseen + direct]
    return _Observer(state.rows(slice(size)), state.rows(slice(size, None)), surprise, rows)
