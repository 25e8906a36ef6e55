"""Tell a search what rows of the record hold."""

from collections.abc import Callable

import jax
import numpy as np

from mogndo_jax._engine.host.outcome import has_failed
from mogndo_jax._engine.host.record import Progress, Record, Rows, Standing, are_among
from mogndo_jax._engine.run import Run
from mogndo_jax._model.evaluation import KINDS, Evaluation
from mogndo_jax._model.initial import WarmStart
from mogndo_jax.algorithms import steps


def teach(run: Run, record: Record, rows: Rows, new: np.ndarray, *, late: bool) -> int:
    """Tell the search the rows of a generation that `new` marks, and return how many have failed.

    `late` values are absorbed on the side. Otherwise they end the current generation.
    """
    values = rows.evaluation(run.shapes)
    (failed,) = (new & has_failed(values)).nonzero()
    if len(failed):
        _note_errors(run, record, rows.take(failed))
    if (hidden := ~new | (rows.standing == Standing.RULED_OUT)).any():
        for part in values:
            part[hidden] = np.nan
    if late:
        run.learn(rows.x, values, new)
    else:
        run.tell(rows.x, values, ~new)
    return len(failed)


def teach_anew(run: Run, rows: Rows, allows: Callable[[np.ndarray], np.ndarray] | None) -> None:
    """Reset the search but for its counters, and tell it the valid values that `allows` passes."""
    x, values = run.trusted_points()
    if not run.job.traits.averages:  # else its own means are better than any single draw
        learnt = rows.take(np.isin(rows.progress, [Progress.LEARNT, Progress.KNOWN]))
        # The record has the constraints' values, and a design that is told twice is a replicate.
        unrecorded = ~are_among(x, learnt.x)
        x, own = np.vstack([x[unrecorded], learnt.x]), learnt.evaluation(run.shapes)
        values = jax.tree.map(lambda kept, part: np.vstack([kept[unrecorded], part]), values, own)
    kept = ~has_failed(values) & (allows(x) if allows else True)
    known = WarmStart(x[kept], mask=None, evaluation=Evaluation(*(part[kept] for part in values)))
    means = steps.pooled(run.job.wrapped, known).evaluation
    assert means is not None
    run.start_again(known.x, means)


def _note_errors(run: Run, record: Record, failed: Rows) -> None:
    for number, shapes, finite in zip(
        failed.number.tolist(), failed.shapes.tolist(), failed.has_numbers(), strict=True
    ):
        if finite and tuple(shapes) != run.shapes:
            counts = f"{tuple(shapes)} {'/'.join(KINDS)} in place of {tuple(run.shapes)}"
            run.notes.add_error(f"ValueError: The function returned {counts}.")
        elif number in record.errors:
            run.notes.add_error(record.errors[number])
