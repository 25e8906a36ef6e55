"""Shift the chosen points of a surface toward where they add the most hypervolume.

Seen from the reference point, the hypervolume is the mean over rays of the volume within the
farthest reach of any point along each (Shang et al. 2018). That needs no sorting and no recursion.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.tuning import Report
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.directions import spread
from mogndo_jax._pareto.pairs import columns, count, first_true, for_each, group_minima
from mogndo_jax._pareto.points import take

_ROUNDS = 6  # a third of the clusters move in each, so that neighbours rarely do so together


def most_voluminous(z: Array, cluster: Array, distance: Array, chosen: Array) -> Array:
    """For each cluster, the row to report in place of `chosen` (K,).

    Args:
        z: points (N, M) in the unit cube.
        distance: (N,) squared, to the centre of a row's `cluster`; infinite for an empty row.
    """
    size, objectives, real = len(chosen), z.shape[1], distance < jnp.inf
    rays = spread(Report.rays * size + objectives, objectives)[objectives:]
    slopes = columns(jnp.asarray(1 / rays, z.dtype))
    depths = materialize(columns(jnp.where(real[:, None], Report.reference - z, 0)))
    slack = distance * count(real) / (jnp.sum(jnp.where(real, distance, 0)) + 1e-30)

    def volumes(depth: list[Array]) -> Array:
        reaches = (along * slope for along, slope in zip(depth, slopes, strict=True))
        return functools.reduce(jnp.minimum, reaches) ** objectives

    def improve(turn: Array, chosen: Array) -> Array:
        held = materialize(volumes([take(depth, chosen)[:, None] for depth in depths]))  # (K, rays)
        owner, best = jnp.argmax(held, axis=0).astype(jnp.int32), jnp.max(held, axis=0)
        second = jnp.max(jnp.where(jnp.arange(size)[:, None] == owner, 0, held), axis=0)
        owner, best, second = materialize((owner, best, second))

        def contribution(row: tuple[list[Array], Array]) -> Array:
            others = jnp.where(owner == row[1], second, best)
            return jnp.sum(jnp.maximum(volumes(row[0]) - others, 0))

        # Only the chosen rows, and those of the clusters that move, need a value.
        rivals, _ = first_true(real & (cluster % 3 == turn % 3), len(z) // 3)
        rows = materialize(jnp.concatenate([chosen, rivals]))
        own, depth = materialize((take(cluster, rows), [take(depth, rows) for depth in depths]))
        gains = materialize(for_each(contribution, (depth, own), len(rays)))
        loss = Report.tether * jnp.mean(gains[:size]) * take(slack, rows) - gains
        least, entry = group_minima(own, jnp.where(take(real, rows), loss, jnp.inf), size)
        moving = (jnp.arange(size) % 3 == turn % 3) & (least < jnp.inf)
        return jnp.where(moving, take(rows, entry), chosen)

    return lax.fori_loop(0, _ROUNDS, improve, chosen)
