"""Admit designs that a user brings, with any values: by their names, bounds, steps and limits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mogndo_jax._base.checks import is_traced
from mogndo_jax._model.bounds import Layout
from mogndo_jax._model.declaration import Declaration
from mogndo_jax._model.evaluation import Evaluation, as_tables
from mogndo_jax._model.inspection import coding_of, evaluation_shapes
from mogndo_jax._model.problem import Problem, definition_of, without_cheap_constraints
from mogndo_jax._model.result import numbered
from mogndo_jax._model.screen import violations


def admit(designs: Any, values: Any, problem: Problem, name: str) -> tuple[Any, Evaluation | None]:
    """Rows (K, D) and tables of their values, or an error that says what the argument `name` lacks.

    The cheap constraints are no reason to refuse a design: see `are_allowed`.
    """
    numpy: Any = jnp if is_traced(designs, values) else np
    x = as_rows(designs, problem, name, numpy)
    if not is_traced(x, problem.bounds):
        _require_inside(x, problem, name, whole=values is not None)
    if values is None:
        return x, None
    evaluation = as_tables(values, len(x), numpy)
    if lacks_limits(evaluation, least_widths(problem)):
        raise ValueError(
            f"{problem.name} has constraints, but {name} gives no values for them, or too few. "
            f"Pass {name}=(x, mo.Evaluation(f, g, h)), or the points alone."
        )
    return x, evaluation


def are_allowed(problem: Problem, x: np.ndarray) -> np.ndarray:
    """(K,) which designs meet the cheap constraints. No other is evaluated or reported."""
    if problem.cheap_constraints is None:
        return np.ones(len(x), bool)
    return violations(problem, x) == 0


def are_met(values: Evaluation, problem: Problem) -> np.ndarray:
    """(K,) which rows of values meet all constraints and equalities."""
    return np.all(values.g <= 0, axis=1) & np.all(np.abs(values.h) <= problem.tolerance, axis=1)


def are_designs(problem: Problem, x: np.ndarray) -> np.ndarray:
    """(K,) which rows would be valid if the bounds were wide enough."""
    with np.errstate(all="ignore"):
        valid = np.isfinite(x).all(axis=1) & ~np.any(x[:, list(problem.integers)] % 1, axis=1)
        if declared := definition_of(problem).declaration:
            valid &= ~_are_between_steps(declared, x).any(axis=1)
    for columns, at in declared or ():
        if columns.kind.startswith("log"):
            valid &= np.all(x[:, at] > 0, axis=1)
        elif columns.kind in ("choice", "simplex", "permutation"):
            valid &= np.all((x[:, at] >= 0) & (x[:, at] <= columns.upper), axis=1)
            valid &= [columns.flaw(row[None, at]) is None for row in x]
    return valid


def objectives_by_name(values: Any, problem: Problem) -> Any:
    """A data frame's columns in the order of the objectives, if it names any."""
    if not hasattr(values, "columns"):
        return values
    names = problem.objective_names or numbered("f", len(values.columns))
    if not (missing := [name for name in names if name not in values.columns]):
        return values[list(names)]
    if problem.objective_names and len(missing) < len(names):
        raise ValueError(f"The values name some objectives, but lack {missing}: add those.")
    return values


def lacks_limits(known: Evaluation | None, widths: tuple[int, ...]) -> bool:
    """Whether known values have fewer constraints or equalities than the problem's `widths`."""
    return known is not None and (known.g.shape[1] < widths[1] or known.h.shape[1] < widths[2])


def on_grids(problem: Problem, x: np.ndarray) -> np.ndarray:
    declared = definition_of(problem).declaration
    return declared.on_grids(x) if declared else x


