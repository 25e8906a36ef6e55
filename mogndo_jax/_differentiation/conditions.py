"""Karush, Kuhn and Tucker's conditions at a point that is only nearly optimal.

A point has K values: M objectives to minimize, the inequalities, and then the equalities. Variables
are measured in `lengths` of the Pareto set, and each value's gradient has at most unit length.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mogndo_jax._base.linear import inverse, product

_NEAR = 0.03  # a limit that is farther away than this is not active
_TOUCHING = 1e-5
_WEIGHTY = 0.02  # the least multiplier of a limit that counts as pressed against
_MAX_LIMITS = 256  # of the inequalities, the nearest
_RIDGE = 1e-6
_LEAST_SLOPE = 0.02  # along the front
_AXIAL = 0.995  # a unit vector with so large a component lies along an axis


class Setting(NamedTuple):
    """What all points of a front share."""

    lower: Array  # (D,)
    upper: Array
    lengths: Array  # (D,); 0 for a variable that cannot move
    varies: Array  # (D,) whether it changes along the front
    span: Array  # (M,) of the objectives


class Conditions(NamedTuple):
    x: Array  # (D,) just inside the box, where slopes are finite
    rows: Array  # (R,) the values that can matter here
    norms: Array  # (R,) what each was divided by
    slopes: Array  # (R, D)
    weights: Array  # (R,) multipliers, under which the slopes cancel
    at_lower: Array  # (D,)
    at_upper: Array
    free: Array  # (D,)
    limits: Array  # (R, D) the active limits' slopes in the free variables, and 0 in other rows
    dual: Array  # (R, R) the inverse of their products
    normal: Array  # (M,) to the front, in the objectives' own units; 0 at a corner or wall
    tangents: Array  # (M, M - 1) or 0, among the divided objectives ...
    paths: Array  # (M - 1, D) ... and steps of unit length along which they change ...
    gains: Array  # (M - 1,) ... with the inverse of how fast
    residual: Array  # how far the slopes are from cancelling


def conditions_at(
    values: Callable[[Array], Array], inequalities: int, setting: Setting, x: Array, outer: Array
) -> Conditions:
    """An `outer` point, on the front's rim, takes limits for active that it only nearly touches."""
    objectives, lengths = len(setting.span), setting.lengths
    inside = nudged(x, setting)
    slopes = jax.jacrev(values)(inside) * lengths
    norms = jnp.linalg.norm(slopes, axis=1)
    norms = (norms + 1e-30).at[:objectives].max(setting.span)
    index = jnp.arange(len(norms))
    soft = (objectives <= index) & (index < objectives + inequalities)
    room = jnp.where(soft, jnp.clip(-values(x) / norms, 0, 1e6), 0)
    spare = max(0, inequalities - min(len(x) + 8, _MAX_LIMITS))
    rows = jnp.sort(jnp.argsort(room - ~soft)[: len(norms) - spare])
    slopes, norms, room, soft = (slopes / norms[:, None])[rows], norms[rows], room[rows], soft[rows]

    safe = jnp.where(lengths > 0, lengths, 1)
    below, above = (x - setting.lower) / safe, (setting.upper - x) / safe
    weights, residual = _multipliers(slopes, room, soft, below, above, objectives)
    push = product(weights, slopes)
    # A variable that is nearly on a bound is held there only if it would still be pushed there.
    nearest = jnp.where(below < above, setting.lower, setting.upper)
    moved = jnp.where((jnp.minimum(below, above) < _NEAR) & (lengths > 0), nearest, x)
    there = jax.grad(lambda x: product(weights, values(x)[rows] / norms))(nudged(moved, setting))
    touching, least = jnp.where(outer, _NEAR / 5, _TOUCHING), _WEIGHTY / len(x) ** 0.5

    def holds(distance: Array, sign: int) -> Array:
        pressed = (distance < _NEAR) & (sign * push > least) & (sign * there > 0)
        on_the_rim = outer & setting.varies & (distance < _NEAR)
        touches = (distance == 0) | ((distance < touching) & (sign * there >= 0))
        return (lengths > 0) & (pressed | on_the_rim | touches)

    at_lower, at_upper = holds(below, 1), holds(above, -1)
    free = (lengths > 0) & ~at_lower & ~at_upper
    active = (rows >= objectives) & ((room < touching) | ((room < _NEAR) & (weights > _WEIGHTY)))
    limits = jnp.where(active[:, None] & free, slopes, 0)
    gram = product(limits, limits.T)
    dual = inverse(gram + jnp.diag(10 * _RIDGE * jnp.diag(gram) + (jnp.diag(gram) < 1e-12)))

    open_slopes = jnp.where(free, slopes[:objectives], 0)
    open_slopes -= product(product(product(open_slopes, limits.T), dual), limits)
    squares, axes = jnp.linalg.eigh(product(open_slopes, open_slopes.T))
    along = squares[1:] > _LEAST_SLOPE**2
    gains, tangents = jnp.where(along, lax.rsqrt(jnp.where(along, squares[1:], 1)), 0), axes[:, 1:]
    # A limit that holds one objective at its best makes the front's rim. The normal found is then
    # that limit's, an axis, and not the front's.
    limited = jnp.any((at_lower | at_upper) & setting.varies)
    limited |= jnp.any(active & soft) & (objectives > 2)
    on_a_wall = limited & (jnp.max(jnp.abs(axes[:, 0])) > _AXIAL)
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
        limits=limits,
        dual=dual,
        normal=jnp.where(
            smooth, axes[:, 0] * (jnp.min(norms[:objectives]) / norms[:objectives]), 0
        ),
        tangents=tangents,
        paths=product(tangents.T, open_slopes) * gains[:, None],
        gains=gains,
        residual=residual,
    )


def nudged(x: Array, setting: Setting) -> Array:
    """Off the bounds, where a root has an infinite slope."""
    inset = 1e-6 * setting.lengths
    return jnp.clip(x, setting.lower + inset, setting.upper - inset)


def within_limits(at: Conditions, vector: Array) -> Array:
    """The part of a step (D,) that leaves no active limit."""
    vector = jnp.where(at.free, vector, 0)
    return vector - product(product(product(at.limits, vector), at.dual), at.limits)


def _multipliers(
    slopes: Array, room: Array, soft: Array, below: Array, above: Array, objectives: int
) -> tuple[Array, Array]:
    """Weights (R,) that cancel the slopes best. A limit's help costs more the farther off it is."""
    is_objective = (jnp.arange(len(slopes)) < objectives).astype(slopes.dtype)
    cost = jnp.where(soft, (0.3 * room / _NEAR) ** 2, 0) + _RIDGE

    def exposure(distance: Array) -> Array:
        return jnp.minimum(distance / _NEAR, 1)

    def improve(turn: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, used, exposed = carry
        rows = jnp.where(used[:, None], slopes * exposed, 0)
        weights = product(inverse(product(rows, rows.T) + jnp.diag(cost)), is_objective * used)
        weights /= product(weights, is_objective)
        signed = jnp.where(soft | (is_objective > 0), weights, 0)
        used &= signed >= jnp.minimum(jnp.min(signed) / 2, 0)
        weights = jnp.where(signed < 0, 0, weights)
        return weights, used, exposure(jnp.where(product(weights, slopes) > 0, below, above))

    first = is_objective, room < _NEAR, exposure(jnp.minimum(below, above))
    weights, _, exposed = lax.fori_loop(0, 6, improve, first)
    return weights, jnp.linalg.norm(product(weights, slopes) * exposed)
