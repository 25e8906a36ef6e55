"""Nearest neighbours among points given as rows. Rows outside a mask are never chosen."""

import functools
import math

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import (
    FEW,
    columns,
    first_minima,
    first_minimum,
    reduce_each,
    reduce_first,
    squared_distances,
)
from mogndo_jax._pareto.points import take

_FAR = 1e15  # the coordinate of a target outside the mask; its square is finite in float32
_MAX_PAIRS = 2**23  # with more pairs of a query and a target, the search may be approximate
_BOX, _SEARCHED = 32, 4  # the targets in a box, and the boxes that a query looks into


def nearest(queries: Array, targets: Array, mask: Array, number: Array | None = None) -> Array:
    """The index of the nearest of the targets (T, K) for each of the queries (Q, K).

    If `number` is given, only the results of the first `number` queries are valid.
    """
    if _on_a_long_line(targets) or _are_many(queries, targets):
        return several_nearest(queries, targets, mask, 1)[:, 0]
    points, others = materialize(
        (columns(queries), columns(jnp.where(mask[:, None], targets, _FAR)))
    )
    each = reduce_each if number is None else functools.partial(reduce_first, number=number)
    return materialize(
        each(lambda point: first_minimum(squared_distances(point, others)), points, len(mask))
    )


def several_nearest(queries: Array, targets: Array, mask: Array, number: int) -> Array:
    """Indices (Q, number) of the nearest targets, nearest first."""
    if not _on_a_long_line(targets) and _are_many(queries, targets):
        return _among_nearest_boxes(queries, targets, mask, number)
    targets = jnp.where(mask[:, None], targets, _FAR)
    if not _on_a_long_line(targets):
        others = columns(targets)
        return reduce_each(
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


def _are_many(queries: Array, targets: Array) -> bool:
    return len(targets) > 2 * FEW and len(queries) * len(targets) > _MAX_PAIRS


def _among_nearest_boxes(queries: Array, targets: Array, mask: Array, number: int) -> Array:
    """Approximate `several_nearest`: cut the targets into equal boxes, and search only a few."""
    axes = min(targets.shape[1] - 1, 3)  # on a surface, the last coordinate adds nothing
    cuts = math.ceil((len(targets) / _BOX) ** (1 / axes))
    size = cuts**axes * math.ceil(len(targets) / cuts**axes)
    points = jnp.full((size, targets.shape[1]), _FAR, targets.dtype)
    points = points.at[: len(targets)].set(jnp.where(mask[:, None], targets, _FAR))
    points = lax.optimization_barrier(points)  # XLA would sort constants while compiling, slowly
    order = jnp.arange(size, dtype=jnp.int32)
    for axis in range(axes):
        groups = order.reshape(cuts**axis, -1)
        order = lax.sort((take(points[:, axis], groups), groups), num_keys=1)[1].ravel()
    members = order.reshape(cuts**axes, -1)
    boxes = materialize(columns(take(points, members)))
    sides = materialize(
        [(box.min(axis=1), box.max(axis=1, where=box < _FAR, initial=-_FAR)) for box in boxes]
    )

    def search(point: list[Array]) -> Array:
        inside = [jnp.clip(value, *side) for value, side in zip(point, sides, strict=True)]
        near = materialize(first_minima(materialize(squared_distances(point, inside)), _SEARCHED))
        distances = squared_distances(point, [take(box, near).ravel() for box in boxes])
        found = first_minima(materialize(distances), number)
        return members[near[found // members.shape[1]], found % members.shape[1]]

    found = reduce_each(search, columns(queries), 8 * (len(members) + _SEARCHED * _BOX))
    return jnp.minimum(found, len(targets) - 1)


def _on_a_long_line(targets: Array) -> bool:
    return targets.shape[1] == 1 and len(targets) > FEW
