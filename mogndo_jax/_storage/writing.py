"""Write files atomically, and escape users' text for CSV cells and file names."""

import contextlib
import csv
import errno
import functools
import hashlib
import io
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

PARTIAL = "." + "[0-9a-f]" * 32 + ".partial"  # the pattern of a file that is being written
# The start of text that a spreadsheet may run as a formula. Leading apostrophes match too, so such
# text gets one more, and reading can always take exactly one away.
_FORMULA_START = re.compile("'* *[=+\\-@\t\r\ufeff]")
# An append is synced if it records more seconds of work than this. Without a sync, a power cut can
# lose it, though a killed process cannot.
_WORTH_A_SYNC = 0.1


@contextlib.contextmanager
def atomically(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is complete and on the disk.

    Like `open`, this follows a link, keeps the file's permissions, and respects them.
    """
    if os.path.exists(path) and not os.path.isfile(path):  # such as /dev/stdout
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    if (exists := target.exists()) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    with replacing(target, mode=0o600 if exists else 0o666) as file:
        copy_permissions(target, Path(file.name))
        yield file


@contextlib.contextmanager
def replacing(path: Path, mode: int) -> Iterator[BinaryIO]:
    """A new file under a temporary name, which is renamed to `path` in the end."""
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


def append_to(path: Path, content: bytes, seconds: float) -> None:
    """Append all of `content` to an existing file or, after an error, none of it.

    `seconds` is the time of the work that the content records, which decides whether to sync.
    """
    # A buffer would write what it holds on closing, after the file has been cut back.
    with open(path, "r+b", buffering=0) as file:
        size, rest = file.seek(0, os.SEEK_END), memoryview(content)
        try:
            while rest:
                rest = rest[file.write(rest) :]
            if seconds > _WORTH_A_SYNC:
                os.fsync(file.fileno())
        except BaseException:
            file.truncate(size)
            raise


def copy_permissions(source: Path, target: Path) -> None:
    """Copy the group and the mode, as far as the source exists and the file system allows."""
    with contextlib.suppress(OSError, AttributeError):
        os.chown(target, -1, source.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copymode(source, target)


def write_text(path: str | os.PathLike, text: str) -> None:
    with atomically(path) as file:
        file.write(text.encode())


def write_csv(
    path: str | os.PathLike, rows: Sequence[Mapping[str, object]], header: Sequence[str] = ()
) -> None:
    """Write rows as UTF-8 CSV, with the columns of `header` first and then all others."""
    columns = list(dict.fromkeys([*header, *(name for row in rows for name in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(escape_formula, columns))
    writer.writerows([escape_formula(row.get(name, "")) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def escape_formula(cell: object) -> object:
    """Escape text that a spreadsheet would run as a formula, by an apostrophe before it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """The inverse of `escape_formula`."""
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell) else cell


def distinct_labels(labels: Sequence[Any]) -> list[Any]:
    """The labels of a choice's options, changed so that they differ when written as text.

    For example, the text "1" gets an apostrophe if the number 1 is an option too.
    """
    plain = {str(label) for label in labels if not isinstance(label, str)}
    taken = {str(label) for label in labels}
    distinct = []
    for label in labels:
        if isinstance(label, str) and label in plain:
            while label in taken:
                label = f"'{label}"
            taken.add(label)
        distinct.append(label)
    return distinct


def file_name(text: str) -> str:
    """A safe file name for any text. Different texts get different names."""
    safe = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:60].strip("_-")
    return (
        safe if safe and safe == text else f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
    )
