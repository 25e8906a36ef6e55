"""Call a problem's functions on rows of variables, in JAX or in ordinary Python."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.linear import full_precision
from mogndo_jax._base.random import Stream, key_words
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model import side_outputs
from mogndo_jax._model.by_name import objectives_by_name
from mogndo_jax._model.evaluation import (
    KINDS,
    Evaluation,
    as_evaluation,
    as_list,
    as_table,
    as_vector,
)

Problem = Any  # the class in `problem.py`, which imports this module
_TRACING_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


def evaluate(problem: Problem, x: AnyArray, key: Any) -> tuple[Evaluation, PyTree]:
    """The values and side outputs of the rows x (N, D)."""
    keys = _keys(problem, key, len(x))
    return _for_rows(problem, partial(_values, problem, problem.args), x, keys)


def constraint_values(problem: Problem, keyword: str, x: AnyArray, key: Any = None) -> Any:
    """The values (N, C) of the one constraint function `keyword`. The cheap ones take no key."""

    def values(x: AnyArray, key: Any, numpy: ModuleType) -> Any:
        output = call(problem, getattr(problem, keyword), problem.args, x, key, numpy)
        return _shaped(
            problem, _not_none(output, keyword), keyword.removeprefix("cheap_"), x, numpy
        )

    return _for_rows(problem, values, x, None if key is None else _keys(problem, key, len(x)))


def _keys(problem: Problem, key: Any, rows: int) -> Any:
    """The key data: (rows, 2), or (2,) for a vectorized function; None if not stochastic."""
    if not problem.stochastic:
        return None
    if key is None:
        raise ValueError(f"{problem.name} is stochastic: pass a key too, as problem(x, key).")
    words = key_words(key)
    if problem.vectorized:
        return words.reshape(-1, 2)[0]
    return words if words.ndim == 2 else Stream(words).bits(rows, 2)


def _for_rows(problem: Problem, function: Callable[..., Any], x: AnyArray, keys: Any) -> PyTree:
    """`function(x, key, numpy)` on each row or, if the problem is vectorized, on all at once."""
    if problem.traceable:
        return _traced(problem, partial(function, numpy=jnp), jnp.asarray(x, dtype=float), keys)
    if is_traced(x):
        raise ValueError(
            f"{problem.name} has traceable=False, so it cannot run under jit, vmap or scan. "
            "Call mo.run directly, or mo.run_batch for many seeds."
        )
    x, call = np.asarray(x, dtype=float), partial(function, numpy=np)
    if problem.vectorized:
        return call(x, keys)
    rows = map(call, x, [None] * len(x) if keys is None else np.asarray(keys))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


@full_precision()
def _traced(problem: Problem, call: Callable[..., Any], x: jax.Array, keys: Any) -> PyTree:
    """Apply `call` to the rows in JAX, and explain the error if the function is not traceable."""
    keys = None if keys is None else jax.random.wrap_key_data(keys, impl="threefry2x32")
    try:
        return call(x, keys) if problem.vectorized else jax.vmap(call)(x, keys)
    except (TypeError, IndexError, ValueError) as error:
        causes = (error, error.__cause__, error.__context__)
        traced = any(isinstance(cause, _TRACING_ERRORS) for cause in causes)
        if not traced and "JAX arrays are immutable" not in str(error):
            raise
        raise ValueError(
            f"JAX cannot trace {problem.name}: {str(error).splitlines()[0]}\nWrite it with "
            "jax.numpy (and jnp.where in place of `if`), or pass traceable=False to run it "
            "as ordinary Python."
        ) from error


def numbers_at(problem: Problem, args: PyTree, x: np.ndarray, key: Any) -> tuple[Any, ...]:
    """A Python function's f, g and h at one point, as lists of floats, and its side outputs."""
    f, g, h, aux = _outputs(problem, args, x, key, np)
    return as_list(f, "objectives"), as_list(g, "constraints"), as_list(h, "equalities"), aux


def _values(
    problem: Problem, args: PyTree, x: AnyArray, key: Any, numpy: ModuleType
) -> tuple[Evaluation, PyTree]:
    *outputs, aux = _outputs(problem, args, x, key, numpy)
    parts = zip(outputs, KINDS, strict=True)
    return Evaluation(*(_shaped(problem, part, kind, x, numpy) for part, kind in parts)), aux


def _outputs(
    problem: Problem, args: PyTree, x: AnyArray, key: Any, numpy: ModuleType
) -> tuple[Any, ...]:
    """f, g, h and the side outputs, in the forms that the functions gave them."""
    output, aux = call(problem, problem.fn, args, x, key, numpy), None
    if problem.has_aux:
        output, aux = side_outputs.split(output, len(x) if problem.vectorized else None, numpy)
    num_names = len(problem.objective_names or ()) or None
    f, g, h = as_evaluation(output, vectorized=problem.vectorized, objectives=num_names)
    if num_names and type(f) not in (tuple, list, dict):
        f = objectives_by_name(f, problem.objective_names)
    if problem.constraints is not None:
        g = g, _not_none(call(problem, problem.constraints, args, x, key, numpy), "constraints")
    if problem.equalities is not None:
        h = h, _not_none(call(problem, problem.equalities, args, x, key, numpy), "equalities")
    if (cheap := problem.cheap_constraints) is not None:
        g = g, _not_none(call(problem, cheap, args, x, key=None, numpy=numpy), "cheap_constraints")
    return f, g, h, aux


def call(
    problem: Problem,
    function: Callable[..., Any],
    args: PyTree,
    x: AnyArray,
    key: Any,
    numpy: ModuleType,
) -> Any:
    """Call a user's function on x in the user's form, with `args` and `key` if not None."""
    # Ordinary Python may write into its argument, so it gets its own copy.
    point, data = x.copy() if numpy is np else x, () if args is None else (args,)
    point = problem.unflatten(point)
    return function(point, *data) if key is None else function(point, *data, key=key)


def _not_none(values: Any, keyword: str) -> Any:
    if values is None:
        raise ValueError(f"The {keyword} function returned None: return numbers.")
    return values


def _shaped(problem: Problem, values: Any, kind: str, x: AnyArray, numpy: ModuleType) -> Any:
    if problem.vectorized:
        return as_table(values, kind, len(x), numpy)
    return as_vector(values, kind, numpy)