def as_rows(points: Any, problem: Problem, name: str, numpy: Any = np) -> Any:
    """Points (K, D) of rows, or of the form that the problem's functions take."""
    layout = definition_of(problem).layout
    try:
        if isinstance(layout, Declaration):
            points = layout.rows(points)
        elif (named := _by_name(points, problem)) is not None:
            points = named
        elif layout and jax.tree.structure(points) == layout.structure:
            leading = Layout.of(points).shapes[0][: -len(layout.shapes[0]) or None]
            points = layout.flatten(points, leading)
        elif (
            layout
            and isinstance(points, list)
            and jax.tree.structure(points[0]) == layout.structure
        ):
            points = [layout.flatten(point) for point in points]
        x = numpy.atleast_2d(numpy.asarray(points, dtype=float))
    except (TypeError, ValueError) as error:
        other = ", a pair (points, their objectives or Evaluation), or a Result" * (
            name == "initial"
        )
        raise ValueError(
            f"{name} must be points (K, D){other}, not this {type(points).__name__}. {error}"
        ) from None
    require_shape(x, problem, name)
    return layout.without_unused(x) if isinstance(layout, Declaration) else x


def require_shape(x: Any, problem: Problem, name: str) -> None:
    if x.ndim != 2 or x.shape[1] != problem.num_variables or not len(x):
        raise ValueError(
            f"{name} has shape {x.shape}: pass one or more rows of {problem.num_variables} "
            "variables each."
        )


def _by_name(points: Any, problem: Problem) -> Any:
    """The rows of a data frame or of `Result.rows`; None if they do not name their variables."""
    own = problem.variable_names
    names = own or numbered("x", problem.num_variables)
    rows = points.to_dict("records") if hasattr(points, "columns") else points
    rows = [rows] if isinstance(rows, dict) else rows
    if not isinstance(rows, list) or not rows or not isinstance(rows[0], dict):
        return None
    if not (missing := [name for name in names if name not in rows[0]]):
        return [[row.get(name, np.nan) for name in names] for row in rows]
    if own and len(missing) < len(names):
        raise ValueError(f"It names some variables, but lacks {missing}: add or rename those.")
    if own and hasattr(points, "columns") and all(isinstance(name, str) for name in rows[0]):
        raise ValueError(
            f"It names none of the variables {list(own)}. Rename its columns or, if they are in "
            "that order, pass table.to_numpy()."
        )
    return None


def are_outside(x: np.ndarray, problem: Problem) -> np.ndarray:
    lower, upper = map(np.asarray, problem.bounds)
    # Bounds were rounded inward, so a point on one may lie a rounding step outside.
    slack = 2 * np.spacing(np.maximum(np.abs(lower), np.abs(upper)))
    coding = coding_of(problem)
    below = slack if coding is None else np.where(coding.is_log, 2 * np.spacing(lower), slack)
    return ~((lower - below <= x) & (x <= upper + slack))


def _require_inside(x: np.ndarray, problem: Problem, name: str, whole: bool) -> None:
    lower, upper = problem.bounds
    if (wrong := are_outside(x, problem)).any():
        row, column = np.argwhere(wrong)[0]
        names = problem.variable_names
        label = repr(names[column]) if names else column
        raise ValueError(
            f"{name}[{row}, {label}] is {x[row, column]}, outside the bounds "
            f"[{lower[column]:.7g}, {upper[column]:.7g}]. Clip the point or widen the bounds."
        )
    for columns, at in definition_of(problem).declaration or ():
        if flaw := columns.flaw(x[:, at]):
            raise ValueError(f"In {name}, {flaw}.")
    if whole and (declared := definition_of(problem).declaration):
        strays = _are_between_steps(declared, x)
        if strays.any():
            raise ValueError(
                f"{name} has values of {declared.names[strays.any(axis=0).argmax()]!r} between "
                "its steps. Pass the points without their values, to have them rounded and "
                "evaluated."
            )
    if whole and np.any(x[:, list(problem.integers)] % 1):
        raise ValueError(
            f"{name} has fractions in the integer variables {list(problem.integers)}. Pass the "
            "points without their values, to have them rounded and evaluated."
        )


def _are_between_steps(declared: Declaration, x: np.ndarray) -> np.ndarray:
    return np.abs(declared.on_grids(x) - x) > 1e-3 * declared.steps + 1e-6 * np.abs(x)


def least_widths(problem: Problem) -> tuple[int, ...]:
    """A Python function may show more with its first values."""
    if problem.traceable:
        return evaluation_shapes(without_cheap_constraints(problem))
    definition = definition_of(problem)
    return 2, definition.constraints is not None, definition.equalities is not None
