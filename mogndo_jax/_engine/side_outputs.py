"""The side outputs of a traced function. They are computed at the reported points alone."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax

from mogndo_jax._base.random import Stream
from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._engine import programs
from mogndo_jax._model.inspection import computation_of
from mogndo_jax._model.problem import Problem, evaluate_with_aux
from mogndo_jax._model.result import Result
from mogndo_jax._search.request import Request, in_requests, request_shapes


def computation(problem: Problem, rows: int) -> Computation | None:
    """Trace the side outputs for `rows` designs at once; None if the problem has none."""
    if not problem.has_aux:
        return None
    return computation_of(problem, _side_outputs, request_shapes(problem, rows, with_loss=False))


def attach(aux: Computation | None, key: AnyArray | int, result: Result) -> Result:
    """The result with the side outputs of its designs."""
    if aux is None:
        return result
    return dataclasses.replace(result, aux=programs.call(at, programs.Build(), aux, key, result.x))


def at(aux: Computation, key: AnyArray, x: jax.Array) -> PyTree:
    """The side outputs at designs x (A, D). A stochastic function makes one more draw at each."""
    rows, keyed = len(aux.operations.inputs.x), aux.operations.inputs.keys is not None
    order = in_requests(len(x), rows)
    requests = Request(jnp.asarray(x)[order], Stream(key).bits(*order.shape, 2) if keyed else None)
    parts = lax.map(aux.__call__, requests)
    return jax.tree.map(lambda leaf: leaf.reshape(order.size, *leaf.shape[2:])[: len(x)], parts)


def _side_outputs(problem: Problem, request: Request) -> PyTree:
    return evaluate_with_aux(problem, request.x, request.keys)[1]
