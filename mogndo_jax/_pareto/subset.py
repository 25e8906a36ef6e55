"""Choose an evenly spread subset of a front."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.random import fingerprints
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.neighbours import nearest
from mogndo_jax._pareto.pairs import (
    columns,
    count,
    first_minimum,
    group_minima,
    largest,
    leads_its_group,
    reduce_each,
    reduce_first,
    row_sums,
    running_sum,
    squared_distances,
)
from mogndo_jax._pareto.points import take
from mogndo_jax._pareto.volume import most_voluminous

SPARSE = 300  # the largest subset that is chosen by hypervolume; a denser one gains little by that
_MAX_CHOSEN = 2000  # a larger subset is chosen by grids, not by distances
_GROWING_ROUNDS = 16  # the rounds of k-means that add centres
_SETTLING_ROUNDS = 6  # the rounds of k-means after those
_EDGE_POWER = 3  # a point's weight is its number of neighbours to the minus this power
_EDGE_REACH = 25  # neighbours lie within this multiple of the mean squared distance to a centre
_LEVELS = 40  # the number of ever finer grids
_MAX_COUNTED = 6000  # among more rows, neighbours are counted in a sample of at most this size


class _Clustering(NamedTuple):
    centres: Array  # (K, M)
    used: Array  # how many centres exist so far
    weights: Array  # (N,) each row's weight in its cluster's mean
    cluster: Array  # (N,) each row's nearest centre


def even_subset(
    z: Array, mask: Array, size: int, lean: Array | float = 0.0, others: Array | None = None
) -> Array:
    """A mask of `size` evenly spread rows in `mask`, or of all if there are fewer.

    The rows z (N, M) are non-dominated and scaled to the unit cube. With two objectives, the
    spacing leans toward the most hypervolume by the share `lean`. A surface in three objectives
    leans toward it too. The rows in `others` fill any places that are left.
    """
    order = jnp.argsort(jnp.where(mask, z[:, 0] - z[:, -1], jnp.inf))
    path, on_path = z[order], mask[order]
    gaps = jnp.where(on_path, jnp.linalg.norm(jnp.diff(path, axis=0, prepend=path[:1]), axis=1), 0)
    if z.shape[1] == 2:
        # Hypervolume is largest if the density follows the square root of each step's area.
        sides = jnp.abs(jnp.diff(path, axis=0, prepend=path[:1]))
        areas = jnp.where(on_path, jnp.sqrt(sides[:, 0] * sides[:, 1]), 0)
        gaps = (1 - lean) * gaps / (jnp.sum(gaps) + 1e-30) + lean * areas / (jnp.sum(areas) + 1e-30)
    chosen = _along_curve(order, on_path, gaps, size)
    if z.shape[1] > 2:
        # A path through a degenerate front is short; through a surface, it zigzags.
        chosen = lax.cond(
            jnp.sum(gaps) < z.shape[1],
            lambda: chosen,
            lambda: _marked(order, _cluster_centres(path, on_path, size), len(z)),
        )
    # Ties can leave a few places open.
    return topped_up(chosen, size, *([mask] if others is None else [mask, others & ~mask]))


def topped_up(chosen: Array, size: int, *masks: Array) -> Array:
    """The mask `chosen`, filled up to `size` with the first rows of each of the `masks` in turn."""
    spare = jnp.concatenate([mask & ~chosen for mask in masks])
    taken = spare & (running_sum(spare.astype(jnp.int32)) <= size - count(chosen))
    return functools.reduce(jnp.logical_or, jnp.split(taken, len(masks)), chosen)


def farthest_first(z: Array, mask: Array, size: int, lean: float) -> tuple[Array, Array]:
    """Choose `size` rows of z (N, M) in `mask`, each the farthest from those before it.

    Returns their indices, and a mask of the indices that are valid. With two objectives, the
    distance leans toward the area between two points by the share `lean`, as in `even_subset`.
    """
    if size > _MAX_CHOSEN:
        return _coarse_to_fine(z, mask, size)
    others = materialize(columns(z))

    def distances(row: Array) -> Array:
        point = [take(column, row) for column in others]
        distance = squared_distances(point, others)
        if len(others) == 2:
            area = jnp.abs((others[0] - point[0]) * (others[1] - point[1]))
            distance = (1 - lean) ** 2 * distance + 2 * lean * area
        return jnp.sqrt(distance)

    return farthest_by(distances, jnp.where(mask, 15.0, 0), size)


def farthest_by(distances: Callable[[Array], Array], most: Array, size: int) -> tuple[Array, Array]:
    """`farthest_first` for any function that gives the `distances` (N,) from a row.

    Each row's distance is capped at its entry in `most` (N,). A row at distance 0 is never chosen.
    """

    def following(apart: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        row = materialize(first_minimum(1 / (apart + 1e-20)))
        return jnp.minimum(apart, distances(row)), (row, take(apart, row) > 0)

    return lax.scan(following, most, length=size)[1]


def _coarse_to_fine(z: Array, mask: Array, size: int) -> tuple[Array, Array]:
    """Like `farthest_first`, but fast: ever finer grids each add a row to their bare cells."""
    cells, (rows, objectives) = 4 * len(z), z.shape
    finest = 4 * len(z) ** (1 / max(1, objectives - 2))  # enough for a front that is degenerate

    def refine(level: Array, joined: Array) -> Array:
        place = z * finest ** ((level + 1) / _LEVELS) + 0.618 * level
        cell = (fingerprints(jnp.floor(place)) % np.uint32(cells)).astype(jnp.int32)
        off_centre = jnp.where(joined < level, -1, row_sums((place % 1 - 0.5) ** 2))
        leads = leads_its_group(cell, jnp.where(mask, off_centre, jnp.inf), cells)
        return jnp.where(leads & mask, jnp.minimum(joined, level), joined)

    first = jnp.full(rows, _LEVELS, jnp.int32).at[jnp.argmax(z, axis=0)].set(-1)
    joined = jnp.where(mask, lax.fori_loop(0, _LEVELS, refine, first), _LEVELS + 1)
    order = jnp.lexsort((fingerprints(z), joined))[:size].astype(jnp.int32)
    return order, take(mask, order)


def _along_curve(order: Array, on_path: Array, gaps: Array, size: int) -> Array:
    """A mask of `size` rows at equal steps along a path. A break in the path counts as one step.

    The path visits the rows in `order` that are `on_path`, and `gaps` are the lengths between them.
    """
    steps = max(size - 1, 1)

    def shorten(_: int, step: Array) -> Array:
        """Solve sum(min(gap, step)) = steps * step, by Newton's method from above."""
        short = jnp.sum(jnp.where(gaps < step, gaps, 0))
        return jnp.maximum(short / jnp.maximum(steps - count(gaps >= step), 1), 1e-12)

    step = lax.fori_loop(0, 12, shorten, jnp.asarray(jnp.inf, gaps.dtype))
    distance = jnp.cumsum(jnp.minimum(gaps / step, 1))
    mark = jnp.minimum(jnp.round(distance), size - 1)
    miss, closest = group_minima(
        mark.astype(jnp.int32), jnp.where(on_path, jnp.abs(distance - mark), jnp.inf), size
    )
    return _marked(order[closest], miss < jnp.inf, len(order))


