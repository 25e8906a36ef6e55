"""The one loop that drives every algorithm, as pure functions."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._algorithms.state import Space, State, labels_of
from mogndo_jax._initial import WarmStart
from mogndo_jax._problem import Problem, count_objectives
from mogndo_jax._random import fold
from mogndo_jax._result import History, Result


class Job(NamedTuple):
    """All that determines one run's result."""

    problem: Problem
    algorithm: Algorithm
    key: Any
    evaluations: Any
    warm: WarmStart

    @property
    def brief(self) -> bool:
        """Whether compiling dwarfs the run, so that it should be brief rather than thorough.

        Brief programs turn each loop over a few dozen values into one kernel, which cannot hold a
        `once`. Small populations have such loops.
        """
        size = self.algorithm.population_size
        return self.algorithm._many_kernels and 100 <= size <= 10_000 / self.problem.num_variables


def generation_key(key: Any, state: State) -> jax.Array:
    """Keys depend on the generation alone, so pausing a run changes nothing."""
    return fold(key, state.generation)


def start(
    algorithm: Algorithm, key: Any, space: Space, evaluations: Any, warm: WarmStart, objectives: int
) -> State:
    return algorithm._init(fold(key, 2**31), space, objectives, evaluations, warm)


def advance(problem: Problem, algorithm: Algorithm, key: Any, state: State, until: Any) -> State:
    """Run generations while another fits within `until` evaluations."""
    return lax.while_loop(
        lambda state: state.evaluations <= until - algorithm.population_size,
        lambda state: algorithm._step(generation_key(key, state), problem, state),
        state,
    )


def finish(algorithm: Algorithm, state: State) -> Result:
    return algorithm.result(state)


def milestones(job: Job, snapshots: int) -> list[Any]:
    """Evenly spaced numbers of evaluations, ending with the budget."""
    first = job.algorithm.population_size
    whole, rest = divmod(job.evaluations, snapshots)
    marks = [whole * k + rest * k // snapshots for k in range(1, snapshots + 1)]
    return [mark + (first - mark) * (mark < first) for mark in marks]


def solve(job: Job, history: int) -> Result:
    """A whole run with `history` snapshots, for use under any JAX transformation."""
    problem, algorithm, key, evaluations, warm = job
    objectives = count_objectives(problem)
    space = Space.of(problem, labels_of(problem, objectives))
    state = start(algorithm, key, space, evaluations, warm, objectives)
    if not history:
        return finish(algorithm, advance(problem, algorithm, key, state, evaluations))

    def stretch(state: State, until: jax.Array) -> tuple[State, History]:
        state = advance(problem, algorithm, key, state, until)
        return state, snapshot(finish(algorithm, state))

    state, snapshots = lax.scan(stretch, state, jnp.stack(milestones(job, history)))
    return dataclasses.replace(finish(algorithm, state), history=snapshots)


def snapshot(result: Result) -> History:
    return History(result.evaluations, result.f, result.mask)
