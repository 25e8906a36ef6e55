"""Drive a search from the host: progress, history, early stops and checkpoints."""

import dataclasses
import logging
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from mogndo_jax._engine import loop, rechecking
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.evaluators import Evaluator, NothingToTry, TracedFunction
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.outside.ask_tell import AskTellQueue
from mogndo_jax._engine.outside.function import PythonFunction
from mogndo_jax._engine.outside.resuming import Stored
from mogndo_jax._engine.search import Search
from mogndo_jax._model.result import History, Result, Stop, offer

_STRETCH_SECONDS = 0.25  # how often a compiled run returns to the host, for Ctrl-C and the clock
_MAX_GROWTH = 10  # from one stretch to the next, since a short one may be too quick for the clock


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
    with control.holding_files():
        evaluator = _evaluator(job, history, control)
        if not control.may_stop():
            size, left = job.wrapped.population_size, job.evaluations - evaluator.search.evaluations
            evaluator.expect(left // size, following * job.evaluations // size)
        with progress_bar(job.evaluations, "evaluation", progress) as bar:
            result = supervise(evaluator, history, control, lambda now: bar.update(now - bar.n))
    if history and job.problem.traceable:
        return dataclasses.replace(result, history=jax.device_put(result.history))
    return result


def _evaluator(job: Job, history: int, control: Control) -> Evaluator:
    """With a new search, or with that of the checkpoint if its values still hold."""
    if not job.problem.traceable:
        job = job.traced()  # in a batch, each run has its own data
    search, checkpoint = Search(job), None
    if not search.has_candidates():
        return NothingToTry(search)
    queue = None if job.problem.traceable else AskTellQueue(search, is_in_run=True)
    if queue is None:
        search.begin(job.widths)
    if control.checkpoint is not None:
        checkpoint = Checkpoint(
            control.checkpoint, search, history, Stored(queue) if queue else None
        )
        checkpoint.resume()
        if queue is None:
            rechecking.check_checkpoint(search, checkpoint, control.reuse)
    evaluator = (
        PythonFunction(queue, control, checkpoint) if queue else TracedFunction(search, checkpoint)
    )
    reused = queue.counts.finished if queue else search.evaluations
    if checkpoint and job.runs_python and reused:
        message = "Reused %d evaluations from %s."
        logging.getLogger("mogndo_jax").warning(message, reused, checkpoint.path)
    return evaluator


def supervise(
    evaluator: Evaluator, history: int, control: Control, report: Callable[[int], Any]
) -> Result:
    """Advance a run or a batch of them, and report the evaluations so far. Ctrl-C keeps them."""
    try:
        with evaluator.guarded():
            try:
                stop = _advance(evaluator, history, control, report)
                evaluator.wind_down()
            except Exception as error:
                evaluator.survive(error)
                stop = Stop.INTERRUPTED
            finally:
                evaluator.close()
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    result = evaluator.result(stop)
    if result is None:
        raise KeyboardInterrupt  # nothing was found, so there is nothing to keep
    if not history:
        return result
    # After an early stop, the last front stands in for the snapshots that were still to come.
    snapshots = evaluator.search.snapshots[: history - 1]
    snapshots += [loop.snapshot(result)] * (history - len(snapshots))
    columns = (np.stack(column, result.mask.ndim - 1) for column in zip(*snapshots, strict=True))
    return dataclasses.replace(result, history=History(*columns))


def _advance(
    evaluator: Evaluator, history: int, control: Control, report: Callable[[int], Any]
) -> Stop:
    search, began = evaluator.search, time.perf_counter()
    job, saved, generations = search.job, began, evaluator.first_stretch
    size = job.wrapped.population_size
    marks = loop.milestones(job.wrapped, job.evaluations, history) if history else []
    # A simulator may slow down at any time, so its last pace is no guide to the clock.
    watchful = control.callback or (not job.problem.traceable and control.in_use())
    while not search.reached(job.evaluations):
        before, now = search.evaluations, time.perf_counter()
        limits = [job.evaluations, before + generations * size, *marks[len(search.snapshots) :]]
        if control.stall:
            limits.append((before // control.stall + 1) * control.stall + size - 1)
        evaluator.advance(min(limits))
        if evaluator.is_spent():
            return Stop.STALLED
        if not search.evaluations:
            continue
        if control.may_stop() and not control.callback:  # only now is the work certain
            evaluator.expect((search.evaluations - before) // size)
        report(search.evaluations)
        if not watchful:
            done = max(1, (search.evaluations - before) // size)
            pace = max((time.perf_counter() - now) / done, 1e-9)
            generations = max(1, min(int(_STRETCH_SECONDS / pace), _MAX_GROWTH * done))
            if pace < _STRETCH_SECONDS / 5:  # a GPU runs whole blocks without a wait
                generations = -(-generations // loop.SPAN) * loop.SPAN

        while len(search.snapshots) < history and search.reached(marks[len(search.snapshots)]):
            search.snapshots.append(loop.snapshot(evaluator.front()))
        due = control.stall and before // control.stall < search.evaluations // control.stall
        if due and search.stalled(control.stall_tolerance):
            return Stop.STALLED
        if control.checkpoint and time.perf_counter() - saved >= control.checkpoint_seconds:
            evaluator.save()
            saved = time.perf_counter()
        if control.callback and offer(control.callback, *evaluator.glimpse()):
            return Stop.CALLBACK
        late = control.seconds is not None and time.perf_counter() - began >= control.seconds
        if late and not search.reached(job.evaluations):
            return Stop.TIME
    return Stop.EVALUATIONS
