"""Short hashes of values and of Python code, which are the same in every process."""

import collections
import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import re
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.installed import is_installed
from mogndo_jax._base.types import PyTree

_PLAIN = str | bytes | int | float | complex | np.generic | np.ndarray | jax.Array | None
_IMMUTABLE = (
    *(str, bytes, int, float, complex, type(None), np.generic, np.dtype),
    *(jax.Array, jax.ShapeDtypeStruct, jax.tree_util.PyTreeDef),
)
_WRAPPERS = ("__wrapped__", "fget", "func", "fun")  # where decorators keep their function


def digest(tree: PyTree) -> str:
    """A hash of the values in a pytree."""
    total = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        total.update(jax.tree_util.keystr(path).encode())
        if isinstance(leaf, jax.core.Tracer):
            leaf = id(leaf)
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = _as_array(leaf)
        if array.dtype.hasobject:
            total.update(_printed(array.tolist()).encode())
        else:
            total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:16]


def code_digest(*roots: object) -> str:
    """A hash of Python objects' code, and of the data that they hold or name.

    The hash follows the user's own functions, classes and modules, as they are in memory. It does
    not cover files that they open or programs that they start.
    """
    return digest(list(_ingredients(roots, {})))


def mentions(root: object, pattern: re.Pattern[str]) -> bool:
    """Whether any name or text in the user's code, or in the objects that it holds, matches."""
    return any(pattern.search(word) for word in _ingredients(root, {}) if isinstance(word, str))


def own_modules(root: object) -> dict[str, types.ModuleType]:
    """The user's modules that the code of `root` names or imports, by name in `sys.modules`."""
    modules = (value for value in reached_objects(root) if isinstance(value, types.ModuleType))
    return {m.__name__: m for m in modules if is_own(vars(m)) and m.__name__ in sys.modules}


def mutable_parts(roots: Iterable[object]) -> Iterator[object]:
    """The objects through which the functions `roots` could share state with other code.

    Two functions with equal `code_digest` and the very same mutable parts are interchangeable.
    """
    waiting, seen = list(roots), set()
    while waiting:
        value = waiting.pop()
        if isinstance(value, _IMMUTABLE) or id(value) in seen:
            continue
        seen.add(id(value))
        if type(value) is tuple:
            waiting += value
        elif isinstance(value, functools.partial):
            waiting += [value.func, *value.args, *value.keywords.values()]
        elif isinstance(value, types.MethodType):
            waiting += [value.__func__, value.__self__]
        elif isinstance(value, types.FunctionType) and not _rebinds(value):
            yield value.__globals__
            waiting += _held_by(value)
        elif type(value).__module__.startswith("jax.") and dataclasses.is_dataclass(value):
            waiting += _attributes(value).values()  # JAX's wrapper around a callback
        else:
            yield value


def _rebinds(function: types.FunctionType) -> bool:
    """Whether a function may assign to a variable of its closure, or has attributes."""
    code = function.__code__
    stored = (step.argval for step in dis.get_instructions(code) if step.opname == "STORE_DEREF")
    return bool(vars(function)) or not set(code.co_freevars).isdisjoint(stored)


def _held_by(function: types.FunctionType) -> list[Any]:
    """A function's closure and defaults. Lists of messages in a library's function are left out."""
    held = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
    held += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return held if is_own(function.__globals__) else [part for part in held if not _is_text(part)]


def _is_text(value: object) -> bool:
    """Whether a value is a non-empty list of strings."""
    return type(value) is list and bool(value) and all(isinstance(v, str | bytes) for v in value)


def _is_traceback(value: Any) -> bool:
    """Whether a value is a formatted traceback, such as Equinox keeps for its error messages.

    Such a list differs between two traces of one function, and changes no result.
    """
    return _is_text(value) and any(line[:8] == '  File "' for line in value if type(line) is str)


def without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _as_array(value: object) -> np.ndarray:
    try:
        return np.asarray(value)
    except Exception:  # an object's `__array__` may raise anything
        return np.asarray(code_digest(value))


def _printed(value: object) -> str:
    try:
        return without_addresses(repr(value))
    except Exception:
        return type(value).__qualname__


def reached_objects(root: object) -> list[Any]:
    """The functions, modules and other objects that `code_digest` follows."""
    seen: dict[int, tuple[int, Any]] = {}
    list(_ingredients(root, seen))
    return [value for _, value in seen.values()]


