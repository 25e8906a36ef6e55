"""A tree of declared variables, as one row of numbers in the user's units."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._model.branch import Branch
from mogndo_jax._model.conditions import Condition, unused
from mogndo_jax._model.variables import Columns, Variable, columns_of, is_same


class Declaration:
    """The columns are in the order in which the variables were written.

    An option that holds variables is a declaration too, named by its `path`. Its columns follow
    those of its choice, and its other leaves are constants.
    """

    def __init__(self, variables: Any, traceable: bool, path: str = "") -> None:
        pairs = jax.tree.leaves_with_path(variables)
        self._structure: Any = jax.tree.structure(variables)
        self.variables, self._leaves = variables, [leaf for _, leaf in pairs]
        slots = [i for i, leaf in enumerate(self._leaves) if isinstance(leaf, Variable) or not path]
        self._slots = sorted(slots, key=lambda i: _place(variables, pairs[i][0]))
        self._own = [
            Branch(columns_of(_name(path, pairs[i][0]), pairs[i][1]), traceable, Declaration)
            for i in self._slots
        ]
        self.columns: list[Columns] = [each for branch in self._own for each in branch.columns]
        self.names = tuple(name for each in self.columns for name in each.names)
        self._starts = [*itertools.accumulate((branch.width for branch in self._own), initial=0)]
        self.conditions: tuple[Condition, ...] = tuple(
            each.shifted(start)
            for branch, start in zip(self._own, self._starts, strict=False)
            for each in branch.conditions
        )

    def __iter__(self) -> Iterator[tuple[Columns, slice]]:
        ends = itertools.accumulate((len(each.lower) for each in self.columns), initial=0)
        return zip(self.columns, itertools.starmap(slice, itertools.pairwise(ends)), strict=True)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        sides = zip(*((each.lower, each.upper) for each in self.columns), strict=True)
        lower, upper = map(np.concatenate, sides)
        return lower, upper

    @property
    def integers(self) -> list[int]:
        return [i for each, at in self if each.is_whole for i in range(at.start, at.stop)]

    @property
    def steps(self) -> np.ndarray:
        """(D,) of the variables that have one, and 0 elsewhere."""
        return np.concatenate([c.grid.step if c.grid else 0 * c.lower for c in self.columns])

    @functools.cached_property
    def middle(self) -> np.ndarray:
        """(D,) a valid design. An unused variable always has its value from here."""
        return np.concatenate([each.middle for each in self.columns])

    def without_unused(self, x: Any) -> Any:
        """The rows x (K, D), made equal where they differ only in variables that are unused."""
        if not self.conditions:
            return x
        return (jnp if is_traced(x) else np).where(unused(x, self.conditions), self.middle, x)

    def on_grids(self, x: np.ndarray) -> np.ndarray:
        """The rows x (K, D), with the nearest valid value of each variable that has a step."""
        parts = [c.grid.nearest(x[:, at]) if c.grid else x[:, at] for c, at in self]
        return self.without_unused(np.hstack(parts))

    @property
    def choices(self) -> tuple[tuple[int, tuple[Any, ...]], ...]:
        return tuple((at.start, each.labels) for each, at in self if each.kind == "choice")

    def unflatten(self, x: Any) -> Any:
        """(..., D) to the user's tree, whose leaves keep the leading axes."""
        x = x if isinstance(x, jax.Array) else np.asarray(x, float)
        spans = zip(self._own, itertools.pairwise(self._starts), strict=True)
        return self._tree([branch.value(x[..., start:stop]) for branch, (start, stop) in spans])

    def flatten(self, point: Any) -> Any:
        """One point, as the user's tree or as a dict of `Result.rows`, to (D,)."""
        numpy = jnp if is_traced(point) else np
        named = point if self._is_named(point) else {}
        pairs = zip(self._own, self._values(point), strict=True)
        return numpy.concatenate([branch.numbers(value, named) for branch, value in pairs])

    def rows(self, points: Any) -> Any:
        """(K, D) of one point, a list of them, a tree of columns, a data frame, or such rows."""
        if hasattr(points, "columns"):
            points = points.to_dict("records")
        if isinstance(points, np.ndarray | jax.Array) and self._structure.num_nodes > 1:
            return points
        try:
            return self.flatten(points)[None]
        except (ValueError, TypeError) as error:
            points = [points] if self._is_row(points) else points
            if isinstance(points, dict):
                columns = self._values(points)
                if not all(np.ndim(column) for column in map(_as_objects, columns)):
                    raise error from None
                if self.conditions and self._is_named(points):
                    table = zip(*points.values(), strict=True)
                    points = [dict(zip(points, row, strict=True)) for row in table]
                else:
                    points = [self._tree(values) for values in zip(*columns, strict=True)]
        rows = [point if self._is_row(point) else self.flatten(point) for point in points]
        return (jnp if is_traced(rows) else np).asarray(rows, dtype=float)

    def _is_row(self, point: Any) -> bool:
        plain = isinstance(point, np.ndarray | jax.Array | list)
        return plain and len(point) == len(self.names) and all(map(_is_number, point))

    def _is_named(self, point: Any) -> bool:
        """Whether it names the variables as a table does. Those of options may be left out."""
        names = (name for branch in self._own for name in branch.variable.names)
        return isinstance(point, dict) and all(name in point for name in names)

    def _values(self, point: Any) -> list[Any]:
        own = [branch.variable for branch in self._own]
        if self._is_named(point):
            pairs = ((each, [point[name] for name in each.names]) for each in own)
            return [np.reshape(values, c.shape) if c.shape else values[0] for c, values in pairs]
        with contextlib.suppress(ValueError):
            leaves = self._structure.flatten_up_to(point)
            constants = set(range(len(leaves))) - set(self._slots)
            if all(is_same(self._leaves[at], leaves[at]) for at in constants):
                return [leaves[slot] for slot in self._slots]
        names = [each.name for each in own]
        raise ValueError(f"A point must give {names}, in the form of variables=.")

    def _tree(self, values: Any) -> Any:
        placed = dict(enumerate(self._leaves)) | dict(zip(self._slots, values, strict=True))
        return self._structure.unflatten(placed.values())


def _as_objects(column: Any) -> Any:
    return [None] * len(column) if isinstance(column, list | tuple) else column


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | jax.Array) and not np.ndim(value)


def _name(above: str, path: tuple[Any, ...]) -> str:
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    if above:
        return f"{above}.{name}" if path else above
    return f"x{name}" if not path or isinstance(path[0], jax.tree_util.SequenceKey) else name


def _place(tree: Any, path: tuple[Any, ...]) -> list[int]:
    """JAX sorts a dict's keys; this undoes that."""
    places = []
    for key in path:
        children = jax.tree.leaves_with_path(tree, lambda node, tree=tree: node is not tree)
        keys = [own for (own,), _ in children]
        places.append(list(tree).index(key.key) if isinstance(tree, dict) else keys.index(key))
        tree = children[keys.index(key)][1]
    return places
