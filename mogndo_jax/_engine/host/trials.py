"""`Trials`: hand a search's designs out, and take their values back in any order.

`run` and `Optimizer` both call `take` and `report`. Trial t stands for row t % N of generation
t // N. A trial is out, or pending, from `take` until `report`. When more points are wanted than a
generation has left, it is told with gaps, and the search absorbs the missing values when they come.
"""

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.checks import warn
from mogndo_jax._engine.checkpoints import Contents
from mogndo_jax._engine.host import front, teaching
from mogndo_jax._engine.host.first_designs import FirstDesigns
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.record import Progress, Record, Rows, Standing
from mogndo_jax._engine.host.repeats import MAX_EVALUATIONS, Repeats
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.notes import Notes
from mogndo_jax._engine.run import Run
from mogndo_jax._model import side_outputs
from mogndo_jax._model.admission import lacks_constraints, meet_cheap_constraints
from mogndo_jax._model.evaluation import OutputShapes

_PATIENCE = 20  # the fewest failures in a row that show a function to be at fault


@dataclasses.dataclass
class TrialCounts:
    """All that a checkpoint holds of the trials, beside the record."""

    issued: int = 0  # the trials below this number have been handed out
    finished: int = 0
    failed: int = 0  # among the trials that the search has learnt
    redone: int = 0  # known points that were handed out for lack of their constraints
    used_up: bool = False  # whether every possible design has been handed out
    first_shapes: tuple[int, ...] | None = None  # of the first finite values
    # Trials that were under way, alone, when a process ended.
    suspects: list[int] = dataclasses.field(default_factory=list)
    computes_limits: bool = False  # whether `tell` has called the problem's constraints


