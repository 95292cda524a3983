"""A furnace, from its transfer function as text to a tuned controller, a proof over a range of orders, and C."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import control_fractional as cf

DT, POWER = 2.0, (0, 2000)
TEXT = "1/(14994s^a + 6009.5s^b + 1.69)"
furnace = cf.from_tf(TEXT, params={"a": 1.31, "b": 0.97}, inputs="power", outputs="temperature")

# The gain at high frequency is the swing in power that a hum of one degree on the sensor may cause.
tuned = cf.tune(furnace, load=True, dt=DT, phase_margin=60, high_frequency_gain=1000)
print(tuned)
tuned.plot()[0, 0].figure.savefig("furnace_tuning.png", dpi=100)

# What is proved is the filter that will run, and not the ideal controller.
compact = tuned.controller.approximate(band=(1e-5, np.pi / DT), tol=0.01)
print(f"\nAs a filter with {compact.nstates} states it is {cf.certify(furnace, compact)}")
proof = cf.robust_stability(furnace, controller=compact, ranges={"a": (1.2, 1.4), "b": (0.9, 1.05)})
print(f"With other orders it is {proof}")
Path("furnace.c").write_text(cf.to_c(compact, "furnace", precision="float", u_bounds=POWER))

T = np.arange(0, 2000, DT)
figure, axes = plt.subplots(2, figsize=(8, 5.5), sharex=True, layout="constrained")
for name, controller, style in (("whole memory", tuned.controller, "-"), ("the filter in C", compact, "--")):
    run = cf.forced_response(furnace, T, -500.0 * (T >= 1200), controller=controller, reference=100, u_bounds=POWER)
    print(f"Heating by 100 degrees with {name}: overshoot {run.outputs.max() - 100:.1f}")
    axes[0].plot(T, run.outputs, style, label=name)
    axes[1].plot(T, run.inputs + 500.0 * (T >= 1200), style)
axes[0].set(ylabel="temperature rise", title="Heating with limited power; a door opens at 1200 s")
axes[1].set(xlabel="time (s)", ylabel="power")
axes[0].legend()
figure.savefig("furnace.png", dpi=100)
print("Saved furnace_tuning.png, furnace.png and furnace.c")
