"""Nearest neighbours among points given as rows. Rows outside a mask are never chosen."""

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import once
from mogndo_jax._pareto.pairs import (
    FEW,
    columns,
    first_minima,
    first_minimum,
    for_each,
    squared_distances,
)

_FAR = 1e15  # its square is still finite in float32


def nearest(queries: Array, targets: Array, mask: Array) -> Array:
    """For each query (Q, K), the index of the nearest target (T, K)."""
    if _on_a_long_line(targets):
        return several_nearest(queries, targets, mask, 1)[:, 0]
    points, others = once((columns(queries), columns(jnp.where(mask[:, None], targets, _FAR))))
    return once(for_each(lambda p: first_minimum(squared_distances(p, others)), points, len(mask)))


def several_nearest(queries: Array, targets: Array, mask: Array, number: int) -> Array:
    """Indices (Q, number) of the nearest targets, nearest first."""
    targets = jnp.where(mask[:, None], targets, _FAR)
    if not _on_a_long_line(targets):
        others = columns(targets)
        return for_each(
            lambda point: first_minima(squared_distances(point, others), number),
            columns(queries),
            len(targets),
        )
    # Sorted along the line, the nearest lie within `number` places on either side.
    order = jnp.argsort(targets[:, 0]).astype(jnp.int32)
    line = targets[order, 0]
    first = jnp.clip(jnp.searchsorted(line, queries[:, 0]) - number, 0, len(line) - 2 * number)
    window = first[:, None] + jnp.arange(2 * number)
    closest = lax.top_k(-jnp.abs(line[window] - queries), number)[1]
    return order[first[:, None] + closest]


def _on_a_long_line(targets: Array) -> bool:
    return targets.shape[1] == 1 and len(targets) > FEW
