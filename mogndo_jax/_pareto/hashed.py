"""A large masked archive whose upkeep costs O(1) for each point offered.

Objective space is cut into thin columns along its diagonal. Each column hashes to one row, which
keeps the point that lies lowest in it. No dominance test is needed until a front is read out. The
last M rows keep the best point in each objective.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.xla import materialize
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

    best, improves = _extremes(Points(*(part[hashed:] for part in archive)), candidates, height)
    targets = materialize(
        jnp.append(targets, jnp.where(improves, hashed + np.arange(objectives), capacity))
    )
    pairs = zip(archive, candidates.join(candidates.take(best)), strict=True)
    return Points(*(old.at[targets].set(new, mode="drop") for old, new in pairs))


def _extremes(held: Points, candidates: Points, height: Array) -> tuple[Array, Array]:
    """For each objective (M,), the lowest of its best candidates, and whether that one wins."""
    values = materialize(jnp.where(candidates.violation == 0, candidates.f.T, jnp.inf))
    least = materialize(jnp.min(values, axis=1))
    best = materialize(jnp.argmin(jnp.where(values == least[:, None], height, jnp.inf), axis=1))
    record = jnp.where(held.mask, jnp.diagonal(held.f), jnp.inf)
    no_worse = (candidates.f[best] <= held.f).all(axis=1) & (least < jnp.inf)
    return best, (least < record) | no_worse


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
