"""Read earlier designs, and whatever was measured of them, by the names of their columns."""

import dataclasses
import itertools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._base.naming import USUAL_NAME, match, numbered, numbered_columns, tidy
from mogndo_jax._model.admission import minimum_shapes
from mogndo_jax._model.conditions import unused
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem
from mogndo_jax._tables import numbers, objectives, reading, roles, validity, values
from mogndo_jax._tables.table import Hints, Row, Table

Columns = list[int]


@dataclasses.dataclass(frozen=True)
class HintedPath:
    """The path in the command's `--initial`, with the flags that say how to read it.

    If the table names no variable, its columns are taken in their order.
    """

    path: str
    hints: Hints

    def __fspath__(self) -> str:
        return self.path


class Evaluations(NamedTuple):
    """The designs in a table, their values, and notes on what was left out or assumed."""

    x: np.ndarray  # (K, D), with NaN for a label that the problem does not have
    values: Evaluation | None  # NaN where nothing was measured; None if a column is missing
    notes: list[str]


def read(source: Any, problem: Problem, all_rows: bool = False) -> Evaluations:
    """Read the problem's designs and values from a path, a data frame or an Optuna study.

    A row that the table marks as invalid gets NaN objectives, unless `all_rows` is set.
    """
    has_flags = isinstance(source, HintedPath)
    hints = source.hints if has_flags else Hints()
    hints = dataclasses.replace(hints, all_rows=hints.all_rows or all_rows)
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else "The table in initial"
    names = problem.variable_names or numbered("x", problem.num_variables)
    labels = [each for _, own in problem.space.choices for each in own]
    with reading.errors_of(label, has_flags=has_flags):
        table = reading.read(source, hints, () if hints.columns else names, labels)
        variables = [] if hints.columns else _variable_columns(table, problem)
        if has_flags and all(k is None for k in variables):
            x, measured = _by_order(table, hints, problem), None
        else:
            _require_variables(table, variables, names, problem)
            x, measured = _by_name(table, variables, names, hints, problem)
    return Evaluations(x, measured, [f"{label}: {note}." for note in dict.fromkeys(table.notes)])


def _variable_columns(table: Table, problem: Problem) -> list[int | None]:
    """The column of each of the problem's variables, or None where the table has none."""
    titles = table.titles()
    if problem.variable_names:
        return match(titles, problem.variable_names, "x")
    if table.legend:  # a side output may be called x3
        titles = _only(titles, table.roles.variables)
    elif table.roles.is_journal:
        titles = (
            list(itertools.takewhile(lambda n: USUAL_NAME["x"].fullmatch(n or ""), titles))
            or titles
        )
    if max(found := numbered_columns(titles, "x"), default=0) >= problem.num_variables:
        count = problem.num_variables
        raise ValueError(f"it has {len(found)} variables, but the problem has {count}.")
    return [found.get(number) for number in range(problem.num_variables)]


def _only(titles: list[str | None], columns: Sequence[int]) -> list[str | None]:
    """The titles, with None in place of all that are outside `columns`."""
    kept = set(columns)
    return [title if k in kept else None for k, title in enumerate(titles)]


def _require_variables(
    table: Table, columns: Sequence[int | None], names: Sequence[str], problem: Problem
) -> None:
    """Raise if a variable has no column, unless only some option of a choice uses it."""
    optional = unused(np.full(len(names), -1.0), problem.space.conditions)
    triples = zip(names, columns, optional, strict=True)
    if missing := [name for name, k, is_optional in triples if k is None and not is_optional]:
        raise ValueError(
            f"it lacks {missing[:10]}, which are variables. Columns are matched by name, so add or "
            f"rename those. It has {(table.header or [])[:20]}."
        )


def _by_order(table: Table, hints: Hints, problem: Problem) -> np.ndarray:
    """Read the designs (K, D) from columns that stand in the order of the variables."""
    size = problem.num_variables
    columns = objectives.flagged(table, hints.columns) or objectives.variables(table, size)
    if len(columns) != size:
        raise ValueError(
            f"it has {len(columns)} columns of values, but {size} are needed. Put one point on "
            "each line, and choose among more columns with --columns."
        )
    if problem.variable_names and not hints.columns:
        table.notes.append("it names no variable, so its order counts")
    options = {columns[at]: labels for at, labels in problem.space.choices}
    mark = values.decimal_mark(table, [k for k in columns if k not in options], hints.decimal)
    x = values.read(table, columns, mark, options)
    values.require_filled(
        table, columns, np.where(unused(x, problem.space.conditions), 0, x), options
    )
    return x


