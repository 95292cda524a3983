"""Dose a drug twice a day, so that the tissue reaches a target while the blood stays below a limit.

The tissue gives the drug back by a fractional derivative. Only the blood is measured, with noise, and the patients'
rate constants are 20 % off the model's. The numbers illustrate the method, and are no advice on any drug.
"""

import matplotlib.pyplot as plt
import numpy as np

import control_fractional as cf

STEP, DAYS = 1 / 48, 10  # half an hour, in days
TARGET, LIMIT, MARGIN, NOISE = 1.0, 0.5, 0.05, 0.005
RATES = np.array([1.4913, 2.9522, 0.4854])  # out of the body, into the tissue, and back


def body(rates):
    """Return the amounts in the blood and in the tissue, under an infusion into the blood."""
    out, into, back = rates
    terms = [(np.eye(2), 1), ([[out + into, 0], [-into, 0]], 0), ([[0, -back], [0, back]], 0.413)]
    return cf.FractionalStateSpace(terms, [1, 0], dt=0, inputs="infusion", outputs=["blood", "tissue"])


def allowed(t):
    """Return the highest rate of infusion: none, but for the first half hour of every twelve."""
    return np.inf if round(t / STEP) % 24 == 0 else 0


mpc = cf.MPC(
    body(RATES).sample(STEP),
    horizon=96,
    Q=[0, 1],
    R=1e-5,
    u_bounds=(0, allowed),
    y_bounds=(None, [LIMIT - MARGIN, np.inf]),
    y_penalty=1e6,
    measured="blood",
    RN=NOISE**2,
)
T = np.arange(round(DAYS / STEP) + 1) * STEP
noise = NOISE * np.random.default_rng(0).normal(size=T.size)
figure, (blood, tissue, doses) = plt.subplots(3, sharex=True, figsize=(8, 7), layout="constrained")
print(f"{'patient':16}{'peak in blood':>14}{'tissue, last day':>20}")
for index, (name, factor) in enumerate({"as the model": 1, "20 % faster": 1.2, "20 % slower": 0.8}.items()):
    run = cf.forced_response(body(factor * RATES), T, controller=mpc, reference=[0, TARGET], noise=noise)
    last, given = run.y[1, T > DAYS - 1], run.u[0] > 0
    print(f"{name:16}{run.y[0].max():14.3f}{last.min():12.2f} to {last.max():.2f}")
    blood.plot(T, run.y[0], label=name)
    tissue.plot(T, run.y[1])
    doses.bar(T[given] + 0.1 * (index - 1), run.u[0, given] * STEP, width=0.1)
blood.axhline(LIMIT, color="k", linestyle="--", label="limit")
tissue.axhline(TARGET, color="k", linestyle=":")
blood.set_ylabel("in the blood")
tissue.set_ylabel("in the tissue")
doses.set(xlabel="days", ylabel="dose")
figure.legend(loc="outside upper center", ncols=4)
figure.savefig("dosing.png", dpi=100)
print("Saved dosing.png")
