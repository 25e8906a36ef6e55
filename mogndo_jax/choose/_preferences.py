"""Choose one row by the front's shape, by weights, or by the values that one hopes for."""

from typing import Any

import numpy as np

from mogndo_jax._model.by_name import per_objective
from mogndo_jax._model.result import Result
from mogndo_jax.choose._fronts import Fronts, Scaled

_DEPTH = 0.02  # how far a bulge's sum of scaled objectives must lie below the sums at the ends
_EDGE = 0.05  # on an edge, a point's least scaled objective is at most this share of its greatest
_NEIGHBOURHOOD = 0.15  # the radius, in scaled objectives, within which a knee has the least sum


def knee(front: Result | Any) -> Any:
    """The point where the front bulges most toward the ideal: the least sum of scaled objectives.

    Beyond it, a small gain in one objective costs much in another. With three objectives or more,
    the least sum may lie on an edge of the front, so the knee is the deepest bulge within the
    edges. A front that does not bulge has no knee, and gives its most balanced point.

    Example:
        >>> knee([[0, 10], [1, 2], [3, 1.5], [10, 0]])
        1
    """
    return Fronts(front).chosen(_knees)


def _knees(fronts: Scaled) -> np.ndarray:
    """The knee (R,) of each run: the deepest bulge that has no lower point nearby.

    A run without one gives the point whose worst scaled objective is least.
    """
    z, varies = fronts.z, fronts.span > 0
    sums, worst = np.where(fronts.valid, z.sum(axis=0), np.inf), z.max(axis=0)
    ends = np.take_along_axis(sums, z.argmax(axis=2).T, axis=1)
    bulges = sums < np.where(varies[..., 0].T, ends, np.inf).min(axis=1, keepdims=True) - _DEPTH
    bulges &= (varies.sum(axis=0) <= 2) | (np.where(varies, z, 1).min(axis=0) > _EDGE * worst)
    chosen, runs = fronts.least(worst), np.flatnonzero(bulges.any(axis=1))
    while len(runs):
        # The slope that leads down to an edge is no bulge: it has a lower point nearby.
        own = sums[runs]
        deepest = np.where(bulges[runs], own, np.inf).argmin(axis=1)
        is_near = sum((c[runs] - c[runs, deepest, None]) ** 2 for c in z) <= _NEIGHBOURHOOD**2
        level = sums[runs, deepest, None]
        is_knee = ~np.any(is_near & (own < level), axis=1)
        chosen[runs[is_knee]] = deepest[is_knee]
        bulges[runs] &= ~(is_near & (own > level))  # this point is lower than those neighbours
        bulges[runs, deepest] = False
        runs = runs[~is_knee & bulges[runs].any(axis=1)]
    return chosen


def pseudo_weights(front: Result | Any, weights: Any) -> Any:
    """The point whose pseudo-weights are nearest to `weights`: how much each objective matters.

    A point's pseudo-weights are its scaled distances from the worst values, as shares of their sum.
    An objective that is constant along the front plays no part.

    Args:
        front: a `Result`, or objectives (N, M) to minimize.
        weights: (M,) numbers of at least 0; or a dict by name, in which those left out are 0.

    Example:
        >>> pseudo_weights([[0, 10], [1, 2], [10, 0]], weights=[0.9, 0.1])
        0
    """
    fronts = Fronts(front)
    wanted = _objective_vector(fronts, weights, "weights", default=0)
    if wanted.min() < 0 or not wanted.any():
        raise ValueError(f"weights={weights!r} must be at least 0, and not all 0.")

    def choose(scaled: Scaled) -> np.ndarray:
        varies = scaled.span > 0
        shares, aims = _shares((1 - scaled.z) * varies), _shares(wanted * varies)
        return scaled.least(np.abs(shares - aims).sum(axis=0))

    return fronts.chosen(choose)


def _shares(parts: np.ndarray) -> np.ndarray:
    return parts / np.maximum(parts.sum(axis=0), 1e-300)


def nearest(front: Result | Any, aspiration: Any) -> Any:
    """The point nearest to the objective values that you hope for, given in your own units.

    Args:
        front: a `Result`, or objectives (N, M) to minimize.
        aspiration: a value (M,) for each objective; or a dict by name, which may leave some out.

    Example:
        >>> nearest([[0, 10], [1, 2], [10, 0]], aspiration=[8, 1])
        2
    """
    fronts = Fronts(front)
    target = (
        _objective_vector(fronts, aspiration, "aspiration", default=None)
        * fronts.signs[:, None, None]
    )
    if np.isnan(target).all():
        raise ValueError(f"aspiration is empty: give a value for one of {list(fronts.names)}.")

    def choose(scaled: Scaled) -> np.ndarray:
        counts = (scaled.span > 0) & ~np.isnan(target)
        aim = (np.nan_to_num(target) - scaled.best) / np.where(counts, scaled.span, 1)
        distances = np.where(counts, (scaled.z - aim) ** 2, 0).sum(axis=0)
        closest = np.where(scaled.valid, distances, np.inf).min(axis=1, keepdims=True)
        # The objectives that were left out decide between rows that are equally near.
        return scaled.least(scaled.z.sum(axis=0), scaled.valid & (distances == closest))

    return fronts.chosen(choose)


def _objective_vector(
    fronts: Fronts, values: object, name: str, default: float | None
) -> np.ndarray:
    """The argument `name` as one number (M, 1, 1) for each objective.

    An entry that is None or left out takes the `default`, which gives NaN if it is None too.
    """
    listed = per_objective(values, fronts.names, default, name)
    try:
        vector = np.array([default if value is None else value for value in listed], float)
        given = np.array([value is not None for value in listed])
        if vector.shape == fronts.signs.shape and np.isfinite(vector[given]).all():
            return vector[:, None, None]
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{name}={values!r} must hold {len(fronts.names)} finite numbers, or be a dict whose keys "
        f"are among {list(fronts.names)}."
    )