def _by_name(
    table: Table, variables: list[int | None], names: Sequence[str], hints: Hints, problem: Problem
) -> tuple[np.ndarray, Evaluation | None]:
    """Read the designs (K, D) and, if all columns of values are there, those values.

    An unfinished trial gets NaN objectives, or is dropped if it lacks a variable.
    """
    options = {k: own for at, own in problem.space.choices if (k := variables[at]) is not None}
    taken = [k for k in variables if k is not None]
    measured = _value_columns(table, taken, hints, problem)
    wanted = [*taken, *itertools.chain(*measured)]
    table = _designs_in(table, wanted, options)
    mark = values.decimal_mark(table, [k for k in wanted if k not in options], hints.decimal)
    x = values.read(table, variables, mark, options)

    flaws = [*validity.failures(table, wanted)]
    is_unfinished = np.any([np.zeros(len(x), bool), *(flaw.rows for flaw in flaws)], axis=0)
    kept = np.ones(len(x), bool)
    for at, column in np.argwhere(np.isnan(x) & ~unused(x, problem.space.conditions)):
        row, k = table.rows[at], variables[column]
        if k is None or numbers.is_missing(row.cells[k]):
            if not is_unfinished[at]:
                raise ValueError(
                    f"line {row.line}: it has no value for {names[column]!r}. Fill it in."
                )
            kept[at] = False  # a trial may end before it has all its parameters
    if not measured:
        return x[kept], None
    f, g, h = (values.read(table, columns, mark) for columns in measured)
    f[is_unfinished] = np.nan
    for rows, what in () if hints.all_rows else _ruled_out(table, wanted):
        f[rows] = np.nan
        table.notes.extend([f"{rows.sum()} {what} are evaluated again"] * bool(rows.any()))
    # Where nothing declares an equality, a column h1 may be something else, such as a height.
    may_be_unrelated = not (table.legend or minimum_shapes(problem).equalities or hints.all_rows)
    if may_be_unrelated and h.size and not np.any(np.abs(h) <= problem.tolerance):
        table.notes.append("no row has h1 near 0, so that is taken for no equality")
        h = h[:, :0]
    return x[kept], Evaluation(f[kept], g[kept], h[kept])


def _ruled_out(table: Table, wanted: Columns) -> list[validity.Flaw]:
    """The rows ruled out by a validity column, or by Optuna's constraints outside `wanted`."""
    others = validity.optunas_constraints(table, wanted)
    return [*validity.invalid_rows(table, wanted), *(validity.breaking(table, k) for k in others)]


def _value_columns(table: Table, taken: Columns, hints: Hints, problem: Problem) -> list[Columns]:
    """The columns of the objectives, of the constraints and of the equalities, as three lists.

    The result is empty if any is missing, or if a traced problem's constraints have too many.
    """
    titles, shapes = table.titles(without=taken), minimum_shapes(problem)
    found = numbered_columns(_only(titles, table.roles.objectives) if table.legend else titles, "f")
    names = problem.objective_names
    places = match(titles, names or (), "f")
    are_optunas = all(table.name_of(k).lower().startswith("values_") for k in found.values())
    if not names or (set(places) == {None} and are_optunas and len(found) == len(names)):
        names = names or numbered("f", max(shapes.objectives, max(found, default=0) + 1))
        places = [found.get(number) for number in range(len(names))]
    missing = [name for name, k in zip(names, places, strict=True) if k is None]
    columns = [[k for k in places if k is not None]]

    g, h = list(table.roles.constraints), list(table.roles.equalities)
    if not table.legend:
        rest = [k for k, title in enumerate(titles) if title is not None and k not in places]
        g, h = roles.constraints_by_name(table, rest)
        optunas = validity.optunas_constraints(table, taken)
        if not (g or hints.all_rows) and all(":" in table.name_of(k) for k in optunas):
            g = optunas
    for letter, present, needed in zip("gh", (g, h), shapes[1:], strict=True):
        if problem.traceable and len(present) > needed > 0:
            counts = f"{len(present)} columns for {needed} constraints"
            table.notes.append(f"it has {counts}, so its rows are evaluated")
            return []
        # Tracing gives the number of constraints, but a Python function may return any number.
        missing += numbered(letter, needed)[len(present) :]
        columns.append(present if needed or not problem.traceable else [])
    if missing and any(titles):
        table.notes.append(f"it has no column for {missing}, so its rows are evaluated")
    return [] if missing else columns


def _designs_in(table: Table, wanted: Columns, options: values.Options) -> Table:
    """The table without rows of units or roles under its header, and rows with only remarks."""
    labels = {tidy(str(label)) for own in options.values() for label in own}

    def holds_no_data(row: Row) -> bool:
        return not any(numbers.is_number(row.cells[k]) or row.cells[k] in labels for k in wanted)

    rows = itertools.dropwhile(holds_no_data, table.rows)
    filled = [row for row in rows if table.legend or any(row.cells[k] for k in wanted)]
    if not filled:
        raise ValueError("it holds only a header. Pass a table with one design on each line.")
    return table._replace(rows=filled)
