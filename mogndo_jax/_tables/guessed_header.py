"""Split another tool's table, guessing its delimiter and header from where its numbers stand."""

import collections
import csv
import itertools
import re

from mogndo_jax._storage.journal import LAST_COLUMNS
from mogndo_jax._storage.writing import unescape_formula
from mogndo_jax._tables.lines import COMMENT, TRAILING_COMMENT, Line, gaps_of, row_of
from mogndo_jax._tables.names import INDEX_NAME, ROLE, RUN_NAME, is_usual_name
from mogndo_jax._tables.numbers import is_missing, is_number
from mogndo_jax._tables.table import AmbiguousTableError, Roles, Row, Table

_SPACED_DECIMAL_COMMAS = re.compile(r'("?[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?"?( +|$)){2,}')
_ANY_NUMBER = re.compile(r"\W?\d[\d.,．，٫]*([eE]\W?\d+)?")
_LONE_NUMBER = re.compile(r"(?<![\w\[])\d")
_WHOLE = re.compile(r"\d+([.,]0*|\.\d+e\+\d+)?")
_LABEL_NAME = re.compile(r"name|label|design|run|set|seed|algorithm|method", re.IGNORECASE)


def split(lines: list[Line], header: bool | None, *, from_sheet: bool) -> Table:
    """Find the delimiter, the header and the rows of data.

    `header` says whether a first row with numbers is a header. With None, that is guessed.
    """
    filled = [line for line in lines if not line.is_empty]
    comments = {number: text for number, text in filled if COMMENT.match(text)}
    filled = [Line(n, TRAILING_COMMENT.sub("", text)) for n, text in filled if n not in comments]
    delimiter = _delimiter([line.text for line in filled[-50:]])
    rows = [row_of(line, delimiter) for line in filled]
    for row in rows[:10]:
        if re.fullmatch(r"1\.0e[-+]\d+ \*", " ".join(row.cells)):
            raise ValueError(
                f"line {row.line}: this is MATLAB's display, with a common factor. Save the "
                "matrix with writematrix instead."
            )
    first = _first_data_row(rows, header, from_sheet)
    above, rows = rows[:first], rows[first:]
    if not rows:
        raise ValueError("it holds only a header. Pass a table with one point on each line.")
    head: Row | None
    if above:
        head = _header_among(above, len(rows[0].cells))
    else:
        head = _commented_header(comments, rows, delimiter)
    names = head and head.cells
    repeated = {row.line for row in rows if row.cells == names and not _holds_data(row.cells)}
    rows = [row for row in rows if row.line not in repeated]
    notes = [
        f"line {row.line} is taken for a title or a header, not for a point"
        for row in above
        if any(_LONE_NUMBER.search(cell) and not is_usual_name(cell) for cell in row.cells)
        and not (row.cells == names and (header or _is_numbering(["", *row.cells])))
    ]
    gaps = gaps_of(lines, rows, comments, repeated)
    used, titles, rows = _rectangular(head, rows)
    roles = (
        _roles(above[-1].take(used).cells)
        if titles and head not in above[-1:] and above
        else Roles()
    )
    return Table(titles, rows, notes, delimiter, gaps, roles=roles)


def _roles(cells: list[str]) -> Roles:
    """The roles in a header's second row, such as `input, input, objective, objective`."""
    found = {
        kind: [k for k, cell in enumerate(cells) if ROLE[kind].fullmatch(cell)] for kind in ROLE
    }
    senses = [cells[k][:3].lower() for k in found["f"]]
    maximize = tuple(at for at, sense in enumerate(senses) if sense == "max")
    has_senses = senses and set(senses) <= {"min", "max"}
    return Roles(
        objectives=found["f"], maximize=maximize if has_senses else None, variables=found["x"]
    )


