"""The paper's archive controller (section 3.2.1), on a buffer of fixed size."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.xla import materialize, when
from mogndo_jax._pareto.dominance import least_violating, non_dominated_after
from mogndo_jax._pareto.pairs import (
    columns,
    count,
    first_true,
    largest,
    reduce_each,
    squared_distances,
)
from mogndo_jax._pareto.points import Points, normalize

# From objectives (N, M) and a mask (N,) to scores (N,) >= 0. The lowest leave a full archive.
Lifetimes = Callable[[Array, Array], Array]


def update(archive: Points, candidates: Points, lifetimes: Lifetimes) -> Points:
    """Offer candidates to the archive.

    Dominated candidates are refused (case I), dominated members leave (II), and the rest enter
    (III). If they do not all fit (IV), those with the shortest `lifetimes(f, mask)` leave.
    """
    capacity = len(archive.x)
    merged = archive.join(candidates)
    best = non_dominated_after(merged.f, least_violating(merged), capacity)

    def prune(best: Array) -> Array:
        return best & largest(jnp.where(best, lifetimes(merged.f, best), 0), capacity)

    return compact(merged, when(count(best) > capacity, prune, best), capacity)


def nearest_distances(f: Array, mask: Array) -> Array:
    """Each row's squared distance (N,) to the nearest earlier row, as its `Lifetimes`.

    Only earlier rows count, so that one point of a close pair stays. The best row in each objective
    gets the largest value.
    """
    z, index = normalize(f, mask), jnp.arange(len(f))
    others = materialize(columns(jnp.where(mask[:, None], z, 10)))

    def to_nearest(row: tuple[list[Array], Array]) -> Array:
        return jnp.min(jnp.where(index < row[1], squared_distances(row[0], others), 10))

    ends = jnp.argmin(jnp.where(mask[:, None], z, 10), axis=0)
    return reduce_each(to_nearest, (others, index), len(f)).at[ends].set(10)


def compact(points: Points, mask: Array, capacity: int) -> Points:
    """The first `capacity` rows in `mask`, followed by empty ones."""
    rows, filled = first_true(mask, capacity)
    return points.take(rows).keep(filled)
