"""A furnace, from its transfer function as text to two verified loops and coefficients to deploy."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_fractional as cf

DT = 10.0
furnace = cf.from_tf("1/(14994s^1.31 + 6009.5s^0.97 + 1.69)", inputs="power", outputs="temperature")
plant = furnace.sample(DT)  # exact behind a zero-order hold
band = (1e-6, np.pi / DT)

fractional_pid = cf.pid(kp=45, ki=0.03, kd=100, lam=0.95, mu=0.4, dt=DT)

# LQR on a compact model, with the sum of the output error as one more state.
model = plant.approximate(band=band, tol=1e-3)
n = model.nstates
A = np.block([[model.A, np.zeros((n, 1))], [DT * model.C, np.ones((1, 1))]])
Q = np.diag([1500, *np.zeros(n - 1), 5e-3])
K, _, _ = ct.dlqr(A, np.vstack([model.B, [0]]), Q, 1)
# The plant's state is its temperature, so both parts read the same error.
lqr = cf.state_feedback(plant, K[:, :n], model=model) + K[0, n] * ct.ss(1, DT, 1, 0, DT)
print(f"The model has {n} states and is {plant.approximation_error(model, band):.2%} off.")

T = np.arange(0, 6001, DT)
draught = -10.0 * (T >= 3000)
figure, axes = plt.subplots(2, figsize=(8, 5.5), sharex=True, layout="constrained")
for name, controller in (("Fractional PID", fractional_pid), ("LQR with integral action", lqr)):
    response = cf.forced_response(plant, T, controller=controller, reference=1.0, disturbance=draught)
    gain_margin, phase_margin, _, crossover = cf.margin(plant * controller)
    print(f"\n{name}\n  {cf.certify(plant, controller)}")
    print(f"  gain margin {gain_margin:.0f}, phase margin {phase_margin:.0f} degrees at {crossover:.2g} rad/s")
    print(f"  overshoot {response.outputs.max() - 1:.1%}, integral of |error| {np.abs(response.error).sum() * DT:.0f}")
    axes[0].plot(T, response.outputs, label=name)
    axes[1].plot(T, response.inputs)

compact = fractional_pid.approximate(6, band=(1e-5, band[1]))
print(f"\nThe PID as a filter, {cf.certify(plant, compact)}\n{cf.to_sos(compact, np.float32)}")

axes[0].axhline(1, color="0.5", linestyle="--", linewidth=1)
axes[0].set(ylabel="temperature rise", title="A unit step in the set-point, and a draught from 3000 s")
axes[1].set(xlabel="time (s)", ylabel="power")
axes[0].legend()
figure.savefig("furnace.png", dpi=100)
print("Saved furnace.png")
