"""MW1-14 (Ma and Wang 2019): constrained problems whose feasible regions are small or broken.

The first M - 1 variables give the position along the front, `place`, and the others a distance g >=
1. The objectives and constraints depend on those alone, so a front is traced by finding the least
feasible g for each position. `numpy` is jax.numpy in a run, and NumPy for the front.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mogndo_jax._base.checks import whole_number
from mogndo_jax._base.types import AnyArray
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem
from mogndo_jax.problems._fronts import best_of, cube, products

Outputs = tuple[list[AnyArray], list[AnyArray]]  # objectives, and constraints
_PLACES = 4001  # positions along a front of two objectives


# The three distance functions g, of the variables from index `first` on.


def _biased(x: Array, first: int) -> Array:
    shift = 0.5 + np.arange(first, len(x)) / (2 * len(x))
    return 1 - jnp.sum(jnp.expm1(-10 * (x[first:] ** (len(x) - first - 1) - shift) ** 2))


def _multimodal(x: Array, first: int) -> Array:
    z = -jnp.expm1(-10 * (x[first:] - np.arange(first, len(x)) / len(x)) ** 2)
    return 1 + jnp.sum(0.1 / len(x) * z**2 + 3 * jnp.sin(jnp.pi * z) ** 2)


def _linked(x: Array, first: int) -> Array:
    return 1 + 2 * jnp.sum((x[first:] + (x[first - 1 : -1] - 0.5) ** 2 - 1) ** 2)


def _ripple(a: AnyArray, b: AnyArray, frequency: float, numpy: ModuleType) -> AnyArray:
    """A sine wave along the line on which the objectives a and b have a constant sum."""
    return numpy.sin(frequency * np.pi * 2**0.5 * (b - a))


def _arc(
    place: AnyArray, g: AnyArray, radius: float, numpy: ModuleType
) -> tuple[Any, Any, Any, Any]:
    """The point (a, b) on a circle of radius g * radius, its squared length and its angle."""
    a, b = g * place[0], g * numpy.sqrt(numpy.maximum(radius**2 - place[0] ** 2, 0))
    return a, b, a**2 + b**2, numpy.arctan2(b, a)


def mw1(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b = place[0], g - 0.85 * place[0]
    return [a, b], [a + b - 1 - 0.5 * _ripple(a, b, 2, numpy) ** 8]


def mw2(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b = place[0], g - place[0]
    return [a, b], [g - 1 - 0.5 * _ripple(a, b, 3, numpy) ** 8]


def mw3(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b = place[0], g - place[0]
    ripple = _ripple(a, b, 0.75, numpy)
    return [a, b], [g - 1.05 - 0.45 * ripple**6, 0.85 - g + 0.3 * ripple**2]


def mw4(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    f = products(g, 1 - place, place)
    return f, [g - 1 - 0.4 * numpy.sin(2.5 * np.pi * (2 * f[-1] - g)) ** 8]


def mw5(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b, square, angle = _arc(place, g, 1, numpy)
    wave = numpy.sin(6 * (np.pi / 2 - 2 * abs(angle - np.pi / 4)) ** 3)
    outer = square - (1.7 - 0.2 * numpy.sin(2 * angle)) ** 2
    return [a, b], [outer, (1 + 0.5 * wave) ** 2 - square, (1 - 0.45 * wave) ** 2 - square]


def mw6(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b, _, angle = _arc(place, g, 1.1, numpy)
    wave = numpy.cos(6 * angle**4) ** 10
    return [a, b], [(a / (1 + 0.15 * wave)) ** 2 + (b / (1 + 0.75 * wave)) ** 2 - 1]


def mw7(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b, square, angle = _arc(place, g, 1, numpy)
    wave = numpy.sin(4 * angle) ** 8
    return [a, b], [square - (1.2 + 0.4 * wave**2) ** 2, (1.15 - 0.2 * wave) ** 2 - square]


def mw8(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    f = products(g, numpy.sin((1 - place) * np.pi / 2), numpy.sin(place * np.pi / 2))
    return f, [g**2 - (1.25 - 0.5 * numpy.sin(3 * np.pi * place[0]) ** 2) ** 2]


def mw9(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b = g * place[0], g * (1 - place[0] ** 0.6)
    inner = (1 - 0.64 * a**2 - b) * (1 - 0.36 * a**2 - b)
    outer = (1.35**2 - (a + 0.35) ** 2 - b) * (1.15**2 - (a + 0.15) ** 2 - b)
    return [a, b], [numpy.minimum(inner, outer)]


def _band(a: AnyArray, b: AnyArray, *parabolas: tuple[float, float]) -> AnyArray:
    """A value that is negative between two parabolas b = height - slope a^2."""
    first, second = (height - slope * a**2 - b for height, slope in parabolas)
    return first * second


def mw10(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b = g * place[0], g * (1 - place[0] ** 2)
    band = partial(_band, a, b)
    return [a, b], [-band((2, 4), (2, 8)), band((2, 2), (2, 16)), band((1, 1), (1.2, 1.2))]


def mw11(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b, _, _ = _arc(place, g, 2**0.5, numpy)
    band = partial(_band, a, b)
    return [a, b], [
        -band((3, 1), (3, 2)),
        band((3, 0.625), (3, 7)),
        -band((1.62, 0.18), (1.125, 0.125)),
        band((2.07, 0.23), (0.63, 0.07)),
    ]


def mw12(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a, b = g * place[0], g * (0.85 - 0.8 * place[0] - 0.08 * abs(numpy.sin(3.2 * np.pi * place[0])))

    def below(height: float, slope: float, stretch: float) -> AnyArray:
        return height - slope * a - b + 0.08 * numpy.sin(2 * np.pi * (b / height - a / stretch))

    return [a, b], [
        -below(1, 0.625, 1.6) * below(1.4, 0.875, 1.6),
        below(1, 0.8, 1.5) * below(1.8, 1.125, 1.6),
    ]


def mw13(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    a = g * place[0]
    b = g * (5 - numpy.exp(place[0]) - abs(0.5 * numpy.sin(3 * np.pi * place[0])))
    rest = 5 - 0.5 * numpy.sin(3 * np.pi * a) - b
    return [a, b], [
        -(rest - 1 - a - 0.5 * a**2) * (rest - 1 - 0.7 * a),
        (rest - numpy.exp(a)) * (rest - 1 - 0.4 * a),
    ]


def mw14(place: AnyArray, g: AnyArray, numpy: ModuleType) -> Outputs:
    wave = 1.5 * numpy.sin(1.1 * np.pi * place**2)
    last = g * numpy.mean(6 - numpy.exp(place) - wave, axis=0)
    return [*place, last], [last - numpy.mean(5.1 - place - 0.5 * place**2 - wave, axis=0)]


def _touching_places(fn: Callable) -> np.ndarray:
    """The positions at which a feasible region touches g = 1 in one point, which a grid misses."""
    if fn is mw5:
        offsets = (np.pi / 2 - np.cbrt(np.arange(8) * np.pi / 6)) / 2
        return np.cos(np.pi / 4 + np.append(offsets, -offsets))
    return np.ones(int(fn is mw11))


def _front(fn: Callable, objectives: int, upper: float) -> np.ndarray:
    """Trace the front: find each position's least feasible g on a grid, and refine by bisection."""
    place = upper * cube(objectives - 1).T
    if objectives == 2:
        place = np.append(np.linspace(0, upper, _PLACES), _touching_places(fn))[None]

    def feasible(g: np.ndarray) -> np.ndarray:
        return np.max(fn(place, g, np)[1], axis=0) <= 1e-12

    step, least = 1e-3, np.full(place.shape[1], np.nan)
    for g in np.arange(1500, -1, -1) * step + 1:
        least[feasible(np.full_like(least, g))] = g
    for _ in range(20):
        step /= 2
        least -= step * (feasible(least - step) & (least > 1))
    found = np.isfinite(least)
    return best_of(np.column_stack(fn(place[:, found], least[found], np)[0]))


