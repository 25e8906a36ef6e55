"""Describe a job in plain values, to tell whether stored work belongs to it."""

import dataclasses
import enum
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from mogndo_jax._base.hashing import code_digest, digest
from mogndo_jax._base.hidden_inputs import may_have_hidden_inputs
from mogndo_jax._base.tracing import calls_python, fresh_traces, lowered_text
from mogndo_jax._engine.environment import SOURCE
from mogndo_jax._model.problem import Problem, evaluate_with_aux
from mogndo_jax.algorithms import Algorithm, foreign_classes

# Settings that are stored only where they apply.
OPTIONAL = "variables", "stochastic", "has_aux", "cheap_constraints", "rule", "class"
# A hash of this package and of Python's version. Hashes of code depend on both, so two of them can
# be compared only if they were made with the same `TOOLS`.
TOOLS = digest([SOURCE, sys.version])
_MAX_SHOWN = 20  # elements; a larger array is described by its hash


def describe_algorithm(algorithm: Algorithm) -> dict[str, Any]:
    """An algorithm's name and settings. The settings of a nested algorithm get dotted names."""
    settings: dict[str, Any] = {"algorithm": algorithm.name}
    if type(algorithm) in foreign_classes(algorithm):
        settings["class"] = type(algorithm).__name__
    for field in dataclasses.fields(algorithm):  # type: ignore[arg-type]
        value = getattr(algorithm, field.name)
        if isinstance(value, Algorithm):
            inner = describe_algorithm(value)
            settings |= {f"{field.name}.{name}": each for name, each in inner.items()}
        else:
            settings[field.name] = _plain(value)
    return settings


def _plain(value: object) -> Any:
    """A setting in JSON's types, in a form that no version of Python or of a library changes."""
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, int | float):
        return value if value == value else "nan"
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        short = value.size <= _MAX_SHOWN and value.dtype.name.startswith(("int", "float", "bool"))
        return _plain(value.tolist()) if short else digest(value)
    if isinstance(value, Algorithm):
        return describe_algorithm(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, tuple | list | range | set | frozenset):
        items = list(map(_plain, value))
        return sorted(items, key=repr) if isinstance(value, set | frozenset) else items
    return getattr(value, "__name__", type(value).__name__)  # `algorithm_code` covers the rest


def algorithm_code(algorithm: Algorithm) -> str | None:
    """A hash of a user's own classes, with any functions and objects among their settings."""
    foreign = foreign_classes(algorithm)
    return code_digest(foreign, algorithm) if foreign else None


def describe_problem(problem: Problem) -> dict[str, Any]:
    """A problem's settings, without its function's code."""
    space = problem.space
    declared = [(each.kind, each.labels, *(each.grid or ())) for each in space.declared]
    if space.conditions:
        declared.append(tuple(map(str, space.conditions)))
    flags = problem.stochastic, problem.has_aux, problem.cheap_constraints is not None
    extras = zip(OPTIONAL, (declared and digest(declared), *flags), strict=False)
    return {name: value for name, value in extras if value} | {
        "problem": problem.name,
        "precision": np.dtype(problem.bounds[0].dtype).name,
        "bounds": digest(problem.bounds),
        "args": digest(problem.args),
        "tolerance": float(problem.tolerance),
        "integers": list(problem.integers),
        "maximize": list(problem.maximize),
    }


def describe_code(problem: Problem) -> dict[str, str | None]:
    """Hashes of a problem's traced computation, of its constants, and of the Python that it runs.

    A part that the problem lacks is None. The hashes cover the data that the code holds.
    """
    functions, text, hoisted = problem.functions, None, None
    if problem.traceable:
        has_aux = problem.has_aux
        rows = jax.ShapeDtypeStruct((2, problem.num_variables), problem.bounds[0].dtype)
        with fresh_traces():
            whole = partial(evaluate_with_aux, problem) if has_aux else problem.evaluate
            text, hoisted = lowered_text(jax.jit(lambda x: whole(x, 0)), rows)
    constants = problem.space.constants
    runs_python = text is None or calls_python(text)
    return {
        "computation": text and digest(text),
        "constants": digest(hoisted) if hoisted else None,
        "python": code_digest(functions, problem.args, *constants) if runs_python else None,
    }


def describe_names(problem: Problem) -> dict[str, list[str]]:
    """The columns' names, by kind. A function or a table may get its values by these names."""
    names = {
        "variables": problem.variable_names,
        "objectives": problem.objective_names,
        "declared variables": problem.space.names,
        "leaves of variables": problem.space.leaf_paths,
    }
    return {kind: list(own) for kind, own in names.items() if own}


def reads_unseen_data(problem: Problem) -> bool:
    """Whether a problem's Python may give other values while `describe_code` stays the same."""
    return may_have_hidden_inputs(problem.functions, problem.args)
