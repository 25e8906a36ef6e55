"""`run_batch`: many runs, laid out for this hardware."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax import _layout
from mogndo_jax._algorithms import DEFAULT
from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.state import labels_of
from mogndo_jax._checks import is_traced, require_known, whole_number
from mogndo_jax._control import Control, progress_bar
from mogndo_jax._layout import Batch
from mogndo_jax._loop import Job
from mogndo_jax._memory import require_room
from mogndo_jax._problem import Problem, with_args
from mogndo_jax._random import key_words
from mogndo_jax._result import Result
from mogndo_jax._run import as_problem, count_snapshots, make_job, require_fitting
from mogndo_jax._sharing import share_programs
from mogndo_jax._xla import under_transformation


def run_batch(
    problem: Any,
    keys: Any,
    *,
    algorithm: str | Algorithm = DEFAULT,
    evaluations: int = 100_000,
    initial: Any = None,
    gradient: Any = False,
    history: int | bool = 0,
    batch_args: Any = None,
    layout: str = "auto",
    chunk_size: int | None = None,
    progress: bool | None = None,
    **keywords: Any,
) -> Any:
    """Make one run for each key; `results[i]` is what `run` gives for `keys[i]`.

    It takes `run`'s keywords, except `checkpoint`. Besides the key, run i can have its own data
    and parameters. One key then serves all runs, if you pass only one.

    Args:
        problem: a problem, or a list of them. A list gives a list of batches, `results[p][i]`.
        keys: R keys or integer seeds, such as `jax.random.split(key, 30)` or `range(30)`.
        algorithm: a parameter given as R values, as in `MOGNDO(inflation=[0, 0.1])`, is swept.
        batch_args: the problem's `args` for all runs, stacked along a first axis of length R.
        layout: "threads" puts a run on each core, "devices" a share of the runs on each device,
            and "vmap" makes that share one wide program. "auto" takes the first for one CPU
            device, the second for several, and the third for accelerators.
        chunk_size: the most runs in one call to the devices; by default, what fits their memory.

    Ctrl-C returns the runs made so far, with a warning.
    Under `jax.distributed`, every process must make the same call, and each gets all results.
    """
    require_known("layout", layout, _layout.LAYOUTS)
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, 1)
    controls = [field.name for field in dataclasses.fields(Control) if field.name in keywords]
    control = Control(**{name: keywords.pop(name) for name in controls})
    if control.checkpoint is not None:
        raise ValueError("checkpoint is for one run. For a batch that resumes, use mo.study.run.")
    several = isinstance(problem, list | tuple)
    problems = [as_problem(each, **keywords) for each in (problem if several else [problem])]
    snapshots = count_snapshots(history)
    shared = share_programs(problems) if batch_args is None else problems

    batches = []
    for own, stand_in in zip(problems, shared, strict=True):
        require_fitting(control, own)
        if batch_args is not None:
            _require_stacked(batch_args)
            own = stand_in = own.replace(args=jax.tree.map(lambda leaf: leaf[0], batch_args))
        job = make_job(own, _stacked(keys), algorithm, evaluations, initial, gradient)
        require_room(job, snapshots)
        batches.append(make_batch(job._replace(problem=stand_in), batch_args))

    results: list[Result] = []
    with progress_bar(sum(map(len, batches)), "run", progress) as bar:

        def run_here(batch: Batch) -> Result:
            return run_local(batch, snapshots, bar.update, control, layout, chunk_size)

        spread = jax.process_count() > 1 and not under_transformation()
        try:
            for batch in batches:
                results.append(_layout.run_hosts(batch, run_here) if spread else run_here(batch))
        except _layout.Interrupted as interrupt:
            results += [] if interrupt.runs is None else [interrupt.runs]
            if spread or not results:
                raise KeyboardInterrupt from None
            made = sum(len(result.f) for result in results)
            warnings.warn(f"Interrupted: these are only the first {made} runs.", stacklevel=2)
    results = list(map(relabel, results, problems))
    return results if several else results[0]


def run_local(
    batch: Batch,
    history: int,
    report: Callable[[int], Any],
    control: Control = Control(),  # noqa: B008 (it is frozen)
    layout: str = "auto",
    chunk_size: int | None = None,
) -> Result:
    """Run a batch in this process, reporting how many runs have just finished."""
    if under_transformation():
        _layout.choose_layout("vmap", batch.job, control)
        return _layout.solve_many(batch.job, batch.varies, history, wide=True)
    layout = _layout.choose_layout(layout, batch.job, control)
    if layout == "threads":
        return _layout.run_threads(batch, history, control, report)
    return _layout.run_devices(batch, history, layout == "vmap", chunk_size, report)


def relabel(result: Result, problem: Problem) -> Result:
    """Give back the names that a shared program does not know."""
    return dataclasses.replace(result, _labels=labels_of(problem, result.f.shape[-1]))


def make_batch(job: Job, batch_args: Any = None) -> Batch:
    """Mark what varies from run to run, and check that the lengths agree."""
    numpy: Any = jnp if is_traced(job.key) else np
    keys = numpy.asarray(job.key)
    swept = [leaf for leaf in jax.tree.leaves(job.algorithm) if np.ndim(leaf)]
    if keys.ndim > 2 or any(np.ndim(leaf) > 1 for leaf in swept):
        raise ValueError("Keys and swept parameters must have one axis: flatten them.")
    lengths = {len(leaf) for leaf in swept + jax.tree.leaves(batch_args)}
    if keys.ndim == 2:
        lengths.add(len(keys))
    if len(lengths) != 1 or lengths == {0}:
        found = f"lengths {sorted(lengths)}" if lengths else "one key and nothing to sweep"
        raise ValueError(
            f"run_batch got {found}. Pass one key for each run, such as range(30), and as many "
            "entries in batch_args and in each swept parameter."
        )
    varies = jax.tree.map(lambda _: False, job)._replace(
        key=True, algorithm=jax.tree.map(lambda leaf: np.ndim(leaf) > 0, job.algorithm)
    )
    job = job._replace(key=numpy.broadcast_to(keys, (lengths.pop(), 2)))
    if batch_args is not None:
        job = job._replace(problem=with_args(job.problem, batch_args))
        marks = jax.tree.map(lambda _: True, batch_args)
        varies = varies._replace(problem=with_args(varies.problem, marks))
    return Batch(job, tuple(jax.tree.leaves(varies)))


def _stacked(keys: Any) -> Any:
    if isinstance(keys, list | tuple | range) and not is_traced(keys):
        return np.array([key_words(key) for key in keys], np.uint32).reshape(-1, 2)
    return keys


def _require_stacked(batch_args: Any) -> None:
    leaves = jax.tree.leaves(batch_args)
    if not leaves or not all(np.ndim(leaf) and len(leaf) for leaf in leaves):
        raise ValueError(
            "batch_args must hold arrays with one row for each run, as in "
            "batch_args=np.array([1.0, 2.0]) or batch_args={'load': np.array([1.0, 2.0])}."
        )
