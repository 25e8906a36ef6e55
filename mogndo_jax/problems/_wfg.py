"""WFG1-9 (Huband, Hingston, Barone and While 2006), for any number of objectives M.

Transformations take the variables, scaled to [0, 1], to a position on the front, `place`, and a
distance from it. The first k variables set the position, in M - 1 `groups` of equal size.
"""

import math
from collections.abc import Callable
from functools import partial
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import whole_number
from mogndo_jax._base.types import AnyArray
from mogndo_jax._model.problem import Problem
from mogndo_jax.problems._fronts import best_of, cube, products, sphere

_OPTIMUM = 0.35


def _linear_shift(y: Array) -> Array:
    return jnp.where(y > _OPTIMUM, (y - _OPTIMUM) / (1 - _OPTIMUM), 1 - y / _OPTIMUM)


def _deceptive_shift(y: Array) -> Array:
    """A narrow well at the optimum, 0.002 wide, between slopes that fall to 0.05 on the bounds."""
    knots = [0, _OPTIMUM - 0.001, _OPTIMUM, _OPTIMUM + 0.001, 1]
    return jnp.interp(y, jnp.array(knots), jnp.array([0.05, 1, 0, 1, 0.05]))


def _multimodal_shift(y: Array, hills: float) -> Array:
    away = _linear_shift(y)
    return (2 * jnp.sin(30.5 * jnp.pi * away) ** 2 + hills * away**2) / (hills + 2)


def _dependent_bias(y: Array, others: Array) -> Array:
    """The parameter-dependent bias: y to a power from 0.02 to 50, which `others` sets."""
    return y ** jnp.interp(others, jnp.array([0, 0.5, 1]), jnp.array([0.02, 1, 50]))


def _later_means(y: Array) -> Array:
    """For each variable but the last, the mean of the variables after it."""
    return jnp.cumsum(y[:0:-1])[::-1] / jnp.arange(len(y) - 1, 0, -1)


def _non_separable(y: Array) -> Array:
    """The non-separable reduction of the last axis."""
    size, half = y.shape[-1], math.ceil(y.shape[-1] / 2)
    differences = jnp.abs(y[..., None] - y[..., None, :]).sum(axis=(-2, -1))
    return (y.sum(axis=-1) + differences) / (half * (1 + 2 * size - 2 * half))


def _reduced(
    place: Array, distance: Array, groups: int, reduce: Callable[[Array], Array] | None = None
) -> tuple[Array, Array]:
    """Reduce each group of position variables, and the distance variables, by default to means."""
    reduce = reduce or partial(jnp.mean, axis=-1)
    return reduce(place.reshape(groups, -1)), reduce(distance)


def wfg1(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    flat = jnp.interp(
        _linear_shift(y[k:]), jnp.array([0, 0.75, 0.85, 1]), jnp.array([0, 0.8, 0.8, 1])
    )
    weights = jnp.arange(1.0, len(y) + 1)
    sums = _reduced(weights[:k] * y[:k] ** 0.02, weights[k:] * flat**0.02, groups)
    norms = _reduced(weights[:k], weights[k:], groups)
    return sums[0] / norms[0], sums[1] / norms[1]


def wfg2(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    return _reduced(y[:k], _non_separable(_linear_shift(y[k:]).reshape(-1, 2)), groups)


def wfg3(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    place, distance = wfg2(y, k, groups)
    return (0.5 + distance * (place - 0.5)).at[0].set(place[0]), distance


def wfg4(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    return _reduced(_multimodal_shift(y[:k], hills=10), _multimodal_shift(y[k:], hills=10), groups)


def wfg5(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    return _reduced(_deceptive_shift(y[:k]), _deceptive_shift(y[k:]), groups)


def wfg6(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    return _reduced(y[:k], _linear_shift(y[k:]), groups, _non_separable)


def wfg7(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    return _reduced(_dependent_bias(y[:k], _later_means(y)[:k]), _linear_shift(y[k:]), groups)


def wfg8(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    earlier = _later_means(y[::-1])[::-1][k - 1 :]
    return _reduced(y[:k], _linear_shift(_dependent_bias(y[k:], earlier)), groups)


def wfg9(y: Array, k: int, groups: int) -> tuple[Array, Array]:
    y = y.at[:-1].set(_dependent_bias(y[:-1], _later_means(y)))
    return _reduced(
        _deceptive_shift(y[:k]), _multimodal_shift(y[k:], hills=95), groups, _non_separable
    )


# The shapes of the fronts. `numpy` is jax.numpy in a run, and NumPy for the true front.


def _concave(place: AnyArray, numpy: ModuleType) -> list[AnyArray]:
    return products(1, numpy.sin(place * np.pi / 2), numpy.sin((1 - place) * np.pi / 2))


def _convex(place: AnyArray, numpy: ModuleType) -> list[AnyArray]:
    return products(1, 1 - numpy.cos(place * np.pi / 2), 1 - numpy.sin(place * np.pi / 2))


def _mixed(place: AnyArray, numpy: ModuleType) -> list[AnyArray]:
    last = 1 - place[0] + numpy.sin(10 * np.pi * place[0]) / (10 * np.pi)
    return [*_convex(place, numpy)[:-1], last]


def _disconnected(place: AnyArray, numpy: ModuleType) -> list[AnyArray]:
    return [*_convex(place, numpy)[:-1], 1 - place[0] * numpy.cos(5 * np.pi * place[0]) ** 2]


def _plane(place: AnyArray, numpy: ModuleType) -> list[AnyArray]:
    return products(1, place, 1 - place)


def _front(shape: Callable, objectives: int) -> np.ndarray:
    """The true front of a shape.

    For WFG3 this is the usual line. From three objectives on, points off it are optimal too.
    """
    scales = 2.0 * np.arange(1, objectives + 1)
    if shape is _concave:
        return scales * sphere(objectives)
    place = cube(objectives - 1).T
    if shape is _plane:
        place = np.vstack([cube(1).T, np.full((objectives - 2, len(cube(1))), 0.5)])
    return best_of(scales * np.column_stack(shape(place, np)))


def _builder(transform: Callable, shape: Callable = _concave) -> Callable[..., Problem]:
    def build(
        num_objectives: int = 3, num_variables: int | None = None, num_positions: int | None = None
    ) -> Problem:
        groups = whole_number("num_objectives", num_objectives, minimum=2) - 1
        k = max(4, 2 * groups) if num_positions is None else num_positions
        k = whole_number("num_positions", k, minimum=1)
        size = whole_number(
            "num_variables", k + 20 if num_variables is None else num_variables, k + 1
        )
        if k % groups:
            raise ValueError(f"num_positions={k} must be a multiple of {groups}, objectives - 1.")
        if transform in (wfg2, wfg3) and (size - k) % 2:
            raise ValueError(
                f"num_variables={size} must exceed the {k} positions by an even number."
            )
        upper = 2.0 * np.arange(1, size + 1)

        def objectives(x: Array) -> Array:
            place, distance = transform(jnp.clip(x / upper, 0, 1), k, groups)
            return distance + upper[: groups + 1] * jnp.stack(shape(place, jnp))

        front = partial(_front, shape, groups + 1)
        return Problem(objectives, (0, upper), name=transform.__name__, front=front)

    return build


SUITE = {
    "wfg1": _builder(wfg1, _mixed),
    "wfg2": _builder(wfg2, _disconnected),
    "wfg3": _builder(wfg3, _plane),
    **{each.__name__: _builder(each) for each in (wfg4, wfg5, wfg6, wfg7, wfg8, wfg9)},
}
