"""Which columns of a row are unused, because they belong to an option that was not chosen."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.types import AnyArray


class Condition(NamedTuple):
    """Columns `start` to `stop` are used only if the choice in `column` has this `option`.

    The range includes the columns of any choices nested in the option.
    """

    column: int
    option: int
    start: int
    stop: int

    def shifted(self, by: int) -> "Condition":
        return Condition(self.column + by, self.option, self.start + by, self.stop + by)


def unused(x: AnyArray, conditions: Sequence[Sequence[int]]) -> Any:
    """A mask of the entries of x (..., D) whose option was not chosen, in NumPy or in JAX."""
    if not len(conditions):
        return np.zeros(x.shape, bool)
    column, option, ancestors, owner = _nesting(tuple(map(tuple, conditions)), x.shape[-1])
    unmet = x[..., column].round() != option
    for ancestor in ancestors:
        unmet = unmet | unmet[..., ancestor]
    return unmet[..., owner] & (owner >= 0)


@functools.lru_cache(8)
def _nesting(conditions: tuple[tuple[int, ...], ...], width: int) -> tuple[Any, ...]:
    """The conditions as arrays: their columns (C,), options (C,), ancestors and owners.

    The ancestors (C,) are the conditions 1, 2, 4, ... levels further out, or else the outermost.
    The owner (width,) of a column is its innermost condition, or -1 if it is always used.
    """
    column, option, start, stop = np.array(conditions, int).T
    owner = np.full(width, -1)
    for index in np.argsort(start):  # the outermost first
        owner[start[index] : stop[index]] = index
    own = np.arange(len(column))
    ancestor, ancestors = np.where(owner[column] < 0, own, owner[column]), list[np.ndarray]()
    while not np.array_equal(ancestor, ancestors[-1] if ancestors else own):
        ancestors.append(ancestor)
        ancestor = ancestor[ancestor]
    return column, option, ancestors, owner


def count_designs(counts: np.ndarray, conditions: Sequence[Condition]) -> float:
    """How many designs differ in a variable that they use, given each column's `counts`."""
    counts = counts.astype(float)
    with np.errstate(over="ignore"):
        for column, _, start, stop in sorted(conditions, reverse=True):  # the innermost first
            counts[column] += counts[start:stop].prod() - 1
            counts[start:stop] = 1
        return float(counts.prod())
