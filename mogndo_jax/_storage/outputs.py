"""Replace or delete only what we wrote, and never a file that the same call reads."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from mogndo_jax._storage.writing import write_text


def require_distinct_files(
    outputs: Iterable[tuple[str, str | os.PathLike | None]],
    inputs: Iterable[tuple[str, str | os.PathLike | None]] = (),
) -> None:
    """Refuse an output that is the same file as an input or another output, even through a link.

    Each entry is an argument's name and its path, which may be None.
    """
    seen = {_identity(path): name for name, path in inputs if path is not None}
    for name, path in outputs:
        if path is not None and (other := seen.setdefault(_identity(path), name)) != name:
            raise ValueError(
                f"{name} and {other} name one file, {path}, which {name} would change. Give "
                "each its own."
            )


def _identity(path: str | os.PathLike) -> str | tuple[int, int]:
    """A key that is equal for all paths to one file, whether or not the file exists."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


class OutputFolder:
    """A folder for our output that may also hold the user's files, which must not be touched.

    A hidden list has the hash of each file that we wrote. Releases up to 0.4.0 kept no list, so
    without one the files named in `earlier` count as ours.
    """

    def __init__(self, path: Path, earlier: Iterable[str] = ()) -> None:
        self.path, self._list = path, path / ".mogndo-files.json"
        self._hashes: Mapping[str, str | None] = {}
        try:
            self._hashes = dict(json.loads(self._list.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._hashes = {name: self._hash(name) for name in earlier}

    def require_ours(self, names: Iterable[str]) -> None:
        """Refuse names of existing files that we did not write, or that were edited since."""
        for name in names:
            if not self._is_ours(name):
                raise ValueError(
                    f"{self.path / name} would be replaced, but mogndo_jax did not write it, or it "
                    "was edited since. Move it away, or use another folder."
                )

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield the path to write to, and then note the file's hash.

        Meanwhile any content counts as ours, so that a killed process does not block the name.
        """
        self.require_ours([name])
        self._note_hash(name, None)
        try:
            yield self.path / name
        finally:
            self._note_hash(name, self._hash(name))

    def remove(self, pattern: str, but: Iterable[str] = ()) -> None:
        """Delete our own files that match the pattern, except those in `but`."""
        for name in {path.name for path in self.path.glob(pattern)} - set(but):
            if self._is_ours(name):
                (self.path / name).unlink(missing_ok=True)

    def _is_ours(self, name: str) -> bool:
        digest = self._hash(name)
        return not digest or self._hashes.get(name, "") in (digest, None)

    def _hash(self, name: str) -> str:
        try:
            return hashlib.sha256((self.path / name).read_bytes()).hexdigest()
        except FileNotFoundError:
            return ""

    def _note_hash(self, name: str, digest: str | None) -> None:
        self._hashes = {**self._hashes, name: digest}
        write_text(self._list, json.dumps(self._hashes, indent=0))
