"""From an impedance spectrum to a model of a cell, a predicted pulse, and fast charging under a voltage limit.

Without a file, a synthetic spectrum is used. The model is linear about one state of charge, so it serves for minutes,
not for a whole charge.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from read_log import INSTRUMENTS, complete_rows, parse_arguments, read_columns, read_instrument

import control_fractional as cf

CIRCUIT = "L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3"
STEP, DURATION = 0.5, 300  # of the charge, in seconds


def read_arguments():
    """Return the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", nargs="?", help="the spectrum")
    parser.add_argument("--columns", nargs=3, default=["1", "2", "3"], metavar=("HERTZ", "REAL", "IMAGINARY"))
    parser.add_argument("--instrument", choices=INSTRUMENTS, help="read that maker's own format, with impedance.py")
    parser.add_argument("--decimal", choices=".,", help="the decimal mark, if the file leaves it in doubt")
    parser.add_argument("--ohms", type=float, default=1.0, help="the file's unit: 0.001 for milliohms")
    parser.add_argument("--negated", action="store_true", help="the file holds minus the imaginary part")
    parser.add_argument("--circuit", default=CIRCUIT)
    parser.add_argument("--rest", type=float, default=3.7, help="the voltage at rest")
    parser.add_argument("--limits", nargs=2, type=float, default=[8.0, 4.2], metavar=("AMPERES", "VOLTS"))
    return parse_arguments(parser)


def read_spectrum(arguments):
    """Return angular frequencies and impedances in ohms."""
    if arguments.csv:
        negated = arguments.negated
        if arguments.instrument:
            columns = read_instrument(arguments.csv, arguments.instrument)
        else:
            # A name such as -Im(Z) says the same as --negated, and the sign is changed only once.
            negated = negated or arguments.columns[2].strip().startswith("-")
            columns = read_columns(arguments.csv, arguments.columns, arguments.decimal, keep_signs=negated)
        hertz, real, imaginary = complete_rows(columns)
        return 2 * np.pi * hertz, arguments.ohms * (real + (-1j if negated else 1j) * imaginary)
    omega = 2 * np.pi * np.logspace(-3, 3.7, 55)
    cell = cf.from_tf("2.5e-7s + 0.02 + 0.009/(1 + 0.03s^0.6) + 0.018/(1 + 15s^0.75) + 1/(1900s^0.8)")
    return omega, cell(1j * omega) * (1 + 0.002 * np.random.default_rng(0).normal(size=(55, 2)) @ [1, 1j])


def charge(cell, amperes, headroom):
    """Return the charge of a cell that is 10 % worse than its model, with only its noisy voltage measured."""
    ramp = min(amperes, headroom / abs(cell(1j / STEP))) / 80  # slow enough to learn the cell on the way
    # The set-point lies beyond the limit, so the controller presses against whichever bound comes first.
    mpc = cf.MPC(
        cell.sample(STEP),
        Q=headroom**-2,
        R=0.01 * amperes**-2,
        u_bounds=(0, amperes),
        du_bounds=(-amperes, ramp),
        y_bounds=(None, 0.97 * headroom),  # a margin for what the model misses
        y_penalty=1e6 * headroom**-2,
        RN=0.0005**2,
    )
    T = np.arange(0, DURATION, STEP)
    noise = 0.0005 * np.random.default_rng(1).normal(size=T.size)
    return cf.forced_response(1.1 * cell, T, controller=mpc, reference=1.1 * headroom, noise=noise)


def main(arguments):
    """Go the whole way."""
    (amperes, volts), source = arguments.limits, arguments.csv or "a synthetic spectrum, not a measurement"
    if not (amperes > 0 and volts > arguments.rest):
        raise ValueError("--limits must be a positive current, and a voltage above --rest")
    fit = cf.identify_spectrum(*read_spectrum(arguments), circuit=arguments.circuit)
    print(f"Fitted to {source}:\n{fit}")
    if any("seems reversed" in note for note in fit.notes):
        print("Give --negated if, and only if, the file holds minus the imaginary part.")
    figure = fit.plot()[0].figure
    figure.suptitle(f"Fit to {source}")
    figure.savefig("spectrum_fit.png", dpi=100)

    # An inductance in series acts for microseconds, and would turn a step of current into an impulse.
    cell = fit.sys - fit.parameters.get("L0", 0) * cf.from_tf("s")
    T = np.arange(0, 70, 0.05)
    pulse = cell.forced_response(T, -2.9 * ((T > 1) & (T <= 11)))
    print(f"\nA discharge of 2.9 A for 10 s lowers the voltage by {-1000 * pulse.outputs.min():.1f} mV.")
    run = charge(cell, amperes, volts - arguments.rest)
    stored, peak = run.inputs.sum() * STEP / 3.6, arguments.rest + run.outputs.max()
    print(f"Charging for {DURATION} s gives {stored:.0f} mAh, at up to {peak:.3f} V.")

    figure, axes = plt.subplot_mosaic(
        [["pulse", "volts"], ["pulse", "amperes"]], figsize=(10, 4.5), layout="constrained"
    )
    axes["pulse"].plot(T, arguments.rest + pulse.outputs)
    axes["pulse"].set(title="Predicted pulse of 2.9 A", xlabel="seconds", ylabel="volts")
    for name, values, limit in (("volts", arguments.rest + run.outputs, volts), ("amperes", run.inputs, amperes)):
        axes[name].plot(run.time, values)
        axes[name].axhline(limit, color="k", linestyle="--")
        axes[name].set_ylabel(name)
    axes["volts"].set_title("Simulated charge")
    axes["amperes"].set_xlabel("seconds")
    figure.savefig("fast_charging.png", dpi=100)
    print("Saved spectrum_fit.png and fast_charging.png")


if __name__ == "__main__":
    try:
        main(read_arguments())
    except (OSError, ValueError, cf.InfeasibleError) as error:
        raise SystemExit(f"error: {error}") from None
