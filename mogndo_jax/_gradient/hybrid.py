"""Interleave any algorithm's generations with gradient steps, and share the budget by success."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._algorithms.base import Algorithm, static
from mogndo_jax._algorithms.plus.yardstick import Yardstick, measure, relative_gain
from mogndo_jax._algorithms.state import Space, State
from mogndo_jax._gradient import descent, walkers
from mogndo_jax._gradient.walkers import COST
from mogndo_jax._initial import WarmStart
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.pairs import count, for_each
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._problem import Problem
from mogndo_jax._random import Stream
from mogndo_jax._result import Result
from mogndo_jax._xla import when

# At these shares of the run, the walkers start afresh from the best points. Before the first they
# feed only the archive, lest their local optima overrun the search.
_RESTARTS = (0.3, 0.45, 0.6, 0.75, 0.9)
_REDRAWING = 0.7  # until here, a restart also redraws the coordinates that lie on a bound
_LEAST_SHARE, _LEAST_LATE_SHARE, _MOST_SHARE = 0.05, 0.5, 0.9
_RESTART = 3  # the purpose of its draws; the base algorithm has 0 to 2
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

    _many_kernels = True
    base: Algorithm
    rule: descent.Descent = static(None)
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
            walkers=walkers.start(self.rule, state.start[0], state.space, self.constraints),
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
        turn = state, state.memory.elites  # the points are a placeholder
        turn = when(due, lambda turn: self._descend(key, problem, turn[0]), turn)
        new, points = when(~due, lambda turn: self._evolve(key, problem, turn[0]), turn)
        new = new._replace(memory=self._account(points, new, due))
        return self._restart(Stream(key, _RESTART), state, new, due & ~points.mask)

    def _evolve(self, key: Array, problem: Problem, state: State) -> tuple[State, Points]:
        x, asked = self.base.ask(key, _inner(state))
        evaluation = problem.evaluate(x)
        told = self.base.tell(key, x, evaluation, asked)[0]
        return _outer(told, state.memory), state.space.points(x, evaluation)

    def _descend(self, key: Array, problem: Problem, state: State) -> tuple[State, Points]:
        aims, frame = self._aims(state)
        aim = walkers.Aim(
            frame, jnp.full_like(aims, -directions.MARGIN), directions.weights(aims), 0.05
        )
        points, moved = walkers.step(
            self.rule, problem, state.space, state.memory.walkers, aim, state.progress
        )
        told = self.base._absorb(Stream(key), points, _inner(state))
        told = told._replace(
            population=choose(state.progress > _RESTARTS[0], told.population, state.population),
            generation=state.generation + 1,
            evaluations=state.evaluations + COST * self.population_size,
            gradients=state.gradients + self.population_size,
            failures=state.failures + count(~points.mask),
        )
        return _outer(told, state.memory._replace(walkers=moved)), points

    def _restart(self, draw: Stream, old: State, new: State, failed: Array) -> State:
        """A walker starts afresh where it failed, where its direction moved, and on schedule."""
        space, marks = new.space, jnp.array(_RESTARTS)
        turned = jnp.any(self._aims(old)[0] != self._aims(new)[0], axis=1)
        scheduled = jnp.any((old.progress < marks) & (marks <= new.progress))
        afresh = turned | failed | scheduled

        def restart(current: walkers.Walkers) -> walkers.Walkers:
            x = choose(turned, new.population.x, new.memory.elites.x)
            # A bound is the commonest false optimum, and a true one is soon found again.
            pinned = ((x == space.lower) | (x == space.upper)) & ~space.is_integer
            redrawn = pinned & scheduled & (new.progress < _REDRAWING)
            x = jnp.where(redrawn, space.place(draw.uniform(*x.shape)), x)
            return choose(afresh, walkers.start(self.rule, x, space, self.constraints), current)

        restarted = when(jnp.any(afresh), restart, new.memory.walkers)
        return new._replace(memory=new.memory._replace(walkers=restarted))

    def _aims(self, state: State) -> tuple[Array, directions.Frame]:
        spread = jnp.asarray(directions.spread(*state.population.f.shape), float)
        return self.base._own_aims(_inner(state)) or (spread, state.memory.yardstick.frame)

    def _account(self, points: Points, state: State, descended: Array) -> Memory:
        """Update the elites, credit their gain to its source, and save up for gradients."""
        memory, fresh = state.memory, ~jnp.any(state.memory.elites.mask)
        pace = self.population_size / state.budget.astype(float)
        stick = measure(memory.yardstick, choose(fresh, points, memory.elites), points, fresh, pace)
        memory = memory._replace(yardstick=stick)
        aims, frame = self._aims(state._replace(memory=memory))
        cost = stick._replace(frame=frame).cost

        best = points.take(for_each(lambda aim: jnp.argmin(cost(points, aim)), aims, len(aims)))
        before, offered = cost(memory.elites, aims), cost(best, aims)
        gain = jnp.mean(relative_gain(before, offered)) / jnp.where(descended, COST, 1)
        merit = jnp.where(
            jnp.arange(2) == descended, (1 - _FORGETTING) * memory.merit + gain, memory.merit
        )
        least = jnp.where(state.progress > _RESTARTS[0], _LEAST_LATE_SHARE, _LEAST_SHARE)
        share = jnp.clip(merit[1] / (jnp.sum(merit) + _WORTHWHILE), least, _MOST_SHARE)
        return memory._replace(
            elites=choose(offered < before, best, memory.elites),
            merit=merit,
            credit=memory.credit + jnp.where(descended, COST * (share - 1), share),
        )


def _inner(state: State) -> State:
    return state._replace(memory=state.memory.own)


def _outer(inner: State, memory: Memory) -> State:
    return inner._replace(memory=memory._replace(own=inner.memory))


def with_gradients(base: Algorithm, gradient: Any, problem: Problem) -> Algorithm:
    walkers.require_derivative(problem)
    return Hybrid(
        base=base,
        rule=descent.rprop() if gradient is True else descent.given(gradient),
        constraints=walkers.count_constraints(problem),
        population_size=base.population_size,
        archive_size=base.archive_size,
    )
