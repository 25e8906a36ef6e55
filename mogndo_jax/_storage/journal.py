"""Files that grow a line at a time, and that a kill can leave with at most one line torn."""

import csv
import io
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mogndo_jax._storage.writing import inert, write_text

_WORTH_A_SYNC = 0.1  # seconds of work; a kill loses nothing either way, but a power cut would


def whole_lines(path: Path) -> list[bytes]:
    """The file's lines, or none if it is absent."""
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


def _mend(path: Path, lines: list[bytes]) -> None:
    """Cut off a torn last line, which the next one would run into."""
    if path.exists():
        os.truncate(path, sum(len(line) + 1 for line in lines))


def _append(path: Path, text: str, seconds: float) -> None:
    with open(path, "ab") as file:
        size = file.tell()
        try:
            file.write(text.encode())
            file.flush()
        except OSError:
            os.truncate(path, size)
            raise
        if seconds > _WORTH_A_SYNC:
            os.fsync(file.fileno())


class WriteAheadLog:
    """What has happened since a checkpoint was written, beside it, as lines of JSON."""

    def __init__(self, checkpoint: Path) -> None:
        self.path = checkpoint.with_name(f"{checkpoint.name}.log")

    def read(self) -> list[Any]:
        lines = whole_lines(self.path)
        try:
            entries = [json.loads(line) for line in lines]
        except ValueError:
            raise ValueError(
                f"{self.path} is damaged. Delete it to redo its evaluations."
            ) from None
        _mend(self.path, lines)
        return entries

    def write(self, entry: Any, seconds: float) -> None:
        _append(self.path, json.dumps(entry) + "\n", seconds)

    def clear(self) -> None:
        self.path.write_bytes(b"")


class Journal:
    """A CSV file with a row for each evaluation: variables, values, `seconds` and `error`."""

    def __init__(self, path: str | os.PathLike, variables: Sequence[str]) -> None:
        self._path, self._variables = Path(path), list(variables)
        lines = whole_lines(self._path)
        header = _cells(lines[0]) if lines else []
        ours = header[: len(variables)] + header[-2:] == _cells(self._header([]).encode())
        if not ours and self._path.exists() and self._path.stat().st_size:
            raise ValueError(f"{path} is no journal of these variables: use another path.")
        self._values, self.rows = header[len(variables) : -2], len(lines[1:])
        _mend(self._path, lines)
        if not ours:
            write_text(self._path, self._header([]))

    def write(
        self, rows: list[list[Any]], names: Sequence[str], seconds: float, error: str
    ) -> None:
        """Each row has its variables and then, unless it failed, the values with these `names`."""
        if names and not self._values:
            self._widen(names)
        if names and _cells(_line(names).encode()) != self._values:
            error = f"Other values than the columns: {[row[-len(names) :] for row in rows]}"
            rows = [row[: len(self._variables)] for row in rows]
        width = len(self._variables) + len(self._values)
        each = [f"{seconds / len(rows):.6g}", error]
        text = "".join(_line([*row, *[""] * (width - len(row)), *each]) for row in rows)
        _append(self._path, text, seconds)
        self.rows += len(rows)

    def _widen(self, names: Sequence[str]) -> None:
        """The first values show which columns there are."""
        rows = [_cells(line) for line in whole_lines(self._path)[1:]]
        text = "".join(_line([*r[:-2], *[""] * len(names), *r[-2:]], raw=True) for r in rows)
        write_text(self._path, self._header(names) + text)
        self._values = _cells(_line(names).encode())

    def _header(self, values: Sequence[str]) -> str:
        return _line([*self._variables, *values, "seconds", "error"])


def _line(cells: Sequence[Any], raw: bool = False) -> str:
    text = io.StringIO()
    flat = (re.sub(r"[\r\n]+", " ", cell) if isinstance(cell, str) else cell for cell in cells)
    csv.writer(text, lineterminator="\n").writerow(flat if raw else map(inert, flat))
    return text.getvalue()


def _cells(line: bytes) -> list[str]:
    return next(csv.reader(line.decode(errors="replace").splitlines()[:1]), [])
