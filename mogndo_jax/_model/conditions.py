"""Which columns of a row are unused, because they belong to an option that was not chosen."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np


class Condition(NamedTuple):
    """The columns from `start` to `stop`, at any depth, count only under one option of a choice."""

    column: int
    option: int
    start: int
    stop: int

    def shifted(self, by: int) -> "Condition":
        return Condition(self.column + by, self.option, self.start + by, self.stop + by)


def unused(x: Any, conditions: Sequence[Sequence[int]]) -> Any:
    """A mask of the shape of x (..., D), in NumPy or in JAX."""
    column, option, start, stop = np.array(conditions, int).reshape(-1, 4).T
    columns = np.arange(x.shape[-1])[:, None]
    unmet = x[..., None, column].round() != option
    return (unmet & ((start <= columns) & (columns < stop))).any(axis=-1)


def count_designs(counts: np.ndarray, conditions: Sequence[Condition]) -> float:
    """How many designs differ in a variable that they use, if each column has `counts` values."""
    counts = counts.astype(float)
    with np.errstate(over="ignore"):
        for column, _, start, stop in sorted(conditions, reverse=True):  # the innermost first
            counts[column] += counts[start:stop].prod() - 1
            counts[start:stop] = 1
        return float(counts.prod())
