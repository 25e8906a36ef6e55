"""Interleave any algorithm's generations with gradient steps, and share the budget by success."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import static
from mogndo_jax._base.random import Stream
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import materialize, when
from mogndo_jax._model.differentiable import require_derivative
from mogndo_jax._model.problem import Problem
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.pairs import count, for_each, row_sums
from mogndo_jax._pareto.points import Points, choose, normalize
from mogndo_jax._pareto.scalarizer import Scalarizer, relative_gain
from mogndo_jax._search.box import Box
from mogndo_jax._search.gradient import descent, particles
from mogndo_jax._search.loss import Loss
from mogndo_jax._search.request import GRADIENT_COST, Request, Response
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._algorithm import Algorithm
from mogndo_jax.algorithms._wrappers.wrapper import Wrapper

_MAX_SHARE = 0.95  # the largest share of the budget that goes to gradient steps
_MAX_SKEW = 4.3  # how far, in logarithm, one scale may drift from the others over a run
_FORGETTING = 0.05  # the share of a source's merit that fades with each of its generations
_SCATTER = 0.02  # the spread of first points around the user's, as a share of the reach
_ADAM, _NOISY_ADAM = (0.05, 0.9, 0.999), (0.02, 0.9, 0.95)  # the learning rate, b1 and b2
_TEMPERATURE = 0.05  # of the loss, at the start of a run
_SOFTENING = 200.0  # the largest factor on the temperature, for a front with a sharp knee
_KNEE = 0.7  # a knee is sharp if its normalized objectives sum to less than this
_WORTHWHILE = 0.003  # where neither source has this much merit, evolution gets the budget


@dataclasses.dataclass(frozen=True)
class ParticleSchedule:
    """When particles restart, and the least share of the budget that they get.

    Until the first restart they feed only the archive, so that their local optima cannot take over
    the population.
    """

    restarts: tuple[float, ...]  # the shares of the run at which particles jump to the elites
    redrawing: float  # up to this share of the run, a restart redraws coordinates on a bound
    least_shares: tuple[float, float]  # of the budget, before the first restart and after it
    softness: float = 1.0  # the least factor on the loss's temperature


_SEARCHING = ParticleSchedule(
    restarts=(0.3, 0.45, 0.6, 0.75, 0.9), redrawing=0.7, least_shares=(0.05, 0.5)
)
# For a run that starts from the user's points.
_TRAINING = ParticleSchedule(restarts=(0.6, 0.75, 0.9), redrawing=0, least_shares=(0.8, 0.6))
# Under noise the elites are mostly the lucky points, so the only restart lies beyond the run.
_NOISY = ParticleSchedule(restarts=(2,), redrawing=0, least_shares=(0.95, 0.95), softness=30.0)


class GradientMemory(NamedTuple):
    base: PyTree
    particles: particles.Particles
    elites: Points  # the best point for each direction, from either source
    scalarizer: Scalarizer
    merit: Array  # (2,) recent gains of the elites for each evaluation: by evolution, by gradients
    credit: Array  # generations' worth of evaluations saved up for the next gradient step
    reach: Array  # (D,) the unit of the particles' steps


class WithGradients(Wrapper):
    """The algorithm `base`, with a particle for each of N directions in objective space.

    Each generation is either one of `base` or a gradient step of all particles.
    """

    rule: descent.Descent = static(None)
    plan: ParticleSchedule = static(_SEARCHING)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name}+gradient"

    @property
    def _run_traits(self) -> Traits:
        return super()._run_traits._replace(
            most_cost=GRADIENT_COST * self.population_size,
            reads_guides=True,
            is_smoothable=False,
            gradient_rule=self.rule.identity,
        )

    def _run_start(
        self, key: Array, box: Box, objectives: int, budget: Array, starts: Starts
    ) -> State:
        state = self.base._run_start(key, box, objectives, budget, starts)
        reach = state.space.width
        if starts.guides is not None:
            reach = particles.reach_from(*starts.guides, state.space)
            state = state._replace(
                start=_start_near_guides(Stream(key, Purpose.RESTART), starts, reach, state)
            )
        memory = GradientMemory(
            base=state.memory,
            particles=particles.start(self.rule, state.start[0], state.space),
            elites=Points.empty(state.start[0], objectives),
            scalarizer=Scalarizer.blank(objectives, state.space.thresholds),
            merit=jnp.zeros(2),
            credit=jnp.zeros(()),
            reach=reach,
        )
        return state._replace(memory=memory)

    def _run_ask(self, key: Array, state: State) -> tuple[Request, State]:
        memory, started = state.memory, ~state.is_starting
        affordable = state.evaluations <= state.budget - GRADIENT_COST * self.population_size
        due = (memory.credit >= GRADIENT_COST) & affordable & started
        step = Request(materialize(state.space.repair(memory.particles.x))), self.inner(state)
        request, asked = when(~due, lambda pair: self.base._run_ask(key, pair[1]), step)
        return request._replace(loss=self._loss(due, state)), self.outer(asked, state)

    def _run_tell(self, key: Array, request: Request, response: Response, state: State) -> State:
        assert request.loss is not None
        due, points = request.loss.wanted, state.space.points(request.x, response.evaluation)

        def evolve(state: State) -> State:
            return self.outer(self.base._run_tell(key, request, response, self.inner(state)), state)

        new = when(due, lambda state: self._descend(key, points, response, state), state)
        new = when(~due, evolve, new)
        new = new._replace(memory=self._account(points, new, due))
        marks = jnp.array(self.plan.restarts)
        scheduled = jnp.any((state.progress < marks) & (marks <= new.progress))
        redrawing = scheduled & (new.progress < self.plan.redrawing)
        new = when(scheduled, _refitted, new)
        return self._restart(key, new, scheduled | (due & ~points.has_values), redrawing)

    def _run_reevaluated(self, draw: Stream, population: Points, state: State) -> State:
        state = self.outer(self.base._run_reevaluated(draw, population, self.inner(state)), state)
        return state._replace(memory=state.memory._replace(elites=population))

    def _run_runners_up(self, state: State) -> Array:
        return state.memory.particles.x

    def _loss(self, wanted: Array, state: State) -> Loss:
        """The particles' losses. They are differentiated only if `wanted`."""
        memory, aims, elites = state.memory, _directions(state), state.memory.elites
        # A front with a sharp knee needs no sharp maximum, and a sum is far easier to descend.
        knee = jnp.min(jnp.where(elites.mask, row_sums(normalize(elites.f, elites.mask)), 1))
        softening = _SOFTENING ** jnp.clip((_KNEE - knee) / 0.2, 0, 1)
        temperature = _TEMPERATURE * jnp.maximum(softening, self.plan.softness)
        return Loss(
            wanted=wanted,
            norm=memory.scalarizer.norm,
            origins=jnp.full_like(aims, -directions.margin(aims.shape[1])),
            weights=directions.weights(aims),
            temperature=particles.cooled(temperature, state.progress),
            multipliers=memory.particles.multipliers,
        )

    def _descend(self, key: Array, points: Points, response: Response, state: State) -> State:
        """Move the particles, and let the base absorb the points that they evaluated."""
        assert response.slopes is not None
        memory, space, progress = state.memory, state.space, state.progress
        moved = particles.move(
            self.rule, memory.particles, points, response.slopes, space, progress, memory.reach
        )
        told = self._run_absorb(
            Stream(key), points, response, state, compete=progress > self.plan.restarts[0]
        )
        return told._replace(
            memory=told.memory._replace(particles=moved),
            generation=state.generation + 1,
            evaluations=state.evaluations + GRADIENT_COST * self.population_size,
            gradients=state.gradients + self.population_size,
            failures=state.failures + count(~points.has_values),
        )

    def _restart(self, key: Array, state: State, which: Array, redrawing: Array) -> State:
        """Send particles to the elites, perhaps with new values for coordinates on a bound.

        A bound is the commonest false optimum, and a true one is soon found again.
        """
        x, space = state.memory.elites.x, state.space

        def restart(current: particles.Particles) -> particles.Particles:
            pinned = ((x == space.lower) | (x == space.upper)) & ~space.is_discrete
            anywhere = space.place(Stream(key, Purpose.RESTART).uniform(*x.shape))
            fresh = particles.start(self.rule, jnp.where(pinned & redrawing, anywhere, x), space)
            return choose(which, fresh, current)

        restarted = when(jnp.any(which), restart, state.memory.particles)
        return state._replace(memory=state.memory._replace(particles=restarted))

    def _account(self, points: Points, state: State, descended: Array) -> GradientMemory:
        """Update the elites, credit their gain to its source, and save up for gradients."""
        memory, fresh = state.memory, ~jnp.any(state.memory.elites.has_values)
        skew = _MAX_SKEW * (self.population_size / state.budget.astype(float))
        scalarizer = when(
            fresh,
            lambda old: old.refitted(points, best_rows(points), first=True),
            memory.scalarizer,
        )
        scalarizer = scalarizer.update(choose(fresh, points, memory.elites), points, skew)
        aims, cost = _directions(state), scalarizer.cost

        best = points.take(for_each(lambda aim: jnp.argmin(cost(points, aim)), aims, len(aims)))
        before, offered = cost(memory.elites, aims), cost(best, aims)
        gain = jnp.mean(relative_gain(before, offered)) / jnp.where(descended, GRADIENT_COST, 1)
        merit = jnp.where(
            jnp.arange(2) == descended, (1 - _FORGETTING) * memory.merit + gain, memory.merit
        )
        least = jnp.where(state.progress > self.plan.restarts[0], *self.plan.least_shares[::-1])
        share = jnp.clip(merit[1] / (jnp.sum(merit) + _WORTHWHILE), least, _MAX_SHARE)
        return memory._replace(
            elites=choose(offered < before, best, memory.elites),
            scalarizer=scalarizer,
            merit=merit,
            credit=memory.credit + jnp.where(descended, GRADIENT_COST * (share - 1), share),
        )


