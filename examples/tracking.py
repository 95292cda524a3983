"""The paper's tracking example: the true plant follows a reference made on its truncation."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_fractional as cf


def desired(k):
    """Return the path that the first state should take."""
    return -10 * np.sin(0.2 * k) + 3 * np.sin(0.5 * k)


plant = cf.paper.example_plant(C=[1, 0])
T = np.arange(151)

figure, axes = plt.subplots(4, figsize=(9, 8), sharex=True, layout="constrained")
axes[0].plot(T, desired(T), color="0.8", linewidth=5, label="desired $p_d$")
print(f"{'v':>3}  {'largest error after k = 50':>27}  {'proved bound':>12}")
for v, color, style in ((1, "C3", ":"), (8, "C0", "-"), (20, "C1", "-")):
    model = plant.truncate(v)
    K, _, _ = ct.dlqr(model, np.eye(model.nstates), 1)
    reference = cf.mpc_reference(plant, v, T, desired, horizon=20, Q=10, R=1, c_le=1e5, c_s=1e-5)
    response = cf.forced_response(plant, T, controller=K, reference=reference)

    error = np.linalg.norm(response.state_error, axis=0)
    b_x, b_u = np.linalg.norm(reference.states[:2], axis=0).max(), np.abs(reference.inputs).max()
    print(f"{v:3d}  {error[50:].max():27.3g}  {cf.certify(plant, K).tracking_bound(b_x, b_u):12.3g}")

    pairs = zip([*response.states, response.inputs], [*reference.states[:2], reference.inputs], strict=True)
    for ax, (signal, wanted) in zip(axes, pairs, strict=False):
        ax.plot(
            T,
            np.where(np.maximum.accumulate(error) < 30, signal, np.nan),
            style,
            color=color,
            linewidth=1,
            label=f"v = {v}",
        )
        ax.plot(T, wanted, "--", color=color, linewidth=1)
    axes[3].semilogy(T, np.where(error > 1e-12, error, np.nan), style, color=color)

for ax, label, limit in zip(axes, ("$x_1$", "$x_2$", "$u$"), (16, 10, 8), strict=False):
    ax.set(ylabel=label, ylim=(-limit, limit))
axes[3].set(xlabel="step k", ylabel=r"$\|x - x_r\|$", xlim=(0, 150), ylim=(1e-4, 1e3))
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, title="references are dashed")
figure.savefig("tracking.png", dpi=100)
print("Saved tracking.png")
