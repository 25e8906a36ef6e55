"""Interleave any algorithm's generations with gradient steps, and share the budget by success."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._algorithms.base import Algorithm, static
from mogndo_jax._algorithms.state import Space, State
from mogndo_jax._gradient import walkers
from mogndo_jax._initial import WarmStart
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.directions import Frame
from mogndo_jax._pareto.pairs import count, for_each
from mogndo_jax._pareto.points import Points, choose, column_minima
from mogndo_jax._problem import Problem
from mogndo_jax._random import Stream, fold
from mogndo_jax._result import Result
import os
TUNE=dict(lr=.03,lo=.15,hi=.95,forget=.05,end=.02,t0=.05,t1=.003,patience=60.,spread=1.,roam=1.)

class Memory(NamedTuple):
    own: Any  # the base algorithm's
    walkers: walkers.Walkers
    pace: Array  # (N,) each walker's factor on the step size
    idle: Array  # (N,) steps since it last improved on its elite
    elites: Points  # the best point for each direction, from either source
    frame: Frame
    merit: Array  # (2,) the recent gain for each evaluation: of evolution, and of gradients
    credit: Array  # evaluations saved up for the next gradient step


class Hybrid(Algorithm):
    """`base`, with a walker for each of N directions."""

    base: Algorithm
    optimizer: Any = static(None)
    constraints: int = static(0)
    h: Any = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name}+gradient"

    def _capacity(self, objectives: int) -> int:
        return self.base._capacity(objectives) + 3 * self.population_size

    def _init(self, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart) -> State:
        state = self.base._init(key, space, objectives, evaluations, warm)
        x, size = state.start[0], self.population_size
        memory = Memory(
            own=state.memory,
            walkers=walkers.start(self.optimizer, x, state.space, self.constraints),
            pace=jnp.ones(size),
            idle=jnp.zeros(size, jnp.int32),
            elites=Points.empty(x, objectives),
            frame=Frame(jnp.zeros(objectives), jnp.zeros(objectives)),
            merit=jnp.zeros(2),
            credit=jnp.zeros(()),
        )
        return state._replace(memory=memory)

    def result(self, state: State) -> Result:
        import dataclasses
        return dataclasses.replace(self.base.result(state._replace(memory=state.memory.own)), algorithm=self.name)

    def _step(self, key: Array, problem: Problem, state: State) -> State:
        size, memory = self.population_size, state.memory
        inner = state._replace(memory=memory.own)
        h=self.h
        due = (memory.credit >= walkers.COST) & (state.evaluations <= state.budget - walkers.COST * size)
        due &= state.generation >= len(state.start)
        aims = self.base._directions(inner)

        def evolve() -> tuple[State, Points, Memory]:
            x, asked = self.base.ask(key, inner)
            evaluation = problem.evaluate(x)
            return self.base.tell(key, x, evaluation, asked)[0], state.space.points(x, evaluation), memory

        def descend() -> tuple[State, Points, Memory]:
            t = state.progress
            aim = walkers.Aim(memory.frame, jnp.full_like(aims, -directions.MARGIN), directions.weights(aims), h['t0'] * (h['t1']/h['t0']) ** t)
            cooling = h['end'] + (1-h['end']) * (1 + jnp.cos(jnp.pi * t)) / 2
            points, moved = walkers.step(self.optimizer, problem, state.space, memory.walkers, aim, cooling * memory.pace)
            told = self.base._absorb(Stream(key), points, inner)._replace(
                generation=state.generation + 1,
                evaluations=state.evaluations + walkers.COST * size,
                gradients=state.gradients + size,
                failures=state.failures + count(~points.mask),
            )
            return told, points, memory._replace(walkers=moved)

        inner, points, memory = lax.cond(due, descend, evolve)
        fresh = ~jnp.any(memory.elites.mask)
        ref = choose(fresh, points, memory.elites)
        low = column_minima(ref.f, ref.mask); span = -column_minima(-ref.f, ref.mask) - low
        frame = inner.memory.yardstick.frame
        def cost(p, d):
            v = directions.tchebycheff(frame.normalize(p.f), d)
            return jnp.where(p.violation == 0, -1 / v, p.violation)
        best = for_each(lambda d: jnp.argmin(cost(points, d)), aims, size)
        before, offered = cost(memory.elites, aims), cost(points.take(best), aims)
        gain = jnp.where((offered < before) & (before < jnp.inf), (before - offered) / jnp.maximum(jnp.abs(before), jnp.abs(offered)), 0).mean()
        elites = choose(offered < before, points.take(best), memory.elites)
        spent = jnp.where(due, walkers.COST, 1)
        merit = jnp.where(jnp.arange(2) == due, (1 - h['forget']) * memory.merit + gain / spent, memory.merit)
        share = jnp.clip((merit[1] + 1e-30) / (merit.sum() + 2e-30), h['lo'], h['hi'])
        credit = jnp.where(due, memory.credit - walkers.COST * (1 - share) - 0, memory.credit + share)
        own = cost(points, aims)
        idle = jnp.where(due, jnp.where(own < before, 0, memory.idle + 1), memory.idle)
        draw = Stream(key, 7)
        restart = due & ((idle > h['patience'] * (0.5 + draw.uniform(size))) | ~points.mask)
        w = choose(restart, walkers.start(self.optimizer, elites.x, state.space, self.constraints)._replace(multipliers=memory.walkers.multipliers), memory.walkers)
        pace = jnp.where(restart, 10 ** (-h['spread'] * draw.uniform(size)), memory.pace)
        return inner._replace(memory=Memory(inner.memory, w, pace, jnp.where(restart, 0, idle), elites, frame, merit, credit))


def with_gradients(base: Algorithm, gradient: Any, problem: Problem) -> Algorithm:
    walkers.require_derivative(problem)
    return Hybrid(
        base=base,
        optimizer=_default() if gradient is True else walkers.choose_optimizer(gradient, 0),
        constraints=walkers.count_constraints(problem),
        population_size=base.population_size,
        archive_size=base.archive_size,
        h=dict(TUNE),
    )

@functools.cache
def _default(): return walkers.choose_optimizer(True, .03)
