"""Split a table whose header is known by a legend or by names. Any cell below may be empty."""

import contextlib
import re
from collections.abc import Sequence

from mogndo_jax._base.naming import match, numbered_columns, tidy
from mogndo_jax._storage.legend import LEGEND, Legend
from mogndo_jax._storage.writing import unescape_formula
from mogndo_jax._tables.lines import COMMENT, TRAILING_COMMENT, Line, gaps_of, row_of
from mogndo_jax._tables.numbers import is_number
from mogndo_jax._tables.table import Row, Table

_TITLE_LINES = 50  # at most, above the header


def split(lines: list[Line], names: Sequence[str], labels: set[str]) -> Table | None:
    """Split at the row that has a legend or some of the variables' `names`. None if no row does.

    A row that begins with one of the options' `labels` is data, even if it looks like a comment.
    """
    top = [line for line in lines[:_TITLE_LINES] if not line.is_empty]
    for line in top:
        if found := LEGEND.search(line.text):
            before = line.text[: found.start()].rstrip(' "')[-1:]
            after = line.text[found.end() :].lstrip(' "')[:1]
            delimiter = next((mark for mark in (before, after) if mark in (*",;\t|",)), " ")
            return _table_below(row_of(line, delimiter, is_exact=True), delimiter, lines, labels)
    candidates = []
    for delimiter, line in ((mark, line) for mark in ",;\t| " for line in top if names):
        with contextlib.suppress(ValueError):  # quotes that make no sense with this delimiter
            candidates.append((_uncommented(row_of(line, delimiter), delimiter, names), delimiter))
    best = max(candidates, key=lambda each: _count_named(each[0], names), default=None)
    return _table_below(*best, lines, labels) if best and _count_named(best[0], names) else None


def as_strict_csv(lines: list[Line]) -> Table | None:
    """Read the lines as a header and rows, with no titles or comments. None if they do not fit."""
    end = max((at for at, line in enumerate(lines) if line.text), default=0)
    with contextlib.suppress(ValueError):
        head = row_of(lines[0], ",", is_exact=True)
        if len(head.cells) > 2 and all(head.cells) and not any(map(is_number, head.cells)):
            rows = [row_of(line, ",", is_exact=True) for line in lines[1 : end + 1]]
            width = len(head.raw)
            if rows and lines[0].text[:2] != "# " and all(len(r.raw) == width for r in rows):
                return Table(list(map(unescape_formula, head.raw)), _padded(rows, width), [])
    return None


def _count_named(row: Row, names: Sequence[str]) -> int:
    """How many cells of a row are variables' `names` or, failing that, names like x1."""
    try:
        found = sum(place is not None for place in match(row.raw, names, "x"))
        return found or len(numbered_columns(row.cells, "x"))
    except ValueError:  # a name stands twice, which is refused later
        return len(names)


def _uncommented(row: Row, delimiter: str, names: Sequence[str]) -> Row:
    """A candidate header without the comment mark that numpy.savetxt puts before it."""
    first = row.cells[0] if row.cells else ""
    is_name = first in map(tidy, names) or (first == "#" and delimiter != " ")
    if is_name or not (mark := COMMENT.match(first)):
        return row
    rest = [first[mark.end() :].strip()] * bool(first[mark.end() :].strip())
    return Row(row.line, rest + row.cells[1:], rest + row.raw[1:])


def _table_below(head: Row, delimiter: str, lines: list[Line], labels: set[str]) -> Table:
    """The table under the header `head`, without comments and repetitions of the header."""
    legend = next(filter(None, map(Legend.of, head.raw)), None)
    header = [unescape_formula(title) for title in head.raw[: len(head.cells)]]
    begins_with_labels = legend is not None and header[0] in legend.choices
    rows, comments, repeats = [], {}, set()
    for line in lines:
        if line.number <= head.line or line.is_empty:
            continue
        row = row_of(line, delimiter, is_exact=legend is not None)
        if row.cells == head.cells:
            repeats.add(row.line)
        elif row.cells and COMMENT.match(first := row.cells[0]):
            is_label = begins_with_labels and any(map(is_number, row.cells[1:]))
            if is_label or first in labels or (not legend and re.fullmatch(r"#\d+", first)):
                rows.append(row)
            else:
                comments[row.line] = line.text
        elif row.cells:
            rows.append(_without_comment(row, len(header), labels))
    for row in rows:
        if len(row.cells) > len(header):
            raise ValueError(f"line {row.line}: it has more cells than the header. Mend it.")
    gaps = gaps_of(lines, rows, comments, repeats)
    return Table(header, _padded(rows, len(header)), [], delimiter, gaps)


def _without_comment(row: Row, width: int, labels: set[str]) -> Row:
    """Remove a comment that follows the row's last number or its last column."""
    last = row.cells[-1]
    if last not in labels and is_number(bare := TRAILING_COMMENT.sub("", last)):
        row.cells[-1] = bare
    elif len(row.cells) == width + 1 and COMMENT.match(last):
        row.cells.pop()
    return row


def _padded(rows: list[Row], width: int) -> list[Row]:
    return [
        Row(line, cells + [""] * (width - len(cells)), (raw + [""] * (width - len(raw)))[:width])
        for line, cells, raw in rows
    ]
