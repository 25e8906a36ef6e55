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

_MAX_COLUMNS = 2**20  # on either side of the diagonal


def insert(
    archive: Points,
    candidates: Points,
    grid: Normalization,
    seen: Callable[[Points], Points] = lambda points: points,
    room: int = 0,
) -> Points:
    """Each row gets the lowest of the old and new points that hash to it.

    The `grid` normalizes objectives so that a column is one unit wide. It may differ from the last.
    Points are compared as they are `seen`, and kept as they are. Near ties are broken as if there
    were `room` for so many candidates.
    """
    capacity, objectives = archive.f.shape
    _, f, violation = seen(pool := archive.join(candidates))
    z = grid.normalize_many(f)
    rows, height = materialize((_rows(z, capacity - objectives), _height(z, violation)))
    parts = (
        group_minima(rows, height, capacity - objectives),
        _records(f, violation, height, capacity + room),
    )
    least, sources = map(jnp.concatenate, zip(*parts, strict=True))
    kept = pool.take(sources).keep(least < jnp.inf)
    if archive.x.shape[1] <= Cutoffs.in_place:
        return kept
    own = functools.partial(_in_place, archive.x, candidates.x, sources, kept.mask, objectives)
    return kept._replace(x=by_platform(own, lambda: kept.x))


def _in_place(old: Array, new: Array, sources: Array, filled: Array, records: int) -> Array:
    """The `sources` among the `old` and `new` points, written over the old ones.

    Old points move only when the grid does, or into the last rows, which hold the `records`. So
    most blocks copy just the few points that have entered.
    """
    capacity, is_new = len(old), sources >= len(old)
    earlier, row = jnp.minimum(sources, capacity - 1), np.arange(capacity)
    old, best = materialize((old, take(old, earlier[-records:])))  # in this order, it copies none
    moves = filled & ~is_new & (sources != row) & (row < capacity - records)
    x = cond_in_place(jnp.any(moves), lambda x: take(x, earlier), old).at[-records:].set(best)
    entered = materialize(first_true(filled & is_new, capacity)[0])

    def enter(turn: Array, x: Array) -> Array:
        return x.at[entered[turn]].set(new[sources[entered[turn]] - capacity])

    return lax.fori_loop(0, count(filled & is_new), enter, x)


def _records(f: Array, violation: Array, height: Array, room: int) -> tuple[Array, Array]:
    """The best feasible value (M,) in each objective, and about the lowest point that has it."""
    values = materialize(jnp.where(violation == 0, f.T, jnp.inf))
    least = reduced(jnp.min(values, axis=1))
    rows = jax.vmap(lambda behind: last_maximum(-height, bits_of(behind), room))(
        least[:, None] - values
    )
    return least, jnp.maximum(rows, 0)


def _rows(z: Array, capacity: int) -> Array:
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
    """Negative and rising with the sum of the objectives if feasible, else the violation."""
    total = row_sums(z)
    return jnp.where(violation == 0, jnp.where(total > 0, -1 / (1 + total), total - 1), violation)
