"""Crowding as a count of close neighbours, as in Mirjalili's multi-objective codes."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import all_of, columns, count, reduce_each
from mogndo_jax._pareto.points import normalize

_RADIUS = 1 / 20  # the radius of a niche, as a share of each objective's range


def niche_counts(f: Array, mask: Array) -> Array:
    """How many rows, itself included, lie within the radius of each row (N,) in every objective."""
    objectives = materialize(columns(jnp.where(mask[:, None], normalize(f, mask), 2)))

    def neighbours(point: list[Array]) -> Array:
        return count(
            all_of(jnp.abs(a - b) < _RADIUS for a, b in zip(point, objectives, strict=True))
        )

    return reduce_each(neighbours, objectives, len(f)).astype(float)
