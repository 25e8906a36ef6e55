"""Small problems with the flaws of real measurements."""

import jax.numpy as jnp
from jax import Array

import mogndo_jax as mo

_RADIUS = (0.03 * 2 / jnp.pi**2) ** 0.25  # of a ball that takes 3 % of the unit cube in 4-D


def plateau(centre: tuple[float, ...] = (0.62, 0.35, 0.55, 0.4)) -> mo.Problem:
    """A cost, and a yield that is 0 outside a small ball."""

    def values(x: Array) -> tuple[Array, Array]:
        return x[0], jnp.minimum(jnp.sum((x - jnp.array(centre)) ** 2) / _RADIUS**2 - 1, 0)

    return mo.Problem(values, bounds=([0] * 4, [1] * 4))


def clipped(problem: mo.Problem) -> mo.Problem:
    """With max(0, g) in place of each constraint g."""

    def values(x: Array) -> mo.Evaluation:
        f, g, h = (part[0] for part in problem.evaluate(x[None]))
        return mo.Evaluation(f, jnp.maximum(g, 0), h)

    return mo.Problem(values, bounds=problem.bounds, integers=problem.integers)
