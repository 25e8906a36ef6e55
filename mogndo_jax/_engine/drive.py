"""Drive any run from the host: progress, history, early stops and checkpoints.

A run advances in stretches of generations, and all of that is done between two stretches.
"""

import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable
from typing import Any, Protocol

import jax
import numpy as np
from tqdm.auto import tqdm

from mogndo_jax._engine import loop
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.notes import Notes
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.run import Halted
from mogndo_jax._model.result import History, Result, Stop, call_with_lazy_result

_STRETCH_SECONDS = 0.25  # how often a compiled run returns to the host, for Ctrl-C and the clock
_MAX_GROWTH = 10  # the factor between two stretches, since a short one is hard to time


class Driven(Protocol):
    """What `drive` needs of a `Run`. A `PythonRun` and a `Chunk` of a batch offer the same."""

    @property
    def job(self) -> Job: ...

    @property
    def notes(self) -> Notes: ...

    @property
    def evaluations(self) -> int:
        """The evaluations that the search has been told; in a batch, the fewest of any run."""

    @property
    def is_exhausted(self) -> bool:
        """Whether no design is left to try."""

    def under_way(self) -> contextlib.AbstractContextManager:
        """A context around all calls of `advance`, which writes the checkpoint on exit."""

    def advance(self, until: int) -> None:
        """Run generations while another fits within `until` evaluations."""

    def expect(self, generations: int, runs: int = 0, later_runs: int = 0) -> None:
        """Announce work that is certain, as in `WholeLoop.expect`, to decide on compiling."""

    def save(self) -> None:
        """Write the checkpoint, if there is one."""

    def report(self, stop: Stop = Stop.EVALUATIONS) -> Result | None:
        """The result so far; None if nothing has been evaluated."""

    def lazy_report(self) -> tuple[Callable[[], Any], int]:
        """For a callback: a function that builds the result, and the evaluations so far.

        The time that the function takes must not grow with the run.
        """


def progress_bar(total: int, unit: str, wanted: bool | None) -> tqdm:
    """A progress bar. By default it shows only in a terminal or notebook, after two seconds."""
    is_interactive = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    shown = is_interactive if wanted is None else wanted
    return tqdm(
        total=total, unit=unit, disable=not shown, delay=0 if wanted else 2, leave=bool(wanted)
    )


def drive(run: Driven, history: int, control: Control, report: Callable[[int], object]) -> Result:
    """Advance a run to its budget or to a stop, and return its result, also after Ctrl-C.

    `report` gets the number of evaluations after each stretch.
    """
    try:
        with run.under_way():
            stop = _take_stretches(run, history, control, report)
    except (KeyboardInterrupt, Halted):
        stop = Stop.INTERRUPTED
    if (result := run.report(stop)) is None:
        raise KeyboardInterrupt  # nothing was found, so there is nothing to keep
    return with_history(result, run.notes.snapshots, history)


def with_history(result: Result, taken: list[History], history: int) -> Result:
    """The result with `history` snapshots. Its own front stands in for any not yet `taken`."""
    if not history:
        return result
    snapshots = taken[: history - 1]
    snapshots += [loop.snapshot(result)] * (history - len(snapshots))
    columns = zip(*snapshots, strict=True)
    whole = History(*(np.stack(column, result.mask.ndim - 1) for column in columns))
    is_on_device = isinstance(result.f, jax.Array)
    return dataclasses.replace(result, history=jax.device_put(whole) if is_on_device else whole)


def _take_stretches(
    run: Driven, history: int, control: Control, report: Callable[[int], object]
) -> Stop:
    """Advance until the budget is spent or a rule stops the run, and return the reason."""
    job, notes, generations = run.job, run.notes, 1
    began = saved = time.perf_counter()
    size, least_cost = job.wrapped.population_size, job.traits.least_cost
    milestones = loop.milestones(job.wrapped, job.evaluations, history) if history else []
    # A callback sees every generation. So do the rules of a Python function, which may slow down
    # at any time, so that its last pace cannot tell how long a stretch will take.
    one_at_a_time = control.callback or (not job.problem.traceable and control.in_use())

    def reached(until: int) -> bool:
        return run.evaluations + least_cost > until

    def front() -> Result:
        assert (result := run.report()) is not None
        return result

    while not reached(job.evaluations):
        before, now = run.evaluations, time.perf_counter()
        ends = [job.evaluations, before + generations * size, *milestones[len(notes.snapshots) :]]
        if control.stall:
            ends.append((before // control.stall + 1) * control.stall + size - 1)
        run.advance(min(ends))
        if run.is_exhausted:
            return Stop.STALLED
        if not run.evaluations:
            continue
        done = max(1, (run.evaluations - before) // size)
        if control.may_stop() and not control.callback:  # work that may stop counts afterwards
            run.expect(done)
        report(run.evaluations)
        if not one_at_a_time:
            generations = _next_stretch(done, time.perf_counter() - now)

        while len(notes.snapshots) < history and reached(milestones[len(notes.snapshots)]):
            notes.snapshots.append(loop.snapshot(front()))
        due = control.stall and before // control.stall < run.evaluations // control.stall
        if due and notes.have_all_stalled(front(), control.stall_tolerance):
            return Stop.STALLED
        if control.checkpoint and time.perf_counter() - saved >= control.checkpoint_seconds:
            run.save()
            saved = time.perf_counter()
        if control.callback and call_with_lazy_result(control.callback, *run.lazy_report()):
            return Stop.CALLBACK
        late = control.seconds is not None and time.perf_counter() - began >= control.seconds
        if late and not reached(job.evaluations):
            return Stop.TIME
    return Stop.EVALUATIONS


def _next_stretch(done: int, seconds: float) -> int:
    """The generations of the next stretch, after the last took `seconds` for `done` of them."""
    pace = max(seconds / done, 1e-9)
    generations = max(1, min(int(_STRETCH_SECONDS / pace), _MAX_GROWTH * done))
    is_quick = pace < _STRETCH_SECONDS / 5  # a GPU then runs whole blocks without a wait
    return -(-generations // loop.SPAN) * loop.SPAN if is_quick else generations
