"""The derivative of the hypervolume."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo
from experiments.helpers.common import table

REFERENCE = 2.0
SEEDS = 5


class Family(NamedTuple):
    """Problems for each a, and the derivative of the whole front's hypervolume at a = 1."""

    problem: Callable[[Any], mo.Problem]
    objectives: int
    exact: float


def _box(fn: Callable, size: int, a: Any, **keywords: Any) -> mo.Problem:
    return mo.Problem(fn, (0, np.ones(size)), args=a, **keywords)


def _root(x: Array, a: Array) -> tuple[Array, Array]:
    return x[0], a * (1 - jnp.sqrt(x[0])) + jnp.sum((x[1:] - a / 2) ** 2)


def _bowls(x: Array, a: Array) -> tuple[Array, Array]:
    return jnp.mean(x**2), jnp.mean((x - a) ** 2)


def _scaled(name: str, objectives: int, a: Any) -> mo.Problem:
    problem = mo.problems.get(name, num_objectives=objectives)
    return problem.replace(fn=lambda x, a: a * problem(x), args=a)


def _outside(size: int, a: Any) -> mo.Problem:
    return mo.Problem(
        lambda x, a: x, (0, np.full(size, 1.5)), args=a, constraints=lambda x, a: a**2 - x @ x
    )


def _plane(size: int, a: Any) -> mo.Problem:
    return mo.Problem(
        lambda x, a: x, (0, np.full(size, 1.5)), args=a, equalities=lambda x, a: x.sum() - a
    )


def _bounded(a: Any) -> mo.Problem:
    return mo.Problem(lambda x: (x[0], 1 - x[0] + x[1]), (jnp.stack([0, a / 2]), 1))


FAMILIES = {
    "convex, 2": Family(partial(_box, _root, 10), 2, -1 / 3),
    "two bowls, 2": Family(lambda a: mo.Problem(_bowls, (-2, np.full(5, 2)), args=a), 2, -2 / 3),
    "concave, 2": Family(partial(_scaled, "dtlz2", 2), 2, -np.pi / 2),
    "made by a constraint, 2": Family(partial(_outside, 2), 2, -np.pi / 2),
    "made by a bound, 2": Family(_bounded, 2, -REFERENCE / 2),
    "concave, 3": Family(partial(_scaled, "dtlz2", 3), 3, -np.pi / 2),
    "made by a constraint, 3": Family(partial(_outside, 3), 3, -np.pi / 2),
    "made by an equality, 3": Family(partial(_plane, 3), 3, -1 / 2),
}


def volume(family: Family, a: Any, key: Any, **options: Any) -> Array:
    result = mo.run(family.problem(a), key, **options)
    return mo.metrics.hypervolume(result.f, jnp.full(family.objectives, REFERENCE), result.mask)


def measure() -> list[str]:
    rows = []
    for name, family in FAMILIES.items():
        for points in (100, 1000)[: family.objectives - 1]:
            algorithm = mo.MOGNDOPlus(archive_size=points)
            slope = jax.jit(jax.grad(partial(volume, family, algorithm=algorithm)))
            errors = [float(slope(1.0, seed)) / family.exact - 1 for seed in range(SEEDS)]
            errors = [error for error in errors if not np.isnan(error)]
            rows.append(
                [
                    name,
                    points,
                    family.exact,
                    f"{np.median(errors):+.1%}",
                    f"{max(errors, key=abs):+.1%}",
                    SEEDS - len(errors),
                ]
            )
    return [
        f"`jax.grad` through `run`, against the closed form for the whole front; {SEEDS} seeds of "
        "the default at 100,000 evaluations. A hundred points leave gaps in a surface, and the "
        "gaps grow with it: that is part of their own hypervolume's derivative.",
        table(["front, objectives", "points", "exact", "median error", "worst", "refused"], rows),
    ]
