"""Keep trials from repeating points that were evaluated before.

`seen` is a hash table of the fingerprints of past points.
"""

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.random import Stream, fingerprints, fold
from mogndo_jax._base.xla import materialize, repeat
from mogndo_jax._pareto.pairs import is_repeat
from mogndo_jax._pareto.points import take
from mogndo_jax._search.box import DISCRETE, Box
from mogndo_jax.algorithms._plus.constants import Novelty


def note(seen: Array, x: Array) -> Array:
    """Enter the points x into the table. On a collision, the older point is forgotten."""
    marks = materialize(fingerprints(x))
    return seen.at[_place(marks, seen)].set(marks, mode="promise_in_bounds")


def renew(draw: Stream, x: Array, seen: Array, space: Box) -> Array:
    """The points x (N, D), with coordinates changed in each repeat until it is new."""

    def repeats(x: Array) -> Array:
        marks = materialize(fingerprints(x))
        return (take(seen, _place(marks, seen)) == marks) | is_repeat(marks)

    x = materialize(space.repair(x))
    if not space.has(*DISCRETE):  # one step is then sure to be new
        return _nudge(draw, x, repeats(x), space, Novelty.nudge)
    key = draw.bits(2)

    def again(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x = _nudge(Stream(fold(key, turn)), *carry, space, Novelty.nudge / (1 + turn / 2))
        x = materialize(space.repair(x))
        return x, repeats(x)

    return repeat(lambda carry: jnp.any(carry[1]), again, (x, repeats(x)), Novelty.renewals)[0]


def _nudge(draw: Stream, x: Array, stale: Array, space: Box, narrowest: Array | float) -> Array:
    """Move one coordinate of the `stale` rows, by exp(-narrowest) to 1 times half its range."""
    count, variables = x.shape
    coordinate = jnp.where(stale, space.free_column(draw.uniform(count)), -1)
    size = draw.signs(count) * jnp.exp(-narrowest * draw.uniform(count)) / 2
    coordinate, size = materialize((coordinate[:, None], size[:, None]))
    step = size * space.width
    if space.has(*DISCRETE):
        step = jnp.where(space.is_integer, jnp.sign(step) * jnp.ceil(jnp.abs(step)), step)
    step = jnp.where((x + step < space.lower) | (x + step > space.upper), -step, step)
    return jnp.where(jnp.arange(variables) == coordinate, x + step, x)


def _place(marks: Array, seen: Array) -> Array:
    """The table's index for each fingerprint: its highest bits."""
    return (marks >> (33 - len(seen).bit_length())).astype(jnp.int32)
