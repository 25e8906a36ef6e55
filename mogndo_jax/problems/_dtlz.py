"""DTLZ1-7 (Deb, Thiele, Laumanns and Zitzler 2005), for any number of objectives M.

The first M - 1 variables set the position on the front, the others the distance from it.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import whole_number
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem
from mogndo_jax.problems._fronts import along, cube, products, simplex, sphere

_DTLZ7_PIECES = ((0, 0.2514118360), (0.6316265308, 0.8594008566))


def spherical(radius: Array | float, position: Array) -> list[Array]:
    """The point of a sphere at the angles position * pi / 2."""
    # A cosine of pi / 2 is negative in float32; this sine is exactly zero.
    return products(radius, jnp.sin((1 - position) * jnp.pi / 2), jnp.sin(position * jnp.pi / 2))


def _bowl(distance: Array) -> Array:
    return jnp.sum((distance - 0.5) ** 2)


def _rastrigin(distance: Array) -> Array:
    # 1 - cos(20 pi y), in a form that does not cancel near the optimum.
    return 100 * jnp.sum((distance - 0.5) ** 2 + 2 * jnp.sin(10 * jnp.pi * (distance - 0.5)) ** 2)


def _degenerate(position: Array, g: Array) -> list[Array]:
    """The objectives of DTLZ5 and 6, in which all angles but the first become pi / 4 at g = 0."""
    squeezed = (1 + 2 * g * position) / (2 * (1 + g))
    return spherical(1 + g, squeezed.at[0].set(position[0]))


def dtlz1(position: Array, distance: Array) -> list[Array]:
    return products((1 + _rastrigin(distance)) / 2, position, 1 - position)


def dtlz2(position: Array, distance: Array) -> list[Array]:
    return spherical(1 + _bowl(distance), position)


def dtlz3(position: Array, distance: Array) -> list[Array]:
    return spherical(1 + _rastrigin(distance), position)


def dtlz4(position: Array, distance: Array) -> list[Array]:
    return spherical(1 + _bowl(distance), position**100)


def dtlz5(position: Array, distance: Array) -> list[Array]:
    return _degenerate(position, _bowl(distance))


def dtlz6(position: Array, distance: Array) -> list[Array]:
    return _degenerate(position, jnp.sum(distance**0.1))


def dtlz7(position: Array, distance: Array) -> list[Array]:
    g = 1 + 9 * jnp.mean(distance)
    ripple = jnp.sum(position * (1 + jnp.sin(3 * jnp.pi * position)))
    return [position, (1 + g) * (len(position) + 1) - ripple]


def _arc_front(objectives: int) -> np.ndarray:
    """The front of DTLZ5 and 6: the curve g = 0.

    From four objectives on, some points off this curve are optimal too.
    """
    angles = np.full((objectives - 1, len(cube(1))), np.pi / 4)
    angles[0] = cube(1)[:, 0] * np.pi / 2
    return np.column_stack(products(1, np.cos(angles), np.sin(angles)))


def _patch_front(objectives: int) -> np.ndarray:
    """The disconnected front of DTLZ7."""
    position = along(_DTLZ7_PIECES, cube(objectives - 1))
    ripple = np.sum(position * (1 + np.sin(3 * np.pi * position)), axis=1)
    return np.column_stack([position, 2 * objectives - ripple])


def _builder(fn: Callable, front: Callable, distance_variables: int) -> Callable[..., Problem]:
    def build(num_objectives: int = 3, num_variables: int | None = None) -> Problem:
        split = whole_number("num_objectives", num_objectives, minimum=2) - 1
        size = split + distance_variables if num_variables is None else num_variables
        return Problem(
            lambda x: Evaluation(fn(x[:split], x[split:])),
            (0, np.ones(whole_number("num_variables", size, split + 1))),
            name=fn.__name__,
            front=partial(front, split + 1),
        )

    return build


SUITE = {
    "dtlz1": _builder(dtlz1, lambda objectives: simplex(objectives) / 2, distance_variables=5),
    "dtlz2": _builder(dtlz2, sphere, distance_variables=10),
    "dtlz3": _builder(dtlz3, sphere, distance_variables=10),
    "dtlz4": _builder(dtlz4, sphere, distance_variables=10),
    "dtlz5": _builder(dtlz5, _arc_front, distance_variables=10),
    "dtlz6": _builder(dtlz6, _arc_front, distance_variables=10),
    "dtlz7": _builder(dtlz7, _patch_front, distance_variables=20),
}
