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


def result(trials: Trials, stop: Stop, quick: bool = False) -> Result | None:
    """The front of all values so far; None if there are none. The search stays as it is."""
    rows, counts = trials.issued_rows(), trials.counts
    if (twin := copy.copy(trials.run)) is None:
        known = Outcome(trials.job.warm.evaluation).shapes
        if not (shapes := trials.usual_shapes() if counts.finished else known):
            return None
        twin = Run(trials.job, shapes._replace(objectives=max(shapes.objectives, 2)))
        rows = rows._replace(standing=rows.standing.copy())  # the usual shapes may yet change
    twin.notes, failed = Notes(errors=list(trials.notes.errors)), counts.failed
    for generation in sorted(trials.news):
        failed += teaching.teach(twin, trials.record, *trials.lesson(generation), late=True)
    if trials.is_exact:
        result = _from_the_record(twin, rows, stop, quick)
    else:
        result = jax.device_get(twin.result(stop))
        if misses_thresholds(result) and not trials.job.problem.stochastic:
            result = _with_any_that_meet(result, twin, rows)
    return dataclasses.replace(
        result,
        stop=np.int32(stop),
        evaluations=np.int32(counts.finished),
        failures=np.int32(failed),
        aux=trials.record.aux_at(result.x) if trials.record.has_aux else None,
    )


def _from_the_record(twin: Run, rows: Rows, stop: Stop, quick: bool) -> Result:
    """The algorithm's choice among the record's front; its own result if no row is feasible."""
    size = len(twin.state_shapes.archive.x)
    size = min(size, _QUICK * twin.job.algorithm.archive_size) if quick else size
    x, f = front.sample(front.pooled(rows)[0], twin.job.problem, twin.shapes, size, quick)
    if not len(x):
        return jax.device_get(twin.result(stop))
    twin.hold_only(x, f)
    result = jax.device_get(twin.result(stop))
    # The search's own coordinates may have changed their last digits.
    return dataclasses.replace(result, x=x[front.places(result.f, f)])


def _with_any_that_meet(result: Result, twin: Run, rows: Rows) -> Result:
    """The search's archive may have dropped the only designs that meet the thresholds."""
    size, problem = len(result.x), twin.job.problem
    x, f = front.sample(front.pooled(rows)[0], problem, twin.shapes, size, quick=False)
    if not len(x) or excess(f, problem.thresholds, problem.maximize).any():
        return result
    mask = np.arange(size) < len(x)
    order = np.argsort(f[:, 0])[np.arange(size) * mask]  # the first row pads the others
    violation = np.where(mask, 0.0, np.inf)
    return dataclasses.replace(result, x=x[order], f=f[order], mask=mask, violation=violation)
