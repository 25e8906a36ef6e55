"""`run`: from a function to a front."""

import inspect
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from mogndo_jax._algorithms import DEFAULT, configure
from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._checks import is_traced, require_known, whole_number
from mogndo_jax._control import Control, drive
from mogndo_jax._initial import warm_start
from mogndo_jax._loop import Job, solve
from mogndo_jax._memory import require_room
from mogndo_jax._problem import Problem
from mogndo_jax._random import key_words
from mogndo_jax._result import Result
from mogndo_jax._xla import under_transformation

_solve = jax.jit(solve, static_argnames="history")
_PROBLEM_KEYWORDS = list(inspect.signature(Problem).parameters)[1:]
_DEFAULT_SNAPSHOTS = 20


def run(
    problem_fn: Problem | Callable[..., Any],
    key: Any,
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
    callback: Callable[[Result], Any] | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_seconds: float = 10.0,
    executor: Any = None,
    progress: bool | None = None,
    **problem_keywords: Any,
) -> Result:
    """Find a Pareto front. It is pure, so `jit`, `vmap` and `scan` apply.

    Args:
        problem_fn: a `Problem`, or a function of one point together with `Problem`'s keywords.
        key: a JAX key, typed or legacy, or an integer seed.
        algorithm: a name, or a configuration such as `MOGNDO(population_size=200)`.
        evaluations: the budget. It is spent in whole generations and never exceeded.
        initial: points (K, D) or an earlier `Result`, which are evaluated first; or a pair
            (points, their objectives or `Evaluation`), which costs nothing.
        gradient: True, or an optax transformation, to interleave gradient steps.
        history: how many evenly spaced snapshots of the front to keep; True keeps 20.

    These act between generations on the host, so not under a JAX transformation:
        stall: stop when this many evaluations gain less than `stall_tolerance` of the range.
        seconds: stop after this much wall time.
        callback: called with the `Result` after each generation; return True to stop.
        checkpoint: a file, written every `checkpoint_seconds`. The same call resumes from it.
        executor: a `concurrent.futures.Executor` to evaluate a `traceable=False` function.
        progress: whether to show a bar. By default, long calls show one on a terminal.

    Example:
        >>> def beam(x):
        ...     return x[0] * x[1], 1 / (x[0] * x[1] ** 3)
        >>> result = run(beam, 0, bounds=([0.1, 0.1], [2, 5]), algorithm="mogndo")
        >>> result.f.shape, int(result.evaluations)
        ((100, 2), 100000)
    """
    control = Control(
        stall, stall_tolerance, seconds, callback, checkpoint, checkpoint_seconds, executor
    )
    problem = as_problem(problem_fn, bounds=bounds, **problem_keywords)
    job = make_job(problem, key, algorithm, evaluations, initial, gradient)
    snapshots = count_snapshots(history)
    require_single(job)
    require_room(job, snapshots)
    require_fitting(control, problem)
    if not under_transformation():
        return drive(job, snapshots, control, progress)
    if not problem.traceable or control.in_use():
        cause = control.in_use()[0] if control.in_use() else "traceable=False"
        raise ValueError(
            f"{cause} needs the host, so it cannot be used under jit, vmap or scan. Call mo.run "
            "directly, or mo.run_batch for many runs."
        )
    return _solve(job, snapshots)


def as_problem(problem_fn: Any, **keywords: Any) -> Problem:
    """A function with `Problem`'s keywords, or a problem that they amend."""
    for keyword in keywords:
        if keyword in ("population_size", "archive_size"):
            raise ValueError(
                f"{keyword} belongs to the algorithm: pass "
                f"algorithm=mo.MOGNDOPlus({keyword}={keywords[keyword]!r})."
            )
        own = list(inspect.signature(run).parameters)[3:-1]
        require_known("keyword", keyword, _PROBLEM_KEYWORDS + own)
    if keywords.get("bounds") is None:
        keywords.pop("bounds", None)
    if isinstance(problem_fn, Problem):
        return problem_fn.replace(**keywords) if keywords else problem_fn
    return Problem(problem_fn, **keywords)


def make_job(
    problem: Problem, key: Any, algorithm: Any, evaluations: Any, initial: Any, gradient: Any
) -> Job:
    algorithm = configure(algorithm)
    if not is_traced(evaluations):
        plain = evaluations.item() if isinstance(evaluations, jax.Array) else evaluations
        evaluations = whole_number("evaluations", plain, 1, 2**31 - 2)
        if evaluations < algorithm.population_size:
            raise ValueError(
                f"evaluations={evaluations} is less than one generation of "
                f"{algorithm.population_size}. Raise it, or pass a smaller population, as in "
                f"algorithm=mo.{type(algorithm).__name__}(population_size=20)."
            )
    if gradient is not False and gradient is not None:
        from mogndo_jax._gradient.hybrid import with_gradients

        algorithm = with_gradients(algorithm, gradient, problem)
    if not is_traced(problem.args) and problem.traceable:
        _require_arrays(problem.args)
    return Job(problem, algorithm, key_words(key), evaluations, warm_start(initial, problem))


def count_snapshots(history: Any) -> int:
    if history is None or isinstance(history, bool):
        return _DEFAULT_SNAPSHOTS if history else 0
    return whole_number("history", history, 0, 10_000)


def require_single(job: Job) -> None:
    if np.shape(job.key) != (2,):
        raise ValueError("run takes one key. For several, call mo.run_batch(problem, keys).")
    if any(np.ndim(value) for value in jax.tree.leaves(job.algorithm)):
        raise ValueError(
            f"{job.algorithm} has an array for a parameter. To sweep over it, call mo.run_batch."
        )


def require_fitting(control: Control, problem: Problem) -> None:
    if control.executor is not None and problem.traceable:
        raise ValueError("executor is for ordinary Python functions: pass traceable=False too.")


def _require_arrays(args: Any) -> None:
    for leaf in jax.tree.leaves(args):
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float | complex):
            raise ValueError(
                f"args holds a {type(leaf).__name__}, but JAX traces only arrays and numbers. "
                "Convert it, bind it with functools.partial, or pass traceable=False."
            )
