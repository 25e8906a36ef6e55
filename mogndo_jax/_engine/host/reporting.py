"""The result of the trials, from the search and from the values that it has yet to learn."""

import copy
import dataclasses

import jax
import numpy as np

from mogndo_jax._engine.host import front, teaching
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.record import Rows
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._engine.notes import Notes
from mogndo_jax._engine.run import Run
from mogndo_jax._model.result import Result, Stop, misses_thresholds
from mogndo_jax._model.thresholds import excess

_QUICK = 8  # candidates for each point of a callback's front; more add 0.2 % of hypervolume


def result(trials: Trials, stop: Stop, *, quick: bool = False) -> Result | None:
    """The front of all values so far; None if there are none.

    A copy of the run learns the outstanding values, so the search stays as it is. `quick` chooses
    among fewer candidates, for a callback.
    """
    rows, counts = trials.issued_rows(), trials.counts
    if (run_copy := copy.copy(trials.run)) is None:
        known = Outcome(trials.job.warm.evaluation).shapes
        if not (shapes := trials.usual_shapes() if counts.finished else known):
            return None
        run_copy = Run(trials.job, shapes._replace(objectives=max(shapes.objectives, 2)))
        rows = rows._replace(standing=rows.standing.copy())  # the usual shapes may yet change
    run_copy.notes, failed = Notes(errors=list(trials.notes.errors)), counts.failed
    for generation in sorted(trials.unlearnt_generations):
        failed += teaching.teach(
            run_copy, trials.record, *trials.unlearnt_rows(generation), late=True
        )
    if trials.is_exact:
        result = _from_the_record(run_copy, rows, stop, quick=quick)
    else:
        result = jax.device_get(run_copy.result(stop))
        if misses_thresholds(result) and not trials.job.problem.stochastic:
            result = _with_any_that_meet(result, run_copy, rows)
    return dataclasses.replace(
        result,
        stop=np.int32(stop),
        evaluations=np.int32(counts.finished),
        failures=np.int32(failed),
        aux=trials.record.aux_at(result.x) if trials.record.has_aux else None,
    )


def _from_the_record(run_copy: Run, rows: Rows, stop: Stop, *, quick: bool) -> Result:
    """The algorithm's choice among the record's front; its own result if no row is feasible."""
    size = len(run_copy.state_shapes.archive.x)
    size = min(size, _QUICK * run_copy.job.algorithm.archive_size) if quick else size
    x, f = front.sample(
        front.pooled(rows)[0], run_copy.job.problem, run_copy.shapes, size, quick=quick
    )
    if not len(x):
        return jax.device_get(run_copy.result(stop))
    run_copy.hold_only(x, f)
    result = jax.device_get(run_copy.result(stop))
    # Take the record's designs, since encoding and decoding may have changed the last digits.
    return dataclasses.replace(result, x=x[front.indices_in(result.f, f)])


def _with_any_that_meet(result: Result, run_copy: Run, rows: Rows) -> Result:
    """The record's designs that meet the thresholds, or else the `result` as it is.

    The search's archive may have dropped the only designs that meet them.
    """
    size, problem = len(result.x), run_copy.job.problem
    x, f = front.sample(front.pooled(rows)[0], problem, run_copy.shapes, size, quick=False)
    if not len(x) or excess(f, problem.thresholds, problem.maximize).any():
        return result
    mask = np.arange(size) < len(x)
    order = np.argsort(f[:, 0])[np.arange(size) * mask]  # the first row pads the others
    violation = np.where(mask, 0.0, np.inf)
    return dataclasses.replace(result, x=x[order], f=f[order], mask=mask, violation=violation)
