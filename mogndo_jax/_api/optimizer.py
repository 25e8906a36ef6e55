"""A stateful ask/tell object, for evaluations that are done elsewhere."""

import contextlib
import copy
import functools
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mogndo_jax._api import told
from mogndo_jax._api.arguments import make_job, require_single
from mogndo_jax._api.notices import NO_CANDIDATES, check_thresholds
from mogndo_jax._api.problems import as_problem, box_around
from mogndo_jax._base import interrupts
from mogndo_jax._base.checks import whole_number
from mogndo_jax._base.devices import require_live_jax, unplaced
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.outside import reporting, resuming
from mogndo_jax._engine.outside.ask_tell import AskTellQueue
from mogndo_jax._engine.outside.matching import Matcher
from mogndo_jax._engine.outside.outcome import Outcome
from mogndo_jax._engine.search import Search
from mogndo_jax._model.admission import (
    are_allowed,
    are_designs,
    are_met,
    are_outside,
    as_rows,
    objectives_by_name,
    on_grids,
)
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, Stop
from mogndo_jax._search.earlier_data import usable
from mogndo_jax._storage.locks import locked
from mogndo_jax.algorithms import DEFAULT, Algorithm, configure

_UNRECORDED = (
    "Version 0.1.0 wrote this checkpoint without the points that it had handed out, and they "
    "cannot be rebuilt. If you have values for those, pass the points with them: tell(f, x=x)."
)
_USED_UP = "No design is left to ask for: every one that the variables allow has had its turn."


def _elsewhere(x: np.ndarray) -> None:
    raise NotImplementedError("The caller of Optimizer.ask evaluates the points.")


