"""The archive controller (section 3.2.1) on a masked buffer."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.dominance import least_violating, non_dominated_after
from mogndo_jax._pareto.pairs import count, first_true, largest
from mogndo_jax._pareto.points import Points

Lifetimes = Callable[[Array, Array], Array]


def update(archive: Points, candidates: Points, lifetimes: Lifetimes) -> Points:
    """Offer candidates to the archive.

    Dominated candidates are refused (case I), dominated members leave (II), and the rest enter
    (III). If they do not all fit (IV), those with the shortest `lifetimes(f, mask)` leave.
    """
    capacity = len(archive.x)
    merged = archive.join(candidates)
    best = non_dominated_after(merged.f, least_violating(merged), capacity)

    def prune() -> Array:
        return best & largest(jnp.where(best, lifetimes(merged.f, best), 0), capacity)

    return compact(merged, lax.cond(count(best) > capacity, prune, lambda: best), capacity)


def compact(points: Points, mask: Array, capacity: int) -> Points:
    """The first `capacity` rows in `mask`, followed by empty ones."""
    rows, filled = first_true(mask, capacity)
    return points.take(rows).keep(filled)
