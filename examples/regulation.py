"""The paper's regulation example: design on a truncation, then simulate the true plant."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_fractional as cf

I, A, B = np.eye(2), np.array([[1, 1], [0, 1]]), [0, 1]
plant = cf.FractionalStateSpace(A=[(I, 0), (A, 1.7), (-A, 0)], B=B, G=I)
T = np.arange(61)
disturbances = {"without noise": 0.0, "with noise": np.random.default_rng(0).uniform(-0.5, 0.5, (2, T.size))}


def until_off_scale(signal):
    """Blank a diverging signal once it has left the axes."""
    return np.where(np.maximum.accumulate(np.abs(signal)) < 8, signal, np.nan)


figure, axes = plt.subplots(4, 2, figsize=(9, 7), sharex=True, sharey="row", layout="constrained")
print(f"{'v':>3}  {'|x(60)|':>9}  {'with noise':>10}  true loop")
for v, style in ((1, "C3:"), (8, "C0-"), (20, "C1--")):
    model = plant.truncate(v)
    K, _, _ = ct.dlqr(model, np.eye(model.nstates), 1)
    final = []
    for column, w in zip(axes.T, disturbances.values(), strict=True):
        response = cf.forced_response(plant, T, X0=[1, 1], controller=K, disturbance=w)
        for ax, signal in zip(column[:3], [*response.states, *response.inputs], strict=True):
            ax.plot(T, until_off_scale(signal), style, label=f"v = {v}")
        size = np.linalg.norm(response.states, axis=0)
        column[3].semilogy(T, size, style)
        final.append(size[-1])
    print(f"{v:3d}  {final[0]:9.2e}  {final[1]:10.2e}  {cf.certify(plant, K)}")

for ax, title in zip(axes[0], disturbances, strict=True):
    ax.set_title(title)
for ax, label in zip(axes[:3, 0], ("$x_1$", "$x_2$", "$u$"), strict=True):
    ax.set(ylabel=label, ylim=(-6, 6))
axes[3, 0].set_ylabel(r"$\|x\|$")
for ax in axes[3]:
    ax.set(xlabel="step k", xlim=(0, 60))
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("regulation.png", dpi=100)
print("Saved regulation.png")
