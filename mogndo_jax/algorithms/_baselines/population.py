"""Algorithms that report their population, and those that breed it by crossover and mutation."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._base.types import PyTree
from mogndo_jax._pareto import archive
from mogndo_jax._pareto.dominance import best_rows
from mogndo_jax._pareto.goals import preferred
from mogndo_jax._pareto.pairs import count, first_true, ranks
from mogndo_jax._pareto.points import Points, choose, normalize, take
from mogndo_jax._pareto.subset import even_subset
from mogndo_jax._search.request import Response
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._algorithm import Algorithm
from mogndo_jax.algorithms._baselines import variation


class PopulationAlgorithm(Algorithm):
    """An algorithm without an archive, whose front is the best of its population."""

    population_size: int = size(100, minimum=4)
    mutations: float = rate(0.9)
    mutation_index: float = rate(20.0)

    def keep(self, draw: Stream, points: Points, state: State) -> Points:
        return state.archive

    def leaders(self, draw: Stream, state: State, number: int) -> Array:
        return super().leaders(
            draw, state._replace(archive=_best_of(state, self.archive_size)), number
        )

    def _run_archive_rows(self, objectives: int) -> int:
        return 1

    def _run_absorb(
        self,
        draw: Stream,
        points: Points,
        response: Response,
        state: State,
        compete: Array | bool = True,
    ) -> State:
        population, memory = self.select(draw, points, state)
        population = choose(compete, population, state.population)
        return state._replace(population=population, memory=memory)

    def _run_front(self, state: State) -> Points:
        return preferred(_best_of(state, self.archive_size), state.space.thresholds)


def _best_of(state: State, size: int) -> Points:
    """The population's front, in `size` rows."""
    population, best = state.population, best_rows(state.population)
    if size < len(best):
        best = even_subset(normalize(population.f, best), best, size)
    return archive.compact(population, best, size)


class GeneticAlgorithm(PopulationAlgorithm):
    """Binary tournaments, simulated binary crossover and polynomial mutation.

    A subclass supplies `select`, in which the children compete with the population.
    """

    crossover: float = rate(1.0, high=1)
    crossover_index: float = rate(30.0)

    def propose(self, draw: Stream, state: State) -> tuple[Array, PyTree]:
        x, pairs = state.population.x, (self.population_size + 1) // 2
        # Each member enters two tournaments. Empty rows enter none.
        members, filled = first_true(state.population.mask, len(x))
        entries = jnp.stack([ranks(draw.uniform(2 * pairs)) for _ in range(2)])
        a, b = take(members, entries % jnp.maximum(count(filled), 1))
        winners = jnp.where(self._beats(b, a, state), b, a)
        first, second = jnp.split(take(x, winners), 2)
        children = variation.crossover(
            draw, first, second, state.space, self.crossover, self.crossover_index
        )
        trials = variation.mutate(
            draw, children[: len(x)], state.space, self.mutations, self.mutation_index
        )
        return trials, state.memory

    def _beats(self, a: Array, b: Array, state: State) -> Array:
        """Whether each member in `a` wins against the one in `b`."""
        return take(state.population.violation, a) < take(state.population.violation, b)
