"""Check a user's own designs and values against a problem's variables and constraints."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._base.types import AnyArray, PyTree
from mogndo_jax._model.evaluation import Evaluation, OutputShapes, as_tables
from mogndo_jax._model.inspection import evaluation_shapes
from mogndo_jax._model.problem import Problem, without_cheap_constraints
from mogndo_jax._model.screen import violations


def admit(
    designs: PyTree, values: object, problem: Problem, name: str
) -> tuple[Any, Evaluation | None]:
    """The designs as checked rows (K, D), and their values as tables or None.

    Errors speak of the argument `name`. A design that violates the cheap constraints is not refused
    here: see `meet_cheap_constraints`.
    """
    numpy: ModuleType = jnp if is_traced(designs, values) else np
    x = as_rows(designs, problem, name, numpy)
    if not is_traced(x, problem.bounds):
        problem.space.require_valid(x, name, problem.variable_names, exactly=values is not None)
    if values is None:
        return x, None
    evaluation = as_tables(values, len(x), numpy)
    if lacks_constraints(evaluation, minimum_shapes(problem)):
        raise ValueError(
            f"{problem.name} has constraints, but {name} gives no values for them, or too few. "
            f"Pass {name}=(x, mo.Evaluation(f, g, h)), or the points alone."
        )
    return x, evaluation


def meet_cheap_constraints(problem: Problem, x: np.ndarray) -> np.ndarray:
    """(K,) which designs meet the cheap constraints. Only those are evaluated or reported."""
    if problem.cheap_constraints is None:
        return np.ones(len(x), bool)
    return violations(problem, x) == 0


def are_met(values: Evaluation, problem: Problem) -> np.ndarray:
    """(K,) which rows of values meet all constraints and equalities."""
    return np.all(values.g <= 0, axis=1) & np.all(np.abs(values.h) <= problem.tolerance, axis=1)


def lacks_constraints(known: Evaluation | None, shapes: OutputShapes) -> bool:
    """Whether known values have fewer constraints or equalities than the problem's `shapes`."""
    return known is not None and (
        known.g.shape[1] < shapes.constraints or known.h.shape[1] < shapes.equalities
    )


def as_rows(points: PyTree, problem: Problem, name: str, numpy: ModuleType = np) -> Any:
    """The points as rows (K, D), whether given as rows or in the form that the functions take."""
    try:
        x = problem.space.rows(points, problem.variable_names, numpy)
    except (TypeError, ValueError) as error:
        other_forms = ", a pair (points, their objectives or Evaluation), or a Result"
        other = other_forms if name == "initial" else ""
        raise ValueError(
            f"{name} must be points (K, D){other}, not this {type(points).__name__}. {error}"
        ) from None
    require_shape(x, problem, name)
    return problem.space.without_unused(x)


def require_shape(x: AnyArray, problem: Problem, name: str) -> None:
    if x.ndim != 2 or x.shape[1] != problem.num_variables or not len(x):
        raise ValueError(
            f"{name} has shape {x.shape}: pass one or more rows of {problem.num_variables} "
            "variables each."
        )


def minimum_shapes(problem: Problem) -> OutputShapes:
    """The numbers of objectives and constraints known before any evaluation, without cheap ones.

    For a function in ordinary Python, these are lower bounds: its first values may show more.
    """
    if problem.traceable:
        return evaluation_shapes(without_cheap_constraints(problem))
    return OutputShapes(2, problem.constraints is not None, problem.equalities is not None)
