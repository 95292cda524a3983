"""From a measured record to a certified output-feedback controller: fit, approximate, LQG, certify, plot.

Without a file, a synthetic record is used.
"""

import argparse

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from read_log import complete_rows, parse_arguments, read_columns

import control_fractional as cf


def read_arguments():
    """Return the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("csv", nargs="?", help="the record; the plant is at rest before it")
    add("--columns", nargs="+", default=["t", "u", "y"], help="names or numbers of the time, the inputs and the output")
    add("--dt", type=float, help="the sampling time, if there is no column of times")
    add("--step", type=float, help="the size of a step of the input, if there is no column of it")
    add("--step-time", type=float, help="when the first input was applied, if before the first row")
    add("--decimal", choices=".,", help="the decimal mark, if the file leaves it in doubt")
    add("--span", nargs=2, type=float, default=[-np.inf, np.inf], metavar=("FROM", "TO"))
    add("--poles", type=lambda text: text if text == "auto" else int(text), default=1, help="a number, or auto")
    add("--zeros", type=int, default=0)
    add("--delay", action="store_true", help="fit a dead time")
    add("--drift", action=argparse.BooleanOptionalAction, help="fit a trend in the output; by default, if needed")
    add("--operating-point", action="store_true", help="fit the input at which the plant rested")
    add("--method", choices=["zoh", "foh", "gl"], default="zoh", help="foh if the input is linear between rows")
    return parse_arguments(parser)


def read_record(arguments):
    """Return the times, the inputs as rows, and the output."""
    columns = read_columns(arguments.csv, arguments.columns, arguments.decimal)
    if arguments.dt is not None:
        columns.insert(0, arguments.dt * np.arange(columns[0].size))
    if arguments.step is not None:
        columns.insert(1, np.full(columns[0].size, arguments.step))
    if len(columns) < 3:
        raise ValueError("--columns needs a time, an input and an output; without the first give --dt, or else --step")
    T, *U, Y = complete_rows(columns)
    return T, np.array(U), Y


def synthetic_record():
    """Return a noisy record of 1/(0.78288s^1.477 + 1)."""
    rng = np.random.default_rng(0)
    T, U = np.arange(1000) * 0.05, np.repeat(rng.uniform(-1, 1, 20), 50)
    Y = cf.from_tf("1/(0.78288s^1.477 + 1)").sample(0.05).forced_response(T, U).outputs
    return T, U[None], Y + 0.01 * rng.normal(size=T.size)


def design(fit, U, Y, span):
    """Return an LQG controller, with weights scaled to the sizes of the recorded signals."""
    if any("improper" in note for note in fit.notes):
        raise ValueError("it is improper, so it cannot be driven through a hold")
    plant, band = fit.sys, (0.3 / span, np.pi / fit.sys.dt)
    model = plant.approximate(band=band, tol=0.01)
    print(f"\nThe compact model has {model.nstates} states and is {plant.approximation_error(model, band):.2%} off.")
    u_sizes, y_size = np.abs(U).max(axis=1), np.ptp(Y)
    K, _, _ = ct.dlqr(model, 100 * np.outer(model.C, model.C) / y_size**2, np.diag(u_sizes**-2), method="scipy")
    L, _, _ = ct.dlqe(model.A, model.B, model.C, np.diag(u_sizes**2), max(fit.rms, 1e-3 * y_size) ** 2, method="scipy")
    return cf.output_feedback(plant, K, L, model=model)


def main(arguments):
    """Go the whole way."""
    source = arguments.csv or "a synthetic record, not a measurement"
    T, U, Y = read_record(arguments) if arguments.csv else synthetic_record()
    kept = (arguments.span[0] <= T) & (arguments.span[1] >= T)
    T, U, Y = T[kept], U[:, kept], Y[kept]
    if not kept.any():
        raise ValueError("--span leaves no rows")
    options = {name: getattr(arguments, name) for name in ("delay", "drift", "operating_point", "step_time", "method")}
    fit = cf.identify(T, U, Y, arguments.poles, arguments.zeros, **options)
    print(f"Fitted to {source}:\n{fit}")
    figure = fit.plot()[0, 0].figure
    figure.suptitle(f"Fit to {source}")
    figure.savefig("record_fit.png", dpi=100)
    try:
        controller = design(fit, U, Y, T[-1] - T[0])
    except (ArithmeticError, ValueError) as error:
        raise ValueError(f"record_fit.png is saved, but no controller could be designed on this fit: {error}") from None
    print(f"The fitted plant under LQG is {cf.certify(fit.sys, controller)}")
    if fit.low is not None:
        print(f"Within the errors of the fit it is {cf.robust_stability(fit.low, fit.high, controller)}")

    rng, times = np.random.default_rng(1), np.arange(600) * fit.sys.dt
    load = np.abs(U).max(axis=1, keepdims=True) * np.repeat(rng.normal(size=(len(U), 120)), 5, axis=1)
    free = cf.forced_response(fit.sys, times, load)
    held = cf.forced_response(fit.sys, times, load, controller=controller, noise=fit.rms * rng.normal(size=times.size))
    with_control, alone = (np.sqrt(np.mean(run.y**2)) for run in (held, free))
    print(f"Under a random load its output has RMS {with_control:.3g}, against {alone:.3g} alone.")
    figure, axes = plt.subplots(2, sharex=True, layout="constrained")
    axes[0].plot(times, free.y[0], "C1", label="no control")
    axes[0].plot(times, held.y[0], "C0", label="LQG")
    axes[0].set(ylabel="output", title="The fitted plant under a random load on its input")
    axes[0].legend()
    axes[1].plot(times, (held.u - load).T)
    axes[1].set(xlabel="time", ylabel="control action")
    figure.savefig("record_control.png", dpi=100)
    print("Saved record_fit.png and record_control.png")


if __name__ == "__main__":
    try:
        main(read_arguments())
    except (ArithmeticError, OSError, ValueError) as error:
        raise SystemExit(f"error: {error}") from None
