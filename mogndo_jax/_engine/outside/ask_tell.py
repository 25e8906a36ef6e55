"""Hand out a search's points one by one, and take their values back in any order.

Trial t stands for row t % N of generation t // N. When more points are wanted than a generation
has left, it is told with gaps, and the search absorbs the missing values when they come.
"""

import collections
import copy
import dataclasses
import functools
import warnings
from typing import Any

import numpy as np

from mogndo_jax._engine.outside import earlier, front, teaching
from mogndo_jax._engine.outside.outcome import Outcome
from mogndo_jax._engine.outside.record import Progress, Record, Rows, Standing
from mogndo_jax._engine.outside.repeats import MAX_EVALUATIONS, Repeats
from mogndo_jax._engine.search import Search
from mogndo_jax._model import side_outputs
from mogndo_jax._model.admission import are_allowed, lacks_limits, on_grids

_PATIENCE = 20


@dataclasses.dataclass
class Counts:
    """All that a checkpoint holds of the queue, beside the record."""

    issued: int = 0  # the trials below this number have been handed out
    finished: int = 0
    failed: int = 0  # of those that the search has learnt
    redone: int = 0  # known points that were handed out for lack of their constraints
    unrecorded: int = 0  # points that version 0.1.0 may have handed out, and did not store
    used_up: bool = False  # whether every possible design has been handed out
    first_widths: list[int] | None = None  # of the first finite values
    # Trials that were under way, alone, when a process ended.
    suspects: list[int] = dataclasses.field(default_factory=list)
    computes_limits: bool = False  # whether `tell` has called the problem's constraints


