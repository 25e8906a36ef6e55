"""Problems with several Pareto sets, to tune on. None comes from CEC 2020.

SYM-PART is from Rudolph, Naujoks and Preuss (2007), and Omni-test from Deb and Tiwari (2008).
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mogndo_jax as mo
from experiments.helpers.peers import as_pymoo


class Case(NamedTuple):
    problem: mo.Problem
    points: int  # to report. As in the competition, the budget is 50 evaluations for each
    slack: float = 0.0


def _case(fn: Callable, bounds: Any, sets: Any, points: int, slack: float = 0.0) -> Case:
    x = np.vstack(sets)

    def front() -> np.ndarray:
        return np.column_stack(jax.vmap(fn)(x))

    return Case(mo.Problem(fn, bounds, front=front, pareto_set=lambda: x), points, slack)


def _turn(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def sym_part(x: Array, angle: float) -> tuple[Array, Array]:
    """Nine segments, one in each tile of the plane."""
    x = _turn(angle) @ x
    x = x - 10 * jnp.clip(jnp.round(x / 10), -1, 1)
    return (x[0] + 1) ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def omni_test(x: Array) -> tuple[Array, Array]:
    """3^D segments."""
    return jnp.sum(jnp.sin(jnp.pi * x)), jnp.sum(jnp.cos(jnp.pi * x))


def rings(x: Array) -> tuple[Array, Array]:
    """Two circles with scalloped edges, each of which holds the front twice."""
    radius, angle = jnp.linalg.norm(x), jnp.arctan2(x[1], x[0])
    off = jnp.abs(radius - 0.12 * jnp.cos(7 * angle) - 0.6) - 0.25
    along = jnp.abs(angle) / jnp.pi
    return along, (1 - along) ** 2 + 3 * off**2


def ripples(x: Array) -> tuple[Array, Array]:
    """Two crossing parabolas, each in a narrow valley among shallower ones."""
    off = jnp.minimum(jnp.abs(x[1] - x[0] ** 2), jnp.abs(x[1] - 1.2 + x[0] ** 2))
    return x[0], 1 - x[0] ** 3 + 5 * off**2 + 1 - jnp.cos(50 * off)


def needle(x: Array) -> tuple[Array, Array]:
    """A slanting slot a hundredth wide, far from a broad basin."""
    place = x[1] - 0.1 * x[0]
    cost = 0.3 + (place - 0.3) ** 2 - 0.6 * jnp.exp(-(((place - 0.8) / 0.005) ** 2))
    return x[0], (1.5 + cost) * jnp.exp(-3 * x[0])


def unequal(x: Array) -> tuple[Array, Array]:
    """Two segments, one of them in a valley that is thirty times as steep, and V-shaped."""
    steepness, off = jnp.where(x[0] < 0, 1.0, 30.0), jnp.sum(jnp.abs(x[1:] - 0.5 * jnp.sign(x[0])))
    along = jnp.abs(x[0])
    return jnp.abs(along - 0.4) + steepness * off, jnp.abs(along - 0.6) + steepness * off


_CORNERS = 0.12 * np.array([[np.cos(a), np.sin(a)] for a in 2 * np.pi * np.arange(3) / 3])
_CENTRES = np.array([[0.2, 0.25], [0.7, 0.2], [0.3, 0.8], [0.8, 0.65]])


def triangles(x: Array) -> list[Array]:
    """The distances to the nearest of four homes, schools and stations."""
    return [jnp.min(jnp.linalg.norm(x - _CENTRES - corner, axis=1)) for corner in _CORNERS]


def sheets(x: Array, step: float) -> list[Array]:
    """Three tilted sheets. Each is worse than the one below by `step`."""
    height = 3.6 * (x[2] - 0.15 * x[0] * x[1])
    size = 1 + jnp.cos(jnp.pi * height) ** 2 + step * jnp.floor(jnp.abs(height))
    size += jnp.maximum(height - 3, 0) + (height > 3)
    return [size * x[0] * x[1], size * x[0] * (1 - x[1]), size * (1 - x[0])]


def terraces(x: Array) -> tuple[Array, Array]:
    """Three lines, each worse than the last by 0.15."""
    cost = 0.15 * jnp.floor(3 * x[1]) + 0.5 * jnp.cos(3 * jnp.pi * x[1]) ** 2
    return x[0], 1 - x[0] ** 2 + cost


def mirrored_zdt1(x: Array) -> tuple[Array, Array]:
    """Ten variables, of which two may have either sign."""
    g = 1 + 9 * jnp.mean((jnp.abs(x[1:]) - jnp.zeros(9).at[0].set(0.5)) ** 2)
    return jnp.abs(x[0]), g - jnp.sqrt(jnp.abs(x[0]) * g)


def _sym_part(angle: float) -> Case:
    line, tiles = np.linspace([-1, 0], [1, 0], 50), itertools.product([-10, 0, 10], repeat=2)
    sets = [(line + tile) @ _turn(angle) for tile in tiles]
    return _case(partial(sym_part, angle=angle), (-20, [20] * 2), sets, 200)


def _omni_test(variables: int, points: int) -> Case:
    line, tiles = np.linspace(1, 1.5, 20)[:, None], itertools.product([0, 2, 4], repeat=variables)
    return _case(omni_test, (0, [6] * variables), [line + tile for tile in tiles], points)


def _cases() -> dict[str, Case]:
    t, angle = np.linspace(0, 1, 200), np.linspace(-np.pi, np.pi, 400)
    circle, scallops = np.c_[np.cos(angle), np.sin(angle)], 0.12 * np.cos(7 * angle)[:, None]
    a, b = np.stack(np.meshgrid(*[np.linspace(0.02, 0.98, 25)] * 2)).reshape(2, -1)
    layers = [np.c_[a, b, (k + 0.5) / 3.6 + 0.15 * a * b] for k in range(3)]
    triangle = np.c_[a, b, 1 - a - b][a + b <= 1] @ _CORNERS
    steps = [np.c_[t, 0 * t + (k + 0.5) / 3] for k in range(3)]
    segment = np.c_[0.4 + 0.2 * t, 0 * t + 0.5, 0 * t + 0.5]
    halves = [np.c_[2 * t - 1, 0 * t + side, np.zeros((200, 8))] for side in (-0.5, 0.5)]
    square, cube = (0, [1] * 2), (0, [1] * 3)
    return {
        "sym_part": _sym_part(0),
        "sym_part_rotated": _sym_part(np.pi / 4),
        "omni_test_3": _omni_test(3, 400),
        "omni_test_5": _omni_test(5, 800),
        "rings": _case(rings, (-1, [1] * 2), [circle * (r + scallops) for r in (0.35, 0.85)], 400),
        "ripples": _case(ripples, (0, [1, 1.5]), [np.c_[t, t**2], np.c_[t, 1.2 - t**2]], 400),
        "needle": _case(needle, square, [np.c_[t, 0.8 + 0.1 * t]], 200),
        "unequal": _case(unequal, (-1, [1] * 3), [segment, -segment], 200),
        "triangles": _case(triangles, square, [triangle + centre for centre in _CENTRES], 400),
        "sheets": _case(partial(sheets, step=0), cube, layers, 600),
        "best_sheet": _case(partial(sheets, step=0.1), cube, layers[:1], 200),
        "local_sheets": _case(partial(sheets, step=0.1), cube, layers, 600, 0.3),
        "best_terrace": _case(terraces, square, steps[:1], 200),
        "local_terraces": _case(terraces, square, steps[:2], 400, 0.2),
        "mirrored_zdt1": _case(mirrored_zdt1, (-1, [1] * 10), halves, 400),
    }


CASES = _cases()


def run_omni(problem: mo.Problem, points: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The last population of pymoo's Omni-optimizer, as variables and objectives."""
    from pymoo.algorithms.moo.omni import OmniOptimizer
    from pymoo.optimize import minimize

    lower, upper = (np.asarray(side, float) for side in problem.bounds)
    adapted = as_pymoo(jax.jit(problem.evaluate), lower, upper)
    found = minimize(adapted, OmniOptimizer(pop_size=points), ("n_eval", 50 * points), seed=seed)
    return found.pop.get("X"), found.pop.get("F")
