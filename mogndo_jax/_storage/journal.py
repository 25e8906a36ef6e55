"""The journal, a CSV file that grows by whole rows. A killed process can tear only the last."""

import collections
import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from mogndo_jax._base.naming import unused_name
from mogndo_jax._storage.legend import LEGEND, Legend
from mogndo_jax._storage.writing import append_to, atomically, escape_formula, unescape_formula

LAST_COLUMNS = "seconds", "error"
_LATEST = 200  # rows that are kept at hand, to check that a journal belongs to this problem


class Journal:
    """A CSV file with a row for each evaluation: variables, values, `seconds` and `error`."""

    def __init__(
        self,
        path: str | os.PathLike,
        variables: Sequence[str],
        objectives: Sequence[str],
        most_lines: int,
    ) -> None:
        """Open the journal at `path`, or create it.

        `most_lines` is the most lines that one row can take. It exceeds 1 only if a label has line
        breaks.
        """
        self.path, self._variables = Path(path).absolute(), list(variables)
        self._values: list[str] = []  # the titles between the variables and `seconds`
        self._last = [unused_name(name, [*variables, *objectives]) for name in LAST_COLUMNS]
        self._legend: list[str] = []  # the title of a further, empty column, if the file has one
        self._most_lines = most_lines
        self._written_for: Legend | None = None  # the legend that the header was last checked for
        self.rows = 0
        # The last rows without an error that the file had when it was opened: the cells of their
        # variables, and their values by column.
        self.last_designs: list[list[str]] = []
        self.last_values: dict[str, list[str]] = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read_header(objectives)
            self._read_last_rows()
        else:
            self._rewrite(names=[], legend=[])

    def write(
        self,
        designs: list[list[Any]],
        values: dict[str, list[Any]],
        errors: list[str],
        legend: Legend | None,
        seconds: float,
    ) -> None:
        """Append a row for each design. `seconds` is the time of all these evaluations together.

        `values` holds columns by name. The file is first rewritten if it lacks any of them, or has
        another legend.
        """
        names = list(dict.fromkeys([*self._values, *values]))
        has_all_columns = names == self._values and self.path.exists()
        if not has_all_columns or (self._legend and legend not in (None, self._written_for)):
            header = [*self._variables, *names, *self._last]
            own = legend and legend._replace(seconds=self._last[0], error=self._last[1])
            titles = own.titles(header) if own else self._legend
            if not has_all_columns or titles != self._legend:
                self._rewrite(names, titles)
            self._written_for = legend
        blank, seconds_each = [""] * len(designs), f"{seconds / len(designs):.6g}"
        end = [""] * len(self._legend)
        rows = zip(designs, errors, *(values.get(n, blank) for n in self._values), strict=True)
        lines = ([*x, *cells, seconds_each, _in_one_line(error), *end] for x, error, *cells in rows)
        text = "".join(_line(map(escape_formula, cells)) for cells in lines)
        append_to(self.path, text.encode(errors="backslashreplace"), seconds)
        self.rows += len(designs)

    def _read_header(self, objectives: Sequence[str]) -> None:
        with open(self.path, "rb") as file:
            header = list(map(unescape_formula, _cells(_record(file, most_lines=10_000))))
        self._legend = [header.pop()] if header and LEGEND.fullmatch(header[-1]) else []
        if not self._legend:  # such a journal may have spaces in place of a name's line breaks
            own = {_in_one_line(name): name for name in (*self._variables, *objectives)}
            header = [own.get(title, title) for title in header]
        count, last = len(self._variables), [title.rstrip("_") for title in header[-2:]]
        if header[:count] + last != [*self._variables, *LAST_COLUMNS]:
            raise ValueError(
                f"{self.path} is no journal of these variables. Its first line would have to begin "
                f"with {self._variables[0]!r} and end with 'seconds,error', with commas between "
                "the columns. Use another path, and pass this table as initial= if it has earlier "
                "data."
            )
        self._values = [unused_name(title, self._variables) for title in header[count:-2]]

    def _read_last_rows(self) -> None:
        count, error = len(self._variables), len(self._variables) + len(self._values) + 1
        last: collections.deque[list[str]] = collections.deque(maxlen=_LATEST)
        for row in self._rows():
            self.rows += 1
            if len(row) > error and not any(row[error:]):
                last.append(row)
        self.last_designs = [row[:count] for row in last]
        columns = {n: [row[at] for row in last] for at, n in enumerate(self._values, count)}
        self.last_values = {name: cells for name, cells in columns.items() if any(cells)}

    def _rows(self) -> Iterator[list[str]]:
        """The cells of each row below the header. Bytes that are not UTF-8 survive a rewrite."""
        rows = csv.reader(record.decode(errors="surrogateescape") for record in self._records())
        return itertools.islice(filter(any, rows), 1, None)

    def _records(self) -> Iterator[bytes]:
        """Yield the bytes of each row, the header first, and repair the end of the file.

        A new row must not run into the last one. So a last row without a line end gets one if it
        has all its cells, as after an editor, and is cut off if it is torn.
        """
        if not self.path.exists():
            return
        width = len(self._variables) + len(self._values) + len(self._last) + len(self._legend)
        with open(self.path, "rb") as file:
            record = _record(file, most_lines=10_000)
            while following := _record(file, self._most_lines):
                yield record
                record = following
            is_open = self._most_lines > 1 and record.count(b'"') % 2
            if is_open or not record.endswith(b"\n"):
                if len(_cells(record)) < width:
                    return os.truncate(self.path, file.tell() - len(record))
                append_to(self.path, b"\n", seconds=0)
            yield record

    def _rewrite(self, names: list[str], legend: list[str]) -> None:
        """Write the file anew with these columns of values. New ones are empty in earlier rows."""
        gap, end = [""] * (len(names) - len(self._values)), len(self._variables) + len(self._values)

        def widened(row: list[str]) -> list[str]:
            remarks = [cell for cell in row[end + 2 :] if cell]
            return [*row[:end], *gap, *row[end : end + 2], *(remarks or [""] * len(legend))]

        header = map(escape_formula, [*self._variables, *names, *self._last, *legend])
        lines = [_line(header), *(_line(widened(row)) for row in self._rows())]
        with atomically(self.path) as file:
            file.write("".join(lines).encode(errors="surrogateescape"))
        self._values, self._legend, self.rows = names, legend, len(lines) - 1


def _record(file: BinaryIO, most_lines: int) -> bytes:
    """The next row's text. A line break inside quotes does not end it."""
    record = file.readline()
    for _ in range(most_lines - 1):
        if not record.count(b'"') % 2 or not (line := file.readline()):
            break
        record += line
    return record


def _in_one_line(text: str) -> str:
    return re.sub(r"[\r\n]+", " ", text) if text else text


def _line(cells: Iterable[object]) -> str:
    # The writer quotes a cell with \r only under its default line end, so that is replaced later.
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue()[:-2] + "\n"


def _cells(record: bytes) -> list[str]:
    """The cells of a row, or an empty list if it is not valid CSV, as when a quote stays open."""
    with contextlib.suppress(csv.Error):
        return next(csv.reader([record.decode("utf-8-sig", errors="replace")], strict=True), [])
    return []
