"""Interleave any algorithm's generations with gradient steps, and share the budget by success."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import when
from mogndo_jax._model.differentiable import require_derivative
from mogndo_jax._model.initial import WarmStart
from mogndo_jax._model.problem import Problem, definition_of
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.pairs import count, for_each, row_sums
from mogndo_jax._pareto.points import Points, choose, normalize
from mogndo_jax.algorithms._gradient import descent, walkers
from mogndo_jax.algorithms._gradient.walkers import COST
from mogndo_jax.algorithms._options import static
from mogndo_jax.algorithms._plus.yardstick import Yardstick, measure, relative_gain, survey
from mogndo_jax.algorithms._protocol import Algorithm, hooks
from mogndo_jax.algorithms._state import Space, State

_MOST_SHARE = 0.95
_RESTART = 4  # the purpose of its draws; the base algorithm has 0 to 3
_MOST_SKEW = 4.3  # how far, in logarithm, one scale may drift from the others over a run
_FORGETTING = 0.05
_SCATTER = 0.02
_ADAM = {False: (0.05, 0.9, 0.999), True: (0.02, 0.9, 0.95)}  # without noise, and with it
_TEMPERATURE, _SOFTENING, _KNEE = 0.05, 200.0, 0.7
_WORTHWHILE = 0.003  # where neither source has this much merit, evolution gets the budget


@dataclasses.dataclass(frozen=True)
class Plan:
    """Until the first restart, walkers feed only the archive, lest local optima overrun it all."""

    restarts: tuple[float, ...]  # at these shares of the run, they go to the best points
    redrawing: float  # until here, a restart also redraws the coordinates that lie on a bound
    least_shares: tuple[float, float]  # of the budget, before the first restart and after it
    softness: float = 1.0  # the least factor on the loss's temperature


_SEARCHING = Plan((0.3, 0.45, 0.6, 0.75, 0.9), 0.7, (0.05, 0.5))
_TRAINING = Plan((0.6, 0.75, 0.9), 0, (0.8, 0.6))  # from the user's points
_NOISY = Plan((2,), 0, (0.95, 0.95), 30.0)  # the best points are mostly the lucky ones


class Memory(NamedTuple):
    own: Any  # the base algorithm's
    walkers: walkers.Walkers
    elites: Points  # the best point for each direction, from either source
    yardstick: Yardstick
    merit: Array  # (2,) recent gains of the elites for each evaluation: by evolution, by gradients
    credit: Array  # generations' worth of evaluations saved up for the next gradient step
    reach: Array  # (D,) the unit of the walkers' steps


class Request(NamedTuple):
    due: Array  # whether this generation is a gradient step
    probe: walkers.Probe  # if not, only its points count: they are the base algorithm's


class Hybrid(Algorithm):
    """`base`, with a walker for each of N directions."""

    _many_kernels = True
    _dearest = COST
    base: Algorithm
    rule: descent.Descent = static(None)
    plan: Plan = static(_SEARCHING)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name}+gradient"

    def _capacity(self, objectives: int) -> int:
        return hooks(self.base).capacity(objectives) + 4 * self.population_size

    def _start(
        self, key: Any, space: Space, objectives: int, evaluations: Any, warm: WarmStart
    ) -> State:
        state = hooks(self.base).start(key, space, objectives, evaluations, warm)
        reach = state.space.width
        if warm.x is not None:
            given = state.space.encode(jnp.asarray(warm.x, float))
            reach = walkers.reach_from(given, warm.mask, state.space)
            state = state._replace(start=_near(Stream(key, _RESTART), given, warm, reach, state))
        memory = Memory(
            own=state.memory,
            walkers=walkers.start(self.rule, state.start[0], state.space),
            elites=Points.empty(state.start[0], objectives),
            yardstick=Yardstick.blank(objectives),
            merit=jnp.zeros(2),
            credit=jnp.zeros(()),
            reach=reach,
        )
        return state._replace(memory=memory)

    def _request(self, key: Array, state: State) -> tuple[Request, State]:
        affordable = state.evaluations <= state.budget - COST * self.population_size
        due = (state.memory.credit >= COST) & affordable & (state.generation >= len(state.start))
        probe = self._probe(state)
        x, asked = when(~due, lambda pair: self.base.ask(key, pair[1]), (probe.x, _inner(state)))
        return Request(due, probe._replace(x=x)), _outer(asked, state.memory)

    def _probe(self, state: State) -> walkers.Probe:
        aims, frame = _aims(state), state.memory.yardstick.frame
        origins = jnp.full_like(aims, -directions.MARGIN)
        # A front with a sharp knee needs no sharp maximum, and a sum is far easier to descend.
        elites = state.memory.elites
        knee = jnp.min(jnp.where(elites.mask, row_sums(normalize(elites.f, elites.mask)), 1))
        softening = _SOFTENING ** jnp.clip((_KNEE - knee) / 0.2, 0, 1)
        aim = walkers.Aim(
            frame,
            origins,
            directions.weights(aims),
            _TEMPERATURE * jnp.maximum(softening, self.plan.softness),
        )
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
        marks = jnp.array(self.plan.restarts)
        scheduled = jnp.any((state.progress < marks) & (marks <= new.progress))
        x = functools.partial(_unpinned, key, new, scheduled & (new.progress < self.plan.redrawing))
        return self._restart(new, x, scheduled | (due & ~points.has_values))

    def _pause(self, state: State) -> Array | None:
        return hooks(self.base).pause(_inner(state))

    def _upkeep(self, draw: Stream, state: State) -> State:
        return _outer(hooks(self.base).upkeep(draw, _inner(state)), state.memory)

    def _descend(
        self, key: Array, probe: walkers.Probe, reading: walkers.Reading, state: State
    ) -> State:
        points, moved = walkers.move(
            self.rule, state.memory.walkers, probe, reading, state.progress, state.memory.reach
        )
        told = hooks(self.base).absorb(Stream(key), points, _inner(state))
        told = told._replace(
            population=choose(
                state.progress > self.plan.restarts[0], told.population, state.population
            ),
            generation=state.generation + 1,
            evaluations=state.evaluations + COST * self.population_size,
            gradients=state.gradients + self.population_size,
            failures=state.failures + count(~points.has_values),
        )
        return _outer(told, state.memory._replace(walkers=moved))

    def _restart(self, state: State, x: Callable[[], Array], afresh: Array) -> State:
        def restart(current: walkers.Walkers) -> walkers.Walkers:
            fresh = walkers.start(self.rule, x(), state.space)
            return choose(afresh, fresh, current)

        restarted = when(jnp.any(afresh), restart, state.memory.walkers)
        return state._replace(memory=state.memory._replace(walkers=restarted))

    def _account(self, points: Points, state: State, descended: Array) -> Memory:
        """Update the elites, credit their gain to its source, and save up for gradients."""
        memory, fresh = state.memory, ~jnp.any(state.memory.elites.has_values)
        pace = self.population_size / state.budget.astype(float)
        stick = when(fresh, lambda _: survey(points), memory.yardstick)
        stick = measure(stick, choose(fresh, points, memory.elites), points, _MOST_SKEW * pace)
        memory = memory._replace(yardstick=stick)
        aims, cost = _aims(state), stick.cost

        best = points.take(for_each(lambda aim: jnp.argmin(cost(points, aim)), aims, len(aims)))
        before, offered = cost(memory.elites, aims), cost(best, aims)
        gain = jnp.mean(relative_gain(before, offered)) / jnp.where(descended, COST, 1)
        merit = jnp.where(
            jnp.arange(2) == descended, (1 - _FORGETTING) * memory.merit + gain, memory.merit
        )
        least = jnp.where(state.progress > self.plan.restarts[0], *self.plan.least_shares[::-1])
        share = jnp.clip(merit[1] / (jnp.sum(merit) + _WORTHWHILE), least, _MOST_SHARE)
        return memory._replace(
            elites=choose(offered < before, best, memory.elites),
            merit=merit,
            credit=memory.credit + jnp.where(descended, COST * (share - 1), share),
        )


def _aims(state: State) -> Array:
    return jnp.asarray(directions.spread(*state.population.f.shape), float)


def _near(draw: Stream, given: Array, warm: WarmStart, reach: Array, state: State) -> Array:
    """The first generations, topped up around the given points where the box is far too large."""
    x = state.start.reshape(-1, given.shape[1])
    rows = jnp.flatnonzero(warm.mask, size=len(given))[jnp.arange(len(x)) % jnp.sum(warm.mask)]
    around = state.space.repair(given[rows] + _SCATTER * reach * draw.normal(*x.shape))
    own = (
        jnp.zeros(len(x), bool) if warm.evaluation else jnp.pad(warm.mask, (0, len(x) - len(given)))
    )
    return jnp.where((reach < state.space.width) & ~own[:, None], around, x).reshape(
        state.start.shape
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


def with_gradients(base: Algorithm, gradient: Any, problem: Problem, started: bool) -> Algorithm:
    require_derivative(problem)
    noisy = definition_of(problem).stochastic
    if gradient is not True:
        rule = descent.given(gradient, problem.num_variables)
    elif noisy or started:  # Rprop goes by signs, which noise and a network's long valleys mislead
        rule = descent.adam(problem.num_variables, *_ADAM[noisy])
    else:
        rule = descent.rprop()
    return Hybrid(
        base=base,
        rule=rule,
        plan=_NOISY if noisy else _TRAINING if started else _SEARCHING,
        population_size=base.population_size,
        archive_size=base.archive_size,
    )
