"""ZDT1-4 and ZDT6 (Zitzler, Deb and Thiele 2000): two objectives, with g = 1 on the front."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import whole_number
from mogndo_jax._model.problem import Problem
from mogndo_jax.problems._fronts import curve

_ZDT3_PIECES = (
    (0, 0.0830015349),
    (0.1822287281, 0.2577623634),
    (0.4093136749, 0.4538821041),
    (0.6183967945, 0.6525117038),
    (0.8233317984, 0.8518328654),
)


def zdt1(x: Array) -> tuple[Array, Array]:
    g = 1 + 9 * jnp.mean(x[1:])
    return x[0], g - jnp.sqrt(x[0] * g)


def zdt2(x: Array) -> tuple[Array, Array]:
    g = 1 + 9 * jnp.mean(x[1:])
    return x[0], g - x[0] ** 2 / g


def zdt3(x: Array) -> tuple[Array, Array]:
    first, second = zdt1(x)
    return first, second - first * jnp.sin(10 * jnp.pi * first)


def zdt4(x: Array) -> tuple[Array, Array]:
    # 10 - 10 cos(4 pi x), in a form that does not cancel near the optimum.
    g = 1 + jnp.sum(x[1:] ** 2 + 20 * jnp.sin(2 * jnp.pi * x[1:]) ** 2)
    return x[0], g - jnp.sqrt(x[0] * g)


def zdt6(x: Array) -> tuple[Array, Array]:
    first = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * jnp.pi * x[0]) ** 6
    g = 1 + 9 * jnp.mean(x[1:]) ** 0.25
    return first, g - first**2 / g


def _builder(
    fn: Callable, front: Callable, size: int, box: tuple[float, float] = (0, 1)
) -> Callable[..., Problem]:
    def build(num_variables: int = size) -> Problem:
        rest = whole_number("num_variables", num_variables, minimum=2) - 1
        return Problem(fn, ([0] + [box[0]] * rest, [1] + [box[1]] * rest), front=front)

    return build


convex_front = partial(curve, lambda f: 1 - np.sqrt(f))
concave_front = partial(curve, lambda f: 1 - f**2)
_zdt3_front = partial(curve, lambda f: 1 - np.sqrt(f) - f * np.sin(10 * np.pi * f), _ZDT3_PIECES)

SUITE = {
    "zdt1": _builder(zdt1, convex_front, size=30),
    "zdt2": _builder(zdt2, concave_front, size=30),
    "zdt3": _builder(zdt3, _zdt3_front, size=30),
    "zdt4": _builder(zdt4, convex_front, size=10, box=(-5, 5)),
    "zdt6": _builder(zdt6, partial(concave_front, [(0.2807753191, 1)]), size=10),
}
