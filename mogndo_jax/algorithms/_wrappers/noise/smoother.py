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


def through(front: Points, pairs: int, space: Box) -> Smoother:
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


def points(smoother: Smoother, count: int, space: Box) -> Array:
    unit = product(_inputs(_aims(count, smoother.levels.shape[1])), smoother.coefficients)
    return space.lower + unit * space.width


def step_size(progress: Array, noise: Array) -> Array:
    """As a share of the box."""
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
    new, (up, down), pairs = levelled(old, trials), halves(old, trials), len(old.normal)
    (low, span), shares = extent(new), directions.weights(aims_of(new))

    def cost(half: Points) -> Array:
        ray = (half.f - low) / jnp.where(span > 0, span, 1) + directions.margin(len(span))
        largest = jnp.max(ray * shares, axis=1) / jnp.linalg.norm(shares, axis=1)
        return largest + 0.02 * ray.sum(axis=1)

    lead = standardized(cost(down) - cost(up), up, down)
    pace = step_size(progress, noise) * _PACES[0] * (_PACES[1] / _PACES[0]) ** progress
    pull = pace * lead[:, None] * old.normal + way_back(old)
    change = fitted(inputs_of(old), pull, jnp.ones(pairs), 0.02 * pairs)
    return new._replace(coefficients=old.coefficients + change)


def aims_of(smoother: Smoother) -> Array:
    """The pairs' directions (P, M)."""
    return _aims(*smoother.levels.shape)


def inputs_of(smoother: Smoother) -> Array:
    return _inputs(aims_of(smoother))


def halves(smoother: Smoother, trials: Points) -> tuple[Points, Points]:
    rows = jnp.arange(len(smoother.normal))
    return trials.take(rows), trials.take(rows + len(rows))


def are_feasible(up: Points, down: Points) -> Array:
    return (up.violation == 0) & (down.violation == 0)


def levelled(old: Smoother, trials: Points) -> Smoother:
    """With the trials in its running means."""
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
    """Feasible pairs' leads (P,) in units of their spread. In other pairs, less violation wins."""
    feasible = are_feasible(up, down)
    lead = jnp.where(feasible, lead, 0)
    spread = jnp.sqrt(jnp.sum(lead**2) / jnp.maximum(jnp.sum(feasible), 1) + 1e-30)
    wins = (up.violation < down.violation).astype(float) - (down.violation < up.violation)
    return jnp.clip(lead / spread, -3, 3) + wins


def way_back(smoother: Smoother) -> Array:
    """(P, D) a pull on the part of the set that has strayed far out of the box."""
    unit = product(inputs_of(smoother), smoother.coefficients)
    return 0.2 * (jnp.clip(unit, -_OVERSHOOT, 1 + _OVERSHOOT) - unit)
