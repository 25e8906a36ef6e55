"""Read earlier designs, and whatever was measured of them, by the names of their columns."""

import collections
import dataclasses
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._model.admission import least_shapes
from mogndo_jax._model.conditions import unused
from mogndo_jax._model.evaluation import Evaluation
from mogndo_jax._model.problem import Problem
from mogndo_jax._model.result import numbered
from mogndo_jax._storage.journal import LAST_COLUMNS
from mogndo_jax._tables import named, numbers, tables
from mogndo_jax._tables.cells import COMMENT, Cells, Row
from mogndo_jax._tables.names import SUMMARY_NAME

_LIMIT = re.compile(r"[gh]\d+")
_BLANK = frozenset(["", "nan"])  # the usual cells of unused variables, which need no parsing


@dataclasses.dataclass(frozen=True)
class HintedPath:
    path: str
    hints: tables.Hints

    def __fspath__(self) -> str:
        return self.path


class Evaluations(NamedTuple):
    x: np.ndarray  # (K, D), with NaN for a label that the problem does not have
    values: Evaluation | None  # NaN where nothing was measured; None if a column is missing
    notes: list[str]


class NoNamesError(ValueError):
    """The table names none of the variables."""


def read(source: Any, problem: Problem) -> Evaluations:
    """From a path or a data frame."""
    is_file = isinstance(source, str | os.PathLike)
    names = problem.variable_names or numbered("x", problem.num_variables)
    hints = source.hints if isinstance(source, HintedPath) else tables.Hints()
    label = os.fspath(source) if is_file else "The table in initial"
    content = tables.content_of(Path(source), hints.sheet)[0] if is_file else ""
    try:
        table = named.split(content, names) if is_file else named.of_frame(source)
        x, values = _parsed(table, names, problem, hints.decimal if is_file else ".")
    except ValueError as error:
        raise type(error)(f"{label}: {error}") from None
    return Evaluations(x, values, [f"{label}: {note}." for note in table.notes])


def _parsed(
    table: Cells, names: Sequence[str], problem: Problem, decimal: str | None
) -> tuple[np.ndarray, Evaluation | None]:
    header, space = table.header or [], problem.space
    variables = _variable_places(header, names, problem)
    taken, counts = set(variables), collections.Counter(header)
    rest = ["" if k in taken else name for k, name in enumerate(header)]
    measured = _value_places(rest, problem, table.notes)
    for k in [*variables, *(measured[0] if measured else ())]:
        if k is not None and counts[header[k]] > 1 + bool(_LIMIT.fullmatch(header[k])):
            raise ValueError(f"it has two columns {header[k]!r}. Rename or remove one.")
    options = {variables[column]: own for column, own in space.choices}
    wanted = [k for k in (*variables, *(k for part in measured for k in part)) if k is not None]
    rows = _designs_among(table, wanted, options)
    numeric = [k for k in wanted if k not in options]
    cells = ((line, row[k]) for line, row in rows for k in numeric if row[k] not in _BLANK)
    mark = decimal or numbers.decimal_mark(cells, table.delimiter)
    readers = {k: numbers.option_reader(labels) for k, labels in options.items()}

    def value(row: Row, k: int) -> float:
        if k in readers:
            return readers[k](row.cells[k])
        if numbers.is_missing(cell := row.cells[k]):
            return np.nan
        if not numbers.is_number(cell):
            raise ValueError(f"line {row.line}: {header[k]} is {cell[:40]!r}, which is no number.")
        return numbers.to_float(cell, mark, row.line)

    def columns(places: Sequence[int | None]) -> np.ndarray:
        values = np.full((len(rows), len(places)), np.nan)
        present = [(column, k) for column, k in enumerate(places) if k is not None]
        for own, row in zip(values, rows, strict=True):
            cells = row.cells
            for column, k in present:
                if cells[k] not in _BLANK or k in readers:
                    own[column] = value(row, k)
        return values

    x = columns(variables)
    for at, column in np.argwhere(np.isnan(x) & ~unused(x, space.conditions)):
        (line, own), k = rows[at], variables[column]
        if k is None or numbers.is_missing(own[k]):
            raise ValueError(f"line {line}: it has no value for {names[column]!r}. Fill it in.")
    if not measured:
        return x, None
    values = Evaluation(*map(columns, measured))
    values.f[[_has_failed(row, header) for row in rows]] = np.nan
    return x, values


