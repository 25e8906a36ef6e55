"""Make a `Problem` of a caller's function and keywords."""

import inspect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced, require_known
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._model.variables import is_declared
from mogndo_jax._solver.earlier_data import is_table

_PROBLEM_KEYWORDS = list(inspect.signature(Problem).parameters)[1:]


def as_problem(problem_fn: Any, caller: Any, /, **keywords: Any) -> Problem:
    """A function with `Problem`'s keywords, or a problem that they amend.

    For a mistyped keyword, those of the `caller` are suggested too.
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


def box_around(
    problem_fn: Any, keywords: dict[str, Any], initial: Any, gradient: Any
) -> dict[str, Any]:
    """The keywords for a wide box around a point that is trained without bounds; else none."""
    is_no_point = initial is None or isinstance(initial, Result) or is_table(initial)
    is_bounded = keywords.get("bounds") is not None or is_declared(keywords.get("variables"))
    is_trained = gradient or keywords.get("stochastic")
    if is_no_point or is_bounded or isinstance(problem_fn, Problem) or not is_trained:
        return {}
    numpy: Any = jnp if is_traced(initial) else np
    largest = numpy.max(numpy.array([numpy.max(abs(leaf)) for leaf in jax.tree.leaves(initial)]))
    limit = 10 * numpy.maximum(largest, 1)
    array = isinstance(initial, np.ndarray | jax.Array)
    example = np.zeros(np.shape(initial)[-1:]) if array else initial
    return {"variables": keywords.get("variables", example), "bounds": (-limit, limit)}


def require_arrays(args: Any) -> None:
    for leaf in jax.tree.leaves(args):
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float | complex):
            raise ValueError(
                f"args holds a {type(leaf).__name__}, but JAX traces only arrays and numbers. "
                "Convert it, bind it with functools.partial, or pass traceable=False."
            )
