"""Tell the arrays of a user's pytree from its other leaves, such as a module's functions."""

from typing import Any

import jax
import numpy as np

from mogndo_jax._base.types import PyTree

_ARRAYS = np.ndarray, np.generic, jax.Array, jax.ShapeDtypeStruct


@jax.tree_util.register_static
class Fixed:
    """A wrapper that makes a value static. Unhashable values, like arrays, compare by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return hash(_identity(self.value))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and _identity(self.value) == _identity(other.value)


def _identity(value: object) -> object:
    if type(value) is tuple:
        return tuple(map(_identity, value))
    try:
        hash(value)
    except TypeError:
        return id(value)
    return type(value), value


class HoldsStructures:
    """A mixin that lets attributes of type `PyTreeDef` be pickled and copied.

    Each is stored as a tree of that structure, since the `PyTreeDef` of an Equinox module survives
    neither pickling nor copying.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: _Skeleton(value) if isinstance(value, jax.tree_util.PyTreeDef) else value
            for name, value in vars(self).items()
        }


class _Skeleton:
    """Pickles as a tree of placeholders, and unpickles as that tree's structure."""

    def __init__(self, structure: Any) -> None:
        self._tree = jax.tree.unflatten(structure, range(structure.num_leaves))

    def __reduce__(self) -> tuple[Any, ...]:
        return jax.tree.structure, (self._tree,)


def is_array(leaf: object) -> bool:
    return isinstance(leaf, _ARRAYS)


def is_key(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def is_module(node: object) -> bool:
    """Whether a node is an Equinox or Flax module, or any other pytree that can be called."""
    is_like_module = callable(node) or any(kind.__name__ == "Module" for kind in type(node).__mro__)
    return is_like_module and not jax.tree_util.all_leaves([node])


def are_in_modules(tree: PyTree) -> list[bool]:
    """For each leaf, whether a module holds it. A Python number there is one of its settings."""
    parts = jax.tree.leaves(tree, is_leaf=is_module)
    return [inside for part in parts for inside in [is_module(part)] * len(jax.tree.leaves(part))]


def sealed(args: PyTree) -> PyTree:
    """`args` with `Fixed` around each leaf that JAX should not trace.

    Arrays and Python's numbers are traced, except for a module's whole numbers and flags.
    """
    leaves, structure = jax.tree.flatten(args)
    if all(is_array(leaf) or isinstance(leaf, float | complex) for leaf in leaves):
        return args

    def is_data(leaf: object, in_module: bool) -> bool:
        is_number = isinstance(leaf, float | complex) or (isinstance(leaf, int) and not in_module)
        return is_number or is_array(leaf)

    pairs = zip(leaves, are_in_modules(args), strict=True)
    return jax.tree.unflatten(structure, [a if is_data(a, own) else Fixed(a) for a, own in pairs])


def unsealed(args: PyTree) -> PyTree:
    """The inverse of `sealed`."""
    leaves, structure = jax.tree.flatten(args, is_leaf=lambda node: isinstance(node, Fixed))
    if not any(isinstance(leaf, Fixed) for leaf in leaves):
        return args
    return jax.tree.unflatten(structure, [a.value if isinstance(a, Fixed) else a for a in leaves])
