"""One normal distribution around a smooth Pareto set, which pools the trials of all directions.

Where noise drowns the gain of any single trial, comparing trials stalls. Regression does not. The
set is a function of the direction, in the unit cube, and each pair of mirrored trials pulls on it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.linear import product
from mogndo_jax._base.random import Stream
from mogndo_jax._pareto import directions
from mogndo_jax._pareto.points import Points, column_range, normalize
from mogndo_jax._pareto.surface import features, fitted
from mogndo_jax._search.box import Box

_SIZES = 0.1, 0.03  # the trials' deviation as a share of the box, at the start and at the end
_PACES = 0.6, 0.015  # the learning rate as a multiple of that deviation, likewise
_USUAL_NOISE = 0.05  # of the front's range; with less, the trials end nearer to the set
_FADING = 0.9  # the share of its weight that a running mean keeps in each generation
_OVERSHOOT = 0.1  # the share of the box by which the set may leave it without a pull back


class Smoother(NamedTuple):
    """A linear model from a direction to a design, which P pairs of mirrored trials train."""

    coefficients: Array  # (K, D) of the K features of a direction
    normal: Array  # (P, D) the standard normal step of each pair under way
    levels: Array  # (P, M) the running mean of each pair's objectives
    weights: Array  # (P,) the faded number of generations in each running mean


def _features(aims: Array) -> Array:
    return features(aims, (4 if aims.shape[1] == 2 else 2 * aims.shape[1],))


def _directions(count: int, objectives: int) -> Array:
    return jnp.asarray(directions.spread(count, objectives), float)


def fitted_to(front: Points, pairs: int, space: Box) -> Smoother:
    """The smooth set that is nearest to the points of a front."""
    unit, weights = space.to_unit(front.x), front.mask.astype(float)
    mean = product(weights, unit) / jnp.maximum(jnp.sum(weights), 1)
    inputs = _features(directions.direction_of(normalize(front.f, front.mask)))
    objectives = front.f.shape[1]
    coefficients = fitted(inputs, unit - mean, weights, ridge=0.3).at[:objectives].add(mean)
    return Smoother(
        coefficients=coefficients,
        normal=jnp.zeros((pairs, len(mean))),
        levels=jnp.zeros((pairs, objectives)),
        weights=jnp.zeros(pairs),
    )


def points(smoother: Smoother, count: int, space: Box) -> Array:
    """Designs (count, D) on the smooth set, for evenly spread directions."""
    unit = product(_features(_directions(count, smoother.levels.shape[1])), smoother.coefficients)
    return space.lower + unit * space.width


def step_size(progress: Array, noise: Array) -> Array:
    """The trials' deviation from the set, as a share of the box."""
    last = _SIZES[1] * jnp.clip(noise / _USUAL_NOISE, 0.1, 1.5)
    return _SIZES[0] * (last / _SIZES[0]) ** progress


def propose(
    draw: Stream, old: Smoother, count: int, size: Array, space: Box
) -> tuple[Array, Smoother]:
    """Trials (count, D): the pairs' first halves, then their second, and perhaps a spare."""
    normal = draw.normal(*old.normal.shape)
    centres, steps = points(old, len(normal), space), size * normal * space.width
    trials = jnp.vstack([centres + steps, centres - steps, centres])[:count]
    return trials, old._replace(normal=normal)


def learn(old: Smoother, trials: Points, progress: Array, noise: Array) -> Smoother:
    """Move the set toward the better trial of each pair, by ridge regression."""
    new, (up, down), pairs = with_levels(old, trials), halves(old, trials), len(old.normal)
    (low, span), shares = extent(new), directions.weights(directions_of(new))

    def cost(half: Points) -> Array:
        ray = (half.f - low) / jnp.where(span > 0, span, 1) + directions.margin(len(span))
        largest = jnp.max(ray * shares, axis=1) / jnp.linalg.norm(shares, axis=1)
        return largest + 0.02 * ray.sum(axis=1)

    lead = standardized(cost(down) - cost(up), up, down)
    pace = step_size(progress, noise) * _PACES[0] * (_PACES[1] / _PACES[0]) ** progress
    pull = pace * lead[:, None] * old.normal + pull_into_box(old)
    change = fitted(features_of(old), pull, jnp.ones(pairs), ridge=0.02 * pairs)
    return new._replace(coefficients=old.coefficients + change)


def directions_of(smoother: Smoother) -> Array:
    """The pairs' directions (P, M)."""
    return _directions(*smoother.levels.shape)


def features_of(smoother: Smoother) -> Array:
    return _features(directions_of(smoother))


def halves(smoother: Smoother, trials: Points) -> tuple[Points, Points]:
    """The first and the second trial of each pair."""
    rows = jnp.arange(len(smoother.normal))
    return trials.take(rows), trials.take(rows + len(rows))


def are_feasible(up: Points, down: Points) -> Array:
    return (up.violation == 0) & (down.violation == 0)


def with_levels(old: Smoother, trials: Points) -> Smoother:
    """The smoother with the trials included in its running means."""
    up, down = halves(old, trials)
    valid = up.has_values & down.has_values
    weights = _FADING * old.weights + valid
    share = (valid / jnp.maximum(weights, 1e-9))[:, None]
    levels = old.levels + share * ((up.f + down.f) / 2 - old.levels)
    return old._replace(levels=levels, weights=weights)


def extent(smoother: Smoother) -> tuple[Array, Array]:
    """The lowest levels (M,) and their ranges; zeros while there are none."""
    low, high = column_range(smoother.levels, smoother.weights > 0.1)
    return jnp.where(high >= low, low, 0), jnp.maximum(high - low, 0)


def standardized(lead: Array, up: Points, down: Points) -> Array:
    """Scale the leads (P,), by which each pair's first trial beats its second, to unit spread.

    In a pair with an infeasible trial, the lesser violation leads by 1.
    """
    feasible = are_feasible(up, down)
    lead = jnp.where(feasible, lead, 0)
    spread = jnp.sqrt(jnp.sum(lead**2) / jnp.maximum(jnp.sum(feasible), 1) + 1e-30)
    wins = (up.violation < down.violation).astype(float) - (down.violation < up.violation)
    return jnp.clip(lead / spread, -3, 3) + wins


def pull_into_box(smoother: Smoother) -> Array:
    """(P, D) a pull on the part of the set that has strayed far out of the box."""
    unit = product(features_of(smoother), smoother.coefficients)
    return 0.2 * (jnp.clip(unit, -_OVERSHOOT, 1 + _OVERSHOOT) - unit)
