"""Multi-objective particle swarm optimization, after Yarpiz's YPEA121.

Deviations: a mutated particle is evaluated only after its mutation, and keeps it, where the source
spends a second evaluation to compare. Every particle is offered to the archive, not only those
that were non-dominated at the start.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.dominance import better
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import GridAlgorithm


class Swarm(NamedTuple):
    velocity: Array
    personal_best: Points


class MOPSO(GridAlgorithm):
    """Multi-objective particle swarm optimization.

    Particles are drawn to their own best position and to a leader each.

    A cell of K members leads with weight exp(-leader_pressure K), and loses one with weight
    exp(deletion_pressure K). The chance of a mutation is (1 - t/T)^(1 / mutation).

    Example:
        >>> algorithm = mo.MOPSO(population_size=50)
    """

    name = "mopso"
    divisions: int = size(7)
    inflation: float = rate(0.1)
    leader_pressure: float = rate(2.0, high=8)
    inertia: float = rate(0.5)
    inertia_decay: float = rate(0.99, high=1)
    personal_pull: float = rate(1.0)
    leader_pull: float = rate(2.0)
    mutation: float = rate(0.1)

    def remember(self, draw: Stream, state: State) -> Swarm:
        return Swarm(jnp.zeros_like(state.population.x), state.population)

    def propose(self, draw: Stream, state: State) -> tuple[Array, Swarm]:
        x, swarm, space = state.population.x, state.memory, state.space
        particles, variables = x.shape
        velocity = (
            self.inertia * self.inertia_decay ** (state.generation - 1) * swarm.velocity
            + self.personal_pull * draw.uniform(*x.shape) * (swarm.personal_best.x - x)
            + self.leader_pull * draw.uniform(*x.shape) * (self.leaders(draw, state, particles) - x)
        )
        velocity = materialize(jnp.where(state.generation < len(state.start), 0, velocity))
        moved = space.repair(x + velocity)

        strength = materialize((1 - state.progress) ** jnp.divide(1, self.mutation))
        low = jnp.maximum(moved - strength * space.width, space.lower)
        high = jnp.minimum(moved + strength * space.width, space.upper)
        coordinate = jnp.where(
            draw.uniform(particles) < strength, draw.integers(variables, particles), -1
        )
        coordinate, place = materialize((coordinate[:, None], draw.uniform(particles, 1)))
        mutated = jnp.where(coordinate == jnp.arange(variables), low + place * (high - low), moved)
        return mutated, swarm._replace(velocity=velocity)

    def select(self, draw: Stream, trials: Points, state: State) -> tuple[Points, Swarm]:
        best = state.memory.personal_best
        lucky = ~better(best, trials) & (draw.uniform(len(best.x)) < 0.5)
        best = choose(better(trials, best) | lucky, trials, best)
        return trials, state.memory._replace(personal_best=best)

    def _cell_weight(self, members: Array, pressure: float) -> Array:
        # A common factor centres the weights in float32's range. Cells whose exponent passes 140
        # count as equally crowded.
        return jnp.exp(jnp.clip(pressure * members, -140, 140) - 70 * jnp.sign(pressure))
