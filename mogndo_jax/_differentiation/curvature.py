"""How the slope of a point's Lagrangian changes with the point and with the data.

JAX's own second derivatives are used where the model has them. A model with reverse mode alone
gets central differences of its gradients. Those cost a few gradients for each variable, and in
float32 they lose the directions whose curvature is below a thousandth of the rest.

Steps and slopes are measured in the front's lengths.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.linear import product
from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._differentiation.conditions import Conditions, Setting
from mogndo_jax._differentiation.front import lengths_at
from mogndo_jax._differentiation.reverse import along
from mogndo_jax._differentiation.values import Values

_RIDGE = 1e-5
_LEAST_PRECISION = 1e-10  # an adaptive solver or a callback seldom uses all of float64's digits
_NOISE = 20  # the ridge for differences, as a multiple of their relative error
_SHARE_OF_ROOM = 0.03  # of the way to a bound, where a root or a quotient may be singular


class Curvature(NamedTuple):
    """The second derivatives at one point."""

    times: Callable[[Array], Array]  # the slope's change (D,) for a step (D,)
    tilt: Callable[
        [Array, list[Array]], Array
    ]  # the same if the data change too; JAX can reverse it
    ridge: Array | float  # for the diagonal, so that a flat direction gets no long step


def has_second_derivatives(values: Values) -> bool:
    """Whether JAX can differentiate the model's gradient, in both modes."""
    if values.model.has_custom_vjp:
        return False

    def steepness(x: Array, data: list[Array]) -> Array:
        return jax.grad(lambda x: values.at(data)(x).sum())(x).sum()

    point = values.model.computation.operations.inputs
    try:
        jax.eval_shape(jax.grad(steepness, (0, 1)), point, shapes_of(values.data))
    except (ValueError, TypeError, RuntimeError):  # such as a callback in a `custom_jvp`'s rule
        return False
    return True


def exact(values: Values, setting: Setting, at: Conditions) -> Curvature:
    """By forward mode over reverse mode."""
    data, lengths = values.data, setting.lengths

    def slope(x: Array, data: list[Array]) -> Array:
        return jax.grad(_lagrangian(values, at))(x, data) * lengths

    return Curvature(
        times=lambda step: jax.jvp(lambda x: slope(x, data), [at.x], [step * lengths])[1],
        tilt=lambda step, change: jax.jvp(slope, [at.x, data], [step * lengths, change])[1],
        ridge=_RIDGE,
    )


def by_differences(values: Values, setting: Setting, at: Conditions) -> Curvature:
    """By central differences of gradients. Only the point is moved, and never out of the box."""
    data, lengths, size = values.data, setting.lengths, len(at.x)
    precision = max(float(jnp.finfo(at.x.dtype).eps), _LEAST_PRECISION)
    spacing = _spacing(values, setting, at, precision)
    gradients = jax.vmap(jax.grad(_lagrangian(values, at), (0, 1)), (0, None))

    def bend(step: Array) -> tuple[Array, list[Array]]:
        """The change in the slopes in x and in the data, for a step (D,)."""
        spacings = jnp.max(jnp.abs(step * lengths) / jnp.where(spacing > 0, spacing, 1))
        move = step * lengths / jnp.where(spacings > 0, spacings, 1)
        centre = jnp.clip(at.x, setting.lower + jnp.abs(move), setting.upper - jnp.abs(move))
        ends = jnp.clip(jnp.stack([centre + move, centre - move]), setting.lower, setting.upper)
        in_x, in_data = jax.tree.map(lambda two: (two[0] - two[1]) / 2, gradients(ends, data))
        return in_x * spacings * lengths, [part * spacings for part in in_data]

    def column(index: Array) -> tuple[Array, list[Array]]:
        return bend(jax.nn.one_hot(index, size, dtype=at.x.dtype))

    stiffness = lax.map(lambda index: jnp.linalg.norm(column(index)[0]), jnp.arange(size))
    return Curvature(
        # A variable without an effect may take a huge step, beside which the others' would vanish.
        times=lambda step: bend(jnp.where(stiffness > 0, step, 0))[0],
        # Second derivatives are symmetric, so each variable's column is its row too.
        tilt=lambda step, change: along(column, size, (step, change)),
        ridge=_RIDGE + _NOISE * precision ** (2 / 3) * stiffness,
    )


def _lagrangian(values: Values, at: Conditions) -> Callable[[Array, list[Array]], Any]:
    return lambda x, data: product(at.weights, values.at(data)(x)[at.rows] / at.norms)


def _spacing(values: Values, setting: Setting, at: Conditions, precision: float) -> Array:
    """How far (D,) each variable may move in a difference, in its own units."""
    lengths = lengths_at(values, setting, at.x)
    # The cube root balances the errors of rounding and of truncation.
    best = jnp.cbrt(precision * jnp.maximum(jnp.abs(at.x) / jnp.where(lengths > 0, lengths, 1), 1))
    best *= lengths
    room = jnp.minimum(at.x - setting.lower, setting.upper - at.x)
    least = jnp.maximum(jnp.where(at.free, 0.003, 0.1) * best, 1000 * precision * jnp.abs(at.x))
    return jnp.minimum(jnp.maximum(_SHARE_OF_ROOM * room, least), best)
