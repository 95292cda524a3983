"""How far may the order and the input gain be off before one gain fails? By random trials, and by proof.

Trials can only suggest an answer; `robust_stability` settles it for a whole box. The trials run on any
concurrent.futures executor, and each has its own seed, so the results do not depend on the order of completion.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import get_context

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tqdm import tqdm

import control_fractional as cf

NOMINAL, LOW, HIGH = np.array([(1.7, 1.0), (1.3, 0.5), (2.1, 1.6)])  # (order, input gain)


def plant(order, gain):
    """Return the paper's example with another order and input gain."""
    A = np.array([[1, 1], [0, 1]])
    return cf.FractionalStateSpace([(np.eye(2), 0), (A, order), (-A, 0)], [0, gain])


def trial(seed, K):
    """Draw one plant and judge the loop."""
    rng = np.random.default_rng(seed)
    order, gain = rng.uniform(LOW, HIGH)
    true = plant(order, gain)
    verdict, certificate = cf.stability(true, K).verdict, cf.certify(true, K)
    return {"order": order, "gain": gain, "verdict": verdict, "gamma": certificate.disturbance_gain}


def shrunk(share):
    """Return the corners of the box, drawn towards the nominal plant."""
    return NOMINAL + share * (np.array([LOW, HIGH]) - NOMINAL)


def proved_share(K):
    """Return how much of the box is proved stable, and a slightly larger share that is not."""
    inside, outside = 0.0, 1.0
    for _ in range(10):
        share = (inside + outside) / 2
        proved = cf.robust_stability(*(plant(*corner) for corner in shrunk(share)), K).stable
        inside, outside = (share, outside) if proved else (inside, share)
    return inside, outside


def study(executor, runs, seed, K):
    """Return one row per trial."""
    futures = [executor.submit(trial, child, K) for child in np.random.SeedSequence(seed).spawn(runs)]
    for future in tqdm(as_completed(futures), total=runs):
        future.result()
    return pd.DataFrame([future.result() for future in futures])


@contextmanager
def dask_executor(address):
    """Use the cluster at `address`, or start one on this machine."""
    from dask.distributed import Client

    with Client(address) if address else Client(host="127.0.0.1", dashboard_address=None) as client:
        yield client.get_executor()


def report(results, K):
    """Print a summary, and save the table and a map of the trials."""
    certified = results[np.isfinite(results.gamma)]
    print(f"{len(results)} trials: {(results.verdict == 'stable').sum()} stable, {len(certified)} certified")
    print(f"certified disturbance gain: median {certified.gamma.median():.4g}, worst {certified.gamma.max():.4g}")
    inside, outside = proved_share(K)
    low, high = shrunk(inside)
    print(
        f"Proved stable for every order from {low[0]:.3f} to {high[0]:.3f} and gain from {low[1]:.3f} to {high[1]:.3f}"
    )
    print(f"A box 0.1 % wider is {cf.robust_stability(*(plant(*corner) for corner in shrunk(outside)), K)}")
    results.to_csv("monte_carlo.csv", index=False, float_format="%.6g")
    figure, ax = plt.subplots(layout="constrained")
    failed = results.drop(certified.index)
    ax.plot(failed.order, failed.gain, "x", color="C3", markersize=4, label="not certified")
    if len(certified):
        figure.colorbar(ax.scatter(certified.order, certified.gain, c=certified.gamma, norm="log"), label="certified γ")
    ax.add_patch(plt.Rectangle(low, *(high - low), fill=False, linewidth=2, label="proved stable"))
    ax.plot(*NOMINAL, "k*", markersize=14, label="nominal")
    ax.set(xlabel="order", ylabel="input gain")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig("monte_carlo.png", dpi=100)
    print("Saved monte_carlo.csv and monte_carlo.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--dask", nargs="?", const="", metavar="ADDRESS", help="use a Dask cluster; by default a local one"
    )
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    K, _, _ = ct.dlqr(plant(*NOMINAL).truncate(8), np.eye(24), 1)
    local = arguments.dask is None
    with ProcessPoolExecutor(mp_context=get_context("spawn")) if local else dask_executor(arguments.dask) as pool:
        report(study(pool, arguments.runs, arguments.seed, K), K)
