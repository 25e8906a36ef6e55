"""Polish the reported points onto the true front, where the derivative is taken.

A "corner" is the point that is best in one objective or, beyond two objectives, in all but one.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._differentiation.conditions import Setting, nudged
from mogndo_jax._differentiation.descent import Aim, Landing, descend
from mogndo_jax._differentiation.values import Values
from mogndo_jax._pareto.dominance import non_dominated
from mogndo_jax._pareto.points import column_range, normalize

_BRIDGE = 8  # rows that fill the gap from each true corner to the reported one


class Front(NamedTuple):
    """A polished front of N rows: one for each of the A reported points, then some for the ends."""

    x: Array  # (N, D)
    f: Array  # (N, M) minimized
    valid: Array  # (N,) whether the row is on the front, with finite slopes
    aimed: Array  # (N, M) a mask of the objectives that the row was lowered in
    outer: Array  # (N,) whether it lies on the front's boundary
    slope: Array  # (N,) the norm of the Lagrangian's gradient after polishing
    curvature: Array  # (N,) the least curvature that polishing has met
    overlooked: Array  # whether there are feasible points, though none was reported
    setting: Setting


def polished(values: Values, x: Array, f: Array, mask: Array) -> Front:
    """Polish the points x (A, D), whose minimized objectives are f (A, M), in two passes.

    The first finds the true corners, and how far the points are from the front. The second moves
    all points in the direction in which the corners have moved, which keeps the front's shape best.
    """
    setting, (rows, objectives) = _setting(values, x, f, mask), f.shape
    has_slopes = jax.vmap(functools.partial(_has_slopes, values, setting))(x)
    origins, leads = _plan(f, mask & has_slopes)
    valid = jnp.concatenate([mask & has_slopes, (mask & has_slopes)[origins[rows:]]])
    is_corner, corners = leads.any(axis=1, keepdims=True), slice(rows, rows + objectives)
    aimed, inner = leads | ~is_corner, valid & ~is_corner[:, 0]
    start = jax.vmap(values.__call__)(x[origins])[:, :objectives]
    shares = np.zeros((len(origins), 1), f.dtype)
    shares[rows:][: _BRIDGE * objectives, 0] = np.repeat(np.linspace(1, 0, _BRIDGE), objectives)

    def one_pass(carry: tuple[Array, Aim], _: None) -> tuple[tuple[Array, Aim], Landing]:
        found = descend_all(values, setting, *carry)
        gains = (start - found.f) / setting.span
        gap = jnp.sum(jnp.where(inner, jnp.abs(gains).max(axis=1), 0)) / jnp.maximum(inner.sum(), 1)
        ray = jnp.clip(jnp.diag(gains[corners]), 0, 3 * gap)
        # What the corners' moves do not explain of the gap is closed in all objectives alike.
        ray += jnp.maximum(1.5 * gap - ray.max(), 0.03 * ray.max()) + 0.003
        ray = jnp.where(is_corner, 1, ray) * setting.span
        ends = found.f[rows + (np.arange(len(origins)) - rows) % objectives]
        origin = jnp.where(is_corner, found.f, start + shares * (ends - start))
        return (found.x, Aim(origin, ray, valid)), found

    # If no point is feasible, the first row finds out whether one could have been.
    tries = ~mask.any() & has_slopes[0]
    first = x[origins], Aim(start, aimed * setting.span, valid.at[0].max(tries))
    passes = lax.scan(one_pass, first, length=2)[1]
    x, f = passes.x[1], passes.f[1]
    return Front(
        x=x,
        f=f,
        valid=valid,
        aimed=aimed,
        outer=is_corner[:, 0] | _rim(f, valid),
        slope=jnp.where(is_corner[:, 0], passes.slope.max(axis=0), passes.slope[1]),
        curvature=passes.curvature.min(axis=0),
        overlooked=tries & (passes.slope[0, 0] < jnp.inf),
        setting=_setting(values, x, f, valid),
    )


def _plan(f: Array, usable: Array) -> tuple[Array, Array]:
    """The reported row (N,) that each row starts from, and the objectives (N, M) it is best in.

    After the reported rows come the best in each objective, the bridges from those back to the
    reported ones, and, beyond two objectives, the best in all objectives but one.
    """
    rows, objectives = f.shape
    best = jnp.argmin(jnp.where(usable[:, None], f, jnp.inf), axis=0)
    # A row without a derivative borrows another's point, since zero times NaN would be NaN.
    origins = [jnp.where(usable, jnp.arange(rows), jnp.argmax(usable)), jnp.tile(best, _BRIDGE)]
    leads: list[Array | np.ndarray] = [
        jnp.arange(rows)[:, None] == best,
        np.eye(_BRIDGE * objectives, objectives) > 0,
    ]
    if objectives > 2:
        others = np.eye(objectives) == 0
        worst = jnp.max(normalize(f, usable)[:, None] * others, axis=2)
        origins.append(jnp.argmin(jnp.where(usable[:, None], worst, jnp.inf), axis=0))
        leads.append(others)
    return jnp.concatenate(origins), jnp.vstack(leads)


@jax.jit  # so that it is traced once for polishing and for the finite differences
def descend_all(values: Values, setting: Setting, x: Array, aims: Aim) -> Landing:
    """`descend` for each row of x, within the bounds of `values`."""
    lower, upper = values.bounds

    def one(x: Array, aim: Aim) -> Landing:
        own = setting._replace(lower=lower, upper=upper, lengths=lengths_at(values, setting, x))
        return descend(values.__call__, values.inequalities, own, x, aim)

    return jax.vmap(one)(x, aims)


def lengths_at(values: Values, setting: Setting, x: Array) -> Array:
    """The lengths (D,) for steps from x. A variable on a log scale takes steps of its own size."""
    return jnp.where(values.is_log & (setting.lengths > 0), x, setting.lengths)


def point_beside(x: Array, lengths: Array, lower: Array, upper: Array) -> Array:
    """A point a tenth of the `lengths` from x, toward the middle of the box."""
    return jnp.clip(x + 0.1 * jnp.where(2 * x < lower + upper, lengths, -lengths), lower, upper)


def _has_slopes(values: Values, setting: Setting, x: Array) -> Array:
    """Whether the values at x, and their gradients in x and in the data, are all finite."""
    found, pull_back = jax.vjp(lambda x, data: values.at(data)(x), nudged(x, setting), values.data)
    slopes = jax.tree.leaves((found, pull_back(jnp.ones_like(found))))
    return jnp.stack([jnp.isfinite(part).all() for part in slopes]).all()


def _setting(values: Values, x: Array, f: Array, mask: Array) -> Setting:
    """Measure the scales of the variables and objectives on the rows of `mask`."""
    space, (lower, upper) = values.space, values.bounds
    width = jnp.where(space.is_discrete, 0, upper - lower)
    (first, last), (best, worst) = column_range(x, mask), column_range(f, mask)
    width = jnp.where(values.is_log & (width > 0), jnp.sqrt(first * last) * space.width, width)
    extent = jnp.max(jnp.where(width > 0, (last - first) / jnp.where(width > 0, width, 1), 0))
    lengths = jnp.nan_to_num(width * jnp.where(extent > 0, jnp.clip(extent, 1e-4, 1), 1))
    # An objective that is level along the front is measured by how it changes off the front.
    row = jnp.argmax(mask)
    off = jnp.abs(
        values(point_beside(x[row], jnp.nan_to_num(width), lower, upper))[: f.shape[1]] - f[row]
    )
    off = jnp.where(jnp.isfinite(off), off, 0)
    level = worst - best <= 1e-7 * off + 10 * jnp.finfo(f.dtype).eps * jnp.abs(f[row])
    span = jnp.where(level, jnp.where(off > 0, off, 1), worst - best)
    return Setting(lower, upper, lengths, last - first > lengths / 5, span)


def _rim(f: Array, mask: Array) -> Array:
    """A mask of the rows that bound the front: the best in one objective, or in all but one."""
    corners = [non_dominated(jnp.delete(f, k, axis=1), mask) for k in range(f.shape[1])]
    edges = jnp.any(normalize(f, mask) < 1e-3, axis=1) & (f.shape[1] > 2)
    return functools.reduce(jnp.logical_or, corners, edges)
