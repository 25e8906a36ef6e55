"""Bring one front, or all fronts of a batch, into the form that the `choose` functions work on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.checks import is_traced, warn
from mogndo_jax._base.naming import numbered
from mogndo_jax._model.by_name import named_entries
from mogndo_jax._model.result import Result

_VALUES_AT_ONCE = 2**16  # a slice of runs with this many values fits the processor's cache
NO_ROW = -1  # the index for a run that has no row to choose


class Scaled(NamedTuple):
    """The fronts of R runs, scaled so that 0 is each objective's best value and 1 its worst."""

    z: np.ndarray  # (M, R, N), and 0 in the rows that are not valid
    valid: np.ndarray  # (R, N)
    best: np.ndarray  # (M, R, 1) the least values, with maximized objectives negated
    span: np.ndarray  # (M, R, 1), which is 0 for an objective that is constant
    runs: slice  # the place of these runs in the batch

    def least(self, costs: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """The row (R,) of least cost (R, N) in each run, or `NO_ROW` if the run has no candidate.

        The candidates are the valid rows, or those in the mask `among`.
        """
        among = self.valid if among is None else among
        return np.where(among.any(axis=1), np.where(among, costs, np.inf).argmin(axis=1), NO_ROW)


class Fronts:
    """The fronts of a `Result` or an array, with any batch axes flattened to R runs.

    Attributes:
        f: (R, N, M) the objectives in the user's sense.
        valid: (R, N) the rows that belong to a front.
        signs: (M,) -1 for a maximized objective, and 1 for the others.
        names: the objectives' names.
        shape: the batch's shape, which is () for one front.
    """

    def __init__(self, front: Result | Any) -> None:
        if is_traced(front):
            raise ValueError("Choosing needs the front's values: call it outside jit and vmap.")
        is_result = isinstance(front, Result)
        f = np.asarray(front.f) if is_result else np.asarray(front, dtype=float)
        if f.ndim < 2 or not f.shape[-1]:
            raise ValueError(f"The front has shape {f.shape}: pass a Result, or rows (N, M).")
        self.shape, (rows, objectives) = f.shape[:-2], f.shape[-2:]
        self.f = f.reshape(-1, rows, objectives) if rows else np.full((1, 1, objectives), np.nan)
        valid = np.asarray(front.mask) if is_result else np.isfinite(self.f).all(axis=-1)
        self.valid, self.signs = valid.reshape(self.f.shape[:2]), np.ones(objectives)
        self.names = tuple(name for name, _ in named_entries(front) or ()) or numbered(
            "f", objectives
        )
        if is_result:
            self.names, self.signs[list(front.maximize)] = front.objective_names, -1
        if not self.shape and not self.valid.any():
            raise ValueError("The front is empty, so there is nothing to choose: see its status.")

    def scaled(self, runs: slice) -> Scaled:
        valid = self.valid[runs]
        f = np.ascontiguousarray(np.moveaxis(self.f[runs], -1, 0)) * self.signs[:, None, None]
        # Invalid rows take a valid row's values, so that the extremes need no mask.
        first = np.take_along_axis(f, valid.argmax(axis=1)[None, :, None], axis=2)
        f = np.where(valid, f, np.nan_to_num(first, posinf=0, neginf=0))
        best = f.min(axis=2, keepdims=True)
        span = f.max(axis=2, keepdims=True) - best
        return Scaled((f - best) / np.where(span > 0, span, 1) * valid, valid, best, span, runs)

    def chosen(self, choose: Callable[[Scaled], np.ndarray], lack: str = "have no front") -> Any:
        """Apply `choose` to all runs: an int for one row of one front, and otherwise an array.

        `lack` completes the warning "3 of the 10 runs ..." about runs that give `NO_ROW`.
        """
        step = max(1, _VALUES_AT_ONCE // self.f[0].size)
        parts = [choose(self.scaled(slice(at, at + step))) for at in range(0, len(self.f), step)]
        rows = np.concatenate(parts)
        if self.shape and (missing := np.sum(rows.reshape(len(rows), -1)[:, 0] == NO_ROW)):
            warn(f"{missing:,} of the {len(rows):,} runs {lack}, so their index is {NO_ROW}.")
        rows = rows.reshape(self.shape + rows.shape[1:])
        return rows if rows.ndim else int(rows)
