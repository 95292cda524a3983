"""One of each public object, and a use that shows it is whole.

`python -m tests.stored.contents` writes the present release's file. Run it at
the lowest dependency versions, so that every supported version can read it.
"""

import pickle
from pathlib import Path

import control as ct
import numpy as np
from scipy.special import erfcx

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
    "formula": lambda system: (system / (1 + system)).step_response([1, 2]).outputs,
    "named": lambda system: cf.robust_stability(system, ranges={"a": (0.5, 2.5)}).witness(1j).real,
    "connection": lambda system: [cf.robust_stability(system, 1.1 * system).stable, *system.dcgain().ravel()],
    "continuous": lambda system: system.step_response([1, 2]).outputs,
    "held": lambda system: [*system.initial_response(1, 1).outputs, system.sampling_error],
    "held certificate": lambda result: np.round(
        [result.tracking_bound(1, 1, v=5), result.initial_bound(9), result.peak_gain("noise", "input").item()], 2
    ),
    "robust stability": lambda result: [len(str(result)), *result.witness.step_response(1).outputs],
    "fine stepper": lambda stepper: [stepper.step(1, 0.5) for _ in range(70)],
    "bounded mpc": lambda mpc: [mpc.step([0.1 * k, 0], reference=[1, 0]) for k in range(40)],
    "resting mpc": lambda mpc: [mpc.step(0.5, reference=1) for _ in range(3)],
    "fractional kalman": lambda kalman: [
        *(np.r_[kalman.update([0.3, np.nan]), kalman.predict(1)] for _ in range(40)),
        kalman.covariance.ravel(),
        kalman.run(None, 1, np.ones((2, 3))).covariance[:, :, 2].ravel(),
    ],
    "output mpc": lambda mpc: [mpc.step(0.1 * k, reference=1) for k in range(10)],
    "biased kalman": lambda kalman: [kalman.update(1), kalman.predict(1), kalman.bias],
    "chosen identification": lambda result: [*result.table[0], result.low.dcgain(), *result.drifts, len(repr(result))],
    "spectrum": lambda result: [abs(result.sys(2j)), result.high.dcgain(), len(result.plot()), len(repr(result))],
    "tuning": lambda result: [abs(result.controller(1j)), result.integer.cost, len(repr(result)), result.plot().size],
    "error": lambda error: [error.time, len(str(error))],
    "state identification": lambda result: result.sys.initial_response(3, 1).outputs,
}


def build():
    example, small = cf.paper.example_plant(), cf.fss(-0.2, 1, alpha=0.5)
    selection, U = cf.select_memory(example), np.random.default_rng(0).normal(size=40)
    T, Y = small.forced_response(None, U)
    stepper, mpc = cf.Stepper(small, 1, history="rest"), cf.MPC(small, 3, u_bounds=(-0.3, 0.3))
    kalman = cf.KalmanFilter(cf.fss(-0.2, 1, alpha=1), 1, 1, P0=1)
    stepper.step(mpc.step(kalman.update(0.5), reference=1))
    fine = cf.Stepper(cf.from_tf("exp(-0.002s)/(s^2.5 + 2s^1.2 + 1)", dt=1e-3, method="gl"), 1, history="rest")
    limits = {"u_bounds": (-1, 1), "du_bounds": (-0.5, None), "y_bounds": (None, [3, 4]), "y_penalty": 50}
    bounded = cf.MPC(example, 6, [1, 0], 0.5, 0.1, smoothing=0.3, **limits)
    pair = cf.fss([[-0.1, 0.3], [0, -0.05]], [0, 1], alpha=[0.6, 1], G=[[1e-3], [2]])
    filtering = cf.KalmanFilter(pair, 0.1, [1, 2], X0=1, P0=[1, 0], history="rest")
    for k in range(45):
        fine.step(bounded.step([0.01 * k, 0], reference=[1, 0]))
        filtering.update([0.1 * k, 1])
        filtering.predict(1)
    lag = cf.from_continuous(-1, 1, 1, 1, alpha=0.5)
    resting = cf.MPC(small, 4, offset_free=False)
    resting.reset("rest")
    sensing = cf.MPC(cf.fss(-0.2, [(1, 0, 2)], alpha=0.5), 30, moves=5, u_bounds=(0, [1, 0, 1, 0, 0.5]), RN=0.1)
    biased = cf.KalmanFilter(small, 1, 1, bias=True)
    for k in range(3):
        biased.predict(sensing.step(biased.update(k), reference=1))
    return {
        "tuning": cf.tune(small, fixed={"kd": 0}),
        "output mpc": sensing,
        "biased kalman": biased,
        "formula": cf.from_tf("exp(-0.25s)/(s^0.7 + 1)"),
        "named": cf.feedback(-cf.from_tf("K exp(-0.2s)/(s^a + 1)", params={"K": -0.5, "a": 1}), 1 / lag),
        "connection": ct.append(lag, cf.feedback(lag - ct.ss(-2, 1, 1, 0), 0.5)),
        "continuous": cf.from_continuous([[-1, 1], [0, -2]], [0, 1], alpha=[0.6, 1.4], delay=0.3),
        "held": cf.from_tf("1/(s^0.7 + 1)").sample(0.1),
        "held certificate": cf.certify(cf.from_tf("1/(s^0.7 + 1)"), cf.pid(1, 1, dt=0.1)),
        "robust stability": cf.robust_stability(*(cf.from_tf(f"1/(1 + (2s)^{a})").sample(0.1, "gl") for a in (1, 2.5))),
        "fine stepper": fine,
        "bounded mpc": bounded,
        "resting mpc": resting,
        "fractional kalman": filtering,
        "error": cf.InfeasibleError("the constraints are infeasible", 2.5),
        "system": ct.feedback(cf.from_tf("exp(-0.2s)/(s^0.7+1)", dt=0.1, method="gl") * cf.pid(1, 1, lam=0.9, dt=0.1)),
        "response": example.forced_response(range(5), X0=1, controller=selection.K, reference=[1, 0], disturbance=1),
        "stability": cf.stability(cf.fss(0.2, alpha=0.5)),
        "selection": selection,
        "bounds": cf.paper.bounds(example, selection.K),
        "stepper": stepper,
        "mpc": mpc,
        "kalman": kalman,
        "estimate": kalman.run(None, U[:4], Y[:4]),
        "identification": cf.identify(T, U, Y),
        "chosen identification": cf.identify(T, 1, 1 - erfcx(T**0.5) + 1e-3 * U, "auto", delay=0.0, drift=True),
        "spectrum": cf.identify_spectrum(T[1:], 1 + 1 / (1 + 0.1j * T[1:]), circuit="R0-p(R1,C1)"),
        "state identification": cf.identify_fss(T, U, Y),
    }


if __name__ == "__main__":
    contents = {
        name: (value, np.array(USES[name](pickle.loads(pickle.dumps(value))))) for name, value in build().items()
    }
    Path(__file__).with_name(f"{cf.__version__}.pickle").write_bytes(pickle.dumps(contents))
