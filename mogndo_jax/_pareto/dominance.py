"""Pareto dominance (Eq. 5), with constraints."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.xla import by_platform, materialize, reduced
from mogndo_jax._pareto.pairs import (
    FEW,
    PAIRS_IN_A_KERNEL,
    all_of,
    columns,
    count,
    first_true,
    reduce_each,
    reduce_first,
)
from mogndo_jax._pareto.points import Points, take

_BLOCK = 1024  # the rows that `_sweep` takes at a time


def no_worse(a: list[Array], b: list[Array]) -> Array:
    """Whether a <= b in every objective; both are lists of columns that broadcast."""
    return all_of(left <= right for left, right in zip(a, b, strict=True))


def dominates(a: Array, b: Array) -> Array:
    """Eq. 5 for objectives (..., M): no worse in any, and better in one."""
    return no_worse(columns(a), columns(b)) & ~no_worse(columns(b), columns(a))


def better(a: Points, b: Points) -> Array:
    """Whether each row (N,) of `a` beats that of `b`: by less violation, and then by dominance.

    This is the paper's "f(a) < f(b)" in Eqs. 11, 12 and 18.

    Example:
        >>> a = Points(jnp.zeros((1, 3)), jnp.array([[1.0, 2.0]]), jnp.zeros(1))
        >>> better(a, a._replace(f=a.f + 1)).tolist()
        [True]
    """
    return (a.violation < b.violation) | ((a.violation == b.violation) & dominates(a.f, b.f))


def _sorting_pays(f: Array) -> bool:
    return len(f) > {2: FEW, 3: 10 * FEW}.get(f.shape[1], math.inf)


def _masked_columns(f: Array, mask: Array) -> list[Array]:
    return materialize([jnp.where(mask, column, jnp.inf) for column in columns(f)])


def non_dominated(f: Array, mask: Array) -> Array:
    """A mask of the rows of f (N, M) in `mask` that no other dominates.

    Of several equal rows, only the first stays.
    """
    objectives = _masked_columns(f, mask)
    index = jnp.arange(len(f), dtype=jnp.int32)

    def survives(row: tuple[list[Array], Array]) -> Array:
        point, position = row
        differs_or_earlier = ~no_worse(point, objectives) | (index < position)
        return count(no_worse(objectives, point) & differs_or_earlier) == 0

    def compared() -> Array:
        return mask & reduce_each(survives, (objectives, index), len(f))

    def sifted() -> Array:
        """Apply the exact test only to the rows that pass the quick one, `unbeaten`."""
        rows, real = first_true(unbeaten(f, mask), len(f))
        points = [take(column, rows) for column in objectives]
        kept = real & reduce_first(survives, (points, rows), len(f), count(real))
        return jnp.zeros_like(mask).at[jnp.where(kept, rows, len(f))].set(True, mode="drop")

    def in_order() -> Array:
        if f.shape[1] == 3:
            return mask & _sweep(objectives)
        # In lexicographic order, a row survives if it sets a new record in the second objective.
        _, second, order = lax.sort((*objectives, index), num_keys=3)
        record = second < jnp.append(jnp.inf, lax.cummin(second)[:-1])
        return jnp.zeros_like(mask).at[order].set(record)

    if not _sorting_pays(f):
        return by_platform(sifted, compared) if 2 * FEW < len(f) <= 3 * FEW else compared()
    # A long sort takes a GPU's compiler many seconds, and a sweep takes hundreds of kernels.
    gpu_compares = len(f) <= 3 * FEW if f.shape[1] == 2 else len(f) ** 2 <= PAIRS_IN_A_KERNEL
    return by_platform(in_order, compared) if gpu_compares else in_order()


def not_bettered(f: Array, mask: Array) -> Array:
    """Like `non_dominated`, but equal rows all stay, and all pairs are always compared."""
    objectives = _masked_columns(f, mask)

    def survives(point: list[Array]) -> Array:
        return count(no_worse(objectives, point) & ~no_worse(point, objectives)) == 0

    return mask & reduce_each(survives, objectives, len(f))


def unbeaten(f: Array, mask: Array) -> Array:
    """Like `non_dominated`, but three times as fast: rows that tie in an objective may stay."""
    if len(f) > 10 * FEW:
        return non_dominated(f, mask)
    objectives = _masked_columns(f, mask)

    def survives(point: list[Array]) -> Array:
        return count(all_of(a < b for a, b in zip(objectives, point, strict=True))) == 0

    return mask & reduce_each(survives, objectives, len(f))


def _sweep(objectives: list[Array]) -> Array:
    """A mask of the non-dominated rows for three objectives, by a sweep along the first.

    In that order, only an earlier row can dominate. The rows are taken in blocks. For each rank in
    the second objective, a staircase keeps the least third objective of the earlier blocks.
    """
    size = len(objectives[0])
    padded = [
        jnp.pad(column, (0, -size % _BLOCK), constant_values=jnp.inf) for column in objectives
    ]
    index = jnp.arange(len(padded[0]), dtype=jnp.int32)
    _, second, third, order = lax.sort((*padded, index), num_keys=4)
    places = jnp.zeros_like(index).at[jnp.argsort(second, stable=True)].set(index)
    earlier = index[:_BLOCK] < index[:_BLOCK, None]

    def sweep(stairs: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        place, height = block
        within = count(earlier & (place < place[:, None]) & (height <= height[:, None]))
        survives = (within == 0) & (height < take(lax.cummin(stairs), place))
        return stairs.at[place].set(height), survives

    blocks = places.reshape(-1, _BLOCK), third.reshape(-1, _BLOCK)
    survives = lax.scan(sweep, jnp.full_like(third, jnp.inf), blocks)[1]
    return jnp.zeros(len(index), bool).at[order].set(survives.ravel())[:size]


def non_dominated_after(f: Array, mask: Array, settled: int) -> Array:
    """`non_dominated` in half the time, if none of the first `settled` rows dominates another."""
    if _sorting_pays(f):
        return non_dominated(f, mask)

    def uncovered(points: list[Array], others: list[Array]) -> Array:
        return reduce_each(
            lambda point: count(no_worse(others, point)) == 0, points, len(others[0])
        )

    old, new = (_masked_columns(f[rows], mask[rows]) for rows in np.s_[:settled, settled:])
    entering = non_dominated(f[settled:], mask[settled:]) & uncovered(new, old)
    staying = mask[:settled] & uncovered(old, _masked_columns(f[settled:], entering))
    return jnp.concatenate([staying, entering])


def least_violating(points: Points) -> Array:
    """A mask of the feasible rows or, if there are none, the least violating (death penalty)."""
    # Without the inner `reduced`, a GPU takes three kernels for the minimum of two joined sets.
    return points.mask & (points.violation == reduced(jnp.min(reduced(points.violation))))


def best_rows(points: Points) -> Array:
    """A mask of the distinct rows that no other is `better` than."""
    return non_dominated(points.f, least_violating(points))
