"""Build today's record and counts from what earlier formats held of a Python function's trials."""

import re
from typing import Any

import numpy as np

from mogndo_jax._engine import resuming
from mogndo_jax._engine.checkpoints import Arrays, Checkpoint, Contents
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.record import Progress, Record, are_among
from mogndo_jax._engine.host.trials import TrialCounts, Trials
from mogndo_jax._engine.job import Job
from mogndo_jax._model import side_outputs
from mogndo_jax._model.admission import lacks_constraints
from mogndo_jax._model.evaluation import Evaluation, OutputShapes

_DEFAULT = "mogndo-plus"


def with_todays_names(stored: Contents, job: Job) -> Contents:
    """The contents with the trials under "queue". Format 1 had none, and format 2 said "desk"."""
    header, arrays, log = stored
    if header["version"] == 1 and not job.problem.traceable:
        return Contents(header | {"queue": None}, arrays, log)
    if (old := header.get("desk")) is None:
        return stored
    queue = old | {"untold": old["news"], "suspects": old["strikes"]}
    renamed = {re.sub("^desk", "queue", name): array for name, array in arrays.items()}
    return Contents(header | {"queue": queue}, renamed, log)


def upgraded(stored: Contents, job: Job, checkpoint: Checkpoint) -> Contents:
    """The contents with today's record and counts, from those of formats 1 to 4."""
    header, queue = stored.header, stored.header["queue"]
    if header["version"] == 4:
        # "unrecorded" counted pending points of 0.1.0 that no file holds. Their values can be
        # given to `Optimizer.add`.
        counts = {name: value for name, value in queue["counts"].items() if name != "unrecorded"}
        counts["first_shapes"] = counts.pop("first_widths")
        return stored._replace(header=header | {"queue": queue | {"counts": counts}})

    trials, has_other_thresholds = Trials(job), False
    if header["widths"]:
        run = trials.begin(OutputShapes(*header["widths"]), quietly=True)
        has_other_thresholds = resuming.restore(run, stored, checkpoint)
    trials.adopt(*_record_and_counts(queue, stored.arrays, trials))
    rows = trials.record.rows
    drawn = rows.progress != Progress.RESERVED
    trials.place(rows, drawn, rows.x[drawn])
    if trials.run and lacks_constraints(job.warm.evaluation, trials.run.shapes):
        # Earlier releases learnt known values even if those lacked the constraints.
        trials.rebuild(lambda x: ~are_among(x, job.warm.x))
    elif has_other_thresholds:
        trials.rebuild()
    if queue is None and job.algorithm.name != _DEFAULT:
        # Format 1 did not store the pending designs. All but the default ask for the same again.
        trials.take(trials.size)
    today = trials.contents()
    planned = {
        "settings": header["settings"] | {"evaluations": job.evaluations},
        "unplanned": False,
    }
    finished = [{"finished": entry} for entry in (queue["records"] if queue else ())]
    return Contents(header | today.header | planned, today.arrays, (*finished, *stored.log))


def _record_and_counts(
    queue: dict[str, Any] | None, arrays: Arrays, trials: Trials
) -> tuple[Record, TrialCounts]:
    """The record and counts of formats 1 to 3. `trials` holds only the rows known beforehand."""
    given, size = trials.record.rows, trials.size
    record, (x, f) = Record(given.x.shape[1]), _front(arrays, trials)
    own = ~are_among(x, given.x)
    with_aux = arrays.get("aux.x", x[:0])
    # These formats kept no numbers of finished trials, so such rows get negative numbers.
    numbers = np.arange(-own.sum() - len(with_aux) - len(given.x), 0)
    on_front, aside, beforehand = np.split(numbers, np.cumsum([own.sum(), len(with_aux)]))
    if len(numbers):
        record.span(numbers[0], len(numbers)).x[:] = np.vstack([x[own], with_aux, given.x])
    if len(on_front) and trials.run:
        constraints = (np.zeros((len(on_front), columns)) for columns in trials.run.shapes[1:])
        record.finish(on_front, Outcome(Evaluation(f[own], *constraints)))
    if len(beforehand):
        record.finish(beforehand, Outcome(trials.job.warm.evaluation))
    rows = record.rows
    rows.progress[:] = np.where(np.isin(numbers, beforehand), Progress.KNOWN, Progress.LEARNT)
    rows.standing[record.places(beforehand)] = given.standing
    if queue is None:
        done = int(arrays["state.evaluations"])
        return record, TrialCounts(issued=done, finished=done, failed=int(arrays["state.failures"]))
    if len(aside):
        count = sum(name.startswith("aux.") for name in arrays) - 1
        leaves = [arrays[f"aux.{number}"] for number in range(count)]
        record.add_aux(aside, side_outputs.rebuilt(queue["aux"], leaves))
    record.forgotten = arrays.get("queue.marks", record.forgotten)
    issued, finished, failed, used_up = queue["counts"]
    counts = TrialCounts(issued, finished, failed, used_up=used_up, suspects=queue["suspects"])
    for generation, untold in sorted(queue["untold"].items(), key=lambda pair: int(pair[0])):
        rows = record.span(first := int(generation) * size, size)
        rows.x[:] = arrays[f"queue.x.{generation}"]
        rows.progress[:] = np.where(
            arrays[f"queue.done.{generation}"], Progress.LEARNT, Progress.OUT
        )
        for at, plain in untold:
            record.finish(first + np.array(at), outcome := Outcome.of_plain(*plain))
            if outcome.has_numbers:
                counts.first_shapes = counts.first_shapes or outcome.shapes
    return record, counts


def _front(arrays: Arrays, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
    """x and f of the default algorithm's front; empty for other algorithms or under noise."""
    job, variables = trials.job, trials.job.problem.num_variables
    if not trials.run or job.algorithm.name != _DEFAULT or job.traits.averages:
        return np.zeros((0, variables)), np.zeros((0, 0))
    if not arrays.get("queue.front", np.zeros(0)).size:
        x, values = trials.run.trusted_points()
        return x, np.asarray(values.f)
    return arrays["queue.front"][:, :variables], arrays["queue.front"][:, variables:]
