"""Resume the trials of an earlier process: load its checkpoint, and replay the checkpoint's log.

An entry of the log is a dict with one of these keys.

| Key | Who writes it | Its value |
| finished | `run`, after each evaluation | The trials' numbers, their designs and their outcome |
| suspect | `run`, after a crash | The number of a trial that is about to be evaluated alone |
| asked | `Optimizer.ask` | The trials' numbers and their designs |
| told | `Optimizer.tell` | The trials' numbers and their outcome |
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mogndo_jax._base.checks import warn
from mogndo_jax._engine import resuming
from mogndo_jax._engine.checkpoints import Checkpoint, Contents
from mogndo_jax._engine.host import front
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.record import Progress, Record, Standing
from mogndo_jax._engine.host.trials import TrialCounts, Trials
from mogndo_jax._model.evaluation import OutputShapes

Constraint = Callable[[np.ndarray], np.ndarray]  # a mask (K,) of the designs (K, D) that meet it


def restore(trials: Trials, stored: Contents, checkpoint: Checkpoint) -> None:
    """Put what was `stored` into new `trials`."""
    header, has_other_thresholds = stored.header, False
    if header["widths"]:
        run = trials.begin(OutputShapes(*header["widths"]), quietly=True)
        has_other_thresholds = resuming.restore(run, stored, checkpoint)
    queue = header["queue"]
    trials.adopt(Record.load(queue["record"], stored.arrays), TrialCounts(**queue["counts"]))
    trials.make_room(more=0)
    if has_other_thresholds:
        trials.rebuild()
    for entry in filter(None, stored.log):
        _replay(trials, entry)
    if damaged := stored.log.count(None):
        warn(f"{checkpoint.path} has {damaged} damaged lines. Their evaluations are made again.")


def _replay(trials: Trials, entry: dict[str, Any]) -> None:
    match entry:
        case {"suspect": number}:
            trials.counts.suspects.append(number)
        case {"finished": [numbers, x, outcome]}:
            _replay_finished(trials, np.array(numbers), np.array(x), Outcome.of_plain(*outcome))
        case {"asked": [numbers, x]}:
            # Another processor would draw other designs, so the log's are put in their place.
            while trials.counts.issued <= numbers[-1] and trials.left:
                trials.take(1)
            trials.place(trials.record.rows, trials.record.places(numbers), np.array(x))
            trials.note_if_exhausted()
        case {"told": [numbers, outcome]} if trials.waiting.issuperset(numbers):
            trials.report(np.array(numbers), Outcome.of_plain(*outcome))
            trials.settle()


def _replay_finished(trials: Trials, numbers: np.ndarray, x: np.ndarray, outcome: Outcome) -> None:
    """Record a logged evaluation. A trial that is not handed out yet counts once it is."""
    is_issued = numbers[0] < trials.counts.issued
    if is_issued and not trials.waiting.issuperset(numbers.tolist()):
        return
    drawn = trials.record.rows.number[-1:].max(initial=trials.counts.issued - 1) // trials.size
    for generation in range(drawn + 1, numbers[-1] // trials.size + 1):
        trials.rows_of(generation)
    trials.place(trials.record.rows, trials.record.places(numbers), x)
    (trials.report if is_issued else trials.finish)(numbers, outcome)


def issue_finished(trials: Trials) -> None:
    """Hand out trials up to the last that a killed `run` finished. The gaps are then pending."""
    rows = trials.record.rows
    last = rows.number[rows.progress == Progress.DONE].max(initial=-1)
    while trials.counts.issued <= last and trials.left:
        trials.take(1)


def rule_out(trials: Trials, cheap: Constraint, *others: Constraint, recalls: bool) -> None:
    """Rule out the stored rows that break the present `cheap` constraints, or any `others`.

    The search is rebuilt if it has learnt otherwise. Planned designs that break the cheap
    constraints are replaced, but those already handed out only if the caller `recalls` them.
    """
    rows, run = trials.record.rows, trials.run

    def allows(x: np.ndarray) -> np.ndarray:
        return np.all([constraint(x) for constraint in (cheap, *others)], axis=0)

    ruled = rows.standing == Standing.RULED_OUT
    planned = rows.progress == Progress.OUT
    ruled[planned] = ~cheap(rows.x[planned])
    agrees = True
    if run:
        counted = front.may_count(rows, trials.job.problem, run.shapes)
        agrees = (
            np.array_equal(allows(rows.x[counted]), ~ruled[counted])
            and all(cheap(run.anchors()))
            and (trials.is_exact or all(allows(run.trusted_points()[0])))
        )
    if not agrees or not run:
        finished = rows.progress > Progress.OUT
        ruled[finished] = ~allows(rows.x[finished])
        rows.standing[:] = Standing.NEW
    rows.standing[ruled] = Standing.RULED_OUT
    if not agrees:
        trials.rebuild(allows)
    stale = rows.number[ruled & planned & (recalls | (rows.number >= trials.counts.issued))]
    for generation in np.unique(stale // trials.size).tolist():
        trials.fill(generation, stale[stale // trials.size == generation] % trials.size)
