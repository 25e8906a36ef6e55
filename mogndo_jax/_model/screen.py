"""The cheap constraints, as a computation of one point's total violation."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.devices import on_host
from mogndo_jax._base.tracing import Computation, trace
from mogndo_jax._model.evaluation import AmbiguousValues
from mogndo_jax._model.problem import Problem, cheap_values, data_of, with_data

_PROBES = 500


def screen_of(problem: Problem, decode: Callable[[Any], Any]) -> Computation:
    """The violation at a row (D,) of the search, which `decode` makes a design of.

    It is 0 where the design is admitted, and infinite where the function fails.
    """
    function, shape = problem.cheap_constraints, (problem.num_variables,)
    if problem.traceable:

        def traced(x: Array, data: Any) -> Array:
            return _total(cheap_values(with_data(problem, data), decode(x[None])), jnp)[0]

        point = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
        return trace(traced, point, data_of(problem), (function,))

    def in_python(x: Array, _: None) -> Array:
        # The callback's thread may be in float32, so the numbers travel as their bits.
        bits = jax.pure_callback(
            functools.partial(_violations_of_bits, problem, decode),
            jax.ShapeDtypeStruct((2,), np.uint32),
            lax.bitcast_convert_type(x, np.uint32),
            vmap_method="expand_dims",
        )
        return lax.bitcast_convert_type(bits, np.float64)

    with on_host():
        return trace(in_python, jax.ShapeDtypeStruct(shape, float), None, (function, problem.args))


def violations(problem: Problem, x: Any) -> Any:
    """(N,) for the rows x (N, D). In Python, a row of NaN is skipped."""
    if problem.traceable:
        return _total(cheap_values(problem, x), jnp)
    totals, rows = np.full(len(x), np.inf), np.flatnonzero(~np.isnan(x[:, 0]))
    try:
        if len(rows):
            totals[rows] = _total(cheap_values(problem, x[rows]), np)
    except AmbiguousValues:
        raise
    except Exception:  # as the root of a negative length would; halving finds the rows at fault
        for half in np.array_split(rows, 2) if len(rows) > 1 else ():
            totals[half] = violations(problem, x[half])
    return totals


def require_working(problem: Problem) -> None:
    """Raise the error of a Python function that fails wherever it is tried."""
    x = problem.space.sample(np.random.default_rng(0), _PROBES)
    if np.isinf(violations(problem, x)).all():
        cheap_values(problem, x[:1])


def _violations_of_bits(problem: Problem, decode: Callable[[Any], Any], bits: Any) -> np.ndarray:
    x = np.array(bits).view(np.float64)[..., 0]
    rows = x.reshape(-1, x.shape[-1])
    totals = violations(problem, np.where(np.isnan(rows), np.nan, decode(rows)))
    return totals.reshape(*x.shape[:-1], 1).view(np.uint32)


def _total(values: Any, numpy: Any) -> Any:
    total = numpy.maximum(values, 0).sum(axis=1)
    return numpy.where(numpy.isnan(total), numpy.inf, total)
