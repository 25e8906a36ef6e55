"""The paper's adaptive grid: which members lead (Eq. 19), and which leave a full archive."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.pairs import columns, group_sizes, running_group_sums
from mogndo_jax._pareto.points import normalize

CellWeight = Callable[[Array], Array]  # a cell's weight, from its number K of members
_NO_CELL = np.uint32(2**32 - 1)


def cells(f: Array, mask: Array, divisions: int, inflation: float) -> Array:
    """The cell (N,) of each row, on a grid over the rows' range, widened by `inflation` a side.

    With more than 2^32 cells the labels wrap around, and two share one with chance 2^-32.
    """
    position = (normalize(f, mask) + inflation) / (1 + 2 * inflation)
    label = jnp.zeros(len(f), jnp.uint32)
    for bins in columns(jnp.minimum((position * divisions).astype(jnp.int32), divisions - 1)):
        label = label * np.uint32(divisions | 1) + bins.astype(jnp.uint32)
    return jnp.where(mask, label, _NO_CELL)


def leader_weights(cell: Array, weight: CellWeight) -> Array:
    """Each row's weight (N,) in "draw a cell by its weight, then one of its members"."""
    members = group_sizes(cell).astype(float)
    return jnp.where(cell == _NO_CELL, 0, weight(members) / members)


def lifetimes(draw: Stream, cell: Array, weight: CellWeight) -> Array:
    """The time (N,) at which each row leaves in "draw a cell by weight, delete a member, repeat".

    Let each cell lose its members in random order, at a rate of `weight(members left)`. Exponential
    waiting times have no memory, so the order of all deletions has exactly the distribution of that
    procedure, and no loop is needed.
    """
    order = draw.bits(len(cell)).astype(jnp.int32)  # signed numbers compare faster
    members_left = running_group_sums(cell, ~order, jnp.ones((), jnp.int32))
    waits = draw.exponential(len(cell)) / weight(members_left.astype(float))
    return running_group_sums(cell, order, materialize(waits))
