"""Tell the arrays of a user's pytree from its other leaves, such as a module's functions."""

from typing import Any

import jax
import numpy as np

_ARRAYS = np.ndarray, np.generic, jax.Array, jax.ShapeDtypeStruct


@jax.tree_util.register_static
class Fixed:
    """A value that JAX does not trace. One with no hash, such as an array, equals only itself."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return hash(_identity(self.value))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and _identity(self.value) == _identity(other.value)


def _identity(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_identity, value))
    try:
        hash(value)
    except TypeError:
        return id(value)
    return type(value), value


class HoldsStructures:
    """Pickles and copies each pytree structure among its attributes as a tree of that structure.

    An Equinox module's structure does not survive either by itself.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: _Skeleton(value) if isinstance(value, jax.tree_util.PyTreeDef) else value
            for name, value in vars(self).items()
        }


class _Skeleton:
    def __init__(self, structure: Any) -> None:
        self._tree = jax.tree.unflatten(structure, range(structure.num_leaves))

    def __reduce__(self) -> tuple[Any, ...]:
        return jax.tree.structure, (self._tree,)


def is_array(leaf: Any) -> bool:
    return isinstance(leaf, _ARRAYS)


def is_key(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def is_module(node: Any) -> bool:
    """Whether it is an Equinox or Flax module, or any other pytree that can be called."""
    named = callable(node) or any(kind.__name__ == "Module" for kind in type(node).__mro__)
    return named and not jax.tree_util.all_leaves([node])


def are_in_modules(tree: Any) -> list[bool]:
    """For each leaf, whether a module holds it. A Python number there is one of its settings."""
    parts = jax.tree.leaves(tree, is_leaf=is_module)
    return [inside for part in parts for inside in [is_module(part)] * len(jax.tree.leaves(part))]


def sealed(args: Any) -> Any:
    """`args` with `Fixed` around each leaf that is no data to be traced.

    Arrays and Python's numbers are data, except for a module's whole numbers and flags.
    """
    leaves, structure = jax.tree.flatten(args)
    if all(is_array(leaf) or isinstance(leaf, float | complex) for leaf in leaves):
        return args

    def is_data(leaf: Any, in_module: bool) -> bool:
        is_number = isinstance(leaf, float | complex) or (isinstance(leaf, int) and not in_module)
        return is_number or is_array(leaf)

    pairs = zip(leaves, are_in_modules(args), strict=True)
    return jax.tree.unflatten(structure, [a if is_data(a, own) else Fixed(a) for a, own in pairs])


def unsealed(args: Any) -> Any:
    """The inverse of `sealed`."""
    leaves, structure = jax.tree.flatten(args, is_leaf=lambda node: isinstance(node, Fixed))
    if not any(isinstance(leaf, Fixed) for leaf in leaves):
        return args
    return jax.tree.unflatten(structure, [a.value if isinstance(a, Fixed) else a for a in leaves])
