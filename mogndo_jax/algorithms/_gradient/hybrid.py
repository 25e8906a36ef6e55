"""Interleave any algorithm's generations with gradient steps, and share the budget by success."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import when
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.pairs import count, for_each
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax.algorithms._gradient import descent, walkers
from mogndo_jax.algorithms._gradient.walkers import COST
from mogndo_jax.algorithms._options import static
from mogndo_jax.algorithms._plus.yardstick import Yardstick, measure, relative_gain, survey
from mogndo_jax.algorithms._protocol import Algorithm, hooks
from mogndo_jax.algorithms._state import Space, State

# At these shares of the run, the walkers start afresh from the best points. Before the first they
# feed only the archive, lest their local optima overrun the search.
_RESTARTS = (0.3, 0.45, 0.6, 0.75, 0.9)
_REDRAWING = 0.7  # until here, a restart also redraws the coordinates that lie on a bound
_LEAST_SHARE, _LEAST_LATE_SHARE, _MOST_SHARE = 0.05, 0.5, 0.9
_RESTART = 4  # the purpose of its draws; the base algorithm has 0 to 3
_MOST_SKEW = 4.3  # how far, in logarithm, one scale may drift from the others over a run
_FORGETTING = 0.05
_WORTHWHILE = 0.003  # where neither source has this much merit, evolution gets the budget


class Memory(NamedTuple):
    own: Any  # the base algorithm's
    walkers: walkers.Walkers
    elites: Points  # the best point for each direction, from either source
    yardstick: Yardstick
    merit: Array  # (2,) recent gains of the elites for each evaluation: by evolution, by gradients
    credit: Array  # generations' worth of evaluations saved up for the next gradient step


class Request(NamedTuple):
    due: Array  # whether this generation is a gradient step
    probe: walkers.Probe  # if not, only its points count: they are the base algorithm's


class Hybrid(Algorithm):
    """`base`, with a walker for each of N directions."""

    _many_kernels = True
    _dearest = COST
    base: Algorithm
    rule: descent.Descent = static(None)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name}+gradient"

    def _capacity(self, objectives: int) -> int:
        return hooks(self.base).capacity(objectives) + 4 * self.population_size

    def _start(
        self, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
    ) -> State:
        state = hooks(self.base).start(key, space, objectives, evaluations, warm)
        memory = Memory(
            own=state.memory,
            walkers=walkers.start(self.rule, state.start[0], state.space),
            elites=Points.empty(state.start[0], objectives),
            yardstick=Yardstick.blank(objectives),
            merit=jnp.zeros(2),
            credit=jnp.zeros(()),
        )
        return state._replace(memory=memory)

    def _request(self, key: Array, state: State) -> tuple[Request, State]:
        affordable = state.evaluations <= state.budget - COST * self.population_size
        due = (state.memory.credit >= COST) & affordable & (state.generation >= len(state.start))
        probe = self._probe(state)
        x, asked = when(~due, lambda pair: self.base.ask(key, pair[1]), (probe.x, _inner(state)))
        return Request(due, probe._replace(x=x)), _outer(asked, state.memory)

    def _probe(self, state: State) -> walkers.Probe:
        aims, frame = self._aims(state)
        origins = jnp.full_like(aims, -directions.MARGIN)
        aim = walkers.Aim(frame, origins, directions.weights(aims), 0.05)
        return walkers.Probe.of(state.memory.walkers, state.space, aim, state.progress)

    def _request_for(self, x: Array, state: State) -> Request:
        return Request(jnp.asarray(False), self._probe(state)._replace(x=x))

    def _points_of(self, request: Request) -> Array:
        return request.probe.x

    def _refresh(self, draw: Stream, population: Points, state: State) -> State:
        memory = state.memory._replace(elites=population)
        return _outer(hooks(self.base).refresh(draw, population, _inner(state)), memory)

    def _rivals(self, state: State) -> Array:
        return state.memory.walkers.x

    def _front(self, state: State) -> Points:
        return hooks(self.base).front(_inner(state))

    def _blank_request(self, problem: Problem) -> Request:
        due: Any = jax.ShapeDtypeStruct((), bool)
        return Request(due, walkers.Probe.blank(problem, self.population_size))

    @staticmethod
    def _respond(problem: Problem, request: Request, keys: Any = None) -> walkers.Reading:
        def values_alone(probe: walkers.Probe) -> walkers.Reading:
            zeros = map(jnp.zeros_like, (probe.x, probe.x[:, 0], probe.multipliers))
            return walkers.Reading(problem.evaluate(probe.x, keys), *zeros)

        measure = functools.partial(walkers.measure, problem, keys=keys)
        return lax.cond(request.due, measure, values_alone, request.probe)

    def _receive(self, key: Array, request: Request, response: Any, state: State) -> State:
        due, probe = request

        def evolve(state: State) -> State:
            told = hooks(self.base).receive(key, probe.x, response.evaluation, _inner(state))
            return _outer(told, state.memory)

        new = when(due, lambda state: self._descend(key, probe, response, state), state)
        new, points = when(~due, evolve, new), state.space.points(probe.x, response.evaluation)
        new = new._replace(memory=self._account(points, new, due))
        marks = jnp.array(_RESTARTS)
        scheduled = jnp.any((state.progress < marks) & (marks <= new.progress))
        x = functools.partial(_unpinned, key, new, scheduled & (new.progress < _REDRAWING))
        return self._restart(new, x, scheduled | (due & ~points.mask))

    def _pause(self, state: State) -> Array | None:
        return hooks(self.base).pause(_inner(state))

    def _upkeep(self, draw: Stream, state: State) -> State:
        """A walker whose direction has moved starts afresh."""
        new = _outer(hooks(self.base).upkeep(draw, _inner(state)), state.memory)
        turned = jnp.any(self._aims(state)[0] != self._aims(new)[0], axis=1)
        return self._restart(new, lambda: new.population.x, turned)

    def _descend(
        self, key: Array, probe: walkers.Probe, reading: walkers.Reading, state: State
    ) -> State:
        points, moved = walkers.move(
            self.rule, state.memory.walkers, probe, reading, state.progress
        )
        told = hooks(self.base).absorb(Stream(key), points, _inner(state))
        told = told._replace(
            population=choose(state.progress > _RESTARTS[0], told.population, state.population),
            generation=state.generation + 1,
            evaluations=state.evaluations + COST * self.population_size,
            gradients=state.gradients + self.population_size,
            failures=state.failures + count(~points.mask),
        )
        return _outer(told, state.memory._replace(walkers=moved))

    def _restart(self, state: State, x: Callable[[], Array], afresh: Array) -> State:
        def restart(current: walkers.Walkers) -> walkers.Walkers:
            fresh = walkers.start(self.rule, x(), state.space)
            return choose(afresh, fresh, current)

        restarted = when(jnp.any(afresh), restart, state.memory.walkers)
        return state._replace(memory=state.memory._replace(walkers=restarted))

    def _aims(self, state: State) -> tuple[Array, directions.Frame]:
        spread = jnp.asarray(directions.spread(*state.population.f.shape), float)
        return hooks(self.base).own_aims(_inner(state)) or (spread, state.memory.yardstick.frame)

    def _account(self, points: Points, state: State, descended: Array) -> Memory:
        """Update the elites, credit their gain to its source, and save up for gradients."""
        memory, fresh = state.memory, ~jnp.any(state.memory.elites.mask)
        pace = self.population_size / state.budget.astype(float)
        stick = when(fresh, lambda _: survey(points), memory.yardstick)
        stick = measure(stick, choose(fresh, points, memory.elites), points, _MOST_SKEW * pace)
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


def _unpinned(key: Array, state: State, redrawing: Array) -> Array:
    """The elites. A bound is the commonest false optimum, and a true one is soon found again."""
    x, space = state.memory.elites.x, state.space
    pinned = ((x == space.lower) | (x == space.upper)) & ~space.is_discrete
    return jnp.where(pinned & redrawing, space.place(Stream(key, _RESTART).uniform(*x.shape)), x)


def _inner(state: State) -> State:
    return state._replace(memory=state.memory.own)


def _outer(inner: State, memory: Memory) -> State:
    return inner._replace(memory=memory._replace(own=inner.memory))


def with_gradients(base: Algorithm, gradient: Any, problem: Problem) -> Algorithm:
    walkers.require_derivative(problem)
    if gradient is not True:
        rule = descent.given(gradient, problem.num_variables)
    else:  # Rprop goes by signs, which noise makes a toss of a coin
        noisy = definition_of(problem).stochastic
        rule = descent.adam(problem.num_variables) if noisy else descent.rprop()
    return Hybrid(
        base=base,
        rule=rule,
        population_size=base.population_size,
        archive_size=base.archive_size,
    )
