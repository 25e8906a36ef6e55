"""Variables in the form of an example: any pytree of numbers, or a network's module."""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.leaves import Fixed, HoldsStructures, are_in_modules, is_array, is_module


class Example(HoldsStructures):
    """Maps rows to pytrees like `tree` and back. The leaves that are not searched stay as they are.

    Args:
        ranged: bounds were given leaf by leaf or with `integers=`; see `are_searched`.
        is_bound: the tree is one side of the bounds, whose types say nothing of the variables'.
    """

    def __init__(self, tree: PyTree, *, ranged: bool = False, is_bound: bool = False) -> None:
        leaves = jax.tree.leaves(tree)
        self._structure: Any = jax.tree.structure(tree)
        searched = are_searched(tree, ranged=ranged)
        self._slots = tuple(itertools.compress(range(len(leaves)), searched))
        self.shapes = tuple(np.shape(leaves[slot]) for slot in self._slots)
        self._ends = tuple(itertools.accumulate(map(math.prod, self.shapes), initial=0))
        self.size = self._ends[-1]
        if not self.size:
            raise ValueError(
                f"The variables, a {type(tree).__name__}, hold no numbers to search. Pass arrays, "
                "a pytree of them such as a network's parameters, or mo.Real(low, high) and such."
            )
        floats = (leaves[slot] if _is_float_array(leaves[slot]) else None for slot in self._slots)
        self._dtypes = tuple(None if leaf is None or is_bound else leaf.dtype for leaf in floats)
        self._usual_dtype = jnp.result_type(float)
        self.fixed = tuple(
            None if own else leaf for leaf, own in zip(leaves, searched, strict=True)
        )
        # The structure of the tree after `equinox.filter`, which keeps only the searched leaves.
        marks = (True if own else None for own in searched)
        self._filtered = jax.tree.structure(jax.tree.unflatten(self._structure, marks))

    def __hash__(self) -> int:
        return hash(self.shapes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Example) and self._identity() == other._identity()

    def _identity(self) -> tuple[Any, ...]:
        return self._structure, self.shapes, self._dtypes, self._usual_dtype, Fixed(self.fixed)

    @property
    def paths(self) -> tuple[str, ...]:
        """The paths of the leaves that are searched."""
        pairs = jax.tree.leaves_with_path(self._numbered())
        return tuple(jax.tree_util.keystr(pairs[slot][0]) for slot in self._slots)

    def unflatten(self, x: AnyArray) -> PyTree:
        """(..., D) to a pytree whose searched leaves keep the leading axes."""
        x, leaves = x if isinstance(x, jax.Array) else np.asarray(x), list(self.fixed)
        places = zip(self._slots, itertools.pairwise(self._ends), strict=True)
        for (slot, (start, stop)), shape, dtype in zip(
            places, self.shapes, self._dtypes, strict=True
        ):
            leaves[slot] = self._typed(x[..., start:stop].reshape(x.shape[:-1] + shape), dtype)
        return self._structure.unflatten(leaves)

    def _typed(self, part: AnyArray, dtype: DTypeLike | None) -> AnyArray:
        """Cast a part of the rows to the dtype of the example's leaf.

        In JAX, a leaf of the default float type keeps the rows' type, so a run can move to float64.
        """
        if dtype is None or (isinstance(part, jax.Array) and dtype == self._usual_dtype):
            return part
        if isinstance(part, jax.Array):
            return part.astype(jax.dtypes.canonicalize_dtype(dtype))
        return part.astype(dtype, copy=False)

    def flatten(self, points: PyTree) -> Any:
        """Rows (..., D) from a pytree like the example, with leading axes; None if given rows."""
        if jax.tree.structure(points) not in (self._structure, self._filtered):
            if isinstance(points, dict) or is_module(points):
                raise ValueError(
                    f"A {type(points).__name__} has another structure than the variables, whose "
                    f"leaves include {list(self.paths[:10])}. Build it as their example was built."
                )
            return None
        first, own = np.shape(self._structure.flatten_up_to(points)[self._slots[0]]), self.shapes[0]
        leading = first[: -len(own) or None]
        if jax.tree_util.treedef_is_leaf(self._structure) and first and first != leading + own:
            return None  # the example is one array, and these are rows
        return self._broadcast(points, leading)

    def flat_bound(self, side: PyTree) -> Any:
        """One side of the bounds as (D,), from a number, a vector (D,) or a pytree prefix."""
        return side if is_array(side) and side.shape == (self.size,) else self._broadcast(side, ())

    def _broadcast(self, tree: PyTree, leading: tuple[int, ...]) -> AnyArray:
        """Rows (*leading, D) from a prefix of the example, broadcast to each searched leaf."""
        try:
            full = jax.tree.broadcast(tree, self._numbered(), is_leaf=lambda node: node is None)
            every = self._structure.flatten_up_to(full)
            leaves = [every[slot] for slot in self._slots]
            if any(leaf is None for leaf in leaves):
                raise ValueError("It has None in place of numbers.")
            numpy = jnp if is_traced(leaves) else np
            parts = [
                numpy.broadcast_to(numpy.asarray(leaf, float), leading + shape).reshape(
                    *leading, -1
                )
                for leaf, shape in zip(leaves, self.shapes, strict=True)
            ]
        except (TypeError, ValueError) as error:
            shapes = dict(zip(self.paths[:10], self.shapes, strict=False))
            raise ValueError(
                f"A pytree does not match the variables, which have shapes such as {shapes}. "
                f"Give a scalar, or one array for each leaf. ({error})"
            ) from None
        return numpy.concatenate(parts, axis=-1)

    def _numbered(self) -> PyTree:
        """The example with each leaf's index in its place."""
        return self._structure.unflatten(range(self._structure.num_leaves))


def are_searched(tree: PyTree, *, ranged: bool = False) -> list[bool]:
    """For each leaf of an example, whether it holds variables.

    Float arrays always do. In a tree without float arrays, all numbers do. Otherwise, a model (a
    tree with a module, a function or a key in it) adds only the Python floats outside its modules.
    Any other tree adds Python's floats and ints and, if it is `ranged`, all other numbers.
    """
    leaves, in_modules = jax.tree.leaves(tree), are_in_modules(tree)
    numbers = list(map(_is_numeric, leaves))
    if not any(map(_is_float_array, leaves)):
        return numbers
    is_model = any(in_modules) or not all(numbers)
    if ranged and not is_model:
        return numbers
    also = (float,) if is_model else (float, int)
    return [
        _is_float_array(leaf) or (type(leaf) in also and not in_module)
        for leaf, in_module in zip(leaves, in_modules, strict=True)
    ]


def _is_float_array(leaf: Any) -> bool:
    return is_array(leaf) and jax.dtypes.issubdtype(leaf.dtype, jnp.floating)


def _is_numeric(leaf: Any) -> bool:
    if is_array(leaf):
        kinds = jnp.floating, jnp.integer, jnp.bool_
        return any(jax.dtypes.issubdtype(leaf.dtype, kind) for kind in kinds)
    return isinstance(leaf, int | float) or hasattr(type(leaf), "__array__")
