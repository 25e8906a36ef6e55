"""Check a caller's arguments, and make a job of them."""

import contextlib
import warnings
from typing import Any

import jax
import numpy as np

from mogndo_jax._api.problems import require_arrays
from mogndo_jax._base.checks import is_traced, whole_number
from mogndo_jax._base.hashing import digest
from mogndo_jax._base.random import key_words
from mogndo_jax._engine.checkpoints import stored_settings
from mogndo_jax._engine.job import Job
from mogndo_jax._engine.memory import require_room
from mogndo_jax._model.bounds import BOUNDS_EXAMPLE
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem
from mogndo_jax._solver.earlier_data import as_warm_start, is_table
from mogndo_jax._solver.gradient.hybrid import with_gradients
from mogndo_jax._solver.noise.averaging import LEAST_POPULATION, WithAveraging
from mogndo_jax._solver.noise.training import WithTraining, are_weights
from mogndo_jax._solver.solver import Solver
from mogndo_jax.algorithms import Algorithm, MOGNDOPlus, Surrogate, configure, solver_of

_DEFAULT_SNAPSHOTS = 20


def make_job(
    problem: Problem,
    key: Any,
    algorithm: Any,
    evaluations: Any,
    initial: Any,
    gradient: Any,
    history: int = 0,
    checkpoint: Any = None,
    unbounded: bool = False,
    believed: bool = True,
) -> Job:
    """The designs in `initial` are evaluated again unless their values are `believed`."""
    if problem.traceable:
        require_arrays(problem.args)
    if not is_traced(evaluations):
        plain = evaluations.item() if isinstance(evaluations, jax.Array) else evaluations
        evaluations = whole_number("evaluations", plain, 1, 2**31 - 2)
    budget = None if is_traced(evaluations) else evaluations
    aimed = 0 if problem.thresholds is None else problem.num_variables
    algorithm = _sized(algorithm, budget, aimed, checkpoint)
    if believed:
        warm = _warm_start(initial, problem, algorithm, checkpoint)
    else:
        warm = as_warm_start(initial, problem, "points").without_values()
    solver = _solver(algorithm, problem, evaluations, warm, gradient, unbounded)
    if not is_traced(evaluations) and evaluations < solver.least_cost:
        raise ValueError(
            f"evaluations={evaluations} is less than one generation of "
            f"{algorithm.population_size}. Raise it, or pass a smaller population, as in "
            f"algorithm=mo.{type(algorithm).__name__}(population_size=20)."
        )
    job = Job(problem, solver, key_words(key), evaluations, warm, None)
    require_room(job, history)  # before tracing arrays of that size
    job = job.traced()
    if warm.evaluation is not None and is_traced(job.evaluate) and not is_traced(warm.evaluation):
        # Under `vmap` or `grad` the function's data vary, and these values do not vary with them.
        options = evaluations, initial, gradient, history, checkpoint, unbounded
        return make_job(problem, key, algorithm, *options, believed=False)
    if problem.traceable:
        job.labels(job.widths)  # it checks the names against the objectives
    return job


def _warm_start(initial: Any, problem: Problem, algorithm: Algorithm, checkpoint: Any) -> WarmStart:
    """Up to 0.3.0 a table gave only points, and a checkpoint that began so goes on so."""
    if is_table(initial) and checkpoint is not None and (stored := stored_settings(checkpoint)):
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            if digest(points := as_warm_start(initial, problem, "points")) == stored["initial"]:
                return points
    return as_warm_start(initial, problem, solver_of(algorithm).use_of_tables)


def _solver(
    algorithm: Algorithm,
    problem: Problem,
    budget: Any,
    warm: WarmStart,
    gradient: Any,
    unbounded: bool,
) -> Solver:
    solver: Solver = solver_of(algorithm).for_task(problem, budget, warm)
    modelling = isinstance(algorithm, Surrogate)
    if gradient is not False and gradient is not None:
        if modelling:
            raise ValueError("The surrogate takes no gradients: leave gradient= or algorithm= out.")
        solver = with_gradients(solver, gradient, problem, started=warm.x is not None)
    # The other algorithms stay as they were published.
    smooths = isinstance(algorithm, MOGNDOPlus) and not solver.uses_gradients
    trains = (
        smooths
        and solver.population_size >= LEAST_POPULATION
        and are_weights(problem, warm, unbounded)
    )
    if unbounded and not (trains or solver.uses_gradients):
        raise ValueError(
            f"bounds are missing: pass, for example, {BOUNDS_EXAMPLE}. Only the default algorithm "
            f"does without them, with a population of {LEAST_POPULATION} or more, no equalities, "
            "and one point of real variables as initial=."
        )
    if modelling or not problem.stochastic:  # a model averages by itself
        return solver
    return (WithTraining if trains else WithAveraging)(
        base=solver.generation_by_generation(),
        archive_size=algorithm.archive_size,
        keyed=problem.traceable,
        smooths=smooths,
    )


def _sized(algorithm: Any, budget: int | None, aimed: int, checkpoint: Any) -> Algorithm:
    """The default, given by name, keeps the generations that its checkpoint was written with."""
    sized = configure(algorithm, budget, aimed)
    if sized is not algorithm and isinstance(sized, MOGNDOPlus) and checkpoint is not None:
        stored = stored_settings(checkpoint)
        if stored.get("algorithm") == sized.name:
            return configure(sized, population_size=stored["population_size"])
    return sized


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
