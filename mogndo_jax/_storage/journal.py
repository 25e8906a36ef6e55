"""A journal, which grows by whole lines. Only a kill can tear one, and then it is the last."""

import collections
import contextlib
import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mogndo_jax._storage.writing import append_to, atomically, inert

LAST_COLUMNS = "seconds", "error"
_LATEST = 200  # rows, among which some are chosen to see whether they are of this problem


def _whole_lines(path: Path, is_whole: Callable[[bytes], Any]) -> Iterator[bytes]:
    """The file's lines, if it exists. The next line must not run into a last one without an end.

    Such a line gets its end if it `is_whole`, as after an editor, and is cut off if it is torn.
    """
    if not path.exists():
        return
    with open(path, "rb") as file:
        for line in file:
            if not line.endswith(b"\n"):
                if not is_whole(line):
                    return os.truncate(path, file.tell() - len(line))
                append_to(path, b"\n", 0)
                yield line + b"\n"
                return
            yield line


class Journal:
    """A CSV file with a row for each evaluation: variables, values, `seconds` and `error`."""

    def __init__(self, path: str | os.PathLike, variables: Sequence[str]) -> None:
        self.path, self._variables = Path(path).absolute(), as_written(tuple(variables))
        self._values: list[str] = []
        self.rows = 0
        # The last rows with values that the file had: their variables, and their named columns.
        self.last_designs: list[list[str]] = []
        self.last_values: dict[str, list[str]] = {}
        if not self.path.exists() or not self.path.stat().st_size:
            self._rewrite([])
            return
        with open(self.path, "rb") as file:
            header = _cells(file.readline())
        if header[: len(variables)] + header[-2:] != [*self._variables, *LAST_COLUMNS]:
            raise ValueError(
                f"{path} is no journal of these variables. Its first line would have to begin with "
                f"{self._variables[0]!r} and end with 'seconds,error', with commas between the "
                "columns. Use another path, and pass this table as initial= if it has earlier data."
            )
        self._values = header[len(variables) : -2]
        last: collections.deque[list[str]] = collections.deque(maxlen=_LATEST)
        for row in self._rows():
            self.rows += 1
            if len(row) == len(header) and not row[-1]:
                last.append(row)
        self.last_designs = [row[: len(variables)] for row in last]
        columns = ([row[at] for row in last] for at in range(len(variables), len(header) - 2))
        self.last_values = {
            n: own for n, own in zip(self._values, columns, strict=True) if any(own)
        }

    def write(
        self,
        designs: list[list[Any]],
        values: dict[str, list[Any]],
        errors: list[str],
        seconds: float,
    ) -> None:
        """`values` are named columns. The file gains those that it lacks."""
        columns = dict(zip(_names_as_written(tuple(values)), values.values(), strict=True))
        if not columns.keys() <= set(self._values) or not self.path.exists():
            self._rewrite(list(dict.fromkeys([*self._values, *columns])))
        blank, each = [""] * len(designs), f"{seconds / len(designs):.6g}"
        rows = zip(designs, errors, *(columns.get(n, blank) for n in self._values), strict=True)
        text = "".join(_line([*x, *cells, each, error]) for x, error, *cells in rows)
        append_to(self.path, text.encode(), seconds)
        self.rows += len(designs)

    def _rows(self) -> Iterator[list[str]]:
        """Those below the header. Bytes that are no UTF-8 stay as they are."""
        width = len(self._variables) + len(self._values) + len(LAST_COLUMNS)
        lines = _whole_lines(self.path, lambda line: len(_cells(line)) >= width)
        rows = csv.reader(line.decode(errors="surrogateescape") for line in lines)
        return itertools.islice(filter(any, rows), 1, None)

    def _rewrite(self, names: list[str]) -> None:
        """With further columns of values, which are empty in the rows so far."""
        gap, end = [""] * (len(names) - len(self._values)), len(self._variables) + len(self._values)
        rows, text = [[*row[:end], *gap, *row[end:]] for row in self._rows()], io.StringIO()
        header = [*self._variables, *names, *LAST_COLUMNS]
        csv.writer(text, lineterminator="\n").writerows([header, *rows])
        with atomically(self.path) as file:
            file.write(text.getvalue().encode(errors="surrogateescape"))
        self._values, self.rows = names, len(rows)


def as_written(names: tuple[Any, ...]) -> list[str]:
    """Names or labels, as they are read back from a journal."""
    return _cells(_line(names).encode())


_names_as_written = functools.lru_cache(8)(as_written)  # each row needs them


def _line(cells: Sequence[Any]) -> str:
    text = io.StringIO()
    flat = (re.sub(r"[\r\n]+", " ", cell) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(text, lineterminator="\n").writerow(map(inert, flat))
    return text.getvalue().encode(errors="backslashreplace").decode()


def _cells(line: bytes) -> list[str]:
    """None of a line that is no CSV, such as one that ends inside a quoted cell."""
    with contextlib.suppress(csv.Error):
        return next(csv.reader([line.decode("utf-8-sig", errors="replace")], strict=True), [])
    return []
