"""The paper's table beside bounds that hold, and its φ beside the weights' true tail."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import binom

import control_fractional as cf

PUBLISHED = {
    "psi(v)": [4.4883, 6.3481e-4, 1.5e-15],
    "c_psi": [163.2081, 647.1015, 1495.2155],
    "c_gamma": [np.inf, 462.2394, 15.1032],
    "d": [np.inf, 5.768e-3, 1.9e-16],
}
MEMORIES, B_X, B_U = (1, 8, 20), 12.73, 1.0

plant = cf.paper.example_plant()
gains = [ct.dlqr(plant.truncate(v), np.eye(3 * v), 1)[0] for v in MEMORIES]
printed = [cf.paper.bounds(plant, K, b_x=B_X, b_u=B_U) for K in gains]
certificates = [cf.certify(plant, K) for K in gains]
tables = {
    "The paper's table (no guarantee)": PUBLISHED,
    "Its formulas for LQR gains and default constants; the paper does not give its own (no guarantee)": {
        "psi(v)": [bounds.psi for bounds in printed],
        "c_psi": [bounds.c_psi for bounds in printed],
        "c_gamma": [bounds.c_gamma for bounds in printed],
        "d": [bounds.d for bounds in printed],
    },
    "Proved for the same gains": {
        "unstable poles": [len(cf.stability(plant, K).unstable_poles) for K in gains],
        "gamma": [certificate.disturbance_gain for certificate in certificates],
        "d": [certificate.tracking_bound(B_X, B_U) for certificate in certificates],
    },
}
print(f"{'v':>16}" + "".join(f"{v:12d}" for v in MEMORIES))
for title, rows in tables.items():
    print(title)
    for name, values in rows.items():
        print(f"{name:>16}" + "".join(f"{value:12.5g}" for value in values))

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
v = np.arange(1, 21)
for order, color in ((0.5, "C0"), (1.7, "C1")):
    axes[0].semilogy(v, np.abs(binom(order - 1, v)), "o-", color=color, markersize=3, label=f"true tail, a = {order}")
    axes[0].semilogy(v, cf.paper.phi(order, v), "--", color=color, label=f"φ, a = {order}")
axes[0].set(xlabel="memory v", ylabel="weight beyond v", ylim=(1e-16, 10), xticks=v[1::2])
axes[0].legend()
cf.select_memory(plant, max_gain=7).plot(axes[1])
figure.savefig("guarantees.png", dpi=100)
print("Saved guarantees.png")
