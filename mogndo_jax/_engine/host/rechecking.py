"""Accept a checkpoint or a journal only if the Python function still gives the values in it."""

import numpy as np

from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.host import journal_rows, probes
from mogndo_jax._engine.host.attempt import Attempt
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.probes import Evaluate, StoredDesigns
from mogndo_jax._engine.host.record import Progress, are_among
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._storage.journal import Journal


def check_checkpoint(trials: Trials, checkpoint: Checkpoint, evaluate: Evaluate) -> None:
    """Refuse a checkpoint if the function may have changed, and gives other values."""
    problem = trials.job.problem
    if not checkpoint.may_have_other_python or not trials.shapes:
        return
    is_noisy = problem.stochastic
    samples = _repeatable_draws(trials) if is_noisy else _stored(trials)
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


def check_journal(trials: Trials, journal: Journal, evaluate: Evaluate) -> None:
    """Refuse another problem's journal. Without a hash, only its columns and values can tell."""
    problem = trials.job.problem
    if not journal.last_values:
        return
    if (values := journal_rows.values_in(problem, journal.last_values)) is None:
        raise ValueError(
            f"{journal.path} names other objectives than {problem.name} does: use another path."
        )
    x = journal_rows.designs_in(problem, journal.last_designs)
    samples = probes.usable(problem, StoredDesigns(x, values, np.ones(len(x), bool)))
    if problem.stochastic or _is_recorded(trials, samples.take(slice(-1, None))):
        return

    def as_in_the_journal(x: np.ndarray, outcome: Outcome) -> Outcome:
        """The outcome as a journal would read it back, where a side output may pass for g1."""
        named = journal_rows.JournalRows(problem)(x, outcome, usual=None)[1]
        return outcome._replace(values=journal_rows.values_in(problem, named) or outcome.values)

    def written(x: np.ndarray, keys: np.ndarray | None) -> list[Attempt]:
        answers = enumerate(evaluate(x, keys))
        return [(as_in_the_journal(x[[at]], outcome), error) for at, (outcome, error) in answers]

    if found := probes.difference(problem, samples, written):
        raise probes.refusal(journal.path, problem, found)


def _evaluated(trials: Trials) -> tuple[StoredDesigns, np.ndarray]:
    """The trials of the record that the function has answered, and their numbers."""
    rows = trials.record.rows
    rows = rows.take((rows.number >= 0) & np.isin(rows.progress, [Progress.DONE, Progress.LEARNT]))
    values = rows.evaluation(trials.shapes or OutputShapes(2, 0, 0))
    return StoredDesigns(rows.x, values, np.ones(len(rows.x), bool)), rows.number


def _stored(trials: Trials) -> StoredDesigns:
    """The evaluated trials, and the search's feasible points that the record lacks."""
    samples, rows = _evaluated(trials)[0], trials.record.rows
    if trials.run is None:
        return samples
    x, values = trials.run.trusted_points()
    # What the user gave need not be the function's values. The search may change last digits.
    given = () if trials.job.warm.evaluation is None else (trials.job.warm.x,)
    others = np.vstack([samples.x, rows.x[rows.progress == Progress.KNOWN], *given])
    own = ~are_among(x.astype(np.float32), others.astype(np.float32))
    return StoredDesigns(
        np.vstack([samples.x, x[own]]),
        Evaluation(*(np.vstack([a, b[own]]) for a, b in zip(samples.values, values, strict=True))),
        np.arange(len(samples.x) + own.sum()) < len(samples.x),
    )


def _repeatable_draws(trials: Trials) -> StoredDesigns:
    """The evaluated trials whose key follows from their number, with those keys.

    That excludes the rows which shared a key with others, in a vectorized call or an episode.
    """
    samples, numbers = _evaluated(trials)
    own = np.full(len(numbers), not trials.job.problem.vectorized)
    if trials.job.traits.shares_keys:
        own &= numbers % trials.size == 0
    return samples.take(own)._replace(keys=trials.keys(numbers[own]) if own.any() else None)


def _is_recorded(trials: Trials, last: StoredDesigns) -> bool:
    """Whether a journal's last row is one of the resumed run's own."""
    samples = _evaluated(trials)[0]
    rows, known = (np.hstack([each.x, each.values.f]) for each in (last, samples))
    return bool(are_among(rows, known).any())
