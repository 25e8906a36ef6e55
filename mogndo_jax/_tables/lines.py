"""Split a text into lines, a line into cells, and find the gaps between the rows."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from mogndo_jax._base.naming import tidy
from mogndo_jax._tables.names import RUN_TITLE
from mogndo_jax._tables.table import Gaps, Row

MAX_LINES = 1_000_000
COMMENT = re.compile(r"""\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|//)""")
# A comment after a number. The pattern spares a label such as "run 1 #2", a spreadsheet's #N/A,
# and a percent sign before a further column.
TRAILING_COMMENT = re.compile(
    r"(?<=[\d.])[\s,;]*(#(?!\d+\s*[,;|\t]|[A-Z/0]+[!?]|N/A)|//|(?<=\s)%(?!\s*[,;|\t])).*"
)
_LINE_END = re.compile(r"\r+\n|\r|\n")
_QUOTED_CELL = r'(?<![^\r\n,;\t|]) *+"(?:[^"]++|"")*+"(?= *+(?:[\r\n,;\t|]|\Z))'
_LINE = re.compile(rf"((?:{_QUOTED_CELL}|[^\r\n,;\t|]++|[,;\t|])*+)(?:{_LINE_END.pattern}|\Z)")


class Line(NamedTuple):
    """The text of one row. A quoted cell may hold line breaks."""

    number: int
    text: str

    @property
    def is_empty(self) -> bool:
        return not self.text.strip(' \t,;"\xa0')


def lines_of(text: str) -> list[Line]:
    if max(text.count("\n"), text.count("\r") // 2) > MAX_LINES:
        raise ValueError(f"it has more than {MAX_LINES:,} lines: pass fewer.")
    # Files that were joined have a byte-order mark at each joint.
    return [Line(number, part.removeprefix("\ufeff")) for number, part in _numbered(text)]


def _numbered(text: str) -> Iterator[tuple[int, str]]:
    """Each row's text with the number of its first line. A break within quotes ends no row."""
    if '"' not in text:
        yield from enumerate(_LINE_END.split(text), 1)
        return
    number = 1
    for part in _LINE.findall(text):
        yield number, part
        number += 1 + len(_LINE_END.findall(part))


def row_of(line: Line, delimiter: str, *, is_exact: bool = False) -> Row:
    """Split a line into cells. The tidied cells end with the last one that is filled.

    With `is_exact`, spaces before a quote and a final semicolon belong to the cells.
    """
    text = line.text.strip() if delimiter == " " else line.text
    if delimiter != ";" and not is_exact:
        text = text.rstrip(" ").removesuffix(";")  # as MATLAB ends a row
    skips_spaces = delimiter == " " or (not is_exact and ' "' in text)
    if '"' not in text and not skips_spaces:
        raw = text.split(delimiter)
    else:
        try:
            raw = next(csv.reader([text], delimiter=delimiter, skipinitialspace=skips_spaces), [])
        except csv.Error as error:
            raise ValueError(f"line {line.number}: {error}. Put one point on each line.") from None
    is_plain = text.isascii() and "'" not in text  # then stripping is all that `tidy` would do
    cells = list(map(str.strip if is_plain else tidy, raw))
    while cells and not cells[-1]:
        cells.pop()
    return Row(line.number, cells, raw)


def gaps_of(
    lines: list[Line], rows: list[Row], comments: dict[int, str], headers: set[int]
) -> Gaps:
    """Find the lines that may separate runs.

    `comments` maps line numbers to texts, and `headers` are the lines that repeat the header.
    """
    blank = [line.number for line in lines if not line.text.strip(" ")]
    ends = [
        row.line + 1
        for row in (rows if comments else ())
        if comments.get(row.line + 1, "").strip() == "#"
        and not re.match(r"\s*# ?\w+ \w", comments.get(row.line + 2, ""))  # a framed remark
    ]
    # A comment heads a run if it names one, or if the first rows have such a heading too.
    worded = {line for line, comment in comments.items() if re.search(r"\w", comment)}
    is_headed = rows and rows[0].line - 1 in worded
    titles = {line for line in worded if is_headed or RUN_TITLE.search(comments[line])}
    return Gaps(blank, sorted([*headers, *comments]), ends, sorted(titles | headers))
