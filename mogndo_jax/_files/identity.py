"""Describe a job in plain values, to tell whether stored work belongs to it."""

import dataclasses
import functools
import hashlib
import os
import re
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mogndo_jax._algorithms.base import Algorithm
from mogndo_jax._problem import Problem


def digest(tree: Any) -> str:
    """A short hash of the values in a pytree."""
    total = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        total.update(jax.tree_util.keystr(path).encode())
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        array = np.asarray(leaf)
        if array.dtype.hasobject:
            total.update(_without_addresses(repr(array.tolist())).encode())
        else:
            total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:16]


def _without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-f]+", "", text)


def describe_algorithm(algorithm: Algorithm) -> dict[str, Any]:
    """The name and every setting."""
    settings: dict[str, Any] = {"algorithm": algorithm.name}
    for field in dataclasses.fields(algorithm):  # type: ignore[arg-type]
        value = getattr(algorithm, field.name)
        if isinstance(value, Algorithm):
            settings |= describe_algorithm(value)
        else:
            settings[field.name] = value if isinstance(value, int | float) else type(value).__name__
    return settings


def describe_problem(problem: Problem) -> dict[str, Any]:
    """Everything but the function's code."""
    return {
        "problem": problem.name,
        "precision": np.dtype(problem.bounds[0].dtype).name,
        "bounds": digest(problem.bounds),
        "args": digest(problem.args),
        "tolerance": float(problem.tolerance),
        "integers": list(problem.integers),
        "maximize": list(problem.maximize),
    }


def computation_digest(problem: Problem) -> str:
    """A hash of what a traceable problem computes, captured constants included.

    It is comparable only within one version of JAX.
    """
    rows = jax.ShapeDtypeStruct((2, problem.num_variables), problem.bounds[0].dtype)
    return digest(jax.jit(lambda x: problem.evaluate(x)).lower(rows).as_text())


def code_digest(problem: Problem) -> str:
    """A hash of a problem's code, and of the data that it holds or names.

    For ordinary Python it follows the user's own functions, classes and modules. It cannot see
    files or programs that they open.
    """
    if problem.traceable:
        return computation_digest(problem)
    definition = problem._definition
    roots = (definition.fn, definition.constraints, definition.equalities, problem.args)
    return digest(list(_ingredients(roots, {})))


def _ingredients(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    if isinstance(value, str | bytes | int | float | np.generic | np.ndarray | jax.Array | None):
        yield value
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that no other object takes its id
        for part in _parts(value):
            yield from _ingredients(part, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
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
        return [Path(str(value.__file__)).read_bytes() if _is_own(value) else value.__name__]
    if isinstance(value, types.FunctionType):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        own = _is_own(sys.modules.get(value.__module__))
        named = [value.__globals__.get(name) for name in _names(value.__code__) if own]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, named]
    if isinstance(value, type):
        own_classes = [c for c in value.__mro__ if _is_own(sys.modules.get(c.__module__))]
        members = [m for c in own_classes for m in vars(c).items() if m[0] != "__module__"]
        return [value.__qualname__, members]
    if hasattr(value, "__array__"):
        return [np.asarray(value)]
    return [type(value), getattr(value, "__dict__", None) or _without_addresses(repr(value))]


def _names(code: types.CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_own(module: Any) -> bool:
    """Whether a module is the user's, not an installed library's."""
    file = getattr(module, "__file__", None)
    if file is None:
        return getattr(module, "__name__", "") == "__main__"
    installed = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]))
    return "-packages" not in file and not file.startswith(installed) and os.path.isfile(file)
