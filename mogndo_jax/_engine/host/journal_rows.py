"""Convert evaluations to the cells of a journal, and back."""

import collections
import functools
import os
import re
from typing import Any

import numpy as np

from mogndo_jax._base.naming import numbered, unused_name
from mogndo_jax._engine.host.outcome import Outcome, has_failed
from mogndo_jax._model import side_outputs
from mogndo_jax._model.evaluation import Evaluation, OutputShapes
from mogndo_jax._model.inspection import labels_of
from mogndo_jax._model.problem import TOLERANCE, Problem
from mogndo_jax._storage.journal import LAST_COLUMNS, Journal
from mogndo_jax._storage.legend import Legend
from mogndo_jax._storage.writing import escape_formula


def variable_names(problem: Problem) -> tuple[str, ...]:
    return problem.variable_names or numbered("x", problem.num_variables)


def open_journal(problem: Problem, path: str | os.PathLike) -> Journal:
    breaks = (max(str(label).count("\n") for label in own) for _, own in problem.space.choices)
    return Journal(path, variable_names(problem), problem.objective_names or (), 1 + sum(breaks))


class JournalRows:
    """Turns one problem's evaluations into the arguments of `Journal.write`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._labels = problem, labels_of(problem, objectives=None).for_files()
        self._legend = functools.cache(functools.partial(_legend, problem))

    def __call__(
        self, x: np.ndarray, outcome: Outcome, usual: OutputShapes | None
    ) -> tuple[list[list], dict[str, list], list[str], Legend | None]:
        """The designs, the named columns of values, the errors, and the legend."""
        designs = list(map(self._labels.shown, x.tolist()))
        if outcome.values is None or outcome.shapes is None or not outcome.has_numbers:
            return designs, {}, [outcome.error or "not finite"] * len(x), None
        legend = self._legend(outcome.shapes)
        names = *legend.objectives, *legend.constraints, *legend.equalities
        values = dict(zip(names, np.hstack(outcome.values).T.tolist(), strict=True))
        if outcome.aux is not None:
            users = *variable_names(self._problem), *names
            last = (unused_name(name, users) for name in LAST_COLUMNS)
            values |= side_outputs.columns(outcome.aux, (*users, *last))
        if usual not in (None, outcome.shapes):
            return designs, values, ["another number of values than usual"] * len(x), None
        errors = ["not finite" * bool(bad) for bad in has_failed(outcome.values)]
        return designs, values, errors, legend


def _legend(problem: Problem, shapes: OutputShapes) -> Legend:
    """The legend that says what each column of the problem's journal is."""
    variables, own = variable_names(problem), problem.objective_names or ()
    objectives = own if len(own) == shapes.objectives else numbered("f", shapes.objectives)
    taken = {*variables, *objectives}
    g, h = (
        tuple(unused_name(name, taken) for name in numbered(letter, count))
        for letter, count in zip("gh", shapes[1:], strict=True)
    )
    maximize = tuple(sorted(at % shapes.objectives for at in problem.maximize))
    choices = tuple(variables[column] for column, _ in problem.space.choices)
    tolerance = float(problem.tolerance) if h and problem.tolerance != TOLERANCE else None
    return Legend(len(variables), objectives, maximize, choices, g, h, tolerance)


def designs_in(problem: Problem, rows: list[list[str]]) -> np.ndarray:
    """The designs (K, D) in a journal's rows.

    A cell becomes NaN if it is no number or, for a choice, not the label of exactly one option.
    """
    x = np.array([list(map(_number, row)) for row in rows])
    for column, labels in problem.space.choices:
        texts = [str(escape_formula(label)) for label in labels]
        counts = collections.Counter(texts)
        known = {text: at for at, text in enumerate(texts) if counts[text] == 1}
        x[:, column] = [known.get(row[column], np.nan) for row in rows]
    return problem.space.without_unused(x)


def values_in(problem: Problem, columns: dict[str, list[Any]]) -> Evaluation | None:
    """The values in a journal's named columns; None if the objectives are not among them."""
    own = problem.objective_names
    objectives = own or [n for n in columns if re.fullmatch(r"f\d+", n)]
    if not objectives or not columns.keys() >= {*objectives}:
        return None
    others = [name for name in columns if name not in objectives]
    constraints = ([n for n in others if re.fullmatch(rf"{letter}\d+_*", n)] for letter in "gh")
    rows = len(columns[objectives[0]])
    tables = (
        [list(map(_number, columns[n])) for n in names] for names in (objectives, *constraints)
    )
    return Evaluation(*(np.reshape(table, (len(table), rows)).T for table in tables))


def _number(cell: str | float) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
