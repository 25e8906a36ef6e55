"""Problems on which a search can end with a poor front and not notice, three of each kind.

The last one of each kind played no part in tuning the default.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import moocore
import numpy as np
from scipy import optimize

import mogndo_jax as mo

Maker = Callable[[], mo.Problem]
_PLACES = np.linspace(0, 1, 2001)


def _offsets(x: Any, seed: int) -> Any:
    """Of the variables after the first, from their best values."""
    return x[1:] - np.random.default_rng(seed).uniform(0.3, 0.7, len(x) - 1)


def _square(side: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1).reshape(-1, 2)


def failing(surface: Callable[..., Any], fails: Callable[..., Any], huge: list[float]) -> Maker:
    """Three objectives. Where `fails(a, b)`, the one that has a `huge` value takes it."""

    def values(x: Any) -> Any:
        f = (1 + ((x[2:] - 0.6) ** 2).sum()) * jnp.stack(surface(x[0], x[1]))
        return jnp.where(fails(x[0], x[1]) & (np.array(huge) > 0), np.array(huge), f)

    def front() -> np.ndarray:
        a, b = _square(21).T
        return np.column_stack(surface(a, b))[~fails(a, b)].astype(float)

    return partial(mo.Problem, values, (0, np.ones(10)), front=front)


def _plane(a: Any, b: Any) -> Any:
    return a * b, a * (1 - b), 1 - a


def _sphere(a: Any, b: Any) -> Any:
    return tuple(jnp.sqrt(part) for part in _plane(a, b))


def _bowl(a: Any, b: Any) -> Any:
    return tuple(part**2 for part in _plane(a, b))


def soft_edges() -> mo.Problem:
    """A plane of three objectives, each with a distance of its own: edges are hardly dominated."""

    def values(x: Any) -> Any:
        distances = 50 * ((x[2:].reshape(3, 3) - 0.6) ** 2).sum(axis=1)
        return jnp.stack(_plane(x[0], x[1])) * (1 + distances)

    return mo.Problem(values, (0, np.ones(11)), front=lambda: np.stack(_plane(*_square(15).T), 1))


def banded(shape: Callable[..., Any], distance: Callable[..., Any], variables: int) -> Maker:
    """`shape(place, distance)` gives the objectives and a constraint. The first variable places."""

    def front() -> np.ndarray:
        place, far = np.meshgrid(_PLACES, _PLACES[:1500:2])
        f, g = shape(place.ravel(), far.ravel())
        return moocore.filter_dominated(np.column_stack(f)[np.asarray(g) <= 0].astype(float))

    def values(x: Any) -> mo.Evaluation:
        return mo.Evaluation(*shape(x[0], distance(_offsets(x, variables))))

    return partial(mo.Problem, values, (0, np.ones(variables)), front=front)


def _straight_bands(t: Any, d: Any) -> Any:
    return (t + d, 1 - t + d), abs((6 * t + 1.5 * d + 0.5) % 1 - 0.5) - 0.15


def _spiral_bands(t: Any, d: Any) -> Any:
    return ((1 + d) * jnp.sin(1.57 * t), (1 + d) * jnp.cos(1.57 * t)), 0.7 - jnp.cos(25 * t - 7 * d)


def _wavy_bands(t: Any, d: Any) -> Any:
    return (t + 0.5 * d, (1 - t) ** 2 + d), jnp.sin(14 * t + 4 * d + jnp.sin(3 * d)) ** 2 - 0.25


def _ripples(z: Any, number: float, height: float) -> Any:
    return 0.2 * ((number * z) ** 2 + height * jnp.sin(number * np.pi * z) ** 2).sum()


def needles(tips: int, slant: float, bend: float, distance: Any, variables: int) -> Maker:
    """The feasible region tapers to so many isolated optima, on a line that has a `bend`."""

    def values(x: Any) -> mo.Evaluation:
        d = distance(_offsets(x, variables))
        foot = x[0] - slant * d
        off = abs(foot - jnp.clip(jnp.round((tips - 1) * foot), 0, tips - 1) / (tips - 1))
        second = 1 - foot + bend * foot * (1 - foot) + abs(slant) * d
        return mo.Evaluation((foot + abs(slant) * d, second), off - 0.2 * jnp.minimum(d, 0.6) ** 2)

    first = np.linspace(0, 1, tips)
    front = np.column_stack([first, 1 - first + bend * first * (1 - first)])
    return partial(mo.Problem, values, (0, np.ones(variables)), front=lambda: front)


def table_of_bits(shape: tuple[int, int], equal: Any = None, at_most: Any = None) -> Maker:
    """Two costs of the bits that are set. The front is that of weighted sums, by exact solutions.

    `equal(x)` must be 0 and `at_most(x)` at most 0. Both are linear.
    """
    costs = np.random.default_rng(shape).integers(1, 100, (2, *shape))

    def rule(function: Any, low: float) -> optimize.LinearConstraint:
        constant = np.asarray(function(np.zeros(shape)))
        slopes = [function(unit.reshape(shape)) - constant for unit in np.eye(costs[0].size)]
        return optimize.LinearConstraint(np.transpose(slopes), low - constant, -constant)

    def front() -> np.ndarray:
        flat = costs.reshape(2, -1)
        rules = [rule(*pair) for pair in ((equal, 0), (at_most, -np.inf)) if pair[0]]
        least = partial(optimize.milp, constraints=rules, integrality=1, bounds=(0, 1))
        return np.array([flat @ least([w, 1 - w] @ flat).x for w in _PLACES[1::37]])

    return partial(
        mo.Problem,
        lambda x: (costs * x).sum(axis=(1, 2)),
        variables=mo.Integer(0, 1, shape=shape),
        constraints=at_most,
        equalities=equal,
        front=front,
    )


def assignment(people: int) -> Maker:
    return table_of_bits((people, people), lambda x: jnp.hstack([x.sum(0), x.sum(1)]) - 1)


def antenna() -> mo.Problem:
    """The gaps of a symmetric array, for low side lobes and a narrow beam."""
    angles = 2 * np.pi * np.linspace(0.06, 1, 120)

    def values(gaps: Any) -> Any:
        places = jnp.cumsum(gaps) - gaps[0] / 2
        lobes = jnp.cos(jnp.outer(angles, places)).mean(axis=1)
        return abs(lobes).max(), (places**2).mean() ** -0.5

    return mo.Problem(values, (0.5, np.full(12, 3.0)))


def pits(variables: int = 10, number: int = 40) -> mo.Problem:
    """Each objective is the lowest of many bowls, and the deepest of those are the narrowest."""
    generator = np.random.default_rng(21)
    centres = generator.uniform(0.1, 0.9, (2, number, variables))
    depths = np.linspace(0, 0.6, number)
    widths = (0.15 + 4 * (0.6 - depths[:, None]) ** 2) * generator.uniform(
        0.3, 2, (2, number, variables)
    )
    return mo.Problem(
        lambda x: (depths + (widths * (x - centres) ** 2).sum(axis=2)).min(axis=1),
        (0, np.ones(variables)),
    )


def coating(layers: int = 10) -> mo.Problem:
    """The thicknesses of alternating layers, to reflect one band of light and pass another."""
    waves, indices = np.linspace(1, 2, 40), np.resize([2.3, 1.4], layers)

    def values(thickness: Any) -> Any:
        field, current = jnp.ones(40, complex), jnp.full(40, 1.5, complex)
        for index, depth in zip(indices, thickness, strict=True):
            phase = 2 * np.pi * index * depth / waves
            cos, sin = jnp.cos(phase), 1j * jnp.sin(phase)
            field, current = (
                cos * field + sin * current / index,
                sin * index * field + cos * current,
            )
        reflected = abs((field - current) / (field + current)) ** 2
        return 1 - reflected[:20].mean(), reflected[20:].mean()

    return mo.Problem(values, (0, np.ones(layers)))


_LOADS = np.random.default_rng(22).integers(5, 25, (20, 5))
FAILING = {
    "a plane": failing(_plane, lambda a, b: b > 0.75, [1e6, 0, 0]),
    "a sphere": failing(_sphere, lambda a, b: a < 0.2, [0, 0, 1e12]),
    "a bowl": failing(_bowl, lambda a, b: b < 0.3, [0, 1e4, 0]),
}
BANDS = {
    "straight": banded(_straight_bands, partial(_ripples, number=9, height=16), 10),
    "spiral": banded(_spiral_bands, partial(_ripples, number=6, height=10), 13),
    "wavy": banded(_wavy_bands, partial(_ripples, number=11, height=8), 9),
}
NEEDLES = {
    "eleven": needles(11, 0.7, 0, lambda z: abs(z).sum(), 10),
    "seven, bent": needles(7, -0.5, 0.6, lambda z: 2 * jnp.sqrt((z**2).sum()), 12),
    "sixteen": needles(16, 1.0, -0.5, lambda z: abs(z).sum() + (z**2).sum(), 9),
}
BITS = {
    "an assignment": assignment(10),
    "a roster": table_of_bits((12, 7), lambda x: x.sum(1) - 4, lambda x: 6.5 - x[:, 1:].sum(0)),
    "only inequalities": table_of_bits(
        (12, 12), at_most=lambda x: jnp.hstack([1 - x.sum(0), x.sum(1) - 1])
    ),
    "jobs on machines": table_of_bits(
        (20, 5), lambda x: x.sum(1) - 1, lambda x: (_LOADS * x).sum(0) - 55
    ),
}
# With the corner that the hypervolume is measured from.
RUGGED = {
    "an antenna": (antenna, [0.4, 0.25]),
    "pits": (pits, [0.7, 0.7]),
    "a coating": (coating, [0.3, 0.3]),
}
