"""The multi-objective multi-verse optimizer, after Mirjalili's code.

As in the code, the donor of every exchange is the universe with the lowest first objective.
Deviations: that holds for negative objectives too, and the donor is copied to the first row before
it is evaluated, so that its position and its objectives agree.
"""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.dominance import least_violating
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import NicheAlgorithm


class MOMVO(NicheAlgorithm):
    """The multi-objective multi-verse optimizer.

    Coordinates pass through white holes from a donor, and through wormholes from a leader.

    Example:
        >>> algorithm = mo.MOMVO(population_size=50)
    """

    name = "momvo"

    def propose(self, draw: Stream, state: State) -> tuple[Array, None]:
        universes, space = state.population, state.space
        shape = universes.x.shape
        donor = universes.x[
            jnp.argmin(jnp.where(least_violating(universes), universes.f[:, 0], jnp.inf))
        ]
        rates = jnp.sort(universes.f, axis=0)
        inflation = materialize(
            rates[:, :1] / (jnp.linalg.norm(rates, axis=1, keepdims=True) + 1e-30)
        )
        exchanged = jnp.where(draw.uniform(*shape) < inflation, materialize(donor), universes.x)

        wormhole_chance, distance = materialize(
            (0.2 + 0.8 * state.progress, 1 - state.progress ** (1 / 6))
        )
        offset = distance * draw.signs(*shape) * (space.lower + draw.uniform(*shape) * space.width)
        travelled = self.leaders(draw, state, 1) + offset
        moved = jnp.where(draw.uniform(*shape) < wormhole_chance, travelled, exchanged)
        return moved.at[0].set(donor), None