def _problem(fn: Callable, distance: Callable, upper: float, objectives: int, size: int) -> Problem:
    size = whole_number("num_variables", size, objectives + 1)

    def evaluate(x: Array) -> Evaluation:
        place = x[: objectives - 1] ** (size if fn is mw10 else 1)
        return Evaluation(*fn(place, distance(x, objectives - 1), jnp))

    front = partial(_front, fn, objectives, upper)
    return Problem(evaluate, (0, np.full(size, upper)), name=fn.__name__, front=front)


def _builder(fn: Callable, distance: Callable, upper: float = 1) -> Callable[..., Problem]:
    def two(num_variables: int = 15) -> Problem:
        return _problem(fn, distance, upper, objectives=2, size=num_variables)

    def scalable(num_objectives: int = 3, num_variables: int | None = None) -> Problem:
        objectives = whole_number("num_objectives", num_objectives, minimum=2)
        size = objectives + 12 if num_variables is None else num_variables
        return _problem(fn, distance, upper, objectives, size)

    return scalable if fn in (mw4, mw8, mw14) else two


SUITE = {
    "mw1": _builder(mw1, _biased),
    "mw2": _builder(mw2, _multimodal),
    "mw3": _builder(mw3, _linked),
    "mw4": _builder(mw4, _biased),
    "mw5": _builder(mw5, _biased),
    "mw6": _builder(mw6, _multimodal, upper=1.1),
    "mw7": _builder(mw7, _linked),
    "mw8": _builder(mw8, _multimodal),
    "mw9": _builder(mw9, _biased),
    "mw10": _builder(mw10, _multimodal),
    "mw11": _builder(mw11, _linked, upper=2**0.5),
    "mw12": _builder(mw12, _biased),
    "mw13": _builder(mw13, _multimodal, upper=1.5),
    "mw14": _builder(mw14, _linked, upper=1.5),
}
