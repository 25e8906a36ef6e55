"""The cheap constraints, as a computation of one point's total violation."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.devices import on_host
from mogndo_jax._base.tracing import Computation, trace
from mogndo_jax._base.types import AnyArray
from mogndo_jax._model.evaluation import AmbiguousValues
from mogndo_jax._model.problem import Problem, cheap_values, data_of, with_data

_PROBES = 500  # how many designs `require_working` tries


def screen_of(problem: Problem, decode: Callable[[Any], Any]) -> Computation:
    """Trace the total violation of the cheap constraints at a row (D,) of the search.

    `decode` turns rows into designs. The violation is 0 where the constraints hold, and infinite
    where their function fails.
    """
    function, shape = problem.cheap_constraints, (problem.num_variables,)
    if problem.traceable:

        def traced(x: Array, data: list[Any]) -> Array:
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
        point = jax.ShapeDtypeStruct(shape, float)
        return trace(in_python, point, args=None, owner=(function, problem.args))


def violations(problem: Problem, x: AnyArray) -> Any:
    """The total violation (N,) of the cheap constraints at the designs x (N, D).

    For a function in ordinary Python, it is infinite where the function raises an exception, and
    for a row of NaN, which is not evaluated.
    """
    if problem.traceable:
        return _total(cheap_values(problem, x), jnp)
    totals, rows = np.full(len(x), np.inf), np.flatnonzero(~np.isnan(x[:, 0]))
    try:
        if len(rows):
            totals[rows] = _total(cheap_values(problem, x[rows]), np)
    except AmbiguousValues:
        raise
    except Exception:  # such as a domain error; bisection finds the rows that raise it
        for half in np.array_split(rows, 2) if len(rows) > 1 else ():
            totals[half] = violations(problem, x[half])
    return totals


def require_working(problem: Problem) -> None:
    """Raise the exception of cheap constraints in Python that fail at every sampled design."""
    x = problem.space.sample(np.random.default_rng(0), _PROBES)
    if np.isinf(violations(problem, x)).all():
        cheap_values(problem, x[:1])


def _violations_of_bits(
    problem: Problem, decode: Callable[[Any], Any], bits: AnyArray
) -> np.ndarray:
    """The callback of `screen_of`. Each float64 comes and goes as a pair of uint32."""
    x = np.array(bits).view(np.float64)[..., 0]
    rows = x.reshape(-1, x.shape[-1])
    totals = violations(problem, np.where(np.isnan(rows), np.nan, decode(rows)))
    return totals.reshape(*x.shape[:-1], 1).view(np.uint32)


def _total(values: AnyArray, numpy: ModuleType) -> Any:
    total = numpy.maximum(values, 0).sum(axis=1)
    return numpy.where(numpy.isnan(total), numpy.inf, total)