def _variable_places(header: list[str], names: Sequence[str], problem: Problem) -> list[int | None]:
    """Only the variables of options may lack a column."""
    places = named.places(header, names, "x")
    if not problem.variable_names:
        found = named.numbered_places(header, "x")
        if max(found, default=0) >= len(names):
            raise ValueError(f"it has {len(found)} variables, but the problem has {len(names)}.")
        places = [found.get(number) for number in range(len(names))]
    optional = unused(np.full(len(names), -1.0), problem.space.conditions)
    missing = [
        n for n, k, own in zip(names, places, optional, strict=True) if k is None and not own
    ]
    if missing:
        kind = NoNamesError if set(places) == {None} else ValueError
        raise kind(
            f"it lacks {missing[:10]}, which are variables. Columns are matched by name, so add or "
            f"rename those. It has {header[:20]}."
        )
    return places


def _value_places(header: list[str], problem: Problem, notes: list[str]) -> list[list[int]]:
    """Of the objectives, the constraints and the equalities; nothing unless all are there."""
    shapes = least_shapes(problem)
    if names := problem.objective_names:
        objectives = named.places(header, names, "f")
    else:
        found = named.numbered_places(header, "f")
        names = numbered("f", max(shapes.objectives, max(found, default=0) + 1))
        objectives = [found.get(number) for number in range(len(names))]
    missing = [name for name, k in zip(names, objectives, strict=True) if k is None]
    places = [[k for k in objectives if k is not None]]
    rest = {n.lower().rstrip("_"): k for k, n in enumerate(header) if k not in objectives}
    for letter, width in zip("gh", shapes[1:], strict=True):
        present = sum(bool(_LIMIT.fullmatch(name)) and name[0] == letter for name in rest)
        # A traced problem shows its constraints, and a Python function may have any number.
        own = numbered(letter, max(width, present) if width or not problem.traceable else 0)
        missing += [name for name in own if name not in rest]
        places.append([rest[name] for name in own if name in rest])
        if problem.traceable and present > width > 0:
            notes.append(f"it has {present} columns for {width} limits, so its rows are evaluated")
            return []
    if missing and any(header):
        notes.append(f"it has no column for {missing}, so its rows are evaluated")
    return [] if missing else places


def _designs_among(table: Cells, wanted: list[int], options: dict[Any, Any]) -> list[Row]:
    """Without remarks, totals, and the rows of units or roles that follow the header."""
    rows: list[Row] = []
    labels = {numbers.tidy(str(label)) for own in options.values() for label in own}
    for row in table.rows:
        cells, first = [row.cells[k] for k in wanted], row.cells[0]
        is_data = rows or any(numbers.is_number(cell) or cell in labels for cell in cells)
        if not any(cells) or not is_data:
            continue
        if first not in labels and SUMMARY_NAME.fullmatch(first):
            table.notes.append(f"line {row.line} is left out, since {first!r} is no design")
        elif first in labels or not COMMENT.match(first) or re.fullmatch(r"#\d+", first):
            if any(row.cells[len(table.header or ()) :]):
                raise ValueError(f"line {row.line}: it has more cells than the header. Mend it.")
            rows.append(row)
    if not rows:
        raise ValueError("it holds only a header. Pass a table with one design on each line.")
    return rows


def _has_failed(row: Row, header: list[str]) -> bool:
    """By a journal's last column, or by Optuna's state."""
    cells = dict(zip(header, row.cells, strict=False))
    error = cells[LAST_COLUMNS[1]] if cells.keys() >= set(LAST_COLUMNS) else ""
    state = cells.get("state", "").removeprefix("TrialState.")
    return not (numbers.is_missing(error) or numbers.is_number(error)) or state in tables.UNFINISHED
