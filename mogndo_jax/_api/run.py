"""`run`: from a function to a front."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from jax.typing import ArrayLike

from mogndo_jax._api import notices, precision
from mogndo_jax._api.arguments import count_snapshots, make_job, require_single
from mogndo_jax._api.problems import as_problem, implied_keywords
from mogndo_jax._base.xla import entry_point, under_transformation
from mogndo_jax._engine import fresh_draws
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.opening import run_job
from mogndo_jax._engine.options import Control
from mogndo_jax._engine.pure import solve
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._storage.outputs import require_distinct_files
from mogndo_jax.algorithms import DEFAULT, Algorithm


@entry_point
def run(
    problem_fn: Problem | Callable[..., Any],
    key: ArrayLike,
    *,
    bounds: Any = None,
    algorithm: str | Algorithm = DEFAULT,
    evaluations: int = 100_000,
    initial: Any = None,
    gradient: Any = False,
    history: int | bool = 0,
    stall: int | None = None,
    stall_tolerance: float = 1e-4,
    seconds: float | None = None,
    callback: Callable[[Result], object] | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_seconds: float = 10.0,
    executor: Executor | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    journal: str | os.PathLike | None = None,
    reuse: bool = False,
    progress: bool | None = None,
    **problem_keywords: Any,
) -> Result:
    """Find a Pareto front. The call is pure, so `jit`, `vmap` and `scan` apply.

    Args:
        problem_fn: a `Problem`, or a function of one point together with `Problem`'s keywords.
        key: a JAX key, typed or legacy, or an integer seed.
        algorithm: a name, or a configuration such as `MOGNDO(population_size=200)`. For a
            costly function and a budget of a few hundred or less, pass `"surrogate"`.
        evaluations: the budget, which is never exceeded. All but the surrogate spend it in whole
            generations. Below 2,000, the default makes those smaller, if it is given by name.
        initial: points (K, D) or an earlier `Result`, which are evaluated first; or a pair
            (points, their objectives or `Evaluation`), which costs nothing. Points outside the
            bounds are refused, but a `Result`'s are moved onto them, with a warning. It may also
            be a journal, another table's path, a data frame or an Optuna study, whose columns are
            matched by name. Its rows with all their values cost nothing, and the others are
            evaluated first. With one point, such as a network's weights, and `gradient` or
            `stochastic=True`, `bounds` may be left out.
        gradient: True, or an optax transformation, to interleave gradient steps.
        history: how many evenly spaced snapshots of the front to keep; True keeps 20.
        stall: stop when this many evaluations gain less than `stall_tolerance` of the range.
        seconds: stop after this much wall time.
        callback: called with the `Result` after each generation; return True to stop.
        checkpoint: a file, written every `checkpoint_seconds`. The same call resumes from it,
            also with a larger budget.
        workers: the number of processes that evaluate. None of them waits for the slowest.
        timeout: the seconds after which an evaluation fails, and all that it started is ended.
        executor: a `concurrent.futures.Executor` evaluates whole generations, repeatably.
            A vectorized function's rows are split into `workers` calls.
        journal: a CSV file that gets a row for each finished evaluation.
        reuse: keep the values in a checkpoint or journal unchecked, for a simulator whose values
            vary. By default, a Python function that may have changed is evaluated again at up to
            three stored designs, outside the budget, and a file with other values is refused.
        progress: whether to show a bar. By default, long calls show one on a terminal.

    The keywords from `stall` to `journal` need the host, so they are refused under a JAX
    transformation. Those from `workers` to `journal` are for `traceable=False`.

    Returns:
        A `Result`, whose `x` (A, D) and `f` (A, M) hold the front in the rows that `mask` marks.

    Example:
        >>> def beam(x):
        ...     return x[0] * x[1], 1 / (x[0] * x[1] ** 3)
        >>> result = run(beam, 0, bounds=([0.1, 0.1], [2, 5]), algorithm="mogndo")
        >>> result.f.shape, int(result.evaluations)
        ((100, 2), 100000)
    """
    control = Control(
        stall=stall,
        stall_tolerance=stall_tolerance,
        seconds=seconds,
        callback=callback,
        checkpoint=checkpoint,
        checkpoint_seconds=checkpoint_seconds,
        executor=executor,
        workers=workers,
        timeout=timeout,
        journal=journal,
        reuse=reuse,
    )
    keywords = {"bounds": bounds} | problem_keywords
    implied = implied_keywords(problem_fn, keywords, initial, gradient)
    problem = as_problem(problem_fn, run, **keywords | implied)
    control.require_applicable(problem)
    if checkpoint is not None and isinstance(initial, str | os.PathLike):
        # A checkpoint resumes only with the table that it began with, so that table must not grow.
        require_distinct_files(
            [("checkpoint", checkpoint), ("journal", journal)], [("initial", initial)]
        )
    snapshots = count_snapshots(history)

    def job_of(problem: Problem) -> Job:
        return make_job(
            problem,
            key,
            algorithm,
            evaluations,
            initial=initial,
            gradient=gradient,
            history=snapshots,
            checkpoint=checkpoint,
            unbounded="bounds" in implied,
        )

    require_single(job := job_of(problem))
    if under_transformation():
        control.require_pure(problem)
        return solve(job, snapshots)
    notices.before(job, is_default=algorithm == DEFAULT)
    result = run_job(job, snapshots, control, progress)
    if problem.traceable and fresh_draws.reports_biased_values(job, result):
        result = fresh_draws.measured(job, result)
    result = precision.of_run(
        job,
        result,
        control,
        again=lambda: run_job(job_of(problem.replace()), snapshots, control, progress),
    )
    notices.after(job, result)
    return result
