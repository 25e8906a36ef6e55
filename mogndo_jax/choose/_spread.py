"""`representatives`: a few rows that stand for a whole front."""

from typing import Any

import numpy as np

from mogndo_jax._base.checks import whole_number
from mogndo_jax._model.result import Result
from mogndo_jax.choose._fronts import NO_ROW, Fronts, Scaled

_ROUNDS = 8  # of k-means, which evens out the farthest-first choice
_MOST_PAIRS = 10**7  # of rows and centres; with more, farthest-first alone is even enough


def representatives(front: Result | Any, number: int) -> np.ndarray:
    """The indices, in ascending order, of `number` rows that are spread over the whole front.

    The best row in each objective is included, if there is room for all of those. A front that has
    fewer rows gives all that it has; in a batch, -1 fills the other places.

    Example:
        >>> representatives([[0, 4], [1, 3], [2, 2], [3, 1], [4, 0]], 3).tolist()
        [0, 2, 4]
    """
    fronts, number = Fronts(front), whole_number("number", number, minimum=1)
    rows = fronts.chosen(lambda scaled: _spread(scaled, min(number, fronts.f.shape[1])))
    if not fronts.shape:
        return rows[rows != NO_ROW]
    return np.pad(
        rows, [(0, 0)] * len(fronts.shape) + [(0, number - rows.shape[-1])], constant_values=NO_ROW
    )


def _spread(fronts: Scaled, number: int) -> np.ndarray:
    """Choose rows (R, number) by k-means, which starts from rows that lie far apart."""
    # A row that is not valid lies far away, so that no centre takes it.
    z, valid = np.where(fronts.valid, fronts.z, 1e3).astype(np.float32), fronts.valid
    rows, is_fixed = _farthest_first(z, valid, number)
    if number * valid.shape[1] <= _MOST_PAIRS:
        centres = np.take_along_axis(z, rows[None], axis=2)
        for _ in range(_ROUNDS):
            centres = np.where(is_fixed, centres, _cluster_means(z, valid, centres))
        rows = _nearest_distinct(z, valid, centres, np.where(is_fixed, rows, NO_ROW))
    rows = np.where(np.arange(number) < valid.sum(axis=1, keepdims=True), rows, valid.shape[1])
    rows = np.sort(rows, axis=1)
    return np.where(rows < valid.shape[1], rows, NO_ROW)


def _squared_distances(z: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The squared distances (R, N) of the rows (M, R, N) from each run's point (M, R)."""
    return np.square(z - point[..., None]).sum(axis=0)


def _farthest_first(z: np.ndarray, valid: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose distinct rows (R, number), each as far as possible from those before it.

    If there is room, the best row in each objective comes first. The second result marks those
    rows, which must stay.
    """
    runs = np.arange(len(valid))
    rows, is_fixed = np.zeros((len(runs), number), int), np.zeros((len(runs), number), bool)
    # The squared distance to the nearest chosen row: -1 for a chosen row, -2 for an invalid one.
    apart = np.where(valid, np.float32(np.inf), np.float32(-2))
    for place in range(number):
        row = apart.argmax(axis=1)
        if place < len(z) <= number:
            extreme = np.where(z[place] == 0, z.sum(axis=0), np.inf).argmin(axis=1)
            is_fixed[:, place] = apart[runs, extreme] > 0
            row = np.where(is_fixed[:, place], extreme, row)
        rows[:, place], apart = row, np.minimum(apart, _squared_distances(z, z[:, runs, row]))
        apart[runs, row] = -1
    return rows, is_fixed


def _cluster_means(z: np.ndarray, valid: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The mean (M, R, K) of the rows nearest to each centre. A centre without rows stays."""
    _, runs, number = centres.shape
    # The squared distances, less a row's own square, for all centres in one product.
    lengths = np.square(centres).sum(axis=0)[:, None]
    nearest = (z.transpose(1, 2, 0) @ (-2 * centres.transpose(1, 0, 2)) + lengths).argmin(axis=2)
    cluster = np.where(valid, nearest + number * np.arange(runs)[:, None], runs * number).ravel()

    def totals(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(cluster, weights, runs * number + 1)[:-1].reshape(runs, number)

    sizes, sums = totals(weights=None), np.array([totals(column.ravel()) for column in z])
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), centres).astype(z.dtype)


def _nearest_distinct(
    z: np.ndarray, valid: np.ndarray, centres: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """A row (R, K) for each centre: its `fixed` row if it has one, or else the nearest free one."""
    runs, rows = np.arange(len(valid)), fixed.copy()
    barred = np.where(valid, np.float32(0), np.float32(np.inf))
    barred[np.nonzero(fixed != NO_ROW)[0], fixed[fixed != NO_ROW]] = np.inf
    for place in range(rows.shape[1]):
        nearest = (_squared_distances(z, centres[..., place]) + barred).argmin(axis=1)
        rows[:, place] = np.where(fixed[:, place] == NO_ROW, nearest, fixed[:, place])
        barred[runs, rows[:, place]] = np.inf
    return rows
