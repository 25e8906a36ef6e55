"""The record's exact front, which a compiled archive only approximates."""

import bisect
import functools

import numpy as np

from mogndo_jax._engine.host.record import Progress, Rows, Standing
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._model.initial import replicate_means
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.thresholds import flipped, preferred_rows


def exact_front(rows: Rows, problem: Problem, shapes: OutputShapes) -> np.ndarray:
    """The indices of the feasible rows that no other dominates. Updates each row's `standing`."""
    return _nondominated(rows, problem, shapes, Standing.CROWDED)


def sample(
    rows: Rows, problem: Problem, shapes: OutputShapes, size: int, *, quick: bool
) -> tuple[np.ndarray, np.ndarray]:
    """x and f of the front, or of at most `size` rows that cover it and hold each objective's best.

    A `quick` sample skips the rows that an earlier sample thinned out, so its time does not grow
    with the front.
    """
    at = _nondominated(rows, problem, shapes, Standing.FRONT if quick else Standing.CROWDED)
    at = at[
        preferred_rows(rows.values[at, : shapes.objectives], problem.thresholds, problem.maximize)
    ]
    if len(at) > size:
        rows.standing[at] = Standing.CROWDED
        at = at[_thinned(minimized(rows.values[at, : shapes.objectives], problem), size)]
    rows.standing[at] = Standing.FRONT
    return rows.x[at], rows.values[at, : shapes.objectives]


def pooled(rows: Rows) -> tuple[Rows, np.ndarray]:
    """The rows with replicates' values averaged, and the indices of possible replicates.

    Only a design that the user brought can have replicates. A mean changes with each new one, so
    averaged rows get a fresh copy of `standing`, which keeps only `RULED_OUT`.
    """
    if not (known := rows.progress == Progress.KNOWN).any():
        return rows, np.zeros(0, int)
    twins = np.isin(rows.fingerprint, rows.fingerprint[known]) & (rows.progress > Progress.OUT)
    own = rows.values[at := np.flatnonzero(twins)]
    if (means := replicate_means(np.hstack([rows.x[at], rows.shapes[at]]), own)) is own:
        return rows, at[:0]
    values, ruled_out = rows.values.copy(), rows.standing == Standing.RULED_OUT
    values[at] = means
    return rows._replace(values=values, standing=rows.standing * ruled_out), at


def indices_in(f: np.ndarray, table: np.ndarray) -> list[int]:
    """The index in the table of each row of f (K, M)."""
    near = np.flatnonzero(np.isin(table[:, 0], f[:, 0]))
    known = dict(zip(map(tuple, table[near].tolist()), near.tolist(), strict=True))
    return [known[*row] for row in f.tolist()]


def may_count(rows: Rows, problem: Problem, shapes: OutputShapes) -> np.ndarray:
    """A mask of the rows that are feasible by their values, and not known to be dominated."""
    open_rows = (rows.standing != Standing.BEHIND) & (rows.progress > Progress.OUT)
    return open_rows & _is_feasible(rows, np.arange(len(rows.x)), shapes, problem.tolerance)


def _nondominated(rows: Rows, problem: Problem, shapes: OutputShapes, worst: int) -> np.ndarray:
    """The indices of the nondominated rows, among the new ones and those no worse than `worst`.

    `worst` is a `Standing`. Rows that turn out to be infeasible or dominated become `BEHIND`.
    """
    import moocore

    new = np.flatnonzero((rows.standing == Standing.NEW) & (rows.progress > Progress.OUT))
    feasible = _is_feasible(rows, new, shapes, problem.tolerance)
    if (known := rows.progress[new] == Progress.KNOWN).any():
        feasible[known] &= ~problem.space.are_outside(rows.x[new[known]]).any(axis=1)
    rows.standing[new] = np.where(feasible, Standing.FRONT, Standing.BEHIND)
    at = np.flatnonzero((rows.standing > Standing.NEW) & (rows.standing <= worst))
    if len(at) < 2:
        return at
    best = moocore.is_nondominated(minimized(rows.values[at, : shapes.objectives], problem))
    rows.standing[at[~best]] = Standing.BEHIND
    return at[best]


def _is_feasible(rows: Rows, at: np.ndarray, shapes: OutputShapes, tolerance: float) -> np.ndarray:
    """Which of the rows `at` have the right shapes and finite objectives, and meet all constraints.

    Known values may come with more constraints than the function has.
    """
    # The rows run along the last axis, where NumPy is fast.
    values, own = (table.take(at, axis=0).T.copy() for table in (rows.values, rows.shapes))
    column, wanted = np.arange(len(values))[:, None], np.array(shapes)[:, None]
    objectives, constraints, total = own[0], own[0] + own[1], own.sum(axis=0)
    holds = np.where(column < constraints, values <= 0, np.abs(values) <= tolerance)
    holds = np.where(column < objectives, np.isfinite(values), holds | (column >= total))
    spare = (rows.progress[at] == Progress.KNOWN) & (np.arange(3) > 0)[:, None]
    return holds.all(axis=0) & ((own == wanted) | (spare & (own > wanted))).all(axis=0)


def minimized(f: np.ndarray, problem: Problem) -> np.ndarray:
    """The objectives with the signs of the maximized ones flipped."""
    return flipped(f, problem.maximize)


def _thinned(f: np.ndarray, size: int) -> np.ndarray:
    """The indices of one row for each cell of the finest grid that leaves at most `size` rows.

    A cell keeps its row with the least sum of scaled objectives, and each objective's best row
    always stays. The grid is laid over the mean of values and ranks, so that an outlier cannot put
    all other rows into one cell.
    """
    ranks = np.argsort(np.argsort(f, axis=0), axis=0) / len(f)
    z = (f - f.min(axis=0)) / np.maximum(np.ptp(f, axis=0), 1e-300)
    order, best = np.argsort(z.sum(axis=1)), f.argmin(axis=0)
    salts = np.random.default_rng(0).integers(2**40, size=f.shape[1])
    positions = (z + ranks)[order] / 2

    @functools.cache
    def lowest(coarseness: int) -> np.ndarray:
        labels = (positions * size * 0.9**coarseness).astype(np.int64) @ salts
        return np.union1d(best, order[np.unique(labels, return_index=True)[1]])

    # Search for the least coarseness at which the key turns from False to True.
    return lowest(bisect.bisect(range(128), x=False, key=lambda k: len(lowest(k)) <= size))
