"""Short hashes of values and of Python code, which are the same in every process."""

import functools
import hashlib
import re
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

_PLAIN = str | bytes | int | float | complex | np.generic | np.ndarray | jax.Array | None
_WRAPPERS = ("__wrapped__", "fget", "func", "fun")  # where decorators keep their function


def digest(tree: Any) -> str:
    """A hash of the values in a pytree."""
    total = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        total.update(jax.tree_util.keystr(path).encode())
        if isinstance(leaf, jax.core.Tracer):
            leaf = id(leaf)
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf)
        if array.dtype.hasobject:
            total.update(without_addresses(repr(array.tolist())).encode())
        else:
            total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:16]


def code_digest(*roots: Any) -> str:
    """A hash of Python objects' code, and of the data that they hold or name.

    It follows the user's own functions, classes and modules, as they are in memory. It cannot see
    files or programs that they open.
    """
    return digest(list(_ingredients(roots)))


def mentions(root: Any, names: set[str]) -> bool:
    """Whether the user's code uses one of the `names`, or holds a generator of random numbers."""
    words = (value for value in _ingredients(root) if isinstance(value, str))
    return any(word in names or "Random" in word or word == "bit_generator" for word in words)


def without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-f]+", "", text)


def _ingredients(root: Any) -> Iterator[Any]:
    seen: dict[int, tuple[int, Any]] = {}
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            value = value.tolist()
        if isinstance(value, _PLAIN):
            yield value
        elif id(value) in seen:
            yield f"again {seen[id(value)][0]}"
        else:
            seen[id(value)] = len(seen), value  # kept alive, so that no other object takes its id
            parts = _parts(value)
            yield len(parts)
            waiting += reversed(parts)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [*value, *[type(value)] * (type(value) not in (list, tuple))]
    if isinstance(value, dict | types.MappingProxyType):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        return [value.__name__, _members(value) if is_own(vars(value)) else None]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        modules = [(kind, sys.modules.get(kind.__module__)) for kind in value.__mro__]
        own = [kind for kind, module in modules if module is None or is_own(vars(module))]
        return [value.__qualname__, [_members(kind) for kind in own]]
    return [type(value), *_object_parts(value)]


def _function_parts(function: types.FunctionType) -> list[Any]:
    cells = [cell for cell in function.__closure__ or () if _is_filled(cell)]
    names = _names(function.__code__) if is_own(function.__globals__) else []
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        [cell.cell_contents for cell in cells],
        [function.__globals__.get(name) for name in names],
        vars(function),
    ]


def _is_filled(cell: types.CellType) -> bool:
    try:
        return cell.cell_contents is cell.cell_contents
    except ValueError:
        return False


def _object_parts(value: Any) -> list[Any]:
    if hasattr(type(value), "__array__"):
        # A table's labels and a quantity's unit are not among its values.
        return [np.asarray(value), without_addresses(repr(value))]
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if isinstance(value, property | staticmethod | classmethod | jax.stages.Wrapped):
        return [getattr(value, name, None) for name in _WRAPPERS]
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    fields = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return [fields | getattr(value, "__dict__", {}) or without_addresses(repr(value))]


def _members(owner: Any) -> list[tuple[str, Any]]:
    """A class's or module's own, without Python's notes on where it was defined."""
    return [
        (name, member)
        for name, member in vars(owner).items()
        if not name.startswith("__") or isinstance(member, types.FunctionType)
    ]


def _names(code: types.CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def is_own(namespace: dict[str, Any]) -> bool:
    """Whether a module's globals are the user's, not an installed library's."""
    file = namespace.get("__file__")
    if file is None:
        return namespace.get("__spec__") is None  # a notebook's, or made by `exec`
    return "-packages" not in file and not file.startswith(_installed())


@functools.cache
def _installed() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), str(Path(__file__).parents[1])