class Trials:
    """The trials of one search: their record, their counts, and the `Run` that proposes them."""

    def __init__(self, job: Job, *, drops_rows: bool = False) -> None:
        """Pass `drops_rows` only if no value will be added, and no later call resumes."""
        self.job, self.notes, traits = job, Notes(), job.traits
        self.run: Run | None = None  # until values have shown the function's output shapes
        self.size, self._drops_rows = job.algorithm.population_size, drops_rows
        self.patience = max(self.size, _PATIENCE)
        # Whether a generation may begin before the last has ended. A late value would spoil a mean.
        self.overlaps = not traits.averages
        self._end = job.evaluations - job.evaluations % traits.least_cost
        self._key, self._traits = np.asarray(job.key).tolist(), traits
        # Published algorithms keep their repeats, and under noise repeats are needed for means.
        self._avoids_repeats = traits.avoids_repeats and not job.problem.stochastic
        # Whether the record's front, which has no ties, is reported in place of the search's.
        self.is_exact = self._avoids_repeats and not traits.reports_ties
        self._episodes = -1, np.zeros(0, int)  # a generation's first trial, and its `Run.luck`
        self.adopt(Record(job.problem.num_variables), TrialCounts())
        if (known := job.warm.evaluation) is not None:
            self._note_known(job.warm.x, Outcome(known))

    @property
    def told(self) -> int:
        """The evaluations of the generations that the search has been told."""
        return self.run.evaluations if self.run else 0

    @property
    def left(self) -> int:
        """How many more points can be handed out now."""
        end, issued = self._end, self.counts.issued
        if self.counts.used_up:
            end = min(end, issued + -issued % self.size)
            unissued = self.record.rows.progress[slice(*self.record.places([issued, end]))]
            return 0 if np.all(unissued == Progress.SPARE) else end - issued
        if not self.overlaps:
            end = min(end, self.told + self.size)
        return end - issued

    @property
    def shapes(self) -> OutputShapes | None:
        """The run's output shapes or, before it has begun, those of the first finite values."""
        first = self.counts.first_shapes
        return self.run.shapes if self.run else OutputShapes(*first) if first else None

    @property
    def is_exhausted(self) -> bool:
        """Whether every design that the variables allow has been handed out."""
        return self.counts.used_up and not self.left

    @property
    def has_tried_enough(self) -> bool:
        """Whether enough trials have finished to blame the function if all of them failed."""
        return self.counts.finished >= self.patience or not (self.left or self.waiting)

    def out(self) -> np.ndarray:
        """The trial numbers that await their values, in the order in which they were handed out."""
        return np.array(sorted(self.waiting), int)

    def keys(self, numbers: np.ndarray) -> np.ndarray | None:
        """The random keys (K, 2) of these trials; None unless the function is stochastic."""
        if not self.job.problem.stochastic:
            return None
        if self._traits.shares_keys and self.run:
            first = self.told  # noisy generations do not overlap
            if self._episodes[0] != first:
                self._episodes = first, self.run.luck()
            rows = numbers % self.size
            numbers = np.where(numbers - rows == first, first + self._episodes[1][rows], numbers)
        seeds = (np.random.SeedSequence([*self._key, number]) for number in numbers)
        return np.stack([seed.generate_state(2) for seed in seeds])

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
                self.unlearnt_generations.add(generation)
            counts.issued += len(progress)
            last += progress.count(Progress.SPARE)
        self.waiting.update(taken)
        return np.array(taken, int)

    def note_if_exhausted(self) -> None:
        """Note at once, and not at the next `take`, if every design has been handed out."""
        self.counts.used_up |= bool(self._repeats and self._repeats.are_all_seen)

    def report(self, numbers: np.ndarray, outcome: Outcome) -> None:
        """Take the outcome of trials that are out."""
        self.finish(numbers, outcome)
        self.waiting.difference_update(plain := numbers.tolist())
        self.unlearnt_generations.update({number // self.size for number in plain})
        self.counts.finished += len(plain)

    def add(self, x: np.ndarray, outcome: Outcome) -> None:
        """Take values for designs (K, D) that were not handed out. They cost no budget."""
        assert outcome.shapes is not None
        self.make_room(len(x))
        if (run := self.run) is None:
            self.counts.first_shapes = outcome.shapes
            run = self.begin(outcome.shapes)
        rows = self._note_known(x, outcome)
        rows = rows.take(rows.standing != Standing.RULED_OUT)
        if not self.is_exact and self.record.count_finished(rows.x) > len(rows.x):
            self.rebuild()  # a replicate has changed a mean that the archive may hold
        else:
            run.learn(rows.x, rows.evaluation(run.shapes))

    def settle(self, *, with_gaps: bool = False) -> None:
        """Tell the search the complete generations or, `with_gaps`, all that were handed out."""
        if (run := self.run or self._begin_if_ready(with_gaps=with_gaps)) is None:
            return
        told = run.evaluations // self.size
        for generation in sorted(g for g in self.unlearnt_generations if g < told):
            self._teach(run, generation, late=True)
        for generation in range(told, -(-self.counts.issued // self.size)):
            if not with_gaps and not self._is_whole(generation):
                break
            self._teach(run, generation, late=False)
        if self.record.is_crowded(whole_rows=self._drops_rows):
            self.record.drop(~self._needed(run), whole_rows=self._drops_rows)

    def begin(self, shapes: OutputShapes, *, quietly: bool = False) -> Run:
        """Start the search, now that the function's output shapes are known."""
        self._drop_spare_columns(shapes)
        self.run = Run(self.job, shapes, self.notes)
        if not quietly and lacks_constraints(self.job.warm.evaluation, shapes):
            warn(
                "The problem has constraints that initial gives no values for, so its points are "
                "evaluated again. To spare that, pass initial=(x, mo.Evaluation(f, g, h))."
            )
        return self.run

    def usual_shapes(self) -> OutputShapes | None:
        """The most frequent output shapes of finished trials; None if every call has raised.

        If any rows are finite, only they count, since a function may report a failure as a lone
        NaN.
        """
        rows = self.issued_rows()
        rows = rows.take((rows.progress == Progress.DONE) & rows.shapes.any(axis=1))
        voters = rows.take(finite) if (finite := rows.has_numbers()).any() else rows
        votes = collections.Counter(map(tuple, voters.shapes.tolist()))
        return OutputShapes(*votes.most_common(1)[0][0]) if votes else None

    def rebuild(self, allows: Callable[[np.ndarray], np.ndarray] | None = None) -> None:
        """Have the search learn anew from the record, with only the designs that `allows` passes.

        This is needed after thresholds or constraints have changed, or replicates were added.
        """
        assert self.run is not None
        rows = self.record.rows
        teaching.teach_anew(self.run, rows.take(rows.standing != Standing.RULED_OUT), allows)

    def make_room(self, more: int) -> None:
        """Make room for the budget, the known points and `more`, if the algorithm keeps all."""
        known = int(np.sum(self.record.rows.progress == Progress.KNOWN))
        job = self.job.with_room(self.job.evaluations + known + more)
        if jax.tree.structure(job.wrapped) != jax.tree.structure(self.job.wrapped):  # type: ignore[operator]
            self.job, self.run = job, self.run and self.run.for_job(job)

    def contents(self) -> Contents:
        """The contents of a checkpoint. `resuming.restore` reads them back."""
        blank = Contents({"widths": None, "errors": self.notes.errors}, {})
        header, arrays, _ = self.run.contents() if self.run else blank
        record, rows = self.record.dump()
        own = {"queue": {"record": record, "counts": vars(self.counts)}}
        return Contents(header | own, arrays | rows)

    def adopt(self, record: Record, counts: TrialCounts) -> None:
        """Take over a record and its counts, and derive the pending trials from them."""
        self.record, self.counts, job = record, counts, self.job
        self._drop_spare_columns(self.shapes)
        rows = self.issued_rows()
        self.waiting = set(rows.number[rows.progress == Progress.OUT].tolist())
        # The generations that have values which the search has yet to learn.
        self.unlearnt_generations = set(
            (rows.number[rows.progress == Progress.DONE] // self.size).tolist()
        )
        avoids = self._avoids_repeats and job.evaluations <= MAX_EVALUATIONS
        self._repeats = Repeats(job.problem, record, self._key) if avoids else None

    def issued_rows(self) -> Rows:
        return self.record.rows.take(slice(self.record.places(self.counts.issued)))

    def rows_of(self, generation: int) -> Rows:
        return self.record.span(generation * self.size, self.size)

    def place(self, rows: Rows, at: np.ndarray | slice, x: np.ndarray) -> None:
        """Put the designs x into the rows `at`, even if they are repeats."""
        rows.x[at] = x
        if self._repeats:
            self._repeats.note(rows, at)

    def finish(self, numbers: np.ndarray, outcome: Outcome) -> None:
        """Store an outcome in the record, without counting it as `report` does."""
        if outcome.aux is not None and (
            misfit := side_outputs.misfit(self.record.aux_form, outcome.aux)
        ):
            self.notes.add_error(f"ValueError: {misfit}, so it is NaN for such points.")
        if not self.counts.first_shapes and outcome.has_numbers:
            self.counts.first_shapes = outcome.shapes
            self._drop_spare_columns(self.shapes)
        self.record.finish(numbers, outcome)

    def unlearnt_rows(self, generation: int) -> tuple[Rows, np.ndarray]:
        """A generation's rows, and a mask of those that the search has yet to learn."""
        rows = self.rows_of(generation)
        return rows, (rows.progress == Progress.DONE) & (rows.number < self.counts.issued)

    def fill(self, generation: int, at: np.ndarray) -> None:
        """Give these rows of a generation the search's next designs."""
        x = self.run.ask() if self.run else self._first_designs.of(generation, self.record)
        rows = self.rows_of(generation)
        rows.x[at] = x[at]
        rows.progress[at], rows.standing[at] = Progress.OUT, Standing.NEW
        if self._repeats:
            spare = self._repeats.renew(rows, at, generation)
            if len(spare):
                rows.progress[spare], self.counts.used_up = Progress.SPARE, True
                self.waiting.difference_update(rows.number[spare].tolist())

    @functools.cached_property
    def _first_designs(self) -> FirstDesigns:
        return FirstDesigns(self.job)

    def _note_known(self, x: np.ndarray, outcome: Outcome) -> Rows:
        """Add designs whose values the user gave to the record, and return their rows."""
        numbers = self.record.prepend(len(x))
        self.place(self.record.rows, slice(len(x)), x)
        self.record.finish(numbers, outcome)
        rows = self.record.rows.take(slice(len(x)))
        rows.progress[:] = Progress.KNOWN
        rows.standing[~meet_cheap_constraints(self.job.problem, rows.x)] = Standing.RULED_OUT
        return rows

    def _drop_spare_columns(self, shapes: OutputShapes | None) -> None:
        """Drop an initial table's columns g1, h1 and so on beyond those that the function has."""
        job = self.job
        if job.has_table and shapes and (warm := job.warm.within(shapes)) is not job.warm:
            self.job, numbers = job._replace(warm=warm), np.arange(-len(warm.x), 0)
            self.record.finish(numbers, Outcome(warm.evaluation))
            rows, at = self.record.rows, self.record.places(numbers)
            rows.progress[at] = Progress.KNOWN
            rows.standing[at[rows.standing[at] != Standing.RULED_OUT]] = Standing.NEW

    def _begin_if_ready(self, *, with_gaps: bool) -> Run | None:
        """Begin the search once the first generation is complete; None until then.

        `with_gaps`, half a generation of values will do. The search takes its scales from them.
        """
        if not self.counts.issued:
            return None
        whole, half = self._is_whole(0), with_gaps and 2 * self.counts.finished >= self.size
        if not (whole or half) or (shapes := self.usual_shapes()) is None:
            return None
        if not self.counts.first_shapes and not (whole and shapes.objectives >= 2):
            return None  # a lone NaN says nothing of the columns
        run = self.begin(shapes)
        fullest = max(
            sorted(self.unlearnt_generations), key=lambda g: self.unlearnt_rows(g)[1].sum()
        )
        # A surrogate would take the second telling of these values for replicates.
        if fullest and not self._traits.has_models:
            teaching.teach(run, self.record, *self.unlearnt_rows(fullest), late=True)
        return run

    def _is_whole(self, generation: int) -> bool:
        """Whether all of a generation's trials within the budget have finished."""
        first = generation * self.size
        progress = self.rows_of(generation).progress[: self._end - first].tolist()
        unissued = progress[max(self.counts.issued - first, 0) :]
        return Progress.OUT not in progress and set(unissued) <= {Progress.SPARE}

    def _teach(self, run: Run, generation: int, *, late: bool) -> None:
        rows, new = self.unlearnt_rows(generation)
        self.counts.failed += teaching.teach(run, self.record, rows, new, late=late)
        rows.progress[new] = Progress.LEARNT
        self.unlearnt_generations.discard(generation)

    def _draw(self, generation: int) -> None:
        """Give a generation its designs: first any known points to redo, then the search's own."""
        self.settle(with_gaps=True)
        # Rows that were replayed from a checkpoint's log have their designs already.
        (at,) = (self.rows_of(generation).progress == Progress.RESERVED).nonzero()
        again = self._to_redo()[: self.size]
        self.fill(generation, at[at >= len(again)])
        if len(again):
            rows, own = self.rows_of(generation), at[at < len(again)]
            self.place(rows, own, again[own])
            rows.progress[own] = Progress.OUT
            self.counts.redone += len(again)

    def _to_redo(self) -> np.ndarray:
        """The known points that still wait to have their constraints evaluated."""
        if not self.run or not lacks_constraints(self.job.warm.evaluation, self.run.shapes):
            return np.zeros(0)
        return self._known_designs[self.counts.redone :]

    @functools.cached_property
    def _known_designs(self) -> np.ndarray:
        problem = self.job.problem
        x = np.unique(np.clip(problem.space.on_grids(self.job.warm.x), *problem.bounds), axis=0)
        return x[meet_cheap_constraints(problem, x)]

    def _needed(self, run: Run) -> np.ndarray:
        """A mask of the rows that the search has yet to learn, or that a result may yet hold."""
        rows, record, problem = self.record.rows, self.record, self.job.problem
        generations = rows.number // self.size
        needed = np.isin(generations, generations[rows.progress < Progress.LEARNT])
        needed |= generations >= min(run.evaluations, self.counts.issued) // self.size
        best: Any = ()
        if self.is_exact or problem.thresholds is not None:  # see `reporting.result`
            issued, replicates = front.pooled(self.issued_rows())
            best = front.exact_front(issued, problem, run.shapes)
            needed[best] = needed[replicates] = True
        if record.has_aux:
            x = rows.x[best] if len(best) else rows.x[:0]
            x = x if self.is_exact and len(x) else np.vstack([x, run.reportable_points()])
            needed[record.places([n for n in record.numbers_with_aux(x) if n is not None])] = True
        return needed
