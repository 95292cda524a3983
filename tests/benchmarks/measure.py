"""Timing and memory, and the rows of the table."""

import time
import tracemalloc
from typing import NamedTuple


class Row(NamedTuple):
    case: str
    ours: str
    against: str
    ratio: str
    target: str = ""
    met: bool = True


def best_times(*jobs, budget=2.0):
    """Return each job's best time. The jobs take turns, so that they meet the same machine."""
    times = [[] for _ in jobs]
    while todo := [i for i, taken in enumerate(times) if len(taken) < 2 or (sum(taken) < budget and len(taken) < 200)]:
        for index in todo:
            start = time.perf_counter()
            jobs[index]()
            times[index].append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def faster(case, ours, rival, theirs, target=None):
    wanted = "" if target is None else f"≥ {target:g}"
    ratio = theirs / ours
    return Row(
        case, duration(ours), f"{rival}: {duration(theirs)}", f"{ratio:.3g} × as fast", wanted, ratio >= (target or 0)
    )


def costs(case, ours, rival, theirs, limit=None):
    wanted = "" if limit is None else f"≤ {limit:g}"
    ratio = ours / theirs
    return Row(
        case,
        duration(ours),
        f"{rival}: {duration(theirs)}",
        f"{ratio:.3g} × the time",
        wanted,
        ratio <= (limit or ratio),
    )
