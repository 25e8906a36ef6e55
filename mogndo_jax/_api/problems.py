"""Make a `Problem` of a caller's function and keywords."""

import inspect
import itertools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced, require_known
from mogndo_jax._base.types import PyTree
from mogndo_jax._model.example import are_searched
from mogndo_jax._model.leaves import is_array
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._model.variables import is_declared
from mogndo_jax._tables.reading import is_table

_PROBLEM_KEYWORDS = list(inspect.signature(Problem).parameters)[1:]


def as_problem(
    problem_fn: Problem | Callable[..., Any], caller: Callable[..., object], /, **keywords: Any
) -> Problem:
    """Make a `Problem` of a function and `Problem`'s keywords, or amend a given one by them.

    `caller` is the entry point, whose own keywords are also suggested for a mistyped one.
    """
    for keyword in keywords:
        if keyword in ("population_size", "archive_size"):
            raise ValueError(
                f"{keyword} belongs to the algorithm: pass "
                f"algorithm=mo.MOGNDOPlus({keyword}={keywords[keyword]!r})."
            )
        parameters = inspect.signature(caller).parameters.values()
        own = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY and p.name != "bounds"]
        require_known("keyword", keyword, _PROBLEM_KEYWORDS + own)
    if keywords.get("bounds") is None:
        keywords.pop("bounds", None)
    if isinstance(problem_fn, Problem):
        return problem_fn.replace(**keywords) if keywords else problem_fn
    return Problem(problem_fn, **keywords)


def implied_keywords(
    problem_fn: object, keywords: dict[str, Any], initial: Any, gradient: object
) -> dict[str, Any]:
    """The keywords `variables` and `bounds`, as far as a starting point in `initial` implies them.

    The point serves as the example of the variables if nothing else shows their form. If it is
    trained without bounds, by gradients or on a stochastic function, the bounds are ten times its
    largest magnitude on each side of zero, and at least 10.
    """
    is_no_point = initial is None or isinstance(initial, Result) or is_table(initial)
    bounds, variables = keywords.get("bounds"), keywords.get("variables")
    if is_no_point or isinstance(problem_fn, Problem) or is_declared(variables):
        return {}
    if bounds is not None or not (gradient or keywords.get("stochastic")):
        is_tree = not isinstance(initial, list | tuple) and not jax.tree_util.all_leaves([initial])
        are_numbers = isinstance(bounds, list | tuple) and all(map(_is_number, bounds))
        is_formless = variables is None and (bounds is None or are_numbers)
        return {"variables": initial} if is_tree and is_formless else {}
    numpy: ModuleType = jnp if is_traced(initial) else np
    searched = itertools.compress(jax.tree.leaves(initial), are_searched(initial))
    sizes = [numpy.max(abs(leaf), initial=0) for leaf in searched]
    half_width = 10 * numpy.maximum(numpy.max(numpy.array(sizes), initial=0), 1)
    is_flat = isinstance(initial, np.ndarray | jax.Array)
    example = np.zeros(np.shape(initial)[-1:]) if is_flat else initial
    return {
        "variables": example if variables is None else variables,
        "bounds": (-half_width, half_width),
    }


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) or (is_array(value) and not value.ndim)


def require_arrays(args: PyTree, name: str = "args") -> None:
    """Refuse the arrays that JAX cannot trace. Leaves of other types are not traced at all."""
    for path, leaf in jax.tree.leaves_with_path(args):
        if isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "OSUMm":
            raise ValueError(
                f"{name}{jax.tree_util.keystr(path)} is an array of {leaf.dtype}, but JAX traces "
                "only arrays of numbers. Pass indices into a list instead, or traceable=False."
            )
