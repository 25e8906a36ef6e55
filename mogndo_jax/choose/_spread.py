"""`representatives`: a few rows that stand for a whole front."""

from typing import Any

import numpy as np

from mogndo_jax._base.checks import whole_number
from mogndo_jax._model.result import Result
from mogndo_jax.choose._fronts import NONE, Fronts, Scaled

_ROUNDS = 8  # of k-means, which evens the first choice out
_MOST_PAIRS = 10**7  # of rows and centres; with more, the first choice is even enough


def representatives(front: Result | Any, number: int) -> np.ndarray:
    """The indices, in ascending order, of so many rows that are spread over the whole front.

    They include the best row in each objective, if there is room for all of those. A front that has
    fewer rows gives all that it has; in a batch, -1 fills the other places.

    Example:
        >>> representatives([[0, 4], [1, 3], [2, 2], [3, 1], [4, 0]], 3).tolist()
        [0, 2, 4]
    """
    fronts, number = Fronts(front), whole_number("number", number, 1)
    rows = fronts.chosen(lambda scaled: _spread(scaled, min(number, fronts.f.shape[1])))
    if not fronts.shape:
        return rows[rows != NONE]
    return np.pad(
        rows, [(0, 0)] * len(fronts.shape) + [(0, number - rows.shape[-1])], constant_values=NONE
    )


def _spread(fronts: Scaled, number: int) -> np.ndarray:
    """(R, number) by k-means, which starts from rows that lie far apart."""
    # A row that is not valid lies far away, so that no centre takes it.
    z, valid = np.where(fronts.valid, fronts.z, 1e3).astype(np.float32), fronts.valid
    rows, is_fixed = _farthest_first(z, valid, number)
    if number * valid.shape[1] <= _MOST_PAIRS:
        centres = np.take_along_axis(z, rows[None], axis=2)
        for _ in range(_ROUNDS):
            centres = np.where(is_fixed, centres, _means(z, valid, centres))
        rows = _nearest_distinct(z, valid, centres, np.where(is_fixed, rows, NONE))
    rows = np.where(np.arange(number) < valid.sum(axis=1, keepdims=True), rows, valid.shape[1])
    rows = np.sort(rows, axis=1)
    return np.where(rows < valid.shape[1], rows, NONE)


def _squares(z: np.ndarray, point: np.ndarray) -> np.ndarray:
    """(R, N) the squared distances of the rows (M, R, N) from each run's point (M, R)."""
    return np.square(z - point[..., None]).sum(axis=0)


def _farthest_first(z: np.ndarray, valid: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Distinct rows (R, number), and which of them are the best in an objective and must stay."""
    runs = np.arange(len(valid))
    rows, is_fixed = np.zeros((len(runs), number), int), np.zeros((len(runs), number), bool)
    apart = np.where(valid, np.float32(np.inf), np.float32(-2))  # and -1 once it is chosen
    for place in range(number):
        row = apart.argmax(axis=1)
        if place < len(z) <= number:
            extreme = np.where(z[place] == 0, z.sum(axis=0), np.inf).argmin(axis=1)
            is_fixed[:, place] = apart[runs, extreme] > 0
            row = np.where(is_fixed[:, place], extreme, row)
        rows[:, place], apart = row, np.minimum(apart, _squares(z, z[:, runs, row]))
        apart[runs, row] = -1
    return rows, is_fixed


def _means(z: np.ndarray, valid: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(M, R, K) of the rows nearest to each centre. One that has none stays."""
    _, runs, number = centres.shape
    # The squared distances, less a row's own square, for all centres in one product.
    lengths = np.square(centres).sum(axis=0)[:, None]
    nearest = (z.transpose(1, 2, 0) @ (-2 * centres.transpose(1, 0, 2)) + lengths).argmin(axis=2)
    cluster = np.where(valid, nearest + number * np.arange(runs)[:, None], runs * number).ravel()

    def totals(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(cluster, weights, runs * number + 1)[:-1].reshape(runs, number)

    sizes, sums = totals(None), np.array([totals(column.ravel()) for column in z])
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), centres).astype(z.dtype)


def _nearest_distinct(
    z: np.ndarray, valid: np.ndarray, centres: np.ndarray, fixed: np.ndarray
) -> np.ndarray:
    """(R, K) the `fixed` row for each centre that has one, and else the nearest that is free."""
    runs, rows = np.arange(len(valid)), fixed.copy()
    barred = np.where(valid, np.float32(0), np.float32(np.inf))
    barred[np.nonzero(fixed != NONE)[0], fixed[fixed != NONE]] = np.inf
    for place in range(rows.shape[1]):
        nearest = (_squares(z, centres[..., place]) + barred).argmin(axis=1)
        rows[:, place] = np.where(fixed[:, place] == NONE, nearest, fixed[:, place])
        barred[runs, rows[:, place]] = np.inf
    return rows
