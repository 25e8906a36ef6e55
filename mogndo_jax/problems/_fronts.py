"""Building blocks for true fronts, in NumPy float64."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

CURVE_POINTS = 1000
SURFACE_POINTS = 5000


def along(intervals: Sequence[tuple[float, float]], position: np.ndarray) -> np.ndarray:
    """Map positions in [0, 1] evenly onto a union of intervals."""
    starts, stops = np.array(intervals, dtype=float).T
    ends = np.cumsum(stops - starts)
    distance = position * ends[-1]
    piece = np.minimum(np.searchsorted(ends, distance), len(ends) - 1)
    return np.maximum(stops[piece] - (ends[piece] - distance), starts[piece])


def curve(
    second: Callable[[np.ndarray], np.ndarray],
    intervals: Sequence[tuple[float, float]] = ((0, 1),),
) -> np.ndarray:
    """The front f2 = second(f1), evenly spaced in f1."""
    first = along(intervals, np.linspace(0, 1, CURVE_POINTS))
    return np.column_stack([first, second(first)])


def products(scale: Any, carried: Any, closing: Any) -> list[Any]:
    """The M objectives of DTLZ1-6, from M - 1 factors c in `carried` and s in `closing`.

    The result is scale * (c1 ... c[M-1], c1 ... c[M-2] s[M-1], ..., c1 s2, s1).
    """
    objectives = []
    for carry, close in zip(carried, closing, strict=True):
        objectives.append(scale * close)
        scale = scale * carry
    return [scale, *reversed(objectives)]


def best_of(points: np.ndarray) -> np.ndarray:
    """The distinct rows that no other dominates."""
    import moocore

    return moocore.filter_dominated(points.round(12))


def cube(dimensions: int) -> np.ndarray:
    """Points that fill the unit cube evenly: a grid up to two dimensions, Sobol's beyond."""
    if dimensions > 2:
        from scipy.stats import qmc

        return qmc.Sobol(dimensions, seed=0).random_base2(12)
    axis = np.linspace(0, 1, CURVE_POINTS if dimensions == 1 else round(SURFACE_POINTS**0.5))
    return np.stack(np.meshgrid(*[axis] * dimensions), axis=-1).reshape(-1, dimensions)


def simplex(objectives: int) -> np.ndarray:
    """Non-negative points that sum to 1.

    Up to three objectives this is the usual lattice. Beyond, a lattice of this size would lie
    almost wholly on the boundary, so the points are a uniform sample.
    """
    if objectives == 3:
        steps = np.array([(i, j, 99 - i - j) for i in range(100) for j in range(100 - i)])
        return steps / 99
    return np.diff(np.sort(cube(objectives - 1), axis=1), axis=1, prepend=0, append=1)


def sphere(objectives: int) -> np.ndarray:
    """The positive part of the unit sphere."""
    points = simplex(objectives)
    return points / np.linalg.norm(points, axis=1, keepdims=True)