def _first_data_row(rows: list[Row], header: bool | None, from_sheet: bool) -> int:
    """The index of the first row of data.

    A row with a typo counts as data, so that it is refused later and not silently dropped.
    """
    pattern = _number_pattern(rows)
    first = next(
        (i for i, r in enumerate(rows) if _holds_data(r.cells) or _fits(r.cells, pattern)), None
    )
    if first is None:
        raise ValueError("it holds no row of numbers. Pass a table with one point on each line.")
    pattern = pattern or list(map(is_number, rows[first].cells))
    while first > 0 and _partly_fits(rows[first - 1].cells, pattern):
        first -= 1
        if first == 0 and header is None:
            raise AmbiguousTableError(
                f"line {rows[0].line}: it holds numbers, and something that is not a number. It "
                "may be a header, or a point that needs mending.",
                "--header, or mend it.",
                "read_csv(path, header=0)",
            )
    if header:  # the header is this row, unless a row about as wide stands above it
        return first + all(len(row.cells) < max(2, len(pattern) - 1) for row in rows[:first])
    return first + (header is None and not first and _is_numbered_header(rows, from_sheet))


def _commented_header(comments: dict[int, str], rows: list[Row], delimiter: str) -> Row | None:
    """The last comment above the data if it can be a header, as numpy.savetxt writes one."""
    line = max((number for number in comments if number < rows[0].line), default=None)
    if line is None or len(comments[line]) > csv.field_size_limit():
        return None
    head = row_of(Line(line, COMMENT.sub("", comments[line], 1)), delimiter)
    if len(names := head.cells) != len(rows[0].cells) or any(map(is_number, names)):
        return None
    keys = [
        k for k, name in enumerate(names) if RUN_NAME.fullmatch(name) or INDEX_NAME.fullmatch(name)
    ]
    keyed = [cell for row in rows for k in keys for cell in row.cells[k : k + 1]]
    whole = all(_WHOLE.fullmatch(cell) or not is_number(cell) for cell in keyed)
    return head if whole and len(names) - len(keys) > 1 else None


def _header_among(above: list[Row], width: int) -> Row:
    """The last row above the data, unless that gives units or roles for a header before it."""
    if len(above) > 1 and len(names := above[-2].cells) == width:
        units = all(re.fullmatch(r"|-|[(\[].*[)\]]", cell) for cell in above[-1].cells)
        # Names differ from each other, and most roles do not.
        roles = [cell for cell in above[-1].cells if any(r.fullmatch(cell) for r in ROLE.values())]
        if units or (len(set(roles)) < len(roles) and len(set(names)) == width):
            return above[-2]
        if any(map(is_usual_name, names)) and not any(map(is_usual_name, above[-1].cells)):
            return above[-2]
    return above[-1]


def _delimiter(lines: list[str]) -> str:
    """The delimiter that most lines with digits suggest. A space stands for any run of spaces."""

    def of(line: str) -> str:
        line = re.sub(r'"[^"]*"', "0", line).strip(" ")
        if not _SPACED_DECIMAL_COMMAS.fullmatch(line):
            for mark in "\t;|,":
                if mark in line.rstrip(";") or (mark == ";" and line.count(";") > 1):
                    return mark
        return " "

    votes = collections.Counter(of(line) for line in reversed(lines) if re.search(r"\d", line))
    return votes.most_common(1)[0][0] if votes else ","


def _holds_data(cells: list[str]) -> bool:
    """Whether a row is data: all numbers, or with one other cell, such as a label or a typo.

    One word beside whole numbers is not data, since titles and headers look like that too.
    """
    filled = [cell for cell in cells if cell]
    numbers = [cell for cell in filled if is_number(cell)]
    if not numbers:
        return False
    if all(is_number(cell) or is_missing(cell) or cell[0].isdigit() for cell in filled):
        return True
    return len(filled) - len(numbers) == 1 and not all(cell.isdigit() for cell in numbers)


def _number_pattern(rows: list[Row]) -> list[bool]:
    """Which cells are numbers, in the commonest layout among the last rows."""
    kinds = [tuple(map(is_number, row.cells)) for row in rows[-50:][::-1]]
    votes = collections.Counter(kind for kind in kinds if sum(kind) > 1)
    return list(votes.most_common(1)[0][0]) if votes else []


def _fits(cells: list[str], pattern: list[bool]) -> bool:
    """Whether a row has numbers wherever the last rows do."""
    expected = _numeric_cells(cells, pattern)
    return any(map(is_number, expected)) and all(
        is_number(cell) or is_missing(cell) for cell in expected
    )