def _cluster_centres(z: Array, mask: Array, size: int) -> Array:
    """A mask of one row for each cluster of Lloyd's k-means. The rows in `mask` must come first.

    Centres are added a few at a time, on the rows that the others serve worst, which finds small
    pieces of a front without a loop for each point. In the last rounds, rows with few neighbours
    weigh more, which draws the outer centres to the front's edges and corners. A cluster gives the
    row nearest its centre or, in three objectives, a near one with more hypervolume.
    """
    if size > _MAX_CHOSEN:
        return _marked(*_coarse_to_fine(z, mask, size), len(z))

    number, spread = count(mask), np.arange(len(z), dtype=np.int32) % size

    def improve(turn: Array, clustering: _Clustering) -> _Clustering:
        centres, used, weights, _ = clustering
        cluster = nearest(z, centres, jnp.arange(size) < used, number)
        # Empty rows weigh nothing. They are dealt out over all clusters, since additions to a
        # single one would have to wait for each other.
        cluster = jnp.where(mask, cluster, spread)
        distance = jnp.where(mask, row_sums((z - take(centres, cluster)) ** 2), 0)
        reach = _EDGE_REACH * jnp.sum(distance) / jnp.maximum(number, 1)
        weights = lax.cond(
            turn == _GROWING_ROUNDS, lambda: _sparseness(z, mask, reach), lambda: weights
        )
        sums = jax.ops.segment_sum(
            jnp.column_stack([z, jnp.ones(len(z))]) * weights[:, None], cluster, size
        )
        centres = jnp.where(sums[:, -1:] > 0, sums[:, :-1] / sums[:, -1:], centres)

        negated, farthest = group_minima(cluster, -distance, size)
        wanted = jnp.minimum(jnp.ceil(size ** (((turn + 1) / _GROWING_ROUNDS) ** 0.5)), size)
        needs = _without_rivals(take(z, farthest), jnp.maximum(-negated, 0))
        splits = largest(needs, wanted - used) & (needs > 0)
        places = jnp.where(splits, used + jnp.cumsum(splits) - 1, size)
        centres = centres.at[places].set(take(z, farthest), mode="drop")
        return _Clustering(centres, used + count(splits), weights, cluster)

    nowhere = jnp.zeros((size, z.shape[1]), z.dtype)
    first = _Clustering(nowhere, jnp.int32(1), mask.astype(z.dtype), jnp.zeros(len(z), jnp.int32))
    centres, _, _, cluster = lax.fori_loop(0, _GROWING_ROUNDS + _SETTLING_ROUNDS, improve, first)
    distance = jnp.where(mask, row_sums((z - take(centres, cluster)) ** 2), jnp.inf)
    miss, closest = group_minima(cluster, distance, size)
    if z.shape[1] == 3 and size <= SPARSE:
        closest = most_voluminous(z, cluster, distance, closest)
    return _marked(closest, miss < jnp.inf, len(z))


