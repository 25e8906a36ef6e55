"""Read sets of points as other tools save them. What is ambiguous is refused, with its line."""

import contextlib
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mogndo_jax._model.result import Result
from mogndo_jax._tables import binary, cells, columns, numbers, runs, text
from mogndo_jax._tables.names import RUN_NAME, SUMMARY_NAME

_MAX_MEGABYTES = 50
_UNFINISHED = {"RUNNING", "WAITING", "PRUNED", "FAIL"}  # Optuna's states, beside COMPLETE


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
        each = (result[i] if i else result for i in np.ndindex(result.mask.shape[:-1]))
        sets = {str(number): run.front()[kind == "f"] for number, run in enumerate(each)}
        own = result.objective_names if kind == "f" else result.variable_names
    else:
        sets, own = _read_table(Path(path), kind, names, hints)
    if names and (width := next(iter(sets.values())).shape[1]) != len(names):
        raise ValueError(
            f"{path} has {width} columns of values, but {len(names)} are needed. Put "
            "one point on each line, and choose among more columns with --columns."
        )
    return sets, own


def _read_table(
    path: Path, kind: str, names: Sequence[str] | None, hints: Hints
) -> tuple[dict[str, np.ndarray], list[str] | None]:
    data = text.read_bytes(path, _MAX_MEGABYTES)
    try:
        data = binary.unpacked(data, _MAX_MEGABYTES)
        sheet = binary.sheet_text(data, hints.sheet, _MAX_MEGABYTES)
        content = sheet or binary.matrix_text(data) or text.decode(data, "it")
        table = _finished(cells.split(content, hints.header, from_sheet=bool(sheet)))
        table = _without_summaries(table)
        stored = _result_beside(path, table)
        wanted = hints.columns or (stored.objective_names if stored and kind == "f" else ())
        chosen = columns.choose(table, kind, names, wanted)
        variables = stored.variable_names if stored else hints.variables
        sets = _sets(table, chosen, hints, variables, kind)
        guessing = (
            kind == "f" and table.header and not wanted and chosen[-1:] == [len(table.header) - 1]
        )
        if guessing and not columns.are_usual(table, chosen):
            size = columns.own_objectives(list(sets.values()), len(names) if names else None)
            if size:
                chosen = chosen[-size:]
                sets = _sets(table, chosen, hints, variables, kind)
        own = table.header and [table.header[k] for k in chosen]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for note in dict.fromkeys(table.notes):
        logging.getLogger("mogndo_jax").warning("%s: %s.", path, note)
    return sets, own if own and len(set(own)) == len(own) else None


def _sets(
    table: cells.Cells, chosen: list[int], hints: Hints, variables: Sequence[str], kind: str
) -> dict[str, np.ndarray]:
    labelled = {chosen[i]: labels for i, labels in hints.choices if kind == "x" and i < len(chosen)}
    numeric = [k for k in chosen if k not in labelled]
    decimal = hints.decimal or numbers.decimal_mark(
        ((line, row[k]) for line, row in table.rows for k in numeric), table.delimiter
    )

    def value(line: int, row: list[str], k: int) -> float:
        if k in labelled:
            return _option(row[k], labelled[k], line)
        return numbers.to_float(row[k], decimal, line)

    values = np.array([[value(*row, k) for k in chosen] for row in table.rows])
    if len(chosen) > 1 and _is_total(values):
        table.notes.append(f"line {table.rows[-1].line} is left out, since it sums the others")
        table, values = table._replace(rows=table.rows[:-1]), values[:-1]
    if kind == "x" or not chosen:
        return {"": values}
    header = table.header or [""] * len(table.rows[0].cells)
    rest = [k for k, name in enumerate(header) if k not in chosen and name not in variables]
    named = [k for k in rest if RUN_NAME.fullmatch(header[k])]
    labels = [k for k in rest if k not in named and columns.holds_labels(table, k)]
    return runs.split_runs(table, values, named, labels, hints.blank_lines)


def _option(cell: str, labels: Sequence[Any], line: int) -> float:
    shown = [numbers.tidy(str(label)) for label in labels]
    if cell not in shown:
        raise ValueError(f"line {line}: {cell[:40]!r} is not one of {shown}. Mend it.")
    return shown.index(cell)


def _finished(table: cells.Cells) -> cells.Cells:
    """Without Optuna's unfinished trials."""
    if not table.header or "state" not in table.header:
        return table
    states = [
        row.cells[table.header.index("state")].removeprefix("TrialState.") for row in table.rows
    ]
    if not set(states) <= {"COMPLETE", *_UNFINISHED}:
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
        names = list(map(numbers.tidy, result.variable_names + result.objective_names))
        if table.header and table.header[-len(names) :] == names:
            return result
    return None
