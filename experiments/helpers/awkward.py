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


def _arc(position: Callable[[Array], Array], distance: Callable[[Array], Array]) -> mo.Problem:
    """A quarter circle, with two position variables and eight distance variables."""

    def values(x: Array) -> tuple[Array, Array]:
        angle, g = jnp.pi / 2 * position(x[:2]).mean(), distance(x[2:]).mean()
        return g + jnp.sin(angle), g + jnp.cos(angle)

    front = np.column_stack([np.sin(_STEPS * np.pi / 2), np.cos(_STEPS * np.pi / 2)])
    return mo.Problem(values, (0, np.ones(10)), front=lambda: front)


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
