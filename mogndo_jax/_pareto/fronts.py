"""Non-dominated sorting, and the crowding within each front (Deb et al. 2002)."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import once, repeat
from mogndo_jax._pareto.dominance import no_worse
from mogndo_jax._pareto.pairs import columns, count, for_each, ranks
from mogndo_jax._pareto.points import Points

_MOST_FRONTS = 16  # a GPU peels this many in every generation


def front_numbers(points: Points, needed: int) -> Array:
    """Each row's front (N,), from 0, as far as it takes to number `needed` rows.

    Deeper feasible rows follow by how many dominate them, and infeasible ones by their violation.
    """
    feasible, size = points.violation == 0, len(points.f)
    objectives = once(columns(points.f))

    def dominators(among: Array) -> Array:
        others = once([jnp.where(among, column, jnp.inf) for column in objectives])
        return for_each(
            lambda point: count(no_worse(others, point) & ~no_worse(point, others)),
            objectives,
            size,
        )

    def peel(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, left = carry
        above = dominators(left)
        deeper = jnp.where(above == 0, turn, _MOST_FRONTS + above)
        return jnp.where(left, deeper, number), left & (above > 0)

    def unfinished(carry: tuple[Array, Array]) -> Array:
        return jnp.any(carry[1]) & (count(feasible & ~carry[1]) < needed)

    last = _MOST_FRONTS + size + ranks(points.violation)
    return repeat(unfinished, peel, (last, feasible), _MOST_FRONTS)[0]


def crowding(f: Array, front: Array) -> Array:
    """The sides (N,) of the box between each row's neighbours in its front; infinite at an end."""
    index, total = jnp.arange(len(f), dtype=jnp.int32), jnp.zeros(len(f))
    for column in once(columns(f)):

        def sides(row: tuple[Array, ...], column: Array = column) -> Array:
            value, number, position = row
            earlier = jnp.where(index < position, column <= value, column < value)
            before, after = (front == number) & earlier, (front == number) & ~earlier
            low, below = (_masked(column, before, pad) for pad in (jnp.inf, -jnp.inf))
            above = _masked(column, after & (index != position), jnp.inf)
            span = jnp.max(_masked(column, after, -jnp.inf)) - jnp.minimum(jnp.min(low), value)
            return (jnp.min(above) - jnp.max(below)) / jnp.where(span > 0, span, 1)

        total += for_each(sides, (column, front, index), len(f))
    return total


def _masked(values: Array, mask: Array, padding: float) -> Array:
    return jnp.where(mask, values, padding)
