"""The one stored format: named arrays and a JSON header in a .npz file, without pickle.

A checkpoint's log follows the archive in the same file, as lines of JSON. So a copy of that one
file holds everything, and writing the checkpoint anew empties its log in the same instant.
"""

import contextlib
import functools
import io
import json
import mmap
import os
import zipfile
import zlib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mogndo_jax._base import VERSION
from mogndo_jax._storage.writing import append_to, atomically

VERSIONS = {"result": 4, "checkpoint": 5, "study": 1}
_MAX_BYTES = 16 * 10**9
_END_OF_ZIP, _END_LENGTH = b"PK\x05\x06", 22  # an archive's last record; JSON has no such bytes
_STAMP_LENGTH = 2**14  # enough bytes for the list of checksums at the end of an archive


@functools.cache
def library_versions() -> dict[str, str]:
    others = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")}
    return {"mogndo_jax": VERSION, **others}


def write(
    path: str | os.PathLike,
    kind: str,
    header: dict[str, Any],
    arrays: dict[str, Any],
    log: Iterable[object] = (),
) -> None:
    """Write a file atomically. `kind` is a key of `VERSIONS`, and `log` is for a checkpoint."""
    own = {"format": f"mogndo_jax {kind}", "version": VERSIONS[kind]}
    text = json.dumps(own | {"libraries": library_versions()} | header)
    with atomically(path) as file:
        # A checkpoint is written again and again, and its numbers hardly compress.
        save = np.savez if kind == "checkpoint" else np.savez_compressed
        save(file, allow_pickle=False, header=np.array(text), **arrays)
        file.writelines(map(_line, log))


def append(path: Path, entry: dict[str, Any], seconds: float) -> None:
    """Add an entry to a checkpoint's log. `seconds` is as in `append_to`."""
    append_to(path, _line(entry), seconds)


def stamp(path: Path) -> tuple[int, bytes] | None:
    """A checkpoint's size and last bytes, which change with each write. None without a file."""
    with (
        contextlib.suppress(FileNotFoundError, NotADirectoryError),
        open(path, "rb", buffering=0) as file,
    ):
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _STAMP_LENGTH, 0))
        return size, file.read(_STAMP_LENGTH)
    return None


def read(
    path: str | os.PathLike, kind: str, *, with_arrays: bool = True
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a file. Anything but a whole file of this `kind` is refused.

    If a checkpoint is read with its arrays, `header["log"]` holds the entries of its log.
    """
    with Path(path).open("rb") as whole:
        try:
            file, log = _archive_and_log(whole) if kind == "checkpoint" else (whole, b"")
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
                    raise ValueError(f"it unpacks to more than {_MAX_BYTES // 10**9} GB")
            file.seek(0)
            stored = np.load(file, allow_pickle=False)
            arrays = {name: stored[name] for name in (stored if with_arrays else ["header"])}
            header = json.loads(arrays.pop("header").item())
            found, version = header["format"], header["version"]
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            KeyError,
            ValueError,
            TypeError,
        ) as error:
            raise ValueError(
                f"{path} is not a mogndo_jax {kind}, or is damaged ({error}). It was left as it "
                "is: restore it, or use another path."
            ) from None
    if found != f"mogndo_jax {kind}":
        raise ValueError(f"{path} is a {found}, not a mogndo_jax {kind}: use another path.")
    if version not in range(1, VERSIONS[kind] + 1):
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to {VERSIONS[kind]}: "
            "upgrade mogndo_jax."
        )
    if kind == "checkpoint" and with_arrays:
        entries = [
            e if isinstance(e, dict) else None for e in map(parse_line, log.split(b"\n")[1:])
        ]
        # A kill may have torn the last line. None stands for any other that is damaged.
        header["log"] = tuple(entries[:-1] if entries[-1:] == [None] else entries)
    return header, arrays


def parse_line(line: bytes) -> Any:
    """The JSON value of a line, or None if the line is damaged."""
    with contextlib.suppress(ValueError):
        return json.loads(line)
    return None


def _line(entry: object) -> bytes:
    """A log entry as JSON. The line break comes first, to part it from a torn line before it."""
    return b"\n" + json.dumps(entry, default=np.ndarray.tolist).encode()


def _archive_and_log(file: BinaryIO) -> tuple[BinaryIO, bytes]:
    """Split a checkpoint into its zip archive and the bytes of the log that follows."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = content.rfind(_END_OF_ZIP) + _END_LENGTH
        return (io.BytesIO(content[:end]), content[end:]) if end < len(content) else (file, b"")
