"""Deb's bounded operators, on whole populations (N, D)."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._search.box import Box


def _power(base: Array, exponent: float) -> Array:
    return jnp.exp(exponent * jnp.log(base))  # in a form that vectorizes


def _expm1(a: Array) -> Array:
    """exp(a) - 1 to five digits. `jnp.expm1` and `jnp.log1p` do not vectorize."""
    return jnp.where(jnp.abs(a) < 0.02, a * (1 + a * (1 / 2 + a / 6)), jnp.exp(a) - 1)


def _log1p(a: Array) -> Array:
    return jnp.where(jnp.abs(a) < 0.02, a * (1 - a * (1 / 2 - a / 3)), jnp.log(1 + a))


def crossover(
    draw: Stream, first: Array, second: Array, space: Box, chance: float, index: float
) -> Array:
    """Simulated binary crossover (Deb and Agrawal 1995): children (2 K, D) of K pairs.

    A pair crosses with the `chance`, and then in half of its variables. A larger `index` keeps
    the children nearer to their parents.
    """
    low, high = jnp.minimum(first, second), jnp.maximum(first, second)
    paired = draw.uniform(len(first), 1) < chance
    crossed = paired & (draw.uniform(*first.shape) < 0.5) & (high > low)
    gap, uniform = jnp.where(crossed, high - low, 1), draw.uniform(*first.shape)

    def reach(room: Array) -> Array:
        """A child's distance from the parents' middle, with the tail beyond the bound cut off."""
        share = uniform * (2 - _power(1 + 2 * room / gap, -index - 1))
        return gap / 2 * _power(jnp.where(share <= 1, share, 1 / (2 - share)), 1 / (index + 1))

    middle, swapped = (low + high) / 2, draw.uniform(*first.shape) < 0.5
    below, above = middle - reach(low - space.lower), middle + reach(space.upper - high)
    children = (
        jnp.where(crossed, jnp.where(swapped, above, below), first),
        jnp.where(crossed, jnp.where(swapped, below, above), second),
    )
    return jnp.clip(jnp.concatenate(children), space.lower, space.upper)


def mutate(draw: Stream, x: Array, space: Box, mutations: float, index: float) -> Array:
    """Polynomial mutation (Deb and Goyal 1996) of, on average, `mutations` variables a row."""
    uniform, unit = draw.uniform(*x.shape), space.to_unit(x)
    down = uniform < 0.5
    share, room = 2 * jnp.where(down, uniform, 1 - uniform), jnp.where(down, unit, 1 - unit)
    # 1 - (share + (1 - share) (1 - room)^(index + 1))^(1 / (index + 1)), without cancelling digits.
    tail = _expm1((index + 1) * _log1p(-room))
    step = -_expm1(_log1p((1 - share) * tail) / (index + 1))
    chosen = draw.uniform(*x.shape) < jnp.minimum(mutations / x.shape[1], 0.5)
    return jnp.where(chosen, x + jnp.where(down, -step, step) * space.width, x)
