"""Recognize the tables that we write. A user's names and labels in them are no clue to anything."""

import contextlib
import csv
import io
import itertools
import re
from typing import NamedTuple

import numpy as np

from mogndo_jax._tables.cells import MAX_LINES, Cells, Gaps, Row
from mogndo_jax._tables.names import INDEX_NAME, RUN_NAME
from mogndo_jax._tables.numbers import is_number, tidy
from mogndo_jax._tables.runs import is_front

_MAX_OBJECTIVES = 30


class OwnTable(NamedTuple):
    table: Cells
    is_batch: bool = False  # whether its first column numbers runs
    objectives: int = 0  # so many last columns are a front, in the order of `Result.to_csv`

    @property
    def is_journal(self) -> bool:
        return not self.objectives


def recognized(text: str) -> OwnTable | None:
    reader = csv.reader(io.StringIO(text), strict=True)
    try:
        header = list(map(tidy, next(reader)))
        if len(header) < 3 or not all(header) or any(map(is_number, header)) or text[:2] == "# ":
            return None
        rows = [Row(reader.line_num, list(map(tidy, cells))) for cells in reader]
    except (csv.Error, StopIteration):
        return None
    if not 0 < len(rows) <= MAX_LINES or any(len(row.cells) != len(header) for row in rows):
        return None
    table = Cells(header, rows, ",", Gaps([], [], []), [])
    return _result(table, header) or _journal(table, header)


def only_feasible(journal: Cells, objectives: list[int], tolerance: float) -> Cells:
    """Its constraints stand after the objectives. Before them, `h1` would be a variable."""
    header, rows = journal.header or [], journal.rows
    later = [k for k in range(min(objectives), len(header)) if k not in objectives]
    limits = [k for k in later if re.fullmatch(r"[gh]\d+_*", header[k])]

    def holds(cell: str, k: int) -> bool:
        value = float(cell or 0)
        return value <= 0 if header[k][0] == "g" else abs(value) <= tolerance

    kept = [row for row in rows if all(holds(row.cells[k], k) for k in limits)]
    rules = ", ".join(
        f"{header[k]} <= 0" if header[k][0] == "g" else f"|{header[k]}| <= {tolerance:g}"
        for k in limits
    )
    if not kept:
        raise ValueError(f"no evaluation in this journal meets {rules}, so it has no front.")
    if len(kept) < len(rows):
        journal.notes.append(f"{len(rows) - len(kept)} evaluations that break {rules} are left out")
    return journal._replace(rows=kept)


def _journal(table: Cells, header: list[str]) -> OwnTable | None:
    """Without its failed evaluations, and without its last two columns."""
    failed = [bool(row.cells[-1]) for row in table.rows]
    if header[-2:] != ["seconds", "error"] or any(is_number(row.cells[-1]) for row in table.rows):
        return None
    if all(failed):
        raise ValueError("every evaluation in this journal has failed. See its column 'error'.")
    if any(failed):
        table.notes.append(f"{sum(failed)} failed evaluations are left out")
    rows = [Row(line, cells[:-2]) for line, cells in table.rows if not cells[-1]]
    return OwnTable(table._replace(header=header[:-2], rows=rows))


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
            f = np.array([row.cells[-size:] for row in table.rows], float)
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
