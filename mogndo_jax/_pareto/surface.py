"""Smooth functions of a direction, which are linear in their coefficients."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mogndo_jax._base.linear import inverse, product
from mogndo_jax._pareto.directions import lattice
from mogndo_jax._pareto.pairs import columns, squared_distances


@functools.cache
def _centres(objectives: int, sizes: tuple[int, ...]) -> list[tuple[np.ndarray, float]]:
    """For each level, its even centres and the squared distance between two neighbours."""
    levels = [lattice(max(size, objectives), objectives) for size in sizes]
    return [(each, float(np.sum((each[1:] - each[0]) ** 2, axis=1).min())) for each in levels]


def features(directions: Array, sizes: tuple[int, ...]) -> Array:
    """The basis functions (N, K) at the directions (N, M).

    The directions themselves come first. For each of `sizes`, Gaussian bumps on a lattice of about
    that size follow, which sum to one.
    """
    parts = [directions]
    for centres, spacing in _centres(directions.shape[1], sizes):
        apart = squared_distances(
            columns(directions[:, None]), columns(jnp.asarray(centres, float))
        )
        parts.append(jax.nn.softmax(-apart / spacing, axis=1))
    return jnp.hstack(parts)


def fitted(inputs: Array, targets: Array, weights: Array, ridge: ArrayLike) -> Array:
    """Coefficients (K, D) by least squares with `weights` (N,) and a `ridge`, scalar or (K,)."""
    weighted = inputs.T * weights
    gram = product(weighted, inputs) + ridge * jnp.eye(inputs.shape[1])
    return product(inverse(gram), product(weighted, targets))
