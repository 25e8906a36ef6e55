"""A large masked archive that costs O(1) for each point offered.

Objective space is cut into thin columns along its diagonal. Each column hashes to one row, which
keeps the point that lies lowest in it. No dominance test is needed until a front is read out. The
last M rows keep the best point in each objective.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.xla import by_platform, cond_in_place, materialize, reduced
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import (
    bits_of,
    columns,
    count,
    first_true,
    group_minima,
    last_maximum,
    row_sums,
)
from mogndo_jax._pareto.points import Points, take
from mogndo_jax.algorithms._plus.constants import Archive, Cutoffs

_MAX_COLUMNS = 2**20  # the most columns on either side of the diagonal


def insert(
    archive: Points,
    candidates: Points,
    grid: Normalization,
    view: Callable[[Points], Points] = lambda points: points,
    max_candidates: int = 0,
) -> Points:
    """The archive in which each row has the lowest of the old and new points that hash to it.

    Args:
        grid: normalizes objectives so that a column is one unit wide. It may change between calls.
        view: gives the points as they should be compared. They are stored unchanged.
        max_candidates: near ties are broken as if there were this many candidates.
    """
    capacity, objectives = archive.f.shape
    _, f, violation = view(pool := archive.join(candidates))
    z = grid.normalize_many(f)
    rows, height = materialize((_rows(z, capacity - objectives), _height(z, violation)))
    parts = (
        group_minima(rows, height, capacity - objectives),
        _records(f, violation, height, capacity + max_candidates),
    )
    least, sources = map(jnp.concatenate, zip(*parts, strict=True))
    kept = pool.take(sources).keep(least < jnp.inf)
    if archive.x.shape[1] <= Cutoffs.in_place:
        return kept
    in_place = functools.partial(_in_place, archive.x, candidates.x, sources, kept.mask, objectives)
    return kept._replace(x=by_platform(in_place, lambda: kept.x))


def _in_place(old: Array, new: Array, sources: Array, filled: Array, records: int) -> Array:
    """Gather the rows `sources` of the joined `old` and `new` points into the buffer `old`.

    An old point moves only when the grid changes, or into one of the last `records` rows, which
    hold each objective's best point. So most blocks copy just the few points that have entered.
    """
    capacity, is_new = len(old), sources >= len(old)
    earlier, row = jnp.minimum(sources, capacity - 1), np.arange(capacity)
    # The records are read before anything is written, so that XLA need not copy the buffer.
    old, best = materialize((old, take(old, earlier[-records:])))
    moves = filled & ~is_new & (sources != row) & (row < capacity - records)
    x = cond_in_place(jnp.any(moves), lambda x: take(x, earlier), old).at[-records:].set(best)
    entered = materialize(first_true(filled & is_new, capacity)[0])

    def enter(turn: Array, x: Array) -> Array:
        return x.at[entered[turn]].set(new[sources[entered[turn]] - capacity])

    return lax.fori_loop(0, count(filled & is_new), enter, x)


def _records(f: Array, violation: Array, height: Array, max_length: int) -> tuple[Array, Array]:
    """The best feasible value (M,) in each objective, and the index of a point that has it.

    Of several such points, the one of about the least `height` is taken.
    """
    values = materialize(jnp.where(violation == 0, f.T, jnp.inf))
    least = reduced(jnp.min(values, axis=1))
    rows = jax.vmap(lambda behind: last_maximum(-height, bits_of(behind), max_length))(
        least[:, None] - values
    )
    return least, jnp.maximum(rows, 0)


def _rows(z: Array, capacity: int) -> Array:
    """The archive row (N,) to which the column of each normalized point hashes."""
    # Points that are far out in one objective are still told apart by the others.
    z = jnp.clip(z, -_MAX_COLUMNS / 2, _MAX_COLUMNS / 2)
    diagonal = row_sums(z) / z.shape[1]
    # With three objectives the rows tile the plane, so only distant columns share one.
    stride = math.isqrt(capacity) + 2 if z.shape[1] == 3 else int(Archive.stride * capacity) | 1
    label = jnp.zeros(len(z), jnp.uint32)
    for coordinate in columns(z)[:-1]:
        column = jnp.floor(coordinate - diagonal).astype(jnp.int32) + _MAX_COLUMNS
        label = label * np.uint32(stride) + column.astype(jnp.uint32)
    return (label % np.uint32(capacity)).astype(jnp.int32)


def _height(z: Array, violation: Array) -> Array:
    """The points' order in a column: below 0 by their sum if feasible, else the violation."""
    total = row_sums(z)
    return jnp.where(violation == 0, jnp.where(total > 0, -1 / (1 + total), total - 1), violation)
