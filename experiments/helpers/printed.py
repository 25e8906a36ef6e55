"""Standard problems as a user would type them from their papers.

Those of `mo.problems` are rearranged so that float32 rounds them kindly. As printed, cos(pi / 2) is
-4e-8, and 1 - cos cancels near the optimum. An optimizer has to cope with both.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

import mogndo_jax as mo


def _surface(scale: Any, carried: Array, closing: Array) -> Array:
    ahead = jnp.append(1, jnp.cumprod(carried))
    return scale * (ahead * jnp.append(closing, 1))[::-1]


def _sphere(radius: Any, position: Array) -> Array:
    return _surface(radius, jnp.cos(position * jnp.pi / 2), jnp.sin(position * jnp.pi / 2))


def _bowl(x: Array) -> Array:
    return jnp.sum((x - 0.5) ** 2)


def _rastrigin(x: Array) -> Array:
    return 100 * (len(x) + jnp.sum((x - 0.5) ** 2 - jnp.cos(20 * jnp.pi * (x - 0.5))))


def _zdt4(first: Array, rest: Array) -> tuple[Array, Array]:
    g = 1 + 10 * len(rest) + jnp.sum(rest**2 - 10 * jnp.cos(4 * jnp.pi * rest))
    return first[0], g * (1 - jnp.sqrt(first[0] / g))


def _uf(position: Array, rest: Array, rugged: bool) -> Array:
    j = jnp.arange(3, len(rest) + 3)
    y = rest - 2 * position[1] * jnp.sin(2 * jnp.pi * position[0] + j * jnp.pi / (len(rest) + 2))
    terms = 4 * y**2 - jnp.cos(8 * jnp.pi * y) + 1 if rugged else y**2
    return _sphere(1, position) + 2 * jnp.stack([terms[k::3].mean() for k in (1, 2, 0)])


# Each takes the first M - 1 variables, and the others.
_PRINTED = {
    "zdt4": _zdt4,
    "dtlz1": lambda position, rest: _surface((1 + _rastrigin(rest)) / 2, position, 1 - position),
    "dtlz2": lambda position, rest: _sphere(1 + _bowl(rest), position),
    "dtlz3": lambda position, rest: _sphere(1 + _rastrigin(rest), position),
    "dtlz4": lambda position, rest: _sphere(1 + _bowl(rest), position**100),
    "uf8": lambda position, rest: _uf(position, rest, rugged=False),
    "uf10": lambda position, rest: _uf(position, rest, rugged=True),
}


def as_printed(name: str, **sizes: int) -> mo.Problem:
    """`mo.problems.get`, with the printed formula wherever the package has another."""
    problem = mo.problems.get(name, **sizes)
    if name not in _PRINTED:
        return problem
    split = problem.pareto_front().shape[1] - 1
    return problem.replace(
        fn=lambda x: _PRINTED[name](x[:split], x[split:]), name=name, front=problem.pareto_front
    )
