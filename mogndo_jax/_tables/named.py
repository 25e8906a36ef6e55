"""Find columns by the names that a problem gives them. Any cell below the header may be empty."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from mogndo_jax._tables.cells import COMMENT, MAX_LINES, Cells, Gaps, Row
from mogndo_jax._tables.names import USUAL_NAME
from mogndo_jax._tables.numbers import tidy

_TITLE_LINES = 50  # at most, above the header
_PREFIXES = {"x": "params_", "f": "values_"}  # Optuna's


def places(header: Sequence[str], names: Sequence[str], kind: str) -> list[int | None]:
    """The first column with each name. Case counts only if the exact name is there."""
    exact, folded, wanted = dict[str, int](), dict[str, int](), set(names)
    for k, name in enumerate(header):
        exact.setdefault(name, k)
        folded.setdefault(name.lower(), k)

    def place(name: str) -> int | None:
        if name in exact:
            return exact[name]
        spellings = name.lower(), _PREFIXES.get(kind, "") + name.lower()
        found = (folded[each] for each in spellings if each in folded)
        return next((k for k in found if header[k] not in wanted), None)

    return [place(tidy(name)) for name in names]


def numbered_places(header: Sequence[str], kind: str) -> dict[int, int]:
    """The columns that are called x1, var_2 or the like, by their numbers from 0."""
    found: dict[str, dict[int, int]] = {}
    for k, name in enumerate(header):
        if USUAL_NAME[kind].fullmatch(name) and (parts := re.fullmatch(r"(\D+)(\d+)", name)):
            found.setdefault(parts[1].lower(), {}).setdefault(int(parts[2]), k)
    own = found.get(kind) or max(found.values(), key=len, default={})
    return {number - (0 not in own): k for number, k in own.items()}


def split(text: str, names: Sequence[str]) -> Cells:
    """The header is the row that has most of these variables' names, whatever parts its cells."""
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"it has more than {MAX_LINES:,} lines: pass fewer.")
    top = "\n".join(text.split("\n", _TITLE_LINES)[:_TITLE_LINES])

    def matches(row: Row) -> int:
        header = _uncommented(row.cells)
        named = sum(k is not None for k in places(header, names, "x"))
        return named or len(numbered_places(header, "x"))

    candidates = [(row, mark) for mark in ",;\t| " for row in _rows(top, mark)]
    if not candidates:
        raise ValueError("it is empty. Pass a table with one design on each line.")
    first, delimiter = max(candidates, key=lambda candidate: matches(candidate[0]))
    is_name = first.cells[0] in names or (first.cells[0] == "#" and delimiter != " ")
    header = first.cells if is_name else _uncommented(first.cells)
    rows = [
        Row(line, cells + [""] * (len(header) - len(cells)))
        for line, cells in _rows(text, delimiter)
        if line > first.line and cells != first.cells
    ]
    return Cells(header, rows, delimiter, Gaps([], [], []), [])


def of_frame(frame: Any) -> Cells:
    """A data frame's cells as text, with all their digits. Its rows are numbered from 1."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.rows() if hasattr(frame, "rows") else frame.astype(object).to_numpy().tolist()
    rows = [Row(number, list(map(_as_text, row))) for number, row in enumerate(values, 1)]
    return Cells([tidy(str(name)) for name in frame.columns], rows, ",", Gaps([], [], []), [])


def _as_text(cell: Any) -> str:
    if type(cell) is float:
        return str(cell) if cell == cell else "nan"  # most cells of a table with options are NaN
    return tidy(str(cell)).replace("<NA>", "")


def _rows(text: str, delimiter: str) -> list[Row]:
    text = re.sub(r"(?m)^ +| +$", "", text) if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, list(map(tidy, cells))) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}. Put one design on each line.") from None
    return [row for row in rows if any(row.cells)]


def _uncommented(cells: list[str]) -> list[str]:
    """numpy.savetxt writes its header as a comment."""
    if not (mark := COMMENT.match(cells[0])):
        return cells
    return [rest, *cells[1:]] if (rest := cells[0][mark.end() :].strip()) else cells[1:] or [""]
