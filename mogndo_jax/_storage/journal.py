"""A journal, which grows by whole rows. Only a kill can tear one, and then it is the last."""

import collections
import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from mogndo_jax._base.naming import unused_name
from mogndo_jax._storage.legend import LEGEND, Legend
from mogndo_jax._storage.writing import append_to, atomically, inert, revived

LAST_COLUMNS = "seconds", "error"
_LATEST = 200  # rows, among which some are chosen to see whether they are of this problem


class Journal:
    """A CSV file with a row for each evaluation: variables, values, `seconds` and `error`."""

    def __init__(
        self,
        path: str | os.PathLike,
        variables: Sequence[str],
        objectives: Sequence[str],
        most_lines: int,
    ) -> None:
        """A row takes more than one line, up to `most_lines`, only if a label has line breaks."""
        self.path, self._variables = Path(path).absolute(), list(variables)
        self._values: list[str] = []
        self._last = [unused_name(name, [*variables, *objectives]) for name in LAST_COLUMNS]
        self._legend: list[str] = []  # the title of a further, empty column, if the file has one
        self._most_lines, self._written_for = most_lines, None
        self.rows = 0
        # The last rows with values that the file had: their variables, and their named columns.
        self.last_designs: list[list[str]] = []
        self.last_values: dict[str, list[str]] = {}
        if self.path.exists() and self.path.stat().st_size:
            self._read_header(objectives)
            self._read_last_rows()
        else:
            self._rewrite([], [])

    def write(
        self,
        designs: list[list[Any]],
        values: dict[str, list[Any]],
        errors: list[str],
        legend: Legend | None,
        seconds: float,
    ) -> None:
        """`values` are named columns. The file gains those that it lacks, and the `legend`."""
        names = list(dict.fromkeys([*self._values, *values]))
        is_whole = names == self._values and self.path.exists()
        if not is_whole or (self._legend and legend not in (None, self._written_for)):
            header = [*self._variables, *names, *self._last]
            own = legend and legend._replace(seconds=self._last[0], error=self._last[1])
            titles = own.titles(header) if own else self._legend
            if not is_whole or titles != self._legend:
                self._rewrite(names, titles)
            self._written_for = legend  # type: ignore[assignment]
        blank, each = [""] * len(designs), f"{seconds / len(designs):.6g}"
        end = [""] * len(self._legend)
        rows = zip(designs, errors, *(values.get(n, blank) for n in self._values), strict=True)
        lines = ([*x, *cells, each, _in_one_line(error), *end] for x, error, *cells in rows)
        text = "".join(_line(map(inert, cells)) for cells in lines)
        append_to(self.path, text.encode(errors="backslashreplace"), seconds)
        self.rows += len(designs)

    def _read_header(self, objectives: Sequence[str]) -> None:
        with open(self.path, "rb") as file:
            header = list(map(revived, _cells(_record(file, most_lines=10_000))))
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
        """Those below the header. Bytes that are no UTF-8 stay as they are."""
        rows = csv.reader(record.decode(errors="surrogateescape") for record in self._records())
        return itertools.islice(filter(any, rows), 1, None)

    def _records(self) -> Iterator[bytes]:
        """The text of each row, the header first. A new row must not run into the last one.

        So that row gets its line end if it is whole, as after an editor, and else it is cut off.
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
                append_to(self.path, b"\n", 0)
            yield record

    def _rewrite(self, names: list[str], legend: list[str]) -> None:
        """With further columns of values, which are empty in the rows so far."""
        gap, end = [""] * (len(names) - len(self._values)), len(self._variables) + len(self._values)

        def widened(row: list[str]) -> list[str]:
            remarks = [cell for cell in row[end + 2 :] if cell]
            return [*row[:end], *gap, *row[end : end + 2], *(remarks or [""] * len(legend))]

        header = map(inert, [*self._variables, *names, *self._last, *legend])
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


def _line(cells: Any) -> str:
    csv.writer(text := io.StringIO()).writerow(cells)  # only its own line end has \r quoted too
    return text.getvalue()[:-2] + "\n"


def _cells(record: bytes) -> list[str]:
    """None of a row that is no CSV, such as one that ends inside a quoted cell."""
    with contextlib.suppress(csv.Error):
        return next(csv.reader([record.decode("utf-8-sig", errors="replace")], strict=True), [])
    return []
