"""From a measured record to a certified output-feedback controller: fit, approximate, LQG, certify, plot.

Without a file, a synthetic record is used.
"""

import argparse

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from read_log import read_columns

import control_fractional as cf


def read_arguments():
    """Return the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="the record; the plant is at rest, with zero input, before it")
    parser.add_argument("--columns", nargs=3, default=["t", "u", "y"], metavar=("TIME", "INPUT", "OUTPUT"))
    parser.add_argument("--decimal", choices=".,", help="the decimal mark, if the file leaves it in doubt")
    parser.add_argument("--span", nargs=2, type=float, default=[-np.inf, np.inf], metavar=("FROM", "TO"))
    parser.add_argument("--poles", type=int, default=1)
    parser.add_argument("--zeros", type=int, default=0)
    parser.add_argument("--delay", action="store_true", help="fit a dead time")
    return parser.parse_args()


def synthetic_record():
    """Return a noisy record of 1/(0.78288s^1.477 + 1)."""
    rng = np.random.default_rng(0)
    T, U = np.arange(1000) * 0.05, np.repeat(rng.uniform(-1, 1, 20), 50)
    Y = cf.from_tf("1/(0.78288s^1.477 + 1)").sample(0.05).forced_response(T, U).outputs
    return T, U, Y + 0.01 * rng.normal(size=T.size)


def design(fit, U, Y, span):
    """Return an LQG controller, with weights scaled to the sizes of the recorded signals."""
    plant, band = fit.sys, (0.3 / span, np.pi / fit.sys.dt)
    model = plant.approximate(band=band, tol=0.01)
    print(f"\nThe compact model has {model.nstates} states and is {plant.approximation_error(model, band):.2%} off.")
    u_size, y_size = np.abs(U).max(), np.ptp(Y)
    K, _, _ = ct.dlqr(model, 100 * np.outer(model.C, model.C) / y_size**2, 1 / u_size**2)
    L, _, _ = ct.dlqe(model.A, model.B, model.C, u_size**2, max(fit.rms, 1e-3 * y_size) ** 2)
    return cf.output_feedback(plant, K, L, model=model)


def main(arguments):
    """Go the whole way."""
    source = arguments.csv or "a synthetic record, not a measurement"
    T, U, Y = read_columns(arguments.csv, arguments.columns, arguments.decimal) if arguments.csv else synthetic_record()
    kept = (arguments.span[0] <= T) & (arguments.span[1] >= T)
    T, U, Y = T[kept], U[kept], Y[kept]
    fit = cf.identify(T, U, Y, arguments.poles, arguments.zeros, delay=arguments.delay, progress=T.size > 5000)
    print(f"Fitted to {source}:\n{fit}")
    controller = design(fit, U, Y, T[-1] - T[0])
    print(f"The fitted plant under LQG is {cf.certify(fit.sys, controller)}")

    figure = fit.plot()[0, 0].figure
    figure.suptitle(f"Fit to {source}")
    figure.savefig("record_fit.png", dpi=100)

    rng, times = np.random.default_rng(1), np.arange(600) * fit.sys.dt
    load = np.abs(U).max() * np.repeat(rng.normal(size=120), 5)
    free = cf.forced_response(fit.sys, times, load)
    held = cf.forced_response(fit.sys, times, load, controller=controller, noise=fit.rms * rng.normal(size=times.size))
    print(f"Under a random load its output has RMS {held.outputs.std():.3g}, against {free.outputs.std():.3g} alone.")
    figure, axes = plt.subplots(2, sharex=True, layout="constrained")
    axes[0].plot(times, free.outputs, "C1", label="no control")
    axes[0].plot(times, held.outputs, "C0", label="LQG")
    axes[0].set(ylabel="output", title="The fitted plant under a random load on its input")
    axes[0].legend()
    axes[1].plot(times, held.inputs - load)
    axes[1].set(xlabel="time", ylabel="control action")
    figure.savefig("record_control.png", dpi=100)
    print("Saved record_fit.png and record_control.png")


if __name__ == "__main__":
    try:
        main(read_arguments())
    except (OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None
