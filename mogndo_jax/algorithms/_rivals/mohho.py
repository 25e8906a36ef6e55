"""Multi-objective Harris hawks optimization: Heidari's moves, with one prey from the archive.

The original multi-objective code was not available, so the niche archive is an inference. A dive
tries y and, if that fails, z. Here z is that hawk's trial in the next generation, so that every
generation costs N evaluations.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.points import Points, choose, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import NicheAlgorithm

_LEVY_SIGMA = 0.6966  # Mantegna's scale for index 1.5


class Dives(NamedTuple):
    first: Array  # (N,) whether the trial is a dive's y
    second: Array  # (N,) whether the trial is a dive's z
    missed: Array  # (N, D) the last trials, from which z sets out


class MOHHO(NicheAlgorithm):
    """Multi-objective Harris hawks optimization.

    Hawks perch, besiege or dive, by how much energy the prey has left.

    Example:
        >>> algorithm = mo.MOHHO(population_size=50)
    """

    name = "mohho"

    def remember(self, draw: Stream, state: State) -> Dives:
        nobody = jnp.zeros(self.population_size, bool)
        return Dives(nobody, nobody, state.population.x)

    def propose(self, draw: Stream, state: State) -> tuple[Array, Dives]:
        x, dives, space = state.population.x, state.memory, state.space
        prey, mean = self.leaders(draw, state, 1), jnp.mean(x, axis=0)
        escape, r1, r2, jump, coin = tuple(draw.uniform(len(x), 1) for _ in range(5))
        energy, jump, heads = 2 * (1 - state.progress) * (2 * escape - 1), 2 * jump, coin < 0.5
        other = take(x, draw.integers(len(x), len(x)))
        exploring, soft = jnp.abs(energy) >= 1, jnp.abs(energy) >= 0.5
        moved = jnp.select(
            [exploring & heads, exploring, soft & heads, heads],
            [
                other - r1 * jnp.abs(other - 2 * r2 * x),
                prey - mean - r1 * (space.lower + r2 * space.width),
                prey - x - energy * jnp.abs(jump * prey - x),
                prey - energy * jnp.abs(prey - x),
            ],
            prey - energy * jnp.abs(jump * prey - jnp.where(soft, x, mean)),
        )
        tail = jnp.exp(-2 / 3 * jnp.log(jnp.abs(draw.normal(x.size))))
        flight = draw.uniform(x.size) * _LEVY_SIGMA * draw.normal(x.size) * tail
        diving = (
            (~exploring & ~heads)[:, 0] & ~dives.second & (state.generation >= len(state.start))
        )
        trials = choose(dives.second, dives.missed + flight.reshape(x.shape), moved)
        return trials, dives._replace(first=diving)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Dives]:
        dives = state.memory
        refused = (dives.first | dives.second) & ~better(trials, state.population)
        memory = Dives(jnp.zeros_like(refused), dives.first & refused, trials.x)
        return choose(refused, state.population, trials), memory
