"""The multi-objective ant lion optimizer, after Mirjalili's code.

Deviation: the source makes a fresh random walk of T steps for each coordinate of each ant in each
generation, and reads it at step t. Here that reading is drawn from a bank of walks that is made
once for each run, which approximates the same distribution.
"""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.points import take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import NicheAlgorithm

_WALKS, _STEPS = 512, 256


def shrinkage(progress: Array) -> Array:
    """The ratio I by which the traps have shrunk."""
    stage = jnp.sum(progress > jnp.array([0.1, 0.5, 0.75, 0.9, 0.95]))
    return jnp.where(stage == 0, 1, 1 + 10.0 ** (stage + 1) * progress)


class MOALO(NicheAlgorithm):
    """The multi-objective ant lion optimizer.

    Each ant walks around a leader and around the archive's first member, and takes the mean.

    Example:
        >>> algorithm = mo.MOALO(population_size=50)
    """

    name = "moalo"

    def remember(self, draw: Stream, state: State) -> Array:
        """A bank (steps + 1, walks) of random walks from 0, each scaled to span [0, 1]."""
        walks = jnp.pad(jnp.cumsum(draw.signs(_STEPS, _WALKS), axis=0), ((1, 0), (0, 0)))
        return (walks - walks.min(axis=0)) / jnp.ptp(walks, axis=0)

    def propose(self, draw: Stream, state: State) -> tuple[Array, Array]:
        ants, variables = state.population.x.shape
        readings = state.memory[jnp.round(state.progress * _STEPS).astype(jnp.int32)]
        ratio = shrinkage(state.progress)

        def walk_around(centre: Array) -> Array:
            signs = draw.signs(2, ants, 1) / ratio
            low, high = centre + signs[0] * state.space.lower, centre + signs[1] * state.space.upper
            return low + (high - low) * take(readings, draw.integers(_WALKS, ants, variables))

        leader, elite = self.leaders(draw, state, 1), state.guides[0]
        return (walk_around(leader) + walk_around(elite)) / 2, state.memory
