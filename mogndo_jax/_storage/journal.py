"""Files that grow by whole lines. Only a kill can tear one, and then it is the last."""

import contextlib
import csv
import functools
import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mogndo_jax._storage.writing import inert, write_text

_WORTH_A_SYNC = 0.1  # seconds of work; a kill loses nothing either way, but a power cut would
LAST_COLUMNS = "seconds", "error"


def _whole_lines(path: Path) -> Iterator[bytes]:
    """The file's lines, if it exists. A torn last one is cut off, or the next would run into it."""
    if not path.exists():
        return
    with open(path, "rb") as file:
        for line in file:
            if not line.endswith(b"\n"):
                return os.truncate(path, file.tell() - len(line))
            yield line


def _append(path: Path, text: str, seconds: float) -> None:
    # A buffer would write what it holds on closing, after the file has been cut back.
    with open(path, "ab", buffering=0) as file:
        size, rest = file.tell(), memoryview(text.encode())
        try:
            while rest:
                rest = rest[file.write(rest) :]
            if seconds > _WORTH_A_SYNC:
                os.fsync(file.fileno())
        except BaseException:
            file.truncate(size)
            raise


class WriteAheadLog:
    """What has happened since a checkpoint was written, beside it, as lines of JSON."""

    def __init__(self, checkpoint: Path) -> None:
        self.path = checkpoint.with_name(f"{checkpoint.name}.log")

    def read(self) -> Iterator[Any]:
        """None stands for a damaged line. Under 0.3.0, a full disk left half a line before one."""
        for line in _whole_lines(self.path):
            starts = (found.start() for found in re.finditer(rb"(?=\[\[\d+[],])", line))
            entry = _parsed(line)
            yield entry
            if entry is None and (
                whole := next(filter(None, (_parsed(line[i:]) for i in starts)), 0)
            ):
                yield whole

    def write(self, entry: Any, seconds: float) -> None:
        _append(self.path, json.dumps(entry) + "\n", seconds)

    def clear(self) -> None:
        self.path.write_bytes(b"")


def _parsed(line: bytes) -> Any:
    with contextlib.suppress(ValueError):
        return json.loads(line)
    return None


class Journal:
    """A CSV file with a row for each evaluation: variables, values, `seconds` and `error`."""

    def __init__(self, path: str | os.PathLike, variables: Sequence[str]) -> None:
        self._path, self._variables = Path(path).absolute(), _as_written(tuple(variables))
        self._values: list[str] = []
        self.rows = 0
        if not self._path.exists() or not self._path.stat().st_size:
            self._rewrite([])
            return
        with open(self._path, "rb") as file:
            header = _cells(first := file.readline())
        ours = header[: len(variables)] + header[-2:] == [*self._variables, *LAST_COLUMNS]
        if not ours or not first.endswith(b"\n"):
            raise ValueError(f"{path} is no journal of these variables: use another path.")
        self._values = header[len(variables) : -2]
        self.rows = sum(1 for _ in _whole_lines(self._path)) - 1

    def write(
        self,
        designs: list[list[Any]],
        values: dict[str, list[Any]],
        errors: list[str],
        seconds: float,
    ) -> None:
        """`values` are named columns. The file gains those that it lacks."""
        columns = dict(zip(_as_written(tuple(values)), values.values(), strict=True))
        if not columns.keys() <= set(self._values) or not self._path.exists():
            self._rewrite(list(dict.fromkeys([*self._values, *columns])))
        blank, each = [""] * len(designs), f"{seconds / len(designs):.6g}"
        rows = zip(designs, errors, *(columns.get(n, blank) for n in self._values), strict=True)
        text = "".join(_line([*x, *cells, each, error]) for x, error, *cells in rows)
        _append(self._path, text, seconds)
        self.rows += len(designs)

    def _rewrite(self, names: list[str]) -> None:
        """With further columns of values, which are empty in the rows so far."""
        rows, gap = [*map(_cells, _whole_lines(self._path))][1:], len(names) - len(self._values)
        rows = [[*row[:-2], *[""] * gap, *row[-2:]] for row in rows]
        lines = (_line(row, raw=True) for row in [[*self._variables, *names, *LAST_COLUMNS], *rows])
        write_text(self._path, "".join(lines))
        self._values, self.rows = names, len(rows)


@functools.lru_cache(8)
def _as_written(names: tuple[str, ...]) -> list[str]:
    return _cells(_line(names).encode())


def _line(cells: Sequence[Any], raw: bool = False) -> str:
    text = io.StringIO()
    flat = (re.sub(r"[\r\n]+", " ", cell) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(text, lineterminator="\n").writerow(flat if raw else map(inert, flat))
    return text.getvalue().encode(errors="backslashreplace").decode()


def _cells(line: bytes) -> list[str]:
    return next(csv.reader([line.decode(errors="replace").partition("\r")[0]]), [])
