"""Side outputs (`has_aux=True`): pytrees of numbers, as columns of tables and in files.

The form of side outputs is their pytree with the shape of one row in place of each array.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax
import numpy as np
from jax.tree_util import KeyPath

from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.evaluation import AmbiguousValues, Evaluation

Leaves = dict[tuple[str, ...], Any]  # a tree's leaves by their paths


@dataclass(frozen=True)
class _Shape:
    """A shape, wrapped so that JAX treats it as one leaf and not as a tuple."""

    shape: tuple[int, ...]

    def __repr__(self) -> str:
        return repr(self.shape)


def split(output: object, rows: int | None, numpy: ModuleType) -> tuple[Any, PyTree]:
    """Split an output into values and checked side outputs. `rows` is None unless vectorized."""
    if isinstance(output, float) and np.isnan(output):
        return output, None  # a lone NaN reports a failure
    if not isinstance(output, tuple | list) or isinstance(output, Evaluation) or len(output) != 2:
        raise AmbiguousValues(
            "With has_aux=True, the function must return the pair (values, aux), as in "
            "`return (mass, cost), {'stress': stress}`."
        )
    return output[0], checked(output[1], rows, numpy)


def checked(aux: PyTree, rows: int | None, numpy: ModuleType = np) -> PyTree:
    """The side outputs as arrays of real numbers, which must have `rows` rows unless it is None."""

    def array(path: KeyPath, leaf: object) -> AnyArray:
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


def leaves_by_name(aux: PyTree) -> Leaves:
    """The leaves by their paths as strings, which are equal for a tree and its copy from a file."""
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(aux)}


def form_of(aux: PyTree) -> PyTree:
    """The tree with the shape of one row in place of each array."""
    return jax.tree.map(lambda leaf: _Shape(leaf.shape[1:]), aux)


def union(old: PyTree, new: PyTree) -> PyTree:
    """A form with the entries of both. Where they disagree, the `old` one's stay."""
    if old == new:
        return new
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: union(old.get(key), new.get(key)) for key in old | new}
    if type(old) is type(new) and type(old) in (tuple, list):
        return type(old)(itertools.starmap(union, itertools.zip_longest(old, new)))
    covers = leaves_by_name(old).items() <= leaves_by_name(new).items()
    return new if covers else old  # a file turns a named tuple into a dict, and this undoes that


def misfit(form: PyTree, aux: PyTree) -> str | None:
    """A message if the shapes of a call's side outputs conflict with the form; else None."""
    own = form_of(aux)
    if own == form or leaves_by_name(own).items() <= leaves_by_name(union(form, own)).items():
        return None
    return f"aux has the shapes {own}, but had {form} before"


def stacked(form: PyTree, rows: Sequence[Leaves]) -> PyTree:
    """Stack rows into a tree of this form. An entry that is missing or misshapen becomes NaN."""

    def column(path: KeyPath, entry: _Shape) -> np.ndarray:
        blank, name = np.full(entry.shape, np.nan), _name(path)
        parts = (row.get(name, blank) for row in rows)
        return np.stack([part if part.shape == entry.shape else blank for part in parts])

    return jax.tree.map_with_path(column, form)


def stacked_trees(trees: Sequence[PyTree]) -> PyTree:
    """Stack trees along a new first axis, with every entry that any of them has."""
    forms = (jax.tree.map(lambda leaf: _Shape(leaf.shape), tree) for tree in trees)
    return stacked(functools.reduce(union, forms, None), list(map(leaves_by_name, trees)))


def columns(aux: PyTree, taken: Sequence[str]) -> dict[str, list[Any]]:
    """`arrays`, as lists."""
    return {name: column.tolist() for name, column in arrays(aux, taken).items()}


def arrays(aux: PyTree, taken: Sequence[str]) -> dict[str, np.ndarray]:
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


def outline(tree: PyTree, leaves: list[Any]) -> Any:
    """The tree's structure in JSON's types. Arrays go to `leaves`, and are replaced by indices.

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


def rebuilt(form: Any, leaves: Sequence[Any]) -> PyTree:
    """The inverse of `outline`."""
    if not isinstance(form, dict):
        return None if form is None else leaves[form]
    ((kind, parts),) = form.items()
    if kind == "dict":
        return {key: rebuilt(part, leaves) for key, part in parts}
    return {"tuple": tuple, "list": list}[kind](rebuilt(part, leaves) for part in parts)


def _name(path: KeyPath) -> tuple[str, ...]:
    return tuple(jax.tree_util.keystr((key,), simple=True) for key in path)
