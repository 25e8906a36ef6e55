"""Keep two runs from writing one file. The system frees a lock when its process is killed."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: str | os.PathLike, *, wait: bool) -> Iterator[None]:
    """Lock the file against other threads and processes. If it is in use, `wait` or raise."""
    import filelock

    target = Path(os.path.realpath(path))
    lock = filelock.FileLock(target.with_name(f".{target.name}.mogndo-lock"))
    try:
        lock.acquire(blocking=wait)
    except filelock.Timeout:
        raise ValueError(
            f"{path} is in use by another run. Wait until that has ended, or use another path."
        ) from None
    except PermissionError as error:
        raise ValueError(f"{path} cannot be written ({error}): use another folder.") from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)  # a waiting process notices that, and makes a new lock file
        lock.release()
