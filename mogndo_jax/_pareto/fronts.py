"""Non-dominated sorting, and the crowding within each front (Deb et al. 2002)."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import materialize, repeat
from mogndo_jax._pareto.dominance import no_worse
from mogndo_jax._pareto.pairs import (
    columns,
    count,
    group_sizes,
    ranks,
    ranks_by,
    reduce_each,
    running_group_sums,
)
from mogndo_jax._pareto.points import Points, take

_MAX_FRONTS = 16  # the most fronts that are peeled off; a GPU computes them all ...
_MANY = 2**13  # ... unless there are more rows than this, where stopping early pays


def front_numbers(points: Points, needed: int) -> Array:
    """The number (N,) of each row's front, from 0. Peeling stops once `needed` rows have one.

    The remaining feasible rows follow, ordered by how many rows dominate them, and then the
    infeasible ones, ordered by their violation.
    """
    feasible, size = points.violation == 0, len(points.f)
    objectives = materialize(columns(points.f))

    def dominators(among: Array) -> Array:
        others = materialize([jnp.where(among, column, jnp.inf) for column in objectives])
        return reduce_each(
            lambda point: count(no_worse(others, point) & ~no_worse(point, others)),
            objectives,
            size,
        )

    def peel(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, left = carry
        above = dominators(left)
        deeper = jnp.where(above == 0, turn, _MAX_FRONTS + above)
        return jnp.where(left, deeper, number), left & (above > 0)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return jnp.any(carry[1]) & (count(feasible & ~carry[1]) < needed)

    last = _MAX_FRONTS + size + ranks(points.violation)
    return repeat(unfinished, peel, (last, feasible), _MAX_FRONTS, costly=size > _MANY)[0]


def crowding(f: Array, front: Array) -> Array:
    """Each row's crowding distance (N,) within its `front`; infinite at the front's ends."""
    index, total = jnp.arange(len(f), dtype=jnp.int32), jnp.zeros(len(f))
    sizes = group_sizes(front)
    first = ranks_by(front, index) + 1 - running_group_sums(front, index, jnp.ones((), jnp.int32))
    first, last = materialize((first, first + sizes - 1))
    for column in materialize(columns(f)):
        place = ranks_by(front, column)
        ordered = materialize(jnp.zeros_like(column).at[place].set(column))
        gap = take(ordered, jnp.minimum(place + 1, last)) - take(
            ordered, jnp.maximum(place - 1, first)
        )
        span = take(ordered, last) - take(ordered, first)
        total += jnp.where(
            (place == first) | (place == last), jnp.inf, gap / jnp.where(span > 0, span, 1)
        )
    return total
