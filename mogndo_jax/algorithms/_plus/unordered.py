"""Steps in choices, whose options have no order, and in permutations, which are nothing else."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._model.conditions import unused
from mogndo_jax._pareto.points import choose
from mogndo_jax._search.box import Box, Kind
from mogndo_jax.algorithms._plus.constants import Discrete

REVERSE, INSERT, SWAP, GUIDED_REVERSE, GUIDED_INSERT = range(5)


def choice_steps(draw: Stream, x: Array, neighbour: Array, coordinate: Array, space: Box) -> Array:
    """Any other option in the one `coordinate` (N, 1); if that is -1, some of a neighbour's."""
    chance = draw.uniform(*x.shape)
    other = (x + 1 + jnp.floor(chance * space.width)) % (space.width + 1)
    wanted = jnp.where(jnp.arange(x.shape[1]) == coordinate, other, x)
    return jnp.where((coordinate < 0) & (chance < Discrete.borrowing), neighbour, wanted) - x


def refitting_steps(draw: Stream, x: Array, coordinate: Array, space: Box) -> Array:
    """A new option often needs other sizes. Half of those come with two numbers redrawn."""
    numbers = ~space.is_unordered & (space.width > 0)
    switching = jnp.any((jnp.arange(x.shape[1]) == coordinate) & space.is_kind(Kind.CHOICE), axis=1)
    switching = (switching & (draw.uniform(len(x)) < 0.5))[:, None]
    redrawn = numbers & (draw.uniform(*x.shape) < 2 / jnp.maximum(numbers.sum(), 1))
    return jnp.where(switching & redrawn, space.place(draw.uniform(*x.shape)) - x, 0)


def option_steps(draw: Stream, x: Array, step: Array, neighbour: Array, space: Box) -> Array:
    """The `step`, but variables that it brings into use start from the neighbour's, or anywhere."""
    anywhere = space.lower + draw.uniform(*x.shape) * space.width
    start = jnp.where(unused(neighbour, space.conditions), anywhere, neighbour)
    return jnp.where(unused(x, space.conditions), start - x, step)


def order_steps(draw: Stream, positions: Array, neighbour: Array, way: Array) -> Array:
    """Steps (N, size) in the items' positions.

    Each `way` (N,) reverses a stretch, inserts up to three items elsewhere, or swaps two. A guided
    one makes an item meet the one that it stands beside in the `neighbour`.
    """
    count, size = positions.shape
    item, rows = draw.integers(size, count), jnp.arange(count)
    first, beside = positions[rows, item], neighbour[rows, item] + draw.signs(count)
    met = jnp.sum(jnp.where(neighbour == (beside % size)[:, None], positions, 0), axis=1)
    guided = (way >= GUIDED_REVERSE) & (jnp.abs(met - first) > 1)
    second = jnp.where(guided, met, draw.integers(size, count))
    leftward = draw.uniform(count) < 0.5
    low, high = jnp.minimum(first, second), jnp.maximum(first, second)
    low, high = low + (guided & leftward), high - (guided & ~leftward)
    length = jnp.minimum(1 + draw.integers(Discrete.inserted, count), high - low)
    turn = jnp.where(leftward, length, -length)
    low, high, turn = low[:, None], high[:, None], turn[:, None]

    mirrored, rolled = low + high - positions, low + (positions - low + turn) % (high - low + 1)
    swapped = jnp.where((positions == low) | (positions == high), mirrored, positions)
    inserting = (way == INSERT) | (way == GUIDED_INSERT)
    moved = choose(way == SWAP, swapped, choose(inserting, rolled, mirrored))
    return jnp.where((low <= positions) & (positions <= high), moved - positions, 0)
