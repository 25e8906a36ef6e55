"""The multi-objective salp swarm algorithm, after Mirjalili's code."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import size
from mogndo_jax._base.random import Stream
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import NicheAlgorithm


def follow(head: Array, followers: Array) -> Array:
    """x_i <- (x_i + x_(i-1)) / 2 down the chain (K, D), each using its updated predecessor.

    Unrolled, that is a sum with weights 1/2, 1/4, ..., which doubling gathers without a loop for
    each salp. Terms beyond the 64th are below any rounding error.
    """
    sums = jnp.concatenate([head[None], followers / 2])
    for distance in (1, 2, 4, 8, 16, 32):
        if distance < len(sums):
            sums = sums + 0.5**distance * jnp.pad(sums[:-distance], ((distance, 0), (0, 0)))
    return sums[1:]


class MSSA(NicheAlgorithm):
    """The multi-objective salp swarm algorithm.

    Half of the salps search around the food; the others follow in a chain.

    Example:
        >>> algorithm = mo.MSSA(population_size=50)
    """

    name = "mssa"
    population_size: int = size(100, minimum=2)

    def propose(self, draw: Stream, state: State) -> tuple[Array, None]:
        x, space = state.population.x, state.space
        shape = len(x) // 2, x.shape[1]
        reach = 2 * jnp.exp(-((4 * state.progress) ** 2))
        offset = reach * draw.signs(*shape) * (space.lower + draw.uniform(*shape) * space.width)
        leading = space.repair(self.leaders(draw, state, 1) + offset)
        return jnp.concatenate([leading, follow(leading[-1], x[shape[0] :])]), None
