"""A large masked archive whose upkeep costs O(1) for each point offered.

Objective space is cut into thin columns along its diagonal. Each column hashes to one row, which
keeps the point that lies lowest in it. No dominance test is needed until a front is read out.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import columns, leads_its_group, row_sums
from mogndo_jax._pareto.points import Points

_MAX_COLUMNS = 2**20  # on either side of the diagonal


class Grid(NamedTuple):
    """The corner (M,) from which columns are counted, and their width (M,) in each objective."""

    origin: Array
    unit: Array


def insert(archive: Points, candidates: Points, grid: Grid) -> Points:
    """Each candidate takes its row if it is lower than the incumbent and the other candidates."""
    capacity = len(archive.x)
    rows, height = materialize((_rows(candidates.f, grid, capacity), _height(candidates, grid)))
    wins = leads_its_group(rows, height, capacity) & (height < _height(archive.take(rows), grid))
    targets = materialize(jnp.where(wins, rows, capacity))
    pairs = zip(archive, candidates, strict=True)
    return Points(*(held.at[targets].set(new, mode="drop") for held, new in pairs))


def _rows(f: Array, grid: Grid, capacity: int) -> Array:
    z = (f - grid.origin) / grid.unit
    across = jnp.clip(z - row_sums(z)[:, None] / z.shape[1], -_MAX_COLUMNS, _MAX_COLUMNS)
    # With three objectives the rows tile the plane, so only distant columns share one.
    stride = math.isqrt(capacity) + 2 if z.shape[1] == 3 else int(0.396 * capacity) | 1
    label = jnp.zeros(len(z), jnp.uint32)
    for column in columns(jnp.floor(across).astype(jnp.int32) + _MAX_COLUMNS)[:-1]:
        label = label * np.uint32(stride) + column.astype(jnp.uint32)
    return (label % np.uint32(capacity)).astype(jnp.int32)


def _height(points: Points, grid: Grid) -> Array:
    """Negative and rising with the sum of the objectives if feasible, else the violation."""
    total = row_sums((points.f - grid.origin) / grid.unit)
    feasible = jnp.where(total > 0, -1 / (1 + total), total - 1)
    return jnp.where(points.violation == 0, feasible, points.violation)
