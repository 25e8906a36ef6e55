"""Estimate how far off a front's derivative may be.

The derivative is found at polished points, but the user's own function of the front is linearized
at the reported ones. That function is unknown here, so the hypervolume stands in for it. A few
trial changes of the data stand in for the real one, which reverse mode never sees.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._differentiation.conditions import Conditions
from mogndo_jax._differentiation.descent import Aim
from mogndo_jax._differentiation.front import Front, descend_all, point_beside
from mogndo_jax._differentiation.motion import Motion
from mogndo_jax._differentiation.values import Values
from mogndo_jax._pareto.points import column_range

_TRIALS = 3  # the most trial changes of the data
_LINES = 512  # lines along each axis that measure the hypervolume's slopes
_MARGINS = 0.2, 1.0  # how far two reference points lie beyond the front, in its ranges
_EXCUSED = 0.05  # the error that is forgiven at the nearer reference, where estimates are rougher
# A point that is beyond any of these thresholds may miss the optimality conditions.
_MAX_RESIDUAL, _MAX_SLOPE, _LEAST_CURVATURE = 0.1, 0.01, -100.0
_STEP = 0.03  # of a finite difference: a share of the data, and at most of the front's range
_UNSEEN = 2e-4  # the least difference that polishing can show, as a share of the front's range


class TrialChanges(NamedTuple):
    """The derivative of a front's N rows for each of T trial changes of the data."""

    changes: list[Array]  # each leaf with a leading axis T
    dx: Array  # (T, N, D)
    df: Array  # (T, N, M)
    speeds: Array  # (T,) how fast the front moves, in its ranges
    weights: Array  # (2, N, M) the hypervolume's slopes at the reported points, for each reference
    sizes: Array  # (2, T) what an error in the hypervolume's derivative is compared with


class Doubts(NamedTuple):
    """Estimates of a derivative's error, and what `unconfirmed` needs to check the suspect rows."""

    distance: Array  # of the reported points from the polished ones, in the front's ranges
    misplaced: Array  # the relative error that comes of that distance
    suspect: Array  # (N,) the rows that may miss the optimality conditions
    trials: TrialChanges


def without_false_normals(front: Front, conditions: Conditions) -> Conditions:
    """Drop the normals of points in a kink or among ripples, where gradients do not show them.

    Such a point then keeps its place on the front, instead of moving at right angles to it.
    """
    rough = (conditions.residual > _MAX_RESIDUAL) | _among_ripples(front)
    return conditions._replace(normal=jnp.where(rough[:, None], 0, conditions.normal))


def doubts_about(
    values: Values, front: Front, conditions: Conditions, f: Array, mask: Array
) -> Doubts:
    """Estimate the error of taking the derivative at the polished `front`, not the reported one.

    The reported front has the minimized objectives f (A, M) in the rows of `mask` (A,).
    """
    valid, span, (rows, objectives) = front.valid, front.setting.span, f.shape
    changes = _trial_changes(values)
    dx, df = jax.vmap(
        lambda change: Motion(values, front, conditions, change).along_normals(settled=False)
    )(changes)

    ideal = column_range(front.f, valid)[0]
    true, reported = (front.f - ideal) / span, (f - ideal) / span
    both = jnp.stack([true, true.at[:rows].set(reported)])
    counted = jnp.stack([valid, jnp.zeros_like(valid).at[:rows].set(mask)])
    true_weights, reported_weights = jax.vmap(_exposed_faces)(both, counted)

    # The errors of a front that stands still are large only in proportion. So its motion counts
    # as at least a little of how the data change the objectives beside it.
    beside = _effects_beside(values, front, changes)
    speeds = jnp.abs(df / span).max(axis=2).sum(axis=1) / jnp.maximum(valid.sum(), 1)
    sizes = _weighted(true_weights, jnp.abs(df / span)) + 0.02 * jnp.minimum(beside, 1) + 1e-30
    errors = jnp.abs(_weighted(reported_weights - true_weights, df / span)) / sizes
    misplaced = errors.at[0].add(-_EXCUSED).max()

    count = jnp.maximum(valid[:rows].sum(), 1)
    apart = jnp.where(valid[:rows], jnp.abs(reported - true[:rows]).max(axis=1), 0)
    distance = jnp.where(front.overlooked, jnp.inf, apart.sum() / count)
    if objectives == 2:  # the steps between few points add an error, unless the user asked for few
        is_sparse = (distance > 0.01) & (count > 1) & (count < rows / 2)
        misplaced += jnp.where(is_sparse & jnp.any(speeds > 0.02 * beside), 0.7 / count, 0)

    is_flat = jnp.any(jnp.all(conditions.slopes[:, :objectives] == 0, axis=2), axis=1)
    is_solved = (conditions.residual < _MAX_RESIDUAL) & (front.slope < _MAX_SLOPE)
    suspect = valid & (~is_solved | is_flat | _among_ripples(front))
    trials = TrialChanges(
        changes, dx, df, jnp.maximum(speeds, 0.1 * beside), reported_weights, sizes
    )
    return Doubts(distance, jnp.where(valid.any(), misplaced, 0), suspect, trials)


