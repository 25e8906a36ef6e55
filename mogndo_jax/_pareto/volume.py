"""Choose the points of a front by the hypervolume that they add.

Seen from the reference point, the hypervolume is the mean over rays of the volume within the
farthest reach of any point along each (Shang et al. 2018). That needs no sorting and no recursion.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.xla import materialize, repeat
from mogndo_jax._pareto.directions import halton
from mogndo_jax._pareto.pairs import (
    bits_of,
    columns,
    count,
    first_minima,
    first_true,
    for_each,
    from_bits,
    group_minima,
    reduce_first,
    squared_distances,
)
from mogndo_jax._pareto.points import choose, take

_REFERENCE = 1.1  # the reference point's coordinates, with the front in the unit cube
_RAYS = 12  # the number of rays for each chosen point and each objective after the second
_ROUNDS = 6  # the rounds of `most_voluminous`, and the most turns of `greedy_subset` for a point
_RIVALS = 16  # the rows that `greedy_subset` measures in a turn
_GOOD_ENOUGH = 0.8  # the best of them is taken if it reaches this share of every other row's bound
_SPACING = 0.12  # the share of a mean point's hypervolume that a distance of 1 is worth
_GROUPS = 3  # the clusters move in this many groups, so that neighbours rarely move together
_TETHER = 0.06  # the share of a mean contribution that a mean squared distance from a centre costs


def _slopes(size: int, objectives: int) -> list[Array]:
    """The reciprocals of the rays' coordinates, as columns.

    Each ray stands for an equal share of a cube's volume.
    """
    inside = halton(_RAYS * size * (objectives - 2), objectives)
    return [jnp.asarray(inside.max(axis=1) / column, jnp.float32) for column in inside.T]


def _reach(depths: list[Array], slopes: list[Array]) -> Array:
    """How far from the reference point each point dominates along each ray.

    `depths` are the points' distances below the reference point. Both arguments are lists of
    columns that broadcast.
    """
    reaches = (bits_of(depth * slope) for depth, slope in zip(depths, slopes, strict=True))
    return from_bits(functools.reduce(jnp.minimum, reaches))


def most_voluminous(z: Array, cluster: Array, distance: Array, chosen: Array) -> Array:
    """Improve the rows `chosen` (K,), one for each cluster, by their hypervolume contributions.

    Args:
        z: points (N, M) in the unit cube.
        distance: (N,) each row's squared distance to the centre of its `cluster`, which counts
            against it; infinite for an empty row.
    """
    size, objectives, real = len(chosen), z.shape[1], distance < jnp.inf
    slopes = _slopes(size, objectives)
    depths = materialize(columns(jnp.where(real[:, None], _REFERENCE - z, 0)))
    off_centre = distance * count(real) / (jnp.sum(jnp.where(real, distance, 0)) + 1e-30)

    def volumes(depth: list[Array]) -> Array:
        return _reach(depth, slopes) ** objectives

    def moves(cluster: Array, turn: Array) -> Array:
        return cluster % _GROUPS == turn % _GROUPS

    def improve(turn: Array, chosen: Array) -> Array:
        held = materialize([take(depth, chosen) for depth in depths])
        leaders = for_each(lambda slope: first_minima(1 / _reach(held, slope), 2), slopes, size)
        owner, runner_up = materialize(columns(leaders))
        best, second = materialize(
            [volumes([take(depth, row) for depth in held]) for row in (owner, runner_up)]
        )

        def contribution(row: tuple[list[Array], Array]) -> Array:
            others = jnp.where(owner == row[1], second, best)
            return jnp.sum(jnp.maximum(volumes(row[0]) - others, 0))

        # Only the chosen rows, and those of the clusters that move, need a value.
        rivals, are_real = first_true(real & moves(cluster, turn), len(z) // _GROUPS)
        rows = materialize(jnp.concatenate([chosen, rivals]))
        own, depth = materialize((take(cluster, rows), [take(depth, rows) for depth in depths]))
        are_real = jnp.concatenate([take(real, chosen), are_real])
        number = size + count(are_real[size:])
        gains = materialize(reduce_first(contribution, (depth, own), len(slopes[0]), number))
        loss = _TETHER * jnp.mean(gains[:size]) * take(off_centre, rows) - gains
        least, entry = group_minima(own, jnp.where(are_real, loss, jnp.inf), size)
        moving = moves(jnp.arange(size), turn) & (least < jnp.inf)
        return jnp.where(moving, take(rows, entry), chosen)

    return lax.fori_loop(0, _ROUNDS, improve, chosen)


class _Greedy(NamedTuple):
    chosen: Array  # (N,)
    gains: Array  # (N,) an upper bound on each row's contribution, as a share of the whole cube
    apart: Array  # (N,) the distance from the nearest chosen row
    covered: Array  # (rays,) the volume that the chosen rows dominate along each ray


def greedy_subset(z: Array, mask: Array, given: Array, size: int) -> Array:
    """A mask of `size` rows: the `given`, and then always the one that adds most hypervolume.

    A contribution only ever falls, so only the rows that may still be the best are measured again
    (Chen, Ishibuchi and Shang 2020). Where little is left to gain, distant rows go first.

    Args:
        z: points (N, M), of which those in `mask` (N,) lie in the unit cube.
    """
    objectives, turns = z.shape[1], _ROUNDS * size
    slopes = _slopes(size, objectives)
    depths = materialize(columns(jnp.where(mask[:, None], jnp.maximum(_REFERENCE - z, 0), 0)))
    unit = len(slopes[0]) * _REFERENCE**objectives

    def volumes(row: Array) -> Array:
        return _reach([take(depth, row) for depth in depths], slopes) ** objectives / unit

    def merit(now: _Greedy) -> Array:
        worth = now.gains + _SPACING / size * jnp.sum(now.covered) * now.apart + given
        return materialize(jnp.where((mask | given) & ~now.chosen, worth + 1e-20, 0))

    def unfinished(now: _Greedy) -> Array:
        return count(now.chosen) < jnp.minimum(size, count(mask | given))

    def take_turn(turn: Array, now: _Greedy) -> _Greedy:
        before = merit(now)
        rows = materialize(first_minima(1 / before, min(_RIVALS, len(z))))
        gains = jax.vmap(lambda row: jnp.sum(jnp.maximum(volumes(row) - now.covered, 0)))(rows)
        now = now._replace(gains=now.gains.at[rows].set(materialize(gains)))
        fresh = take(merit(now), rows)
        best, hurried = take(rows, jnp.argmax(fresh)), turns - turn <= size - count(now.chosen)
        apart = jnp.sqrt(squared_distances([take(depth, best) for depth in depths], depths))
        grown = now._replace(
            chosen=now.chosen.at[best].set(True),
            apart=jnp.minimum(now.apart, apart),
            covered=jnp.maximum(now.covered, volumes(best)),
        )
        sure = jnp.max(fresh) >= _GOOD_ENOUGH * take(before, rows[-1])
        return choose(sure | hurried, grown, now)

    boxes = functools.reduce(jnp.multiply, depths) / _REFERENCE**objectives
    first = _Greedy(jnp.zeros_like(mask), boxes, jnp.ones_like(boxes), jnp.zeros_like(slopes[0]))
    return repeat(unfinished, take_turn, first, turns).chosen
