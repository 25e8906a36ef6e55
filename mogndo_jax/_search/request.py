"""What a search asks of the problem in one generation, and the problem's answer."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mogndo_jax._base.tracing import Computation
from mogndo_jax._base.xla import materialize
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem, without_cheap_constraints
from mogndo_jax._search.loss import Loss, Slopes, differentiate
from mogndo_jax._search.wall import Wall

GRADIENT_COST = 3  # evaluations that a value with its gradient counts for


class Request(NamedTuple):
    """The rows that a search wants evaluated in one generation."""

    x: Array  # (N, D) rows of the box, or designs once the wall has decoded them
    keys: Array | None = None  # (N, 2) for a stochastic function that JAX traces
    loss: Loss | None = None  # to be differentiated at x, if it is `wanted`


class Response(NamedTuple):
    """The values for a `Request`, with gradients if it carried a loss."""

    evaluation: Evaluation
    slopes: Slopes | None = None
    missing: Any = None  # (N,) the rows that are NaN because they have no value yet, not a failure


class Responder(NamedTuple):
    """The user's side of a generation: it takes a search's request through the wall and back."""

    wall: Wall
    computation: Computation  # the problem's `respond`

    def __call__(self, request: Request) -> Response:
        designs = self.wall.decode(request.x)
        if self.wall.bounds is not None:  # the function must get the bits that a result reports
            designs = materialize(designs)
        response = self.computation(request._replace(x=designs))
        if (slopes := response.slopes) is not None:
            pull_back = jax.vjp(self.wall.decode, request.x)[1]
            slopes = slopes._replace(gradient=pull_back(slopes.gradient)[0])
        return Response(self.wall.seen(response.evaluation), slopes)


def respond(problem: Problem, request: Request) -> Response:
    """Evaluate a request whose rows are designs in the user's units."""
    x, keys, loss = request
    if loss is None:
        # Every point meets the cheap constraints. Only gradient steps need their values.
        return Response(without_cheap_constraints(problem).evaluate(x, keys))

    def values_alone(x: Array, loss: Loss) -> tuple[Evaluation, Slopes]:
        zeros = map(jnp.zeros_like, (x, x[:, 0], loss.multipliers))
        return problem.evaluate(x, keys), Slopes(*zeros)

    with_slopes = functools.partial(differentiate, problem, keys=keys)
    return Response(*lax.cond(loss.wanted, with_slopes, values_alone, x, loss))


def in_requests(points: int, rows: int) -> np.ndarray:
    """Indices (B, rows) that split the points into B requests, of which the last wraps around."""
    return (np.arange(-(-points // rows) * rows) % points).reshape(-1, rows)


def request_shapes(problem: Problem, rows: int, with_loss: bool) -> Request:
    """A `Request` of abstract arrays, for tracing the problem."""
    keyed = problem.traceable and problem.stochastic
    return Request(
        jax.ShapeDtypeStruct((rows, problem.num_variables), jnp.result_type(float)),  # type: ignore[arg-type]
        jax.ShapeDtypeStruct((rows, 2), np.uint32) if keyed else None,  # type: ignore[arg-type]
        Loss.shapes(problem, rows) if with_loss else None,
    )
