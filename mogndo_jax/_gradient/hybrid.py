"""Interleave any algorithm's generations with gradient steps, and share the budget by success."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._algorithms.base import Algorithm, static
from mogndo_jax._algorithms.plus.yardstick import Yardstick, measure, relative_gain
from mogndo_jax._algorithms.state import Space, State
from mogndo_jax._gradient import walkers
from mogndo_jax._gradient.walkers import COST
from mogndo_jax._initial import WarmStart
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.pairs import count, for_each
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._problem import Problem
from mogndo_jax._random import Stream
from mogndo_jax._result import Result

_LEARNING_RATE = 0.05
_POLISHING = 0.5  # here the walkers start afresh from the best points, and get a larger share
_MIXING = 0.8  # until here they feed only the archive, lest their local optima overrun the search
_LEAST_SHARE, _LEAST_LATE_SHARE, _MOST_SHARE = 0.05, 0.5, 0.9
_FORGETTING = 0.05
_WORTHWHILE = 0.003  # where neither source has this much merit, evolution gets the budget


class Memory(NamedTuple):
    own: Any  # the base algorithm's
    walkers: walkers.Walkers
    elites: Points  # the best point for each direction, from either source
    yardstick: Yardstick
    merit: Array  # (2,) recent gains of the elites for each evaluation: by evolution, by gradients
    credit: Array  # generations' worth of evaluations saved up for the next gradient step


class Hybrid(Algorithm):
    """`base`, with a walker for each of N directions."""

    _compile_briefly = True
    base: Algorithm
    optimizer: Any = static(None)
    constraints: int = static(0)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name}+gradient"

    def _capacity(self, objectives: int) -> int:
        return self.base._capacity(objectives) + 4 * self.population_size

    def _init(
        self, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
    ) -> State:
        state = self.base._init(key, space, objectives, evaluations, warm)
        memory = Memory(
            own=state.memory,
            walkers=walkers.start(self.optimizer, state.start[0], state.space, self.constraints),
            elites=Points.empty(state.start[0], objectives),
            yardstick=Yardstick.blank(objectives)._replace(tolerated=jnp.zeros(())),
            merit=jnp.zeros(2),
            credit=jnp.zeros(()),
        )
        return state._replace(memory=memory)

    def result(self, state: State) -> Result:
        return dataclasses.replace(self.base.result(_inner(state)), algorithm=self.name)

    def _step(self, key: Array, problem: Problem, state: State) -> State:
        affordable = state.evaluations <= state.budget - COST * self.population_size
        due = (state.memory.credit >= COST) & affordable & (state.generation >= len(state.start))
        inner, points, moved = lax.cond(
            due,
            lambda: self._descend(key, problem, state),
            lambda: self._evolve(key, problem, state),
        )
        memory = self._account(points, state, due)

        # A walker starts afresh where it failed, where its direction moved, and for polishing.
        turned = jnp.any(
            self._aims(inner, memory)[0] != self._aims(_inner(state), memory)[0], axis=1
        )
        restart = (
            turned
            | (due & ~points.mask)
            | ((state.progress <= _POLISHING) & (inner.progress > _POLISHING))
        )
        x = choose(turned, inner.population.x, memory.elites.x)
        fresh = walkers.start(self.optimizer, x, state.space, self.constraints)
        return inner._replace(
            memory=memory._replace(own=inner.memory, walkers=choose(restart, fresh, moved))
        )

    def _evolve(
        self, key: Array, problem: Problem, state: State
    ) -> tuple[State, Points, walkers.Walkers]:
        x, asked = self.base.ask(key, _inner(state))
        evaluation = problem.evaluate(x)
        told = self.base.tell(key, x, evaluation, asked)[0]
        return told, state.space.points(x, evaluation), state.memory.walkers

    def _descend(
        self, key: Array, problem: Problem, state: State
    ) -> tuple[State, Points, walkers.Walkers]:
        aims, frame = self._aims(_inner(state), state.memory)
        aim = walkers.Aim(
            frame, jnp.full_like(aims, -directions.MARGIN), directions.weights(aims), 0.05
        )
        points, moved = walkers.step(
            self.optimizer, problem, state.space, state.memory.walkers, aim, state.progress
        )
        told = self.base._absorb(Stream(key), points, _inner(state))
        told = told._replace(
            population=choose(state.progress >= _MIXING, told.population, state.population),
            generation=state.generation + 1,
            evaluations=state.evaluations + COST * self.population_size,
            gradients=state.gradients + self.population_size,
            failures=state.failures + count(~points.mask),
        )
        return told, points, moved

    def _aims(self, inner: State, memory: Memory) -> tuple[Array, directions.Frame]:
        spread = directions.spread(*inner.population.f.shape)
        return self.base._own_aims(inner) or (jnp.asarray(spread, float), memory.yardstick.frame)

    def _account(self, points: Points, state: State, descended: Array) -> Memory:
        """Update the elites, credit their gain to its source, and save up for gradients."""
        memory, fresh = state.memory, ~jnp.any(state.memory.elites.mask)
        pace = self.population_size / state.budget.astype(float)
        stick = measure(memory.yardstick, choose(fresh, points, memory.elites), points, fresh, pace)
        memory = memory._replace(yardstick=stick)
        aims, frame = self._aims(_inner(state), memory)
        cost = stick._replace(frame=frame).cost

        best = points.take(for_each(lambda aim: jnp.argmin(cost(points, aim)), aims, len(aims)))
        before, offered = cost(memory.elites, aims), cost(best, aims)
        gain = jnp.mean(relative_gain(before, offered)) / jnp.where(descended, COST, 1)
        merit = jnp.where(
            jnp.arange(2) == descended, (1 - _FORGETTING) * memory.merit + gain, memory.merit
        )
        least = jnp.where(state.progress > _POLISHING, _LEAST_LATE_SHARE, _LEAST_SHARE)
        share = jnp.clip(merit[1] / (jnp.sum(merit) + _WORTHWHILE), least, _MOST_SHARE)
        return memory._replace(
            elites=choose(offered < before, best, memory.elites),
            merit=merit,
            credit=memory.credit + jnp.where(descended, COST * (share - 1), share),
        )


def _inner(state: State) -> State:
    return state._replace(memory=state.memory.own)


def with_gradients(base: Algorithm, gradient: Any, problem: Problem) -> Algorithm:
    walkers.require_derivative(problem)
    return Hybrid(
        base=base,
        optimizer=walkers.choose_optimizer(gradient, _LEARNING_RATE),
        constraints=walkers.count_constraints(problem),
        population_size=base.population_size,
        archive_size=base.archive_size,
    )
