"""GNDO's two moves (section 3.1), on whole populations of shape (N, D)."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import insert_sorted
from mogndo_jax._pareto.points import Points


def partners(draw: Stream, own: Array, choices: Array | int) -> list[Array]:
    """Indices p1, p2 and p3 below `choices` for each index i in `own`, with all four distinct."""
    taken, chosen = [own], []  # `taken` stays in ascending order
    for excluded in (1, 2, 3):
        index = draw.integers(choices - excluded, len(own))
        for earlier in taken:
            index += index >= earlier
        chosen.append(index)
        taken = insert_sorted(taken, index)
    return materialize(chosen)


def three_others(draw: Stream, population: Points) -> list[Points]:
    """The individuals p1, p2 and p3 of each individual, drawn from the whole population."""
    everyone = jnp.arange(len(population.x), dtype=jnp.int32)
    return [population.take(index) for index in partners(draw, everyone, len(everyone))]


def toward_better(first: Array, second: Array, first_is_better: Array) -> Array:
    """Eqs. 11 and 12: the difference of two individuals, pointing from the worse to the better."""
    return materialize(jnp.where(first_is_better, 1.0, -1.0))[:, None] * (first - second)


def exploration_weights(draw: Stream, count: int) -> tuple[Array, Array]:
    """Eq. 10's weights (N,) of v1 and v2: beta |lambda3| and (1 - beta) |lambda4|."""
    beta = draw.uniform(count)
    lambda3, lambda4 = jnp.abs(draw.normal(2, count))
    return materialize((beta * lambda3, (1 - beta) * lambda4))


def exploration_step(draw: Stream, local: Array, distant: Array) -> Array:
    """Eq. 10 without x_i: a random blend of the learning terms v1 (`local`) and v2."""
    local_weight, distant_weight = exploration_weights(draw, len(local))
    return local_weight[:, None] * local + distant_weight[:, None] * distant


def penalty_factor(draw: Stream, *shape: int) -> Array:
    """Eq. 17. It is Box and Muller's transform without the factor 2: normal, of variance 1/2."""
    return draw.normal(*shape) * 0.5**0.5


def exploit(x: Array, leader: Array, mean: Array, eta: Array) -> Array:
    """Eqs. 13, 15 and 16: a draw from the normal distribution fitted to three points."""
    return (x + leader + mean) / 3 + deviation(x, leader, mean) * eta


def deviation(x: Array, leader: Array, mean: Array) -> Array:
    """Eq. 16: that distribution's delta."""
    mu = (x + leader + mean) / 3
    return jnp.sqrt(((x - mu) ** 2 + (leader - mu) ** 2 + (mean - mu) ** 2) / 3)
