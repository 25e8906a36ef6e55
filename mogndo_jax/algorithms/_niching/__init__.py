"""Niching: a search for all the designs of each trade-off. docs/method.md describes it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import when
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box
from mogndo_jax._search.state import State
from mogndo_jax._search.traits import Traits
from mogndo_jax.algorithms._algorithm import Algorithm
from mogndo_jax.algorithms._niching import selection, variation
from mogndo_jax.algorithms._plus import equalities, novelty
from mogndo_jax.algorithms._plus.parts import parts_for

_SAMPLING = 0.1  # the largest share of the budget that goes to uniform samples


class NichingMemory(NamedTuple):
    waiting: Array  # how many generations have joined the archive since it was last thinned
    exact: Array  # true until noise is found in the values
    seen: Array | None  # a hash table of evaluated points, against repeats
    equality_model: equalities.EqualityModel | None


class Niching(Algorithm):
    """Spreads its result among the variables as well as the objectives, so rows may tie.

    Attributes:
        slack: locally optimal designs are kept too, if some point of the front beats them by at
            most this share of each objective's range. Only then may one row dominate another.

    Example:
        >>> algorithm = mo.Niching(archive_size=400, slack=0.1)
    """

    name = "niching"
    population_size: int = size(100, minimum=4)
    slack: float = rate(0.0)

    def remember(self, draw: Stream, state: State) -> NichingMemory:
        x, space = state.population.x, state.space
        parts = parts_for(space, len(x))
        return NichingMemory(
            waiting=jnp.int32(0),
            exact=jnp.asarray(True),
            seen=jnp.zeros(parts.remembered, jnp.uint32) if parts.remembered else None,
            equality_model=equalities.EqualityModel.blank(x, space.constraints[1])
            if parts.equality_model
            else None,
        )

    def propose(self, draw: Stream, state: State) -> tuple[Array, NichingMemory]:
        memory, space = state.memory, state.space
        survivors = _first_rows(_survivor_rows(self), state.archive)
        trials = variation.offspring(draw, survivors, self.population_size, state.progress, space)
        early = (state.evaluations < _survivor_rows(self)) & (state.progress < _SAMPLING)
        anywhere = space.place(draw.uniform(*trials.shape))
        trials = jnp.where(early | ~survivors.mask[0], anywhere, trials)
        if memory.equality_model is not None:
            trials = equalities.steer(trials, memory.equality_model, space)
        if memory.seen is not None:
            trials = novelty.renew(draw, trials, memory.seen, space)
        return trials, memory

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        def added(rows: Array, new: Array) -> Array:
            first = _survivor_rows(self) + state.memory.waiting * self.population_size
            return lax.dynamic_update_slice_in_dim(rows, new, first, 0)

        def thinned(kept: Points) -> Points:
            return selection.thinned(
                kept,
                _survivor_rows(self),
                self.slack,
                state.memory.exact,
                state.progress,
                state.space,
            )

        joined = jax.tree.map(added, state.archive, points)
        return when(state.memory.waiting == _thinning_period(self) - 1, thinned, joined)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, NichingMemory]:
        return _first_rows(self.population_size, state.archive), state.memory

    @property
    def _run_traits(self) -> Traits:
        return super()._run_traits._replace(
            serves_any_constraints=False, avoids_repeats=True, reports_ties=True
        )

    def _run_archive_rows(self, objectives: int) -> int:
        return _survivor_rows(self) + _thinning_period(self) * self.population_size

    def _run_observe(self, draw: Stream, trials: Points, values: Evaluation, state: State) -> State:
        memory, space = state.memory, state.space
        if memory.equality_model is not None and values.h.shape[1] == space.constraints[1]:
            model = equalities.learn(memory.equality_model, trials.x, values.h, space)
            state = state._replace(memory=memory._replace(equality_model=model))
        return super()._run_observe(draw, trials, values, state)

    def _run_keep(self, draw: Stream, points: Points, state: State) -> State:
        """Call `keep`, count the generations since the last thinning, and note points as seen."""
        memory = state.memory._replace(waiting=(state.memory.waiting + 1) % _thinning_period(self))
        if memory.seen is not None:
            memory = memory._replace(seen=novelty.note(memory.seen, points.x))
        return super()._run_keep(draw, points, state)._replace(memory=memory)

    def _run_front(self, state: State) -> Points:
        exact = state.memory.exact
        return selection.reported(state.archive, self.archive_size, self.slack, exact, state.space)

    def _run_finalists(self, points: Points, size: int, box: Box) -> Points:
        return selection.reported(points, size, self.slack, exact=False, space=box)

    def _run_reevaluated(self, draw: Stream, population: Points, state: State) -> State:
        """Thin at once, since the new values are the only survivors."""
        waiting = jnp.int32(_thinning_period(self) - 1)
        memory = state.memory._replace(waiting=waiting, exact=jnp.asarray(False))
        return super()._run_reevaluated(draw, population, state._replace(memory=memory))


def _survivor_rows(algorithm: Niching) -> int:
    """How many of the archive's first rows hold survivors. New trials wait in the rest."""
    return 2 * max(algorithm.archive_size, algorithm.population_size)


def _thinning_period(algorithm: Niching) -> int:
    """The generations between two thinnings. Each compares all pairs, so large archives wait."""
    return max(1, algorithm.archive_size // (2 * algorithm.population_size))


def _first_rows(rows: int, points: Points) -> Points:
    return Points(*(field[:rows] for field in points))
