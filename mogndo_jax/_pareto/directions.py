"""Directions in objective space, and how good a point is along one.

A direction is a point of the unit simplex. It stands for a ray, whose origin lies a `margin` beyond
the ideal point, so that no direction ignores an objective altogether. A parameter `ray` holds
normalized points relative to that origin.
"""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._pareto.pairs import row_maxima, row_sums

MANY = 6  # from this many objectives, a search must seek the front's corners, or it loses regions
_AUGMENTATION = 0.015  # the weight of the sum of the objectives in Tchebycheff's function
_CORNER = 10  # with many objectives, an axis divides its own objective's weight by about this
_NEGLECT = 0.15  # the weight of `neglect`
_ENOUGH = 2 / 3  # an objective that reaches this share of its scale is not neglected


def margin(objectives: int) -> float:
    """How far beyond the ideal point the rays start. It must stay small beside 1 / M."""
    return 0.05 if objectives < MANY else 0.025


def halton(count: int, dimensions: int) -> np.ndarray:
    """Halton's sequence (count, dimensions). Every prefix covers the unit cube evenly."""
    primes = (p for p in range(2, 10**6) if all(p % q for q in range(2, p)))
    index = np.arange(1, count + 1)
    axes = [
        sum(index // base**d % base / base ** (d + 1) for d in range(32) if base**d <= count)
        for base in itertools.islice(primes, dimensions)
    ]
    return np.reshape(axes, (dimensions, count)).T


@functools.cache
def spread(count: int, objectives: int) -> np.ndarray:
    """Directions (count, M) of which every prefix is even: the axes, then Halton's sequence."""
    rest, shares, cube = np.ones(count), [], halton(count, objectives - 1)
    for remaining, uniform in zip(range(objectives - 1, 0, -1), cube.T, strict=True):
        shares.append(rest * (1 - uniform ** (1 / remaining)))
        rest = rest - shares[-1]
    return np.vstack([np.eye(objectives), np.column_stack([*shares, rest])])[:count]


def extreme(objectives: int) -> np.ndarray:
    """Directions (M, M) that each care for one objective alone. They lie outside the simplex."""
    own, beyond = np.eye(objectives), margin(objectives)
    return (1 - own) * (1 + beyond) / (objectives - 1) - beyond * own


@functools.cache
def lattice(most: int, objectives: int) -> np.ndarray:
    """Das and Dennis's even directions: the finest lattice with no more than `most` points.

    If that lattice has no inner point, a second, shrunken one follows, as Deb and Jain (2014)
    propose.
    """

    def finest(room: int) -> np.ndarray:
        steps = 1
        while math.comb(steps + objectives, objectives - 1) <= room:
            steps += 1
        cuts = np.array(list(itertools.combinations(range(steps + objectives - 1), objectives - 1)))
        return (np.diff(cuts, prepend=-1, append=steps + objectives - 1) - 1)[:room] / steps

    outer = finest(most)
    if outer.all(axis=1).any() or most - len(outer) < objectives:
        return outer
    return np.vstack([outer, (finest(most - len(outer)) + 1 / objectives) / 2])


def unit_length(z: Array) -> Array:
    return z / jnp.sqrt(row_sums(z**2) + 1e-36)[..., None]


def from_origin(z: Array, axis: int = -1) -> Array:
    """Normalized points relative to the rays' origin. The objectives lie along `axis`."""
    return jnp.clip(z + margin(z.shape[axis]), 1e-9, 1e12)


def direction_of(z: Array) -> Array:
    """The direction (..., M) whose ray passes through the normalized point z."""
    return through(from_origin(z))


def through(ray: Array) -> Array:
    """The direction (..., M) through a point that is given relative to the rays' origin."""
    beyond = margin(objectives := ray.shape[-1])
    return ray * ((1 + beyond * objectives) / row_sums(ray))[..., None] - beyond


def weights(directions: Array) -> Array:
    """The weights (..., M) of Tchebycheff's function for each direction.

    With many objectives, an axis weighs its own objective less, so that it reaches its corner even
    if that objective's scale is too small.
    """
    beyond = margin(objectives := directions.shape[-1])
    if objectives >= MANY:
        directions = jnp.where(directions == 1, _CORNER, directions)
    return (1 / objectives + beyond) / jnp.maximum(directions + beyond, 1e-3)


def for_weights(preferences: Array) -> Array:
    """The directions (N, M) to which Tchebycheff's function leads, given weights that sum to 1."""
    least = margin(objectives := preferences.shape[1]) / (objectives - 1)
    shares = jnp.maximum(through(1 / (preferences + least)), 0)
    return shares / row_sums(shares)[:, None]


def tchebycheff(z: Array, directions: Array) -> Array:
    """The augmented Tchebycheff value (...) of normalized points: positive; less is better."""
    ray = from_origin(z)
    value = row_maxima(ray * weights(directions)) + augmentation(ray)
    if ray.shape[-1] >= MANY:
        value += row_sums(neglect(ray) * (directions == 1))
    return value


def neglect(ray: Array) -> Array:
    """The penalty (..., M) that each axis adds for a point where its own objective is small.

    With many objectives, points that keep several at their best value form a plateau, and
    Tchebycheff's function shows no way from there to those objectives' corners. This penalty does.
    It is in proportion to the other objectives, so it vanishes at the corner itself.
    """
    beyond = margin(ray.shape[-1])
    z = jnp.maximum(ray - beyond, 0)
    others = jnp.maximum(row_sums(z)[..., None] - z, 0)
    return _NEGLECT * others * jnp.maximum(1 / (z + beyond) - 1 / _ENOUGH, 0)


def augmentation(ray: Array) -> Array:
    """The small multiple of the objectives' sum that breaks ties in Tchebycheff's function."""
    if ray.shape[-1] >= MANY:  # a value far beyond its scale must not outweigh a corner's gain
        ray = jnp.minimum(ray, 1 + jnp.log(jnp.maximum(ray, 1)))
    return _AUGMENTATION * row_sums(ray)


def corners(z: Array, mask: Array) -> Array:
    """For each objective, the row of z (N, M) in `mask` that is best in all the others together."""
    others = row_sums(z)[:, None] - (1 - 1e-3) * z  # the objective itself breaks ties
    return jnp.argmin(jnp.where(mask[:, None], others, jnp.inf), axis=0)


def coordinates(directions: Array) -> Array:
    """The coordinates for distances between directions. With two objectives, one is enough."""
    return directions[:, :1] if directions.shape[1] == 2 else directions
