"""A trust region, for when a model of the whole box would spend the budget on its corners.

That happens under thresholds, which select a small part of the front, and with conditional
variables, whose options have few points each.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._model.conditions import unused
from mogndo_jax._pareto.goals import misses
from mogndo_jax._pareto.pairs import roulette
from mogndo_jax._pareto.points import Points
from mogndo_jax._search.box import Box


class Region(NamedTuple):
    """A box around a centre. Choices that have variables of their own keep the centre's options."""

    centre: Array  # (1, D)
    wide: Array  # if true, only those choices are held, and all other variables are free

    @classmethod
    def of(
        cls, draw: Stream, known: Points, best: Array, scale: Array, wide: Array, space: Box
    ) -> "Region":
        """Centre the region on a `best` point that misses the thresholds least.

        A `wide` region has a random centre instead.
        """
        if space.thresholds is not None:
            miss = misses(known.f, space.thresholds, jnp.where(scale > 0, scale, 1))
            best &= miss <= jnp.min(miss, where=best, initial=jnp.inf)
        centre = known.x[roulette(draw.uniform(1), best + 1e-6)]
        return cls(jnp.where(wide, space.place(draw.uniform(*centre.shape)), centre), wide)

    def confined(self, draw: Stream, x: Array, space: Box, radius: float) -> Array:
        """Move the candidates x (C, D) into the region. `radius` is a share of the box."""
        anywhere = space.lower + draw.uniform(*x.shape) * space.width
        inner = jnp.where(unused(x, space.conditions), anywhere, x)
        reach = jnp.maximum(radius * space.width, space.is_discrete)
        near = jnp.clip(inner, self.centre - reach, self.centre + reach)
        held = np.isin(np.arange(x.shape[1]), [each.column for each in space.conditions])
        inner = jnp.where(self.wide | space.is_unordered, inner, near)
        return space.repair(jnp.where(held, self.centre, inner))
