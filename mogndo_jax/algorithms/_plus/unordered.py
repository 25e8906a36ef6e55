"""Steps in choices and permutations, whose values cannot be treated as amounts."""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._model.conditions import unused
from mogndo_jax._pareto.points import choose
from mogndo_jax._search.box import Box, Kind
from mogndo_jax.algorithms._plus.constants import Discrete

REVERSE, INSERT, SWAP, GUIDED_REVERSE, GUIDED_INSERT = range(5)  # the moves of `order_steps`


def choice_steps(draw: Stream, x: Array, neighbour: Array, coordinate: Array, space: Box) -> Array:
    """Steps (N, D) to another random option in each row's `coordinate` (N, 1).

    A row whose coordinate is -1 takes some of its neighbour's options instead.
    """
    chance = draw.uniform(*x.shape)
    other = (x + 1 + jnp.floor(chance * space.width)) % (space.width + 1)
    wanted = jnp.where(jnp.arange(x.shape[1]) == coordinate, other, x)
    return jnp.where((coordinate < 0) & (chance < Discrete.borrowing), neighbour, wanted) - x


def refitting_steps(draw: Stream, x: Array, coordinate: Array, space: Box) -> Array:
    """Steps (N, D) that redraw about two numbers in half of the rows that switch an option.

    A new option often needs other values of the numbers.
    """
    numbers = ~space.is_unordered & (space.width > 0)
    switching = jnp.any((jnp.arange(x.shape[1]) == coordinate) & space.is_kind(Kind.CHOICE), axis=1)
    switching = (switching & (draw.uniform(len(x)) < 0.5))[:, None]
    redrawn = numbers & (draw.uniform(*x.shape) < 2 / jnp.maximum(numbers.sum(), 1))
    return jnp.where(switching & redrawn, space.place(draw.uniform(*x.shape)) - x, 0)


def option_steps(draw: Stream, x: Array, step: Array, neighbour: Array, space: Box) -> Array:
    """The `step`, with starting values for the variables that x does not use.

    The step may bring such a variable into use. It then has the neighbour's value, or a random one
    if the neighbour does not use it either.
    """
    anywhere = space.lower + draw.uniform(*x.shape) * space.width
    start = jnp.where(unused(neighbour, space.conditions), anywhere, neighbour)
    return jnp.where(unused(x, space.conditions), start - x, step)


def order_steps(draw: Stream, positions: Array, neighbour: Array, move: Array) -> Array:
    """Steps (N, size) in the positions of a permutation's items.

    Each `move` (N,) reverses a stretch, inserts up to three items elsewhere, or swaps two. A guided
    move brings an item next to one that it stands beside in the `neighbour`.
    """
    count, size = positions.shape
    item, rows = draw.integers(size, count), jnp.arange(count)
    first, beside = positions[rows, item], neighbour[rows, item] + draw.signs(count)
    met = jnp.sum(jnp.where(neighbour == (beside % size)[:, None], positions, 0), axis=1)
    guided = (move >= GUIDED_REVERSE) & (jnp.abs(met - first) > 1)
    second = jnp.where(guided, met, draw.integers(size, count))
    leftward = draw.uniform(count) < 0.5
    low, high = jnp.minimum(first, second), jnp.maximum(first, second)
    low, high = low + (guided & leftward), high - (guided & ~leftward)
    length = jnp.minimum(1 + draw.integers(Discrete.inserted, count), high - low)
    turn = jnp.where(leftward, length, -length)
    low, high, turn = low[:, None], high[:, None], turn[:, None]

    mirrored, rolled = low + high - positions, low + (positions - low + turn) % (high - low + 1)
    swapped = jnp.where((positions == low) | (positions == high), mirrored, positions)
    inserting = (move == INSERT) | (move == GUIDED_INSERT)
    moved = choose(move == SWAP, swapped, choose(inserting, rolled, mirrored))
    return jnp.where((low <= positions) & (positions <= high), moved - positions, 0)
