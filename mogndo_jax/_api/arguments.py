"""Check a caller's arguments, and make a job of them."""

import os
from typing import Any

import jax
import numpy as np

from mogndo_jax._api.problems import require_arrays
from mogndo_jax._base.checks import is_traced, whole_number
from mogndo_jax._base.random import key_words
from mogndo_jax._engine.checkpoints import stored_settings
from mogndo_jax._engine.hardware import require_room
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.migrations import earlier_warm_start
from mogndo_jax._model.bounds import BOUNDS_EXAMPLE
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem
from mogndo_jax._search.earlier_data import as_warm_start
from mogndo_jax._tables.reading import is_table
from mogndo_jax.algorithms import (
    LEAST_POPULATION,
    Algorithm,
    MOGNDOPlus,
    WithAveraging,
    WithTraining,
    are_weights,
    configure,
    steps,
    with_gradients,
)

_DEFAULT_SNAPSHOTS = 20


def make_job(
    problem: Problem,
    key: Any,
    algorithm: str | Algorithm,
    evaluations: Any,
    *,
    initial: Any = None,
    gradient: object = False,
    history: int = 0,
    checkpoint: str | os.PathLike | None = None,
    unbounded: bool = False,
    trusts_values: bool = True,
) -> Job:
    """Check the arguments of a run, choose its algorithm's sizes, and trace its function.

    `history` is the number of snapshots. `unbounded` says that the user gave no bounds, so that the
    problem has those of `implied_keywords`. Without `trusts_values`, the designs in `initial` are
    evaluated again even if they come with values.
    """
    if problem.traceable:
        require_arrays(problem.args)
    if not is_traced(evaluations):
        plain = evaluations.item() if isinstance(evaluations, jax.Array) else evaluations
        evaluations = whole_number("evaluations", plain, 1, 2**31 - 2)
    budget = None if is_traced(evaluations) else evaluations
    algorithm = _configured(algorithm, budget, problem, checkpoint)
    if trusts_values:
        warm = _warm_start(initial, problem, algorithm, checkpoint)
    else:
        warm = as_warm_start(initial, problem, use="points").without_values()
    wrapped = _wrapped(algorithm, problem, evaluations, warm, gradient, unbounded=unbounded)
    if not is_traced(evaluations) and evaluations < wrapped._run_traits.least_cost:
        raise ValueError(
            f"evaluations={evaluations} is less than one generation of "
            f"{algorithm.population_size}. Raise it, or pass a smaller population, as in "
            f"algorithm=mo.{type(algorithm).__name__}(population_size=20)."
        )
    job = Job(
        problem,
        wrapped,
        key_words(key),
        evaluations,
        warm,
        evaluate=None,
        has_table=is_table(initial),
    )
    require_room(job, history)  # before tracing arrays of that size
    job = job.traced()
    if warm.evaluation is not None and is_traced(job.evaluate) and not is_traced(warm.evaluation):
        # Under `vmap` or `grad` the function's data vary, but the values in `initial` do not.
        return make_job(
            problem,
            key,
            algorithm,
            evaluations,
            initial=initial,
            gradient=gradient,
            history=history,
            checkpoint=checkpoint,
            unbounded=unbounded,
            trusts_values=False,
        )
    return job


def _warm_start(
    initial: Any, problem: Problem, algorithm: Algorithm, checkpoint: str | os.PathLike | None
) -> WarmStart:
    """Read `initial`. To resume an older checkpoint, a table is read as that release read it."""
    use = steps.use_of_tables(algorithm)
    if checkpoint is not None and (warm := earlier_warm_start(initial, problem, use, checkpoint)):
        return warm
    return as_warm_start(initial, problem, use)


def _wrapped(
    algorithm: Algorithm,
    problem: Problem,
    budget: Any,
    warm: WarmStart,
    gradient: object,
    *,
    unbounded: bool,
) -> Algorithm:
    """The algorithm, sized for this run, inside the wrappers that gradients and noise call for."""
    algorithm = algorithm._run_sized(problem, budget, warm)
    if gradient is not False and gradient is not None:
        if algorithm._run_traits.has_models:
            raise ValueError("The surrogate takes no gradients: leave gradient= or algorithm= out.")
        algorithm = with_gradients(algorithm, gradient, problem, started=warm.x is not None)
    traits = algorithm._run_traits
    trains = (
        traits.is_smoothable
        and algorithm.population_size >= LEAST_POPULATION
        and are_weights(problem, warm, unbounded)
    )
    if unbounded and not (trains or traits.uses_gradients):
        raise ValueError(
            f"bounds are missing: pass, for example, {BOUNDS_EXAMPLE}. Only the default algorithm "
            f"does without them, with a population of {LEAST_POPULATION} or more, no equalities, "
            "and one point of real variables as initial=."
        )
    if traits.has_models or not problem.stochastic:  # a model averages by itself
        return algorithm
    return (WithTraining if trains else WithAveraging).around(
        algorithm._run_unblocked(), keyed=problem.traceable, smooths=traits.is_smoothable
    )


def _configured(
    algorithm: str | Algorithm,
    budget: int | None,
    problem: Problem,
    checkpoint: str | os.PathLike | None,
) -> Algorithm:
    """The algorithm as an object. The default, given by name, gets a population for the budget.

    If it resumes from a checkpoint, it keeps the population size that is stored there.
    """
    sized = configure(algorithm, budget, problem)
    if sized is not algorithm and isinstance(sized, MOGNDOPlus) and checkpoint is not None:
        stored = stored_settings(checkpoint)
        if stored.get("algorithm") == sized.name:
            return configure(sized, population_size=stored["population_size"])
    return sized


def count_snapshots(history: object) -> int:
    """The number of snapshots that the argument `history` asks for."""
    if history is None or isinstance(history, bool):
        return _DEFAULT_SNAPSHOTS if history else 0
    return whole_number("history", history, 0, 10_000)


def require_single(job: Job) -> None:
    """Refuse a job with several keys or with swept parameters, which need `run_batch`."""
    if np.shape(job.key) != (2,):
        raise ValueError("run takes one key. For several, call mo.run_batch(problem, keys).")
    if any(np.ndim(value) for value in jax.tree.leaves(job.algorithm)):
        raise ValueError(
            f"{job.algorithm} has an array for a parameter. To sweep over it, call mo.run_batch."
        )