def _refitted(state: State) -> State:
    """The state with the objectives' normalization fitted anew to the elites."""
    scalarizer = state.memory.scalarizer
    aimed = scalarizer.aimed(state.memory.elites)
    scalarizer = scalarizer._replace(
        norm=scalarizer.norm.fitted(aimed.f, aimed.has_values, aimed.has_values)
    )
    return state._replace(memory=state.memory._replace(scalarizer=scalarizer))


def _directions(state: State) -> Array:
    return jnp.asarray(directions.spread(*state.population.f.shape), float)


def _start_near_guides(draw: Stream, starts: Starts, reach: Array, state: State) -> Array:
    """The first generations, topped up around the given points where the box is far too large."""
    assert starts.guides is not None
    given, mask = starts.guides
    x = state.start.reshape(-1, given.shape[1])
    rows = jnp.flatnonzero(mask, size=len(given))[jnp.arange(len(x)) % jnp.sum(mask)]
    around = state.space.repair(given[rows] + _SCATTER * reach * draw.normal(*x.shape))
    moved = (reach < state.space.width) & ~starts.mask[:, None]
    return jnp.where(moved, around, x).reshape(state.start.shape)


def with_gradients(
    base: Algorithm, gradient: object, problem: Problem, *, started: bool
) -> Algorithm:
    """Wrap `base` with the rule and the schedule that suit the problem.

    `gradient` is True or an optax transformation. `started` says whether the user gave starting
    points.
    """
    require_derivative(problem)
    noisy = problem.stochastic
    if gradient is not True:
        rule = descent.given(gradient, problem.num_variables)
    elif noisy or started:  # Rprop goes by signs, which noise and a network's long valleys mislead
        rule = descent.adam(problem.num_variables, *(_NOISY_ADAM if noisy else _ADAM))
    else:
        rule = descent.rprop()
    plan = _NOISY if noisy else _TRAINING if started else _SEARCHING
    return WithGradients.around(base._run_unblocked(), rule=rule, plan=plan)
