"""One of each public object, and a use that shows it is whole.

`python -m tests.stored.contents` writes the present release's file. Run it at
the lowest dependency versions, so that every supported version can read it.
"""

import pickle
from pathlib import Path

import control as ct
import numpy as np

import control_fractional as cf

USES = {
    "system": lambda system: system.step_response(1).outputs,
    "response": lambda response: (
        cf.paper.example_plant().forced_response(range(3), history=response).y + response.error[0, -1]
    ),
    "stability": lambda result: result.unstable_poles,
    "selection": lambda result: [
        result.v,
        result.certificate.initial_bound(999),
        result.certificate.tracking_bound(1, 1),
    ],
    "bounds": lambda result: [result.psi, result.c_psi],
    "stepper": lambda stepper: stepper.step(1),
    "mpc": lambda mpc: mpc.step(0.3, reference=1),
    "kalman": lambda kalman: kalman.predict(1),
    "estimate": lambda estimate: estimate.deviations,
    "identification": lambda result: [result.sys.dcgain(), len(result.plot()), result.integer.rms],
    "state identification": lambda result: result.sys.initial_response(3, 1).outputs,
}


def build():
    example, small = cf.paper.example_plant(), cf.fss(-0.2, 1, alpha=0.5)
    selection, U = cf.select_memory(example), np.random.default_rng(0).normal(size=40)
    T, Y = small.forced_response(None, U)
    stepper, mpc = cf.Stepper(small, 1, history="rest"), cf.MPC(small, 3, u_bounds=(-0.3, 0.3))
    kalman = cf.KalmanFilter(cf.fss(-0.2, 1, alpha=1), 1, 1, P0=1)
    stepper.step(mpc.step(kalman.update(0.5), reference=1))
    return {
        "system": ct.feedback(cf.from_tf("exp(-0.2s)/(s^0.7+1)", dt=0.1) * cf.pid(1, 1, lam=0.9, dt=0.1)),
        "response": example.forced_response(range(5), X0=1, controller=selection.K, reference=[1, 0], disturbance=1),
        "stability": cf.stability(cf.fss(0.2, alpha=0.5)),
        "selection": selection,
        "bounds": cf.paper.bounds(example, selection.K),
        "stepper": stepper,
        "mpc": mpc,
        "kalman": kalman,
        "estimate": kalman.run(None, U[:4], Y[:4]),
        "identification": cf.identify(T, U, Y),
        "state identification": cf.identify_fss(T, U, Y),
    }


if __name__ == "__main__":
    contents = {
        name: (value, np.array(USES[name](pickle.loads(pickle.dumps(value))))) for name, value in build().items()
    }
    Path(__file__).with_name(f"{cf.__version__}.pickle").write_bytes(pickle.dumps(contents))
