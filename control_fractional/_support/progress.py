"""Show on standard error that a long computation is alive, and where it is.

A public function is marked as a `long_job`, and the loops below it `report`.
Nothing is shown for a job that ends within a few seconds.
"""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from time import monotonic
from typing import ParamSpec, TypeVar

from .floating_point import tolerating_underflow

# Seconds before the first line, and between lines.
PATIENCE = 3.0
_LONG_RECORD = 10**6

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class TooLarge(ValueError, MemoryError):
    """A request that is within the package's limits, but not within this machine's memory."""


@dataclass
class _Job:
    name: str
    started: float
    shown: float
    stage: tuple[str, float | None] = ("running", None)


_current: ContextVar[_Job | None] = ContextVar("job", default=None)


def long_job(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a function show progress under its name, and name it if memory runs out."""
    name = function.__qualname__.removesuffix(".__init__")
    tolerant = tolerating_underflow(function)

    @wraps(function)
    def job(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        token = _current.set(_current.get() or _Job(name, now := monotonic(), now))
        try:
            return tolerant(*args, **kwargs)
        except TooLarge:
            raise
        except MemoryError as error:
            raise TooLarge(f"{name} needs more memory than is free ({error}); ask for fewer steps or states") from None
        finally:
            _current.reset(token)

    return job


def keep_quiet() -> None:
    """Show nothing of the present job, nor of those that it calls."""
    _current.set(_Job("", 0.0, 0.0))


def report(stage: str, share: float | None = None, at_once: bool = False) -> None:
    """Note where the job is. Show it after a long silence, or `at_once` before a stage that is known to be slow."""
    if (job := _current.get()) is not None:
        job.stage = stage, share
        breathe(at_once)


def breathe(at_once: bool = False) -> None:
    """Show the last stage that was reported again, if the job has been silent for long."""
    if (job := _current.get()) is not None and job.name and (at_once or monotonic() - job.shown > PATIENCE):
        job.shown, (stage, share) = monotonic(), job.stage
        done = "" if share is None else f", {share:.0%}"
        print(f"{job.name}, after {job.shown - job.started:.0f} s: {stage}{done}", file=sys.stderr, flush=True)


def report_steps(steps: int, share: float) -> None:
    """Report a run through a record, unless it is a short part of a larger stage."""
    if steps > _LONG_RECORD or ((job := _current.get()) is not None and job.stage[0].startswith("running")):
        report(f"running {steps} steps", share)
    else:
        breathe()
