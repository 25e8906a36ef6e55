"""Side outputs (`has_aux=True`): pytrees of numbers, as columns of tables and in files."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from mogndo_jax._model.evaluation import AmbiguousValues, Evaluation

Leaves = dict[tuple[str, ...], Any]


@dataclass(frozen=True)
class _Shape:
    """A leaf, which a tuple is not."""

    shape: tuple[int, ...]

    def __repr__(self) -> str:
        return repr(self.shape)


def split(output: Any, rows: int | None, numpy: Any) -> tuple[Any, Any]:
    """A function's values and its checked side outputs. A vectorized one had so many `rows`."""
    if isinstance(output, float) and np.isnan(output):
        return output, None  # a lone NaN reports a failure
    if not isinstance(output, tuple | list) or isinstance(output, Evaluation) or len(output) != 2:
        raise AmbiguousValues(
            "With has_aux=True, the function must return the pair (values, aux), as in "
            "`return (mass, cost), {'stress': stress}`."
        )
    return output[0], checked(output[1], rows, numpy)


def checked(aux: Any, rows: int | None, numpy: Any = np) -> Any:
    """With arrays for leaves, of that many `rows` if it is not None."""

    def array(path: Any, leaf: Any) -> Any:
        name = f"aux{jax.tree_util.keystr(path)}"
        # Ordinary Python may write into the same array at its next call.
        value = leaf if isinstance(leaf, jax.Array) and numpy is not np else np.array(leaf)
        if value.dtype.kind in "cOSUMm":
            raise AmbiguousValues(
                f"{name} is a {type(leaf).__name__}, but side outputs must be real numbers. "
                "In place of a text, return its index in a list."
            )
        if rows is not None and value.shape[:1] != (rows,):
            raise AmbiguousValues(f"{name} has shape {value.shape}, but needs {rows} rows.")
        return numpy.asarray(value)

    return jax.tree.map_with_path(array, aux)


def leaves_by_name(aux: Any) -> Leaves:
    """The names are alike for a tree and for its stored form."""
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(aux)}


def form_of(aux: Any) -> Any:
    """The tree with the shape of one row in place of each array."""
    return jax.tree.map(lambda leaf: _Shape(leaf.shape[1:]), aux)


def union(old: Any, new: Any) -> Any:
    """A form with the entries of both. Where they disagree, the `old` one's stay."""
    if old == new:
        return new
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: union(old.get(key), new.get(key)) for key in old | new}
    if type(old) is type(new) and type(old) in (tuple, list):
        return type(old)(itertools.starmap(union, itertools.zip_longest(old, new)))
    covers = leaves_by_name(old).items() <= leaves_by_name(new).items()
    return new if covers else old  # a file turns a named tuple into a dict, and this undoes that


def misfit(form: Any, aux: Any) -> str | None:
    """What keeps some of the side outputs of a call from joining those of this form."""
    own = form_of(aux)
    if own == form or leaves_by_name(own).items() <= leaves_by_name(union(form, own)).items():
        return None
    return f"aux has the shapes {own}, but had {form} before"


def stacked(form: Any, rows: Sequence[Leaves]) -> Any:
    """A tree of that form with these rows. An entry that a row lacks is NaN."""

    def column(path: Any, entry: _Shape) -> np.ndarray:
        blank, name = np.full(entry.shape, np.nan), _name(path)
        parts = (row.get(name, blank) for row in rows)
        return np.stack([part if part.shape == entry.shape else blank for part in parts])

    return jax.tree.map_with_path(column, form)


def stacked_trees(trees: Sequence[Any]) -> Any:
    """`stacked`, with every entry that any of them has."""
    forms = (jax.tree.map(lambda leaf: _Shape(leaf.shape), tree) for tree in trees)
    return stacked(functools.reduce(union, forms, None), list(map(leaves_by_name, trees)))


def columns(aux: Any, taken: Sequence[str]) -> dict[str, list[Any]]:
    """`arrays`, as lists."""
    return {name: column.tolist() for name, column in arrays(aux, taken).items()}


def arrays(aux: Any, taken: Sequence[str]) -> dict[str, np.ndarray]:
    """A named column for each number of a row. Names that are `taken` get a prefix."""
    table: dict[str, np.ndarray] = {}
    for path, leaf in jax.tree.leaves_with_path(aux):
        stem, leaf = ".".join(_name(path)), np.asarray(leaf)
        if not path or isinstance(path[0], jax.tree_util.SequenceKey):
            stem = f"aux{stem}"
        for index in np.ndindex(leaf.shape[1:]):
            name = stem + "".join(f"[{i}]" for i in index)
            while name in taken or name in table:
                name = f"aux.{name}"
            table[name] = leaf[:, *index]
    return table


def outline(tree: Any, leaves: list[Any]) -> Any:
    """The tree's form in JSON's types. Its arrays are appended to `leaves`, and stand as numbers.

    No file names a class, so a named tuple or a dataclass comes back as a dict of its fields.
    """
    if tree is None:
        return None
    if jax.tree_util.all_leaves([tree]):
        leaves.append(np.asarray(tree))
        return len(leaves) - 1
    children = jax.tree.leaves_with_path(tree, lambda node: node is not tree)
    parts = [outline(child, leaves) for _, child in children]
    if type(tree) in (tuple, list):
        return {type(tree).__name__: parts}
    keys = [
        key if type(key := getattr(path[0], "key", None)) is int else _name(path)[0]
        for path, _ in children
    ]
    return {"dict": list(zip(keys, parts, strict=True))}


def rebuilt(form: Any, leaves: Sequence[Any]) -> Any:
    """The inverse of `outline`."""
    if not isinstance(form, dict):
        return None if form is None else leaves[form]
    ((kind, parts),) = form.items()
    if kind == "dict":
        return {key: rebuilt(part, leaves) for key, part in parts}
    return {"tuple": tuple, "list": list}[kind](rebuilt(part, leaves) for part in parts)


def _name(path: Any) -> tuple[str, ...]:
    return tuple(jax.tree_util.keystr((key,), simple=True) for key in path)
