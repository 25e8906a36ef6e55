"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), with pymoo's default settings."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.fronts import crowding, front_numbers
from mogndo_jax._pareto.pairs import first_true, least_by
from mogndo_jax._pareto.points import Points, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._baselines.population import GeneticAlgorithm


class NSGA2(GeneticAlgorithm):
    """NSGA-II: survival by front, and then by crowding distance.

    Attributes:
        crossover, crossover_index: the chance that a pair crosses, and the spread's index.
        mutations, mutation_index: the mean number of variables that mutate, and their index.

    Example:
        >>> algorithm = mo.NSGA2(crossover=1.0)
    """

    name = "nsga2"
    crossover: float = rate(0.9, high=1)
    crossover_index: float = rate(15.0)

    def remember(self, draw: Stream, state: State) -> Array:
        """Each member's crowding distance."""
        return jnp.zeros(self.population_size)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Array]:
        everyone, size = state.population.join(trials), self.population_size
        front = front_numbers(everyone, size)
        distances = crowding(everyone.f, front)
        rows, _ = first_true(least_by(front, -distances, size), size)
        return everyone.take(rows), take(distances, rows)

    def _beats(self, a: Array, b: Array, state: State) -> Array:
        first, second = state.population.take(a), state.population.take(b)
        roomier = take(state.memory, a) > take(state.memory, b)
        return better(first, second) | (~better(second, first) & roomier)
