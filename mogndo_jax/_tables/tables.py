"""Read sets of points as other tools save them. What is ambiguous is refused, with its line."""

import contextlib
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mogndo_jax._model.problem import TOLERANCE
from mogndo_jax._model.result import Result, numbered, runs_in
from mogndo_jax._tables import binary, cells, columns, numbers, runs, text
from mogndo_jax._tables.names import RUN_NAME, SUMMARY_NAME
from mogndo_jax._tables.own import OwnTable, only_feasible, recognized, untouched

_MAX_MEGABYTES = 50
UNFINISHED = {"RUNNING", "WAITING", "PRUNED", "FAIL"}  # Optuna's states, beside COMPLETE


@dataclass(frozen=True)
class Hints:
    """What the user says where a file cannot: columns by name or by number from 1, and so on."""

    columns: Sequence[str] = ()
    decimal: str | None = None
    header: bool | None = None
    blank_lines: str | None = None  # "runs" or "ignore"
    sheet: str | None = None
    # What the problem says: its variables' names, and the labels of those that are choices.
    variables: Sequence[str] = ()
    choices: tuple[tuple[int, tuple[Any, ...]], ...] = ()
    tolerance: float = TOLERANCE  # of the equalities in a journal


class _Reading(NamedTuple):
    table: cells.Cells
    chosen: list[int]  # the columns that were read ...
    values: np.ndarray  # ... and their numbers
    groups: dict[str, list[int]]  # the rows of each run

    @property
    def sets(self) -> dict[str, np.ndarray]:
        return {label: self.values[rows] for label, rows in self.groups.items()}

    @property
    def names(self) -> list[str] | None:
        names = self.table.header and [self.table.header[k] for k in self.chosen]
        return names if names and len(set(names)) == len(names) else None


def read_sets(
    path: str | os.PathLike, kind: str, names: Sequence[str] | None, hints: Hints
) -> dict[str, np.ndarray]:
    """The objectives (`kind` "f") or variables ("x") of each run in a file, under its label.

    `names` are those of the expected columns, if they are known.
    """
    return read_named_sets(path, kind, names, hints)[0]


def read_named_sets(
    path: str | os.PathLike, kind: str, names: Sequence[str] | None, hints: Hints
) -> tuple[dict[str, np.ndarray], Sequence[str] | None]:
    """`read_sets`, and the file's own names for those columns."""
    own: Sequence[str] | None
    if Path(path).suffix == ".npz":
        result = Result.load(path)
        sets = {str(number): run.front()[kind == "f"] for number, run in enumerate(runs_in(result))}
        own = result.objective_names if kind == "f" else result.variable_names
    else:
        reading = _read_table(Path(path), kind, names, hints)
        sets, own = reading.sets, reading.names
    if names and (width := next(iter(sets.values())).shape[1]) != len(names):
        raise ValueError(
            f"{path} has {width} columns of values, but {len(names)} are needed. Put "
            "one point on each line, and choose among more columns with --columns."
        )
    return sets, own


def read_designs(
    path: str | os.PathLike, hints: Hints
) -> tuple[dict[str, list[dict[str, Any]]], list[str], list[str]]:
    """Each run's rows with all their columns, and the names of the objectives and of the rest."""
    table, chosen, values, groups = reading = _read_table(Path(path), "f", None, hints, True)
    objectives = reading.names or list(numbered("f", len(chosen)))
    found = dict(zip(objectives, values.T.tolist(), strict=True))
    for k, name in enumerate(table.header or [""] * len(table.rows[0].cells)):
        if k not in chosen and not (len(groups) > 1 and RUN_NAME.fullmatch(name)):
            name = name if name and name not in found else f"{name} (column {k + 1})".strip()
            found[name] = _column(table, k, hints)
    rows = [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]
    parts = {label: [rows[number] for number in own] for label, own in groups.items()}
    return parts, objectives, list(found)[len(objectives) :]


