"""Drive a search from the host: progress, history, early stops and checkpoints."""

import dataclasses
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from mogndo_jax import _loop
from mogndo_jax._black_box.search import BlackBoxSearch
from mogndo_jax._checks import whole_number
from mogndo_jax._files import checkpoints
from mogndo_jax._result import History, Result, Stop
from mogndo_jax._search import Search, TracedSearch
from mogndo_jax._stall import front_of, improvement

_STRETCH_SECONDS = 0.25  # how often a compiled run returns to the host, for Ctrl-C and the clock


@dataclass(frozen=True)
class Control:
    """The keywords of `run` that act on the host, between generations."""

    stall: int | None = None
    stall_tolerance: float = 1e-4
    seconds: float | None = None
    callback: Callable[[Result], Any] | None = None
    checkpoint: str | os.PathLike | None = None
    checkpoint_seconds: float = 10.0
    executor: Any = None

    def __post_init__(self) -> None:
        if self.stall is not None:
            vars(self)["stall"] = whole_number("stall", self.stall, 1)
        for name in ("stall_tolerance", "seconds", "checkpoint_seconds"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, int | float | np.number) and value >= 0
            ):
                raise ValueError(f"{name}={value!r} must be a number, at least 0.")
        if self.callback is not None and not callable(self.callback):
            raise ValueError(f"callback={self.callback!r} must be a function of a Result.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ValueError(f"executor={self.executor!r} must be a concurrent.futures.Executor.")

    def in_use(self) -> list[str]:
        names = ("stall", "seconds", "callback", "checkpoint", "executor")
        return [name for name in names if getattr(self, name) is not None]


def progress_bar(total: int, unit: str, wanted: bool | None) -> tqdm:
    """By default a bar shows only to a person, and only once a call has taken two seconds."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    shown = watched if wanted is None else wanted
    return tqdm(
        total=total, unit=unit, disable=not shown, delay=0 if wanted else 2, leave=bool(wanted)
    )


def drive(job: _loop.Job, history: int, control: Control, progress: bool | None) -> Result:
    """Run a job to its end, or until something stops it."""
    search = TracedSearch(job) if job.problem.traceable else BlackBoxSearch(job)
    if control.checkpoint is not None:
        checkpoints.resume(control.checkpoint, search, history)
    try:
        with progress_bar(job.evaluations, "evaluation", progress) as bar:
            stop = _advance(search, history, control, bar)
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    except BrokenExecutor as error:
        if not search.evaluations:
            raise
        warnings.warn(f"The run stops early, since its executor broke: {error}", stacklevel=3)
        search.note(error)
        stop = Stop.INTERRUPTED
    finally:
        if control.checkpoint is not None and search.evaluations:
            checkpoints.save(control.checkpoint, search, history)
    result = search.result(stop)
    if result is None or (stop == Stop.INTERRUPTED and not result.evaluations):
        raise KeyboardInterrupt  # nothing was found, so there is nothing to keep
    if not history:
        return result
    # After an early stop, the last front stands in for the snapshots that were still to come.
    snapshots = search.snapshots + [_loop.snapshot(result)] * (history - len(search.snapshots))
    stacked = History(*map(np.stack, zip(*snapshots, strict=True)))
    return dataclasses.replace(
        result, history=jax.device_put(stacked) if job.problem.traceable else stacked
    )


def _advance(search: Search, history: int, control: Control, bar: tqdm) -> Stop:
    job, began = search.job, time.monotonic()
    saved, size, generations = began, job.algorithm.population_size, 1
    marks = _loop.milestones(job, history) if history else []
    # A simulator may slow down at any time, so its last pace is no guide to the clock.
    watchful = control.callback or (not job.problem.traceable and control.in_use())
    while not search.reached(job.evaluations):
        before, now = search.evaluations, time.monotonic()
        limits = [job.evaluations, before + generations * size, *marks[len(search.snapshots) :]]
        if control.stall:
            limits.append((before // control.stall + 1) * control.stall + size - 1)
        search.advance(min(limits), control.executor)
        bar.update(search.evaluations - bar.n)
        if not watchful:
            pace = (time.monotonic() - now) / max(1, (search.evaluations - before) // size)
            generations = max(1, int(_STRETCH_SECONDS / max(pace, 1e-6)))

        while len(search.snapshots) < history and search.reached(marks[len(search.snapshots)]):
            search.snapshots.append(_loop.snapshot(_current(search)))
        due = control.stall and before // control.stall < search.evaluations // control.stall
        if due and _stalled(search, control.stall_tolerance):
            return Stop.STALLED
        if (
            control.checkpoint is not None
            and time.monotonic() - saved >= control.checkpoint_seconds
        ):
            checkpoints.save(control.checkpoint, search, history)
            saved = time.monotonic()
        if control.callback and control.callback(_current(search)):
            return Stop.CALLBACK
        late = control.seconds is not None and time.monotonic() - began >= control.seconds
        if late and not search.reached(job.evaluations):
            return Stop.TIME
    return Stop.EVALUATIONS


def _current(search: Search) -> Result:
    result = search.result()
    assert result is not None
    return result


def _stalled(search: Search, tolerance: float) -> bool:
    earlier, search.stall_front = search.stall_front, front_of(_current(search))
    return earlier is not None and improvement(earlier, search.stall_front) <= tolerance