class Optimizer:
    """Ask for points, evaluate them wherever you like, and tell their values. All in NumPy float64.

    It takes `run`'s `algorithm`, `evaluations` and `initial`, and `Problem`'s `variables`,
    `integers`, `maximize`, `thresholds`, `tolerance`, `cheap_constraints` and names; or a `Problem`
    in place of `bounds`. With a `checkpoint` file, every call is stored, and any process that makes
    the same `Optimizer` may ask and tell.

    Example:
        >>> optimizer = Optimizer(([0, 0], [1, 1]), key=0, evaluations=500)
        >>> while not optimizer.done:
        ...     x = optimizer.ask(30)
        ...     optimizer.tell(np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]]), x=x)
        >>> int(optimizer.result().evaluations)
        500
    """

    def __init__(
        self,
        bounds: Any = None,
        key: Any = None,
        *,
        algorithm: str | Algorithm = DEFAULT,
        evaluations: int = 100_000,
        initial: Any = None,
        checkpoint: str | os.PathLike | None = None,
        **problem_keywords: Any,
    ) -> None:
        require_live_jax()
        for keyword in ("constraints", "equalities"):
            if keyword in problem_keywords:
                raise ValueError(
                    f"Optimizer takes no {keyword}=: pass their values to tell(f, g, h), or pass a "
                    "Problem that has them."
                )
        keywords = {**problem_keywords, "traceable": False}
        box = box_around(bounds, {"bounds": bounds} | keywords, initial, None)
        if isinstance(bounds, Problem):
            problem = as_problem(bounds.replace(fn=_elsewhere), Optimizer, **keywords)
        else:
            problem = as_problem(
                _elsewhere, Optimizer, **{"name": "problem", "bounds": bounds} | keywords | box
            )
        self._job = make_job(
            problem,
            unplaced(key),
            configure(algorithm),
            evaluations,
            initial,
            None,
            0,
            checkpoint,
            "bounds" in box,
        )
        require_single(self._job)
        self._limits = told.Limits(problem, bounds if isinstance(bounds, Problem) else problem)
        self._path = None if checkpoint is None else Path(checkpoint).absolute()
        self._stamp: Any = None
        self._matcher: Matcher | None = None
        self._open()
        if not self._queue.search.has_candidates():
            raise ValueError(NO_CANDIDATES)
        with self._current():
            # 0.1.0 did not store its asking, so an earlier process may have done it unseen.
            self._may_have_asked = self._checkpoint is not None and self._checkpoint.is_old

    @property
    def done(self) -> bool:
        """Whether the budget is spent or no design is left, and every point has been told."""
        with self._current() as queue:
            return not queue.left and not queue.waiting

    @property
    def pending(self) -> np.ndarray:
        """The points (K, D) that were asked for and not yet told, oldest first."""
        with self._current() as queue:
            return queue.record.designs(queue.out())

    def unflatten(self, x: Any) -> Any:
        """Rows (..., D) in the form of `variables`."""
        return self._job.problem.unflatten(np.asarray(x))

    def ask(self, n: int | None = None) -> np.ndarray:
        """`n` new points (n, D), also while others are out; fewer only if no more are left.

        Without `n`, it gives the points that are out or, if there are none, a generation of N.
        """
        number = None if n is None else whole_number("n", n, 1)
        with self._current() as queue:
            if number is None and queue.waiting:
                return queue.record.designs(queue.out())
            self._require_budget(queue)
            if queue.counts.unrecorded and not queue.waiting:
                warnings.warn(f"These are new points. {_UNRECORDED}", stacklevel=2)
            with self._changing():
                trials = queue.take(number or queue.size)
                queue.look_ahead()
            if queue.counts.used_up and not queue.left:
                logging.getLogger("mogndo_jax").warning(_USED_UP)
            return queue.record.designs(trials)

    def tell(
        self, f: Any, *limits: Any, g: Any = None, h: Any = None, x: Any = None, aux: Any = None
    ) -> None:
        """`tell(f, g, h, x=x)`: objectives (K, M), constraints and equalities. NaN marks a failure.

        The points x are any of those that are out, in any order. Without x, the values are those of
        all that are out, in `ask`'s order. If anything is refused, nothing is taken. A `Problem`'s
        `constraints` and `equalities` are called here, unless you pass their values.

        `aux` holds side outputs for `Result.aux`: a pytree of arrays with K rows, or a list of K
        pytrees.
        """
        if len(limits) > 2 or (limits and g is not None) or (limits[1:] and h is not None):
            raise ValueError("tell takes f, g and h once each, as in tell(f, g, h, x=x).")
        g, h = (*limits, *(g, h)[len(limits) :])
        if isinstance(x, np.ndarray | list) and not len(x) and not np.size(f):
            return  # nothing has finished since the caller last looked
        with self._current() as queue:
            if self._may_have_asked and not queue.waiting:
                if queue.counts.unrecorded and x is None:
                    raise ValueError(f"Nothing was taken. {_UNRECORDED} Otherwise, call ask().")
                if not queue.counts.unrecorded:
                    self._stamp = None  # if the call is refused, the next starts from the file
                    queue.take(queue.size)
            if x is None and not queue.waiting:
                self._require_budget(queue)
                raise ValueError(
                    "There is nothing to tell, since no point is out. Call ask() first, or check "
                    "the checkpoint's path. For designs that it has not handed out, call add(x, f)."
                )
            if x is None and limits and self._are_out(f, queue):
                raise ValueError(
                    "tell got the points first. Call tell(f, x=x). If the objectives really equal "
                    "the variables, name the rest: tell(f, g=g)."
                )
            trials, designs = self._trials(x, queue)
            given = told.values_of(objectives_by_name(f, self._job.problem), g, h, len(trials))
            flat = len(trials) == 1 and told.is_one_point(f)
            aux = told.side_outputs_of(aux, len(trials), flat, queue.record.aux_form)
            completed = self._limits.completed(
                given, designs, queue.keys(np.abs(trials)), queue.widths
            )
            values = self._fitted(given, completed, queue)
            with self._changing():
                if np.any(unknown := trials < 0):
                    trials[unknown] = resuming.take_over(queue, designs[unknown], spared=trials)
                queue.counts.computes_limits |= Outcome(given).widths != Outcome(completed).widths
                queue.report(trials, Outcome(values, aux=aux))
                queue.settle()
            self._may_have_asked = False

    def add(self, x: Any, f: Any, g: Any = None, h: Any = None, aux: Any = None) -> None:
        """Take results for designs that were not asked for, at any time. They cost no budget.

        The values are as in `tell`. A design may be added again, as a replicate, and the result
        then has its mean. One outside the bounds is not reported, but teaches the surrogate.
        """
        problem = self._job.problem
        rows = as_rows(x, problem, "x")
        for row in np.flatnonzero(~are_designs(problem, rows)):
            raise ValueError(
                f"Row {row} of x, {np.array2string(rows[row], threshold=8)}, has a value that its "
                "variable cannot take. Nothing was added: mend it, or leave it out."
            )
        with self._current() as queue:
            given = told.values_of(objectives_by_name(f, problem), g, h, len(rows))
            flat = len(rows) == 1 and told.is_one_point(f)
            aux = told.side_outputs_of(aux, len(rows), flat, queue.record.aux_form)
            keys = queue.keys(
                self._job.evaluations + len(queue.record.rows.x) + np.arange(len(rows))
            )
            completed = self._limits.completed(given, rows, keys, queue.widths)
            values = self._fitted(given, completed, queue)
            teaches = np.full(len(rows), self._job.traits.has_models)
            kept = usable(rows, problem, teaches, "x")
            values, aux = jax.tree.map(lambda part: part[kept], (values, aux))
            outcome = Outcome(values, aux=aux)
            if outcome.has_numbers or (kept.any() and queue.search.widths):
                with self._changing():
                    queue.counts.computes_limits |= Outcome(given).widths != outcome.widths
                    queue.add(on_grids(problem, rows[kept]), outcome)
                    queue.settle()

    def result(self) -> Result:
        """The front so far."""
        with self._current() as queue:
            stop = Stop.STALLED if queue.counts.used_up and not queue.left else Stop.EVALUATIONS
            if (result := reporting.result(queue, stop)) is None:
                raise ValueError("There is no result yet: call ask() and tell() first.")
            if not queue.left and not queue.waiting:  # before that, they may yet be met
                check_thresholds(result, stacklevel=3)
            return result

    def _open(self) -> None:
        self._queue = AskTellQueue(Search(self._job), is_in_run=False)
        self._checkpoint = None
        if self._path is not None:
            stored = resuming.Stored(self._queue)
            self._checkpoint = Checkpoint(self._path, self._queue.search, 0, stored)

    @contextlib.contextmanager
    def _current(self) -> Iterator[AskTellQueue]:
        """The queue, with what other processes have done, and with none of them at work."""
        if self._checkpoint is None:
            yield self._queue
            return
        with locked(self._checkpoint.path, wait=True):
            stamp = self._checkpoint.stamp()
            if self._stamp and not stamp:
                warnings.warn(f"{self._path} has disappeared, and is written anew.", stacklevel=4)
                self._checkpoint.save()
                self._stamp = self._checkpoint.stamp()
            elif self._stamp != stamp:
                self._open()
                self._checkpoint.resume()
                self._hold_to_todays_limits(self._queue)
                self._stamp = stamp
            yield self._queue

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        """Ctrl-C waits for the end. If the change cannot be stored, the file's state stands."""
        with interrupts.postponed():
            self._stamp = None
            yield
            if self._checkpoint is not None:
                try:
                    self._checkpoint.save()
                except OSError as error:
                    error.add_note(f"{self._path} is as it was. Mend that, and repeat this call.")
                    raise
                self._stamp = self._checkpoint.stamp()

    def _hold_to_todays_limits(self, queue: AskTellQueue) -> None:
        """Up to 0.3.0, a problem's constraints were ignored unless they were told."""
        problem, widths = self._job.problem, queue.search.widths
        computes = queue.counts.computes_limits or (widths is not None and not any(widths[1:]))
        # Limits whose values are told need be computed only if they may have changed, and can be.
        changed = self._checkpoint and self._checkpoint.may_have_other_python
        if self._limits.exist and (
            computes or (changed and self._limits.can_be_computed(queue.record.rows.x[:1]))
        ):
            resuming.rule_out(queue, functools.partial(are_allowed, problem), self._limits.hold)
        elif problem.cheap_constraints is not None:
            resuming.rule_out(queue, functools.partial(are_allowed, problem))

    def _fitted(self, given: Evaluation, completed: Evaluation, queue: AskTellQueue) -> Evaluation:
        """The values with the search's columns, or an error before anything has changed."""
        outcome, earlier = Outcome(completed), queue.widths
        assert outcome.widths is not None
        if not outcome.has_numbers:
            return completed
        if not earlier:
            copy.copy(queue.search).begin(outcome.widths)  # it refuses what the search would
        elif Outcome(given).widths == earlier != outcome.widths:
            # It began without the constraints, so a design that breaks them counts as failed.
            met = are_met(completed, self._job.problem)
            return given._replace(f=np.where(met[:, None], given.f, np.nan))
        elif outcome.widths != earlier:
            labels_of(self._job.problem, outcome.widths[0])
            raise ValueError(
                f"f, g and h have {outcome.widths} columns, but had {earlier} before. Pass "
                "the same columns each time, with NaN for a failed evaluation."
            )
        return completed

    def _trials(self, x: Any, queue: AskTellQueue) -> tuple[np.ndarray, np.ndarray]:
        """Their numbers, with -1 for the `unrecorded`, and their designs before any rounding."""
        if x is None:
            return queue.out(), queue.record.designs(queue.out())
        problem = self._job.problem
        if self._matcher is None or not self._matcher.serves(queue):
            self._matcher = Matcher(queue)
        trials = self._matcher(rows := as_rows(x, problem, "x").copy())
        unknown = np.flatnonzero(trials < 0)
        strays = [*unknown[are_outside(rows[unknown], problem).any(axis=1)]]
        for number in sorted([*strays, *unknown[queue.counts.unrecorded :]]):
            raise ValueError(
                f"Row {number} of x, {np.array2string(rows[number], threshold=8)}, is not out: it "
                "was never asked for, or was told already. Nothing was taken. Leave it out, or "
                "keep more of its digits; optimizer.pending has the points that are out."
            )
        rows[trials >= 0] = queue.record.designs(trials[trials >= 0])
        return trials, rows

    def _are_out(self, f: Any, queue: AskTellQueue) -> bool:
        try:
            return not isinstance(f, tuple) and bool(np.all(self._trials(f, queue)[0] >= 0))
        except ValueError:
            return False

    def _require_budget(self, queue: AskTellQueue) -> None:
        if queue.left:
            return
        if queue.waiting:
            raise ValueError(
                f"No new point can be asked for until the {len(queue.waiting)} in "
                "optimizer.pending are told. NaN gives up on one."
            )
        if queue.counts.used_up:
            raise ValueError(f"{_USED_UP} Call result().")
        raise ValueError(
            f"The budget of {self._job.evaluations} evaluations is spent: call result(). To go on, "
            "make a new Optimizer with a larger budget and the same checkpoint, or with initial=."
        )
