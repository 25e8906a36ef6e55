"""Choose an evenly spread subset of a front."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._pareto.neighbours import nearest
from mogndo_jax._pareto.pairs import count, group_minima, largest

_GROWING_ROUNDS, _SETTLING_ROUNDS = 12, 8


def even_subset(z: Array, mask: Array, size: int) -> Array:
    """A mask of `size` of the non-dominated rows z (N, M) in `mask`, or all if there are fewer."""
    chosen = (_along_curve if z.shape[1] == 2 else _cluster_centres)(z, mask, size)
    # Ties can leave a few places open. Any other rows fill them.
    spare = mask & ~chosen
    return chosen | (spare & (jnp.cumsum(spare) <= size - count(chosen)))


def _along_curve(z: Array, mask: Array, size: int) -> Array:
    """Equal steps along a curve, from end to end. A gap in the curve counts as one step."""
    order = jnp.argsort(jnp.where(mask, z[:, 0] - z[:, 1], jnp.inf))
    path, on_path = z[order], mask[order]
    gaps = jnp.where(on_path, jnp.linalg.norm(jnp.diff(path, axis=0, prepend=path[:1]), axis=1), 0)
    steps = max(size - 1, 1)

    def shorten(_: int, step: Array) -> Array:
        """Solve sum(min(gap, step)) = steps * step, by Newton's method from above."""
        short = jnp.sum(jnp.where(gaps < step, gaps, 0))
        return jnp.maximum(short / jnp.maximum(steps - count(gaps >= step), 1), 1e-12)

    step = lax.fori_loop(0, 12, shorten, jnp.asarray(jnp.inf, z.dtype))
    distance = jnp.cumsum(jnp.minimum(gaps / step, 1))
    mark = jnp.minimum(jnp.round(distance), size - 1)
    miss, closest = group_minima(
        mark.astype(jnp.int32), jnp.where(on_path, jnp.abs(distance - mark), jnp.inf), size
    )
    return _marked(order[closest], miss < jnp.inf, len(z))


def _cluster_centres(z: Array, mask: Array, size: int) -> Array:
    """The rows nearest the centres of Lloyd's k-means.

    Centres are added a few at a time, on the rows that the others serve worst, which finds small
    pieces of a front without a loop for each point.
    """
    slots = jnp.arange(size)

    def assign(centres: Array, used: Array) -> tuple[Array, Array]:
        cluster = nearest(z, centres, slots < used)
        return cluster, jnp.sum((z - centres[cluster]) ** 2, axis=1)

    def improve(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        centres, used = carry
        cluster, distance = assign(centres, used)
        sums = jax.ops.segment_sum(jnp.column_stack([z, jnp.ones(len(z))]) * mask[:, None], cluster, size)
        centres = jnp.where(sums[:, -1:] > 0, sums[:, :-1] / jnp.maximum(sums[:, -1:], 1), centres)

        negated, farthest = group_minima(cluster, jnp.where(mask, -distance, 0), size)
        wanted = jnp.minimum(jnp.ceil(size ** (((turn + 1) / _GROWING_ROUNDS) ** 0.5)), size)
        splits = largest(jnp.maximum(-negated, 0), wanted - used) & (negated < 0)
        places = jnp.where(splits, used + jnp.cumsum(splits) - 1, size)
        return centres.at[places].set(z[farthest], mode="drop"), used + count(splits)

    start = jnp.zeros((size, z.shape[1]), z.dtype), jnp.int32(1)
    cluster, distance = assign(*lax.fori_loop(0, _GROWING_ROUNDS + _SETTLING_ROUNDS, improve, start))
    miss, closest = group_minima(cluster, jnp.where(mask, distance, jnp.inf), size)
    return _marked(closest, miss < jnp.inf, len(z))


def _marked(rows: Array, real: Array, size: int) -> Array:
    return jnp.zeros(size, bool).at[jnp.where(real, rows, size)].set(True, mode="drop")
