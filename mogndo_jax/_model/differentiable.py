"""Refuse a problem that has no derivative, before any work."""

import contextlib
from collections.abc import Iterator

import jax
import jax.numpy as jnp

from mogndo_jax._base.tracing import fresh_traces
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem


def require_derivative(problem: Problem) -> None:
    if not problem.traceable:
        raise ValueError(
            f"{problem.name} has traceable=False, so it has no derivative. Write it with "
            "jax.numpy, or search without gradients."
        )
    evaluation_shapes(problem)  # other mistakes get their own message
    total = jax.grad(lambda x: jnp.sum(jnp.hstack(problem.evaluate(x, key=0))))
    rows = jax.ShapeDtypeStruct((2, problem.num_variables), jnp.result_type(float))
    with explaining_derivative_errors(problem.name), fresh_traces():
        jax.eval_shape(total, rows)


@contextlib.contextmanager
def explaining_derivative_errors(name: str) -> Iterator[None]:
    """Explain an error that JAX raises while it differentiates the problem of this name."""
    try:
        yield
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(
            f"JAX cannot differentiate {name}: {str(error).splitlines()[0]} Give it a "
            "jax.custom_vjp or jax.custom_jvp, or do without derivatives."
        ) from error