def _column(table: cells.Cells, k: int, hints: Hints) -> list[Any]:
    """Its numbers or, if any cell is none beyond doubt, its texts. A missing cell is None."""
    filled = {line: row[k] for line, row in table.rows if not numbers.is_missing(row[k])}
    with contextlib.suppress(ValueError):
        # The objectives may show what a comma means.
        evidence = ((line, c) for line, row in table.rows for c in row if numbers.is_number(c))
        decimal = hints.decimal or numbers.decimal_mark(evidence, table.delimiter)
        values = {line: numbers.to_float(cell, decimal, line) for line, cell in filled.items()}
        return [values.get(row.line) for row in table.rows]
    return [filled.get(row.line) for row in table.rows]


def content_of(path: Path, sheet: str | None) -> tuple[str, bool]:
    """The file as text, and whether that comes from a spreadsheet."""
    data = text.read_bytes(path, _MAX_MEGABYTES)
    try:
        data = binary.unpacked(data, _MAX_MEGABYTES)
        in_sheet = binary.sheet_text(data, sheet, _MAX_MEGABYTES)
        return in_sheet or binary.matrix_text(data) or text.decode(data, "it"), bool(in_sheet)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_table(
    path: Path, kind: str, names: Sequence[str] | None, hints: Hints, gaps: bool = False
) -> _Reading:
    """With `gaps`, a row that lacks an objective is left out, and not refused."""
    content, from_sheet = content_of(path, hints.sheet)
    try:
        table, ours = _split(content, hints.header, from_sheet)
        stored = _result_beside(path, table)
        wanted = hints.columns or (stored.objective_names if stored and kind == "f" else ())
        chosen = columns.choose(table, kind, names, wanted)
        variables = hints.variables
        if table.header and (stored or ours):  # only a batch's first column tells its runs apart
            is_batch = stored.mask.ndim > 1 if stored else bool(ours and ours.is_batch)
            variables = table.header[is_batch:]
        if ours and ours.objectives and kind == "f" and not wanted:
            chosen = columns.or_the_last(table, chosen, names, ours.objectives)
        if gaps:
            table, chosen = _without_gaps(
                table, chosen, bool(wanted), bool(ours and ours.is_journal)
            )
        if ours and ours.is_journal and kind == "f" and chosen:
            table = only_feasible(table, chosen, hints.tolerance, hints.decimal)
        reading = _read_columns(table, chosen, hints, variables, kind, is_own=bool(ours))
        guessing = (
            kind == "f" and table.header and not wanted and chosen[-1:] == [len(table.header) - 1]
        )
        if guessing and not table.roles and not columns.are_usual(table, chosen):
            size = columns.own_objectives(list(reading.sets.values()), len(names or ()) or None)
            if size:
                reading = _read_columns(table, chosen[-size:], hints, variables, kind, bool(ours))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for note in dict.fromkeys(table.notes):
        logging.getLogger("mogndo_jax").warning("%s: %s.", path, note)
    return reading


def _split(
    content: str, header: bool | None, from_sheet: bool
) -> tuple[cells.Cells, OwnTable | None]:
    """The rows that are points, and what is known of them if we wrote the table."""
    if not from_sheet and header is not False and (ours := untouched(content)):
        return ours.table, ours
    whole = cells.split(content, header, from_sheet)
    if ours := recognized(whole):
        return ours.table, ours
    table = _without_summaries(_finished(whole))
    if len(table.rows) < len(whole.rows) and (ours := recognized(table)):
        return ours.table, ours
    return table, None


