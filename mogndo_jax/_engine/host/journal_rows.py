"""An evaluation as the cells of a journal, and those cells as an evaluation again."""

import collections
import re
from typing import Any

import numpy as np

from mogndo_jax._engine.host.outcome import Outcome, has_failed
from mogndo_jax._model import side_outputs
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import numbered
from mogndo_jax._storage.journal import LAST_COLUMNS, as_written


def variable_names(problem: Problem) -> tuple[str, ...]:
    return problem.variable_names or numbered("x", problem.num_variables)


def cells(
    problem: Problem, x: np.ndarray, outcome: Outcome, shapes: OutputShapes | None
) -> tuple[list[list], dict[str, list], list[str]]:
    """The journal's designs, its named columns of values, and its errors."""
    designs = list(map(labels_of(problem, None).shown, x.tolist()))
    if outcome.values is None or outcome.shapes is None or not outcome.has_numbers:
        return designs, {}, [outcome.error or "not finite"] * len(x)
    objectives, limits, equalities = map(numbered, "fgh", outcome.shapes)
    own = problem.objective_names or ()
    names = [*(own if len(own) == len(objectives) else objectives)]
    for name in limits + equalities:
        names.append(name + "_" * (name in names))
    values = dict(zip(names, np.hstack(outcome.values).T.tolist(), strict=True))
    values |= side_outputs.columns(outcome.aux, (*variable_names(problem), *names, *LAST_COLUMNS))
    if shapes not in (None, outcome.shapes):
        return designs, values, ["another number of values than usual"] * len(x)
    return designs, values, ["not finite" * bool(bad) for bad in has_failed(outcome.values)]


def designs_in(problem: Problem, rows: list[list[str]]) -> np.ndarray:
    """(K, D), with NaN for a cell that is no number, or no label of just one of today's options."""
    x = np.array([list(map(_number, row)) for row in rows])
    for column, labels in problem.space.choices:
        texts = [as_written((label, ""))[0] for label in labels]
        counts = collections.Counter(texts)
        known = {text: at for at, text in enumerate(texts) if counts[text] == 1}
        x[:, column] = [known.get(row[column], np.nan) for row in rows]
    return problem.space.without_unused(x)


def values_in(problem: Problem, columns: dict[str, list[Any]]) -> Evaluation | None:
    """None if the objectives are not among the columns, which are named as they are written."""
    own = problem.objective_names
    objectives = as_written(own) if own else [n for n in columns if re.fullmatch(r"f\d+", n)]
    if not objectives or not columns.keys() >= {*objectives}:
        return None
    others = [name for name in columns if name not in objectives]
    limits = ([n for n in others if re.fullmatch(rf"{letter}\d+_?", n)] for letter in "gh")
    rows = len(columns[objectives[0]])
    tables = ([list(map(_number, columns[n])) for n in names] for names in (objectives, *limits))
    return Evaluation(*(np.reshape(table, (len(table), rows)).T for table in tables))


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
