"""The cache of compiled programs on disk. Errors are ignored, since a miss costs only time.

An entry is executable code, so it is read only if nobody but its owner could have written it. It
is renamed into place whole and never changed, so processes share the folder without a lock.
"""

import contextlib
import functools
import hashlib
import logging
import os
import stat
import time
from pathlib import Path

from mogndo_jax._storage.writing import PARTIAL, replacing

MAX_BYTES = 500 * 10**6
_ENTRIES = "[0-9a-f]" * 32 + ".program"
_CHECKSUM_BYTES = 32  # each entry begins with a SHA-256 of its key and content
_ABANDONED_SECONDS = 3600  # the age at which a partial file is deleted


def read(key: str) -> bytes | None:
    """What was written under `key`; None if that is absent, damaged or not to be trusted."""
    with contextlib.suppress(OSError):
        if (path := _path(key)) is None:
            return None
        with path.open("rb") as file:
            if not _is_private(path, os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        if checksum == _checksum(key, content):
            with contextlib.suppress(OSError):
                path.touch()  # the least recently used entries are evicted first
            return content
    return None


def write(key: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        if len(content) < MAX_BYTES and (path := _path(key)) is not None:
            _make_room(path.parent, len(content) + _CHECKSUM_BYTES)
            with replacing(path, mode=0o600) as file:
                file.write(_checksum(key, content) + content)


def is_on() -> bool:
    return os.environ.get("MOGNDO_CACHE", "").strip().lower() != "off"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(key: str) -> Path | None:
    """The file for a key. None if the cache is off or others can write to its folder."""
    if not is_on():
        return None
    if named := os.environ.get("MOGNDO_CACHE"):
        folder = Path(os.path.expanduser(named))
    else:
        import platformdirs

        folder = platformdirs.user_cache_path("mogndo_jax", appauthor=False) / "programs"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(folder, folder.stat()):
        _warn_of_shared_folder(folder)
        return None
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.program"


def _is_private(path: Path, status: os.stat_result) -> bool:
    """Whether only the current user can write to the path."""
    if not hasattr(os, "geteuid"):  # Windows has access lists, which keep a user's home private
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _warn_of_shared_folder(folder: Path) -> None:
    logging.getLogger("mogndo_jax").warning(
        "No compiled programs are kept in %s, since others can write there. Run `chmod 700` on "
        "it, or set MOGNDO_CACHE to a folder of your own; on Windows, to one in your home folder.",
        folder,
    )


def _make_room(folder: Path, size: int) -> None:
    """Delete abandoned partial files, and the oldest entries until `size` bytes fit.

    Only our own files are ever removed: the user may keep others in the folder.
    """
    for path, status in _listing(folder, PARTIAL):
        if time.time() - status.st_mtime > _ABANDONED_SECONDS:
            path.unlink(missing_ok=True)
    for path, status in sorted(_listing(folder, _ENTRIES), key=lambda pair: -pair[1].st_mtime):
        size += status.st_size
        if size > MAX_BYTES:
            path.unlink(missing_ok=True)


def _listing(folder: Path, pattern: str) -> list[tuple[Path, os.stat_result]]:
    found = []
    for path in folder.glob(pattern):
        with contextlib.suppress(FileNotFoundError):  # another process has just removed it
            found.append((path, path.stat()))
    return found
