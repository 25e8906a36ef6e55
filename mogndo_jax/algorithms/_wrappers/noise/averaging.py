"""Any algorithm on a stochastic problem: resampling, then regression. See docs/method.md."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.configuration import static
from mogndo_jax._base.random import Stream
from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import when
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.pairs import count
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.box import DISCRETE, Box
from mogndo_jax._search.loss import Loss
from mogndo_jax._search.request import Request, Response
from mogndo_jax._search.sampling import Starts
from mogndo_jax._search.state import Purpose, State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._steps import end_block_if_due
from mogndo_jax.algorithms._wrappers.noise import smoother
from mogndo_jax.algorithms._wrappers.noise.tally import Tally, distinct
from mogndo_jax.algorithms._wrappers.wrapper import Wrapper


class Phase(enum.IntEnum):
    """The stages of a run under noise, in order. `stage_ends` says when each ends."""

    SEARCH = 0
    REFRESH = 1  # the population is evaluated again, and lucky values are forgotten
    AVERAGE = 2  # the search goes on with means of a few draws
    REFRESH_AGAIN = 3
    SMOOTH = 4  # the smoother takes over or, where it cannot, means of more draws
    TRY_FRONT = 5  # the front is evaluated again, to find finalists
    TRY_RUNNERS_UP = 6  # so are the points that noise may have kept off the front
    REPORT = 7  # the best finalists get fresh draws, which have played no part in choosing them


# The phases that evaluate a fixed set of points again and again.
_HELD = Phase.REFRESH, Phase.REFRESH_AGAIN, Phase.TRY_FRONT, Phase.TRY_RUNNERS_UP, Phase.REPORT
_QUIET = 0.004  # noise that a search can live with, as a share of the front's range
LEAST_POPULATION = 10  # the smallest population that gets a smoother
_MIN_DRAWS = 32  # of a reported point; a small budget reports fewer points


class NoiseMemory(NamedTuple):
    base: PyTree
    stage: Array  # the current `Phase`
    tally: Tally  # of the points that are being evaluated
    noise: Array  # as `Tally.noise` measured it in the last refresh
    smoother: smoother.Smoother | None
    finalists: Points  # (N,) the candidates for the result, with their means


class WithAveraging(Wrapper):
    """The algorithm `base`, with trials evaluated several times, and a front evaluated anew."""

    keyed: bool = static(True)  # whether a request carries keys; the host makes a Python function's
    smooths: bool = static(False)  # whether the smoother may take over from the base

    @property
    def _run_traits(self) -> Traits:
        """No blocks are declared, since noise decides which generations belong to the base.

        `_run_tell` ends the blocks of the base itself.
        """
        return super()._run_traits._replace(blocks=None, averages=True)

    def stage_ends(self, space: Box) -> tuple[float, ...]:
        """The share of the budget at which each `Phase` ends."""
        return 0.14, 0.16, 0.28, 0.3, 0.79, 0.83, 0.87, 1

    def _run_start(
        self, key: Array, box: Box, objectives: int, budget: Array, starts: Starts
    ) -> State:
        state = self.base._run_start(key, box, objectives, budget, starts)
        x, space = state.start[0], state.space
        empty, smooths = Points.empty(x, objectives), self.has_smoother(space)
        memory = NoiseMemory(
            base=state.memory,
            stage=jnp.int32(Phase.SEARCH),
            tally=Tally.of(x, objectives + sum(space.constraints)),
            noise=jnp.zeros(()),
            smoother=smoother.fitted_to(empty, len(x) // 2, space) if smooths else None,
            finalists=empty,
        )
        return state._replace(memory=memory)

    def has_smoother(self, space: Box) -> bool:
        plain = not (space.has(*DISCRETE) or space.constraints[1])
        return self.smooths and plain and self.population_size >= LEAST_POPULATION

    def _run_ask(self, key: Array, state: State) -> tuple[Request, State]:
        """Request the tally's points again, unless the base or the smoother is due for new ones."""
        memory, space, size = state.memory, state.space, self.population_size

        def search(pair: tuple[Request, State]) -> tuple[Request, State]:
            request, inner = self.base._run_ask(key, self.inner(pair[1]))
            return request, _with_new_tally(self.outer(inner, pair[1]), request.x)

        def smooth(pair: tuple[Request, State]) -> tuple[Request, State]:
            draw, step = Stream(key, Purpose.REGRESSION), self.step_size(pair[1])
            x, model = smoother.propose(draw, memory.smoother, size, step, space)
            x = space.repair(x)
            state = pair[1]._replace(memory=memory._replace(smoother=model))
            return pair[0]._replace(x=x), _with_new_tally(state, x)

        objectives, descends = state.population.f.shape[1], self._run_traits.uses_gradients
        loss = Loss.unwanted(size, objectives, space.constraints) if descends else None
        pair = Request(memory.tally.x, loss=loss), state
        pair = when(_searching(memory) & (memory.tally.rounds == 0), search, pair)
        if memory.smoother is not None:
            pair = when(_smoothing(memory), smooth, pair)
        keys = Stream(key, Purpose.NOISE).bits(size, 2)
        return pair[0]._replace(keys=keys if self.keyed else None), pair[1]

    def _run_tell(self, key: Array, request: Request, response: Response, state: State) -> State:
        memory, space = state.memory, state.space
        valid = space.points(request.x, response.evaluation).has_values
        tally = memory.tally._replace(x=request.x).add(response.evaluation, valid)
        counted = state._replace(
            memory=memory._replace(tally=tally),
            generation=state.generation + 1,
            evaluations=state.evaluations + self.population_size,
            failures=state.failures + count(~valid),
        )

        def search(new: State) -> State:
            means = (
                response if self._run_traits.uses_gradients else Response(tally.evaluation(space))
            )
            told = self.base._run_tell(key, request, means, self.inner(state))
            told = self.outer(end_block_if_due(self.base, key, told, branch=when), state)
            return _with_new_tally(told, tally.x)._replace(failures=new.failures)

        def smooth(new: State) -> State:
            return self.smooth(tally.points(space), self.smoothed(state), new)

        new = when(_searching(memory) & (tally.rounds >= self._draws(memory)), search, counted)
        return new if new.memory.smoother is None else when(_smoothing(new.memory), smooth, new)

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: Array | bool = True,
    ) -> State:
        inner = self.base._run_absorb(draw, points, response, self.inner(state), compete)
        return self.outer(end_block_if_due(self.base, draw.bits(2), inner), state)

    def _run_block_ends_at(self, state: State) -> Array:
        return self._ends(state)[state.memory.stage] + (state.memory.stage == Phase.REPORT)

    def _run_end_block(self, draw: Stream, state: State) -> State:
        ended = jnp.sum(self._ends(state) <= state.evaluations)
        stage = jnp.minimum(ended, Phase.REPORT).astype(jnp.int32)
        return when(stage != state.memory.stage, lambda old: self._enter(draw, stage, old), state)

    def _run_front(self, state: State) -> Points:
        memory = state.memory
        reporting = (memory.stage == Phase.REPORT) & (memory.tally.rounds > 0)
        means, so_far = memory.tally.by_design(state.space), distinct(super()._run_front(state))
        final = self._run_finalists(means, self.population_size, state.space)
        return choose(reporting, archive.compact(final, final.mask, self.archive_size), so_far)

    def inner(self, state: State) -> State:
        """The state as the base sees it, with a budget that ends when its last stage does."""
        memory, ends = state.memory, self._ends(state)
        relieved = memory.smoother is not None and memory.noise > _QUIET
        budget = jnp.where(relieved, ends[Phase.AVERAGE], ends[Phase.SMOOTH])
        return state._replace(memory=memory.base, budget=budget)

    def first_smoother(self, front: Points, state: State) -> smoother.Smoother:
        """The smoother at the beginning of its stage."""
        return smoother.fitted_to(front, self.population_size // 2, state.space)

    def smoothed(self, state: State) -> Array:
        """The share of the smoother's stage that is over."""
        first, last = self._ends(state)[Phase.SMOOTH - 1 : Phase.SMOOTH + 1].astype(float)
        return (state.evaluations - first) / jnp.maximum(last - first, 1)

    def step_size(self, state: State) -> Array:
        return smoother.step_size(self.smoothed(state), state.memory.noise)

    def smooth(self, trials: Points, progress: Array, state: State) -> State:
        """Let the smoother learn one generation of its trials."""
        model = smoother.learn(state.memory.smoother, trials, progress, state.memory.noise)
        return state._replace(memory=state.memory._replace(smoother=model))

    def _enter(self, draw: Stream, stage: Array, state: State) -> State:
        """Use the means of the stage that ends, and choose the rows that the next one evaluates."""
        base, memory, space, size = self.base, state.memory, state.space, self.population_size
        means, inner = memory.tally.points(space), self.inner(state)
        refreshed = _is(memory.stage, Phase.REFRESH, Phase.REFRESH_AGAIN)
        noise = jnp.where(refreshed, memory.tally.noise(means.keep(best_rows(means))), memory.noise)
        misled = refreshed & (noise > _QUIET)
        inner = when(misled, lambda old: base._run_reevaluated(draw, means, old), inner)
        front, runners_up = base._run_front(inner), base._run_runners_up(inner)
        model = memory.smoother
        if model is not None:
            begins = stage == Phase.SMOOTH
            model = when(begins, lambda _: self.first_smoother(front, state), model)
            trained = _smoothing(memory) | (jnp.sum(model.weights) > 0)
            runners_up = jnp.where(trained, smoother.points(model, size, space), runners_up)

        tried = _is(memory.stage, Phase.TRY_FRONT, Phase.TRY_RUNNERS_UP)
        known = memory.finalists.join(memory.tally.by_design(space)).keep(tried)
        known = distinct(known.join(front.keep(~jnp.any(known.mask))))
        finalists, ends = self._run_finalists(known, size, space), self._ends(state)
        filled = finalists.mask
        affordable = jnp.maximum((ends[-1] - ends[-2]) // _MIN_DRAWS, 4)
        reported = jnp.clip(count(filled), 1, jnp.minimum(affordable, self.archive_size))
        designs = jnp.where(stage == Phase.REPORT, reported, jnp.maximum(count(filled), 1))
        x = jnp.select(
            [stage == Phase.TRY_RUNNERS_UP, stage < Phase.SMOOTH],
            [runners_up, inner.population.x],
            finalists.x[jnp.arange(size) % designs],
        )
        memory = memory._replace(
            stage=stage,
            noise=noise,
            smoother=model,
            finalists=finalists.keep(tried),
        )
        state = self.outer(inner, state._replace(memory=memory))
        return _with_new_tally(state, space.repair(x))

    def _ends(self, state: State) -> Array:
        """The evaluations at which each stage ends, in whole generations.

        No stage ends before the starting points have been evaluated.
        """
        generations = state.budget // self.population_size
        shares = jnp.asarray(self.stage_ends(state.space), float)
        ends = jnp.floor(shares * generations).astype(jnp.int32).at[-1].set(generations)
        return jnp.maximum(ends, state.planned) * self.population_size

    def _draws(self, memory: NoiseMemory) -> Array | int:
        """The draws for each trial. Gradient steps need one, since they average by themselves."""
        if self._run_traits.uses_gradients:
            return 1
        most = jnp.select([memory.stage == Phase.SMOOTH, memory.stage == Phase.AVERAGE], [8, 3], 1)
        return jnp.minimum((memory.noise / (2 * _QUIET)) ** 2, most)


def _is(stage: Array, *stages: Phase) -> Array:
    return jnp.isin(stage, np.array(stages, np.int32))


def _searching(memory: NoiseMemory) -> Array:
    """Whether the base proposes the trials in this stage."""
    return ~_is(memory.stage, *_HELD) & ~_smoothing(memory)


def _smoothing(memory: NoiseMemory) -> Array:
    """Whether the smoother proposes the trials in this stage."""
    return (memory.stage == Phase.SMOOTH) & (memory.noise > _QUIET) & (memory.smoother is not None)


def _with_new_tally(state: State, x: Array) -> State:
    """Begin a tally of the points x."""
    return state._replace(
        memory=state.memory._replace(tally=Tally.of(x, state.memory.tally.means.shape[1]))
    )
