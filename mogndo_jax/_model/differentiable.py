"""Refuse a problem that has no derivative, before any work."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from mogndo_jax._base.tracing import afresh
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem


def require_derivative(problem: Problem) -> None:
    if not problem.traceable:
        raise ValueError(
            f"{problem.name} has traceable=False, so it has no derivative. Write it with "
            "jax.numpy, or search without gradients."
        )
    evaluation_shapes(problem)  # other mistakes get their own message
    require_slopes(problem.name, lambda x: problem.evaluate(x, 0), (2, problem.num_variables))


def require_slopes(
    name: str, evaluate: Callable[[Array], Evaluation], shape: tuple[int, ...]
) -> None:
    try:
        total = jax.grad(lambda x: jnp.sum(jnp.hstack(evaluate(x))))
        with afresh():
            jax.eval_shape(total, jax.ShapeDtypeStruct(shape, jnp.result_type(float)))
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(
            f"JAX cannot differentiate {name}: {str(error).splitlines()[0]} Give it a "
            "jax.custom_jvp, or do without derivatives."
        ) from error