def _without_rivals(points: Array, needs: Array) -> Array:
    """The `needs` of candidates for a new centre, zeroed where a needier one would serve them.

    A need is the squared distance from a candidate to its present centre.
    """
    others, needs, index = materialize((columns(points), needs, jnp.arange(len(needs))))

    def kept(row: tuple[list[Array], Array, Array]) -> Array:
        point, need, position = row
        needier = (needs > need) | ((needs == need) & (index < position))
        return jnp.where(count(needier & (squared_distances(point, others) < need)) > 0, 0, need)

    return reduce_each(kept, (others, needs, index), len(needs))


def _sparseness(z: Array, mask: Array, reach: Array) -> Array:
    """Weights (N,) that are large for rows with few neighbours within squared distance `reach`."""
    points, sharpness = materialize((columns(jnp.where(mask[:, None], z, 10)), 1 / (reach + 1e-12)))
    others = materialize([column[:: -(-len(z) // _MAX_COUNTED)] for column in points])
    crowd = reduce_first(
        lambda point: jnp.sum(jnp.maximum(1 - squared_distances(point, others) * sharpness, 0)),
        points,
        len(others[0]),
        count(mask),
    )
    return jnp.where(mask, jnp.maximum(crowd, 1) ** -_EDGE_POWER, 0)


def _marked(rows: Array, valid: Array, size: int) -> Array:
    """A mask (size,) of the indices `rows`, without those where `valid` is false."""
    return jnp.zeros(size, bool).at[jnp.where(valid, rows, size)].set(True, mode="drop")