def _ingredients(root: object, seen: dict[int, tuple[int, Any]]) -> Iterator[object]:
    """Plain data that describes `root` and every object reachable from it.

    `seen` is filled with the visited objects: an id maps to the order of the visit and the object.
    """
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            value = value.tolist()
        if isinstance(value, _PLAIN):
            yield value
            if id(value) not in seen and _is_own_class(type(value)):
                seen[id(value)] = len(seen), value
                waiting += _subclass_parts(value)
        elif id(value) in seen:
            yield f"again {seen[id(value)][0]}"
        else:
            seen[id(value)] = len(seen), value  # kept alive, so that no other object takes its id
            parts = _parts(value)
            yield len(parts)
            waiting += reversed(parts)


def _parts(value: object) -> list[Any]:
    """The objects that `value` directly consists of, as far as they affect its behaviour."""
    if _is_traceback(value):
        return []
    if isinstance(value, list | tuple | collections.deque):
        return [*value, *_subclass_parts(value)]
    if isinstance(value, dict | types.MappingProxyType):
        return [*value.items(), *_subclass_parts(value)]
    if isinstance(value, set | frozenset):
        return [*sorted(_printed(item) for item in value), *_subclass_parts(value)]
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
        return [value.__qualname__, [_members(k) for k in value.__mro__ if _is_own_class(k)]]
    return [type(value), *_object_parts(value)]


def _subclass_parts(value: object) -> list[Any]:
    """The class and attributes that an instance of a subclass adds to a built-in type."""
    if type(value).__module__ == "builtins":
        return []
    return [type(value), *filter(None, [_attributes(value)])]


def _is_own_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    return module is None or is_own(vars(module))


def _function_parts(function: types.FunctionType) -> list[Any]:
    """A function's code and data. Globals and imports are followed only in the user's own code."""
    cells = [cell for cell in function.__closure__ or () if _is_filled(cell)]
    names = _names(function.__code__) if is_own(function.__globals__) else []
    return [
        function.__code__,
        function.__defaults__,
        function.__kwdefaults__,
        [cell.cell_contents for cell in cells],
        [function.__globals__.get(name) for name in names],
        vars(function),
        *(_imports(function.__code__, function.__globals__) if names else ()),
    ]


def _imports(code: types.CodeType, namespace: dict[str, Any]) -> Iterator[types.ModuleType]:
    """The user's own modules that the code imports when it runs. This imports them if needed."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        module = None
        with contextlib.suppress(Exception, SystemExit):  # the function itself will meet the error
            relative = "." * level.argval + step.argval
            name = importlib.util.resolve_name(relative, namespace.get("__package__"))
            if _is_own_package(name.partition(".")[0]):
                module = __import__(name, fromlist=members.argval)
        if module is not None:
            yield module
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _imports(constant, namespace)


def _is_own_package(name: str) -> bool:
    if name in sys.modules:
        return is_own(vars(sys.modules[name]))
    found: Any = importlib.util.find_spec(name)
    place = found.origin if found.has_location else found.submodule_search_locations[0]
    return is_own({"__file__": place})


def _is_filled(cell: types.CellType) -> bool:
    try:
        return cell.cell_contents is cell.cell_contents
    except ValueError:
        return False


def _object_parts(value: Any) -> list[Any]:
    """The state of an instance: its array, wrapped function or attributes, or else its repr."""
    if hasattr(type(value), "__array__"):
        # The repr adds what the array lacks, such as a table's labels or a quantity's unit.
        for convert in (np.asarray, lambda value: np.asarray(value.tolist())):
            with contextlib.suppress(Exception):  # a tensor on a GPU refuses the first
                return [convert(value), _printed(value)]
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if isinstance(value, property | staticmethod | classmethod | jax.stages.Wrapped):
        return [getattr(value, name, None) for name in _WRAPPERS]
    return [_attributes(value) or _printed(value)]


def _attributes(value: object) -> dict[str, Any]:
    slots = [name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ())]
    fields = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return fields | getattr(value, "__dict__", {})


def _members(owner: type | types.ModuleType) -> list[tuple[str, Any]]:
    """A class's or module's members, without dunder data such as where it was defined."""
    return [
        (name, member)
        for name, member in vars(owner).items()
        if not name.startswith("__") or isinstance(member, types.FunctionType)
    ]


def _names(code: types.CodeType) -> list[str]:
    """The global and attribute names in the code, including its nested functions."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def is_own(namespace: dict[str, Any]) -> bool:
    """Whether a module's globals are the user's, not an installed library's."""
    file = namespace.get("__file__") or next(iter(namespace.get("__path__", ())), None)
    if file is None:
        return namespace.get("__spec__") is None  # a notebook's, or made by `exec`
    return not is_installed(file)
