"""Write files whole or not at all, and keep users' text as text."""

import contextlib
import csv
import functools
import hashlib
import io
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO


@contextlib.contextmanager
def atomically(path: str | os.PathLike, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is complete and on the disk."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb", opener=functools.partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | os.PathLike, text: str) -> None:
    with atomically(path) as file:
        file.write(text.encode())


def write_csv(
    path: str | os.PathLike, rows: Sequence[dict[str, Any]], header: Sequence[str] = ()
) -> None:
    """Rows as UTF-8 CSV. `header` serves if there are none."""
    columns = list(dict.fromkeys(name for row in rows for name in row)) or header
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(name, "")) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if risky else cell


def file_name(text: str) -> str:
    """A harmless name for any text. Different texts get different names."""
    safe = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:60].strip("_-")
    return (
        safe if safe and safe == text else f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
    )
