"""Drive a search from the host: progress, history, early stops and checkpoints."""

import dataclasses
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from mogndo_jax._base.checks import whole_number
from mogndo_jax._engine import loop
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.evaluators import PythonFunction, TracedFunction
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.search import Search
from mogndo_jax._engine.wide import Fleet
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import History, Result, Stop

Evaluator = TracedFunction | PythonFunction | Fleet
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

    def may_stop(self) -> bool:
        return any(rule is not None for rule in (self.stall, self.seconds, self.callback))

    def in_use(self) -> list[str]:
        names = ("stall", "seconds", "callback", "checkpoint", "executor")
        return [name for name in names if getattr(self, name) is not None]

    def require_pure(self, problem: Problem) -> None:
        if causes := self.in_use() + ["traceable=False"] * (not problem.traceable):
            raise ValueError(
                f"{causes[0]} needs the host, so it cannot be used under jit, vmap or scan. Call "
                "mo.run directly, or mo.run_batch for many runs."
            )


def progress_bar(total: int, unit: str, wanted: bool | None) -> tqdm:
    """By default a bar shows only to a person, and only once a call has taken two seconds."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    shown = watched if wanted is None else wanted
    return tqdm(
        total=total, unit=unit, disable=not shown, delay=0 if wanted else 2, leave=bool(wanted)
    )


def drive(
    job: Job, history: int, control: Control, progress: bool | None, following: int = 0
) -> Result:
    """Run a job to its end, or until something stops it. `following` runs like it come next."""
    search = Search(job)
    evaluator: Evaluator = (
        TracedFunction(search)
        if job.problem.traceable
        else PythonFunction(search, control.executor)
    )
    checkpoint = None
    if control.checkpoint is not None:
        checkpoint = Checkpoint(control.checkpoint, search, history)
        checkpoint.resume()
    if not control.may_stop():
        size = job.algorithm.population_size
        left = (job.evaluations - search.evaluations) // size
        evaluator.expect(left, following * job.evaluations // size)
    with progress_bar(job.evaluations, "evaluation", progress) as bar:
        result = steer(
            search, evaluator, history, control, lambda now: bar.update(now - bar.n), checkpoint
        )
    return (
        dataclasses.replace(result, history=jax.device_put(result.history))
        if job.problem.traceable
        else result
    )


def steer(
    search: Search | Fleet,
    evaluator: Evaluator,
    history: int,
    control: Control,
    report: Callable[[int], Any],
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Advance a run or a fleet of them, and report the evaluations so far. Ctrl-C keeps them."""
    try:
        stop = _advance(search, evaluator, checkpoint, history, control, report)
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    finally:
        if checkpoint and search.evaluations:
            checkpoint.save()
    result = evaluator.result(stop) if search.evaluations else None
    if result is None:
        raise KeyboardInterrupt  # nothing was found, so there is nothing to keep
    if not history:
        return result
    # After an early stop, the last front stands in for the snapshots that were still to come.
    snapshots = search.snapshots + [loop.snapshot(result)] * (history - len(search.snapshots))
    columns = (np.stack(column, result.mask.ndim - 1) for column in zip(*snapshots, strict=True))
    return dataclasses.replace(result, history=History(*columns))


def _advance(
    search: Search | Fleet,
    evaluator: Evaluator,
    checkpoint: Checkpoint | None,
    history: int,
    control: Control,
    report: Callable[[int], Any],
) -> Stop:
    job, began = search.job, time.monotonic()
    saved, size, generations = began, job.algorithm.population_size, 1
    marks = loop.milestones(job.algorithm, job.evaluations, history) if history else []
    # A simulator may slow down at any time, so its last pace is no guide to the clock.
    watchful = control.callback or (not job.problem.traceable and control.in_use())
    while not search.reached(job.evaluations):
        before, now = search.evaluations, time.monotonic()
        limits = [job.evaluations, before + generations * size, *marks[len(search.snapshots) :]]
        if control.stall:
            limits.append((before // control.stall + 1) * control.stall + size - 1)
        evaluator.advance(min(limits))
        if control.may_stop() and not control.callback:  # only now is the work certain
            evaluator.expect((search.evaluations - before) // size)
        report(search.evaluations)
        if not watchful:
            pace = (time.monotonic() - now) / max(1, (search.evaluations - before) // size)
            generations = max(1, int(_STRETCH_SECONDS / max(pace, 1e-6)))
            if pace < _STRETCH_SECONDS / 5:  # a GPU runs whole blocks without a wait
                generations = -(-generations // loop.BLOCK) * loop.BLOCK

        while len(search.snapshots) < history and search.reached(marks[len(search.snapshots)]):
            search.snapshots.append(loop.snapshot(search.result(Stop.EVALUATIONS)))
        due = control.stall and before // control.stall < search.evaluations // control.stall
        if due and search.stalled(control.stall_tolerance):
            return Stop.STALLED
        if checkpoint and time.monotonic() - saved >= control.checkpoint_seconds:
            checkpoint.save()
            saved = time.monotonic()
        if control.callback and control.callback(search.result(Stop.EVALUATIONS)):
            return Stop.CALLBACK
        late = control.seconds is not None and time.monotonic() - began >= control.seconds
        if late and not search.reached(job.evaluations):
            return Stop.TIME
    return Stop.EVALUATIONS