def unconfirmed(values: Values, front: Front, doubts: Doubts) -> Array:
    """The relative error that central differences show in the suspect rows.

    The data take a step each way. The points start where the derivative says that they should
    land, and are polished again: whatever they then gain or lose is the derivative's error.
    """
    trials = doubts.trials

    def error(trial: tuple[list[Array], Array, Array, Array]) -> Array:
        change, dx, df, speed = trial
        # Where the front hardly moves, the step is longer, so that polishing can see the motion.
        largest = jnp.stack([jnp.abs(part).max(initial=0) for part in change]).max()
        longer = jnp.clip(0.1 / speed, 1, jnp.maximum(10, 1 / largest))
        step = _STEP * jnp.where(speed > 0, longer / jnp.maximum(speed, 1), 1)

        def reach(step: Array) -> Array:
            pairs = zip(values.data, change, strict=True)
            moved = values.at([(leaf + step * part).astype(leaf.dtype) for leaf, part in pairs])
            aims = Aim(front.f + step * df, front.aimed * front.setting.span, doubts.suspect)
            found = descend_all(moved, front.setting, front.x + step * dx, aims)
            return jnp.where(found.slope < jnp.inf, found.reach, jnp.nan)

        ahead, behind = lax.map(reach, jnp.stack([step, -step]).astype(dx.dtype))
        seen = jnp.maximum(jnp.abs(ahead - behind) - _UNSEEN, 0) / (2 * step)
        # A row that cannot be checked counts as wholly wrong.
        seen = jnp.where(jnp.isfinite(seen), seen, jnp.where(speed > 0, speed, 1))
        return jnp.where(doubts.suspect[:, None] & front.aimed, seen[:, None], 0)

    errors = lax.map(error, (trials.changes, trials.dx, trials.df, trials.speeds))
    return jnp.where(
        doubts.suspect.any(), (_weighted(trials.weights, errors) / trials.sizes).max(), 0
    )


def _among_ripples(front: Front) -> Array:
    """A mask (N,) of the rows on a rippled function, as strongly negative curvature shows.

    Not every point meets a ripple on its way, so all rows count if over a fifth of them do.
    """
    rippled = front.valid & (front.curvature < _LEAST_CURVATURE)
    return rippled | (5 * rippled.sum() > front.valid.sum())


def _weighted(weights: Array, terms: Array) -> Array:
    """The sums (2, T) over rows and objectives of weights (2, N, M) times terms (T, N, M)."""
    return jnp.sum(weights[:, None] * terms, axis=(2, 3))


def _trial_changes(values: Values) -> list[Array]:
    """Trial changes as large as the data: in each number if there are few, else in all at once."""
    sizes = [leaf.size for leaf in values.data]
    signs = np.eye(max(sum(sizes), 1))
    if sum(sizes) > _TRIALS:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_TRIALS, sum(sizes)))
        signs[0] = 1
    parts = np.split(signs, np.cumsum(sizes), axis=1)[:-1]

    def scaled(part: np.ndarray, leaf: Array, is_bound: bool) -> Array:
        size = jnp.where(jnp.isfinite(leaf), jnp.abs(leaf), 0)
        # A zero takes its neighbours' size. But a bound of zero often ends a function's domain.
        size = jnp.where(size > 0, size, 0 if is_bound else size.mean())
        size = jnp.where(size.any(), size, 1)
        return (part.reshape(len(part), *leaf.shape) * size).astype(leaf.dtype)

    return list(map(scaled, parts, values.data, values.are_bounds))


def _effects_beside(values: Values, front: Front, changes: list[Array]) -> Array:
    """How much (T,) each change alters the objectives a little off the front, in its ranges."""
    x = point_beside(front.x[jnp.argmax(front.valid)], front.setting.lengths, *values.bounds)
    slopes = jax.grad(
        lambda data: jnp.sum(values.at(data)(x)[: values.objectives] / front.setting.span)
    )(values.data)
    terms = [(a * b).reshape(len(b), -1) for a, b in zip(slopes, changes, strict=True)]
    effects = jnp.abs(jnp.hstack(terms).sum(axis=1))
    return jnp.where(jnp.isfinite(effects), effects, 0)


def _exposed_faces(z: Array, mask: Array) -> Array:
    """How fast (2, N, M) the hypervolume grows as each value of z falls, for both references.

    That is the area of the face of a point's box that no other box hides. Evenly spread lines
    along each axis measure it, for any number of objectives.
    """
    objectives = z.shape[1]
    # Roberts's sequence, whose steps are the powers of a generalized golden ratio.
    ratio = max(np.roots([1, *[0] * (objectives - 2), -1, -1]).real)
    lines = (0.5 + np.arange(_LINES)[:, None] / ratio ** np.arange(1, objectives)) % 1

    def along(pair: tuple[Array, Array]) -> Array:
        reference, turned = pair[0], jnp.roll(z, -pair[1], axis=1)
        hit = jnp.all(turned[:, 1:] <= reference * lines[:, None], axis=2)
        depths = jnp.where(hit & mask & (turned[:, 0] < reference), turned[:, 0], jnp.inf)
        first = jnp.argmin(depths, axis=1)[:, None] == jnp.arange(len(z))
        return jnp.mean(first & (depths < jnp.inf), axis=0, dtype=z.dtype)

    references = jnp.asarray(np.repeat(np.add(_MARGINS, 1), objectives), z.dtype)
    shares = lax.map(along, (references, jnp.tile(jnp.arange(objectives), len(_MARGINS))))
    return shares.reshape(len(_MARGINS), objectives, len(z)).transpose(0, 2, 1)
