"""UF1-UF10 of the CEC 2009 competition: Pareto sets that curve through the box.

Variable j (from 1) has an offset y_j from the Pareto set, and adds to objective j mod M.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import whole_number
from mogndo_jax._model.problem import Problem
from mogndo_jax.problems._dtlz import spherical
from mogndo_jax.problems._fronts import curve, simplex, sphere
from mogndo_jax.problems._zdt import concave_front, convex_front


def _numbers(x: Array, objectives: int = 2) -> np.ndarray:
    """The numbers j of the variables that set the distance from the front."""
    return np.arange(objectives, len(x) + 1)


def _groups(values: Array, objectives: int) -> list[Array]:
    """Split values for j = M..D into the report's sets J1..JM."""
    return [values[(k + 1) % objectives :: objectives] for k in range(objectives)]


def _penalty(values: Array, objectives: int = 2) -> Array:
    """Twice the mean of the values in each objective's set of variables."""
    return 2 * jnp.stack([jnp.mean(group) for group in _groups(values, objectives)])


def _griewank_penalty(y: Array, j: np.ndarray) -> Array:
    waves = jnp.cos(20 * jnp.pi * y / jnp.sqrt(j))
    pairs = zip(_groups(y**2, 2), _groups(waves, 2), strict=True)
    return jnp.stack([4 * (2 * jnp.sum(a) - jnp.prod(b) + 1) / len(a) for a, b in pairs])


def _sine_offsets(x: Array) -> Array:
    return x[1:] - jnp.sin(6 * jnp.pi * x[0] + _numbers(x) * np.pi / len(x))


def _surface_offsets(x: Array) -> Array:
    return x[2:] - 2 * x[1] * jnp.sin(
        2 * jnp.pi * x[0] + _numbers(x, objectives=3) * np.pi / len(x)
    )


def _convex(first: Array) -> Array:
    return jnp.stack([first, 1 - jnp.sqrt(first)])


def _linear(first: Array) -> Array:
    return jnp.stack([first, 1 - first])


def uf1(x: Array) -> Array:
    return _convex(x[0]) + _penalty(_sine_offsets(x) ** 2)


def uf2(x: Array) -> Array:
    j = _numbers(x)
    angle = 6 * jnp.pi * x[0] + j * np.pi / len(x)
    radius = 0.3 * x[0] ** 2 * jnp.cos(4 * angle) + 0.6 * x[0]
    y = x[1:] - radius * jnp.sin(angle + j % 2 * np.pi / 2)  # a cosine for odd j
    return _convex(x[0]) + _penalty(y**2)


def uf3(x: Array) -> Array:
    j = _numbers(x)
    y = x[1:] - x[0] ** (0.5 + 1.5 * (j - 2) / (len(x) - 2))
    return _convex(x[0]) + _griewank_penalty(y, j)


def uf4(x: Array) -> Array:
    y = jnp.abs(_sine_offsets(x))
    return jnp.stack([x[0], 1 - x[0] ** 2]) + _penalty(y / (1 + jnp.exp(2 * y)))


def uf5(x: Array) -> Array:
    y = _sine_offsets(x)
    ripple = 0.15 * jnp.abs(jnp.sin(20 * jnp.pi * x[0]))
    return _linear(x[0]) + ripple + _penalty(2 * y**2 - jnp.cos(4 * jnp.pi * y) + 1)


def uf6(x: Array) -> Array:
    ripple = jnp.maximum(0, 0.7 * jnp.sin(4 * jnp.pi * x[0]))
    return _linear(x[0]) + ripple + _griewank_penalty(_sine_offsets(x), _numbers(x))


def uf7(x: Array) -> Array:
    return _linear(x[0] ** 0.2) + _penalty(_sine_offsets(x) ** 2)


def uf8(x: Array) -> Array:
    return jnp.stack(spherical(1, x[:2])) + _penalty(_surface_offsets(x) ** 2, objectives=3)


def uf9(x: Array) -> Array:
    bump = jnp.maximum(0, 1.1 * (1 - 4 * (2 * x[0] - 1) ** 2)) / 2
    shape = jnp.stack([(bump + x[0]) * x[1], (bump + 1 - x[0]) * x[1], 1 - x[1]])
    return shape + _penalty(_surface_offsets(x) ** 2, objectives=3)


def uf10(x: Array) -> Array:
    y = _surface_offsets(x)
    return jnp.stack(spherical(1, x[:2])) + _penalty(
        4 * y**2 - jnp.cos(8 * jnp.pi * y) + 1, objectives=3
    )


_linear_front = partial(curve, lambda f: 1 - f)


def _uf5_front() -> np.ndarray:
    first = np.linspace(0, 1, 21)
    return np.column_stack([first, 1 - first])


def _uf9_front() -> np.ndarray:
    plane = simplex(3)
    return plane[(3 * plane[:, 0] <= plane[:, 1]) | (plane[:, 0] >= 3 * plane[:, 1])]


def _builder(
    fn: Callable, front: Callable, box: tuple[float, float], objectives: int = 2
) -> Callable[..., Problem]:
    def build(num_variables: int = 30) -> Problem:
        size = whole_number("num_variables", num_variables, 2 * objectives - 1)
        position = np.arange(size) < objectives - 1
        return Problem(
            fn, (np.where(position, 0, box[0]), np.where(position, 1, box[1])), front=front
        )

    return build


SUITE = {
    "uf1": _builder(uf1, convex_front, (-1, 1)),
    "uf2": _builder(uf2, convex_front, (-1, 1)),
    "uf3": _builder(uf3, convex_front, (0, 1)),
    "uf4": _builder(uf4, concave_front, (-2, 2)),
    "uf5": _builder(uf5, _uf5_front, (-1, 1)),
    "uf6": _builder(uf6, partial(_linear_front, [(0, 0), (0.25, 0.5), (0.75, 1)]), (-1, 1)),
    "uf7": _builder(uf7, _linear_front, (-1, 1)),
    "uf8": _builder(uf8, partial(sphere, 3), (-2, 2), objectives=3),
    "uf9": _builder(uf9, _uf9_front, (-2, 2), objectives=3),
    "uf10": _builder(uf10, partial(sphere, 3), (-2, 2), objectives=3),
}
