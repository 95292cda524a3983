"""A user's script. CI checks it with mypy, which also reports an `ignore` that hides no error."""

from typing import assert_type

import control as ct
import numpy as np

import control_fractional as cf

plant = cf.FractionalStateSpace([(np.eye(2), 0.7), ([[0.2, -0.1], [0, 0.4]], 0, 1)], [0, 1], [1, 0], dt=0.1, name="rig")
K, _, _ = ct.dlqr(plant.truncate(4), np.eye(12), 1)
pid = cf.pid(0.1, 0.1, lam=0.8, dt=0.1)

first = plant.step_response(T=2.0, controller=K, X0=[1, 0], history="rest")
assert_type(first, cf.FractionalResponse)
assert_type(cf.forced_response(plant, first.time, np.sin, controller=pid, reference=1), cf.FractionalResponse)
cf.initial_response(plant, 2.0, controller=cf.MPC(plant, u_bounds=(-1, None)), history=first)
cf.impulse_response([plant, plant * pid], 1.0, controller=lambda y: np.tanh(y))

assert_type(cf.margin(plant * pid)[1], float)
assert_type(cf.certify(plant, pid, sign=-1).disturbance_gain, float)
assert cf.stability(plant, K).verdict in ("stable", "unstable")

tuned = cf.tune([plant, 2 * plant], "iae", phase_margin=60, fixed={"kd": 0}, bounds={"lam": (0.5, None)})
assert_type(cf.to_c(tuned.controller.approximate(), "rig", precision="float", u_bounds=(0, None)), str)


def mistakes() -> None:
    plant.step_response(controler=K)  # type: ignore[call-arg]
    plant.step_response(timepts_num=2.5)  # type: ignore[arg-type]
    cf.tune(plant, "mse")  # type: ignore[arg-type]
    cf.stability(plant, K, sign=0)  # type: ignore[arg-type]
    cf.fss(-1, 1, alpha=0.5, input="u")  # type: ignore[call-arg]
    cf.from_tf({"s": 1}, dt=0.1)  # type: ignore[arg-type]
