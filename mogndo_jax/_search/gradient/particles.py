"""Particles: points that each descend their own loss.

They move in the unit cube, so that the scale of a variable does not matter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.types import PyTree
from mogndo_jax._base.xla import materialize
from mogndo_jax._pareto.points import Points, choose
from mogndo_jax._search.box import Box
from mogndo_jax._search.gradient.descent import Descent
from mogndo_jax._search.loss import Slopes, count_inequalities, finite

# A particle whose gradient is not finite, like a root's at 0, stays this share off the bounds.
_INSET = 1e-6
_COOLING = 0.06  # the last temperature, as a share of the first
_OVERSIZED = 4  # a box is too large if it is this many times as wide as the points' own reach
_MIN_REACH = 0.3


class Particles(NamedTuple):
    x: Array  # (N, D)
    optimizer_state: PyTree  # one for each particle
    multipliers: Array  # (N, C) of the augmented Lagrangian


def start(descent: Descent, x: Array, space: Box) -> Particles:
    """Particles at x (N, D), with fresh optimizer states and zero multipliers."""
    state = jax.vmap(descent.init)(space.to_unit(x))
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, leaf.dtype), state)
    return Particles(x, state, jnp.zeros((len(x), count_inequalities(space.constraints))))


def cooled(temperature: Array | float, progress: Array) -> Array:
    """The temperature at this `progress`. It falls geometrically, so the loss sharpens."""
    return temperature * _COOLING**progress


def reach_from(x: Array, mask: Array, space: Box) -> Array:
    """The unit (D,) of the particles' steps: the box's width, unless that dwarfs the points x.

    The unit then follows the points' size, since a network's box says nothing of its weights.
    """
    squares = jnp.sum(jnp.where(mask[:, None], x, 0) ** 2) / (jnp.sum(mask) * x.shape[1])
    own = jnp.maximum(4 * jnp.sqrt(squares), _MIN_REACH)
    return jnp.where((squares > 0) & (space.width > _OVERSIZED * own), own, space.width)


def move(
    descent: Descent,
    old: Particles,
    points: Points,
    slopes: Slopes,
    space: Box,
    progress: Array,
    reach: Array,
) -> Particles:
    """Take one step from the `points` where the `slopes` were measured.

    Steps shrink with `progress`. A particle whose evaluation failed stays as it was.
    """
    x, gradient = points.x, slopes.gradient * reach
    spoiled = ~jnp.isfinite(gradient).all(axis=1, keepdims=True)
    inset = jnp.where(spoiled & ~space.is_discrete, _INSET * space.width, 0)
    gradient = materialize(jnp.where(space.is_discrete, 0, jnp.clip(finite(gradient), -1e12, 1e12)))
    update, state = jax.vmap(descent.update)(
        gradient, old.optimizer_state, space.to_unit(x), slopes.loss
    )
    x += jnp.where(space.is_discrete, 0, descent.pace(progress) * finite(update) * reach)
    moved = Particles(
        x=jnp.clip(x, space.lower + inset, space.upper - inset),
        optimizer_state=jax.tree.map(lambda a, b: a.astype(b.dtype), state, old.optimizer_state),
        multipliers=jnp.clip(old.multipliers + slopes.excess, 0, 100),
    )
    return choose(points.has_values, moved, old)
