"""Sort the designs that a user brings into those that are known and those to evaluate first."""

import os
from typing import Any, Literal

import numpy as np

from mogndo_jax._base.checks import is_traced, warn
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.initial import WarmStart, warm_start
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import Result
from mogndo_jax._tables import evaluations
from mogndo_jax._tables.reading import is_table

# What to take from a table: only its designs, also the values inside the bounds, or all values.
Use = Literal["points", "inside", "all"]


def as_warm_start(initial: Any, problem: Problem, use: Use, *, all_rows: bool = False) -> WarmStart:
    """Convert any form of the argument `initial` to a `WarmStart`.

    With `all_rows`, a row keeps its values even if a column of the table marks it as invalid.
    """
    if not is_table(initial):
        return warm_start(initial, problem)
    if isinstance(initial, str | os.PathLike) and os.fspath(initial).endswith(".npz"):
        return warm_start(Result.load(initial), problem)
    x, values, notes = evaluations.read(initial, problem, all_rows=all_rows)
    for note in notes if use != "points" else ():
        warn(note)
    x = problem.space.without_unused(x)
    return _split(x, None if use == "points" else values, problem, use)


def designs_to_keep(x: np.ndarray, problem: Problem, teaches: np.ndarray, name: str) -> np.ndarray:
    """A mask (K,) of the designs to keep, with a warning about any outside the bounds.

    A design outside the bounds is kept only if it `teaches` a model. `name` is the argument that
    the warning names.
    """
    if is_traced(problem.bounds):
        return np.isfinite(x).all(axis=1)
    outside = problem.space.are_outside(x).any(axis=1)
    kept = ~outside | (teaches & np.isfinite(x).all(axis=1))
    fates = (outside & kept, "teach the model, but are not reported"), (~kept, "are left out")
    for rows, fate in fates:
        if rows.any():
            column = problem.space.are_outside(x[rows]).sum(axis=0).argmax()
            variable = (problem.variable_names or {column: f"x{column + 1}"})[column]
            warn(
                f"{rows.sum()} of the {len(x)} designs in {name} lie outside the bounds or options "
                f"of a variable such as {variable!r}. They {fate}."
            )
    return kept


def _split(x: np.ndarray, values: Evaluation | None, problem: Problem, use: Use) -> WarmStart:
    """Split a table's designs into those with usable values and those still to evaluate."""
    measured = np.zeros(len(x), bool) if values is None else np.isfinite(np.hstack(values)).all(1)
    known = measured & problem.space.are_designs(x)
    kept = designs_to_keep(x, problem, known & (use == "all"), "initial")
    if not kept.any():
        raise ValueError(
            "No design in initial lies within the bounds. Widen those, or leave it out."
        )
    if rounded := np.sum(kept & measured & ~known):
        warn(
            f"{rounded} designs in initial have values that their variables cannot take, so they "
            "are rounded and evaluated again."
        )
    untried, known = x[kept & ~known], known & kept
    if values is None or not known.any():
        return warm_start(untried, problem)
    x = problem.space.on_grids(x[known])
    rows = np.vstack([x, untried])
    firsts = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    untried = rows[firsts[firsts >= len(x)]]
    values = Evaluation(*(part[known] for part in values))
    return WarmStart(x, np.ones(len(x), bool), values, untried if len(untried) else None)
