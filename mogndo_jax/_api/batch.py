"""`run_batch`: many runs, laid out for this hardware."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from mogndo_jax._api import notices, precision
from mogndo_jax._api.arguments import count_snapshots, make_job
from mogndo_jax._api.problems import as_problem, implied_keywords
from mogndo_jax._api.run import run
from mogndo_jax._api.sweep import (
    as_grid,
    has_varying_rows,
    make_batch,
    stacked_keys,
    with_first_row,
)
from mogndo_jax._base.checks import require_known, warn, whole_number
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import entry_point, under_transformation
from mogndo_jax._engine import fresh_draws
from mogndo_jax._engine.batch import Batch, share_programs
from mogndo_jax._engine.drive import progress_bar
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.layout import LAYOUTS, Interrupted, run_hosts, run_local
from mogndo_jax._engine.options import Control
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result, stack
from mogndo_jax.algorithms import DEFAULT, Algorithm


@entry_point
def run_batch(
    problem: Any,
    keys: Any,
    *,
    algorithm: str | Algorithm = DEFAULT,
    evaluations: int = 100_000,
    initial: Any = None,
    gradient: Any = False,
    history: int | bool = 0,
    batch_args: PyTree = None,
    grid: bool = False,
    layout: str = "auto",
    chunk_size: int | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Any:
    """Make one run for each key; `results[i]` is what `run` gives for `keys[i]`.

    All of `run`'s keywords apply, except `checkpoint` and `journal`. Besides the key, run i can
    have its own data and parameters. One key then serves all runs, if you pass only one.

    Args:
        problem: a problem, or a list of them. A list gives a list of batches, `results[p][i]`.
        keys: R keys or integer seeds, such as `jax.random.split(key, 30)` or `range(30)`.
        algorithm: a parameter given as R values, as in `MOGNDO(inflation=[0, 0.1])`, is swept.
        batch_args: the problem's `args` for all runs, stacked along a first axis of length R.
            If `args` is a dict, name only the entries that vary: the others stay as they are.
        grid: run every key with every row of `batch_args` and of the swept parameters. The
            result's first two axes are the rows and the keys, so `results[i]` is a batch.
        layout: "threads" puts a run on each core, "devices" a share of the runs on each device,
            and "vmap" makes that share one vectorized program. "auto" takes the first for one CPU
            device, the second for several, and the third for accelerators.
        chunk_size: the most runs in one call to the devices; by default, what fits their memory.

    Ctrl-C returns the runs made so far, with a warning.
    Under `jax.distributed`, every process must make the same call, and each gets all results.

    Example:
        >>> problem = mo.problems.get("srn")
        >>> mo.run_batch(problem, range(3), algorithm="mogndo", evaluations=1000).f.shape
        (3, 100, 2)
    """
    require_known("layout", layout, LAYOUTS)
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, 1)
    if not isinstance(grid, bool | np.bool_):
        raise ValueError(f"grid={grid!r} must be True or False: the rows go into batch_args.")
    controls = [field.name for field in dataclasses.fields(Control) if field.name in keywords]
    control = Control(**{name: keywords.pop(name) for name in controls})
    if control.checkpoint is not None:
        raise ValueError("checkpoint is for one run. For a batch that resumes, use mo.study.run.")
    if control.journal is not None:
        raise ValueError("journal is for one run: call mo.run for each key, with a file for each.")
    several = isinstance(problem, list | tuple)
    given = problem if several else [problem]
    implied = [implied_keywords(each, keywords, initial, gradient) for each in given]
    problems = [
        as_problem(each, run, **keywords | own_keywords)
        for each, own_keywords in zip(given, implied, strict=True)
    ]
    snapshots, keys = count_snapshots(history), stacked_keys(keys)

    # Values in `initial` hold for one function with one set of data. If the batch has several,
    # nothing says which is meant, so the points are evaluated again.
    trusts_values = initial is None or (len(problems) == 1 and not has_varying_rows(batch_args))

    def job_of(problem: Problem, own_keywords: dict[str, Any]) -> Job:
        control.require_applicable(problem)
        problem = problem if batch_args is None else with_first_row(problem, batch_args)
        return make_job(
            problem,
            keys,
            algorithm,
            evaluations,
            initial=initial,
            gradient=gradient,
            history=snapshots,
            unbounded="bounds" in own_keywords,
            trusts_values=trusts_values,
        )

    def run_again(number: int, runs: np.ndarray) -> Result:
        """Repeat some `runs` of one problem, which is traced anew in the current precision."""
        batch = make_batch(
            job_of(problems[number].replace(), implied[number]), batch_args, grid=grid
        )
        return run_local(batch.part(runs), snapshots, lambda _: None, control, layout, chunk_size)

    jobs = list(map(job_of, problems, implied))
    shared = share_programs(jobs) if several and batch_args is None else jobs
    batches = [make_batch(job, batch_args, grid=grid, history=snapshots) for job in shared]
    for job in () if under_transformation() else jobs:
        notices.before(job)

    results: list[Result] = []
    with progress_bar(sum(map(len, batches)), "run", progress) as bar:

        def run_here(batch: Batch) -> Result:
            return run_local(batch, snapshots, bar.update, control, layout, chunk_size)

        is_distributed = jax.process_count() > 1 and not under_transformation()
        try:
            for batch in batches:
                results.append(run_hosts(batch, run_here) if is_distributed else run_here(batch))
        except Interrupted as interrupt:
            results += [] if interrupt.runs is None else [interrupt.runs]
            if is_distributed or not results:
                raise KeyboardInterrupt from None
            made = sum(len(result.f) for result in results)
            warn(f"Interrupted: these are only the first {made} runs.")
    for number, result in enumerate(() if under_transformation() else results):
        batch, again = batches[number], functools.partial(run_again, number)
        if (
            batch.job.problem.traceable
            and fresh_draws.reports_biased_values(batch.job, result).any()
        ):
            result = stack(
                [_remeasured_if_lucky(batch.take(at), own) for at, own in enumerate(result)]
            )
        results[number] = precision.of_batch(batch, result, control, again)
        notices.after(jobs[number], results[number])
    if grid:
        results = [as_grid(result, np.size(jobs[0].key) // 2) for result in results]
    return results if several else results[0]


def _remeasured_if_lucky(job: Job, result: Result) -> Result:
    """The result, with means of fresh draws if the run is noisy and has stopped early."""
    return (
        fresh_draws.measured(job, result)
        if fresh_draws.reports_biased_values(job, result)
        else result
    )