def _partly_fits(cells: list[str], pattern: list[bool]) -> bool:
    """Whether a row has numbers, in any script, in at least half of the pattern's numeric cells."""
    expected = _numeric_cells(cells, pattern)
    numbers = sum(bool(_ANY_NUMBER.fullmatch(cell)) for cell in expected)
    return 2 * numbers >= len(expected) > 0 and not _is_numbering(cells)


def _numeric_cells(cells: list[str], pattern: list[bool]) -> list[str]:
    """The cells that the pattern expects to be numbers.

    A row of another width has none, and neither has pandas' header over a column of labels.
    """
    if len(cells) != len(pattern) or (_is_numbering(cells) and not pattern[0]):
        return []
    return [cell for cell, numeric in zip(cells, pattern, strict=True) if numeric]


def _is_numbering(cells: list[str]) -> bool:
    """Whether the cells are the title of an index or of labels, and then 0, 1 and so on."""
    names = list(itertools.takewhile(lambda cell: not is_number(cell), cells))
    titled = any(INDEX_NAME.fullmatch(name) or _LABEL_NAME.fullmatch(name) for name in names)
    numbers = cells[len(names) :]
    return titled and bool(numbers) and numbers == [str(n) for n in range(len(numbers))]


def _is_numbered_header(rows: list[Row], from_sheet: bool) -> bool:
    """Whether the first row is pandas' header 0, 1, ..., and not a point such as (0, 1)."""
    line, cells, _ = rows[0]
    filled = cells[not cells[0] :]
    if len(rows) == 1 or len(filled) < 2 or filled != [str(i) for i in range(len(filled))]:
        return False
    others = [cell for row in rows[1:] for cell in row.cells]
    if not cells[0] and rows[1].cells[0]:
        return True
    if not from_sheet and any(cell.lstrip("-").isdigit() for cell in others):
        return False  # this writer drops the ".0", so it is not pandas
    if any(re.fullmatch(r"-?\d+[.,]0", cell) for cell in others):
        return True
    cause = f"line {line}: {', '.join(filled)} may be a point, or pandas' column numbers."
    raise AmbiguousTableError(cause, "--no-header or --header.", "read_csv(path, names=...)")


def _rectangular(
    head: Row | None, rows: list[Row]
) -> tuple[list[int], list[str] | None, list[Row]]:
    """Bring all rows to one width, and drop the empty columns.

    Returns the indices of the kept columns, their titles if the header fits, and the rows.
    """
    names = head and head.cells
    width = collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    longest = [row.cells for row in rows if names and len(row.cells) == len(names) == width + 1]
    # A journal's last column is empty unless an evaluation has failed.
    has_error_column = bool(names and tuple(map(str.lower, names[-2:])) == LAST_COLUMNS)
    if not any(is_number(cells[-1]) for cells in longest) and (
        longest or (has_error_column and len(names or ()) == width + 1)
    ):
        width += 1
    if names and len(names) == width:  # a last column of remarks may be empty in some rows
        full = [row.cells[-1] for row in rows if len(row.cells) == width]
        if not any(map(is_number, full)):
            rows = [row.take(range(width)) if len(row.cells) == width - 1 else row for row in rows]
    for line, cells, _ in rows:
        if len(cells) != width:
            raise ValueError(
                f"line {line}: it has {len(cells)} values, but most lines have {width}. Mend it, "
                "or start the line with #."
            )
    if names and len(names) > width and all(map(is_usual_name, names)):
        raise ValueError(f"its column {names[-1]!r} has no values. Fill it, or remove its name.")
    used = [k for k in range(width) if any(row.cells[k] for row in rows)]
    used += [width - 1] * (has_error_column and width - 1 not in used)
    rows = [row.take(used) for row in rows] if len(used) < width else rows
    if head and len(head.cells) == width - 1 > 1:  # R and pandas leave the index without a name
        head = Row(head.line, ["", *head.cells], ["", *head.raw])
    if not head or len(head.cells) != width:
        return used, None, rows
    return used, [unescape_formula(title).strip() for title in head.take(used).raw], rows
