"""Tell a search what rows of the record hold."""

from collections.abc import Callable

import numpy as np

from mogndo_jax._engine.outside.outcome import has_failed
from mogndo_jax._engine.outside.record import Progress, Record, Rows, Standing
from mogndo_jax._engine.search import Search
from mogndo_jax._model.evaluation import KINDS, Evaluation
from mogndo_jax._solver.request import Request, Response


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
    # JAX may read an array after the call has returned, and the record's rows can change.
    x, response = rows.x.copy(), Response(values, None, ~new)
    if late:
        search.absorb(x, response)
    else:
        search.tell(response, Request(x))  # type: ignore[arg-type]
    return len(failed)


def start_again(search: Search, rows: Rows, allows: Callable[[np.ndarray], np.ndarray]) -> None:
    """Make it forget all but its counts, and tell it the evaluations that hold today."""
    assert search.widths is not None
    (x, f), widths, size = search.trusted_points(), search.widths, search.job.solver.population_size
    values = Evaluation(f, *(np.zeros((len(x), width)) for width in widths[1:]))
    if not search.averages:  # else its own means are better than any single draw
        learnt = rows.take(np.isin(rows.progress, [Progress.LEARNT, Progress.KNOWN]))
        x = np.vstack([x, learnt.x])
        values = Evaluation(*map(np.vstack, zip(values, learnt.evaluation(widths), strict=True)))
    kept = np.flatnonzero(allows(x) & ~has_failed(values))
    search.start_again()
    for first in range(0, len(kept), size):
        at = np.resize(kept[first : first + size], size)
        missing = first + np.arange(size) >= len(kept)
        own = Evaluation(*(np.where(missing[:, None], np.nan, part[at]) for part in values))
        search.absorb(x[at], Response(own, None, missing))
    if not search.reached(search.job.evaluations):
        search.replan()


def _note_errors(search: Search, record: Record, failed: Rows) -> None:
    for number, widths, finite in zip(
        failed.number.tolist(), failed.widths.tolist(), failed.has_numbers(), strict=True
    ):
        if finite and tuple(widths) != search.widths:
            counts = f"{tuple(widths)} {'/'.join(KINDS)} in place of {search.widths}"
            search.note(f"ValueError: The function returned {counts}.")
        elif number in record.errors:
            search.note(record.errors[number])
