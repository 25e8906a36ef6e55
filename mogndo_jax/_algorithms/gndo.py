"""GNDO's two moves (section 3.1), on whole populations of shape (N, D)."""

import math

import jax.numpy as jnp
from jax import Array

from mogndo_jax._random import Stream
from mogndo_jax._xla import once


def partners(draw: Stream, size: int) -> list[Array]:
    """Indices p1, p2 and p3 (N,) for each individual i, with all four distinct."""
    taken = [jnp.arange(size, dtype=jnp.int32)]  # kept in ascending order
    chosen = []
    for remaining in range(size - 1, size - 4, -1):
        index = draw.integers(remaining, size)
        for earlier in taken:
            index += index >= earlier
        chosen.append(index)
        for place, earlier in enumerate(taken):
            taken[place], index = jnp.minimum(earlier, index), jnp.maximum(earlier, index)
        taken.append(index)
    return once(chosen)


def toward_better(first: Array, second: Array, first_is_better: Array) -> Array:
    """Eqs. 11 and 12: the difference of two individuals, pointing from the worse to the better."""
    return jnp.where(once(first_is_better)[:, None], first - second, second - first)


def exploration_step(draw: Stream, local: Array, distant: Array) -> Array:
    """Eq. 10 without x_i: a random blend of the learning terms v1 (`local`) and v2."""
    beta = draw.uniform(len(local), 1)
    lambda3, lambda4 = jnp.abs(draw.normal(2, len(local), 1))
    local_weight, distant_weight = once((beta * lambda3, (1 - beta) * lambda4))
    return local_weight * local + distant_weight * distant


def penalty_factor(draw: Stream, *shape: int) -> Array:
    """Eq. 17. It is Box and Muller's transform without the factor 2: normal, of variance 1/2."""
    return once(draw.normal(math.prod(shape)) * 0.5**0.5).reshape(shape)


def exploit(x: Array, leader: Array, mean: Array, eta: Array) -> Array:
    """Eqs. 13, 15 and 16: a draw from the normal distribution fitted to three points."""
    mu = (x + leader + mean) / 3
    delta = jnp.sqrt(((x - mu) ** 2 + (leader - mu) ** 2 + (mean - mu) ** 2) / 3)
    return mu + delta * eta
