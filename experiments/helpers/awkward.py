"""Fronts that span decades, optima in many objectives, and variables that are flat or biased."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo

_STEPS = np.linspace(0, 1, 1000)


def beam() -> mo.Problem:
    """Its cost spans three decades and its deflection seven."""

    def front() -> np.ndarray:
        thin = np.column_stack([np.full(500, 0.1), np.geomspace(0.1, 5, 500)])
        tall = np.column_stack([np.geomspace(0.1, 2, 500), np.full(500, 5)])
        return np.column_stack(values(np.vstack([thin, tall]).T))

    def values(x: Any) -> tuple[Any, Any]:
        return x[0] * x[1], 1 / (x[0] * x[1] ** 3)

    return mo.Problem(values, ([0.1, 0.1], [2, 5]), name="beam", front=front)


def decades() -> mo.Problem:
    """The second objective falls from 1 to 1e-9."""
    return mo.Problem(
        lambda x: (1 + x[0], 10 ** (-9 * x[0]) * (1 + x[1])),
        ([0, 0], [1, 1]),
        name="decades",
        front=lambda: np.column_stack([1 + _STEPS, 10 ** (-9 * _STEPS)]),
    )


def distances(objectives: int, variables: int = 20) -> mo.Problem:
    """Squared distances to random points, so each objective's own optimum is 0."""
    centres = np.random.default_rng(objectives).random((objectives, variables))

    def values(x: Any) -> Any:
        return ((x - centres) ** 2).sum(axis=1)

    def corners() -> np.ndarray:
        return np.array([values(centre) for centre in centres])

    return mo.Problem(values, (0, np.ones(variables)), name="distances", front=corners)


def _arc(
    position: Callable[[Array], Array], distance: Callable[[Array], Array], variables: int = 10
) -> mo.Problem:
    """A quarter circle. Two variables set the position on it, and the others the distance."""

    def values(x: Array) -> tuple[Array, Array]:
        angle, g = jnp.pi / 2 * position(x[:2]).mean(), distance(x[2:]).mean()
        return g + jnp.sin(angle), g + jnp.cos(angle)

    front = np.column_stack([np.sin(_STEPS * np.pi / 2), np.cos(_STEPS * np.pi / 2)])
    return mo.Problem(values, (0, np.ones(variables)), front=lambda: front)


def _off(x: Array) -> Array:
    return jnp.abs(x - jnp.linspace(0.2, 0.7, len(x)))


# In each, nearly all of a variable's range gives about the same value.
BIASED = {
    "a root": lambda: _arc(lambda x: x**0.02, lambda x: _off(x) ** 0.2),
    "a power": lambda: _arc(lambda x: x**100, _off),
    "a switch": lambda: _arc(lambda x: jax.nn.sigmoid(300 * (x - 0.63)), _off),
    "a plateau": lambda: _arc(lambda x: x, lambda x: jnp.minimum(_off(x), 0.02) / 0.02),
    "terraces": lambda: _arc(lambda x: x**0.1, lambda x: jnp.ceil(5 * _off(x) - 0.05) / 2),
}


def _trap(x: Array, width: float, lure: float) -> Array:
    """A narrow optimum at 0, and beyond it a long slope down to a false one at the bounds."""
    return jnp.minimum(_off(x) / width, 1 - (1 - lure) * (_off(x) - width) / (0.8 - width))


def _shelf(x: Array) -> Array:
    """Steep near the optimum, then flat over most of the range."""
    return jnp.minimum(_off(x) / 0.06, 0.7) + jnp.maximum(_off(x) - 0.5, 0)


def _chained(x: Array) -> Array:
    """Each variable is bent by the one before it, so that its optimum moves."""
    return _off(x ** (10 ** (2 * jnp.append(0.5, x[:-1]) - 1)))


def _pairs(x: Array) -> Array:
    """Only the worse of two variables counts, so either alone meets a flat region."""
    return jnp.sqrt(_off(x).reshape(-1, 2).max(axis=1))


DECEPTIVE = {
    "a trap": lambda: _arc(lambda x: x, lambda x: _trap(x, 0.02, 0.1), 22),
    "a narrow trap": lambda: _arc(lambda x: x, lambda x: _trap(x, 0.003, 0.05), 22),
    "a trapped position": lambda: _arc(lambda x: _trap(x, 0.01, 0.1), _off, 22),
    "a shelf": lambda: _arc(lambda x: x**0.05, _shelf, 22),
    "a steep root": lambda: _arc(lambda x: x**0.02, lambda x: _off(x) ** 0.05, 22),
    "a chain": lambda: _arc(lambda x: x**4, _chained, 22),
    "pairs": lambda: _arc(lambda x: x, _pairs, 22),
    "stairs": lambda: _arc(
        lambda x: jnp.round(200 * x**3) / 200, lambda x: jnp.floor(20 * _off(x)) / 10, 22
    ),
}
