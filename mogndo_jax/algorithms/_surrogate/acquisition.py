"""Expected hypervolume improvement (Emmerich et al. 2006), as an integral over objective space.

It is the integral of P(f <= z) over the points z that the front does not dominate. Those are
sampled along rays from the reference point (Golovin and Zhang 2020), so any number of objectives
needs no decomposition into boxes.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.random import Stream
from mogndo_jax._pareto.pairs import columns

# The largest sampled gain, as a multiple of the distance from the ideal to the reference point.
_DEEPEST = 2.0


class Targets(NamedTuple):
    """Sample points in the part of objective space that the front does not dominate."""

    z: Array  # (S, M)
    volumes: Array  # (S,) the volume that each target stands for


def beyond(draw: Stream, front: Array, mask: Array, number: int, shallowest: float) -> Targets:
    """Sample `number` targets that no row of `front` (W, M) in `mask` dominates.

    The objectives must be scaled so that the ideal point is 0 and the reference point 1.
    """
    objectives = front.shape[1]
    uniform = (_kronecker(number, objectives) + draw.uniform(objectives)) % 1
    rays, densities = _on_simplex(uniform[:, 1:])
    room = columns(jnp.where(mask[:, None], jnp.maximum(1 - front, 0), 0))
    reaches = [side[:, None] / ray for side, ray in zip(room, columns(rays), strict=True)]
    dominated = jnp.max(jnp.min(jnp.stack(reaches), axis=0), axis=0)
    # Late gains are slivers and early ones are large, so all scales get equal shares.
    scales = math.log(_DEEPEST / shallowest)
    depth = shallowest * jnp.expm1(scales * uniform[:, 0]) / jnp.max(rays, axis=1)
    stretch = scales * (depth + shallowest / jnp.max(rays, axis=1))
    length = dominated + depth
    volumes = length ** (objectives - 1) * stretch / (densities * number)
    return Targets(1 - length[:, None] * rays, volumes)


def expected_improvement(samples: Targets, mean: Array, deviation: Array) -> Array:
    """The expected gain (C,) of candidates whose objectives (M, C) are independent normals.

    `mean` and `deviation` are in the units of the samples.
    """
    scores = (samples.z.T[:, :, None] - mean[:, None]) * (1 / deviation)[:, None]
    odds = math.prod(1 + _odds_against(score.astype(jnp.float32)) for score in scores)
    return jnp.sum(samples.volumes[:, None].astype(jnp.float32) / odds, axis=0)


def log_chance(score: Array) -> Array:
    """The logarithm of the chance that a standard normal number lies below `score`."""
    return -jnp.logaddexp(0, -_logit(score))


def _odds_against(score: Array) -> Array:
    return jnp.exp(jnp.minimum(-_logit(score), 80))


def _logit(score: Array) -> Array:
    """A cubic whose logistic is within 0.0002 of the normal CDF (Bowling et al. 2009)."""
    score = jnp.clip(score, -1e6, 1e6)
    return score * (1.5976 + 0.070566 * score**2)


def _kronecker(number: int, size: int) -> np.ndarray:
    """Points (number, size) of a Kronecker sequence, which stays even under any shift."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return np.outer(np.arange(number), ratio ** -np.arange(1.0, size + 1)) % 1


def _on_simplex(uniform: Array) -> tuple[Array, int]:
    """Map even points (S, K) in a cube to even ones (S, K + 1) on a simplex, with their density."""
    rest, shares = jnp.ones(len(uniform)), []
    for place, column in enumerate(columns(uniform)):
        shares.append(rest * (1 - column ** (1 / (uniform.shape[1] - place))))
        rest = rest - shares[-1]
    return jnp.stack([*shares, rest], axis=1) + 1e-9, math.factorial(uniform.shape[1])