def _read_columns(
    table: cells.Cells,
    chosen: list[int],
    hints: Hints,
    variables: Sequence[str],
    kind: str,
    is_own: bool,
) -> _Reading:
    labelled = {chosen[i]: labels for i, labels in hints.choices if kind == "x" and i < len(chosen)}
    numeric = [k for k in chosen if k not in labelled]
    readers = {k: numbers.option_reader(labels) for k, labels in labelled.items()}
    decimal = hints.decimal or numbers.decimal_mark(
        ((line, row[k]) for line, row in table.rows for k in numeric), table.delimiter
    )

    def value(line: int, row: list[str], k: int) -> float:
        if k in labelled:
            return _option(readers[k](row[k]), row[k], labelled[k], line)
        return numbers.to_float(row[k], decimal, line)

    values = np.array([[value(*row, k) for k in chosen] for row in table.rows])
    if len(chosen) > 1 and not is_own and _is_total(values):
        table.notes.append(f"line {table.rows[-1].line} is left out, since it sums the others")
        table, values = table._replace(rows=table.rows[:-1]), values[:-1]
    if kind == "x" or not chosen:
        return _Reading(table, chosen, values, {"": list(range(len(values)))})
    header = table.header or [""] * len(table.rows[0].cells)
    rest = [k for k, name in enumerate(header) if k not in chosen and name not in variables]
    named = [k for k in rest if RUN_NAME.fullmatch(header[k])]
    labels = [k for k in rest if k not in named and columns.holds_labels(table, k)]
    groups = runs.split_runs(table, values, named, labels, hints.blank_lines)
    return _Reading(table, chosen, values, groups)


def _option(index: float, cell: str, labels: Sequence[Any], line: int) -> float:
    if np.isnan(index):
        raise ValueError(f"line {line}: {cell[:40]!r} is not one of {list(labels)}. Mend it.")
    return index


def _without_gaps(
    table: cells.Cells, chosen: list[int], named: bool, is_journal: bool
) -> tuple[cells.Cells, list[int]]:
    """In a journal, only a variable that is unused or a side output can be empty."""
    if is_journal and not named and not columns.are_usual(table, chosen):
        table.notes.append("it does not say which columns are objectives: name them with --columns")
        chosen = columns.before_limits(table, chosen)
        chosen = [k for k in chosen if all(row.cells[k] for row in table.rows)]
    whole = [row for row in table.rows if not any(numbers.is_missing(row.cells[k]) for k in chosen)]
    if whole and (left := len(table.rows) - len(whole)):
        table.notes.append(f"{left} rows that lack an objective are left out")
    return table._replace(rows=whole or table.rows), chosen


def _finished(table: cells.Cells) -> cells.Cells:
    """Without Optuna's unfinished trials."""
    if not table.header or "state" not in table.header:
        return table
    states = [
        row.cells[table.header.index("state")].removeprefix("TrialState.") for row in table.rows
    ]
    if not set(states) <= {"COMPLETE", *UNFINISHED}:
        return table
    rows = [row for row, state in zip(table.rows, states, strict=True) if state == "COMPLETE"]
    if not rows:
        raise ValueError("none of its trials is complete. Export it again when some are.")
    if left := len(table.rows) - len(rows):
        table.notes.append(f"{left} unfinished trials are left out")
    return table._replace(rows=rows)


def _without_summaries(table: cells.Cells) -> cells.Cells:
    """Without rows of totals, means and the like. A label that many rows share is a run's."""
    rows = []
    for index, row in enumerate(table.rows):
        neighbours = table.rows[max(index - 1, 0) : index] + table.rows[index + 1 : index + 2]
        labels = {cell for cell in row.cells if SUMMARY_NAME.fullmatch(cell)}
        if labels - {cell for other in neighbours for cell in other.cells} and neighbours:
            table.notes.append(f"line {row.line} is left out, since {min(labels)!r} is no point")
        else:
            rows.append(row)
    return table._replace(rows=rows or table.rows)


def _is_total(values: np.ndarray) -> bool:
    """Whether the last row is the sum of at least three others, to the digits that people keep."""
    total = values[:-1].sum(axis=0)
    return len(values) > 3 and bool(np.all(np.abs(values[-1] - total) < 1e-3 * np.abs(total)))


def _result_beside(path: Path, table: cells.Cells) -> Result | None:
    """The result that `mogndo run` wrote with this table, which knows what its columns are."""
    with contextlib.suppress(OSError, ValueError):
        result = Result.load(path.with_name("result.npz"))
        names = list(map(numbers.tidy, result.objective_names))
        variables = set(map(numbers.tidy, result.variable_names))
        if table.header and table.header[-len(names) :] == names and variables <= set(table.header):
            return result
    return None
