"""Tell a search what rows of the record hold."""

from collections.abc import Callable

import jax
import numpy as np

from mogndo_jax._engine.outside import earlier
from mogndo_jax._engine.outside.outcome import has_failed
from mogndo_jax._engine.outside.record import Progress, Record, Rows, Standing
from mogndo_jax._engine.search import Search
from mogndo_jax._model.evaluation import KINDS, Evaluation
from mogndo_jax._model.initial import WarmStart
from mogndo_jax.algorithms import steps


def teach(search: Search, record: Record, rows: Rows, new: np.ndarray, late: bool) -> int:
    """Tell it the `new` ones of a generation's rows. Returns how many of those have failed."""
    assert search.widths is not None
    values = rows.evaluation(search.widths)
    (failed,) = (new & has_failed(values)).nonzero()
    if len(failed):
        _note_errors(search, record, rows.take(failed))
    if (hidden := ~new | (rows.standing == Standing.RULED_OUT)).any():
        for part in values:
            part[hidden] = np.nan
    if late:
        search.learn(rows.x, values, new)
    else:
        search.tell(rows.x, values, ~new)
    return len(failed)


def start_again(search: Search, rows: Rows, allows: Callable[[np.ndarray], np.ndarray]) -> None:
    """Make it forget all but its counts, and tell it the evaluations that hold today."""
    assert search.widths is not None
    x, values = search.trusted_points()
    if not search.traits.averages:  # else its own means are better than any single draw
        learnt = rows.take(np.isin(rows.progress, [Progress.LEARNT, Progress.KNOWN]))
        # The record has the constraints' values, and a design that is told twice is a replicate.
        forgotten = ~earlier.are_among(x, learnt.x)
        x, own = np.vstack([x[forgotten], learnt.x]), learnt.evaluation(search.widths)
        values = jax.tree.map(lambda kept, part: np.vstack([kept[forgotten], part]), values, own)
    kept = allows(x) & ~has_failed(values)
    known = WarmStart(x[kept], None, Evaluation(*(part[kept] for part in values)))
    means = steps.pooled(search.job.wrapped, known).evaluation
    assert means is not None
    search.start_again(known.x, means)


def _note_errors(search: Search, record: Record, failed: Rows) -> None:
    for number, widths, finite in zip(
        failed.number.tolist(), failed.widths.tolist(), failed.has_numbers(), strict=True
    ):
        if finite and tuple(widths) != search.widths:
            counts = f"{tuple(widths)} {'/'.join(KINDS)} in place of {search.widths}"
            search.note(f"ValueError: The function returned {counts}.")
        elif number in record.errors:
            search.note(record.errors[number])
