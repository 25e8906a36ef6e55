"""Call a problem's functions on rows of variables, in JAX or in ordinary Python."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.linear import full_precision
from mogndo_jax._base.random import Stream, key_words
from mogndo_jax._model import side_outputs
from mogndo_jax._model.definition import Definition
from mogndo_jax._model.evaluation import KINDS, Evaluation, as_evaluation, as_table, as_vector

_TRACING_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


def evaluate(definition: Definition, args: Any, x: Any, key: Any) -> tuple[Evaluation, Any]:
    keys = _keys(definition, key, len(x))
    return _for_rows(definition, partial(_values, definition, args), x, keys)


def limits(definition: Definition, keyword: str, args: Any, x: Any, key: Any = None) -> Any:
    """(N, C) of the function that is named `keyword`, alone. The cheap constraints take no key."""

    def values(x: Any, key: Any, numpy: Any) -> Any:
        output = call(definition, getattr(definition, keyword), args, x, key, numpy)
        return _shaped(
            definition, _given(output, keyword), keyword.removeprefix("cheap_"), x, numpy
        )

    return _for_rows(definition, values, x, None if key is None else _keys(definition, key, len(x)))


def _keys(definition: Definition, key: Any, rows: int) -> Any:
    """Words (rows, 2), or (2,) for a vectorized function; None if it takes no key."""
    if not definition.stochastic:
        return None
    if key is None:
        raise ValueError(f"{definition.name} is stochastic: pass a key too, as problem(x, key).")
    words = key_words(key)
    if definition.vectorized:
        return words.reshape(-1, 2)[0]
    return words if words.ndim == 2 else Stream(words).bits(rows, 2)


def _for_rows(definition: Definition, function: Callable[..., Any], x: Any, keys: Any) -> Any:
    """`function(x, key, numpy)` on each row or, if the problem is vectorized, on all at once."""
    if definition.traceable:
        return _traced(definition, partial(function, numpy=jnp), jnp.asarray(x, dtype=float), keys)
    if is_traced(x):
        raise ValueError(
            f"{definition.name} has traceable=False, so it cannot run under jit, vmap or scan. "
            "Call mo.run directly, or mo.run_batch for many seeds."
        )
    x, call = np.asarray(x, dtype=float), partial(function, numpy=np)
    if definition.vectorized:
        return call(x, keys)
    rows = map(call, x, [None] * len(x) if keys is None else np.asarray(keys))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)


@full_precision()
def _traced(definition: Definition, call: Callable[..., Any], x: jax.Array, keys: Any) -> Any:
    keys = None if keys is None else jax.random.wrap_key_data(keys, impl="threefry2x32")
    try:
        return call(x, keys) if definition.vectorized else jax.vmap(call)(x, keys)
    except (TypeError, IndexError, ValueError) as error:
        causes = (error, error.__cause__, error.__context__)
        traced = any(isinstance(cause, _TRACING_ERRORS) for cause in causes)
        if not traced and "JAX arrays are immutable" not in str(error):
            raise
        raise ValueError(
            f"JAX cannot trace {definition.name}: {str(error).splitlines()[0]}\nWrite it with "
            "jax.numpy (and jnp.where in place of `if`), or pass traceable=False to run it "
            "as ordinary Python."
        ) from error


def _values(
    definition: Definition, args: Any, x: Any, key: Any, numpy: Any
) -> tuple[Evaluation, Any]:
    ask = partial(call, definition, args=args, x=x, numpy=numpy)
    output, aux = ask(definition.fn, key=key), None
    if definition.has_aux:
        output, aux = side_outputs.split(output, len(x) if definition.vectorized else None, numpy)
    named = len(definition.objective_names or ()) or None
    f, g, h = as_evaluation(output, definition.vectorized, named)
    if definition.constraints is not None:
        g = g, _given(ask(definition.constraints, key=key), "constraints")
    if definition.equalities is not None:
        h = h, _given(ask(definition.equalities, key=key), "equalities")
    if definition.cheap_constraints is not None:
        g = g, _given(ask(definition.cheap_constraints, key=None), "cheap_constraints")
    parts = zip((f, g, h), KINDS, strict=True)
    return Evaluation(*(_shaped(definition, part, kind, x, numpy) for part, kind in parts)), aux


def call(definition: Definition, function: Any, args: Any, x: Any, key: Any, numpy: Any) -> Any:
    # Ordinary Python may write into its argument, so it gets its own copy.
    point, data = x.copy() if numpy is np else x, () if args is None else (args,)
    point = definition.layout.unflatten(point) if definition.layout else point
    return function(point, *data) if key is None else function(point, *data, key=key)


def _given(values: Any, keyword: str) -> Any:
    if values is None:
        raise ValueError(f"The {keyword} function returned None: return numbers.")
    return values


def _shaped(definition: Definition, values: Any, kind: str, x: Any, numpy: Any) -> Any:
    if definition.vectorized:
        return as_table(values, kind, len(x), numpy)
    return as_vector(values, kind, numpy)