class AskTellQueue:
    def __init__(self, search: Search, is_in_run: bool) -> None:
        self.search, job, traits = search, search.job, search.traits
        self.size, self.is_in_run = job.algorithm.population_size, is_in_run
        self.patience = max(self.size, _PATIENCE)
        self.overlaps = not traits.averages  # a late value would spoil a mean
        self._end = job.evaluations - job.evaluations % traits.least_cost
        self._key, self.warm = np.asarray(job.key).tolist(), job.warm
        self._has_models = traits.has_models
        # The other algorithms stay as they were published, and noise needs repeats and means.
        self._avoids_repeats = traits.avoids_repeats and not job.problem.stochastic
        # The record's front has no ties.
        self.is_exact = self._avoids_repeats and not traits.reports_ties
        self._episodes = -1, np.zeros(0, int)  # a generation's first trial, and its `luck`
        self.adopt(Record(job.problem.num_variables), Counts())
        if (known := job.warm.evaluation) is not None:
            self._note_known(job.warm.x, Outcome(known))

    @property
    def left(self) -> int:
        """How many more points can be handed out now."""
        end, issued = self._end, self.counts.issued
        if self.counts.used_up:
            end = min(end, issued + -issued % self.size)
            unissued = self.record.rows.progress[slice(*self.record.places([issued, end]))]
            return 0 if np.all(unissued == Progress.SPARE) else end - issued
        if not self.overlaps:
            end = min(end, self.search.evaluations + self.size)
        return end - issued

    @property
    def widths(self) -> tuple[int, ...]:
        """The search's or, before it has begun, those of the first finite values if any."""
        return self.search.widths or tuple(self.counts.first_widths or ())

    @property
    def has_waited(self) -> bool:
        """Whether so many have finished that, if all failed, the function is at fault."""
        return self.counts.finished >= self.patience or not (self.left or self.waiting)

    def out(self) -> np.ndarray:
        """The trial numbers that await their values, in the order in which they were handed out."""
        return np.array(sorted(self.waiting), int)

    def keys(self, trials: np.ndarray) -> np.ndarray | None:
        """(K, 2) for a stochastic function."""
        if not self.search.job.problem.stochastic:
            return None
        if self.search.traits.shares_luck and self.search.widths:
            first = self.search.evaluations  # noisy generations do not overlap
            if self._episodes[0] != first:
                self._episodes = first, self.search.luck()
            rows = trials % self.size
            trials = np.where(trials - rows == first, first + self._episodes[1][rows], trials)
        return np.stack([np.random.SeedSequence([*self._key, t]).generate_state(2) for t in trials])

    def take(self, number: int) -> np.ndarray:
        """Trial numbers for that many new points, or for as many as are `left`."""
        counts, last, taken = self.counts, self.counts.issued + number, []
        while (wanted := min(last - counts.issued, self.left)) > 0:
            generation, first = divmod(counts.issued, self.size)
            if not first:
                self._draw(generation)
            progress = self.rows_of(generation).progress[first : first + wanted].tolist()
            taken += [t for t, at in enumerate(progress, counts.issued) if at == Progress.OUT]
            if replayed := progress.count(Progress.DONE):
                counts.finished += replayed
                self.news.add(generation)
            counts.issued += len(progress)
            last += progress.count(Progress.SPARE)
        self.waiting.update(taken)
        return np.array(taken, int)

    def look_ahead(self) -> None:
        """Find out now, and not at the next `take`, that every design has been handed out."""
        self.counts.used_up |= bool(self._repeats and self._repeats.are_all_seen)

    def report(self, trials: np.ndarray, outcome: Outcome) -> None:
        """Take the outcome of trial numbers that are out."""
        self.finish(trials, outcome)
        self.waiting.difference_update(numbers := trials.tolist())
        self.news.update([number // self.size for number in numbers])
        self.counts.finished += len(numbers)

    def add(self, x: np.ndarray, outcome: Outcome) -> None:
        """Take values for designs (K, D) that were not handed out. They cost no budget."""
        search = self.search
        assert outcome.widths is not None
        self.make_room(len(x))
        if search.widths is None:
            self.counts.first_widths = list(outcome.widths)
            self._begin_with(outcome.widths)
        assert search.widths is not None
        rows = self._note_known(x, outcome)
        rows = rows.take(rows.standing != Standing.RULED_OUT)
        finished = self.record.rows.x[self.record.rows.progress > Progress.OUT]
        if not self.is_exact and earlier.are_among(finished, rows.x).sum() > len(rows.x):
            self.start_again()  # its archive may hold a draw that is no longer the mean
        else:
            search.learn(rows.x, rows.evaluation(search.widths))

    def settle(self, with_gaps: bool = False) -> None:
        """Tell the search the generations that are whole, or all that were handed out."""
        if self.search.widths is None and not self._begin(with_gaps):
            return
        told = self.search.evaluations // self.size
        for generation in sorted(g for g in self.news if g < told):
            self._teach(generation, late=True)
        for generation in range(told, -(-self.counts.issued // self.size)):
            if not with_gaps and not self._is_whole(generation):
                break
            self._teach(generation, late=False)
        if self.record.is_crowded:
            self.record.forget(self._needed())

    def usual_widths(self) -> tuple[int, ...] | None:
        """The numbers of objectives, constraints and equalities; None if every call has raised.

        Finite rows vote first, since a function may report a failure as a lone NaN.
        """
        rows = self.issued_rows()
        rows = rows.take((rows.progress == Progress.DONE) & rows.widths.any(axis=1))
        voters = rows.take(finite) if (finite := rows.has_numbers()).any() else rows
        votes = collections.Counter(map(tuple, voters.widths.tolist()))
        return votes.most_common(1)[0][0] if votes else None

    def start_again(self) -> None:
        """Have the search learn anew from all evaluations that count."""
        rows = self.record.rows
        rows = rows.take(rows.standing != Standing.RULED_OUT)
        teaching.start_again(self.search, rows, lambda x: np.ones(len(x), bool))

    @property
    def known_widths(self) -> tuple[int, ...] | None:
        return Outcome(self.warm.evaluation).widths

    def make_room(self, more: int) -> None:
        known = int(np.sum(self.record.rows.progress == Progress.KNOWN))
        self.search.make_room(self.search.job.evaluations + known + more)

    def adopt(self, record: Record, counts: Counts) -> None:
        self.record, self.counts, job = record, counts, self.search.job
        rows = self.issued_rows()
        self.waiting = set(rows.number[rows.progress == Progress.OUT].tolist())
        # The generations that have values which the search has yet to learn.
        self.news = set((rows.number[rows.progress == Progress.DONE] // self.size).tolist())
        avoids = self._avoids_repeats and job.evaluations <= MAX_EVALUATIONS
        self._draft: Search | None = None
        self._repeats = Repeats(job.problem, record, self._key) if avoids else None

    def issued_rows(self) -> Rows:
        return self.record.rows.take(slice(self.record.places(self.counts.issued)))

    def rows_of(self, generation: int) -> Rows:
        return self.record.span(generation * self.size, self.size)

    def place(self, rows: Rows, at: Any, x: np.ndarray) -> None:
        rows.x[at] = x
        if self._repeats:
            self._repeats.note(rows, at)

    def finish(self, trials: np.ndarray, outcome: Outcome) -> None:
        if outcome.aux is not None and (
            misfit := side_outputs.misfit(self.record.aux_form, outcome.aux)
        ):
            self.search.note(f"ValueError: {misfit}, so it is NaN for such points.")
        if not self.counts.first_widths and outcome.widths and outcome.has_numbers:
            self.counts.first_widths = list(outcome.widths)
        self.record.finish(trials, outcome)

    def lesson(self, generation: int) -> tuple[Rows, np.ndarray]:
        """Its rows, and which of them the search has yet to learn."""
        rows = self.rows_of(generation)
        return rows, (rows.progress == Progress.DONE) & (rows.number < self.counts.issued)

    def fill(self, generation: int, at: np.ndarray) -> None:
        """Give these rows of a generation the search's next designs."""
        search, rows = self.search, self.rows_of(generation)
        x = search.ask() if search.widths else self._ask_early(generation)
        rows.x[at] = np.asarray(x)[at]
        rows.progress[at], rows.standing[at] = Progress.OUT, Standing.NEW
        if self._repeats:
            spare = self._repeats.renew(rows, at, generation)
            if len(spare):
                rows.progress[spare], self.counts.used_up = Progress.SPARE, True
                self.waiting.difference_update(rows.number[spare].tolist())

    def _note_known(self, x: np.ndarray, outcome: Outcome) -> Rows:
        numbers = self.record.prepend(len(x))
        self.place(self.record.rows, slice(len(x)), x)
        self.record.finish(numbers, outcome)
        rows = self.record.rows.take(slice(len(x)))
        rows.progress[:] = Progress.KNOWN
        rows.standing[~are_allowed(self.search.job.problem, rows.x)] = Standing.RULED_OUT
        return rows

    def _begin(self, with_gaps: bool) -> bool:
        """A search takes its scales from its first values, so it waits for half a generation."""
        if not self.counts.issued:
            return False
        whole, half = self._is_whole(0), with_gaps and 2 * self.counts.finished >= self.size
        if not (whole or half) or (widths := self.usual_widths()) is None:
            return False
        if not self.counts.first_widths and not (whole and widths[0] >= 2):
            return False  # a lone NaN says nothing of the columns
        self._begin_with(widths)
        fullest = max(sorted(self.news), key=lambda g: self.lesson(g)[1].sum())
        if fullest and not self._has_models:  # to which a second telling would be a replicate
            teaching.teach(self.search, self.record, *self.lesson(fullest), late=True)
        return True

    def _begin_with(self, widths: tuple[int, ...]) -> None:
        self.search.begin(widths)
        if lacks_limits(self.warm.evaluation, widths):
            warnings.warn(
                "The problem has constraints that initial gives no values for, so its points are "
                "evaluated again. To spare that, pass initial=(x, mo.Evaluation(f, g, h)).",
                stacklevel=2,
            )

    def _is_whole(self, generation: int) -> bool:
        """The budget may end within a generation."""
        first = generation * self.size
        progress = self.rows_of(generation).progress[: self._end - first].tolist()
        unissued = progress[max(self.counts.issued - first, 0) :]
        return Progress.OUT not in progress and set(unissued) <= {Progress.SPARE}

    def _teach(self, generation: int, late: bool) -> None:
        rows, new = self.lesson(generation)
        self.counts.failed += teaching.teach(self.search, self.record, rows, new, late)
        rows.progress[new] = Progress.LEARNT
        self.news.discard(generation)

    def _draw(self, generation: int) -> None:
        self.settle(with_gaps=True)
        rows = self.rows_of(generation)
        (at,) = (rows.progress == Progress.RESERVED).nonzero()  # the log may hold the others
        again = self._to_redo()[: self.size]
        self.fill(generation, at[at >= len(again)])
        if len(again):
            own = at[at < len(again)]
            self.place(rows, own, again[own])
            rows.progress[own] = Progress.OUT
            self.counts.redone += len(again)

    def _ask_early(self, generation: int) -> np.ndarray:
        """Before the function has shown its widths, a draft of the search takes the known ones."""
        if not (self.known_widths and self._has_models):
            return self.search.ask_blindly(generation)
        if self._draft is None:
            self._draft = copy.copy(self.search)
            self._draft.begin(self.known_widths)
        for under_way in range(self._draft.evaluations // self.size, generation):
            rows = self.rows_of(under_way)
            teaching.teach(self._draft, self.record, rows, np.zeros(self.size, bool), late=False)
        return self._draft.ask()

    def _to_redo(self) -> np.ndarray:
        """The known points that still wait to have their constraints evaluated."""
        widths = self.search.widths
        if not widths or not lacks_limits(self.warm.evaluation, widths):
            return np.zeros(0)
        return self._known_designs[self.counts.redone :]

    @functools.cached_property
    def _known_designs(self) -> np.ndarray:
        problem = self.search.job.problem
        x = np.unique(np.clip(on_grids(problem, self.warm.x), *problem.bounds), axis=0)
        return x[are_allowed(problem, x)]

    def _needed(self) -> np.ndarray:
        """A mask of the rows that the search has yet to learn, or that a result may yet hold."""
        rows, search, record = self.record.rows, self.search, self.record
        assert search.widths is not None
        generations = rows.number // self.size
        needed = np.isin(generations, generations[rows.progress < Progress.LEARNT])
        needed |= generations >= min(search.evaluations, self.counts.issued) // self.size
        best: Any = ()
        if self.is_exact:
            issued, replicates = front.pooled(self.issued_rows())
            best = front.exact_front(issued, search.job.problem, search.widths)
            needed[best] = needed[replicates] = True
        if record.has_aux:
            x = rows.x[best] if len(best) else search.reportable_points()
            needed[record.places([n for n in record.holders(x) if n is not None])] = True
        return needed
