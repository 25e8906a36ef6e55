"""A stateful ask/tell object, for evaluations that are done elsewhere."""

import functools
import logging
import os
from typing import Any

import jax
import numpy as np
import numpy.typing as npt
from jax.typing import ArrayLike

from mogndo_jax._api import notices, told
from mogndo_jax._api.arguments import make_job, require_single
from mogndo_jax._api.notices import NO_CANDIDATES
from mogndo_jax._api.optimizer_store import Store
from mogndo_jax._api.problems import as_problem, implied_keywords
from mogndo_jax._base.checks import whole_number
from mogndo_jax._base.devices import require_live_jax, unplaced
from mogndo_jax._base.types import PyTree
from mogndo_jax._engine.checkpoints import Checkpoint
from mogndo_jax._engine.host import reporting, resuming
from mogndo_jax._engine.host.first_designs import has_candidates
from mogndo_jax._engine.host.matching import Matcher
from mogndo_jax._engine.host.outcome import Outcome
from mogndo_jax._engine.host.trials import Trials
from mogndo_jax._engine.run import Run
from mogndo_jax._model.admission import (
    are_met,
    as_rows,
    meet_cheap_constraints,
)
from mogndo_jax._model.by_name import objectives_by_name
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, Stop
from mogndo_jax._search.earlier_data import designs_to_keep
from mogndo_jax.algorithms import DEFAULT, Algorithm, configure

_USED_UP = "No design is left to ask for: every one that the variables allow has had its turn."


class NothingLeft(ValueError):
    """No point can be asked for now."""


def _elsewhere(x: np.ndarray) -> None:
    raise NotImplementedError("The caller of Optimizer.ask evaluates the points.")


