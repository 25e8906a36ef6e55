"""Recognize the tables that we write. A user's names and labels in them are no clue to anything."""

import contextlib
import csv
import io
import itertools
import re
from typing import NamedTuple

import numpy as np

from mogndo_jax._storage.journal import LAST_COLUMNS
from mogndo_jax._tables.cells import MAX_LINES, Cells, Gaps, Row
from mogndo_jax._tables.names import INDEX_NAME, RUN_NAME
from mogndo_jax._tables.numbers import decimal_mark, is_missing, is_number, tidy, to_float
from mogndo_jax._tables.runs import is_front

_MAX_OBJECTIVES = 30


class OwnTable(NamedTuple):
    table: Cells
    is_batch: bool = False  # whether its first column numbers runs
    objectives: int = 0  # so many last columns are a front, in the order of `Result.to_csv`

    @property
    def is_journal(self) -> bool:
        return not self.objectives


def untouched(text: str) -> OwnTable | None:
    """A file as we wrote it, where no label can be a comment or a title."""
    reader = csv.reader(io.StringIO(text), strict=True)
    try:
        header = list(map(tidy, next(reader)))
        if not all(header) or any(map(is_number, header)) or text[:2] == "# ":
            return None
        rows = [Row(reader.line_num, list(map(tidy, cells))) for cells in reader]
    except (csv.Error, StopIteration):
        return None
    if not 0 < len(rows) <= MAX_LINES or any(len(row.cells) != len(header) for row in rows):
        return None
    return recognized(Cells(header, rows, ",", Gaps([], [], []), []))


def recognized(table: Cells) -> OwnTable | None:
    """Also after a spreadsheet or an editor has saved it."""
    header = table.header or []
    return (_result(table, header) or _journal(table, header)) if len(header) > 2 else None


def only_feasible(
    journal: Cells, objectives: list[int], tolerance: float, decimal: str | None
) -> Cells:
    """Its constraints stand after the objectives. Before them, `h1` would be a variable."""
    header, rows = journal.header or [], journal.rows
    later = [k for k in range(min(objectives), len(header)) if k not in objectives]
    limits = [k for k in later if re.fullmatch(r"[gh]\d+_*", header[k].lower())]
    journal.notes.extend(
        f"its column {name!r} stands before the objectives, so it is taken for no constraint"
        for name in header[: min(objectives)]
        if name.lower() in ("g1", "h1")
    )
    evidence = ((line, row[k]) for line, row in rows for k in objectives + limits)
    mark = decimal or decimal_mark(evidence, journal.delimiter)

    def holds(row: Row, k: int) -> bool:
        # An infinite one that broke its limit is among the failures.
        value = 0 if is_missing(row.cells[k]) else to_float(row.cells[k], mark, row.line)
        return value <= 0 if header[k][0] in "gG" else abs(value) <= tolerance

    kept = [row for row in rows if all(holds(row, k) for k in limits)]
    rules = ", ".join(
        f"{header[k]} <= 0" if header[k][0] in "gG" else f"|{header[k]}| <= {tolerance:g}"
        for k in limits
    )
    if not kept:
        raise ValueError(f"no evaluation in this journal meets {rules}, so it has no front.")
    if len(kept) < len(rows):
        journal.notes.append(f"{len(rows) - len(kept)} evaluations that break {rules} are left out")
    return journal._replace(rows=kept)


def _journal(table: Cells, header: list[str]) -> OwnTable | None:
    """Without its failed evaluations, and without the two columns that we end it with."""
    places = {name.lower(): k for k, name in enumerate(header)}
    if not places.keys() >= set(LAST_COLUMNS):
        return None
    seconds, error = (places[name] for name in LAST_COLUMNS)
    if any(is_number(row.cells[error]) for row in table.rows):
        return None
    kept = [k for k in range(len(header)) if k not in (seconds, error)]
    rows = [Row(line, [row[k] for k in kept]) for line, row in table.rows if not row[error]]
    if not rows:
        raise ValueError("every evaluation in this journal has failed. See its column 'error'.")
    if failed := len(table.rows) - len(rows):
        table.notes.append(f"{failed} failed evaluations are left out")
    return OwnTable(table._replace(header=[header[k] for k in kept], rows=rows))


def _result(table: Cells, header: list[str]) -> OwnTable | None:
    first = [row.cells[0] for row in table.rows]
    blocks = [len(list(block)) for _, block in itertools.groupby(first)]
    numbered = all(map(str.isdecimal, first)) and len(blocks) == len(set(first))
    is_batch = numbered and bool(re.fullmatch("run_*", header[0]))
    if (
        numbered
        and not is_batch
        and RUN_NAME.fullmatch(header[0])
        and 2 * len(blocks) <= len(first)
    ):
        return None  # another tool's runs
    for size in range(2, min(len(header) - is_batch, _MAX_OBJECTIVES + 1)):
        with contextlib.suppress(ValueError):
            f = np.char.replace([row.cells[-size:] for row in table.rows], ",", ".").astype(float)
            parts = np.split(f, np.cumsum(blocks)[:-1]) if is_batch else [f]
            ordered = np.isfinite(f).all() and all(np.all(np.diff(p[:, 0]) >= 0) for p in parts)
            if ordered and all(map(is_front, parts)):
                return _if_it_has_variables(OwnTable(table, is_batch, size), header)
            continue
        break
    return None


def _if_it_has_variables(own: OwnTable, header: list[str]) -> OwnTable | None:
    """Another tool's may have only columns that number its runs and rows."""
    before, rows = range(own.is_batch, len(header) - own.objectives), own.table.rows
    repeating = [k for k in before if len({row.cells[k] for row in rows}) < len(rows)]
    doubtful = [k for k in before if RUN_NAME.fullmatch(header[k])]
    if all(k in doubtful or INDEX_NAME.fullmatch(header[k]) for k in before) and (
        repeating or len(rows) < 5
    ):
        return None
    own.table.notes.extend(
        f"its column {header[k]!r} parts no runs, since the rows are a front in our own order"
        for k in doubtful
        if k in repeating
    )
    return own
