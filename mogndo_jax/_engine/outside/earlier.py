"""Make a record of what checkpoints of the formats 1 to 3 held in its place."""

from typing import Any

import numpy as np

from mogndo_jax._engine.outside.outcome import Outcome
from mogndo_jax._engine.outside.record import Progress, Record
from mogndo_jax._engine.search import Search
from mogndo_jax._model import side_outputs
from mogndo_jax._model.evaluation import Evaluation

Arrays = dict[str, np.ndarray]


def converted(
    header: dict[str, Any] | None, arrays: Arrays, known: Record, search: Search
) -> tuple[Record, dict[str, Any]]:
    """The record, with the rows that are `known` beforehand, and the queue's counts.

    Format 1 has no `header` for the queue, and no point out.
    """
    given, size = known.rows, search.job.algorithm.population_size
    record, (x, f) = Record(given.x.shape[1]), _front(arrays, search)
    own = ~are_among(x, given.x)
    with_aux = arrays.get("aux.x", x[:0])
    # They kept no numbers of finished trials, so those stand before the first.
    numbers = np.arange(-own.sum() - len(with_aux) - len(given.x), 0)
    on_front, aside, beforehand = np.split(numbers, np.cumsum([own.sum(), len(with_aux)]))
    if len(numbers):
        record.span(numbers[0], len(numbers)).x[:] = np.vstack([x[own], with_aux, given.x])
    if len(on_front) and search.widths:
        limits = (np.zeros((len(on_front), width)) for width in search.widths[1:])
        record.finish(on_front, Outcome(Evaluation(f[own], *limits)))
    if len(beforehand):
        record.finish(beforehand, Outcome(search.job.warm.evaluation))
    rows = record.rows
    rows.progress[:] = np.where(np.isin(numbers, beforehand), Progress.KNOWN, Progress.LEARNT)
    rows.standing[record.places(beforehand)] = given.standing
    if header is None:
        done, failed = int(arrays["state.evaluations"]), int(arrays["state.failures"])
        # The other algorithms ask for the same points as they did then.
        unrecorded = size * (search.job.algorithm.name == "mogndo-plus")
        return record, {
            "issued": done,
            "finished": done,
            "failed": failed,
            "unrecorded": unrecorded,
        }
    if len(aside):
        count = sum(name.startswith("aux.") for name in arrays) - 1
        leaves = [arrays[f"aux.{number}"] for number in range(count)]
        record.add_aux(aside, side_outputs.rebuilt(header["aux"], leaves))
    record.forgotten = arrays.get("queue.marks", record.forgotten)
    counts = dict(zip(("issued", "finished", "failed", "used_up"), header["counts"], strict=True))
    counts |= {"suspects": header["suspects"], "unrecorded": header.get("unrecorded", 0)}
    for generation, untold in sorted(header["untold"].items(), key=lambda pair: int(pair[0])):
        rows = record.span(first := int(generation) * size, size)
        rows.x[:] = arrays[f"queue.x.{generation}"]
        rows.progress[:] = np.where(
            arrays[f"queue.done.{generation}"], Progress.LEARNT, Progress.OUT
        )
        for at, plain in untold:
            record.finish(first + np.array(at), outcome := Outcome.of_plain(*plain))
            if outcome.has_numbers:
                counts.setdefault("first_widths", outcome.widths)
    return record, counts


def are_among(x: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(K,) for the rows x (K, D)."""
    keys = set(map(tuple, others.tolist()))
    return np.array([tuple(row) in keys for row in x.tolist()], bool)


def _front(arrays: Arrays, search: Search) -> tuple[np.ndarray, np.ndarray]:
    variables = search.job.problem.num_variables
    if not search.widths or search.job.algorithm.name != "mogndo-plus" or search.traits.averages:
        return np.zeros((0, variables)), np.zeros((0, 0))
    if not arrays.get("queue.front", np.zeros(0)).size:
        x, values = search.trusted_points()
        return x, np.asarray(values.f)
    return arrays["queue.front"][:, :variables], arrays["queue.front"][:, variables:]
