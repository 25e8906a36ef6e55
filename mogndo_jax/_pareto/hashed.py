"""A large masked archive whose upkeep costs O(1) for each point offered.

Objective space is cut into thin columns along its diagonal. Each column hashes to one row, which
keeps the point that lies lowest in it. No dominance test is needed until a front is read out. The
last M rows keep the best point in each objective.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.xla import by_platform, cond_in_place, materialize
from mogndo_jax._pareto.normalization import Normalization
from mogndo_jax._pareto.pairs import columns, leads_its_group, row_sums
from mogndo_jax._pareto.points import Points

_MAX_COLUMNS = 2**20  # on either side of the diagonal


def insert(archive: Points, candidates: Points, grid: Normalization) -> Points:
    """Each candidate takes its row if it lies lower than that row's point and the others for it.

    The `grid` normalizes objectives so that a column is one unit wide.
    """
    capacity, objectives = archive.f.shape
    hashed = capacity - objectives
    z = materialize(grid.normalize(candidates.f))
    rows, height = materialize((_rows(z, hashed), _height(z, candidates.violation)))
    held = archive.take(rows)
    lower = height < _height(grid.normalize(held.f), held.violation)
    targets = jnp.where(leads_its_group(rows, height, hashed) & lower, rows, capacity)

    return _with_extremes(_put(archive, materialize(targets), candidates), candidates, height)


def _put(archive: Points, rows: Array, points: Points) -> Points:
    pairs = zip(archive, points, strict=True)
    return Points(*(old.at[rows].set(new, mode="drop") for old, new in pairs))


def _with_extremes(archive: Points, candidates: Points, height: Array) -> Points:
    """A candidate that sets a record in an objective takes that objective's row."""
    capacity, objectives = archive.f.shape
    values = materialize(jnp.where(candidates.violation == 0, candidates.f.T, jnp.inf))
    held = Points(*(part[-objectives:] for part in archive))
    least = jnp.min(values, axis=1)
    broken = materialize(least < jnp.where(held.violation == 0, jnp.diagonal(held.f), jnp.inf))

    def record(archive: Points) -> Points:
        lowest = jnp.argmin(jnp.where(values == least[:, None], height, jnp.inf), axis=1)
        rows = jnp.where(broken, np.arange(capacity - objectives, capacity), capacity)
        return _put(archive, rows, candidates.take(lowest))

    return by_platform(lambda old: cond_in_place(jnp.any(broken), record, old), record, archive)


def _rows(z: Array, capacity: int) -> Array:
    across = jnp.clip(z - row_sums(z)[:, None] / z.shape[1], -_MAX_COLUMNS, _MAX_COLUMNS)
    # With three objectives the rows tile the plane, so only distant columns share one.
    stride = math.isqrt(capacity) + 2 if z.shape[1] == 3 else int(0.396 * capacity) | 1
    label = jnp.zeros(len(z), jnp.uint32)
    for column in columns(jnp.floor(across).astype(jnp.int32) + _MAX_COLUMNS)[:-1]:
        label = label * np.uint32(stride) + column.astype(jnp.uint32)
    return (label % np.uint32(capacity)).astype(jnp.int32)


def _height(z: Array, violation: Array) -> Array:
    """Negative and rising with the sum of the objectives if feasible, else the violation."""
    total = row_sums(z)
    return jnp.where(violation == 0, jnp.where(total > 0, -1 / (1 + total), total - 1), violation)
