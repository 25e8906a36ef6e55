"""Describe a job in plain values, to tell whether stored work belongs to it."""

import dataclasses
import hashlib
import re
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
