"""Write files whole or not at all, and keep users' text as text."""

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
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

PARTIAL = "." + "[0-9a-f]" * 32 + ".partial"  # the pattern of a file that is being written
# Text that has its own apostrophe gets one more, so that reading can take exactly one away.
_RISKY = re.compile("'* *[=+\\-@\t\r\ufeff]")
_WORTH_A_SYNC = 0.1  # seconds of work; a kill loses nothing either way, but a power cut would


@contextlib.contextmanager
def atomically(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is complete and on the disk.

    In all else it acts as `open` does: it follows a link, keeps permissions, and respects them.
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
    """Add all of it to a file that exists, or none. It stands for so many `seconds` of work."""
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
    """The group and the mode, as far as the source exists and the file system has them."""
    with contextlib.suppress(OSError, AttributeError):
        os.chown(target, -1, source.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copymode(source, target)


def write_text(path: str | os.PathLike, text: str) -> None:
    with atomically(path) as file:
        file.write(text.encode())


def write_csv(
    path: str | os.PathLike, rows: Sequence[dict[str, Any]], header: Sequence[str] = ()
) -> None:
    """Rows as UTF-8 CSV. The columns are those in the `header`, and then all others."""
    columns = list(dict.fromkeys([*header, *(name for row in rows for name in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(name, "")) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _RISKY.match(cell) else cell


def revived(cell: str) -> str:
    """The inverse of `inert`."""
    return cell[1:] if cell.startswith("'") and _RISKY.match(cell) else cell


def distinct_labels(labels: Sequence[Any]) -> list[Any]:
    """Options' labels for a file. The text "1" gets an apostrophe if the number 1 is one too."""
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
    """A harmless name for any text. Different texts get different names."""
    safe = re.sub(r"[^a-z0-9_-]+", "_", text.lower())[:60].strip("_-")
    return (
        safe if safe and safe == text else f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
    )