class Optimizer:
    """Ask for points, evaluate them wherever you like, and tell their values. All in NumPy float64.

    The keywords are `run`'s `algorithm`, `evaluations` and `initial`, and `Problem`'s `variables`,
    `integers`, `maximize`, `thresholds`, `tolerance`, `cheap_constraints` and names. A `Problem`
    may stand in place of `bounds`. With a `checkpoint` file, every call is stored, and any process
    that makes the same `Optimizer` may ask and tell. A point is "out" from `ask` until `tell`.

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
        key: ArrayLike | None = None,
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
        implied = implied_keywords(bounds, {"bounds": bounds} | keywords, initial, gradient=False)
        if isinstance(bounds, Problem):
            problem = as_problem(bounds.replace(fn=_elsewhere), Optimizer, **keywords)
        else:
            problem = as_problem(
                _elsewhere, Optimizer, **{"name": "problem", "bounds": bounds} | keywords | implied
            )
        self._job = make_job(
            problem,
            unplaced(key),
            configure(algorithm),
            evaluations,
            initial=initial,
            checkpoint=checkpoint,
            unbounded="bounds" in implied,
        )
        require_single(self._job)
        self._constraints = told.Constraints(
            problem, original=bounds if isinstance(bounds, Problem) else problem
        )
        if not has_candidates(self._job):
            raise ValueError(NO_CANDIDATES)
        notices.before(self._job)
        self._matcher: Matcher | None = None
        self._store = Store(self._job, checkpoint, on_resuming=self._hold_to_todays_constraints)
        with self._store.current():
            pass  # reading the checkpoint here refuses that of another run at once

    @property
    def done(self) -> bool:
        """Whether the budget is spent or no design is left, and every point has been told."""
        with self._store.current() as trials:
            return not trials.left and not trials.waiting

    @property
    def pending(self) -> np.ndarray:
        """The points (K, D) that were asked for and not yet told, oldest first."""
        with self._store.current() as trials:
            return trials.record.designs(trials.out())

    def unflatten(self, x: npt.ArrayLike) -> PyTree:
        """Turn rows (..., D) into the form of `variables`."""
        return self._job.problem.unflatten(np.asarray(x))

    def ask(self, n: int | None = None) -> np.ndarray:
        """`n` new points (n, D), also while others are out; fewer only if no more are left.

        Without `n`, it gives the points that are out or, if there are none, a generation of N.
        """
        number = None if n is None else whole_number("n", n, 1)
        with self._store.current(to_change=True) as trials:
            if number is None and trials.waiting:
                return trials.record.designs(trials.out())
            self._require_budget(trials)
            with self._store.changing() as log:
                x = trials.record.designs(numbers := trials.take(number or trials.size))
                trials.note_if_exhausted()
                if len(x):
                    log(asked=(numbers, x))
            if trials.is_exhausted:
                logging.getLogger("mogndo_jax").warning(_USED_UP)
            return x

    def tell(
        self,
        f: Any,
        *positional: Any,
        g: Any = None,
        h: Any = None,
        x: PyTree = None,
        aux: PyTree = None,
    ) -> None:
        """`tell(f, g, h, x=x)`: objectives (K, M), constraints and equalities. NaN marks a failure.

        The points x are any of those that are out, in any order. Without x, the values are those of
        all that are out, in `ask`'s order. If anything is refused, nothing is taken. A `Problem`'s
        `constraints` and `equalities` are called here, unless you pass their values.

        `aux` holds side outputs for `Result.aux`: a pytree of arrays with K rows, or a list of K
        pytrees.
        """
        if (
            len(positional) > 2
            or (positional and g is not None)
            or (positional[1:] and h is not None)
        ):
            raise ValueError("tell takes f, g and h once each, as in tell(f, g, h, x=x).")
        g, h = (*positional, *(g, h)[len(positional) :])  # by position or by keyword
        if isinstance(x, np.ndarray | list) and not len(x) and not np.size(f):
            return  # nothing has finished since the caller last looked
        with self._store.current(to_change=True) as trials:
            if x is None and not trials.waiting:
                self._require_budget(trials)
                raise ValueError(
                    "There is nothing to tell, since no point is out. Call ask() first, or check "
                    "the checkpoint's path. For designs that it has not handed out, call add(x, f)."
                )
            if x is None and positional and self._are_pending_points(f, trials):
                raise ValueError(
                    "tell got the points first. Call tell(f, x=x). If the objectives really equal "
                    "the variables, name the rest: tell(f, g=g)."
                )
            numbers, designs = self._matched(x, trials)
            f = objectives_by_name(f, self._job.problem.objective_names)
            given = told.values_of(f, g, h, len(numbers))
            is_flat = len(numbers) == 1 and told.is_one_point(f)
            aux = told.side_outputs_of(aux, len(numbers), trials.record.aux_form, is_flat=is_flat)
            completed = self._constraints.completed(
                given, designs, trials.keys(numbers), trials.shapes
            )
            values = self._in_search_columns(given, completed, trials)
            with self._store.changing() as log:
                trials.report(numbers, outcome := Outcome(values, aux=aux))
                trials.settle()
                if (
                    trials.counts.computes_limits
                    or Outcome(given).shapes == Outcome(completed).shapes
                ):
                    log(told=(numbers, outcome.plain()))
                else:  # the log has no entry for this, so the whole checkpoint is written
                    trials.counts.computes_limits = True

    def add(
        self,
        x: PyTree,
        f: Any,
        g: Any = None,
        h: Any = None,
        aux: PyTree = None,
    ) -> None:
        """Take results for designs that were not asked for, at any time. They cost no budget.

        The values are as in `tell`. A design may be added again, as a replicate, and the result
        then has its mean. A design outside the bounds is not reported, but teaches the surrogate.
        """
        problem = self._job.problem
        rows = as_rows(x, problem, "x")
        for row in np.flatnonzero(~problem.space.are_designs(rows)):
            raise ValueError(
                f"Row {row} of x, {np.array2string(rows[row], threshold=8)}, has a value that its "
                "variable cannot take. Nothing was added: mend it, or leave it out."
            )
        with self._store.current(to_change=True) as trials:
            f = objectives_by_name(f, problem.objective_names)
            given = told.values_of(f, g, h, len(rows))
            is_flat = len(rows) == 1 and told.is_one_point(f)
            aux = told.side_outputs_of(aux, len(rows), trials.record.aux_form, is_flat=is_flat)
            keys = trials.keys(
                self._job.evaluations + len(trials.record.rows.x) + np.arange(len(rows))
            )
            completed = self._constraints.completed(given, rows, keys, trials.shapes)
            values = self._in_search_columns(given, completed, trials)
            teaches = np.full(len(rows), self._job.traits.has_models)
            kept = designs_to_keep(rows, problem, teaches, "x")
            values, aux = jax.tree.map(lambda part: part[kept], (values, aux))
            outcome = Outcome(values, aux=aux)
            if outcome.has_numbers or (kept.any() and trials.run):
                with self._store.changing():
                    trials.counts.computes_limits |= Outcome(given).shapes != outcome.shapes
                    trials.add(problem.space.on_grids(rows[kept]), outcome)
                    trials.settle()

    def result(self) -> Result:
        """The front so far."""
        with self._store.current() as trials:
            stop = Stop.STALLED if trials.is_exhausted else Stop.EVALUATIONS
            if (result := reporting.result(trials, stop)) is None:
                raise ValueError("There is no result yet: call ask() and tell() first.")
            if not trials.left and not trials.waiting:  # an unfinished run may yet meet them
                notices.check_thresholds(result)
            return result

    def _hold_to_todays_constraints(self, trials: Trials, checkpoint: Checkpoint) -> None:
        """Rule out the resumed trials that break the problem's present constraints."""
        problem, shapes = self._job.problem, trials.run.shapes if trials.run else None
        # A stored search without constraint columns may have begun before the problem had any.
        computes = trials.counts.computes_limits or (shapes is not None and not any(shapes[1:]))
        # Constraints whose values the user tells are computed only if their code may have changed,
        # and if they can be computed here.
        changed, cheap = (
            checkpoint.may_have_other_python,
            functools.partial(meet_cheap_constraints, problem),
        )
        if self._constraints.exist and (
            computes or (changed and self._constraints.can_be_computed(trials.record.rows.x[:1]))
        ):
            resuming.rule_out(trials, cheap, self._constraints.hold, recalls=False)
        elif problem.cheap_constraints is not None:
            resuming.rule_out(trials, cheap, recalls=False)

    def _in_search_columns(
        self, given: Evaluation, completed: Evaluation, trials: Trials
    ) -> Evaluation:
        """The values with the columns that the search has. A misfit is refused before any change.

        `given` is what the user told, and `completed` also has the constraints computed here.
        """
        outcome, earlier = Outcome(completed), trials.shapes
        assert outcome.shapes is not None
        if not outcome.has_numbers:
            return completed
        if not earlier:
            Run(self._job, outcome.shapes)  # raises if the search cannot take these shapes
        elif Outcome(given).shapes == earlier != outcome.shapes:
            # The search began without the constraints, so a design that breaks them fails.
            met = are_met(completed, self._job.problem)
            return given._replace(f=np.where(met[:, None], given.f, np.nan))
        elif outcome.shapes != earlier:
            labels_of(self._job.problem, outcome.shapes.objectives)
            raise ValueError(
                f"f, g and h have {tuple(outcome.shapes)} columns, but had {tuple(earlier)} "
                "before. Pass the same columns each time, with NaN for a failed evaluation."
            )
        return completed

    def _matched(self, x: PyTree, trials: Trials) -> tuple[np.ndarray, np.ndarray]:
        """The trial numbers of the pending points x, and their designs as they were handed out.

        The rows of x may be rounded copies. None stands for all pending points.
        """
        if x is None:
            return trials.out(), trials.record.designs(trials.out())
        problem = self._job.problem
        if self._matcher is None or not self._matcher.serves(trials):
            self._matcher = Matcher(trials)
        numbers = self._matcher(rows := as_rows(x, problem, "x"))
        for row in np.flatnonzero(numbers < 0):
            raise ValueError(
                f"Row {row} of x, {np.array2string(rows[row], threshold=8)}, is not out: it was "
                "never asked for, or was told already. Nothing was taken. Leave it out, keep more "
                "of its digits, or pass it to add(x, f); optimizer.pending has those that are out."
            )
        return numbers, trials.record.designs(numbers)

    def _are_pending_points(self, f: object, trials: Trials) -> bool:
        """Whether `f` holds pending points, which shows that `tell(x, f)` was called by mistake."""
        try:
            return not isinstance(f, tuple) and len(self._matched(f, trials)[0]) > 0
        except ValueError:
            return False

    def _require_budget(self, trials: Trials) -> None:
        """Raise `NothingLeft`, with the reason, if no new point can be handed out."""
        if trials.left:
            return
        if trials.waiting:
            raise NothingLeft(
                f"No new point can be asked for until the {len(trials.waiting)} in "
                "optimizer.pending are told. NaN gives up on one."
            )
        if trials.counts.used_up:
            raise NothingLeft(f"{_USED_UP} Call result().")
        raise NothingLeft(
            f"The budget of {self._job.evaluations} evaluations is spent: call result(). To go on, "
            "make a new Optimizer with a larger budget and the same checkpoint, or with initial=."
        )
