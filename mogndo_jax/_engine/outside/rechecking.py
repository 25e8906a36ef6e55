"""Believe a checkpoint or a journal only if today's Python function gives the values in it."""

import numpy as np

from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.outside import earlier, journal_rows, probes
from mogndo_jax._engine.outside.ask_tell import AskTellQueue
from mogndo_jax._engine.outside.attempt import Attempt
from mogndo_jax._engine.outside.outcome import Outcome
from mogndo_jax._engine.outside.probes import Evaluate, Samples
from mogndo_jax._engine.outside.record import Progress
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._storage.journal import Journal, as_written


def check_checkpoint(queue: AskTellQueue, checkpoint: Checkpoint, evaluate: Evaluate) -> None:
    problem = queue.search.job.problem
    if not checkpoint.may_have_other_python or not queue.widths:
        return
    is_noisy = problem.stochastic
    samples = _repeatable_draws(queue) if is_noisy else _stored(queue)
    if is_noisy and checkpoint.has_edited_python and not len(samples.x):
        raise ValueError(
            f"{problem.name} or its data has changed since {checkpoint.path} was written, and its "
            "draws cannot be repeated to see whether their values have. The file was left as it "
            "is. Use another path, or pass reuse=True or --reuse to keep the stored values."
        )
    found = probes.difference(problem, probes.usable(problem, samples), evaluate)
    # The noise of a stochastic function need not come from its key.
    if found and (found.error or not is_noisy or probes.is_repeatable(found, evaluate)):
        raise probes.refusal(checkpoint.path, problem, found)


def check_journal(queue: AskTellQueue, journal: Journal, evaluate: Evaluate) -> None:
    """A journal has no hash of its problem, so only its columns and values can tell."""
    problem = queue.search.job.problem
    if not journal.last_values:
        return
    if (values := journal_rows.values_in(problem, journal.last_values)) is None:
        raise ValueError(
            f"{journal.path} names other objectives than {problem.name} does: use another path."
        )
    x = journal_rows.designs_in(problem, journal.last_designs)
    samples = probes.usable(problem, Samples(x, values, np.ones(len(x), bool)))
    if problem.stochastic or _is_recorded(queue, samples.take(slice(-1, None))):
        return

    def as_in_the_journal(x: np.ndarray, outcome: Outcome) -> Outcome:
        """A side output may have a constraint's name, so both sides are read in the same way."""
        columns = journal_rows.cells(problem, x, outcome, None)[1]
        named = dict(zip(as_written(tuple(columns)), columns.values(), strict=True))
        return outcome._replace(values=journal_rows.values_in(problem, named) or outcome.values)

    def written(x: np.ndarray, keys: None) -> list[Attempt]:
        answers = enumerate(evaluate(x, keys))
        return [(as_in_the_journal(x[[at]], outcome), error) for at, (outcome, error) in answers]

    if found := probes.difference(problem, samples, written):
        raise probes.refusal(journal.path, problem, found)


def _evaluated(queue: AskTellQueue) -> tuple[Samples, np.ndarray]:
    """The trials of the record that the function has answered, and their numbers."""
    rows = queue.record.rows
    rows = rows.take((rows.number >= 0) & np.isin(rows.progress, [Progress.DONE, Progress.LEARNT]))
    values = rows.evaluation(queue.widths or (2, 0, 0))
    return Samples(rows.x, values, np.ones(len(rows.x), bool)), rows.number


def _stored(queue: AskTellQueue) -> Samples:
    """Also the search's own front, which the record may have forgotten or never have had."""
    samples, rows = _evaluated(queue)[0], queue.record.rows
    if queue.search.widths is None:
        return samples
    x, values = queue.search.trusted_points()
    # What the user gave need not be the function's values. The search may change last digits.
    given = () if queue.warm.evaluation is None else (queue.warm.x,)
    others = np.vstack([samples.x, rows.x[rows.progress == Progress.KNOWN], *given])
    own = ~earlier.are_among(x.astype(np.float32), others.astype(np.float32))
    return Samples(
        np.vstack([samples.x, x[own]]),
        Evaluation(*(np.vstack([a, b[own]]) for a, b in zip(samples.values, values, strict=True))),
        np.arange(len(samples.x) + own.sum()) < len(samples.x),
    )


def _repeatable_draws(queue: AskTellQueue) -> Samples:
    """Those whose key follows from their number. The rows of one call or episode share a key."""
    samples, numbers = _evaluated(queue)
    own = np.full(len(numbers), not queue.search.job.problem.vectorized)
    if queue.search.traits.shares_luck:
        own &= numbers % queue.size == 0
    return samples.take(own)._replace(keys=queue.keys(numbers[own]) if own.any() else None)


def _is_recorded(queue: AskTellQueue, last: Samples) -> bool:
    """Whether a journal's last row is one of the resumed run's own."""
    samples = _evaluated(queue)[0]
    rows, known = (np.hstack([each.x, each.values.f]) for each in (last, samples))
    return bool(earlier.are_among(rows, known).any())
