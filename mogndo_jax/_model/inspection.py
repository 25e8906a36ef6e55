"""What the engine needs to know of a problem: its computation, shapes and labels."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from mogndo_jax._base.checks import index_tuple
from mogndo_jax._base.naming import numbered
from mogndo_jax._base.tracing import Computation, output_shapes, trace
from mogndo_jax._base.types import PyTree
from mogndo_jax._model.evaluation import OutputShapes
from mogndo_jax._model.problem import Problem, data_of, with_data
from mogndo_jax._model.result import Labels


def computation_of(
    problem: Problem, respond: Callable[[Problem, Any], Any], request: PyTree
) -> Computation:
    """Trace `respond(problem, request)` anew, with `data_of(problem)` as the trace's `args`."""
    if problem.vectorized:
        # Refuse a transposed table, which would pass if the request had as many rows as objectives.
        evaluation_shapes(problem)

    def answer(request: PyTree, data: list[Any]) -> PyTree:
        return respond(with_data(problem, data), request)

    return trace(answer, request, data_of(problem), problem.functions)


def evaluation_shapes(problem: Problem) -> OutputShapes:
    """The numbers of objectives, constraints and equalities. Nothing is evaluated."""
    # An unusual number of rows, so that a vectorized function's transposed output shows.
    rows = jax.ShapeDtypeStruct((17, problem.num_variables), jnp.result_type(float))
    tables = output_shapes(
        lambda x, data: with_data(problem, data).evaluate(x, key=0), rows, data_of(problem)
    )
    return OutputShapes.of(tables)


def labels_of(problem: Problem, objectives: int | None) -> Labels:
    """The labels for a problem's results, checked against the number of `objectives`.

    If that number is None, nothing is checked, and only the variables' kinds are described.
    """
    choices, conditions = problem.space.choices, problem.space.conditions
    if objectives is None:
        return Labels("", integers=problem.integers, choices=choices, conditions=conditions)
    if objectives < 2:
        example = "(cost, weight), aux" if problem.has_aux else "cost, weight"
        raise ValueError(
            f"{problem.name} returns {objectives} objective, but a front needs at least two. "
            f"Return them together, as in `return {example}`."
        )
    variables, names = problem.variable_names, problem.objective_names
    if names and len(names) != objectives:
        raise ValueError(f"objective_names={names} must have {objectives} names, one for each.")
    if problem.thresholds is not None and (given := problem.thresholds.shape[-1]) != objectives:
        raise ValueError(
            f"thresholds has {given} entries, but {problem.name} has {objectives} objectives. Give "
            "one for each, with None where any value will do."
        )
    columns = (variables or numbered("x", problem.num_variables)) + (
        names or numbered("f", objectives)
    )
    if len(set(columns)) < len(columns):
        raise ValueError(f"A variable and an objective share a name in {columns}: rename one.")
    maximize = index_tuple("maximize", problem.maximize, objectives)
    return Labels(problem.name, variables, names, maximize, problem.integers, choices, conditions)


def count_objectives(problem: Problem) -> int:
    if not problem.traceable:
        raise ValueError(f"{problem.name} has traceable=False: pass num_objectives too.")
    return evaluation_shapes(problem).objectives
