"""The Newton step that makes a point optimal again, after it has moved and the data have changed.

The step needs the second derivatives of the point's Lagrangian. JAX's own are used where the model
has them. A model with reverse mode alone gets central differences of its gradients, which cost four
gradients for each variable and a matrix (D, D).

Steps and slopes are measured in `Setting.lengths`. Each step is linear in `step` and `change`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.linear import product, solve_positive
from mogndo_jax._base.tracing import shapes_of
from mogndo_jax._differentiation.conditions import Conditions, Setting, along_constraints, nudged
from mogndo_jax._differentiation.front import lengths_at
from mogndo_jax._differentiation.reverse import directional_derivatives
from mogndo_jax._differentiation.values import Values

_RIDGE = 1e-5  # added to the curvature, which may be 0 in some directions
_LEAST_PRECISION = 1e-10  # an adaptive solver or a callback seldom uses all of float64's digits
_ROUNDINGS = 5  # the least error of a model's gradient, in units of the precision
_CLEARANCE = 4  # a curvature counts only if it is so many times the error of its differences
_SHARE_OF_ROOM = 0.03  # a difference goes this share of the way to a bound, which may be singular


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


def exactly(
    values: Values, setting: Setting, at: Conditions, step: Array, change: list[Array]
) -> Array:
    """The Newton step (D,), by conjugate gradients and forward mode over reverse mode."""
    data, lengths = values.data, setting.lengths

    def slope(x: Array, data: list[Array]) -> Array:
        return jax.grad(_lagrangian(values, at))(x, data) * lengths

    def curvature(vector: Array) -> Array:
        bent = jax.jvp(lambda x: slope(x, data), [at.x], [_projected(at, vector) * lengths])[1]
        return _projected(at, bent) + _RIDGE * vector

    _, tilt = jax.jvp(slope, [at.x, data], [step * lengths, change])
    return _projected(at, solve_positive(curvature, -_projected(at, tilt)))


def by_differences(
    values: Values, setting: Setting, at: Conditions, step: Array, change: list[Array]
) -> Array:
    """The Newton step (D,), by central differences of gradients that stay within the bounds."""
    lengths, size = setting.lengths, len(at.x)
    precision = max(float(jnp.finfo(at.x.dtype).eps), _LEAST_PRECISION)
    spacing = _spacing(values, setting, at, precision)
    gradients = jax.vmap(jax.grad(_lagrangian(values, at), (0, 1)), (0, None))

    def row(index: Array) -> tuple[Array, list[Array]]:
        """One row of the Hessian in x (D,), and of the mixed second derivative in the data."""
        move = jnp.where(jnp.arange(size) == index, spacing, 0)
        centre = jnp.clip(at.x, setting.lower + move, setting.upper - move)
        ends = nudged(jnp.stack([centre + move, centre - move]), setting)
        apart = ends[0, index] - ends[1, index]
        scale = jnp.where(apart > 0, lengths[index] / apart, 0)
        in_x, in_data = jax.tree.map(
            lambda two: scale * (two[0] - two[1]), gradients(ends, values.data)
        )
        return in_x * lengths, in_data

    hessian = lax.map(lambda index: row(index)[0], jnp.arange(size))
    tilt = product(hessian, step) + directional_derivatives(
        lambda index: row(index)[1], size, change
    )
    project = jax.vmap(lambda vector: _projected(at, vector))
    reduced = project(project(hessian).T)
    # The lack of symmetry shows each variable's error. A direction whose curvature is lost in that
    # gets no step, since it would be one error divided by another.
    errors = jnp.linalg.norm(reduced - reduced.T, axis=1)
    errors += _ROUNDINGS * precision ** (2 / 3) * jnp.abs(jnp.diag(hessian))
    curvatures, axes = jnp.linalg.eigh(reduced)
    is_seen = curvatures > _CLEARANCE * product(errors, axes**2)
    gains = jnp.where(is_seen, 1 / (curvatures + _RIDGE), 0)
    return _projected(at, product(axes, gains * product(-_projected(at, tilt), axes)))


def _projected(at: Conditions, vector: Array) -> Array:
    """Project a step (D,) so that it keeps the active constraints and its place on the front."""
    vector = along_constraints(at, vector)
    return vector - product(product(at.paths, vector), at.paths)


def _lagrangian(values: Values, at: Conditions) -> Callable[[Array, list[Array]], Array]:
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
