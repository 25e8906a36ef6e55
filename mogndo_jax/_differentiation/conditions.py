"""The Karush-Kuhn-Tucker (KKT) conditions at a point that is only nearly optimal.

A point has K values: M objectives to minimize, the inequalities, and then the equalities. Variables
are measured in `Setting.lengths`, and each value is scaled so that its gradient, or "slope", has at
most unit length. The "rim" is the boundary of the front, which for two objectives is its two ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.linear import inverse, product

_NEAR = 0.03  # a constraint or bound that is farther away than this is not active
_TOUCHING = 1e-5  # one that is nearer than this is active even without a multiplier
_LEAST_MULTIPLIER = 0.02  # between those distances, a constraint needs this to be active
_MAX_INEQUALITIES = 256  # at most this many, the nearest ones, are considered
_RIDGE = 1e-6
_LEAST_SLOPE = 0.02  # a direction in which the objectives change less is not along the front
_AXIAL = 0.995  # a unit vector with so large a component lies along an axis


class Setting(NamedTuple):
    """The bounds and scales that all points of a front share."""

    lower: Array  # (D,)
    upper: Array
    lengths: Array  # (D,) each variable's unit, from the Pareto set's extent; 0 if it cannot move
    varies: Array  # (D,) whether the variable changes along the front
    span: Array  # (M,) the range of each objective on the front


class Conditions(NamedTuple):
    """The active set, the multipliers and the front's local geometry at one point."""

    x: Array  # (D,) just inside the box, where slopes are finite
    rows: Array  # (R,) the indices of the values that can matter here
    norms: Array  # (R,) the scale that each of these values is divided by
    slopes: Array  # (R, D)
    weights: Array  # (R,) multipliers, under which the slopes cancel
    at_lower: Array  # (D,) whether the variable is held at its lower bound
    at_upper: Array
    free: Array  # (D,) whether it can move, and no bound holds it
    active_slopes: Array  # (R, D) of the active constraints in the free variables, and else 0
    inverse_gram: Array  # (R, R) the inverse of the Gram matrix of `active_slopes`
    normal: Array  # (M,) to the front, in the objectives' own units; 0 where it is not defined
    tangents: Array  # (M, M - 1) directions along the front, in the scaled objectives
    paths: Array  # (M - 1, D) for each tangent, the unit step in x that follows it, or 0
    gains: Array  # (M - 1,) the length of that step for a unit change in the objectives, or 0
    residual: Array  # how far the slopes are from cancelling


