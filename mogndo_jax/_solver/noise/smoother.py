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
from mogndo_jax._solver.state import Space

_SIZES, _PACES = (0.1, 0.03), (0.6, 0.015)  # at the start, and at the end
_USUAL_NOISE = 0.05  # of the front's range; with less, the trials end nearer to the set
_FADING = 0.9
_OVERSHOOT = 0.1


class Smoother(NamedTuple):
    coefficients: Array  # (K, D)
    normal: Array  # (P, D) of the pairs under way
    levels: Array  # (P, M) the recent objectives of each pair's direction
    weights: Array  # (P,) how much those rest on


def _inputs(aims: Array) -> Array:
    return features(aims, (4 if aims.shape[1] == 2 else 2 * aims.shape[1],))


def _aims(count: int, objectives: int) -> Array:
    return jnp.asarray(directions.spread(count, objectives), float)


def through(front: Points, pairs: int, space: Space) -> Smoother:
    """The smooth set that is nearest to the points of a front."""
    unit, weights = space.to_unit(front.x), front.mask.astype(float)
    mean = product(weights, unit) / jnp.maximum(jnp.sum(weights), 1)
    inputs, objectives = (
        _inputs(directions.direction_of(normalize(front.f, front.mask))),
        front.f.shape[1],
    )
    coefficients = fitted(inputs, unit - mean, weights, 0.3).at[:objectives].add(mean)
    return Smoother(
        coefficients,
        jnp.zeros((pairs, len(mean))),
        jnp.zeros((pairs, objectives)),
        jnp.zeros(pairs),
    )


def points(smoother: Smoother, count: int, space: Space) -> Array:
    unit = product(_inputs(_aims(count, smoother.levels.shape[1])), smoother.coefficients)
    return space.lower + unit * space.width


def _size(progress: Array, noise: Array) -> Array:
    last = _SIZES[1] * jnp.clip(noise / _USUAL_NOISE, 0.1, 1.5)
    return _SIZES[0] * (last / _SIZES[0]) ** progress


def propose(
    draw: Stream, old: Smoother, count: int, progress: Array, noise: Array, space: Space
) -> tuple[Array, Smoother]:
    """Trials (count, D): the pairs' first halves, then their second, and perhaps a spare."""
    normal = draw.normal(*old.normal.shape)
    centres, steps = points(old, len(normal), space), _size(progress, noise) * normal * space.width
    return jnp.vstack([centres + steps, centres - steps, centres])[:count], old._replace(
        normal=normal
    )


def learn(old: Smoother, trials: Points, progress: Array, noise: Array) -> Smoother:
    pairs, objectives = old.levels.shape
    up, down = (trials.take(jnp.arange(pairs) + first) for first in (0, pairs))
    valid, aims = up.mask & down.mask, _aims(pairs, objectives)
    weights = _FADING * old.weights + valid
    share = (valid / jnp.maximum(weights, 1e-9))[:, None]
    levels = old.levels + share * ((up.f + down.f) / 2 - old.levels)
    low, high = column_range(levels, weights > 0.1)
    scale = jnp.where(high > low, high - low, 1)

    def cost(half: Points) -> Array:
        ray = (half.f - low) / scale + directions.MARGIN
        shares = directions.weights(aims)
        return jnp.max(ray * shares, axis=1) / jnp.linalg.norm(shares, axis=1) + 0.02 * ray.sum(
            axis=1
        )

    feasible = (up.violation == 0) & (down.violation == 0)
    lead = jnp.where(feasible, cost(down) - cost(up), 0)
    lead = jnp.clip(
        lead / jnp.sqrt(jnp.sum(lead**2) / jnp.maximum(jnp.sum(feasible), 1) + 1e-30), -3, 3
    )
    lead += (up.violation < down.violation).astype(float) - (down.violation < up.violation)
    inputs = _inputs(aims)
    unit = product(inputs, old.coefficients)
    pace = _size(progress, noise) * _PACES[0] * (_PACES[1] / _PACES[0]) ** progress
    pull = pace * lead[:, None] * old.normal + 0.2 * (
        jnp.clip(unit, -_OVERSHOOT, 1 + _OVERSHOOT) - unit
    )
    change = fitted(inputs, pull, jnp.ones(pairs), 0.02 * pairs)
    return Smoother(old.coefficients + change, old.normal, levels, weights)
