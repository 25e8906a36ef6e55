"""Multi-objective atomic orbital search, after its authors' code.

Deviations, each of which mends a fault there: every electron moves once in a generation, the
population's mean is refreshed, and electrons left over by rounding join the first layer.
"""

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.configuration import rate, size
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.points import choose, take
from mogndo_jax._search.state import State
from mogndo_jax.algorithms._archived import GridAlgorithm


def assign_layers(electrons: int, layers: Array, most: int) -> Array:
    """Each electron's layer (N,) from 0, with sizes that fall off like a normal density."""
    number = jnp.arange(1, most + 1)
    share = jnp.where(number <= layers, jnp.exp(-18 * (number / layers) ** 2), 0)
    ends = jnp.cumsum(jnp.round(electrons * share / jnp.sum(share)))
    ends += electrons - ends[-1]
    return jnp.sum(ends <= jnp.arange(electrons)[:, None], axis=1, dtype=jnp.int32)


class MOAOS(GridAlgorithm):
    """Multi-objective atomic orbital search.

    Electrons above their layer's mean energy follow one leader, and the rest another.

    Example:
        >>> algorithm = mo.MOAOS(population_size=50)
    """

    name = "moaos"
    divisions: int = size(28)
    inflation: float = rate(0.1)
    leader_pressure: float = rate(4.0, high=8)
    layers: int = size(10)
    photon_rate: float = rate(0.1, high=1)

    def propose(self, draw: Stream, state: State) -> tuple[Array, None]:
        x, f, _ = state.population
        layer = assign_layers(len(x), 1 + draw.integers(self.layers), self.layers)

        def layer_mean(values: Array) -> Array:
            sums, sizes = (
                jax.ops.segment_sum(v, layer, self.layers) for v in (values, jnp.ones((len(x), 1)))
            )
            return take(sums / jnp.maximum(sizes, 1), layer)

        first, second = (
            take(leaders, layer) for leaders in self._distinct_leaders(draw, state, self.layers, 2)
        )
        r1, r2 = draw.uniform(2, len(x), 1)
        emitting = jnp.all(f[:, :1] > layer_mean(f), axis=1)
        step = choose(
            emitting,
            (r1 * first - r2 * jnp.mean(x, axis=0)) / (layer[:, None] + 1),
            r1 * second - r2 * layer_mean(x),
        )
        scattered = state.space.place(draw.uniform(*x.shape))
        scatters = draw.uniform(len(x)) < self.photon_rate
        return choose(scatters, scattered, x + draw.uniform(*x.shape) * step), None