def conditions_at(
    values: Callable[[Array], Array], inequalities: int, setting: Setting, x: Array, outer: Array
) -> Conditions:
    """Find the KKT conditions at x (D,).

    An `outer` point lies on the front's rim, and takes constraints and bounds for active even if it
    only nearly touches them.
    """
    objectives, lengths = len(setting.span), setting.lengths
    inside = nudged(x, setting)
    slopes = jax.jacrev(values)(inside) * lengths
    norms = jnp.linalg.norm(slopes, axis=1)
    norms = (norms + 1e-30).at[:objectives].max(setting.span)
    index = jnp.arange(len(norms))
    is_inequality = (objectives <= index) & (index < objectives + inequalities)
    slack = jnp.where(is_inequality, jnp.clip(-values(x) / norms, 0, 1e6), 0)
    spare = max(0, inequalities - min(len(x) + 8, _MAX_INEQUALITIES))
    rows = jnp.sort(jnp.argsort(slack - ~is_inequality)[: len(norms) - spare])
    slopes, norms, slack, is_inequality = (
        (slopes / norms[:, None])[rows],
        norms[rows],
        slack[rows],
        is_inequality[rows],
    )

    safe = jnp.where(lengths > 0, lengths, 1)
    below, above = (x - setting.lower) / safe, (setting.upper - x) / safe
    weights, residual = _multipliers(slopes, slack, is_inequality, below, above, objectives)
    push = product(weights, slopes)
    # A variable that is nearly on a bound is held there only if it would still be pushed there.
    nearest = jnp.where(below < above, setting.lower, setting.upper)
    moved = jnp.where((jnp.minimum(below, above) < _NEAR) & (lengths > 0), nearest, x)
    there = jax.grad(lambda x: product(weights, values(x)[rows] / norms))(nudged(moved, setting))
    touching, least = jnp.where(outer, _NEAR / 5, _TOUCHING), _LEAST_MULTIPLIER / len(x) ** 0.5

    def holds(distance: Array, sign: int) -> Array:
        pressed = (distance < _NEAR) & (sign * push > least) & (sign * there > 0)
        on_the_rim = outer & setting.varies & (distance < _NEAR)
        touches = (distance == 0) | ((distance < touching) & (sign * there >= 0))
        return (lengths > 0) & (pressed | on_the_rim | touches)

    at_lower, at_upper = holds(below, 1), holds(above, -1)
    free = (lengths > 0) & ~at_lower & ~at_upper
    active = (rows >= objectives) & (
        (slack < touching) | ((slack < _NEAR) & (weights > _LEAST_MULTIPLIER))
    )
    active_slopes = jnp.where(active[:, None] & free, slopes, 0)
    gram = product(active_slopes, active_slopes.T)
    inverse_gram = inverse(gram + jnp.diag(10 * _RIDGE * jnp.diag(gram) + (jnp.diag(gram) < 1e-12)))

    open_slopes = jnp.where(free, slopes[:objectives], 0)
    open_slopes -= product(
        product(product(open_slopes, active_slopes.T), inverse_gram), active_slopes
    )
    squares, axes = jnp.linalg.eigh(product(open_slopes, open_slopes.T))
    along = squares[1:] > _LEAST_SLOPE**2
    gains, tangents = jnp.where(along, lax.rsqrt(jnp.where(along, squares[1:], 1)), 0), axes[:, 1:]
    # A constraint or bound that holds one objective at its best makes the front's rim. The normal
    # found there is that constraint's, an axis, and not the front's.
    is_constrained = jnp.any((at_lower | at_upper) & setting.varies)
    is_constrained |= jnp.any(active & is_inequality) & (objectives > 2)
    on_a_wall = is_constrained & (jnp.max(jnp.abs(axes[:, 0])) > _AXIAL)
    smooth = along[0] & (squares[0] < squares[1] / 4) & ~on_a_wall
    return Conditions(
        x=inside,
        rows=rows,
        norms=norms,
        slopes=slopes,
        weights=jnp.where(active | (rows < objectives), weights, 0),
        at_lower=at_lower,
        at_upper=at_upper,
        free=free,
        active_slopes=active_slopes,
        inverse_gram=inverse_gram,
        normal=jnp.where(
            smooth, axes[:, 0] * (jnp.min(norms[:objectives]) / norms[:objectives]), 0
        ),
        tangents=tangents,
        paths=product(tangents.T, open_slopes) * gains[:, None],
        gains=gains,
        residual=residual,
    )


def nudged(x: Array, setting: Setting) -> Array:
    """x, moved just inside the bounds, on which a square root may have an infinite slope."""
    inset = 1e-6 * setting.lengths
    return jnp.clip(x, setting.lower + inset, setting.upper - inset)


def along_constraints(at: Conditions, vector: Array) -> Array:
    """Project a step (D,) so that it keeps every active constraint and bound."""
    vector = jnp.where(at.free, vector, 0)
    return vector - product(
        product(product(at.active_slopes, vector), at.inverse_gram), at.active_slopes
    )


def _multipliers(
    slopes: Array, slack: Array, is_inequality: Array, below: Array, above: Array, objectives: int
) -> tuple[Array, Array]:
    """The multipliers (R,) under which the slopes cancel best, and the norm of what remains.

    Using a constraint costs more the more `slack` it has. `below` and `above` (D,) are the
    distances to the bounds, and a near bound takes up the slope that pushes against it.
    """
    is_objective = (jnp.arange(len(slopes)) < objectives).astype(slopes.dtype)
    cost = jnp.where(is_inequality, (0.3 * slack / _NEAR) ** 2, 0) + _RIDGE

    def exposure(distance: Array) -> Array:
        return jnp.minimum(distance / _NEAR, 1)

    def improve(turn: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, used, exposed = carry
        rows = jnp.where(used[:, None], slopes * exposed, 0)
        weights = product(inverse(product(rows, rows.T) + jnp.diag(cost)), is_objective * used)
        weights /= product(weights, is_objective)
        signed = jnp.where(is_inequality | (is_objective > 0), weights, 0)
        used &= signed >= jnp.minimum(jnp.min(signed) / 2, 0)
        weights = jnp.where(signed < 0, 0, weights)
        return weights, used, exposure(jnp.where(product(weights, slopes) > 0, below, above))

    first = is_objective, slack < _NEAR, exposure(jnp.minimum(below, above))
    weights, _, exposed = lax.fori_loop(0, 6, improve, first)
    return weights, jnp.linalg.norm(product(weights, slopes) * exposed)
