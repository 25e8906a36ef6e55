"""The multi-objective grey wolf optimizer, after Mirjalili's code."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import GridAlgorithm


class MOGWO(GridAlgorithm):
    """The multi-objective grey wolf optimizer.

    Each wolf moves to the mean of three steps, one around each of its three leaders.

    Example:
        >>> algorithm = mo.MOGWO(population_size=50)
    """

    name = "mogwo"
    divisions: int = size(8)
    inflation: float = rate(0.1)
    leader_pressure: float = rate(4.0, high=8)

    def propose(self, draw: Stream, state: State) -> tuple[Array, None]:
        x = state.population.x
        reach = 2 * (1 - state.progress)
        # As in the code, only the first leader's factor is drawn for each coordinate.
        factors = [2 * draw.uniform(*x.shape) - 1, *(2 * draw.uniform(2, len(x), 1) - 1)]
        steps = [
            leader - reach * factor * jnp.abs(2 * draw.uniform(*x.shape) * leader - x)
            for leader, factor in zip(
                self._distinct_leaders(draw, state, len(x), 3), factors, strict=True
            )
        ]
        return (steps[0] + steps[1] + steps[2]) / 3, None
