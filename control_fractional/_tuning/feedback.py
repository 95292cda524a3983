"""Turn gains designed on a finite model into controllers for the true plant."""

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.controllers import read_gain
from .._equations.model_based import note_tracking
from .._equations.named import FractionalSystem, require_discrete, shared_timebase, suffixed
from .._equations.window import is_model_state
from .._finite_models.truncation import truncate
from .._support import checks
from .._support.arrays import Array


def state_feedback(plant: FractionalSystem, K: ArrayLike, model: ct.StateSpace | None = None) -> ct.StateSpace:
    """Return the law u = −K x̃ as a system that reads x and keeps the memory itself.

    Its output is +K x̃, so it goes into negative feedback like any controller.
    For past inputs it remembers its own outputs. An extra input U is therefore
    a disturbance that it does not see, whereas a bare gain reads the applied u.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant.
    K : array_like
        The gain.
    model : StateSpace, optional
        The result of `FractionalStateSpace.truncate` or
        `FractionalStateSpace.approximate` that K was designed on. By default,
        the truncation that K's width tells.

    Returns
    -------
    StateSpace
        Its inputs carry the names of the plant's states.

    Examples
    --------
    >>> plant = cf.fss(-0.05, 1, alpha=0.5)
    >>> model = plant.approximate(8, band=(1e-3, np.pi))
    >>> K, _, _ = ct.dlqr(model, model.C.T @ model.C, 1)
    >>> controller = cf.state_feedback(plant, K, model=model)
    >>> controller.input_labels, controller.nstates
    (['x[0]'], 7)
    """
    n = require_discrete("plant", plant).nstates
    gain, model = _gain_and_model(plant, K, model)
    if not is_model_state(plant, model.state_labels):
        raise ValueError(
            f"model's states must be the plant's {plant.state_labels} followed by its memory, as those of truncate "
            "and approximate are; for any other model use output_feedback"
        )
    rest = model.A[n:] - model.B[n:] @ gain
    matrices = rest[:, n:], rest[:, :n], gain[:, n:], gain[:, :n]
    return _controller(plant, matrices, model.B[n:], model.state_labels[n:], plant.state_labels)


def output_feedback(
    plant: FractionalSystem, K: ArrayLike, L: ArrayLike, model: ct.StateSpace | None = None
) -> ct.StateSpace:
    """Combine a `control.dlqr` gain and a `control.dlqe` gain into a controller that reads y.

    The controller is the model's one-step predictor with state feedback::

        x̂(k+1) = A x̂ + B u + L (y − C x̂ − D u),    u = −K x̂

    Its output is +K x̂, so it goes into negative feedback.

    Parameters
    ----------
    plant : FractionalStateSpace
        The plant.
    K, L : array_like
        The feedback gain and the estimator gain.
    model : StateSpace, optional
        The finite model that both were designed on. By default, the truncation
        that K's width tells.

    Returns
    -------
    StateSpace
        Its inputs carry the names of the plant's outputs.

    Examples
    --------
    >>> plant = cf.fss([[0, 1], [0.1, -0.5]], [0, 1], [1, 0], alpha=[0.7, 0.9])
    >>> model = plant.truncate(10)
    >>> K, _, _ = ct.dlqr(model, model.C.T @ model.C, 1)
    >>> L, _, _ = ct.dlqe(model.A, np.eye(30, 2), model.C, np.eye(2), 1)
    >>> cf.certify(plant, cf.output_feedback(plant, K, L)).certified
    True
    """
    gain, model = _gain_and_model(require_discrete("plant", plant), K, model)
    if model.noutputs != plant.noutputs:
        raise ValueError(f"model has {model.noutputs} output(s), but the plant has {plant.noutputs}")
    observer = checks.matrix("L", L, model.nstates, model.noutputs)
    A = model.A - model.B @ gain - observer @ (model.C - model.D @ gain)
    states = [suffixed(label, "hat") for label in model.state_labels]
    matrices = A, observer, gain, np.zeros(model.D.T.shape)
    return _controller(plant, matrices, model.B - observer @ model.D, states, plant.output_labels)


def _gain_and_model(plant: FractionalSystem, K: ArrayLike, model: ct.LTI | None) -> tuple[Array, ct.StateSpace]:
    if model is None:
        gain, v = read_gain(plant, K, "K")
        return gain, truncate(plant, v)
    if not isinstance(model, ct.StateSpace):
        raise TypeError(f"model must be a StateSpace, got {type(model).__name__}")
    shared_timebase("model", plant.dt, model)
    if model.ninputs != plant.ninputs:
        raise ValueError(f"model has {model.ninputs} input(s), but the plant has {plant.ninputs}")
    return checks.matrix("K", K, plant.ninputs, model.nstates), model


def _controller(
    plant: FractionalSystem, matrices: tuple[Array, ...], of_input: Array, states: list[str], inputs: list[str]
) -> ct.StateSpace:
    """Return the controller, which notes how u drives its model, for the case that u is bounded."""
    controller = ct.StateSpace(
        *matrices, plant.dt, states=states, inputs=inputs, outputs=plant.input_labels, remove_useless_states=False
    )
    note_tracking(controller, np.array(of_input))
    return controller
