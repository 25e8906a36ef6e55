"""A trust region, for where a model of the whole box would spend the budget on its corners.

That is so under thresholds, which want one small part, and with options that have few points each.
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
    """It holds the choices that have variables of their own as they are at its centre."""

    centre: Array  # (1, D)
    wide: Array  # whether all other variables are free

    @classmethod
    def of(
        cls, draw: Stream, known: Points, best: Array, scale: Array, wide: Array, space: Box
    ) -> "Region":
        """Around a `best` point that misses the thresholds least. A wide one is anywhere."""
        if space.thresholds is not None:
            miss = misses(known.f, space.thresholds, jnp.where(scale > 0, scale, 1))
            best &= miss <= jnp.min(miss, where=best, initial=jnp.inf)
        centre = known.x[roulette(draw.uniform(1), best + 1e-6)]
        return cls(jnp.where(wide, space.place(draw.uniform(*centre.shape)), centre), wide)

    def confined(self, draw: Stream, x: Array, space: Box, trust: float) -> Array:
        """The candidates x (C, D), moved into it."""
        anywhere = space.lower + draw.uniform(*x.shape) * space.width
        inner = jnp.where(unused(x, space.conditions), anywhere, x)
        reach = jnp.maximum(trust * space.width, space.is_discrete)
        near = jnp.clip(inner, self.centre - reach, self.centre + reach)
        held = np.isin(np.arange(x.shape[1]), [each.column for each in space.conditions])
        inner = jnp.where(self.wide | space.is_unordered, inner, near)
        return space.repair(jnp.where(held, self.centre, inner))
