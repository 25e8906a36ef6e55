"""Choose one design from a front.

Every function takes a `Result`, or objectives (N, M) to minimize, and returns the index of a row:
use it in `result.x[index]`. Objectives are scaled to the front's range, so units do not matter.
"""

from typing import Any

import numpy as np

from mogndo_jax._model.result import Result

__all__ = ["knee", "nearest", "pseudo_weights"]

_EDGE = 0.05  # a point lies on one if its least scaled objective is this share of its greatest
_NEIGHBOURHOOD = 0.15  # in scaled objectives


class _Front:
    """The valid rows, scaled so that 0 is each objective's best value and 1 its worst."""

    def __init__(self, front: Result | Any) -> None:
        f = np.array(front.f if isinstance(front, Result) else front, dtype=float)
        if f.ndim != 2:
            raise ValueError(f"The front has shape {f.shape}: pass one result, or rows (N, M).")
        valid, self._signs = np.isfinite(f).all(axis=1), np.ones(f.shape[1])
        if isinstance(front, Result):
            valid = np.asarray(front.mask)
            self._signs[list(front.maximize)] = -1
        if not valid.any():
            raise ValueError("The front is empty, so there is nothing to choose: see its status.")
        self.rows, minimized = np.flatnonzero(valid), f[valid] * self._signs
        self._best, span = minimized.min(axis=0), np.ptp(minimized, axis=0)
        self._span = np.where(span > 0, span, 1)
        self.z = self.scale(f[valid])

    def scale(self, f: np.ndarray) -> np.ndarray:
        return (f * self._signs - self._best) / self._span

    def vector(self, name: str, values: Any) -> np.ndarray:
        vector = np.asarray(values, dtype=float)
        if vector.shape != self._signs.shape or not np.isfinite(vector).all():
            raise ValueError(f"{name}={values!r} must hold {len(self._signs)} finite numbers.")
        return vector

    def least(self, costs: np.ndarray) -> int:
        return int(self.rows[np.argmin(costs)])


def knee(front: Result | Any) -> int:
    """The point where the front bulges most toward the ideal: the least sum of scaled objectives.

    Beyond it, a small gain in one objective costs much in another. With three objectives or more,
    the least sum may lie on an edge of the front, so the knee is the deepest bulge within the
    edges. A front that does not bulge has no knee, and gives its most balanced point.

    Example:
        >>> knee([[0, 10], [1, 2], [3, 1.5], [10, 0]])
        1
    """
    scaled = _Front(front)
    z = scaled.z[:, scaled.z.any(axis=0)]
    sums = z.sum(axis=1)
    bulges = sums < sums[np.argmax(scaled.z, axis=0)].min() - 0.02
    if z.shape[1] > 2:
        bulges &= z.min(axis=1) > _EDGE * z.max(axis=1)
    for at in np.flatnonzero(bulges)[np.argsort(sums[bulges], kind="stable")]:
        # The slope that leads down to an edge is no bulge.
        if np.all(np.linalg.norm(z[sums < sums[at]] - z[at], axis=1) > _NEIGHBOURHOOD):
            return int(scaled.rows[at])
    return scaled.least(scaled.z.max(axis=1))


def pseudo_weights(front: Result | Any, weights: Any) -> int:
    """The point whose pseudo-weights are nearest to `weights`: how much each objective matters.

    A point's pseudo-weights are its scaled distances from the worst values, as shares of their sum.

    Args:
        front: a `Result`, or objectives (N, M) to minimize.
        weights: (M,) numbers of at least 0.

    Example:
        >>> pseudo_weights([[0, 10], [1, 2], [10, 0]], weights=[0.9, 0.1])
        0
    """
    scaled = _Front(front)
    wanted = scaled.vector("weights", weights)
    if wanted.min() < 0 or not wanted.any():
        raise ValueError(f"weights={weights!r} must be at least 0, and not all 0.")
    merit = 1 - scaled.z
    shares = merit / np.maximum(merit.sum(axis=1, keepdims=True), 1e-300)
    return scaled.least(np.abs(shares - wanted / wanted.sum()).sum(axis=1))


def nearest(front: Result | Any, aspiration: Any) -> int:
    """The point nearest to the objective values that you hope for, given in your own units.

    Args:
        front: a `Result`, or objectives (N, M) to minimize.
        aspiration: a value (M,) for each objective.

    Example:
        >>> nearest([[0, 10], [1, 2], [10, 0]], aspiration=[8, 1])
        2
    """
    scaled = _Front(front)
    target = scaled.scale(scaled.vector("aspiration", aspiration))
    return scaled.least(np.linalg.norm(scaled.z - target, axis=1))
